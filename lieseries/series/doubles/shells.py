"""A polynomial in the actions and the waves times a long Fourier series, cut into shells of |k|.

Each coefficient is summed term by term, so tiny ones keep their digits; only those that an order holds are formed. The
rounding is that of sparse_kernels.multiply.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF
from lieseries.series.doubles.dense import DensePiece, RowRing, key_units
from lieseries.series.doubles.slots import load4, splat4
from lieseries.series.doubles.sparse import SparsePiece
from lieseries.series.doubles.sparse_kernels import SAFETY, TRACE, unit_of_variances
from lieseries.series.harmonics import half_ball
from lieseries.series.ring import Piece
from lieseries.system.compiled import fma, kernel, pack4, shuffled, store
from lieseries.system.machine import in_parallel

Array = np.ndarray
swapped = shuffled([1, 0, 3, 2])
_DENSE_TERMS = 8_000  # in one shell that holds actions, from which on it is given as rows
_PARALLEL_PRODUCTS = 200_000


@kernel
def _convolve(
    factors: Array,
    starts: Array,
    shifts: Array,
    wave: Array,
    centres: Array,
    places: Array,
    sums: Array,
    share: int,
    shares: int,
) -> None:
    """Write each monomial's terms times the wave, at `places`. A harmonic is given as (its line, its last entry).

    A factor is (re, re, its error twice), the same for im, and the sizes of both. A term of the wave is (re, im, their
    sizes, 0, 0, their radii).
    """
    count = len(places)
    for monomial in range(len(starts) - 1):
        for h in range(count * share // shares, count * (share + 1) // shares):
            straight = crossed = straight_radii = crossed_radii = splat4(0.0)
            for term in range(np.uint64(starts[monomial]), np.uint64(starts[monomial + 1])):
                at = 8 * (centres[np.uint64(places[h, 0] - shifts[term, 0])] + places[h, 1] - shifts[term, 1])
                value, radii, own = load4(wave, at), load4(wave, at + 4), 10 * np.int64(term)
                straight = fma(load4(factors, own), value, straight)
                crossed = fma(load4(factors, own + 4), value, crossed)
                straight_radii = fma(splat4(factors[term, 8]), radii, straight_radii)
                crossed_radii = fma(splat4(factors[term, 9]), radii, crossed_radii)
            total = fma(swapped(crossed + crossed_radii), pack4(-1.0, 1.0, 1.0, 1.0), straight + straight_radii)
            store(sums, 4 * (monomial * count + h), total)


def _half_product(ring: RowRing, f: SparsePiece, wave: SparsePiece, radius: int) -> tuple[Array, Array]:
    """Return the monomials of f, and for each the rectangles of its product with the wave, on the half ball."""
    size, dimension, reach = ring.space.size, len(ring.angles), radius + f.outline.radius
    keys = f.exponents[:, size:] @ key_units(size)
    order = np.argsort(keys, kind="stable")
    starts = np.append(np.flatnonzero(np.diff(keys[order], prepend=-1)), len(keys))
    exponents, rows = f.exponents[order], f.rows[order]

    # The ball of the wave lies in lines along the last angle. `centres` says where each has its entry 0.
    strides = (2 * reach + 1) ** np.arange(dimension - 1)[::-1]
    halves = reach - np.abs(np.indices([2 * reach + 1] * (dimension - 1)) - reach).sum(axis=0).ravel()
    lengths = np.maximum(2 * halves + 1, 0)
    centres, middle = np.cumsum(lengths) - halves - 1, reach * int(strides.sum())

    def located(columns: Array, origin: int) -> Array:
        return np.column_stack([strides @ columns[:-1] + origin, columns[-1]]).astype(np.int64, order="C")

    def spread(sizes: Array, unit: float) -> Array:
        return sizes if ring.encloses else (sizes * unit) ** 2

    f_unit, wave_unit = unit_of_variances(rows), unit_of_variances(wave.rows)
    roundings = 2 * int(np.diff(starts).max()) + 8
    columns = wave.exponents.T[ring.angles]
    near = np.abs(columns).sum(axis=0) <= reach
    (line, last), own = located(columns[:, near], middle).T, wave.rows[near]
    table = np.zeros((lengths.sum(), 8))
    sizes, radii = spread(np.abs(own[:, :2]) + own[:, 2:], wave_unit), spread(own[:, 2:], wave_unit)
    table[centres[line] + last] = np.hstack([own[:, :2], sizes, 0 * radii, radii])
    gamma = 1.01 * roundings * UNIT_ROUNDOFF if ring.encloses else (SAFETY * UNIT_ROUNDOFF) ** 2 * math.sqrt(roundings)
    sizes = spread(np.abs(rows[:, :2]), f_unit)
    errors = spread(rows[:, 2:], f_unit) + gamma * sizes
    factors = np.ascontiguousarray(np.hstack([rows[:, :2], errors, sizes])[:, [0, 0, 2, 2, 1, 1, 3, 3, 4, 5]])

    ball = half_ball(dimension, radius)
    places = located(ball.columns[:, : ball.counts[radius]], middle)
    sums = np.empty((len(starts) - 1, len(places), 4))
    arguments = factors, starts, located(exponents.T[ring.angles], 0), table, centres, places, sums
    in_parallel(functools.partial(_convolve, *arguments), len(rows) * len(places) > _PARALLEL_PRODUCTS)
    radii, is_there = sums[:, :, 2:], sums[:, :, 2:] > 0
    if ring.encloses:
        radii[:] = radii * (1 + 4 * UNIT_ROUNDOFF * (roundings + 8)) + RADIUS_FLOOR * is_there
    else:
        radii[:] = np.sqrt(radii) / f_unit / wave_unit + TRACE * is_there
    if not np.abs(sums).max() < 1e300:
        raise OverflowError
    sums[:, 0, 1::2] = 0  # A term that is its own conjugate is real.
    return exponents[starts[:-1], size:], sums


def _as_terms(ring: RowRing, powers: Array, first: int, rectangles: Array) -> SparsePiece:
    monomial, place = np.nonzero(rectangles[:, :, 2] + rectangles[:, :, 3])
    exponents = np.hstack([ring.harmonics(first + rectangles.shape[1])[first + place], powers[monomial]])
    rows, turning = rectangles[monomial, place], first + place > 0
    mirrored = exponents[turning] * np.repeat([-1, 1], ring.space.size)
    return ring.from_rectangles(np.vstack([exponents, mirrored]), np.vstack([rows, rows[turning] * [1, -1, 1, 1]]))


def _as_rows(ring: RowRing, powers: Array, first: int, rectangles: Array) -> DensePiece:
    """`first` must be past the constant term."""
    monomial, sine = np.nonzero(rectangles[:, :, 2:].any(axis=1))
    keys, length = powers[monomial] @ key_units(ring.space.size) + sine, first + rectangles.shape[1]
    # c e^{ikφ} + its conjugate = 2 Re c cos kφ − 2 Im c sin kφ.
    own, radii = rectangles[monomial, :, sine] * (2 - 4 * sine[:, None]), 2 * rectangles[monomial, :, 2 + sine]
    starts, values = length * np.arange(len(keys) + 1), np.zeros((len(keys), length))
    if ring.encloses:
        errors = np.zeros_like(values)
        values[:, first:], errors[:, first:] = own, radii
        return DensePiece(ring, keys, starts, values.ravel(), errors.ravel())
    values[:, first:] = np.where(np.abs(own) <= radii, 0, own)
    return DensePiece(ring, keys, starts, values.ravel(), np.zeros(len(keys)), radii.max(axis=1, initial=0))


def product_by_shells(ring: RowRing, f: SparsePiece, wave: SparsePiece, step: int, most: int) -> dict[int, Piece]:
    """Return f × wave by ⌊|k|/step⌋, through `most`. The wave holds no action."""
    powers, sums = _half_product(ring, f, wave, step * (most + 1) - 1)
    ends = [0, *half_ball(len(ring.angles), 0).counts[step - 1 :: step][: most + 1].tolist()]
    shells: dict[int, Piece] = {}
    for number, (first, end) in enumerate(itertools.pairwise(ends)):
        is_dense = first > 0 and powers.any() and len(powers) * (end - first) >= _DENSE_TERMS
        if shell := (_as_rows if is_dense else _as_terms)(ring, powers, first, sums[:, first:end]):
            shells[number] = shell
    return shells
