"""The squares μ = λ² of the eigenvalues of a Hamiltonian matrix, exactly or in balls."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from flint import acb, acb_mat, arb, arb_poly

from lieseries.scalars.balls import BallField
from lieseries.scalars.element import Exact
from lieseries.scalars.exact import ExactField
from lieseries.scalars.field import Field, Scalar
from lieseries.system.errors import InputError, NotExactError

Spectrum = list[tuple[Scalar, int]]  # each distinct μ, with the number of modes that have it


def identity(field: Field, size: int) -> np.ndarray:
    return np.array([[field.number(int(i == j)) for j in range(size)] for i in range(size)], dtype=object)


def scaled(array: np.ndarray, scalar: Scalar) -> np.ndarray:
    return np.asarray(array * np.array([scalar], dtype=object))


def _polynomial(field: Field, matrix: np.ndarray) -> list[Scalar]:
    """Return the coefficients, highest first, of the p with det(λ − A) = p(λ²), by Newton's identities."""
    square = matrix @ matrix
    power, sums, coefficients = square, [], [field.number(1)]
    for k in range(1, len(matrix) // 2 + 1):
        sums.append(power.trace())
        total = sum(c * s for c, s in zip(coefficients, reversed(sums), strict=True))
        coefficients.append(total * field.number(Fraction(-1, 2 * k)))
        power = power @ square
    return coefficients


def _complex_saddle() -> InputError:
    return InputError(
        "the linear part is a complex saddle (focus-focus), with eigenvalues ±a ± ib. Only centres and real saddles "
        "are handled."
    )


def exact_spectrum(field: ExactField, matrix: np.ndarray) -> Spectrum:
    coefficients = _polynomial(field, matrix)
    if len(coefficients) == 2:
        return [(-coefficients[1], 1)]
    name = field.variable_names[0]
    unknown, total = Exact(field, field.context.gen(len(field.generators))), field.number(0)
    for coefficient in coefficients:
        total = total * unknown + coefficient
    roots: list[Exact] = []
    for factor, times in total.parts[0].factor()[1]:
        derivatives = [factor]
        while not (following := derivatives[-1].derivative(name)).is_zero():
            derivatives.append(following)
        c, *higher = (Exact(field, derivative.subs({name: 0})) for derivative in derivatives)
        if len(higher) > 2:
            raise NotExactError(
                f"the squared frequencies are roots of a polynomial of degree {len(higher)}, with no exact value here: "
                'use coefficients = "ball" or "float".'
            )
        if len(higher) == 2:
            b, doubled = higher
            discriminant = b * b - doubled * c * 2
            if field.sign(discriminant) < 0:
                raise _complex_saddle()
            roots += [(field.sqrt(discriminant) * sign - b) / doubled for sign in (1, -1)] * int(times)
        elif higher:
            roots += [-c / higher[0]] * int(times)
    distinct = [root for index, root in enumerate(roots) if all(root - other for other in roots[:index])]
    return [(root, sum(not root - other for other in roots)) for root in distinct]


def ball_spectrum(field: BallField, matrix: np.ndarray, proved: bool) -> Spectrum:
    """Enclose simple roots by a change of sign.

    Roots that agree to 18 digits count as one, unless a proof is asked for.
    """
    coefficients: list[acb] = _polynomial(field, matrix)
    if len(coefficients) == 2:
        return [(-coefficients[1], 1)]
    if coefficients[-1].contains(0):
        return [(acb(0), 1)]
    size = len(coefficients) - 1
    companion = [[-c.mid() for c in coefficients[1:]]] + [[int(i == j) for j in range(size)] for i in range(size - 1)]
    clusters: list[list[acb]] = []
    for root in acb_mat(companion).eig(algorithm="approx"):
        if abs(root.imag) > abs(root) * 1e-18:
            raise _complex_saddle()
        near = [cluster for cluster in clusters if abs(cluster[0] - root) < abs(root) * 1e-18]
        near[0].append(root) if near else clusters.append([root])
    middles = [(sum(cluster, acb(0)) / len(cluster)).real.mid() for cluster in clusters]
    if not proved:
        return [
            (acb(arb(x, (abs(x) * 1e-125).upper())), len(cluster)) for x, cluster in zip(middles, clusters, strict=True)
        ]
    polynomial = arb_poly([c.real for c in reversed(coefficients)])
    roots = []
    for middle in middles:
        radius = (
            abs(polynomial(middle) / polynomial.derivative()(middle).mid()) + abs(middle) * arb(2) ** (8 - field.bits)
        ).upper()
        for factor in (1.25, 2, 8, 64):
            ends = (middle - factor * radius).mid(), (middle + factor * radius).mid()
            if polynomial(ends[0]) * polynomial(ends[1]) < 0:
                roots.append(ends[0].union(ends[1]))
                break
    if len(roots) < size or any(a.overlaps(b) for index, a in enumerate(roots) for b in roots[:index]):
        raise InputError(
            "two frequencies of coupled modes cannot be told apart in balls. Give the equilibrium exactly as `center`, "
            'narrow the intervals, or use coefficients = "float".'
        )
    return [(acb(root), 1) for root in roots]
