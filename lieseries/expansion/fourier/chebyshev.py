"""A fast path to the Fourier coefficients of a product of factors F(u(φ)), each with a trigonometric polynomial u.

With u scaled into [−1, 1], F = Σ c_j T_j(u). The Chebyshev polynomial T_j(u) moves no harmonic by more than j times the
degree of u, so a high harmonic takes its rounding error from small numbers alone. docs/kernels.md bounds that error.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import symengine as se
from flint import arb

from lieseries.expansion.fourier.recurrence import Rows
from lieseries.expansion.fourier.sampling import proved_decay, sampled_coefficients
from lieseries.scalars.balls import double_rows, precision, upper
from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF, rounded_up
from lieseries.series.harmonics import half_ball, half_count
from lieseries.series.ring import Piece, Ring
from lieseries.symbolic.angles import is_trigonometric_polynomial
from lieseries.symbolic.trees import Expr, Substitution, factors_of, power, summands
from lieseries.system.errors import InputError

Array = np.ndarray
_ARGUMENT, _TURN = se.Symbol(" u"), se.Symbol(" t")  # The space keeps them apart from any declared name.
_MAX_DEGREE = 3000
_TAIL_FALL = 46  # The Chebyshev series ends at e^−46 times the first term that reaches the radius.
SAMPLED_ANGLES = {"float": 1, "ball": 2}  # Products in so few angles are sampled: that is quick enough, and tighter.


class _Factor(NamedTuple):
    """Σ series[j] T_j(v), with v = Σ weights e^{i shifts·φ} and |v| ≤ 1."""

    shifts: Array
    weights: Array
    is_even: bool
    series: Array
    errors: Array  # of term j, from the input and from rounding, for a function of norm 1
    cut: float  # a bound on the terms that are left out

    @property
    def degree(self) -> int:
        return int(np.abs(self.shifts).sum(axis=1).max())

    def is_even_in(self, column: int) -> bool:
        """Return whether the doubles of v stay the same when that angle alone changes its sign."""
        mirrored = self.shifts * np.where(np.arange(self.shifts.shape[1]) == column, -1, 1)
        own, other = (dict(zip(map(tuple, x.tolist()), self.weights, strict=True)) for x in (self.shifts, mirrored))
        return own == other

    @property
    def roundings(self) -> Array:
        """The estimated error of each term for floats, in roundings. The last two stand for those left out too."""
        sizes = np.abs(self.series)
        roundings = sizes * (8 + 2 * np.arange(len(sizes)))
        roundings[-2:] += 4 * sizes[-2:].max() / UNIT_ROUNDOFF
        return np.asarray(roundings)

    @property
    def moves(self) -> Array:
        """How far each term moves a harmonic."""
        return np.arange(len(self.series)) * self.degree


def _as_composition(atom: Expr, angles: Sequence[Expr]) -> tuple[Expr, Expr] | None:
    """Return (F, u) with atom = F(u), if the angles enter through one trigonometric polynomial u."""
    found: set[Expr] = set()
    replacements, pending = {}, [atom]
    while pending:
        node = pending.pop()
        parts = [part for part in summands(node) if not part.free_symbols.isdisjoint(angles)]
        if parts and all(is_trigonometric_polynomial(part, angles) for part in parts):
            moving = se.Add(*parts)
            scale = se.Mul(*[factor for factor in factors_of(moving) if factor.free_symbols.isdisjoint(angles)])
            found.add(moving / scale)
            replacements[node] = se.Add(*[part for part in summands(node) if part not in parts]) + scale * _ARGUMENT
        elif parts:
            pending += node.args
    if len(found) != 1:
        return None
    return Substitution(replacements)(atom), found.pop()


def _distributed(factor: Expr, angles: Sequence[Expr]) -> list[Expr]:
    """Return the roots of the factors of a product. That is its root if they are positive, as `_factor` then proves."""
    if not (factor.is_Pow and factor.args[0].is_Mul and factor.args[1].is_Rational):
        return [factor]
    base, exponent = factor.args
    moving = [part for part in base.args if not part.free_symbols.isdisjoint(angles)]
    return [power(part, exponent) for part in (base / se.Mul(*moving[1:]), *moving[1:])]


def _as_compositions(atom: Expr, angles: Sequence[Expr]) -> list[tuple[Expr, Expr]]:
    """Return pairs (F, u) with atom = Π F(u); none if there is no such form."""
    split = [_distributed(factor, angles) for factor in factors_of(atom)]
    # Parts of different roots stay apart: √u √u would become u, and hide that u is negative.
    apart, outers = any(len(parts) > 1 for parts in split), defaultdict(list)
    for index, parts in enumerate(split):
        for place, part in enumerate(parts):
            if (composition := _as_composition(part, angles)) is None:
                return []
            outers[composition[1], (index, place) if apart else ()].append(composition[0])
    return [(se.Mul(*outers[key]), key[0]) for key in sorted(outers, key=str)]


def _last_term(function: Expr, ring: Ring, first_needed: int) -> tuple[int, float, float]:
    """Return where the terms left out are far below `first_needed`, and the (S, σ) that shows it."""

    def log_tail(size: float, width: float) -> float:
        return math.log(size) - math.log1p(-math.exp(-width))

    near = proved_decay(function, [_TURN], ring.field.values, first_needed)
    goal = math.log(near[0]) - near[1] * first_needed - _TAIL_FALL
    # A strong pole has a narrow strip for its first terms, and a wider one for the later.
    far = proved_decay(function, [_TURN], ring.field.values, first_needed + math.ceil(min(_TAIL_FALL / near[1], 1e6)))
    return min(
        (max(math.ceil((log_tail(*decay) - goal) / decay[1]), first_needed + 2), *decay) for decay in (near, far)
    )


def _factor(ring: Ring, outer: Expr, inner: Piece, radius: int) -> _Factor | None:
    exponents, rows = inner.rectangles()
    turning = exponents.any(axis=1)
    if not turning.any():
        return None
    degree = int(np.abs(exponents).sum(axis=1).max())
    # u = middle + half_width × v with |v| ≤ 1; v has the doubles `weights` up to `perturbation` in the sum of moduli.
    middle, values = float(rows[~turning, 0].sum()), rows[turning, 0] + 1j * rows[turning, 1]
    half_width = float(rounded_up(np.abs(values).sum() + rows[:, 2:].sum(), len(rows) + 8))
    weights = values.real / half_width + 1j * (values.imag / half_width)
    perturbation = rounded_up(rows[:, 2:].sum() / half_width + 2 * UNIT_ROUNDOFF, 2 * len(rows) + 4)
    exact_middle, exact_width = (se.Rational(*number.as_integer_ratio()) for number in (middle, half_width))
    function = Substitution({_ARGUMENT: exact_middle + exact_width * se.cos(_TURN)})(outer)
    try:
        last, size, width = _last_term(function, ring, -(-radius // degree))
    except InputError:
        return None
    local_error = 2 * perturbation + 8 * (len(rows) + 3) * UNIT_ROUNDOFF
    if last > _MAX_DEGREE or last * (last + 1) * local_error > 1e-3:
        return None
    series = double_rows(sampled_coefficients(function, [_TURN], ring.field.values, last, 53, (size, width)))[:, ::2]
    series[1:] *= 2
    noise = np.abs(series[:, 0]) <= series[:, 1]
    series[noise] = series[noise, 1:] * [0, 2]
    with precision(64):
        cut = upper(2 * size * (-arb(width) * (last + 1)).exp() / -(-arb(width)).expm1())
    steps = np.arange(last + 1)
    errors = np.abs(series[:, 0]) * (steps * (steps + 1) * local_error + 2 * (last + 2) * UNIT_ROUNDOFF) + series[:, 1]
    return _Factor(exponents[turning], weights, not rows[:, 1::2].any(), series[:, 0].copy(), errors, cut)


def _shell_errors(factor: _Factor, squares: Array, errors: Array) -> Array:
    """Return bounds on the L² norm of the error in each shell of the factor times G.

    G is computed through some shell R, with these `squares` of the norms of its shells. In all three arrays, entry
    R + 1 stands for all the shells past R.
    """
    count, shells = len(squares), np.arange(len(squares))
    tails = np.sqrt(np.cumsum(squares[::-1])[::-1])  # The last is zero.
    window, padded = errors * errors, np.pad(errors * errors, count)
    total = np.full(count, factor.cut * (tails[0] + math.sqrt(window.sum())) + RADIUS_FLOOR)
    for move, size, error in zip(factor.moves.tolist(), np.abs(factor.series), factor.errors, strict=True):
        for step in range(move - factor.degree + 1, min(move, count) + 1) if move else ():
            window += padded[count - step : 2 * count - step] + padded[count + step : 2 * count + step]
        near, by_the_edge = (tails[np.clip(first - move, 0, count - 1)] for first in (shells, 2 * count - 2 - shells))
        total += (size + error) * (np.sqrt(window) + 2 * by_the_edge) + error * near
    return np.asarray(rounded_up(total, len(factor.series) + 4 * count + 32))


def chebyshev_piece(
    ring: Ring, atom: Expr, angles: Sequence[Expr], radius: int, polynomial: Callable[[Expr], Piece]
) -> Piece | None:
    """Return the harmonics of `atom` with |k| ≤ radius, or None where this method does not apply."""
    compositions = _as_compositions(atom, angles)
    if len(compositions) > 1 and len(atom.free_symbols & set(angles)) <= SAMPLED_ANGLES[ring.name]:
        return None
    factors = [found for outer, inner in compositions if (found := _factor(ring, outer, polynomial(inner), radius))]
    if not factors or len(factors) < len(compositions):
        return None
    factors.sort(key=lambda factor: -len(factor.series) * len(factor.shifts))  # The first starts from a small ball.
    columns = np.flatnonzero(np.vstack([factor.shifts for factor in factors]).any(axis=0))
    # Only harmonics that can still reach |k| ≤ radius are carried.
    edge = (radius + max(int(factor.moves[-1]) for factor in factors) + 1) // 2
    is_even = np.array([all(factor.is_even_in(column) for factor in factors) for column in columns.tolist()])
    order = np.argsort(~is_even, kind="stable")
    columns, degree = columns[order], max(factor.degree for factor in factors)
    rows = Rows(len(columns), edge, degree, min(int(is_even.sum()), len(columns) - 1))
    planes = 1 if all(factor.is_even for factor in factors) else 2
    product, estimates = np.zeros((2, planes, len(rows.shells)))
    product[0, rows.centres[0]], errors, squares = 1, np.zeros(edge + 2), np.eye(1, edge + 2)[0]
    for index, factor in enumerate(factors):
        needed = edge if index + 1 < len(factors) else radius
        reaches = np.minimum(factor.moves + (edge if index else 0), np.minimum(needed + factor.moves[::-1], edge))
        with np.errstate(over="ignore", invalid="ignore"):
            if index:  # Each square that underflows is below that of the floor.
                squares = rounded_up(rows.squares_by_shell(product) + RADIUS_FLOOR**2, len(rows.shells) + 8)
                squares[-1] = 0
            product, sizes, roundings = rows.apply(
                np.array([factor.series, factor.roundings]),
                factor.shifts[:, columns],
                factor.weights,
                product,
                reaches,
                needed,
            )
            if ring.encloses:
                errors = _shell_errors(factor, squares, errors)
            elif index:  # What the factors so far have lost in a shell, they lose in the product too.
                lost = np.sqrt(rows.squares_by_shell(estimates)[:-1] / squares[:-1])
                roundings += np.maximum.accumulate(lost)[np.minimum(rows.shells, edge)] / UNIT_ROUNDOFF * sizes
            # The parts mix, so one that is there at all may be the other's noise.
            estimates = UNIT_ROUNDOFF * roundings.max(axis=0) * (roundings > 0)

    harmonics = half_ball(len(columns), radius).columns[:, : half_count(len(columns), radius)]
    places, directions = rows.locate(harmonics.astype(np.int64))
    result = np.zeros((len(places), 4))
    result[:, :planes] = product[:, places].T
    result[:, 1] *= directions
    result[:, 2 : 2 + planes] = errors[rows.shells[places], None] if ring.encloses else estimates[:, places].T
    result[0, 3] = 0
    exponents = np.zeros((len(places), 2 * ring.space.size), np.int16)
    exponents[:, columns] = harmonics.T
    return ring.from_rectangles(np.vstack([exponents, -exponents[1:]]), np.vstack([result, result[1:] * [1, -1, 1, 1]]))
