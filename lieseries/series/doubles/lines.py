"""Pieces of doubles as lines of terms, for polynomials in the modes that have most of the terms that they can have."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import acb

from lieseries.series.divisors import Divisors
from lieseries.series.doubles import line_kernels, line_sums
from lieseries.series.doubles.sparse import DoublePiece, SparsePiece, SparseRing
from lieseries.series.space import Space

Array = np.ndarray
_LEAST_FILL = 0.3  # of the places in its lines; a piece with fewer terms is quicker as a list


class Axis(NamedTuple):
    """The pair along which the lines of a space run, and the space as the kernels take it."""

    pairs: Array
    angles: int
    pair: int
    mirrored: bool

    @classmethod
    def of(cls, space: Space) -> Axis | None:
        """Return the first mode that is a block by itself, since conjugation then maps lines to lines."""
        pair = next((pairs[0] for block, pairs, _ in space.placed if block.is_mode and block.size == 1), None)
        if pair is None:
            return None
        layout, own = space.layout, [pair, space.size + pair]
        pairs = np.array([layout.conjugation, np.tile(layout.factors, 2), np.tile(layout.imaginary, 2)], np.int64)
        pairs[line_kernels.CONJUGATE, own] = own
        return cls(pairs, layout.angles, pair, bool(layout.conjugation[pair] != pair))


class LinePiece(DoublePiece):
    """Sums and products keep this layout. The rest goes through the list of terms."""

    def __init__(self, ring: SparseRing, axis: Axis, heads: Array, rows: Array, count: int) -> None:
        self.ring, self.axis, self.heads, self.rows, self.count = ring, axis, heads, rows, count
        self.is_filled = count >= _LEAST_FILL * len(rows)

    @classmethod
    def of(cls, piece: DoublePiece, axis: Axis) -> LinePiece:
        if type(piece) is LinePiece:  # isinstance is slow for an abstract base.
            return piece
        return cls(piece.ring, axis, *line_sums.lines_of(*piece.rectangles(), axis.angles, axis.pair))

    def plus(self, other: LinePiece) -> LinePiece:
        ring, axis = self.ring, self.axis
        lines = line_sums.add(self.heads, self.rows, other.heads, other.rows, axis.angles, axis.pair, ring.encloses)
        return LinePiece(ring, axis, *lines)

    def __bool__(self) -> bool:
        return self.count > 0

    def as_sparse(self) -> SparsePiece:
        exponents, rows = np.empty((self.count, self.heads.shape[1]), np.int16), np.empty((self.count, 4))
        count = line_sums.terms_of(self.heads, self.rows, self.axis.pair, exponents, rows)
        return SparsePiece(self.ring, exponents[:count], rows[:count])

    def scaled(self, factor: Fraction | acb) -> SparsePiece:
        return self.as_sparse().scaled(factor)

    def solve(self, divisors: Divisors) -> tuple[SparsePiece, SparsePiece]:
        return self.as_sparse().solve(divisors)

    def multiply(self, small: LinePiece, sign: int, addend: LinePiece | None = None) -> LinePiece:
        """Return the product if `sign` is 0, and else `sign` times the bracket; plus any `addend`."""
        ring, axis = self.ring, self.axis
        # A guess at the result's size, from the growth of the number of monomials. Pages that stay unused cost nothing.
        capacity = math.ceil((len(self.rows) + len(small.rows)) * min(2 + small.count / 4, 24)) + 256
        onto = (self.heads[:0], self.rows[:0]) if addend is None else (addend.heads, addend.rows)
        operands = self.heads, self.rows, small.heads, small.rows, small.count, *onto
        while (lines := line_kernels.multiply(*operands, *axis, sign, ring.encloses, capacity))[2] < 0:
            capacity *= 6
            if capacity >= 2**31:
                raise MemoryError
        return LinePiece(ring, axis, *lines)
