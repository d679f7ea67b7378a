"""Pictures of results. Drawing them uses no pyplot state and no LaTeX."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lieseries.latex import tex
from lieseries.system.errors import InputError
from lieseries.system.files import Json, PathLike, atomic_write

if TYPE_CHECKING:
    from lieseries.dynamics.diffusion import Diffusion
    from lieseries.dynamics.fli import FLIMap
    from lieseries.dynamics.maps.portraits import Portrait
    from lieseries.dynamics.resonances import Resonances
    from lieseries.dynamics.sections import Section
    from lieseries.normalization.result import NormalForm
    from lieseries.studies.sweep import Sweep

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")
_NORM = r"$\|R\|$ (estimate)"


class Picture(Figure):
    """A figure that pyplot learns of only when it is shown, so that drawing many leaves none open."""

    def show(self, warn: bool = True) -> None:
        """Show the figure as `pyplot.show` does: in a window, or in the notebook."""
        from matplotlib import pyplot

        if self.canvas.manager is None or not pyplot.fignum_exists(self.canvas.manager.num):
            pyplot.figure(FigureClass=lambda **_: self)
        pyplot.show()

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def picture_format(path: PathLike) -> str:
    suffix = Path(path).suffix[1:].lower() or "png"
    if suffix not in FORMATS:
        raise InputError(
            f"cannot draw {path}: the name must end in one of {', '.join('.' + name for name in FORMATS)}."
        )
    return suffix


def _label(text: str) -> str:
    """Return names as mathematics where they are letters with subscripts, and as plain text otherwise."""

    def word(match: re.Match[str]) -> str:
        written = tex.source(tex.symbol(match[0]))
        return match[0].replace("$", r"\$") if r"\text" in written else f"${written}$"

    return re.sub(r"[^\s(),]+", word, text)


def _panels(count: int, width: float = 5.2, height: float = 4.2) -> tuple[Figure, list[Axes]]:
    figure = Picture(figsize=(width * count, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _positive(values: Iterable[float]) -> np.ndarray:
    array = np.array(list(values), dtype=float)
    return np.where((array > 0) & np.isfinite(array), array, np.nan)


def _log_scale(axes: Axes) -> None:
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")


def _normal_form(nf: NormalForm) -> Figure:
    if not nf.remainder_norms:
        raise InputError("there is no norm to plot: give the problem a `radius`, and an `order` above 0.")
    figure, (left, right) = _panels(2)
    left.plot(list(nf.remainder_norms), _positive(nf.remainder_norms.values()), "o-")
    if nf.optimal_step is not None:
        left.axvline(nf.optimal_step, color="gray", linestyle=":")
    left.set(
        xlabel="step $r$",
        ylabel=_NORM,
        title="no minimum reached" if nf.optimal_step is None else f"optimal step {nf.optimal_step}",
    )
    last = max(0, min(max(nf.order_norms), nf.order - 3))
    middle = last if nf.optimal_step is None else nf.optimal_step
    for step in sorted({(middle + 1) // 2, middle, last}):
        right.plot(
            list(nf.order_norms[step]),
            _positive(np.cumsum(list(nf.order_norms[step].values()))),
            "o-",
            label=f"$r$ = {step}",
        )
    right.set(xlabel="truncation order", ylabel=_NORM, title="the sum over orders")
    right.legend()
    for axes in (left, right):
        _log_scale(axes)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _resonances(geometry: Resonances, energies: Sequence[float]) -> Figure:
    figure, (axes,) = _panels(1, 7.2, 5.4)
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
            xlabel=_label("phi_R1"), ylabel=_label("J_R1"), title=f"the resonance {main.harmonic} and its separatrix"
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
    axes.set(xlabel=_label("J_R1"), ylabel=_label("J_R2"), title="separatrix strips and energy ellipses")
    figure.legend(loc="outside right upper")
    return figure


def _fli(result: FLIMap, energies: Sequence[float]) -> Figure:
    figure, (axes,) = _panels(1, 6.6, 5.6)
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
    axes.set(xlabel=_label(result.axes[0]), ylabel=_label(result.axes[1]))
    return figure


def _section(result: Section) -> Figure:
    shown = [
        (title, points)
        for title, points in (("flow of $Z$", result.points), ("true flow", result.true_points))
        if points is not None
    ]
    figure, panels = _panels(len(shown), 6, 5.4)
    for axes, (title, points) in zip(panels, shown, strict=True):
        for index, orbit in enumerate(points):
            axes.plot(*orbit.T, ".", markersize=1.3, color=colormaps["tab10"](index % 10), rasterized=True)
        axes.set(
            xlabel=_label(result.axes[0]),
            ylabel=_label(result.axes[1]),
            title=f"{title} at energy {result.energy:g}, on {_label(result.surface)}",
        )
    if result.true_points is not None and np.isfinite(result.true_points).any():
        panels[0].set(xlim=panels[1].get_xlim(), ylim=panels[1].get_ylim())
    return figure


def _portrait(result: Portrait) -> Figure:
    figure, (axes,) = _panels(1, 6.4, 6.4)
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
    axes.set(xlabel=_label(result.axes[0]), ylabel=_label(result.axes[1]))
    figure.legend(loc="outside lower center", ncols=4, fontsize=8)
    return figure


def _diffusion(result: Diffusion) -> Figure:
    figure = Picture(figsize=(13, 6.6), layout="constrained")
    grid = figure.add_gridspec(2, 3, width_ratios=[1, 1, 1.5])
    for row, name in enumerate(result.quantities[:2]):
        for column, old in enumerate((False, True)):
            axes, variances = figure.add_subplot(grid[row, column]), result.variances(name, old)
            axes.plot(result.times, variances, ".-", color="gray" if old else "C0")
            axes.set(xlabel="$t$", ylabel=f"variance of {_label(name)}", title=f"{'old' if old else 'new'} variables")
            if not old:
                found = result.diffusion[name]
                line = variances[1:].mean() + found["value"] * (result.times - result.times[1:].mean())
                axes.plot(result.times, line, "C1", label=f"$D$ = {found['value']:.2e} ± {found['error']:.1e}")
                axes.legend()
    time, angle, action, _, energy = result.track.T
    axes = figure.add_subplot(grid[:, 2], projection="3d")
    figure.colorbar(
        axes.scatter(angle, action, energy - energy[0], c=time, s=3, rasterized=True),
        label="$t$",
        location="bottom",
        shrink=0.6,
    )
    axes.set(xlabel=_label("phi_R1"), ylabel=_label("J_R1"), zlabel=f"$E_Z$ − {energy[0]:.6g}", title="one orbit")
    axes.ticklabel_format(axis="z", style="sci", scilimits=(-2, 2))
    axes.set_box_aspect(None, zoom=0.85)
    return figure


def _draw_law(axes: Axes, x: np.ndarray, law: dict[str, Json] | None, label: str, color: str) -> None:
    if law:
        error = "" if law["error"] is None else f" ± {law['error']:.2f}"
        ends = np.array([np.nanmin(x), np.nanmax(x)])
        axes.plot(
            ends,
            10 ** law["intercept"] * ends ** law["exponent"],
            color=color,
            label=f"{label}exponent {law['exponent']:.2f}{error}",
        )
        axes.legend()


def _sweep(result: Sweep) -> Figure:
    name = next(iter(result.runs[0]["parameters"]))
    bracketed = [run for run in result.runs if run["optimal_step"] is not None]
    measured = [run for run in bracketed if "diffusion" in run]
    figure, panels = _panels(1 + ("optimal_step" in result.laws) + bool(measured))
    for run, color in zip(result.runs, colormaps["viridis"](np.linspace(0, 0.9, len(result.runs))), strict=True):
        label = f"{_label(name)} = {run['parameters'][name]}".replace("$$", "")
        panels[0].plot(
            list(map(int, run["remainder_norms"])),
            _positive(run["remainder_norms"].values()),
            ".-",
            color=color,
            label=label,
        )
    panels[0].plot(
        [run["optimal_step"] for run in bracketed],
        _positive(run["optimal_remainder"] for run in bracketed),
        "ko",
        fillstyle="none",
    )
    panels[0].set(xlabel="step $r$", ylabel=_NORM)
    panels[0].legend(fontsize=7)
    _log_scale(panels[0])
    if "optimal_step" in result.laws:
        x = _positive(run["parameters"][name] for run in bracketed)
        panels[1].loglog(x, _positive(run["optimal_step"] for run in bracketed), "o")
        _draw_law(panels[1], x, result.laws["optimal_step"], "", "C0")
        panels[1].set(xlabel=_label(name), ylabel="optimal step")
    for quantity, color in zip(list(measured[0]["diffusion"])[:2] if measured else (), ("C0", "C1"), strict=False):
        x, found = (
            _positive(run["optimal_remainder"] for run in measured),
            [run["diffusion"][quantity] for run in measured],
        )
        panels[-1].errorbar(x, _positive(d["value"] for d in found), [d["error"] for d in found], fmt="o", color=color)
        _draw_law(panels[-1], x, result.laws.get(f"D_{quantity}"), f"{_label(quantity)}: ", color)
        panels[-1].set(xscale="log", yscale="log", xlabel=f"optimal {_NORM}", ylabel="$D$")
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
        "Section": _section,
        "Portrait": _portrait,
        "Diffusion": _diffusion,
        "Sweep": _sweep,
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
