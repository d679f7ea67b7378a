"""The constructors of functions, powers and products. Trees are built through these, never by symengine's own.

symengine simplifies as it builds, from tables that hold wrong entries. Here each rewrite of a function or of a root is
compared with the original in ball arithmetic, and a wrong one is replaced. No tree from here holds a call that
symengine would rewrite, so it is safe to copy, differentiate and expand.
"""

from __future__ import annotations

import contextlib
import contextvars
import functools
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import symengine as se
from flint import acb, arb, fmpq

from lieseries.system.errors import InputError, LimitError, shorten
from lieseries.system.precision import precision

Expr = Any  # symengine ships no type information
MAX_NUMBER_BITS = 13_000  # under the 4,300 digits that Python converts to text
MAX_EXPONENT = 10_000
HALF = se.Rational(1, 2)
_MINUS_ONE = se.Integer(-1)
# The tables hold algebraic numbers of small degree and height. Two of them that agree this far are equal.
_AGREEMENT = arb(2) ** -200
_PRECISIONS = (1024, 4 * MAX_NUMBER_BITS)
_SPECIAL_ANGLES = 120  # the tables' angles are multiples of π over this

# Every evaluator knows these functions, and powers.
CORE_FUNCTIONS = ("sin", "cos", "exp", "log", "atan", "asin")
_IN_CORE_TERMS: dict[str, Callable[[Expr], Expr]] = {
    "tan": lambda x: call("sin", x) * inverse(call("cos", x)),
    "cot": lambda x: call("cos", x) * inverse(call("sin", x)),
    "sec": lambda x: inverse(call("cos", x)),
    "csc": lambda x: inverse(call("sin", x)),
    "sinh": lambda x: (call("exp", x) - call("exp", -x)) / 2,
    "cosh": lambda x: (call("exp", x) + call("exp", -x)) / 2,
    "tanh": lambda x: 1 - 2 * inverse(call("exp", 2 * x) + 1),
    "coth": lambda x: 1 + 2 * inverse(call("exp", 2 * x) - 1),
    "sech": lambda x: 2 * inverse(call("exp", x) + call("exp", -x)),
    "csch": lambda x: 2 * inverse(call("exp", x) - call("exp", -x)),
    "acos": lambda x: se.pi / 2 - call("asin", x),
    "asinh": lambda x: call("log", x + root(x**2 + 1)),
    "acosh": lambda x: call("log", x + root(x**2 - 1)),
    "atanh": lambda x: call("log", (1 + x) * inverse(1 - x)) / 2,
}
FUNCTIONS = (*CORE_FUNCTIONS, *_IN_CORE_TERMS)
# Functions that never stand in a tree. |x| is √(x²), whose branch point every expansion and every bound watches.
_IN_OTHER_TERMS: dict[str, Callable[[Expr], Expr]] = {
    "sqrt": lambda x: root(x),
    "cbrt": lambda x: power(x, se.Rational(1, 3)),
    "ln": lambda x: call("log", x),
    "log10": lambda x: call("log", x) / se.log(10),
    "abs": lambda x: root(power(taken_as_real(x), se.Integer(2))),
    "sign": lambda x: x * inverse(call("abs", x)) if x != 0 else x,
    "heaviside": lambda x: (1 + x * inverse(call("abs", x))) / 2,
    "sinc": lambda x: call("sin", x) * inverse(x) if x != 0 else se.Integer(1),
    "acot": lambda x: call("atan", inverse(x)) if x != 0 else se.pi / 2,
    "asec": lambda x: call("acos", inverse(x)),
    "acsc": lambda x: call("asin", inverse(x)),
    "acoth": lambda x: call("atanh", inverse(x)),
    "asech": lambda x: call("acosh", inverse(x)),
    "acsch": lambda x: call("asinh", inverse(x)),
}
ALL_FUNCTIONS = (*FUNCTIONS, *_IN_OTHER_TERMS)
# The same functions with another argument, for where symengine's table has a wrong entry.
_BY_HALF_ANGLE: dict[str, Callable[[Expr], Expr]] = {
    "asin": lambda x: 2 * call("atan", x * inverse(1 + root(1 - x**2))),
    "atan": lambda x: 2 * call("atan", x * inverse(1 + root(1 + x**2))),
}


_real_parts: contextvars.ContextVar[set[Expr] | None] = contextvars.ContextVar("real_parts", default=None)


@contextlib.contextmanager
def noting_real_parts(parts: set[Expr]) -> Iterator[None]:
    """Collect what a rewrite takes to be real. It may cancel from the tree, and must be checked all the same."""
    token = _real_parts.set(parts)
    try:
        yield
    finally:
        _real_parts.reset(token)


def taken_as_real(part: Expr) -> Expr:
    if (parts := _real_parts.get()) is not None and part.free_symbols:
        parts.add(part)
    return part


def call(name: str, argument: Expr, core: bool = False) -> Expr:
    """Return name(argument) for one of ALL_FUNCTIONS; with `core`, for one of FUNCTIONS in CORE_FUNCTIONS alone."""
    if name in _IN_OTHER_TERMS:
        return _IN_OTHER_TERMS[name](argument)
    if core and name in _IN_CORE_TERMS:
        return _IN_CORE_TERMS[name](argument)
    if name == "exp":
        return power(se.E, argument)
    value = getattr(se, name)(argument)
    return (
        value if _is_call(value, name, argument) and argument.free_symbols else _confirmed_call(name, argument, value)
    )


def _is_call(value: Expr, name: str, argument: Expr) -> bool:
    return bool(type(value).__name__ == name and value.args[0] == argument)


@functools.lru_cache(maxsize=4096)
def _confirmed_call(name: str, argument: Expr, value: Expr) -> Expr:
    def original(at: _Sample) -> acb:
        return at.function(name, at(argument))

    if (value.is_Number and not isinstance(value, se.Rational)) or (
        not argument.free_symbols and _is_complex(original)
    ):
        raise InputError(f"{name}({shorten(argument)}) is singular or not real.")
    if _is_call(value, name, argument) or _is_confirmed(value, original, argument):
        return value
    if name in _IN_CORE_TERMS:
        return _IN_CORE_TERMS[name](argument)
    if name not in _BY_HALF_ANGLE:
        raise _unconfirmed(f"{name}({shorten(argument)})")
    with precision(_PRECISIONS[0]):
        turns = float(original(_Sample(0)).real / arb.pi())
    angle = se.Rational(round(turns * _SPECIAL_ANGLES), _SPECIAL_ANGLES) * se.pi if abs(turns) <= 1 else value
    return angle if _is_confirmed(angle, original, argument) else _BY_HALF_ANGLE[name](argument)


def power(base: Expr, exponent: Expr) -> Expr:
    """Return base^exponent, unless that is not real or symengine would have to compute a huge number for it."""
    if isinstance(exponent, se.Rational) and base != se.E:
        _require_computable(base, exponent)
    elif exponent.is_Add and isinstance(base, se.Rational) and isinstance(exponent.args[0], se.Rational):
        _require_computable(base, exponent.args[0])  # A product may cancel the rest of the exponent.
    value = se.Pow(base, exponent)
    if exponent.is_Integer or (value.is_Pow and value.args == (base, exponent) and value.free_symbols):
        return value
    return taken_as_real(_confirmed_power(base, exponent, value))


def _require_computable(base: Expr, exponent: Expr) -> None:
    if base.is_Symbol and exponent.is_Integer and abs(int(exponent)) <= MAX_EXPONENT:
        return
    if base == 0 and exponent < 0:
        raise InputError("the expression divides by zero, so it is singular.")
    for factor in factors_of(base):
        inner, times = factor.args if factor.is_Pow else (factor, se.Integer(1))
        total = abs(exponent * times) if isinstance(times, se.Rational) else abs(exponent)
        if total > MAX_EXPONENT or total * (bits_of(inner) - 1) > MAX_NUMBER_BITS or int(total.q) > 10**18:
            raise LimitError(
                f"the power ({shorten(base, 30)})^({shorten(exponent, 30)}) is too large: exponents end at "
                f"{MAX_EXPONENT} and numbers at {MAX_NUMBER_BITS} bits."
            )
    if isinstance(base, se.Rational) and base < 0 and not exponent.is_Integer:
        raise InputError(f"({base})^({exponent}) is not real.")


@functools.lru_cache(maxsize=4096)
def _confirmed_power(base: Expr, exponent: Expr, value: Expr) -> Expr:
    def original(at: _Sample) -> acb:
        return at.power(at(base), exponent)

    if not base.free_symbols and not exponent.free_symbols and _is_complex(original):
        raise InputError(f"({shorten(base)})^({shorten(exponent)}) is not real.")
    if (value.is_Pow and value.args == (base, exponent)) or _is_confirmed(value, original, base, exponent):
        return value
    raise _unconfirmed(f"({shorten(base)})^({shorten(exponent)})")


def _unconfirmed(text: str) -> InputError:
    return InputError(f"{text} is singular or too large: balls do not confirm the value that symengine gives it.")


def root(radicand: Expr) -> Expr:
    return power(radicand, HALF)


def inverse(divisor: Expr) -> Expr:
    return power(divisor, _MINUS_ONE)


def product(factors: Sequence[Expr]) -> Expr:
    if sum(bits_of(factors_of(factor)[0]) for factor in factors) > 2 * MAX_NUMBER_BITS + len(factors):
        raise LimitError(f"a product of numbers is too large: numbers end at {MAX_NUMBER_BITS} bits.")
    return se.Mul(*factors)


def bits_of(number: Expr) -> int:
    return max(abs(int(number.p)).bit_length(), int(number.q).bit_length()) if isinstance(number, se.Rational) else 0


def factors_of(expr: Expr) -> tuple[Expr, ...]:
    return tuple(expr.args) if expr.is_Mul else (expr,)


class _Sample:
    """Encloses expressions in complex balls, on principal branches, with the symbols at a point that `seed` fixes."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.known: dict[Expr, acb] = {}

    def __call__(self, expr: Expr) -> acb:
        if expr not in self.known:
            self.known[expr] = self._visit(expr)
        return self.known[expr]

    def _visit(self, expr: Expr) -> acb:
        if expr.is_Symbol:  # Seed 0 makes all symbols positive, and seed 1 negative.
            draw = random.Random(f"{self.seed} {expr.name}")
            return acb(draw.uniform(0.1, 0.9) * (1, -1, draw.choice((1, -1)))[min(self.seed, 2)])
        if isinstance(expr, se.Rational):
            return acb(fmpq(int(expr.p), int(expr.q)))
        if expr in (se.pi, se.E):
            return acb.pi() if expr == se.pi else acb(1).exp()
        if expr.is_Add or expr.is_Mul:
            total = acb(int(expr.is_Mul))
            for part in expr.args:
                total = total + self(part) if expr.is_Add else total * self(part)
            return total
        if expr.is_Pow:
            return self.power(self(expr.args[0]), expr.args[1])
        name = type(expr).__name__
        return self.function(name, self(expr.args[0])) if name in FUNCTIONS else acb("nan")

    def function(self, name: str, argument: acb) -> acb:
        value: acb = getattr(argument, name)()
        return value

    def power(self, base: acb, exponent: Expr) -> acb:
        return base if base.is_zero() and exponent.is_positive else base ** self(exponent)


def _is_complex(original: Callable[[_Sample], acb]) -> bool:
    with precision(128):
        return not original(_Sample(0)).imag.contains(0)


def _is_confirmed(value: Expr, original: Callable[[_Sample], acb], *operands: Expr) -> bool:
    """Return whether `value` is the original to 200 bits. With symbols: whether no real sample tells them apart."""
    if any(operand.free_symbols for operand in operands):
        with precision(128):
            balls = [(at(value), original(at)) for at in map(_Sample, range(3))]
        return all(new.overlaps(old) for new, old in balls if old.imag.is_zero())
    for bits in _PRECISIONS:
        with precision(bits):
            at = _Sample(0)
            new, old = at(value), original(at)
            if not new.overlaps(old):
                return False
            if abs(new - old) < _AGREEMENT * (1 + abs(old)):
                return True
    return False
