"""A fast path to the Fourier coefficients of F(u(φ)) in doubles, where u is a trigonometric polynomial.

With u scaled into [−1, 1], F = Σ c_j T_j(u). The Chebyshev polynomial T_j(u) has no harmonic past j times the degree of
u, so a high harmonic takes its rounding error from small c_j alone. docs/proof.md bounds that error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
import symengine as se
from flint import arb

from lieseries.expansion.fourier.sampling import proved_decay, sampled_coefficients
from lieseries.scalars.balls import double_rows, precision, upper
from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF, rounded_up
from lieseries.series.harmonics import half_ball, half_count, orientation
from lieseries.series.ring import Piece, Ring
from lieseries.symbolic.angles import is_trigonometric_polynomial
from lieseries.symbolic.trees import Expr, Substitution, factors_of, summands
from lieseries.system.compiled import kernel
from lieseries.system.errors import InputError
from lieseries.system.machine import require_memory

Array = np.ndarray
_ARGUMENT, _TURN = se.Symbol(" u"), se.Symbol(" t")  # The space keeps them apart from any declared name.
_MAX_DEGREE = 3000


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


@kernel
def _recurrence(weights: Array, neighbours: Array, lengths: Array, series: Array, total: Array, sizes: Array) -> None:
    """Sum series[j] T_j(u) into `total`. neighbours[h, i] is 2 × the place of k_h − l_i, plus 1 if it is mirrored.

    `sizes` sums what went into each part, weighed by the number of steps that have rounded it.
    """
    previous, current = np.zeros(len(neighbours) + 1, np.complex128), np.zeros(len(neighbours) + 1, np.complex128)
    current[0] = 1
    total[0] = series[0]
    for degree in range(1, len(series)):
        doubling = 2.0 if degree > 1 else 1.0
        for h in range(lengths[degree]):
            value = 0j
            for i in range(len(weights)):
                entry = current[np.uint64(neighbours[h, i] >> 1)]
                value += weights[i] * complex(entry.real, entry.imag * (1 - 2 * (neighbours[h, i] & 1)))
            if h < len(sizes):
                rounded = abs(series[degree]) * (8 + 2 * degree)
                sizes[h, 0] += rounded * (doubling * abs(value.real) + abs(previous[h].real))
                sizes[h, 1] += rounded * (doubling * abs(value.imag) + abs(previous[h].imag))
            previous[h] = complex(doubling * value.real, doubling * value.imag) - previous[h]
        previous[0] = previous[0].real
        previous, current = current, previous
        for h in range(min(lengths[degree], len(total))):
            total[h] += complex(series[degree] * current[h].real, series[degree] * current[h].imag)


def _neighbours(dimension: int, reach: int, shifts: Array) -> Array:
    count = half_count(dimension, reach)
    require_memory(
        count * (100.0 + 4 * len(shifts)),
        f"the Fourier series in {dimension} angles",
        "Lower `order` or `fourier_step`.",
    )
    ball = half_ball(dimension, reach)
    table = np.empty((count, len(shifts)), np.int32)
    for index, shift in enumerate(shifts):
        moved = ball.columns[:, :count] - shift[:, None]
        signs = orientation(moved)
        inside = np.abs(moved).sum(axis=0) <= reach
        table[:, index] = np.where(inside, 2 * ball.index(moved * signs * inside) + (signs < 0), 2 * count)
    return table


def chebyshev_piece(
    ring: Ring, atom: Expr, angles: Sequence[Expr], radius: int, polynomial: Callable[[Expr], Piece]
) -> Piece | None:
    """Return the harmonics of `atom` with |k| ≤ radius, or None where this method does not apply."""
    if (composition := _as_composition(atom, angles)) is None:
        return None
    outer, inner = composition
    exponents, rows = polynomial(inner).rectangles()
    columns = np.flatnonzero(exponents.any(axis=0))
    if not len(columns):
        return None
    shifts, turning = exponents[:, columns], exponents.any(axis=1)
    degree = int(np.abs(shifts).sum(axis=1).max())
    # u = middle + half_width × v with |v| ≤ 1; v has the doubles `weights` up to `perturbation` in the sum of moduli.
    middle, values = float(rows[~turning, 0].sum()), (rows[:, 0] + 1j * rows[:, 1]) * turning
    half_width = float(rounded_up(np.abs(values).sum() + rows[:, 2:].sum(), len(rows) + 8))
    weights = values.real / half_width + 1j * (values.imag / half_width)
    perturbation = rounded_up(rows[:, 2:].sum() / half_width + 2 * UNIT_ROUNDOFF, 2 * len(rows) + 4)
    exact_middle, exact_width = (se.Rational(*number.as_integer_ratio()) for number in (middle, half_width))
    function = Substitution({_ARGUMENT: exact_middle + exact_width * se.cos(_TURN)})(outer)
    first_needed = -(-radius // degree)
    try:
        size, width = proved_decay(function, [_TURN], ring.field.values, first_needed)
    except InputError:
        return None
    last = first_needed + math.ceil((46 - math.log1p(-math.exp(-width))) / width)
    local_error = 2 * perturbation + 8 * (len(rows) + 3) * UNIT_ROUNDOFF
    if last > _MAX_DEGREE or last * (last + 1) * local_error > 1e-3:
        return None
    series = double_rows(sampled_coefficients(function, [_TURN], ring.field.values, last, 53, (size, width)))[:, ::2]
    series[1:] *= 2
    noise = np.abs(series[:, 0]) <= series[:, 1]
    series[noise] = series[noise, 1:] * [0, 2]

    # Only harmonics that can still reach |k| ≤ radius are carried.
    steps = np.arange(last + 1)
    reaches = np.minimum(steps * degree, radius + (last - steps) * degree)
    neighbours = _neighbours(len(columns), int(reaches.max()), shifts[turning])
    ball = half_ball(len(columns), radius)
    total = np.zeros(ball.counts[radius], np.complex128)
    summed = np.zeros((len(total), 2))
    _recurrence(weights[turning], neighbours, ball.counts[reaches], series[:, 0].copy(), total, summed)
    summed[0] = summed[0, 0] + 8 * abs(series[0, 0]), 0

    result = np.zeros((len(total), 4))
    result[:, 0], result[:, 1] = total.real, total.imag
    if ring.encloses:
        with precision(64):
            cut = upper(2 * size * (-arb(width) * (last + 1)).exp() / -(-arb(width)).expm1())
        errors = (
            np.abs(series[:, 0]) * (steps * (steps + 1) * local_error + 2 * (last + 2) * UNIT_ROUNDOFF) + series[:, 1]
        )
        from_degree = rounded_up(np.cumsum(errors[::-1])[::-1] + cut + RADIUS_FLOOR, last + 16)
        sizes = np.abs(ball.columns[:, : len(total)]).sum(axis=0)
        result[:, 2] = from_degree[-(-sizes // degree)]
        result[1:, 3] = result[1:, 2] * rows[:, 1::2].any()  # An even u has real coefficients.
    else:
        result[:, 2:] = UNIT_ROUNDOFF * summed
    harmonics = np.zeros((len(total), exponents.shape[1]), np.int16)
    harmonics[:, columns] = ball.columns[:, : len(total)].T
    return ring.from_rectangles(np.vstack([harmonics, -harmonics[1:]]), np.vstack([result, result[1:] * [1, -1, 1, 1]]))
