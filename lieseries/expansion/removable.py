"""Singularities at the centre that are only apparent: (exp(q) − 1)/q, sqrt(q⁴ + q⁵), acos(1 − q²)².

The Taylor polynomials made here serve the expansion alone. Bounds are taken from the Hamiltonian as it is written.
"""

from __future__ import annotations

import math
import random
from collections.abc import Collection, Mapping
from fractions import Fraction

import symengine as se
from flint import arb

from lieseries.expansion.rays import NoExpansionError, Rays, RaySeries, TooShortError
from lieseries.scalars.balls import SETUP_BITS, BallEvaluator, precision
from lieseries.scalars.element import Exact
from lieseries.symbolic.angles import is_whole_power, polynomial_degree
from lieseries.symbolic.trees import Expr, Substitution, call, power, product, subexpressions, substitute
from lieseries.system.errors import InputError, LimitError, shorten

_ONE = se.Integer(1)
_FIRST_SPAN = 3  # Most true singularities show in the first terms, which are cheap.
_MAX_CANCELLED_DEGREE = 48
_MAX_LOOK_AHEAD = 24


def remove_singularities(
    expr: Expr,
    center: Mapping[Expr, Expr],
    degree: int,
    positive: Collection[Expr] = (),
    values: Mapping[Expr, arb] | None = None,
) -> Expr:
    """Return `expr` with the smallest analytic parts around its poles and branch points at the centre replaced.

    Each is replaced by its Taylor polynomial through `degree`. The symbols in `positive` are known to be so, and
    those in `values` to lie in these balls.
    """
    if not any(_critical_part(node, _ONE) is not None for node in subexpressions(expr)):
        return expr
    result = _Remover(center, degree, positive, values or {}).resolve(expr)
    if isinstance(result, InputError):
        raise result
    return result


def _critical_part(node: Expr, argument: Expr) -> Expr | None:
    """Return the function of its `argument` at whose zeros a quotient, a root or an inverse sine is singular."""
    if isinstance(node, se.asin):
        return 1 - argument**2
    return argument if node.is_Pow and isinstance(node.args[1], se.Rational) and not is_whole_power(node) else None


class _Remover:
    def __init__(
        self, center: Mapping[Expr, Expr], degree: int, positive: Collection[Expr], values: Mapping[Expr, arb]
    ) -> None:
        self.values = values
        self.center, self.degree, self.positive = center, degree, positive
        self.at_center = Substitution(center)
        self.known: dict[Expr, Expr | InputError] = {}

    def resolve(self, expr: Expr) -> Expr | InputError:
        """Return an analytic form of `expr`, or the error to raise unless the expression around it is analytic."""
        if not expr.args or expr.free_symbols.isdisjoint(self.center):
            return expr
        if expr not in self.known:
            parts = list(map(self.resolve, expr.args))
            self.known[expr] = self._from_parts(expr, parts)
        return self.known[expr]

    def _from_parts(self, expr: Expr, parts: list[Expr | InputError]) -> Expr | InputError:
        errors = [part for part in parts if isinstance(part, InputError)]
        regular = {old: new for old, new in zip(expr.args, parts, strict=True) if not isinstance(new, InputError)}
        if not errors:
            # A divisor's polynomial may be zero, so the node is tested before it is built.
            if (critical := _critical_part(expr, regular[expr.args[0]])) is None or not self._vanishes(critical):
                return expr if parts == list(expr.args) else _rebuilt(expr, parts)
            errors = [_not_analytic(expr)]
        inner, outer = expr, {}
        if expr.is_Add or expr.is_Mul:  # Regular terms cure nothing, and neither do factors that are not zero.
            outer = {old: new for old, new in regular.items() if expr.is_Add or not self._vanishes(new)}
            inner = _rebuilt(expr, [part for part in expr.args if part not in outer])
        polynomial = None if isinstance(self.known.get(inner), InputError) else self._taylor_polynomial(inner)
        if polynomial is None:
            return errors[0]
        return _rebuilt(expr, [polynomial, *outer.values()]) if outer else polynomial

    def _vanishes(self, expr: Expr) -> bool:
        """Return whether `expr` seems zero at the centre, as √6 − √2 √3 does. The exact expansion has the last word."""
        try:
            value = self.at_center(expr)
        except LimitError:
            raise
        except InputError:  # The expansion reports it, with the centre.
            return False
        draw = random.Random(0).uniform
        symbols = sorted(value.free_symbols, key=str)
        with precision(SETUP_BITS):
            # A narrow ball is a computed number, and a wide one an interval, of which one point serves.
            given = {
                x: ball if ball.rad() < 1e-30 else ball.mid() + 0.37 * ball.rad() for x, ball in self.values.items()
            }
            balls = [
                BallEvaluator({x: arb(draw(0.1, 0.9) * (1 if x in self.positive else sign)) for x in symbols} | given)(
                    value
                )
                for sign in (1, -1)
            ]
        known = [ball for ball in balls if ball.is_finite()]
        return all(ball.contains(0) for ball in known) if known else bool(value.expand() == 0)

    def _taylor_polynomial(self, expr: Expr) -> Expr | None:
        """An analytic function has whole powers of t, with the same polynomials in ξ for every choice of signs.

        That is tested past the degrees that are written, since sqrt(x⁴ + y⁶) begins like x² along almost every ray.
        """
        wanted = max(self.degree, min(_written_degree(expr, self.center), _MAX_LOOK_AHEAD)) + 3
        span = _FIRST_SPAN
        try:
            rays = Rays(expr, self.center, self.positive)
            while span <= wanted + _MAX_CANCELLED_DEGREE:
                try:
                    first, *others = (_analytic(series, rays) for series in rays.expansions(span))
                except TooShortError:
                    span *= 2
                    continue
                reach = min(series.reach for series in (first, *others))
                # The field must not have chosen a sign: that of a parameter is not its to assume.
                if rays.field.assumptions or any(_differ(first, other, reach) for other in others):
                    return None
                if reach >= wanted:
                    kept = [rays.field.expression(x) for e, x in first.terms.items() if e <= self.degree]
                    return substitute(se.Add(*kept), {xi: x - self.center[x] for x, xi in rays.directions.items()})
                span += math.ceil(wanted - reach)
        except LimitError:
            raise
        except (NoExpansionError, InputError):
            pass
        return None


def _analytic(series: RaySeries, rays: Rays) -> RaySeries:
    if any(e < 0 or e.denominator != 1 or not rays.is_polynomial(x) for e, x in series.terms.items()):
        raise NoExpansionError
    return series


def _differ(first: RaySeries, second: RaySeries, reach: Fraction | float) -> bool:
    differences: list[Exact | int] = [
        first.terms[e] - second.terms[e] if e in first.terms and e in second.terms else 1
        for e in {*first.terms, *second.terms}
        if e < reach
    ]
    return any(differences)


def _written_degree(expr: Expr, variables: Collection[Expr]) -> int:
    """Return the degree of `expr` if each function and each divisor were its argument."""

    def of_leaf(node: Expr) -> float:
        inner = max((polynomial_degree(part, variables, of_leaf) for part in node.args), default=1)
        return inner * max(abs(float(node.args[1])), 1) if node.is_Pow and node.args[1].is_Number else inner

    return math.ceil(polynomial_degree(expr, variables, of_leaf))


def _rebuilt(expr: Expr, parts: list[Expr]) -> Expr:
    if expr.is_Add or expr.is_Mul:
        return se.Add(*parts) if expr.is_Add else product(parts)
    return power(*parts) if expr.is_Pow else call(type(expr).__name__, parts[0])


def _not_analytic(node: Expr) -> InputError:
    base = node.args[0]
    if isinstance(node, se.asin):
        cause = f"asin and acos have a branch point where their argument {shorten(base)} is 1 or −1"
    elif node.args[1].is_Integer:
        cause = f"it divides by {shorten(base)}, which is zero there"
    elif base.is_Pow and base.args[1] == 2 and node.args[1].q == 2:
        cause = f"the absolute value of {shorten(base.args[0])} has a corner where that is zero"
    else:
        cause = f"the root of {shorten(base)} has a branch point where that is zero"
    return InputError(
        f"{shorten(node)} is singular or not analytic at the centre: {cause}, and the terms around it do not make up "
        "for that. Expand around another `center`; the small parameter must enter analytically too."
    )
