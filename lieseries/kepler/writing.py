"""Factored formulas as plain text and as LaTeX."""

from __future__ import annotations

import decimal
from collections.abc import Sequence

import symengine as se
from flint import fmpq

from lieseries.kepler.formulas import ElementFormulas, Product, Summand
from lieseries.kepler.ring import OrbitPiece
from lieseries.latex import tex
from lieseries.latex.tex import Box, Boxes
from lieseries.series.real_form import combination
from lieseries.symbolic.trees import Expr

_LONGEST = 10**36  # of numerator times denominator; parameters given as decimals make longer ones
_WIDEST_FRACTION = 22.0
Signed = tuple[bool, Boxes]


def _rounded(number: fmpq, digits: int) -> str | None:
    """Return the size of a number as a decimal, if it is too long to read as a fraction."""
    if abs(int(number.p)) * int(number.q) < _LONGEST:
        return None
    return f"{decimal.Context(prec=digits).divide(abs(int(number.p)), int(number.q)):.{digits - 1}e}"


def _sides(product: Product) -> list[list[tuple[Expr | list[Product], int]]]:
    return [[(base, sign * n) for base, n in product.factors if sign * n > 0] for sign in (1, -1)]


def sum_text(products: Sequence[Product], digits: int = 10) -> str:
    terms = [f"{'-' if x.number < 0 else '+'} {_product_text(x, digits)}" for x in products]
    text = " ".join(terms)
    return text[2:] if text.startswith("+") else "-" + text[2:] if text else "0"


def _product_text(product: Product, digits: int) -> str:
    def factor(base: Expr | list[Product], exponent: int) -> str:
        text = sum_text(base, digits) if isinstance(base, list) else str(base).replace("**", "^")
        is_atom = not isinstance(base, list) and not (base.is_Add or base.is_Mul or "^" in text)
        return (text if is_atom else f"({text})") + f"^{exponent}" * (exponent > 1)

    rounded = _rounded(product.number, digits)
    numbers = (rounded, "1") if rounded else (str(abs(product.number.p)), str(product.number.q))
    top, bottom = (
        [number] * (number != "1") + [factor(*entry) for entry in side]
        for number, side in zip(numbers, _sides(product), strict=True)
    )
    below = "" if not bottom else f"/{bottom[0]}" if len(bottom) == 1 else f"/({' '.join(bottom)})"
    return (" ".join(top) or "1") + below


def summand_lines(summand: Summand, angles: Sequence[Expr]) -> list[str]:
    """Return a signed line for each product. A problem file reads such text back."""
    phase = combination(summand.harmonic, list(map(str, angles)))
    wave = phase and f" * {'sin' if summand.is_sine else 'cos'}({phase})"
    return [f"{'-' if x.number < 0 else '+'}{_product_text(x, 10)}{wave}" for x in summand.coefficient]


def sum_boxes(products: Sequence[Product], digits: int) -> Boxes:
    terms = [_product_boxes(product, digits) for product in products]
    return tex.together(tex.signed_sum([(negative, boxes or tex.digits_of(1)) for negative, boxes in terms]))


def _product_boxes(product: Product, digits: int) -> Signed:
    """Return (is negative, magnitude). Sums in the numerator follow the fraction, so that lines can break in them."""

    def factor(base: Expr | list[Product], exponent: int) -> Boxes:
        if isinstance(base, list):
            return tex.raised(tex.bracketed(sum_boxes(base, digits)), se.Integer(exponent))
        boxes = tex.expression(base)
        is_bare = base.is_Symbol or (exponent == 1 and not base.is_Add)
        return tex.raised(boxes if is_bare else tex.bracketed(boxes), se.Integer(exponent))

    def whole(number: object) -> Boxes:
        return [] if number == 1 else tex.digits_of(number)

    above, below = _sides(product)
    rounded, sums = _rounded(product.number, digits), [factor(*x) for x in above if isinstance(x[0], list)]
    front = tex.decimal(rounded) if rounded else []
    if not below and (rounded or product.number.q == 1):
        return product.number < 0, tex.juxtaposed([front or whole(abs(product.number.p)), *(factor(*x) for x in above)])
    numbers = ([], []) if rounded else (whole(abs(product.number.p)), whole(product.number.q))
    top = tex.juxtaposed([numbers[0], *(factor(*x) for x in above if not isinstance(x[0], list))]) or tex.digits_of(1)
    bottom = tex.juxtaposed([numbers[1], *(factor(*x) for x in below)])
    if (size := max(tex.width(top), tex.width(bottom))) > _WIDEST_FRACTION:
        return product.number < 0, [*tex.juxtaposed([front, top, *sums]), Box(r"\big/", 0.6), *tex.bracketed(bottom)]
    fraction = [Box(rf"\frac{{{tex.source(top)}}}{{{tex.source(bottom)}}}", size + 0.3)]
    return product.number < 0, tex.juxtaposed([front, fraction, *sums])


def _wave_boxes(summand: Summand, angles: Sequence[Expr]) -> Boxes:
    terms = [Product(fmpq(k), [(angle, 1)]) for k, angle in zip(summand.harmonic, angles, strict=True) if k]
    phase = tex.bracketed(sum_boxes(terms, 1)) if len(terms) > 1 else sum_boxes(terms, 1)
    return tex.together([Box(r"\sin" if summand.is_sine else r"\cos", 1.7), *phase]) if terms else []


def piece_boxes(formulas: ElementFormulas, piece: OrbitPiece, digits: int, budget: int | None) -> tuple[Boxes, int]:
    """Return a piece with at most `budget` harmonics, and the number that it has."""
    summands, terms = formulas.summands(piece), []
    for summand in summands[:budget]:
        wave = _wave_boxes(summand, formulas.angles)
        parts = [_product_boxes(product, digits) for product in summand.coefficient]
        if wave and len(parts) > 1:
            parts = [(False, tex.bracketed(sum_boxes(summand.coefficient, digits), "[", "]"))]
        terms += [(negative, tex.juxtaposed([boxes, wave]) or tex.digits_of(1)) for negative, boxes in parts]
    if budget is not None and len(summands) > budget:
        terms.append((False, [tex.text(f"[{len(summands) - budget} of the {len(summands)} terms left out]")]))
    if piece.known < float("inf"):
        size = tex.raised(tex.expression(formulas.e), se.Integer(int(piece.known) + 1))
        terms.append((False, tex.together([Box("O", 0.8), *tex.bracketed(size)])))
    return tex.signed_sum(terms) or tex.digits_of(0), len(summands)
