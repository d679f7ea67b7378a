"""The new variables around the expansion point, and the expansion of functions in them."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import ClassVar

import numpy as np
import symengine as se
from flint import acb, arb

from lieseries.expansion.fourier.strip import strip_width
from lieseries.expansion.grading import Grading
from lieseries.expansion.jets import ONE, Expander
from lieseries.expansion.removable import remove_singularities
from lieseries.expansion.rings import new_ring
from lieseries.linear.degeneracy import near_degeneracies
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.options import Options
from lieseries.problem.recast import Recast, as_given
from lieseries.scalars.exact import ExactField
from lieseries.scalars.field import Field, Scalar, approximate, gaussian
from lieseries.series.blocks import ANGLE, Block, Exponents
from lieseries.series.divisors import Divisors
from lieseries.series.lie import Graded
from lieseries.series.resonance import Module
from lieseries.series.ring import Piece, Ring
from lieseries.series.solvers import Solver, choose_solver, nilpotent_part
from lieseries.series.space import Names, Space
from lieseries.symbolic.build import call
from lieseries.symbolic.trees import Expr, Substitution
from lieseries.system.errors import InputError, NotExactError, shorten
from lieseries.system.files import Json


@dataclass
class Chart:
    hamiltonian: Hamiltonian
    options: Options
    field: Field
    center: Sequence[Expr]  # actions, coordinates, momenta; a computed entry is a symbol with a ball in field.values
    modes: Sequence[Block]
    matrix: Sequence[Sequence[Scalar]]  # the old (q, p) are the centre plus this matrix times the modes' (q, p)
    frequencies: Sequence[Scalar]
    module: Module
    strip_width: float
    grading: Grading

    shape: ClassVar[str] = ""  # names a subclass in saved files
    scalar_lists: ClassVar[tuple[str, ...]] = ("frequencies",)
    needs_residual: ClassVar[bool] = False  # whether `verify` has no majorants for this shape

    def __getstate__(self) -> dict[str, Json]:
        """Balls do not pickle, so scalars go encoded. The ring goes along, since pieces belong to it."""
        state = {name: getattr(self, name) for name in (*(field.name for field in fields(self)), "ring")}
        state |= {name: list(map(self.field.encode, state[name])) for name in self.scalar_lists}
        return state | {"matrix": [list(map(self.field.encode, row)) for row in self.matrix]}

    def __setstate__(self, state: dict[str, Json]) -> None:
        decode = state["field"].decode
        vars(self).update(state | {name: list(map(decode, state[name])) for name in self.scalar_lists})
        self.matrix = [list(map(decode, row)) for row in state["matrix"]]

    def encode_shape(self) -> dict[str, Json]:
        """Return the fields that a subclass adds to a saved file."""
        return {}

    @classmethod
    def decode_shape(cls, fields: dict[str, Json], data: dict[str, Json]) -> dict[str, Json]:
        """Return the arguments of this class, from those of Chart and from what `encode_shape` wrote."""
        return fields

    @property
    def angle_multiples(self) -> tuple[int, ...]:
        """Each old angle is this multiple of the new one."""
        return (1,) * len(self.hamiltonian.angles)

    @property
    def moving_frame(self) -> list[Piece]:
        """The old actions, coordinates and momenta in the new variables, if that change depends on the angles."""
        return []

    @property
    def rotation(self) -> tuple[Fraction, ...]:
        """The turns of each action's angle that a map makes besides the flow of its interpolating Hamiltonian."""
        return (Fraction(0),) * self.space.size

    def slow_frequencies(self) -> list[Scalar]:
        """Return the frequencies less those of the rotation."""
        return list(self.frequencies)

    def remark(self) -> str:
        """Return what a reader must know about this shape of problem, in plain sentences."""
        return ""

    def detuning(self, vector: tuple[int, ...]) -> float | None:
        """Return how far a harmonic is from resonance, unless symbols decide it."""
        frequencies = self.numerical_frequencies()
        return None if frequencies is None else float(frequencies @ vector)

    @property
    def fourier_step(self) -> int | None:
        return self.grading.fourier_step

    @property
    def mode_count(self) -> int:
        """The number of Cartesian pairs."""
        return len(self.hamiltonian.coordinates)

    @property
    def angles(self) -> list[Expr]:
        return symbols_of(self.hamiltonian.angles)

    @functools.cached_property
    def space(self) -> Space:
        given = self.hamiltonian
        moved = set(as_given(given).actions) - set(given.actions)  # They are no actions of the modes.
        taken = {*moved, *as_given(given).angles, *given.symbols, *given.parameters}

        def fresh(stem: str, count: int) -> tuple[str, ...]:
            names = [stem + (str(index + 1) if count > 1 else "") for index in range(count)]
            return tuple(names) if taken.isdisjoint(names) else fresh(stem + "_", count)

        count, stems = self.mode_count, [stem for block in self.modes for stem in block.action_stems]
        # An I has the number of its pair. Other actions, such as D and S, count the blocks that have them.
        of_modes = tuple(
            fresh(stem, count)[j] if stem == "I" else fresh(stem, stems.count(stem))[stems[:j].count(stem)]
            for j, stem in enumerate(stems)
        )
        actions = fresh("J", len(given.actions)) if self.grading.has_center else given.actions
        angles = tuple(
            name if n == 1 else fresh("tau", 1)[0] for name, n in zip(given.angles, self.angle_multiples, strict=True)
        )
        names = Names(actions + of_modes, angles + fresh("theta", count), fresh("q", count), fresh("p", count))
        return Space((ANGLE,) * len(actions) + tuple(self.modes), names, self.grading.shift)

    @functools.cached_property
    def ring(self) -> Ring:
        if isinstance(self.field, ExactField) and not self.shape:
            for vector in self.module.basis:
                self.field.spare(
                    sum((x * k for x, k in zip(self.frequencies, vector, strict=True)), self.field.number(0))
                )
        return new_ring(self.hamiltonian, self.options, self.space, self.field, self.frequencies)

    def new_solver(self) -> Solver:
        return choose_solver(Divisors(self.space, self.field, self.frequencies, self.module))

    def numerical_frequencies(self) -> np.ndarray | None:
        """Return the frequencies as doubles, or None if they hold symbols."""
        if any(map(self.field.is_symbolic, self.frequencies)):
            return None
        return np.array([approximate(self.field, omega) for omega in self.frequencies])

    def warnings(self) -> list[str]:
        """Return the doubts about the linear part."""
        if not self.modes or (frequencies := self.numerical_frequencies()) is None:
            return []
        return near_degeneracies(
            self.space, frequencies, lambda row, column: not self.field.is_zero(self.matrix[row][column])
        )

    def given_center(self) -> dict[str, Scalar]:
        """Return the centre in the user's variables. Angles that turn have no value, and that at an origin is 0."""
        working, field = self.hamiltonian, self.field
        values = dict(
            zip(working.actions + working.coordinates + working.momenta, map(field.number, self.center), strict=False)
        )
        if not isinstance(working, Recast):
            return values
        for pair in working.polar_pairs:
            q, p = (self.expansion_point[symbol] for symbol in (pair.q, pair.p))
            values[pair.action.name] = field.number((q**2 + p**2) / 2)
            if not field.exact and (q != 0 or p != 0) and all(field.may_vanish(field.number(x)) for x in (q, p)):
                values[pair.angle.name] = acb(arb(0, arb.pi().upper()))  # It may lie on any side of the origin.
                continue
            # The half angle is taken from the side that keeps it away from the cut.
            side = -1 if field.sign(field.number(p)) < 0 else 1
            half = q if q == 0 else call("atan", q / (p + side * se.sqrt(q**2 + p**2)))
            values[pair.angle.name] = field.number(2 * half + se.pi * int(side < 0))
        return {name: values[name] for name in working.given.variables if name in values}

    def description(self) -> dict[str, Json]:
        """Return the problem in JSON values."""
        return self.hamiltonian.encode() | self.options.encode()

    def present(self, symbols: Sequence[Expr]) -> list[int]:
        """Return the places of the symbols that the Hamiltonian holds."""
        held = self.hamiltonian.core.free_symbols
        return [index for index, symbol in enumerate(symbols) if symbol in held]

    @functools.cached_property
    def active_pairs(self) -> tuple[int, ...]:
        """The action-angle pairs whose action occurs in more than a term ω I. The others, like time's, are dummies."""
        given = self.hamiltonian
        moving = [*symbols_of(given.variables), *given.graded_values]
        return tuple(
            j
            for j, action in enumerate(symbols_of(given.actions))
            if not given.core.diff(action).free_symbols.isdisjoint(moving)
        )

    @property
    def action_scale(self) -> Expr:
        """The s with I = I* + s J. The Hamiltonian is divided by it."""
        return self.grading.action_scale(self.hamiltonian)

    @property
    def expansion_point(self) -> dict[Expr, Expr]:
        """The value at the centre of each symbol in which functions are expanded."""
        return expansion_point(self.hamiltonian, self.center)

    def variable(self, column: int) -> Piece:
        """Return the new variable in this column of a point, which must not be an angle."""
        space, number = self.space, self.field.number
        angles, modes = space.angle_count, self.mode_count
        if column < angles:
            if not self.grading.has_center:
                return self.ring.constant(number(se.Symbol(self.hamiltonian.actions[column])))
            return self.ring.piece({space.unit(space.size + column): number(1)})
        return self._linear_form([number(int(index == column - 2 * angles)) for index in range(2 * modes)])

    def _linear_form(self, row: Sequence[Scalar]) -> Piece:
        """Return Σ row × (q, p), over the modes."""
        space = self.space
        terms: dict[Exponents, Scalar] = {}
        padding = [self.field.number(0)] * space.angle_count
        weights = [*padding, *row[: self.mode_count], *padding, *row[self.mode_count :]]
        with self.field.working():
            for block, _, columns in space.placed[space.angle_count :]:
                own = block.linear_form(self.field, [weights[column] for column in columns])
                terms |= dict(zip(map(space.unit, columns), own, strict=True))
        return self.ring.piece(terms)

    def action_combination(self, weights: Sequence[Scalar]) -> Piece:
        """Return Σ weights_j I_j for scalars of the field."""
        space = self.space
        pieces = [self.variable(j).scaled(weights[j]) for j in range(space.angle_count)]
        for block, pairs, columns in space.placed[space.angle_count :]:
            for index, j in enumerate(pairs):
                terms = {
                    space.embed(columns, key): gaussian(self.field, *parts)
                    for key, parts in block.action(index).items()
                }
                pieces.append(self.ring.piece(terms).scaled(weights[j]))
        return self.ring.sum(pieces)

    def in_original_variables(self) -> dict[Expr, Expr]:
        """Return J, q and p as expressions in the original variables."""
        if not self.grading.has_center:
            return {}
        names, count = self.space.names, self.mode_count

        def written(expr: Expr) -> Expr:
            return expr if self.field.exact or not expr.free_symbols else self.ring.expression(self.field.number(expr))

        polar = self.hamiltonian.definitions if isinstance(self.hamiltonian, Recast) else {}
        offsets = [
            polar.get(x, x) - written(value) for x, value in list(self.expansion_point.items())[: len(self.center)]
        ]
        result = [offset / written(self.action_scale) for offset in offsets[: len(self.angles)]]
        # The inverse of a symplectic M is −J Mᵀ J.
        for row in range(2 * count):
            entries = [
                self.matrix[(column + count) % (2 * count)][(row + count) % (2 * count)] for column in range(2 * count)
            ]
            result.append(
                se.Add(
                    *[
                        (1 if (row < count) == (column < count) else -1)
                        * self.ring.expression(entry)
                        * offsets[len(self.angles) + column]
                        for column, entry in enumerate(entries)
                        if not self.field.may_vanish(entry)
                    ]
                )
            )
        return dict(
            zip(symbols_of(names.actions[: len(self.angles)] + names.coordinates + names.momenta), result, strict=True)
        )

    def strip_width_of(self, expr: Expr) -> float:
        return strip_width(expr, self.angles, Substitution(self.expansion_point), self.field.values)

    @functools.cached_property
    def displacements(self) -> dict[Expr, tuple[Expr, int, Piece]]:
        """For each old variable and for ε: its value at the centre, and the weight and the piece of the rest."""
        given, point = self.hamiltonian, self.expansion_point
        result = {}
        if self.grading.has_center:
            for column, action in enumerate(symbols_of(given.actions)):
                result[action] = (
                    point[action],
                    self.grading.shift,
                    self.variable(column).scaled(self.field.number(self.action_scale)),
                )
        for symbol, row in zip(symbols_of(given.coordinates + given.momenta), self.matrix, strict=True):
            result[symbol] = point[symbol], 1, self._linear_form(row)
        return result | self.graded_displacements()

    def graded_displacements(self) -> dict[Expr, tuple[Expr, int, Piece]]:
        return {
            symbol: (
                se.Integer(0),
                weight,
                self.ring.constant(self.field.number(self.hamiltonian.with_epsilon(symbol))),
            )
            for symbol, weight in self.grading.weights.items()
        }

    def expand(self, expr: Expr, order: int, factor: Expr = ONE, lowest_weight: int = 0) -> Graded:
        """Return factor × expr in the new variables, graded, through `order`."""
        top = order + self.grading.shift
        expander = Expander(self.ring, self.angles, self.displacements, top)
        jet = expander(
            remove_singularities(expr, self.expansion_point, top, self.hamiltonian.positive_symbols, self.field.values)
        )
        parts = [
            (weight - self.grading.shift, atom, piece)
            for weight, part in jet.items()
            for atom, piece in part.items()
            if weight >= lowest_weight
        ]
        reaches: dict[Expr, int] = defaultdict(int)
        for lowest, atom, piece in parts:
            if atom != 1:
                self._require_fourier_series(atom)
                own = np.abs(piece.rectangles()[0][:, : self.space.angle_count]).sum(axis=1).max()
                reaches[atom] = max(reaches[atom], (self.fourier_step or 0) * (order - lowest + 1) - 1 + int(own))
        waves = {atom: self._fourier_series(atom, reach, expander) for atom, reach in reaches.items()}
        graded = defaultdict(list)
        for lowest, atom, piece in parts:
            piece = piece if factor == 1 else piece.scaled(self.field.number(factor))
            if atom == 1:
                shells = self.grading.shells(piece, order - lowest)
            else:
                shells = self.ring.product_by_shells(piece, waves[atom], self.fourier_step or 0, order - lowest)
            for shift, shell in shells.items():
                graded[lowest + shift].append(shell)
        return {s: total for s, pieces in graded.items() if (total := self.ring.sum(pieces))}

    def _require_fourier_series(self, atom: Expr) -> None:
        if self.field.exact:
            advice = "give a `center` and " * (not self.grading.has_center) + 'use coefficients = "ball"'
            raise NotExactError(
                f"{shorten(atom)} is not a trigonometric polynomial, so its Fourier coefficients have no exact value "
                f"here: "
                f'{advice} for proved enclosures, or "float".'
            )
        if not self.fourier_step:
            raise InputError(
                f"{shorten(atom)} has infinitely many harmonics: give a `fourier_step` to spread them over the orders."
            )

    def _fourier_series(self, atom: Expr, reach: int, expander: Expander) -> Piece:
        from lieseries.expansion.fourier.chebyshev import chebyshev_piece
        from lieseries.expansion.fourier.contours import contour_piece
        from lieseries.expansion.fourier.sampling import fourier_piece

        fast = None
        if self.ring.bits <= 53:
            fast = chebyshev_piece(
                self.ring, atom, self.angles, reach, lambda u: expander.constant(u).get(ONE, self.ring.piece({}))
            ) or contour_piece(self.ring, atom, self.angles, reach)
        return fourier_piece(self.ring, atom, self.angles, reach) if fast is None else fast

    def linear_part(self) -> Piece:
        """Return Z₀."""
        return self.ring.sum([self.action_combination(self.frequencies), nilpotent_part(self.ring)])

    def expand_hamiltonian(self, order: int) -> Graded:
        """Return h. Its order 0 is exactly the blocks' Z₀, which the choice of the centre and the modes ensures."""
        pieces = self.expand(self.hamiltonian.core, order, 1 / self.action_scale, self.grading.lowest_weight)
        if not self.grading.has_center:
            return pieces
        constants = {s: pieces.pop(s).select(lambda exponents: ~exponents.any(axis=1)) for s in list(pieces) if s <= 0}
        constants[0] = self.ring.sum([self.linear_part(), constants.get(0, self.ring.piece({}))])
        return {s: piece for s, piece in (constants | pieces).items() if piece}


def expansion_point(hamiltonian: Hamiltonian, center: Sequence[Expr]) -> dict[Expr, Expr]:
    point = dict(
        zip(symbols_of(hamiltonian.actions + hamiltonian.coordinates + hamiltonian.momenta), center, strict=False)
    )
    return point | dict.fromkeys(hamiltonian.graded_values, se.Integer(0))
