"""Splits typed or pasted mathematics into tokens."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import NamedTuple

from lieseries.symbolic.names import SUPERSCRIPTS, is_greek
from lieseries.system.errors import InputError

_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑﹣－", "-")
    | dict.fromkeys("·×⋅∙∗•⁢", "*")
    | dict.fromkeys("∕⁄÷", "/")
    | dict.fromkeys("\u200b\u2060\ufeff\u2061", " ")
    | {"＋": "+", "ˆ": "^", "（": "(", "）": ")"}
)
_FRACTIONS = "½⅓⅔¼¾⅕⅖⅗⅘⅙⅚⅛⅜⅝⅞"
_SUBSCRIPTS = "₀-₉ₐ-ₜᵢ-ᵪⱼ"
_WORD = rf"[^\W{SUPERSCRIPTS}{_FRACTIONS}{_SUBSCRIPTS}]"
_PATTERN = (
    r"(?P<space>\s+)|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<operator>\*\*|[-+*/^√!()\[\]{}])"
    rf"|(?P<superscript>[{SUPERSCRIPTS}]+)|(?P<fraction>[{_FRACTIONS}])"
    rf"|(?:(?:np|numpy|math|sp|sympy|se|symengine)\.)?(?P<name>{_WORD}+(?:(?<=_)\{{\w+\}})?[{_SUBSCRIPTS}]*)"
)
_HINTS = {
    ",": "a comma has no meaning here. Write decimals with a point, as in 0.4; functions take one argument",
    "|": "write an absolute value as abs(x). It is not analytic where x is zero",
    "\\": "LaTeX commands are not read. Write fractions as a/b and functions as cos(q)",
    "=": "only the expression is read, after at most one 'H ='",
}


class Token(NamedTuple):
    kind: str
    text: str
    position: int


def located(text: str, position: int, message: str) -> InputError:
    """Return an error that says where in `text` it is."""
    line, column = text.count("\n", 0, position) + 1, position - text.rfind("\n", 0, position)
    place = f"line {line}, column {column}" if "\n" in text.strip() else f"position {position + 1}"
    excerpt = " ".join(text[max(position - 20, 0) : position + 20].split())
    return InputError(f"at {place} of the expression, near {excerpt!r}: {message}")


def tokenize(text: str, names: Collection[str]) -> Iterator[Token]:
    plain = text.translate(_SIGNS)
    unusual = sorted((name for name in names if not re.fullmatch(rf"{_WORD}+", name)), key=len, reverse=True)
    declared = rf"(?P<declared>{'|'.join(map(re.escape, unusual))})(?!{_WORD}*[0-9{_SUBSCRIPTS}])|" if unusual else ""
    pattern = re.compile(declared + _PATTERN)
    heading = re.match(r"\s*\w+\s*(?:[(\[][^()\[\]=]{0,500}[)\]])?\s*:?=", plain)
    position, end = heading.end() if heading else 0, len(plain.rstrip().rstrip(";").rstrip())
    while position < end:
        match = pattern.match(plain, position, end)
        if not match or not match.lastgroup:
            hint = _HINTS.get(plain[position], f"{plain[position]!r} is not mathematics that can be read")
            raise located(text, position, hint + ".")
        kind, word = match.lastgroup, match[match.lastgroup]
        if kind == "superscript":
            yield Token("superscript", unicodedata.normalize("NFKC", word).replace("−", "-"), position)
        elif kind == "fraction":
            yield Token("fraction", unicodedata.normalize("NFKC", word).replace("⁄", "/"), position)
        elif kind == "operator":
            yield Token("^" if word == "**" else word, word, position)
        elif kind == "name" and word not in names:
            yield from _split_greek(word.replace("{", "").replace("}", ""), position)
        elif kind != "space":
            yield Token("number" if kind == "number" else "name", word, position)
        position = match.end()
    yield Token("end", "the end", end)


def _split_greek(word: str, position: int) -> Iterator[Token]:
    """In print a Greek letter is a name of its own: εcos is ε times cos."""
    start = 0
    for index in range(1, 0 if word.isascii() else len(word)):
        is_letter = unicodedata.category(word[index]) in ("Ll", "Lu")
        if (
            is_letter
            and word[index - 1] != "_"
            and (is_greek(word[index]) or (is_greek(word[start]) and "_" not in word[start:index]))
        ):
            yield Token("name", word[start:index], position + start)
            start = index
    yield Token("name", word[start:], position + start)
