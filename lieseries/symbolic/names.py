"""Names as people type them: φ₁, phi_1 and phi1 are one name unless they are declared apart."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable

from lieseries.symbolic.build import ALL_FUNCTIONS
from lieseries.system.errors import InputError, shorten

_LETTER = r"[^\s+\-*/^()\[\]{},;=|\"]"
_INSIDE = r"(?:[^\s()\[\]{};=|\"]|(?<=,) )"
# Brackets close, as in p_{x}, \dot{q}, x^{(1)}, I^*, q[1] and q(t). A power such as q^{2} is no name.
_NAME = re.compile(
    rf"(?![\d.]){_LETTER}(?:{_LETTER}|\^\*|(?:\^(?!\{{[\d+-]))?\{{(?:{_INSIDE}|[()]|\{{{_INSIDE}*\}})+\}}|\[{_INSIDE}+\])*"
    rf"(?:\((?:{_LETTER}|, ?)+\))?"
)
_DECORATION = re.compile(r"\(.*\)$|[\\{}\[\], ]")
_SYNONYMS = {"lamda": "lambda", "epsilon": "eps", "varepsilon": "eps", "varphi": "phi", "vartheta": "theta"}
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"


def is_greek(character: str) -> bool:
    return unicodedata.name(character, "").startswith("GREEK") or character == "µ"


def undecorated(name: str) -> str:
    """Return p_x for p_{x}, theta for \\theta, q1 for q[1] and q for q(t)."""
    return _DECORATION.sub("", name)


def spelling(name: str) -> str:
    """Return `name` in ASCII, without underscores and brackets."""
    letters = []
    for character in unicodedata.normalize("NFKC", undecorated(name)):
        if is_greek(character):
            words = unicodedata.name(character).split()
            character = words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
        letters.append(character)
    return re.sub("[a-z]+", lambda word: _SYNONYMS.get(word[0], word[0]), "".join(letters)).replace("_", "")


def declared_as(name: str, names: Collection[str]) -> str:
    """Return the one of `names` that is `name` in some spelling, or else `name`."""
    matches = [] if name in names else [other for other in names if spelling(other) == spelling(name)]
    return matches[0] if len(matches) == 1 else name


def name_of(value: object) -> str | None:
    """Return the name of what sympy or symengine can use as a variable: a symbol, q(t), q[1] or a matrix's Q[0, 0]."""
    kinds = {kind.__name__ for kind in type(value).__mro__ if str(kind.__module__).startswith(("sympy.", "symengine."))}
    if "Symbol" in kinds:
        return str(getattr(value, "name", ""))
    return str(value) if kinds & {"AppliedUndef", "FunctionSymbol", "Indexed", "MatrixElement"} else None


def read_name(value: object, key: str) -> str:
    name = value.strip() if isinstance(value, str) else name_of(value)
    if (
        not name
        or len(name) > 64
        or not _NAME.fullmatch(name)
        or not name.isprintable()
        or set(name) & set(SUPERSCRIPTS)
        or ("(" in name and name.partition("(")[0].lower() in ALL_FUNCTIONS)
    ):
        raise InputError(
            f"`{key}` holds {shorten(repr(value))}, which is not a name: a name has at most 64 characters, starts with "
            "no digit, and holds no space, operator or open bracket."
        )
    return name


def listed(value: object) -> list[object]:
    """Return the entries of a list or a matrix, or of one text with the names apart by commas or spaces."""
    if value is None:
        return []
    if isinstance(value, str):
        text = value.strip()
        text = text[1:].removesuffix("]") if text.startswith("[") else text
        return re.findall(r"(?:[(\[{][^()\[\]{}]{0,64}[)\]}]|[^\s,])+", text)
    if getattr(value, "is_Matrix", False):
        return [value[row, column] for row in range(value.shape[0]) for column in range(value.shape[1])]  # type: ignore[index, attr-defined]
    # An IndexedBase can be iterated, but never ends.
    is_list = isinstance(value, Iterable) and not isinstance(value, dict | set) and not hasattr(value, "label")
    return list(value) if is_list else [value]  # type: ignore[call-overload]


def read_names(value: object, key: str) -> tuple[str, ...]:
    return tuple(read_name(entry, key) for entry in listed(value))
