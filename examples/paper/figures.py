"""The pictures of the resonances and of single orbits."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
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


def remainder_curves(axes, runs):
    for run, color in zip(runs, colormaps["viridis"](np.linspace(0, 0.9, len(runs))), strict=True):
        norms = run["remainder_norms"]
        axes.semilogy(list(map(int, norms)), list(norms.values()), color=color, label=run["parameters"]["eps"])
        axes.semilogy(run["optimal_step"], run["optimal_remainder"], "o", color=color)
    axes.set(xlabel="step $r$", ylabel=r"$\|R\|$")
    axes.legend(title=r"$\varepsilon$", fontsize=7, ncols=2)


def draw_map(figure, axes, result):
    regular = np.log10(result.time)  # On a torus, tangent vectors grow like t.
    image = axes.pcolormesh(result.x, result.y, result.fli, vmin=regular - 1, vmax=regular + 1, cmap="inferno")
    figure.colorbar(image, label="FLI", shrink=0.8)
    axes.set_aspect("equal")


def fli_maps(folder, quick, cluster=None):
    """The web of resonances in the original actions. The time grows as 1/sqrt(eps), like the librations' periods."""
    figure, (row,) = panels(1, 3, 4.8, 3.9)
    for axes, eps in zip(row, (0.001, 0.005, 0.015), strict=True):
        nf = normal_form(eps, steps=4, order=4)
        result = ls.fli_map(nf, grid=150 if quick else 300, time=round(120 / eps**0.5), cluster=cluster)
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


def drift_and_variance(folder, nf, quick, cluster=None):
    """The two orbits that drift most, and the ensemble's variance, in the new variables and in the old ones."""

    def compute(checkpoint):
        orbits, time = (48, 2e6) if quick else (96, 3e7)
        run = ls.diffusion(nf, orbits=orbits, time=time, samples=60, checkpoint=checkpoint, cluster=cluster)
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
