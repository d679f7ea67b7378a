"""The eigenspaces of A², for a large Hamiltonian matrix A: a start in doubles, Newton's method, and an enclosure.

If T⁻¹A²T = Λ + E with Λ diagonal and no row of E above ε in sum, then the eigenvalues lie within ε of Λ's. For an entry
of Λ that is g > 2ε from the others, the resolvent on a circle of radius g/2 shows that the spectral projector is
within 2ε/(g − 2ε) of Λ's, in the same norm.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import acb, acb_mat, arb

from lieseries.linear.spectrum import components

Array = np.ndarray
_CLOSE = 1e-11  # doubles do not part eigenvalues that are this close, relative to the largest
_ROUNDS = 30
_NEGLIGIBLE = 2.0**-64


@dataclass
class Eigenspace:
    square: acb  # holds every eigenvalue of A² on it
    vectors: dict[int, Array]  # the first columns of its projector that span it, by their place


def _entries(matrix: acb_mat) -> Array:
    return np.array(matrix.tolist(), dtype=object)


def _largest(entries: Array) -> arb:
    return max((entry.abs_upper() for entry in entries.flat), default=arb(0))


def _rough_basis(entries: Array) -> tuple[Array, list[list[int]]]:
    """Return eigenvectors as columns, and the sets of them whose eigenvalues doubles cannot tell apart."""
    matrix = (entries / max(_largest(entries), arb(2) ** -(10**6))).astype(complex)
    matrix = matrix if matrix.imag.any() else matrix.real
    values, vectors = np.linalg.eig(matrix)
    clusters = components(np.abs(values[:, None] - values) <= _CLOSE * np.abs(values).max())
    for cluster in (cluster for cluster in clusters if len(cluster) > 1):  # Their own vectors may be nearly parallel.
        shifted = matrix - np.real_if_close(values[cluster].mean(), 1e5) * np.eye(len(matrix))
        vectors[:, cluster] = np.linalg.svd(shifted)[2][-len(cluster) :].conj().T
    return np.array([[acb(complex(x)) for x in row] for row in vectors], dtype=object), clusters


def _centers(reduced: Array, clusters: list[list[int]]) -> Array:
    centers = np.empty(len(reduced), object)
    for cluster in clusters:
        centers[cluster] = (reduced[cluster, cluster].sum() / len(cluster)).mid()
    return centers


def _fine_basis(matrix: acb_mat, bits: int) -> tuple[acb_mat, list[list[int]]] | None:
    """Return an exact T that nearly diagonalizes an exact matrix, with the sets of equal eigenvalues."""
    start, clusters = _rough_basis(_entries(matrix))
    basis, scale, last = acb_mat(start.tolist()), _largest(_entries(matrix)), arb(1)
    for _ in range(_ROUNDS):
        reduced = _entries(basis.solve(matrix * basis, nonstop=True, algorithm="approx").mid())
        centers = _centers(reduced, clusters)
        gaps, rest = centers - centers[:, None], reduced - np.diag(centers)
        for cluster in clusters:
            gaps[np.ix_(cluster, cluster)], reduced[np.ix_(cluster, cluster)] = 1, acb(0)
        step = reduced / gaps
        size, finer = _largest(step), []
        if not all(entry.is_finite() for entry in step.flat):
            return None
        noise = scale * (size + arb(2) ** (-bits * 7 // 8))
        for cluster in clusters:
            if len(cluster) > 1 and _largest(own := rest[np.ix_(cluster, cluster)]) > noise:
                turn, parts = _rough_basis(own)  # These eigenvalues differ after all.
                step[:, cluster] = acb(0)
                step[np.ix_(cluster, cluster)] = turn - np.eye(len(cluster), dtype=object)
                finer += [[cluster[j] for j in part] for part in parts]
                size = arb(1)
            else:
                finer.append(cluster)
        if size < _NEGLIGIBLE and (last < arb(2) ** (-bits // 2) or not size < last / 2):
            return basis, clusters
        basis, clusters, last = (basis + basis * acb_mat(step.tolist())).mid(), finer, size
        if size < arb(2) ** (-bits // 2) and len(clusters) == len(step):  # The error has just been squared.
            return basis, clusters
    return None


def _spanning_columns(coordinates: Array, error: float) -> list[int]:
    """Return the first columns that span all, leaving out those that are too small to be known well."""
    rest, chosen = coordinates.astype(complex), list[int]()
    sizes = np.linalg.norm(rest, axis=0)
    for j, size in enumerate(sizes):
        new = np.linalg.norm(rest[:, j])
        if len(chosen) < len(rest) and new > max(1e-8 * size, max(_NEGLIGIBLE, error**0.5) * sizes.max()):
            chosen.append(j)
            rest = rest - np.outer(rest[:, j], rest[:, j].conj() @ rest) / new**2
    return chosen


def _box(radius: arb) -> acb:
    return acb(arb(0, radius.upper()), arb(0, radius.upper()))


def _enclosed(matrix: acb_mat, bits: int) -> list[Eigenspace] | None:
    if (found := _fine_basis(matrix.mid(), bits)) is None:
        return None
    basis, clusters = found
    inverse = basis.solve(acb_mat(np.eye(basis.nrows(), dtype=int).tolist()), nonstop=True)
    right, left, reduced = _entries(basis), _entries(inverse), _entries(inverse * (matrix * basis))
    if not all(entry.is_finite() for entry in reduced.flat):
        return None
    centers = _centers(reduced, clusters)
    radii, lengths = np.abs(reduced - np.diag(centers)).sum(axis=1), np.abs(right).sum(axis=1)
    epsilon, spaces = _largest(radii), []
    for cluster in clusters:
        distances = [(x - centers[cluster[0]]).abs_lower() for j, x in enumerate(centers) if j not in cluster]
        if distances and not min(distances) > 4 * epsilon:
            return None
        error = 2 * epsilon / (min(distances) - 2 * epsilon) if distances else arb(0)
        vectors = {
            j: right[:, cluster] @ left[cluster, j] + lengths * np.array([_box(error * _largest(left[:, j]))])
            for j in _spanning_columns(left[cluster], float(error.upper()))
        }
        if len(vectors) < len(cluster):
            return None
        spaces.append(Eigenspace(centers[cluster[0]] + _box(_largest(radii[cluster])), vectors))
    return spaces


def _joined(spaces: Sequence[Eigenspace]) -> Eigenspace:
    square = spaces[0].square
    for space in spaces:
        square = square.union(space.square)
    if square.imag.contains(0):  # The conjugate of an eigenvalue is one too.
        square = square.union(square.conjugate())
    return Eigenspace(square, dict(sorted(item for space in spaces for item in space.vectors.items())))


def eigenspaces(matrix: Array, bits: int) -> list[Eigenspace] | None:
    """Return invariant spaces of A², whose balls are disjoint; None where that fails, as at a Jordan block.

    A² has each eigenvalue twice, so a space of dimension 2 has one, which is real if its ball meets the real axis.
    """
    flow, spaces = acb_mat(matrix.tolist()), []
    square = _entries(flow * flow)
    # Where H is a kinetic energy plus a potential, the coordinates and the momenta fall apart. That keeps zeros exact.
    for part in components(np.array([[not entry.is_zero() for entry in row] for row in square])):
        if (found := _enclosed(acb_mat(square[np.ix_(part, part)].tolist()), bits)) is None:
            return None
        for space in found:
            vectors = np.full((len(space.vectors), len(square)), acb(0), dtype=object)
            vectors[:, part] = list(space.vectors.values())
            spaces.append(Eigenspace(space.square, dict(zip((part[j] for j in space.vectors), vectors, strict=True))))
    groups = components(np.array([[x.square.overlaps(y.square) for x in spaces] for y in spaces]))
    spaces = [_joined([spaces[j] for j in group]) for group in groups]
    if any(x.square.overlaps(y.square) for x, y in itertools.combinations(spaces, 2)):
        return None
    return spaces
