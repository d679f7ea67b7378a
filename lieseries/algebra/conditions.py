"""What a symbolic result takes for granted, checked when its symbols get values."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping

import numpy as np
import symengine as se
from flint import arb
from numpy.typing import ArrayLike

from lieseries.algebra.charts import FreeChart
from lieseries.expansion.chart import Chart
from lieseries.scalars.balls import BallEvaluator, precision
from lieseries.scalars.exact import ExactField
from lieseries.series.divisors import SMALL_DIVISOR
from lieseries.series.functions import SeriesFunction, as_points
from lieseries.series.ring import Piece
from lieseries.symbolic.trees import ArrayEvaluator, Expr, subexpressions, summands
from lieseries.system.errors import InputError, shorten, warn

Array = np.ndarray
_ROUNDING = 2.0**-51  # A double such as 1/3 stands for the numbers that round to it.


def _real(name: object, value: object) -> float:
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, RuntimeError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (isinstance(value, numbers.Complex) and value.imag):
        raise InputError(f"the symbol {name} needs a finite real number, not {shorten(repr(value))}.")
    return number


class Conditions:
    """The signs, assumptions and divisors behind some pieces, with `parameters` for some of the symbols."""

    def __init__(self, chart: Chart, pieces: Iterable[Piece], parameters: Mapping[str, float] | None) -> None:
        self.chart, field = chart, chart.field
        self.values = {se.Symbol(str(name)): _real(name, value) for name, value in (parameters or {}).items()}
        self.assumptions, self.divisors = list(field.assumptions), list[Expr]()
        if isinstance(field, ExactField) and (chart.ring.symbols or chart.ring.actions):
            poles = field.poles(scalar for piece in pieces for scalar in piece.terms().values())
            # A divisor may cancel from Z, and still be in the transformation. In a phase space, it is another series'.
            self.divisors = sorted(poles if isinstance(chart, FreeChart) else poles | field.divisors, key=str)

    def _at(self, expr: Expr) -> str:
        return ", ".join(f"{x} = {self.values[x]:g}" for x in sorted(expr.free_symbols, key=str))

    def _decided(self, conditions: Iterable[Expr]) -> list[Expr]:
        return [expr for expr in conditions if expr.free_symbols <= set(self.values)]

    def _has_used_the_sign(self, symbol: Expr) -> bool:
        """Return whether it is in the linear part or under a root. Elsewhere the result is rational in it."""
        chart = self.chart
        scalars = (*chart.frequencies, *(entry for row in chart.matrix for entry in row))
        places = [chart.field.expression(scalar) for scalar in scalars if chart.field.is_symbolic(scalar)]
        for expr in (chart.hamiltonian.core, *chart.center):
            places += [node.args[0] for node in subexpressions(expr) if node.is_Pow and not node.args[1].is_Integer]
        return any(symbol in place.free_symbols for place in (*places, *chart.center))

    def check(self) -> None:
        """Raise where the values break a condition that they decide."""
        for symbol, value in self.values.items():
            if (sign := self.chart.hamiltonian.signs.get(symbol.name, 0)) * value < 0:
                message = (
                    f"the result takes {symbol} to be {'positive' if sign > 0 else 'negative'}, but {self._at(symbol)}"
                )
                advice = f"Compute it again with signs = {{ {symbol} = {-sign} }}, or 0 for either sign."
                if self._has_used_the_sign(symbol):
                    raise InputError(f"{message}. {advice}")
                warn(f"{message}, and a root may have been simplified by that sign. {advice}")
        with precision(128):
            at = BallEvaluator({x: arb(value, abs(value) * _ROUNDING) for x, value in self.values.items()})
            for expr in self._decided(self.assumptions):
                if not at(expr) > 0:
                    raise InputError(
                        f"the result assumes {shorten(expr, 200)} > 0, which fails at {self._at(expr)}. Give the "
                        "values as `parameters` of the Hamiltonian, and compute it again."
                    )
            for expr in self._decided(self.divisors):
                if not abs(at(expr)) > 0:
                    raise InputError(
                        f"the result is singular at {self._at(expr)}: its divisor {shorten(expr, 200)} vanishes. Give "
                        "the values as `parameters` of the Hamiltonian, and a resonance will stay in the normal form."
                    )
                if abs(at(expr)) < SMALL_DIVISOR * sum(abs(at(term)) for term in summands(expr)):
                    size = float(at(expr).mid())
                    warn(f"the divisor {shorten(expr, 200)} is only {size:.3g} at {self._at(expr)}: near a resonance.")

    def broken(self, points: Array) -> Array:
        """Return which points have actions at which an assumption fails or a divisor vanishes."""
        actions = dict(zip(self.chart.ring.actions, np.moveaxis(points, -1, 0), strict=False))
        at = ArrayEvaluator({x: np.asarray(value) for x, value in self.values.items()} | actions)
        known, marks = {*self.values, *actions}, np.zeros(points.shape[:-1], bool)
        with np.errstate(all="ignore"):
            for expr in (expr for expr in self.assumptions if expr.free_symbols <= known):
                marks |= at(expr) <= 0
            for expr in (expr for expr in self.divisors if expr.free_symbols <= known):
                marks |= np.abs(at(expr)) <= 4 * _ROUNDING * sum(np.abs(at(term)) for term in summands(expr))
        return marks


class OfActions(SeriesFunction):
    """For coefficients that hold the actions: nan, with a warning, where those break a condition."""

    def __init__(self, piece: Piece, parameters: Mapping[str, float], conditions: Conditions) -> None:
        super().__init__(piece, parameters)
        self.conditions = conditions

    def checked(self, points: ArrayLike) -> Array:
        """Return the points, with nan for those at which the result does not hold."""
        array = as_points(points, self.variables)
        if (marks := self.conditions.broken(array)).any():
            warn(f"{marks.sum()} of {marks.size} points break the result's assumptions or divisors: nan marks them.")
        return np.where(marks[..., None], np.nan, array)

    def __call__(self, points: ArrayLike) -> Array:
        array = self.checked(points)
        return np.where(np.isnan(array).all(axis=-1), np.nan, super().__call__(array))[()]

    def gradient(self, points: ArrayLike) -> Array:
        array = self.checked(points)
        return np.where(np.isnan(array).all(axis=-1, keepdims=True), np.nan, super().gradient(array))
