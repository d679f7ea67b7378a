"""Pieces of doubles as lists of terms. Products go term by term, so every zero and every symmetry saves work."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import acb, arb

from lieseries.scalars.balls import BallField, double_rows
from lieseries.series.blocks import Exponents
from lieseries.series.divisors import Divisors
from lieseries.series.doubles import sparse_kernels
from lieseries.series.numeric import NumericRing
from lieseries.series.ring import Marks, Piece, Values
from lieseries.system.files import Json


@functools.lru_cache(maxsize=1024)
def _fraction_rectangle(numerator: int, denominator: int) -> np.ndarray:
    return double_rows([BallField().number(Fraction(numerator, denominator))])


class Outline(NamedTuple):
    """How far the terms of a piece in action-angle pairs reach."""

    radius: int  # of the harmonics
    degree: int  # in the actions
    exponents: np.ndarray  # the largest size of each


class DoublePiece(Piece):
    """What the two layouts of doubles share. The ring chooses the layout for each bracket."""

    ring: SparseRing
    count: int  # of the numbers that it holds
    other_layout: DoublePiece | None = None  # of a factor that comes again and again, such as a generator

    def as_sparse(self) -> SparsePiece:
        raise NotImplementedError

    def terms(self) -> dict[Exponents, acb]:
        exponents, rows = self.rectangles()
        return {
            tuple(key): acb(arb(re, re_radius), arb(im, im_radius))
            for key, (re, im, re_radius, im_radius) in zip(exponents.tolist(), rows.tolist(), strict=True)
        }

    def rectangles(self, values: Values | None = None) -> tuple[np.ndarray, np.ndarray]:
        sparse = self.as_sparse()
        return sparse.exponents, sparse.rows

    def product(self, other: DoublePiece) -> DoublePiece:
        return self.ring.multiply(self, other, 0)

    def bracket(self, other: DoublePiece) -> DoublePiece:
        return self.ring.multiply(self, other, 1)

    def select(self, keep: Marks) -> SparsePiece:
        exponents, rows = self.rectangles()
        marks = np.asarray(keep(exponents))
        return SparsePiece(self.ring, exponents.compress(marks, axis=0), rows.compress(marks, axis=0))

    def split(self, label: Callable[[np.ndarray], np.ndarray], most: int) -> dict[int, Piece]:
        exponents, rows = self.rectangles()
        labels = label(exponents)
        order = np.argsort(labels, kind="stable")
        groups = np.split(order, np.searchsorted(labels[order], np.arange(1, most + 2)))[:-1]
        return {
            number: SparsePiece(self.ring, exponents[group], rows[group])
            for number, group in enumerate(groups)
            if len(group)
        }

    def action_derivative(self, index: int) -> SparsePiece:
        column = self.ring.space.size + index
        present = self.select(lambda exponents: exponents[:, column] > 0)
        factors = np.zeros((len(present.rows), 4))
        factors[:, 0] = present.exponents[:, column]
        present.exponents[:, column] -= 1
        return present.times_rectangles(factors)

    def rectangle_of(self, factor: Fraction | acb) -> np.ndarray:
        return (
            _fraction_rectangle(factor.numerator, factor.denominator)
            if isinstance(factor, Fraction)
            else double_rows(self.ring.settled([factor]))
        )


class SparsePiece(DoublePiece):
    def __init__(self, ring: SparseRing, exponents: np.ndarray, rows: np.ndarray) -> None:
        self.ring = ring
        self.exponents = exponents
        self.rows = rows
        self.count = len(rows)

    def __bool__(self) -> bool:
        return len(self.rows) > 0

    def as_sparse(self) -> SparsePiece:
        return self

    @functools.cached_property
    def outline(self) -> Outline:
        size, columns = self.ring.space.size, np.abs(self.exponents.T, order="C")
        radius, degree = (int(half.sum(axis=0).max(initial=0)) for half in (columns[:size], columns[size:]))
        return Outline(radius, degree, columns.max(axis=1, initial=0))

    def times_rectangles(self, factors: np.ndarray) -> SparsePiece:
        return SparsePiece(self.ring, *sparse_kernels.scale(self.exponents, self.rows, factors, self.ring.encloses))

    def scaled(self, factor: Fraction | acb) -> SparsePiece:
        return self.times_rectangles(self.rectangle_of(factor))

    def multiply(self, other: SparsePiece, sign: int) -> SparsePiece:
        """Return the product if `sign` is 0, and else `sign` times the bracket."""
        if len(self.rows) > len(other.rows):
            return other.multiply(self, -sign)
        ring = self.ring
        terms = sparse_kernels.multiply(
            self.exponents, self.rows, other.exponents, other.rows, tuple(ring.space.layout), sign, ring.encloses
        )
        return SparsePiece(ring, *sparse_kernels.merge(*terms, ring.space.angle_count, ring.encloses))

    def solve(self, divisors: Divisors) -> tuple[SparsePiece, SparsePiece]:
        harmonics = self.ring.space.harmonics(self.exponents)
        resonant = divisors.module.contains(harmonics)
        inverses = divisors.inverses(harmonics.compress(~resonant, axis=0))
        return self.select(lambda _: ~resonant).times_rectangles(inverses), self.select(lambda _: resonant)


class SparseRing(NumericRing):
    """Floats, or with `encloses` balls, as lists of terms."""

    bytes_per_term, seconds_per_product = 200.0, 3e-9

    def piece(self, terms: Mapping[Exponents, acb]) -> SparsePiece:
        exponents = np.array(list(terms), dtype=np.int16).reshape(len(terms), 2 * self.space.size)
        return self.from_rectangles(exponents, double_rows(self.settled(list(terms.values()))))

    def from_rectangles(self, exponents: np.ndarray, rows: np.ndarray) -> SparsePiece:
        exponents = np.ascontiguousarray(exponents, dtype=np.int16)
        return SparsePiece(self, *sparse_kernels.merge(exponents, rows, self.space.angle_count, self.encloses))

    def sum(self, pieces: Sequence[Piece]) -> Piece:
        if len(pieces) < 2:
            return pieces[0] if pieces else self.piece({})
        exponents, rows = zip(*[piece.rectangles() for piece in pieces], strict=True)
        return self.from_rectangles(np.concatenate(exponents), np.concatenate(rows))

    def multiply(self, f: DoublePiece, g: DoublePiece, sign: int) -> DoublePiece:
        """Return the product if `sign` is 0, and else `sign` times the bracket."""
        return f.as_sparse().multiply(g.as_sparse(), sign)

    def encode(self, piece: Piece) -> Json:
        return dict(zip(("exponents", "rows"), piece.rectangles(), strict=True))

    def decode(self, data: Json) -> DoublePiece:
        # The kernels do not check their indices, so every shape is checked here.
        self.check_exponents(data["exponents"])
        rows = checked_array(data["rows"], (len(data["exponents"]), 4))
        return SparsePiece(self, np.ascontiguousarray(data["exponents"], dtype=np.int16), rows)


def checked_array(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if array.shape != shape or array.dtype != np.float64 or not np.isfinite(array).all():
        raise ValueError("an array of coefficients has the wrong shape, or is not finite")
    return np.ascontiguousarray(array)
