"""Ball arithmetic on python-flint, around its traps."""

from __future__ import annotations

import contextlib
import decimal
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import TypeVar

import numpy as np
import symengine as se
from flint import acb, arb, fmpq

from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF, rounded_up
from lieseries.symbolic.trees import Evaluator, Expr
from lieseries.system.errors import InputError, shorten
from lieseries.system.files import Json
from lieseries.system.precision import precision as precision

SETUP_BITS = 512  # for centres, linear normal forms and frequencies, which are computed once

Factor = TypeVar("Factor", bound=acb)


def upper(ball: arb) -> float:
    """Return a double that is at least every point of `ball`."""
    if not ball.is_finite():
        return math.inf
    end = ball.upper()
    nearest = float(end)
    return nearest if nearest == math.inf or arb(nearest) >= end else math.nextafter(nearest, math.inf)


def lower(ball: arb) -> float:
    """Return a double that is at most every point of `ball`."""
    return -upper(-ball)


def to_doubles(ball: acb) -> tuple[float, float, float, float]:
    """Return (re, im, re radius, im radius) of a rectangle of doubles that holds `ball`."""
    real, real_radius = _to_double(ball.real)
    imaginary, imaginary_radius = _to_double(ball.imag)
    return real, imaginary, real_radius, imaginary_radius


def _to_double(ball: arb) -> tuple[float, float]:
    if ball.is_zero():
        return 0.0, 0.0
    middle = float(ball.mid())
    return middle, rounded_up(float(ball.rad()) + 2 * UNIT_ROUNDOFF * abs(middle) + RADIUS_FLOOR, 4)


def double_rows(balls: Sequence[acb]) -> np.ndarray:
    return np.array([to_doubles(ball) for ball in balls], dtype=np.float64).reshape(len(balls), 4)


def log_rows(balls: Sequence[acb]) -> np.ndarray:
    """Return log₂ of the sizes in `double_rows`, whatever their range."""

    def logarithm(exact: arb) -> float:
        mantissa, exponent = map(int, exact.man_exp())
        return math.log2(abs(mantissa)) + exponent if mantissa else -math.inf

    rows = [map(logarithm, (x.real.mid(), x.imag.mid(), x.real.rad(), x.imag.rad())) for x in balls]
    return np.array(list(map(list, rows))).reshape(len(balls), 4)


def whole_power(base: Factor, exponent: int) -> Factor:
    """Return base^exponent for exponent ≥ 1 by squaring: flint's own power is nan for a ball around zero."""
    if exponent == 1:
        return base
    half = whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def ball_text(ball: arb, digits: int) -> str:
    """Return "[midpoint +/- radius]", with at most that many digits, for an interval that holds the ball."""
    with precision(4 * digits + 64):
        middle = ball.mid().str(max(min(digits, ball.rel_accuracy_bits() * 3 // 10 + 2), 1), radius=False)
        mantissa, separator, exponent = middle.partition("e")
        middle = (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + separator + exponent
        offset = fmpq(*Fraction(middle).as_integer_ratio()) - ball.mid().fmpq()
        radius = abs(offset) + ball.rad().fmpq()
    rounded = decimal.Context(prec=2, rounding=decimal.ROUND_CEILING).divide(int(radius.p), int(radius.q))
    return f"[{middle} +/- {f'{rounded:.1e}' if radius else 0}]"


def encode_ball(ball: arb) -> list[str | int]:
    (middle, middle_exponent), (radius, radius_exponent) = ball.mid().man_exp(), ball.rad().man_exp()
    return [hex(int(middle)), int(middle_exponent), int(radius), int(radius_exponent)]


def decode_ball(fields: Json) -> arb:
    middle, middle_exponent, radius, radius_exponent = int(fields[0], 16), *map(int, fields[1:])
    if max(abs(middle_exponent), abs(radius_exponent)) > 10**7 or not 0 <= radius < 2**31:
        raise ValueError("a ball is out of range")
    with precision(max(middle.bit_length(), 64)):
        # flint rounds a radius up by one unit as it takes it; a quarter unit less brings back the same ball.
        for trial in ((radius * 2**32 - radius, radius_exponent - 32), (radius, radius_exponent)):
            ball = arb((middle, middle_exponent), trial)
            if ball.rad() >= arb((radius, radius_exponent)):
                break
        return ball


class BallEvaluator(Evaluator[arb]):
    """Encloses the real value of an expression. The result is not finite where it cannot be shown to be real."""

    def rational(self, number: Expr) -> arb:
        return arb(fmpq(int(number.p), int(number.q)))

    def pi(self) -> arb:
        return arb.pi()

    def power(self, base: arb, exponent: Expr) -> arb:
        numerator, denominator = int(exponent.p), int(exponent.q)
        root = base if denominator == 1 else base.sqrt() if denominator == 2 else (base.log() / denominator).exp()
        return whole_power(root, numerator) if numerator > 0 else whole_power(1 / root, -numerator)

    def function(self, name: str, argument: arb) -> arb:
        if name == "exp" and not argument < 10**6:
            return arb("nan")
        return getattr(argument, name)()


class BallField:
    """Scalars as complex balls. Arithmetic on them belongs inside `with field.working()`."""

    exact = False

    def __init__(self, bits: int = SETUP_BITS, values: Mapping[Expr, arb] | None = None) -> None:
        self.bits = bits
        self.values = dict(values or {})
        self.imaginary_unit = acb(0, 1)
        self.assumptions: list[Expr] = []
        self._evaluator = BallEvaluator(self.values)

    def __reduce__(self) -> tuple[object, ...]:
        return _ball_field, (self.bits, {symbol: encode_ball(ball) for symbol, ball in self.values.items()})

    def working(self) -> contextlib.AbstractContextManager[None]:
        return precision(self.bits)

    def number(self, value: Expr | Fraction | int) -> acb:
        with self.working():
            if isinstance(value, int | Fraction):
                return acb(fmpq(value.numerator, value.denominator))
            ball = self._evaluator(value)
            if not ball.is_finite():
                raise InputError(f"{shorten(value)} is not a finite real number: it is singular, complex or too large.")
            return acb(ball)

    def sqrt(self, scalar: acb) -> acb:
        return acb(scalar.real.sqrt())

    def sign(self, scalar: acb) -> int:
        return 1 if scalar.real > 0 else -1 if scalar.real < 0 else 0

    def assume_positive(self, scalar: acb) -> bool:
        return self.sign(scalar) > 0

    def may_vanish(self, scalar: acb) -> bool:
        return bool(scalar.contains(0))

    def is_zero(self, scalar: acb) -> bool:
        return bool(scalar.is_zero())

    def is_symbolic(self, scalar: acb) -> bool:
        return False

    def vanishing_factors(self, scalar: acb) -> set[Expr]:
        return set()

    def enclose(self, scalar: acb, at: BallEvaluator | None = None) -> acb:
        return scalar

    def balls(self) -> BallField:
        return self

    def expression(self, scalar: acb) -> Expr:
        return se.RealDouble(float(scalar.real.mid()))

    def encode(self, scalar: acb) -> Json:
        return [encode_ball(scalar.real), encode_ball(scalar.imag)]

    def decode(self, data: Json) -> acb:
        return acb(decode_ball(data[0]), decode_ball(data[1]))

    def encode_tower(self) -> Json:
        return []

    def decode_tower(self, data: Json, assumptions: list[Expr], parse: Callable[[str], Expr]) -> None:
        """Balls stand alone."""


def _ball_field(bits: int, values: dict[Expr, Json]) -> BallField:
    return BallField(bits, {symbol: decode_ball(ball) for symbol, ball in values.items()})
