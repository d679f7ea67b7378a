"""The variables of a series, and how its exponents are laid out.

A space has n canonical pairs, action-angle pairs first. A term has 2n exponents (a, b), and stands for the product of

    ANGLE    e^{i a φ} J^b
    CENTER   z^a z̄^b      with z = p + i q = √(2I) e^{iθ}
    SADDLE   q^a p^b      with I = q p

over the pairs. For each kind, the bracket of two terms is FACTOR (a b′ − b a′) times their product, lowered by one in b
and, unless the pair is an ANGLE, in a.
"""

from __future__ import annotations

import enum
import functools
import math
from dataclasses import dataclass

import numpy as np

Exponents = tuple[int, ...]


class Pair(enum.IntEnum):
    ANGLE = 0
    CENTER = 1
    SADDLE = 2


BRACKET_FACTOR = {Pair.ANGLE: 1j, Pair.CENTER: 2j, Pair.SADDLE: 1 + 0j}


@dataclass(frozen=True)
class Names:
    """What the new variables are called: an action and an angle for every pair, and q and p for each mode."""

    actions: tuple[str, ...]
    angles: tuple[str, ...]
    coordinates: tuple[str, ...]
    momenta: tuple[str, ...]


@dataclass(frozen=True)
class Space:
    pairs: tuple[Pair, ...]
    names: Names
    product_shift: int = 0  # a product of terms of orders s and t has order s + t + product_shift

    @property
    def size(self) -> int:
        return len(self.pairs)

    @functools.cached_property
    def angle_count(self) -> int:
        return self.pairs.count(Pair.ANGLE)

    @functools.cached_property
    def kinds(self) -> np.ndarray:
        return np.array(self.pairs, dtype=np.int64)

    @functools.cached_property
    def _is_mode(self) -> np.ndarray:
        return np.asarray(self.kinds != Pair.ANGLE)

    @property
    def point_names(self) -> tuple[str, ...]:
        """The columns of a point: actions, angles, coordinates, momenta."""
        count = self.angle_count
        return self.names.actions[:count] + self.names.angles[:count] + self.names.coordinates + self.names.momenta

    def unit(self, column: int, exponent: int = 1) -> Exponents:
        return tuple(exponent if index == column else 0 for index in range(2 * self.size))

    def harmonic(self, exponents: Exponents) -> Exponents:
        """Return the m with {term, I_j} ∝ m_j term: the harmonic of the angles and of the modes."""
        return tuple(exponents[j] - (exponents[self.size + j] if pair else 0) for j, pair in enumerate(self.pairs))

    def harmonics(self, exponents: np.ndarray) -> np.ndarray:
        return exponents[:, : self.size] - exponents[:, self.size :] * self._is_mode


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


def harmonic_count(dimension: int, radius: int) -> int:
    """Return the number of integer vectors with |k| ≤ radius."""
    return (
        sum(2**j * math.comb(dimension, j) * math.comb(radius, j) for j in range(dimension + 1)) if radius >= 0 else 0
    )
