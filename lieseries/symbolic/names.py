"""Names as people type them: φ₁, phi_1 and phi1 are one name unless they are declared apart."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

from lieseries.system.errors import InputError, shorten

_NAME = re.compile(r"[^\s\d+\-*/^()\[\]{},;=.|\"][^\s+\-*/^()\[\]{},;=|\"]*")
_SYNONYMS = {"lamda": "lambda", "epsilon": "eps", "varepsilon": "eps", "varphi": "phi", "vartheta": "theta"}
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"


def is_greek(character: str) -> bool:
    return unicodedata.name(character, "").startswith("GREEK") or character == "µ"


def spelling(name: str) -> str:
    """Return `name` in ASCII, without underscores."""
    letters = []
    for character in unicodedata.normalize("NFKC", name):
        if is_greek(character):
            words = unicodedata.name(character).split()
            character = words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
        letters.append(character)
    return re.sub("[a-z]+", lambda word: _SYNONYMS.get(word[0], word[0]), "".join(letters)).replace("_", "")


def declared_as(name: str, names: Collection[str]) -> str:
    """Return the one of `names` that is `name` in some spelling, or else `name`."""
    matches = [] if name in names else [other for other in names if spelling(other) == spelling(name)]
    return matches[0] if len(matches) == 1 else name


def read_name(value: Any, key: str) -> str:
    name = value.strip() if isinstance(value, str) else value.name if getattr(value, "is_Symbol", False) else None
    if (
        not name
        or len(name) > 64
        or not _NAME.fullmatch(name)
        or not name.isprintable()
        or set(name) & set(SUPERSCRIPTS)
    ):
        raise InputError(
            f"`{key}` holds {shorten(repr(value))}, which is not a name: a name has at most 64 characters, starts with "
            "no digit, and holds no space, bracket or operator."
        )
    return str(name)


def read_names(value: Any, key: str) -> tuple[str, ...]:
    """Read a list of names or symbols, or one text with the names apart by commas or spaces."""
    if value is None:
        return ()
    if isinstance(value, str):
        value = value.strip().removeprefix("[").removesuffix("]").replace(",", " ").split()
    elif not isinstance(value, Iterable) or isinstance(value, dict | set):
        value = [value]
    return tuple(read_name(entry, key) for entry in value)
