"""Pictures of results. Drawing them uses no pyplot state and no LaTeX."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lieseries.export.drawing import NORM, label_of, log_scale, panels_of, positive
from lieseries.export.ensemble_plots import diffusion_picture, sweep_picture
from lieseries.system.errors import InputError
from lieseries.system.files import PathLike, atomic_write

if TYPE_CHECKING:
    from lieseries.bounds.verification import Verification
    from lieseries.dynamics.fli import FLIMap
    from lieseries.dynamics.maps.portraits import Portrait
    from lieseries.dynamics.resonances import Resonances
    from lieseries.dynamics.sections import Section
    from lieseries.normalization.result import NormalForm

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")


def picture_format(path: PathLike) -> str:
    suffix = Path(path).suffix[1:].lower() or "png"
    if suffix not in FORMATS:
        raise InputError(
            f"cannot draw {path}: the name must end in one of {', '.join('.' + name for name in FORMATS)}."
        )
    return suffix


def _normal_form(nf: NormalForm) -> Figure:
    if not nf.remainder_norms:
        raise InputError("there is no norm to plot: give the problem a `radius`, and an `order` above 0.")
    figure, (left, right) = panels_of(2)
    left.plot(list(nf.remainder_norms), positive(nf.remainder_norms.values()), "o-")
    if nf.optimal_step is not None:
        left.axvline(nf.optimal_step, color="gray", linestyle=":")
    left.set(
        xlabel="step $r$",
        ylabel=NORM,
        title="no minimum reached" if nf.optimal_step is None else f"optimal step {nf.optimal_step}",
    )
    last = max(0, min(max(nf.order_norms), nf.order - 3))
    middle = last if nf.optimal_step is None else nf.optimal_step
    for step in sorted({(middle + 1) // 2, middle, last}):
        right.plot(
            list(nf.order_norms[step]),
            positive(np.cumsum(list(nf.order_norms[step].values()))),
            "o-",
            label=f"$r$ = {step}",
        )
    right.set(xlabel="truncation order", ylabel=NORM, title="the sum over orders")
    right.legend()
    for axes in (left, right):
        log_scale(axes)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _resonances(geometry: Resonances, energies: Sequence[float]) -> Figure:
    figure, (axes,) = panels_of(1, 7.2, 5.4)
    if geometry.center is None or geometry.quadratic_form is None or not geometry.lines or geometry.multiplicity > 2:
        raise InputError(
            "the picture needs a simple or a double resonance in action space, with a resonant term in the normal form."
        )
    main = geometry.lines[0]
    if geometry.multiplicity == 1:
        phases, actions = np.meshgrid(
            np.linspace(0, 2 * np.pi, 200), geometry.center[0] + main.width * np.linspace(-1, 1, 200)
        )
        levels = geometry.energy(geometry.frame.point(actions[..., None], phases[..., None]))
        figure.colorbar(axes.contourf(phases, actions, levels, 20), label="$E_Z$")
        sign = np.sign(geometry.quadratic_form[0, 0])
        axes.contour(phases, actions, levels, [sign * (sign * levels).min(axis=0).max()], colors="white")
        axes.set(
            xlabel=label_of("phi_R1"),
            ylabel=label_of("J_R1"),
            title=f"the resonance {main.harmonic} and its separatrix",
        )
        return figure
    reach = 2 * main.width
    for line, color in zip(geometry.lines[:8], colormaps["tab10"].colors, strict=False):
        along = 4 * reach * np.array([-line.normal[1], line.normal[0]]) / np.linalg.norm(line.normal)
        across = line.width / 2 * np.array(line.n) / np.linalg.norm(line.n)
        corners = geometry.center + np.array([along + across, along - across, -along - across, -along + across])
        axes.fill(*corners.T, color=color, alpha=0.35, linewidth=0, label=str(line.harmonic))
    named = [(f"$E_Z$ = {energy:g}", energy, "-") for energy in energies]
    named += (
        [(f"critical $E_Z$ = {geometry.critical_energy:.4g}", geometry.critical_energy, "--")]
        if geometry.critical_energy is not None
        else []
    )
    for label, energy, style in named:
        axes.plot(*geometry.ellipse(energy).T, "k", linestyle=style, label=label)
    axes.set(
        xlim=geometry.center[0] + np.array([-reach, reach]),
        ylim=geometry.center[1] + np.array([-reach, reach]),
        aspect="equal",
    )
    axes.set(xlabel=label_of("J_R1"), ylabel=label_of("J_R2"), title="separatrix strips and energy ellipses")
    figure.legend(loc="outside right upper")
    return figure


def _fli(result: FLIMap, energies: Sequence[float]) -> Figure:
    figure, (axes,) = panels_of(1, 6.6, 5.6)
    finite = result.fli[np.isfinite(result.fli)]
    low, high = np.percentile(finite, [1, 98]) if len(finite) else (0, 1)
    image = axes.pcolormesh(
        result.x, result.y, result.fli, vmin=low, vmax=min(high, low + 4), cmap="inferno", rasterized=True
    )
    figure.colorbar(image, label=f"FLI at $t$ = {result.time:g}", extend="both")
    if result.energy is not None and result.detunings is not None:
        x, y = (np.linspace(ticks[0], ticks[-1], len(result.energy)) for ticks in (result.x, result.y))
        for harmonic, detuning, color in zip(
            result.harmonics, result.detunings, ("cyan", "lime", "deepskyblue", "violet"), strict=False
        ):
            axes.contour(x, y, detuning, [0], colors=color, linewidths=0.8, linestyles="dashed")
            axes.plot([], [], "--", color=color, label=str(harmonic))
        middle = len(x) // 2
        levels = sorted(set(energies or result.energy[middle, middle + len(x) // 8 :: len(x) // 8][:3]))
        axes.clabel(
            axes.contour(x, y, result.energy, levels, colors="white", linewidths=0.8),
            fmt=lambda level: f"$E_Z$ = {level:.4g}",
            fontsize=8,
        )
        if result.harmonics:
            figure.legend(loc="outside lower center", ncols=4, fontsize=8)
    axes.set(xlabel=label_of(result.axes[0]), ylabel=label_of(result.axes[1]))
    return figure


def _section(result: Section) -> Figure:
    shown = [
        (title, points)
        for title, points in (("flow of $Z$", result.points), ("true flow", result.true_points))
        if points is not None
    ]
    figure, panels = panels_of(len(shown), 6, 5.4)
    for axes, (title, points) in zip(panels, shown, strict=True):
        for index, orbit in enumerate(points):
            axes.plot(*orbit.T, ".", markersize=1.3, color=colormaps["tab10"](index % 10), rasterized=True)
        axes.set(
            xlabel=label_of(result.axes[0]),
            ylabel=label_of(result.axes[1]),
            title=f"{title} at energy {result.energy:g}, on {label_of(result.surface)}",
        )
    if result.true_points is not None and np.isfinite(result.true_points).any():
        panels[0].set(xlim=panels[1].get_xlim(), ylim=panels[1].get_ylim())
    return figure


def _verification(result: Verification) -> Figure:
    from lieseries.export.bounds_plots import draw_stability

    figure, (axes,) = panels_of(1)
    draw_stability(result, axes)
    return figure


def _portrait(result: Portrait) -> Figure:
    figure, (axes,) = panels_of(1, 6.4, 6.4)
    for index, orbit in enumerate(result.points):
        label = None if index else "orbits of the map"
        axes.plot(*orbit.T, ".", markersize=2.5, color=colormaps["tab10"](index % 10), rasterized=True, label=label)
    axes.plot(*result.curves.T, "k", linewidth=0.5, label="the invariant's level curves")
    for points, style, label in ((result.elliptic, "ko", "elliptic"), (result.hyperbolic, "kx", "hyperbolic")):
        if len(points):
            axes.plot(*points.T, style, label=label)
    if np.isfinite(result.curves).any():  # Orbits on their way out would shrink the picture.
        low, high = np.nanmin(result.curves, axis=0), np.nanmax(result.curves, axis=0)
        axes.set(
            **{key: (a - (b - a) / 15, b + (b - a) / 15) for key, a, b in zip(("xlim", "ylim"), low, high, strict=True)}
        )
    axes.set(xlabel=label_of(result.axes[0]), ylabel=label_of(result.axes[1]))
    figure.legend(loc="outside lower center", ncols=4, fontsize=8)
    return figure


def plot(result: object, path: PathLike | None = None, *, energies: Sequence[float] = ()) -> Figure:
    """Return a matplotlib figure of a result. Its `show()` opens it.

    Args:
        result: A normal form with a `radius`, or what another function of the package measured or proved.
        path: Where to save the figure, as .png, .pdf or .svg.
        energies: The levels of E_Z to draw on resonances and FLI maps.

    Example:
        >>> problem = ls.example("pendulum", degree=10, radius=0.5)
        >>> nf = ls.normalize(problem.hamiltonian, **problem.options)
        >>> figure = ls.plot(nf, "remainder.png")
    """
    drawings: dict[str, Callable[..., Figure]] = {
        "NormalForm": _normal_form,
        "Verification": _verification,
        "Section": _section,
        "Portrait": _portrait,
        "Diffusion": diffusion_picture,
        "Sweep": sweep_picture,
        "Resonances": lambda geometry: _resonances(geometry, energies),
        "FLIMap": lambda chart: _fli(chart, list(energies)),
    }
    if type(result).__name__ == "KeplerNormalForm":
        raise InputError("the picture of a normal form is its remainder's norm, and a problem with `kepler` has none.")
    if type(result).__name__ not in drawings:
        raise InputError(f"there is no picture of a {type(result).__name__}; there is one of: {', '.join(drawings)}.")
    figure = drawings[type(result).__name__](result)
    if path is not None:
        suffix = picture_format(path)
        with atomic_write(path) as stream:
            figure.savefig(stream, format=suffix, dpi=130)
    return figure
