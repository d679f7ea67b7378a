"""Compiled sums, products and brackets of lists of terms.

Constants that go to another kernel are written np.int64(1): numba compiles a kernel anew for each literal. Loops over
columns stand outside loops over terms, because a short inner loop costs more to enter than to run.

A list is `exponents` (terms, 2n) and `rows` (terms, 4). A row is a rectangle: (re, im, re radius, im radius). With
`enclose` the radii are proved (docs/proof.md). Without it a radius is the noise level of the last cancellation, and a
part at or below its noise is set to zero.
"""

from __future__ import annotations

import numpy as np

from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF
from lieseries.system.compiled import fma, inlined, kernel, pack4, store, vectors_of

Array = np.ndarray
load4, splat4 = vectors_of(4)
NOISE = 2.0**-43  # a float that cancels to this share of its summands has at most three right digits
Layout = tuple[int, Array, Array, Array]  # the fields of space.Layout, whose source the cache need not watch
_DIRECT_LIMIT = 1 << 22
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _place(key: int, table: Array, keys: Array, shift: int) -> int:
    """Return where `key` is or belongs in `table`. Without a `shift` the keys are small enough to be the places."""
    if shift == 0:
        return key
    place = np.int64((np.uint64(key) * _GOLDEN) >> np.uint64(shift))
    while table[place] != 0 and keys[table[place]] != key:
        place = (place + 1) & (len(table) - 1)
    return int(place)


@kernel
def _new_table(box: int, capacity: int, work: int) -> tuple[Array, int]:
    if box <= _DIRECT_LIMIT and box <= 16 * work + 4096:
        return np.zeros(box, np.int32), 0
    bits = 4
    while 1 << bits < 2 * capacity:
        bits += 1
    return np.zeros(1 << bits, np.int32), 64 - bits


@kernel
def _extent(exponents: Array, angles: int) -> tuple[Array, Array, bool]:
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
def _strides(low: Array, high: Array, homogeneous: bool) -> tuple[Array, int, int]:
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
def _keys(exponents: Array, strides: Array) -> Array:
    keys = np.zeros(len(exponents), np.int64)
    for column in range(len(strides)):
        stride = strides[column]
        for term in range(len(exponents)):
            keys[term] += exponents[term, column] * stride
    return keys


@kernel
def _tidy(exponents: Array, sources: Array, rows: Array, enclose: bool, inflation: float) -> tuple[Array, Array]:
    """Return the rows that are not zero, with their radii inflated. Row i has the exponents of term sources[i]."""
    count = np.uint64(0)
    for term in range(len(rows)):
        alive = False
        for part in range(2):
            middle, radius = rows[term, part], rows[term, part + 2] * inflation
            if not (abs(middle) < 1e300 and radius < 1e300):
                raise OverflowError
            if enclose:
                radius += RADIUS_FLOOR if radius > 0 else 0.0
            elif abs(middle) <= radius:
                middle = radius = 0.0
            rows[count, part], rows[count, part + 2] = middle, radius
            alive = alive or middle != 0 or radius != 0
        sources[count] = sources[term]
        count += np.uint64(alive)
    kept, kept_rows = np.empty((np.int64(count), exponents.shape[1]), np.int16), np.empty((np.int64(count), 4))
    for column in range(exponents.shape[1]):
        for term in range(len(kept)):
            kept[term, column] = exponents[np.uint64(sources[term]), column]
    for term in range(len(kept)):
        store(kept_rows, 4 * term, load4(rows, 4 * term))
    return kept, kept_rows


@kernel
def merge(exponents: Array, rows: Array, angles: int, enclose: bool) -> tuple[Array, Array]:
    """Return the list with equal terms summed."""
    low, high, homogeneous = _extent(exponents, angles)
    strides, offset, box = _strides(low, high, homogeneous)
    table, shift = _new_table(box, len(rows), len(rows))
    term_keys, sums = _keys(exponents, strides), np.empty((len(rows) + 1, 4))
    keys, sources = np.empty(len(rows) + 1, np.int64), np.empty(len(rows) + 1, np.int64)
    count = np.int64(1)  # Slot 0 marks an empty place.
    for term in range(len(rows)):
        key = offset + term_keys[term]
        place = np.uint64(_place(key, table, keys, shift))
        slot = np.uint64(table[place])
        if slot == 0:
            table[place], keys[count], sources[count] = count, key, term
            store(sums, 4 * count, load4(rows, 4 * term))
            count += 1
        else:
            for part in range(2):
                sums[slot, part] += rows[term, part]
                sums[slot, part + 2] += rows[term, part + 2] + UNIT_ROUNDOFF * abs(sums[slot, part])
    return _tidy(exponents, sources[1:count], sums[1:count], enclose, 1 + 4 * UNIT_ROUNDOFF * (len(rows) + 4))


@inlined
def _half_weight(exponents: Array, term: int, angles: int, conjugation: Array) -> float:
    """Return the term's weight in f⁺, where f = f⁺ + conj(f⁺)."""
    for column in range(len(conjugation)):
        excess = exponents[term, column] - (0 if column < angles else exponents[term, conjugation[column]])
        if excess != 0:
            return 1.0 if excess > 0 else 0.0
    return 0.5


@kernel
def multiply(
    outer: Array, outer_rows: Array, inner: Array, inner_rows: Array, layout: Layout, sign: int, enclose: bool
) -> tuple[Array, Array]:
    """Return the product of two real functions if `sign` is 0, and else `sign` times their bracket."""
    angles, pair_factors, imaginary, conjugation = layout
    size, width = len(pair_factors), len(conjugation)
    low, high, homogeneous = _extent(outer, angles)
    inner_low, inner_high, inner_homogeneous = _extent(inner, angles)
    for column in range(width):
        low[column] += inner_low[column]
        high[column] += inner_high[column]
    # Angles and modes lower the degree by different amounts.
    strides, offset, box = _strides(low, high, homogeneous and inner_homogeneous and (sign == 0 or angles in (0, size)))
    rounds = size if sign else 1
    # A coefficient is a sum of at most 2 rounds len(outer) real products.
    roundings = 2 * rounds * len(outer) + 8
    gamma = 1.01 * roundings * UNIT_ROUNDOFF if enclose else NOISE
    carried = 1.0 if enclose else 0.0

    outer_keys, inner_keys = _keys(outer, strides), _keys(inner, strides)
    columns, factors = np.empty((width, len(inner))), np.empty((len(inner), 2, 4))
    for column in range(width):
        for b in range(len(inner)):
            columns[column, b] = inner[b, column]
    for b in range(len(inner)):
        re, im = inner_rows[b, 0], inner_rows[b, 1]
        store(factors, 8 * b, pack4(re, im, abs(re) + carried * inner_rows[b, 2], abs(im) + carried * inner_rows[b, 3]))
        store(factors, 8 * b + 4, pack4(-im, re, factors[b, 0, 3], factors[b, 0, 2]))

    work = len(outer) * len(inner) * rounds
    capacity = 4 * len(inner) + 64
    table, shift = _new_table(box, capacity, work)
    keys, sums, origins = np.empty(capacity, np.int64), np.empty((capacity, 4)), np.empty((capacity, 3), np.int32)
    count = np.int64(1)
    for a in range(len(outer)):
        half = _half_weight(outer, a, angles, conjugation)
        for j in range(rounds if half else 0):
            if count + len(inner) > capacity:
                capacity *= 4
                table, shift, keys, sums, origins = _grown(
                    table, shift, keys, sums, origins, count, capacity, box, work
                )
            re, im, re_radius, im_radius = outer_rows[a, 0], outer_rows[a, 1], outer_rows[a, 2], outer_rows[a, 3]
            scale, base, first, second, constant = half, offset + outer_keys[a], 0.0, 0.0, 1.0
            if sign:
                first, second, constant = sign * float(outer[a, j]), sign * float(outer[a, size + j]), 0.0
                base -= strides[size + j] + (strides[j] if j >= angles else 0)
                if imaginary[j]:
                    re, im, re_radius, im_radius = -im, re, im_radius, re_radius
                scale *= pair_factors[j]
                if first == 0 and second == 0:
                    continue
            re_error, im_error = gamma * abs(re) + carried * re_radius, gamma * abs(im) + carried * im_radius
            straight = pack4(re, re, re_error, re_error) * splat4(scale)
            crossed = pack4(im, im, im_error, im_error) * splat4(scale)
            for b in range(len(inner)):
                weight = first * columns[size + j, b] - second * columns[j, b] + constant
                if weight == 0:
                    continue
                value = fma(straight, load4(factors, 8 * b), crossed * load4(factors, 8 * b + 4))
                if enclose:
                    x, y = inner_rows[b, 2] * scale, inner_rows[b, 3] * scale
                    value = value + pack4(0.0, 0.0, abs(re) * x + abs(im) * y, abs(re) * y + abs(im) * x)
                key = base + inner_keys[b]
                place = _place(key, table, keys, shift)
                slot = table[np.uint64(place)]
                if slot == 0:
                    slot = table[place] = count
                    keys[count], origins[count, 0], origins[count, 1], origins[count, 2] = key, a, b, j
                    store(sums, 4 * count, splat4(0.0))
                    count += 1
                weights = pack4(weight, weight, abs(weight), abs(weight))
                store(sums, 4 * slot, fma(weights, value, load4(sums, 4 * slot)))

    exponents = np.empty((2 * (count - 1), width), np.int16)
    for column in range(width):
        lowered_by = column % size if sign and column >= angles else -1
        for term in range(count - 1):
            total = outer[np.uint64(origins[term + 1, 0]), column] + inner[np.uint64(origins[term + 1, 1]), column]
            exponents[term, column] = total - (origins[term + 1, 2] == lowered_by)
    return _plus_conjugate(exponents, sums, conjugation, angles, enclose, 1 + 4 * UNIT_ROUNDOFF * (roundings + 8))


@kernel
def _grown(
    table: Array, shift: int, keys: Array, sums: Array, origins: Array, count: int, capacity: int, box: int, work: int
) -> tuple[Array, int, Array, Array, Array]:
    more_keys, more_sums = np.empty(capacity, np.int64), np.empty((capacity, 4))
    more_origins = np.empty((capacity, 3), np.int32)
    if shift:
        table, shift = _new_table(box, capacity, work)
    for slot in range(1, count):
        more_keys[slot] = keys[slot]
        store(more_sums, 4 * slot, load4(sums, 4 * slot))
        for column in range(3):
            more_origins[slot, column] = origins[slot, column]
        table[_place(keys[slot], table, more_keys, shift)] = slot
    return table, shift, more_keys, more_sums, more_origins


@kernel
def _plus_conjugate(
    exponents: Array, sums: Array, conjugation: Array, angles: int, enclose: bool, inflation: float
) -> tuple[Array, Array]:
    """Return g + conj(g), for the g whose rows start at sums[1] and whose exponents fill the first half."""
    count = len(exponents) // 2
    for column in range(len(conjugation)):
        source, factor = np.uint64(conjugation[column]), -1 if column < angles else 1
        for term in range(count):
            exponents[np.uint64(count + term), column] = factor * exponents[term, source]
    rows = np.empty((2 * count, 4))
    for term in range(count):
        row = load4(sums, 4 * term + 4) * pack4(1.0, 1.0, inflation, inflation)
        store(rows, 4 * term, row)
        store(rows, 4 * (count + term), row * pack4(1.0, -1.0, 1.0, 1.0))
    merged: tuple[Array, Array] = merge(exponents, rows, angles, enclose)
    return merged


@kernel
def scale(exponents: Array, rows: Array, factors: Array, enclose: bool) -> tuple[Array, Array]:
    """Return the list with each row multiplied by its rectangle in `factors`, or all by the only one."""
    scaled, sources = np.empty((len(rows), 4)), np.empty(len(rows), np.int64)
    for term in range(len(rows)):
        sources[term] = term
        which = term if len(factors) > 1 else 0
        x, y, x_radius, y_radius = factors[which, 0], factors[which, 1], factors[which, 2], factors[which, 3]
        re, im, re_radius, im_radius = rows[term, 0], rows[term, 1], rows[term, 2], rows[term, 3]
        x_error, y_error = x_radius + 3 * UNIT_ROUNDOFF * abs(x), y_radius + 3 * UNIT_ROUNDOFF * abs(y)
        re_top, im_top = abs(re) + re_radius, abs(im) + im_radius
        scaled[term, 0], scaled[term, 1] = re * x - im * y, re * y + im * x
        scaled[term, 2] = re_radius * abs(x) + im_radius * abs(y) + re_top * x_error + im_top * y_error
        scaled[term, 3] = re_radius * abs(y) + im_radius * abs(x) + re_top * y_error + im_top * x_error
    tidied: tuple[Array, Array] = _tidy(exponents, sources, scaled, enclose, 1 + 32 * UNIT_ROUNDOFF)
    return tidied
