"""A collection of names, with the user's own sympy symbols behind them: expressions in, and expressions back out."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import symengine as se

from lieseries.symbolic.build import Expr, noting_real_parts
from lieseries.symbolic.foreign import Foreign, carried_out, is_sympy
from lieseries.symbolic.names import name_of
from lieseries.symbolic.parser import read_expression, reading
from lieseries.system.errors import InputError, shorten, warn

_CONSTANTS = {"E": "Euler's number", "pi": "the number π", "I": "the imaginary unit"}


@dataclass(frozen=True)
class AlreadyRead:
    """An expression that a vocabulary has read. It passes as it is, without a second warning."""

    expr: Expr


class Vocabulary:
    """Our trees hold one plain symengine symbol for each name. This remembers what the user wrote for it."""

    def __init__(self, names: Collection[str], declared: Iterable[object] = ()) -> None:
        """`declared` holds what the names were declared with. Only sympy's objects among them matter."""
        self.names = names
        self._originals: dict[str, Foreign] = {}
        self._described: dict[str, Foreign] = {}  # from a saved file, and rebuilt only when sympy is asked for
        self.real_parts: set[Expr] = set()  # that the expressions were simplified by
        self._remember(value for value in declared if is_sympy(value))

    def copy(self) -> Vocabulary:
        other = copy.copy(self)
        other._originals, other._described = dict(self._originals), dict(self._described)
        other.real_parts = set(self.real_parts)
        return other

    def read(self, value: object, what: str) -> Expr:
        """Return text, a number, or a sympy or symengine object as a checked expression, and remember its symbols."""
        if isinstance(value, AlreadyRead):
            return value.expr
        with reading(what):
            value = carried_out(value)
        with noting_real_parts(self.real_parts):
            expr = read_expression(value, self.names, what)
        if is_sympy(value) or isinstance(value, se.Basic):
            nodes = list(_nodes(value))
            held = {symbol.name for symbol in expr.free_symbols}
            self._remember(node for node in nodes if name_of(node) in held)
            for name in _CONSTANTS:
                if name in self.names and name not in held and any(_is_constant(node, name) for node in nodes):
                    warn(
                        f"{what} holds {_CONSTANTS[name]}, which is not the declared name {name}. For that name, "
                        f"build the expression with Symbol('{name}')."
                    )
        return expr

    def _remember(self, objects: Iterable[Foreign]) -> None:
        seen = dict(self._originals)
        for new in objects:
            if (name := name_of(new)) is None:
                continue
            old = seen.setdefault(name, new)
            if is_sympy(new) and (new.is_extended_real is False or new.is_zero or not new.is_commutative):
                raise InputError(f"the symbol {name} is declared as {_stated(new)}, but names stand for real numbers.")
            if is_sympy(old) == is_sympy(new) and old != new:
                new = _one_of(name, old, new)
            if is_sympy(new):
                seen[name] = self._originals[name] = new

    def sign(self, name: str) -> int | None:
        """Return the sign that the user's symbol states: 1, −1, or 0 for a real one of either sign; else None."""
        return _sign(self._originals[name]) if name in self._originals else None

    def to_sympy(self, expr: Expr) -> Foreign:
        """Return a symengine expression in sympy, with the user's own symbols and every digit of its floats."""
        import sympy

        known: dict[Expr, Foreign] = {}

        def written(node: Expr) -> Foreign:
            if node not in known:
                known[node] = build(node)
            return known[node]

        def build(node: Expr) -> Foreign:
            if node.is_Symbol:
                if node.name in self._described:
                    return _rebuilt(self._described[node.name])
                return self._originals[node.name] if node.name in self._originals else sympy.Symbol(node.name)
            if isinstance(node, se.RealMPFR):
                bits = int(node.get_prec())
                return sympy.Float(str(node.n(bits + 64, real=True)), precision=bits)
            if not node.args:
                return node._sympy_()
            return getattr(sympy, type(node).__name__)(*map(written, node.args))

        return written(expr)

    def encode(self) -> dict[str, object]:
        """Return JSON values for the symbols that are more than their name. A Dummy comes back as a Symbol."""
        described = {name: _described(symbol) for name, symbol in self._originals.items()} | self._described
        return {name: entry for name, entry in sorted(described.items()) if entry not in (None, {"symbol": name})}

    def restore(self, encoded: object) -> None:
        """Take over another vocabulary's symbols, or what its `encode` returned."""
        if isinstance(encoded, Vocabulary):
            self._originals, self._described = encoded._originals | self._originals, dict(encoded._described)
            self.real_parts |= encoded.real_parts
        elif isinstance(encoded, Mapping) and all(name in self.names for name in encoded):
            self._described = dict(encoded)
        else:
            raise InputError(f"`sympy_symbols` must be what `encode` wrote, not {shorten(encoded)}.")


def _nodes(value: Foreign) -> Iterator[Foreign]:
    """Yield each distinct part of a sympy or symengine expression. What has a name counts as a leaf."""
    seen, pending = {value}, [value]
    while pending:
        node = pending.pop()
        yield node
        fresh = [] if name_of(node) else [part for part in dict.fromkeys(node.args) if part not in seen]
        seen.update(fresh)
        pending += fresh


def _is_constant(node: Foreign, name: str) -> bool:
    kind = type(node).__name__
    if name == "E":  # sympy writes E**2 as exp(2).
        return kind == "Exp1" or (kind == "exp" and node.args[0].is_Number)
    return kind == {"pi": "Pi", "I": "ImaginaryUnit"}[name]


def _sign(symbol: Foreign) -> int | None:
    if symbol.is_extended_nonnegative or symbol.is_extended_nonpositive:
        return 1 if symbol.is_extended_nonnegative else -1
    facts = _facts(symbol)
    if facts.get("positive") is False or facts.get("negative") is False:
        return -1 if facts.get("positive") is False else 1
    return 0 if symbol.is_extended_real else None


def _facts(symbol: Foreign) -> dict[str, bool]:
    """Return the assumptions that sympy tells symbols apart by."""
    if hasattr(symbol, "_kwargs"):  # q(t)
        return dict(symbol._kwargs)
    return {fact: value for fact, value in symbol.assumptions0.items() if (fact, value) != ("commutative", True)}


def _stated(symbol: Foreign) -> str:
    facts = getattr(symbol, "_assumptions_orig", None) or _facts(symbol)
    return ", ".join(f"{fact}={value}" for fact, value in facts.items() if (fact, value) != ("commutative", True))


def _one_of(name: str, old: Foreign, new: Foreign) -> Foreign:
    """Return the symbol that stands for two of one name: the one that says more, or else the later."""
    is_dummy = "Dummy" in (type(old).__name__, type(new).__name__)
    if is_dummy or not is_sympy(new) or {_sign(old), _sign(new)} == {1, -1}:
        raise InputError(f"two different symbols have the name {name}: use one of them throughout, or rename one.")
    first, second = (_stated(symbol) or "no assumptions" for symbol in (old, new))
    warn(f"two different symbols have the name {name} ({first}; {second}). They are taken as one.")
    return max(new, old, key=lambda symbol: {None: 0, 0: 1}.get(_sign(symbol), 2))


def _described(node: Foreign) -> object:
    """Return JSON values for a symbol, q(t), q[1] or Q[0, 0]; None for anything more involved."""
    if node.is_Integer:
        return int(node)
    kind, parts = type(node).__name__, node.args
    if kind == "Indexed":
        entry, parts = {"indexed": node.base.name}, node.indices
    elif kind == "MatrixElement":
        entry, parts = {"matrix": str(node.parent)}, (*node.parent.shape, node.i, node.j)
    elif name_of(node) is not None:
        entry = {"function" if parts else "symbol": node.name}
    else:
        return None
    arguments, facts = list(map(_described, parts)), {} if "matrix" in entry else _facts(node)
    extras = {key: value for key, value in (("arguments", arguments), ("assumptions", facts)) if value}
    return None if None in arguments else entry | extras


def _rebuilt(entry: Foreign) -> Foreign:
    """Undo `_described`. The entry comes from a file, so only checked text and booleans reach sympy."""
    import sympy
    from sympy.core.assumptions import _assume_defined

    if type(entry) is int:
        return sympy.Integer(entry)
    try:
        (kind, name), *others = ((key, entry[key]) for key in entry if key not in ("arguments", "assumptions"))
        facts, arguments = entry.get("assumptions", {}), list(map(_rebuilt, entry.get("arguments", ())))
        if others or type(name) is not str or not all(x in _assume_defined and type(facts[x]) is bool for x in facts):
            raise ValueError(name)
        if kind == "function":
            return sympy.Function(name, **facts)(*arguments)
        if kind == "indexed":
            return sympy.IndexedBase(sympy.Symbol(name, **facts))[tuple(arguments)]
        if kind == "matrix":
            return sympy.MatrixSymbol(name, *arguments[:2])[tuple(arguments[2:])]
        return sympy.Symbol(name, **facts)
    except (TypeError, ValueError, AttributeError, IndexError):
        raise InputError(f"the saved description of a sympy symbol is damaged: {shorten(entry)}.") from None
