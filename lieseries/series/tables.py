"""Evaluation of a series and its gradient from tables, by one kernel that is compiled once for all series.

Terms are grouped by harmonic and by their monomial in the outer variables. Within a group only a short table of
monomials in the inner variables is read, which stays in cache. Sixteen points go through the tables together.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lieseries.series.harmonics import orientation
from lieseries.series.real_form import to_cartesian, unique_rows
from lieseries.series.ring import Piece, Values
from lieseries.system.compiled import fma, inlined, kernel, store, vectors_of
from lieseries.system.machine import in_parallel

Array = np.ndarray
LANES = 16
load, splat = vectors_of(LANES)
_INNER_MONOMIALS = 400


@dataclass(frozen=True)
class RealTerms:
    """Σ coefficient × x^powers × (cos or sin)(harmonic·x). `powers` and `harmonics` have a column for each variable."""

    powers: Array
    harmonics: Array
    sines: Array
    coefficients: Array

    @classmethod
    def of(cls, piece: Piece, values: Values | None = None) -> RealTerms:
        """Return the terms in the columns of a point: actions, angles, coordinates, momenta."""
        space = piece.ring.space
        exponents, rows = piece.rectangles(values)
        angles, size = space.angle_count, space.size
        half = orientation(exponents[:, :angles].T) >= 0
        exponents, complex_values = to_cartesian(
            space, exponents[half], rows[half, 0] + 1j * rows[half, 1], lambda re, im, n: complex(re, im) * 2 ** (n / 2)
        )
        turning = exponents[:, :angles].any(axis=1)
        parts = np.column_stack([complex_values.real * (1 + turning), -2 * complex_values.imag * turning])
        term, sines = np.nonzero(parts)
        powers, harmonics = np.zeros((2, len(term), 2 * size), np.int16)
        powers[:, :angles], harmonics[:, angles : 2 * angles] = (
            exponents[term, size : size + angles],
            exponents[term, :angles],
        )
        powers[:, 2 * angles :] = exponents[term][:, [*range(angles, size), *range(size + angles, 2 * size)]]
        return cls(powers, harmonics, sines, parts[term, sines])

    def tangent(self) -> RealTerms:
        """Return ∇f(x)·ξ, with the columns of ξ after those of x."""
        count = self.powers.shape[1]
        parts = []
        for column in range(count):
            power, k = self.powers[:, column], self.harmonics[:, column]
            chosen = np.flatnonzero(power | k)
            powers = np.pad(self.powers[chosen], [(0, 0), (0, count)])
            powers[:, column] -= power[chosen] > 0
            powers[:, count + column] = 1
            coefficients = (self.coefficients * (power + k * (2 * self.sines - 1)))[chosen]
            harmonics = np.pad(self.harmonics[chosen], [(0, 0), (0, count)])
            parts.append((powers, harmonics, (self.sines ^ (k != 0))[chosen], coefficients))
        return RealTerms(*(np.concatenate(part) for part in zip(*parts, strict=True)))

    def table(self) -> Table:
        count = self.powers.shape[1]
        split = next(s for s in range(count + 1) if len(unique_rows(self.powers[:, s:])[0]) <= _INNER_MONOMIALS)
        is_inner = np.arange(count) >= split
        monomials = {(0,) * count: 0}
        chain = [(0, 0)]
        inner, outer = (_monomial_places(self.powers * mask, monomials, chain) for mask in (is_inner, ~is_inner))
        angles = np.flatnonzero(self.harmonics.any(axis=0))
        groups, group_of = unique_rows(np.column_stack([self.harmonics[:, angles], outer]))
        order = np.argsort(2 * group_of + self.sines, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(2 * group_of + self.sines, minlength=2 * len(groups)))])
        changed = np.diff(groups, axis=0, prepend=np.full((1, groups.shape[1]), -(2**20))) != 0
        reach = int(np.abs(self.harmonics).max(initial=0))
        return Table(
            np.array(chain),
            angles,
            reach,
            np.column_stack([groups, changed.argmax(axis=1)]).astype(np.int32),
            starts.astype(np.uint64),
            (LANES * inner[order]).astype(np.uint32),
            self.coefficients[order],
        )


def _monomial_places(powers: Array, places: dict[tuple[int, ...], int], chain: list[tuple[int, int]]) -> Array:
    """Return the place of each monomial in `chain`, where an entry (parent, variable) is the product of the two."""
    distinct, place_of = unique_rows(powers)
    for monomial in map(tuple, distinct.tolist()):
        missing = []
        while monomial not in places:
            variable = max(column for column, power in enumerate(monomial) if power)
            missing.append((monomial, variable))
            monomial = (*monomial[:variable], monomial[variable] - 1, *monomial[variable + 1 :])
        for child, variable in reversed(missing):
            chain.append((places[monomial], variable))
            places[child], monomial = len(chain) - 1, child
    return np.asarray(np.array([places[tuple(row)] for row in distinct.tolist()], dtype=np.int64)[place_of])


class Table(NamedTuple):
    chain: Array
    angles: Array  # the variables that are angles
    reach: int  # the largest |k_j|
    groups: Array  # rows (harmonic..., outer monomial, first column that differs from the row before)
    starts: Array  # group g has its cosines from starts[2g] and its sines from starts[2g + 1]
    inner: Array
    coefficients: Array


@kernel
def new_work(table: Table) -> Array:
    return np.empty(LANES * (2 * len(table.chain) + len(table.angles) * (4 * table.reach + 4) + 2))


@inlined
def _rotate(work: Array, first: int, second: int, target: int) -> None:
    a, b, c, d = load(work, first), load(work, first + LANES), load(work, second), load(work, second + LANES)
    store(work, target, a * c - b * d)
    store(work, target + LANES, fma(a, d, b * c))


@kernel
def evaluate_block(table: Table, x: Array, result: Array, work: Array, gradient: bool) -> None:
    """For x[variable, lane], write the gradient into the first rows of `result` if asked, and the value after them."""
    chain, angles, reach, groups = table.chain, table.angles, table.reach, table.groups
    starts, inner, coefficients = table.starts, table.inner, table.coefficients
    dimension, adjoints = len(angles), LANES * len(chain)
    prefixes = 2 * adjoints
    waves = prefixes + 2 * LANES * (dimension + 1 + reach)  # e^{imφ_j} is at waves + 2 LANES (j (2 reach + 1) + m)
    zero, one = splat(0.0), splat(1.0)
    store(work, 0, one)
    for index in range(1, len(chain)):
        store(work, LANES * index, load(work, LANES * chain[index, 0]) * load(x, LANES * chain[index, 1]))
    for index in range(len(chain) if gradient else 0):
        store(work, adjoints + LANES * index, zero)
    for index in range(len(x)):
        store(result, LANES * index, zero)
    store(work, prefixes, one)
    store(work, prefixes + LANES, zero)
    for j in range(dimension):
        origin = waves + 2 * LANES * j * (2 * reach + 1)
        store(work, origin, one)
        store(work, origin + LANES, zero)
        for lane in range(LANES):
            work[origin + 2 * LANES + lane] = math.cos(x[angles[j], lane])
            work[origin + 3 * LANES + lane] = math.sin(x[angles[j], lane])
        for m in range(1, reach + 1):
            here = origin + 2 * LANES * m
            _rotate(work, here - 2 * LANES, origin + 2 * LANES, here)
            store(work, origin - 2 * LANES * m, load(work, here))
            store(work, origin - 2 * LANES * m + LANES, zero - load(work, here + LANES))

    value = zero
    for group in range(len(groups)):
        for j in range(groups[group, dimension + 1], dimension):
            wave = waves + 2 * LANES * (j * (2 * reach + 1) + groups[group, j])
            _rotate(work, prefixes + 2 * LANES * j, wave, prefixes + 2 * LANES * (j + 1))
        outer = LANES * groups[group, dimension]
        factor, total, turning = load(work, outer), zero, zero
        for sine in range(2):
            first, last = starts[2 * group + sine], starts[2 * group + sine + 1]
            if first == last:
                continue
            own, polynomial = load(work, prefixes + LANES * (2 * dimension + sine)), zero
            if gradient:
                seed = own * factor
                for term in range(first, last):
                    coefficient, at = splat(coefficients[term]), np.int64(inner[term])
                    polynomial = fma(coefficient, load(work, at), polynomial)
                    store(work, adjoints + at, fma(coefficient, seed, load(work, adjoints + at)))
                other = load(work, prefixes + LANES * (2 * dimension + 1 - sine)) * polynomial
                turning = turning + other if sine else turning - other
            else:
                for term in range(first, last):
                    polynomial = fma(splat(coefficients[term]), load(work, inner[term]), polynomial)
            total = fma(own, polynomial, total)
        value = fma(factor, total, value)
        if gradient:
            if outer:
                store(work, adjoints + outer, load(work, adjoints + outer) + total)
            turning = turning * factor
            for j in range(dimension):
                store(result, LANES * angles[j], fma(splat(groups[group, j]), turning, load(result, LANES * angles[j])))
    store(result, LANES * len(x), value)
    for index in range(len(chain) - 1 if gradient else 0, 0, -1):
        parent, variable, adjoint = (
            LANES * chain[index, 0],
            LANES * chain[index, 1],
            load(work, adjoints + LANES * index),
        )
        store(result, variable, fma(adjoint, load(work, parent), load(result, variable)))
        store(work, adjoints + parent, fma(adjoint, load(x, variable), load(work, adjoints + parent)))


@kernel
def _evaluate_points(table: Table, points: Array, results: Array, share: int, shares: int) -> None:
    count = points.shape[1]
    x, result, work = np.empty((count, LANES)), np.empty((count + 1, LANES)), new_work(table)
    for first in range(LANES * share, len(points), LANES * shares):
        present = min(LANES, len(points) - first)
        for lane in range(LANES):
            for variable in range(count):
                x[variable, lane] = points[first + min(lane, present - 1), variable]
        evaluate_block(table, x, result, work, results.shape[1] > 1)
        for lane in range(present):
            for column in range(results.shape[1]):
                results[first + lane, column] = result[column if results.shape[1] > 1 else count, lane]


def evaluate(table: Table, points: Array, gradient: bool) -> Array:
    """Return the gradient or the value at each row of `points`."""
    points = np.array(points, dtype=np.float64, order="C")
    results = np.empty((len(points), points.shape[1] if gradient else 1))
    worthwhile = len(points) > LANES and len(points) * (len(table.inner) + 200) > 1e6
    in_parallel(lambda *share: _evaluate_points(table, points, results, *share), worthwhile)
    return results if gradient else results[:, 0]
