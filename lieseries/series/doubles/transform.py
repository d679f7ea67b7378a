"""Cosine transforms between rows of Fourier coefficients and values on a lattice.

A row is a cosine or a sine series. On the n points w = exp(2πi(j + 1/4)/n), with q = k·z, the harmonic k is w^q, and
w^n = i. So a row plus i times another is a polynomial of degree below n, and one complex FFT carries both. Each pass
splits a remainder modulo w^m − c into those modulo its factors. The values come out in a scrambled order, which a
pointwise product does not mind. The FFT is written here because its rounding must be bounded: see docs/proof.md.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from types import ModuleType
from typing import NamedTuple

import numpy as np
from flint import acb, fmpq

from lieseries.scalars.balls import precision
from lieseries.scalars.rounding import UNIT_ROUNDOFF
from lieseries.series.harmonics import half_ball, lattice
from lieseries.system.compiled import (
    Deferred,
    fence,
    fma,
    has_wide_registers,
    inlined,
    kernel,
    lane,
    prefetch,
    shuffled,
    store,
    vectors_of,
)

Array = np.ndarray
TILE = 32  # points that the pointwise products handle at once
_LANES = 8 if has_wide_registers() else 4  # Else a butterfly would not fit in the registers.
_LEAF = 64  # points
_RADICES = (8, 6, 4, 3, -8, -6, -4, -3, -2, -1)  # The outermost pass has a negative one.
_AHEAD = 6  # leaves; a row's tiles lie too far apart for the processor to see them coming
_SLOTS_AHEAD = 24
_WAVE_ROOM = 48  # doubles at the end of the scratch, for the scaled `_WAVES` of the two rows
_MOST_POINTS = 2**28  # whose slots fit in 32 bits
# w^q and w^−q over the powers below n that stand for them, by kind of slot. The last kind is the constant term's.
_TURNS = np.array([(1, -1j), (1j, -1), (-1, 1j), (-1j, 1), (1, 1)])
_COSINE_AND_SINE = np.array([_TURNS / 2, _TURNS * (-0.5j, 0.5j) * (np.arange(5) < 4)[:, None]])
_WAVES = np.array([_COSINE_AND_SINE, 1j * _COSINE_AND_SINE]).view(np.float64)  # for the first row, and for the second
load2, (load4, splat4) = vectors_of(2)[0], vectors_of(4)
_low, _high = shuffled([0, 1]), shuffled([2, 3])
_first_real, _first_imaginary = shuffled([0, 0]), shuffled([1, 1])


def _butterflies() -> ModuleType:
    from lieseries.series.doubles import butterflies

    return butterflies


_split = Deferred(lambda: _butterflies().radix_pass(_LANES, _RADICES, back=False))
_join = Deferred(lambda: _butterflies().radix_pass(_LANES, _RADICES, back=True))
_write_leaf = Deferred(lambda: _butterflies().leaf_pass(_LANES, TILE, back=False))
_stream_leaf = Deferred(lambda: _butterflies().leaf_pass(_LANES, TILE, back=False, past_caches=True))
_read_leaf = Deferred(lambda: _butterflies().leaf_pass(_LANES, TILE, back=True))


class Plan(NamedTuple):
    size: int
    depth: int  # of the passes above the leaves
    room: int  # doubles of scratch that it needs
    slots: Array  # for each harmonic, 4 (the place of w^q) + its kind, and the place of w^−q
    nodes: Array  # depth first, rows (radix or 0 for a leaf, start, span, gap or the leaf's number, offset into roots)
    roots: Array

    @property
    def relative_error(self) -> float:
        """A bound on the relative error of one transform."""
        return 1.01 * 16 * (self.depth + 3) * UNIT_ROUNDOFF


def _roots(numerators: Array, denominator: int) -> Array:
    """Return exp(2πi numerators / denominator) within 5 roundings, as products of two correctly rounded roots."""
    step = math.isqrt(denominator) + 1
    with precision(128):
        units = (acb(fmpq(2 * scale, denominator)).exp_pi_i() for scale in (step, 1))
        powers = (itertools.accumulate([unit] * (step - 1), operator.mul, initial=acb(1)) for unit in units)
        coarse, fine = (np.array(list(map(complex, own))) for own in powers)
    numerators = numerators % denominator
    return np.asarray(coarse[numerators // step] * fine[numerators % step])


def _levels(size: int) -> list[tuple[int, int, int]]:
    """Return the radix of each pass from the outermost on, with the span of the blocks that it makes and their gap."""
    left, span, levels = size // _LEAF, 2 * _LEAF, list[tuple[int, int, int]]()
    while left > 1 or not levels:
        # A factor 2 is left to the outermost pass, or shared between two of radix 4.
        radix = next(r for r in (6, 3, 4 if left == 16 else 8, 4, 2, 1) if left % r == 0)
        gap = span + 16 * (span % 256 == 0)  # Blocks that lie a power of two apart would share a set of the cache.
        levels.append((radix, span, gap))
        left, span = left // radix, radix * gap
    return levels[::-1]


def _tree(size: int) -> tuple[Array, Array]:
    """Return the nodes and their roots."""
    levels, cosets, starts, ranks = _levels(size), *np.zeros((3, 1), np.int64)
    below = list(itertools.accumulate(levels[::-1], lambda count, level: 1 + level[0] * count, initial=1))
    nodes, powers = np.zeros((below.pop(), 5), np.int64), np.arange(1, 8)
    angles = np.zeros((len(nodes), 14), np.int64)
    for depth, (radix, span, gap) in enumerate(levels):
        nodes[ranks, 1], nodes[ranks[:, None], [0, 2, 3]] = starts, (radix if depth else -radix, span, gap)
        angles[ranks, :7] = np.outer(4 * cosets + 1, powers * (size // len(cosets) // radix))
        steps = (cosets, len(cosets)), (starts, gap), (ranks + 1, below.pop())
        cosets, starts, ranks = (np.add.outer(own, step * np.arange(radix)).ravel() for own, step in steps)
    nodes[ranks, 1], nodes[ranks, 3] = starts, np.arange(len(ranks))
    angles[ranks] = np.outer(4 * cosets + 1, [*(8 * powers), *powers])
    used = np.arange(14) < np.where(nodes[:, :1], np.abs(nodes[:, :1]) - 1, 14)
    nodes[:, 4] = 112 + 2 * (np.cumsum(used.sum(axis=1)) - used.sum(axis=1))
    by_lane = np.outer(powers, np.arange(8)).ravel() * (4 * size // _LEAF)
    roots = _roots(np.concatenate([by_lane, angles[used]]), 4 * size).view(np.float64)
    roots[:112] = roots[:112].reshape(-1, _LANES, 2).transpose(0, 2, 1).flatten()
    return nodes, roots


def plan(dimension: int, radius: int) -> Plan:
    return _plan(*lattice(dimension, radius))


@functools.lru_cache(maxsize=64)
def _plan(size: int, z: tuple[int, ...], radius: int) -> Plan:
    if size >= _MOST_POINTS:
        raise MemoryError
    levels, ball, powers = _levels(size), half_ball(len(z), radius), np.arange(_LEAF)
    # The outermost pass takes the even lanes from the first half of a vector's doubles, and the odd from the second.
    places = 2 * (powers - powers % _LANES) + powers % 2 * _LANES + (powers % _LANES & ~1)
    for radix, _, gap in levels[::-1]:
        places = np.add.outer(gap * np.arange(radix), places).ravel()
    slots = _slots(ball.columns, ball.counts[radius], np.array(z), places)
    return Plan(size, len(levels), levels[0][0] * levels[0][2] + _WAVE_ROOM, slots, *_tree(size))


@kernel
def _slots(columns: Array, count: int, z: Array, places: Array) -> Array:
    slots, size = np.zeros((count + _SLOTS_AHEAD, 2), np.uint32), len(places)
    for h in range(count):
        q = 0
        for j in range(len(z)):
            q += columns[j, h] * z[j]
        q %= 4 * size
        power = q % size
        slots[h, 0] = 4 * places[power] + (q // size if h else 4)
        slots[h, 1] = places[size - power if h else 0]
    return slots


@inlined
def _describe(rows: Array, row: int) -> tuple[np.uint64, np.uint64, int, np.uint64, int]:
    return np.uint64(rows[row, 0]), np.uint64(rows[row, 1]), rows[row, 2], np.uint64(rows[row, 3]), rows[row, 4]


@inlined
def _expect(scratch: Array, slots: Array, h: int) -> None:
    coming = h + np.uint64(_SLOTS_AHEAD)
    prefetch(scratch, slots[coming, 0] >> 2)
    prefetch(scratch, slots[coming, 1])


@kernel
def to_grid(
    plan: Plan,
    weights: Array,
    values: Array,
    rows: Array,
    scales: Array,
    past_caches: bool,
    grid: Array,
    scratch: Array,
    share: int,
    shares: int,
) -> None:
    """Write the values of rows into grid[tile, row, point], which must start at a multiple of 64 bytes.

    Each of `rows` is (start, length, is a sine, the row of `weights` that multiplies it, row of the grid).
    """
    slots, nodes, roots, waves, block = plan.slots, plan.nodes, plan.roots, plan.room - _WAVE_ROOM, grid.shape[1] * TILE
    for first in range(2 * share, len(rows), 2 * shares):
        second = min(first + 1, len(rows) - 1)
        a, a_length, a_sine, a_weight, a_row = _describe(rows, first)
        b, b_length, b_sine, b_weight, b_row = _describe(rows, second)
        for index in range(0, waves, 4):
            store(scratch, index, splat4(0.0))
        for kind in range(5):
            store(scratch, waves + 8 * kind, load4(_WAVES, 20 * a_sine + 4 * kind) * splat4(scales[first]))
            store(scratch, waves + 8 * kind + 4, load4(_WAVES, 40 + 20 * b_sine + 4 * kind) * splat4(scales[second]))
        for h in range(max(a_length, b_length)):
            _expect(scratch, slots, h)
            x = values[a + h] * weights[a_weight, h] if h < a_length else 0.0
            y = values[b + h] * weights[b_weight, h] if h < b_length else 0.0
            slot, mirror = np.int64(slots[h, 0]), np.int64(slots[h, 1])
            place, wave = slot >> 3 << 1, waves + 8 * (slot & 7)
            both = fma(splat4(x), load4(scratch, wave), splat4(y) * load4(scratch, wave + 4))
            store(scratch, place, load2(scratch, place) + _low(both))
            store(scratch, mirror, load2(scratch, mirror) + _high(both))
        for node in range(np.uint64(len(nodes))):
            radix, start, gap, offset = nodes[node, 0], nodes[node, 1], nodes[node, 3], nodes[node, 4]
            at = gap * (_LEAF // TILE) * block
            if radix:
                _split(scratch, roots, radix, start, nodes[node, 2], gap, offset)
            elif past_caches:
                _stream_leaf(scratch, roots, grid, start, offset, at + a_row * TILE, at + b_row * TILE, block)
            else:
                _write_leaf(scratch, roots, grid, start, offset, at + a_row * TILE, at + b_row * TILE, block)
    fence()


@kernel
def from_grid(
    plan: Plan, values: Array, rows: Array, scales: Array, grid: Array, scratch: Array, share: int, shares: int
) -> None:
    """Undo to_grid for rows without weights, and multiply them by `scales`.

    The inverse is the conjugate of the transpose. Swapping real and imaginary parts before and after conjugates it.
    """
    slots, nodes, roots, waves, block = plan.slots, plan.nodes, plan.roots, plan.room - _WAVE_ROOM, grid.shape[1] * TILE
    for first in range(2 * share, len(rows), 2 * shares):
        second = min(first + 1, len(rows) - 1)
        a, a_length, a_sine, _, a_row = _describe(rows, first)
        b, b_length, b_sine, _, b_row = _describe(rows, second)
        for node in range(len(nodes) - 1, -1, -1):
            radix, start, gap, offset = nodes[node, 0], nodes[node, 1], nodes[node, 3], nodes[node, 4]
            if radix:
                _join(scratch, roots, radix, start, nodes[node, 2], gap, offset)
                continue
            at = gap * (_LEAF // TILE) * block
            for point in range(0, _LEAF, 8):
                coming = at + (point // TILE - _AHEAD * (_LEAF // TILE)) * block + point % TILE
                prefetch(grid, coming + a_row * TILE)
                prefetch(grid, coming + b_row * TILE)
            _read_leaf(scratch, roots, grid, start, offset, at + a_row * TILE, at + b_row * TILE, block)
        for entry in range(20):
            scale = (2.0 if entry < 16 else 1.0) / plan.size
            scratch[waves + 2 * entry] = _WAVES.flat[20 * a_sine + entry] * scale * scales[first]
            scratch[waves + 2 * entry + 1] = _WAVES.flat[40 + 20 * b_sine + entry] * scale * scales[second]
        for h in range(max(a_length, b_length)):
            _expect(scratch, slots, h)
            slot = np.int64(slots[h, 0])
            own, mirrored, wave = load2(scratch, slot >> 3 << 1), load2(scratch, slots[h, 1]), waves + 8 * (slot & 7)
            both = fma(_first_real(own), load2(scratch, wave), _first_imaginary(own) * load2(scratch, wave + 2))
            both = fma(_first_real(mirrored), load2(scratch, wave + 4), both)
            both = fma(_first_imaginary(mirrored), load2(scratch, wave + 6), both)
            if h < b_length:
                values[b + h] = lane(both, 1)
            if h < a_length:
                values[a + h] = lane(both, 0)
