"""A series in LaTeX, by order and harmonic."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import symengine as se

from lieseries.formulas.presentation import Presentation
from lieseries.latex import tex
from lieseries.latex.tex import Box, Boxes
from lieseries.series.real_form import Written


def _wave(name: str, harmonic: Sequence[int], angles: Sequence[str]) -> Boxes:
    terms = [
        (k < 0, tex.together((tex.digits_of(abs(k)) if abs(k) > 1 else []) + tex.symbol(angle)))
        for k, angle in zip(harmonic, angles, strict=True)
        if k
    ]
    phase = tex.together(tex.signed_sum(terms))
    return tex.together([Box("\\" + name, 1.7), *(tex.bracketed(phase) if len(terms) > 1 else phase)]) if terms else []


def _order(shown: Presentation, terms: Sequence[Written]) -> list[tuple[bool, Boxes]]:
    """Return the signed summands of one order: each harmonic's cosine and sine, times a polynomial."""
    summands = []
    for harmonic, group in itertools.groupby(terms, key=lambda term: term.harmonic):
        members = list(group)
        for name in ("cos", "sin"):
            polynomial = []
            for term in members:
                if (scalar := getattr(term, name)) is not None:
                    negative, size = tex.coefficient(shown(scalar), shown.digits)
                    powers = [
                        tex.raised(tex.symbol(x), se.Rational(n.numerator, n.denominator)) for x, n in term.monomial
                    ]
                    polynomial.append((negative, tex.juxtaposed([size, tex.juxtaposed(powers)])))
            wave = _wave(name, harmonic, shown.chart.space.names.angles)
            if wave and len(polynomial) > 1:
                polynomial = [
                    (
                        False,
                        tex.bracketed(
                            tex.signed_sum([(negative, boxes or tex.digits_of(1)) for negative, boxes in polynomial])
                        ),
                    )
                ]
            summands += [
                (negative, tex.juxtaposed([boxes, wave]) or tex.digits_of(1)) for negative, boxes in polynomial
            ]
    return summands


def definition_rows(shown: Presentation) -> list[tuple[Boxes, str, Boxes]]:
    return [(tex.expression(name), "=", tex.expression(expr)) for name, expr in shown.definitions.items()]


def series_rows(shown: Presentation, name: str) -> list[tuple[Boxes, str, Boxes]]:
    """Return the rows of name = Σ name_s. A series that is cut says what was left out."""
    head, orders = tex.symbol(name), shown.all_orders

    def label(order: int) -> Boxes:
        return [Box(f"{{{tex.source(head)}}}_{{{order}}}", tex.width(head) + 0.5 * len(str(order)))]

    listed = (
        [label(s) for s in orders]
        if len(orders) <= 6
        else [*map(label, orders[:3]), [Box(r"\dots", 1.4)], label(orders[-1])]
    )
    total = tex.signed_sum([(False, part) for part in listed]) or tex.digits_of(0)
    rows = [] if len(orders) == 1 else [(head, "=", total)]
    for order, terms, left_out in shown.orders:
        summands = _order(shown, terms)
        if left_out:
            summands.append((False, [tex.text(f"[{left_out} more of the {len(terms) + left_out} terms left out]")]))
        rows.append((head if len(orders) == 1 else label(order), "=", tex.signed_sum(summands) or tex.digits_of(0)))
    if rest := orders[len(shown.orders) :]:
        span = f"order {rest[0]} is" if len(rest) == 1 else f"orders {rest[0]} to {rest[-1]} are"
        rows.append(([], "", [Box(r"\quad", 1), tex.text(f"[{span} left out]")]))
    return rows


def series_display(shown: Presentation, name: str) -> str:
    """Return the series to include in a document, with the names that it uses."""
    rows = definition_rows(shown)
    return tex.breakable(tex.display(series_rows(shown, name)) + (f"\nwhere\n{tex.display(rows)}" if rows else ""))


def notebook_display(shown: Presentation, name: str) -> str:
    """Return the same as one environment, which is what Jupyter takes."""
    return tex.display(series_rows(shown, name) + definition_rows(shown))
