"""Where the terms of a sum or a product go: what the kernels of every width share.

Constants that go to another kernel are written np.int64(1): numba compiles a kernel anew for each literal. Loops over
columns stand outside loops over terms, because a short inner loop costs more to enter than to run.
"""

from __future__ import annotations

import numpy as np

from lieseries.system.compiled import inlined, kernel, store, vectors_of

Array = np.ndarray
Layout = tuple[int, Array, Array, Array]  # the fields of space.Layout, whose source the cache need not watch
load4, splat4 = vectors_of(4)
_DIRECT_LIMIT = 1 << 22
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def place_of(key: int, table: Array, keys: Array, shift: int) -> int:
    """Return where `key` is or belongs in `table`. Without a `shift` the keys are small enough to be the places."""
    if shift == 0:
        return key
    place = np.int64((np.uint64(key) * _GOLDEN) >> np.uint64(shift))
    while table[place] != 0 and keys[table[place]] != key:
        place = (place + 1) & (len(table) - 1)
    return int(place)


@kernel
def new_table(box: int, capacity: int, work: int) -> tuple[Array, int]:
    if box <= _DIRECT_LIMIT and box <= 16 * work + 4096:
        return np.zeros(box, np.int32), 0
    bits = 4
    while 1 << bits < 2 * capacity:
        bits += 1
    return np.zeros(1 << bits, np.int32), 64 - bits


@kernel
def extent(exponents: Array, angles: int) -> tuple[Array, Array, bool]:
    """Return each column's least and greatest entry, and whether all terms have one degree."""
    low, high = np.zeros(exponents.shape[1], np.int64), np.zeros(exponents.shape[1], np.int64)
    degrees = np.zeros(len(exponents), np.int64)
    for column in range(exponents.shape[1]):
        least = greatest = 0
        for term in range(len(exponents)):
            entry = exponents[term, column]
            least, greatest = min(least, entry), max(greatest, entry)
            degrees[term] += entry if column >= angles else 0
        low[column], high[column] = least, greatest
    homogeneous = True
    for degree in degrees:
        homogeneous &= degree == degrees[0]
    return low, high, homogeneous


@kernel
def strides_of(low: Array, high: Array, homogeneous: bool) -> tuple[Array, int, int]:
    """Return (strides, offset, box): offset + strides·exponents numbers the terms from 0 to box − 1."""
    strides, offset, box = np.zeros(len(low), np.int64), 0, 1
    for column in range(len(low) - 1 if homogeneous else len(low)):  # One degree fixes the last column.
        strides[column] = box
        offset -= box * low[column]
        if box > (1 << 62) // (high[column] - low[column] + 1) or high[column] > 16000 or low[column] < -16000:
            raise OverflowError
        box *= high[column] - low[column] + 1
    return strides, offset, box


@kernel
def keys_of(exponents: Array, strides: Array) -> Array:
    keys = np.zeros(len(exponents), np.int64)
    for column in range(len(strides)):
        stride = strides[column]
        for term in range(len(exponents)):
            keys[term] += exponents[term, column] * stride
    return keys


@inlined
def half_weight(exponents: Array, term: int, angles: int, conjugation: Array) -> float:
    """Return the term's weight in f⁺, where f = f⁺ + conj(f⁺)."""
    for column in range(len(conjugation)):
        excess = exponents[term, column] - (0 if column < angles else exponents[term, conjugation[column]])
        if excess != 0:
            return 1.0 if excess > 0 else 0.0
    return 0.5


@kernel
def grown(
    table: Array, shift: int, keys: Array, sums: Array, origins: Array, count: int, capacity: int, box: int, work: int
) -> tuple[Array, int, Array, Array, Array]:
    """Return the table and the arrays of a product under way, with room for `capacity` terms."""
    more_keys, more_sums = np.empty(capacity, np.int64), np.empty((capacity, sums.shape[1]))
    more_origins = np.empty((capacity, 3), np.int32)
    if shift:
        table, shift = new_table(box, capacity, work)
    for slot in range(1, count):
        more_keys[slot] = keys[slot]
        for start in range(slot * sums.shape[1], (slot + 1) * sums.shape[1], 4):
            store(more_sums, start, load4(sums, start))
        for column in range(3):
            more_origins[slot, column] = origins[slot, column]
        table[place_of(keys[slot], table, more_keys, shift)] = slot
    return table, shift, more_keys, more_sums, more_origins


@kernel
def product_strides(outer: Array, inner: Array, angles: int, sign: int) -> tuple[Array, int, int]:
    """Return `strides_of` the terms of a product, or with a `sign` of a bracket."""
    low, high, homogeneous = extent(outer, angles)
    inner_low, inner_high, inner_homogeneous = extent(inner, angles)
    for column in range(len(low)):
        low[column] += inner_low[column]
        high[column] += inner_high[column]
    # Angles and modes lower the degree by different amounts.
    lowers_evenly = sign == 0 or angles == 0 or 2 * angles == len(low)
    found: tuple[Array, int, int] = strides_of(low, high, homogeneous and inner_homogeneous and lowers_evenly)
    return found


@kernel
def product_exponents(outer: Array, inner: Array, origins: Array, count: int, layout: Layout, sign: int) -> Array:
    """Return the exponents of the slots from 1 to count − 1, and then those of their conjugates.

    A slot's origin is the outer term, the inner term and the pair of some product that went to it.
    """
    angles, pair_factors, _, conjugation = layout
    terms = count - 1
    exponents = np.empty((2 * terms, len(conjugation)), np.int16)
    for column in range(len(conjugation)):
        lowered_by = column % len(pair_factors) if sign and column >= angles else -1
        for term in range(terms):
            total = outer[np.uint64(origins[term + 1, 0]), column] + inner[np.uint64(origins[term + 1, 1]), column]
            exponents[term, column] = total - (origins[term + 1, 2] == lowered_by)
    for column in range(len(conjugation)):
        source, factor = np.uint64(conjugation[column]), -1 if column < angles else 1
        for term in range(terms):
            exponents[np.uint64(terms + term), column] = factor * exponents[term, source]
    return exponents


@inlined
def shared_roundings(exponents: Array) -> float:
    """Return how many roundings of the input a term holds as factors, going by the last one.

    All summands of a coefficient share those, so they do not average out.
    """
    degree = 0.0
    for column in range(exponents.shape[1] if len(exponents) else 0):
        degree += abs(exponents[-1, column])
    return 8 + 3 * degree


@inlined
def in_quadrature(first: float, second: float) -> float:
    """Return √(first² + second²) for sizes, at most 2% high, without the squares' overflow."""
    larger, smaller = max(first, second), min(first, second)
    return larger + 0.44 * smaller * (smaller / (larger + 1e-307))  # A subnormal divisor would be slow.


@inlined
def variance_scale(largest: float) -> float:
    """Return the factor that brings sizes up to `largest` to where squares of their products have the most room."""
    return 2.0**220 / max(largest, 1e-230)
