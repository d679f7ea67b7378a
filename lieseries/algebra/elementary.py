"""Powers and elementary functions of a series.

With D the operator that multiplies each part by its weight, g = F(u) obeys D g = F′(u) D u. That gives each part of g
from the earlier ones.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Generic

import symengine as se

from lieseries.algebra.pieces import constant_term, has_term, varying_part
from lieseries.algebra.truncated import Truncated
from lieseries.algebra.variables import F
from lieseries.scalars.balls import BallField
from lieseries.scalars.field import Field, Scalar
from lieseries.series.lie import Graded
from lieseries.series.ring import Piece, Ring
from lieseries.symbolic.build import ALL_FUNCTIONS, MAX_EXPONENT
from lieseries.symbolic.trees import HALF, Evaluator, Expr, call, power, substitute
from lieseries.system.errors import InputError, LimitError, shorten, suggestion

_X = se.Symbol("x")


def _value(field: Field, function: Expr, scalar: Scalar) -> Scalar:
    """Return a function of x at a real scalar."""
    if field.exact:
        return field.number(substitute(function, {_X: field.expression(scalar)}))
    return BallField(field.bits, {_X: scalar.real}).number(function)


def _weighted(
    ring: Ring, inner: Mapping[int, Piece], outer: Graded, weight: int, factor: Callable[[int], Fraction]
) -> Piece:
    """Return Σ factor(j) inner[j] outer[weight − j] over j ≥ 1."""
    present = [j for j in inner if j > 0 and outer.get(weight - j) and factor(j)]
    return ring.sum([inner[j].scaled(factor(j)).product(outer[weight - j]) for j in present])


def _integrated(ring: Ring, inner: Mapping[int, Piece], slope: Graded, weight: int, sign: int = 1) -> Piece:
    return _weighted(ring, inner, slope, weight, lambda j: Fraction(sign * j, weight))


def _start(piece: Piece, what: str) -> Scalar:
    """Return the constant that a function is expanded around."""
    if has_term(varying := varying_part(piece)):
        count = piece.ring.space.angle_count
        if has_term(varying.select(lambda exponents: ~exponents[:, count:].any(axis=1))):
            raise InputError(
                f"{what} has infinitely many harmonics, since the lowest order of the series depends on an angle. "
                "Expand the whole expression with `series`, in a space with a `center` and a `fourier_step`."
            )
        raise InputError(f"{what} is singular or not analytic at the centre, where the series is zero.")
    return constant_term(piece)


def _require_positive(field: Field, scalar: Scalar, what: str) -> None:
    if field.may_vanish(scalar) or not field.assume_positive(scalar):
        raise InputError(f"{what} is singular, not real or not analytic at the value that the series starts from.")


def _whole_power(f: F, exponent: int) -> F:
    if exponent < 2:
        return f if exponent else f.constant(f.ring.field.number(1))
    half = _whole_power(f, exponent // 2)
    return half.times(half).times(f) if exponent % 2 else half.times(half)


def leading_order(f: Truncated) -> int | None:
    return next((s for s, piece in f.pieces.items() if has_term(piece)), None)


def raised(f: F, exponent: Fraction) -> F:
    """Return f^exponent. Unless that is a whole power, f must start with a constant, which may be a power of ε."""
    if abs(exponent) > MAX_EXPONENT:
        raise LimitError(f"the exponent {shorten(exponent)} is past the limit of {MAX_EXPONENT}.")
    if exponent.denominator == 1 and exponent >= 0:
        return _whole_power(f, int(exponent))
    ring, field, shift = f.ring, f.ring.field, f.product_shift
    what = "the inverse of this series" if exponent == -1 else f"the power {exponent} of this series"
    if (first := leading_order(f)) is None:
        raise InputError(f"{what} is singular or not known: the series is zero through order {f.order}.")
    start, lowest = _start(f.pieces[first], what), (first + shift) * exponent - shift
    if field.may_vanish(start) or lowest.denominator != 1:
        raise InputError(f"{what} is singular or not analytic at the centre, where the series may be zero.")
    if exponent.denominator != 1:
        _require_positive(field, start, what)
    with field.working():
        inner = {s - first: piece.scaled(1 / start) for s, piece in f.pieces.items() if s > first}
    known = f.known - first + int(lowest)
    known = min(known, f.limit) if inner else known
    parts = {0: ring.constant(_value(field, power(_X, se.Rational(*exponent.as_integer_ratio())), start))}
    for n in range(1, int(known - lowest) + 1 if inner else 0):
        parts[n] = _weighted(ring, inner, parts, n, lambda j, n=n: (exponent + 1) * j / n - 1)  # type: ignore[misc]
    return f.like({n + int(lowest): piece for n, piece in parts.items()}, known)


def _split(f: Truncated, name: str) -> tuple[Scalar, Graded]:
    """Return the constant of f, and the rest by weight."""
    what, shift = f"{name} of this series", f.product_shift
    first = leading_order(f)
    if f.known < -shift or (first is not None and first < -shift):
        raise InputError(f"{what} has no expansion: the series has negative powers, or not even its constant is known.")
    start = _start(f.pieces.get(-shift) or f.ring.piece({}), what)
    return start, {s + shift: piece for s, piece in f.pieces.items() if s + shift > 0}


def _from_weights(f: F, parts: Graded, known: float) -> F:
    return f.like({weight - f.product_shift: piece for weight, piece in parts.items()}, known)


def sine_and_cosine(f: F) -> tuple[F, F]:
    ring, (start, inner) = f.ring, _split(f, "a sine or a cosine")
    sin, cos = ({0: ring.constant(_value(ring.field, call(name, _X), start))} for name in ("sin", "cos"))
    for weight in range(1, f.limit + f.product_shift + 1 if inner else 0):
        sin[weight], cos[weight] = _integrated(ring, inner, cos, weight), _integrated(ring, inner, sin, weight, -1)

    def known(slope: Graded) -> float:
        """An unknown δ adds slope × δ + O(δ²), so at a maximum more orders are determined."""
        gain = min([*(weight for weight, piece in slope.items() if piece), f.known + f.product_shift + 1])
        return min(f.known + gain, f.limit if inner else math.inf)

    return _from_weights(f, sin, known(cos)), _from_weights(f, cos, known(sin))


class _SeriesEvaluator(Evaluator[F], Generic[F]):
    def __init__(self, f: F) -> None:
        super().__init__({_X: f})
        self.f = f

    def rational(self, number: Expr) -> F:
        return self.f.constant(self.f.ring.field.number(number))

    def pi(self) -> F:
        return self.rational(se.pi)

    def add(self, terms: list[F]) -> F:
        return functools.reduce(lambda f, g: f.plus(g), terms)

    def multiply(self, factors: list[F]) -> F:
        return functools.reduce(lambda f, g: f.times(g), factors)

    def power(self, base: F, exponent: Expr) -> F:
        return raised(base, Fraction(int(exponent.p), int(exponent.q)))

    def function(self, name: str, argument: F) -> F:
        if name in ("sin", "cos"):
            return sine_and_cosine(argument)[name == "cos"]
        ring, field, (start, inner) = argument.ring, argument.ring.field, _split(argument, name)
        if name in ("log", "asin"):
            critical = _X if name == "log" else 1 - _X**2
            _require_positive(field, _value(field, critical, start), f"{name} of this series")
        slope = parts = {0: ring.constant(_value(field, call(name, _X), start))}
        if name != "exp":
            formula = {"log": 1 / _X, "atan": 1 / (1 + _X**2), "asin": power(1 - _X**2, -HALF)}[name]
            slope = {s + argument.product_shift: x for s, x in _SeriesEvaluator(argument)(formula).pieces.items()}
        for weight in range(1, argument.order + argument.product_shift + 1 if inner else 0):
            parts[weight] = _integrated(ring, inner, slope, weight)
        return _from_weights(argument, parts, argument.order if inner else argument.known)


def applied(name: object, f: F) -> F:
    """Return name(f), for any function that an expression can hold."""
    name = name if isinstance(name, str) else getattr(name, "__name__", name)
    if name not in ALL_FUNCTIONS:
        raise InputError(
            f"{shorten(repr(name))} is not among the functions {', '.join(ALL_FUNCTIONS)}."
            + suggestion(str(name), ALL_FUNCTIONS)
        )
    return _SeriesEvaluator(f)(substitute(call(name, _X), {}, core=True))
