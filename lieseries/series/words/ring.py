"""The rings of 106 and 212 bits: lists of terms whose coefficients are sums of two or four doubles."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np
from flint import acb, arb

from lieseries.scalars.balls import BallField, precision, upper
from lieseries.scalars.field import Field
from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF, rounded_up
from lieseries.series.blocks import Exponents
from lieseries.series.divisors import Divisors
from lieseries.series.doubles.sparse import checked_array
from lieseries.series.numeric import NumericRing
from lieseries.series.real_form import unique_rows
from lieseries.series.ring import Marks, Piece, Values
from lieseries.series.space import Space
from lieseries.series.words import kernels
from lieseries.system.files import Json
from lieseries.system.machine import thread_count

Array = np.ndarray
_CONVERSION_BITS = 320
_SIDE_BY_SIDE = (300, 2_000_000)  # terms; below, Python takes the time, and above, memory counts


def _to_words(ball: arb, count: int) -> list[float]:
    """Return the words and the radius of a ball that holds this one."""
    if ball.is_zero():
        return [0.0] * (count + 1)
    words = []
    for _ in range(count):
        words.append(float(ball.mid()))
        ball -= words[-1]
    return [*words, rounded_up(upper(abs(ball)) + RADIUS_FLOOR, 1)]


def word_rows(values: Sequence[acb], count: int) -> Array:
    with precision(_CONVERSION_BITS):
        parts = [(_to_words(value.real, count), _to_words(value.imag, count)) for value in values]
    array = np.array(parts).reshape(len(values), 2, count + 1).transpose(0, 2, 1)
    return np.ascontiguousarray(array).reshape(len(values), 2 * count + 2)


@functools.lru_cache(maxsize=1024)
def _fraction_row(number: Fraction, count: int) -> Array:
    return word_rows([BallField().number(number)], count)


class WordPiece(Piece):
    ring: WordRing

    def __init__(self, ring: WordRing, exponents: Array, rows: Array) -> None:
        self.ring, self.exponents, self.rows = ring, exponents, rows

    def __bool__(self) -> bool:
        return len(self.rows) > 0

    def terms(self) -> dict[Exponents, acb]:
        with precision(_CONVERSION_BITS):
            return {
                tuple(key): acb(sum(row[:-2:2], arb(0, row[-2])), sum(row[1:-2:2], arb(0, row[-1])))
                for key, row in zip(self.exponents.tolist(), self.rows.tolist(), strict=True)
            }

    def rectangles(self, values: Values | None = None) -> tuple[Array, Array]:
        first = self.rows[:, :2]
        radii = np.abs(self.rows[:, 2:]).reshape(len(first), len(self.ring.words), 2).sum(axis=1)
        # As with doubles, a radius is at least the rounding of its midpoint.
        return self.exponents, np.hstack([first, rounded_up(np.maximum(radii, UNIT_ROUNDOFF * np.abs(first)), 4)])

    def _times(self, factors: Array, which: Array) -> WordPiece:
        ring = self.ring
        return WordPiece(ring, *kernels.scale(self.exponents, self.rows, factors, which, ring.encloses, ring.words))

    def scaled(self, factor: Fraction | acb) -> WordPiece:
        ring, count = self.ring, len(self.ring.words)
        row = _fraction_row(factor, count) if isinstance(factor, Fraction) else word_rows(ring.settled([factor]), count)
        return self._times(row, np.zeros(len(self.rows), np.int64))

    def _multiply(self, other: WordPiece, sign: int) -> WordPiece:
        if len(self.rows) > len(other.rows):
            return other._multiply(self, -sign)
        ring, operands = self.ring, (self.exponents, self.rows, other.exponents, other.rows)
        return WordPiece(ring, *kernels.multiply(*operands, tuple(ring.space.layout), sign, ring.encloses, ring.words))

    def product(self, other: WordPiece) -> WordPiece:
        return self._multiply(other, 0)

    def bracket(self, other: WordPiece) -> WordPiece:
        return self._multiply(other, 1)

    def select(self, keep: Marks) -> WordPiece:
        marks = np.asarray(keep(self.exponents))
        return WordPiece(self.ring, self.exponents[marks], self.rows[marks])

    def split(self, label: Callable[[Array], Array], most: int) -> dict[int, Piece]:
        labels = label(self.exponents)
        return {
            int(number): WordPiece(self.ring, self.exponents[labels == number], self.rows[labels == number])
            for number in np.unique(labels[labels <= most])
        }

    def action_derivative(self, index: int) -> WordPiece:
        column = self.ring.space.size + index
        present = self.select(lambda exponents: exponents[:, column] > 0)
        factors = np.zeros_like(present.rows)
        factors[:, 0] = present.exponents[:, column]
        present.exponents[:, column] -= 1
        return present._times(factors, np.arange(len(factors)))

    def solve(self, divisors: Divisors) -> tuple[WordPiece, WordPiece]:
        harmonics = self.ring.space.harmonics(self.exponents)
        resonant = divisors.module.contains(harmonics)
        distinct, which = unique_rows(harmonics[~resonant].astype(np.int64))
        inverses = [divisors.inverse(tuple(harmonic)) for harmonic in distinct.tolist()]
        generator = self.select(lambda _: ~resonant)._times(word_rows(inverses, len(self.ring.words)), which)
        return generator, self.select(lambda _: resonant)


class WordRing(NumericRing):
    """Floats, or with `encloses` balls, of `count` words."""

    def __init__(self, space: Space, field: Field, encloses: bool, count: int) -> None:
        super().__init__(space, field, encloses, 53 * count)
        self.words = (0,) * count
        self.bytes_per_term, self.seconds_per_product = 150.0 + 100 * count, 6e-9 * count

    def _merged(self, exponents: Array, rows: Array) -> WordPiece:
        return WordPiece(self, *kernels.merge(exponents, rows, self.space.angle_count, self.encloses, 0, self.words))

    def piece(self, terms: Mapping[Exponents, acb]) -> WordPiece:
        exponents = np.array(list(terms), dtype=np.int16).reshape(len(terms), 2 * self.space.size)
        return self._merged(exponents, word_rows(self.settled(list(terms.values())), len(self.words)))

    def sum(self, pieces: Sequence[Piece]) -> Piece:
        if len(pieces) < 2:
            return pieces[0] if pieces else self.piece({})
        parts = list(map(self.encode, pieces))
        return self._merged(*(np.concatenate([part[key] for part in parts]) for key in ("exponents", "words")))

    def gains_from_threads(self, pieces: Iterable[Piece]) -> bool:
        largest = max((len(self.encode(piece)["words"]) for piece in pieces), default=0)
        return thread_count() > 1 and _SIDE_BY_SIDE[0] < largest < _SIDE_BY_SIDE[1] / thread_count()

    def encode(self, piece: Piece) -> Json:
        if not isinstance(piece, WordPiece):
            raise TypeError("the piece belongs to another ring")
        return {"exponents": piece.exponents, "words": piece.rows}

    def decode(self, data: Json) -> WordPiece:
        # The kernels do not check their indices, so every shape is checked here.
        self.check_exponents(data["exponents"])
        rows = checked_array(data["words"], (len(data["exponents"]), 2 * len(self.words) + 2))
        return WordPiece(self, np.ascontiguousarray(data["exponents"], dtype=np.int16), rows)
