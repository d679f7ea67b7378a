"""Pieces of doubles as full rows of Fourier coefficients, for action-angle series that fill a ball of harmonics.

A row is one monomial in the actions times a cosine or a sine series over a prefix of the half ball of harmonics. Its
key holds the monomial, and the sine in the lowest bit. Monomials and parities that do not occur take no room.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import cast

import numpy as np
from flint import acb

from lieseries.scalars.field import Field
from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF, rounded_up
from lieseries.series.blocks import unit_ball_suprema
from lieseries.series.divisors import Divisors
from lieseries.series.doubles.convolution import Bank, Convolved, Products, Workspace, convolve
from lieseries.series.doubles.sparse import DoublePiece, SparsePiece, SparseRing
from lieseries.series.harmonics import HalfBall, half_ball, orientation
from lieseries.series.resonance import Module
from lieseries.series.ring import Weights
from lieseries.series.space import Space
from lieseries.system.compiled import kernel
from lieseries.system.machine import in_parallel

Array = np.ndarray
Operand = tuple[Array, Array, Array, Array]
POWER_BITS = 10
_TRANSFORM_NOISE = 4 * UNIT_ROUNDOFF  # of a row's size; about ten times the largest error seen against direct products
_PARALLEL_VALUES = 100_000


def _key_units(actions: int) -> Array:
    return 2 << POWER_BITS * np.arange(actions, dtype=np.int64)


@kernel
def _add_rows(first: Operand, second: Operand, total: Operand, enclose: bool, share: int, shares: int) -> None:
    """Each operand is (values, errors, the start of each row of the total, its length)."""
    (x, x_errors, x_starts, x_lengths), (y, y_errors, y_starts, y_lengths), (z, z_errors, z_starts, z_lengths) = (
        first,
        second,
        total,
    )
    for row in range(share, len(z_lengths), shares):
        a, b, c = np.uint64(x_starts[row]), np.uint64(y_starts[row]), np.uint64(z_starts[row])
        shared, length = np.uint64(min(x_lengths[row], y_lengths[row])), np.uint64(z_lengths[row])
        longer, longer_errors, d = (x, x_errors, a) if x_lengths[row] > y_lengths[row] else (y, y_errors, b)
        noise = 0.0 if enclose else z_errors[row]
        for h in range(shared):
            value = x[a + h] + y[b + h]
            z[c + h] = 0.0 if abs(value) <= noise else value
        for h in range(shared, length):
            z[c + h] = 0.0 if abs(longer[d + h]) <= noise else longer[d + h]
        if enclose:
            for h in range(shared):
                z_errors[c + h] = (x_errors[a + h] + y_errors[b + h] + UNIT_ROUNDOFF * abs(z[c + h])) * (
                    1 + 8 * UNIT_ROUNDOFF
                )
            for h in range(shared, length):
                z_errors[c + h] = longer_errors[d + h]


@kernel
def _masses(
    values: Array,
    errors: Array,
    starts: Array,
    groups: Array,
    sizes: Array,
    weights: Array,
    enclose: bool,
    masses: Array,
    share: int,
    shares: int,
) -> None:
    """For each monomial, with rows groups[i] to groups[i + 1], sum √(cos² + sin²) × weight by Fourier size."""
    unweighted = True
    for weight in weights:
        unweighted = unweighted and weight == 1
    for group in range(share, len(groups) - 1, shares):
        first, last = groups[group], groups[group + 1] - 1
        first_length, last_length = starts[first + 1] - starts[first], starts[last + 1] - starts[last]
        if first == last and not enclose and masses.shape[1] == 1 and unweighted:
            total = 0.0
            for h in range(np.uint64(starts[first]), np.uint64(starts[first + 1])):
                total += abs(values[h])
            masses[group, 0] = total
            continue
        for h in range(max(first_length, last_length)):
            a = b = 0.0
            if h < first_length:
                a = abs(values[starts[first] + h]) + (errors[starts[first] + h] if enclose else 0.0)
            if last > first and h < last_length:
                b = abs(values[starts[last] + h]) + (errors[starts[last] + h] if enclose else 0.0)
                a, b = max(a, b), min(a, b)
                a *= math.sqrt(1 + (b / a) * (b / a)) if b > 0 else 1.0
            masses[group, sizes[h]] += a * weights[h]


def _product_radii(values: Array, radii: Array, factor: Array | float, factor_radius: Array | float) -> Array:
    size = np.abs(factor)
    errors = radii * (size + factor_radius) + np.abs(values) * (factor_radius + 2 * UNIT_ROUNDOFF * size)
    return np.asarray(rounded_up(errors, 8) + RADIUS_FLOOR * ((values != 0) | (radii != 0)))


class RowRing(SparseRing):
    """What dense pieces need from their ring."""

    def __init__(self, space: Space, field: Field, encloses: bool, angles: Sequence[int] = ()) -> None:
        """`angles` are those that the Hamiltonian holds; dense pieces have harmonics of these alone."""
        super().__init__(space, field, encloses)
        self.angles = list(angles) if space.angle_count == space.size else []
        self.workspace = Workspace()
        if space.angle_count == space.size:
            self.has_fourier_rows, self.bytes_per_term = True, 40.0 if encloses else 14.0

    def release(self) -> None:
        self.workspace.buffers.clear()


class DensePiece(DoublePiece):
    ring: RowRing
    is_cut = True
    peak = 1.0  # how far single values may exceed `estimates`, since small divisors have lifted them

    def __init__(
        self, ring: RowRing, keys: Array, starts: Array, values: Array, errors: Array, estimates: Array | None = None
    ) -> None:
        """`errors` has a proved radius for each value in a ring that encloses. Floats have for each row a noise level
        there, at which sums cut it, and in `estimates` the error of its values, which counts the operands' too."""
        self.estimates = np.zeros(len(keys)) if estimates is None else estimates
        self.ring, self.count = ring, len(values)
        self.keys, self.starts, self.values, self.errors = keys, starts, values, errors

    def __bool__(self) -> bool:
        return bool(self.values[:64].any() or self.values.any() or (self.ring.encloses and self.errors.any()))

    @property
    def lengths(self) -> Array:
        return np.diff(self.starts)

    @property
    def powers(self) -> Array:
        return np.asarray(self.keys[:, None] // _key_units(self.ring.space.size) % (1 << POWER_BITS))

    @property
    def _ball(self) -> HalfBall:
        return half_ball(len(self.ring.angles), 0)

    def _harmonics(self) -> Array:
        """Return the harmonics of the longest row, with a column for every angle."""
        count = self.lengths.max(initial=1)
        harmonics = np.zeros((count, self.ring.space.size), np.int16)
        harmonics[:, self.ring.angles] = self._ball.columns[:, :count].T
        return harmonics

    @classmethod
    def from_sparse(cls, piece: SparsePiece) -> DensePiece:
        ring = cast(RowRing, piece.ring)
        columns = piece.exponents[:, ring.angles].T
        signs = orientation(columns)
        half = signs >= 0
        columns, signs, rows = columns[:, half], signs[half], piece.rows[half]
        radii = np.abs(columns).sum(axis=0)
        ball = half_ball(len(ring.angles), int(radii.max(initial=0)))
        places = ball.index(columns)
        monomials = piece.exponents[half, ring.space.size :] @ _key_units(ring.space.size)
        # c e^{ikφ} + its conjugate = 2 Re c cos kφ − 2 Im c sin kφ.
        factors = np.column_stack([1.0 + signs, -2.0 * signs])
        values, errors = rows[:, :2] * factors, rows[:, 2:] * np.abs(factors)
        term, sine = np.nonzero((values != 0) | (errors != 0))
        keys, row = np.unique(monomials[term] + sine, return_inverse=True)
        row_radii = np.zeros(len(keys), np.int64)
        np.maximum.at(row_radii, row, radii[term])
        starts = np.concatenate([[0], np.cumsum(ball.counts[row_radii])])
        result = cls(ring, keys, starts, np.zeros(starts[-1]), np.zeros(starts[-1] if ring.encloses else len(keys)))
        result.values[starts[row] + places[term]] = values[term, sine]
        if ring.encloses:
            result.errors[starts[row] + places[term]] = errors[term, sine]
        else:
            np.maximum.at(result.estimates, row, errors[term, sine])
        return result

    def as_sparse(self) -> SparsePiece:
        present = np.flatnonzero((self.values != 0) | (self.errors != 0) if self.ring.encloses else self.values)
        return self._sparse_at(present)

    def _sparse_at(self, positions: Array) -> SparsePiece:
        row = np.searchsorted(self.starts, positions, side="right") - 1
        place, sine = positions - self.starts[row], self.keys[row] & 1
        exponents = np.hstack([self._harmonics()[place], self.powers.astype(np.int16)[row]])
        rows, term = np.zeros((len(row), 4)), np.arange(len(row))
        rows[term, sine] = self.values[positions] * (0.5 - sine)
        rows[term, 2 + sine] = 0.5 * (self.errors[positions] if self.ring.encloses else self.peak * self.estimates[row])
        mirrored = exponents.copy()
        mirrored[:, : self.ring.space.size] *= -1
        return self.ring.from_rectangles(np.vstack([exponents, mirrored]), np.vstack([rows, rows * [1, -1, 1, 1]]))

    def plus(self, other: DensePiece | None = None) -> DensePiece:
        """Return the sum, with its rows in order and without its noise."""
        keys, enclose = np.union1d(self.keys, self.keys if other is None else other.keys), self.ring.encloses
        operands, (noise, estimates) = [], np.zeros((2, len(keys)))
        for piece in (self, other):
            starts, lengths = np.zeros((2, len(keys)), np.int64)
            if piece is not None:
                places = np.searchsorted(keys, piece.keys)
                starts[places], lengths[places] = piece.starts[:-1], piece.lengths
                noise[places] += 0 if enclose else piece.errors
                estimates[places] = np.hypot(estimates[places], piece.estimates)
            operands.append(
                (self.values, self.errors, starts, lengths)
                if piece is None
                else (piece.values, piece.errors, starts, lengths)
            )
        lengths = np.maximum(operands[0][3], operands[1][3])
        starts = np.concatenate([[0], np.cumsum(lengths)])
        values, errors = np.empty(starts[-1]), np.empty(starts[-1]) if enclose else noise
        in_parallel(
            lambda *share: _add_rows(*operands, (values, errors, starts, lengths), enclose, *share),
            len(values) > _PARALLEL_VALUES,
        )
        return DensePiece(self.ring, keys, starts, values, errors, np.maximum(estimates, noise))

    def scaled(self, factor: Fraction | acb) -> DensePiece:
        middle, _, radius, _ = self.rectangle_of(factor)[0]
        errors = (
            _product_radii(self.values, self.errors, middle, radius)
            if self.ring.encloses
            else self.errors * abs(middle)
        )
        return DensePiece(self.ring, self.keys, self.starts, self.values * middle, errors, self.estimates * abs(middle))

    def solve(self, divisors: Divisors) -> tuple[DensePiece, SparsePiece]:
        harmonics = self._harmonics()
        resonant = divisors.module.contains(harmonics)
        occupied = np.zeros(len(harmonics), bool)
        for start, stop in zip(self.starts, self.starts[1:], strict=False):
            occupied[: stop - start] |= (self.errors if self.ring.encloses else self.values)[start:stop] != 0
        inverses = np.zeros((len(harmonics), 4))
        inverses[occupied & ~resonant] = divisors.inverses(harmonics[occupied & ~resonant])

        generator = DensePiece(
            self.ring, self.keys ^ 1, self.starts, np.empty_like(self.values), np.zeros_like(self.errors)
        )
        # The noise is even along a row, so the mean square of the inverses says how it grows.
        growth = np.sqrt(np.cumsum(inverses[:, 1] ** 2) / np.maximum(np.cumsum(inverses[:, 1] != 0), 1))
        generator.estimates = self.estimates * growth[self.lengths - 1]
        for key, start, stop in zip(self.keys, self.starts, self.starts[1:], strict=False):
            # 1/ν = −i/(k·ω) turns cos into sin/(k·ω), and sin into −cos/(k·ω).
            factors, row = inverses[: stop - start, 1] * (2 * (key & 1) - 1), slice(start, stop)
            generator.values[row] = self.values[row] * factors
            if self.ring.encloses:
                radii = _product_radii(self.values[row], self.errors[row], factors, inverses[: stop - start, 3])
                generator.errors[row] = np.where(resonant[: stop - start], 0.0, radii)
        generator = generator.plus() if (np.diff(generator.keys) < 0).any() else generator
        generator.peak = (np.abs(inverses[:, 1]) / (growth + 1e-300)).max(initial=1.0)
        return generator, self._sparse_at(self._positions(resonant))

    def _positions(self, marks: Array) -> Array:
        """Return where the marked harmonics stand in all the rows."""
        places = np.flatnonzero(marks)
        return np.concatenate(
            [
                places[:0],
                *(start + places[places < length] for start, length in zip(self.starts, self.lengths, strict=False)),
            ]
        )

    def non_resonant(self, module: Module) -> DensePiece:
        resonant = self._positions(module.contains(self._harmonics()))
        rest = DensePiece(self.ring, self.keys, self.starts, self.values.copy(), self.errors.copy(), self.estimates)
        rest.values[resonant] = 0
        if self.ring.encloses:
            rest.errors[resonant] = 0
        return rest

    def majorant(self, weights: Weights) -> Array:
        sizes, factors = weights.fourier(self._harmonics())
        groups = np.append(np.flatnonzero(np.diff(self.keys >> 1, prepend=-1)), len(self.keys))
        masses = np.zeros((len(groups) - 1, sizes.max() + 1))
        arguments = (
            self.values,
            self.errors,
            self.starts,
            groups,
            sizes,
            factors,
            self.ring.encloses and weights.radii,
            masses,
        )
        in_parallel(lambda *share: _masses(*arguments, *share), len(self.values) > _PARALLEL_VALUES)
        powers = self.powers[groups[:-1]]
        table = np.zeros((powers.sum(axis=1).max(initial=0) + 1, 1, masses.shape[1]))
        floor = RADIUS_FLOOR * self.ring.encloses * (masses > 0)
        np.add.at(table[:, 0], powers.sum(axis=1), masses * weights.of_actions(powers)[:, None] + floor)
        return np.asarray(rounded_up(table, len(sizes) + len(groups) + 200)) if self.ring.encloses else table

    def has_terms(self) -> bool:
        return bool(self)

    def norm_and_error(self, radius: float) -> tuple[float, float]:
        powers = self.powers
        with np.errstate(over="ignore", invalid="ignore"):
            suprema = unit_ball_suprema(powers) * np.float64(radius) ** powers.sum(axis=1)
            # What was cut adds up along a row, and the rest averages out.
            cut = 0.0 if self.ring.encloses else self.errors * self.lengths
            return self.norm(radius), float((cut + self.estimates * np.sqrt(self.lengths)) @ suprema)

    def _bank(self, values: Array, absolute: bool) -> Bank:
        return Bank(values, self.starts, self.keys & 1, absolute)

    def transform_bracket(self, other: DensePiece) -> DensePiece:
        ring, dimension = self.ring, len(self.ring.angles)
        keys, products = _bracket_products(self, other)
        banks = [self._bank(self.values, False), other._bank(other.values, False)]
        middle = convolve(dimension, banks, products, keys & 1, ring.workspace)
        if not ring.encloses:
            noise = _TRANSFORM_NOISE * middle.sizes
            carried = _carried_errors(np.concatenate([self.estimates, other.estimates]), middle, products)
            return DensePiece(ring, keys, middle.starts, middle.values, noise, np.hypot(noise, carried))._trimmed()
        # The radius is the same bracket in absolute values, of (|f| + rad f) with rad g and of rad f with |g|.
        offset = (dimension + 1) * (len(self.keys) + len(other.keys))
        banks = [
            self._bank(rounded_up(np.abs(self.values) + self.errors, 1), True),
            other._bank(other.errors, True),
            self._bank(self.errors, True),
            other._bank(np.abs(other.values), True),
        ]
        left, right = ((part[:, None] + [0, offset]).ravel() for part in (products.left, products.right))
        both = Products(left, right, np.repeat(np.abs(products.weight), 2), np.repeat(products.target, 2))
        spread = convolve(dimension, banks, both, np.zeros_like(keys), ring.workspace)
        lengths = np.diff(spread.starts)
        radii = np.maximum(spread.values, 0, out=spread.values)
        radii += np.repeat(spread.errors + middle.errors + RADIUS_FLOOR, lengths)
        radii *= 1 + 8 * UNIT_ROUNDOFF
        radii[spread.starts[:-1][(keys & 1 == 1) & (lengths > 0)]] = 0  # sin 0 = 0
        result = DensePiece(ring, keys, spread.starts, middle.values, radii)
        if not np.array_equal(middle.starts, spread.starts):  # Some row has radii alone.
            middles = DensePiece(ring, keys, middle.starts, middle.values, np.zeros_like(middle.values))
            result = middles.plus(DensePiece(ring, keys, spread.starts, np.zeros_like(radii), radii))
        return result._trimmed()

    def _trimmed(self) -> DensePiece:
        """Return the piece without its empty rows."""
        kept = self.lengths > 0
        errors = self.errors if self.ring.encloses else self.errors[kept]
        return DensePiece(
            self.ring,
            self.keys[kept],
            np.append(self.starts[:-1][kept], self.starts[-1]),
            self.values,
            errors,
            self.estimates[kept],
        )


def _carried_errors(estimates: Array, result: Convolved, products: Products) -> Array:
    """Return what the errors of the operands' rows do to each row of the result."""
    by_row = result.factor_sizes.reshape(len(estimates), -1 if len(estimates) else 1)
    # A derivative multiplies a row's error as it does the row, but by 1 at least.
    gains = np.divide(by_row, by_row[:, :1], out=np.ones_like(by_row), where=by_row[:, :1] > 0)
    errors, sizes = (estimates[:, None] * np.maximum(gains, 1)).ravel(), result.factor_sizes
    left, right, target = products.left, products.right, products.target
    parts = np.abs(products.weight) * (errors[left] * sizes[right] + sizes[left] * errors[right])
    totals = np.bincount(target, parts, len(result.sizes)) + 1e-300  # as units, so that no square overflows
    return np.asarray(totals * np.sqrt(np.bincount(target, (parts / totals[target]) ** 2, len(totals))))


def _bracket_products(f: DensePiece, g: DensePiece) -> tuple[Array, Products]:
    """Return the keys of {f, g} = Σ ∂f/∂φ ∂g/∂J − ∂f/∂J ∂g/∂φ, and the products of rows that make it."""
    factors_per_row, units = len(f.ring.angles) + 1, _key_units(f.ring.space.size)
    f_first, g_first = (factors_per_row * np.arange(len(piece.keys)) for piece in (f, g))
    g_first += factors_per_row * len(f.keys)
    parts = []
    for turned, turned_first, lowered, lowered_first, sign in (
        (f, f_first, g, g_first, 1),
        (g, g_first, f, f_first, -1),
    ):
        powers = lowered.powers
        for position, angle in enumerate(f.ring.angles):
            present = np.flatnonzero(powers[:, angle])
            a, b = np.repeat(np.arange(len(turned.keys)), len(present)), np.tile(present, len(turned.keys))
            a_keys, b_keys = turned.keys[a], lowered.keys[b]
            keys = (a_keys & ~1) + (b_keys & ~1) - units[angle] + (~(a_keys ^ b_keys) & 1)
            weight = sign * (2 * (a_keys & 1) - 1) * powers[b, angle]  # cos′ = −sin and sin′ = cos
            parts.append(np.array([keys, turned_first[a] + 1 + position, lowered_first[b], weight]))
    table = np.hstack(parts)
    table = table[:, np.argsort(table[0], kind="stable")]
    is_new = np.diff(table[0], prepend=-1) != 0
    return table[0, is_new], Products(table[1], table[2], table[3].astype(np.float64), np.cumsum(is_new) - 1)
