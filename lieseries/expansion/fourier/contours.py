"""Fourier coefficients of any analytic function of three or more angles, in floats.

On the torus Im φ = −σ s, for signs s, a harmonic of the orthant s has the coefficient c_k e^{σ|k|}. So a transform
there has the error e^{−σ|k|} times its rounding, which falls almost as fast as the coefficients. Nothing is proved: the
errors are read off the spectrum, where it should have vanished.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from lieseries.expansion.fourier.strip import strip_width
from lieseries.scalars.rounding import UNIT_ROUNDOFF
from lieseries.series.harmonics import half_ball, half_count
from lieseries.series.ring import Piece, Ring
from lieseries.symbolic.trees import ArrayEvaluator, Expr, Substitution
from lieseries.system.machine import require_memory

Array = np.ndarray
_SIDES = {3: (64, 96, 128, 192, 256), 4: (32, 48, 64, 80, 96), 5: (24, 32, 40)}  # by the number of angles
_ALIASING = 34  # A transform's aliases are to be below e^−34.
_LOSS = 13  # The highest harmonics may lose a factor of e^13 against the lowest.


def _spectrum(atom: Expr, angles: Sequence[Expr], values: dict[Expr, Array], side: int, shifts: Array) -> Array:
    turns = np.arange(side) * (2 * np.pi / side)
    dimension = len(angles)
    spectrum, others = np.empty((side,) * dimension, complex), tuple(range(1, dimension))
    for rows in np.split(np.arange(side), side // 8 if dimension == 3 else side):  # in slabs, which stay in cache
        axes = np.ix_(turns[rows], *[turns] * (dimension - 1))
        points = {angle: axis - 1j * shift for angle, axis, shift in zip(angles, axes, shifts, strict=True)}
        spectrum[rows] = np.fft.fftn(ArrayEvaluator(values | points)(atom), axes=others, norm="forward")
    return np.fft.fft(spectrum, axis=0, norm="forward", out=spectrum)


def contour_piece(ring: Ring, atom: Expr, angles: Sequence[Expr], radius: int) -> Piece | None:
    """Return the harmonics of `atom` with |k| ≤ radius, or None where this method does not apply."""
    columns = [j for j, angle in enumerate(angles) if angle in atom.free_symbols]
    if ring.encloses or (dimension := len(columns)) not in _SIDES:  # With fewer angles, sampling in balls is quick.
        return None
    present = [angles[j] for j in columns]
    width = min(strip_width(atom, present, Substitution({}), ring.field.values), 3.0)
    fall = min(width, _LOSS / max(radius, 1))
    if (side := next((n for n in _SIDES[dimension] if n * fall >= _ALIASING and n > 2 * radius), None)) is None:
        return None
    require_memory(
        20.0 * side**dimension, f"the Fourier series in {dimension} angles", "Lower `order` or `fourier_step`."
    )
    harmonics = half_ball(dimension, radius).columns[:, : half_count(dimension, radius)].astype(np.int64)
    sizes, values = np.abs(harmonics).sum(axis=0), {x: np.asarray(float(v.mid())) for x, v in ring.field.values.items()}
    coefficients, errors = np.zeros(len(sizes), complex), np.full(len(sizes), np.inf)

    def improve(shifts: Array) -> float:
        """Take what a torus gives better than those before. Return the function's size there, or inf if it fails."""
        with np.errstate(all="ignore"):
            spectrum = _spectrum(atom, present, values, side, shifts)
            size = float(np.sqrt(np.vdot(spectrum, spectrum).real))
        # Along an axis, the terms have fallen furthest where those of the positive and the negative harmonics meet.
        places = np.rint(side * (1 + shifts / width) / 2).astype(int)
        far = np.max(
            [np.abs(spectrum.take(range(at - 2, at + 2), axis, mode="wrap")).max() for axis, at in enumerate(places)]
        )
        if not far < 1e-6 * size < np.inf:  # A branch cut crosses this torus, or a singularity is too strong.
            return np.inf
        gains = np.exp(-shifts @ harmonics)
        own = (2 * far + (8 + 2 * sizes) * UNIT_ROUNDOFF * size) * gains
        better = (own < errors) & (shifts[:, None] * harmonics >= 0).all(axis=0)
        coefficients[better], errors[better] = (spectrum[tuple(harmonics)] * gains)[better], own[better]
        return size

    if (plain := improve(np.zeros(dimension))) == np.inf:
        return None
    for signs in itertools.product((1,), *[(1, -1)] * (dimension - 1)):
        ladder = (improve(share * (width - _ALIASING / side) * np.array(signs)) for share in (1, 0.75, 0.5, 0.25))
        if not any(size < 1e3 * plain for size in ladder):  # Where it is huge, so is its noise.
            return None
    rows = np.column_stack([coefficients.real, coefficients.imag, errors, errors])
    mirrored = Substitution({angle: -angle for angle in present})(atom)
    rows[:, 1::2] *= mirrored != atom
    rows[:, ::2] *= mirrored != -atom
    rows[0, 1::2] = 0
    exponents = np.zeros((len(rows), 2 * ring.space.size), np.int16)
    exponents[:, columns] = harmonics.T
    return ring.from_rectangles(np.vstack([exponents, -exponents[1:]]), np.vstack([rows, rows[1:] * [1, -1, 1, 1]]))
