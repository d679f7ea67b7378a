"""Binary floats as the decimals that they stand for."""

from __future__ import annotations

import decimal
import math
import numbers
from decimal import Decimal
from fractions import Fraction

import symengine as se

from lieseries.symbolic.build import MAX_NUMBER_BITS, Expr
from lieseries.system.errors import InputError, LimitError, shorten

_DOUBLE_BITS = 53


def exact_decimal(number: Expr) -> Expr:
    """Return the shortest decimal that rounds to a float at the float's own precision, as a rational.

    So 0.4 is 2/5 at any precision, and all digits of a long float count. The float is Python's, numpy's, mpmath's,
    sympy's or symengine's. A Decimal is taken as it is.
    """
    if isinstance(number, se.RealMPFR):
        bits = int(number.get_prec())
        return _shortest(_fraction(str(number.n(bits + 64, real=True))), bits)
    if isinstance(number, se.Basic):
        number = complex(number).real if isinstance(number, se.RealDouble) else math.nan
    if not hasattr(number, "_mpf_"):
        return _rational(_fraction(str(number)))
    negative, mantissa, exponent, length = number._mpf_
    if not mantissa:
        return _rational(_fraction(str(number)))
    if max(abs(exponent), length) > MAX_NUMBER_BITS:
        raise _too_large()
    bits = getattr(number, "_prec", None) or max(number.context.prec, length)  # sympy has no public name for it.
    return _shortest((-1) ** negative * int(mantissa) * Fraction(2) ** exponent, bits)


def is_float(value: object) -> bool:
    return isinstance(value, Decimal | se.Float) or (
        isinstance(value, numbers.Real) and not isinstance(value, numbers.Rational)
    )


def _fraction(text: str) -> Fraction:
    try:
        number = Decimal(text)
    except decimal.InvalidOperation:
        number = Decimal("nan")
    if not number.is_finite():
        raise InputError(f"{shorten(text)} is not a finite number.")
    if number and max(abs(number.adjusted()), len(text)) > MAX_NUMBER_BITS * math.log10(2):
        raise _too_large()
    return Fraction(number) if number else Fraction(0)


def _too_large() -> LimitError:
    return LimitError(f"a number is too large or too long: numbers end at {MAX_NUMBER_BITS} bits.")


def _rational(number: Fraction) -> Expr:
    return se.Rational(number.numerator, number.denominator)


def _rounded(number: Fraction, bits: int) -> Fraction:
    exponent = abs(number.numerator).bit_length() - number.denominator.bit_length()
    unit = Fraction(2) ** (exponent + (abs(number) >= Fraction(2) ** exponent) - bits)
    return round(number / unit) * unit


def _shortest(number: Fraction, bits: int) -> Expr:
    target = _rounded(number, bits)
    if bits == _DOUBLE_BITS and 1e-300 < abs(target) < 1e300:
        return _rational(Fraction(repr(float(target))))

    def cut(digits: int) -> Fraction:
        return Fraction(decimal.Context(prec=digits).divide(target.numerator, target.denominator))

    too_few, enough = 0, math.ceil(bits * math.log10(2)) + 1
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if _rounded(cut(middle), bits) == target else (middle, enough)
    return _rational(cut(enough))
