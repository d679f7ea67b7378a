"""Sums of products of Fourier rows, computed pointwise on lattices."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lieseries.series import transform
from lieseries.series.balls import RADIUS_FLOOR, UNIT_ROUNDOFF, rounded_up
from lieseries.series.harmonics import half_ball
from lieseries.series.transform import TILE
from lieseries.system.compiled import fma, kernel, store, vectors_of
from lieseries.system.machine import in_parallel, thread_count

Array = np.ndarray
load_tile, splat_tile = vectors_of(TILE)
_BAND_RATIO = 2.0  # rows share a lattice while its size is at most this many times their own
_PARALLEL_POINTS = 60_000


@dataclass(frozen=True)
class Bank:
    """Rows of coefficients. Factor (1 + dimension) r is row r, and the next ones are that row weighted by each k_j."""

    values: Array
    starts: Array
    sines: Array
    absolute: bool = False  # weigh by |k_j|, and leave cosines as cosines


@dataclass(frozen=True)
class Products:
    """Row target[i] of the result gains weight[i] × factor left[i] × factor right[i]. Targets are sorted."""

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


class Workspace(threading.local):
    """Buffers that outlive one bracket, since fresh pages cost as much as a transform."""

    def __init__(self) -> None:
        self.buffers: dict[str, Array] = {}

    def get(self, name: str, *shape: int) -> Array:
        count = math.prod(shape)
        if len(self.buffers.get(name, ())) < count + 8:
            self.buffers.pop(name, None)
            self.buffers[name] = np.empty(count + count // 8 + 8)
        buffer = self.buffers[name]
        aligned = -buffer.ctypes.data % 64 // 8
        return buffer[aligned : aligned + count].reshape(shape)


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
def _pointwise(grid: Array, first_target: int, starts: Array, left: Array, right: Array, weight: Array, share: int, shares: int) -> None:
    tiles = len(grid)
    for tile in range(tiles * share // shares, tiles * (share + 1) // shares):
        base = tile * grid.shape[1] * TILE
        for target in range(len(starts) - 1):
            total = splat_tile(0.0)
            for entry in range(np.uint64(starts[target]), np.uint64(starts[target + 1])):
                scaled = splat_tile(weight[entry]) * load_tile(grid, base + left[entry])
                total = fma(scaled, load_tile(grid, base + right[entry]), total)
            store(grid, base + (first_target + target) * TILE, total)


def _power_of_two_above(values: Array) -> Array:
    return np.asarray(np.ldexp(1.0, np.maximum(np.frexp(values)[1], -900)))


def _bands(lengths: Array) -> Iterator[Array]:
    """Yield sets of result rows that share one lattice."""
    distinct = np.unique(lengths[lengths > 0])[::-1].tolist()
    while distinct:
        top = distinct[0]
        bottom = min(length for length in distinct if length * _BAND_RATIO >= top or top < 400)
        yield np.flatnonzero((lengths >= bottom) & (lengths <= top))
        distinct = [length for length in distinct if length < bottom]


def convolve(dimension: int, banks: Sequence[Bank], products: Products, sines: Array, workspace: Workspace) -> Convolved:
    """Return the rows that `products` describe. Factors are numbered through all `banks`; `sines` marks result rows."""
    lengths = np.concatenate([np.diff(bank.starts) for bank in banks])
    ball = half_ball(dimension, 0)  # It has grown to hold every row that exists.
    radii = np.repeat(ball.radii(lengths), dimension + 1)
    factors, sizes = _factors(banks, ball.columns)
    bank_ends = np.cumsum([(dimension + 1) * len(bank.sines) for bank in banks])

    entry_sizes = np.abs(products.weight) * sizes[products.left] * sizes[products.right]
    alive = (sizes[products.left] > 0) & (sizes[products.right] > 0)
    left, right, weight, target = (part[alive] for part in (products.left, products.right, products.weight, products.target))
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
    for band in _bands(result_lengths):
        plan = transform.plan(dimension, int(result_radii[band].max()))
        in_band = np.zeros(len(sines), bool)
        in_band[band] = True
        chosen = in_band[target]
        needed = np.zeros(len(sizes), bool)
        needed[left[chosen]] = needed[right[chosen]] = True
        used, places = np.flatnonzero(needed), np.cumsum(needed) - 1
        rows = np.column_stack([factors[used], np.arange(len(used))])
        cuts = np.concatenate([[0], np.searchsorted(used, bank_ends)])
        outputs = np.zeros((len(band), 6), np.int64)
        outputs[:, 0], outputs[:, 1], outputs[:, 2] = starts[band], result_lengths[band], sines[band]
        outputs[:, 5] = len(used) + np.arange(len(band))
        sources = [(bank.values, rows[a:b], 1 / units[used[a:b]]) for bank, a, b in zip(banks, cuts, cuts[1:], strict=False)]
        table = np.concatenate([[0], np.cumsum(entries[band])]), TILE * places[left[chosen]], TILE * places[right[chosen]]
        _run_band(plan, ball.columns, sources, (*table, weight[chosen]), (values, outputs, result_units[band]), workspace)
        errors[band] = (24 * plan.relative_error + 3 * (entries[band] + 4) * UNIT_ROUNDOFF) * result_sizes[band]
    return Convolved(starts, values, result_sizes, errors)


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


def _run_band(
    plan: transform.Plan,
    columns: Array,
    sources: list[tuple[Array, Array, Array]],
    table: tuple[Array, ...],
    result: tuple[Array, Array, Array],
    workspace: Workspace,
) -> None:
    inputs = sum(len(rows) for _, rows, _ in sources)
    # An odd number of rows spreads the tiles over the sets of the cache.
    grid = workspace.get("grid", plan.size // TILE, (inputs + len(result[1])) | 1, TILE)
    scratch = workspace.get("scratch", thread_count(), 4 * plan.size + 32)
    worthwhile = grid.size > _PARALLEL_POINTS

    def forward(share: int, shares: int) -> None:
        for turn, source in enumerate(sources):
            transform.to_grid(plan, columns, *source, grid, scratch[share], (share + turn) % shares, shares)

    in_parallel(forward, worthwhile)
    in_parallel(lambda *share: _pointwise(grid, inputs, *table, *share), worthwhile)
    in_parallel(lambda share, shares: transform.from_grid(plan, *result, grid, scratch[share], share, shares), worthwhile)
