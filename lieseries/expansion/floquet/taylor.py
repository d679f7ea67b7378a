"""Taylor's method at any precision for a periodic vector field and its variational equation. Nothing here is proved."""

from __future__ import annotations

import bisect
import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence

import flint
from flint import arb, arb_mat, arb_poly, arb_series

from lieseries.scalars.balls import BallEvaluator, precision, whole_power
from lieseries.symbolic.trees import Evaluator, Expr
from lieseries.system.errors import InputError

_MOST_STEPS = 5000


class _SeriesEvaluator(Evaluator[arb_series]):
    def __init__(self, series: Mapping[Expr, arb_series], constants: BallEvaluator) -> None:
        super().__init__(series)
        self.moving, self.constants = set(series), constants

    def visit(self, expr: Expr, depth: int) -> arb_series:
        if expr.free_symbols.isdisjoint(self.moving):
            return arb_series([self.constants(expr).mid()])
        return super().visit(expr, depth)

    def power(self, base: arb_series, exponent: Expr) -> arb_series:
        root = (
            base
            if exponent.is_Integer
            else base.sqrt()
            if int(exponent.q) == 2
            else (base.log() / int(exponent.q)).exp()
        )
        return whole_power(root if exponent > 0 else root.inv(), abs(int(exponent.p)))

    def function(self, name: str, argument: arb_series) -> arb_series:
        return getattr(argument, name)()


@contextlib.contextmanager
def _series_of(length: int) -> Iterator[None]:
    """Set the length of flint's series, which is global. The caller holds the lock of `precision`."""
    before, flint.ctx.cap = flint.ctx.cap, length
    try:
        yield
    finally:
        flint.ctx.cap = before


def _coefficients(series: arb_series, length: int) -> list[arb]:
    found = series.coeffs()[:length]
    if not all(x.is_finite() for x in found):
        raise ValueError("not finite")
    return [x.mid() for x in found] + [arb(0)] * (length - len(found))


class Solution:
    """x(t) and Φ(t) = ∂x(t)/∂x(0) for 0 ≤ t ≤ 2π, where dx/dt = rates. A point that `rests` is not moved."""

    def __init__(
        self,
        rates: Sequence[Expr],
        variables: Sequence[Expr],
        angle: Expr,
        values: Mapping[Expr, arb],
        start: Sequence[arb],
        bits: int,
        rests: bool,
    ) -> None:
        self.rates, self.variables, self.angle, self.bits, self.rests = rates, variables, angle, bits, rests
        self.slopes = [rate.diff(x) for rate in rates for x in variables]
        self.size, self.length = len(variables), max(bits * 7 // 20, 16)
        self.times: list[arb] = []
        self.polynomials: list[list[arb_poly]] = []
        with precision(bits + 32):
            self.constants = BallEvaluator(values)
            time, end = arb(0), (2 * arb.pi()).mid()
            state = [x.mid() for x in start] + [arb(int(i == j)) for i in range(self.size) for j in range(self.size)]
            while time < end:
                if len(self.times) == _MOST_STEPS:
                    raise InputError(
                        f"one period of the drive takes more than {_MOST_STEPS} steps: it is too slow beside the "
                        "modes, or nearly singular."
                    )
                try:
                    rows = self._expansion(time, state)
                except (ValueError, ZeroDivisionError):
                    raise InputError(
                        f"the Hamiltonian is singular on the orbit, at {angle} = {float(time):.4g}."
                    ) from None
                self.times.append(time)
                self.polynomials.append(list(map(arb_poly, rows)))
                following = min((time + self._step(rows)).mid(), end)
                state, time = [polynomial(following - time).mid() for polynomial in self.polynomials[-1]], following
        self.end, self.monodromy = state[: self.size], arb_mat(self.size, self.size, state[self.size :])

    def _expansion(self, time: arb, state: list[arb]) -> list[list[arb]]:
        size, length = self.size, self.length
        rows = [[x] for x in state[:size]]

        def along(exprs: Sequence[Expr], terms: int) -> list[list[arb]]:
            with _series_of(terms):
                series = {x: arb_series(row) for x, row in zip(self.variables, rows, strict=True)}
                evaluator = _SeriesEvaluator(series | {self.angle: arb_series([time, 1])}, self.constants)
                return [_coefficients(evaluator(expr), terms) for expr in exprs]

        for k in range(1, length):
            slopes = [[arb(0)]] * size if self.rests else along(self.rates, k)
            rows = [[*row, (slope[-1] / k).mid()] for row, slope in zip(rows, slopes, strict=True)]
        matrices = [arb_mat(size, size, entries) for entries in zip(*along(self.slopes, length), strict=True)]
        tangent = [arb_mat(size, size, state[size:])]
        for k in range(1, length):
            total = sum((matrices[j] * tangent[k - 1 - j] for j in range(1, k)), matrices[0] * tangent[k - 1])
            tangent.append((total / k).mid())
        return rows + [list(entries) for entries in zip(*(matrix.entries() for matrix in tangent), strict=True)]

    def _step(self, rows: list[list[arb]]) -> float:
        """Return the step at which the last three terms, of the orbit and of Φ, are negligible beside the first."""
        step = 0.5
        for group in (rows[: self.size], rows[self.size :]):
            sizes = [max(abs(row[k]) for row in group) for k in range(self.length)]
            for k in (k for k in range(self.length - 3, self.length) if sizes[k] > 0):
                scale = max(sizes[: self.length // 2 if sizes[0] == 0 else 2])
                if scale > 0:
                    step = min(step, math.exp((float((scale / sizes[k]).log()) - self.bits * math.log(2)) / k))
        return step

    def at(self, time: arb) -> tuple[list[arb], arb_mat]:
        index = bisect.bisect_right(self.times, time.mid()) - 1
        values = [polynomial(time - self.times[index]).mid() for polynomial in self.polynomials[index]]
        return values[: self.size], arb_mat(self.size, self.size, values[self.size :])
