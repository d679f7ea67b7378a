"""The weights of graded parameters at an equilibrium, where only Σ ω_j I_j and constants may have an order below 1."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping

import symengine as se

from lieseries.expansion.zeros import vanishes
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError


def settled_weights(
    hamiltonian: Hamiltonian, low: Expr, at_center: Callable[[Expr], Expr], weights: Mapping[Expr, int]
) -> dict[Expr, int]:
    """Return the weights, with the least that serves for a small parameter that was given none.

    `low` holds the terms of H through weight 2, with every graded parameter counted as 1.
    """
    cartesian, angles = symbols_of(hamiltonian.coordinates + hamiltonian.momenta), symbols_of(hamiltonian.angles)
    terms = []  # Each has its parameters, its degree, and what it is in words.
    for names in itertools.chain(*(itertools.combinations_with_replacement(weights, count) for count in (1, 2))):
        part = low.diff(*names)
        if len(names) == 1 and not all(vanishes(at_center(part.diff(x))) for x in cartesian):
            terms.append((names, 1, "of degree 1"))
        if not all(vanishes(at_center(part.diff(angle))) for angle in angles):
            terms.append((names, 0, "that is a function of the angles alone"))
    settled, is_free = dict(weights), hamiltonian.small_parameter not in hamiltonian.weights
    for names, degree, words in terms:
        while (order := sum(settled[name] for name in names) + degree - 2) < 1:
            raised = next((name for name in names if is_free and name.name == hamiltonian.small_parameter), None)
            if raised is None:
                raise InputError(
                    f"with these `weights`, a term with {se.Mul(*names)} {words} has order {order}, and needs at least "
                    f"1. The order is the degree minus 2 plus the weights: raise that of {names[0]}."
                )
            settled[raised] += 1
    return settled
