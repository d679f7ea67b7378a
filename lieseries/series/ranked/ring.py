"""Floats and balls of 53 bits for many modes.

A piece holds a form in the modes' variables for each key: a harmonic of the angles, the powers of their actions, and
a degree. A bracket is a sum of products of derivatives, and so a product of two matrices.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import cast

import numpy as np
from flint import acb, arb

from lieseries.scalars.balls import double_rows
from lieseries.scalars.field import Field
from lieseries.scalars.rounding import RADIUS_FLOOR, rounded_up
from lieseries.series.blocks import Exponents
from lieseries.series.divisors import Divisors
from lieseries.series.numeric import NumericRing
from lieseries.series.ranked.choice import require_short
from lieseries.series.ranked.division import Harmonics, Rates
from lieseries.series.ranked.forms import Columns, Form, Polynomials
from lieseries.series.resonance import Module
from lieseries.series.ring import Piece, Values, Weights, modulus
from lieseries.series.space import Space
from lieseries.system.files import Json

Array = np.ndarray
Key = tuple[int, ...]
Keyed = Iterable[tuple[Key, Form]]
Product = tuple[Key, Columns, Columns]  # Σ f_k g_k, with the key of the result


def _row(real: float, imaginary: float = 0) -> Array:
    return np.array([[real, imaginary, 0.0, 0.0]])


def _added(left: Key, right: Key) -> Key:
    require_short(total := tuple(map(operator.add, left, right)))
    return total


def _lowered(key: Key, place: int) -> Key:
    return (*key[:place], key[place] - 1, *key[place + 1 :])


def _lower_first(f: Form, g: Form) -> tuple[Form, Form]:
    return (f, g) if f.degree <= g.degree else (g, f)


class RankedPiece(Piece):
    ring: RankedRing
    forms: dict[Key, Form]

    def __init__(self, ring: RankedRing, forms: Keyed) -> None:
        self.ring, self.forms = ring, ring.summed(forms)

    def __bool__(self) -> bool:
        return bool(self.forms)

    def term_count(self) -> int:
        return sum(len(form.ranks) for form in self.forms.values())

    def _chunks(self) -> Iterator[tuple[Key, Form, Array]]:
        """Yield short runs of terms, with their factors."""
        for key, form in self.forms.items():
            for chunk in form.chunks():
                yield key, chunk, self.ring.polynomials.factors(chunk)

    def rectangles(self, values: Values | None = None) -> tuple[Array, Array]:
        parts = [(self.ring.exponents(key, factors), chunk.rows) for key, chunk, factors in self._chunks()]
        exponents, rows = zip(
            (np.empty((0, 2 * self.ring.space.size), np.int16), np.empty((0, 4))), *parts, strict=True
        )
        return np.concatenate(exponents), self.ring.known(np.concatenate(rows))

    def terms(self) -> dict[Exponents, acb]:
        exponents, rows = (array.tolist() for array in self.rectangles())
        return {tuple(key): acb(arb(*row[::2]), arb(*row[1::2])) for key, row in zip(exponents, rows, strict=True)}

    def times(self, factor: Array) -> RankedPiece:
        return RankedPiece(self.ring, ((key, self.ring.polynomials.times(f, factor)) for key, f in self.forms.items()))

    def scaled(self, factor: Fraction | acb) -> RankedPiece:
        if factor == 1:
            return self
        scalar = self.ring.field.number(factor) if isinstance(factor, Fraction) else self.ring.settled([factor])[0]
        return self.times(double_rows([scalar]))

    def product(self, other: RankedPiece) -> RankedPiece:
        pairs = itertools.product(self.forms.items(), other.forms.items())
        return _Products(self.ring, [(_added(a, b), *_lower_first(f, g)) for (a, f), (b, g) in pairs])

    def _gradients(self, columns: Array, weights: Array) -> list[tuple[Key, Columns]]:
        gradient, place = self.ring.polynomials.gradient, 2 * self.ring.space.angle_count
        return [(_lowered(key, place), gradient(f, columns, weights)) for key, f in self.forms.items() if f.degree]

    def bracket(self, other: RankedPiece) -> RankedPiece:
        ring, layout = self.ring, self.ring.space.layout
        angles, factors = layout.angles, layout.factors * np.where(layout.imaginary, 1j, 1)
        variables = np.arange(ring.polynomials.variables)
        partners = np.roll(variables, len(variables) // 2)
        meeting = ring.polynomials.held(self.forms.values()) & ring.polynomials.held(other.forms.values())[partners]
        weights = np.concatenate([-factors[angles:], factors[angles:]]) * meeting[partners]
        pairs = itertools.product(self._gradients(variables, 1.0 * meeting), other._gradients(partners, weights))
        products = [(_added(a, b), f, g) for (a, f), (b, g) in pairs]
        for (a, f), (b, g), j in itertools.product(self.forms.items(), other.forms.items(), range(angles)):
            if weight := factors[j] * (a[j] * b[angles + j] - a[angles + j] * b[j]):
                small, large = _lower_first(f, g)
                small = ring.polynomials.times(small, _row(weight.real, weight.imag))
                products.append((_lowered(_added(a, b), angles + j), Columns.of(small), Columns.of(large)))
        return RankedPiece(ring, ring.multiplied(products))

    def action_derivative(self, index: int) -> RankedPiece:
        place, times = self.ring.space.angle_count + index, self.ring.polynomials.times
        return RankedPiece(
            self.ring,
            ((_lowered(key, place), times(f, _row(key[place]))) for key, f in self.forms.items() if key[place]),
        )

    def solve(self, divisors: Divisors) -> tuple[RankedPiece, RankedPiece]:
        ring, rates, generator, kept = self.ring, Rates(divisors), [], []
        for key, chunk, factors in self._chunks():
            harmonics = ring.harmonics(key)
            resonant = harmonics.resonant(factors, divisors.module)
            inverses = harmonics.inverses(factors.compress(~resonant, axis=0), rates)
            generator.append((key, ring.polynomials.times(chunk.where(~resonant), inverses)))
            kept.append((key, chunk.where(resonant)))
        return RankedPiece(ring, generator), RankedPiece(ring, kept)

    def non_resonant(self, module: Module) -> RankedPiece:
        ring = self.ring
        return RankedPiece(
            ring, ((key, chunk.where(~ring.harmonics(key).resonant(x, module))) for key, chunk, x in self._chunks())
        )

    def split(self, label: Callable[[Array], Array], most: int) -> dict[int, Piece]:
        groups = defaultdict(list)
        for key, chunk, factors in self._chunks():
            labels = label(self.ring.exponents(key, factors)).astype(np.int64)
            for number in np.unique(labels[labels <= most]).tolist():
                groups[number].append((key, chunk.where(labels == number)))
        return {number: RankedPiece(self.ring, group) for number, group in groups.items()}

    def has_terms(self) -> bool:
        return any(self.ring.encloses or self.ring.known(form.rows)[:, :2].any() for form in self.forms.values())

    def majorant(self, weights: Weights) -> Array:
        def sizes(rows: Array) -> Array:
            parts = np.abs(self.ring.known(rows)[:, :2]) + rows[:, 2:] * (self.ring.encloses and weights.radii)
            return modulus(parts[:, 0], parts[:, 1])

        return self._weighed(sizes, weights)

    def norm_and_error(self, radius: float) -> tuple[float, float]:
        if self.ring.encloses:
            return self.norm(radius), 0.0
        errors = self._weighed(lambda rows: rows[:, 2] + rows[:, 3], Weights())
        with np.errstate(over="ignore", invalid="ignore"):
            errors = (errors * np.float64(radius) ** np.indices(errors.shape)[:2].sum(axis=0)).sum(where=errors > 0)
        return self.norm(radius), float(errors)

    def _weighed(self, sizes_of: Callable[[Array], Array], weights: Weights) -> Array:
        """Return the majorant's table for these sizes of the coefficients."""
        ring, angles = self.ring, self.ring.space.angle_count
        keys = np.array(list(self.forms), dtype=np.int64).reshape(-1, 2 * angles + 1)
        totals = dict.fromkeys(self.forms, 0.0)
        for key, chunk, factors in self._chunks():
            totals[key] += self._mass(key, chunk.rows, factors, sizes_of, weights)
        sizes, fourier_weights = weights.fourier(keys[:, :angles])
        masses = np.array(list(totals.values())) * weights.of_actions(keys[:, angles:-1]) * fourier_weights
        indices = (keys[:, angles:-1].sum(axis=1), keys[:, -1], sizes)
        table = np.zeros([index.max(initial=0) + 1 for index in indices])
        np.add.at(table, indices, masses + RADIUS_FLOOR * ring.encloses)
        terms = sum(len(form.ranks) for form in self.forms.values())
        return np.asarray(rounded_up(table, 2 * terms + 200 + 20 * table.shape[1])) if ring.encloses else table

    def _mass(
        self, key: Key, rows: Array, factors: Array, sizes_of: Callable[[Array], Array], weights: Weights
    ) -> float:
        """Return Σ size × sup |monomial in the modes|, with each term times its exponent of weights.column."""
        ring, multiples = self.ring, np.ones(len(rows))
        if weights.column is not None:
            multiples *= abs(ring.exponents(key, factors[:1, :0])[0, weights.column])
            for variable in np.flatnonzero(ring.columns == weights.column).tolist():
                multiples += sum(factor == variable for factor in factors.T)
            rows, factors, multiples = (array.compress(multiples > 0, axis=0) for array in (rows, factors, multiples))
        masses = sizes_of(rows) * multiples
        for block, variables in ring.narrow_blocks if weights.on_discs else ():
            masses *= block.suprema((factors[:, :, None] == variables).sum(axis=1))
        return float((masses + RADIUS_FLOOR * ring.encloses).sum())


class _Products(RankedPiece):
    """A sum of products, multiplied out on first use.

    A Hamiltonian has a term for each site, which is dense in the modes. Together they take one matrix product, and the
    memory of one result.
    """

    def __init__(self, ring: RankedRing, products: list[tuple[Key, Form, Form]]) -> None:
        self.ring, self.products = ring, products

    def __bool__(self) -> bool:
        return bool(self.products)  # What cancels leaves its radius behind.

    @functools.cached_property
    def forms(self) -> dict[Key, Form]:  # type: ignore[override]
        return self.ring.summed(
            self.ring.multiplied((key, Columns.of(f), Columns.of(g)) for key, f, g in self.products)
        )

    @property
    def is_pending(self) -> bool:
        return "forms" not in vars(self)

    def times(self, factor: Array) -> RankedPiece:
        if not self.is_pending:
            return super().times(factor)
        products = [(key, self.ring.polynomials.times(f, factor), g) for key, f, g in self.products]
        return _Products(self.ring, [product for product in products if len(product[1].ranks)])


class RankedRing(NumericRing):
    """Floats, or with `encloses` balls. Like every ring of doubles, it has a float's estimated error as its radius."""

    bytes_per_term, seconds_per_product = 220.0, 3e-9

    def __init__(self, space: Space, field: Field, encloses: bool) -> None:
        super().__init__(space, field, encloses)
        sides = np.arange(2 * space.size).reshape(2, -1)
        self._key_columns = sides[:, : space.angle_count].ravel()
        self.columns = sides[:, space.angle_count :].ravel()  # of the modes' variables
        self._of_variables = space.harmonics(np.eye(2 * space.size, dtype=np.int64)[self.columns])
        self.polynomials = Polynomials(len(self.columns), encloses)
        # The blocks whose monomials stay below 1 on the unit domain, with their variables. A centre's reach it.
        self.narrow_blocks = [
            (block, np.searchsorted(self.columns, own))
            for block, _, own in space.placed[space.angle_count :]
            if np.any(block.suprema(np.ones((1, len(own)), np.int64)) != 1)
        ]

    def known(self, rows: Array) -> Array:
        """Return the rows with a zero for each float that is lost in its error. Arithmetic still uses its value."""
        if self.encloses:
            return rows
        return np.hstack([np.where(np.abs(rows[:, :2]) > rows[:, 2:], rows[:, :2], 0.0), rows[:, 2:]])

    def exponents(self, key: Key, factors: Array) -> Array:
        exponents = np.zeros((len(factors), 2 * self.space.size), np.int16)
        exponents[:, self._key_columns] = key[:-1]
        for factor in factors.T:
            exponents[np.arange(len(factors)), self.columns[factor]] += 1
        return exponents

    def harmonics(self, key: Key) -> Harmonics:
        own = np.zeros(self.space.size, np.int64)
        own[: self.space.angle_count] = key[: self.space.angle_count]
        return Harmonics(own, self._of_variables)

    def summed(self, forms: Keyed) -> dict[Key, Form]:
        groups = defaultdict(list)
        for key, form in forms:
            if len(form.ranks):
                groups[key].append(form)
        return {key: total for key, group in groups.items() if len((total := self.polynomials.sum(group)).ranks)}

    def multiplied(self, products: Iterable[Product]) -> Keyed:
        groups = defaultdict(list)
        for key, f, g in products:
            groups[key, f.degree].append((f, g))
        return ((key, self.polynomials.dot(pairs)) for (key, _), pairs in groups.items())

    def piece(self, terms: Mapping[Exponents, acb]) -> RankedPiece:
        exponents = np.array(list(terms), dtype=np.int16).reshape(len(terms), 2 * self.space.size)
        return self.from_rectangles(exponents, double_rows(list(self.settled(list(terms.values())))))

    def from_rectangles(self, exponents: Array, rows: Array) -> RankedPiece:
        modes, groups = exponents[:, self.columns], defaultdict(list)
        for term, key in enumerate(np.column_stack([exponents[:, self._key_columns], modes.sum(axis=1)]).tolist()):
            groups[tuple(key)].append(term)
        return RankedPiece(
            self, ((key, self.polynomials.from_exponents(modes[x], rows[x])) for key, x in groups.items())
        )

    def sum(self, pieces: Sequence[Piece]) -> Piece:
        pieces = [piece for piece in pieces if piece]
        if len(pieces) == 1:
            return pieces[0]
        pending, done = _Products(self, []), list[tuple[Key, Form]]()
        for piece in pieces:
            if isinstance(piece, _Products) and piece.is_pending:
                pending.products += piece.products
            else:
                done += cast(RankedPiece, piece).forms.items()
        return RankedPiece(self, [*done, *pending.forms.items()]) if done else pending

    def encode(self, piece: Piece) -> Json:
        return [[list(key), form.ranks, form.rows] for key, form in cast(RankedPiece, piece).forms.items()]

    def decode(self, data: Json) -> RankedPiece:
        # The kernels do not check their indices, so every shape and rank is checked here.
        forms, angles = [], self.space.angle_count
        for key, ranks, rows in data:
            if len(key) != 2 * angles + 1 or not all(type(k) is int and abs(k) <= 4000 for k in key):
                raise ValueError("a harmonic or a power is out of range")
            if min(key[angles:]) < 0 or key[-1] > self.polynomials.highest_degree:
                raise ValueError("a degree is out of range")
            if ranks.dtype != np.int64 or rows.dtype != np.float64 or ranks.ndim != 1 or rows.shape != (len(ranks), 4):
                raise ValueError("an array has the wrong shape")
            ends = np.concatenate([[-1], ranks, [self.polynomials.count(key[-1])]])
            if (ends[1:] <= ends[:-1]).any() or not np.isfinite(rows).all() or (rows[:, 2:] < 0).any():
                raise ValueError("the terms are out of order, or not finite")
            forms.append((tuple(key), Form(key[-1], np.array(ranks), np.array(rows, order="C"))))
        return RankedPiece(self, forms)
