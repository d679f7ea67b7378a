"""The variables of a series, and how its exponents are laid out.

A space has n canonical pairs, action-angle pairs first. A term has 2n exponents: each pair's a, then each pair's b.
The pairs' blocks say what they stand for.
"""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lieseries.series.blocks import Block, Exponents

Array = np.ndarray


class Placed(NamedTuple):
    """A block with its pairs and its columns of exponents."""

    block: Block
    pairs: range
    columns: list[int]


class Layout(NamedTuple):
    """The bracket and the conjugation of a space, as kernels take them."""

    angles: int  # so many pairs come first whose a is a harmonic, which conjugation negates and brackets do not lower
    factors: Array  # the size of each pair's factor
    imaginary: Array  # whether that factor is i times its size
    conjugation: Array  # the column from which each exponent of a term's conjugate comes


@dataclass(frozen=True)
class Names:
    """What the new variables are called: an action and an angle for every pair, and q and p for each mode."""

    actions: tuple[str, ...]
    angles: tuple[str, ...]
    coordinates: tuple[str, ...]
    momenta: tuple[str, ...]


@dataclass(frozen=True)
class Space:
    blocks: tuple[Block, ...]
    names: Names
    product_shift: int = 0  # a product of terms of orders s and t has order s + t + product_shift

    @functools.cached_property
    def pairs(self) -> tuple[Block, ...]:
        """The block of each pair."""
        return tuple(block for block in self.blocks for _ in range(block.size))

    @functools.cached_property
    def size(self) -> int:
        return len(self.pairs)

    @functools.cached_property
    def angle_count(self) -> int:
        return sum(not block.is_mode for block in self.blocks)

    @functools.cached_property
    def placed(self) -> list[Placed]:
        starts = [0, *itertools.accumulate(block.size for block in self.blocks)]
        spans = itertools.starmap(range, itertools.pairwise(starts))
        return [
            Placed(block, span, [*span, *(self.size + j for j in span)])
            for block, span in zip(self.blocks, spans, strict=True)
        ]

    @functools.cached_property
    def turns(self) -> Array:
        """For each action, whether its flow is a rotation, so that its rate in a divisor is imaginary."""
        return np.array([turns for block in self.blocks for turns in block.turns], dtype=bool)

    @functools.cached_property
    def layout(self) -> Layout:
        conjugation = np.zeros(2 * self.size, np.int64)
        for block, _, columns in self.placed:
            conjugation[columns] = [columns[source] for source in block.conjugation]
        factors = np.array([block.factor for block in self.pairs], dtype=complex)
        return Layout(self.angle_count, factors.real + factors.imag, factors.imag != 0, conjugation)

    @functools.cached_property
    def _harmonic_rows(self) -> list[list[tuple[int, int]]]:
        """For each entry of a harmonic, the columns that make it, with their multiples."""
        return [
            [(column, multiple) for column, multiple in zip(columns, row, strict=True) if multiple]
            for block, _, columns in self.placed
            for row in block.harmonic_rows
        ]

    @property
    def point_names(self) -> tuple[str, ...]:
        """The columns of a point: actions, angles, coordinates, momenta."""
        count = self.angle_count
        return self.names.actions[:count] + self.names.angles[:count] + self.names.coordinates + self.names.momenta

    def unit(self, column: int, exponent: int = 1) -> Exponents:
        return (0,) * column + (exponent,) + (0,) * (2 * self.size - column - 1)

    def embed(self, columns: list[int], local: Exponents) -> Exponents:
        """Return the exponents of a monomial of one block."""
        exponents = [0] * (2 * self.size)
        for column, exponent in zip(columns, local, strict=True):
            exponents[column] = exponent
        return tuple(exponents)

    def harmonic(self, exponents: Exponents) -> Exponents:
        """Return the m with {term, I_j} ∝ m_j term: the harmonic of the angles and of the modes."""
        harmonic = []
        for row in self._harmonic_rows:
            total = 0
            for column, multiple in row:
                total += multiple * exponents[column]
            harmonic.append(total)
        return tuple(harmonic)

    def harmonics(self, exponents: Array) -> Array:
        harmonics = np.zeros((len(exponents), self.size), exponents.dtype)
        for j, row in enumerate(self._harmonic_rows):
            for column, multiple in row:
                harmonics[:, j] += multiple * exponents[:, column]
        return harmonics


def harmonic_count(dimension: int, radius: int) -> int:
    """Return the number of integer vectors with |k| ≤ radius."""
    return (
        sum(2**j * math.comb(dimension, j) * math.comb(radius, j) for j in range(dimension + 1)) if radius >= 0 else 0
    )
