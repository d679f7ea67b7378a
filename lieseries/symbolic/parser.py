"""Reads an expression from text, by recursive descent. Nothing in the text is executed."""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from decimal import Decimal

import symengine as se

from lieseries.symbolic import build, trees
from lieseries.symbolic.foreign import from_object
from lieseries.symbolic.names import spelling
from lieseries.symbolic.tokens import Token, located, tokenize
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError, LimitError, shorten, suggestion

MAX_CHARACTERS = 20_000_000
MAX_NESTING = 100
MAX_DIGITS = 1000
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_FUNCTIONS = {name: name for name in build.ALL_FUNCTIONS} | {
    "sgn": "sign",
    **{"arc" + name[1:]: name for name in build.ALL_FUNCTIONS if name[0] == "a" and name != "abs"},
}
# Where one of these is declared as a name, it stays that name before a bracket too.
_RARE_FUNCTIONS = {"abs", "sign", "sgn", "sinc", "heaviside"}
_FACTOR_STARTS = {"name", "number", "fraction", "√", *_CLOSERS}


def parse(text: str, names: Collection[str]) -> Expr:
    """Return the expression that `text` means, with a symbol for each of `names`."""
    if len(text) > MAX_CHARACTERS:
        raise LimitError(f"the expression has {len(text):,} characters, past the limit of {MAX_CHARACTERS:,}.")
    return _Parser(text, names).whole()


@contextlib.contextmanager
def reading(what: str) -> Iterator[None]:
    """Say in each error of the block which input it is about."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"in {what}: {error}") from None
    except RecursionError:
        raise LimitError(f"in {what}: the expression is nested too deeply.") from None


def read_expression(value: object, names: Collection[str], what: str) -> Expr:
    """Return text, a number, or a symengine or sympy object as a checked symengine expression. Decimals are exact."""
    with reading(what):
        expr = trees.substitute(parse(value, names), {}) if isinstance(value, str) else from_object(value, names)
        for symbol in sorted(expr.free_symbols, key=str):
            if symbol.name not in names:
                raise InputError(_unknown(symbol.name, names))
    return expr


def _as_product(word: str, names: Collection[str]) -> list[str]:
    """Return the declared names that `word` is a run of, longest first; or nothing."""
    factors: list[str] = []
    while word and len(factors) < 8:
        factors.append(max((name for name in names if word.startswith(name)), key=len, default=""))
        word = word[len(factors[-1]) :]
    return [] if word else factors


def _unknown(name: str, names: Collection[str]) -> str:
    if name.lower() in ("nan", "inf", "infinity", "oo"):
        return f"{name} is not a finite number."
    if len(factors := _as_product(name, names)) > 1:
        return f"unknown name '{name}'. For a product, write '{' '.join(factors)}'."
    hint = " For Euler's number write exp(1)." if name in ("e", "E") else suggestion(name, [*names, *_FUNCTIONS])
    if name == "t":
        hint = " For the time, declare t among the `angles`, with an action T, and add T to the Hamiltonian."
    return (
        f"unknown name '{shorten(name, 40)}'.{hint} Declare a name as a variable, under [parameters] or in `symbols`."
    )


class _Parser:
    def __init__(self, text: str, names: Collection[str]) -> None:
        self.text = text
        self.symbols = {name: se.Symbol(name) for name in names}
        self.by_spelling = defaultdict(list)
        for name in names:
            self.by_spelling[spelling(name)].append(name)
        self.tokens = tokenize(text, self.symbols)
        self.token = next(self.tokens)
        self.depth = 0

    def fail(self, message: str, token: Token | None = None) -> InputError:
        return located(self.text, (token or self.token).position, message)

    def take(self) -> Token:
        taken, self.token = self.token, next(self.tokens, self.token)
        return taken

    def whole(self) -> Expr:
        expr = self.sum()
        if self.token.kind != "end":
            raise self.fail(f"syntax error: '{self.token.text}' is not expected here.")
        return expr

    def sum(self) -> Expr:
        terms = [self.term()]
        while self.token.kind in "+-":
            terms.append(self.term())
        return se.Add(*terms)

    def sign(self) -> int:
        sign = 1
        while self.token.kind in "+-":
            sign *= -1 if self.take().kind == "-" else 1
        return sign

    def term(self) -> Expr:
        factors = [se.Integer(self.sign()), self.power()]
        in_denominator = False
        while True:
            if self.token.kind in "*/":
                in_denominator = self.take().kind == "/"
                factor = self.sign() * self.power()
                factors.append(build.inverse(factor) if in_denominator else factor)
            elif self.token.kind not in _FACTOR_STARTS:
                return build.product(factors)
            elif in_denominator:
                raise self.fail("this is ambiguous: a/b c has two readings. Write a/(b*c) or (a/b)*c.")
            elif self.token.kind in ("number", "fraction"):
                raise self.fail(f"syntax error: an operator is missing before '{self.token.text}'. Write * or ^ there.")
            else:
                factors.append(self.power())

    def power(self) -> Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise LimitError(f"the expression is nested more than {MAX_NESTING} levels deep, which is the limit.")
        first = self.token
        if first.text in ("e", "E") and first.text not in self.symbols:
            self.take()
            exponent = self.exponent()
            if exponent is None or not exponent.free_symbols:  # More likely an eccentricity that was not declared.
                raise self.fail(_unknown(first.text, self.symbols), first)
            if self.token.kind == "name" and self.token.position == first.position + 2 + len(str(exponent)):
                raise self.fail("this is ambiguous: put the whole exponent in brackets.")
            result = build.call("exp", exponent)
        else:
            base, exponent = self.atom(), self.exponent()
            result = base if exponent is None else build.power(base, exponent)
        self.depth -= 1
        return result

    def exponent(self) -> Expr | None:
        if self.token.kind == "superscript":
            token = self.take()
            if not token.text.removeprefix("-").removeprefix("+").isdecimal():
                raise self.fail("syntax error in the exponent.", token)
            return self.number(token)
        if self.token.kind == "^":
            self.take()
            return self.sign() * self.power()
        return None

    def number(self, token: Token) -> Expr:
        digits, _, scale = token.text.lower().partition("e")
        if len(token.text) > 4 * MAX_DIGITS or abs(int(scale or 0)) > MAX_DIGITS:
            raise LimitError(
                f"the number {shorten(token.text, 30)} is too large or too long: the limit is 1e{MAX_DIGITS}."
            )
        return (
            se.Integer(int(digits)) if token.text.isdecimal() else se.Rational(*Decimal(token.text).as_integer_ratio())
        )

    def factorial(self, token: Token) -> Expr:
        if not token.text.isdecimal() or self.number(token) > 400:
            raise self.fail("a factorial needs a whole number of at most 400.")
        self.take()
        return se.Integer(math.factorial(int(token.text)))

    def atom(self) -> Expr:
        token = self.take()
        if token.kind == "number":
            return self.factorial(token) if self.token.kind == "!" else self.number(token)
        if token.kind == "fraction":
            return se.Rational(*map(int, token.text.split("/")))
        if token.kind in _CLOSERS:
            inside = self.sum()
            if self.token.kind != _CLOSERS[token.kind]:
                raise self.fail(f"syntax error: the '{token.text}' at position {token.position + 1} is not closed.")
            self.take()
            return inside
        if token.kind == "√":
            if self.token.kind == "√":
                raise self.fail("put the inner root in brackets.")
            inner = self.token
            root = build.root(self.atom())
            if (
                inner.kind not in _CLOSERS
                and self.token.kind == "name"
                and self.token.position == inner.position + len(inner.text)
            ):
                raise self.fail("this is ambiguous: write √(a*b) or √a*b.")
            return root
        if token.kind == "name":
            return self.named(token)
        raise self.fail(f"syntax error: a number, a name or a bracket is expected, not {token.text!r}.", token)

    def named(self, token: Token) -> Expr:
        name = token.text
        is_function = name.lower() in _FUNCTIONS
        if name in self.symbols and not (
            is_function and self.token.kind in _CLOSERS and name.lower() not in _RARE_FUNCTIONS
        ):
            return self.symbols[name]
        if is_function:
            return self.call(token)
        if len(matches := self.by_spelling.get(spelling(name), [])) == 1:
            return self.symbols[matches[0]]
        if spelling(name) in ("pi", "Pi", "PI"):
            return se.pi
        if name.lower() in (*trees.NOT_ANALYTIC, "max", "min"):
            raise self.fail(f"{name} is not analytic, so it has no Taylor series.", token)
        raise self.fail(_unknown(name, self.symbols), token)

    def call(self, token: Token) -> Expr:
        exponent = None
        if self.token.kind == "superscript":
            exponent = self.exponent()
        elif self.token.kind == "^":
            self.take()
            exponent = self.sign() * self.power()
        if exponent is not None and not (exponent.is_Integer and exponent > 0):
            raise self.fail(
                f"this is ambiguous: write {token.text}(x)^n for a power, and asin(x) for an inverse.", token
            )
        bracketed = self.token.kind in _CLOSERS
        if not bracketed and (self.token.kind != "name" or self.token.text.lower() in _FUNCTIONS):
            raise self.fail(f"put the argument of {token.text} in brackets, as in {token.text}(2*q).", token)
        argument = self.atom()
        if not bracketed and self.token.kind not in ("end", *_CLOSERS.values()):
            raise self.fail(
                f"this is ambiguous: put the argument of {token.text} in brackets, as in {token.text}(q) + 1.", token
            )
        value = build.call(_FUNCTIONS[token.text.lower()], argument)
        return value if exponent is None else build.power(value, exponent)
