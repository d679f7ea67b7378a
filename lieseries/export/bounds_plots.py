"""The picture of a proof: the time of stability against the initial radius."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from lieseries.system.errors import InputError

if TYPE_CHECKING:
    from lieseries.bounds.verification import Verification

_LABELS = {"linear": "in the linear modes", "normalized": "in the normalized variables"}


def draw_stability(result: Verification, axes: Axes) -> None:
    if (stable := result.normalized_stability or result.stability) is None:
        raise InputError("the picture of a proof is its time of stability, and this one has none.")
    for name, points in stable.curve.items():
        if points:
            axes.plot([x[0] for x in points], [x[1] for x in points], label=_LABELS[name])
    axes.plot([stable.initial_radius], [float(stable.time)], "ko", label="the statement")
    unit = "turns" if result.normal_form.hamiltonian.is_map else "time"
    axes.set(xlabel="initial radius", ylabel=f"proved {unit} of stability", yscale="log", title=f"{stable.steps} steps")
    axes.set_xlim(left=0)
    axes.grid(alpha=0.3)
    axes.legend()
