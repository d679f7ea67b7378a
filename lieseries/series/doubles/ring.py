"""The rings of doubles: floats, and balls of 53 bits. They pick the cheaper layout for each bracket."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from flint import acb, arb

from lieseries.scalars.balls import double_rows
from lieseries.series.doubles import sparse_kernels
from lieseries.series.doubles.convolution import Workspace
from lieseries.series.doubles.dense import POWER_BITS, DensePiece
from lieseries.series.doubles.sparse import DoublePiece, SparsePiece
from lieseries.series.harmonics import half_ball, half_count
from lieseries.series.ring import Ring
from lieseries.series.space import Exponents, Space
from lieseries.system.machine import thread_count

# Direct products keep each coefficient's relative accuracy, so transforms are used only where they clearly win.
_DIRECT_PAIRS = 100_000
_PAIRS_PER_LATTICE_POINT = 60
# Below these sizes Python takes the time. Above them each bracket uses all threads itself, and needs the memory.
_SIDE_BY_SIDE = (2_500, 7_000_000)


class DoubleRing(Ring):
    def __init__(self, space: Space, field: Any, encloses: bool, angles: Sequence[int] = ()) -> None:
        """`angles` are those that the Hamiltonian holds; dense pieces have harmonics of these alone."""
        super().__init__(space, field)
        self.encloses = encloses
        self.name = "ball" if encloses else "float"
        self.angles = list(angles) if space.angle_count == space.size else []
        self.workspace = Workspace()

    def gains_from_threads(self, pieces: Iterable[DoublePiece]) -> bool:
        if thread_count() == 1:
            return False
        sizes = (len(piece.values if isinstance(piece, DensePiece) else piece.as_sparse().rows) for piece in pieces)
        return _SIDE_BY_SIDE[0] < max(sizes, default=0) < _SIDE_BY_SIDE[1] / thread_count()

    def release(self) -> None:
        self.workspace.buffers.clear()

    def piece(self, terms: Mapping[Exponents, acb]) -> SparsePiece:
        exponents = np.array(list(terms), dtype=np.int16).reshape(len(terms), 2 * self.space.size)
        return self.merged(exponents, double_rows(list(terms.values())))

    def merged(self, exponents: np.ndarray, rows: np.ndarray) -> SparsePiece:
        """Return the sum of a list of terms."""
        exponents = np.ascontiguousarray(exponents, dtype=np.int16)
        return SparsePiece(self, *sparse_kernels.merge(exponents, rows, self.space.angle_count, self.encloses))

    def sum(self, pieces: Sequence[DoublePiece]) -> DoublePiece:
        if not pieces:
            return self.piece({})
        if (
            self.angles
            and any(isinstance(piece, DensePiece) for piece in pieces)
            and all(map(self._fits_dense, pieces))
        ):
            first, *others = map(self._dense, pieces)
            return functools.reduce(DensePiece.plus, others, first) if others else first.plus()
        if len(pieces) == 1:
            return pieces[0]
        exponents, rows = zip(*[piece.rectangles() for piece in pieces], strict=True)
        return self.merged(np.concatenate(exponents), np.concatenate(rows))

    def bracket(self, f: DoublePiece, g: DoublePiece) -> DoublePiece:
        direct = not self.angles or (
            isinstance(f, SparsePiece) and isinstance(g, SparsePiece) and self._direct_is_cheap(f, g)
        )
        if direct or not (self._fits_dense(f) and self._fits_dense(g)):
            return f.as_sparse().multiply(g.as_sparse(), 1)
        return self._dense(f).transform_bracket(self._dense(g))

    def _direct_is_cheap(self, f: SparsePiece, g: SparsePiece) -> bool:
        pairs = len(f.rows) * len(g.rows)
        if pairs < _DIRECT_PAIRS:
            return True
        size = self.space.size
        radius = sum(int(np.abs(piece.exponents[:, :size]).sum(axis=1).max()) for piece in (f, g))
        degree = sum(int(piece.exponents[:, size:].sum(axis=1).max()) for piece in (f, g))
        actions = int((f.exponents[:, size:].any(axis=0) | g.exponents[:, size:].any(axis=0)).sum())
        # High degrees come with short rows, so on average a row fills this share of the ball.
        points = half_count(len(self.angles), radius) * math.comb(degree // 2 + actions, actions) / 2
        return pairs < _PAIRS_PER_LATTICE_POINT * points * 1.5 ** max(len(self.angles) - 3, 0)

    def _fits_dense(self, piece: DoublePiece) -> bool:
        if not isinstance(piece, SparsePiece):
            return True
        size = self.space.size
        others = [j for j in range(size) if j not in self.angles]
        return not piece.exponents[:, others].any() and piece.exponents[:, size:].max(initial=0) < 1 << (POWER_BITS - 1)

    def _dense(self, piece: DoublePiece) -> DensePiece:
        return piece if isinstance(piece, DensePiece) else DensePiece.from_sparse(piece.as_sparse())

    def present(self, scalar: acb) -> arb | float:
        return scalar.real if self.encloses else float(scalar.real.mid())

    def encode(self, piece: DoublePiece) -> Any:
        if isinstance(piece, DensePiece):
            radii = half_ball(len(self.angles), 0).radii(piece.lengths)
            return {"keys": piece.keys, "radii": radii, "values": piece.values, "errors": piece.errors}
        return dict(zip(("exponents", "rows"), piece.rectangles(), strict=True))

    def decode(self, data: Any) -> DoublePiece:
        # The kernels do not check their indices, so every shape is checked here.
        if "exponents" in data:
            self.check_exponents(data["exponents"])
            rows = _finite(data["rows"], (len(data["exponents"]), 4))
            return SparsePiece(self, np.ascontiguousarray(data["exponents"], dtype=np.int16), rows)
        keys, radii = data["keys"].astype(np.int64), data["radii"].astype(np.int64)
        if not self.angles or keys.shape != radii.shape or keys.ndim != 1 or (np.diff(keys, prepend=-1) <= 0).any():
            raise ValueError("the rows of a dense piece are out of order")
        if ((radii < 0) | (radii > 4000)).any():
            raise ValueError("a row's radius is out of range")
        starts = np.cumsum([0, *(half_count(len(self.angles), int(radius)) for radius in radii)])
        values = _finite(data["values"], (starts[-1],))
        errors = _finite(data["errors"], (starts[-1] if self.encloses else len(keys),))
        half_ball(len(self.angles), int(radii.max(initial=0)))
        return DensePiece(self, keys, starts, values, errors)


def _finite(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if array.shape != shape or array.dtype != np.float64 or not np.isfinite(array).all():
        raise ValueError("an array of coefficients has the wrong shape, or is not finite")
    return np.ascontiguousarray(array)
