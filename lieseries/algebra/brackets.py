"""The Poisson bracket and the Lie series, of series and of plain expressions."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from fractions import Fraction

from flint import arb

from lieseries.algebra.calculus import derivative
from lieseries.algebra.composition import linear_part
from lieseries.algebra.plain import Canonical
from lieseries.algebra.truncated import Truncated
from lieseries.algebra.variables import expanded, operand, variables_of
from lieseries.problem.options import whole_number
from lieseries.symbolic.foreign import Foreign
from lieseries.symbolic.names import listed
from lieseries.system.errors import InputError


def _declared(*names: object) -> dict[str, object]:
    return dict(zip(("actions", "angles", "coordinates", "momenta", "symbols"), names, strict=True))


def as_series(f: object, g: object, declared: Mapping[str, object]) -> tuple[Truncated, Truncated] | None:
    """Return both in the space of the one that is a series, or None if neither is."""
    host = next((x for x in (f, g) if isinstance(x, Truncated)), None)
    if host is None:
        return None
    _require_undeclared(declared)
    return operand(host, f), operand(host, g)


def _require_undeclared(declared: Mapping[str, object]) -> None:
    if given := [key for key, value in declared.items() if listed(value)]:
        raise InputError(f"a series knows its variables: leave out `{given[0]}`, or pass the `expr` of the series.")


def _bracket_of_expression(value: object, g: Truncated) -> Truncated:
    """Return {value, g}. An angle is no series, but its bracket is one."""
    variables = variables_of(g.chart)
    multiples, rest = linear_part(variables.read(value, "the operand"), g.chart.angles)
    total = expanded(g, rest).bracket_with(g)
    for action, k in zip(g.ring.space.names.actions, multiples, strict=False):
        total = total.plus(derivative(g, variables.by_name[action]).times_scalar(Fraction(k))) if k else total
    return total


def bracket(
    f: object,
    g: object,
    *,
    actions: object = (),
    angles: object = (),
    coordinates: object = (),
    momenta: object = (),
    symbols: object = (),
) -> Foreign:
    """Return {f, g} = Σ ∂f/∂q ∂g/∂p − ∂f/∂p ∂g/∂q, with angles as q.

    Args:
        f, g: If one is a series, so is the result, and orders add. Else sympy gives sympy, and text or symengine
            gives symengine.
        actions, angles, coordinates, momenta: The canonical pairs of plain expressions. A series knows its own.
        symbols: Names in text that are no functions, so that `a(q + 1)` is a product.

    Example:
        >>> ls.bracket("p", "p^2/2 + V(q)", coordinates="q", momenta="p")
        -Derivative(V(q), q)
    """
    declared = _declared(actions, angles, coordinates, momenta, symbols)
    for series, other, sign in ((g, f, 1), (f, g, -1)):
        if isinstance(series, Truncated) and not isinstance(other, Truncated | arb):
            _require_undeclared(declared)
            return _bracket_of_expression(other, series).times_scalar(Fraction(sign))
    if both := as_series(f, g, declared):
        return both[0].bracket_with(both[1])
    plain = Canonical({"f": f, "g": g}, declared)
    return plain.bracket(*plain.functions)


def lie_operator(
    chi: object,
    *,
    actions: object = (),
    angles: object = (),
    coordinates: object = (),
    momenta: object = (),
    symbols: object = (),
) -> Callable[[object], Foreign]:
    """Return the function L_χ = {·, χ}.

    Args:
        chi: A series or an expression, as in `bracket`.
        actions, angles, coordinates, momenta: The canonical pairs of plain expressions. A series knows its own.
        symbols: Names in text that are no functions, so that `a(q + 1)` is a product.

    Example:
        >>> ls.lie_operator("p^2/2", coordinates="q", momenta="p")("q^2")
        2*p*q
    """
    declared = _declared(actions, angles, coordinates, momenta, symbols)
    return functools.partial(bracket, g=chi, **declared)


def lie_transform(
    f: object,
    chi: object,
    *,
    order: int | None = None,
    actions: object = (),
    angles: object = (),
    coordinates: object = (),
    momenta: object = (),
    symbols: object = (),
) -> Foreign:
    """Return exp(L_χ) f = f + {f, χ} + {{f, χ}, χ}/2 + …, which is f after the time-1 flow of χ.

    Args:
        f, chi: Series or expressions, as in `bracket`.
        order: A series stops there, if not before. For plain expressions it is the number of brackets, and may be
            left out where the sum ends by itself.
        actions, angles, coordinates, momenta: The canonical pairs of plain expressions. A series knows its own.
        symbols: Names in text that are no functions, so that `a(q + 1)` is a product.

    Example:
        >>> ls.lie_transform("q", "t*p^2/2", coordinates="q", momenta="p")
        q + p*t
    """
    declared = _declared(actions, angles, coordinates, momenta, symbols)
    if not (series := as_series(f, chi, declared)):
        return Canonical({"f": f, "χ": chi}, declared).lie_series(order)
    start, generator = series
    if order is not None:
        start = start.like(start.pieces, min(start.known, whole_number(order, "order", -2, 10**6)))
    return start.flowed(generator)
