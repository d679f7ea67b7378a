"""Builds the chart of a map: its fixed point, modes, tunes and resonances."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import symengine as se
from flint import acb, arb, arb_mat

from lieseries.expansion.grading import choose_grading
from lieseries.expansion.maps.chart import MapChart, least_solution
from lieseries.expansion.maps.orbit import Point, at_point, follow, linear_maps, require_symplectic
from lieseries.expansion.rings import new_field
from lieseries.expansion.zeros import vanishes
from lieseries.linear.equilibrium import center_symbol, enclose_root
from lieseries.linear.relations import closed_form, numerical_relations
from lieseries.linear.spectrum import identity
from lieseries.linear.symplectic import ParabolicError, symplectic_modes
from lieseries.problem.elements import Flow
from lieseries.problem.maps import Map
from lieseries.problem.options import Options
from lieseries.scalars.balls import BallField
from lieseries.scalars.field import Field, Scalar, approximate
from lieseries.series.maps.turns import TurnModule
from lieseries.series.resonance import Module, integer_kernel, shortest_basis
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError, NotExactError, shorten


class _Return:
    """F(x) − x and its Jacobian, in balls."""

    name = "fixed point"
    degeneracy = "the map is singular on the way, or has a tune on an integer"

    def __init__(self, mapping: Map, field: BallField) -> None:
        self.mapping, self.field = mapping, field

    def at(self, point: arb_mat, roughly: bool) -> tuple[arb_mat, arb_mat]:
        start = [center_symbol(j) for j in range(point.nrows())]
        values = {x: ball.mid() if roughly else ball for x, ball in self.field.values.items()}
        scratch = BallField(self.field.bits, values | dict(zip(start, point.entries(), strict=True)))
        points, field = follow(self.mapping, start, scratch, not roughly)
        one = identity(field, len(start))
        matrix = linear_maps(self.mapping, points, field, not roughly, one)[-1] - one
        moves = [[field.number(new - old).real] for new, old in zip(points[-1], start, strict=True)]
        return arb_mat(moves), arb_mat([[x.real for x in row] for row in matrix])


def _is_fixed(mapping: Map, center: Sequence[Expr], field: Field) -> bool:
    """Return whether a point is shown to be fixed. Balls leave no symbol in the orbit only if it is exact."""
    points = [tuple(center)]
    if field.exact:
        points = follow(mapping, center, field, True)[0]
        return all(field.may_vanish(field.number(new - old)) for new, old in zip(points[-1], center, strict=True))
    for element in mapping.cell:
        if not isinstance(element, Flow):
            points.append(tuple(map(at_point(mapping, points[-1]), element.images)))
            if sum(len(str(x)) for x in points[-1]) > 5000:
                return False
    return all(vanishes(new - old) for new, old in zip(points[-1], center, strict=True))


def _refined(mapping: Map, options: Options, guess: Sequence[Expr], field: Field) -> tuple[list[Expr], Field]:
    balls = field.balls()
    if mapping.symbols and not set(mapping.symbols) <= {x.name for x in mapping.graded_values}:
        raise InputError("`near` needs a fixed point that depends on no symbol: give it as `center`.")
    found = enclose_root(
        _Return(mapping, balls), [balls.number(x).real for x in guess], balls, options.coefficients == "ball"
    )
    forms = [se.Integer(0) if ball.contains(0) else closed_form(ball) if field.exact else None for ball in found]
    if not any(form is None for form in forms) and _is_fixed(mapping, forms, field):
        return forms, field
    if field.exact:
        raise NotExactError(
            "the fixed point near there has no exact value that was recognized: give it as `center`, or use "
            'coefficients = "ball".'
        )
    center = [center_symbol(j) for j in range(len(found))]
    return center, new_field(mapping, options, dict(zip(center, found, strict=True)))


def _fixed_point(mapping: Map, options: Options) -> tuple[list[Expr], Field]:
    field, proved = new_field(mapping, options), options.coefficients != "float"
    center = list(options.center or options.near or ())
    points, extended = follow(mapping, center, field, proved)
    require_symplectic(mapping, points, extended)
    if options.near:
        return _refined(mapping, options, center, field)
    moves = [extended.number(new - old) for new, old in zip(points[-1], center, strict=True)]
    if all(map(extended.may_vanish, moves)):
        if options.coefficients != "ball" or _is_fixed(mapping, center, field):
            return center, field
        if not mapping.intervals:
            return _refined(mapping, options, center, field)
    shown = [extended.expression(x) if extended.is_symbolic(x) else f"{approximate(extended, x):.6g}" for x in moves]
    scope = " for every value of the intervals" * bool(mapping.intervals)
    raise InputError(
        f"the `center` {shorten(center, 120)} is not a fixed point{scope}: the map moves "
        f"{', '.join(mapping.variables)} by [{shorten(', '.join(map(str, shown)), 300)}]. Give the point as `near` to "
        "have it refined."
    )


def _weights(mapping: Map, points: Sequence[Point], weights: dict[Expr, int]) -> dict[Expr, int]:
    """A parameter that moves the orbit stands for a term of degree 1 in the generator, so it must weigh at least 2."""
    for symbol in (symbol for symbol, weight in weights.items() if weight == 1):
        for element, point in set(zip(mapping.cell, points, strict=False)):
            moved = element.rates if isinstance(element, Flow) else element.images
            if not all(vanishes(at_point(mapping, point)(x.diff(symbol))) for x in moved):
                if symbol.name in mapping.weights:
                    raise InputError(
                        f"{symbol} moves the fixed point in {element.label}, so its weight must be at least 2."
                    )
                weights = weights | {symbol: 2}
    return weights


def _module(
    options: Options, field: Field, turning: list[bool], frequencies: list[Scalar], multipliers: list[Scalar]
) -> TurnModule:
    """Resonances are relations between the frequencies and 2π, which is the last entry of these vectors."""
    size = len(turning)
    with field.balls().working():
        balls = [*map(field.enclose, frequencies), acb(2 * arb.pi())]
    vectors = []
    for given in options.resonances:
        sides = {turns for turns, k in zip(turning, given, strict=True) if k}
        if len(sides) > 1:
            raise InputError(f"the resonance {list(given)} joins a saddle and a centre, whose divisor is never small.")
        turns = sum(k * float(ball.real) for k, ball in zip(given, balls, strict=False)) / math.tau
        vectors.append([*given, -round(turns) * (sides == {True})])
    for side in (True, False):
        places = [j for j, turns in enumerate([*turning, True]) if turns == side]
        relations = numerical_relations([balls[j] for j in places]) if places else []
        found = [
            [dict(zip(places, relation, strict=True)).get(j, 0) for j in range(size + 1)] for relation in relations
        ]
        # Tunes typed as decimals always have long relations. The large weights make the basis short in k alone.
        for row in shortest_basis([[k * 10**6 for k in vector[:size]] + vector[size:] for vector in found]):
            if sum(map(abs, row[:size])) <= (options.order + 2) * 10**6:
                vectors.append([k // 10**6 for k in row[:size]] + [row[size]])
    lattice = Module.spanned_by(vectors, size + 1)
    if (0,) * size + (1,) in lattice:
        raise InputError("the `resonances` contradict each other or the exact ones: no tunes satisfy them all.")
    basis = [vector[:size] for vector in lattice.basis]
    rotation = least_solution(basis, size) @ np.array([-vector[size] for vector in lattice.basis], dtype=object)
    reflections = [not turns and field.sign(x) < 0 for x, turns in zip(multipliers, turning, strict=True)]
    rotation = [
        Fraction(1, 2) if reflects else Fraction(part) for part, reflects in zip(rotation, reflections, strict=True)
    ]
    return TurnModule(tuple(shortest_basis(basis)), tuple(integer_kernel(basis, size)), tuple(rotation))


def locate_map(mapping: Map, options: Options) -> MapChart:
    if options.center_manifold:
        raise InputError("`center_manifold` is for Hamiltonians: a map's is no time-1 flow. Leave it out.")
    proved, (center, field) = options.coefficients != "float", _fixed_point(mapping, options)
    points, field = follow(mapping, center, field, proved)
    matrix = linear_maps(mapping, points, field, proved, identity(field, len(center)))[-1]
    try:
        modes, multipliers = symplectic_modes(field, matrix, proved, mapping.variables)
    except ParabolicError as error:
        doubt = ", or cannot be told from that in balls" * (options.coefficients == "ball")
        raise InputError(
            f"the map has a tune on {'an integer' if error.multiplier > 0 else 'a half'}: its linear part has the "
            f"eigenvalue {error.multiplier}{doubt}. The fixed point is then neither elliptic nor hyperbolic: move "
            "the tune off it."
        ) from None
    frequencies = [x for mode in modes for x in mode.frequencies]
    columns = [v for mode in modes for v in mode.along_q] + [v for mode in modes for v in mode.along_p]
    module = _module(options, field, [turns for mode in modes for turns in mode.kind.turns], frequencies, multipliers)
    grading = choose_grading(mapping, options)
    grading = dataclasses.replace(grading, weights=_weights(mapping, points, dict(grading.weights)))
    blocks, rows = [mode.kind for mode in modes], [list(row) for row in zip(*columns, strict=True)]
    return MapChart(mapping, options, field, center, blocks, rows, frequencies, module, math.inf, grading, multipliers)
