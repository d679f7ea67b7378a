"""Floats that know their digits, and how they are printed."""

from __future__ import annotations

import decimal
import math
from decimal import Decimal
from typing import Self

from flint import arb

DOUBLE_DIGITS = 15  # that any double holds


def _context(digits: int, rounding: str = decimal.ROUND_HALF_EVEN) -> decimal.Context:
    return decimal.Context(digits, rounding, decimal.MIN_EMIN, decimal.MAX_EMAX)


def _decimal(exact: arb, context: decimal.Context) -> Decimal:
    fraction = exact.fmpq()
    return context.divide(int(fraction.p), int(fraction.q))


def _text(value: Decimal, digits: int) -> str:
    """Return the value in the style of "%g" for that many digits, with the trailing zeros that it has."""
    if not value:
        return "0"
    if -4 <= value.adjusted() < digits:
        return f"{value:f}"
    return f"{f'{value:e}'.partition('e')[0]}e{value.adjusted():+03d}"


class LongFloat(float):
    """A float with more digits than a double holds, and an estimated error.

    Arithmetic gives doubles. `str`, `format`, `Fraction` and sympy see all digits, which `decimal` holds.
    """

    decimal: Decimal
    error: Decimal

    def __new__(cls, value: Decimal, error: Decimal) -> Self:
        number = super().__new__(cls, value)
        number.decimal, number.error = value, error
        return number

    def __getnewargs__(self) -> tuple[Decimal, Decimal]:  # type: ignore[override]
        return self.decimal, self.error

    @classmethod
    def of(cls, ball: arb, bits: int) -> Self:
        """Return the midpoint at that precision, with the radius as its error."""
        upward = _context(3, decimal.ROUND_CEILING)
        value = _decimal(ball.mid(), _context(math.ceil(bits * math.log10(2)) + 2))
        rounding = upward.divide(value.copy_abs(), 2**bits)
        return cls(value, max(_decimal(ball.rad(), upward), rounding))

    def __repr__(self) -> str:
        """The digits down to the second of the error."""
        digits = max(self.decimal.adjusted() - self.error.adjusted() + 2, 17)
        text = _text(self.decimal.normalize(_context(digits)), 16)
        return text + ".0" * text.lstrip("-").isdecimal()

    def __format__(self, specification: str) -> str:
        if not specification:
            return repr(self)
        digits = specification.partition(".")[2].rstrip("eEfFgG%")
        is_long = digits.isdecimal() and int(digits) > 9 and (int(digits) > DOUBLE_DIGITS or "f" in specification)
        return format(self.decimal if is_long else float(self), specification)

    def __neg__(self) -> LongFloat:
        return LongFloat(self.decimal.copy_negate(), self.error)

    def __abs__(self) -> LongFloat:
        return LongFloat(self.decimal.copy_abs(), self.error)

    def as_integer_ratio(self) -> tuple[int, int]:
        return self.decimal.as_integer_ratio()

    def _sympy_(self) -> object:
        import sympy

        return sympy.Float(self.decimal, max(len(self.decimal.as_tuple().digits), DOUBLE_DIGITS))


def with_error(value: float, error: float) -> float:
    """Return a double that prints no digit past its error."""
    if not (math.isfinite(value) and math.isfinite(error)):
        return value
    return LongFloat(Decimal(value), Decimal(max(error, math.ulp(value)) if value else error))


def known_digits(value: Decimal, error: Decimal, most: int) -> int:
    """Return the most digits, up to `most`, to which every number within `error` of the value rounds alike."""
    if not error:
        return most
    wide = _context(most + 20)
    low, high = wide.subtract(value, error), wide.add(value, error)
    for digits in range(min(most, value.adjusted() - error.adjusted()), 0, -1):
        context = _context(digits)
        is_tie = error.adjusted() < value.adjusted() - digits - 3  # Both neighbours are then as right.
        if is_tie or context.plus(low) == context.plus(high):
            return digits
    return 0


def float_text(value: float, most: int, scientific: bool = False) -> str:
    """Return at most so many digits, all of them right; "value +/- error" where not even one is.

    Trailing zeros go only where the shorter number is within the error. A plain float has that of its rounding.
    """
    if isinstance(value, LongFloat):
        middle, radius = value.decimal, value.error
    elif math.isfinite(value):
        middle, radius, most = Decimal(value), Decimal(math.ulp(value)), min(most, DOUBLE_DIGITS)
    else:
        return str(value)
    if not middle:
        return "0"
    if not (digits := known_digits(middle, radius, most)):
        rounded, upward = _context(1).plus(middle), _context(1, decimal.ROUND_UP)
        radius = upward.add(radius, _context(3, decimal.ROUND_UP).subtract(rounded, middle).copy_abs())
        return f"{_text(rounded, 1)} +/- {_text(radius, 1)}"
    context = _context(digits)
    rounded = context.plus(middle)
    rounded = rounded.quantize(Decimal(1).scaleb(rounded.adjusted() - digits + 1, context), context=context)
    if scientific:
        return _text(rounded, decimal.MIN_EMIN)
    if digits == most < 9 or _context(20).subtract(rounded, middle).copy_abs() <= radius:
        rounded = rounded.normalize(context)
    return _text(rounded, digits)
