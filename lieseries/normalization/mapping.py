"""The normalizing transformation on points. It follows the flows of the generators, so it is symplectic to rounding."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

import numpy as np
from flint import arb

from lieseries.algebra.conditions import Conditions
from lieseries.expansion.chart import Chart
from lieseries.problem.recast import Recast
from lieseries.scalars.balls import BallEvaluator, precision
from lieseries.series.functions import SeriesFunction, symbol_values
from lieseries.series.lie import Graded

Array = np.ndarray
TOLERANCE = 1e-14
_LEVELS = 7
_HALVINGS = 6


def follow_flow(
    field: Callable[[Array], Array], points: Array, time: float, tolerances: Array, halvings: int = 0
) -> Array:
    """Return the points after `time`, by extrapolated midpoint rules. A point stops at the level that it needs."""
    first = field(points) * time
    moves, pending = first.copy(), np.arange(len(points))
    tableau, previous_change = [first], np.abs(first).max(axis=1)
    for level in range(1, _LEVELS + 1):
        count = 2 * level
        before, current = np.zeros((len(pending), points.shape[1])), first[pending] / count
        for _ in range(count - 1):
            before, current = current, before + field(points[pending] + current) * (2 * time / count)
        row = [current]
        for column in range(1, level):
            row.append(row[-1] + (row[-1] - tableau[column - 1]) / ((level / (level - column)) ** 2 - 1))
        change = np.abs(row[-1] - tableau[-1]).max(axis=1)
        moves[pending] = row[-1]
        # The change measures the error of the level before; this level is better by about the last ratio of changes.
        gain = np.minimum(1, 100 * change / np.maximum(previous_change, 1e-300))
        unfinished = ~(change * gain <= tolerances[pending]) & np.isfinite(first[pending]).all(axis=1)
        pending, previous_change, tableau = (
            pending[unfinished],
            change[unfinished],
            [entry[unfinished] for entry in row],
        )
        if not len(pending):
            return np.asarray(points + moves)
    result = points + moves
    result[pending] = points[pending] if halvings < _HALVINGS else np.nan
    for _ in range(2 * (halvings < _HALVINGS)):
        result[pending] = follow_flow(field, result[pending], time / 2, tolerances[pending], halvings + 1)
    return np.asarray(result)


class PointMap:
    """Maps rows of points between the original and the normal variables, for given values of any symbols."""

    def __init__(self, chart: Chart, generators: Graded, parameters: Mapping[str, float] | None = None) -> None:
        self.chart, self._conditions = chart, Conditions(chart, generators.values(), parameters)
        self._conditions.check()
        self.generators = [SeriesFunction(generators[step], parameters) for step in sorted(generators)]
        self._values = {symbol: arb(value) for symbol, value in symbol_values(chart.ring.symbols, parameters).items()}

    @functools.cached_property
    def affine(self) -> tuple[Array, Array]:
        """(x*, M), with x = x* + M y for the variables y that the Hamiltonian is expanded in."""
        chart, count = self.chart, self.chart.space.angle_count
        origin, matrix = np.zeros(2 * chart.space.size), np.eye(2 * chart.space.size)
        if chart.grading.has_center:
            with precision(128):
                at = BallEvaluator(self._values | chart.field.values)
                origin[[*range(count), *range(2 * count, len(origin))]] = [float(at(entry)) for entry in chart.center]
                matrix[:count, :count] *= float(at(chart.action_scale))
                for row, entries in enumerate(chart.matrix, start=2 * count):
                    matrix[row, 2 * count :] = [float(chart.field.enclose(x, at).real) for x in entries]
        return origin, matrix

    def _follow(self, points: Array, direction: int, tolerance: float) -> Array:
        if self.chart.ring.actions:
            points = np.where(self._conditions.broken(points)[:, None], np.nan, points)
        has_angles = self.chart.space.angle_count > 0
        tolerances = tolerance * (np.ones(len(points)) if has_angles else np.abs(points).max(axis=1))
        with np.errstate(all="ignore"):
            for generator in self.generators[::-direction]:
                points = follow_flow(generator.vector_field, points, direction, tolerances)
        return points

    def from_given(self, points: Array) -> Array:
        """Map the user's variables to the chart's Hamiltonian's, which the other methods call the original ones."""
        working = self.chart.hamiltonian
        return working.from_given(points, self.affine[0]) if isinstance(working, Recast) else points

    def to_given(self, points: Array) -> Array:
        working = self.chart.hamiltonian
        return working.to_given(points) if isinstance(working, Recast) else points

    def to_expansion(self, points: Array) -> Array:
        if self._frame:
            return self._into_frame(points)
        origin, matrix = self.affine
        return np.asarray((points - origin) @ np.linalg.inv(matrix).T)

    def from_expansion(self, points: Array) -> Array:
        if self._frame:
            action, *modes = (function(points) for function in self._frame)
            return np.stack([action, points[..., 1] * self.chart.angle_multiples[0], *modes], axis=-1)
        origin, matrix = self.affine
        return np.asarray(origin + points @ matrix.T)

    @functools.cached_property
    def _frame(self) -> list[SeriesFunction]:
        return list(map(SeriesFunction, self.chart.moving_frame))

    def _into_frame(self, points: Array) -> Array:
        """At each time, the modes' change is affine and the action's is a shift."""
        (action, *modes), (periods,), new = self._frame, self.chart.angle_multiples, np.zeros(points.shape)
        new[..., 1] = points[..., 1] / periods
        offsets = points[..., 2:] - np.stack([function(new) for function in modes], axis=-1)
        matrices = np.nan_to_num(np.stack([function.gradient(new)[..., 2:] for function in modes], axis=-2))
        matrices[~np.isfinite(new[..., 1])] = np.eye(len(modes))
        new[..., 2:] = np.linalg.solve(matrices, offsets[..., None])[..., 0]
        new[..., 0] = (points[..., 0] - action(new)) * periods
        return new

    def to_normal(self, points: Array, tolerance: float = TOLERANCE) -> Array:
        return self._follow(self.to_expansion(points), -1, tolerance)

    def to_original(self, points: Array, tolerance: float = TOLERANCE) -> Array:
        return self.from_expansion(self._follow(points, 1, tolerance))

    def radii(self, normal_points: Array) -> Array:
        """Return the least `radius` whose domain holds each point. Dummy actions do not count."""
        count, modes = self.chart.space.angle_count, self.chart.mode_count
        actions = np.linalg.norm(normal_points[:, list(self.chart.active_pairs)], axis=1)
        pairs = np.hypot(normal_points[:, 2 * count : 2 * count + modes], normal_points[:, 2 * count + modes :])
        return np.asarray(np.maximum(actions, pairs.max(axis=1, initial=0)))
