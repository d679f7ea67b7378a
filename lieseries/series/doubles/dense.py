"""Pieces of doubles as full rows of Fourier coefficients, for action-angle series that fill a ball of harmonics.

A row is one monomial in the actions times a cosine or a sine series over a prefix of the half ball of harmonics. Its
key holds the monomial, and the sine in the lowest bit. Monomials and parities that do not occur take no room.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import cast

import numpy as np
from flint import acb

from lieseries.scalars.field import Field
from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF, rounded_up
from lieseries.series.blocks import unit_ball_suprema
from lieseries.series.divisors import Divisors
from lieseries.series.doubles import row_kernels
from lieseries.series.doubles.convolution import Bank, Convolved, Products, Workspace, convolve
from lieseries.series.doubles.sparse import DoublePiece, SparsePiece, SparseRing
from lieseries.series.harmonics import half_ball, orientation
from lieseries.series.resonance import Module
from lieseries.series.ring import Weights
from lieseries.series.space import Space
from lieseries.system.machine import in_parallel

Array = np.ndarray
POWER_BITS = 10
_TRANSFORM_NOISE = 4 * UNIT_ROUNDOFF  # of a row's size; about ten times the largest error seen against direct products
_PARALLEL_VALUES = 100_000


def key_units(actions: int) -> Array:
    return 2 << POWER_BITS * np.arange(actions, dtype=np.int64)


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
        self.workspace.clear()

    def harmonics(self, count: int) -> Array:
        """Return the first harmonics of a row, with a column for every angle."""
        harmonics = np.zeros((count, self.space.size), np.int16, order="F")
        harmonics[:, self.angles] = half_ball(len(self.angles), 0).columns[:, :count].T
        return harmonics

    def fourier_weights(self, weights: Weights, count: int) -> tuple[Array, Array]:
        """Return the Fourier size and the weight of the first harmonics of a row."""
        known = self.workspace.tables.get(weights)
        if known is None or len(known[0]) < count:
            harmonics = self.harmonics(count)
            sizes, factors = weights.fourier(harmonics)
            if weights.column is not None:
                factors *= np.abs(harmonics[:, weights.column])
            known = self.workspace.tables[weights] = sizes.astype(np.int16), factors
        return known[0][:count], known[1][:count]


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
        self._known_masses: dict[Weights, Array] = {}

    def __bool__(self) -> bool:
        return bool(self.values[:64].any() or self.values.any() or (self.ring.encloses and self.errors.any()))

    @functools.cached_property
    def lengths(self) -> Array:
        return np.diff(self.starts)

    @functools.cached_property
    def powers(self) -> Array:
        return np.asarray(self.keys[:, None] // key_units(self.ring.space.size) % (1 << POWER_BITS))

    def _harmonics(self) -> Array:
        return self.ring.harmonics(self.lengths.max(initial=1))

    @classmethod
    def from_sparse(cls, piece: SparsePiece) -> DensePiece:
        ring = cast(RowRing, piece.ring)
        signs = orientation(piece.exponents.T[ring.angles])
        half = np.flatnonzero(signs >= 0)
        exponents, rows = (np.ascontiguousarray(part.take(half, axis=0).T) for part in (piece.exponents, piece.rows))
        columns, signs = exponents[ring.angles], signs[half]
        radii = np.abs(columns).sum(axis=0)
        ball = half_ball(len(ring.angles), int(radii.max(initial=0)))
        monomials = key_units(ring.space.size) @ exponents[ring.space.size :]
        # c e^{ikφ} + its conjugate = 2 Re c cos kφ − 2 Im c sin kφ.
        factors = np.array([1.0 + signs, -2.0 * signs])
        values, errors = (rows[:2] * factors).ravel(), (rows[2:] * np.abs(factors)).ravel()
        present = np.flatnonzero((values != 0) | (errors != 0))
        sine = present >= len(half)
        term = present - len(half) * sine
        keys = np.unique(own_keys := monomials[term] + sine)
        row, row_radii = keys.searchsorted(own_keys), np.zeros(len(keys), np.int64)
        np.maximum.at(row_radii, row, radii[term])
        starts = np.concatenate([[0], np.cumsum(ball.counts[row_radii])])
        result = cls(ring, keys, starts, np.zeros(starts[-1]), np.zeros(starts[-1] if ring.encloses else len(keys)))
        places = starts[row] + ball.index(columns)[term]
        result.values[places] = values[present]
        if ring.encloses:
            result.errors[places] = errors[present]
        else:
            np.maximum.at(result.estimates, row, errors[present])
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

    def plus(self, *others: DensePiece) -> DensePiece:
        """Return the sum, with its rows in order and without its noise."""
        pieces = self, *others
        keys = np.unique(np.concatenate([piece.keys for piece in pieces]))
        starts = np.append(0, np.max([piece._among(keys, piece.lengths) for piece in pieces], axis=0).cumsum())
        errors = np.zeros(starts[-1] if self.ring.encloses else len(keys))
        total = DensePiece(self.ring, keys, starts, np.zeros(starts[-1]), errors)
        for index, piece in enumerate(pieces):
            total._absorb(piece, cuts=index == len(others))
        return total

    def _among(self, keys: Array, by_row: Array) -> Array:
        """Return an entry for each of `keys`, which hold this piece's: that of its row, or zero."""
        entries = np.zeros(len(keys), by_row.dtype)
        entries[np.searchsorted(keys, self.keys)] = by_row
        return entries

    def _absorb(self, other: DensePiece, cuts: bool = True) -> None:
        """Add a piece in place. This one must have room for it, and be known to nobody else yet."""
        keys, enclose, noise = self.keys, self.ring.encloses, np.zeros(len(self.keys))
        if not enclose:
            self.errors += other._among(keys, other.errors)
            noise = self.errors if cuts else noise
            self.estimates = np.maximum(np.hypot(self.estimates, other._among(keys, other.estimates)), noise)
        addend = other.values, other.errors, other._among(keys, other.starts[:-1]), other._among(keys, other.lengths)
        add = functools.partial(row_kernels.add_rows, self.values, self.errors, self.starts, noise, addend, enclose)
        in_parallel(add, self.count > _PARALLEL_VALUES)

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

    @property
    def _groups(self) -> Array:
        """Where the rows of each monomial start."""
        return np.append(np.flatnonzero(np.diff(self.keys >> 1, prepend=-1)), len(self.keys))

    def _masses(self, weights: Weights) -> Array:
        """Return the weighted sum of each monomial's coefficients, by Fourier size. A proof asks many times."""
        if weights not in self._known_masses:
            sizes, factors = self.ring.fourier_weights(weights, self.lengths.max(initial=1))
            groups, enclose = self._groups, self.ring.encloses and weights.radii
            masses = np.zeros((len(groups) - 1, sizes.max() + 1))
            arguments = self.values, self.errors, self.starts, groups, sizes, factors, enclose, masses
            in_parallel(functools.partial(row_kernels.masses, *arguments), self.count > _PARALLEL_VALUES)
            self._known_masses[weights] = masses
        return self._known_masses[weights]

    def majorant(self, weights: Weights) -> Array:
        size, powers, column = self.ring.space.size, self.powers[self._groups[:-1]], weights.column
        by_action = column is not None and column >= size
        masses = self._masses(replace(weights, on_ball=True, on_discs=True, column=None if by_action else column))
        if column is not None and by_action:
            masses = masses * powers[:, column - size, None]
        table = np.zeros((powers.sum(axis=1).max(initial=0) + 1, 1, masses.shape[1]))
        floor = RADIUS_FLOOR * self.ring.encloses * (masses > 0)
        np.add.at(table[:, 0], powers.sum(axis=1), masses * weights.of_actions(powers)[:, None] + floor)
        return (
            np.asarray(rounded_up(table, self.lengths.max(initial=1) + len(powers) + 200))
            if self.ring.encloses
            else table
        )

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

    def transform_bracket(self, other: DensePiece, addend: DensePiece | None = None) -> DensePiece:
        """Return {self, other}; with an `addend`, their sum, which then takes no memory of its own."""
        ring, (keys, products) = self.ring, _bracket_products(self, other)
        room = np.zeros(len(keys), np.int64)
        if addend is not None:
            own, keys = keys, np.union1d(keys, addend.keys)
            products = replace(products, target=keys.searchsorted(own)[products.target])
            room = addend._among(keys, addend.lengths)
        banks = [self._bank(self.values, False), other._bank(other.values, False)]
        middle = convolve(len(ring.angles), banks, products, keys & 1, room, ring.workspace)
        if ring.encloses:
            result = self._enclosed(keys, middle, self._spread(other, products, np.diff(middle.starts)))
        else:
            noise = _TRANSFORM_NOISE * middle.sizes
            carried = _carried_errors(np.concatenate([self.estimates, other.estimates]), middle, products)
            result = DensePiece(ring, keys, middle.starts, middle.values, noise, np.hypot(noise, carried))
        if addend is not None:
            result._absorb(addend)
        return result._trimmed()

    def _spread(self, other: DensePiece, products: Products, room: Array) -> Convolved:
        """Return the same bracket in absolute values, of (|f| + rad f) with rad g and of rad f with |g|."""
        dimension, reach = len(self.ring.angles), np.abs(self.values)
        reach += self.errors
        banks = [
            self._bank(reach, True),
            other._bank(other.errors, True),
            self._bank(self.errors, True),
            other._bank(np.abs(other.values), True),
        ]
        offset = (dimension + 1) * (len(self.keys) + len(other.keys))
        left, right = ((part[:, None] + [0, offset]).ravel() for part in (products.left, products.right))
        both = Products(left, right, np.repeat(np.abs(products.weight), 2), np.repeat(products.target, 2))
        return convolve(dimension, banks, both, np.zeros_like(room), room, self.ring.workspace)

    def _enclosed(self, keys: Array, middle: Convolved, spread: Convolved) -> DensePiece:
        ring, radii, lengths = self.ring, spread.values, np.maximum(spread.lengths, middle.lengths)
        errors = spread.errors + middle.errors + RADIUS_FLOOR
        finish = functools.partial(row_kernels.finish_radii, radii, spread.starts, lengths, errors)
        in_parallel(finish, len(radii) > _PARALLEL_VALUES)
        radii[spread.starts[:-1][(keys & 1 == 1) & (lengths > 0)]] = 0  # sin 0 = 0
        if np.array_equal(middle.starts, spread.starts):
            return DensePiece(ring, keys, middle.starts, middle.values, radii)
        result = DensePiece(ring, keys, spread.starts, np.zeros_like(radii), radii)  # Some row has radii alone.
        result._absorb(DensePiece(ring, keys, middle.starts, middle.values, np.zeros_like(middle.values)))
        return result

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
    factors_per_row, units = len(f.ring.angles) + 1, key_units(f.ring.space.size)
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
