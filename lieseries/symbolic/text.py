"""Expressions as plain text that reads as mathematics, and that a problem file reads back."""

from __future__ import annotations

import symengine as se

from lieseries.symbolic.trees import HALF, Expr, factors_of, summands


def _degree(expr: Expr) -> float:
    """Return the degree of a polynomial. Anything else counts as high."""
    if expr.is_Symbol or not expr.free_symbols:
        return len(expr.free_symbols)
    if expr.is_Add or expr.is_Mul:
        return float((max if expr.is_Add else sum)(map(_degree, expr.args)))
    base, exponent = expr.args if expr.is_Pow else (expr, None)
    return _degree(base) * float(exponent) if exponent is not None and exponent.is_Integer and exponent > 0 else 50


def reading_order(expr: Expr) -> list[Expr]:
    """Return the terms of a sum by degree, with a positive one first: 1 − 5ω², and a − b."""

    def key(term: Expr) -> tuple[float, list[str]]:
        parts = [x.args if x.is_Pow else (x, se.Integer(1)) for x in factors_of(term) if not x.is_Number]
        return _degree(term), sorted(f"{base} {10**6 - float(n) if n.is_Number else n}" for base, n in parts)

    terms = sorted(summands(expr), key=key)
    if terms[0].is_Number and _is_negative(terms[0]):
        terms.append(terms.pop(0))
    terms.insert(0, terms.pop(next((index for index, term in enumerate(terms) if not _is_negative(term)), 0)))
    return terms


def _is_negative(term: Expr) -> bool:
    return any(isinstance(factor, se.Rational) and factor < 0 for factor in factors_of(term))


def fraction_of(term: Expr) -> tuple[Expr, list[tuple[Expr, Expr]], list[tuple[Expr, Expr]]]:
    """Return a product's rational number, and the (base, exponent) above and below its bar, in the order of writing."""
    above, below, number = [], [], se.Integer(1)
    for factor in factors_of(term):
        base, exponent = factor.args if factor.is_Pow else (factor, se.Integer(1))
        if isinstance(factor, se.Rational):
            number = factor
        elif exponent.is_Number and exponent < 0 and base != se.E:
            below.append((base, -exponent))
        else:
            above.append((base, exponent))
    for side in (above, below):
        side.sort(key=lambda x: (bool(x[0].free_symbols), not x[0].is_Symbol, not x[0].is_Add, str(x[0])))
    return number, above, below


def _factor(base: Expr, exponent: Expr) -> str:
    if base == se.E:
        return f"exp({as_text(exponent)})"
    if exponent == HALF:
        return f"sqrt({as_text(base)})"
    is_bare = not (base.is_Add or base.is_Mul or base.is_Pow or base.is_Number) or (base.is_Integer and base > 0)
    text = as_text(base) if is_bare else f"({as_text(base)})"
    if exponent == 1:
        return text
    return f"{text}^{exponent}" if exponent.is_Integer or exponent.is_Symbol else f"{text}^({as_text(exponent)})"


def _side(whole: int, factors: list[tuple[Expr, Expr]]) -> list[str]:
    words = [str(whole)] * (whole != 1) + [_factor(*factor) for factor in factors]
    return [f"* {word}" if index and word[0].isdecimal() else word for index, word in enumerate(words)]


def signed_text(term: Expr) -> tuple[bool, str]:
    """Return (is negative, magnitude) of a product."""
    number, above, below = fraction_of(term)
    top, bottom = _side(abs(int(number.p)), above), _side(int(number.q), below)
    bar = "" if not bottom else f"/{bottom[0]}" if len(bottom) == 1 else f"/({' '.join(bottom)})"
    return bool(number < 0), (" ".join(top) or "1") + bar


def as_text(expr: Expr) -> str:
    if expr.is_Symbol or expr == se.pi:
        return str(expr)
    if expr == se.E:
        return "exp(1)"
    if not (expr.is_Add or expr.is_Mul or expr.is_Pow or expr.is_Number):
        return f"{type(expr).__name__}({', '.join(map(as_text, expr.args))})"
    if expr.is_Number and not isinstance(expr, se.Rational):
        return str(expr)
    (first_is_negative, first), *rest = map(signed_text, reading_order(expr))
    return "-" * first_is_negative + first + "".join(f" {'-' if negative else '+'} {text}" for negative, text in rest)


def decimal_text(value: Expr) -> str | None:
    """Return a fraction that a user may have typed as a decimal, in that form."""
    if not isinstance(value, se.Rational) or value.is_Integer or 10**40 % int(value.q) or abs(value) >= 10**15:
        return None
    whole, rest = divmod(abs(int(value.p)) * 10**40 // int(value.q), 10**40)
    return "-" * bool(value < 0) + f"{whole}.{rest:040}".rstrip("0")


def typed_text(expr: Expr) -> str:
    """Return a user's expression for a report. Sorting the terms of a huge one would take long."""
    plain = str(expr)
    return plain if len(plain) > 20_000 else decimal_text(expr) or as_text(expr)
