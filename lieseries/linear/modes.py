"""The real symplectic change of variables that splits a quadratic Hamiltonian into centres and saddles."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from lieseries.linear.spectrum import Spectrum, ball_spectrum, exact_spectrum, identity, scaled
from lieseries.scalars.element import Exact
from lieseries.scalars.exact import ExactField
from lieseries.scalars.field import Field, Scalar
from lieseries.series.blocks import CENTER, SADDLE, Block
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError, NotExactError

Vector = np.ndarray
_FEW_GENERATORS = 4


@dataclass
class Mode:
    """The displacement q·along_q + p·along_p has energy frequency × (q² + p²)/2, or frequency × q p for a saddle."""

    kind: Block
    frequency: Scalar
    along_q: Vector
    along_p: Vector
    exact_frequency: Exact | None = None


def _symplectic(u: Vector, v: Vector) -> Scalar:
    half = len(u) // 2
    return u[:half] @ v[half:] - u[half:] @ v[:half]


def _flow_matrix(field: Field, hessian: np.ndarray) -> np.ndarray:
    """Return A with dx/dt = A x, for x = (q, p)."""
    matrix = np.array([[field.number(entry) for entry in row] for row in hessian], dtype=object)
    return np.vstack([matrix[len(matrix) // 2 :], -matrix[: len(matrix) // 2]])


def _blocks(hessian: np.ndarray) -> list[list[int]]:
    """Return the sets of pairs that the quadratic part couples."""
    count = len(hessian) // 2
    blocks: list[list[int]] = []
    for j in range(count):
        touching = [
            b for b in blocks if any(hessian[i + s, j + t] != 0 for i in b for s in (0, count) for t in (0, count))
        ]
        blocks = [b for b in blocks if b not in touching] + [sorted(sum(touching, [j]))]
    return sorted(blocks)


def _eigenspace(field: Field, matrix: np.ndarray, spectrum: Spectrum, index: int, names: str) -> np.ndarray:
    """Return the projector on the kernel of A² − μ."""
    square, one = matrix @ matrix, identity(field, len(matrix))
    own = spectrum[index][0]
    projector = one
    for other, _ in spectrum[:index] + spectrum[index + 1 :]:
        projector = scaled(projector @ (square - scaled(one, other)), 1 / (own - other))
    if spectrum[index][1] > 1 and not all(map(field.may_vanish, ((square - scaled(one, own)) @ projector).flat)):
        raise InputError(
            f"the linear part in {names} cannot be diagonalized: a repeated frequency has a Jordan block (a nilpotent "
            f"part), as at a Hamiltonian-Hopf bifurcation."
        )
    return projector


def _first_pairing(field: Field, candidates: Iterable[tuple[Vector, Vector]]) -> tuple[Scalar, int, Vector, Vector]:
    """Return the first symplectic product that is not zero, with its sign and its two vectors."""
    for u, v in candidates:
        if not field.may_vanish(value := _symplectic(u, v)):
            return value, field.sign(value), u, v
    raise InputError("the linear part cannot be diagonalized in balls: narrow the parameters' intervals.")


def _mode(field: Field, matrix: np.ndarray, square: Scalar, vectors: list[Vector]) -> Mode:
    """Return one mode in the span of `vectors`, along the first of them that serves."""
    if field.assume_positive(-square):
        trials = itertools.chain(vectors, (u + v for u, v in itertools.combinations(vectors, 2)))
        energy, sign, _, vector = _first_pairing(field, ((matrix @ v, v) for v in trials))
        frequency = field.sqrt(-square) * sign
        along_q = scaled(vector, field.sqrt(frequency / energy))
        return Mode(CENTER, frequency, along_q, scaled(matrix @ along_q, -1 / frequency))
    rate = field.sqrt(square)
    growing, decaying = (
        [scaled(v + scaled(matrix @ v, sign / rate), 1 / field.number(2)) for v in vectors] for sign in (1, -1)
    )
    pairs = itertools.chain(zip(growing, decaying, strict=True), itertools.product(growing, decaying))
    area, sign, u, w = _first_pairing(field, pairs)
    length = field.sqrt(area * sign)
    return Mode(SADDLE, rate, scaled(u, 1 / length), scaled(w, sign / length))


def _block_modes(field: Field, hessian: np.ndarray, probe: ExactField | None, proved: bool, names: str) -> list[Mode]:
    matrix, exact = _flow_matrix(field, hessian), None
    if probe is not None:
        try:
            exact_matrix = matrix if probe is field else _flow_matrix(probe, hessian)
            if not field.exact and len(matrix) > 4 and len(probe.generators) > _FEW_GENERATORS:
                raise NotExactError("a large matrix over many roots and constants is quicker in balls")
            exact = exact_spectrum(probe, exact_matrix)
            for index in (index for index, (square, count) in enumerate(exact) if count > 1 and square):
                _eigenspace(probe, exact_matrix, exact, index, names)
        except NotExactError:
            if field.exact:
                raise
            exact = None
    if probe is None or exact is None:
        spectrum = ball_spectrum(field.balls(), matrix, proved)
    else:
        spectrum = exact if field.exact else [(probe.enclose(square), count) for square, count in exact]
    if any(field.may_vanish(square) for square, _ in spectrum):
        raise InputError(
            f"the linear part in {names} has a zero frequency: it is nilpotent or vanishes, as for a free or cyclic "
            "coordinate. Reduce that degree of freedom first, or declare it as an action and an angle."
        )
    modes = []
    for index, (square, count) in enumerate(spectrum):
        vectors = list(_eigenspace(field, matrix, spectrum, index, names).T)
        for remaining in reversed(range(count)):
            mode = _mode(field, matrix, square, vectors)
            if probe is not None and exact is not None:
                root = probe.sqrt(exact[index][0] * (1 if mode.kind == SADDLE else -1))
                mode.exact_frequency = mode.frequency if field.exact else root * field.sign(mode.frequency)
            modes.append(mode)
            e, f = mode.along_q, mode.along_p
            vectors = [v - scaled(e, _symplectic(v, f)) + scaled(f, _symplectic(v, e)) for v in vectors if remaining]
    return modes


def linear_modes(
    field: Field, hessian: Sequence[Sequence[Expr]], probe: ExactField | None, proved: bool, names: Sequence[str]
) -> list[Mode]:
    """Return the modes of the quadratic form with this Hessian in (q, p).

    Where an exact field `probe` can hold the frequencies, repeated ones are recognized exactly.
    """
    entries = np.array(hessian, dtype=object)
    count, modes = len(entries) // 2, []
    blocks = _blocks(entries)
    with field.working():
        for block in blocks:
            rows = block + [j + count for j in block]
            for mode in _block_modes(
                field, entries[np.ix_(rows, rows)], probe, proved, ", ".join(names[row] for row in rows)
            ):
                vectors = np.full((2, 2 * count), field.number(0), dtype=object)
                vectors[:, rows] = mode.along_q, mode.along_p
                mode.along_q, mode.along_p = vectors
                modes.append(mode)
    if len(blocks) < count:
        modes.sort(key=lambda mode: (mode.kind != SADDLE, -abs(float(field.enclose(mode.frequency).real.mid()))))
    return modes
