"""Expressions as LaTeX boxes with estimated widths, so that lines can be broken to the page."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import symengine as se
from flint import arb

from lieseries.scalars.balls import ball_text
from lieseries.scalars.digits import float_text
from lieseries.series.ring import Shown
from lieseries.symbolic.names import undecorated
from lieseries.symbolic.text import fraction_of, reading_order
from lieseries.symbolic.trees import HALF, Expr

LINE_WIDTH = 29.0  # ems after the equals sign; a 10-point article has 34.5 in all
_WIDEST_BOX = 24.0
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega varepsilon vartheta varphi Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_LETTERS = {name: name for name in _GREEK.split()} | {
    "eps": "varepsilon",
    "epsilon": "varepsilon",
    "lamda": "lambda",
    "Lamda": "Lambda",
}
_ESCAPES = {character: "\\" + character for character in "_%$&#{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_OPERATORS = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "log": "ln"}


class Box(NamedTuple):
    """LaTeX that stays on one line."""

    tex: str
    width: float


Boxes = list[Box]
PLUS, MINUS, THIN, TIMES = Box("+", 1.25), Box("-", 1.25), Box(r"\,", 0.17), Box(r"\cdot", 0.75)


def width(boxes: Iterable[Box]) -> float:
    return sum(box.width for box in boxes)


def source(boxes: Iterable[Box]) -> str:
    return " ".join(box.tex for box in boxes)


def together(boxes: Boxes) -> Boxes:
    """Join the boxes into one, if that fits on a line."""
    return [Box(source(boxes), width(boxes))] if boxes and width(boxes) <= _WIDEST_BOX else boxes


def escape(text: str) -> str:
    """Return LaTeX that prints `text` as it is."""
    return "".join(_ESCAPES.get(c, c if c.isascii() and c.isprintable() else f"[U+{ord(c):04X}]") for c in text)


def _letter(stem: str) -> Box | None:
    if len(stem) == 1 and not stem.isascii():
        words = unicodedata.name(stem, "?").split()
        stem = (words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()) if words[0] == "GREEK" else ""
    if stem in _LETTERS:
        return Box("\\" + _LETTERS[stem], 0.8 if stem[0].isupper() else 0.68)
    return (
        Box(stem, 1.08 if stem in "MWNm" else 0.88 if stem.isupper() else 0.74 if stem == "w" else 0.6)
        if len(stem) == 1
        else None
    )


def _word(word: str) -> Box | None:
    """Return a letter, a Greek one, or a run of them such as Δω."""
    if word in ("hbar", "ħ", "ℏ"):
        return Box(r"\hbar", 0.6)
    letters = [_letter(word)] if word.isascii() else [_letter(character) for character in word]
    known = [letter for letter in letters if letter]
    return Box(" ".join(x.tex for x in known), width(known)) if len(known) == len(letters) else None


def _index(text: str) -> Box | None:
    match = re.fullmatch(r"([^\W\d_]*)([0-9]{0,6})", text)
    if not match or len(text) > 12:
        return None
    word, digits = match.groups()
    box = _word(word) if word else Box("", 0)
    box = box or (Box(rf"\mathrm{{{word}}}", 0.8 * len(word)) if word.isascii() else None)
    return box and Box(
        box.tex + " " * (word != box.tex and bool(digits)) + digits, 0.85 * box.width + 0.42 * len(digits)
    )


def _stem_and_index(name: str) -> Iterator[tuple[str, str]]:
    """Yield the readings of a name: p_theta, px and pθ, omega1, and the name as a whole."""
    if "_" in name:
        yield name.partition("_")[::2]
        return
    if name[0] == "p" and (name[1:] in (*"xyzrt", "theta", "phi", "rho", "psi") or not name[1:2].isascii()):
        yield "p", name[1:]
    stem = name.rstrip("0123456789")
    yield stem, name[len(stem) :]


def symbol(name: str) -> Boxes:
    """Return Greek letters, subscripts and primes where the name has them, and anything else as text."""
    plain = unicodedata.normalize("NFKC", undecorated(name) if "{" in name or "[" in name else name)
    bare = plain.rstrip("'′")
    primes = "'" * (len(plain) - len(bare))
    for stem, below in _stem_and_index(bare) if bare and len(bare) < 24 and len(primes) < 4 else ():
        if stem and (letter := _word(stem)) and (index := _index(below)):
            head = rf"\tilde{{{letter.tex}}}" if bare.endswith("_") else letter.tex
            size = letter.width + index.width + 0.1 * bool(below) + 0.3 * len(primes)
            return [Box(head + f"_{{{index.tex}}}" * bool(below) + primes, size)]
    chunks = [escape(name[start : start + 2]) for start in range(0, len(name), 2)]
    whole = Box(rf"\text{{{escape(name)}}}", _text_width(escape(name)))
    return (
        [whole] if whole.width <= _WIDEST_BOX else [Box(rf"\text{{{chunk}}}", _text_width(chunk)) for chunk in chunks]
    )


def _text_width(escaped: str) -> float:
    return sum(
        1.05 if c in "MWmw%&#@" else 0.8 if c.isupper() or c in "+X" else 0.56
        for c in re.sub(r"\\[a-z]+\{\}|\\(?=.)", lambda m: "X" * (len(m[0]) > 1), escaped)
    )


def text(words: str) -> Box:
    return Box(rf"\text{{{escape(words)}}}", 0.5 * len(words))


def digits_of(number: object) -> Boxes:
    written = str(number)
    size = 10 if 0.5 * len(written) > _WIDEST_BOX else len(written)  # A long number may break between lines.
    parts = (written[start : start + size] for start in range(0, len(written), size))
    return [Box(part, 0.5 * len(part)) for part in parts]


def decimal(written: str) -> Boxes:
    """Return an unsigned decimal such as 1.5e-07."""
    mantissa, _, exponent = written.partition("e")
    scale = [Box(rf"\times 10^{{{int(exponent)}}}", 2.3 + 0.45 * len(str(int(exponent))) + 0.2)] if exponent else []
    return together(digits_of(mantissa) + scale)


def bracketed(boxes: Boxes, opening: str = "(", closing: str = ")") -> Boxes:
    first, last = Box(rf"\bigl{opening}", 0.46), Box(rf"\bigr{closing}", 0.46)
    groups = (
        [[first, *boxes, last]]
        if len(boxes) == 1
        else [[first, boxes[0]], *([x] for x in boxes[1:-1]), [boxes[-1], last]]
    )
    return together([Box(source(group), width(group)) for group in groups])


def raised(base: Boxes, exponent: Expr) -> Boxes:
    if exponent == 1:
        return base
    above = (
        [Box(str(exponent), 0.55 * len(str(exponent)) + 0.3)]
        if isinstance(exponent, se.Rational)
        else expression(exponent)
    )
    if width(above) > _WIDEST_BOX / 2:
        return [text(" pow"), *bracketed([*base, Box(",", 0.45), *above])]
    last = base[-1].tex if base[-1].tex.endswith(")") or not {"^", "'"} & set(base[-1].tex) else f"{{{base[-1].tex}}}"
    return [*base[:-1], Box(f"{last}^{{{source(above)}}}", base[-1].width + 0.85 * width(above) + 0.06)]


def signed_sum(terms: Sequence[tuple[bool, Boxes]]) -> Boxes:
    """Return the sum of (is negative, magnitude) terms. A line may break before a sign."""
    result: Boxes = []
    for index, (negative, boxes) in enumerate(terms):
        sign = [MINUS if index else Box("-", 0.8)] if negative else [PLUS] if index else []
        first = sign + boxes[:1]
        result += [Box(source(first), width(first)), *boxes[1:]]
    return result


def juxtaposed(factors: Sequence[Boxes]) -> Boxes:
    result: Boxes = []
    for factor in filter(None, factors):
        result += ([TIMES if factor[0].tex[0].isdecimal() else THIN] if result else []) + factor
    return together(result)


def _factor(base: Expr, exponent: Expr, alone: bool) -> Boxes:
    if base == se.E:
        return (
            raised([Box(r"\mathrm{e}", 0.45)], exponent) if width(expression(exponent)) < 6 else _call("exp", exponent)
        )
    inner = expression(base)
    if exponent == HALF and width(inner) < _WIDEST_BOX - 2:
        return [Box(rf"\sqrt{{{source(inner)}}}", width(inner) + 1.05)]
    is_atom = base.is_Symbol or base == se.pi or (base.is_Integer and base > 0) or (exponent == 1 and not base.is_Add)
    return raised(inner if is_atom or (alone and exponent == 1) else bracketed(inner), exponent)


def _call(name: str, argument: Expr) -> Boxes:
    name = _OPERATORS.get(name, name)
    inner = expression(argument)
    return together(
        [Box(rf"\operatorname{{{name}}}", 0.5 * len(name) + 0.35), *(inner if argument.is_Symbol else bracketed(inner))]
    )


def signed(expr: Expr) -> tuple[bool, Boxes]:
    """Return (is negative, magnitude) of a product; the magnitude of 1 is empty."""
    number, above, below = fraction_of(expr)

    def side(whole: int, factors: list[tuple[Expr, Expr]], in_fraction: bool) -> Boxes:
        alone = in_fraction and whole == 1 and len(factors) == 1
        return juxtaposed(
            [digits_of(whole) if whole != 1 else [], *(_factor(base, exponent, alone) for base, exponent in factors)]
        )

    p, q, one = abs(int(number.p)), int(number.q), digits_of(1)
    if q == 1 and not below:
        return bool(number < 0), side(p, above, False)
    top, bottom = side(p, above, True) or one, side(q, below, True)
    if max(width(top), width(bottom)) <= _WIDEST_BOX:
        return bool(number < 0), [
            Box(rf"\frac{{{source(top)}}}{{{source(bottom)}}}", max(width(top), width(bottom)) + 0.3)
        ]
    if above and width(bottom) <= _WIDEST_BOX and width(digits_of(p)) <= _WIDEST_BOX:
        scale = signed(abs(number) / se.Mul(*[base**exponent for base, exponent in below]))[1]
        return bool(number < 0), juxtaposed([scale, side(1, above, False)])
    return bool(number < 0), [*(side(p, above, False) or one), Box(r"\big/", 0.6), *bracketed(bottom)]


def expression(expr: Expr, max_terms: int | None = None) -> Boxes:
    if expr.is_Symbol:
        return symbol(expr.name)
    if expr == se.pi or expr == se.E:
        return [Box(r"\pi" if expr == se.pi else r"\mathrm{e}", 0.65)]
    if not (expr.is_Add or expr.is_Mul or expr.is_Pow or expr.is_Number):
        return _call(type(expr).__name__, expr.args[0])
    terms = reading_order(expr)
    parts = [(negative, boxes or digits_of(1)) for negative, boxes in map(signed, terms[:max_terms])]
    if len(parts) < len(terms):
        parts.append((False, [text(f"[{len(terms) - len(parts)} more terms left out]")]))
    return together(signed_sum(parts))


def coefficient(value: Shown, digits: int) -> tuple[bool, Boxes]:
    """Return (is negative, magnitude) of a float, a ball or an exact expression; the magnitude of 1 is empty."""
    if isinstance(value, float):
        written, _, error = float_text(value, digits).partition(" +/- ")
        size = written.lstrip("-")
        if error:
            return size != written, bracketed([*decimal(size), Box(r"\pm", 1.25), *decimal(error)])
        return size != written, [] if size == "1" else decimal(size)
    if isinstance(value, arb):
        middle, radius = ball_text(value, digits)[1:-1].split(" +/- ")
        if radius == "0":
            return middle[0] == "-", [] if middle.lstrip("-") == "1" else decimal(middle.lstrip("-"))
        return middle[0] == "-", bracketed(
            [*decimal(middle.lstrip("-")), Box(r"\pm", 1.25), *decimal(radius)], "[", "]"
        )
    return (False, bracketed(expression(value))) if value.is_Add else signed(value)


def number(value: Shown, digits: int) -> Boxes:
    if isinstance(value, se.Basic):
        return expression(value)
    negative, boxes = coefficient(value, digits)
    return signed_sum([(negative, boxes or digits_of(1))])


def listed(entries: Sequence[Boxes]) -> Boxes:
    """Return a tuple in brackets."""
    parts = [box for entry in entries[:-1] for box in (*entry[:-1], Box(entry[-1].tex + ",", entry[-1].width + 0.45))]
    return bracketed(parts + entries[-1])


def display(rows: Sequence[tuple[Boxes, str, Boxes]]) -> str:
    """Return aligned rows of (left side, relation, right side), with the right sides broken into lines."""
    room = LINE_WIDTH - max(min(max(width(left) for left, _, _ in rows), 5.0) - 3.0, 0.0)
    lines = []
    for left, relation, right in rows:
        if width(left) > 5:
            left, relation, right = [], "", [*left, Box(relation, 1.35), *right]
        line, used = f"{source(left)} &{relation}", 0.0
        for box in right:
            if used + box.width > room and used:
                lines.append(line)
                # A product that goes on in the next line says so.
                is_product = line.endswith(THIN.tex) or box is THIN
                line, used = r"&\quad {}" + r"\times" * is_product, 1.3 * is_product
            line, used = f"{line} {box.tex}", used + box.width
        lines.append(line)
    # TeX holds a whole environment in memory, so a long one is cut.
    blocks = [" \\\\\n".join(lines[start : start + 400]) for start in range(0, len(lines), 400)]
    return "\n".join(f"\\begin{{align*}}\n{block}\n\\end{{align*}}" for block in blocks)


def breakable(displays: str) -> str:
    return f"\\begingroup\\allowdisplaybreaks\n{displays}\n\\endgroup\n"


def document(title: str, body: str) -> str:
    return (
        "\\documentclass{article}\n\\usepackage{amsmath}\n\\setlength{\\parindent}{0pt}\n\\setlength{\\parskip}{1ex}\n"
        f"\\begin{{document}}\n\\raggedright\n\\section*{{{title}}}\n{body}\n\\end{{document}}\n"
    )
