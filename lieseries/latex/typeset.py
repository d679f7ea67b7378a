"""A series in LaTeX, by order and harmonic."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import symengine as se

from lieseries.latex import tex
from lieseries.latex.tex import Box, Boxes
from lieseries.series.real_form import Written, written_terms
from lieseries.series.ring import Piece
from lieseries.system.errors import InputError


def _wave(name: str, harmonic: Sequence[int], angles: Sequence[str]) -> Boxes:
    terms = [
        (k < 0, tex.together((tex.digits_of(abs(k)) if abs(k) > 1 else []) + tex.symbol(angle)))
        for k, angle in zip(harmonic, angles, strict=True)
        if k
    ]
    phase = tex.together(tex.signed_sum(terms))
    return tex.together([Box("\\" + name, 1.7), *(tex.bracketed(phase) if len(terms) > 1 else phase)]) if terms else []


def _order(piece: Piece, terms: Sequence[Written], digits: int) -> list[tuple[bool, Boxes]]:
    """Return the signed summands of one order: each harmonic's cosine and sine, times a polynomial."""
    summands = []
    for harmonic, group in itertools.groupby(terms, key=lambda term: term.harmonic):
        members = list(group)
        for name in ("cos", "sin"):
            polynomial = []
            for term in members:
                if (scalar := getattr(term, name)) is not None:
                    negative, size = tex.coefficient(piece.ring.printable(scalar), digits)
                    powers = [
                        tex.raised(tex.symbol(x), se.Rational(n.numerator, n.denominator)) for x, n in term.monomial
                    ]
                    polynomial.append((negative, tex.juxtaposed([size, tex.juxtaposed(powers)])))
            wave = _wave(name, harmonic, piece.ring.space.names.angles)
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


def series_display(pieces: Mapping[int, Piece], name: str, variables: str, digits: int, max_terms: int | None) -> str:
    """Return the display of name = Σ name_s. A series that is cut says what was left out."""
    if (
        type(digits) is not int
        or not 1 <= digits <= 2500
        or (max_terms is not None and (type(max_terms) is not int or max_terms < 1))
    ):
        raise InputError(
            "`digits` must be a whole number from 1 to 2500, and `max_terms` a positive whole number or None."
        )
    head, orders = tex.symbol(name), sorted(s for s, piece in pieces.items() if piece.has_terms())

    def label(order: int) -> Boxes:
        return [Box(f"{{{tex.source(head)}}}_{{{order}}}", tex.width(head) + 0.5 * len(str(order)))]

    listed = (
        [label(s) for s in orders]
        if len(orders) <= 6
        else [*map(label, orders[:3]), [Box(r"\dots", 1.4)], label(orders[-1])]
    )
    rows = [(head, "=", tex.signed_sum([(False, part) for part in listed]) or tex.digits_of(0))]
    budget = max_terms
    for order in orders:
        if budget == 0:
            span = f"order {order} is" if order == orders[-1] else f"orders {order} to {orders[-1]} are"
            rows.append(([], "", [Box(r"\quad", 1), tex.text(f"[{span} left out]")]))
            break
        terms = written_terms(pieces[order], variables)
        summands = _order(pieces[order], terms[:budget], digits)
        if budget is not None:
            if len(terms) > budget:
                summands.append((False, [tex.text(f"[{len(terms) - budget} more of the {len(terms)} terms left out]")]))
            budget = max(budget - len(terms), 0)
        rows.append((label(order), "=", tex.signed_sum(summands) or tex.digits_of(0)))
    return tex.display(rows)
