"""The Hamiltonian whose time-1 flow is a resonant normal form of a map.

Let the map's operator be E exp(L_δ), where δ = Σ δ_j I_j is the detuning and E has the generating sequence w. It is
exp(L_{δ + Z}) if s w_s is order s of ∫₀¹ F dt, where F(0) = Σ s Z_s and dF/dt = {F, δ + Z}. F is summed as a power
series in t, which loses no digits however small the detuning is. At an exact resonance that series ends.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from flint import acb, arb

from lieseries.scalars.balls import precision, upper
from lieseries.scalars.field import Scalar
from lieseries.series.blocks import Exponents
from lieseries.series.lie import Graded
from lieseries.series.ring import Piece, Ring, Weights
from lieseries.system.errors import InputError

_GUARD_BITS = 40


def times_by_harmonic(piece: Piece, factor: Callable[[Exponents], Scalar]) -> Piece:
    """Return the piece with each term multiplied by a function of its harmonic, which must keep it real."""
    ring = piece.ring
    with ring.field.working():
        return ring.piece({key: x * factor(ring.space.harmonic(key)) for key, x in piece.terms().items()})


class Logarithm:
    """Holds Z and w, and extends both by one order at a time. `rates` are the γ of the detuning, or empty for none."""

    def __init__(self, ring: Ring, rates: Sequence[Scalar], order: int) -> None:
        self.ring, self.rates, self.step = ring, rates, 0
        self.normal_form: Graded = {}
        self.sequence: Graded = {}
        self._powers: dict[int, list[Piece]] = {}  # [s][j] is the coefficient of t^j in order s of F
        self._tails: dict[int, float] = {}  # bounds the norm of the last such coefficient and all after it
        with precision(64):
            self._speed = max((upper(abs(ring.field.enclose(rate))) for rate in rates), default=0.0) * 2 * (order + 2)
        self._length = order + 1 + (_terms_of_exponential(self._speed, ring.bits) if rates else 0)

    def take_sequence(self, piece: Piece) -> Piece:
        """Add the next order of w, and return that of Z."""
        forced = self._forced()
        rest = self.ring.sum([piece, self._mean(*forced).scaled(Fraction(-1))])
        self._extend(times_by_harmonic(rest, self._inverse_mean) if self.rates else rest, piece, *forced)
        return self.normal_form[self.step]

    def take_normal_form(self, piece: Piece) -> None:
        """Add the next order of Z."""
        forced = self._forced()
        own = times_by_harmonic(piece, lambda m: 1 / self._inverse_mean(m)) if self.rates else piece
        self._extend(piece, self.ring.sum([own, self._mean(*forced)]), *forced)

    def _rate(self, harmonic: Exponents) -> Scalar:
        return sum((rate * m for rate, m in zip(self.rates, harmonic, strict=True) if m), self.ring.field.number(0))

    def _inverse_mean(self, harmonic: Exponents) -> acb:
        """Return 1 / ∫₀¹ e^{νt} dt."""
        rate: acb = self._rate(harmonic)
        mean = 1 + acb(arb(0, 1), arb(0, 1)) * abs(rate).expm1() if rate.contains(0) else rate.expm1() / rate
        if not abs(mean) > 1e-3:
            raise InputError(
                f"the harmonic {list(harmonic)} is a whole turn away from its resonance, so the normal form is no "
                "flow. Give `resonances` that are nearer to the tunes, or a lower `degree`."
            )
        return 1 / mean

    def _following(self, powers: list[Piece], pushes: list[Piece]) -> Piece:
        turned = [times_by_harmonic(powers[-1], self._rate)] if self.rates else []
        return self.ring.sum([*turned, *filter(None, pushes)]).scaled(Fraction(1, len(powers)))

    def _forced(self) -> tuple[list[Piece], float]:
        """Return the powers of the next order of F without its own Z, and a bound on the norm of those left out."""
        order, powers = self.step + 1, [self.ring.piece({})]
        lower = [(order - r, piece) for r, piece in self.normal_form.items() if piece]
        for j in range(self._length - 1):
            powers.append(
                self._following(powers, [self._powers[s][j].bracket(z) for s, z in lower if self._powers[s][j]])
            )
        if not (self.rates and self.ring.encloses):
            return powers, 0.0
        # ‖{f, g}‖ ≤ 2 deg f deg g ‖f‖ ‖g‖ for the sums of the coefficients' moduli, and |ν| ≤ speed.
        with precision(64):
            pushed = sum((2 * (s + 2) * (order - s + 2) * arb(self._tails[s]) * _size(z) for s, z in lower), arb(0))
            return powers, upper((pushed + arb(self._speed) * _size(powers[-1])) / (self._length - arb(self._speed)))

    def _mean(self, powers: list[Piece], tail: float) -> Piece:
        """Return ∫₀¹ dt of the next order of F, divided by that order."""
        mean = self.ring.sum([piece.scaled(Fraction(1, (j + 1) * (self.step + 1))) for j, piece in enumerate(powers)])
        if not tail:
            return mean
        # The detuning makes no new monomial, so the powers that are left out have only these.
        return self.ring.sum([mean, self.ring.piece(dict.fromkeys(mean.terms(), acb(arb(0, tail), arb(0, tail))))])

    def _extend(self, normal: Piece, generating: Piece, forced: list[Piece], tail: float) -> None:
        self.step += 1
        self.normal_form[self.step], self.sequence[self.step] = normal, generating
        own = [normal.scaled(Fraction(self.step))]
        while len(own) < self._length:
            own.append(self._following(own, []))
        self._powers[self.step] = [self.ring.sum(pair) for pair in zip(own, forced, strict=True)]
        if self.rates and self.ring.encloses:
            with precision(64):
                own_tail = _size(own[-1]) / (1 - arb(self._speed) / self._length)
                self._tails[self.step] = upper(own_tail + _size(forced[-1]) + tail)


def _size(piece: Piece) -> arb:
    return sum(map(arb, np.ravel(piece.majorant(Weights(on_discs=False))).tolist()), arb(0))


def _terms_of_exponential(argument: float, bits: int) -> int:
    """Return an n > 2 × argument from which on the terms argument^n / n! are negligible."""
    logarithm, negligible = math.log(max(argument, 1e-300)), -(bits + _GUARD_BITS) * math.log(2)
    return next(n for n in itertools.count(int(2 * argument) + 1) if n * logarithm - math.lgamma(n + 1) < negligible)
