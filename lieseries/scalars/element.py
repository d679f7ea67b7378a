"""An exact scalar: a numerator over a denominator, in lowest terms."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol, TypeAlias

from flint import fmpq, fmpq_mpoly

from lieseries.scalars.balls import whole_power
from lieseries.symbolic.trees import Expr

Polynomial: TypeAlias = fmpq_mpoly


@dataclass(frozen=True)
class Generator:
    """A symbol, a constant such as exp(1), or with a `degree` the positive root of `radicand`."""

    name: str
    expr: Expr
    degree: int = 0
    radicand: Polynomial = None


class Arithmetic(Protocol):
    """What an element needs from its field."""

    one: Polynomial
    generators: list[Generator]

    def lift(self, polynomial: Polynomial) -> Polynomial: ...

    def fraction(self, numerator: Polynomial, denominator: Polynomial, reduced: bool = False) -> Exact: ...

    def rational(self, value: Fraction | int) -> Exact: ...

    def inverse(self, scalar: Exact) -> Exact: ...


class Exact:
    """An element of a Tower."""

    __slots__ = ("_denominator", "_numerator", "field")

    def __init__(self, field: Arithmetic, numerator: Polynomial, denominator: Polynomial = None) -> None:
        """The polynomials must be reduced and coprime already; Tower.fraction makes them so."""
        self.field = field
        self._numerator = numerator
        self._denominator = field.one if denominator is None else denominator

    @property
    def parts(self) -> tuple[Polynomial, Polynomial]:
        """(numerator, denominator) over all the generators that the field has by now."""
        self._numerator, self._denominator = self.field.lift(self._numerator), self.field.lift(self._denominator)
        return self._numerator, self._denominator

    def _coerce(self, other: Exact | Fraction | int) -> Exact:
        return other if isinstance(other, Exact) else self.field.rational(other)

    def __bool__(self) -> bool:
        return not self._numerator.is_zero()

    def __neg__(self) -> Exact:
        return Exact(self.field, -self._numerator, self._denominator)

    def __add__(self, other: Exact | int) -> Exact:
        (a, b), (c, d) = self.parts, self._coerce(other).parts
        if b == d:
            return self.field.fraction(a + c, b, reduced=True)
        common = b.gcd(d)
        return self.field.fraction(a * (d / common) + c * (b / common), b / common * d, reduced=True)

    def __sub__(self, other: Exact | int) -> Exact:
        return self + -self._coerce(other)

    def __mul__(self, other: Exact | Fraction | int) -> Exact:
        a, b = self.parts
        if other and not isinstance(other, Exact):
            return Exact(self.field, a * fmpq(other.numerator, other.denominator), b)
        c, d = self._coerce(other).parts
        if d.is_one():
            return Exact(self.field, a * c, b) if c and c.is_constant() else self.field.fraction(a * c, b)
        return self.field.fraction(a * c, b * d)

    def __truediv__(self, other: Exact | int) -> Exact:
        return self * self.field.inverse(self._coerce(other))

    def __rtruediv__(self, other: int) -> Exact:
        return self.field.inverse(self) * other

    def __pow__(self, exponent: int) -> Exact:
        result: Exact = whole_power(self if exponent > 0 else 1 / self, abs(exponent))
        return result

    __radd__ = __add__
    __rmul__ = __mul__

    def coefficient(self, generator: Generator, exponent: int) -> Exact:
        """Return the coefficient of a root's power 0, or of a square root's power 1."""
        numerator, denominator = self.parts
        part = numerator.derivative(generator.name) if exponent else numerator.subs({generator.name: 0})
        return self.field.fraction(part, denominator, reduced=True)

    @property
    def real(self) -> Exact:
        return self.coefficient(self.field.generators[0], 0)

    @property
    def imag(self) -> Exact:
        return self.coefficient(self.field.generators[0], 1)
