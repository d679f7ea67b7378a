"""Compiled sums, products and brackets of lists of terms.

A list is `exponents` (terms, 2n) and `rows` (terms, 4). A row is a rectangle: (re, im, re radius, im radius). With
`enclose` the radii are proved (docs/proof.md). Without it a radius is the estimated error, for which errors from
different terms add in squares. A part at or below its error is set to zero, and keeps the error.
"""

from __future__ import annotations

import math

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
from lieseries.system.compiled import fma, inlined, kernel, pack4, store

Array = np.ndarray
SAFETY = 6.0  # of the estimated rounding of a product and its sums; tests/normalization/test_digits.py checks it
TRACE = 1e-300  # the least error of a float that is a product, so that underflow never looks like an exact zero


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
                middle, radius = 0.0, in_quadrature(abs(middle), radius)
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
    low, high, homogeneous = extent(exponents, angles)
    strides, offset, box = strides_of(low, high, homogeneous)
    table, shift = new_table(box, len(rows), len(rows))
    term_keys, sums = keys_of(exponents, strides), np.empty((len(rows) + 1, 4))
    keys, sources = np.empty(len(rows) + 1, np.int64), np.empty(len(rows) + 1, np.int64)
    count = np.int64(1)  # Slot 0 marks an empty place.
    for term in range(len(rows)):
        key = offset + term_keys[term]
        place = np.uint64(place_of(key, table, keys, shift))
        slot = np.uint64(table[place])
        if slot == 0:
            table[place], keys[count], sources[count] = count, key, term
            store(sums, 4 * count, load4(rows, 4 * term))
            count += 1
        else:
            for part in range(2):
                sums[slot, part] += rows[term, part]
                old, new = sums[slot, part + 2], rows[term, part + 2]
                carried = old + new if enclose else in_quadrature(old, new)
                sums[slot, part + 2] = carried + UNIT_ROUNDOFF * abs(sums[slot, part])
    least = UNIT_ROUNDOFF * shared_roundings(exponents)
    for row in range(1, 0 if enclose else count):
        for part in range(2):
            sums[row, part + 2] = max(sums[row, part + 2], least * abs(sums[row, part]))
    return _tidy(exponents, sources[1:count], sums[1:count], enclose, 1 + 4 * UNIT_ROUNDOFF * (len(rows) + 4))


@kernel
def unit_of_variances(rows: Array) -> float:
    largest = 0.0
    for term in range(len(rows)):
        largest = max(largest, max(abs(rows[term, 0]), abs(rows[term, 1])) + rows[term, 2] + rows[term, 3])
    return float(variance_scale(largest))


@inlined
def spread(size: float, unit: float, enclose: bool) -> float:
    """Return what stands for a size in the sums of errors: itself for balls, and its scaled square for floats."""
    return size if enclose else (size * unit) * (size * unit)


@kernel
def multiply(
    outer: Array, outer_rows: Array, inner: Array, inner_rows: Array, layout: Layout, sign: int, enclose: bool
) -> tuple[Array, Array]:
    """Return the product of two real functions if `sign` is 0, and else `sign` times their bracket.

    The terms are yet to be merged. Calling `merge` from here would compile it a second time.
    """
    angles, pair_factors, imaginary, conjugation = layout
    size, width = len(pair_factors), len(conjugation)
    strides, offset, box = product_strides(outer, inner, angles, sign)
    rounds = size if sign else 1
    # A coefficient is a sum of at most 2 rounds len(outer) real products.
    roundings = 2 * rounds * len(outer) + 8
    gamma = UNIT_ROUNDOFF * (1.01 * roundings if enclose else SAFETY * math.sqrt(math.sqrt(roundings)))
    outer_unit, inner_unit = unit_of_variances(outer_rows), unit_of_variances(inner_rows)

    # For each inner term, and again for i times it: (re, im, their sizes) and (0, 0, their radii).
    outer_keys, inner_keys, turned = keys_of(outer, strides), keys_of(inner, strides), 8 * len(inner)
    columns, factors = np.empty((width, len(inner))), np.empty(2 * turned)
    for column in range(width):
        for b in range(len(inner)):
            columns[column, b] = inner[b, column]
    for b in range(len(inner)):
        re, im, re_radius, im_radius = inner_rows[b, 0], inner_rows[b, 1], inner_rows[b, 2], inner_rows[b, 3]
        x, y = spread(abs(re) + re_radius, inner_unit, enclose), spread(abs(im) + im_radius, inner_unit, enclose)
        dx, dy = spread(re_radius, inner_unit, enclose), spread(im_radius, inner_unit, enclose)
        store(factors, 8 * b, pack4(re, im, x, y))
        store(factors, 8 * b + 4, pack4(0.0, 0.0, dx, dy))
        store(factors, turned + 8 * b, pack4(-im, re, y, x))
        store(factors, turned + 8 * b + 4, pack4(0.0, 0.0, dy, dx))

    work = len(outer) * len(inner) * rounds
    capacity = 4 * len(inner) + 64
    table, shift = new_table(box, capacity, work)
    keys, sums, origins = np.empty(capacity, np.int64), np.empty((capacity, 4)), np.empty((capacity, 3), np.int32)
    count = np.int64(1)
    for a in range(len(outer)):
        half = half_weight(outer, a, angles, conjugation)
        for j in range(rounds if half else 0):
            if count + len(inner) > capacity:
                capacity *= 4
                table, shift, keys, sums, origins = grown(table, shift, keys, sums, origins, count, capacity, box, work)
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
            # Reversible problems have real or imaginary coefficients alone, which take half the work.
            start = 0
            if re == 0 and re_radius == 0:
                re, im, re_radius, im_radius, start = im, re, im_radius, re_radius, turned
            has_both = im != 0 or im_radius != 0
            x, y = (spread(abs(re) * scale, outer_unit, enclose), spread(abs(im) * scale, outer_unit, enclose))
            dx, dy = spread(re_radius * scale, outer_unit, enclose), spread(im_radius * scale, outer_unit, enclose)
            rounding = gamma if enclose else gamma * gamma
            straight = pack4(re * scale, re * scale, dx + rounding * x, dx + rounding * x)
            crossed = pack4(im * scale, im * scale, dy + rounding * y, dy + rounding * y)
            for b in range(len(inner)):
                weight = first * columns[size + j, b] - second * columns[j, b] + constant
                if weight == 0:
                    continue
                value = fma(straight, load4(factors, start + 8 * b), splat4(x) * load4(factors, start + 8 * b + 4))
                if has_both:
                    value = fma(splat4(y), load4(factors, turned + 8 * b + 4), value)
                    value = fma(crossed, load4(factors, turned + 8 * b), value)
                key = base + inner_keys[b]
                place = place_of(key, table, keys, shift)
                slot = table[np.uint64(place)]
                if slot == 0:
                    slot = table[place] = count
                    keys[count], origins[count, 0], origins[count, 1], origins[count, 2] = key, a, b, j
                    store(sums, 4 * count, splat4(0.0))
                    count += 1
                both = abs(weight) if enclose else weight * weight
                store(sums, 4 * slot, fma(pack4(weight, weight, both, both), value, load4(sums, 4 * slot)))

    # The result is g + conj(g), for the g whose rows start at sums[1].
    exponents = product_exponents(outer, inner, origins, count, layout, sign)
    rows, inflation = np.empty((2 * (count - 1), 4)), 1 + 4 * UNIT_ROUNDOFF * (roundings + 8)
    for term in range(count - 1):
        re, im, dx, dy = sums[term + 1, 0], sums[term + 1, 1], sums[term + 1, 2], sums[term + 1, 3]
        if enclose:
            dx, dy = dx * inflation, dy * inflation
        else:
            lost = dx == 0 and dy == 0
            dx = math.sqrt(dx) / outer_unit / inner_unit + TRACE * (dx > 0 or lost)
            dy = math.sqrt(dy) / outer_unit / inner_unit + TRACE * (dy > 0 or lost)
            if dy != 0 and half_weight(exponents, term, angles, conjugation) == 0.5:
                im = dy = 0.0  # A term that is its own conjugate is real.
        store(rows, 4 * term, pack4(re, im, dx, dy))
        store(rows, 4 * (count - 1 + term), pack4(re, -im, dx, dy))
    return exponents, rows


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
        scaled[term, 2] += TRACE * ((re_top > 0 and x_error > 0) or (im_top > 0 and y_error > 0))
        scaled[term, 3] += TRACE * ((re_top > 0 and y_error > 0) or (im_top > 0 and x_error > 0))
    tidied: tuple[Array, Array] = _tidy(exponents, sources, scaled, enclose, 1 + 32 * UNIT_ROUNDOFF)
    return tidied
