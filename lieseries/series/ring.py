"""The contract between the normalizer and the coefficient rings.

A ring makes pieces. A piece is an immutable real function, given by finitely many terms of a Space; a series holds one
piece for each order. Every ring obeys the same laws: `bracket` is the Poisson bracket {f, g} = Σ f_q g_p − f_p g_q, and
with ball coefficients every result holds the exact result for all functions inside the operands. With floats
the radius of a part is its estimated error, and a part that has cancelled into noise stays as 0 with that error.
"""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Self, TypeAlias

import numpy as np
from flint import acb, arb
from numpy.typing import ArrayLike

from lieseries.scalars.balls import precision, upper
from lieseries.scalars.field import Field, Scalar
from lieseries.scalars.rounding import RADIUS_FLOOR, rounded_up
from lieseries.series.blocks import Exponents, unit_ball_suprema
from lieseries.series.divisors import Divisors
from lieseries.series.resonance import Module
from lieseries.series.space import Space
from lieseries.symbolic.trees import Expr
from lieseries.system.files import Json

Values = Mapping[Expr, arb]
Marks = Callable[[np.ndarray], ArrayLike]  # marks some rows of exponents
Shown: TypeAlias = float | arb | Expr  # a real number as users get it


@dataclass(frozen=True)
class Weights:
    """How a majorant weighs terms. The defaults give the norm."""

    counted_angles: tuple[int, ...] = ()  # the angles whose |k_j| add up to a term's Fourier size
    other_width: float = 0.0  # the other angles weigh a term by exp(other_width Σ |k_j|)
    on_discs: bool = True  # modes on q² + p² ≤ ρ², or else on the larger set where each of their variables is within ρ
    radii: bool = True  # whether a ball counts whole, or by its midpoint
    column: int | None = None  # weighs a term by the size of one exponent: of a mode variable, an action or an angle
    on_ball: bool = True  # the actions on the unit ball, or else on the larger set where each is within 1

    def of_actions(self, powers: np.ndarray) -> np.ndarray:
        """Return the supremum of each monomial in the actions."""
        return unit_ball_suprema(powers) if self.on_ball else np.ones(len(powers))

    def fourier(self, harmonics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the Fourier size of each harmonic, and an upper bound on its weight."""
        sizes = np.abs(harmonics[:, list(self.counted_angles)]).sum(axis=1)
        if not self.other_width:
            return sizes, np.ones(len(sizes))
        others = np.abs(harmonics).sum(axis=1) - sizes
        with precision(64):
            table = [upper((arb(self.other_width) * n).exp()) for n in range(others.max(initial=0) + 1)]
        return sizes, np.array(table)[others]


class Piece(abc.ABC):
    ring: Ring
    is_cut = False  # whether its floats are Fourier series that end where they sink into rounding noise

    def __reduce__(self) -> tuple[object, ...]:
        return _decoded, (self.ring, self.ring.encode(self))

    @abc.abstractmethod
    def __bool__(self) -> bool:
        """Whether there is any term, even a float that is lost in noise."""

    def term_count(self) -> int:
        return len(self.rectangles()[1])

    def has_terms(self) -> bool:
        """Whether there is a term that is shown."""
        if self.ring.encloses or not self:
            return bool(self)
        rows = self.log_rectangles()[1]
        return bool((rows[:, :2] > rows[:, 2:]).any())

    @abc.abstractmethod
    def terms(self) -> dict[Exponents, Scalar]:
        """Return the complex coefficients, as scalars of the ring's field."""

    @abc.abstractmethod
    def rectangles(self, values: Values | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the exponents and rows (re, im, re radius, im radius) of doubles, with `values` for any symbols."""

    def log_rectangles(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the same with log₂ of each entry's size, which has room for any coefficient."""
        exponents, rows = self.rectangles()
        with np.errstate(divide="ignore"):
            return exponents, np.log2(np.abs(rows))

    @abc.abstractmethod
    def scaled(self, factor: Fraction | Scalar) -> Piece:
        """Return the piece times a Fraction or a real scalar of the field."""

    @abc.abstractmethod
    def product(self, other: Self) -> Piece: ...

    @abc.abstractmethod
    def bracket(self, other: Self) -> Piece: ...

    @abc.abstractmethod
    def action_derivative(self, index: int) -> Piece:
        """Return ∂f/∂J for the action of an action-angle pair; it equals {φ, f}."""

    @abc.abstractmethod
    def solve(self, divisors: Divisors) -> tuple[Piece, Piece]:
        """Return (χ, Z) with {Z₀, χ} + f = Z, where Z is resonant and χ has no resonant term."""

    def non_resonant(self, module: Module) -> Piece:
        """Return f − Z."""
        return self.select(lambda exponents: ~module.contains(self.ring.space.harmonics(exponents)))

    def split(self, label: Callable[[np.ndarray], np.ndarray], most: int) -> dict[int, Piece]:
        """Return the terms by their label, from 0 to `most`. `label` maps rows of exponents to integers."""
        terms = self.terms()
        labels = label(np.array(list(terms), dtype=np.int64).reshape(len(terms), 2 * self.ring.space.size))
        groups: dict[int, dict[Exponents, Scalar]] = {}
        for (exponents, value), number in zip(terms.items(), labels.astype(np.int64).tolist(), strict=True):
            groups.setdefault(number, {})[exponents] = value
        return {number: self.ring.piece(group) for number, group in groups.items() if number <= most}

    def shells(self, step: int, most: int) -> dict[int, Piece]:
        """Return the terms by ⌊|k|/step⌋, through `most`."""
        angles = self.ring.space.angle_count
        return self.split(lambda exponents: np.abs(exponents[:, :angles]).sum(axis=1) // step, most)

    def select(self, keep: Marks) -> Piece:
        """Return the terms whose rows of exponents `keep` marks."""
        return self.split(lambda exponents: ~np.asarray(keep(exponents)), 0).get(0) or self.ring.piece({})

    def majorant(self, weights: Weights) -> np.ndarray:
        """Return M: M[d, e, n] bounds the norm on the unit domain of the terms with degree d in the actions, degree e
        in the modes and Fourier size n."""
        space = self.ring.space
        exponents, rows = self.rectangles()
        exponents = exponents.astype(np.int64, order="F")  # numpy is slow along short rows.
        angles, size = space.angle_count, space.size
        actions = exponents[:, size : size + angles]
        whole = self.ring.encloses and weights.radii
        parts = [np.abs(rows[:, part]) + rows[:, 2 + part] * whole for part in (0, 1)]
        fourier_sizes, fourier_weights = weights.fourier(exponents[:, :angles])
        masses = modulus(*parts) * weights.of_actions(actions) * fourier_weights
        for block, _, columns in space.placed if weights.on_discs else ():
            masses *= block.suprema(exponents[:, columns])
        masses *= 1 if weights.column is None else np.abs(exponents[:, weights.column])
        mode_degrees = exponents[:, angles:size].sum(axis=1) + exponents[:, size + angles :].sum(axis=1)
        indices = (actions.sum(axis=1), mode_degrees, fourier_sizes)
        shape = [index.max(initial=0) + 1 for index in indices]
        table = np.zeros(shape)
        np.add.at(table.reshape(-1), np.ravel_multi_index(indices, shape), masses + RADIUS_FLOOR * self.ring.encloses)
        return np.asarray(rounded_up(table, len(masses) + 200)) if self.ring.encloses else table

    def norm(self, radius: float) -> float:
        """Return Σ |coefficient| × sup |monomial| on the domain of that radius, in floating point."""
        return float(self.norms_by_size(radius, ()).sum())

    def norm_and_error(self, radius: float) -> tuple[float, float]:
        """Return the norm, and its estimated error where the coefficients are floats."""
        if self.ring.encloses:
            return self.norm(radius), 0.0
        exponents, rows = self.rectangles()
        sizes = modulus(np.abs(rows[:, 0]), np.abs(rows[:, 1]))
        with np.errstate(over="ignore", invalid="ignore"):
            suprema = monomial_suprema(self.ring.space, exponents, radius)
            errors = rows[:, 2] + rows[:, 3]
            return float((sizes * suprema).sum(where=sizes > 0)), float((errors * suprema).sum(where=errors > 0))

    def norms_by_size(self, radius: float, angles: tuple[int, ...]) -> np.ndarray:
        """Return the norm of the terms of each Fourier size in these angles."""
        table = self.majorant(Weights(angles))
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(
                (table * np.float64(radius) ** np.indices(table.shape)[:2].sum(axis=0)).sum(
                    axis=(0, 1), where=table > 0
                )
            )


def monomial_suprema(space: Space, exponents: np.ndarray, radius: float) -> np.ndarray:
    """Return the supremum of each monomial on the domain of that radius, in floating point."""
    angles, size = space.angle_count, space.size
    degrees = exponents[:, angles:] @ np.ones(2 * size - angles, np.int16)
    suprema = (np.float64(radius) ** np.arange(degrees.max(initial=0) + 1))[degrees]
    if angles:
        suprema *= unit_ball_suprema(exponents[:, size : size + angles].astype(np.int64))
    for block, _, columns in space.placed[angles:]:
        suprema *= block.suprema(exponents[:, columns].astype(np.int64))
    return np.asarray(suprema)


def modulus(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Return |real + i imaginary| for non-negative parts, within 6 roundings and without overflow."""
    larger = np.maximum(real, imaginary)
    ratio = np.divide(np.minimum(real, imaginary), larger, out=np.zeros_like(larger), where=larger > 0)
    return np.asarray(larger * np.sqrt(1 + ratio * ratio))


class Ring(abc.ABC):
    name: str  # the value of `coefficients`
    encloses: bool  # whether the radii of `Piece.rectangles` are proved
    bits = 53
    knows_errors = True  # but floats from a file of format 1 do not
    # For estimates of cost, all measured and then rounded up.
    bytes_per_term = 900.0  # at the peak, for each complex term, with the copies and buffers of a step
    seconds_per_product = 3e-6  # of two terms
    allowance = math.inf  # seconds by that estimate, after which a slow ring may raise LimitError
    has_fourier_rows = False  # whether large brackets of action-angle pairs go through transforms
    actions: tuple[Expr, ...] = ()  # actions that live in the coefficients, as in averaging

    def __init__(self, space: Space, field: Field) -> None:
        self.space = space
        self.field = field

    @property
    def symbols(self) -> list[Expr]:
        """The parameters that stay symbolic."""
        return []

    @abc.abstractmethod
    def piece(self, terms: Mapping[Exponents, Scalar]) -> Piece:
        """Return the piece with these scalars of the field as its complex coefficients."""

    def from_rectangles(self, exponents: np.ndarray, rows: np.ndarray) -> Piece:
        """Return the sum of terms that are given as `Piece.rectangles` gives them, in a ring whose field has balls."""
        return self.sum(
            [
                self.piece({tuple(key): acb(arb(re, re_radius), arb(im, im_radius))})
                for key, (re, im, re_radius, im_radius) in zip(exponents.tolist(), rows.tolist(), strict=True)
            ]
        )

    def adopt(self, piece: Piece) -> Piece:
        """Return a piece of a copy of this ring, such as pickle makes, as a piece of this one."""
        if type(piece.ring) is not type(self):  # as for balls of 106 bits from a file of format 1
            return self.piece(piece.terms())
        return piece if piece.ring is self else self.decode(piece.ring.encode(piece))

    @abc.abstractmethod
    def sum(self, pieces: Sequence[Piece]) -> Piece: ...

    def sum_with_brackets(self, pieces: Sequence[Piece], pairs: Sequence[tuple[Piece, Piece]]) -> Piece:
        """Return the sum of `pieces` and of the bracket of each pair."""
        return self.sum([*pieces, *(f.bracket(g) for f, g in pairs)])

    def product_by_shells(self, f: Piece, wave: Piece, step: int, most: int) -> dict[int, Piece]:
        """Return the shells of f times a function of the angles alone."""
        return f.product(wave).shells(step, most)

    @abc.abstractmethod
    def present(self, scalar: Scalar) -> Shown:
        """Return a real scalar as users get it: a float, an arb ball or a symengine expression."""

    def printable(self, scalar: Scalar) -> Shown:
        """Return the same for printing, where every float carries its error."""
        return self.present(scalar)

    def error(self, scalar: Scalar) -> float | None:
        """Return the estimated error of both parts of a float, once they are rounded to doubles."""
        return None

    @abc.abstractmethod
    def encode(self, piece: Piece) -> Json:
        """Return the piece as JSON values and numpy arrays."""

    @abc.abstractmethod
    def decode(self, data: Json) -> Piece:
        """Return the piece that was encoded; raise ValueError where `data` is not one."""

    def expression(self, scalar: Scalar) -> Expr:
        """Return a real scalar as a symengine number or expression; of a ball, the midpoint."""
        return self.field.expression(scalar)

    def is_term(self, scalar: Scalar) -> bool:
        """Return whether a coefficient is shown: an enclosure unless it is zero, and a float unless it may be."""
        return not (self.field.is_zero(scalar) if self.encloses else self.field.may_vanish(scalar))

    def constant(self, scalar: Scalar) -> Piece:
        return self.piece({self.space.unit(0, 0): scalar})

    def gains_from_threads(self, pieces: Iterable[Piece]) -> bool:
        """Return whether brackets of such pieces should run side by side."""
        return False

    def release(self) -> None:  # noqa: B027
        """Give back any working memory."""

    def check_exponents(self, exponents: np.ndarray) -> None:
        space = self.space
        if exponents.dtype.kind != "i" or exponents.shape[1:] != (2 * space.size,):
            raise ValueError("the exponents have the wrong shape")
        if (exponents[:, space.angle_count :] < 0).any() or (np.abs(exponents.astype(np.int64)) > 4000).any():
            raise ValueError("an exponent is out of range")


def _decoded(ring: Ring, data: Json) -> Piece:
    return ring.decode(data)
