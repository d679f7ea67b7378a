"""The homological equation of a nilpotent Hamiltonian N = Σ ±p²/2, solved monomial by monomial in rational numbers.

With M = Σ ±q²/2, the operators E = {M, ·} and F = −{N, ·} generate sl(2). The weight h of a monomial is its degree in
the q less its degree in the p; E raises it by 2, and F lowers it. Every f is Z + Fχ for one Z with EZ = 0.
"""

from __future__ import annotations

import operator
from collections import defaultdict
from fractions import Fraction

from lieseries.series.blocks import Exponents
from lieseries.series.space import Space

Polynomial = dict[Exponents, Fraction]


def half_squares(space: Space, of_momenta: bool) -> Polynomial:
    """Return N, or M."""
    return {
        space.embed(columns, local): block.sign * value
        for block, _, columns in space.placed
        if block.sign
        for local, value in block.half_square(of_momenta).items()
    }


def _combination(*parts: tuple[Fraction | int, Polynomial]) -> Polynomial:
    total: Polynomial = defaultdict(Fraction)
    for weight, polynomial in parts:
        for key, value in polynomial.items():
            total[key] += weight * value
    return {key: value for key, value in total.items() if value}


class Chains:
    def __init__(self, space: Space) -> None:
        self._size = space.size
        self._pairs = [j for j, block in enumerate(space.pairs) if block.sign]
        self._raising = half_squares(space, of_momenta=False)
        self._lowering = _combination((-1, half_squares(space, of_momenta=True)))
        self._known: dict[Exponents, list[Polynomial]] = {}

    def split(self, exponents: Exponents) -> list[Polynomial]:
        """Return χ, Z and Fχ with monomial = Z + Fχ. χ has no part that commutes with N."""
        own = tuple(n * (column % self._size in self._pairs) for column, n in enumerate(exponents))
        if own not in self._known:
            monomial, generator = {own: Fraction(1)}, self._generator(own)
            removed = self._apply(self._lowering, generator)
            self._known[own] = [generator, _combination((1, monomial), (-1, removed)), removed]
        others = list(map(operator.sub, exponents, own))
        return [{tuple(map(operator.add, key, others)): x for key, x in part.items()} for part in self._known[own]]

    def _apply(self, quadratic: Polynomial, polynomial: Polynomial, times: int = 1) -> Polynomial:
        """Return {quadratic, ·} applied that many times."""
        for _ in range(times):
            parts = []
            for left, x in quadratic.items():
                for right, y in polynomial.items():
                    for a, b in ((j, self._size + j) for j in self._pairs):
                        if weight := left[a] * right[b] - left[b] * right[a]:
                            key = tuple(m + n - (c in (a, b)) for c, (m, n) in enumerate(zip(left, right, strict=True)))
                            parts.append((weight, {key: x * y}))
            polynomial = _combination(*parts)
        return polynomial

    def _generator(self, exponents: Exponents) -> Polynomial:
        """Return Σ c_j F^(j−1) E^j f for h ≥ 0, the series of the extremal projector, and else Σ c_j E^j F^(j−1) f."""
        h = sum(exponents[j] - exponents[self._size + j] for j in self._pairs)
        inner, outer = (self._raising, self._lowering) if h >= 0 else (self._lowering, self._raising)
        term, weight, j, parts = self._apply(inner, {exponents: Fraction(1)}, h >= 0), Fraction(-1), 1, []
        while term:
            weight /= -j * (h + j + 1 if h >= 0 else j - h - 1)
            parts.append((weight, self._apply(outer, term, j - (h >= 0))))
            term, j = self._apply(inner, term), j + 1
        return _combination(*parts)
