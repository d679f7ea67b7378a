"""Compiled arithmetic on homogeneous polynomials in many variables. docs/many-modes.md has the rounding argument.

A monomial is the rising list of its factors x₀ ≤ x₁ ≤ …, and its rank is Σ table[i, x_i]. A coefficient is a row
(re, im, re radius, im radius). A matrix has a row for each monomial, and a column for each of several polynomials.
"""

from __future__ import annotations

import math

import numpy as np

from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF
from lieseries.system.compiled import Simd, fma, inlined, kernel, store, vectors_of

Array = np.ndarray
Matrix = tuple[Array, Array, Array, Array]  # factors of the monomials; starts of the groups; indices; coefficients
LANES = 16
load, splat = vectors_of(LANES)


@kernel
def unrank(ranks: Array, table: Array, degree: int) -> Array:
    """Return the factors of each monomial. The search starts from the monomial before."""
    factors = np.zeros((len(ranks), degree), np.uint8)
    for term in range(len(ranks)):
        rest = ranks[term]
        for i in range(degree - 1, 0, -1):
            x = np.int64(factors[term - 1, i]) if term else 0
            while table[i, x] > rest:
                x -= 1
            while table[i, x + 1] <= rest:
                x += 1
            factors[term, i] = x
            rest -= table[i, x]
        if degree:
            factors[term, 0] = rest
    return factors


@kernel
def derivatives(factors: Array, rows: Array, table: Array, weights: Array, gamma: float) -> tuple[Array, Array, Array]:
    """Return the ranks, rows and x of the terms of weights[x] ∂f/∂x. A weight is (re, im), of which one is zero."""
    degree, count = factors.shape[1], 0
    ranks, found, variables = (
        np.empty(factors.size, np.int64),
        np.empty((factors.size, 4)),
        np.empty(factors.size, np.uint8),
    )
    for term in range(len(factors)):
        first = 0  # the place of the first factor that equals this one
        for i in range(degree):
            x = factors[term, i]
            if i + 1 < degree and factors[term, i + 1] == x:
                continue
            weight, turned = (weights[x, 0] + weights[x, 1]) * (i + 1 - first), 1 if weights[x, 1] != 0 else 0
            first = i + 1
            if weight == 0:
                continue
            ranks[count], variables[count] = 0, x
            for j in range(degree - 1):
                ranks[count] += table[j, factors[term, j + (j >= i)]]
            for part in range(2):
                middle = rows[term, part] * weight * (1 - 2 * turned * part)
                radius = rows[term, part + 2] * abs(weight) + gamma * abs(middle)
                found[count, part ^ turned], found[count, 2 + (part ^ turned)] = middle, radius
            count += 1
    return ranks[:count], found[:count], variables[:count]


@inlined
def _add(sums: Array, slot: int, re: float, im: float, re_radius: float, im_radius: float) -> None:
    at = np.uint64(slot)
    x, y = sums[at, 0], sums[at, 1]
    sums[at, 0], sums[at, 1] = x + re, y + im
    sums[at, 2] += re_radius + (UNIT_ROUNDOFF * abs(x + re) if x != 0 and re != 0 else 0.0)
    sums[at, 3] += im_radius + (UNIT_ROUNDOFF * abs(y + im) if y != 0 and im != 0 else 0.0)


@inlined
def _add_product(sums: Array, slot: int, left: Array, a: int, right: Array, b: int, gamma: float) -> None:
    x, y, re, im = left[a, 0], left[a, 1], right[b, 0], right[b, 1]
    x_error, y_error = left[a, 2] + gamma * abs(x), left[a, 3] + gamma * abs(y)
    re_radius, im_radius = right[b, 2], right[b, 3]
    re_top, im_top = abs(re) + re_radius, abs(im) + im_radius
    _add(
        sums,
        slot,
        x * re - y * im,
        x * im + y * re,
        abs(x) * re_radius + abs(y) * im_radius + x_error * re_top + y_error * im_top,
        abs(x) * im_radius + abs(y) * re_radius + x_error * im_top + y_error * re_top,
    )


@kernel
def times(rows: Array, factors: Array, gamma: float) -> Array:
    """Return each row times its factor, or all times the only one."""
    products = np.zeros((len(rows), 4))
    for term in range(len(rows)):
        _add_product(products, term, rows, term, factors, term if len(factors) > 1 else 0, gamma)
    return products


@kernel
def collect(ranks: Array, rows: Array, order: Array) -> tuple[Array, Array]:
    """Return the terms in that order, in which equal ranks are neighbours, with those summed."""
    count = 0
    for place in range(len(order)):
        count += place == 0 or ranks[order[place]] != ranks[order[place - 1]]
    distinct, sums, slot = np.empty(count, np.int64), np.zeros((count, 4)), -1
    for term in order:
        slot += slot < 0 or ranks[term] != distinct[slot]
        distinct[slot] = ranks[term]
        _add(sums, slot, rows[term, 0], rows[term, 1], rows[term, 2], rows[term, 3])
    return distinct, sums


@kernel
def tidy(ranks: Array, rows: Array, inflation: float, floor: float) -> int:
    """Round the radii up, move the terms that are not zero to the front, and count them. −1 is an overflow."""
    count = 0
    for term in range(len(ranks)):
        alive = False
        for part in range(2):
            middle, radius = rows[term, part], rows[term, part + 2] * inflation
            if not (abs(middle) < 1e300 and radius < 1e300):
                return -1
            present = middle != 0 or radius != 0
            rows[count, part], rows[count, part + 2] = middle, radius + floor if present else 0.0
            alive |= present
        ranks[count] = ranks[term]
        count += alive
    return count


@kernel
def sparse_products(
    outer: Matrix, inner: Matrix, table: Array, gamma: float, first: int, last: int, ranks: Array, sums: Array
) -> int:
    """Add up the products of the outer monomials from `first` to `last` with the inner ones, entry by entry.

    `outer` is grouped by monomial and `inner` by column. A product goes to sums[its rank] if `ranks` is empty.
    Otherwise it is appended to both, and their count is returned.
    """
    factors, starts, columns, rows = outer
    inner_factors, inner_starts, monomials, inner_rows = inner
    degree, inner_degree, count = factors.shape[1], inner_factors.shape[1], 0
    for a in range(first, last):
        for entry in range(starts[a], starts[a + 1]):
            for other in range(inner_starts[columns[entry]], inner_starts[columns[entry] + 1]):
                b, i, slot = monomials[other], 0, 0
                for place in range(degree + inner_degree):
                    if place - i == inner_degree or (i < degree and factors[a, i] <= inner_factors[b, place - i]):
                        slot += table[place, factors[a, i]]
                        i += 1
                    else:
                        slot += table[place, inner_factors[b, place - i]]
                if len(ranks):
                    ranks[count], slot = slot, count
                    count += 1
                _add_product(sums, slot, rows, entry, inner_rows, other, gamma)
    return count


@inlined
def _fill_steps(steps: Array, bases: Array, lane: int, factors: Array, a: int, table: Array) -> None:
    """Make bases[lane] + Σ steps[j, x_j, lane] the rank of monomial a times x₀ x₁ …"""
    degree, bases[lane] = factors.shape[1], 0
    for i in range(degree):
        bases[lane] += table[i, factors[a, i]]
    for j in range(len(steps)):
        below, moved = degree, 0
        for x in range(steps.shape[1] - 1, -1, -1):
            while below and factors[a, below - 1] > x:  # That factor moves up by one place.
                below -= 1
                moved += table[below + j + 1, factors[a, below]] - table[below + j, factors[a, below]]
            steps[j, x, lane] = table[j + below, x] + moved


@kernel
def real_entries(starts: Array, columns: Array, rows: Array, gamma: float) -> tuple[Array, Array, Array]:
    """Return a matrix with an entry for each real or imaginary part x that is not zero.

    Its index is 2 × column + part, and its weights are x with its sign in a real part, x, its error, and |x|.
    """
    own, parts, weights = (
        np.zeros(len(starts), np.int64),
        np.empty(2 * len(rows), np.int64),
        np.empty((2 * len(rows), 4)),
    )
    count = 0
    for group in range(len(starts) - 1):
        for entry in range(starts[group], starts[group + 1]):
            for part in range(2):
                x, radius = rows[entry, part], rows[entry, part + 2]
                parts[count] = 2 * columns[entry] + part
                weights[count, 0], weights[count, 1] = -x if part else x, x
                weights[count, 2], weights[count, 3] = radius + gamma * abs(x), abs(x)
                count += x != 0 or radius != 0
        own[group + 1] = count
    return own, parts[:count], weights[:count]


@inlined
def _dot(tile: Array, live: Array, parts: Array, weights: Array, first: int, last: int, part: int) -> tuple[Simd, Simd]:
    """Return the real or the imaginary part of a row times a tile, and its radius."""
    middle, radius = splat(0.0), splat(0.0)
    for entry in range(np.uint64(first), np.uint64(last)):
        column = parts[entry] ^ part
        if live[np.uint64(column)]:
            at = 3 * LANES * column
            middle = fma(splat(weights[entry, np.uint64(part)]), load(tile, at), middle)
            own = splat(weights[entry, 2]) * load(tile, at + LANES)
            radius = radius + fma(splat(weights[entry, 3]), load(tile, at + 2 * LANES), own)
    return middle, radius


@kernel
def dense_products(
    outer: Matrix, inner: Matrix, table: Array, width: int, first: int, last: int, ranks: Array, sums: Array
) -> int:
    """As `sparse_products`, but each pair of monomials is summed over the `width` columns before it is ranked.

    `inner` is grouped by monomial, as `real_entries` returns it.
    """
    factors, starts, columns, rows = outer
    inner_factors, inner_starts, parts, weights = inner
    tile, live, totals = np.empty((2 * width, 3, LANES)), np.empty(2 * width, np.bool_), np.empty((4, LANES))
    steps = np.zeros((inner_factors.shape[1], table.shape[1] - 1, LANES), np.int64)
    bases, slots, count = np.zeros(LANES, np.int64), np.empty(LANES, np.int64), 0
    kinds = np.zeros(len(inner_factors), np.int64)  # 1 for real entries and 2 for imaginary ones: often only one
    for b in range(len(kinds)):
        for entry in range(inner_starts[b], inner_starts[b + 1]):
            kinds[b] |= 1 << (parts[entry] & 1)
    for start in range(first, last, LANES):
        present, tile_kinds = min(LANES, last - start), 0
        tile.fill(0.0)
        live.fill(False)
        for lane in range(present):
            _fill_steps(steps, bases, lane, factors, start + lane, table)
            for entry in range(starts[start + lane], starts[start + lane + 1]):
                for part in range(2):
                    column, middle, radius = 2 * columns[entry] + part, rows[entry, part], rows[entry, part + 2]
                    tile[column, 0, lane], tile[column, 2, lane] = middle, radius
                    tile[column, 1, lane] = abs(middle) + radius
                    live[column] |= middle != 0 or radius != 0
                    tile_kinds |= 1 << part if live[column] else 0
        for b in range(len(inner_factors)):
            for part in range(2):
                wanted = tile_kinds & (kinds[b] if part == 0 else kinds[b] >> 1 | kinds[b] << 1)
                middles, radii = _dot(
                    tile, live, parts, weights, inner_starts[b], inner_starts[b + 1] if wanted else 0, part
                )
                store(totals, LANES * part, middles)
                store(totals, LANES * (part + 2), radii)
            for lane in range(LANES):
                slots[lane] = bases[lane]
            for j in range(len(steps)):
                x = inner_factors[b, j]
                for lane in range(LANES):
                    slots[lane] += steps[j, x, lane]
            for lane in range(present):
                slot = slots[lane]
                if len(ranks):
                    ranks[count], slot = slot, count
                    count += 1
                _add(sums, slot, totals[0, lane], totals[1, lane], totals[2, lane], totals[3, lane])
    return count


@kernel
def inverses(factors: Array, rates: Array, least: float) -> Array:
    """Return rows around 1/ν, where ν is the sum of rates[-1] and the factors' rates; zero where |ν| may be small.

    A rate has (coarse part, fine part, radius) for re and for im. The coarse parts add up exactly.
    """
    rows, sums = np.zeros((len(factors), 4)), np.empty(6)
    for term in range(len(factors)):
        for column in range(6):
            total = rates[-1, column]
            for i in range(factors.shape[1]):
                total += rates[factors[term, i], column]
            sums[column] = total
        re, im = sums[0] + sums[1], sums[3] + sums[4]
        size = abs(re) + abs(im) if re == 0 or im == 0 else math.hypot(re, im)
        radius = sums[2] + sums[5] + UNIT_ROUNDOFF * (abs(re) + abs(im))
        if size > least and size > 2 * radius + RADIUS_FLOOR:
            error = (radius / (size - radius) + 12 * UNIT_ROUNDOFF) * 1.001 / size + RADIUS_FLOOR
            rows[term, 0], rows[term, 1] = re / size / size, -im / size / size
            rows[term, 2] = error if re != 0 or sums[2] != 0 else 0.0
            rows[term, 3] = error if im != 0 or sums[5] != 0 else 0.0
    return rows
