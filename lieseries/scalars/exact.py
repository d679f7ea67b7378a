"""The exact field: a tower of roots that reads expressions, differentiates and stores its scalars."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction

import symengine as se
from flint import arb, fmpq, fmpz

from lieseries.scalars.balls import SETUP_BITS, BallField
from lieseries.scalars.element import Exact, Polynomial
from lieseries.scalars.roots import MAX_ROOT, adjoin_root, positive_root
from lieseries.scalars.tower import Tower
from lieseries.symbolic.trees import Evaluator, Expr, call, to_text
from lieseries.system.errors import InputError, shorten
from lieseries.system.files import Json


class ExactField(Tower):
    exact = True

    def __init__(
        self,
        variable_count: int,
        symbols: Iterable[Expr] = (),
        signed: Iterable[Expr] = (),
        bits: int = SETUP_BITS,
        negative: Iterable[Expr] = (),
    ) -> None:
        super().__init__(variable_count, symbols, signed, bits, negative)
        self.values: dict[Expr, arb] = {}
        self._evaluator = _ExactEvaluator(self, self.symbols)

    def __reduce__(self) -> tuple[object, ...]:
        arguments = len(self.variable_names), list(self.symbols), list(self.signed), self.bits, list(self.negative)
        constants = {to_text(g.expr): g.expr for g in self.generators[1:] if not g.degree}
        return ExactField, arguments, (self.encode_tower(), self.assumptions, constants, self.divisors)

    def __setstate__(self, state: tuple[Json, list[Expr], dict[str, Expr], set[Expr]]) -> None:
        self.decode_tower(state[0], state[1], state[2].__getitem__)
        self.divisors = set(state[3])

    def working(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def number(self, value: Expr | Fraction | int) -> Exact:
        if isinstance(value, int | Fraction):
            return self.rational(value)
        return self._evaluator(value)

    def constant(self, expr: Expr) -> Exact:
        """Return the generator for a function value such as exp(1) or cos(a), taken to be independent of the others."""
        for generator in self.generators:
            if generator.expr == expr:
                return self.element(generator)
        if not expr.free_symbols and not self.enclose_expression(expr).is_finite():
            raise InputError(f"{shorten(expr)} is not a finite real number: it is singular, complex or too large.")
        return self.adjoin(expr)

    def is_zero(self, scalar: Exact) -> bool:
        return not scalar

    def is_symbolic(self, scalar: Exact) -> bool:
        return any(g.expr.free_symbols for part in scalar.parts for g in self.generators_of(part))

    def balls(self) -> BallField:
        return BallField()

    def sqrt(self, scalar: Exact) -> Exact:
        return positive_root(self, scalar, 2)

    def derivative(self, scalar: Exact, symbol: Expr) -> Exact:
        total = self.number(0)
        for generator in {g.name: g for part in scalar.parts for g in self.generators_of(part)}.values():
            if symbol in generator.expr.free_symbols:
                if generator.degree:
                    radicand = Exact(self, generator.radicand)
                    inner = self.derivative(radicand, symbol) * self.element(generator) / (radicand * generator.degree)
                else:
                    inner = self.number(generator.expr.diff(symbol))
                top, bottom = scalar.parts
                partial = top.derivative(generator.name) * bottom - top * bottom.derivative(generator.name)
                total += self.fraction(partial, bottom * bottom) * inner
        return total

    def poles(self, scalars: Iterable[Exact]) -> set[Expr]:
        """Return the factors of the denominators that hold a symbol."""
        denominators = {str(x.parts[1]): x.parts[1] for x, _ in map(self.split, scalars)}
        factors = (Exact(self, factor) for polynomial in denominators.values() for factor, _ in polynomial.factor()[1])
        return {expr for expr in map(self.expression, factors) if expr.free_symbols}

    def encode(self, scalar: Exact) -> Json:
        return [self._encode_polynomial(part) for part in scalar.parts]

    def decode(self, data: Json) -> Exact:
        numerator, denominator = map(self._decode_polynomial, data)
        if denominator.is_zero():
            raise ValueError("a denominator is zero")
        return Exact(self, numerator, denominator)

    def _encode_polynomial(self, polynomial: Polynomial) -> Json:
        # Exponents run from the variables to the latest generator, so they keep their places as the field grows.
        return [[[int(n) for n in reversed(exponents)], str(value)] for exponents, value in polynomial.terms()]

    def _decode_polynomial(self, data: Json) -> Polynomial:
        count = self.context.nvars()
        terms = {}
        for exponents, value in data:
            if len(exponents) > count or not all(type(n) is int and 0 <= n < 2**15 for n in exponents):
                raise ValueError("an exponent is out of range")
            terms[(0,) * (count - len(exponents)) + tuple(reversed(exponents))] = fmpq(*map(fmpz, value.split("/")))
        return self.context.from_dict(terms)

    def encode_tower(self) -> Json:
        """Return the roots and constants, which a new field needs to decode this one's scalars."""
        return [
            {"degree": g.degree, "radicand": self._encode_polynomial(g.radicand)}
            if g.degree
            else {"constant": to_text(g.expr)}
            for g in self.generators[1:]
            if not g.expr.is_Symbol
        ]

    def decode_tower(self, data: Json, assumptions: list[Expr], parse: Callable[[str], Expr]) -> None:
        for entry in data:
            if "constant" in entry:
                self.adjoin(parse(entry["constant"]))
                continue
            degree, radicand = entry["degree"], self._decode_polynomial(entry["radicand"])
            if degree not in range(2, MAX_ROOT + 1):
                raise ValueError("a root's degree is out of range")
            adjoin_root(self, Exact(self, radicand), degree)
        for condition in assumptions:
            self.restore_assumption(condition)


class _ExactEvaluator(Evaluator[Exact]):
    def __init__(self, field: ExactField, values: Mapping[Expr, Exact]) -> None:
        super().__init__(values)
        self.field = field

    def rational(self, number: Expr) -> Exact:
        return self.field.number(Fraction(int(number.p), int(number.q)))

    def pi(self) -> Exact:
        return self.field.constant(se.pi)

    def power(self, base: Exact, exponent: Expr) -> Exact:
        return positive_root(self.field, base, int(exponent.q)) ** int(exponent.p)

    def function(self, name: str, argument: Exact) -> Exact:
        expr = self.field.expression(argument)
        if name == "exp" and argument:
            return functools.reduce(Exact.__mul__, map(self._exp_of_term, expr.args if expr.is_Add else [expr]))
        value = call(name, expr)
        if type(value).__name__ != name:
            return self(value)
        if name == "cos" and type(expr).__name__ == "asin":
            return self.field.sqrt(self(1 - expr.args[0] ** 2))
        return self.field.constant(value)

    def _exp_of_term(self, term: Expr) -> Exact:
        """Write exp(c t) as a power of exp(t), so that exp(2) and exp(-1) share one generator."""
        scale = term.args[0] if term.is_Mul else term
        if not isinstance(scale, se.Rational) or abs(int(scale.p)) > 100 or int(scale.q) > 4:
            return self.field.constant(call("exp", term))
        unit = term / scale
        return self.power(
            self(unit.args[0]) if type(unit).__name__ == "log" else self.field.constant(call("exp", unit)), scale
        )
