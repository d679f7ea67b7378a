"""Derivatives, and averages and integrals over angles."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import symengine as se

from lieseries.algebra.charts import FreeChart
from lieseries.algebra.pieces import has_term, mapped, may_vanish
from lieseries.algebra.variables import F, Kind, Variable, Variables, variables_of
from lieseries.scalars.exact import ExactField
from lieseries.series.divisors import Divisors
from lieseries.series.resonance import Module
from lieseries.series.ring import Piece
from lieseries.series.space import Space
from lieseries.system.errors import InputError


def derivative(f: F, x: Variable) -> F:
    """Return ∂f/∂x, whose orders are lower by the weight of x."""
    variables = variables_of(f.chart)
    require_free(variables, x)
    return f.termwise(lambda piece: piece_derivative(variables, piece, x), x.weight)


def require_free(variables: Variables, x: Variable) -> None:
    """Refuse a symbol that the series holds in more than its coefficients, or whose power its orders do not count."""
    chart, is_free = variables.chart, isinstance(variables.chart, FreeChart)
    is_scale = chart.grading.scales_actions and not is_free and x.name == variables.given.small_parameter
    in_center = any(se.Symbol(x.name) in entry.free_symbols for entry in chart.center)
    if x.kind is Kind.SYMBOL and (is_scale or (in_center and (x.weight or is_free))):
        raise InputError(
            f"the variables themselves depend on {x.name}, through the centre or the scale of the actions. Give it a "
            "value with convert(parameters=...), or go on with the `expr` of the series."
        )


def piece_derivative(variables: Variables, piece: Piece, x: Variable) -> Piece:
    ring, modes = piece.ring, variables.chart.mode_count
    if x.kind is Kind.ACTION:
        return piece.action_derivative(x.place)
    if x.kind is Kind.MODE_ACTION:
        return _by_mode_action(piece, x)
    if x.kind is Kind.SYMBOL:
        field = ring.field
        assert isinstance(field, ExactField)
        return mapped(piece, ring, lambda value: field.derivative(value, se.Symbol(x.name)))
    if x.kind is not Kind.CARTESIAN:
        return piece.bracket(variables.piece(x))
    partner = variables.piece(x._replace(place=(x.place + modes) % (2 * modes)))
    return piece.bracket(partner) if x.place < modes else partner.bracket(piece)


def action_as_monomial(space: Space, x: Variable) -> tuple[int, int, Fraction]:
    """Return the columns of the two variables whose product is a mode's action, and the factor of that product."""
    block = space.pairs[x.place]
    if block.size > 1 or block.sign:
        raise InputError(f"{x.name} is no variable of its own in a {block.label}: use the coordinates and momenta.")
    return x.place, space.size + x.place, block.action(0)[1, 1][0]


def _by_mode_action(piece: Piece, x: Variable) -> Piece:
    """Return ∂f/∂I at a fixed angle: the monomial of exponents (a, b) holds I to the power (a + b)/2."""
    ring, field = piece.ring, piece.ring.field
    first, second, factor = action_as_monomial(ring.space, x)
    if has_term(piece.select(lambda exponents: (exponents[:, first] == 0) != (exponents[:, second] == 0))):
        raise InputError(
            f"the derivative by {x.name} is not analytic where {x.name} = 0, since the series depends on that mode's "
            "angle: average it first, or differentiate by the coordinate and the momentum."
        )
    terms = {}
    with field.working():
        for exponents, value in piece.terms().items():
            if exponents[first] and exponents[second]:
                lowered = tuple(n - (column in (first, second)) for column, n in enumerate(exponents))
                terms[lowered] = value * field.number((exponents[first] + exponents[second]) / (2 * factor))
    return ring.piece(terms)


def average(f: F, angles: Sequence[Variable]) -> F:
    """Return the mean over these angles, or with none over all."""
    space = f.ring.space
    places = [x.place for x in angles] or [j for j, turns in enumerate(space.turns) if turns]
    return f.termwise(lambda piece: piece.select(lambda rows: ~space.harmonics(rows)[:, places].any(axis=1)))


def integral(f: F, angle: Variable) -> F:
    """Return the g with zero mean and ∂g/∂angle = f. That is the homological equation of the angle's action."""
    space, field = f.ring.space, f.ring.field
    if not all(map(may_vanish, average(f, [angle]).pieces.values())):
        raise InputError(
            f"the series has a mean over {angle.name}, so its integral grows with {angle.name} and is no series: "
            f'integrate f - f.average("{angle.name}").'
        )
    units = [tuple(int(i == j) for i in range(space.size)) for j in range(space.size)]
    own = units.pop(angle.place)
    divisors = Divisors(space, field, list(map(field.number, own)), Module.spanned_by(units, space.size))
    return f.termwise(lambda piece: piece.solve(divisors)[0])
