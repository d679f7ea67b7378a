"""Sums of products of Fourier rows, computed pointwise on lattices."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF, rounded_up
from lieseries.series.doubles import row_kernels, transform
from lieseries.series.doubles.transform import TILE
from lieseries.series.harmonics import half_ball, lattice_size
from lieseries.system.compiled import fma, kernel, prefetch, store, vectors_of
from lieseries.system.machine import in_parallel, return_free_memory, thread_count

Array = np.ndarray
load_tile, splat_tile = vectors_of(TILE)
_BAND_POINTS = 100_000  # Setting up a band takes as long as transforming so many points.
_BAND_VALUES = 3_000_000  # A band holds at most this many values or a fifth of the result, which keeps the grid small.
_PARALLEL_POINTS = 60_000
_CACHED_POINTS = 1_000_000  # A larger grid is written past the caches.
_STAGED_POINTS = 8_000_000  # A grid holds at most this many values or as many as the result, if stages allow.


@dataclass(frozen=True)
class Bank:
    """Rows of coefficients. Factor (1 + dimension) r is row r, and the next ones are that row weighted by each k_j."""

    values: Array
    starts: Array
    sines: Array
    absolute: bool = False  # weigh by |k_j|, and leave cosines as cosines

    def sizes(self, dimension: int) -> Array:
        """Return the rms of each factor."""
        sizes, weights = np.empty((len(self.sines), dimension + 1)), half_ball(dimension, 0).weights
        in_parallel(
            functools.partial(row_kernels.root_mean_squares, self.values, self.starts, weights, sizes),
            len(self.values) > _PARALLEL_POINTS,
        )
        return sizes.ravel()


@dataclass(frozen=True)
class Products:
    """Row target[i] of the result gains weight[i] × factor left[i] × factor right[i]. Targets are sorted.

    No factor is both a left and a right one, and the left factors of one bank meet the right factors of one bank.
    """

    left: Array
    right: Array
    weight: Array
    target: Array


@dataclass(frozen=True)
class Convolved:
    starts: Array
    lengths: Array  # of what the products reach; the rest of a row is zero
    values: Array
    sizes: Array  # for each row, Σ |weight| rms(left) rms(right)
    errors: Array  # for each row, a proved bound on the rounding error of every coefficient
    factor_sizes: Array  # the rms of each factor


@dataclass(frozen=True)
class _Inputs:
    banks: Sequence[Bank]
    descriptions: Array
    scales: Array
    bank_ends: Array
    weights: Array
    most_points: int


class Workspace:
    """Buffers that outlive one bracket, since fresh pages cost as much as a transform."""

    def __init__(self) -> None:
        self.buffers: dict[tuple[str, int], Array] = {}
        self.tables: dict[Hashable, tuple[Array, Array]] = {}  # These are small, and outlive `clear`.

    def __reduce__(self) -> tuple[object, ...]:
        return Workspace, ()

    def get(self, name: str, *shape: int) -> Array:
        count = math.prod(shape)
        key = name, threading.get_ident()
        buffer = self.buffers.pop(key, None)  # Another thread may clear the buffers at any time.
        if buffer is None or len(buffer) < count + 8:
            del buffer
            buffer = np.empty(count + count // 8 + 8)
        self.buffers[key] = buffer
        aligned = -buffer.ctypes.data % 64 // 8
        return buffer[aligned : aligned + count].reshape(shape)

    def clear(self) -> None:
        was_large = any(len(buffer) > _STAGED_POINTS for buffer in list(self.buffers.values()))
        self.buffers.clear()
        if was_large:
            return_free_memory()


@kernel
def _pointwise(
    grid: Array, starts: Array, left: Array, right: Array, weight: Array, fresh: bool, share: int, shares: int
) -> None:
    """Add the products to the first rows of the grid, or if `fresh` write them there."""
    tiles, block = len(grid), grid.shape[1] * TILE
    for tile in range(tiles * share // shares, tiles * (share + 1) // shares):
        base = tile * block
        coming, end = base + block, base + 2 * block  # The products read a tile in an order that cannot be foreseen.
        for target in range(len(starts) - 1):
            total = splat_tile(0.0) if fresh else load_tile(grid, base + target * TILE)
            for entry in range(np.uint64(starts[target]), np.uint64(starts[target + 1])):
                if coming < end:
                    prefetch(grid, coming)
                    prefetch(grid, coming + 8)
                    coming += 16
                scaled = splat_tile(weight[entry]) * load_tile(grid, base + left[entry])
                total = fma(scaled, load_tile(grid, base + right[entry]), total)
            store(grid, base + target * TILE, total)


def _power_of_two_above(values: Array) -> Array:
    return np.asarray(np.ldexp(1.0, np.maximum(np.frexp(values)[1], -900)))


def _bands(dimension: int, radii: Array, factors: int, products: Products) -> list[tuple[int, int]]:
    """Return the least and the greatest radius of the sets of result rows that share a lattice, at the least cost.

    A wide band wastes points on its short rows, but each band transforms its factors anew.
    """
    present = np.flatnonzero(np.bincount(products.target, minlength=len(radii)))
    rows = np.bincount(radii[present])
    levels = np.flatnonzero(rows).tolist()
    own = radii[products.target]
    lowest, highest = np.full(factors, len(rows)), np.full(factors, -1)
    for side in (products.left, products.right):
        np.minimum.at(lowest, side, own)
        np.maximum.at(highest, side, own)
    # Each of these counts what lies below a radius.
    rows_below, products_below, starting, ending = (
        [0, *np.cumsum(counts).tolist()]
        for counts in (rows, np.bincount(own), np.bincount(lowest, None, len(rows)), np.bincount(highest[highest >= 0]))
    )
    counts = half_ball(dimension, len(rows) - 1).counts
    most = max(_BAND_VALUES, counts[radii[present]].sum() // 5)
    best: list[tuple[float, list[tuple[int, int]]]] = [(0.0, [])]
    for index, top in enumerate(levels):
        count, size, options = int(counts[top]), lattice_size(dimension, top), list[tuple[float, int]]()
        for first in range(index, -1, -1):
            bottom = levels[first]
            outputs, inputs = rows_below[top + 1] - rows_below[bottom], starting[top + 1] - ending[bottom]
            if options and outputs * count > most:
                break
            work = inputs + outputs + 0.08 * (products_below[top + 1] - products_below[bottom])
            options.append((best[first][0] + (size + 100) * work + _BAND_POINTS, first))
        cost, first = min(options)
        best.append((cost, [(levels[first], top), *best[first][1]]))
    return best[-1][1]


def convolve(
    dimension: int, banks: Sequence[Bank], products: Products, sines: Array, room: Array, workspace: Workspace
) -> Convolved:
    """Return the rows that `products` describe. Factors are numbered through all `banks`; `sines` marks result rows.

    Zeros fill each row up to its length in `room`.
    """
    lengths = np.concatenate([np.diff(bank.starts) for bank in banks])
    ball = half_ball(dimension, 0)  # It has grown to hold every row that exists.
    radii = np.repeat(ball.radii(lengths), dimension + 1)
    factors = np.concatenate([_described(bank, dimension) for bank in banks])
    sizes = np.concatenate([bank.sizes(dimension) for bank in banks])
    bank_ends = np.cumsum([(dimension + 1) * len(bank.sines) for bank in banks])

    entry_sizes = np.abs(products.weight) * sizes[products.left] * sizes[products.right]
    alive = (sizes[products.left] > 0) & (sizes[products.right] > 0)
    left, right, weight, target = (
        part[alive] for part in (products.left, products.right, products.weight, products.target)
    )
    entries = np.bincount(target, minlength=len(sines))
    result_sizes = np.bincount(target, entry_sizes[alive], minlength=len(sines)) + RADIUS_FLOOR * (entries > 0)
    if not ((result_sizes < 1e290).all() and np.isfinite(sizes).all()):
        raise OverflowError
    result_radii = np.zeros(len(sines), np.int64)
    np.maximum.at(result_radii, target, radii[left] + radii[right])
    ball = half_ball(dimension, int(result_radii.max(initial=0)))
    result_lengths = ball.counts[result_radii] * (entries > 0)
    starts = np.concatenate([[0], np.cumsum(np.maximum(result_lengths, room))])
    values, errors = np.empty(starts[-1]), np.zeros(len(sines))
    for row in np.flatnonzero(room > result_lengths):
        values[starts[row] + result_lengths[row] : starts[row + 1]] = 0

    # Two rows share a transform and so each other's errors: powers of two bring every row to a size near 1.
    result_sizes = rounded_up(result_sizes, entries + 2 * lengths.max(initial=0) + 32)
    units, result_units = _power_of_two_above(sizes), _power_of_two_above(result_sizes)
    weight = weight * units[left] * (units[right] / result_units[target])
    inputs = _Inputs(banks, factors, 1 / units, bank_ends, ball.weights, max(_STAGED_POINTS, len(values)))
    threads, own_radii = thread_count(), result_radii[target]
    for bottom, top in (
        _bands(dimension, result_radii, len(sizes), Products(left, right, weight, target)) if len(target) else ()
    ):
        plan, inside = transform.plan(dimension, top), (entries > 0) & (bottom <= result_radii) & (result_radii <= top)
        band, chosen = np.flatnonzero(inside), np.flatnonzero((bottom <= own_radii) & (own_radii <= top))
        scratch = workspace.get("scratch", threads, plan.room)
        places = np.cumsum(inside) - 1
        own = Products(left[chosen], right[chosen], weight[chosen], places[target[chosen]])
        grid = _multiply(plan, inputs, own, workspace, scratch)
        rows = np.zeros((len(band), 5), np.int64)
        rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 4] = starts[band], result_lengths[band], sines[band], places[band]
        _transform(transform.from_grid, [(plan, values, rows, result_units[band])], grid, scratch)
        del grid, scratch  # The next band may need larger ones.
        errors[band] = (24 * plan.relative_error + 3 * (entries[band] + 4) * UNIT_ROUNDOFF) * result_sizes[band]
    return Convolved(starts, result_lengths, values, result_sizes, errors, sizes)


def _described(bank: Bank, dimension: int) -> Array:
    """Return each factor as the transform takes it."""
    variants = np.arange(dimension + 1)
    rows = np.empty((len(bank.sines), dimension + 1, 5), np.int64)
    rows[:, :, 0], rows[:, :, 1] = bank.starts[:-1, None], np.diff(bank.starts)[:, None]
    rows[:, :, 2] = 0 if bank.absolute else bank.sines[:, None] ^ (variants > 0)
    rows[:, :, 3] = variants + dimension * (bank.absolute & (variants > 0))
    return rows.reshape(-1, 5)


def _transform(function: Callable[..., None], jobs: Sequence[tuple[object, ...]], grid: Array, scratch: Array) -> None:
    def task(share: int, shares: int) -> None:
        for turn, job in enumerate(jobs):
            function(*job, grid, scratch[share], (share + turn) % shares, shares)

    in_parallel(task, len(scratch) > 1 and grid.size > _PARALLEL_POINTS)


def _distinct(numbers: Array) -> Array:
    return np.bincount(numbers).nonzero()[0]


def _stages(plan: transform.Plan, inputs: _Inputs, products: Products) -> list[tuple[Products, Array, Array]]:
    """Return sets of products, each with the left and the right factors that are on the grid for it."""
    left, right = _distinct(products.left), _distinct(products.right)
    most = inputs.most_points // plan.size - int(products.target[-1])
    if len(left) + len(right) <= most:
        return [(products, left, right)]
    # One bank of the left factors at a time, or one angle of it; the right factors stay on the grid while they serve.
    width, stages = (len(inputs.weights) + 1) // 2, []
    left_banks, right_banks = (inputs.bank_ends.searchsorted(side, "right") for side in (left, right))
    labels = inputs.bank_ends.searchsorted(products.left, "right") * width
    if np.bincount(left_banks).max() + np.bincount(right_banks).max() > most:
        labels += products.left % width
    for label in _distinct(labels):
        chosen = np.flatnonzero(labels == label)
        own = Products(products.left[chosen], products.right[chosen], products.weight[chosen], products.target[chosen])
        stages.append((own, _distinct(own.left), right[right_banks == right_banks[right.searchsorted(own.right[0])]]))
    return stages


def _multiply(plan: transform.Plan, inputs: _Inputs, products: Products, workspace: Workspace, scratch: Array) -> Array:
    """Return a grid whose first rows hold the sums of products."""
    targets, stages = int(products.target[-1]) + 1, _stages(plan, inputs, products)
    # An odd number of rows spreads the tiles over the sets of the cache.
    height = (targets + max(len(left) + len(right) for _, left, right in stages)) | 1
    grid = workspace.get("grid", plan.size // TILE, height, TILE)
    places, resident, is_large = inputs.descriptions[:, 4], -1, grid.size > _CACHED_POINTS
    for index, (own, left, right) in enumerate(stages):
        first = targets + len(right)
        places[right], places[left] = np.arange(targets, first), np.arange(first, first + len(left))
        needed = left if right[0] == resident else np.sort(np.concatenate([left, right]))
        resident, cuts = right[0], [0, *needed.searchsorted(inputs.bank_ends).tolist()]
        jobs = [
            (plan, inputs.weights, bank.values, inputs.descriptions[needed[a:b]], inputs.scales[needed[a:b]], is_large)
            for bank, a, b in zip(inputs.banks, cuts, cuts[1:], strict=False)
            if a < b
        ]
        _transform(transform.to_grid, jobs, grid, scratch)
        table = own.target.searchsorted(np.arange(targets + 1)), TILE * places[own.left], TILE * places[own.right]
        in_parallel(
            functools.partial(_pointwise, grid, *table, own.weight, index == 0),
            len(scratch) > 1 and grid.size > _PARALLEL_POINTS,
        )
    return grid
