"""A copy of an exact field's tower in which names can be generators too, and its elements as factored expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import symengine as se
from flint import fmpq

from lieseries.scalars.element import Exact, Generator, Polynomial
from lieseries.scalars.tower import Tower
from lieseries.symbolic.trees import Expr, power

Factors = tuple[fmpq, list[tuple[Polynomial, int]]]  # a number, and polynomials with exponents of either sign


def size_of(polynomial: Polynomial) -> float:
    """Return about how many characters it takes to print."""
    return float(sum(1 + 2 * sum(map(bool, powers)) + 0.3 * c.height_bits() for powers, c in polynomial.terms()))


class Shadow(Tower):
    """Every generator is a plain symbol here, so nothing is evaluated or assumed."""

    def __init__(self, field: Tower, names: Sequence[Expr] = ()) -> None:
        super().__init__(0)
        self.originals = {generator.name: generator for generator in field.generators}
        for generator in field.generators[1:]:
            self.adjoin(se.Symbol(f" {generator.name}"), generator.degree, generator.radicand)
        self.named = [self.adjoin(name) for name in names]
        self.names = self.generators[len(field.generators) :]

    def own(self, scalar: Exact) -> Exact:
        return Exact(self, *map(self.lift, scalar.parts))

    def covers(self, field: Tower, scalar: Exact) -> bool:
        """The field may have grown since this copy was made."""
        return all(x.name in self.originals for part in scalar.parts for x in field.generators_of(part))

    def holds(self, scalar: Exact) -> list[Generator]:
        return [generator for part in scalar.parts for generator in self.generators_of(part)]

    def is_variable(self, generator: Generator) -> bool:
        return generator.name not in self.originals or bool(self.originals[generator.name].expr.free_symbols)

    def powers_of(self, polynomial: Polynomial, generator: Generator) -> list[Exact]:
        """Return the coefficients of its powers, from the constant on."""
        rest, found = self.lift(polynomial), list[Exact]()
        while not rest.is_zero():
            found.append(Exact(self, rest.subs({generator.name: 0}) / math.factorial(len(found))))
            rest = rest.derivative(generator.name)
        return found

    def factors(self, scalar: Exact) -> Factors:
        """Return its factors. A name that occurs only squared stays so: 1 − ω² is not split."""
        if not scalar:
            return fmpq(0), []
        number, found = fmpq(1), []
        for part, side in zip(scalar.parts, (1, -1), strict=True):
            monomial = part.term_content()
            rest = part / monomial
            squared = {name.name for name in self.names}
            strides = [
                2 if name in squared and stride % 2 == 0 else 1
                for name, stride in zip(self.context.names(), rest.deflation()[1], strict=True)
            ]
            (scale, singles), (content, others) = monomial.factor(), rest.deflate(strides).factor()
            number *= (scale * content) ** side
            for factor, times in [*singles, *((factor.inflate(strides), times) for factor, times in others)]:
                sign = _reading_sign(factor)
                number *= sign ** int(times)
                found.append((factor * sign, int(times) * side))
        return number, found

    def size(self, scalar: Exact) -> float:
        return sum(size_of(factor) for factor, _ in self.factors(scalar)[1])

    def written(self, factors: Factors, radicand: Callable[[Exact], Factors], absorb: bool = False) -> Expr:
        """Return the product. `radicand` factors what stands under a root. With `absorb`, a minus goes into a sum."""
        number, found = factors[0], list(factors[1])
        if absorb and number < 0 and (sums := [j for j, (f, times) in enumerate(found) if len(f) > 1 and times % 2]):
            j = max(sums, key=lambda j: min(found[j][0].coeffs()) < 0)
            number, found[j] = -number, (-found[j][0], found[j][1])
        return se.Mul(_rational(number), *[se.Add(*self._terms(f, radicand)) ** times for f, times in found])

    def _terms(self, polynomial: Polynomial, radicand: Callable[[Exact], Factors]) -> Iterator[Expr]:
        bases = {generator.name: self._base(generator, radicand) for generator in self.generators_of(polynomial)}
        for powers, coefficient in polynomial.terms():
            pairs = zip(self.context.names(), powers, strict=True)
            yield se.Mul(_rational(coefficient), *[bases[name] ** int(n) for name, n in pairs if n])

    def _base(self, generator: Generator, radicand: Callable[[Exact], Factors]) -> Expr:
        original = self.originals.get(generator.name, generator)
        if not original.degree or original.expr == se.I or not self.generators_of(original.radicand):
            return original.expr
        inner = self.written(radicand(Exact(self, self.lift(original.radicand))), radicand, absorb=True)
        base, exponent = inner.args if inner.is_Pow and not inner.args[1].is_Integer else (inner, se.Integer(1))
        return power(base, exponent / original.degree) if base != se.E else original.expr


def _reading_sign(polynomial: Polynomial) -> int:
    """A constant term is positive, as in 1 − 5ω². Without one, most terms are, or else the first."""
    *_, (powers, last) = polynomial.terms()
    signs = [1 if coefficient > 0 else -1 for coefficient in polynomial.coeffs()]
    if not any(powers):
        return 1 if last > 0 else -1
    return signs[-1] if not sum(signs) else 1 if sum(signs) > 0 else -1


def _rational(value: fmpq) -> Expr:
    return se.Rational(int(value.p), int(value.q))
