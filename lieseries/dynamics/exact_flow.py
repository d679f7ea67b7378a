"""The flow of a function of the actions alone, in closed form: each action moves its pair at a constant rate."""

from __future__ import annotations

import math

import numpy as np

from lieseries.expansion.chart import Chart
from lieseries.problem.hamiltonian import symbols_of
from lieseries.series.functions import SeriesFunction, symplectic_pairing
from lieseries.series.real_form import expression_of
from lieseries.symbolic.trees import ArrayEvaluator, Expr

Array = np.ndarray


class ExactFlow:
    def __init__(self, chart: Chart, function: SeriesFunction, expr: Expr) -> None:
        space = self.space = function.space
        self.values, self.actions = function.values, symbols_of(space.names.actions)
        self.rates = [expr.diff(action) for action in self.actions]
        one, given = np.eye(2 * space.size), {symbol.name: value for symbol, value in self.values.items()}
        partner, sign = symplectic_pairing(space.angle_count, space.size)
        # A mode's action is x·Sx/2, and its flow is x exp(tA), where A² is ± the projector on its block.
        self.forms: dict[int, tuple[Array, Array]] = {}
        for j in range(space.angle_count, space.size):
            action = chart.action_combination([chart.field.number(int(i == j)) for i in range(space.size)])
            form = np.rint(SeriesFunction(action, given).gradient(one))
            self.forms[j] = form, form[:, partner] * sign

    @classmethod
    def of(cls, chart: Chart, function: SeriesFunction) -> ExactFlow | None:
        """Return the flow, if the function depends on the actions alone."""
        if function.piece.select(lambda exponents: function.space.harmonics(exponents).any(axis=1)):
            return None
        expr = expression_of(function.piece, "actions")
        names = {*symbols_of(function.space.names.actions), *function.values}
        return cls(chart, function, expr) if expr.free_symbols <= names else None

    def _moved(self, points: Array, j: int, amounts: Array) -> Array:
        """Return the points after the flow of a mode's action for these times."""
        generator = self.forms[j][1]
        own, across = points * generator.any(axis=0), points @ generator
        if self.space.turns[j]:
            moved = own * np.cos(amounts)[..., None] + across * np.sin(amounts)[..., None]
        else:  # An orbit on the stable manifold stays there, however large the other factor grows.
            parts = [((own + sign * across) / 2, np.exp(sign * amounts)[..., None]) for sign in (1, -1)]
            moved = sum(np.where(part == 0, 0.0, part * factor) for part, factor in parts)
        return np.where(generator.any(axis=0), moved, points)

    def history(self, states: Array, times: Array) -> tuple[Array, float]:
        """Return the states at these times, with any tangents after the points, and the error from rounding."""
        count, width = self.space.angle_count, 2 * self.space.size
        start, tangents = states[:, :width], states[:, width:]
        actions = [*start.T[:count], *(((start @ form) * start).sum(axis=1) / 2 for form, _ in self.forms.values())]
        at = ArrayEvaluator(
            {x: np.asarray(value) for x, value in self.values.items()} | dict(zip(self.actions, actions, strict=True))
        )
        phases = np.stack([np.outer(times, np.broadcast_to(at(rate), len(start))) for rate in self.rates], axis=-1)
        points, carried = (np.repeat(part[None], len(times), axis=0) for part in (start, tangents))
        angles = points[..., count : 2 * count] + phases[..., :count]
        points[..., count : 2 * count] = angles - math.tau * np.rint(angles / math.tau)
        for j in self.forms:
            points = self._moved(points, j, phases[..., j])
        if tangents.size:
            changes = [*tangents.T[:count], *(((start @ s) * tangents).sum(axis=1) for s, _ in self.forms.values())]
            for j in self.forms:
                carried = self._moved(carried, j, phases[..., j])
            for j, rate in enumerate(self.rates):
                shear = sum(at(rate.diff(x)) * change for x, change in zip(self.actions, changes, strict=True))
                along = points @ self.forms[j][1] if j in self.forms else np.eye(width)[count + j]
                carried = carried + np.outer(times, shear)[..., None] * along
        sizes = np.abs(points[..., 2 * count :]).max(axis=-1, initial=float(count > 0))
        errors = 2.0**-51 * (1 + np.abs(phases).max(axis=-1)) * sizes
        return np.concatenate([points, carried], axis=-1), float(np.where(np.isnan(errors), np.inf, errors).max())
