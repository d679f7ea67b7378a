"""Values and gradients of series in many modes, straight from their factors.

Writing such a series in q and p first would take far longer than the normalization. So the points go to the blocks'
own variables instead, where Horner's rule runs over the monomials in the order of their ranks.
"""

from __future__ import annotations

import numpy as np

from lieseries.scalars.balls import BallField
from lieseries.series.ranked.horner import LANES, horner
from lieseries.series.ranked.ring import RankedPiece, RankedRing
from lieseries.series.ring import Piece, Values
from lieseries.series.space import Space
from lieseries.system.errors import InputError
from lieseries.system.machine import in_parallel

Array = np.ndarray
_POINTS_AT_ONCE = 4096


def _to_own_variables(space: Space) -> Array:
    """Return the matrix that takes the modes' (q, p) to their blocks' variables."""
    field, matrix = BallField(), np.zeros((2 * space.size, 2 * space.size), complex)
    modes = space.placed[space.angle_count :]
    with field.working():
        for block, _, columns in modes:
            units = [[field.number(int(i == j)) for j in columns] for i in columns]
            forms = np.array([block.linear_form(field, unit) for unit in units], dtype=complex)
            matrix[np.ix_(columns, columns)] = np.linalg.inv(forms)
    own = sorted(column for _, _, columns in modes for column in columns)
    return matrix[np.ix_(own, own)]


class FactorEvaluator:
    def __init__(self, piece: Piece, values: Values) -> None:
        self._space = space = piece.ring.space
        if not isinstance(piece, RankedPiece):
            exponents, rows = piece.rectangles(values)
            if not np.isfinite(rows).all():
                raise InputError("a coefficient is singular or not real at these values of the symbols.")
            piece = RankedRing(space, piece.ring.field, False).from_rectangles(exponents, rows)
        self._forms = [
            (np.array(key[:-1], np.int64), piece.ring.polynomials.factors(f), f.rows) for key, f in piece.forms.items()
        ]
        self._matrix = _to_own_variables(space)

    def __call__(self, points: Array, gradient: bool) -> Array:
        """Return the gradient or the value at each row of `points`."""
        results = np.empty((len(points), points.shape[1] + 1))
        for start in range(0, len(points), _POINTS_AT_ONCE):
            results[start : start + _POINTS_AT_ONCE] = self._gradients_and_values(
                points[start : start + _POINTS_AT_ONCE], gradient
            )
        return results[:, :-1] if gradient else results[:, -1]

    def _gradients_and_values(self, points: Array, gradient: bool) -> Array:
        count = self._space.angle_count
        actions, angles, modes = np.split(points, [count, 2 * count], axis=1)
        own = np.pad(modes, [(0, -len(points) % LANES), (0, 0)]) @ self._matrix.T
        blocks = np.ascontiguousarray(
            np.stack([own.real, own.imag], axis=-1).reshape(-1, LANES, own.shape[1], 2).transpose(0, 2, 3, 1)
        )
        results = np.zeros((len(points), points.shape[1] + 1))
        for key, factors, rows in self._forms:
            harmonic, powers = key[:count], key[count:]
            waves = np.exp(1j * (angles @ harmonic))[:, None] * _form_at(factors, rows, blocks, gradient)[: len(points)]
            terms = np.prod(actions**powers, axis=1)[:, None] * waves
            results[:, -1] += terms[:, -1].real
            if gradient:
                results[:, 2 * count : -1] += (terms[:, :-1] @ self._matrix).real
                results[:, count : 2 * count] -= terms[:, -1:].imag * harmonic
                for j in np.flatnonzero(powers):
                    lowered = powers - (np.arange(count) == j)
                    results[:, j] += powers[j] * np.prod(actions**lowered, axis=1) * waves[:, -1].real
        return results


def _form_at(factors: Array, rows: Array, blocks: Array, gradient: bool) -> Array:
    """Return the complex gradient and then the value of a form, at each point of the blocks."""
    found = np.zeros((len(blocks), blocks.shape[1] + 1, 2, LANES))
    worthwhile = len(blocks) > 1 and len(blocks) * len(rows) > 100_000
    in_parallel(lambda *share: horner(factors, rows, blocks, found, gradient, *share), worthwhile)
    return np.asarray(found[:, :, 0] + 1j * found[:, :, 1]).transpose(0, 2, 1).reshape(-1, found.shape[1])
