"""Chebyshev's recurrence on Fourier coefficients: Σ c_j T_j(v) G for a trigonometric polynomial v and a series G."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lieseries.series.harmonics import half_ball, half_count, orientation
from lieseries.system.compiled import absolute, fma, kernel, reverse, store, vectors_of
from lieseries.system.machine import require_memory

Array = np.ndarray
load8, splat8 = vectors_of(8)


class Applied(NamedTuple):
    """Arrays over the real and the imaginary plane of a `Rows`."""

    total: Array
    sizes: Array  # of all that went into each part
    roundings: Array  # the same, with series[1] in the place of the coefficients


class Rows:
    """The harmonics with |k| ≤ radius, in rows along the last angle with zeros between them.

    Only the rows of the half ball are there, since the others are their conjugates. Where all series are even in each
    of the first angles by itself, their negative harmonics are left out too.
    """

    def __init__(self, dimension: int, radius: int, degree: int, even_angles: int) -> None:
        """`degree` bounds that of each v."""
        count = half_count(dimension - 1, radius)
        require_memory(
            130.0 * (half_count(dimension, radius) + count * (degree + 8)) / 2 ** max(even_angles - 1, 0),
            f"the Fourier series in {dimension} angles",
            "Lower `order` or `fourier_step`.",
        )
        self.radius, self._even_angles = radius, even_angles
        self._ball = half_ball(dimension - 1, radius) if dimension > 1 else None
        heads = self._ball.columns[:, :count].astype(np.int64) if self._ball else np.zeros((0, 1), np.int64)
        is_kept = (heads[:even_angles] >= 0).all(axis=0) & (orientation(heads[even_angles:]) >= 0)
        self._heads, self._numbers, count = heads[:, is_kept], np.cumsum(is_kept) - 1, int(is_kept.sum())
        self._head_sizes = np.abs(self._heads).sum(axis=0)
        self._is_own_conjugate = ~self._heads[even_angles:].any(axis=0)
        halves = radius - self._head_sizes + degree // 2 + 5
        lengths = 2 * halves + 1
        lengths[0] += degree + 8  # Reads go past a row's ends by less than that.
        self.centres = np.cumsum(lengths) - halves - 1
        lengths[-1] += degree + 8
        self._copies = 2.0 ** (np.count_nonzero(self._heads[:even_angles], axis=0) + ~self._is_own_conjugate)
        self._lengths = lengths
        last = np.arange(lengths.sum(), dtype=np.int32) - np.repeat(self.centres.astype(np.int32), lengths)
        self.shells = np.minimum(np.repeat(self._head_sizes.astype(np.int32), lengths) + np.abs(last), radius + 1)

    def locate(self, harmonics: Array) -> tuple[Array, Array]:
        """Return the place of each column's coefficient, and −1 where that is its conjugate, and else 1."""
        even, others = np.abs(harmonics[: self._even_angles]), harmonics[self._even_angles : -1]
        directions = np.where(orientation(others) < 0, -1, 1)
        rows = self._numbers[self._ball.index(np.vstack([even, others * directions]))] if self._ball else 0
        return self.centres[rows] + directions * harmonics[-1], directions

    def squares_by_shell(self, planes: Array) -> Array:
        """Return Σ |c_k|² over each shell of the whole ball."""
        squares = (planes * planes).sum(axis=0) * np.repeat(self._copies, self._lengths)
        return np.bincount(self.shells, squares, self.radius + 2)

    def apply(self, series: Array, shifts: Array, weights: Array, start: Array, reaches: Array, radius: int) -> Applied:
        """Return Σ series[0, j] T_j(v) start through `radius`, where v = Σ weights e^{i shifts·φ}.

        T_j(v) start is carried through |k| = reaches[j].
        """
        # For each row and shift: where k − shift lies for k = 0 in the row, and in which direction it moves with k.
        sources = np.zeros((len(self.centres), len(shifts), 2), np.int64)
        for index, shift in enumerate(shifts.astype(np.int64)):
            moved = self._heads - shift[:-1, None]
            inside = np.abs(moved).sum(axis=0) <= self.radius
            places, directions = self.locate(np.vstack([moved * inside, np.full(len(inside), -shift[-1])]))
            sources[:, index, 0], sources[:, index, 1] = places, directions * inside
        result = Applied(*np.zeros((3, *start.shape)))
        terms = np.zeros((2, *start.shape))
        terms[0] = start
        parts = np.column_stack([weights.real, weights.imag])
        layout = self.centres, self._head_sizes, self._is_own_conjugate
        _recurrence(series, parts, sources, *layout, reaches, radius, terms, *result)
        return result


@kernel
def _recurrence(
    series: Array,
    weights: Array,
    sources: Array,
    centres: Array,
    head_sizes: Array,
    is_own_conjugate: Array,
    reaches: Array,
    radius: int,
    terms: Array,
    total: Array,
    sizes: Array,
    roundings: Array,
) -> None:
    """T_j goes to terms[j % 2]. With one plane all is real."""
    planes, length = total.shape
    taps = planes * len(weights)
    places, factors, inside = np.empty(2 * taps, np.int64), np.empty(2 * taps), np.empty(16)
    store(inside, 0, splat8(1.0))
    store(inside, 8, splat8(0.0))
    for degree in range(series.shape[1]):
        own, doubling = degree % 2, 2.0 if degree > 1 else 1.0
        coefficient, weight_of_error = splat8(series[0, degree]), splat8(series[1, degree])
        for row in range(len(centres)):
            reach, kept, centre = reaches[degree] - head_sizes[row], radius - head_sizes[row], centres[row]
            if reach < 0:
                break
            for plane in range(planes):
                forward, backward = np.uint64(0), np.uint64(taps)
                for tap in range(taps if degree else 0):
                    shift, part = np.uint64(tap >> (planes - 1)), tap & (planes - 1)  # the part of T that is read
                    weight, direction = doubling * weights[shift, np.uint64(plane ^ part)], sources[row, shift, 1]
                    at = ((1 - own) * planes + part) * length + sources[row, shift, 0]
                    if weight != 0 and direction > 0:
                        places[forward], factors[forward] = at, -weight if part > plane else weight
                        forward += np.uint64(1)
                    elif weight != 0 and direction < 0:
                        places[backward], factors[backward] = at - 7, -weight if part & plane else weight
                        backward += np.uint64(1)
                here, there = (own * planes + plane) * length + centre, plane * length + centre
                for k in range(-reach, reach + 1, 8):
                    new, old = splat8(0.0), load8(terms, here + k)
                    for entry in range(forward):
                        new = fma(splat8(factors[entry]), load8(terms, places[entry] + k), new)
                    for entry in range(np.uint64(taps), backward):
                        new = fma(splat8(factors[entry]), reverse(load8(terms, places[entry] - k)), new)
                    mask = load8(inside, k + 7 - reach if k + 7 > reach else 0)
                    value = (new - old if degree else old) * mask
                    store(terms, here + k, value)
                    if kept >= 0 and -kept - 8 < k <= kept:
                        size = (absolute(new) + absolute(old)) * mask
                        store(total, there + k, fma(coefficient, value, load8(total, there + k)))
                        store(sizes, there + k, fma(size, absolute(coefficient), load8(sizes, there + k)))
                        store(roundings, there + k, fma(size, weight_of_error, load8(roundings, there + k)))
                # Such a row must stay its own conjugate, to the last bit.
                for k in range(reach + 1 if is_own_conjugate[row] else 0):
                    twin, summed = terms[own, plane, centre + k], total[plane, centre + k]
                    terms[own, plane, centre - k] = twin if plane == 0 else -twin if k else 0.0
                    if k <= kept:
                        total[plane, centre - k] = summed if plane == 0 else -summed if k else 0.0
