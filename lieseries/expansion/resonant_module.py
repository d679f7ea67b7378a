"""Finds the harmonics that stay in the normal form."""

from __future__ import annotations

import math
from collections.abc import Sequence

from lieseries.expansion.grading import Grading
from lieseries.linear.bases import Mode
from lieseries.linear.relations import exact_relations, numerical_relations, short_relations
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.options import Options
from lieseries.scalars.element import Exact
from lieseries.scalars.exact import ExactField
from lieseries.scalars.field import Field, Scalar
from lieseries.series.resonance import Module
from lieseries.symbolic.angles import harmonics_in, trigonometric_degree
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError, NotExactError

_FEW_PAIRS = 6


def reach(hamiltonian: Hamiltonian, options: Options, grading: Grading) -> float:
    """Return the size past which exact resonances are left out.

    Frequencies typed as decimals always have some long ones, which with the user's vectors would span everything.
    Among many modes they would nearly do so alone.
    """
    if not options.resonances and (hamiltonian.angles or len(hamiltonian.coordinates) <= _FEW_PAIRS):
        return math.inf
    steps, angles = options.last_step, symbols_of(hamiltonian.angles)
    by_orders = (grading.fourier_step or 0) * steps
    if grading.scales_actions:
        return by_orders
    degree = trigonometric_degree(hamiltonian.core, angles)
    largest = max((sum(map(abs, k)) for k in harmonics_in(hamiltonian.core, angles)), default=0)
    return by_orders + (steps + 2) * (1 + (largest if degree == math.inf else degree))


def _exact_frequencies(probe: ExactField, rates: Sequence[Expr], modes: Sequence[Mode]) -> list[Exact] | None:
    if any(mode.exact_frequencies is None for mode in modes):
        return None
    try:
        return [*map(probe.number, rates), *(x for mode in modes for x in mode.exact_frequencies or ())]
    except NotExactError:
        return None


def resonant_module(
    options: Options,
    field: Field,
    probe: ExactField | None,
    rates: Sequence[Expr],
    modes: Sequence[Mode],
    frequencies: Sequence[Scalar],
    longest: float,
) -> Module:
    """Return the span of the user's vectors and of the exact resonances. `rates` are the angles' frequencies."""
    turning = [True] * len(rates) + [turns for mode in modes for turns in mode.kind.turns]
    if options.center_manifold and not any(mode.kind.is_hyperbolic for mode in modes):
        raise InputError("`center_manifold` needs a saddle, and this equilibrium has none: leave it out.")
    for vector in options.resonances:
        if len({turns for turns, k in zip(turning, vector, strict=True) if k}) > 1:
            raise InputError(f"the resonance {list(vector)} joins a saddle and a centre, whose divisor is never small.")
    exact = None if probe is None else _exact_frequencies(probe, rates, modes)
    vectors = [list(vector) for vector in options.resonances]
    for side in (True, False):  # A real rate and an imaginary one never cancel.
        places = [j for j, turns in enumerate(turning) if turns == side]
        if not places:
            continue
        if options.center_manifold and side:
            relations = [tuple(int(i == j) for i in places) for j in places]
        # Identities between constants such as log 4 and log 2 escape the exact field, but not a numerical search.
        elif probe is not None and exact and (field.exact or all(g.degree == 2 for g in probe.generators)):
            relations = exact_relations(probe, [exact[j] for j in places])
        else:
            relations = numerical_relations([frequencies[j] for j in places])
        if len(turning) > _FEW_PAIRS and longest < math.inf:
            relations = short_relations(relations, int(longest))
        else:
            relations = [relation for relation in relations if sum(map(abs, relation)) <= longest]
        for entries in (dict(zip(places, relation, strict=True)) for relation in relations):
            vectors.append([entries.get(j, 0) for j in range(len(turning))])
    return Module.spanned_by(vectors, len(turning))
