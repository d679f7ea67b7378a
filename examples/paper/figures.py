"""The figures of the reproduction."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from measure import cached

import lieseries as ls

RADIUS = 0.27


def normal_form(eps, **overrides):
    problem = ls.example("arnold_double", eps=eps, **overrides)
    return ls.normalize(problem.hamiltonian, **problem.options)


def panels(rows, columns, width=4.4, height=3.6):
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def save(figure, folder, name):
    figure.savefig(folder / f"{name}.png", dpi=90)


def fit(x, y):
    """Return the exponent of a power law, its standard error, and the intercept in log10."""
    (exponent, intercept), covariance = np.polyfit(np.log10(x), np.log10(y), 1, cov=True)
    return exponent, covariance[0, 0] ** 0.5, intercept


def fourier_decay(folder, quick):
    """The harmonics of the new action J1 as a function of the old variables, on the paper's safe radius 0.4."""

    def compute(_):
        forms = {steps: normal_form(0.01, steps=steps, order=14 if quick else 17) for steps in (4, 8, 11)}
        return {steps: nf.inverse_transform(nf.variable("J1"))[1:].fourier_norms(0.4) for steps, nf in forms.items()}

    figure, ((axes,),) = panels(1, 1, 5.5, 4)
    slopes = {}
    for steps, norms in cached(folder, "fourier_decay", compute).items():
        axes.semilogy(range(1, len(norms)), norms[1:], ".", label=f"$r$ = {steps}")
        tail = np.arange(3 * int(steps) + 2, len(norms) - 6)
        if len(tail) > 2:
            slopes[steps] = round(float(np.polyfit(tail, np.log(norms)[tail], 1)[0]), 2)
    axes.semilogy([25, 45], 10 * np.exp(-0.8 * np.array([10, 30])), "k", label="slope $-0.8$")
    axes.set(xlabel="$|k|$", ylabel="$G_{|k|}$", ylim=(1e-20, 1))
    axes.legend()
    save(figure, folder, "fourier_decay")
    return slopes


def remainder_curves(axes, runs):
    for run, color in zip(runs, colormaps["viridis"](np.linspace(0, 0.9, len(runs))), strict=True):
        norms = run["remainder_norms"]
        axes.semilogy(list(map(int, norms)), list(norms.values()), color=color, label=run["parameters"]["eps"])
        axes.semilogy(run["optimal_step"], run["optimal_remainder"], "o", color=color)
    axes.set(xlabel="step $r$", ylabel=r"$\|R\|$")
    axes.legend(title=r"$\varepsilon$", fontsize=7, ncols=2)


def remainders(folder, runs):
    """The sum over orders, the norm against the step, and the optimal step against eps."""
    figure, ((left, middle, right),) = panels(1, 3)
    order_norms = cached(folder, "order_norms", lambda _: {r: normal_form(0.01).order_norms[r] for r in (6, 11, 14)})
    for step, norms in order_norms.items():
        left.semilogy(list(map(int, norms)), np.cumsum(list(norms.values())), "o-", label=f"$r$ = {step}")
    left.set(xlabel="truncation order", ylabel=r"$\|R\|$ at $\varepsilon$ = 0.01")
    left.legend()
    remainder_curves(middle, runs)
    eps, steps = np.array([(run["parameters"]["eps"], run["optimal_step"]) for run in runs]).T
    exponent, error, intercept = fit(eps, steps)
    right.loglog(eps, steps, "o")
    right.loglog(eps, 10**intercept * eps**exponent, label=f"exponent {exponent:.3f} ± {error:.3f}")
    right.set(xlabel=r"$\varepsilon$", ylabel="optimal step")
    right.minorticks_off()
    for axis, ticks in ((right.xaxis, (0.001, 0.002, 0.005, 0.01, 0.02)), (right.yaxis, (8, 10, 15, 20, 30))):
        axis.set_ticks(ticks, map(str, ticks))
    right.legend()
    save(figure, folder, "remainders")
    return exponent, error


def draw_map(figure, axes, result):
    regular = np.log10(result.time)  # On a torus, tangent vectors grow like t.
    image = axes.pcolormesh(result.x, result.y, result.fli, vmin=regular - 1, vmax=regular + 1, cmap="inferno")
    figure.colorbar(image, label="FLI", shrink=0.8)
    axes.set_aspect("equal")


def fli_maps(folder, quick):
    """The web of resonances in the original actions. The time grows as 1/sqrt(eps), like the librations' periods."""
    figure, (row,) = panels(1, 3, 4.8, 3.9)
    for axes, eps in zip(row, (0.001, 0.005, 0.015), strict=True):
        result = ls.fli_map(normal_form(eps, steps=4, order=4), grid=150 if quick else 300, time=round(120 / eps**0.5))
        draw_map(figure, axes, result)
        turns = np.linspace(0, 2 * np.pi, 200)
        axes.plot(0.4 + RADIUS * eps**0.5 * np.cos(turns), 0.2 + RADIUS * eps**0.5 * np.sin(turns), "w", linewidth=0.8)
        axes.set(xlabel="$I_1$", ylabel="$I_2$", title=rf"$\varepsilon$ = {eps}, $t$ = {result.time:g}")
    save(figure, folder, "fli_maps")


def sections(folder, nf, quick):
    """The FLI in the resonant actions, and sections of the flow of Z above and below the overlap."""
    figure, (row,) = panels(1, 3, 4.8, 4.2)
    draw_map(figure, row[0], ls.fli_map(nf, grid=150 if quick else 300, time=1000, variables="resonant"))
    row[0].set(xlabel="$J_{R1}$", ylabel="$J_{R2}$", title="the two energy levels")
    for axes, energy in zip(row[1:], (0.0306, 0.029), strict=True):
        row[0].plot(*ls.resonances(nf).ellipse(energy).T, "w", linewidth=0.8)
        for orbit in ls.section(nf, energy, orbits=32 if quick else 48, crossings=150 if quick else 400).points:
            axes.plot(*orbit.T, ".", markersize=1)
        axes.set(xlabel=r"$\phi_{R1}$", ylabel="$J_{R1} + 2 J_{R2}$", title=f"$E_Z$ = {energy}")
    save(figure, folder, "sections")


def one_orbit(folder, nf, quick):
    """Of sixteen chaotic orbits that start at E_Z = 0.0306, the one that drifts farthest inward."""
    geometry, time = ls.resonances(nf), 2e7 if quick else 5e8

    def compute(_):
        starts = ls.section(nf, 0.0306, orbits=128, crossings=1).states[:, 0]
        starts = starts[np.isfinite(starts[:, 0])]
        growth = np.linalg.norm(ls.integrate(nf, starts, 1e4, step=5, tangents=np.ones(6)).tangents[-1], axis=1)
        run = ls.integrate(
            nf.hamiltonian, nf.to_original(starts[np.argsort(-growth)[:16]]), time, step=0.3, samples=1500
        )
        energies = geometry.energy(nf.to_normal(run.points[::50]))
        inside = np.nan_to_num(energies, nan=1).max(axis=0) < 0.033
        points = nf.to_normal(run.points[:, np.argmin(np.where(inside, energies.min(axis=0), 1))])
        columns = geometry.angles(points)[:, 0], *geometry.actions(points)[:, :2].T, geometry.energy(points)
        return [column.round(digits).tolist() for column, digits in zip(columns, (2, 4, 4, 7), strict=True)]

    angle, first, second, energy = cached(folder, "orbit", compute)
    times = np.linspace(0, time, len(angle))
    figure = Figure(figsize=(14, 4.4), layout="constrained")
    left, middle, right = figure.add_subplot(131), figure.add_subplot(132), figure.add_subplot(133, projection="3d")
    left.scatter(times, energy, c=times, s=3)
    left.set(xlabel="$t$", ylabel="$E_Z$")
    middle.scatter(first, second, c=times, s=3)
    for level in (0.0306, 0.029):
        middle.plot(*geometry.ellipse(level).T, "k", linewidth=0.5)
    middle.set(xlabel="$J_{R1}$", ylabel="$J_{R2}$", aspect="equal")
    right.scatter(angle, first, 1000 * np.array(energy), c=times, s=2)
    right.set(xlabel=r"$\phi_{R1}$", ylabel="$J_{R1}$", zlabel="1000 $E_Z$")
    right.locator_params(nbins=4)
    right.set_box_aspect(None, zoom=0.88)
    save(figure, folder, "orbit")


def spreading(folder, quick):
    """One chaotic orbit from the circle of RADIUS at three values of eps, in the new actions, over the same time."""

    def follow(eps):
        nf = normal_form(eps, steps=8, order=8)
        turns = np.linspace(0, np.pi, 64, endpoint=False)
        starts = np.zeros((len(turns), 6))
        starts[:, :2] = (0.4, 0.2) + RADIUS * eps**0.5 * np.column_stack([np.cos(turns), np.sin(turns)])
        growth = np.linalg.norm(ls.integrate(nf.hamiltonian, starts, 1e4, tangents=np.ones(6)).tangents[-1], axis=1)
        run = ls.integrate(nf.hamiltonian, starts[np.argmax(growth)], 2e6 if quick else 1e8, step=0.3, samples=1000)
        return nf.to_normal(run.points)[:, :2].round(3).tolist()

    orbits = cached(folder, "spreading", lambda _: {eps: follow(eps) for eps in (0.004, 0.007, 0.01)})
    figure, (row,) = panels(1, 3, 4.4, 4.2)
    for axes, (eps, points) in zip(row, orbits.items(), strict=True):
        axes.scatter(*np.array(points).T, c=range(len(points)), s=3)
        axes.set(xlabel="$J_1$", ylabel="$J_2$", title=rf"$\varepsilon$ = {eps}", aspect="equal")
        axes.set(xlim=(-0.5, 0.5), ylim=(-0.5, 0.5))
    save(figure, folder, "spreading")


def drift_and_variance(folder, nf, quick):
    """The two orbits that drift most, and the ensemble's variance, in the new variables and in the old ones."""

    def compute(checkpoint):
        run = ls.diffusion(
            nf, orbits=48 if quick else 96, time=2e6 if quick else 3e7, samples=60, checkpoint=checkpoint
        )
        farthest = np.argsort(-np.ptp(run.values[0], axis=0))[:2]
        return {
            "times": run.times.tolist(),
            "orbits": [values[:, :, farthest].round(9).tolist() for values in (run.values, run.old_values)],
            "variances": [run.variances("J_F", old).tolist() for old in (False, True)],
        }

    data = cached(folder, "drift", compute)
    figure, rows = panels(2, 3, 4.4, 3)
    for row, label, orbits, variances in zip(
        rows, ("new", "old"), np.array(data["orbits"]), data["variances"], strict=True
    ):
        for axes, values, name in zip(row, orbits, ("E_Z", "J_F"), strict=False):
            axes.plot(data["times"], values - values[0])
            axes.set(xlabel="$t$", ylabel=f"change of ${name}$", title=f"{label} variables")
        row[2].plot(data["times"], variances, ".-")
        row[2].set(xlabel="$t$", ylabel="variance of $J_F$", title=f"{label} variables")
    save(figure, folder, "drift")


def diffusion_law(axes, runs, quantity, paper=None):
    """Draw D against the optimal remainder; return the fit through the points that stand above their noise."""
    rows = [
        (run["optimal_remainder"], run["diffusion"][quantity]["value"], run["diffusion"][quantity]["error"])
        for run in runs
    ]
    remainder, value, error = np.array([row for row in rows if row[1] > row[2]]).T
    exponent, spread, intercept = fit(remainder, value)
    color = axes.errorbar(remainder, value, error, fmt="o")[0].get_color()
    axes.loglog(
        remainder,
        10**intercept * remainder**exponent,
        color=color,
        label=f"${quantity}$: {exponent:.2f} ± {spread:.2f}",
    )
    if paper:
        axes.loglog(remainder, 10 ** paper[0] * remainder ** paper[1], ":", color=color, label=f"the paper: {paper[1]}")
    axes.set(xlabel=r"$\|R_{opt}\|$", ylabel="$D$")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend(title="exponent")
    return f"log D({quantity}) = {intercept:.1f} + ({exponent:.2f} ± {spread:.2f}) log R, from {len(value)} points"


def double_law(folder, runs):
    figure, ((axes,),) = panels(1, 1, 5.5, 4.4)
    laws = [diffusion_law(axes, runs, name, paper) for name, paper in (("E_Z", (-5, 2.3)), ("J_F", (-7.1, 2.2)))]
    save(figure, folder, "diffusion_law")
    return laws


def simple_law(folder, runs):
    figure, ((left, right),) = panels(1, 2, 5, 4)
    remainder_curves(left, runs)
    runs = [run for run in runs if "diffusion" in run]
    growing = [run for run in runs if run["diffusion"]["J_F"]["exponent"] >= 0.25]  # Below that it is noise.
    law = diffusion_law(right, growing, "J_F")
    for run in (run for run in runs if run not in growing):
        found = run["diffusion"]["J_F"]
        right.loglog(run["optimal_remainder"], max(found["value"], 0) + 2 * found["error"], "v", color="gray")
    save(figure, folder, "simple_resonance")
    return law
