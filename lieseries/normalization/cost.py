"""Estimates of a normalization's size, made before it starts: its memory, and the share of time of each part."""

from __future__ import annotations

import math

import numpy as np
import symengine as se

from lieseries.expansion.chart import Chart, Kind
from lieseries.problem.options import MAX_ORDER
from lieseries.series.space import harmonic_count
from lieseries.symbolic.angles import trigonometric_degree
from lieseries.symbolic.trees import substitute
from lieseries.system.errors import LimitError
from lieseries.system.machine import gigabytes, memory_limit

_PROGRAM_BYTES = 2.5e8
# Peak bytes for each complex term, with the copies and buffers of a step. Measured, then rounded up.
_BYTES_PER_TERM = {"dense float": 14, "dense ball": 40, "sparse": 200, "objects": 900}


class Cost:
    def __init__(self, chart: Chart) -> None:
        self.chart = chart
        self.is_dense = chart.kind == Kind.ACTIONS and not chart.field.exact and chart.options.precision == 53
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

        def monomials(variables: int, length: int) -> np.ndarray:
            return np.array(
                [float(math.comb(d + variables - 1, d)) if variables else float(d == 0) for d in range(length)]
            )

        if chart.kind == Kind.AVERAGING:
            return harmonics
        if chart.kind == Kind.ACTIONS:
            is_even = expr == substitute(expr, {angle: -angle for angle in chart.angles})
            return np.convolve(monomials(actions, order + 1), harmonics)[: order + 1] / (
                1 + (is_even and self.is_dense)
            )
        variables = 2 * len(chart.modes) + bool(chart.hamiltonian.small_parameter)
        by_actions = np.kron(monomials(actions, order + 3), [1, 0])
        return np.asarray(np.convolve(monomials(variables, order + 3), by_actions)[2 : order + 3] * harmonics)

    def memory(self, order: int) -> float:
        options = self.chart.options
        in_doubles = not self.chart.field.exact and options.precision == 53
        layout = f"dense {options.coefficients}" if self.is_dense else "sparse" if in_doubles else "objects"
        return float(
            _PROGRAM_BYTES + (_BYTES_PER_TERM[layout] + (options.precision - 53) / 2) * self.terms[: order + 1].sum()
        )

    def require_room(self) -> None:
        order, within = self.chart.options.order, min(self.chart.options.order, MAX_ORDER)
        if self.memory(within) > 2 * _PROGRAM_BYTES and self.memory(within) > (limit := memory_limit()):
            highest = max((s for s in range(within) if self.memory(s) <= limit), default=0)
            raise LimitError(
                f"order {order} needs {'about' if order == within else 'more than'} {gigabytes(self.memory(within))} "
                f"of memory by the estimate, and this machine has {gigabytes(limit)}. The highest order that fits is "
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
                own = min(pairs, 5 * self.terms[target] * target) if self.is_dense else pairs
                work[step, target] = work[step, target - step] + own + 30_000
        return work

    def seconds(self) -> float:
        """Return a rough time for a run in balls."""
        return float(self._work().sum() * (3e-9 if self.chart.options.precision == 53 else 3e-6))

    def shares(self) -> np.ndarray:
        """Return S: once step r has gone down to order s, the share S[r, s] of the time has passed."""
        work = self._work()
        return np.asarray(np.cumsum(work[:, ::-1]).reshape(work.shape)[:, ::-1] / max(work.sum(), 1))
