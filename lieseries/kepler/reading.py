"""An expression as a series in the small parameter, with functions on Kepler's orbit for its terms."""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import symengine as se

from lieseries.kepler.anomalies import ClosedRing, EllipseRing, Wave, added, multiple
from lieseries.kepler.quotients import ACTION, COSINE, Quotient, rational, unpacked
from lieseries.kepler.ring import NoClosedFormError, OrbitPiece
from lieseries.symbolic.angles import is_wave, split_phase
from lieseries.symbolic.trees import Evaluator, Expr, call, power
from lieseries.system.errors import InputError, LimitError, shorten

_ARGUMENT = se.Symbol("the argument")
_MAX_POWER = 100


@dataclass(frozen=True)
class Jet:
    """Pieces by their order, up to terms past the order `known`."""

    pieces: Mapping[int, OrbitPiece]
    known: float = math.inf

    @property
    def lowest(self) -> float:
        return min(self.pieces, default=self.known + 1)


class Names:
    """What the declared variables and the elements are in a ring."""

    def __init__(self, ring: EllipseRing, elements: Iterable[str], mu: Callable[[], OrbitPiece]) -> None:
        self.ring, self._mu = ring, functools.cache(mu)
        names, count = ring.space.names, 2 + ring.in_space
        action, own = ring.variable(ACTION), set(elements)
        self.values: dict[str, Callable[[], OrbitPiece]] = {
            "a": lambda: action**2 * ring.inverse(self._mu()),
            "e": lambda: ring.monomial(e=1),
            "eta": lambda: ring.eta,
            "n": lambda: self._mu() ** 2 * ring.inverse(action**3),
            "r": self._radius,
            **{name: functools.partial(self._position, j) for j, name in enumerate("xyz")},
            **{f"p{name}": functools.partial(self._momentum, j) for j, name in enumerate("xyz")},
        }
        self.waves: dict[str, Callable[[], Wave]] = {
            "f": lambda: ring.ellipse.true,
            "u": lambda: ring.ellipse.eccentric,
            "inc": self._tilt,
        }
        self.values = {name: value for name, value in self.values.items() if name in own}
        self.waves = {name: wave for name, wave in self.waves.items() if name in own}
        delaunay = [lambda: action, lambda: action * ring.eta, lambda: action * ring.eta * ring.variable(COSINE)]
        further = [functools.partial(ring.variable, j) for j in range(ACTION + 1, ring.coefficients.moving_count)]
        self.values |= zip(names.actions, [*delaunay[:count], *further], strict=True)
        self.waves |= {name: functools.partial(self._declared_wave, j) for j, name in enumerate(names.angles)}

    def _declared_wave(self, index: int) -> Wave:
        if index == 0 and self.ring.anomaly != "l":
            raise NoClosedFormError("it holds the mean anomaly itself")
        return self.ring.wave(index)

    def _tilt(self) -> Wave:
        ring = self.ring
        return (ring.variable(COSINE), ring.monomial(s=1)) if ring.in_space else (ring.one, ring.zero)

    def _radius(self) -> OrbitPiece:
        return self.ring.variable(ACTION) ** 2 * self.ring.inverse(self._mu()) * self.ring.ellipse.radius

    def _in_space(self, vector: Wave, axis: int) -> OrbitPiece:
        """Return a component of a vector that is given along and across the line to the pericentre."""
        (along, across), (cosine, sine) = added(vector, self.ring.wave(1)), self._tilt()
        flat = along, across * cosine
        return (*(added(flat, self.ring.wave(2)) if self.ring.in_space else flat), across * sine)[axis]

    def _position(self, axis: int) -> OrbitPiece:
        return self._radius() * self._in_space(self.ring.ellipse.true, axis)

    def _momentum(self, axis: int) -> OrbitPiece:
        ring, (cosine, sine) = self.ring, self.ring.ellipse.true
        speed = self._mu() * ring.inverse(ring.variable(ACTION) * ring.eta)
        return speed * self._in_space((sine.scaled(-1), cosine + ring.monomial(e=1)), axis)


class Reader(Evaluator[Jet]):
    """Expands through the order `cap`. `graded` has the weight and the value of each graded name."""

    def __init__(
        self,
        ring: EllipseRing,
        elements: Iterable[str],
        mu: Expr,
        graded: Mapping[Expr, tuple[int, Expr]],
        positive: set[Expr],
        cap: int,
    ) -> None:
        super().__init__({})
        self.ring, self.field, self.cap, self.positive = ring, ring.coefficients, cap, positive
        self._plain = Reader(ring, (), mu, {}, positive, 0) if graded else self
        self.graded, self.names = graded, Names(ring, elements, lambda: self.constant(mu))

    def constant(self, expr: Expr) -> OrbitPiece:
        """Return the value of an expression in the symbols, none of which counts as small."""
        return self._plain(expr).pieces.get(0, self.ring.zero)

    def _jet(self, piece: OrbitPiece, order: int = 0) -> Jet:
        return Jet({order: piece} if piece else {})

    def visit(self, expr: Expr, depth: int) -> Jet:
        if not is_wave(expr):
            return super().visit(expr, depth)
        harmonic, rest = split_phase(expr, [se.Symbol(name) for name in self.names.waves])
        if not any(harmonic):
            return super().visit(expr, depth)
        if max(map(abs, harmonic)) > _MAX_POWER:
            raise LimitError(f"{shorten(expr)} has a harmonic past the limit of {_MAX_POWER}.")
        waves = (multiple(wave(), k) for wave, k in zip(self.names.waves.values(), harmonic, strict=True) if k)
        cosine, sine = functools.reduce(added, waves)
        weights = (sine, cosine) if isinstance(expr, se.sin) else (cosine, sine.scaled(-1))
        shifts = self(call("cos", rest), depth), self(call("sin", rest), depth)
        return self.add([self._times(self._jet(x), y) for x, y in zip(weights, shifts, strict=True)])

    def symbol(self, symbol: Expr) -> Jet:
        if symbol in self.graded:
            weight, value = self.graded[symbol]
            return self._jet(self.constant(value), weight)
        if symbol.name in self.names.values:
            return self._jet(self.names.values[symbol.name]())
        if symbol.name in self.names.waves:
            raise InputError(f"the angle {symbol} occurs outside a sine or cosine.")
        return self._jet(self.ring.variable(self.field.meanings.index(symbol, self.field.moving_count)))

    def rational(self, number: Expr) -> Jet:
        return self._jet(self.ring.one.scaled(rational(number)))

    def pi(self) -> Jet:
        return self._jet(self.ring.constant(self.field.atom(se.pi, self.field.one, lambda atom: atom)))

    def add(self, terms: list[Jet]) -> Jet:
        known, parts = min(term.known for term in terms), defaultdict(list)
        for term in terms:
            for order, piece in term.pieces.items():
                parts[order].append(piece)
        totals = {order: self.ring.sum(pieces) for order, pieces in parts.items() if order <= known}
        return Jet({order: piece for order, piece in totals.items() if piece}, known)

    def _times(self, f: Jet, g: Jet) -> Jet:
        known, pairs = min(f.known + g.lowest, g.known + f.lowest), defaultdict(list)
        for (s, x), (t, y) in itertools.product(f.pieces.items(), g.pieces.items()):
            pairs[s + t].append((x, y))
        known = min(known, self.cap) if max(pairs, default=0) > self.cap else known
        totals = {order: self.ring.dot(own) for order, own in pairs.items() if order <= known}
        return Jet({order: piece for order, piece in totals.items() if piece}, known)

    def multiply(self, factors: list[Jet]) -> Jet:
        return functools.reduce(self._times, factors)

    def _taylor(self, coefficients: Iterator[OrbitPiece], small: Jet) -> Jet:
        term, terms = self._jet(self.ring.one), []
        while any(piece.groups for piece in term.pieces.values()):
            terms.append(self._times(term, self._jet(next(coefficients))))
            term = self._times(term, small)
        return self.add([*terms, term])

    def power(self, base: Jet, exponent: Expr) -> Jet:
        pieces = {order: piece for order, piece in base.pieces.items() if piece.groups}
        is_single = len(pieces) == 1 and all(len(x.groups) == 1 and not x.has_angles for x in pieces.values())
        if abs(exponent) > _MAX_POWER and not is_single:
            raise LimitError(f"with `kepler`, powers of sums end at {_MAX_POWER}, and {exponent} is past that.")
        if exponent.is_Integer and exponent >= 0:
            return self.multiply([self._jet(self.ring.one), *[base] * int(exponent)])
        if not pieces:
            raise InputError("the expression takes a root of zero, or divides by zero, at the orders that are kept.")
        lowest = min(pieces)
        if not (lowest * exponent).is_Integer:
            raise InputError("the expression holds a root of the small parameter: take that root as the parameter.")
        leading, count, degree = self.ring.leading(pieces[lowest]), int(exponent.p), int(exponent.q)
        first = self._integer_power(leading if degree == 1 else self._root(leading, degree), count)
        ratio = self._times(base, self._jet(self.ring.inverse(leading), -lowest))
        small = self.add([ratio, self.rational(se.Integer(-1))])
        binomials = itertools.accumulate(
            itertools.count(), lambda last, k: last.scaled((rational(exponent) - k) / (k + 1)), initial=self.ring.one
        )
        return self._times(self._taylor(binomials, small), self._jet(first, int(lowest * exponent)))

    def _integer_power(self, piece: OrbitPiece, count: int) -> OrbitPiece:
        return (self.ring.inverse(piece) if count < 0 else piece) ** abs(count)

    def _scalar(self, piece: OrbitPiece) -> Quotient:
        if piece.poles or piece.groups.keys() - {self.ring.still}:
            raise NoClosedFormError(
                "it holds a root or a function of the position, the angles, e or sin i, and is no polynomial in them"
            )
        return piece.groups.get(self.ring.still, self.field.number(0))

    def _root(self, piece: OrbitPiece, degree: int) -> OrbitPiece:
        """Return the positive root. Powers of r, e, sin i and positive factors come out, and the rest is an atom."""
        ring, field, root = self.ring, self.field, self.ring.one

        def take_out(base: OrbitPiece, count: int) -> None:
            nonlocal piece, root
            if count and count % degree == 0:
                piece, root = (
                    piece * self._integer_power(base, -count),
                    root * self._integer_power(base, count // degree),
                )

        def factors() -> dict[int, int]:
            value = next(iter(piece.groups.values()))
            return dict(field.factored(value.numerator)[1]) | {j: -n for j, n in unpacked(value.powers)}

        if isinstance(ring, ClosedRing):
            take_out(ring.w, ring.split_radius(piece)[1])
        key, found = next(iter(piece.groups)), factors()
        eta, cosine = field.variables[:2]
        take_out(ring.monomial(e=1), key.e + 2 * found.get(field.factors.index(eta - 1), 0))
        take_out(ring.monomial(s=1), key.s + 2 * found.get(field.factors.index(cosine - 1), 0))
        self._scalar(piece)
        for j, count in factors().items():
            if field.is_positive(field.factors[j], self.positive):
                factor = ring.constant(Quotient(field.factors[j]))
                piece *= self._integer_power(factor, -count)
                root *= self._integer_power(factor, count // degree)
                root *= self._atom_root(factor, degree) ** (count % degree) if count % degree else ring.one
        return root * self._atom_root(piece, degree)

    def _atom_root(self, piece: OrbitPiece, degree: int) -> OrbitPiece:
        field, value = self.field, self._scalar(piece)
        meaning = power(field.expression(value), se.Rational(1, degree))
        if isinstance(meaning, se.Rational):
            return self.ring.one.scaled(rational(meaning))
        self.positive.add(meaning)
        return self.ring.constant(field.root(meaning, value, degree))

    def function(self, name: str, argument: Jet) -> Jet:
        if any(piece.groups for order, piece in argument.pieces.items() if order < 0):
            raise InputError(f"{name} is singular where the small parameter is zero.")
        whole = argument.pieces.get(0, self.ring.zero)
        if whole.groups and whole.lowest < 0:
            raise InputError(f"{name} is singular at e = 0, so it has no expansion in e.")
        is_small = self.ring.cap < math.inf and whole.lowest > 0
        centre = self.ring.zero if is_small else self.ring.leading(whole)
        value, template = self._scalar(centre), call(name, _ARGUMENT)
        at_centre = Reader(self.ring, (), se.Integer(1), {}, self.positive, 0)
        at_centre.known[_ARGUMENT] = self._jet(centre)
        meaning = call(name, self.field.expression(value))
        if isinstance(meaning, se.Rational):
            first = self.ring.one.scaled(rational(meaning))
        else:
            slope = template.diff(_ARGUMENT)
            first = self.ring.constant(
                self.field.atom(meaning, value, lambda _: self._scalar(at_centre.constant(slope)))
            )

        def coefficients(derivative: Expr) -> Iterator[OrbitPiece]:
            yield first
            for k in itertools.count(1):
                derivative = derivative.diff(_ARGUMENT) / k
                yield at_centre.constant(derivative)

        return self._taylor(coefficients(template), self.add([argument, self._jet(centre.scaled(-1))]))
