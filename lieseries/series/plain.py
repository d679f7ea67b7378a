"""The plain piece: a dictionary of terms, with the bracket as it is defined. Every fast path is tested against it."""

from __future__ import annotations

import contextlib
import operator
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np
from flint import acb, arb

from lieseries.scalars.balls import double_rows, log_rows, precision
from lieseries.scalars.field import Field, Scalar
from lieseries.series.blocks import Exponents
from lieseries.series.divisors import Divisors
from lieseries.series.numeric import NumericRing
from lieseries.series.ranked.wide import matrix_bracket
from lieseries.series.ring import Piece, Values
from lieseries.series.space import Space
from lieseries.system.errors import LimitError
from lieseries.system.files import Json


def _denoised(part: arb) -> arb:
    return arb(0, abs(part).upper()) if part.contains(0) else part


class PlainPiece(Piece):
    ring: PlainRing

    def __init__(self, ring: PlainRing, terms: Iterable[tuple[Exponents, acb]]) -> None:
        """Sum `terms`, which may be lazy: they are computed here, at the ring's precision."""
        self.ring = ring
        total: dict[Exponents, acb] = defaultdict(acb)
        with ring.working():
            for exponents, value in terms:
                total[exponents] += value
            if not ring.encloses:
                total = {key: acb(_denoised(value.real), _denoised(value.imag)) for key, value in total.items()}
        self._terms = {exponents: value for exponents, value in total.items() if not value.is_zero()}

    def __bool__(self) -> bool:
        return bool(self._terms)

    def terms(self) -> dict[Exponents, acb]:
        return self._terms

    def _exponents(self) -> np.ndarray:
        return np.array(list(self._terms), dtype=np.int16).reshape(len(self._terms), 2 * self.ring.space.size)

    def rectangles(self, values: Values | None = None) -> tuple[np.ndarray, np.ndarray]:
        return self._exponents(), double_rows(list(self._terms.values()))

    def log_rectangles(self) -> tuple[np.ndarray, np.ndarray]:
        return self._exponents(), log_rows(list(self._terms.values()))

    def scaled(self, factor: Fraction | Scalar) -> PlainPiece:
        scalar = self.ring.field.number(factor) if isinstance(factor, Fraction) else self.ring.settled([factor])[0]
        return PlainPiece(self.ring, ((exponents, value * scalar) for exponents, value in self._terms.items()))

    def _times(self, other: PlainPiece) -> Iterable[tuple[Exponents, acb]]:
        for left, x in self._terms.items():
            for right, y in other._terms.items():
                yield tuple(map(operator.add, left, right)), x * y

    def product(self, other: PlainPiece) -> PlainPiece:
        self.ring.spend(len(self._terms) * len(other._terms) * NumericRing.seconds_per_product)
        return PlainPiece(self.ring, self._times(other))

    def _derivative(self, column: int, factor: complex = 1) -> PlainPiece:
        """Return factor × the derivative by the variable of `column`; for an angle, by iφ."""
        space = self.ring.space
        lowering = space.unit(column, int(column >= space.size or space.pairs[column].is_mode))
        lowered = (
            (tuple(map(operator.sub, exponents, lowering)), value * acb(factor * exponents[column]))
            for exponents, value in self._terms.items()
            if exponents[column]
        )
        return PlainPiece(self.ring, lowered)

    def bracket(self, other: PlainPiece) -> PlainPiece:
        space = self.ring.space
        if self.ring.by_matrices:
            self.ring.spend(len(self._terms) * len(other._terms) * self.ring.seconds_per_product)
            return PlainPiece(self.ring, matrix_bracket(space, self._terms, other._terms))
        products = []
        for j, factor in enumerate(block.factor for block in space.pairs):
            products.append(self._derivative(j, factor).product(other._derivative(space.size + j)))
            products.append(self._derivative(space.size + j, -factor).product(other._derivative(j)))
        return self.ring.sum(products)

    def action_derivative(self, index: int) -> PlainPiece:
        return self._derivative(self.ring.space.size + index)

    def solve(self, divisors: Divisors) -> tuple[PlainPiece, PlainPiece]:
        harmonic = self.ring.space.harmonic
        rest = {key: value for key, value in self._terms.items() if harmonic(key) not in divisors.module}
        return (
            PlainPiece(self.ring, ((key, value * divisors.inverse(harmonic(key))) for key, value in rest.items())),
            PlainPiece(self.ring, (term for term in self._terms.items() if term[0] not in rest)),
        )


class PlainRing(NumericRing):
    """arb balls at any precision. As floats, they have their proved radius as the estimate of the error."""

    def __init__(self, space: Space, field: Field, bits: int, encloses: bool = True, by_matrices: bool = False) -> None:
        super().__init__(space, field, encloses, bits)
        self.bytes_per_term += (bits - 53) / 2
        self.by_matrices = by_matrices  # which is far quicker for many modes
        if by_matrices:
            self.bytes_per_term += 60 * space.size
            self.seconds_per_product = 4e-7

    def spend(self, seconds: float) -> None:
        self.allowance -= seconds
        if self.allowance < 0:
            raise LimitError("the work is past its allowance.")

    def working(self) -> contextlib.AbstractContextManager[None]:
        return precision(self.bits)

    def piece(self, terms: Mapping[Exponents, acb]) -> PlainPiece:
        return PlainPiece(self, zip(terms, self.settled(list(terms.values())), strict=True))

    def sum(self, pieces: Sequence[Piece]) -> PlainPiece:
        return PlainPiece(self, (term for piece in pieces for term in piece.terms().items()))

    def encode(self, piece: Piece) -> Json:
        return {"exponents": piece.rectangles()[0], "balls": [self.field.encode(x) for x in piece.terms().values()]}

    def decode(self, data: Json) -> PlainPiece:
        self.check_exponents(data["exponents"])
        piece = self.piece({})
        # Set, not summed: a sum would round the radii up again.
        piece._terms = dict(
            zip(map(tuple, data["exponents"].tolist()), map(self.field.decode, data["balls"]), strict=True)
        )
        return piece
