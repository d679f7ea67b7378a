"""The rings for each anomaly: closed forms in the true or the eccentric one, and expansions in the mean one."""

from __future__ import annotations

import abc
import functools
import math
from collections import defaultdict
from typing import NamedTuple

from flint import fmpq

from lieseries.kepler.quotients import ETA, Coefficients, Polynomial, Quotient
from lieseries.kepler.ring import NoClosedFormError, OrbitPiece, OrbitRing
from lieseries.kepler.terms import CENTRE, LOGARITHM, PLAIN, Entries, Key, is_backward, shifted, turned
from lieseries.series.space import Space
from lieseries.system.errors import InputError

Wave = tuple[OrbitPiece, OrbitPiece]  # the cosine and the sine of an angle


class Ellipse(NamedTuple):
    true: Wave
    eccentric: Wave
    radius: OrbitPiece  # r/a
    nearness: OrbitPiece  # a/r


def added(first: Wave, second: Wave) -> Wave:
    """Return the wave of the sum of two angles."""
    (a, b), (c, d) = first, second
    return a.ring.dot([(a, c), (b, d.scaled(-1))]), a.ring.dot([(a, d), (b, c)])


def multiple(wave: Wave, count: int) -> Wave:
    """Return the wave of a whole multiple of the angle."""
    ring, step = wave[0].ring, (wave[0], wave[1].scaled(-1 if count < 0 else 1))
    return functools.reduce(added, [step] * abs(count), (ring.one, ring.zero))


class ExactInE(OrbitRing):
    """Exact in e, with waves of the mean anomaly. It holds cut expansions, and functions of the actions."""

    anomaly = "l"

    @functools.cached_property
    def eta(self) -> OrbitPiece:
        return self.variable(ETA)

    @property
    def anomaly_slopes(self) -> Wave:
        return self.one, self.zero

    def inverse(self, piece: OrbitPiece) -> OrbitPiece:
        if piece.has_angles:
            raise NoClosedFormError("it divides by a function of the angles other than r")
        for part in ("e", "s"):  # Its conjugate clears e or sin i from a divisor.
            if (odd := piece.where(lambda key, part=part: getattr(key, part))).groups:  # type: ignore[misc]
                conjugate = piece - odd.scaled(2)
                return conjugate * self.inverse(piece * conjugate)
        return self.constant(self.coefficients.inverse(piece.groups.get(self.still, self.coefficients.number(0))))


class EllipseRing(OrbitRing):
    """A ring that holds the position."""

    @property
    @abc.abstractmethod
    def ellipse(self) -> Ellipse: ...

    @abc.abstractmethod
    def exact(self, piece: OrbitPiece) -> OrbitPiece:
        """Return the known terms, in a ring that cuts nothing off."""

    def in_powers(self, piece: OrbitPiece) -> OrbitPiece:
        """Return the piece in the ring's own form, in which zero has no terms."""
        return piece

    @abc.abstractmethod
    def leading(self, piece: OrbitPiece) -> OrbitPiece:
        """Return the part around which functions of the piece are expanded."""


class ClosedRing(ExactInE, EllipseRing):
    """Trigonometric polynomials in θ over powers of W = 1 + sign e cos θ.

    The two closed rings hold the same functions. Powers of 1/r are short in f, and powers of r in u.
    """

    sign: int

    def exact(self, piece: OrbitPiece) -> OrbitPiece:
        return piece

    leading = exact

    @functools.cached_property
    def w(self) -> OrbitPiece:
        return self.one + self.wave(0)[0].times_e(1).scaled(self.sign)

    def over_w(self, piece: OrbitPiece, count: int = 1) -> OrbitPiece:
        """Return f/W^count for any whole count, without cancelling."""
        poles = piece.poles + count
        return OrbitPiece(self, piece.groups, poles) if poles >= 0 else OrbitPiece(self, piece.groups) * self.w**-poles

    def _other_wave(self) -> Wave:
        cosine, sine = self.wave(0)
        return self.over_w(cosine + self.monomial(e=1).scaled(self.sign)), self.over_w(self.eta * sine)

    @property
    @abc.abstractmethod
    def secular_integrals(self) -> list[tuple[OrbitPiece, OrbitPiece]]:
        """For ∫dθ and ∫dθ/W: the multiple of l, and the periodic rest."""

    @abc.abstractmethod
    def per_anomaly(self, piece: OrbitPiece) -> OrbitPiece:
        """Return f dl/dθ."""

    def special(self, index: int) -> OrbitPiece:
        return self.monomial(special=shifted(PLAIN, index, 1))

    @functools.cached_property
    def true_slopes(self) -> Wave:
        true, _, _, nearness = self.ellipse
        return self.eta * nearness**2, true[1] * (nearness + self.inverse(self.eta**2))

    @functools.cached_property
    def w_slopes(self) -> Wave:
        cosine, sine = self.wave(0)
        by_anomaly = sine.times_e(1).scaled(-self.sign)
        return by_anomaly * self.anomaly_slopes[0], by_anomaly * self.anomaly_slopes[1] + cosine.scaled(self.sign)

    @functools.cached_property
    def special_slopes(self) -> list[Wave]:
        true, eccentric, radius, nearness = self.ellipse
        mean_slope = self.inverse(self.one + self.eta).times_e(1)  # of ⟨log(r/a)⟩ = log((1 + η)/2) + 1 − η
        swing = radius - self.one - self.monomial(e=2).scaled(fmpq(1, 2))  # r/a less its mean
        return [
            (self.true_slopes[0] - self.one, self.true_slopes[1]),
            ((eccentric[1] * nearness**2).times_e(1), (true[0] * nearness + mean_slope).scaled(-1)),
            (self.special(CENTRE), (swing * self.inverse(self.eta) + self.eta * self.special(LOGARITHM)).times_e(-1)),
        ]

    def over_common_poles(self, entries: Entries, poles: int) -> Entries:
        return (self.gather(entries) * self.w**poles).groups.items() if poles else entries

    def divide(self, piece: OrbitPiece) -> tuple[OrbitPiece, OrbitPiece, OrbitPiece]:
        """Return (Q, a, b) with numerator = Q W + a + b sin θ, where a and b are free of θ."""
        # Row k holds the waves of kθ + the rest. There θ stands once, so that no sine turns or vanishes on the way.
        rows: dict[int, OrbitPiece] = defaultdict(lambda: OrbitPiece(self, {}))
        for key, value in piece.groups.items():
            key, value = turned(key, value) if is_backward(key.harmonic[1:]) else (key, value)
            rows[key.harmonic[0]].groups[key._replace(harmonic=(1, *key.harmonic[1:]))] = value
        quotient: list[tuple[Key, Quotient]] = []
        for side in (1, -1):
            for k in range(max((side * k for k in rows), default=0), 1, -1):
                top = rows[side * k]
                part = top.times_e(-1).scaled(2 * self.sign)
                rows[side * (k - 1)] -= part
                rows[side * (k - 2)] -= top
                quotient += _placed(part, side * (k - 1))
        part = (rows[1] + rows[-1]).times_e(-1).scaled(self.sign)
        odd = (rows[1] - rows[-1]).by_angle(0)
        return (
            self.gather([*quotient, *_placed(part, 0)]),
            self.gather(_placed(rows[0] - part, 0)),
            self.gather(_placed(odd, 0)),
        )

    def reduced(self, piece: OrbitPiece) -> OrbitPiece:
        while piece.poles:
            quotient, even, odd = self.divide(piece)
            if even or odd:
                break
            piece = OrbitPiece(self, quotient.groups, piece.poles - 1)
        return piece

    def split_radius(self, piece: OrbitPiece) -> tuple[OrbitPiece, int]:
        """Return (g, k) with f = g W^k, for the largest k."""
        count, piece = -piece.poles, OrbitPiece(self, piece.groups)
        while piece.is_periodic and not (smaller := self.reduced(self.over_w(piece))).poles:
            count, piece = count + 1, smaller
        return piece, count

    def inverse(self, piece: OrbitPiece) -> OrbitPiece:
        rest, count = self.split_radius(piece)
        return self.over_w(super().inverse(rest), count)


def _placed(piece: OrbitPiece, level: int) -> Entries:
    return [(key._replace(harmonic=(level, *key.harmonic[1:])), x) for key, x in piece.groups.items()]


class TrueRing(ClosedRing):
    """θ = f, and W = p/r."""

    anomaly, sign = "f", 1

    @functools.cached_property
    def ellipse(self) -> Ellipse:
        square = self.eta**2
        return Ellipse(self.wave(0), self._other_wave(), self.over_w(square), self.w * self.inverse(square))

    @property
    def anomaly_slopes(self) -> Wave:
        return self.true_slopes

    @functools.cached_property
    def secular_integrals(self) -> list[tuple[OrbitPiece, OrbitPiece]]:
        over_eta = self.inverse(self.eta)
        return [(self.one, self.special(CENTRE)), (over_eta, (over_eta * self.ellipse.eccentric[1]).times_e(1))]

    def per_anomaly(self, piece: OrbitPiece) -> OrbitPiece:
        return self.over_w(piece.scaled(self.coefficients.variables[ETA] ** 3), 2)


class EccentricRing(ClosedRing):
    """θ = u, and W = r/a."""

    anomaly, sign = "u", -1

    @functools.cached_property
    def ellipse(self) -> Ellipse:
        return Ellipse(self._other_wave(), self.wave(0), self.w, self.over_w(self.one))

    @functools.cached_property
    def anomaly_slopes(self) -> Wave:
        return self.over_w(self.one), self.over_w(self.wave(0)[1])

    @functools.cached_property
    def secular_integrals(self) -> list[tuple[OrbitPiece, OrbitPiece]]:
        over_eta = self.inverse(self.eta)
        return [(self.one, self.wave(0)[1].times_e(1)), (over_eta, over_eta * self.special(CENTRE))]

    def per_anomaly(self, piece: OrbitPiece) -> OrbitPiece:
        return self.over_w(piece, -1)


class ExpandedRing(EllipseRing):
    """Power series in e, with waves of the mean anomaly. Each piece knows how far it is right."""

    anomaly = "l"

    def __init__(self, space: Space, coefficients: Coefficients, in_space: bool, cap: int) -> None:
        super().__init__(space, coefficients, in_space)
        self.cap = cap
        self._uncut = ExactInE(space, coefficients, in_space)

    def exact(self, piece: OrbitPiece) -> OrbitPiece:
        return self._uncut.gather(piece.groups.items())

    def leading(self, piece: OrbitPiece) -> OrbitPiece:
        lowest = piece.lowest
        return OrbitPiece(self, {key: x for key, x in piece.groups.items() if key.e == lowest})

    @property
    def anomaly_slopes(self) -> Wave:
        return self.one, self.zero

    @functools.cached_property
    def eta(self) -> OrbitPiece:
        number = self.coefficients.number
        return self.gather(
            (self.still._replace(e=2 * k), number(fmpq(math.comb(2 * k, k), (1 - 2 * k) * 4**k)))
            for k in range(int(self.cap) // 2 + 2)
        )

    def inverse(self, piece: OrbitPiece) -> OrbitPiece:
        if not piece.groups:
            raise InputError("the expression divides by zero, or by a power of e past `eccentricity_order`.")
        lowest, leading = int(piece.lowest), self.leading(piece)
        first = self.gather(self._uncut.inverse(self.exact(leading.times_e(-lowest))).groups.items())
        ratio = self.one - piece.times_e(-lowest) * first
        total = term = self.one
        while term.groups:
            term = term * ratio
            total += term
        return (total * first).times_e(-lowest)

    def in_powers(self, piece: OrbitPiece) -> OrbitPiece:
        """Return a piece whose coefficients may hold η, with η expanded."""

        def series(polynomial: Polynomial) -> OrbitPiece:
            total, eta = self.zero, self.coefficients.variables[ETA]
            for j in range(polynomial.degrees()[ETA], -1, -1):
                part, polynomial = divmod(polynomial, eta**j)
                total = total * self.eta + self.constant(Quotient(part))
            return total

        pairs = [
            (
                OrbitPiece(self, {key: self.coefficients.one}) * series(x.numerator),
                series(self.coefficients.denominator(x.powers)),
            )
            for key, x in piece.groups.items()
        ]
        unknown = OrbitPiece(self, {}, 0, piece.known)
        return self.dot([(unknown, self.one), *((above, self.inverse(below)) for above, below in pairs)])

    def _eccentric_wave(self) -> Wave:
        """Return cos u and sin u from their series in Bessel's functions."""
        cosine, sine = [(self.still._replace(e=1), self.coefficients.number(fmpq(-1, 2)))], []
        for k in range(1, int(self.cap) + 3):
            for j in range((int(self.cap) + 4 - k) // 2):
                # The term of 2 J_k(k e)/(k e); with the factor (k + 2j)/k, it is that of 2 J_k′(k e)/k.
                size = (-1) ** j * fmpq(k, 2) ** (k + 2 * j - 1) / (math.factorial(j) * math.factorial(k + j))
                key = Key(shifted(self.still.harmonic, 0, k), False, k + 2 * j - 1)
                cosine.append((key, self.coefficients.number(size * fmpq(k + 2 * j, k))))
                sine.append((key._replace(is_sine=True), self.coefficients.number(size)))
        return self.gather(cosine, 0, self.cap), self.gather(sine, 0, self.cap)

    @functools.cached_property
    def ellipse(self) -> Ellipse:
        cosine, sine = self._eccentric_wave()
        nearness = self.one + sine.times_e(1).by_angle(0)  # du/dl, since u = l + e sin u
        true = (cosine - self.monomial(e=1)) * nearness, self.eta * sine * nearness
        return Ellipse(true, (cosine, sine), self.one - cosine.times_e(1), nearness)
