"""Pictures of diffusion runs and sweeps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lieseries.export.drawing import NORM, Picture, label_of, log_scale, panels_of, positive
from lieseries.system.files import Json

if TYPE_CHECKING:
    from lieseries.dynamics.diffusion import Diffusion
    from lieseries.studies.sweep import Sweep


def diffusion_picture(result: Diffusion) -> Figure:
    figure = Picture(figsize=(13, 6.6), layout="constrained")
    grid = figure.add_gridspec(2, 3, width_ratios=[1, 1, 1.5])
    for row, name in enumerate(result.quantities[:2]):
        for column, old in enumerate((False, True)):
            axes, variances = figure.add_subplot(grid[row, column]), result.variances(name, old)
            axes.plot(result.times, variances, ".-", color="gray" if old else "C0", label="since the start")
            axes.set(xlabel="$t$", ylabel=f"variance of {label_of(name)}", title=f"{'old' if old else 'new'} variables")
            if not old:
                found = result.diffusion[name]
                line = variances[1:].mean() + found["value"] * (result.times - result.times[1:].mean())
                if result.estimator == "windows":
                    line = found["offset"] + found["value"] * result.times
                    axes.plot(*result.window_variances(name), "C2.", label="over all windows")
                axes.plot(result.times, line, "C1", label=f"$D$ = {found['value']:.2e} ± {found['error']:.1e}")
                axes.legend(title=f"growth: {result.growth[name]}", fontsize=8, title_fontsize=8)
    time, angle, action, _, energy = result.track.T
    axes = figure.add_subplot(grid[:, 2], projection="3d")
    figure.colorbar(
        axes.scatter(angle, action, energy - energy[0], c=time, s=3, rasterized=True),
        label="$t$",
        location="bottom",
        shrink=0.6,
    )
    axes.set(xlabel=label_of("phi_R1"), ylabel=label_of("J_R1"), zlabel=f"$E_Z$ − {energy[0]:.6g}", title="one orbit")
    axes.ticklabel_format(axis="z", style="sci", scilimits=(-2, 2))
    axes.set_box_aspect(None, zoom=0.85)
    return figure


def _draw_law(axes: Axes, x: np.ndarray, law: dict[str, Json] | None, label: str, color: str) -> None:
    if law:
        error = "" if law["error"] is None else f" ± {law['error']:.2f}"
        if law.get("probability") is not None:
            error += f", χ² = {law['chi_squared']:.1f} / {law['points'] - 2}"
        ends = np.array([np.nanmin(x), np.nanmax(x)])
        axes.plot(
            ends,
            10 ** law["intercept"] * ends ** law["exponent"],
            color=color,
            label=f"{label}exponent {law['exponent']:.2f}{error}",
        )
        axes.legend()


def sweep_picture(result: Sweep) -> Figure:
    name = next(iter(result.runs[0]["parameters"]))
    bracketed = [run for run in result.runs if run["optimal_step"] is not None]
    measured = [run for run in bracketed if "diffusion" in run]
    figure, panels = panels_of(1 + ("optimal_step" in result.laws) + bool(measured))
    for run, color in zip(result.runs, colormaps["viridis"](np.linspace(0, 0.9, len(result.runs))), strict=True):
        label = f"{label_of(name)} = {run['parameters'][name]}".replace("$$", "")
        panels[0].plot(
            list(map(int, run["remainder_norms"])),
            positive(run["remainder_norms"].values()),
            ".-",
            color=color,
            label=label,
        )
    panels[0].plot(
        [run["optimal_step"] for run in bracketed],
        positive(run["optimal_remainder"] for run in bracketed),
        "ko",
        fillstyle="none",
    )
    panels[0].set(xlabel="step $r$", ylabel=NORM)
    panels[0].legend(fontsize=7)
    log_scale(panels[0])
    if "optimal_step" in result.laws:
        x = positive(run["parameters"][name] for run in bracketed)
        panels[1].loglog(x, positive(run["optimal_step"] for run in bracketed), "o")
        _draw_law(panels[1], x, result.laws["optimal_step"], "", "C0")
        panels[1].set(xlabel=label_of(name), ylabel="optimal step")
    for quantity, color in zip(list(measured[0]["diffusion"])[:2] if measured else (), ("C0", "C1"), strict=False):
        x, found = (
            positive(run["optimal_remainder"] for run in measured),
            [run["diffusion"][quantity] for run in measured],
        )
        panels[-1].errorbar(x, positive(d["value"] for d in found), [d["error"] for d in found], fmt="o", color=color)
        _draw_law(panels[-1], x, result.laws.get(f"D_{quantity}"), f"{label_of(quantity)}: ", color)
        panels[-1].set(xscale="log", yscale="log", xlabel=f"optimal {NORM}", ylabel="$D$")
    return figure
