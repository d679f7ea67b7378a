"""Sets in the user's own variables: a box inside a polydisc of the linear modes, and a box around one."""

from __future__ import annotations

import math
from collections.abc import Sequence

from flint import arb, arb_mat

from lieseries.bounds.statement import Bound, Box
from lieseries.expansion.chart import Chart
from lieseries.scalars.balls import lower, upper


def _length(x: arb, y: arb) -> arb:
    x, y = x.abs_upper(), y.abs_upper()
    return (x * x + y * y).sqrt()


def starts_at_zero(chart: Chart) -> bool:
    """Return whether the centre and the linear modes are those of the time 0 alone, as after Floquet's reduction."""
    return bool(chart.angles) and type(chart).moving_frame is not Chart.moving_frame


class LinearModes:
    """x = centre + M y for the coordinates and momenta x. Each box holds for every centre and M in the balls."""

    def __init__(self, chart: Chart) -> None:
        self.chart, given, count = chart, chart.hamiltonian, chart.mode_count
        self.names = given.coordinates + given.momenta
        self.center = [chart.field.balls().number(entry).real for entry in chart.center[len(given.actions) :]]
        rows = [[entry.real for entry in row] for row in chart.matrix]
        with chart.field.working():
            # How far each variable moves on the unit polydisc.
            self.reaches = [sum(_length(row[j], row[count + j]) for j in range(count)) for row in rows]
            self.inverse = arb_mat(rows).solve(
                arb_mat([[int(i == j) for j in range(2 * count)] for i in range(2 * count)]), nonstop=True
            )

    def _box(self, halves: Sequence[float], is_inner: bool) -> Box | None:
        box = {}
        with self.chart.field.working():
            for name, center, half in zip(self.names, self.center, halves, strict=True):
                digits = min(4 + math.ceil(math.log10(1 + upper(abs(center)) / half)), 15)
                low = Bound((upper if is_inner else lower)(center - half), not is_inner).rounded(digits)
                high = Bound((lower if is_inner else upper)(center + half), is_inner).rounded(digits)
                box[name] = (low, high)
        return box if all(low < high for low, high in box.values()) else None

    def inside(self, radius: float) -> Box | None:
        """Return a box within the polydisc, unless the centre is too uncertain for one."""
        count, sides = self.chart.mode_count, list(map(upper, self.reaches))
        with self.chart.field.working():
            size = max(
                upper(sum(_length(self.inverse[j, i], self.inverse[count + j, i]) * s for i, s in enumerate(sides)))
                for j in range(count)
            )
            halves = [lower(arb(radius) * side / size) for side in sides] if size < math.inf else [0.0]
        return self._box(halves, True) if min(halves) > 0 else None

    def around(self, radius: float) -> Box:
        """Return a box that holds the polydisc."""
        with self.chart.field.working():
            return self.within([upper(reach * radius) for reach in self.reaches])

    def within(self, distances: Sequence[float]) -> Box:
        """Return a box that holds the points with each variable within its distance of the centre."""
        return self._box(distances, False) or {}
