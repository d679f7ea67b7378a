"""What the algebra asks of pieces, written against the contract of every ring."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from lieseries.scalars.field import Field, Scalar
from lieseries.series.lie import Graded
from lieseries.series.ring import Piece, Ring
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError


def collected(ring: Ring, items: Iterable[tuple[int, Piece]]) -> Graded:
    """Return the sum of the pieces of each order."""
    parts = defaultdict(list)
    for order, piece in items:
        parts[order].append(piece)
    return {order: total for order, pieces in parts.items() if (total := ring.sum(pieces))}


def convolved(
    ring: Ring,
    f: Mapping[int, Piece],
    g: Mapping[int, Piece],
    last: int,
    shift: int = 0,
    operation: Callable[[Piece, Piece], Piece] = lambda x, y: x.product(y),
) -> Graded:
    """Return Σ operation(f_s, g_t) by its order s + t + shift, through `last`."""
    orders = sorted({s + t + shift for s in f for t in g if s + t + shift <= last})
    totals = ((n, [operation(x, g[n - shift - s]) for s, x in f.items() if n - shift - s in g]) for n in orders)
    return {n: total for n, parts in totals if (total := ring.sum(parts))}


def exponents_of(piece: Piece) -> np.ndarray:
    if not piece.ring.field.exact:
        return piece.rectangles()[0].astype(np.int64)
    return np.array(list(piece.terms()), dtype=np.int64).reshape(-1, 2 * piece.ring.space.size)


def may_vanish(piece: Piece) -> bool:
    """Return whether no coefficient can be told from zero."""
    return not piece or all(map(piece.ring.field.may_vanish, piece.terms().values()))


def has_term(piece: Piece) -> bool:
    """Return whether the piece is more than rounding noise. A ball around zero is more."""
    return bool(piece) and any(map(piece.ring.is_term, piece.terms().values()))


def varying_part(piece: Piece) -> Piece:
    """Return the terms that hold a variable in their monomial."""
    return piece.select(lambda exponents: exponents.any(axis=1))


def constant_term(piece: Piece) -> Scalar:
    constants = piece.select(lambda exponents: ~exponents.any(axis=1)).terms()
    return next(iter(constants.values()), piece.ring.field.number(0))


def is_constant(piece: Piece) -> bool:
    """Return whether its bracket with everything is zero."""
    return not varying_part(piece) and not any(map(piece.action_derivative, range(len(piece.ring.actions))))


def carried_over(scalar: Scalar, source: Field, target: Field, rewrite: Callable[[Expr], Expr]) -> Scalar:
    """Return an exact scalar in any field, by way of the expressions of its two parts."""
    try:
        real, imaginary = (target.number(rewrite(source.expression(part))) for part in (scalar.real, scalar.imag))
    except (ZeroDivisionError, InputError) as error:
        raise InputError(f"a coefficient is singular or not real at these values: {error}") from None
    with target.working():
        return real + imaginary * target.imaginary_unit


def mapped(piece: Piece, ring: Ring, convert: Callable[[Scalar], Scalar]) -> Piece:
    """Return the piece of `ring` that has the same monomials, with each coefficient converted."""
    return ring.piece({exponents: convert(value) for exponents, value in piece.terms().items()})
