"""The real symplectic change of variables that splits a quadratic Hamiltonian into blocks."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
from flint import acb, fmpq, fmpq_mat

from lieseries.linear import bases
from lieseries.linear.bases import Matrix, Mode, Vector
from lieseries.linear.eigenspaces import Eigenspace, eigenspaces
from lieseries.linear.spectrum import (
    SparseMatrix,
    Spectrum,
    ball_spectrum,
    components,
    exact_spectrum,
    identity,
    scaled,
)
from lieseries.scalars.exact import ExactField
from lieseries.scalars.field import Field, Scalar, approximate
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError, NotExactError

_FEW_GENERATORS = 4
_FEW_MODES = 6
_MOST_BY_PROJECTORS = 12  # Their cost grows with the fifth power.


def _flow_matrix(field: Field, hessian: np.ndarray) -> np.ndarray:
    """Return A with dx/dt = A x, for x = (q, p)."""
    number = functools.cache(field.number)
    matrix = np.array([list(map(number, row)) for row in hessian], dtype=object)
    return np.vstack([matrix[len(matrix) // 2 :], -matrix[: len(matrix) // 2]])


def coupled_sets(hessian: np.ndarray) -> list[list[int]]:
    """Return the sets of pairs that the quadratic part couples."""
    count = len(hessian) // 2
    return components((hessian != 0).reshape(2, count, 2, count).any(axis=(0, 2)))


def _vanishes(field: Field, array: np.ndarray) -> bool:
    return all(map(field.may_vanish, array.flat))


def _eigenspace(field: Field, matrix: np.ndarray, spectrum: Spectrum, index: int) -> np.ndarray:
    """Return a map onto the generalized kernel of A² − μ. Where A² = μ there, it is the projector."""
    square, one = matrix @ matrix, identity(field, len(matrix))
    own, projector = spectrum[index][0], one
    for place, (other, count) in enumerate(spectrum):
        shifted, gap = square - scaled(one, other.real), own - other.real
        if field.is_zero(other.imag):
            factor = None if place == index else scaled(shifted, 1 / gap)
        elif place == index:  # Only the conjugate is left to remove.
            height = field.imaginary_unit * other.imag
            factor = scaled(shifted + scaled(one, height), 1 / (height * 2))
        else:
            height = other.imag * other.imag
            factor = scaled(shifted @ shifted + scaled(one, height), 1 / (gap * gap + height))
        for _ in range(0 if factor is None else count):
            projector = projector @ factor
    return projector


def _nilpotent_part(field: Field, matrix: np.ndarray, square: Scalar) -> np.ndarray:
    """Return N, on a space where A = S + N with S² = μ and N² = 0."""
    return scaled(matrix @ matrix @ matrix - scaled(matrix, square), 1 / (square * 2))


def _jordan_count(field: Field, matrix: np.ndarray, spectrum: Spectrum, index: int, names: str) -> int:
    """Return how many 1:−1 Jordan blocks an eigenvalue has. Refuse every kind of block that has no normal form here."""
    square, count = spectrum[index]
    if count == 1 and not field.is_zero(square):
        return 0
    space = _eigenspace(field, matrix, spectrum, index)
    shifted = matrix @ matrix - scaled(identity(field, len(matrix)), square)
    if field.is_zero(square):
        if not _vanishes(field, shifted @ space):
            raise InputError(
                f"the linear part in {names} has a zero frequency with a nilpotent Jordan block of size 4 or more. "
                "Only the block of size 2, ±p²/2, is handled."
            )
        _require_free_pairs(field, matrix @ space, count, names)
        return 0
    if _vanishes(field, shifted @ space):
        return 0
    if not field.is_zero(square.imag) or not field.assume_positive(-square):
        raise InputError(
            f"the linear part in {names} has a repeated saddle with a Jordan block (a nilpotent part). Of Jordan "
            "blocks, only that of the 1:−1 resonance and that of a zero frequency are handled."
        )
    if not _vanishes(field, shifted @ shifted @ space):
        raise InputError(
            f"the linear part in {names} has a frequency with a Jordan block (a nilpotent part) of size 3 or more. "
            "Only the 1:−1 block, of size 2, is handled."
        )
    return _rank(field, shifted @ space) // 2


def _require_free_pairs(field: Field, images: np.ndarray, count: int, names: str) -> None:
    """`images` span what A makes of the kernel of A²."""
    if _rank(field, images) < count:
        raise InputError(
            f"the linear part in {names} has a zero frequency on which the quadratic part vanishes, with no term "
            "±p²/2. Reduce that degree of freedom first, or declare it as an action and an angle."
        )


def _rank(field: Field, matrix: np.ndarray) -> int:
    rows, rank = list(matrix), 0
    while rows:
        row = rows.pop()
        if (pivot := next((j for j, entry in enumerate(row) if not field.may_vanish(entry)), None)) is not None:
            rows, rank = [other - scaled(row, other[pivot] / row[pivot]) for other in rows], rank + 1
    return rank


def _semisimple_modes(field: Field, matrix: Matrix, square: Scalar, vectors: list[Vector], count: int) -> list[Mode]:
    """Return `count` modes in the span of vectors on which A² = square, each along the first vector that serves."""
    modes = list[Mode]()
    for _ in range(count):
        if modes:
            vectors = list(map(modes[-1].without, vectors))
        if field.is_zero(square):
            modes.append(bases.free_pair(field, matrix, vectors))
        elif not field.is_zero(square.imag):
            modes.append(bases.complex_saddle(field, matrix, square, vectors))
        else:
            build = bases.center if field.assume_positive(-square) else bases.saddle
            modes.append(build(field, matrix, square, vectors))
    return modes


def _modes_of(field: Field, matrix: np.ndarray, spectrum: Spectrum, index: int, jordans: int) -> list[Mode]:
    """Return the modes of one eigenvalue, with its Jordan blocks first."""
    square, count = spectrum[index]
    vectors, modes = list(_eigenspace(field, matrix, spectrum, index).T), list[Mode]()
    for _ in range(jordans):
        modes.append(bases.jordan_block(field, matrix, _nilpotent_part(field, matrix, square), square, vectors))
        vectors = list(map(modes[-1].without, vectors))
    return modes + _semisimple_modes(field, matrix, square, vectors, count - 2 * jordans)


def _is_proved(hessian: np.ndarray, spaces: list[Eigenspace]) -> bool:
    """Return whether A² is shown to be one number on each space, and zero where its ball holds zero."""
    has_zero = any(space.square.contains(0) for space in spaces)
    if not has_zero and all(len(space.vectors) == 2 for space in spaces):
        return True
    if not all(entry.is_Rational or entry.is_Integer for entry in hessian.flat):
        return False
    rows = np.vstack([hessian[len(hessian) // 2 :], -hessian[: len(hessian) // 2]])
    flow = fmpq_mat([[fmpq(int(x.p), int(x.q)) for x in row] for row in rows])
    minimal = (flow * flow).minpoly()
    return bool(minimal.degree() == len(spaces) and has_zero == (minimal(0) == 0))


def _many_modes(field: Field, hessian: np.ndarray, proved: bool, names: str) -> list[Mode] | None:
    """Return the modes of a large block in balls, unless it has a Jordan block or its eigenvalues are unclear."""
    dense = _flow_matrix(field, hessian)
    spaces = eigenspaces(dense, field.bits)
    if spaces is None or (proved and not _is_proved(hessian, spaces)):
        return None
    matrix, modes = SparseMatrix(field, dense), []
    for space in (space for space in spaces if not space.square.imag < 0):
        square, vectors, count = space.square, list(space.vectors.values()), len(space.vectors) // 2
        if square.imag.contains(0):
            square = acb(0 if square.contains(0) else square.real)
            vectors = [np.array([acb(x.real) for x in vector]) for vector in vectors]
        if square.is_zero():
            _require_free_pairs(field, np.array([matrix @ vector for vector in vectors]), count, names)
        modes += _semisimple_modes(field, matrix, square, vectors, count)
    return modes


def _block_modes(field: Field, hessian: np.ndarray, probe: ExactField | None, proved: bool, names: str) -> list[Mode]:
    if len(hessian) > 2 * _FEW_MODES and not field.exact:
        if (found := _many_modes(field, hessian, proved, names)) is not None:
            return found
        if len(hessian) > 2 * _MOST_BY_PROJECTORS:
            raise InputError(
                f"the linear part in {names} has a Jordan block, or frequencies that cannot be told from each other or "
                f"from zero. Among more than {_MOST_BY_PROJECTORS} coupled modes no Jordan block is handled, and balls "
                "need rational coefficients for a repeated or a zero frequency."
                + ' Narrow any intervals, or use coefficients = "float".'
                * proved
            )
    matrix, exact, jordans = _flow_matrix(field, hessian), None, []
    if probe is not None:
        try:
            exact_matrix = matrix if probe is field else _flow_matrix(probe, hessian)
            if not field.exact and len(matrix) > 4 and len(probe.generators) > _FEW_GENERATORS:
                raise NotExactError("a large matrix over many roots and constants is quicker in balls")
            exact = exact_spectrum(probe, exact_matrix)
            jordans = [_jordan_count(probe, exact_matrix, exact, index, names) for index in range(len(exact))]
        except NotExactError:
            if field.exact:
                raise
            exact = None
    if probe is None or exact is None:
        spectrum = ball_spectrum(field.balls(), matrix, proved)
        if proved and any(field.is_zero(square) and count > 1 for square, count in spectrum):
            raise InputError(
                f"the linear part in {names} has a repeated zero frequency, whose kind balls cannot decide: give its "
                'coefficients exactly, or use coefficients = "float".'
            )
        jordans = [_jordan_count(field, matrix, spectrum, index, names) for index in range(len(spectrum))]
    else:
        spectrum = exact if field.exact else [(probe.enclose(square), count) for square, count in exact]
    if any(field.may_vanish(square) and not field.is_zero(square) for square, _ in spectrum):
        raise InputError(f"a frequency of the linear part in {names} cannot be told from zero: raise `precision`.")
    modes = []
    for index, count in enumerate(jordans):
        for mode in _modes_of(field, matrix, spectrum, index, count):
            if field.exact:
                mode.exact_frequencies = mode.frequencies
            elif probe is not None and exact is not None:
                sizes = bases.rates(probe, exact[index][0], mode.kind)
                mode.exact_frequencies = [x * field.sign(y) for x, y in zip(sizes, mode.frequencies, strict=True)]
            modes.append(mode)
    return modes


def _listed(names: list[str]) -> str:
    return ", ".join(names if len(names) <= 2 * _FEW_MODES else [*names[:3], "...", names[-1]])


def embedded(field: Field, mode: Mode, rows: Sequence[int], size: int) -> Mode:
    """Return a mode of some rows of (q, p) as one of all `size` rows."""
    vectors = np.full((2, mode.kind.size, size), field.number(0), dtype=object)
    vectors[:, :, list(rows)] = mode.along_q, mode.along_p
    return dataclasses.replace(mode, along_q=list(vectors[0]), along_p=list(vectors[1]))


def in_order_of_modes(field: Field, modes: Sequence[Mode]) -> list[Mode]:
    """Return the hyperbolic modes first, and each sort by falling frequency."""
    return sorted(
        modes, key=lambda m: (not m.kind.is_hyperbolic, -max(abs(approximate(field, x)) for x in m.frequencies))
    )


def linear_modes(
    field: Field, hessian: Sequence[Sequence[Expr]], probe: ExactField | None, proved: bool, names: Sequence[str]
) -> list[Mode]:
    """Return the modes of the quadratic form with this Hessian in (q, p).

    Where an exact field `probe` can hold the frequencies, repeated ones are recognized exactly.
    """
    entries = np.array(hessian, dtype=object)
    count, modes = len(entries) // 2, []
    blocks = coupled_sets(entries)
    with field.working():
        for block in blocks:
            rows = block + [j + count for j in block]
            own = _block_modes(field, entries[np.ix_(rows, rows)], probe, proved, _listed([names[row] for row in rows]))
            modes += [embedded(field, mode, rows, 2 * count) for mode in own]
    return in_order_of_modes(field, modes) if len(blocks) < count else modes
