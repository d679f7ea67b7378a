"""Tables of harmonics, and rank-1 lattices that turn a convolution of harmonics into a one-dimensional transform."""

from __future__ import annotations

import functools
import threading
from dataclasses import dataclass

import numpy as np

from lieseries.series.space import harmonic_count
from lieseries.system.compiled import kernel
from lieseries.system.machine import require_memory

Array = np.ndarray
# Lattices for three angles, as radius: (n, z₂, z₃). They lie near Minkowski's densest packing of octahedra, and so need
# a fifth fewer points than a random search finds. tests/series/test_harmonics.py proves each one.
# fmt: off
PACKINGS = {
    3: (64, 10, 52), 4: (128, 28, 74), 5: (192, 17, 114), 6: (256, 16, 107), 7: (384, 25, 182), 8: (512, 248, 365),
    9: (768, 471, 755), 10: (1024, 75, 844), 12: (1536, 852, 988), 13: (2048, 1417, 1451), 15: (3072, 1821, 2213),
    16: (3456, 776, 2526), 17: (4096, 1992, 3146), 18: (5184, 758, 3500), 19: (6144, 1556, 4111),
    20: (6912, 406, 2385), 21: (8192, 1329, 2851), 22: (9216, 785, 5443), 23: (10368, 3825, 8895),
    25: (12288, 157, 9724), 26: (13824, 6938, 9968), 27: (16384, 4767, 9001), 28: (18432, 3679, 4083),
    29: (20736, 10183, 12192), 31: (24576, 1491, 13534), 32: (27648, 8364, 17616), 35: (32768, 7958, 22898),
    36: (36864, 6833, 30902), 38: (41472, 25228, 38958), 40: (49152, 44356, 47398), 41: (55296, 35212, 48011),
    44: (65536, 4900, 26568), 46: (73728, 5248, 12562), 48: (82944, 24758, 33787), 50: (98304, 9028, 26139),
    53: (110592, 83464, 100385), 56: (131072, 22429, 77028), 58: (147456, 44436, 68889),
    60: (165888, 93278, 111351), 63: (196608, 11396, 70374), 66: (221184, 47565, 201436), 70: (262144, 3836, 28186),
    73: (294912, 79350, 187684), 76: (331776, 13588, 183527), 81: (393216, 134613, 141444),
    84: (442368, 250745, 413757), 89: (524288, 163726, 443285), 93: (589824, 57757, 195968),
    96: (663552, 167497, 455121), 102: (786432, 90251, 618462), 106: (884736, 447335, 626543),
    112: (1048576, 113851, 887985), 117: (1179648, 4364, 647316), 122: (1327104, 69855, 442924),
    129: (1572864, 638787, 1463241), 134: (1769472, 667649, 1114202), 142: (2097152, 838095, 1056149),
    148: (2359296, 1184478, 1660971), 154: (2654208, 921014, 1959579), 163: (3145728, 1504601, 1866921),
    169: (3538944, 699594, 1096552), 180: (4194304, 34382, 1960196),
}
# fmt: on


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
    is_known = dimension == 1 or (dimension == 3 and radius <= max(PACKINGS))
    return lattice(dimension, radius)[0] if is_known else 1.2 * _least_size(dimension, radius)


@functools.cache
def lattice(dimension: int, radius: int) -> tuple[int, tuple[int, ...], int]:
    """Return (n, z, r) such that k ↦ k·z mod 2n is one-to-one on |k| ≤ r, where r is at least `radius`.

    n is 64 times powers of 2 and 3.
    """
    if dimension == 3 and radius <= max(PACKINGS):
        reach = min(reach for reach in PACKINGS if reach >= radius)
        size, *z = PACKINGS[reach]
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
