"""The module of resonant harmonics, and bases of integer lattices."""

from __future__ import annotations

import functools
import operator
import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpz_mat

from lieseries.series.blocks import Exponents

_FEW_VECTORS = 6


def integer_kernel(rows: Sequence[Sequence[int]], size: int) -> list[Exponents]:
    """Return a shortest basis of the integer vectors of length `size` that are orthogonal to all `rows`."""
    augmented = [[int(row[j]) for row in rows] + [int(i == j) for i in range(size)] for j in range(size)]
    echelon = fmpz_mat(augmented).hnf().tolist()
    return shortest_basis([row[len(rows) :] for row in echelon if not any(row[: len(rows)])])


def _neighbours(basis: np.ndarray, index: int) -> np.ndarray:
    """Return a vector of the basis plus small combinations of the others; of many, those of one or two."""
    if len(basis) <= _FEW_VECTORS:
        reach = 2 if len(basis) <= 4 else 1
        multipliers = np.indices([2 * reach + 1] * len(basis)).reshape(len(basis), -1).T.astype(object) - reach
        return np.asarray(multipliers[multipliers[:, index] == 1] @ basis)
    others = np.delete(basis, index, axis=0)
    steps = np.vstack([0 * basis[:1], others, -others])
    first = basis[index] + steps[np.abs(steps) @ np.abs(basis[index]) > 0]  # One of them must touch the vector.
    return np.vstack([basis[index], (first[:, None] + steps).reshape(-1, basis.shape[1])])


def shortest_basis(vectors: Sequence[Sequence[int]]) -> list[Exponents]:
    """Return a basis of the same lattice in which no small combination of the others shortens a vector in |k|."""
    if not vectors:
        return []
    basis = np.array([[int(entry) for entry in row] for row in fmpz_mat(list(vectors)).lll().tolist()], dtype=object)
    if len(basis) > _FEW_VECTORS and np.abs(basis).max() < 2**24:
        basis = basis.astype(np.int64)
    improved = True
    while improved:
        improved = False
        for index in range(len(basis)):
            if (length := np.abs(basis[index]).sum()) > 1:
                candidates = _neighbours(basis, index)
                lengths = np.abs(candidates).sum(axis=1)
                best = int(np.argmin(lengths))
                if lengths[best] < length:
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

    @functools.cached_property
    def _mixed_integral(self) -> Exponents:
        """A combination of the integrals, to which hardly any harmonic outside the module is orthogonal."""
        draw = random.Random(0)
        weights = [draw.getrandbits(64) for _ in self.integrals]
        columns = zip(*self.integrals, strict=True) if weights else [()] * len(self.basis)
        return tuple(sum(map(operator.mul, weights, column)) for column in columns)

    @property
    def probe(self) -> np.ndarray:
        """A vector whose product with each harmonic of the module is zero in 64 bits, and with others hardly ever."""
        return np.array([entry % 2**64 for entry in self._mixed_integral], dtype=np.uint64).view(np.int64)

    def __contains__(self, harmonic: Sequence[int]) -> bool:
        harmonic = list(map(int, harmonic))
        if sum(map(operator.mul, harmonic, self._mixed_integral)):
            return False
        return not any(sum(map(operator.mul, harmonic, m)) for m in self.integrals)

    def contains(self, harmonics: np.ndarray) -> np.ndarray:
        """Return which rows of `harmonics` are in the module."""
        integrals = self._integral_rows.reshape(-1, harmonics.shape[1])
        return np.asarray((integrals @ harmonics.T.astype(integrals.dtype, order="C") == 0).all(axis=0))

    @functools.cached_property
    def _integral_rows(self) -> np.ndarray:
        is_short = all(abs(entry) < 2**40 for row in self.integrals for entry in row)
        return np.array(self.integrals, dtype=np.int64 if is_short else object)

    def multiplicity(self, cut: int) -> int:
        """Return the number of independent resonances with |k| ≤ cut."""
        return sum(sum(map(abs, vector)) <= cut for vector in self.basis)
