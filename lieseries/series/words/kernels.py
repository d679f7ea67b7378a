"""Compiled sums, products and brackets of lists of terms whose coefficients have several words.

A list is `exponents` (terms, 2n) and `rows` (terms, 2 words + 2). A row holds (re, im) for each word, and then their
radii: proved with `enclose` (docs/proof-words.md), and else the estimated errors, as in the kernels of doubles.

A complex product takes four lanes, (re, re, im, im) × (re′, im′, −im′, re′), whose two halves are added at the end.
A factor is spread to a vector for each word and two more: those of its sizes and of its radii.
"""

from __future__ import annotations

import math
from types import ModuleType

import numpy as np

from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF
from lieseries.series.doubles.slots import (
    Layout,
    extent,
    grown,
    half_weight,
    in_quadrature,
    keys_of,
    load4,
    new_table,
    place_of,
    product_exponents,
    product_strides,
    shared_roundings,
    splat4,
    strides_of,
    variance_scale,
)
from lieseries.system.compiled import Deferred, fma, inlined, kernel, pack4, store

Array = np.ndarray
Words = tuple[int, ...]
_SAFETY = 8.0  # of the estimated rounding; tests/normalization/test_digits.py checks it
_UNDERFLOW = 1e-300  # the least error of a product of floats, so that none vanishes without a trace
_WEIGHTS = 256  # multiples of an outer term that are kept; a power of two


def _lanes() -> ModuleType:
    from lieseries.series.words import lanes  # It brings in the compiler.

    return lanes


add, add_product = Deferred(lambda: _lanes().add), Deferred(lambda: _lanes().add_product)


@inlined
def _size(rows: Array, term: int, part: int, words: Words) -> float:
    total = 0.0
    for k in range(len(words)):
        total += abs(rows[term, 2 * k + part])
    return total


@kernel
def _spread(rows: Array, term: int, is_left: bool, unit: float, target: Array, start: int, words: Words) -> None:
    """Write a row as a factor. With a `unit`, the sizes and radii are scaled by it and squared."""
    count = len(words)
    for k in range(count):
        re, im = rows[term, 2 * k], rows[term, 2 * k + 1]
        store(target, start + 4 * k, pack4(re, re, im, im) if is_left else pack4(re, im, -im, re))
    x, y, dx, dy = _size(rows, term, 0, words), _size(rows, term, 1, words), rows[term, -2], rows[term, -1]
    sizes = pack4(x, x, y, y) if is_left else pack4(x + dx, y + dy, y + dy, x + dx)
    radii = pack4(dx, dx, dy, dy) if is_left else pack4(dx, dy, dy, dx)
    if unit:
        sizes, radii = sizes * splat4(unit), radii * splat4(unit)
        sizes, radii = sizes * sizes, radii * radii
    store(target, start + 4 * count, sizes)
    store(target, start + 4 * count + 4, radii)


@inlined
def _accumulate(
    sums: Array, i: int, left: Array, j: int, right: Array, k: int, left_unit: float, right_unit: float, words: Words
) -> None:
    """Add a product to the sum at `i`, and its errors to the vector after that sum's words."""
    end = 4 * len(words)
    slack = add_product(sums, i, 4, left, j, 4, right, k, 4, words)
    if left_unit:
        slack = slack * splat4(_SAFETY * left_unit) * splat4(right_unit)
        slack = slack * slack
    errors = fma(load4(left, j + end), load4(right, k + end + 4), load4(sums, i + end))
    store(sums, i + end, fma(load4(left, j + end + 4), load4(right, k + end), errors) + slack)


@kernel
def _fold(sums: Array, slot: int, left_unit: float, right_unit: float, rows: Array, term: int, words: Words) -> None:
    """Write the row of a sum in four lanes."""
    end, width = 4 * len(words), rows.shape[1]
    slack = add(rows, term * width, 2, sums, slot * (end + 4), 4, sums, slot * (end + 4) + 2, 4, words)
    store(rows, (term + 1) * width - 2, slack)
    for part in range(2):
        error = sums[slot, end + part] + sums[slot, end + 2 + part]
        if left_unit:
            error = math.sqrt(error) / left_unit / right_unit + _UNDERFLOW * (error > 0)
        rows[term, width - 2 + part] += error


@kernel
def _times(rows: Array, term: int, right: Array, scratch: Array, result: Array, place: int, words: Words) -> None:
    """Write a row times a factor that is spread already. The errors add as those of balls do."""
    start = 2 * scratch.shape[1]
    for k in range(len(words) + 1):
        store(scratch, 4 * k, splat4(0.0))
    _spread(rows, term, np.bool_(True), 0.0, scratch, start, words)
    _accumulate(scratch, 0, scratch, start, right, 0, 0.0, 0.0, words)
    _fold(scratch, np.int64(0), 0.0, 0.0, result, place, words)


@kernel
def _tidy(exponents: Array, sources: Array, rows: Array, enclose: bool, operations: int) -> tuple[Array, Array]:
    """Return the rows that are not zero, with radii that cover their own rounding. Row i is that of term sources[i]."""
    width, count = rows.shape[1], 0
    for term in range(len(rows)):
        alive = False
        for part in range(2):
            size, radius = 0.0, rows[term, width - 2 + part] * (1 + 4 * UNIT_ROUNDOFF * (operations + 64))
            for column in range(part, width - 2, 2):
                size += abs(rows[term, column])
            if not (size < 1e290 and radius < 1e290):
                raise OverflowError
            is_noise = not enclose and size <= radius
            for column in range(part, width - 2, 2):
                rows[count, column] = 0.0 if is_noise else rows[term, column]
            if enclose:
                radius += RADIUS_FLOOR if radius > 0 else 0.0
            rows[count, width - 2 + part] = in_quadrature(size, radius) if is_noise else radius
            alive = alive or size != 0 or radius != 0
        sources[count] = sources[term]
        count += alive
    kept = np.empty((count, exponents.shape[1]), np.int16)
    for column in range(exponents.shape[1]):
        for term in range(count):
            kept[term, column] = exponents[sources[term], column]
    return kept, rows[:count].copy()


@kernel
def merge(exponents: Array, rows: Array, angles: int, enclose: bool, depth: int, words: Words) -> tuple[Array, Array]:
    """Return the list with equal terms summed. The radii that come in have been rounded `depth` times."""
    low, high, homogeneous = extent(exponents, angles)
    strides, offset, box = strides_of(low, high, homogeneous)
    table, shift = new_table(box, len(rows), len(rows))
    width = 2 * len(words) + 2
    term_keys, sums, slack = keys_of(exponents, strides), np.empty((len(rows) + 1, width)), np.empty(2)
    keys, sources = np.empty(len(rows) + 1, np.int64), np.empty(len(rows) + 1, np.int64)
    count = np.int64(1)  # Slot 0 marks an empty place.
    for term in range(len(rows)):
        place = place_of(offset + term_keys[term], table, keys, shift)
        slot = table[place]
        if slot == 0:
            table[place], keys[count], sources[count] = count, offset + term_keys[term], term
            for column in range(width):
                sums[count, column] = rows[term, column]
            count += 1
            continue
        store(slack, 0, add(sums, slot * width, 2, sums, slot * width, 2, rows, term * width, 2, words))
        for part in range(2):
            old, new = sums[slot, width - 2 + part], rows[term, width - 2 + part]
            sums[slot, width - 2 + part] = (old + new if enclose else in_quadrature(old, new)) + slack[part]
    least = 2 * shared_roundings(exponents) * UNIT_ROUNDOFF ** len(words)
    for row in range(1, 0 if enclose else count):
        for part in range(2):
            sums[row, width - 2 + part] = max(sums[row, width - 2 + part], least * abs(sums[row, part]))
    tidied: tuple[Array, Array] = _tidy(exponents, sources[1:count], sums[1:count], enclose, depth + 2 * len(rows))
    return tidied


@kernel
def scale(
    exponents: Array, rows: Array, factors: Array, which: Array, enclose: bool, words: Words
) -> tuple[Array, Array]:
    """Return the list with row i multiplied by the row which[i] of `factors`."""
    scaled, sources = np.empty((len(rows), rows.shape[1])), np.empty(len(rows), np.int64)
    right, scratch = np.empty((1, 4 * len(words) + 8)), np.empty((4, 4 * len(words) + 4))
    for term in range(len(rows)):
        sources[term] = term
        _spread(factors, which[term], np.bool_(False), 0.0, right, np.int64(0), words)
        _times(rows, term, right, scratch, scaled, term, words)
    tidied: tuple[Array, Array] = _tidy(exponents, sources, scaled, enclose, np.int64(0))
    return tidied


@kernel
def _unit(rows: Array, enclose: bool) -> float:
    largest = 0.0
    for term in range(len(rows)):
        largest = max(largest, abs(rows[term, 0]) + abs(rows[term, 1]) + rows[term, -2] + rows[term, -1])
    return 0.0 if enclose else float(variance_scale(largest))


@kernel
def multiply(
    outer: Array,
    outer_rows: Array,
    inner: Array,
    inner_rows: Array,
    layout: Layout,
    sign: int,
    enclose: bool,
    words: Words,
) -> tuple[Array, Array]:
    """Return the product of two real functions if `sign` is 0, and else `sign` times their bracket."""
    angles, pair_factors, imaginary, conjugation = layout
    size, width, end = len(pair_factors), 2 * len(words) + 2, 4 * len(words)
    strides, offset, box = product_strides(outer, inner, angles, sign)
    rounds, zero = size if sign else 1, np.int64(0)
    outer_unit, inner_unit = _unit(outer_rows, enclose), _unit(inner_rows, enclose)
    outer_keys, inner_keys = keys_of(outer, strides), keys_of(inner, strides)
    factors = np.empty((len(inner), end + 8))
    for b in range(len(inner)):
        _spread(inner_rows, b, np.bool_(False), inner_unit, factors, b * (end + 8), words)
    # A bracket weighs each product by a small integer, so the outer term's multiples are made once and kept.
    multiples, tags = np.empty((_WEIGHTS, end + 8)), np.zeros(_WEIGHTS, np.int64)
    number, spread, multiple = np.zeros((1, width)), np.empty((1, end + 8)), np.empty((1, width))
    scratch = np.empty((4, end + 4))

    work, capacity, count = len(outer) * len(inner) * rounds, 2 * len(inner) + 64, np.int64(1)
    table, shift = new_table(box, capacity, work)
    keys, sums, origins = np.empty(capacity, np.int64), np.empty((capacity, end + 4)), np.empty((capacity, 3), np.int32)
    for a in range(len(outer)):
        half = half_weight(outer, a, angles, conjugation)
        for j in range(rounds if half else 0):
            if count + len(inner) > capacity:
                capacity *= 2
                table, shift, keys, sums, origins = grown(table, shift, keys, sums, origins, count, capacity, box, work)
            factor, base, first, second, constant, part = half, offset + outer_keys[a], 0, 0, 1, 0
            if sign:
                first, second, constant = sign * outer[a, j], sign * outer[a, size + j], 0
                base -= strides[size + j] + (strides[j] if j >= angles else 0)
                factor, part = half * pair_factors[j], int(imaginary[j])
                if first == 0 and second == 0:
                    continue
            for b in range(len(inner)):
                weight = first * inner[b, size + j] - second * inner[b, j] + constant
                if weight == 0:
                    continue
                kept, tag = weight & (_WEIGHTS - 1), ((a * rounds + j) << 32) + weight
                if tags[kept] != tag:
                    tags[kept], number[0, part], number[0, 1 - part] = tag, factor * weight, 0.0
                    _spread(number, zero, np.bool_(False), 0.0, spread, zero, words)
                    _times(outer_rows, a, spread, scratch, multiple, zero, words)
                    _spread(multiple, zero, np.bool_(True), outer_unit, multiples, kept * (end + 8), words)
                key = base + inner_keys[b]
                place = place_of(key, table, keys, shift)
                slot = table[np.uint64(place)]
                if slot == 0:
                    slot = table[place] = count
                    keys[count], origins[count, 0], origins[count, 1], origins[count, 2] = key, a, b, j
                    for k in range(len(words) + 1):
                        store(sums, count * (end + 4) + 4 * k, splat4(0.0))
                    count += 1
                i = slot * (end + 4)
                _accumulate(sums, i, multiples, kept * (end + 8), factors, b * (end + 8), outer_unit, inner_unit, words)

    # The result is g + conj(g), for the g whose sums start at slot 1.
    exponents = product_exponents(outer, inner, origins, count, layout, sign)
    rows = np.empty((2 * (count - 1), width))
    for term in range(count - 1):
        _fold(sums, term + 1, outer_unit, inner_unit, rows, term, words)
        if not enclose and half_weight(exponents, term, angles, conjugation) == 0.5:
            for column in range(1, width, 2):  # A term that is its own conjugate is real.
                rows[term, column] = 0.0
        for column in range(width):
            rows[count - 1 + term, column] = rows[term, column] * (-1 if column % 2 and column < width - 2 else 1)
    merged: tuple[Array, Array] = merge(exponents, rows, angles, enclose, 3 * rounds * len(outer) + 64, words)
    return merged
