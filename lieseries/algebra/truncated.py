"""Graded pieces that know how far they are determined, and their arithmetic.

All that is not known of a series lies past its `order`. Each operation works out where that unknown rest can first
reach its result, and claims the orders before that.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Self

from lieseries.algebra.charts import require_same_space
from lieseries.algebra.pieces import collected, convolved, is_constant
from lieseries.expansion.chart import Chart
from lieseries.scalars.field import Scalar
from lieseries.series.lie import apply_lie_series
from lieseries.series.ring import Piece
from lieseries.system.errors import InputError, shorten

_NEVER = 10**9  # past every order


class Truncated:
    def __init__(self, chart: Chart, pieces: Mapping[int, Piece], order: int) -> None:
        self.chart, self.ring = chart, chart.ring
        self.pieces = {s: pieces[s] for s in sorted(pieces) if s <= order and pieces[s]}
        self.order = order
        self.limit = order  # results keep no order past this, however many are determined
        self.is_whole = False  # whether every later order is known to be zero

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.chart, self.pieces, self.order), {"limit": self.limit, "is_whole": self.is_whole}

    @property
    def known(self) -> float:
        """The last order that is determined."""
        return math.inf if self.is_whole else self.order

    @property
    def product_shift(self) -> int:
        """Minus the order of a number. A term's order plus this is its weight, and products add weights."""
        return self.ring.space.product_shift

    def like(self, pieces: Mapping[int, Piece], known: float, limit: int | None = None) -> Self:
        """Return a series of the same space that is determined through the order `known`."""
        limit = self.limit if limit is None else limit
        result = type(self)(self.chart, pieces, int(min(known, limit)))
        result.limit = limit
        result.is_whole = known == math.inf and not any(s > limit and piece for s, piece in pieces.items())
        return result

    def constant(self, scalar: Scalar) -> Self:
        return self.like({-self.product_shift: self.ring.constant(scalar)}, math.inf)

    def adopted(self, other: object) -> Self:
        """Return `other` in this series' ring. It may belong to a copy of the space, as from another process."""
        if not isinstance(other, Truncated):
            raise InputError(f"a series of the same normal form or phase space is needed, not {shorten(repr(other))}.")
        if isinstance(other, type(self)) and other.ring is self.ring:
            return other
        require_same_space(self.chart, other.chart)
        return self.like({s: self.ring.adopt(piece) for s, piece in other.pieces.items()}, other.known, other.limit)

    def lowest_order(self, ignore_constants: bool = False) -> int:
        """Return the first order that can have a term, known or not."""
        present = (s for s, piece in self.pieces.items() if not (ignore_constants and is_constant(piece)))
        return next(present, _NEVER if self.is_whole else self.order + 1)

    def shared_limit(self, *others: Truncated) -> int:
        operands = (self, *others)
        return min([f.limit for f in operands if not f.is_whole] or [f.limit for f in operands])

    def termwise(self, function: Callable[[Piece], Piece], lowering: int = 0) -> Self:
        """Apply a linear map that lowers every order alike."""
        return self.like({s - lowering: function(piece) for s, piece in self.pieces.items()}, self.known - lowering)

    def times_scalar(self, factor: Fraction | Scalar) -> Self:
        return self.termwise(lambda piece: piece.scaled(factor))

    def plus(self, other: Truncated) -> Self:
        known, limit = min(self.known, other.known), self.shared_limit(other)
        items = [(s, piece) for f in (self, other) for s, piece in f.pieces.items() if s <= known]
        return self.like(collected(self.ring, items), known, limit)

    def times(self, other: Truncated) -> Self:
        return self._bilinear(other, self.product_shift, lambda f, g: f.product(g), ignore_constants=False)

    def bracket_with(self, other: Truncated) -> Self:
        return self._bilinear(other, 0, lambda f, g: f.bracket(g), ignore_constants=True)

    def _bilinear(
        self, other: Truncated, shift: int, operation: Callable[[Piece, Piece], Piece], ignore_constants: bool
    ) -> Self:
        ours, theirs = self.lowest_order(ignore_constants), other.lowest_order(ignore_constants)
        known, limit = min(self.known + theirs, other.known + ours) + shift, self.shared_limit(other)
        if self.pieces and other.pieces and max(self.pieces) + max(other.pieces) + shift > limit:
            known = min(known, limit)
        pieces = convolved(self.ring, self.pieces, other.pieces, int(min(known, limit)), shift, operation)
        return self.like(pieces, known, limit)

    def flowed(self, chi: Truncated, first_bracket: Truncated | None = None) -> Self:
        """Return exp(L_χ) f. With `first_bracket` = {g, χ}, for a g that is no series, add exp(L_χ) g − g."""
        generator = {s: piece for s, piece in chi.pieces.items() if s > 0 or not is_constant(piece)}
        if (lowest := int(min([*generator, chi.order + 1]))) < 1:
            raise InputError(
                f"χ has terms of order {lowest}, so its Lie series does not end at any order: take chi[1:]."
            )
        limit = self.shared_limit(chi)
        known = min(self.known, chi.known + self.lowest_order(ignore_constants=True), limit)
        further = {}
        if first_bracket is not None:
            further, known = first_bracket.pieces, min(known, first_bracket.known)
            known = min(known, chi.known + first_bracket.lowest_order(ignore_constants=True))
        pieces = {s: piece for s, piece in self.pieces.items() if s <= known}
        apply_lie_series(self.ring, pieces, generator, int(known), further)
        return self.like(pieces, known, limit)
