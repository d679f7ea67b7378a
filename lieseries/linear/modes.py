"""The real symplectic change of variables that splits a quadratic Hamiltonian into blocks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lieseries.linear import bases
from lieseries.linear.bases import Mode
from lieseries.linear.spectrum import Spectrum, ball_spectrum, exact_spectrum, identity, scaled
from lieseries.scalars.exact import ExactField
from lieseries.scalars.field import Field, Scalar, approximate
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError, NotExactError

_FEW_GENERATORS = 4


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
        if _rank(field, matrix @ space) < count:
            raise InputError(
                f"the linear part in {names} has a zero frequency on which the quadratic part vanishes, with no term "
                "±p²/2. Reduce that degree of freedom first, or declare it as an action and an angle."
            )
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


def _rank(field: Field, matrix: np.ndarray) -> int:
    rows, rank = list(matrix), 0
    while rows:
        row = rows.pop()
        if (pivot := next((j for j, entry in enumerate(row) if not field.may_vanish(entry)), None)) is not None:
            rows, rank = [other - scaled(row, other[pivot] / row[pivot]) for other in rows], rank + 1
    return rank


def _modes_of(field: Field, matrix: np.ndarray, spectrum: Spectrum, index: int, jordans: int) -> list[Mode]:
    """Return the modes of one eigenvalue, each along the first vector that serves."""
    square, count = spectrum[index]
    vectors, modes = list(_eigenspace(field, matrix, spectrum, index).T), list[Mode]()
    for _ in range(count - jordans):
        if modes:
            vectors = list(map(modes[-1].without, vectors))
        if len(modes) < jordans:
            modes.append(bases.jordan_block(field, matrix, _nilpotent_part(field, matrix, square), square, vectors))
        elif field.is_zero(square):
            modes.append(bases.free_pair(field, matrix, vectors))
        elif not field.is_zero(square.imag):
            modes.append(bases.complex_saddle(field, matrix, square, vectors))
        else:
            build = bases.center if field.assume_positive(-square) else bases.saddle
            modes.append(build(field, matrix, square, vectors))
    return modes


def _block_modes(field: Field, hessian: np.ndarray, probe: ExactField | None, proved: bool, names: str) -> list[Mode]:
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
                vectors = np.full((2, mode.kind.size, 2 * count), field.number(0), dtype=object)
                vectors[:, :, rows] = mode.along_q, mode.along_p
                mode.along_q, mode.along_p = map(list, vectors)
                modes.append(mode)
    if len(blocks) < count:
        modes.sort(
            key=lambda mode: (not mode.kind.is_hyperbolic, -max(abs(approximate(field, x)) for x in mode.frequencies))
        )
    return modes
