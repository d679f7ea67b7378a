"""The step of a map's normalization, in brackets alone, after Giorgilli (arXiv:1211.5674).

A map acts on functions as E R. R is its linear part, and E = Σ E_s is the Lie transform of a generating sequence w:
E₀ = 1 and s E_s = Σ_j j L_{w_j} E_{s−j}. With V = Σ s w_s, a product A B of such transforms has V = V_A + A V_B.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from lieseries.scalars.field import Scalar
from lieseries.series.divisors import Divisors
from lieseries.series.lie import Graded, apply_lie_series
from lieseries.series.maps.logarithm import Logarithm, times_by_harmonic
from lieseries.series.ring import Piece, Ring
from lieseries.series.solvers import OnOrder, Solver


class MapSolver(Solver):
    """The pieces are Z through the last step, and the generating sequence after it."""

    def __init__(self, divisors: Divisors, detunings: Sequence[Scalar]) -> None:
        """`detunings` are the rates γ of Z₀ less those of the resonant rotation; none if that leaves nothing."""
        super().__init__(divisors)
        self._detunings = list(map(divisors.field.encode, detunings))  # Balls do not pickle.
        self._logarithm: Logarithm | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_logarithm": None}

    def solve(self, piece: Piece) -> tuple[Piece, Piece]:
        """Return (χ, w′) with χ − Rχ + w = w′, where w′ is resonant and χ has no resonant term."""
        kept = piece.select(lambda exponents: self._is_resonant(piece.ring, exponents))
        return times_by_harmonic(self.removed(piece, kept), self.divisors.inverse), kept

    def removed(self, piece: Piece, kept: Piece) -> Piece:
        return piece.select(lambda exponents: ~self._is_resonant(piece.ring, exponents))

    def _is_resonant(self, ring: Ring, exponents: np.ndarray) -> np.ndarray:
        return self.divisors.module.contains(ring.space.harmonics(exponents))

    def advance(self, pieces: Graded, step: int, order: int, on_order: OnOrder = None) -> Piece | None:
        """Replace E by exp(L_χ) E exp(−L_{Rχ})."""
        ring = pieces[0].ring
        own = pieces.pop(step, None) or ring.piece({})
        generator, kept = self.solve(own)
        logarithm = self._caught_up(pieces, step, order)
        if generator:
            earlier = logarithm.sequence if logarithm else {s: w for s, w in pieces.items() if 0 < s < step}
            sequence = earlier | {step: own} | {s: pieces.pop(s) for s in list(pieces) if s > step}
            rates = {s: w.scaled(Fraction(s)) for s, w in sequence.items() if w}
            turned = ring.sum([generator, self.removed(own, kept)]).scaled(Fraction(-step))
            for shift, part in _transformed(ring, rates, turned, order - step).items():
                rates[step + shift] = ring.sum([part, rates.get(step + shift) or ring.piece({})])
            rates[step] = kept.scaled(Fraction(step))  # What χ adds at its own order cancels, exactly.
            rates = {s: piece for s, piece in rates.items() if piece}
            apply_lie_series(ring, rates, {step: generator}, order, None, on_order, step + 1)
            pieces |= {s: piece.scaled(Fraction(1, s)) for s, piece in rates.items() if s > step}
        if normal := logarithm.take_sequence(kept) if logarithm else kept:
            pieces[step] = normal
        return generator or None

    def _caught_up(self, pieces: Graded, step: int, order: int) -> Logarithm | None:
        """Return the logarithm through the step before. Without resonances all terms commute, and Z = w."""
        if not self.divisors.module.basis:
            return None
        ring = pieces[0].ring
        if self._logarithm is None or self._logarithm.step != step - 1:
            self._logarithm = Logarithm(ring, list(map(ring.field.decode, self._detunings)), order)
            for s in range(1, step):
                self._logarithm.take_normal_form(pieces.get(s) or ring.piece({}))
        return self._logarithm


def _transformed(ring: Ring, rates: Graded, piece: Piece, most: int) -> Graded:
    """Return E_s f for 1 ≤ s ≤ most, where `rates` is V."""
    parts = {0: piece}
    for s in range(1, most + 1):
        brackets = [part.bracket(rates[s - j]) for j, part in parts.items() if s - j in rates]
        if total := ring.sum(brackets).scaled(Fraction(1, s)):
            parts[s] = total
    return {s: part for s, part in parts.items() if s}
