"""The rings of doubles: floats, and balls of 53 bits. They pick the cheaper layout for each bracket."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np

from lieseries.scalars.field import Field
from lieseries.series.doubles.dense import POWER_BITS, DensePiece, RowRing
from lieseries.series.doubles.lines import Axis, LinePiece
from lieseries.series.doubles.sparse import DoublePiece, SparsePiece, checked_array
from lieseries.series.harmonics import half_ball, half_count
from lieseries.series.ring import Piece
from lieseries.series.space import Space
from lieseries.system import first_run
from lieseries.system.files import Json
from lieseries.system.machine import thread_count

# Direct products keep each coefficient's relative accuracy, so transforms are used only where they clearly win.
_DIRECT_PAIRS = 100_000
_PAIRS_PER_LATTICE_POINT = 60
# With so many terms and powers of the actions, finding each result's place takes longer than a transform.
_MANY_TERMS, _MANY_POWERS = 40_000, 6
_LONG_WAVE = 2_000  # terms
_LEAST_WAVE_FILL = 0.4  # terms of a Fourier series for each harmonic of the half ball, or else they go one by one
# Below these sizes Python takes the time. Above them each bracket uses all threads itself, and needs the memory.
_SIDE_BY_SIDE = (2_500, 7_000_000)
# Lines are quicker at almost any size, but a problem that never has this many terms need not compile their kernels.
_LINED_TERMS = 70
_COUNT = operator.attrgetter("count")
_KEPT_ROW_VALUES = 400_000


class DoubleRing(RowRing):
    def __init__(self, space: Space, field: Field, encloses: bool, angles: Sequence[int] = ()) -> None:
        super().__init__(space, field, encloses, angles)
        if self.axis or self.angles:
            first_run.expect("lieseries.series.doubles.rehearsal", "lines" if self.axis else "rows")

    @functools.cached_property
    def axis(self) -> Axis | None:
        return Axis.of(self.space)

    def gains_from_threads(self, pieces: Iterable[Piece]) -> bool:
        if thread_count() == 1:
            return False
        sizes = (cast(DoublePiece, piece).count for piece in pieces)
        return _SIDE_BY_SIDE[0] < max(sizes, default=0) < _SIDE_BY_SIDE[1] / thread_count()

    def sum(self, pieces: Sequence[Piece]) -> Piece:
        kinds = set(map(type, pieces))
        if LinePiece in kinds and self.axis and len(pieces) > 1:
            lined = [LinePiece.of(piece, self.axis) for piece in cast("Sequence[DoublePiece]", pieces)]
            if max(lined, key=_COUNT).is_filled:
                return functools.reduce(LinePiece.plus, lined)
        if DensePiece in kinds and all(map(self._fits_dense, pieces)):
            return DensePiece.plus(*map(self._dense, pieces))
        return super().sum(pieces)

    def multiply(self, f: DoublePiece, g: DoublePiece, sign: int) -> DoublePiece:
        if lined := self._in_lines(f, g, sign):
            return LinePiece.multiply(*lined)
        if sign == 1 and self._takes_transforms(f, g):
            return self._dense_factor(f).transform_bracket(self._dense_factor(g))
        return super().multiply(f, g, sign)

    def sum_with_brackets(self, pieces: Sequence[Piece], pairs: Sequence[tuple[Piece, Piece]]) -> Piece:
        if len(pieces) == len(pairs) == 1:
            addend, (f, g) = pieces[0], cast("tuple[DoublePiece, DoublePiece]", pairs[0])
            if type(addend) is LinePiece and addend.is_filled and (lined := self._in_lines(f, g, 1)):
                return LinePiece.multiply(*lined, addend)
            if self._takes_transforms(f, g) and self._fits_dense(addend):
                return self._dense_factor(f).transform_bracket(self._dense_factor(g), self._dense(addend))
        return super().sum_with_brackets(pieces, pairs)

    def product_by_shells(self, f: Piece, wave: Piece, step: int, most: int) -> dict[int, Piece]:
        if self.angles and isinstance(f, SparsePiece) and isinstance(wave, SparsePiece) and wave.count >= _LONG_WAVE:
            if f.count == 1 and not f.exponents.any():
                return wave.times_rectangles(f.rows).shells(step, most)
            harmonics = half_count(len(self.angles), step * (most + 1) + f.outline.radius)
            if wave.count >= _LEAST_WAVE_FILL * harmonics and self._fits_dense(f) and self._fits_dense(wave):
                from lieseries.series.doubles.shells import product_by_shells

                return product_by_shells(self, f, wave, step, most)
        return super().product_by_shells(f, wave, step, most)

    def _takes_transforms(self, f: DoublePiece, g: DoublePiece) -> bool:
        if not self.angles or (
            isinstance(f, SparsePiece) and isinstance(g, SparsePiece) and self._direct_is_cheap(f, g)
        ):
            return False
        return self._fits_dense(f) and self._fits_dense(g)

    def _dense_factor(self, piece: DoublePiece) -> DensePiece:
        dense = self._dense(piece if piece.other_layout is None else piece.other_layout)
        if dense is not piece and dense.count <= _KEPT_ROW_VALUES:
            piece.other_layout = dense
        return dense

    def _in_lines(self, f: DoublePiece, g: DoublePiece, sign: int) -> tuple[LinePiece, LinePiece, int] | None:
        """Return the larger factor, the smaller and the sign for that order; None if they should go term by term."""
        (large, small, sign), axis = (f, g, sign) if f.count >= g.count else (g, f, -sign), self.axis
        if not (axis and small.count and (large.count >= _LINED_TERMS or type(large) is LinePiece)):
            return None
        if not (lined := LinePiece.of(large, axis)).is_filled:
            return None
        if type(small) is LinePiece:
            return lined, small, sign
        small.other_layout = LinePiece.of(small if small.other_layout is None else small.other_layout, axis)
        return lined, small.other_layout, sign

    def _direct_is_cheap(self, f: SparsePiece, g: SparsePiece) -> bool:
        pairs = len(f.rows) * len(g.rows)
        if pairs < _DIRECT_PAIRS:
            return True
        radius, degree = f.outline.radius + g.outline.radius, f.outline.degree + g.outline.degree
        actions = np.count_nonzero((f.outline.exponents | g.outline.exponents)[self.space.size :])
        # High degrees come with short rows, so on average a row fills this share of the ball.
        points = half_count(len(self.angles), radius) * math.comb(degree // 2 + actions, actions) / 2
        is_crowded = max(f.count, g.count) >= max(_MANY_TERMS, points / 12) and degree >= _MANY_POWERS
        if is_crowded and len(self.angles) <= 3:  # With more angles such a series may never need transforms.
            return False
        return pairs < _PAIRS_PER_LATTICE_POINT * points * 1.5 ** max(len(self.angles) - 3, 0)

    def _fits_dense(self, piece: Piece) -> bool:
        if not isinstance(piece, SparsePiece):
            return True
        size, largest = self.space.size, piece.outline.exponents
        others = [j for j in range(size) if j not in self.angles]
        return not largest[others].any() and largest[size:].max() < 1 << (POWER_BITS - 1)

    def _dense(self, piece: Piece) -> DensePiece:
        if isinstance(piece, DensePiece):
            return piece
        return DensePiece.from_sparse(SparsePiece(self, *piece.rectangles()))

    def encode(self, piece: Piece) -> Json:
        if isinstance(piece, DensePiece):
            radii = half_ball(len(self.angles), 0).radii(piece.lengths)
            rows = {"keys": piece.keys, "radii": radii, "values": piece.values, "errors": piece.errors}
            return rows if self.encloses else rows | {"estimates": piece.estimates, "peak": float(piece.peak)}
        # A run that goes on from a checkpoint then rounds as one that never stopped.
        return super().encode(piece) | ({"lines": True} if isinstance(piece, LinePiece) else {})

    def decode(self, data: Json) -> DoublePiece:
        if "exponents" in data:
            terms = super().decode(data)
            return LinePiece.of(terms, self.axis) if self.axis and data.get("lines") else terms
        keys, radii = data["keys"].astype(np.int64), data["radii"].astype(np.int64)
        if not self.angles or keys.shape != radii.shape or keys.ndim != 1 or (np.diff(keys, prepend=-1) <= 0).any():
            raise ValueError("the rows of a dense piece are out of order")
        if ((radii < 0) | (radii > 4000)).any():
            raise ValueError("a row's radius is out of range")
        starts = np.cumsum([0, *(half_count(len(self.angles), int(radius)) for radius in radii)])
        values = checked_array(data["values"], (starts[-1],))
        errors = checked_array(data["errors"], (starts[-1] if self.encloses else len(keys),))
        estimates = checked_array(data.get("estimates", np.zeros(len(keys)) if self.encloses else errors), keys.shape)
        half_ball(len(self.angles), int(radii.max(initial=0)))
        piece = DensePiece(self, keys, starts, values, errors, estimates)
        piece.peak = max(1.0, float(data.get("peak", 1.0)))
        return piece
