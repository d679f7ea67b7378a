"""Estimates of a normalization's size, made before it starts: its memory, and the share of time of each part."""

from __future__ import annotations

import math

import numpy as np
import symengine as se

from lieseries.expansion.chart import Chart
from lieseries.normalization.supports import filled_shares
from lieseries.problem.options import MAX_ORDER
from lieseries.series.ranked.choice import has_many_modes
from lieseries.series.space import harmonic_count
from lieseries.symbolic.angles import trigonometric_degree
from lieseries.symbolic.trees import substitute
from lieseries.system.errors import LimitError
from lieseries.system.machine import gigabytes, memory_limit

_PROGRAM_BYTES = 2.5e8


class Cost:
    def __init__(self, chart: Chart) -> None:
        self.chart = chart
        self.is_dense = chart.ring.has_fourier_rows
        self.terms = self._terms_by_order(min(chart.options.order, MAX_ORDER))

    def _terms_by_order(self, order: int) -> np.ndarray:
        """Return how many terms each order can have, as far as the structure of the expression shows."""
        chart, expr = self.chart, self.chart.hamiltonian.core
        dimension, actions = len(chart.present(chart.angles)), len(chart.active_pairs)
        degree = trigonometric_degree(expr, chart.angles) if dimension else 0
        if degree == math.inf and chart.hamiltonian.small_parameter and chart.strip_width == math.inf:
            first_order = expr.diff(se.Symbol(chart.hamiltonian.small_parameter))
            degree = trigonometric_degree(substitute(first_order, chart.expansion_point), chart.angles) or degree
        step = chart.fourier_step
        growth = max(k / (1 + k // step) for k in range(int(min(degree, 20 * step)) + 1)) if step else min(degree, 4)
        harmonics = np.array([float(harmonic_count(dimension, int(growth * s))) for s in range(order + 1)])
        is_even = self.is_dense and expr == substitute(expr, {angle: -angle for angle in chart.angles})
        counts = chart.grading.term_counts(harmonics, actions, chart.mode_count) / (1 + is_even)
        return counts * filled_shares(chart, order) if has_many_modes(chart.space) else counts

    def memory(self, order: int) -> float:
        return float(_PROGRAM_BYTES + self.chart.ring.bytes_per_term * self.terms[: order + 1].sum())

    def require_room(self) -> None:
        order, within = self.chart.options.order, min(self.chart.options.order, MAX_ORDER)
        if self.memory(within) > 2 * _PROGRAM_BYTES and self.memory(within) > (limit := memory_limit()):
            highest = max((s for s in range(within) if self.memory(s) <= limit), default=0)
            raise LimitError(
                f"order {order} needs {'about' if order == within else 'more than'} {gigabytes(self.memory(within))} "
                f"of memory by the estimate, and this run may use {gigabytes(limit)}. The highest order that fits is "
                f"{highest}."
            )
        if order > MAX_ORDER:
            raise LimitError(f"order {order} is past the limit of {MAX_ORDER}, whatever the memory.")

    def _work(self) -> np.ndarray:
        """Return the cost of each step and order, in products of two doubles."""
        size, steps = len(self.terms), self.chart.options.last_step
        work = np.zeros((steps + 1, size))
        for step in range(1, steps + 1):
            for target in range(step, size):
                pairs = self.terms[target - step] * self.terms[step]
                if has_many_modes(self.chart.space):  # Few pairs of terms hold conjugate variables.
                    pairs *= min(1, (target - step + 2) * (step + 2) / (2 * self.chart.mode_count))
                own = min(pairs, 5 * self.terms[target] * target) if self.is_dense else pairs
                work[step, target] = work[step, target - step] + own + 30_000
        return work

    def seconds(self) -> float:
        """Return a rough time for a run in balls."""
        return float(self._work().sum() * self.chart.ring.seconds_per_product)

    def shares(self) -> np.ndarray:
        """Return S: once step r has gone down to order s, the share S[r, s] of the time has passed."""
        work = self._work()
        return np.asarray(np.cumsum(work[:, ::-1]).reshape(work.shape)[:, ::-1] / max(work.sum(), 1))
