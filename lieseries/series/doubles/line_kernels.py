"""Compiled products and brackets of the lines of line_sums.py. docs/kernels.md has the rounding argument.

A product of two lines is a short convolution, which needs no addressing. Four lines of one length, a tile, go through
it together. The other pairs' weights in a bracket are constant along a line, so they all share that one convolution.
"""

from __future__ import annotations

import math

import numpy as np

from lieseries.scalars.rounding import UNIT_ROUNDOFF
from lieseries.series.doubles.line_sums import Lines, add, settle
from lieseries.series.doubles.slots import (
    extent,
    half_weight,
    keys_of,
    load4,
    new_table,
    place_of,
    splat4,
    strides_of,
    variance_scale,
)
from lieseries.series.doubles.sparse_kernels import SAFETY, TRACE, spread
from lieseries.system.compiled import (
    Simd,
    absolute,
    fma,
    inlined,
    kernel,
    lesser,
    pack4,
    shuffled,
    square_root,
    store,
    total_of,
    vectors_of,
)

Array = np.ndarray
load16, splat16 = vectors_of(16)
repeated, swapped = shuffled([0, 1, 2, 3] * 4), shuffled([1, 0, 3, 2])
exchanged = shuffled([2, 3, 0, 1])
_BLOCK = 48  # lines of the small factor that meet one tile; neighbouring tiles then find their targets in cache
_HALVED_LINES = 40  # a small factor with more lines than this is the one to halve, which leaves the tiles fuller
# The rows of `pairs`, which describes a space: for each column of exponents, where its conjugate comes from among the
# heads; and for each pair, the size of its factor and whether that is imaginary.
CONJUGATE, FACTOR, IMAGINARY = range(3)
# The columns of a plan, which has a row for each line that takes part.
_LINE, _KEY, _DEGREE, _START, _HALVES, _FIRST, _LAST, _PARTS = range(8)


@kernel
def _plan(
    heads: Array, rows: Array, strides: Array, pairs: Array, angles: int, pair: int, halve: bool, group: int
) -> tuple[Array, float]:
    """Return the lines that take part, by rising length, and the factor's unit for variances.

    Each length fills whole groups of rows; the spare ones have no halves.
    """
    other, keys, longest = pair + heads.shape[1] // 2, keys_of(heads, strides), 0
    halves = np.empty(len(heads), np.int64)
    for line in range(len(heads)):
        longest = max(longest, heads[line, other] + 1)
        halves[line] = int(2 * half_weight(heads, line, angles, pairs[CONJUGATE])) if halve else 2
    places = np.zeros(longest + 1, np.int64)
    for line in range(len(heads)):
        places[heads[line, other] + 1] += halves[line] > 0
    for degree in range(longest):
        places[degree + 1] = places[degree] + (places[degree + 1] + group - 1) // group * group
    plan, start, mass, totals = np.zeros((places[longest], 8), np.int64), 0, 0.0, np.empty(4)
    for line in range(len(heads)):
        degree = heads[line, other]
        if halves[line]:
            row, first, last, total = np.uint64(places[degree]), 0, degree, splat4(0.0)
            places[degree] += 1
            for term in range(start, start + degree + 1):
                total = total + absolute(load4(rows, 4 * term))
            store(totals, 0, total)
            re, im = totals[0] + totals[2], totals[1] + totals[3]
            while group == 1 and first < last and _is_zero(rows, start + first):
                first += 1
            while group == 1 and first < last and _is_zero(rows, start + last):
                last -= 1
            plan[row, _LINE], plan[row, _KEY], plan[row, _DEGREE], plan[row, _START] = line, keys[line], degree, start
            plan[row, _HALVES], plan[row, _FIRST], plan[row, _LAST] = halves[line], first, last
            plan[row, _PARTS], mass = (re != 0) + 2 * (im != 0), max(mass, re + im)
        start += degree + 1
    return plan, float(variance_scale(mass))


@inlined
def _is_zero(rows: Array, term: int) -> bool:
    return bool(abs(rows[term, 0]) + abs(rows[term, 1]) + rows[term, 2] + rows[term, 3] == 0)


@inlined
def _fill(
    tile: Array, lane: int, rows: Array, start: int, degree: int, half: float, unit: float, enclose: bool
) -> None:
    """Write each term of a line, and then i times it, as (re, im, their sizes) and (0, 0, their radii)."""
    values, errors = pack4(half, half, 0.0, 0.0), pack4(0.0, 0.0, half, half)
    for y in range(degree + 1):
        row, at = load4(rows, 4 * (start + y)) if half else splat4(0.0), 64 * y + 4 * lane
        sizes, radii = absolute(row) + exchanged(absolute(row)), row
        if not enclose:
            sizes, radii = sizes * splat4(unit), radii * splat4(unit)
            sizes, radii = sizes * sizes, radii * radii
        own, radii = fma(row, values, sizes * errors), radii * errors
        store(tile, at, own)
        store(tile, at + 16, radii)
        store(tile, at + 32, swapped(own) * pack4(-1.0, 1.0, 1.0, 1.0))
        store(tile, at + 48, swapped(radii))


@inlined
def _gain(sums: Array, slot: int, weights: Simd, values: Array, at: int, turned: bool) -> None:
    value = load4(values, at)
    store(sums, slot, fma(weights, swapped(value) if turned else value, load4(sums, slot)))


@inlined
def _convolve(
    tile: Array, degree: int, factors: Array, g_plan: Array, b: int, weights: Array, sign: int, products: Array
) -> None:
    """Write a tile times a line to products[t, 0], and to products[t, 1] with the weights of the lines' own pair."""
    own, first, last, parts = g_plan[b, _DEGREE], g_plan[b, _FIRST], g_plan[b, _LAST], g_plan[b, _PARTS]
    start, side, centre = g_plan[b, _START], 32 if parts == 2 else 0, len(weights) // 2
    for t in range(first, degree + last + 1):
        plain = weighted = splat16(0.0)
        for y in range(max(first, t - degree), min(last, t) + 1):
            at, term = 64 * (t - y), 10 * (start + y)
            value = splat16(factors[np.uint64(term + 8)]) * load16(tile, at + side + 16)
            value = fma(repeated(load4(factors, term)), load16(tile, at + side), value)
            if parts == 3:
                value = fma(splat16(factors[np.uint64(term + 9)]), load16(tile, at + 48), value)
                value = fma(repeated(load4(factors, term + 4)), load16(tile, at + 32), value)
            plain = plain + value
            if sign:
                weight = repeated(load4(weights, 4 * (centre + t * own - (degree + own) * y)))
                weighted = fma(weight, value, weighted)
        store(products, 32 * t, plain)
        store(products, 32 * t + 16, weighted)


@kernel
def multiply(
    f_heads: Array,
    f_rows: Array,
    g_heads: Array,
    g_rows: Array,
    g_terms: int,
    addend_heads: Array,
    addend_rows: Array,
    pairs: Array,
    angles: int,
    pair: int,
    mirrored: bool,
    sign: int,
    enclose: bool,
    capacity: int,
) -> Lines:
    """Return the product of two real functions if `sign` is 0, and else `sign` times their bracket; plus the addend.

    g is the small one. Conjugation reverses a line if `mirrored`. The count is −1 if the work needs room for more than
    `capacity` terms.
    """
    width, size = f_heads.shape[1], f_heads.shape[1] // 2
    other, rounds = size + pair, size if sign else 1
    low, high, homogeneous = extent(f_heads, angles)
    g_low, g_high, g_homogeneous = extent(g_heads, angles)
    heaviest, longest, shortest = high[other] * g_high[other], high[other] + g_high[other] + 1, g_high[other] + 1
    for column in range(width):
        high[column] = max(high[column] + g_high[column], -low[column] - g_low[column])
    for column in range(width):  # The box holds the conjugates too.
        high[column] = max(high[column], high[pairs[CONJUGATE, column]])
        low[column] = -high[column] if column < angles else 0
    strides, offset, box = strides_of(low, high, homogeneous and g_homogeneous and (sign == 0 or angles == 0))
    halve_g = len(g_heads) > _HALVED_LINES
    f_plan, f_unit = _plan(f_heads, f_rows, strides, pairs, angles, pair, not halve_g, np.int64(4))
    g_plan, g_unit = _plan(g_heads, g_rows, strides, pairs, angles, pair, halve_g, np.int64(1))

    depth = rounds * len(g_plan) + shortest + 10
    gamma = UNIT_ROUNDOFF * (1.01 * depth if enclose else SAFETY * math.sqrt(math.sqrt(2 * rounds * g_terms + 8)))
    rounding = gamma if enclose else gamma * gamma
    # For each part x of a term of g, the one that is there first: (x, x, its error, its error); and then their sizes.
    factors = np.empty(10 * len(g_rows))
    for b in range(len(g_plan)):
        half = 0.5 * g_plan[b, _HALVES]
        for term in range(g_plan[b, _START], g_plan[b, _START] + g_plan[b, _DEGREE] + 1):
            for place in range(2):
                part = place ^ (g_plan[b, _PARTS] == 2)
                x, x_size = half * g_rows[term, part], half * spread(abs(g_rows[term, part]), g_unit, enclose)
                error = half * spread(g_rows[term, part + 2], g_unit, enclose) + rounding * x_size
                store(factors, 10 * term + 4 * place, pack4(x, x, error, error))
                factors[10 * term + 8 + place] = x_size
    weights = np.empty((2 * heaviest + 1 if sign else 0, 4))
    for index in range(len(weights)):
        weight = float(index - heaviest)
        weight_size = abs(weight) if enclose else weight * weight
        store(weights, 4 * index, pack4(weight, weight, weight_size, weight_size))

    table, shift = new_table(box, capacity, 4 * rounds * len(f_plan) * len(g_plan))
    filled, count, room = 4 * longest, 0, capacity + 4 * longest  # Lanes without a target add to the first rows.
    keys, sums, found = np.empty(room, np.int64), np.empty((room, 4)), np.empty((capacity, width), np.int16)
    for term in range(filled):
        store(sums, 4 * term, splat4(0.0))
    scratch = np.empty(96 * longest + 24)
    aligned = -np.int64(scratch.ctypes.data) % 64 // 8
    scales, tile, products = scratch[aligned:], scratch[aligned + 16 :], scratch[aligned + 16 + 64 * longest :]
    slots, tile_heads = np.empty(4, np.int64), np.empty((width, 4))
    for block in range(0, len(g_plan), _BLOCK):
        for a in range(0, len(f_plan), 4):
            degree = f_plan[a, _DEGREE]
            for lane in range(4):
                for column in range(width):
                    tile_heads[column, lane] = f_heads[np.uint64(f_plan[a + lane, _LINE]), column]
                half = 0.5 * f_plan[a + lane, _HALVES]
                _fill(tile, lane, f_rows, f_plan[a + lane, _START], degree, half, f_unit, enclose)
            for b in range(block, min(block + _BLOCK, len(g_plan))):
                _convolve(tile, degree, factors, g_plan, b, weights, sign, products)
                head, total = np.uint64(g_plan[b, _LINE]), degree + g_plan[b, _DEGREE]
                for j in range(rounds):
                    # The weight of a lane is its a times `second`, less its b times `first`, plus `constant`.
                    first, second, constant, lowered, turned, inner = 0.0, 0.0, 1.0, 0, False, 0
                    if sign:
                        factor, turned = float(sign * pairs[FACTOR, j]), pairs[IMAGINARY, j] != 0
                        first, second, constant = factor * g_heads[head, j], factor * g_heads[head, size + j], 0.0
                        if first == 0 and second == 0:
                            continue
                        lowered = strides[size + j] + (strides[j] if j >= angles else 0)
                        if j == pair:
                            if degree == 0:
                                continue
                            first, second, constant, lowered, inner = 0.0, 0.0, factor, 2 * strides[other], 1
                    base, length = offset + g_plan[b, _KEY] - lowered, total + 1 - 2 * inner
                    for lane in range(4):
                        weight = tile_heads[j, lane] * second - tile_heads[size + j, lane] * first + constant
                        slot = lane * longest
                        if weight != 0 and f_plan[a + lane, _HALVES] != 0:
                            key = base + f_plan[a + lane, _KEY]
                            entry = np.uint64(place_of(key, table, keys, shift))
                            slot = table[entry]
                            if slot == 0:
                                if filled + length > room:
                                    return found[:0], sums[:0], -1
                                slot = table[entry] = filled
                                keys[slot], filled = key, filled + length
                                for column in range(width):
                                    found[count, column] = tile_heads[column, lane] + g_heads[head, column]
                                if sign:
                                    found[count, size + j] -= 1 + inner
                                    found[count, j] -= j >= angles and j != pair
                                count += 1
                                for term in range(slot, filled):
                                    store(sums, 4 * term, splat4(0.0))
                        slots[lane], weight_size = 4 * slot, abs(weight) if enclose else weight * weight
                        store(scales, 4 * lane, pack4(-weight if turned else weight, weight, weight_size, weight_size))
                    s0, s1, s2, s3 = slots[0], slots[1], slots[2], slots[3]
                    w0, w1, w2, w3 = load4(scales, 0), load4(scales, 4), load4(scales, 8), load4(scales, 12)
                    for t in range(max(g_plan[b, _FIRST], inner), min(degree + g_plan[b, _LAST], total - inner) + 1):
                        at, to = 32 * t + 16 * inner, 4 * (t - inner)
                        _gain(sums, s0 + to, w0, products, at, turned)
                        _gain(sums, s1 + to, w1, products, at + 4, turned)
                        _gain(sums, s2 + to, w2, products, at + 8, turned)
                        _gain(sums, s3 + to, w3, products, at + 12, turned)

    # The result is s + conj(s), for the s in `sums`. A line and its conjugate are written together.
    partners, needed, slot = np.empty(count, np.int64), 0, 4 * longest
    for line in range(count):
        key, length = offset, found[line, other] + 1
        for column in range(width):
            key += strides[column] * found[line, pairs[CONJUGATE, column]] * (-1 if column < angles else 1)
        partners[line] = table[place_of(key, table, keys, shift)]
        needed += length * (1 if partners[line] else 2)
    heads, rows = np.empty((2 * count, width), np.int16), np.empty((needed, 4))
    lines, filled, conjugating = 0, 0, pack4(1.0, -1.0, 1.0, 1.0)
    f_scale, g_scale = pack4(0.0, 0.0, 1 / f_unit, 1 / f_unit), splat4(1 / g_unit)
    traces = pack4(0.0, 0.0, TRACE, TRACE)
    for line in range(count):
        partner, length, mass = partners[line], found[line, other] + 1, splat4(0.0)
        copies = 1 if partner == slot else 2
        for y in range(length if partner == 0 or partner >= slot else 0):
            opposite, value = length - 1 - y if mirrored else y, load4(sums, 4 * (slot + y))
            if partner:
                value = fma(conjugating, load4(sums, 4 * (partner + opposite)), value)
            if slot + y == partner + opposite:
                value = value * pack4(1.0, 0.0, 1.0, 0.0)  # A term that is its own conjugate is real.
            if not enclose:  # from scaled variances to errors
                root = square_root(absolute(value))
                value = fma(value, pack4(1.0, 1.0, 0.0, 0.0), root * f_scale * g_scale + lesser(root, traces))
            store(rows, 4 * (filled + y), value)
            if copies == 2:
                store(rows, 4 * (filled + length + opposite), conjugating * value)
            mass = mass + absolute(value)
        if total_of(mass) != 0:
            for column in range(width):
                heads[lines, column] = found[line, column]
                heads[lines + 1, column] = found[line, pairs[CONJUGATE, column]] * (-1 if column < angles else 1)
            lines, filled = lines + copies, filled + copies * length
        slot += length
    heads, rows, inflation = heads[:lines], rows[:filled], 1 + 4 * UNIT_ROUNDOFF * (depth + 12)
    count = settle(heads, rows, enclose, inflation)
    if len(addend_heads):
        heads, rows, count = add(addend_heads, addend_rows, heads, rows, angles, pair, enclose)
    return heads, rows, count
