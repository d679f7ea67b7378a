"""The kinds of canonical pair. A block is one pair, or two that the linear part ties together.

A series is a polynomial in each block's own variables, in which the linear flow is diagonal. A pair has two of them,
with exponents (a, b). The bracket of two terms is, summed over the pairs, `factor` (a b′ − b a′) times their product
lowered by one in b and, for a mode, in a. A block's exponents are listed as all its a, then all its b.
"""

from __future__ import annotations

import abc
import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import ClassVar, NamedTuple

import numpy as np

from lieseries.scalars.field import Field, Scalar

Array = np.ndarray
Exponents = tuple[int, ...]


class RealPart(NamedTuple):
    """(re + i im) √2^root_twos × Π I^(doubled_powers/2) e^{i harmonic θ} q^coordinates p^momenta over the pairs."""

    doubled_powers: Exponents
    harmonic: Exponents
    coordinates: Exponents
    momenta: Exponents
    re: int = 1
    im: int = 0
    root_twos: int = 0


class Block(abc.ABC):
    """Each kind has one instance. The defaults are those of a mode whose variables are q and p themselves."""

    name: ClassVar[str]  # in `NormalForm.pairs` and in saved files
    label: ClassVar[str] = ""  # in reports, beside its frequency
    legend: ClassVar[str] = ""  # a LaTeX sentence that defines its actions
    size: ClassVar[int] = 1  # the number of pairs
    is_mode: ClassVar[bool] = True
    is_complex: ClassVar[bool] = False  # whether its variables are complex combinations of q and p
    factor: ClassVar[complex] = 1  # real or imaginary, and a whole number
    conjugation: ClassVar[Exponents] = (0, 1)  # the variable that is the conjugate of each
    harmonic_rows: ClassVar[tuple[Exponents, ...]] = ((1, -1),)  # m = rows × exponents has {term, I_j} ∝ m_j term
    turns: ClassVar[tuple[bool, ...]] = (False,)  # for each action, whether its flow is a rotation
    is_hyperbolic: ClassVar[bool] = False  # whether orbits leave it exponentially
    has_hyperbolic_angle: ClassVar[bool] = False  # whether `Term.hyperbolic` stands for its unequal exponents
    squared_reach: ClassVar[int] = 2  # bounds Δq² + Δp² of a pair, if no variable moves by more than 1

    def __repr__(self) -> str:
        return self.name

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(self.name)

    def linear_form(self, field: Field, weights: Sequence[Scalar]) -> list[Scalar]:
        """Return the coefficients of its variables in Σ weights × (q, p)."""
        return list(weights)

    @abc.abstractmethod
    def action(self, index: int) -> dict[Exponents, tuple[Fraction, Fraction]]:
        """Return the terms of an action, each with its real and imaginary part."""

    @abc.abstractmethod
    def in_actions(self, exponents: Exponents) -> list[RealPart]:
        """Return a monomial in actions and angles, and as far as those do not serve, in q and p."""

    def in_cartesian(self, exponents: Exponents) -> list[RealPart]:
        """Return a monomial in q and p."""
        return [self.cartesian_part(exponents)]

    def cartesian_part(self, exponents: Exponents, re: int = 1, im: int = 0, root_twos: int = 0) -> RealPart:
        """Return a monomial with these exponents of q and p."""
        zeros = (0,) * self.size
        return RealPart(zeros, zeros, exponents[: self.size], exponents[self.size :], re, im, root_twos)

    def suprema(self, exponents: Array) -> Array | float:
        """Return the supremum of each monomial where every pair has q² + p² ≤ 1; no variable exceeds 1 there."""
        return unit_ball_suprema(exponents)

    def actions_and_angles(self, q: Array, p: Array) -> tuple[Array, Array]:
        """Return them at points whose last axis runs over the block's pairs."""
        return q * p, np.log(np.abs(q / p)) / 2


class Angle(Block):
    """e^{iaφ} J^b. The actions of all such pairs share one ball, so they weigh nothing here."""

    name, is_mode, factor, harmonic_rows, turns = "angle", False, 1j, ((1, 0),), (True,)

    def action(self, index: int) -> dict[Exponents, tuple[Fraction, Fraction]]:
        return {(0, 1): (Fraction(1), Fraction(0))}

    def in_actions(self, exponents: Exponents) -> list[RealPart]:
        return [self.cartesian_part(exponents)]

    def cartesian_part(self, exponents: Exponents, re: int = 1, im: int = 0, root_twos: int = 0) -> RealPart:
        return RealPart((2 * exponents[1],), exponents[:1], (0,), (0,), re, im, root_twos)

    def suprema(self, exponents: Array) -> float:
        return 1.0


class Center(Block):
    """z^a z̄^b, with z = p + iq = √(2I) e^{iθ}."""

    name, is_complex, factor, conjugation, turns, squared_reach = "center", True, 2j, (1, 0), (True,), 1
    legend = r"A centre has $q = \sqrt{2I} \sin\theta$ and $p = \sqrt{2I} \cos\theta$."

    def linear_form(self, field: Field, weights: Sequence[Scalar]) -> list[Scalar]:
        turned, p = weights[0] * field.imaginary_unit, weights[1]
        return [(p - turned) / 2, (p + turned) / 2]

    def action(self, index: int) -> dict[Exponents, tuple[Fraction, Fraction]]:
        return {(1, 1): (Fraction(1, 2), Fraction(0))}

    def in_actions(self, exponents: Exponents) -> list[RealPart]:
        a, b = exponents
        return [RealPart((a + b,), (a - b,), (0,), (0,), root_twos=a + b)]

    def in_cartesian(self, exponents: Exponents) -> list[RealPart]:
        return [self.cartesian_part((j, sum(exponents) - j), re, im) for j, re, im in conjugate_powers(*exponents)]

    def suprema(self, exponents: Array) -> float:
        return 1.0

    def actions_and_angles(self, q: Array, p: Array) -> tuple[Array, Array]:
        return (q * q + p * p) / 2, np.arctan2(q, p)


class Saddle(Block):
    """q^a p^b, with I = qp."""

    name, label, is_hyperbolic, has_hyperbolic_angle = "saddle", "saddle", True, True
    legend = "A saddle has $I = qp$."

    def action(self, index: int) -> dict[Exponents, tuple[Fraction, Fraction]]:
        return {(1, 1): (Fraction(1), Fraction(0))}

    def in_actions(self, exponents: Exponents) -> list[RealPart]:
        shared = min(exponents)
        return [RealPart((2 * shared,), (0,), (exponents[0] - shared,), (exponents[1] - shared,))]


ANGLE, CENTER, SADDLE = Angle(), Center(), Saddle()
MODES: dict[str, Block] = {block.name: block for block in (CENTER, SADDLE)}


@functools.cache
def conjugate_powers(a: int, b: int) -> list[tuple[int, int, int]]:
    """Return (j, re, im) with (x + iy)^a (x − iy)^b = Σ (re + i im) y^j x^(a + b − j)."""
    terms = []
    for j in range(a + b + 1):
        size = sum((-1) ** i * math.comb(a, j - i) * math.comb(b, i) for i in range(j + 1))
        if size:
            terms.append((j, size * (1, 0, -1, 0)[j % 4], size * (0, 1, 0, -1)[j % 4]))
    return terms


def unit_ball_suprema(powers: np.ndarray) -> np.ndarray:
    """Return Π (a_j / |a|)^(a_j / 2), the supremum of each monomial on the real unit ball.

    Each value is within 16 roundings for up to six variables: the table below is correctly rounded.
    """
    degrees = powers.sum(axis=1)
    mantissas, exponents = _self_powers(1 << int(degrees.max(initial=1)).bit_length())
    scale = exponents[powers].sum(axis=1) - exponents[degrees]
    return np.sqrt(mantissas[powers].prod(axis=1) / mantissas[degrees] * 2.0 ** (scale % 2)) * 2.0 ** (scale // 2)


@functools.cache
def _self_powers(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a^a for a < count as mantissa and binary exponent."""
    powers = [a**a for a in range(count)]
    return np.array([power / (1 << power.bit_length()) for power in powers]), np.array(
        [power.bit_length() for power in powers]
    )
