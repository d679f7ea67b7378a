"""Sums of products of Fourier rows, computed pointwise on lattices."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF, rounded_up
from lieseries.series.doubles import transform
from lieseries.series.doubles.transform import TILE
from lieseries.series.harmonics import half_ball
from lieseries.system.compiled import fma, kernel, store, vectors_of
from lieseries.system.machine import in_parallel, thread_count

Array = np.ndarray
load_tile, splat_tile = vectors_of(TILE)
_BAND_RATIO = 2.0  # rows share a lattice while its size is at most this many times their own
_BAND_VALUES = 3_000_000  # or until they hold this many values and a fifth of the result, which keeps the grid small
_KEPT_VALUES = 16_000_000
_PARALLEL_POINTS = 60_000
_STAGED_POINTS = 1_500_000


@dataclass(frozen=True)
class Bank:
    """Rows of coefficients. Factor (1 + dimension) r is row r, and the next ones are that row weighted by each k_j."""

    values: Array
    starts: Array
    sines: Array
    absolute: bool = False  # weigh by |k_j|, and leave cosines as cosines


@dataclass(frozen=True)
class Products:
    """Row target[i] of the result gains weight[i] × factor left[i] × factor right[i]. Targets are sorted.

    No factor is both a left and a right one.
    """

    left: Array
    right: Array
    weight: Array
    target: Array


@dataclass(frozen=True)
class Convolved:
    starts: Array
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
    columns: Array


class Workspace:
    """Buffers that outlive one bracket, since fresh pages cost as much as a transform."""

    def __init__(self) -> None:
        self.buffers: dict[tuple[str, int], Array] = {}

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

    def drop_if_large(self, name: str) -> None:
        """Make room for the sum that follows a bracket."""
        key = name, threading.get_ident()
        if len(self.buffers.get(key, ())) > _KEPT_VALUES:
            self.buffers.pop(key, None)


@kernel
def _root_mean_squares(values: Array, starts: Array, columns: Array, result: Array, share: int, shares: int) -> None:
    """Write the rms over the torus of each row, plain and weighted by each k_j."""
    for row in range(share, len(starts) - 1, shares):
        start, length = starts[row], starts[row + 1] - starts[row]
        for angle in range(-1, len(columns)):
            # Scaling by the largest entry keeps the squares from overflow, and their sum from underflow.
            scale = 1.0
            for _ in range(2):
                largest, sums = 0.0, 0.0
                for h in range(length):
                    entry = abs(values[np.uint64(start + h)] * (1.0 if angle < 0 else columns[angle, h])) * scale
                    largest = max(largest, entry)
                    sums += entry * entry * (0.5 if h else 1.0)
                if largest == 0 or 1e-100 < largest < 1e100:
                    break
                scale = 1 / max(largest, 1e-300)
            result[row, angle + 1] = math.sqrt(sums) / scale


@kernel
def _pointwise(
    grid: Array, starts: Array, left: Array, right: Array, weight: Array, fresh: bool, share: int, shares: int
) -> None:
    """Add the products to the first rows of the grid, or if `fresh` write them there."""
    tiles = len(grid)
    for tile in range(tiles * share // shares, tiles * (share + 1) // shares):
        base = tile * grid.shape[1] * TILE
        for target in range(len(starts) - 1):
            total = splat_tile(0.0) if fresh else load_tile(grid, base + target * TILE)
            for entry in range(np.uint64(starts[target]), np.uint64(starts[target + 1])):
                scaled = splat_tile(weight[entry]) * load_tile(grid, base + left[entry])
                total = fma(scaled, load_tile(grid, base + right[entry]), total)
            store(grid, base + target * TILE, total)


def _power_of_two_above(values: Array) -> Array:
    return np.asarray(np.ldexp(1.0, np.maximum(np.frexp(values)[1], -900)))


def _bands(lengths: Array) -> Iterator[Array]:
    """Yield sets of result rows that share one lattice."""
    distinct = np.unique(lengths[lengths > 0])[::-1].tolist()
    most = max(_BAND_VALUES, lengths.sum() // 5)
    while distinct:
        top = distinct[0]
        fitting = (
            length
            for length in distinct
            if (length * _BAND_RATIO >= top or top < 400)
            and ((lengths >= length) & (lengths <= top)).sum() * top <= most
        )
        bottom = min(fitting, default=top)
        yield np.flatnonzero((lengths >= bottom) & (lengths <= top))
        distinct = [length for length in distinct if length < bottom]


def convolve(
    dimension: int, banks: Sequence[Bank], products: Products, sines: Array, workspace: Workspace
) -> Convolved:
    """Return the rows that `products` describe. Factors are numbered through all `banks`; `sines` marks result rows."""
    lengths = np.concatenate([np.diff(bank.starts) for bank in banks])
    ball = half_ball(dimension, 0)  # It has grown to hold every row that exists.
    radii = np.repeat(ball.radii(lengths), dimension + 1)
    factors, sizes = _factors(banks, ball.columns)
    bank_ends = np.cumsum([(dimension + 1) * len(bank.sines) for bank in banks])

    entry_sizes = np.abs(products.weight) * sizes[products.left] * sizes[products.right]
    alive = (sizes[products.left] > 0) & (sizes[products.right] > 0)
    left, right, weight, target = (
        part[alive] for part in (products.left, products.right, products.weight, products.target)
    )
    entries = np.bincount(target, minlength=len(sines))
    result_sizes = np.bincount(target, entry_sizes[alive], minlength=len(sines)) + RADIUS_FLOOR * (entries > 0)
    if not (result_sizes < 1e290).all():
        raise OverflowError
    result_radii = np.zeros(len(sines), np.int64)
    np.maximum.at(result_radii, target, radii[left] + radii[right])
    ball = half_ball(dimension, int(result_radii.max(initial=0)))
    result_lengths = ball.counts[result_radii] * (entries > 0)
    starts = np.concatenate([[0], np.cumsum(result_lengths)])
    values, errors = np.empty(starts[-1]), np.zeros(len(sines))

    # Two rows share a transform and so each other's errors: powers of two bring every row to a size near 1.
    result_sizes = rounded_up(result_sizes, entries + 2 * lengths.max(initial=0) + 32)
    units, result_units = _power_of_two_above(sizes), _power_of_two_above(result_sizes)
    weight = weight * units[left] * (units[right] / result_units[target])
    inputs = _Inputs(banks, factors, 1 / units, bank_ends, ball.columns)
    for band in _bands(result_lengths):
        plan = transform.plan(dimension, int(result_radii[band].max()))
        places = np.full(len(sines), -1)
        places[band] = np.arange(len(band))
        chosen = places[target] >= 0
        grid = _multiply(
            plan, inputs, Products(left[chosen], right[chosen], weight[chosen], places[target[chosen]]), workspace
        )
        rows = np.zeros((len(band), 6), np.int64)
        rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 5] = starts[band], result_lengths[band], sines[band], places[band]
        _transform(transform.from_grid, [(plan, values, rows, result_units[band])], grid, workspace)
        del grid  # The next band may need a larger one.
        errors[band] = (24 * plan.relative_error + 3 * (entries[band] + 4) * UNIT_ROUNDOFF) * result_sizes[band]
    workspace.drop_if_large("grid")
    return Convolved(starts, values, result_sizes, errors, sizes)


def _factors(banks: Sequence[Bank], columns: Array) -> tuple[Array, Array]:
    """Return each factor's description for the transform, and its rms."""
    descriptions, sizes = [], []
    angles = np.arange(-1, len(columns))
    for bank in banks:
        description = np.empty((len(bank.sines), len(angles), 5), np.int64)
        description[:, :, 0], description[:, :, 1] = bank.starts[:-1, None], np.diff(bank.starts)[:, None]
        description[:, :, 2] = 0 if bank.absolute else bank.sines[:, None] ^ (angles >= 0)
        description[:, :, 3], description[:, :, 4] = angles, bank.absolute
        descriptions.append(description.reshape(-1, 5))
        sizes.append(_bank_sizes(bank, columns))
    return np.concatenate(descriptions), np.concatenate(sizes)


def _bank_sizes(bank: Bank, columns: Array) -> Array:
    sizes = np.empty((len(bank.sines), len(columns) + 1))
    in_parallel(
        lambda *share: _root_mean_squares(bank.values, bank.starts, columns, sizes, *share),
        len(bank.values) > _PARALLEL_POINTS,
    )
    return sizes.ravel()


def _transform(
    function: Callable[..., None], jobs: Sequence[tuple[object, ...]], grid: Array, workspace: Workspace
) -> None:
    scratch = workspace.get("scratch", thread_count(), 4 * len(grid) * TILE + 32)

    def task(share: int, shares: int) -> None:
        for turn, job in enumerate(jobs):
            function(*job, grid, scratch[share], (share + turn) % shares, shares)

    in_parallel(task, grid.size > _PARALLEL_POINTS)


def _multiply(plan: transform.Plan, inputs: _Inputs, products: Products, workspace: Workspace) -> Array:
    """Return a grid whose first rows hold the sums of products."""
    targets, width = int(products.target[-1]) + 1, len(inputs.columns) + 1
    stages = [np.arange(len(products.left))]
    if plan.size * (len(np.unique(products.left)) + len(np.unique(products.right))) > _STAGED_POINTS:
        # One bank and one angle of the left factors at a time; the right factors stay on the grid while they serve.
        labels = np.searchsorted(inputs.bank_ends, products.left, side="right") * width + products.left % width
        stages = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    lefts = [np.unique(products.left[stage]) for stage in stages]
    right_banks = np.searchsorted(inputs.bank_ends, products.right, side="right")
    rights = [np.unique(products.right[np.isin(right_banks, right_banks[stage])]) for stage in stages]
    # An odd number of rows spreads the tiles over the sets of the cache.
    height = (targets + max(len(a) + len(b) for a, b in zip(lefts, rights, strict=True))) | 1
    grid = workspace.get("grid", plan.size // TILE, height, TILE)
    places = np.zeros(len(inputs.scales), np.int64)
    for index, (stage, left, right) in enumerate(zip(stages, lefts, rights, strict=True)):
        places[right], places[left] = targets + np.arange(len(right)), targets + len(right) + np.arange(len(left))
        needed = left if index and np.array_equal(right, rights[index - 1]) else np.union1d(left, right)
        jobs = [
            (
                plan,
                inputs.columns,
                bank.values,
                np.column_stack([inputs.descriptions[part], places[part]]),
                inputs.scales[part],
            )
            for bank, part in zip(
                inputs.banks, np.split(needed, np.searchsorted(needed, inputs.bank_ends)), strict=False
            )
            if len(part)
        ]
        _transform(transform.to_grid, jobs, grid, workspace)
        starts = np.searchsorted(products.target[stage], np.arange(targets + 1))
        table = (
            starts,
            TILE * places[products.left[stage]],
            TILE * places[products.right[stage]],
            products.weight[stage],
        )
        in_parallel(functools.partial(_pointwise, grid, *table, index == 0), grid.size > _PARALLEL_POINTS)
    return grid
