"""Harmonics and divisors as sums over a monomial's factors, so that no term needs an entry for each mode."""

from __future__ import annotations

import math

import numpy as np
from flint import arb

from lieseries.scalars.balls import precision, upper
from lieseries.scalars.rounding import UNIT_ROUNDOFF
from lieseries.series.divisors import SMALL_DIVISOR, Divisors
from lieseries.series.ranked import kernels
from lieseries.series.resonance import Module

Array = np.ndarray
_COARSE_BITS = 32
_SUMMANDS = 1024  # more than the fine parts that make one divisor


class Harmonics:
    """Those of the terms of one form: `own` is that of their angles, and `of_variables` has a row for each factor."""

    def __init__(self, own: Array, of_variables: Array) -> None:
        self.own, self.of_variables = own, of_variables

    def of(self, factors: Array) -> Array:
        return np.asarray(
            sum((self.of_variables[column] for column in factors.T), np.tile(self.own, (len(factors), 1)))
        )

    def resonant(self, factors: Array, module: Module) -> Array:
        """Return which terms are in the module. One combination of its integrals, modulo 2⁶⁴, rules out most."""
        probe = module.probe
        of_variables = self.of_variables @ probe
        marks = np.asarray(
            sum((of_variables[x] for x in factors.T), np.repeat(self.own[None] @ probe, len(factors))) == 0
        )
        marks[marks] = module.contains(self.of(factors[marks]))
        return marks

    def inverses(self, factors: Array, rates: Rates) -> Array:
        """Return rows around 1/ν for terms outside the module."""
        multiples = np.vstack([self.of_variables, self.own])
        table = multiples @ rates.parts
        table[:, 2::3] = np.abs(multiples) @ rates.parts[:, 2::3]
        rows: Array = kernels.inverses(factors, table, 2 * SMALL_DIVISOR * rates.largest)
        if (
            small := (rows[:, 0] == 0) & (rows[:, 1] == 0)
        ).any():  # These need more digits, and perhaps a warning or an error.
            rows[small] = rates.divisors.inverses(self.of(factors[small]))
        return rows


class Rates:
    """The divisor of each unit harmonic: a coarse part on a common grid, a fine part and a radius, for re and im."""

    def __init__(self, divisors: Divisors) -> None:
        self.divisors, size = divisors, divisors.space.size
        rates = [divisors.field.enclose(divisors.divisor(divisors.space.unit(j)[:size])) for j in range(size)]
        self.largest = max(upper(abs(rate)) for rate in rates)
        grid = math.frexp(self.largest)[1] - _COARSE_BITS
        with precision(divisors.field.bits):
            self.parts = np.array([_split(rate.real, grid) + _split(rate.imag, grid) for rate in rates])


def _split(ball: arb, grid: int) -> list[float]:
    coarse = math.ldexp(round(float((ball * arb(2) ** -grid).mid())), grid)
    fine = float((ball - coarse).mid())
    return [coarse, fine, upper(abs(ball - coarse - fine) + abs(arb(fine)) * (_SUMMANDS * UNIT_ROUNDOFF))]
