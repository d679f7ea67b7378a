"""Compiled sums of dense polynomials, and the changes between their two layouts.

A line holds the d + 1 terms that differ only in the exponents (y, d − y) of one pair. A list of lines is `heads`, the
exponents of each line's term y = 0, and `rows`, the rectangles of all their terms, as in sparse_kernels.py. Each kernel
that makes lines returns those two, and the count of the terms that are not zero.
"""

from __future__ import annotations

import numpy as np

from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF
from lieseries.series.doubles.slots import (
    extent,
    in_quadrature,
    keys_of,
    load4,
    new_table,
    place_of,
    shared_roundings,
    strides_of,
)
from lieseries.system.compiled import inlined, kernel, store

Array = np.ndarray
Lines = tuple[Array, Array, int]


@inlined
def _settled(middle: float, radius: float, least: float, floor: float, cuts: bool) -> tuple[float, float]:
    size = abs(middle)
    radius += floor if radius > 0 else 0.0
    lost = cuts & (size <= radius)
    return 0.0 if lost else middle, radius + 0.42 * size if lost else max(radius, least * size)


@kernel
def settle(heads: Array, rows: Array, enclose: bool, inflation: float) -> int:
    """Finish the radii as sparse_kernels does, and count the terms.

    The loop has no branches, so that it runs on vectors.
    """
    least, floor = (0.0, RADIUS_FLOOR) if enclose else (UNIT_ROUNDOFF * shared_roundings(heads), 0.0)
    flat, count, finite = rows.reshape(rows.size), 0, 0
    for term in range(len(rows)):
        re, dx = _settled(flat[4 * term], flat[4 * term + 2] * inflation, least, floor, not enclose)
        im, dy = _settled(flat[4 * term + 1], flat[4 * term + 3] * inflation, least, floor, not enclose)
        total = abs(flat[4 * term]) + abs(flat[4 * term + 1]) + flat[4 * term + 2] + flat[4 * term + 3]
        flat[4 * term], flat[4 * term + 1], flat[4 * term + 2], flat[4 * term + 3] = re, im, dx, dy
        count, finite = count + (total != 0), finite + (total < 1e300)
    if finite < len(rows):
        raise OverflowError
    return count


@kernel
def _gathered(heads: Array, angles: int, other: int) -> tuple[int, Array, int]:
    """Move the distinct heads to the front. Return their count, where each head's line starts, and where all end."""
    low, high, homogeneous = extent(heads, angles)
    strides, offset, box = strides_of(low, high, homogeneous)
    table, shift = new_table(box, len(heads), 4 * len(heads))
    places, keys, starts = (
        keys_of(heads, strides),
        np.empty(len(heads) + 1, np.int64),
        np.empty(len(heads) + 2, np.int64),
    )
    count = starts[1] = 0
    for item in range(len(heads)):
        key = offset + places[item]
        place = np.uint64(place_of(key, table, keys, shift))
        if table[place] == 0:
            count += 1
            table[place], keys[count], starts[count + 1] = count, key, starts[count] + heads[item, other] + 1
            for column in range(heads.shape[1] if count <= item else 0):
                heads[count - 1, column] = heads[item, column]
        places[item] = starts[np.uint64(table[place])]
    return count, places, starts[count + 1]


@kernel
def lines_of(exponents: Array, rows: Array, angles: int, pair: int) -> Lines:
    """Return the lines of a list of distinct terms."""
    heads, other = exponents.copy(), pair + exponents.shape[1] // 2
    for term in range(len(heads)):
        heads[term, pair], heads[term, other] = 0, exponents[term, pair] + exponents[term, other]
    count, places, end = _gathered(heads, angles, other)
    lines = np.zeros((end, 4))
    for term in range(len(rows)):
        store(lines, 4 * (places[term] + exponents[term, pair]), load4(rows, 4 * term))
    return heads[:count].copy(), lines, len(rows)


@kernel
def terms_of(heads: Array, rows: Array, pair: int, exponents: Array, kept: Array) -> int:
    """Write the terms that are not zero, and count them."""
    other, source, count = pair + heads.shape[1] // 2, np.uint64(0), np.uint64(0)
    for line in range(len(heads)):
        for y in range(heads[line, other] + 1):
            if rows[source, 0] != 0 or rows[source, 1] != 0 or rows[source, 2] != 0 or rows[source, 3] != 0:
                for column in range(heads.shape[1]):
                    exponents[count, column] = heads[line, column]
                exponents[count, pair], exponents[count, other] = y, heads[line, other] - y
                store(kept, 4 * np.int64(count), load4(rows, 4 * np.int64(source)))
                count += np.uint64(1)
            source += np.uint64(1)
    return int(np.int64(count))


@inlined
def _radius_of_sum(x: float, dx: float, y: float, dy: float, enclose: bool) -> float:
    rounding = UNIT_ROUNDOFF * abs(x + y) if (x != 0) & (y != 0) else 0.0
    return (dx + dy if enclose else in_quadrature(dx, dy)) + rounding


@kernel
def add(f_heads: Array, f_rows: Array, g_heads: Array, g_rows: Array, angles: int, pair: int, enclose: bool) -> Lines:
    f_lines, width = len(f_heads), f_heads.shape[1]
    heads, other = np.empty((f_lines + len(g_heads), width), np.int16), pair + width // 2
    for entry in range(f_heads.size):
        heads.flat[entry] = f_heads.flat[entry]
    for entry in range(g_heads.size):
        heads.flat[f_heads.size + entry] = g_heads.flat[entry]
    count, places, end = _gathered(heads, angles, other)
    sums, source = np.zeros((end, 4)), 0
    for line in range(f_lines, len(heads)):
        length = g_heads[line - f_lines, other] + 1
        for y in range(length):
            store(sums, 4 * (places[line] + y), load4(g_rows, 4 * (source + y)))
        source += length
    f, flat = f_rows.reshape(f_rows.size), sums.reshape(sums.size)
    for term in range(len(f_rows)):  # The lines of f have kept their places.
        re, im, dx, dy = flat[4 * term], flat[4 * term + 1], flat[4 * term + 2], flat[4 * term + 3]
        x, y, x_radius, y_radius = f[4 * term], f[4 * term + 1], f[4 * term + 2], f[4 * term + 3]
        dx, dy = _radius_of_sum(re, dx, x, x_radius, enclose), _radius_of_sum(im, dy, y, y_radius, enclose)
        flat[4 * term], flat[4 * term + 1], flat[4 * term + 2], flat[4 * term + 3] = re + x, im + y, dx, dy
    return heads[:count], sums, settle(heads[:count], sums, enclose, 1 + 16 * UNIT_ROUNDOFF)
