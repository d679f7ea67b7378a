"""Norms of pieces without actions, on many polydiscs at once. Each result has one entry for each radius."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

import numpy as np
from flint import arb

from lieseries.bounds.outward import SLACK, up
from lieseries.scalars.balls import precision, upper
from lieseries.series.real_form import unique_rows
from lieseries.series.ring import Piece, Weights

Array = np.ndarray


class Radii:
    def __init__(self, values: Array) -> None:
        self.values, self.zero = values, np.zeros(len(values))
        self._powers = functools.cache(self._power_table)

    def _power_table(self, count: int) -> Array:
        factors = np.where(np.arange(count)[:, None] > 0, self.values, 1.0)
        return np.maximum(np.cumprod(factors, axis=0), 2.0**-1000)

    def at(self, coefficients: Array) -> Array:
        """Return the polynomial in the radius with these non-negative coefficients."""
        return up(coefficients @ self._powers(len(coefficients)))

    @staticmethod
    def _by_degree(piece: Piece) -> Array:
        (table,) = piece.majorant(Weights(on_discs=False))
        return np.asarray(table.sum(axis=1))

    def norm(self, piece: Piece) -> Array:
        """Bound |f| for real angles, where each variable of each mode is within the radius."""
        return self.at(self._by_degree(piece)) if piece else self.zero

    def slope(self, piece: Piece) -> Array:
        """Return the norm with each term weighted by its degree."""
        coefficients = self._by_degree(piece)
        return self.at(coefficients * np.arange(len(coefficients)))

    def complex_norm(self, real: Piece, imaginary: Piece, at_zero_angles: bool) -> Array:
        """Bound |real + i imaginary|, for all real angles or where they are zero."""
        (first, rows), (second, others) = real.rectangles(), imaginary.rectangles()
        exponents, rows = (
            np.vstack([first, second]).astype(np.int64),
            np.vstack([rows, others[:, [1, 0, 3, 2]] * [-1, 1, 1, 1]]),
        )
        angles = real.ring.space.angle_count
        exponents[:, :angles] *= not at_zero_angles
        keys, places = unique_rows(exponents)
        re, im = (np.bincount(places, rows[:, part], len(keys)) for part in (0, 1))
        errors = np.bincount(places, rows[:, 2:].sum(axis=1) + SLACK * np.abs(rows[:, :2]).sum(axis=1), len(keys))
        sizes = np.sqrt(up(np.abs(re)) ** 2 + up(np.abs(im)) ** 2) + errors
        return self.at(np.bincount(keys[:, angles:].sum(axis=1), sizes, 1).astype(np.float64))


def dropped(left: Mapping[int, Array], right: Mapping[int, Array], top: int) -> Array:
    """Return Σ left[j] right[k] over j + k > top."""
    later, total, pending = np.zeros(1), np.zeros(1), sorted(right)
    for j in sorted(left):
        while pending and j + pending[-1] > top:
            later = later + right[pending.pop()]
        total = total + left[j] * later if later.any() else total
    return up(total)


def largest(function: Callable[[arb], arb], spreads: Array) -> Array:
    """Bound a monotone function on each interval [−spread, spread]; infinity where it is not finite at an end."""
    with precision(64):
        ends = (
            max(upper(function(arb(sign * x))) for sign in (1, -1)) if x < 1e5 else np.inf for x in spreads.tolist()
        )
        return up(list(ends))
