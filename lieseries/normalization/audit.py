"""How many digits the floats of a normal form have."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lieseries.normalization.run import Run
from lieseries.scalars.balls import log_rows
from lieseries.series.real_form import real_totals, unique_rows
from lieseries.series.ring import Piece, monomial_suprema

Array = np.ndarray
# All sizes here are logarithms to base 2, since floats of many bits have no limit on their range.
FEW_DIGITS = math.log2(1e-4)
ENOUGH_DIGITS = math.log2(1e-14)  # so that ten digits are printed, however near the eleventh is to 5
_KNOWN_PHASE = math.log2(1e-10)  # the error of a lost cosine or sine, beside the other
_NEGLIGIBLE = math.log2(1e-8)  # the error of a lost term, beside the largest of its order
_FAR_BELOW = 1e-3  # what a Fourier series may lose, beside the remainder
UNDERFLOW = -460  # an error below this may come from the range of doubles, and not from their digits


@dataclass(frozen=True)
class Cut:
    """Where the Fourier series of Z sink into the rounding of their transforms."""

    level: float  # the largest error of a coefficient
    norm: float  # the sum of the errors on the domain
    remainder: float  # on the same domain; without a radius, the last order of Z on the unit one

    @property
    def is_harmless(self) -> bool:
        return self.norm <= _FAR_BELOW * self.remainder


class Audit:
    """A term is lost if it cannot be told from zero. It may be zero, or be smaller than its error."""

    def __init__(self, run: Run) -> None:
        self.shown: dict[int, int] = {}  # the number of parts that are not lost, by order
        self.lost: dict[int, float] = {}  # the largest error of a lost term, by order
        self._largest: dict[int, float] = {}
        self._last = run.step
        self.worst = -math.inf  # the largest relative error of a part that is shown
        self.range = (0.0, 0.0)  # of the parts that are shown
        self.is_pruned = False  # whether a coefficient is near the level at which harmonics of time were dropped
        pieces = {s: piece for s, piece in sorted(run.pieces.items()) if s <= run.step}
        self.cut = _cut(run, pieces)
        if self.cut and self.cut.is_harmless:
            return
        for order, piece in pieces.items():
            self._add(order, _log_parts(piece))
        if run.chart.moving_frame:
            self.is_pruned = any(_is_near_cut(piece, run.generators.get(s)) for s, piece in pieces.items() if s > 0)
        if run.chart.grading.weights and pieces:
            self._add_sum(run.step, list(pieces.values()))
        norm, error = run.remainder_norms.get(run.step), run.norm_errors.get(run.step, 0.0)
        if norm and error > max(norm * 2**FEW_DIGITS, 2.0**UNDERFLOW) and math.isfinite(error):
            self.worst = max(self.worst, math.log2(error / norm))

    @property
    def unclear(self) -> list[int]:
        """The orders whose lost terms are not negligible."""
        return [order for order, error in self.lost.items() if error > self._scale(order) + _NEGLIGIBLE]

    def _scale(self, order: int) -> float:
        """Return the largest coefficient of an order, or for an empty one what its two nearest neighbours suggest."""
        if order in self._largest:
            return self._largest[order]
        near = sorted((s for s in self._largest if 0 <= s <= self._last), key=lambda s: abs(s - order))[:2]
        if len(near) < 2:
            return -math.inf
        (a, b), (first, second) = near, (self._largest[s] for s in near)
        return first + (second - first) * (order - a) / (b - a)

    def _add(self, order: int, rows: Array, counts_lost: bool = True) -> None:
        sizes, errors = rows[:, :2], rows[:, 2:]
        shown = sizes > errors
        self.shown[order] = self.shown.get(order, 0) + int(shown.sum())
        known = sizes[shown]
        largest = known.max(initial=-math.inf)
        self._largest |= {order: largest} if len(known) else {}
        self.worst = max(self.worst, (errors[shown] - known).max(initial=-math.inf))
        self.range = min(self.range[0], known.min(initial=0)), max(self.range[1], largest)
        lost = ~shown & (errors > np.where(shown, sizes, -math.inf)[:, ::-1] + _KNOWN_PHASE)
        if counts_lost and lost.any():
            self.lost[order] = float(errors[lost].max())

    def _add_sum(self, last: int, pieces: list[Piece]) -> None:
        """Orders share their monomials where a parameter is graded, and may cancel each other in the sum."""

        def shown(piece: Piece) -> Array:
            exponents, rows = piece.log_rectangles()
            return np.asarray(exponents[(rows[:, :2] > rows[:, 2:]).any(axis=1)])

        total = pieces[0].ring.sum(pieces)
        apart = unique_rows(np.concatenate(list(map(shown, pieces))).astype(np.int64))[0]
        self._add(last + 1, _log_parts(total), counts_lost=len(shown(total)) < len(apart))


def _log_parts(piece: Piece) -> Array:
    # The coefficients in D and S are sums of the stored ones, and may cancel further.
    if any(block.size > 1 and not block.sign for block in piece.ring.space.blocks):
        return log_rows(list(real_totals(piece, "actions").values()))
    return piece.log_rectangles()[1]


def _is_near_cut(kept: Piece, generator: Piece | None) -> bool:
    """Floquet's reduction drops harmonics by the largest term of an order, and no estimate counts them."""
    from lieseries.expansion.floquet.drive import CUT_BITS

    rows = kept.log_rectangles()[1]
    largest = max(piece.log_rectangles()[1][:, :2].max() for piece in (kept, generator) if piece)
    shown = rows[(rows[:, :2] > rows[:, 2:]).any(axis=1), :2].max(axis=1)
    return bool((shown + ENOUGH_DIGITS < largest - kept.ring.bits - CUT_BITS).any())


def _cut(run: Run, pieces: dict[int, Piece]) -> Cut | None:
    orders = [s for s, piece in pieces.items() if piece.is_cut or (s in run.generators and run.generators[s].is_cut)]
    if not orders:
        return None
    radius, level, norm = float(run.chart.options.radius or 1), 0.0, 0.0
    for order in (s for s in pieces if s >= orders[0]):
        exponents, rows = pieces[order].rectangles()
        level = max(level, 2 * float(rows[:, 2:].max(initial=0)))  # A cosine has twice the complex coefficient.
        norm += float(rows[:, 2:].sum(axis=1) @ monomial_suprema(run.chart.space, exponents, radius))
    last = max(piece.norm(radius) for piece in list(pieces.values())[-2:])
    return Cut(level, norm, run.remainder_norms.get(run.step) or last)
