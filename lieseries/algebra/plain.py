"""Brackets of plain expressions: by differentiation, with no expansion, and in the library that they came from."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

import symengine as se

from lieseries.problem.options import MAX_ORDER, whole_number
from lieseries.symbolic.build import ALL_FUNCTIONS
from lieseries.symbolic.foreign import Foreign, is_sympy
from lieseries.symbolic.names import SUPERSCRIPTS, declared_as, listed, name_of, read_name, spelling
from lieseries.symbolic.parser import MAX_NESTING, read_expression
from lieseries.symbolic.tokens import tokenize
from lieseries.symbolic.trees import NOT_ANALYTIC, Expr
from lieseries.system.errors import InputError, LimitError, shorten

_KNOWN = {*ALL_FUNCTIONS, *("arc" + name[1:] for name in ALL_FUNCTIONS), "sgn", "pi", "max", "min", *NOT_ANALYTIC}
_NOT_NUMBERS = {"nan", "inf", "infinity", "oo"}
_NUMBER_OR_CALL = re.compile(rf"[0-9.]+(?:[eE][+-]?[0-9]+)?|([^\W\d{SUPERSCRIPTS}][^\W{SUPERSCRIPTS}]*)\(")
_MOST_BRACKETS = 100
_LONGEST_TERM = 3000  # in characters, while it is not known whether a Lie series ends


class _TextReader:
    """Reads text in which an undeclared name is a symbol, or directly before a bracket an undefined function."""

    def __init__(self, variables: Collection[str], symbols: Collection[str]) -> None:
        self.variables, self.names = variables, {*variables, *symbols}
        self.functions: set[str] = set()

    def _is_new(self, word: str) -> bool:
        return spelling(word).lower() not in _KNOWN | _NOT_NUMBERS and declared_as(word, self.names) not in self.names

    def read(self, text: str, what: str, depth: int = 0) -> Expr:
        if depth > MAX_NESTING:
            raise LimitError(f"{what} is nested more than {MAX_NESTING} levels deep, which is the limit.")
        calls: dict[Expr, Expr] = {}
        position = 0
        while match := _NUMBER_OR_CALL.search(text, position):
            position = match.end()
            if not match[1] or not self._is_call(match[1], text[match.start() :]):
                continue
            arguments, end = _arguments(text, match.end(), what)
            if text[end:].lstrip().startswith(("=", ":=")):  # H(q, p) = …
                continue
            stand_in = next(name for n in range(len(text)) if (name := f"call_{len(calls) + n}_") not in text)
            self.functions.add(match[1])
            calls[se.Symbol(stand_in)] = se.Function(match[1])(*[self.read(x, what, depth + 1) for x in arguments])
            text, position = f"{text[: match.start()]}({stand_in}){text[end:]}", match.start()
        stand_ins = {symbol.name for symbol in calls}
        tokens = list(tokenize(text, self.names | stand_ins))
        for token, following, after in zip(tokens, tokens[1:], [*tokens[2:], tokens[-1]], strict=False):
            is_exponential = token.text == "e" and following.kind == "^" and after.kind != "number"
            if token.kind == "name" and token.text not in stand_ins and not is_exponential:
                self._declare(token.text)
        return read_expression(text, self.names | stand_ins, what).xreplace(calls)

    def _is_call(self, word: str, rest: str) -> bool:
        is_variable = any(rest.startswith(name) for name in self.variables if name.endswith(")"))  # such as q(t)
        last = [token.text for token in tokenize(word, self.names)][-2]  # εcos is ε times cos
        return not is_variable and self._is_new(word) and self._is_new(last)

    def _declare(self, word: str) -> None:
        # A run of variables such as qp is a product without its sign. The parser says so.
        is_run = re.fullmatch(f"(?:{'|'.join(map(re.escape, self.variables))})+", word)
        if self._is_new(word) and not is_run:
            self.names.add(word)


def _arguments(text: str, start: int, what: str) -> tuple[list[str], int]:
    """Return the arguments of a call whose bracket opens just before `start`, and where the call ends."""
    depth, found = 0, []
    for position in range(start, len(text)):
        character = text[position]
        if depth == 0 and character in ",)":
            found.append(text[start:position])
            start = position + 1
            if character == ")":
                return found, start
        depth += (character in "([{") - (character in ")]}")
    raise InputError(f"in {what}: a bracket is not closed.")


def _named(expr: Foreign) -> list[Foreign]:
    """Return all that has a name in an expression: symbols, and the likes of q(t) and q[1]."""
    seen, pending = {expr}, [expr]
    while pending:
        fresh = set(pending.pop().args) - seen
        seen |= fresh
        pending += fresh
    return [node for node in seen if name_of(node) is not None]


class Canonical:
    """Functions of canonical pairs, all in sympy if one of them is, and else in symengine."""

    def __init__(self, functions: Mapping[str, object], declared: Mapping[str, object]) -> None:
        given = {key: listed(value) for key, value in declared.items()}
        for first, second in (("actions", "angles"), ("coordinates", "momenta")):
            if len(given[first]) != len(given[second]):
                raise InputError(f"`{first}` and `{second}` must have the same length.")
        entries = [(key, x) for key in ("angles", "coordinates", "actions", "momenta") for x in given[key]]
        names = [read_name(x, key) for key, x in entries]
        if not names:
            raise InputError(
                "expressions do not say what their canonical pairs are: give `coordinates` and `momenta`, or `actions` "
                "and `angles`. Series come from PhaseSpace(...).series(...) or nf.series(...)."
            )
        if len(set(names)) < len(names):
            raise InputError(f"the name '{max(names, key=names.count)}' is declared twice.")
        self.in_sympy = any(map(is_sympy, functions.values()))
        self.functions = self._read(functions, names, [read_name(x, "symbols") for x in given["symbols"]])
        own = [x for _, x in entries if is_sympy(x)] if self.in_sympy else []
        if self.in_sympy:
            self.functions = _in_sympy(self.functions, own)
        held = {node for f in self.functions for node in _named(f)}
        variables = [_variable(name, names, held) for name in names]
        pairs = zip(variables[: len(names) // 2], variables[len(names) // 2 :], strict=True)
        self.pairs = [(q, p) for q, p in pairs if q is not None and p is not None]

    def _read(self, functions: Mapping[str, object], variables: list[str], symbols: list[str]) -> list[Foreign]:
        found = {what: _as_expression(f, what) for what, f in functions.items() if not isinstance(f, str)}
        others = [x.name for f in found.values() for x in _named(f) if x.is_Symbol]
        reader = _TextReader(variables, symbols + [x for x in others if declared_as(x, variables) not in variables])
        for what, f in functions.items():
            if isinstance(f, str):
                found[what] = reader.read(f, what)
        if both := reader.functions & reader.names:
            raise InputError(f"{min(both)} stands both as a function and as a symbol. For a product, write * after it.")
        return [found[what] for what in functions]

    def bracket(self, f: Foreign, g: Foreign) -> Foreign:
        zero = f * 0 if self.in_sympy else se.Integer(0)
        return sum((f.diff(q) * g.diff(p) - f.diff(p) * g.diff(q) for q, p in self.pairs), zero)

    def lie_series(self, order: object) -> Foreign:
        """Return Σ L_χⁿ f / n! through n = `order`, or without one to its end."""
        total, chi = self.functions
        term = total
        for n in range(1, 1 + (_MOST_BRACKETS if order is None else whole_number(order, "order", 0, MAX_ORDER))):
            term = self.bracket(term, chi) / n
            term = term.expand() if order is None else term
            if term == 0:
                return total
            if order is None and len(str(term)) > _LONGEST_TERM:
                break
            total += term
        if order is None:
            raise InputError("this Lie series does not seem to end: give `order`, the number of brackets to keep.")
        return total


def _as_expression(value: Foreign, what: str) -> Foreign:
    if isinstance(value, se.Expr):
        return value
    if not is_sympy(value):
        return read_expression(value, (), what)
    import sympy

    value = value.as_expr() if isinstance(value, sympy.Poly) else value
    if not isinstance(value, sympy.Expr) or value.is_Matrix:
        raise InputError(f"{what} must be one expression, not {shorten(value)}.")
    return value


def _in_sympy(functions: Sequence[Foreign], declared: Sequence[Foreign]) -> list[Foreign]:
    """Return all in sympy, where a name in text or symengine stands for the user's own symbol of that name."""
    import sympy

    own = [*declared, *(node for f in functions if is_sympy(f) for node in _named(f))]
    symbols = {sympy.Symbol(name_of(node)): node for node in own}
    return [f if is_sympy(f) else f._sympy_().xreplace(symbols) for f in functions]


def _variable(name: str, variables: Collection[str], held: Collection[Foreign]) -> Foreign:
    """Return what stands for a variable in the expressions, or None if they do not hold it."""
    found = [node for node in held if name_of(node) == name or declared_as(str(name_of(node)), variables) == name]
    if len(found) > 1:
        raise InputError(
            f"two different symbols stand for {name}, with other assumptions or in other spellings: use one throughout."
        )
    return found[0] if found else None
