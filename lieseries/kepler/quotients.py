"""The coefficients of functions on Kepler's orbit: quotients of polynomials, with their denominators kept in factors.

Only a few factors ever divide (η, 1 + η, L and the frequencies), so trial division replaces the gcd.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import symengine as se
from flint import fmpq, fmpq_mpoly_ctx

from lieseries.symbolic.angles import is_wave
from lieseries.symbolic.trees import Expr, to_text
from lieseries.system.errors import InputError, LimitError, shorten
from lieseries.system.files import Json

Polynomial = Any  # flint's fmpq_mpoly
ETA, COSINE, ACTION = range(3)  # the first variables: η = G/L, cos i = H/G and L. The further actions follow.
_BITS = 16
_MAX_DEGREE = 20_000
_MONOMIAL_FACTORS = {0: ETA, 5: ACTION}  # the places of η and L among the factors
_MONOMIALS = sum(((1 << _BITS) - 1) << _BITS * j for j in _MONOMIAL_FACTORS)


class Quotient(NamedTuple):
    numerator: Polynomial
    powers: int = 0  # of the field's factors in the denominator, packed so that a product adds them

    @property
    def factors(self) -> list[int]:
        return [j for j, _ in unpacked(self.powers)]

    def times(self, other: Quotient) -> Quotient:
        return Quotient(self.numerator * other.numerator, self.powers + other.powers)

    def scaled(self, factor: int | fmpq | Polynomial) -> Quotient:
        return Quotient(self.numerator * factor, self.powers)


@functools.lru_cache(maxsize=1 << 16)
def unpacked(powers: int) -> tuple[tuple[int, int], ...]:
    """Return (index of the factor, its power) for each factor of a denominator."""
    count = -(-powers.bit_length() // _BITS)
    return tuple((j, n) for j in range(count) if (n := (powers >> _BITS * j) & ((1 << _BITS) - 1)))


def packed(powers: Iterable[tuple[int, int]]) -> int:
    return sum(n << _BITS * j for j, n in powers)


def rational(number: Fraction | Expr) -> fmpq:
    if isinstance(number, Fraction):
        return fmpq(number.numerator, number.denominator)
    return fmpq(int(number.p), int(number.q))


class Coefficients:
    """Rational functions of η, cos i, L, the further actions, the symbols, and atoms.

    An atom is any other function of those, such as √3, cos(obliquity) or exp(−a). It is one more variable, with
    known derivatives. `meanings` has each variable as an expression in the declared names.
    """

    def __init__(self, moving: Sequence[Expr], symbols: Sequence[Expr], room: int) -> None:
        self.meanings = [*moving, *symbols]
        self.moving_count, self.first_atom, self.room = len(moving), len(self.meanings), room
        # FLINT packs eight exponents into a word, so that the spare variables cost nothing.
        self.context = fmpq_mpoly_ctx.get(("v", -(-(self.first_atom + room + 2) // 8) * 8), "lex")
        self.variables = self.context.gens()
        eta, cosine = self.variables[:2]
        self.factors = [eta, eta + 1, eta - 1, cosine + 1, cosine - 1, self.variables[ACTION]]
        self.slopes: dict[int, dict[int, Quotient]] = {}  # [atom][variable]
        self.relations: dict[int, tuple[int, Polynomial]] = {}  # a power of an atom, in the other variables
        self._products: dict[int, Polynomial] = {}
        self.one = self.number(1)

    def number(self, value: int | fmpq | Fraction) -> Quotient:
        return Quotient(self.context.constant(rational(value) if isinstance(value, Fraction) else value))

    def variable(self, index: int) -> Quotient:
        return Quotient(self.variables[index])

    def denominator(self, powers: int) -> Polynomial:
        if powers not in self._products:
            factors = (self.factors[j] ** n for j, n in unpacked(powers))
            self._products[powers] = math.prod(factors, start=self.one.numerator)
        return self._products[powers]

    def sum(self, values: Sequence[Quotient]) -> Quotient:
        """Return the sum in lowest terms."""
        if len(values) == 1:
            return self.cancelled(*values[0])
        groups: dict[int, Polynomial] = {}
        for numerator, powers in values:
            groups[powers] = groups[powers] + numerator if powers in groups else numerator
        highest: dict[int, int] = {}
        for powers in groups:
            for j, n in unpacked(powers):
                highest[j] = max(highest.get(j, 0), n)
        common, total = packed(highest.items()), self.context.constant(0)
        for powers, numerator in groups.items():
            total.iadd(numerator if powers == common else numerator * self.denominator(common - powers))
        return self.cancelled(total, common)

    def over_common_monomial(self, values: Collection[Quotient]) -> list[Quotient]:
        """Return the values with equal powers of η and of L below. That adds no term, and more products then add up."""
        own = [x.powers & _MONOMIALS for x in values]
        common = packed((j, max((dict(unpacked(n)).get(j, 0) for n in set(own)), default=0)) for j in _MONOMIAL_FACTORS)
        return [
            x if n == common else Quotient(x.numerator * self.denominator(common - n), x.powers + common - n)
            for x, n in zip(values, own, strict=True)
        ]

    def _related(self, polynomial: Polynomial) -> Polynomial:
        """Return the polynomial with the powers of atoms lowered, as in √3² = 3 and sin² = 1 − cos²."""
        for atom, (degree, value) in sorted(self.relations.items(), reverse=True):
            while polynomial.degrees()[atom] >= degree:
                quotient, rest = divmod(polynomial, self.variables[atom] ** degree)
                polynomial = quotient * value + rest
        return polynomial

    def cancelled(self, numerator: Polynomial, powers: int) -> Quotient:
        numerator = self._related(numerator) if self.relations else numerator
        if numerator.is_zero():
            return Quotient(numerator)
        if powers & _MONOMIALS:
            held, below = numerator.term_content().degrees(), dict(unpacked(powers))
            if shared := packed((j, min(int(held[k]), below.get(j, 0))) for j, k in _MONOMIAL_FACTORS.items()):
                numerator, powers = numerator / self.denominator(shared), powers - shared
        for j, count in unpacked(powers & ~_MONOMIALS):
            for _ in range(count):
                quotient, rest = divmod(numerator, self.factors[j])
                if not rest.is_zero():
                    break
                numerator, powers = quotient, powers - (1 << _BITS * j)
        return Quotient(numerator, powers)

    def factored(self, polynomial: Polynomial) -> tuple[fmpq, list[tuple[int, int]]]:
        """Return the constant, and the index and power of each irreducible factor. New factors join `factors`."""
        constant, parts = polynomial.factor()
        self.factors += [factor for factor, _ in parts if factor not in self.factors]
        return constant, [(self.factors.index(factor), int(n)) for factor, n in parts]

    def inverse(self, value: Quotient) -> Quotient:
        if self.vanishes(value):
            raise InputError("the expression divides by zero, so it is singular.")
        held = value.numerator.term_content().degrees()
        roots = [(atom, degree) for atom, (degree, _) in self.relations.items() if self.meanings[atom].is_Pow]
        clearing = math.prod(self.variables[atom] ** (-int(held[atom]) % degree) for atom, degree in roots)
        constant, powers = self.factored(self._related(value.numerator * clearing))
        return Quotient(self.denominator(value.powers) * clearing / constant, packed(powers))

    def power(self, value: Quotient, exponent: int) -> Quotient:
        numerator, powers = self.inverse(value) if exponent < 0 else value
        if abs(exponent) * max(numerator.total_degree(), *(n for _, n in unpacked(powers)), 0) > _MAX_DEGREE:
            raise LimitError(f"a power of degree over {_MAX_DEGREE} is past the limit.")
        return Quotient(numerator ** abs(exponent), powers * abs(exponent))

    def vanishes(self, value: Quotient) -> bool:
        """Return whether the value is zero, also through a relation between atoms such as sin² + cos² = 1."""
        if value.numerator.is_zero() or not any(value.numerator.degrees()[self.first_atom :]):
            return bool(value.numerator.is_zero())
        symbols = sorted({x for meaning in self.meanings for x in meaning.free_symbols}, key=str)
        sample = {x: se.Rational(1000 + 37 * j * j + 11 * j, 2003) for j, x in enumerate(symbols)}
        at = [complex(meaning.xreplace(sample).n()) for meaning in self.meanings]
        scaled = value.numerator / max(map(abs, value.numerator.coeffs()))
        terms = [
            float(c) * math.prod(x ** int(n) for x, n in zip(at, monomial, strict=False) if n)
            for monomial, c in scaled.terms()
        ]
        return abs(sum(terms)) < 1e-13 * sum(map(abs, terms))

    def is_positive(self, factor: Polynomial, positive: Collection[Expr]) -> bool:
        """Return whether a polynomial is plainly positive, where the symbols and atoms `positive` are."""
        held = [j for j, degree in enumerate(factor.degrees()) if degree]
        return min(factor.coeffs()) > 0 and all(j in (ETA, ACTION) or self.meanings[j] in positive for j in held)

    def _slope(self, polynomial: Polynomial, variable: int) -> list[Quotient]:
        parts = [Quotient(polynomial.derivative(variable))]
        parts += [
            slopes[variable].scaled(polynomial.derivative(atom))
            for atom, slopes in self.slopes.items()
            if variable in slopes
        ]
        return [part for part in parts if not part.numerator.is_zero()]

    def derivative(self, value: Quotient, variable: int) -> list[Quotient]:
        """Return the summands of the derivative by one of the moving variables."""
        parts = [Quotient(top, powers + value.powers) for top, powers in self._slope(value.numerator, variable)]
        for j, n in unpacked(value.powers):
            for top, powers in self._slope(self.factors[j], variable):
                parts.append(Quotient(value.numerator * (top * -n), powers + value.powers + (1 << _BITS * j)))
        return parts

    def atom(self, meaning: Expr, argument: Quotient, slope: Callable[[Quotient], Quotient]) -> Quotient:
        """Return the variable for `meaning`, a function of `argument`. `slope` maps it to the derivative."""
        if meaning in self.meanings:
            return self.variable(self.meanings.index(meaning))
        index = len(self.meanings)
        if index == len(self.variables):
            raise LimitError(f"{shorten(meaning)} is one function or constant too many: the Hamiltonian lacks it.")
        self.meanings.append(meaning)
        inner = {j: parts for j in range(self.moving_count) if (parts := self.derivative(argument, j))}
        if inner:
            outer = slope(self.variable(index))
            self.slopes[index] = {j: self.sum([part.times(outer) for part in parts]) for j, parts in inner.items()}
        if is_wave(meaning):
            pair = [j for j, x in enumerate(self.meanings) if is_wave(x) and x.args == meaning.args]
            if len(pair) == 2:
                cosine, sine = sorted(pair, key=lambda j: isinstance(self.meanings[j], se.sin))
                self.relations[sine] = 2, 1 - self.variables[cosine] ** 2
        return self.variable(index)

    def root(self, meaning: Expr, argument: Quotient, degree: int) -> Quotient:
        """Return the atom for `meaning`, the root of that degree of `argument`."""
        atom = self.atom(meaning, argument, lambda atom: atom.times(self.inverse(argument)).scaled(fmpq(1, degree)))
        index = self.meanings.index(meaning)
        if index >= self.first_atom and not argument.powers and not any(argument.numerator.degrees()[index:]):
            self.relations.setdefault(index, (degree, argument.numerator))
        return atom

    def polynomial_expression(self, polynomial: Polynomial, meanings: Sequence[Expr] | None = None) -> Expr:
        meanings = meanings or self.meanings
        return se.Add(
            *[
                se.Mul(number_of(c), *[x ** int(n) for x, n in zip(meanings, monomial, strict=False) if n])
                for monomial, c in polynomial.terms()
            ]
        )

    def symbols_in(self, value: Quotient) -> set[Expr]:
        polynomials = [value.numerator, *(self.factors[j] for j in value.factors)]
        held = {j for polynomial in polynomials for j, degree in enumerate(polynomial.degrees()) if degree > 0}
        return {symbol for j in held for symbol in self.meanings[j].free_symbols}

    def expression(self, value: Quotient) -> Expr:
        below = [self.polynomial_expression(self.factors[j]) ** -n for j, n in unpacked(value.powers)]
        return se.Mul(self.polynomial_expression(value.numerator), *below)

    def encode(self, value: Quotient) -> Json:
        """Return [monomials, coefficients, denominator]. Python reads hexadecimal numbers of any length."""
        count = len(self.meanings)
        return [
            [list(map(int, monomial[:count])) for monomial in value.numerator.monoms()],
            [f"{int(c.p):x}/{int(c.q):x}" for c in value.numerator.coeffs()],
            [list(pair) for pair in unpacked(value.powers)],
        ]

    def decode(self, data: Json) -> Quotient:
        monomials, numbers, powers = data
        degrees = [n for row in (*monomials, *powers) for n in row]
        if not all(type(n) is int and 0 <= n <= _MAX_DEGREE for n in degrees) or any(
            j >= len(self.factors) for j, _ in powers
        ):
            raise ValueError("an exponent is out of range")
        size = len(self.variables)
        terms = {
            (*monomial, *[0] * (size - len(monomial))): fmpq(*(int(part, 16) for part in number.split("/")))
            for monomial, number in zip(monomials, numbers, strict=True)
        }
        return Quotient(self.context.from_dict(terms), packed(powers))

    def encode_state(self) -> dict[str, Json]:
        """Return the atoms and factors, which a new field needs to decode this one's quotients."""
        return {
            "atoms": [to_text(meaning) for meaning in self.meanings[self.first_atom :]],
            "factors": [self.encode(Quotient(factor)) for factor in self.factors],
            "relations": [[atom, n, self.encode(Quotient(x))] for atom, (n, x) in self.relations.items()],
            "slopes": [[atom, j, self.encode(x)] for atom, row in self.slopes.items() for j, x in row.items()],
        }

    def decode_state(self, data: dict[str, Json], parse: Callable[[str], Expr]) -> None:
        self.meanings[self.first_atom :] = map(parse, data["atoms"])
        self.factors = [self.decode(factor).numerator for factor in data["factors"]]
        self._products.clear()
        self.relations = {int(atom): (int(n), self.decode(x).numerator) for atom, n, x in data["relations"]}
        if any(n < 2 or x.degrees()[atom] > 0 for atom, (n, x) in self.relations.items()):
            raise ValueError("a relation does not lower its atom")
        self.slopes = {}
        for atom, j, slope in data["slopes"]:
            self.slopes.setdefault(atom, {})[j] = self.decode(slope)


def number_of(value: fmpq) -> Expr:
    return se.Rational(int(value.p), int(value.q))
