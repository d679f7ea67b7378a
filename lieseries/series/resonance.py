"""The module of resonant harmonics, and the divisors of the others."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, fmpz_mat

from lieseries.series.balls import RADIUS_FLOOR, UNIT_ROUNDOFF, precision, rounded_up, upper
from lieseries.series.space import Exponents, Pair, Space
from lieseries.system.errors import InputError

SMALL_DIVISOR = 1e-4  # relative to the largest frequency in the divisor
_LIMB_BITS = 32


def integer_kernel(rows: Sequence[Sequence[int]], size: int) -> list[Exponents]:
    """Return a shortest basis of the integer vectors of length `size` that are orthogonal to all `rows`."""
    augmented = [[int(row[j]) for row in rows] + [int(i == j) for i in range(size)] for j in range(size)]
    echelon = fmpz_mat(augmented).hnf().tolist()
    return shortest_basis([row[len(rows) :] for row in echelon if not any(row[: len(rows)])])


def shortest_basis(vectors: Sequence[Sequence[int]]) -> list[Exponents]:
    """Return a basis of the same lattice in which no small combination of the others shortens a vector in |k|."""
    if not vectors:
        return []
    basis = np.array([[int(entry) for entry in row] for row in fmpz_mat(list(vectors)).lll().tolist()], dtype=object)
    reach = 2 if len(basis) <= 4 else 1
    multipliers = np.indices([2 * reach + 1] * len(basis)).reshape(len(basis), -1).T.astype(object) - reach
    improved = True
    while improved:
        improved = False
        for index in range(len(basis)):
            candidates = multipliers[multipliers[:, index] == 1] @ basis
            lengths = np.abs(candidates).sum(axis=1)
            best = int(np.argmin(lengths))
            if lengths[best] < np.abs(basis[index]).sum():
                basis[index], improved = candidates[best], True
    oriented = [tuple(int(x) for x in (row if next(x for x in row if x) > 0 else -row)) for row in basis]
    return sorted(oriented, key=lambda k: (sum(map(abs, k)), [-entry for entry in k]))


@dataclass(frozen=True)
class Module:
    """The harmonics that stay in the normal form: every integer vector in the span of `basis`."""

    basis: tuple[Exponents, ...]
    integrals: tuple[Exponents, ...]  # a basis of the orthogonal vectors m; each m·I commutes with the normal form

    @classmethod
    def spanned_by(cls, vectors: Iterable[Sequence[int]], size: int) -> Module:
        integrals = integer_kernel(list(vectors), size)
        return cls(tuple(integer_kernel(integrals, size)), tuple(integrals))

    def __contains__(self, harmonic: Sequence[int]) -> bool:
        return not any(sum(k * m for k, m in zip(harmonic, integral, strict=True)) for integral in self.integrals)

    def contains(self, harmonics: np.ndarray) -> np.ndarray:
        """Return which rows of `harmonics` are in the module."""
        dtype = np.int64 if all(abs(entry) < 2**40 for row in self.integrals for entry in row) else object
        integrals = np.array(self.integrals, dtype=dtype).reshape(-1, harmonics.shape[1])
        return np.asarray((harmonics.astype(dtype) @ integrals.T == 0).all(axis=1))

    def multiplicity(self, cut: int) -> int:
        """Return the number of independent resonances with |k| ≤ cut."""
        return sum(sum(map(abs, vector)) <= cut for vector in self.basis)


class Divisors:
    """The ν with {Z₀, term} = −ν term: ν = Σ m_j γ_j, where γ = iω for angles and centres, and γ = λ for saddles."""

    def __init__(self, space: Space, field: Any, frequencies: Sequence[Any], module: Module) -> None:
        self.space, self.field, self.module = space, field, module
        with field.working():
            self._rates = [
                rate if pair == Pair.SADDLE else rate * field.imaginary_unit
                for rate, pair in zip(frequencies, space.pairs, strict=True)
            ]
        self._balls = [field.enclose(frequency).real for frequency in frequencies]
        self._sizes = np.array([abs(float(ball.mid())) for ball in self._balls])
        self._masks = np.array([space.kinds == Pair.SADDLE, space.kinds != Pair.SADDLE], dtype=np.float64)
        self._inverses: dict[Exponents, Any] = {}
        self.symbolic: set[Any] = set()  # factors that are taken to be non-zero
        self.small: dict[Exponents, float] = {}

    def inverse(self, harmonic: Exponents) -> Any:
        """Return 1/ν as a scalar of the field, for a harmonic outside the module."""
        if harmonic not in self._inverses:
            with self.field.working():
                divisor: Any = sum(rate * m for rate, m in zip(self._rates, harmonic, strict=True) if m)
                if self.field.may_vanish(divisor):
                    raise _vanishing(harmonic)
                self._inverses[harmonic] = 1 / divisor
            if self.field.exact and self.field.expression(divisor).free_symbols:
                factors = self.field.factor_expressions(divisor.parts[0])
                self.symbolic |= {
                    factor for factor in factors if factor.free_symbols and not self._is_positive_sum(factor)
                }
            else:
                self._note_small(np.array([harmonic]), np.array([upper(abs(self.field.enclose(divisor)))]))
        return self._inverses[harmonic]

    def _is_positive_sum(self, factor: Any) -> bool:
        return bool(factor.is_Add and self.field.evident_sign(self.field.number(factor).parts[0]))

    @functools.cached_property
    def _limbs(self) -> tuple[np.ndarray, np.ndarray]:
        """Split each frequency into doubles on common binary grids, so that integer combinations of them are exact."""
        limbs, rests = np.zeros((self.space.size, 5)), []
        with precision(self.field.bits):
            for row, rest in zip(limbs, self._balls, strict=True):
                for index in range(len(row)):
                    grid = math.frexp(self._sizes.max())[1] - _LIMB_BITS * (index + 1)
                    row[index] = math.ldexp(round(float((rest * arb(2) ** -grid).mid())), grid)
                    rest = rest - arb(row[index])
                rests.append(upper(abs(rest)))
        return limbs, np.array(rests)

    def inverses(self, harmonics: np.ndarray) -> np.ndarray:
        """Return rectangles (re, im, re radius, im radius) around 1/ν, for harmonics outside the module."""
        limbs, rests = self._limbs
        # The real part of ν comes from the saddles, and the imaginary part from the others.
        weights = harmonics * self._masks[:, None]
        partial_sums = np.cumsum(weights @ limbs, axis=2)
        parts, radii = partial_sums[..., -1], UNIT_ROUNDOFF * np.abs(partial_sums).sum(axis=2) + np.abs(weights) @ rests
        result = np.empty((len(harmonics), 4))
        size, radius = np.hypot(*parts), rounded_up(radii.sum(axis=0), 24)
        if (unclear := ~(size > 1.01 * radius + RADIUS_FLOOR)).any():
            raise _vanishing(tuple(harmonics[unclear][0].tolist()))
        self._note_small(harmonics, size)
        # |1/ν − 1/ν̂| ≤ r / (|ν̂| (|ν̂| − r)). A part of ν that is exactly zero stays so in 1/ν.
        error = rounded_up(radius / (size - radius) + 16 * UNIT_ROUNDOFF, 1000) / size + RADIUS_FLOOR
        result[:, 0], result[:, 1] = parts[0] / size / size, -parts[1] / size / size
        result[:, 2:] = (error * ((parts != 0) | (radii != 0))).T
        return result

    def _note_small(self, harmonics: np.ndarray, sizes: np.ndarray) -> None:
        if not (sizes < SMALL_DIVISOR * self._sizes.max()).any():
            return
        small = sizes < SMALL_DIVISOR * ((harmonics != 0) * self._sizes).max(axis=1)
        for harmonic, size in zip(harmonics[small][:100].tolist(), sizes[small], strict=False):
            self.small[_oriented(harmonic)] = float(size)


def _oriented(harmonic: Sequence[int]) -> Exponents:
    return max(tuple(harmonic), tuple(-entry for entry in harmonic))


def _vanishing(harmonic: Exponents) -> InputError:
    return InputError(
        f"the divisor of the harmonic {list(_oriented(harmonic))} cannot be told from zero. Keep it in the normal form "
        f"with resonances = [{list(_oriented(harmonic))}], or use more precision or narrower intervals."
    )
