"""How many monomials in the modes an order can hold, where the terms of H tie only a few modes together."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lieseries.expansion.chart import Chart
from lieseries.problem.hamiltonian import symbols_of
from lieseries.symbolic.angles import is_whole_power
from lieseries.symbolic.trees import Evaluator, Expr

_LAST_COUNTED = 40


class _Support(NamedTuple):
    """Sets are the bits of an integer."""

    modes: int  # that a function holds
    most: int  # of them in one monomial
    weights: int  # of its monomials


def _union(sets: Iterable[int]) -> int:
    return functools.reduce(operator.or_, sets, 0)


def _members(bits: int) -> Iterator[int]:
    return (j for j in range(bits.bit_length()) if bits >> j & 1)


class _Supports(Evaluator[_Support]):
    def __init__(self, chart: Chart, top: int) -> None:
        super().__init__({})
        self.count, self.top, self.leaves = chart.mode_count, top, {}
        given, point = chart.hamiltonian, chart.expansion_point
        for symbol, row in zip(symbols_of(given.coordinates + given.momenta), chart.matrix, strict=True):
            modes = _union(1 << j % self.count for j, x in enumerate(row) if not chart.field.is_zero(x))
            self.leaves[symbol] = _Support(modes, modes.bit_count(), 2 | (point[symbol] != 0))
        self.leaves |= {symbol: _Support(0, 0, 1 << weight) for symbol, weight in chart.grading.weights.items()}
        self.leaves |= dict.fromkeys(symbols_of(given.actions), _Support(0, 0, 0b101))

    def times(self, f: _Support, g: _Support) -> _Support:
        modes, weights = f.modes | g.modes, _union(g.weights << weight for weight in _members(f.weights))
        return _Support(modes, min(f.most + g.most, modes.bit_count()), weights & (2 << self.top) - 1)

    def visit(self, expr: Expr, depth: int) -> _Support:
        if expr.is_Symbol or not expr.args:
            return self.leaves.get(expr, _Support(0, 0, 1))
        parts = list(map(self, expr.args, itertools.repeat(depth)))
        if expr.is_Mul:
            return functools.reduce(self.times, parts)
        if is_whole_power(expr):
            return functools.reduce(self.times, parts[:1] * min(int(expr.args[1]), self.top + 1))
        modes, most, weights = zip(*parts, strict=True)
        total = _Support(_union(modes), max(most), _union(weights))
        return total if expr.is_Add else self.powers(total)

    def powers(self, f: _Support) -> _Support:
        """Return the support of a power series in f."""
        f = f._replace(weights=f.weights | 1)
        for _ in range(self.top.bit_length()):
            f = self.times(f, f)
        return f

    def summands(self, expr: Expr, factor: _Support) -> Iterator[_Support]:
        """Yield the terms of factor × expr, with what holds no mode multiplied into the sums."""
        moving = [part for part in expr.args if self(part).modes]
        if expr.is_Mul and len(moving) == 1:
            others = [self(part) for part in expr.args if part != moving[0]]
            yield from self.summands(moving[0], functools.reduce(self.times, others, factor))
        elif expr.is_Add:
            for part in moving:
                yield from self.summands(part, factor)
        else:
            yield self.times(factor, self(expr))


def _using_all(modes: int, degree: int) -> int:
    """Return the number of monomials of a degree that hold each of so many modes."""
    return sum(
        (-1) ** (modes - j) * math.comb(modes, j) * math.comb(degree + 2 * j - 1, degree) for j in range(1, modes + 1)
    )


def filled_shares(chart: Chart, order: int) -> np.ndarray:
    """Return, for each order, the share of the monomials of its degree that can occur.

    A monomial comes from a connected set of terms of H whose orders add up to its own.
    """
    if order > _LAST_COUNTED:  # The shares tend to fall.
        shares = filled_shares(chart, _LAST_COUNTED)
        return np.pad(shares, (0, order - _LAST_COUNTED), constant_values=shares[-4:].max())
    walk = _Supports(chart, order + 2)
    terms = [term for term in walk.summands(chart.hamiltonian.core, _Support(0, 0, 1)) if term.weights >> 3]
    orders = walk.powers(_Support(0, 0, _union(term.weights >> 2 for term in terms))).weights
    ties = [term for term in terms if term.most > 1]
    least = min((next(_members(term.weights >> 3)) + 1 for term in ties), default=order + 1)
    growth = max((term.most - 1 for term in ties), default=0)
    neighbours = [_union(term.modes for term in ties if term.modes >> j & 1) for j in range(walk.count)]
    reached, shares = [1 << j for j in range(walk.count)], np.zeros(order + 1)
    for s in range(1, order + 1):
        if s % least == 0:
            reached = [bits | _union(neighbours[j] for j in _members(bits)) for bits in reached]
        counts = [_using_all(j, s + 2) for j in range(1, min(1 + s // least * growth, walk.count, s + 2) + 1)]
        later = [(bits >> (first + 1)).bit_count() for first, bits in enumerate(reached)]  # than its first mode
        possible = sum(math.comb(others, j) * count for others in later for j, count in enumerate(counts))
        if orders >> s & 1 or chart.fourier_step:
            shares[s] = possible / math.comb(s + 1 + 2 * walk.count, s + 2)
    return shares
