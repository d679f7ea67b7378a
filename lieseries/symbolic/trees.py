"""One walk over symengine expressions, and substitution through the safe constructors."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterator, Mapping
from typing import Generic, TypeVar

import numpy as np
import symengine as se

from lieseries.symbolic.build import (
    FUNCTIONS,
    HALF,
    MAX_NUMBER_BITS,
    Expr,
    bits_of,
    call,
    factors_of,
    power,
    product,
    root,
)
from lieseries.symbolic.decimals import exact_decimal
from lieseries.system.errors import InputError, LimitError, shorten

__all__ = [
    "HALF", "ArrayEvaluator", "Evaluator", "Expr", "Substitution", "call", "factors_of", "power", "product", "root",
    "subexpressions", "substitute", "summands", "to_text",
]  # fmt: skip
Value = TypeVar("Value")
MAX_DEPTH = 300
NOT_ANALYTIC = {"floor", "ceil", "ceiling", "frac", "mod", "piecewise", "diracdelta"}


class Evaluator(Generic[Value]):
    """Evaluates expressions bottom-up, each distinct subexpression once. Subclasses give the arithmetic."""

    def __init__(self, values: Mapping[Expr, Value]) -> None:
        self.known = dict(values)

    def __call__(self, expr: Expr, depth: int = 0) -> Value:
        value = self.known.get(expr)
        if value is None:
            if depth > MAX_DEPTH:
                raise LimitError(f"the expression is nested more than {MAX_DEPTH} levels deep.")
            value = self.known[expr] = self.visit(expr, depth + 1)
        return value

    def visit(self, expr: Expr, depth: int) -> Value:
        if expr.is_Symbol:
            return self.symbol(expr)
        if expr.is_Add or expr.is_Mul:
            operands = []
            for operand in expr.args:  # A loop, because a comprehension would take one more stack frame a level.
                operands.append(self(operand, depth))
            return self.add(operands) if expr.is_Add else self.multiply(operands)
        if expr.is_Pow:
            base, exponent = expr.args
            if base == se.E:
                return self.function("exp", self(exponent, depth))
            if isinstance(exponent, se.Rational):
                return self.power(self(base, depth), exponent)
            return self.general_power(self(base, depth), self(exponent, depth))
        if isinstance(expr, se.Rational):
            return self.rational(expr)
        if expr == se.pi:
            return self.pi()
        if expr == se.E:
            return self.function("exp", self.rational(se.Integer(1)))
        name = type(expr).__name__.lower()
        if name in FUNCTIONS:
            return self.function(name, self(expr.args[0], depth))
        if isinstance(expr, se.Float):
            return self.rational(exact_decimal(expr))
        if name in NOT_ANALYTIC:
            raise InputError(f"{shorten(expr)} is not analytic, so it has no Taylor series.")
        if expr.is_Number:
            raise InputError(
                f"the expression holds {expr}, which is not a finite real number: it is singular or complex."
            )
        raise InputError(f"{shorten(expr)} is not supported. The functions are sqrt, {', '.join(FUNCTIONS)}.")

    def symbol(self, symbol: Expr) -> Value:
        raise InputError(f"'{symbol}' has no value.")

    def rational(self, number: Expr) -> Value:
        raise NotImplementedError

    def pi(self) -> Value:
        raise NotImplementedError

    def add(self, terms: list[Value]) -> Value:
        return functools.reduce(operator.add, terms)

    def multiply(self, factors: list[Value]) -> Value:
        return functools.reduce(operator.mul, factors)

    def power(self, base: Value, exponent: Expr) -> Value:
        """Return base^exponent for a rational exponent."""
        raise NotImplementedError

    def general_power(self, base: Value, exponent: Value) -> Value:
        return self.function("exp", self.multiply([exponent, self.function("log", base)]))

    def function(self, name: str, argument: Value) -> Value:
        raise NotImplementedError


class Substitution(Evaluator[Expr]):
    def __init__(self, values: Mapping[Expr, Expr], core: bool = False) -> None:
        super().__init__(values)
        self.core = core

    def symbol(self, symbol: Expr) -> Expr:
        return symbol

    def rational(self, number: Expr) -> Expr:
        if bits_of(number) > MAX_NUMBER_BITS:
            raise LimitError(f"a number is too large: numbers end at {MAX_NUMBER_BITS} bits.")
        return number

    def pi(self) -> Expr:
        return se.pi

    def add(self, terms: list[Expr]) -> Expr:
        return se.Add(*terms)

    def multiply(self, factors: list[Expr]) -> Expr:
        return product(factors)

    def power(self, base: Expr, exponent: Expr) -> Expr:
        return power(base, exponent)

    general_power = power

    def function(self, name: str, argument: Expr) -> Expr:
        return call(name, argument, self.core)


def substitute(expr: Expr, values: Mapping[Expr, Expr], core: bool = False) -> Expr:
    """Return `expr` with `values` put in and floats read as decimals; with `core`, in the core functions alone."""
    return Substitution(values, core)(expr)


class ArrayEvaluator(Evaluator[np.ndarray]):
    """Evaluates on numpy arrays, real or complex."""

    def rational(self, number: Expr) -> np.ndarray:
        return np.asarray(float(number))

    def pi(self) -> np.ndarray:
        return np.asarray(math.pi)

    def power(self, base: np.ndarray, exponent: Expr) -> np.ndarray:
        return base ** (int(exponent) if exponent.is_Integer else float(exponent))

    def function(self, name: str, argument: np.ndarray) -> np.ndarray:
        return getattr(np, name)(argument)


def subexpressions(expr: Expr) -> Iterator[Expr]:
    """Yield each distinct subexpression once, parents first."""
    seen, pending = {expr}, [expr]
    while pending:
        node = pending.pop()
        yield node
        fresh = [child for child in node.args if child not in seen]
        seen.update(fresh)
        pending += fresh


def summands(expr: Expr) -> tuple[Expr, ...]:
    return tuple(expr.args) if expr.is_Add else (expr,)


class _Printer(Evaluator[tuple[str, int]]):
    """Values are (text, binding strength)."""

    SUM, PRODUCT, POWER, ATOM = range(4)

    def _at_least(self, strength: int, operand: tuple[str, int]) -> str:
        return operand[0] if operand[1] >= strength else f"({operand[0]})"

    def symbol(self, symbol: Expr) -> tuple[str, int]:
        return symbol.name, self.ATOM

    def rational(self, number: Expr) -> tuple[str, int]:
        return str(number), self.ATOM if number.is_Integer and number >= 0 else self.PRODUCT

    def pi(self) -> tuple[str, int]:
        return "4*atan(1)", self.PRODUCT  # "pi" may be a declared name

    def add(self, terms: list[tuple[str, int]]) -> tuple[str, int]:
        return " + ".join(sorted(text for text, _ in terms)), self.SUM

    def multiply(self, factors: list[tuple[str, int]]) -> tuple[str, int]:
        return "*".join(sorted(self._at_least(self.PRODUCT, factor) for factor in factors)), self.PRODUCT

    def power(self, base: tuple[str, int], exponent: Expr) -> tuple[str, int]:
        return self.general_power(base, self.rational(exponent))

    def general_power(self, base: tuple[str, int], exponent: tuple[str, int]) -> tuple[str, int]:
        return f"{self._at_least(self.ATOM, base)}^{self._at_least(self.ATOM, exponent)}", self.POWER

    def function(self, name: str, argument: tuple[str, int]) -> tuple[str, int]:
        return f"{name}({argument[0]})", self.ATOM


def to_text(expr: Expr) -> str:
    """Return text that the parser reads back as `expr`, the same in every process."""
    return str(_Printer({})(expr)[0])
