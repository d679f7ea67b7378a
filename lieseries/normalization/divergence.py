"""Whether Z, as a series in its graded parameters, grows at the values that they have."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from lieseries.normalization.run import Run
from lieseries.series.blocks import Exponents
from lieseries.series.ring import Values

_MATTERS = 1e-3  # of the largest term, for a growth that is not steady


def grows(sizes: list[float], may_have_two: bool) -> bool:
    """Return whether the terms of a series grow at its end. One term that is small by chance does not make it so."""
    if len(sizes) < 3:
        return may_have_two and len(sizes) == 2 and sizes[1] > sizes[0]
    if sizes[-1] > max(sizes[:-1]):
        return True
    # Terms that swing about their trend are compared with two earlier ones.
    is_steady = sizes[-1] > sizes[-2] > sizes[-3]
    return sizes[-1] > max(sizes[-4:-2]) and (is_steady or sizes[-1] > _MATTERS * max(sizes))


def _series_of_coefficients(run: Run, values: Values | None) -> dict[Exponents, dict[int, float]]:
    """Return the size, by order, of each coefficient of Z's mean that is a number."""
    space, field = run.chart.space, run.chart.field
    series: dict[Exponents, dict[int, float]] = defaultdict(dict)
    for order, whole in sorted(run.pieces.items()):
        if not 0 <= order <= run.step:
            continue
        piece = whole.select(lambda exponents: ~space.harmonics(exponents)[:, space.turns].any(axis=1))
        if field.exact and (values is None or piece.ring.actions):
            piece = piece.ring.piece({key: x for key, x in piece.terms().items() if not field.is_symbolic(x)})
        exponents, rows = piece.rectangles(values)
        sizes = np.hypot(rows[:, 0], rows[:, 1])
        known = sizes > rows[:, 2] + rows[:, 3]
        for key, size in zip(exponents[known].tolist(), sizes[known].tolist(), strict=True):
            if order or any(key):  # The energy at the centre is no part of a series.
                series[tuple(key)][order] = size
    return series


def divergence_warnings(run: Run, values: Values | None = None) -> list[str]:
    """Judge the constant and the lowest powers: a high power grows at first even where the series converges."""
    weights = run.chart.grading.weights
    if not weights:
        return []
    series = {key: sizes for key, sizes in _series_of_coefficients(run, values).items() if len(sizes) > 1}
    space = run.chart.space

    def degree(key: Exponents) -> int:
        return sum(key) + sum(key[space.size : space.size + space.angle_count])

    lowest = min(filter(None, map(degree, series)), default=0)
    for key, sizes in sorted(series.items(), key=lambda item: -degree(item[0])):
        # A frequency may well be outweighed by a term of H itself, which is of first order in the parameter.
        may_have_two = min(sizes) == 0 and max(sizes) >= 2 * min(weights.values())
        if degree(key) <= lowest and grows(list(sizes.values()), may_have_two):
            names, orders = ", ".join(map(str, weights)), list(sizes)[-3:]
            subject = "the constant" if not any(key) else "a frequency" if degree(key) == 2 else "a coefficient"
            ratios = ", ".join(f"{sizes[s] / sizes[orders[0]]:.2g}" for s in orders)
            return [
                f"the series in {names} diverges at the given values: in {subject} of Z, the terms of orders "
                f"{', '.join(map(str, orders))} have the relative sizes {ratios}. Make {names} smaller, take fewer "
                "steps, or keep a near resonance with `resonances`."
                + " For a periodic drive, leave out `small_parameter` to have Floquet's reduction."
                * bool(space.angle_count == 1 < space.size)
            ]
    return []
