"""Tables of harmonics, and rank-1 lattices that turn a convolution of harmonics into a one-dimensional transform."""

from __future__ import annotations

import functools
import threading
from dataclasses import dataclass

import numpy as np

from lieseries.series.packings import PACKINGS
from lieseries.series.space import harmonic_count
from lieseries.system.compiled import kernel
from lieseries.system.machine import require_memory

Array = np.ndarray


def half_count(dimension: int, radius: int) -> int:
    return (harmonic_count(dimension, radius) + 1) // 2


@dataclass(frozen=True)
class HalfBall:
    """The harmonics whose first non-zero entry is positive, and 0, by rising |k|: a smaller ball is a prefix."""

    columns: Array  # (dimension, count)
    counts: Array  # counts[r] harmonics have |k| ≤ r

    def _codes(self, columns: Array) -> Array:
        codes = np.abs(columns).sum(axis=0, dtype=np.int64)
        for column in columns:
            codes = codes * (2 * len(self.counts)) + column
        return np.asarray(codes)

    @functools.cached_property
    def _own_codes(self) -> Array:
        return self._codes(self.columns)

    @functools.cached_property
    def weights(self) -> Array:
        """The rows 1, then each k_j, then each |k_j|."""
        return np.vstack([np.ones_like(self.columns[0]), self.columns, np.abs(self.columns)])

    def index(self, columns: Array) -> Array:
        """Return the places of harmonics of this half ball."""
        return np.searchsorted(self._own_codes, self._codes(columns))

    def radii(self, lengths: Array) -> Array:
        """Return the least radius that holds each prefix."""
        return np.searchsorted(self.counts, lengths)


def orientation(columns: Array) -> Array:
    """Return the sign of each harmonic's first non-zero entry."""
    signs = np.zeros(columns.shape[1], np.int8)
    for column in columns[::-1]:
        signs = np.where(column != 0, np.sign(column), signs)
    return signs


_HALF_BALLS: dict[int, HalfBall] = {}
_GROWTH_LOCK = threading.Lock()


def half_ball(dimension: int, radius: int) -> HalfBall:
    """Return a table of at least that radius."""
    known = _HALF_BALLS.get(dimension)
    if known is None or len(known.counts) <= radius:
        radius += radius // (2 * dimension)
        require_memory(
            100.0 * half_count(dimension, radius),
            f"a table of the harmonics of {dimension} angles up to |k| = {radius}",
            "Lower `order` or `fourier_step`.",
        )
        counts = np.array([half_count(dimension, r) for r in range(radius + 1)])
        known = HalfBall(_enumerate(dimension, counts), counts)
        with _GROWTH_LOCK:
            _HALF_BALLS[dimension] = max(known, _HALF_BALLS.get(dimension, known), key=lambda ball: len(ball.counts))
    return known


@kernel
def _enumerate(dimension: int, counts: Array) -> Array:
    """Walk the ball in lexicographic order from 0, and file each harmonic under its size."""
    radius = len(counts) - 1
    columns = np.empty((dimension, counts[radius]), np.int16)
    filled, k = np.zeros(radius + 1, np.int64), np.zeros(dimension, np.int64)
    for shell in range(1, radius + 1):
        filled[shell] = counts[shell - 1]
    size = 0
    while True:
        for j in range(dimension):
            columns[j, filled[size]] = k[j]
        filled[size] += 1
        j = dimension - 1
        while j >= 0 and k[j] >= 0 and size == radius:
            size -= k[j]
            k[j] = 0
            j -= 1
        if j < 0:
            return columns
        size += 1 if k[j] >= 0 else -1
        k[j] += 1
        if j + 1 < dimension:
            k[j + 1] = size - radius
            size = radius


@kernel
def _search(columns: Array, count: int, reach: int, modulus: int, tries: int) -> Array:
    """Return z with z[0] = 1 and v·z ≠ 0 (mod modulus) for 0 < |v| ≤ reach, or zeros. `columns` lists the v[1:]."""
    z = np.zeros(len(columns) + 1, np.int64)
    state = np.uint64(modulus)
    for _ in range(tries):
        for j in range(1, len(z)):
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            z[j] = np.int64(state >> np.uint64(24)) % modulus
        z[0] = 1
        for h in range(1, count):
            dot, spare = 0, reach
            for j in range(len(columns)):
                dot += columns[j, h] * z[j + 1]
                spare -= abs(columns[j, h])
            if abs(dot - modulus * np.int64(np.rint(dot / modulus))) <= spare:
                z[0] = 0
                break
        if z[0]:
            break
    return z


def _least_size(dimension: int, radius: int) -> float:
    return max(half_count(dimension, radius) * (1.0, 1.0, 1.1, 1.4, 1.9, 2.8)[dimension - 1], radius + 1)


@functools.cache
def lattice_size(dimension: int, radius: int) -> float:
    """Return the n of `lattice`, or an estimate where that would take a search."""
    is_known = dimension == 1 or radius <= max(PACKINGS.get(dimension, [-1]))
    return lattice(dimension, radius)[0] if is_known else 1.2 * _least_size(dimension, radius)


@functools.cache
def lattice(dimension: int, radius: int) -> tuple[int, tuple[int, ...], int]:
    """Return (n, z, r) such that k ↦ k·z mod 2n is one-to-one on |k| ≤ r, where r is at least `radius`.

    n is 64 times powers of 2 and 3.
    """
    if reach := next((reach for reach in PACKINGS.get(dimension, ()) if reach >= radius), None):
        size, *z = PACKINGS[dimension][reach]
        return size, (1, *z), reach
    least = _least_size(dimension, radius)
    for size in sorted(64 * 2**twos * 3**threes for twos in range(30) for threes in range(5)):
        if size < least:
            continue
        if dimension == 1:
            return size, (1,), size - 1
        others = half_ball(dimension - 1, 2 * radius)
        found = _search(others.columns, others.counts[2 * radius], 2 * radius, 2 * size, 1500)
        if found[0]:
            return size, tuple(found.tolist()), radius
    raise MemoryError
