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

    name: ClassVar[str]  # in `NormalForm.pairs`
    label: ClassVar[str] = ""  # in reports, beside its frequency
    legend: ClassVar[str] = ""  # a LaTeX sentence that defines its actions
    text_legend: ClassVar[str] = ""  # the same for one pair, where that is possible, with its names to be filled in
    action_stems: ClassVar[tuple[str, ...]] = ("I",)
    sign: ClassVar[int] = 0  # of the nilpotent part ±Σp²/2 of Z₀, if it has one; its first action then has no frequency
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
        """Its key in MODES, and in saved files."""
        return "negative " * (self.sign < 0) + self.name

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

    def half_square(self, of_momenta: bool) -> dict[Exponents, Fraction]:
        """Return the terms of Σp²/2, or of Σq²/2, for a block with a `sign`."""
        return {(0, 2) if of_momenta else (2, 0): Fraction(1, 2)}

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
    text_legend = "{q} = sqrt(2 {action}) sin({angle}), {p} = sqrt(2 {action}) cos({angle})"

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
    legend, text_legend = "A saddle has $I = qp$.", "{action} = {q} {p}"

    def action(self, index: int) -> dict[Exponents, tuple[Fraction, Fraction]]:
        return {(1, 1): (Fraction(1), Fraction(0))}

    def in_actions(self, exponents: Exponents) -> list[RealPart]:
        shared = min(exponents)
        return [RealPart((2 * shared,), (0,), (exponents[0] - shared,), (exponents[1] - shared,))]


class Free(Block):
    """q^a p^b, for a zero frequency: Z₀ = p²/2. Its action qp only counts the excess of q over p."""

    name, label, sign = "free", "free pair", 1
    legend = r"A free pair has the energy $\pm p^2/2$, and the rest of $Z$ holds its $q$ alone."

    def action(self, index: int) -> dict[Exponents, tuple[Fraction, Fraction]]:
        return {(1, 1): (Fraction(1), Fraction(0))}

    def in_actions(self, exponents: Exponents) -> list[RealPart]:
        return [self.cartesian_part(exponents)]


class NegativeFree(Free):
    sign = -1


class _Rotating(Block):
    """u^a ū^c v^b v̄^d, with u = (q₁ + iq₂)/√2 and v = (p₁ − ip₂)/√2. Then 2uv = D − iS for the actions
    D = q₁p₁ + q₂p₂, which dilates, and S = q₁p₂ − q₂p₁, which rotates.
    """

    size, is_complex, conjugation, squared_reach, action_stems = 2, True, (1, 0, 3, 2), 4, ("D", "S")
    harmonic_rows, turns = ((1, 1, -1, -1), (1, -1, -1, 1)), (False, True)

    def linear_form(self, field: Field, weights: Sequence[Scalar]) -> list[Scalar]:
        (q1, q2, p1, p2), i, root = weights, field.imaginary_unit, field.sqrt(field.number(2))
        return [(q1 - q2 * i) / root, (q1 + q2 * i) / root, (p1 + p2 * i) / root, (p1 - p2 * i) / root]

    def action(self, index: int) -> dict[Exponents, tuple[Fraction, Fraction]]:
        re, im = Fraction(1 - index), Fraction(index)
        return {(1, 0, 1, 0): (re, im), (0, 1, 0, 1): (re, -im)}

    def half_square(self, of_momenta: bool) -> dict[Exponents, Fraction]:
        return {(0, 0, 1, 1) if of_momenta else (1, 1, 0, 0): Fraction(1)}

    def in_actions(self, exponents: Exponents) -> list[RealPart]:
        a, c, b, d = exponents
        first, second = min(a, b), min(c, d)
        return [
            rest._replace(
                doubled_powers=(2 * (first + second - j), 2 * j),
                re=rest.re * re - rest.im * im,
                im=rest.re * im + rest.im * re,
                root_twos=-sum(exponents),
            )
            for j, re, im in conjugate_powers(second, first)
            for rest in self.in_cartesian((a - first, c - second, b - first, d - second))
        ]

    def in_cartesian(self, exponents: Exponents) -> list[RealPart]:
        a, c, b, d = exponents
        return [
            self.cartesian_part((a + c - j, j, b + d - k, k), x * z - y * w, x * w + y * z, -sum(exponents))
            for j, x, y in conjugate_powers(a, c)
            for k, z, w in conjugate_powers(d, b)
        ]

    def suprema(self, exponents: Array) -> Array:
        return unit_ball_suprema(exponents[:, ::2] + exponents[:, 1::2])  # |u|² + |v|² ≤ 1

    def actions_and_angles(self, q: Array, p: Array) -> tuple[Array, Array]:
        u, v = q @ [1, 1j], p @ [1, -1j]
        actions, angles = np.conj(u * v), np.log(u / v) / 2
        return np.stack([actions.real, actions.imag], axis=-1), np.stack([angles.real, angles.imag], axis=-1)


class ComplexSaddle(_Rotating):
    """Z₀ = αD + βS, with the eigenvalues ±α ± iβ."""

    name, label, is_hyperbolic = "complex saddle", "complex saddle", True
    legend = "A complex saddle has $D = q_1 p_1 + q_2 p_2$ and $S = q_1 p_2 - q_2 p_1$ in its two pairs."


class Jordan(_Rotating):
    """Z₀ = ωS + (p₁² + p₂²)/2, where two frequencies of opposite sign have met."""

    name, label, sign = "Jordan", "Jordan block", 1
    legend = (
        r"A Jordan block has $S = q_1 p_2 - q_2 p_1$ and the energy $\omega S \pm (p_1^2 + p_2^2)/2$ in its two pairs; "
        r"the rest of $Z$ holds $S$ and $q_1^2 + q_2^2$. Its frequencies are listed as $0$ and $\omega$."
    )


class NegativeJordan(Jordan):
    sign = -1


ANGLE, CENTER, SADDLE, FOCUS = Angle(), Center(), Saddle(), ComplexSaddle()
FREE, JORDAN = {1: Free(), -1: NegativeFree()}, {1: Jordan(), -1: NegativeJordan()}  # by sign
MODES = {repr(block): block for block in (CENTER, SADDLE, FOCUS, *FREE.values(), *JORDAN.values())}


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
    columns = np.ascontiguousarray(powers.T, np.int64)  # numpy is slow along short rows.
    degrees = columns.sum(axis=0)
    mantissas, exponents = _self_powers(1 << int(degrees.max(initial=1)).bit_length())
    scale = exponents[columns].sum(axis=0) - exponents[degrees]
    return np.ldexp(np.sqrt(mantissas[columns].prod(axis=0) / mantissas[degrees] * (1 + (scale & 1))), scale >> 1)


@functools.cache
def _self_powers(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a^a for a < count as mantissa and binary exponent."""
    powers = [a**a for a in range(count)]
    return np.array([power / (1 << power.bit_length()) for power in powers]), np.array(
        [power.bit_length() for power in powers]
    )
