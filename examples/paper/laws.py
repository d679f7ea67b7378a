"""The laws of r_opt, of the transformation's harmonics and of D: by the paper's recipes, and at their best."""

import numpy as np
from figures import normal_form, panels, remainder_curves, save
from matplotlib.ticker import NullFormatter
from measure import cached

from lieseries.dynamics.statistics import power_law

SLOPE_RANGE = np.arange(20, 31)  # of |k|: past the plateau of r = 4, and as far as order 24 has settled there


def stated(law, sign=1, digits=2):
    text = f"{sign * law['exponent']:.{digits}f} ± {law['error']:.{digits}f}"
    return text + (f", χ² = {law['chi_squared']:.0f} for {law['points'] - 2}" if "chi_squared" in law else "")


def vertex(run, steps):
    """The step at which a parabola through log ‖R‖ at these steps is least."""
    a, b, _ = np.polyfit(steps, [np.log(run["remainder_norms"][str(step)]) for step in steps], 2)
    return -b / (2 * a)


def _step_law(runs, step_of):
    return power_law(*np.array([(run["parameters"]["eps"], step_of(run)) for run in runs], dtype=float).T)


def steps_by_the_recipe(runs, points):
    """The paper has order 17 and at most 15 steps, and extrapolates below eps = 0.005 from the last few `points`."""

    def step_of(run):
        if run["parameters"]["eps"] < 0.005:
            return vertex(run, np.arange(16 - points, 16))
        return min(range(16), key=lambda step: run["remainder_norms"][str(step)])

    return _step_law(runs, step_of)


def remainders(folder, runs):
    """Draw the sum over orders, the norm against the step, and the optimal step against eps; return the laws."""

    def smooth(run):  # Whole steps are too coarse to show how the slope changes.
        return vertex(run, run["optimal_step"] + np.arange(-1, 2))

    figure, ((left, middle, right),) = panels(1, 3)
    order_norms = cached(folder, "order_norms", lambda _: {r: normal_form(0.01).order_norms[r] for r in (6, 11, 14)})
    for step, norms in order_norms.items():
        left.semilogy(list(map(int, norms)), np.cumsum(list(norms.values())), "o-", label=f"$r$ = {step}")
    left.set(xlabel="truncation order", ylabel=r"$\|R\|$ at $\varepsilon$ = 0.01")
    left.legend()
    remainder_curves(middle, runs)
    eps = np.array([run["parameters"]["eps"] for run in runs])
    right.loglog(eps, [run["optimal_step"] for run in runs], "o", fillstyle="none", label="best whole step")
    right.loglog(eps, list(map(smooth, runs)), "k.", label="minimum of a parabola")
    laws = {"whole steps, the paper's values": _step_law(runs[:11], lambda run: run["optimal_step"])}
    for name, part in (("ε ≥ 0.01", runs[:6]), ("ε ≤ 0.005", runs[8:])):
        if part:
            law = laws[name] = _step_law(part, smooth)
            line = 10 ** law["intercept"] * eps ** law["exponent"]
            right.loglog(eps, line, linewidth=1, label=f"{name}: exponent {law['exponent']:.3f}")
    right.set(xlabel=r"$\varepsilon$", ylabel="optimal step")
    right.minorticks_off()
    for axis, ticks in ((right.xaxis, (0.001, 0.002, 0.005, 0.01, 0.02)), (right.yaxis, (8, 10, 15, 20, 30))):
        axis.set_ticks(ticks, map(str, ticks))
    right.legend(fontsize=8)
    save(figure, folder, "remainders")
    return laws


def fourier_decay(folder, quick):
    """The harmonics of the new J1 in the old variables, on the paper's radius 0.4; return the slopes.

    |k| counts all "three" angles, or the first "two", as the paper's formula is printed.
    """
    orders = (14, 17) if quick else (17, 20, 22, 24)

    def harmonics(steps):
        nf = normal_form(0.01, steps=steps, order=orders[-1])
        action = nf.inverse_transform(nf.variable("J1"))
        cuts = {order: action[1 : order + 1] for order in orders}
        return {
            order: {"three": cut.fourier_norms(0.4), "two": cut.total.norms_by_size(0.4, (0, 1)).tolist()}
            for order, cut in cuts.items()
        }

    data = cached(folder, "fourier_decay", lambda _: {steps: harmonics(steps) for steps in (4, 8, 11)})
    figure, ((axes,),) = panels(1, 1, 6, 4)
    for color, (steps, cuts) in zip(("C0", "C1", "C2"), data.items(), strict=True):
        for order, style in ((orders[0], ":"), (orders[-1], ".")):
            norms = cuts[str(order)]["three"]
            axes.semilogy(range(1, len(norms)), norms[1:], style, color=color, label=f"$r$ = {steps}, order {order}")
    axes.semilogy([25, 45], 10 * np.exp(-0.8 * np.array([10, 30])), "k", label="slope $-0.8$")
    axes.set(xlabel="$|k|$", ylabel="$G_{|k|}$", xlim=(0, 52), ylim=(1e-19, 1))
    axes.legend(fontsize=8)
    save(figure, folder, "fourier_decay")
    return {
        (order, angles): [
            np.polyfit(SLOPE_RANGE, np.log(np.take(cuts[str(order)][angles], SLOPE_RANGE)), 1)[0]
            for cuts in data.values()
        ]
        for order in orders[quick:]
        for angles in ("three", "two")
    }


def columns(rows):
    """Return the remainders, the values and the errors of pairs (run, estimate)."""
    return np.array([(run["optimal_remainder"], found["value"], found["error"]) for run, found in rows]).T


def _draw_fit(axes, x, law, label, **style):
    axes.loglog(x, 10 ** law["intercept"] * x ** law["exponent"], label=label, linewidth=1, **style)


def double_law(folder, by_eps, best, recipe, heuristics, bounds):
    """Draw D(J_F) beside the heuristic and the proved drift, and its ratio to the law. All go by eps."""
    x, value, error = columns([(by_eps[eps], found) for eps, found in best.items()])
    law = power_law(x, value, error)
    figure, ((left, right),) = panels(1, 2, 6, 4.8)
    proved = [eps for eps in best if bounds[eps].get("drift_J_F")]
    left.loglog(
        [by_eps[eps]["optimal_remainder"] for eps in proved],
        [bounds[eps]["drift_J_F"] ** 2 * best[eps]["time"] for eps in proved],
        "v-",
        color="C3",
        label=r"proved: (largest $|dJ_F/dt|$)$^2$ × time of the run",
    )
    # The heuristic is for E_Z, which changes by −6 times the change of J_F.
    predicted = np.array([heuristics[eps] for eps in best]) * x**2 / 36
    left.loglog(x, predicted, "--", color="C2", label=r"heuristic, $\propto \|R\|^2$")
    left.loglog(x, 10**-7.1 * x**2.2, ":", color="k", label="the paper's fit, exponent 2.2")
    _draw_fit(left, x, law, f"exponent {law['exponent']:.2f} ± {law['error']:.2f}", color="C0")
    left.errorbar(x, value, error, fmt="o", markersize=4, label="measured")
    left.set(ylabel="$D(J_F)$")

    def relative(x, y):
        return y / (10 ** law["intercept"] * x ** law["exponent"])

    right.errorbar(x, relative(x, value), relative(x, error), fmt="o", label="measured")
    at, y, spread = columns([(by_eps[eps], run["diffusion"]["J_F"]) for eps, run in recipe.items()])
    right.errorbar(at, relative(at, y), relative(at, spread), fmt="x", linewidth=0.5, label="by the paper's recipe")
    right.loglog(x, relative(x, 10**-7.1 * x**2.2), ":", color="k", label="the paper's fit")
    right.axhline(1, linewidth=1)
    right.set(ylabel="$D(J_F)$ over the fitted law")
    top = right.secondary_xaxis("top")
    top.set_ticks(x, [f"{eps:g}" for eps in best], rotation=90, fontsize=8)
    top.minorticks_off()
    top.set_xlabel(r"$\varepsilon$")
    for axes in (left, right):
        axes.set(xlabel=r"$\|R_{opt}\|$")
        axes.legend(fontsize=8)
    save(figure, folder, "diffusion_law")
    return value / predicted


def simple_law(folder, runs):
    figure, ((left, right),) = panels(1, 2, 5, 4)
    remainder_curves(left, runs)
    rows = [(run, run["diffusion"]["J_F"]) for run in runs if "diffusion" in run]
    growing = [(run, found) for run, found in rows if found["exponent"] >= 0.25]  # Below that it is noise.
    x, value, error = columns(growing)
    law = power_law(x, value, error)
    right.errorbar(x, value, error, fmt="o")
    _draw_fit(right, x, law, f"exponent {stated(law)}", color="C0")
    for run, found in (row for row in rows if row not in growing):
        right.loglog(run["optimal_remainder"], max(found["value"], 0) + 2 * found["error"], "v", color="gray")
    right.set(xlabel=r"$\|R_{opt}\|$", ylabel="$D(J_F)$")
    right.xaxis.set_minor_formatter(NullFormatter())
    right.legend()
    save(figure, folder, "simple_resonance")
    return law
