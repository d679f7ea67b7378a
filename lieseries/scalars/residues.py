"""A quick proof that an exact scalar is no square: its image modulo a prime is none.

Give the symbols values modulo p at which each radicand is a non-zero square. The tower then maps to the integers modulo
p, and is regular there, so that a square root of the scalar would have an image too.
"""

from __future__ import annotations

import functools
import itertools
import math
import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flint import fmpz

from lieseries.scalars.element import Exact, Generator, Polynomial
from lieseries.scalars.tower import Tower

_WITNESSES = 10  # Each lets half of the non-squares pass.
_MAX_TRIALS = 2048


@functools.cache
def _prime(index: int) -> int:
    return next(n for n in itertools.count(2**20 + 256 * index + 1, 2) if fmpz(n).is_prime())


class _Point(NamedTuple):
    prime: int
    values: dict[str, int]
    depth: int  # how many of the square roots have a value


class _Image:
    """A polynomial, ready to be evaluated modulo many primes."""

    def __init__(self, polynomial: Polynomial) -> None:
        names = polynomial.context().names()
        self.needs = {name for name, degree in zip(names, polynomial.degrees(), strict=True) if degree > 0}
        self.denominator = math.lcm(*(int(coefficient.q) for coefficient in polynomial.coeffs()))
        self.terms = [
            (int(coefficient * self.denominator), [(x, int(n)) for x, n in zip(names, exponents, strict=True) if n])
            for exponents, coefficient in polynomial.terms()
        ]

    def __call__(self, prime: int, values: dict[str, int]) -> fmpz:
        """Return the value modulo the prime; 0, which proves nothing, where there is none."""
        if not self.needs <= values.keys() or self.denominator % prime == 0:
            return fmpz(0)
        total = 0
        for term, powers in self.terms:
            for name, exponent in powers:
                term *= pow(values[name], exponent, prime)
            total += term
        return fmpz(total * pow(self.denominator, -1, prime) % prime)


class Residues:
    def __init__(self, field: Tower, roots: Sequence[Generator]) -> None:
        self._radicands = {root.name: _Image(root.radicand) for root in roots}
        radicands = [field.lift(root.radicand) for root in roots]
        # A symbol under a root of its own gets a square as its value, which spares half of the trials.
        self._powers = {g.name: 1 + (field.element(g).parts[0] in radicands) for g in field.generators if not g.degree}
        self._draw = random.Random(0)
        self._points: list[_Point] = []

    def rule_out(self, scalar: Exact, depth: int) -> bool:
        """Return whether the scalar is shown to have no square root among the first `depth` roots."""
        top, bottom = map(_Image, scalar.parts)
        points = itertools.islice((point for point in self._trials() if point.depth >= depth), _WITNESSES)
        return any((top(prime, values) * bottom(prime, values)).jacobi(prime) < 0 for prime, values, _ in points)

    def _trials(self) -> Iterator[_Point]:
        for index in range(_MAX_TRIALS):
            if index == len(self._points):
                self._points.append(self._new_point(_prime(index)))
            yield self._points[index]

    def _new_point(self, prime: int) -> _Point:
        values = {name: pow(self._draw.randrange(1, prime), n, prime) for name, n in self._powers.items()}
        for depth, (name, image) in enumerate(self._radicands.items()):
            radicand = image(prime, values)
            if radicand.jacobi(prime) <= 0:
                return _Point(prime, values, depth)
            values[name] = int(radicand.sqrtmod(prime)) * self._draw.choice((1, -1))
        return _Point(prime, values, len(self._radicands))
