"""The squares μ = λ² of the eigenvalues of a Hamiltonian matrix, exactly or in balls."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from flint import acb, acb_mat, acb_poly, arb

from lieseries.scalars.balls import BallField
from lieseries.scalars.element import Exact
from lieseries.scalars.exact import ExactField
from lieseries.scalars.field import Field, Scalar
from lieseries.system.errors import InputError, NotExactError

Spectrum = list[tuple[Scalar, int]]  # each distinct μ with Im μ ≥ 0, and its multiplicity


def identity(field: Field, size: int) -> np.ndarray:
    return np.array([[field.number(int(i == j)) for j in range(size)] for i in range(size)], dtype=object)


def scaled(array: np.ndarray, scalar: Scalar) -> np.ndarray:
    return np.asarray(array * np.array([scalar], dtype=object))


def components(linked: np.ndarray) -> list[list[int]]:
    """Return the connected sets of a graph, each in rising order. An edge needs only one of its two entries."""
    linked, labels = linked | linked.T, np.arange(len(linked))
    for j, row in enumerate(linked):
        meeting = np.zeros(len(labels), bool)
        meeting[labels[row]] = meeting[labels[j]] = True
        labels[meeting[labels]] = meeting.argmax()
    return [np.flatnonzero(labels == label).tolist() for label in sorted(set(labels.tolist()))]


class SparseMatrix:
    """A matrix of scalars whose products pass over its zeros."""

    def __init__(self, field: Field, matrix: np.ndarray) -> None:
        places = [[j for j, x in enumerate(row) if not field.is_zero(x)] or [0] for row in matrix]
        self._rows = [(row[columns], columns) for row, columns in zip(matrix, places, strict=True)]

    def __matmul__(self, other: np.ndarray) -> np.ndarray:
        return np.array([values @ other[columns] for values, columns in self._rows], dtype=object)


def _polynomial(field: Field, matrix: np.ndarray) -> list[Scalar]:
    """Return the coefficients, highest first, of the p with det(λ − A) = p(λ²), by Newton's identities."""
    power = SparseMatrix(field, matrix) @ matrix
    square, sums, coefficients = SparseMatrix(field, power), [], [field.number(1)]
    for k in range(1, len(matrix) // 2 + 1):
        sums.append(power.trace())
        total = sum(c * s for c, s in zip(coefficients, reversed(sums), strict=True))
        coefficients.append(total * field.number(Fraction(-1, 2 * k)))
        power = square @ power
    return coefficients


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
                height = field.sqrt(-discriminant / (doubled * doubled))
                roots += [height * field.imaginary_unit - b / doubled] * int(times)
            else:
                roots += [(field.sqrt(discriminant) * sign - b) / doubled for sign in (1, -1)] * int(times)
        elif higher:
            roots += [-c / higher[0]] * int(times)
    distinct = [root for index, root in enumerate(roots) if all(root - other for other in roots[:index])]
    return [(root, sum(not root - other for other in roots)) for root in distinct]


def ball_spectrum(field: BallField, matrix: np.ndarray, proved: bool) -> Spectrum:
    """Enclose the roots, which must be simple or exactly zero.

    Unless a proof is asked for, roots that agree to 18 digits count as one, and what may be zero is zero.
    """
    coefficients: list[acb] = _polynomial(field, matrix)
    zeros = 0
    while coefficients[-1].contains(0):
        if proved and not coefficients[-1].is_zero():
            raise InputError(
                "the linear part may have a zero frequency, which balls cannot decide. Give the equilibrium exactly as "
                '`center`, narrow the intervals, or use coefficients = "float".'
            )
        coefficients, zeros = coefficients[:-1], zeros + 1
    at_zero = [(acb(0), zeros)] * bool(zeros)
    size = len(coefficients) - 1
    if size < 2:
        return [(-c, 1) for c in coefficients[1:]] + at_zero
    companion = [[-c.mid() for c in coefficients[1:]]] + [[int(i == j) for j in range(size)] for i in range(size - 1)]
    clusters: list[list[acb]] = []
    for root in acb_mat(companion).eig(algorithm="approx"):
        near = [cluster for cluster in clusters if abs(cluster[0] - root) < abs(root) * 1e-18]
        near[0].append(root) if near else clusters.append([root])
    means = [((sum(cluster, acb(0)) / len(cluster)).mid(), len(cluster)) for cluster in clusters]
    means = [(x if abs(x.imag) > abs(x) * 1e-18 else acb(x.real), count) for x, count in means]
    means = [(x, count) for x, count in means if x.imag >= 0]
    if not proved:
        return [(_widened(x, abs(x) * 1e-125), count) for x, count in means] + at_zero
    roots = [root for x, _ in means if (root := _enclosed_root(coefficients, x, field.bits)) is not None]
    found = sum(1 if root.imag.is_zero() else 2 for root in roots)
    if found < size or any(a.overlaps(b) for index, a in enumerate(roots) for b in [*roots[:index], acb(0)]):
        raise InputError(
            "two frequencies of coupled modes cannot be told apart in balls. Give the equilibrium exactly as `center`, "
            'narrow the intervals, or use coefficients = "float".'
        )
    return [(root, 1) for root in roots] + at_zero


def _widened(middle: acb, radius: arb) -> acb:
    error = arb(0, radius.upper())
    return middle + (acb(error) if middle.imag.is_zero() else acb(error, error))


def _enclosed_root(coefficients: list[acb], middle: acb, bits: int) -> acb | None:
    """Return a real interval that holds a root, or a box in the upper half plane that does."""
    polynomial = acb_poly([c.real for c in reversed(coefficients)])
    value, slope = polynomial(middle), polynomial.derivative()(middle)
    if not middle.imag.is_zero():  # A polynomial of degree n has a root within n |p/p′| of any point.
        box = _widened(middle, abs(value / slope) * (len(coefficients) - 1))
        return box if box.imag > 0 else None
    radius = (abs(value / slope.mid()) + abs(middle) * arb(2) ** (8 - bits)).upper()
    for factor in (1.25, 2, 8, 64):
        ends = (middle.real - factor * radius).mid(), (middle.real + factor * radius).mid()
        if polynomial(ends[0]).real * polynomial(ends[1]).real < 0:
            return acb(ends[0].union(ends[1]))
    return None
