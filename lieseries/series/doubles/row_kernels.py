"""Compiled sums and sizes of the rows of dense.py. Each call takes one share of the rows."""

from __future__ import annotations

import math

import numpy as np

from lieseries.scalars.rounding import UNIT_ROUNDOFF
from lieseries.system.compiled import absolute, fma, inlined, kernel, load_shorts, total_of, vectors_of

Array = np.ndarray
load16, splat16 = vectors_of(16)


@kernel
def add_rows(
    values: Array,
    errors: Array,
    starts: Array,
    noise: Array,
    addend: tuple[Array, Array, Array, Array],
    enclose: bool,
    share: int,
    shares: int,
) -> None:
    """Add (values, errors, the start of each row, its length) in place, and cut what is no larger than `noise`."""
    others, other_errors, other_starts, lengths = addend
    for row in range(share, len(lengths), shares):
        own, other, level = np.uint64(starts[row]), np.uint64(other_starts[row]), noise[row]
        for h in range(np.uint64(lengths[row] if enclose else 0)):
            x, y = values[own + h], others[other + h]
            rounding = UNIT_ROUNDOFF * abs(x + y) if x != 0 else 0.0
            errors[own + h] = (errors[own + h] + other_errors[other + h] + rounding) * (1 + 8 * UNIT_ROUNDOFF)
        for h in range(np.uint64(lengths[row])):
            value = values[own + h] + others[other + h]
            values[own + h] = 0.0 if abs(value) <= level else value
        for h in range(own + np.uint64(lengths[row]), np.uint64(starts[row + 1] if level else 0)):
            values[h] = 0.0 if abs(values[h]) <= level else values[h]


@kernel
def finish_radii(radii: Array, starts: Array, lengths: Array, errors: Array, share: int, shares: int) -> None:
    """Turn rows that are within `errors` of the radii into upper bounds."""
    for row in range(share, len(lengths), shares):
        error = errors[row]
        for h in range(np.uint64(starts[row]), np.uint64(starts[row] + lengths[row])):
            radii[h] = ((0.0 if radii[h] < 0 else radii[h]) + error) * (1 + 10 * UNIT_ROUNDOFF)


@kernel
def masses(
    values: Array,
    errors: Array,
    starts: Array,
    groups: Array,
    sizes: Array,
    weights: Array,
    enclose: bool,
    result: Array,
    share: int,
    shares: int,
) -> None:
    """For each monomial, with rows groups[i] to groups[i + 1], sum √(cos² + sin²) × weight by Fourier size."""
    for group in range(share, len(groups) - 1, shares):
        first, last = groups[group], groups[group + 1] - 1
        a, b, done = np.uint64(starts[first]), np.uint64(starts[last]), np.uint64(0)
        first_length, last_length = np.uint64(starts[first + 1]) - a, np.uint64(starts[last + 1]) - b
        if first == last and result.shape[1] == 1:
            total, done = splat16(0.0), first_length & ~np.uint64(15)
            for h in range(0, np.int64(done), 16):
                size = absolute(load16(values, starts[first] + h))
                total = fma(size + load16(errors, starts[first] + h) if enclose else size, load16(weights, h), total)
            result[group, 0] = total_of(total)
        for h in range(done, max(first_length, last_length)):
            x = y = 0.0
            if h < first_length:
                x = abs(values[a + h]) + (errors[a + h] if enclose else 0.0)
            if last > first and h < last_length:
                y = abs(values[b + h]) + (errors[b + h] if enclose else 0.0)
                x, y = max(x, y), min(x, y)
                x *= math.sqrt(1 + (y / x) * (y / x)) if y > 0 else 1.0
            result[group, np.uint64(sizes[h])] += x * weights[h]


@inlined
def _sum_of_squares(values: Array, start: int, stop: int, weights: Array, first_weight: int, scale: float) -> float:
    """The weights come first: the scale may overflow a value whose weight is zero."""
    total, rest, end = splat16(0.0), 0.0, stop - (stop - start) % 16
    for h in range(start, end, 16):
        entries = load16(values, h) * load_shorts(weights, first_weight + h - start) * splat16(scale)
        total = fma(entries, entries, total)
    for h in range(end, stop):
        entry = values[np.uint64(h)] * weights.flat[first_weight + h - start] * scale
        rest += entry * entry
    return float(total_of(total) + rest)


@kernel
def root_mean_squares(values: Array, starts: Array, weights: Array, result: Array, share: int, shares: int) -> None:
    """Write the rms over the torus of each row, times each of the first rows of `weights`."""
    for row in range(share, len(starts) - 1, shares):
        start, stop = starts[row], starts[row + 1]
        for column in range(result.shape[1]):
            first_weight, scale, size = column * weights.shape[1], 1.0, 0.0
            while start < stop:
                constant = values[start] * weights[column, 0] * scale
                total = 0.5 * _sum_of_squares(values, start + 1, stop, weights, first_weight + 1, scale)
                total += constant * constant
                if scale != 1 or 2.0**-950 < total < math.inf:
                    size = math.sqrt(total) / scale + 5e-324 * (total > 0)
                    break
                # Squares may have underflowed, or their sum has overflowed. Another scale brings it into range.
                scale = 2.0**600 if total < 1 else 2.0**-600
            result[row, column] = size
