"""Kolmogorov's normal form for the golden torus of the forced pendulum H = p²/2 + ε (cos q + cos(q − t)).

Around p = ω, the terms εⁿ of degree 0 in p − ω have order 2n − 1, and those of degree 1 have order 2n. Step n removes
both. What is left is ω (p − ω) + E + O((p − ω)²), which has an invariant torus at p = ω with the frequency ω.
"""

import lieseries as ls

GOLDEN = "(sqrt(5) - 1)/2"


def kolmogorov(eps, steps):
    """Return the normal form, and the torus's action: the mean of p dq along it."""
    space = ls.PhaseSpace(
        actions="p E",  # E is conjugate to the time.
        angles="q t",
        parameters={"eps": eps},
        small_parameter="eps",
        center=[GOLDEN, 0],
        order=2 * steps,
    )
    h = space.series("p^2/2 + E + eps*(cos(q) + cos(q - t))")
    rotation, action = h[0], space.series(GOLDEN)
    twist = h[1].diff("p", 2)
    for n in range(1, steps + 1):
        # The terms that do not hold p. Their mean is a constant, and does no harm.
        chi, _ = ls.solve_homological(rotation, h[2 * n - 1].select(degree=0))
        h = ls.lie_transform(h, chi)

        # The mean of the linear terms would change the frequency. A translation of p takes it away.
        translation = -h[2 * n].select(degree=1).average().diff("p") / twist
        h = h.shift(p=translation)

        # The rest of the linear terms.
        chi, _ = ls.solve_homological(rotation, h[2 * n].select(degree=1))
        h = ls.lie_transform(h, chi)

        # Lie series keep the integral of p dq along a closed curve, so only translations change the action.
        action += translation
    return h, action.coefficient(1)


if __name__ == "__main__":
    for eps, steps in ((0.01, 16), (0.02, 36)):  # The torus breaks near 0.0276, so the second needs more steps.
        normal_form, action = kolmogorov(eps, steps)
        low = normal_form[1:].select(degree=[0, 1])
        left = (low - low.select(degree=0).average()).norm(1)
        print(f"eps = {eps}: the golden torus has the action {action:.10f}; the terms left to move it: {left:.0e}")
