"""How an expression depends on its angles."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence

import symengine as se

from lieseries.symbolic.trees import Expr, subexpressions, summands
from lieseries.system.errors import InputError, LimitError, shorten

MAX_HARMONIC = 1000


def is_wave(expr: Expr) -> bool:
    return isinstance(expr, se.sin | se.cos)


def bare_angle(expr: Expr, angles: Sequence[Expr]) -> Expr | None:
    """Return an angle that occurs in `expr` outside every sine and cosine."""
    pending = [expr] if angles else []
    while pending:
        node = pending.pop()
        if node.is_Symbol and node in angles:
            return node
        if not is_wave(node):
            pending += node.args
    return None


def split_phase(wave: Expr, angles: Sequence[Expr]) -> tuple[tuple[int, ...], Expr]:
    """Return (k, rest) such that the argument of the sine or cosine is k·φ + rest, with no bare angle in the rest."""
    multiples, rest = dict.fromkeys(angles, se.Integer(0)), []
    pending = [(se.Integer(1), term) for term in summands(wave.args[0])]
    while pending:
        scale, term = pending.pop()
        if bare_angle(term, angles) is None:
            rest.append(scale * term)
        elif term.is_Symbol:
            multiples[term] += scale
        elif term.is_Add:
            pending += [(scale, inner) for inner in term.args]
        elif term.is_Mul and len(turning := [f for f in term.args if bare_angle(f, angles) is not None]) == 1:
            pending.append((scale * term / turning[0], turning[0]))
        else:
            raise InputError(
                f"{shorten(wave)} is not periodic: its argument must be a sum of whole multiples of the angles."
            )
    for angle, multiple in multiples.items():
        if not multiple.is_Integer:
            raise InputError(
                f"{shorten(wave)} does not have period 2π in the angle {angle}: the multiple {shorten(multiple)} is "
                f"not a whole number. Take {shorten(multiple * angle)} as the angle, and scale its action to match."
            )
        if abs(multiple) > MAX_HARMONIC:
            raise LimitError(f"{shorten(wave)} has a harmonic past the limit of {MAX_HARMONIC}.")
    return tuple(int(multiples[angle]) for angle in angles), se.Add(*rest)


def harmonics_in(expr: Expr, angles: Sequence[Expr]) -> list[tuple[int, ...]]:
    """Return the k of each sine and cosine that is written in `expr`."""
    return sorted({split_phase(node, angles)[0] for node in (subexpressions(expr) if angles else ()) if is_wave(node)})


def require_periodic(expr: Expr, angles: Sequence[Expr]) -> None:
    if (angle := bare_angle(expr, angles)) is not None:
        raise InputError(
            f"the angle {angle} occurs outside a periodic function. Angles may stand only in sin and cos; "
            "if it is a coordinate, declare it under `coordinates`."
        )
    harmonics_in(expr, angles)


def polynomial_degree(expr: Expr, symbols: Collection[Expr], of_leaf: Callable[[Expr], float]) -> float:
    """Return a bound on the degree in `symbols`. `of_leaf` gives it for all but sums, products and whole powers."""
    if expr.free_symbols.isdisjoint(symbols):
        return 0
    if is_whole_power(expr):
        return int(expr.args[1]) * polynomial_degree(expr.args[0], symbols, of_leaf)
    if expr.is_Add or expr.is_Mul:
        degrees = [polynomial_degree(part, symbols, of_leaf) for part in expr.args]
        return max(degrees) if expr.is_Add else sum(degrees)
    return of_leaf(expr)


def trigonometric_degree(expr: Expr, angles: Sequence[Expr]) -> float:
    """Return a bound on |k| if `expr` is a polynomial in waves cos(k·φ + c), and else infinity."""

    def of_wave(node: Expr) -> float:
        harmonic, rest = split_phase(node, angles) if is_wave(node) else ((), node)
        return sum(map(abs, harmonic)) if rest.free_symbols.isdisjoint(angles) else math.inf

    return polynomial_degree(expr, angles, of_wave)


def is_trigonometric_polynomial(expr: Expr, angles: Sequence[Expr]) -> bool:
    return trigonometric_degree(expr, angles) < math.inf


def is_whole_power(expr: Expr) -> bool:
    return bool(expr.is_Pow and expr.args[1].is_Integer and expr.args[1] > 0)
