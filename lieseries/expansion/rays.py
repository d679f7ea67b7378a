"""Exact expansions along the rays x = centre + t ξ, for t > 0 and a symbolic direction ξ, in rational powers of t.

They exist at poles and branch points too, where a Taylor series does not.
"""

from __future__ import annotations

import functools
import heapq
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import symengine as se

from lieseries.scalars.element import Exact, Generator, Polynomial
from lieseries.scalars.exact import ExactField
from lieseries.scalars.roots import MAX_ROOT, positive_root
from lieseries.symbolic.trees import HALF, Evaluator, Expr, call, power, subexpressions

_MAX_SIGNS = 6
_MAX_TERMS = 2000
_ZERO = Fraction(0)


class NoExpansionError(Exception):
    """Along some ray the function is not real, or is no series in powers of t."""


class TooShortError(Exception):
    """All the terms that were kept have cancelled."""


@dataclass(frozen=True)
class RaySeries:
    """Σ terms[e] t^e + O(t^reach)."""

    terms: dict[Fraction, Exact]
    reach: Fraction | float = math.inf

    @property
    def lowest(self) -> Fraction | float:
        return min(self.terms, default=self.reach)


class Rays:
    """The field of the coefficients. In it a root of f(ξ)² is ±f(ξ), so each choice of such signs is expanded apart."""

    def __init__(self, expr: Expr, center: Mapping[Expr, Expr], positive: Collection[Expr]) -> None:
        self.expr, self.center = expr, center
        present = expr.free_symbols
        self.directions = {symbol: se.Symbol(f" {symbol}") for symbol in center if symbol in present}
        others = (present - set(center)).union(*(center[symbol].free_symbols for symbol in self.directions))
        self.field = ExactField(0, others, signed=[*(others - set(positive)), *self.directions.values()])
        self._formal_roots: dict[tuple[Expr, int], Exact] = {}
        self._signs: dict[Expr, int] = {}

    def expansions(self, span: int) -> Iterator[RaySeries]:
        """Yield the expansion for each choice of signs. Each operation keeps `span` powers of t past its lowest."""
        pending: list[dict[Expr, int]] = [{}]
        while pending:
            self._signs = pending.pop()
            chosen = len(self._signs)
            series = _RayEvaluator(self, span)(self.expr)
            signs = list(self._signs.items())
            if len(signs) > _MAX_SIGNS:
                raise NoExpansionError
            pending += [dict([*signs[:j], (signs[j][0], -1)]) for j in range(chosen, len(signs))]
            yield series

    def moving(self, polynomial: Polynomial) -> list[Generator]:
        """Return the generators of `polynomial` that depend on the direction."""
        directions = self.directions.values()
        return [g for g in self.field.generators_of(polynomial) if not g.expr.free_symbols.isdisjoint(directions)]

    def is_polynomial(self, scalar: Exact) -> bool:
        numerator, denominator = scalar.parts
        return not self.moving(denominator) and all(g.expr.is_Symbol for g in self.moving(numerator))

    def power(self, scalar: Exact, exponent: Fraction) -> Exact:
        """Return scalar^exponent, with no assumption on the sign of a symbol."""
        field, degree = self.field, exponent.denominator
        if degree == 1:
            return scalar ** int(exponent)
        if degree > MAX_ROOT:
            raise NoExpansionError
        (content, above), (scale, below) = (part.factor() for part in scalar.parts)
        sign, known = (1 if content / scale > 0 else -1), Exact(field, field.context.constant(abs(content / scale)))
        result = unknown = field.number(1)
        for polynomial, times in [*((f, int(n)) for f, n in above), *((f, -int(n)) for f, n in below)]:
            factor, own = Exact(field, polynomial), self._definite_sign(polynomial)
            if self.moving(polynomial):
                own = own or self._signs.setdefault(field.expression(factor), 1)
                share = times * exponent
                result *= self._formal_root(factor * own, share.denominator) ** share.numerator
            elif own:
                known *= (factor * own) ** times
            else:
                squares, rest = divmod(times, 2 * degree)
                result *= factor ** (2 * squares * exponent.numerator) if squares else 1
                unknown *= factor**rest if rest else 1
            sign *= own ** (times % 2) if own else 1
        if unknown - 1:
            result *= self._formal_root(unknown * sign, degree) ** exponent.numerator
        elif sign < 0:
            raise NoExpansionError
        return result * positive_root(field, known, degree) ** exponent.numerator

    def _formal_root(self, radicand: Exact, degree: int) -> Exact:
        if degree == 1:
            return radicand
        key = self.field.expression(radicand), degree
        if key not in self._formal_roots:
            root = power(key[0], se.Rational(1, degree))
            self._formal_roots[key] = self.field.adjoin(root, degree, radicand.parts[0])
        return self._formal_roots[key]

    def _definite_sign(self, polynomial: Polynomial) -> int:
        """Return the sign that an irreducible polynomial is seen to have in all directions, or 0."""
        field = self.field
        polynomial, moving = field.lift(polynomial), self.moving(polynomial)
        if not moving:
            return field.evident_sign(polynomial)
        # Squares with coefficients of one sign
        places = [field.context.variable_to_index(g.name) for g in moving if g.expr.is_Symbol]
        if all(g.expr.is_Symbol or g.degree for g in moving) and not any(
            exponents[j] % 2 for exponents in polynomial.monoms() for j in places
        ):
            signs = {
                field.evident_sign(field.context.from_dict({exponents: value}).subs({g.name: 1 for g in moving}))
                for exponents, value in polynomial.terms()
            }
            return signs.pop() if len(signs) == 1 else 0
        # A definite quadratic form
        entries = [polynomial.derivative(g.name).derivative(h.name) for g in moving for h in moving]
        if len(places) < len(moving) or any(g.expr.free_symbols for x in entries for g in field.generators_of(x)):
            return 0
        hessian = np.array([float(field.enclose(Exact(field, x)).real) for x in entries]).reshape(len(moving), -1)
        eigenvalues = np.linalg.eigvalsh(hessian)
        margin = 1e-10 * np.abs(eigenvalues).max()
        return 1 if eigenvalues.min() > margin else -1 if eigenvalues.max() < -margin else 0

    def function(self, name: str, scalar: Exact) -> Exact:
        if any(map(self.moving, scalar.parts)):  # The limit at the centre depends on the ray.
            raise NoExpansionError
        value = call(name, self.field.expression(scalar))
        roots = {self.field.expression(root) for root in self._formal_roots.values()}
        is_power = name == "exp" and any(isinstance(part, se.log) for part in subexpressions(value))
        if is_power or any(g.expr in roots for part in scalar.parts for g in self.field.generators_of(part)):
            return self.field.constant(value)  # The field would assume signs to take these roots again.
        return self.field.number(value)


class _RayEvaluator(Evaluator[RaySeries]):
    """With D = t d/dt, each function g(u) follows from D g = g′(u) D u, power by power."""

    def __init__(self, rays: Rays, span: int) -> None:
        super().__init__({})
        self.rays, self.field, self.span = rays, rays.field, span
        self.zero = self.field.number(0)

    def _series(self, terms: Mapping[Fraction, Exact], reach: Fraction | float = math.inf) -> RaySeries:
        present = [exponent for exponent, scalar in terms.items() if scalar]
        if present and max(present) >= min(present) + self.span:
            reach = min(reach, min(present) + self.span)
        return RaySeries({exponent: terms[exponent] for exponent in sorted(present) if exponent < reach}, reach)

    def _constant(self, value: Expr | int) -> RaySeries:
        return self._series({_ZERO: self.field.number(value)})

    def symbol(self, symbol: Expr) -> RaySeries:
        if symbol not in self.rays.directions:
            return self._constant(symbol)
        step = RaySeries({Fraction(1): self.field.number(self.rays.directions[symbol])})
        return self.add([self(self.rays.center[symbol]), step])

    def rational(self, number: Expr) -> RaySeries:
        return self._constant(number)

    def pi(self) -> RaySeries:
        return self._constant(se.pi)

    def add(self, terms: list[RaySeries]) -> RaySeries:
        total: dict[Fraction, Exact] = {}
        for series in terms:
            for exponent, scalar in series.terms.items():
                total[exponent] = total.get(exponent, self.zero) + scalar
        return self._series(total, min(series.reach for series in terms))

    def multiply(self, factors: list[RaySeries]) -> RaySeries:
        return functools.reduce(self._times, factors)

    def _times(self, f: RaySeries, g: RaySeries) -> RaySeries:
        reach = min(f.reach + g.lowest, g.reach + f.lowest)
        if f.terms and g.terms and max(f.terms) + max(g.terms) >= f.lowest + g.lowest + self.span:
            reach = min(reach, f.lowest + g.lowest + self.span)
        total: dict[Fraction, Exact] = {}
        for s, a in f.terms.items():
            for t, b in g.terms.items():
                if s + t < reach:
                    total[s + t] = total.get(s + t, self.zero) + a * b
        return self._series(total, reach)

    def power(self, base: RaySeries, exponent: Expr) -> RaySeries:
        alpha = Fraction(int(exponent.p), int(exponent.q))
        if alpha.denominator == 1 and alpha > 0:
            return self.multiply([base] * int(alpha)) if alpha < 4 else self._by_squaring(base, int(alpha))
        if not base.terms:
            if base.reach < math.inf:
                raise TooShortError
            if alpha < 0:
                raise NoExpansionError
            return base
        lowest = min(base.terms)
        leading, scale = self.rays.power(base.terms[lowest], alpha), 1 / base.terms[lowest]
        unit = RaySeries({e - lowest: x * scale for e, x in base.terms.items()}, base.reach - lowest)
        exponents, reach = self._exponents(unit)
        terms = {_ZERO: self.field.number(1)}
        for w in exponents:
            terms[w] = self._convolve(unit, terms, w, lambda j, w: (alpha + 1) * j / w - 1)
        return self._series({e + lowest * alpha: x * leading for e, x in terms.items()}, reach + lowest * alpha)

    def _by_squaring(self, base: RaySeries, count: int) -> RaySeries:
        half = self.power(base, se.Integer(count // 2))
        return self.multiply([half, half, base] if count % 2 else [half, half])

    def _exponents(self, inner: RaySeries) -> tuple[list[Fraction], Fraction | float]:
        """Return the positive exponents that a function of `inner` can hold, in order, and how far it is known."""
        steps = [exponent for exponent in inner.terms if exponent]
        reach = min(inner.reach, min(steps) + self.span) if steps else inner.reach
        found: list[Fraction] = []
        pending = sorted(steps)
        while pending and pending[0] < reach:
            if (exponent := heapq.heappop(pending)) not in found[-1:]:
                found.append(exponent)
                for step in steps:
                    heapq.heappush(pending, exponent + step)
            if len(found) > _MAX_TERMS:
                raise NoExpansionError
        return found, reach

    def _convolve(
        self,
        inner: RaySeries,
        outer: Mapping[Fraction, Exact],
        w: Fraction,
        factor: Callable[[Fraction, Fraction], Fraction] = Fraction.__truediv__,
    ) -> Exact:
        """Return Σ factor(j, w) inner[j] outer[w − j] over j > 0."""
        return sum((x * factor(j, w) * outer[w - j] for j, x in inner.terms.items() if j and w - j in outer), self.zero)

    def function(self, name: str, argument: RaySeries) -> RaySeries:
        if min(argument.terms, default=0) < 0:
            raise NoExpansionError
        if argument.reach <= 0:
            raise TooShortError
        start = argument.terms.get(_ZERO, self.zero)
        terms = {_ZERO: self.rays.function(name, start)}
        if name in ("log", "atan", "asin"):
            rate = RaySeries({e: x * e for e, x in argument.terms.items() if e}, argument.reach)
            slope = self._times(rate, self._derivative(name, argument)) if rate.lowest < math.inf else rate
            return self._series(terms | {e: x * (1 / e) for e, x in slope.terms.items()}, slope.reach)
        exponents, reach = self._exponents(argument)
        if name == "exp":
            for w in exponents:
                terms[w] = self._convolve(argument, terms, w)
            return self._series(terms, reach)
        slopes = {_ZERO: self.rays.function("cos", start) if name == "sin" else -self.rays.function("sin", start)}
        for w in exponents:
            terms[w], slopes[w] = self._convolve(argument, slopes, w), -self._convolve(argument, terms, w)
        return self._series(terms, reach)

    def _derivative(self, name: str, argument: RaySeries) -> RaySeries:
        if name == "log":
            return self.power(argument, se.Integer(-1))
        square = self.multiply([argument, argument, self._constant(1 if name == "atan" else -1)])
        return self.power(self.add([self._constant(1), square]), se.Integer(-1) if name == "atan" else -HALF)
