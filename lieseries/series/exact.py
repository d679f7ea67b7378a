"""Exact pieces, held in FLINT as one fraction of polynomials for each harmonic of the angles."""

from __future__ import annotations

import functools
import itertools
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import cast

import numpy as np
from flint import fmpq

from lieseries.scalars.balls import BallEvaluator, double_rows
from lieseries.scalars.element import Exact
from lieseries.scalars.exact import ExactField
from lieseries.series.blocks import Exponents
from lieseries.series.divisors import Divisors
from lieseries.series.resonance import Module
from lieseries.series.ring import Marks, Piece, Ring, Values
from lieseries.series.space import Space
from lieseries.symbolic.trees import Expr
from lieseries.system.files import Json


def _balanced_sum(summands: list[Exact]) -> Exact:
    while len(summands) > 1:
        summands = [a + b for a, b in zip(summands[::2], summands[1::2], strict=False)] + summands[len(summands) & ~1 :]
    return summands[0]


class ExactPiece(Piece):
    ring: ExactRing

    def __init__(self, ring: ExactRing, groups: Iterable[tuple[Exponents, Exact]]) -> None:
        self.ring = ring
        summands = defaultdict(list)
        for harmonic, value in groups:
            summands[harmonic].append(value)
        self.groups = {harmonic: total for harmonic, values in summands.items() if (total := _balanced_sum(values))}

    def __bool__(self) -> bool:
        return bool(self.groups)

    def _partition(
        self, harmonic: Exponents, label: Callable[[Exponents], Exponents], strip: bool
    ) -> dict[Exponents, Exact]:
        """Split a group by the `label` of each term's exponents; `strip` leaves only the scalar coefficients."""
        field, space = self.ring.field, self.ring.space
        numerator, denominator = self.groups[harmonic].parts
        scalars, angles = len(field.generators), space.angle_count
        parts: dict[Exponents, dict[Exponents, fmpq]] = defaultdict(dict)
        for monomial, value in numerator.terms():
            exponents = harmonic[:angles] + tuple(map(int, monomial[scalars + angles :]))
            parts[label(exponents)][monomial[:scalars] + (0,) * 2 * space.size if strip else monomial] = value
        return {key: field.fraction(field.context.from_dict(terms), denominator, True) for key, terms in parts.items()}

    def terms(self) -> dict[Exponents, Exact]:
        return {key: value for group in self.groups for key, value in self._partition(group, tuple, True).items()}

    def rectangles(self, values: Values | None = None) -> tuple[np.ndarray, np.ndarray]:
        terms, at = self.terms(), BallEvaluator(values or {})
        exponents = np.array(list(terms), dtype=np.int16).reshape(len(terms), 2 * self.ring.space.size)
        return exponents, double_rows([self.ring.field.enclose(value, at) for value in terms.values()])

    def scaled(self, factor: Fraction | Exact) -> ExactPiece:
        return ExactPiece(self.ring, ((harmonic, value * factor) for harmonic, value in self.groups.items()))

    def _times(self, other: ExactPiece) -> Iterable[tuple[Exponents, Exact]]:
        for left, x in self.groups.items():
            for right, y in other.groups.items():
                yield tuple(map(operator.add, left, right)), x * y

    def product(self, other: ExactPiece) -> ExactPiece:
        return ExactPiece(self.ring, self._times(other))

    def _derivative(self, column: int) -> ExactPiece:
        """Return the derivative by the variable of `column`; for an angle, by iφ."""
        field, space = self.ring.field, self.ring.space

        def derivative(harmonic: Exponents, value: Exact) -> Exact:
            if column < space.angle_count:
                return value * harmonic[column]
            if self.ring.actions:
                return field.derivative(value, self.ring.actions[column - space.size])
            numerator, denominator = value.parts
            return field.fraction(numerator.derivative(field.variable_names[column]), denominator, reduced=True)

        # A mode's derivative shifts its harmonic, but the two shifts in each product of a bracket cancel.
        return ExactPiece(
            self.ring, ((harmonic, derivative(harmonic, value)) for harmonic, value in self.groups.items())
        )

    def bracket(self, other: ExactPiece) -> ExactPiece:
        products: list[tuple[Exponents, Exact]] = []
        for column, rate in enumerate(other._vector_field):
            products += self._derivative(column)._times(rate) if rate else ()
        return ExactPiece(self.ring, products)

    @functools.cached_property
    def _vector_field(self) -> list[ExactPiece]:
        """What multiplies each derivative of f in {f, self}. A generator meets many f."""
        size, factors = self.ring.space.size, list(enumerate(self.ring.factors))
        return [self._derivative(size + j).scaled(x) for j, x in factors] + [
            self._derivative(j).scaled(-x) for j, x in factors
        ]

    def action_derivative(self, index: int) -> ExactPiece:
        return self._derivative(self.ring.space.size + index)

    @functools.cached_property
    def _by_harmonic(self) -> list[tuple[Exponents, Exponents, Exact]]:
        harmonic = self.ring.space.harmonic
        return [(group, *part) for group in self.groups for part in self._partition(group, harmonic, False).items()]

    def solve(self, divisors: Divisors) -> tuple[ExactPiece, ExactPiece]:
        parts = self._by_harmonic
        return (
            ExactPiece(
                self.ring,
                ((group, value * divisors.inverse(m)) for group, m, value in parts if m not in divisors.module),
            ),
            ExactPiece(self.ring, ((group, value) for group, m, value in parts if m in divisors.module)),
        )

    def select(self, keep: Marks) -> ExactPiece:
        field, angles = self.ring.field, self.ring.space.angle_count
        start, groups = len(field.generators) + angles, []
        for harmonic, value in self.groups.items():
            numerator, denominator = value.parts
            monomials = numerator.monoms()
            rows = np.array([harmonic[:angles] + tuple(map(int, monomial[start:])) for monomial in monomials], np.int64)
            if (marks := np.asarray(keep(rows))).all():
                groups.append((harmonic, value))
            elif marks.any():
                kept = dict(itertools.compress(zip(monomials, numerator.coeffs(), strict=True), marks))
                groups.append((harmonic, field.fraction(field.context.from_dict(kept), denominator, True)))
        return ExactPiece(self.ring, groups)

    def non_resonant(self, module: Module) -> ExactPiece:
        return ExactPiece(self.ring, ((group, value) for group, m, value in self._by_harmonic if m not in module))


def _groups(piece: Piece) -> dict[Exponents, Exact]:
    return cast(ExactPiece, piece).groups


class ExactRing(Ring):
    """Exact coefficients. With `actions`, those are symbols of the field instead of variables of the series.

    `by_mode_harmonic` keeps a fraction for each harmonic of the modes too. With symbolic frequencies, one common
    denominator for all of them would be the product of all divisors.
    """

    name = "exact"
    encloses = True
    field: ExactField

    def __init__(
        self, space: Space, field: ExactField, actions: Sequence[Expr] = (), by_mode_harmonic: bool = False
    ) -> None:
        super().__init__(space, field)
        self.actions = tuple(actions)
        self._group_length = space.size if by_mode_harmonic else space.angle_count

    @property
    def factors(self) -> list[Exact]:
        """Of the pairs in a bracket. Each is real or imaginary."""
        field, factors = self.field, (block.factor for block in self.space.pairs)
        return [field.imaginary_unit * int(x.imag) if x.imag else field.rational(int(x.real)) for x in factors]

    @property
    def symbols(self) -> list[Expr]:
        return [g.expr for g in self.field.generators if g.expr.is_Symbol and g.expr not in self.actions]

    def piece(self, terms: Mapping[Exponents, Exact]) -> ExactPiece:
        padding = (0,) * (len(self.field.generators) + self.space.angle_count)

        def group(exponents: Exponents, value: Exact) -> tuple[Exponents, Exact]:
            numerator, denominator = value.parts
            monomial = self.field.context.term(1, padding + exponents[self.space.angle_count :])
            return self.space.harmonic(exponents)[: self._group_length], Exact(
                self.field, numerator * monomial, denominator
            )

        return ExactPiece(self, (group(*term) for term in terms.items()))

    def sum(self, pieces: Sequence[Piece]) -> ExactPiece:
        return ExactPiece(self, (group for piece in pieces for group in _groups(piece).items()))

    def adopt(self, piece: Piece) -> Piece:
        if piece.ring is self:
            return piece
        # Either field may have grown since the copy was made, so the scalars travel as expressions.
        field, other = self.field, piece.ring.field

        def scalar(value: Exact) -> Exact:
            real, imaginary = (field.number(other.expression(part)) for part in (value.real, value.imag))
            return real + imaginary * field.imaginary_unit

        return self.piece({exponents: scalar(value) for exponents, value in piece.terms().items()})

    def present(self, scalar: Exact) -> Expr:
        return self.field.expression(scalar)

    def encode(self, piece: Piece) -> Json:
        return [[list(harmonic), self.field.encode(value)] for harmonic, value in _groups(piece).items()]

    def decode(self, data: Json) -> ExactPiece:
        if any(
            len(key) != self._group_length or not all(type(k) is int and abs(k) < 4000 for k in key) for key, _ in data
        ):
            raise ValueError("a harmonic is out of range")
        return ExactPiece(self, ((tuple(harmonic), self.field.decode(value)) for harmonic, value in data))
