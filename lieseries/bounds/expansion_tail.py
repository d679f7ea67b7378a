"""The terms of the Hamiltonian itself that lie past the last order: high harmonics and high Taylor terms."""

from __future__ import annotations

import functools
import math

import numpy as np
import symengine as se
from flint import acb, arb

from lieseries.bounds.majorants import value
from lieseries.bounds.outward import up
from lieseries.bounds.taylor_tail import TaylorMajorant
from lieseries.expansion.chart import Chart
from lieseries.expansion.fourier.strip import Disc, shell_sum, supremum
from lieseries.scalars.balls import lower, precision, upper
from lieseries.series.ring import Weights
from lieseries.symbolic.angles import polynomial_degree, trigonometric_degree
from lieseries.symbolic.trees import Expr, summands

Array = np.ndarray
_WIDTH_SHARES = (0.97, 0.9, 0.75, 0.5, 0.3)
_ENTIRE_WIDTHS = (8.0, 5.0, 3.0, 2.0, 1.0, 0.5)
_LARGEST_LOG_SCALE = 12.0
_FURTHER_ORDERS = 40  # that are majorized one by one, since Cauchy's estimate is poor for the first of them


def _unfinished_part(chart: Chart) -> Expr:
    """Return the summands of H that the expansion does not hold whole."""
    weights = {symbol: weight for symbol, (_, weight, _) in chart.displacements.items()}

    def top_order(term: Expr) -> float:
        degree = trigonometric_degree(term, chart.angles)
        shells = degree if degree == math.inf else degree // chart.fourier_step if chart.fourier_step else 0
        return polynomial_degree(term, weights, lambda node: weights.get(node, math.inf)) - chart.grading.shift + shells

    return se.Add(*[term for term in summands(chart.hamiltonian.core) if top_order(term) > chart.options.order])


class ExpansionTail:
    def __init__(self, chart: Chart) -> None:
        self.chart, self.expr = chart, _unfinished_part(chart)
        self.dimension = sum(angle in self.expr.free_symbols for angle in chart.angles)
        self.tables = {
            symbol: piece.majorant(Weights(on_discs=False)) for symbol, (_, _, piece) in chart.displacements.items()
        }

    def _at(self, point: Array, least_width: float, width: float, order: int, log_scale: float) -> float:
        """Cauchy's estimate in the book-keeping parameter λ = exp(log_scale)."""
        chart = self.chart
        with precision(64):
            scale = arb(log_scale).exp()
            gap = lower(arb(width) - least_width - (arb(log_scale) / chart.fourier_step if chart.fourier_step else 0))
            if self.dimension and not gap > 0:
                return math.inf
            discs = {symbol: Disc(acb(ball), arb(0)) for symbol, ball in chart.field.values.items()}
            for symbol, (center, weight, _) in chart.displacements.items():
                discs[symbol] = Disc(chart.field.number(center), scale**weight * value(self.tables[symbol], point))
            size = supremum(self.expr, chart.angles, width, discs, budget=400)
            harmonics = shell_sum(self.dimension, gap, 0) if self.dimension else 1
            return upper(
                size
                * harmonics
                / scale ** (order + 1 + chart.grading.shift)
                / chart.field.number(chart.action_scale).real
            )

    def _next_orders(self, point: Array) -> float:
        chart, first = self.chart, self.chart.options.order + 1 + self.chart.grading.shift
        variables = {symbol: (ball, 1, 0.0) for symbol, ball in chart.field.values.items()}
        for symbol, (center, weight, _) in chart.displacements.items():
            variables[symbol] = chart.field.number(center).real, weight, float(up(value(self.tables[symbol], point)))
        with precision(chart.field.bits), np.errstate(all="ignore"):
            sizes = TaylorMajorant(variables, first + _FURTHER_ORDERS - 1)(self.expr).sizes
            return upper(float(up(sizes[first:].sum())) / chart.field.balls().number(chart.action_scale).real)

    def bound(self, point: Array, other_width: float) -> float:
        """Return a bound on the norm at `point` of all orders of h past the last; infinity if none is found."""
        if self.expr == 0:
            return 0.0
        chart = self.chart
        with precision(64):
            least_width = max(upper(arb(point[2]).log()), other_width)
        widths = [0.0]
        if self.dimension:
            widths = (
                [share * chart.strip_width for share in _WIDTH_SHARES]
                if chart.strip_width < 8
                else [least_width + w for w in _ENTIRE_WIDTHS]
            )
        best = math.inf
        for width in widths:
            top = _LARGEST_LOG_SCALE
            if self.dimension and chart.fourier_step:
                room = (width - least_width) * chart.fourier_step
                top = min(top, max(room - self.dimension / (chart.options.order + 1), room / 2))
            found = self._minimize(point, least_width, width, chart.options.order, top) if top > 0 else math.inf
            if best < found < math.inf:
                break
            best = min(best, found)
        if self.dimension or best == math.inf:
            return best
        later = self._minimize(point, least_width, 0.0, chart.options.order + _FURTHER_ORDERS, _LARGEST_LOG_SCALE)
        return min(best, float(up(self._next_orders(point) + later)))

    def _minimize(self, point: Array, least_width: float, width: float, order: int, top: float) -> float:
        """Search the scale by golden sections. The bound's logarithm is convex in it, and infinite past some scale."""
        at = functools.partial(self._at, point, least_width, width, order)
        if (best := at(0.0)) == math.inf:
            return best
        best = min(best, at(top))
        ratio, low, high = (math.sqrt(5) - 1) / 2, 0.0, top
        inner = [high - ratio * high, ratio * high]
        values = [at(x) for x in inner]
        for _ in range(8 if self.dimension else 20):
            best = min(best, *values)
            if values[0] <= values[1]:
                high, inner = inner[1], [inner[1] - ratio * (inner[1] - low), inner[0]]
                values = [at(inner[0]), values[0]]
            else:
                low, inner = inner[0], [inner[1], inner[0] + ratio * (high - inner[0])]
                values = [values[1], at(inner[1])]
        return min(best, *values)
