"""A symplectic basis for each kind of mode, inside an invariant subspace of the linear flow dx/dt = A x."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import arb

from lieseries.linear.spectrum import SparseMatrix, scaled
from lieseries.scalars.element import Exact
from lieseries.scalars.field import Field, Scalar
from lieseries.series.blocks import CENTER, FOCUS, FREE, JORDAN, SADDLE, Block
from lieseries.system.errors import InputError

Vector = np.ndarray
Matrix = np.ndarray | SparseMatrix


@dataclass
class Mode:
    """The displacement Σ q_j along_q[j] + p_j along_p[j] has the block's Z₀, with these frequencies."""

    kind: Block
    frequencies: list[Scalar]
    along_q: list[Vector]
    along_p: list[Vector]
    exact_frequencies: list[Exact] | None = None

    def without(self, vector: Vector) -> Vector:
        """Return the part of a vector that is symplectically orthogonal to this mode."""
        for e, f in zip(self.along_q, self.along_p, strict=True):
            vector = vector - scaled(e, symplectic(vector, f)) + scaled(f, symplectic(vector, e))
        return vector


def symplectic(u: Vector, v: Vector) -> Scalar:
    half = len(u) // 2
    return u[:half] @ v[half:] - u[half:] @ v[:half]


def _first_pairing(field: Field, candidates: Iterable[tuple[Vector, Vector]]) -> tuple[Scalar, Vector, Vector]:
    """Return the first symplectic product that is not zero, with its two vectors."""
    for u, v in candidates:
        if not field.may_vanish(value := symplectic(u, v)):
            return value, u, v
    raise InputError("the linear part cannot be diagonalized in balls: narrow the parameters' intervals.")


def _with_images(matrix: Matrix, vectors: list[Vector]) -> Iterator[tuple[Vector, Vector]]:
    """Yield (A v, v) for enough v that one of them has an energy, if any in the span has."""
    for vector in itertools.chain(vectors, (u + v for u, v in itertools.combinations(vectors, 2))):
        yield matrix @ vector, vector


def _eigenvector_pairing(
    field: Field, matrix: Matrix, rate: Scalar, vectors: list[Vector]
) -> tuple[Scalar, Vector, Vector]:
    """Return eigenvectors of ±rate with their product, from vectors on which A² = rate²."""
    growing, decaying = (
        [scaled(v + scaled(matrix @ v, sign / rate), 1 / field.number(2)) for v in vectors] for sign in (1, -1)
    )
    return _first_pairing(
        field, itertools.chain(zip(growing, decaying, strict=True), itertools.product(growing, decaying))
    )


def rates(field: Field, square: Scalar, kind: Block) -> list[Scalar]:
    """Return the sizes of a block's frequencies, from the square of its eigenvalue."""
    if kind == FOCUS:
        real, imaginary = square.real, square.imag
        alpha = field.sqrt((field.sqrt(real * real + imaginary * imaginary) + real) / 2)
        return [alpha, imaginary / (alpha * 2)]
    if kind in FREE.values():
        return [field.number(0)]
    return [field.number(0)] * (kind.size - 1) + [field.sqrt(square if kind == SADDLE else -square)]


def center(field: Field, matrix: Matrix, square: Scalar, vectors: list[Vector]) -> Mode:
    energy, _, vector = _first_pairing(field, _with_images(matrix, vectors))
    sign = field.sign(energy)
    frequency = rates(field, square, CENTER)[0] * sign
    along_q = scaled(vector, field.sqrt(frequency / energy))
    return Mode(CENTER, [frequency], [along_q], [scaled(matrix @ along_q, -1 / frequency)])


def saddle(field: Field, matrix: Matrix, square: Scalar, vectors: list[Vector]) -> Mode:
    (rate,) = rates(field, square, SADDLE)
    area, u, w = _eigenvector_pairing(field, matrix, rate, vectors)
    sign = field.sign(area)
    length = field.sqrt(area * sign)
    return Mode(SADDLE, [rate], [scaled(u, 1 / length)], [scaled(w, sign / length)])


def complex_saddle(field: Field, matrix: Matrix, square: Scalar, vectors: list[Vector]) -> Mode:
    """e₁ − ie₂ and f₁ + if₂ are eigenvectors of ±(α + iβ), and their product is 2."""
    alpha, beta = rates(field, square, FOCUS)
    area, u, w = _eigenvector_pairing(field, matrix, beta * field.imaginary_unit + alpha, vectors)
    u, w = scaled(u, field.number(2)), scaled(w, 1 / area)
    if not any(map(field.is_symbolic, (*u, *w))):  # A power of two makes them about as long, and brings no new root.
        lengths = [sum((abs(field.enclose(x)) for x in vector), arb(0)) for vector in (u, w)]
        stretch = field.number(Fraction(2) ** round(float((lengths[1] / lengths[0]).mid().log()) / math.log(4) + 0.01))
        u, w = scaled(u, stretch), scaled(w, 1 / stretch)

    def parts(vector: Vector, sign: int) -> list[Vector]:
        zero = field.number(0)
        return [np.array([zero + x.real for x in vector]), np.array([zero + x.imag * sign for x in vector])]

    return Mode(FOCUS, [alpha, beta], parts(u, -1), parts(w, 1))


def free_pair(field: Field, matrix: Matrix, vectors: list[Vector]) -> Mode:
    """For vectors on which A² = 0."""
    energy, image, vector = _first_pairing(field, _with_images(matrix, vectors))
    sign = field.sign(energy)
    length = field.sqrt(energy * sign)
    return Mode(FREE[sign], [field.number(0)], [scaled(image, sign / length)], [scaled(vector, 1 / length)])


def jordan_block(
    field: Field, matrix: np.ndarray, nilpotent: np.ndarray, square: Scalar, vectors: list[Vector]
) -> Mode:
    """A = ωJ + N with J² = −1 and N² = 0. The basis has f₂ = J f₁ and e_j = ±N f_j."""
    frequencies = rates(field, square, JORDAN[1])
    turn = scaled(matrix - nilpotent, 1 / frequencies[1])
    energy, image, vector = _first_pairing(field, _with_images(nilpotent, vectors))
    sign = field.sign(energy)
    vector = vector - scaled(turn @ image, symplectic(vector, turn @ vector) / (energy * 2))  # so that f₁ ⊥ f₂
    first = scaled(vector, 1 / field.sqrt(energy * sign))
    along_p = [first, turn @ first]
    return Mode(JORDAN[sign], frequencies, [scaled(nilpotent @ f, field.number(sign)) for f in along_p], along_p)
