"""Majorants: polynomials with non-negative coefficients in (a, b, u), computed with every rounding upward.

The majorant of a series at (a, b, u) bounds its norm with the action radius a, the mode radius b and the strip log u.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from lieseries.scalars.rounding import RADIUS_FLOOR, rounded_up

Array = np.ndarray
Field = Sequence[Array]  # three majorants: the rates of a, b and u
_TINY = 2.0**-1000  # covers underflow
_MOST_STEPS = 400


def _upper_values(tables: Array, point: Array) -> Array:
    """Return upper bounds on majorants of one shape at `point`, whose u is at least 1."""
    shape = tables.shape[1:]
    powers = np.ones((3, max(shape)))
    powers[:, 1:] = point[:, None]
    with np.errstate(all="ignore"):
        powers = np.maximum(powers.cumprod(axis=1), _TINY)
        for axis in (2, 1, 0):
            tables = tables.reshape(-1, shape[axis]) @ powers[axis, : shape[axis]] + _TINY
        return np.asarray(np.fmin(rounded_up(tables, 2 * sum(shape) + 6), math.inf))  # Overflow may have left a nan.


def value(table: Array, point: Array) -> float:
    return float(_upper_values(table[None], point)[0])


def _values(table: Array, points: Array) -> Array:
    """Return an upper bound on one majorant at each row of `points`."""

    def powers(axis: int) -> Array:
        factors = np.where(np.arange(table.shape[axis])[:, None] > 0, points[:, axis], 1.0)
        return np.maximum(np.cumprod(factors, axis=0), _TINY)

    with np.errstate(all="ignore"):
        total = table @ powers(2) + _TINY
        for axis in (1, 0):
            total = (total * powers(axis)).sum(axis=-2) + _TINY
        return np.where(np.isnan(total), np.inf, rounded_up(total, 2 * sum(table.shape) + 6))


def total(tables: Iterable[Array]) -> Array:
    parts = [np.zeros((1, 1, 1)), *tables]
    result = np.zeros(np.max([part.shape for part in parts], axis=0))
    for part in parts:
        result[tuple(map(slice, part.shape))] += part
    return np.asarray(rounded_up(result, len(parts)))


def largest(tables: Sequence[Array]) -> Array:
    """Return the entrywise maximum, which majorizes every convex combination."""
    result = np.zeros(np.max([table.shape for table in tables], axis=0))
    for table in tables:
        corner = tuple(map(slice, table.shape))
        result[corner] = np.maximum(result[corner], table)
    return result


def derivative(table: Array, axis: int) -> Array:
    if table.shape[axis] == 1:
        return np.zeros((1, 1, 1))
    exponents = np.indices(table.shape)[axis]
    return np.asarray(rounded_up(np.delete(table * exponents, 0, axis=axis), 1))


def times_variable(table: Array, axis: int) -> Array:
    return np.insert(table, 0, 0.0, axis=axis)


def _product(sparse: Array, other: Array) -> Array:
    result = np.zeros(np.add(sparse.shape, other.shape) - 1)
    places = np.argwhere((sparse != 0) & other.any())
    for place in places:
        result[tuple(slice(start, start + length) for start, length in zip(place, other.shape, strict=True))] += (
            sparse[tuple(place)] * other
        )
    return np.asarray(rounded_up(result, len(places) + 1))


def lie_derivative(table: Array, field: Field, divisor: int) -> Array:
    """Return Σ field_i ∂_i table / divisor, which majorizes {f, χ} / divisor."""
    with np.errstate(all="ignore"):
        summed = total(_product(rate, derivative(table, axis)) for axis, rate in enumerate(field) if rate.any())
        return np.where(summed == 0, 0.0, rounded_up(summed / divisor + RADIUS_FLOOR, 2))


def flow(field: Field, start: Array) -> list[Array] | None:
    """Return points y_1 … y_n such that the field's flow from `start` stays below y_i until the time i/n; or None."""
    degrees = np.max([rate.shape for rate in field], axis=0)
    tables = np.array([np.pad(rate, [(0, spare) for spare in degrees - rate.shape]) for rate in field])
    slope = _upper_values(tables, start)
    stiffness = float((slope / start) @ (degrees + 8))
    if not stiffness < 1e4:
        return None
    count = int(min(4 + 150 * stiffness, _MOST_STEPS))
    points = [start]
    for _ in range(count):
        for _ in range(40):
            # While the flow is below `box` its rates are below those at the box, so it cannot leave through the top.
            box = rounded_up(points[-1] + 1.03 * slope / count, 16)
            slope = _upper_values(tables, box)
            end = rounded_up(points[-1] + slope / count, 2)
            if (end < box).all():
                break
            if not np.isfinite(end).all():
                return None
        else:
            return None
        points.append(end)
    return points[1:]


def lie_remainder(first_term: Array, power: int, path: Sequence[Array]) -> float:
    """Bound Σ_{j ≥ power} L̄^j f̄ / j! from its first term, by Taylor's integral remainder along the flow."""
    count = len(path)
    weights = [((count - i) ** power - (count - i - 1) ** power) / count**power + _TINY for i in range(count)]
    return float(rounded_up(np.dot(weights, _values(first_term, np.array(path))) + _TINY, count + 4))
