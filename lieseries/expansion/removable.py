"""Quotients such as (exp(q) − 1)/q, whose singularity at the centre is only apparent."""

from __future__ import annotations

from collections.abc import Mapping

import symengine as se

from lieseries.expansion.jets import ONE, Expander, singular_at_center
from lieseries.scalars.element import Exact
from lieseries.scalars.exact import ExactField
from lieseries.series.exact import ExactRing
from lieseries.series.space import Names, Space
from lieseries.symbolic.trees import (
    Evaluator,
    Expr,
    Substitution,
    factors_of,
    product,
    subexpressions,
    substitute,
    summands,
)

_MAX_CANCELLED_DEGREE = 12


def remove_singularities(expr: Expr, center: Mapping[Expr, Expr], degree: int) -> Expr:
    """Return `expr` with each such quotient replaced by its Taylor polynomial through `degree`."""
    if not any(node.is_Pow and node.args[1].is_Integer and node.args[1] < 0 for node in subexpressions(expr)):
        return expr
    spare = 0
    while True:
        remover = _Remover(center, degree, spare)
        try:
            return remover.closed(remover(expr))
        except _NeedsSpareDegrees:
            spare += _MAX_CANCELLED_DEGREE


class _NeedsSpareDegrees(Exception):
    """A quotient may hold the polynomial of an earlier one, whose last degrees it then spoils."""


class _Remover(Substitution):
    def __init__(self, center: Mapping[Expr, Expr], degree: int, spare: int) -> None:
        super().__init__({})
        self.center, self.degree, self.spare = center, degree + spare, spare
        self.has_replaced = False
        self.at_center: Evaluator = Substitution(center)

    def function(self, name: str, argument: Expr) -> Expr:
        return super().function(name, self.closed(argument))

    def power(self, base: Expr, exponent: Expr) -> Expr:
        return super().power(base if exponent.is_Integer and exponent > 0 else self.closed(base), exponent)

    def _pole(self, expr: Expr) -> Expr | None:
        """Return a factor 1/u^n with u = 0 at the centre, that only sums, products and whole powers enclose."""
        if expr.is_Pow and expr.args[1].is_Integer:
            if expr.args[1] > 0:
                return self._pole(expr.args[0])
            return expr if self.at_center(expr.args[0]).expand() == 0 else None
        if expr.is_Add or expr.is_Mul:
            return next((pole for part in expr.args if (pole := self._pole(part)) is not None), None)
        return None

    def _as_quotient(self, expr: Expr) -> tuple[Expr, Expr]:
        """Return a numerator and a denominator that are analytic at the centre."""
        if self._pole(expr) is None:
            return expr, ONE
        if expr.is_Pow:
            top, bottom = self._as_quotient(expr.args[0])
            return (top ** expr.args[1], bottom ** expr.args[1]) if expr.args[1] > 0 else (ONE, 1 / expr)
        tops, bottoms = zip(*map(self._as_quotient, expr.args), strict=True)
        if expr.is_Mul:
            return product(list(tops)), product(list(bottoms))
        highest: dict[Expr, Expr] = {}
        for factor in (factor for bottom in bottoms for factor in factors_of(bottom)):
            base, exponent = factor.args if factor.is_Pow else (factor, ONE)
            highest[base] = max(highest.get(base, exponent), exponent)
        common = product([base**exponent for base, exponent in highest.items()])
        return se.Add(*[top * (common / bottom) for top, bottom in zip(tops, bottoms, strict=True)]), common

    def closed(self, expr: Expr) -> Expr:
        if (pole := self._pole(expr)) is None:
            return expr
        singular = se.Add(*[term for term in summands(expr) if self._pole(term) is not None])
        polynomial = self._taylor_polynomial(*self._as_quotient(singular))
        if polynomial is None:
            raise singular_at_center(pole, pole.args[0])
        self.has_replaced = True
        return se.Add(polynomial, *[term for term in summands(expr) if self._pole(term) is None])

    def _taylor_polynomial(self, top: Expr, bottom: Expr) -> Expr | None:
        """Expand along x = centre + t ξ with symbolic ξ; an analytic quotient has polynomial coefficients."""
        present = top.free_symbols | bottom.free_symbols
        directions = {symbol: se.Symbol(f" {symbol}") for symbol in self.center if symbol in present}
        others = (present - set(directions)).union(*(self.center[symbol].free_symbols for symbol in directions))
        field = ExactField(0, signed=[*others, *directions.values()])
        ring = ExactRing(Space((), Names((), (), (), ())), field)
        variables = {x: (self.center[x], 1, ring.constant(field.number(xi))) for x, xi in directions.items()}

        def coefficients(expr: Expr, degree: int) -> dict[int, Exact]:
            return {w: part[ONE].terms()[()] for w, part in Expander(ring, (), variables, degree)(expr).items()}

        shift = min(coefficients(bottom, _MAX_CANCELLED_DEGREE), default=None)
        if self.has_replaced:
            self.spare -= _MAX_CANCELLED_DEGREE if shift is None else shift
            if self.spare < 0:
                raise _NeedsSpareDegrees
        if shift is None:
            return None
        above, below = coefficients(top, self.degree + shift), coefficients(bottom, self.degree + shift)
        if min(above, default=shift) < shift:
            return None
        quotient: list[Exact] = []
        for d in range(self.degree + 1):
            known = sum(
                (below[shift + d - i] * q for i, q in enumerate(quotient) if shift + d - i in below), field.number(0)
            )
            quotient.append((above.get(d + shift, field.number(0)) - known) / below[shift])
            if any(g.expr in directions.values() for g in field.generators_of(quotient[-1].parts[1])):
                return None
        displacements = {xi: x - self.center[x] for x, xi in directions.items()}
        return substitute(se.Add(*map(field.expression, quotient)), displacements)
