"""Horner's rule over lists of factors. A complex number is LANES real parts and then LANES imaginary ones."""

from __future__ import annotations

import numpy as np

from lieseries.system.compiled import fma, inlined, kernel, store, vectors_of

Array = np.ndarray
LANES = 8
load, splat = vectors_of(LANES)


@inlined
def _add_product(sums: Array, slot: int, left: Array, i: int, right: Array, j: int) -> None:
    a, b = load(left, 2 * LANES * i), load(left, 2 * LANES * i + LANES)
    c, d = load(right, 2 * LANES * j), load(right, 2 * LANES * j + LANES)
    store(sums, 2 * LANES * slot, fma(a, c, load(sums, 2 * LANES * slot) - b * d))
    store(sums, 2 * LANES * slot + LANES, fma(a, d, fma(b, c, load(sums, 2 * LANES * slot + LANES))))


@inlined
def _set(numbers: Array, slot: int, re: float, im: float) -> None:
    store(numbers, 2 * LANES * slot, splat(re))
    store(numbers, 2 * LANES * slot + LANES, splat(im))


@kernel
def horner(factors: Array, rows: Array, points: Array, results: Array, gradient: bool, share: int, shares: int) -> None:
    """Write the derivative by variable x at points[block] to results[block, x], and the value after them.

    Neighbours in rank share their last factors. sums[i] gathers the terms that share those from place i on, without
    them, and tails[i] is their product.
    """
    degree = factors.shape[1]
    sums, tails = np.zeros((degree + 1, 2, LANES)), np.empty((degree + 1, 2, LANES))
    for block in range(share, len(points), shares):
        z, result, changed = points[block], results[block], degree
        _set(sums, degree, 0.0, 0.0)
        _set(tails, degree, 1.0, 0.0)
        for term in range(len(factors)):
            for i in range(changed - 1 if gradient else 0, 0, -1):
                _set(tails, i, 0.0, 0.0)
                _add_product(tails, i, tails, i + 1, z, factors[term, i])
            changed = degree
            while changed and term + 1 < len(factors) and factors[term, changed - 1] == factors[term + 1, changed - 1]:
                changed -= 1
            _set(sums, 0, rows[term, 0], rows[term, 1])
            for i in range(changed):
                _add_product(sums, i + 1, sums, i, z, factors[term, i])
                if gradient:
                    _add_product(result, factors[term, i], sums, i, tails, i + 1)
                _set(sums, i, 0.0, 0.0)
        store(result, 2 * LANES * len(z), load(sums, 2 * LANES * degree))
        store(result, 2 * LANES * len(z) + LANES, load(sums, 2 * LANES * degree + LANES))
