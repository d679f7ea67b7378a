"""Homogeneous polynomials in many variables, with coefficients in doubles."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF, rounded_up
from lieseries.series.ranked import kernels
from lieseries.series.ranked.choice import highest_degree, monomial_count
from lieseries.system.errors import LimitError
from lieseries.system.machine import require_memory

Array = np.ndarray
_BATCH = 1 << 21  # entries of a matrix, or products that wait to be sorted
_TRACE = 1e-300  # the least error of a float
_CHUNK = 1 << 16  # terms whose exponents are written out at one time
_COLUMNS_PER_RANKING = 12  # a dense product of so many columns takes as long as ranking its monomial


class Form(NamedTuple):
    degree: int
    ranks: Array  # rising
    rows: Array  # (re, im, re radius, im radius)

    def where(self, marks: Array) -> Form:
        return Form(self.degree, self.ranks[marks], self.rows.compress(marks, axis=0))

    def part(self, start: int, end: int) -> Form:
        return Form(self.degree, self.ranks[start:end], self.rows[start:end])

    def chunks(self) -> Iterator[Form]:
        return (self.part(start, start + _CHUNK) for start in range(0, len(self.ranks), _CHUNK))


class Columns(NamedTuple):
    """`width` forms of one degree. Entry i is a term of form columns[i]."""

    degree: int
    width: int
    ranks: Array
    rows: Array
    columns: Array

    @classmethod
    def of(cls, form: Form) -> Columns:
        return cls(form.degree, 1, form.ranks, form.rows, np.zeros(len(form.ranks), np.int64))

    @classmethod
    def side_by_side(cls, parts: Sequence[Columns]) -> Columns:
        if len(parts) == 1:
            return parts[0]
        starts = [0, *itertools.accumulate(part.width for part in parts)]
        arrays = [(x.ranks, x.rows, x.columns + start) for x, start in zip(parts, starts, strict=False)]
        return cls(parts[0].degree, starts[-1], *map(np.concatenate, zip(*arrays, strict=True)))


class Polynomials:
    """The arithmetic of forms. With `encloses` the radii are proved, and otherwise they estimate the error."""

    def __init__(self, variables: int, encloses: bool) -> None:
        self.variables, self.encloses = variables, encloses
        self.highest_degree = highest_degree(variables)

    @functools.cached_property
    def _table(self) -> Array:
        """Entry (i, x) counts the monomials of degree i + 1 in the variables before x."""
        counts = [[math.comb(x + i, i + 1) for x in range(self.variables + 1)] for i in range(self.highest_degree)]
        return np.array(counts, dtype=np.int64)

    def count(self, degree: int) -> int:
        if degree > self.highest_degree:
            raise LimitError(
                f"with {self.variables // 2} modes, doubles reach degree {self.highest_degree}, and this result has "
                f'degree {degree}: lower the order, or use coefficients = "exact" or a higher `precision`.'
            )
        return monomial_count(self.variables, degree)

    def factors(self, form: Form | Columns) -> Array:
        return np.asarray(kernels.unrank(form.ranks, self._table, form.degree))

    def from_exponents(self, exponents: Array, rows: Array) -> Form:
        """Return the sum of terms of one degree."""
        degree = int(exponents[0].sum())
        self.count(degree)
        terms, variables = np.nonzero(exponents)
        factors = np.repeat(variables, exponents[terms, variables]).reshape(len(rows), degree)
        return self._collected(degree, self._table[np.arange(degree), factors].sum(axis=1), rows)

    def _rounding(self, operations: int) -> float:
        """Return the relative error of a sum of products, with so many roundings in depth."""
        return 1.01 * operations * UNIT_ROUNDOFF if self.encloses else UNIT_ROUNDOFF

    def _tidy(self, degree: int, ranks: Array, rows: Array, operations: int) -> Form:
        """Return the form of arrays that nothing else holds. Their radii have that many roundings in depth."""
        count = kernels.tidy(ranks, rows, rounded_up(1.0, operations + 8), RADIUS_FLOOR if self.encloses else _TRACE)
        if count < 0:
            raise LimitError("a coefficient overflows: rescale the variables, lower the order, or raise `precision`.")
        form = Form(degree, ranks, rows).part(0, count)
        return form if count > 0.9 * len(ranks) else Form(degree, form.ranks.copy(), form.rows.copy())

    def _collected(self, degree: int, ranks: Array, rows: Array, operations: int = 0) -> Form:
        distinct, sums = kernels.collect(ranks, rows, np.argsort(ranks, kind="stable"))
        return self._tidy(degree, distinct, sums, operations + len(ranks))

    def sum(self, forms: Sequence[Form]) -> Form:
        if len(forms) == 1:
            return forms[0]
        ranks, rows = np.concatenate([f.ranks for f in forms]), np.concatenate([f.rows for f in forms])
        if (ranks[1:] > ranks[:-1]).all():  # as for the chunks of one form
            return Form(forms[0].degree, ranks, rows)
        return self._collected(forms[0].degree, ranks, rows)

    def times(self, form: Form, factors: Array) -> Form:
        """Return the form with each term times its row of `factors`, or all times the only one."""
        return self._tidy(form.degree, form.ranks.copy(), kernels.times(form.rows, factors, self._rounding(2)), 0)

    def gradient(self, form: Form, columns: Array, weights: Array) -> Columns:
        """Return weights[x] ∂f/∂x in column columns[x], for each variable x. The weights are Gaussian integers."""
        parts = np.column_stack([weights.real, weights.imag])
        ranks, rows, places = kernels.derivatives(self.factors(form), form.rows, self._table, parts, self._rounding(1))
        return Columns(form.degree - 1, self.variables, ranks, rows, columns[places])

    def held(self, forms: Iterable[Form]) -> Array:
        """Return which variables occur."""
        marks = np.zeros(self.variables, bool)
        for form in forms:
            marks[self.factors(form).ravel()] = True
        return marks

    def dot(self, pairs: Sequence[tuple[Columns, Columns]]) -> Form:
        """Return Σ f_k g_k over the columns of all pairs, which have the same two degrees."""
        batches = np.cumsum([len(f.ranks) + len(g.ranks) for f, g in pairs]) // _BATCH
        totals: list[Form] = []
        for _, batch in itertools.groupby(zip(batches, pairs, strict=True), key=lambda item: item[0]):
            sides = map(Columns.side_by_side, zip(*(pair for _, pair in batch), strict=True))
            totals = [self.sum([*totals, self._dot(*sorted(sides, key=lambda side: len(side.ranks)))])]
        return totals[0]

    def _by_monomial(self, matrix: Columns) -> kernels.Matrix:
        order = np.argsort(matrix.ranks, kind="stable")
        ranks = matrix.ranks[order]
        starts = np.flatnonzero(np.diff(ranks, prepend=-1, append=-1))
        factors = self.factors(matrix._replace(ranks=ranks[starts[:-1]]))
        return factors, starts, matrix.columns[order], matrix.rows.take(order, axis=0)

    def _by_column(self, matrix: kernels.Matrix, width: int) -> kernels.Matrix:
        factors, starts, columns, rows = matrix
        order = np.argsort(columns, kind="stable")
        monomials = np.repeat(np.arange(len(factors)), np.diff(starts))
        return (
            factors,
            np.searchsorted(columns[order], np.arange(width + 1)),
            monomials[order],
            rows.take(order, axis=0),
        )

    def _by_part(self, matrix: kernels.Matrix) -> kernels.Matrix:
        factors, starts, columns, rows = matrix
        gamma = self._rounding(2 * int(np.diff(starts).max()))
        starts, parts, weights = kernels.real_entries(starts, columns, rows, gamma)
        return factors, starts, parts, weights

    def _dot(self, f: Columns, g: Columns) -> Form:
        """Return f gᵀ, with the entry of two monomials added to their product's coefficient."""
        degree, nothing = f.degree + g.degree, np.empty(0, np.int64)
        count, meetings = self.count(degree), np.bincount(g.columns, minlength=g.width)
        if not meetings[f.columns].any():
            return Form(degree, nothing, np.empty((0, 4)))
        outer, inner = self._by_monomial(f), self._by_monomial(g)
        size, inner_size, operations = len(outer[0]), len(inner[0]), 2 * len(f.ranks) + 2 * f.width + 8
        before = np.concatenate([[0], np.cumsum(meetings[outer[2]])])[outer[1]]  # products before each monomial
        tiled = -(-size // kernels.LANES) * kernels.LANES
        if (size * inner_size + tiled * len(g.ranks) / _COLUMNS_PER_RANKING) < 2 * before[-1]:
            inner, before = self._by_part(inner), inner_size * np.arange(size + 1)
            multiply = functools.partial(kernels.dense_products, outer, inner, self._table, f.width)
        else:
            inner = self._by_column(inner, g.width)
            multiply = functools.partial(kernels.sparse_products, outer, inner, self._table, self._rounding(2))
        if count <= 4 * before[-1]:
            require_memory(40 * count, f"degree {degree} in {self.variables // 2} modes", "Lower the order.")
            sums = np.zeros((count, 4))
            multiply(0, size, nothing, sums)
            return self._tidy(degree, np.arange(count), sums, operations)
        totals: list[Form] = []
        cuts = np.flatnonzero(np.diff(before[:-1] // _BATCH, prepend=-1, append=-1))
        for first, last in itertools.pairwise(cuts.tolist()):
            ranks = np.empty(before[last] - before[first], np.int64)
            sums = np.zeros((len(ranks), 4))
            multiply(first, last, ranks, sums)
            totals.append(self._collected(degree, ranks, sums, operations))
            while len(totals) > 1 and len(totals[-2].ranks) < 2 * len(totals[-1].ranks):
                held = sum(len(total.ranks) for total in totals)
                require_memory(130 * held, f"degree {degree} in {self.variables // 2} modes", "Lower the order.")
                totals[-2:] = [self.sum(totals[-2:])]
        return self.sum(totals)
