"""Functions on Kepler's orbit, as a ring for the Lie series.

A piece is Σ coefficient × e^j (sin i)^k × wave(m·angles) × special functions, over a power of W = 1 ± e cos θ. The
first angle θ is the ring's anomaly, which stands in for the mean anomaly l. anomalies.py has a ring for each θ.
"""

from __future__ import annotations

import abc
import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NoReturn, cast

import numpy as np
import symengine as se

from lieseries.kepler.quotients import ACTION, COSINE, ETA, Coefficients, Quotient, rational
from lieseries.kepler.terms import (
    PLAIN,
    Entries,
    Harmonic,
    Key,
    Row,
    Sums,
    add_product,
    is_backward,
    packed_terms,
    shifted,
    turned,
    unpacked_terms,
)
from lieseries.scalars.field import Field
from lieseries.series.ring import Marks, Piece, Ring
from lieseries.series.space import Space
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError, LimitError
from lieseries.system.files import Json

_MAX_PRODUCTS = 10**9


class NoClosedFormError(InputError):
    """A function, its mean or its integral lies outside the ring."""


class OrbitPiece(Piece):
    """Σ groups / W^poles, up to terms past e^known."""

    ring: OrbitRing

    def __init__(self, ring: OrbitRing, groups: dict[Key, Quotient], poles: int = 0, known: float = math.inf) -> None:
        self.ring, self.groups, self.poles, self.known = ring, groups, poles if groups else 0, known

    def __bool__(self) -> bool:
        return bool(self.groups) or self.known < math.inf  # Unknown terms count, or their loss would go unseen.

    def terms(self) -> dict[Any, Any]:
        return self.groups

    def rectangles(self, values: object = None) -> NoReturn:
        raise InputError("functions on Kepler's orbit are no polynomials in the actions, so they have no norm.")

    @property
    def lowest(self) -> float:
        """The lowest power of e that may occur."""
        return min((key.e for key in self.groups), default=self.known + 1)

    @property
    def is_periodic(self) -> bool:
        return bool(self.poles) or any(key.is_periodic for key in self.groups)

    @property
    def has_angles(self) -> bool:
        return self.is_periodic or any(any(key.harmonic) for key in self.groups)

    def where(self, keep: Callable[[Key], object]) -> OrbitPiece:
        return OrbitPiece(self.ring, {key: x for key, x in self.groups.items() if keep(key)}, self.poles, self.known)

    def select(self, keep: Marks) -> OrbitPiece:
        """Return the terms whose harmonics `keep` marks. All that changes along the orbit counts as a harmonic of l."""
        rows = np.zeros((len(self.groups), 2 * self.ring.space.size), np.int64)
        for row, key in zip(rows, self.groups, strict=True):
            row[: len(key.harmonic)] = key.harmonic[0] or int(key.is_periodic or self.poles > 0), *key.harmonic[1:]
        return self.where(dict(zip(self.groups, np.asarray(keep(rows)), strict=True)).get)

    def cut(self, order: float) -> OrbitPiece:
        """Return the terms through e^order."""
        groups = {key: x for key, x in self.groups.items() if key.e <= order}
        is_whole = len(groups) == len(self.groups) and self.known == math.inf
        return self if is_whole else OrbitPiece(self.ring, groups, 0, min(order, self.known))

    def scaled(self, factor: Any) -> OrbitPiece:
        if isinstance(factor, Quotient):
            return self.ring.gather(((key, x.times(factor)) for key, x in self.groups.items()), self.poles, self.known)
        number = rational(factor) if isinstance(factor, Fraction) else factor
        groups = {key: x.scaled(number) for key, x in self.groups.items() if number}
        return OrbitPiece(self.ring, groups, self.poles, self.known)

    def __add__(self, other: OrbitPiece) -> OrbitPiece:
        return self.ring.sum([self, other])

    def __sub__(self, other: OrbitPiece) -> OrbitPiece:
        return self.ring.sum([self, other.scaled(-1)])

    def product(self, other: OrbitPiece) -> OrbitPiece:
        return self.ring.dot([(self, other)])

    __mul__ = product

    def __pow__(self, exponent: int) -> OrbitPiece:
        return functools.reduce(OrbitPiece.product, [self] * exponent, self.ring.one)

    def times_e(self, exponent: int) -> OrbitPiece:
        entries = ((key._replace(e=key.e + exponent), x) for key, x in self.groups.items())
        return self.ring.gather(entries, self.poles, self.known + exponent)

    def by_angle(self, index: int) -> OrbitPiece:
        """Return the derivative of the waves alone. For all angles but the anomaly, that is the whole derivative."""
        groups = {
            key._replace(is_sine=not key.is_sine): x.scaled(key.harmonic[index] * (1 if key.is_sine else -1))
            for key, x in self.groups.items()
            if key.harmonic[index]
        }
        return OrbitPiece(self.ring, groups, self.poles, self.known)

    def _by_variable(self, variable: int) -> Iterator[tuple[Key, Quotient]]:
        derivative = self.ring.coefficients.derivative
        return ((key, part) for key, x in self.groups.items() for part in derivative(x, variable))

    def _through_anomaly(self, side: int) -> list[tuple[OrbitPiece, OrbitPiece]]:
        """Return the products by which θ, W and the special functions add to the derivative by l (0) or by e (1)."""
        ring, pairs = self.ring, [(self.by_angle(0), self.ring.anomaly_slopes[side])]
        if self.poles:
            pairs.append((OrbitPiece(ring, self.groups, self.poles + 1), ring.w_slopes[side].scaled(-self.poles)))
        for j in range(len(PLAIN)):
            lowered = {
                key._replace(special=shifted(key.special, j, -1)): x.scaled(key.special[j])
                for key, x in self.groups.items()
                if key.special[j]
            }
            if lowered:
                pairs.append((OrbitPiece(ring, lowered, self.poles), ring.special_slopes[j][side]))
        return pairs

    def along_orbit(self) -> OrbitPiece:
        """Return ∂f/∂l."""
        return self.ring.dot(self._through_anomaly(0))

    @functools.cached_property
    def slopes(self) -> list[OrbitPiece]:
        """The derivatives by L, e, cos i if the orbit is in space, and the further actions, each at fixed others."""
        ring, field = self.ring, self.ring.coefficients
        over_eta = field.inverse(field.variable(ETA)).scaled(-1)
        by_e = [(key._replace(e=key.e - 1), x.scaled(key.e)) for key, x in self.groups.items() if key.e]
        by_e += [(key._replace(e=key.e + 1), x.times(over_eta)) for key, x in self._by_variable(ETA)]
        explicit = ring.gather(by_e, self.poles, self.known - 1)
        slopes = [
            ring.gather(self._by_variable(ACTION), self.poles, self.known),
            ring.dot([(explicit, ring.one), *self._through_anomaly(1)]),
        ]
        if ring.in_space:
            by_sine = [
                (key._replace(s=-1), x.scaled(-field.variables[COSINE])) for key, x in self.groups.items() if key.s
            ]
            slopes.append(ring.gather([*by_sine, *self._by_variable(COSINE)], self.poles, self.known))
        further = range(ACTION + 1, field.moving_count)
        return slopes + [ring.gather(self._by_variable(j), self.poles, self.known) for j in further]

    @functools.cached_property
    def moments(self) -> list[OrbitPiece]:
        """The brackets {f, x} with the variables x of `slopes`."""
        return [self.ring.dot(list(zip(self.by_angles, row, strict=True))) for row in self.ring.jacobian]

    @functools.cached_property
    def by_angles(self) -> list[OrbitPiece]:
        """The derivatives by the declared angles."""
        return [self.along_orbit(), *map(self.by_angle, range(1, self.ring.space.size))]

    def bracket(self, other: OrbitPiece) -> OrbitPiece:
        if self.ring.cap == math.inf:  # An absent angle costs no product.
            pairs = [(x, other.action_derivative(j)) for j, x in enumerate(self.by_angles) if x]
            pairs += [(x.scaled(-1), self.action_derivative(j)) for j, x in enumerate(other.by_angles) if x]
            return self.ring.dot(pairs)
        # The terms in 1/e of ∂/∂L and ∂/∂G cancel in the moments, before they cost an expansion a power of e.
        negated = [moment.scaled(-1) for moment in other.moments]
        return self.ring.dot([*zip(self.moments, other.slopes, strict=True), *zip(self.slopes, negated, strict=True)])

    def action_derivative(self, index: int) -> OrbitPiece:
        return self.ring.dot([(slope, row[index]) for slope, row in zip(self.slopes, self.ring.jacobian, strict=True)])

    def solve(self, divisors: Any) -> tuple[OrbitPiece, OrbitPiece]:
        """Divide each harmonic that `divisors` removes by its frequency. The anomaly must be l, or be absent."""
        integrals: dict[Harmonic, dict[Key, Quotient]] = defaultdict(dict)
        for key, x in self.groups.items():
            if divisors.removes(key):
                integrals[key.harmonic][key._replace(is_sine=not key.is_sine)] = x.scaled(-1) if key.is_sine else x
        pairs = [(OrbitPiece(self.ring, x, 0, self.known), divisors.inverse(m)) for m, x in integrals.items()]
        unknown = OrbitPiece(self.ring, {}, 0, self.known)
        return self.ring.dot([*pairs, (unknown, self.ring.one)]), self.where(lambda key: not divisors.removes(key))

    @functools.cached_property
    def packed(self) -> list[Row]:
        return packed_terms(
            zip(self.groups, self.ring.coefficients.over_common_monomial(self.groups.values()), strict=True)
        )


class OrbitRing(Ring):
    name = "exact"
    encloses = True
    anomaly: str  # "f", "u" or "l"
    cap = math.inf  # the highest power of e that is carried

    def __init__(self, space: Space, coefficients: Coefficients, in_space: bool) -> None:
        super().__init__(space, cast(Field, coefficients))
        self.coefficients, self.in_space = coefficients, in_space
        self.actions = tuple(map(se.Symbol, space.names.actions))
        self.still = Key((0,) * space.size)
        self.zero, self.one = OrbitPiece(self, {}), OrbitPiece(self, {self.still: coefficients.one})
        eta, cosine = coefficients.variables[:2]
        self._squares = Quotient(1 - eta**2), Quotient(1 - cosine**2)
        self._power = functools.cache(lambda which, n: coefficients.power(self._squares[which], n))

    @property
    def symbols(self) -> list[Expr]:
        return self.coefficients.meanings[self.coefficients.moving_count : self.coefficients.first_atom]

    @property
    @abc.abstractmethod
    def eta(self) -> OrbitPiece: ...

    @property
    @abc.abstractmethod
    def anomaly_slopes(self) -> tuple[OrbitPiece, OrbitPiece]:
        """∂θ/∂l and ∂θ/∂e."""

    @property
    def w_slopes(self) -> tuple[OrbitPiece, OrbitPiece]:
        return self.zero, self.zero

    @property
    def special_slopes(self) -> list[tuple[OrbitPiece, OrbitPiece]]:
        return []

    @abc.abstractmethod
    def inverse(self, piece: OrbitPiece) -> OrbitPiece:
        """Return 1/f, or raise NoClosedFormError."""

    def over_common_poles(self, entries: Entries, poles: int) -> Entries:
        """Return the entries times W^poles."""
        return entries

    def reduced(self, piece: OrbitPiece) -> OrbitPiece:
        """Return the piece with the least power of W."""
        return piece

    @functools.cached_property
    def jacobian(self) -> list[list[OrbitPiece]]:
        """The derivatives of L, e, cos i and the further actions by the declared actions."""
        size, over_action = self.space.size, self.inverse(self.variable(ACTION))
        rows = [[self.one if j == k else self.zero for k in range(size)] for j in range(size)]
        by_momentum = (self.eta * over_action).times_e(-1)
        rows[1][:2] = by_momentum * self.eta, by_momentum.scaled(-1)
        if self.in_space:
            over_momentum = over_action * self.inverse(self.eta)
            rows[2][1:3] = (self.variable(COSINE) * over_momentum).scaled(-1), over_momentum
        return rows

    def constant(self, scalar: Any) -> OrbitPiece:
        return self.gather([(self.still, scalar)])

    def variable(self, index: int) -> OrbitPiece:
        return self.constant(self.coefficients.variable(index))

    def monomial(self, **parts: Any) -> OrbitPiece:
        return self.gather([(self.still._replace(**parts), self.coefficients.one)])

    def wave(self, index: int) -> tuple[OrbitPiece, OrbitPiece]:
        """Return the cosine and sine of one of the ring's angles."""
        harmonic = shifted(self.still.harmonic, index, 1)
        return self.monomial(harmonic=harmonic), self.monomial(harmonic=harmonic, is_sine=True)

    def piece(self, terms: Mapping[Any, Any]) -> OrbitPiece:
        return self.gather(terms.items())

    def gather(self, entries: Entries, poles: int = 0, known: float = math.inf) -> OrbitPiece:
        """Return the sum of terms with any harmonics and any powers of e and sin i. W is not cancelled."""
        summands, is_closed = defaultdict(list), self.cap == math.inf
        for key, value in entries:
            if key.e > min(self.cap, known):
                known = min(self.cap, known)
                continue
            if is_backward(key.harmonic):
                key, value = turned(key, value)
            elif key.is_sine and not any(key.harmonic):
                continue
            if is_closed and key.e >> 1:
                key, value = key._replace(e=key.e & 1), value.times(self._power(0, key.e >> 1))
            if key.s >> 1:
                key, value = key._replace(s=key.s & 1), value.times(self._power(1, key.s >> 1))
            summands[key].append(value)
        totals = ((key, self.coefficients.sum(values)) for key, values in summands.items())
        return OrbitPiece(self, {key: x for key, x in totals if not x.numerator.is_zero()}, poles, known)

    def _total(self, by_poles: Mapping[int, list[tuple[Key, Quotient]]], known: float) -> OrbitPiece:
        poles = max(by_poles, default=0)
        entries = (entry for own, part in by_poles.items() for entry in self.over_common_poles(part, poles - own))
        return self.reduced(self.gather(entries, poles, known))

    def sum(self, pieces: Sequence[Piece]) -> OrbitPiece:
        by_poles: dict[int, list[tuple[Key, Quotient]]] = defaultdict(list)
        own = [piece for piece in cast(Sequence[OrbitPiece], pieces) if piece]
        for piece in own:
            by_poles[piece.poles] += piece.groups.items()
        return own[0] if len(own) == 1 else self._total(by_poles, min((x.known for x in own), default=math.inf))

    def dot(self, pairs: Sequence[tuple[OrbitPiece, OrbitPiece]]) -> OrbitPiece:
        """Return the sum of the products."""
        pairs = [(f, g) for f, g in pairs if f and g]
        known = min((min(f.known + g.lowest, g.known + f.lowest) for f, g in pairs), default=math.inf)
        if any(f.groups and g.groups and f.packed[-1][0] + g.packed[-1][0] > self.cap for f, g in pairs):
            known = min(known, self.cap)
        if sum(len(f.groups) * len(g.groups) for f, g in pairs) > _MAX_PRODUCTS:
            raise LimitError("a product has over 1e9 pairs of harmonics: lower `steps` or `eccentricity_order`.")
        sums: dict[int, Sums] = defaultdict(dict)
        for f, g in pairs:
            if f.groups and g.groups:
                add_product(f.packed, g.packed, min(known, self.cap), sums[f.poles + g.poles])
        by_poles = {poles: unpacked_terms(found, self.space.size) for poles, found in sums.items()}
        return self._total(by_poles, known)

    def present(self, scalar: Any) -> Expr:
        return self.coefficients.expression(scalar)

    def adopt(self, piece: Piece) -> Piece:
        own = cast(OrbitPiece, piece)
        field, other = self.coefficients, own.ring.coefficients
        if own.ring is self:
            return piece
        if field.meanings[: len(other.meanings)] != other.meanings:
            raise InputError("the series holds a function or constant that this copy of the normal form lacks.")
        # Either copy may have met new factors since it was made.
        over = functools.cache(lambda powers: field.inverse(Quotient(other.denominator(powers))))
        entries = ((key, over(x.powers).scaled(x.numerator)) for key, x in own.groups.items())
        return self.gather(entries, own.poles, own.known)

    def encode(self, piece: Piece) -> Json:
        own = cast(OrbitPiece, piece)
        return {
            "terms": [
                [list(key.harmonic), int(key.is_sine), key.e, key.s, list(key.special), self.coefficients.encode(x)]
                for key, x in own.groups.items()
            ],
            "poles": own.poles,
            "known": None if own.known == math.inf else own.known,
        }

    def decode(self, data: Json) -> OrbitPiece:
        groups = {}
        for harmonic, is_sine, e, s, special, value in data["terms"]:
            if (len(harmonic), len(special)) != (self.space.size, len(PLAIN)) or not all(
                type(n) is int and abs(n) < 4000 for n in (*harmonic, e, s, *special, data["poles"])
            ):
                raise ValueError("a harmonic or a power is out of range")
            groups[Key(tuple(harmonic), bool(is_sine), e, s, tuple(special))] = self.coefficients.decode(value)
        return OrbitPiece(self, groups, data["poles"], math.inf if data["known"] is None else int(data["known"]))
