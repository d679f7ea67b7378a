"""Taylor expansion by series arithmetic over the expression tree.

A jet maps a weight to that homogeneous part of a function. Each part is a sum of pieces times atoms. An atom is a
function of the angles that is no trigonometric polynomial, such as 1/(2 + cos φ); it stays symbolic here, so that no
infinite Fourier series is cut before it is multiplied.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

import symengine as se

from lieseries.scalars.roots import SIGN_ADVICE
from lieseries.series.ring import Piece, Ring
from lieseries.symbolic.angles import is_trigonometric_polynomial, is_wave, is_whole_power, split_phase
from lieseries.symbolic.trees import HALF, Evaluator, Expr, Substitution, call, factors_of, power
from lieseries.system.errors import InputError, shorten

Part = dict[Expr, Piece]
Jet = dict[int, Part]
ONE = se.Integer(1)


class Expander(Evaluator[Jet]):
    """Expands in the `variables`, each given as (value at the centre, weight, displacement), through weight `top`."""

    def __init__(
        self, ring: Ring, angles: Sequence[Expr], variables: Mapping[Expr, tuple[Expr, int, Piece]], top: int
    ) -> None:
        super().__init__({})
        self.ring, self.angles, self.variables, self.top = ring, angles, variables, top
        self.at_center = Substitution({symbol: center for symbol, (center, _, _) in variables.items()})
        self._least_weights = {symbol: weight for symbol, (center, weight, _) in variables.items() if center == 0}
        self._one = ring.constant(ring.field.number(1))

    def take_as_moving(self, symbol: Expr) -> None:
        """Say that a variable's jet in `known` has a part of weight 0, although its centre may be 0."""
        self._least_weights.pop(symbol, None)

    def visit(self, expr: Expr, depth: int) -> Jet:
        if expr.free_symbols.isdisjoint(self.variables):
            return self._jet({0: self.constant(expr)})
        if expr.is_Symbol:
            center, weight, displacement = self.variables[expr]
            return self._jet({0: self.constant(center), weight: {ONE: displacement}})
        if expr.is_Add:
            return self._sum(expr, depth)
        if expr.is_Mul:
            return self._product(expr, depth)
        if is_whole_power(expr):
            base, exponent = expr.args[0], int(expr.args[1])
            if exponent % 2:
                return self.times(self(base ** (exponent - 1), depth), self(base, depth))
            return self.times(self(base ** (exponent // 2), depth), self(base ** (exponent // 2), depth))
        return self._elementary(expr, depth)

    def _sum(self, expr: Expr, depth: int) -> Jet:
        parts = defaultdict(list)
        for term in expr.args:
            if least_weight(term, self._least_weights) <= self.top:
                for weight, part in self(term, depth).items():
                    parts[weight].append(part)
        total = {
            weight: self._collect(item for part in found for item in part.items()) for weight, found in parts.items()
        }
        if len(parts.get(0, ())) > 1:  # Constants cancel exactly here, and would lose digits as doubles.
            total[0] = self.constant(self.at_center(expr))
        return self._jet(total)

    def _product(self, expr: Expr, depth: int) -> Jet:
        moving = [factor for factor in expr.args if not factor.free_symbols.isdisjoint(self.variables)]
        jet: Jet = self(moving[0], depth)
        for factor in moving[1:]:
            jet = self.times(jet, self(factor, depth))
        fixed = se.Mul(*[factor for factor in expr.args if factor not in moving])
        return (
            jet
            if fixed == 1
            else self._jet({weight: self._times_constant(part, fixed) for weight, part in jet.items()})
        )

    def _jet(self, parts: Mapping[int, Part]) -> Jet:
        return {weight: part for weight, part in parts.items() if part and weight <= self.top}

    def _collect(self, items: Iterable[tuple[Expr, Piece]]) -> Part:
        found = defaultdict(list)
        for atom, piece in items:
            found[atom].append(piece)
        return {atom: total for atom, pieces in found.items() if (total := self.ring.sum(pieces))}

    def dot(self, pairs: Iterable[tuple[Part, Part]]) -> Part:
        return self._collect((a * b, f.product(g)) for x, y in pairs for a, f in x.items() for b, g in y.items())

    def times(self, left: Jet, right: Jet) -> Jet:
        weights = {s + t for s in left for t in right if s + t <= self.top}
        return self._jet(
            {w: self.dot((part, right[w - s]) for s, part in left.items() if w - s in right) for w in weights}
        )

    def _times_constant(self, part: Part, constant: Expr) -> Part:
        if constant.free_symbols.isdisjoint(self.angles):
            scalar = self.ring.field.number(constant)
            return {atom: scaled for atom, piece in part.items() if (scaled := piece.scaled(scalar))}
        return self.dot([(part, self.constant(constant))])

    def constant(self, expr: Expr) -> Part:
        """Return a function of the angles alone as trigonometric polynomials times atoms."""
        if expr.free_symbols.isdisjoint(self.angles):
            return self._times_constant({ONE: self._one}, expr) if expr != 0 else {}
        if expr.is_Add:
            return self._collect(item for term in expr.args for item in self.constant(term).items())
        if expr.is_Mul:
            part = self.constant(expr.args[0])
            for factor in expr.args[1:]:
                part = self._times_constant(part, factor)
            return part
        if is_whole_power(expr):
            base, exponent = expr.args[0], int(expr.args[1])
            half = self.constant(base ** (exponent // 2))
            return self._times_constant(self.dot([(half, half)]), base ** (exponent % 2))
        if is_wave(expr) and is_trigonometric_polynomial(expr, self.angles):
            return {ONE: self._wave(expr)}
        return {expr: self._one}

    def _wave(self, expr: Expr) -> Piece:
        field, space = self.ring.field, self.ring.space
        harmonic, phase = split_phase(expr, self.angles)
        cos, sin = field.number(call("cos", phase) / 2), field.number(call("sin", phase) / 2)
        if isinstance(expr, se.sin):
            cos, sin = sin, field.number(-call("cos", phase) / 2)
        padding = (0,) * (2 * space.size - len(harmonic))
        with field.working():
            halves = [
                {tuple(sign * k for k in harmonic) + padding: cos + sin * field.imaginary_unit * sign}
                for sign in (1, -1)
            ]
        return self.ring.sum([self.ring.piece(half) for half in halves])

    def _elementary(self, expr: Expr, depth: int) -> Jet:
        """Expand g = F(u) by the recurrence that D g = F′(u) D u gives, where D multiplies each part by its weight."""
        if is_wave(expr):
            return self._sine_or_cosine(expr, depth)
        if expr.is_Pow and not expr.args[1].free_symbols.isdisjoint(self.variables):
            base, exponent = expr.args
            if base != se.E:
                self._require_regular(expr, base, positive=True)
            inner = self(exponent if base == se.E else exponent * call("log", base), depth)
            jet = {0: self.constant(self.at_center(expr))}
            return self._recur(jet, lambda w: self._integrate(inner, jet, w))
        argument = expr.args[0]
        if expr.is_Pow:
            return self._power(expr, self(argument, depth))
        if isinstance(expr, se.atan):
            slope = power(1 + argument**2, -ONE)
        else:
            critical, exponent = (argument, -ONE) if isinstance(expr, se.log) else (1 - argument**2, -HALF)
            self._require_regular(expr, critical, positive=True)
            slope = power(critical, exponent)
        inner, derivative = self(argument, depth), self(slope, depth)
        return self._recur({0: self.constant(self.at_center(expr))}, lambda w: self._integrate(inner, derivative, w))

    def _recur(self, jet: Jet, next_part: Callable[[int], Part]) -> Jet:
        for weight in range(1, self.top + 1):
            jet[weight] = next_part(weight)
        return self._jet(jet)

    def _weighted(self, inner: Jet, outer: Jet, weight: int, factor: Callable[[int], Expr]) -> Part:
        """Return Σ factor(j) inner[j] outer[weight − j] over j ≥ 1."""
        present = [j for j in inner if j and outer.get(weight - j)]
        return self.dot((self._times_constant(inner[j], factor(j)), outer[weight - j]) for j in present)

    def _integrate(self, inner: Jet, derivative: Jet, weight: int, sign: int = 1) -> Part:
        return self._weighted(inner, derivative, weight, lambda j: se.Rational(sign * j, weight))

    def _sine_or_cosine(self, expr: Expr, depth: int) -> Jet:
        inner, phase = self(split_phase(expr, self.angles)[1], depth), self.at_center(expr.args[0])
        sin, cos = {0: self.constant(call("sin", phase))}, {0: self.constant(call("cos", phase))}
        for weight in range(1, self.top + 1):
            sin[weight], cos[weight] = self._integrate(inner, cos, weight), self._integrate(inner, sin, weight, -1)
        return self._jet(sin if isinstance(expr, se.sin) else cos)

    def _power(self, expr: Expr, inner: Jet) -> Jet:
        base, exponent = expr.args
        self._require_regular(expr, base, positive=not exponent.is_Integer)
        start = self.at_center(base)
        jet, inverse = {0: self.constant(power(start, exponent))}, power(start, -ONE)
        return self._recur(
            jet, lambda w: self._weighted(inner, jet, w, lambda j: ((exponent + 1) * j / w - 1) * inverse)
        )

    def _require_regular(self, expr: Expr, argument: Expr, positive: bool) -> None:
        value = self.at_center(argument)
        if value.free_symbols.isdisjoint(self.angles):  # The strip's width vouches for the others.
            field = self.ring.field
            scalar = field.number(value)
            if field.may_vanish(scalar) or (positive and not field.assume_positive(scalar)):
                raise InputError(
                    f"{shorten(expr)} is singular or not analytic at the centre, where {shorten(argument)} is zero or "
                    "negative. Expand around another `center`; the small parameter must enter analytically too."
                    + SIGN_ADVICE
                    * (positive and field.is_symbolic(scalar))
                )


def least_weight(term: Expr, weights: Mapping[Expr, int]) -> int:
    """Return the weight of a monomial in the symbols of `weights`; 0 if the term is anything else."""
    total = 0
    for factor in factors_of(term):
        base, exponent = factor.args if is_whole_power(factor) else (factor, 1)
        if not (base.is_Symbol or base.is_Number):
            return 0
        total += weights.get(base, 0) * int(exponent)
    return total
