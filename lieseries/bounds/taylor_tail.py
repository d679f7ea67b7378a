"""A majorant of the Taylor series of an expression, weight by weight."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import symengine as se
from flint import arb

from lieseries.bounds.outward import up
from lieseries.scalars.balls import BallEvaluator, upper
from lieseries.symbolic.trees import Evaluator, Expr

Array = np.ndarray


class Majorized(NamedTuple):
    """A series with its constant in `center`, whose part of weight w ≥ 1 has a norm of at most sizes[w]."""

    center: arb
    sizes: Array


class TaylorMajorant(Evaluator[Majorized]):
    """Each variable has its centre, and the weight and the norm of its displacement. Use it inside `precision`."""

    def __init__(self, variables: Mapping[Expr, tuple[arb, int, float]], top: int) -> None:
        self.weights, self.balls = np.arange(top + 1), BallEvaluator({})
        super().__init__({x: Majorized(c, np.where(self.weights == w, s, 0.0)) for x, (c, w, s) in variables.items()})

    def _constant(self, value: arb) -> Majorized:
        return Majorized(value, np.zeros(len(self.weights)))

    def _made(self, center: arb, sizes: Array) -> Majorized:
        return Majorized(center, np.where(self.weights > 0, up(sizes[: len(self.weights)]), 0.0))

    def rational(self, number: Expr) -> Majorized:
        return self._constant(self.balls.rational(number))

    def pi(self) -> Majorized:
        return self._constant(arb.pi())

    def add(self, terms: list[Majorized]) -> Majorized:
        return self._made(sum(term.center for term in terms), np.sum([term.sizes for term in terms], axis=0))

    def multiply(self, factors: list[Majorized]) -> Majorized:
        total = factors[0]
        for factor in factors[1:]:
            left, right = (np.append(up(upper(abs(x.center))), x.sizes[1:]) for x in (total, factor))
            total = self._made(total.center * factor.center, np.convolve(left, right))
        return total

    def _composed(self, center: arb, coefficients: Iterable[arb], inner: Array) -> Majorized:
        """Return Σ_{n≥1} |coefficient_n| innerⁿ, by Horner's rule."""
        total = self._constant(center)
        for coefficient in reversed(list(coefficients)):
            total = self._made(center, np.convolve(np.append(up(upper(abs(coefficient))), total.sizes[1:]), inner))
        return total

    def _relative(self, argument: Majorized, unit: arb) -> Array:
        return self._made(unit, argument.sizes * up(upper(1 / abs(unit)))).sizes

    def power(self, base: Majorized, exponent: Expr) -> Majorized:
        if exponent.is_Integer and exponent > 0:
            count, one = int(exponent), self._constant(arb(1))
            half = self.power(base, se.Integer(count // 2)) if count > 1 else one
            return self.multiply([half, half, base] if count % 2 else [half, half])
        alpha, terms = self.balls.rational(exponent), [self.balls.power(base.center, exponent)]
        for n in range(1, len(self.weights)):
            terms.append(terms[-1] * (alpha - n + 1) / n)
        return self._composed(terms[0], terms[1:], self._relative(base, base.center))

    def function(self, name: str, argument: Majorized) -> Majorized:
        center, orders = argument.center, range(1, len(self.weights))
        value = self.balls.function(name, center)
        if name in ("exp", "sin", "cos"):
            slope = {"exp": value, "sin": center.cos(), "cos": center.sin()}[name]
            return self._composed(
                value, ((slope if n % 2 else value) / math.factorial(n) for n in orders), argument.sizes
            )
        # The derivative is majorized by 1/(distance − v), with the distance to the nearest singularity.
        least, largest = center.abs_lower(), center.abs_upper()
        distance = {"log": least, "atan": (1 + least * least).sqrt(), "asin": 1 - largest}[name]
        return self._composed(value, (arb(1) / n for n in orders), self._relative(argument, distance))
