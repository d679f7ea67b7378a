"""Exact scalars: rational functions of symbols and constants, extended by a tower of roots.

An element is a numerator over a denominator, in lowest terms. The numerator is reduced by the roots' relations and the
denominator holds no root, so equal elements are stored alike and zero is recognized. Numerators may also hold the
variables of a series, which keeps whole polynomials inside FLINT.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterable
from fractions import Fraction

import symengine as se
from flint import acb, arb, fmpq, fmpq_mpoly_ctx

from lieseries.scalars.balls import SETUP_BITS, BallEvaluator, precision, whole_power
from lieseries.scalars.element import Exact, Generator, Polynomial
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError, NotExactError, shorten

MAX_GENERATORS = 200
_SAMPLES = 96


class Tower:
    """The field grows as expressions bring in new roots and constants.

    Symbols are positive, but for those that are `negative`, and those that are `signed` and may be either. The sign of
    a symbolic element is read at sample values. Each sign that is not evident goes into `assumptions`, and only the
    samples that satisfy it are kept.
    """

    def __init__(
        self,
        variable_count: int,
        symbols: Iterable[Expr] = (),
        signed: Iterable[Expr] = (),
        bits: int = SETUP_BITS,
        negative: Iterable[Expr] = (),
    ) -> None:
        self.bits = bits
        self.variable_names = tuple(f"v{index}" for index in range(variable_count))
        self.generators: list[Generator] = []
        self.signed, self.negative = set(signed), set(negative)
        self.assumptions: list[Expr] = []
        self.divisors: set[Expr] = set()  # what `vanishing_factors` has found
        self._assumed: set[Expr] = set()
        self._cofactors: list[Exact] = []
        self._rebuild_context()
        self.imaginary_unit = self.adjoin(se.I, 2, -self.one)
        names = sorted({*symbols, *self.signed, *self.negative}, key=str)
        self.symbols = {symbol: self.adjoin(symbol) for symbol in names}
        self.roots: dict[tuple[Expr, int], Exact] = {}
        draw = random.Random(0).uniform
        signs = {symbol: -1 if symbol in self.negative else 1 for symbol in names}
        self._samples = [
            BallEvaluator({x: arb(signs[x] * 10 ** draw(-3 * index / _SAMPLES - 0.5, index / _SAMPLES)) for x in names})
            for index in range(_SAMPLES if names else 1)
        ]

    def _rebuild_context(self) -> None:
        # Later generators come first, so each root leads its own relation in lexicographic order.
        names = tuple(generator.name for generator in reversed(self.generators)) + self.variable_names
        self.context = fmpq_mpoly_ctx.get(names, "lex")
        self.one = self.context.constant(1)
        self._relations = [
            (index, generator.degree, self.context.gen(index) ** generator.degree - self.lift(generator.radicand))
            for index, generator in enumerate(reversed(self.generators))
            if generator.degree
        ]

    def adjoin(self, expr: Expr, degree: int = 0, radicand: Polynomial = None) -> Exact:
        if len(self.generators) >= MAX_GENERATORS:
            raise NotExactError(
                f"more than {MAX_GENERATORS} symbols, roots and constants: use float or ball coefficients."
            )
        self.generators.append(Generator(f"g{len(self.generators)}", expr, degree, radicand))
        self._rebuild_context()
        return Exact(self, self.context.gen(0))

    def element(self, generator: Generator) -> Exact:
        return Exact(self, self.context.gen(self.context.variable_to_index(generator.name)))

    def lift(self, polynomial: Polynomial) -> Polynomial:
        return polynomial if polynomial.context() is self.context else polynomial.project_to_context(self.context)

    def generators_of(self, polynomial: Polynomial) -> list[Generator]:
        """Return the generators that occur in `polynomial`, latest first."""
        return [
            g
            for g, degree in zip(reversed(self.generators), self.lift(polynomial).degrees(), strict=False)
            if degree > 0
        ]

    def fraction(self, numerator: Polynomial, denominator: Polynomial, reduced: bool = False) -> Exact:
        """Return numerator / denominator in canonical form, for a monic denominator without roots."""
        if not reduced:
            degrees = numerator.degrees()
            for index, degree, relation in self._relations:
                if degrees[index] >= degree:
                    numerator %= relation
                    degrees = numerator.degrees()
        if denominator.is_one() or (common := numerator.gcd(denominator)).is_one():
            return Exact(self, numerator, denominator)
        return Exact(self, numerator / common, denominator / common)

    def rational(self, value: Fraction | int) -> Exact:
        return Exact(self, self.context.constant(fmpq(value.numerator, value.denominator)))

    def inverse(self, scalar: Exact) -> Exact:
        if not scalar:
            raise InputError("the expression divides by zero, so it is singular.")
        numerator, denominator = scalar.parts
        present = self.generators_of(numerator)
        root = next((generator for generator in present if generator.degree), None)
        if root is None:
            if any(not generator.expr.is_Symbol for generator in present):
                self.may_vanish(scalar)
            leading = numerator.leading_coefficient()
            return Exact(self, denominator / leading, numerator / leading)
        # Faddeev-LeVerrier: the cofactor's product with the numerator is its norm, which is free of this root.
        element, cofactor = Exact(self, numerator), self.rational(1)
        for step in range(1, root.degree):
            partial = element * cofactor
            cofactor = partial - partial.coefficient(root, 0) * Fraction(root.degree, step)
        if not (norm := element * cofactor):
            raise NotExactError(f"the roots in {shorten(self.expression(scalar))} are not independent: use balls.")
        return cofactor * Exact(self, denominator) * self.inverse(norm)

    def enclose_expression(self, expr: Expr) -> arb:
        with precision(self.bits):
            return self._samples[0](expr)

    def spare(self, resonant: Exact) -> None:
        """Note a combination of frequencies that is never divided by, although its conjugates may be.

        1/(√k + 2) is stored as (√k − 2)/(k − 4), which must not look singular at k = 4.
        """
        if any(x.degree and x.expr.free_symbols for x in self.generators_of(resonant.parts[0])):
            self._cofactors.append(1 / resonant)

    def split(self, scalar: Exact) -> tuple[Exact, list[Exact]]:
        """Return (c, divisors) with scalar = c/Π divisors, where c lacks the poles that `spare` shows to be false."""
        divisors = []
        for cofactor, norm in (inverse.parts for inverse in self._cofactors):
            while not norm.gcd(scalar.parts[1]).is_constant():
                shorter = scalar * Exact(self, cofactor)
                if shorter.parts[1].total_degree() >= scalar.parts[1].total_degree():
                    break
                scalar = shorter
                divisors.append(Exact(self, cofactor))
        return scalar, divisors

    def enclose(self, scalar: Exact, at: BallEvaluator | None = None) -> acb:
        """Return a ball around the scalar, with the symbols as in `at`, or else at a sample."""
        evaluator = at or self._samples[0]

        def value(polynomial: Polynomial) -> acb:
            total = acb(0)
            for exponents, coefficient in polynomial.terms():
                term = acb(coefficient)
                for generator, exponent in zip(reversed(self.generators), exponents, strict=False):
                    if exponent:
                        term *= (
                            acb(0, 1)
                            if generator.expr == se.I
                            else whole_power(evaluator(generator.expr), int(exponent))
                        )
                total += term
            return total

        with precision(self.bits):
            rest, divisors = self.split(scalar) if at else (scalar, [])
            return value(rest.parts[0]) / math.prod((value(x.parts[0]) for x in divisors), start=value(rest.parts[1]))

    def may_vanish(self, scalar: Exact) -> bool:
        """Return whether the scalar is zero; raise where an identity between constants may hide a zero."""
        is_plain = all(generator is self.generators[0] for generator in self.generators_of(scalar.parts[0]))  # a + bi
        if scalar and not is_plain and (ball := self.enclose(scalar)).is_finite() and ball.contains(0):
            raise NotExactError(
                f"cannot tell whether {shorten(self.expression(scalar))} is zero: simplify it, or use float "
                f"coefficients."
            )
        return not scalar

    def evident_sign(self, polynomial: Polynomial) -> int:
        present = self.generators_of(polynomial)
        if not any(generator.expr.free_symbols for generator in present):
            value = self.enclose(Exact(self, polynomial)).real
            return 1 if value > 0 else -1 if value < 0 else 0
        if not all(g.degree or g.expr == se.pi or (g.expr.is_Symbol and g.expr not in self.signed) for g in present):
            return 0
        if negative := {g.name: -1 for g in present if g.expr in self.negative}:
            context = self.context
            mirrored = [x * negative.get(name, 1) for name, x in zip(context.names(), context.gens(), strict=True)]
            polynomial = self.lift(polynomial).compose(*mirrored)
        signs = {1 if coefficient > 0 else -1 for coefficient in polynomial.coeffs()}
        return signs.pop() if len(signs) == 1 else 0

    def assume_positive(self, scalar: Exact) -> bool:
        """Return whether the scalar can be positive, and take it to be so from now on."""
        if not scalar:
            return False
        numerator, denominator = scalar.parts
        if evident := self.evident_sign(numerator) * self.evident_sign(denominator):
            return evident > 0
        if (essence := self._undecided_part(scalar)) in self._assumed:
            return True
        kept = [sample for sample in self._samples if self.enclose(scalar, sample).real > 0]
        if kept:
            self._samples = kept
            self._assumed.add(essence)
            if (condition := self.expression(scalar)) not in self.assumptions:
                self.assumptions.append(condition)
        return bool(kept)

    def _undecided_part(self, scalar: Exact) -> Expr:
        """Return an expression with the sign of the scalar, without the factors whose sign is evident."""
        factors = []
        for content, found in (part.factor() for part in scalar.parts):
            factors.append(1 if content > 0 else -1)
            factors += [(self.evident_sign(f) or self._polynomial_expression(f)) ** int(times) for f, times in found]
        return se.Mul(*factors)

    def restore_assumption(self, condition: Expr) -> None:
        with precision(self.bits):
            self._samples = [sample for sample in self._samples if sample(condition) > 0] or self._samples
        self.assumptions.append(condition)

    def sign(self, scalar: Exact) -> int:
        """Return the sign of a real scalar. Where the symbols decide it, positive is assumed if it can be."""
        if self.may_vanish(scalar):
            return 0
        return 1 if self.assume_positive(scalar) else -1 if self.assume_positive(-scalar) else 0

    def _polynomial_expression(self, polynomial: Polynomial) -> Expr:
        bases = [generator.expr for generator in reversed(self.generators)]
        return se.Add(
            *[
                se.Mul(
                    _rational(coefficient), *[base ** int(n) for base, n in zip(bases, exponents, strict=False) if n]
                )
                for exponents, coefficient in polynomial.terms()
            ]
        )

    def vanishing_factors(self, scalar: Exact) -> set[Expr]:
        factors = [
            factor for factor, _ in scalar.parts[0].factor()[1] if len(factor) == 1 or not self.evident_sign(factor)
        ]
        found = {expr for expr in map(self._polynomial_expression, factors) if expr.free_symbols}
        self.divisors |= found
        return found

    def expression(self, scalar: Exact) -> Expr:
        """Return the scalar in lowest terms, with its denominator factored."""
        rest, divisors = self.split(scalar)
        return (
            se.Mul(self._factored(rest), *[1 / self._factored(x) for x in divisors])
            if divisors
            else self._factored(rest)
        )

    def _factored(self, scalar: Exact) -> Expr:
        numerator, denominator = scalar.parts
        if denominator.is_one() and not any(g.expr.free_symbols for g in self.generators_of(numerator)):
            return self._polynomial_expression(numerator)
        (content, above), (scale, below) = numerator.factor(), denominator.factor()
        return se.Mul(
            _rational(content / scale),
            *[self._polynomial_expression(factor) ** int(times) for factor, times in above],
            *[self._polynomial_expression(factor) ** -int(times) for factor, times in below],
        )


def _rational(value: fmpq) -> Expr:
    return se.Rational(int(value.p), int(value.q))
