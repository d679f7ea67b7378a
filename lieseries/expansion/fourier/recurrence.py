"""Chebyshev's recurrence on Fourier coefficients: Σ c_j T_j(v) G for a trigonometric polynomial v and a series G."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lieseries.series.harmonics import half_ball, half_count, orientation
from lieseries.system.compiled import fma, kernel, reverse, store, vectors_of
from lieseries.system.machine import require_memory

Array = np.ndarray
load8, splat8 = vectors_of(8)


class Applied(NamedTuple):
    """Arrays over the real and the imaginary plane of a `Rows`."""

    total: Array
    sizes: Array  # of all that went into each part
    roundings: Array  # the same, weighed by the number of steps that have rounded it


class Rows:
    """The harmonics with |k| ≤ radius, in rows along the last angle with zeros between them.

    Only the rows of the half ball are there, since the others are their conjugates. Row 0 is its own.
    """

    def __init__(self, dimension: int, radius: int, degree: int) -> None:
        """`degree` bounds that of each v."""
        count = half_count(dimension - 1, radius)
        require_memory(
            130.0 * (half_count(dimension, radius) + count * (degree + 8)),
            f"the Fourier series in {dimension} angles",
            "Lower `order` or `fourier_step`.",
        )
        self.radius = radius
        self._ball = half_ball(dimension - 1, radius) if dimension > 1 else None
        self._heads = self._ball.columns[:, :count].astype(np.int64) if self._ball else np.zeros((0, 1), np.int64)
        self._head_sizes = np.abs(self._heads).sum(axis=0)
        halves = radius - self._head_sizes + degree // 2 + 5
        lengths = 2 * halves + 1
        lengths[0] += degree + 8  # Reads go past a row's ends by less than that.
        self.centres = np.cumsum(lengths) - halves - 1
        lengths[-1] += degree + 8
        self.row = np.repeat(np.arange(count, dtype=np.int32), lengths)
        self.last = np.arange(len(self.row), dtype=np.int32) - np.repeat(self.centres.astype(np.int32), lengths)
        self.shells = np.minimum(np.repeat(self._head_sizes.astype(np.int32), lengths) + np.abs(self.last), radius + 1)

    def half_ball(self, radius: int) -> tuple[Array, Array]:
        """Return the places of the half ball of that radius by rising |k|, and its harmonics."""
        places = np.flatnonzero((self.shells <= radius) & ((self.row > 0) | (self.last >= 0)))
        places = places[np.argsort(self.shells[places].astype(np.int16), kind="stable")]
        return places, np.column_stack([*self._heads[:, self.row[places]], self.last[places]])

    def squares_by_shell(self, planes: Array) -> Array:
        """Return Σ |c_k|² over each shell of the whole ball."""
        return np.bincount(self.shells, (planes * planes).sum(axis=0) * (1 + (self.row > 0)), self.radius + 2)

    def apply(self, series: Array, shifts: Array, weights: Array, start: Array, reaches: Array, radius: int) -> Applied:
        """Return Σ series[j] T_j(v) start through `radius`, where v = Σ weights e^{i shifts·φ}.

        T_j(v) start is carried through |k| = reaches[j].
        """
        # For each row and shift: where k − shift lies for k = 0 in the row, and in which direction it moves with k.
        sources = np.zeros((len(self.centres), len(shifts), 2), np.int64)
        for index, shift in enumerate(shifts.astype(np.int64)):
            moved = self._heads - shift[:-1, None]
            inside, directions = np.abs(moved).sum(axis=0) <= self.radius, np.where(orientation(moved) < 0, -1, 1)
            rows = self._ball.index(moved * directions * inside) if self._ball else 0
            sources[:, index, 0], sources[:, index, 1] = (
                self.centres[rows] - directions * shift[-1],
                directions * inside,
            )
        result = Applied(*np.zeros((3, *start.shape)))
        terms = np.zeros((2, *start.shape))
        terms[0] = start
        parts = np.column_stack([weights.real, weights.imag])
        _recurrence(series, parts, sources, self.centres, self._head_sizes, reaches, radius, terms, *result)
        return result


@kernel
def _recurrence(
    series: Array,
    weights: Array,
    sources: Array,
    centres: Array,
    head_sizes: Array,
    reaches: Array,
    radius: int,
    terms: Array,
    total: Array,
    sizes: Array,
    roundings: Array,
) -> None:
    """T_j goes to terms[j % 2]. With one plane all is real."""
    planes, length = total.shape
    product = np.empty(length)
    for degree in range(len(series)):
        own, doubling, coefficient = degree % 2, 2.0 if degree > 1 else 1.0, series[degree]
        for row in range(len(centres)):
            reach, kept, centre = reaches[degree] - head_sizes[row], radius - head_sizes[row], centres[row]
            if reach < 0:
                break
            kept = reach if reach < kept else kept
            for plane in range(planes):
                for k in range(-reach, reach + 1, 8):
                    value = splat8(0.0)
                    for tap in range(planes * len(weights) if degree else 0):
                        shift, part = np.uint64(tap >> (planes - 1)), tap & (planes - 1)  # the part of T that is read
                        weight, direction = weights[shift, np.uint64(plane ^ part)], sources[row, shift, 1]
                        at = ((1 - own) * planes + part) * length + sources[row, shift, 0]
                        if direction > 0:
                            value = fma(splat8(-weight if part > plane else weight), load8(terms, at + k), value)
                        elif direction < 0:
                            mirrored = reverse(load8(terms, at - k - 7))
                            value = fma(splat8(-weight if part & plane else weight), mirrored, value)
                    store(product, k + reach, splat8(doubling) * value)
                for k in range(1, reach + 1 if row == 0 else 0):
                    product[reach - k] = -product[reach + k] if plane else product[reach + k]
                if row == 0 and plane:
                    product[reach] = 0.0
                sign, first, offset = -1.0 if degree else 1.0, np.uint64(centre - kept), np.uint64(reach - kept)
                for i in range(np.uint64(2 * kept + 1 if kept >= 0 else 0)):
                    new, old = product[offset + i], terms[own, plane, first + i]
                    size = abs(coefficient) * (abs(new) + abs(old))
                    total[plane, first + i] += coefficient * (new + sign * old)
                    sizes[plane, first + i] += size
                    roundings[plane, first + i] += size * (8 + 2 * degree)
                first = np.uint64(centre - reach)
                for i in range(np.uint64(2 * reach + 1 if degree else 0)):
                    terms[own, plane, first + i] = product[i] - terms[own, plane, first + i]
