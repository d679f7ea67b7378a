"""Series as numerical functions on arrays of points."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import symengine as se
from flint import arb
from numpy.typing import ArrayLike

from lieseries.series.ranked.choice import has_many_modes
from lieseries.series.real_form import expression_of
from lieseries.series.ring import Piece
from lieseries.series.space import Space
from lieseries.symbolic.trees import ArrayEvaluator, Expr
from lieseries.system.errors import InputError

if TYPE_CHECKING:  # The tables bring in the compiler, which exact work does without.
    from lieseries.series.ranked.evaluation import FactorEvaluator
    from lieseries.series.tables import RealTerms, Table

Array = np.ndarray


def as_points(points: ArrayLike, names: tuple[str, ...]) -> Array:
    """Return `points` as an array of floats whose last axis holds the variables `names`."""
    try:
        array = np.asarray(points)
        array = array.astype(np.float64, casting="unsafe" if array.dtype == object else "same_kind", copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"points must be an array of real numbers: {error}") from error
    if array.shape[-1:] != (len(names),):
        raise InputError(
            f"points need the shape (..., {len(names)}), for {', '.join(names)}; these have {array.shape}."
        )
    return array


def symplectic_pairing(angle_count: int, size: int) -> tuple[Array, Array]:
    """Return (partner, sign): Hamilton's equations are dx_i/dt = sign_i ∂H/∂x_partner(i)."""
    counts = [angle_count, angle_count, size - angle_count, size - angle_count]
    shifts = np.repeat([counts[0], -counts[0], counts[2], -counts[2]], counts)
    return np.arange(2 * size) + shifts, np.repeat([-1.0, 1.0, 1.0, -1.0], counts)


def symbol_values(symbols: list[Expr], parameters: Mapping[str, float] | None) -> dict[Expr, float]:
    given = {str(name): value for name, value in (parameters or {}).items()}
    names = [symbol.name for symbol in symbols]
    if unknown := sorted(set(given) - set(names)):
        raise InputError(
            f"{', '.join(unknown)}: not a symbol of this result. Its symbols are: {', '.join(names) or 'none'}."
        )
    if missing := [name for name in names if name not in given]:
        raise InputError(
            f"the symbols need numbers here: pass parameters={{{', '.join(f'{n!r}: ...' for n in missing)}}}."
        )
    return {symbol: float(given[symbol.name]) for symbol in symbols}


class SeriesFunction:
    """A series as a function of points (..., 2n): actions, angles, coordinates, momenta."""

    def __init__(self, piece: Piece, parameters: Mapping[str, float] | None = None) -> None:
        self.piece = piece
        self.space: Space = piece.ring.space
        self.values = symbol_values(piece.ring.symbols, parameters)
        self.variables = self.space.point_names

    def __call__(self, points: ArrayLike) -> Array:
        """Return the values, of shape (...)."""
        return self._evaluate(points, False)

    def gradient(self, points: ArrayLike) -> Array:
        """Return the gradients, of shape (..., 2n)."""
        return self._evaluate(points, True)

    def vector_field(self, points: ArrayLike) -> Array:
        """Return the time derivatives of the points under this function as the Hamiltonian."""
        partner, sign = symplectic_pairing(self.space.angle_count, self.space.size)
        return np.asarray(self.gradient(points)[..., partner] * sign)

    @functools.cached_property
    def real_terms(self) -> RealTerms:
        from lieseries.series.tables import RealTerms

        terms = RealTerms.of(self.piece, {symbol: arb(value) for symbol, value in self.values.items()})
        if not np.isfinite(terms.coefficients).all():
            raise InputError("a coefficient is singular or not real at these values of the symbols.")
        return terms

    @functools.cached_property
    def table(self) -> Table:
        return self.real_terms.table()

    @functools.cached_property
    def _by_factors(self) -> FactorEvaluator:
        from lieseries.series.ranked.evaluation import FactorEvaluator

        return FactorEvaluator(self.piece, {symbol: arb(value) for symbol, value in self.values.items()})

    @functools.cached_property
    def expressions(self) -> list[Expr]:
        """The function and its gradient, for coefficients that are not polynomial in the actions."""
        expr = expression_of(self.piece, "actions")
        return [expr, *(expr.diff(se.Symbol(name)) for name in self.variables)]

    def _evaluate(self, points: ArrayLike, gradient: bool) -> Array:
        array = as_points(points, self.variables)
        flat = array.reshape(-1, array.shape[-1])
        if self.piece.ring.actions:
            evaluator = ArrayEvaluator(
                {symbol: np.asarray(value) for symbol, value in self.values.items()}
                | dict(zip(map(se.Symbol, self.variables), flat.T, strict=True))
            )
            chosen = self.expressions[1:] if gradient else self.expressions[:1]
            result = np.column_stack([np.broadcast_to(evaluator(expr), len(flat)) for expr in chosen])
        elif has_many_modes(self.space):
            result = self._by_factors(flat, gradient)
        else:
            from lieseries.series.tables import evaluate

            result = evaluate(self.table, flat, gradient)
        return result.reshape(array.shape if gradient else array.shape[:-1])[()]
