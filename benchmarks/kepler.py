"""Perturbed Kepler motion: the theories, and conversions against a numerical integration. `--long` adds two minutes."""

import sys
import time

import mpmath
import numpy as np
import sympy
from scipy.integrate import solve_ivp
from timing import best_of, command, compare

import lieseries as ls

EARTH = {"mu": 398600.4418, "R": 6378.137, "J2": 1.08263e-3}
SPACE = {"actions": "L G H", "angles": "l g h", "kepler": "mu"}


def timed(job, repeats, hamiltonian, **options):
    start = time.process_time()
    seconds, nf = best_of(repeats, lambda: ls.normalize(hamiltonian, **options))
    print(f"{job:<44}{seconds:.3g} s ({(time.process_time() - start) / repeats:.3g} s of CPU)", flush=True)
    return nf


def power_of_the_error(nf):
    """Return the power of J2 at which Z misses the energy of an equatorial orbit, whose action a quadrature gives."""
    secular = sympy.lambdify(["L", "G", "H", "mu", "R", "J2"], nf.sympy(), "mpmath")

    def miss(j2):
        momentum = mpmath.mpf(9) / 10
        inner, low, high = sorted(mpmath.polyroots([-1, 2, -(momentum**2), j2], extraprec=300))

        def height(u):
            r = (high + low) / 2 + (high - low) / 2 * mpmath.cos(u)
            return mpmath.sqrt((r - inner) / r**3) * ((high - low) / 2 * mpmath.sin(u)) ** 2

        action = momentum + mpmath.quad(height, [0, mpmath.pi]) / mpmath.pi
        return secular(action, momentum, momentum, 1, 1, j2) + 0.5

    with mpmath.workdps(80):
        return float(mpmath.log(miss(mpmath.mpf(2e-7)) / miss(mpmath.mpf(1e-7)), 2))


def zonals(weight):
    sine, degrees = sympy.Symbol("z") / sympy.Symbol("r"), range(2, 7)
    text = "-mu/(2*a)" + "".join(f" + J{n}*mu*R^{n}/r^{n + 1}*({sympy.legendre(n, sine)})" for n in degrees)
    weights = {f"J{n}": weight for n in degrees[1:]}
    return ls.Hamiltonian(text, **SPACE, symbols=["mu", "R", "J2", *weights], small_parameter="J2", weights=weights)


def conversions(nf):
    random, count = np.random.default_rng(0), 20_000
    elements = [7000, 0, 0, 0, 0, 0] + random.random((count, 6)) * [1000, 0.05, 1, 6, 6, 6]
    states = nf.convert(elements, "elements", "state", EARTH)
    for target in "elements", "mean elements":
        seconds, _ = best_of(3, lambda target=target: nf.convert(states, "state", target, EARTH))
        print(f"{'state to ' + target:<44}{seconds / count * 1e6:.3g} microseconds a point", flush=True)

    def field(_, state):
        place, r = state[:3], np.linalg.norm(state[:3])
        oblate = 1.5 * EARTH["J2"] * (EARTH["R"] / r) ** 2 * (np.array([1, 1, 3]) - 5 * (place[2] / r) ** 2)
        return np.concatenate([state[3:], -EARTH["mu"] * place / r**3 * (1 + oblate)])

    times = np.linspace(0, 7 * 86400, 1000)
    theirs, orbit = best_of(
        1, lambda: solve_ivp(field, times[[0, -1]], states[0], "DOP853", times, rtol=3e-14, atol=1e-12)
    )
    ours, path = best_of(3, lambda: nf.propagate(states[0], times, EARTH, source="state"))
    compare("a week of a low orbit, at 1000 times", "DOP853", theirs, ours)
    print(f"They differ by {np.abs(path - orbit.y.T)[:, :3].max() * 1e3:.2g} m.")


def main():
    j2, hill = ls.example("j2"), ls.example("hill")
    third = timed("J2^3", 3, j2.hamiltonian, **j2.options)
    path = ls.__path__[0] + "/problems/j2.toml"
    print(f"{'J2^3, the whole command':<44}{command('normalize', path)[0]:.3g} s", flush=True)
    for steps in 4, 5, 6:
        nf = timed(f"J2^{steps}", 1, j2.hamiltonian, **j2.options | {"steps": steps})
    print(f"On the equator, the error of the last falls as J2^{power_of_the_error(nf):.4f}.")
    timed("Hill's problem to order 5", 3, hill.hamiltonian, **hill.options)
    timed("J2 to J6 at order 3, J3 to J6 of weight 2", 3, zonals(2), steps=3, eliminate="l g")
    conversions(third)
    if "--long" in sys.argv:
        timed("J2 to J6 at order 3, all of weight 1", 1, zonals(1), steps=3, eliminate="l")


if __name__ == "__main__":
    main()
