"""Cosine transforms between rows of Fourier coefficients and values on a lattice.

A row is a cosine or a sine series. On the n points θ = 2π(j + 1/4)/n, with q = k·z, each of its terms is ± cos(q′θ) for
one q′ < n, so one complex FFT of length n carries two rows. The values come out in a scrambled order, which a pointwise
product does not mind. The FFT is written here because its rounding must be bounded: see docs/proof.md.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from typing import NamedTuple

import numpy as np
from flint import acb, fmpq

from lieseries.scalars.balls import precision
from lieseries.scalars.rounding import UNIT_ROUNDOFF
from lieseries.series.harmonics import half_ball, lattice
from lieseries.system.compiled import (
    Simd,
    fma,
    fms,
    has_wide_registers,
    inlined,
    kernel,
    prefetch,
    reverse,
    store,
    transpose8,
    vectors_of,
)

Array = np.ndarray
Complex = tuple[Simd, Simd]  # eight real parts and eight imaginary parts
load8, splat8 = vectors_of(8)
_LANES = 8 if has_wide_registers() else 4  # Else a butterfly would not fit in the registers.
load_part, splat_part = vectors_of(_LANES)
TILE = 32  # points that the pointwise products handle at once: four vectors
_CACHED_VECTORS = 192  # a transform of this many complex vectors fits in the first-level cache
_AHEAD = 10  # tiles; a row's tiles lie too far apart for the processor to see them coming
_GROUPS = 64  # of 64 points, gathered at once: long runs of each stream let the processor prefetch
_ROOT_HALF, _SINE_THIRD = math.sqrt(0.5), math.sqrt(0.75)


class Plan(NamedTuple):
    size: int
    slots: Array  # for each harmonic, 4 q′ + 2 (its sine changes sign) + (its cosine changes sign)
    passes: Array  # rows (radix, length, offset into twiddles)
    twiddles: Array
    phases: Array

    @property
    def relative_error(self) -> float:
        """A bound on the relative error of one transform."""
        return 1.01 * 16 * (len(self.passes) + 3) * UNIT_ROUNDOFF


def _roots(numerators: Array, denominator: int) -> Array:
    """Return exp(2πi numerators / denominator) within 5 roundings, as products of two correctly rounded roots."""
    step = math.isqrt(denominator) + 1
    with precision(128):
        units = (acb(fmpq(2 * scale, denominator)).exp_pi_i() for scale in (step, 1))
        powers = (itertools.accumulate([unit] * (step - 1), operator.mul, initial=acb(1)) for unit in units)
        coarse, fine = (np.array(list(map(complex, own))) for own in powers)
    numerators = numerators % denominator
    return np.asarray(coarse[numerators // step] * fine[numerators % step])


@functools.cache
def _tables(size: int) -> tuple[Array, Array, Array]:
    length, passes, angles, offset = size // 8, [], [], 0
    while length > 1:
        radix = 3 if length % 3 == 0 else 2 if length.bit_length() % 2 == 0 else 4
        passes.append((radix, length, offset))
        angles.append(np.outer(np.arange(length // radix), np.arange(1, radix)).ravel() * (4 * size // length))
        offset += 2 * len(angles[-1])
        length //= radix
    cosets = 4 * np.arange(8) + 1
    heads = [
        np.arange(8) * (size // 8),
        np.outer(cosets, np.arange(8)).ravel(),
        np.outer(np.arange(0, size // 8, 8), cosets).ravel(),
    ]
    roots = _roots(np.concatenate(angles + heads), 4 * size).view(np.float64)
    phases = roots[offset:].copy()
    phases[16:144] = phases[16:144].reshape(8, 8, 2).transpose(0, 2, 1).ravel()  # eight complex vectors
    return np.array(passes), roots[:offset].copy(), phases


@functools.lru_cache(maxsize=64)
def plan(dimension: int, radius: int) -> Plan:
    size, z = lattice(dimension, radius)
    ball = half_ball(dimension, radius)
    return Plan(size, _slots(ball.columns, ball.counts[radius], np.array(z), size), *_tables(size))


@kernel
def _slots(columns: Array, count: int, z: Array, size: int) -> Array:
    slots = np.empty(count, np.uint32)
    for h in range(count):
        q = 0
        for j in range(len(z)):
            q += columns[j, h] * z[j]
        q, signs = q % (4 * size), 0
        if q >= 2 * size:
            q, signs = q - 2 * size, 3
        if q > size:
            q, signs = 2 * size - q, signs ^ 1
        slots[h] = 4 * q + signs
    return slots


@inlined
def _get(data: Array, index: int) -> Complex:
    return load8(data, 16 * index), load8(data, 16 * index + 8)


@inlined
def _put(data: Array, index: int, z: Complex) -> None:
    store(data, 16 * index, z[0])
    store(data, 16 * index + 8, z[1])


@inlined
def _get_part(data: Array, index: int, lane: int) -> Complex:
    return load_part(data, 16 * index + lane), load_part(data, 16 * index + lane + 8)


@inlined
def _put_part(data: Array, index: int, lane: int, z: Complex) -> None:
    store(data, 16 * index + lane, z[0])
    store(data, 16 * index + lane + 8, z[1])


@inlined
def _root_part(table: Array, index: int) -> Complex:
    return splat_part(table[np.uint64(index)]), splat_part(table[np.uint64(index + 1)])


@inlined
def _swap(z: Complex) -> Complex:
    return z[1], z[0]


@inlined
def _times(z: Complex, w: Complex) -> Complex:
    return fms(z[0], w[0], z[1] * w[1]), fma(z[0], w[1], z[1] * w[0])


@inlined
def _root(table: Array, index: int) -> Complex:
    return splat8(table[np.uint64(index)]), splat8(table[np.uint64(index + 1)])


@inlined
def _dft2(a: Complex, b: Complex) -> tuple[Complex, ...]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inlined
def _dft2_turned(a: Complex, b: Complex) -> tuple[Complex, ...]:
    """Return a + i b and a − i b."""
    return (a[0] - b[1], a[1] + b[0]), (a[0] + b[1], a[1] - b[0])


@inlined
def _dft3(a: Complex, b: Complex, c: Complex) -> tuple[Complex, ...]:
    total, difference = _dft2(b, c)
    middle = fma(total[0], splat_part(-0.5), a[0]), fma(total[1], splat_part(-0.5), a[1])
    second, third = _dft2_turned(
        middle, (difference[0] * splat_part(_SINE_THIRD), difference[1] * splat_part(_SINE_THIRD))
    )
    return (a[0] + total[0], a[1] + total[1]), second, third


@inlined
def _dft4(a: Complex, b: Complex, c: Complex, d: Complex) -> tuple[Complex, ...]:
    even_sum, even_difference = _dft2(a, c)
    odd_sum, odd_difference = _dft2(b, d)
    first, third = _dft2(even_sum, odd_sum)
    second, fourth = _dft2_turned(even_difference, odd_difference)
    return first, second, third, fourth


@inlined
def _dft8(data: Array, at: int) -> None:
    e0, e1, e2, e3 = _dft4(_get(data, at), _get(data, at + 2), _get(data, at + 4), _get(data, at + 6))
    o0, o1, o2, o3 = _dft4(_get(data, at + 1), _get(data, at + 3), _get(data, at + 5), _get(data, at + 7))
    eighth = splat8(_ROOT_HALF), splat8(_ROOT_HALF)
    pairs = _dft2(e0, o0), _dft2(e1, _times(o1, eighth)), _dft2_turned(e2, o2), _dft2_turned(e3, _times(o3, eighth))
    for index in range(4):
        _put(data, at + index, pairs[index][0])
        _put(data, at + index + 4, pairs[index][1])


@kernel
def _pass(
    data: Array, start: int, stop: int, radix: int, length: int, twiddles: Array, offset: int, back: bool
) -> None:
    """Apply butterflies and then twiddles to each block of `length`; going back, the transpose of that."""
    gap = length // radix
    for block in range(start, stop, length):
        for position in range(gap):
            at, root = block + position, offset + 2 * (radix - 1) * position
            for lane in range(0, 8, _LANES):
                a, b, w = _get_part(data, at, lane), _get_part(data, at + gap, lane), _root_part(twiddles, root)
                if radix == 4:
                    c, d = _get_part(data, at + 2 * gap, lane), _get_part(data, at + 3 * gap, lane)
                    w2, w3 = _root_part(twiddles, root + 2), _root_part(twiddles, root + 4)
                    if gap == 1:
                        a, b, c, d = _dft4(a, b, c, d)
                    elif back:
                        a, b, c, d = _dft4(a, _times(b, w), _times(c, w2), _times(d, w3))
                    else:
                        a, b, c, d = _dft4(a, b, c, d)
                        b, c, d = _times(b, w), _times(c, w2), _times(d, w3)
                    _put_part(data, at + 2 * gap, lane, c)
                    _put_part(data, at + 3 * gap, lane, d)
                elif radix == 3:
                    c, w2 = _get_part(data, at + 2 * gap, lane), _root_part(twiddles, root + 2)
                    if back:
                        a, b, c = _dft3(a, _times(b, w), _times(c, w2))
                    else:
                        a, b, c = _dft3(a, b, c)
                        b, c = _times(b, w), _times(c, w2)
                    _put_part(data, at + 2 * gap, lane, c)
                elif back:
                    a, b = _dft2(a, _times(b, w))
                else:
                    a, b = _dft2(a, b)
                    b = _times(b, w)
                _put_part(data, at, lane, a)
                _put_part(data, at + gap, lane, b)


@kernel
def _fft(data: Array, passes: Array, twiddles: Array, grid: Array, first_row: int, second_row: int, back: bool) -> None:
    """Transform eight interleaved sequences, and write the real and the imaginary parts to two rows of the grid.

    Going back, they come from there. It goes depth first, so that the short passes and that copy run in cache.
    """
    leaf, block = passes[-1, 1], grid.shape[1] * TILE
    for level in range(len(passes) - 1, -1, -1):
        leaf = passes[level, 1] if passes[level, 1] <= _CACHED_VECTORS else leaf
    for start in range(0, passes[0, 1], leaf):
        for vector in range(start, start + leaf if back else 0):
            at = (vector >> 2) * block + 8 * (vector & 3)
            prefetch(grid, at + _AHEAD * block + first_row * TILE)
            prefetch(grid, at + _AHEAD * block + second_row * TILE)
            _put(data, vector, (load8(grid, at + second_row * TILE), load8(grid, at + first_row * TILE)))
        for step in range(len(passes)):
            level = len(passes) - 1 - step if back else step
            span = max(passes[level, 1], leaf)
            first = start + leaf - span if back else start
            if first % span == 0 and first >= 0:
                _pass(data, first, first + span, passes[level, 0], passes[level, 1], twiddles, passes[level, 2], back)
        for vector in range(start, 0 if back else start + leaf):
            at = (vector >> 2) * block + 8 * (vector & 3)
            prefetch(grid, at + _AHEAD * block + first_row * TILE)
            prefetch(grid, at + _AHEAD * block + second_row * TILE)
            real, imaginary = _get(data, vector)
            store(grid, at + second_row * TILE, imaginary)
            store(grid, at + first_row * TILE, real)  # A row without a partner is given twice.


@inlined
def _twist(data: Array, group: int, phases: Array) -> None:
    """Multiply eight vectors of coefficients by the phases of the eight cosets of the grid."""
    for coset in range(8):
        turned = _times(_get(data, 8 * group + coset), _get(phases, 1 + coset))
        _put(data, 8 * group + coset, _times(turned, _root(phases, 144 + 16 * group + 2 * coset)))


@kernel
def to_grid(
    plan: Plan,
    columns: Array,
    values: Array,
    rows: Array,
    scales: Array,
    grid: Array,
    scratch: Array,
    share: int,
    shares: int,
) -> None:
    """Write the values of rows into grid[tile, row, point].

    Each of `rows` is (start, length, is a sine, angle whose k_j weighs it or −1, 1 to weigh by |k_j|, row of the grid).
    """
    size, slots, phases = plan.size, plan.slots, plan.phases
    stride, data = size + 8, scratch[2 * size + 16 :]
    for pair in range(2 * share, len(rows), 2 * shares):
        present = min(2, len(rows) - pair)
        for index in range(0, 2 * stride, 8):
            store(scratch, index, splat8(0.0))
        for part in range(present):
            start, length, sine, angle, absolute = _describe(rows, pair + part)
            half, origin, direction = 0.5 * scales[pair + part], part * stride + sine * size, 1 - 2 * sine
            for h in range(length):
                slot = np.int64(slots[h])
                weight = 1 if angle < 0 else abs(columns[angle, h]) if absolute else columns[angle, h]
                signed = weight * (1 - 2 * ((slot >> sine) & 1))
                scratch[np.uint64(origin + direction * (slot >> 2))] = half * values[np.uint64(start + h)] * signed
            scratch[part * stride] *= 2
            scratch[part * stride + size] = 0.0
        for first in range(0, size // 64, _GROUPS):
            last = min(first + _GROUPS, size // 64)
            for u in range(8):
                phase, offset = _root(phases, 2 * u), u * (size // 8)
                for group in range(first, last):
                    p = offset + 8 * group
                    folded = (
                        load8(scratch, p) + reverse(load8(scratch, stride + size - p - 7)),
                        load8(scratch, stride + p) - reverse(load8(scratch, size - p - 7)),
                    )
                    _put(data, 8 * group + u, _times(folded, phase))
            for group in range(first, last):
                _dft8(data, 8 * group)
                _twist(data, group, phases)
                transpose8(data, 128 * group)
                transpose8(data, 128 * group + 8)
        _fft(data, plan.passes, plan.twiddles, grid, rows[pair, 5], rows[pair + present - 1, 5], np.bool_(False))


@inlined
def _describe(rows: Array, row: int) -> tuple[int, int, int, int, int]:
    return rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3], rows[row, 4]


@kernel
def from_grid(
    plan: Plan, values: Array, rows: Array, scales: Array, grid: Array, scratch: Array, share: int, shares: int
) -> None:
    """Undo to_grid for rows without weights, and multiply them by `scales`.

    The inverse is the conjugate of the transpose. Swapping real and imaginary parts before and after conjugates it.
    """
    size, slots, phases = plan.size, plan.slots, plan.phases
    stride, data = size + 8, scratch[2 * size + 16 :]
    for pair in range(2 * share, len(rows), 2 * shares):
        present = min(2, len(rows) - pair)
        _fft(data, plan.passes, plan.twiddles, grid, rows[pair, 5], rows[pair + present - 1, 5], np.bool_(True))
        for first in range(0, size // 64, _GROUPS):
            last = min(first + _GROUPS, size // 64)
            for group in range(first, last):
                transpose8(data, 128 * group)
                transpose8(data, 128 * group + 8)
                _twist(data, group, phases)
                _dft8(data, 8 * group)
            for u in range(8):
                phase, offset = _root(phases, 2 * u), u * (size // 8)
                for group in range(first, last):
                    real, imaginary = _swap(_times(_get(data, 8 * group + u), phase))
                    store(scratch, offset + 8 * group, real)
                    store(scratch, stride + offset + 8 * group, imaginary)
        scratch[size] = scratch[stride + size] = 0.0
        for part in range(present):
            for p in range(0, size, 8):
                own, other = (
                    load8(scratch, part * stride + p),
                    reverse(load8(scratch, (1 - part) * stride + size - p - 7)),
                )
                store(data, p, own + other if part else own - other)
            data[size] = 0.0
            start, length, sine, _, _ = _describe(rows, pair + part)
            scale, origin, direction = scales[pair + part] / size, sine * size, 1 - 2 * sine
            for h in range(length):
                slot = np.int64(slots[h])
                signed = scale * (1 - 2 * ((slot >> sine) & 1))
                values[np.uint64(start + h)] = signed * data[np.uint64(origin + direction * (slot >> 2))]
