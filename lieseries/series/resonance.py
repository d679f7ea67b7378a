"""The module of resonant harmonics, and bases of integer lattices."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpz_mat

from lieseries.series.blocks import Exponents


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
