"""The new variables around the expansion point, and the expansion of functions in them."""

from __future__ import annotations

import enum
import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import symengine as se

from lieseries.expansion.fourier.strip import strip_width
from lieseries.expansion.jets import ONE, Expander
from lieseries.expansion.removable import remove_singularities
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.options import Options
from lieseries.series.lie import Graded
from lieseries.series.resonance import Module
from lieseries.series.ring import Piece, Ring
from lieseries.series.space import Names, Pair, Space
from lieseries.symbolic.trees import Expr, Substitution
from lieseries.system.errors import InputError, NotExactError, shorten


class Kind(enum.IntEnum):
    """The kind of problem. Its value is the weight of an action, so that order = weight − value."""

    AVERAGING = 0
    ACTIONS = 1
    EQUILIBRIUM = 2  # with or without action-angle pairs

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, options: Options) -> Kind:
        return cls.EQUILIBRIUM if hamiltonian.coordinates else cls.ACTIONS if options.center else cls.AVERAGING


@dataclass
class Chart:
    hamiltonian: Hamiltonian
    options: Options
    field: Any
    center: Sequence[Expr]  # actions, coordinates, momenta; a computed entry is a symbol with a ball in field.values
    modes: Sequence[Pair]
    matrix: Sequence[Sequence[Any]]  # the old (q, p) are the centre plus this matrix times the modes' (q, p)
    frequencies: Sequence[Any]
    module: Module
    strip_width: float
    fourier_step: int | None

    @property
    def kind(self) -> Kind:
        return Kind.of(self.hamiltonian, self.options)

    @property
    def angles(self) -> list[Expr]:
        return symbols_of(self.hamiltonian.angles)

    @functools.cached_property
    def space(self) -> Space:
        given = self.hamiltonian
        taken = {*given.angles, *given.symbols, *given.parameters}

        def fresh(stem: str, count: int) -> tuple[str, ...]:
            names = [stem + (str(index + 1) if count > 1 else "") for index in range(count)]
            return tuple(names) if taken.isdisjoint(names) else fresh(stem + "_", count)

        count = len(self.modes)
        actions = given.actions if self.kind == Kind.AVERAGING else fresh("J", len(given.actions))
        names = Names(
            actions + fresh("I", count), given.angles + fresh("theta", count), fresh("q", count), fresh("p", count)
        )
        return Space((Pair.ANGLE,) * len(actions) + tuple(self.modes), names, int(self.kind))

    @functools.cached_property
    def ring(self) -> Ring:
        if self.field.exact:
            from lieseries.series.exact import ExactRing

            actions = symbols_of(self.hamiltonian.actions) if self.kind == Kind.AVERAGING else ()
            symbolic = any(self.field.expression(frequency).free_symbols for frequency in self.frequencies)
            return ExactRing(self.space, self.field, actions, by_mode_harmonic=symbolic)
        if self.options.precision != 53:
            from lieseries.series.plain import PlainRing

            return PlainRing(self.space, self.field, self.options.precision)
        from lieseries.series.doubles.ring import DoubleRing

        return DoubleRing(self.space, self.field, self.options.coefficients == "ball", self.present(self.angles))

    def description(self) -> dict[str, Any]:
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
        moving = symbols_of(given.variables + ((given.small_parameter,) if given.small_parameter else ()))
        return tuple(
            j
            for j, action in enumerate(symbols_of(given.actions))
            if not given.core.diff(action).free_symbols.isdisjoint(moving)
        )

    @property
    def action_scale(self) -> Expr:
        """The s with I = I* + s J. The Hamiltonian is divided by it."""
        return se.sqrt(self.hamiltonian.epsilon) if self.kind == Kind.ACTIONS else ONE

    @property
    def expansion_point(self) -> dict[Expr, Expr]:
        """The value at the centre of each symbol in which functions are expanded."""
        return expansion_point(self.hamiltonian, self.center)

    def variable(self, column: int) -> Piece:
        """Return the new variable in this column of a point, which must not be an angle."""
        space, number = self.space, self.field.number
        angles, modes = space.angle_count, len(self.modes)
        if column < angles:
            if self.kind == Kind.AVERAGING:
                return self.ring.constant(number(se.Symbol(self.hamiltonian.actions[column])))
            return self.ring.piece({space.unit(space.size + column): number(1)})
        return self._linear_form([number(int(index == column - 2 * angles)) for index in range(2 * modes)])

    def _linear_form(self, row: Sequence[Any]) -> Piece:
        space, field = self.space, self.field
        half, terms = field.number(Fraction(1, 2)), {}
        with field.working():
            for mode, (kind, q, p) in enumerate(zip(self.modes, row, row[len(self.modes) :], strict=False)):
                # A centre has q = (z − z̄)/2i and p = (z + z̄)/2.
                turned = q * field.imaginary_unit
                pair = (q, p) if kind == Pair.SADDLE else ((p - turned) * half, (p + turned) * half)
                for offset, value in zip((0, space.size), pair, strict=True):
                    terms[space.unit(space.angle_count + mode + offset)] = value
        return self.ring.piece(terms)

    def action_combination(self, weights: Sequence[Any]) -> Piece:
        """Return Σ weights_j I_j for scalars of the field."""
        space, half = self.space, self.field.number(Fraction(1, 2))
        pieces = [self.variable(j).scaled(weights[j]) for j in range(space.angle_count)]
        for j, kind in enumerate(self.modes, start=space.angle_count):
            exponents = tuple(int(column % space.size == j) for column in range(2 * space.size))
            pieces.append(
                self.ring.piece({exponents: half if kind == Pair.CENTER else self.field.number(1)}).scaled(weights[j])
            )
        return self.ring.sum(pieces)

    def in_original_variables(self) -> dict[Expr, Expr]:
        """Return J, q and p as expressions in the original variables."""
        if self.kind == Kind.AVERAGING:
            return {}
        names, count = self.space.names, len(self.modes)

        def written(expr: Expr) -> Expr:
            return expr if self.field.exact or not expr.free_symbols else self.ring.expression(self.field.number(expr))

        offsets = [symbol - written(value) for symbol, value in list(self.expansion_point.items())[: len(self.center)]]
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
        return strip_width(
            expr, self.angles, Substitution(self.expansion_point), {} if self.field.exact else self.field.values
        )

    @functools.cached_property
    def displacements(self) -> dict[Expr, tuple[Expr, int, Piece]]:
        """For each old variable and for ε: its value at the centre, and the weight and the piece of the rest."""
        given, point = self.hamiltonian, self.expansion_point
        result = {}
        if self.kind != Kind.AVERAGING:
            for column, action in enumerate(symbols_of(given.actions)):
                result[action] = (
                    point[action],
                    int(self.kind),
                    self.variable(column).scaled(self.field.number(self.action_scale)),
                )
        for symbol, row in zip(symbols_of(given.coordinates + given.momenta), self.matrix, strict=True):
            result[symbol] = point[symbol], 1, self._linear_form(row)
        if given.small_parameter:
            weight = 2 if self.kind == Kind.ACTIONS else 1
            result[se.Symbol(given.small_parameter)] = (
                se.Integer(0),
                weight,
                self.ring.constant(self.field.number(given.epsilon)),
            )
        return result

    def expand(self, expr: Expr, order: int, factor: Expr = ONE, lowest_weight: int = 0) -> Graded:
        """Return factor × expr in the new variables, graded, through `order`."""
        top = order + int(self.kind)
        expander = Expander(self.ring, self.angles, self.displacements, top)
        jet = expander(remove_singularities(expr, self.expansion_point, top))
        parts = [
            (weight - self.kind, atom, piece)
            for weight, part in jet.items()
            for atom, piece in part.items()
            if weight >= lowest_weight
        ]
        reaches: dict[Expr, int] = defaultdict(int)
        for lowest, atom, piece in parts:
            if atom != 1:
                self._require_fourier_series(atom)
                own = self._fourier_sizes(piece.rectangles()[0]).max()
                reaches[atom] = max(reaches[atom], (self.fourier_step or 0) * (order - lowest + 1) - 1 + int(own))
        waves = {atom: self._fourier_series(atom, reach, expander) for atom, reach in reaches.items()}
        graded = defaultdict(list)
        for lowest, atom, piece in parts:
            piece = piece if factor == 1 else piece.scaled(self.field.number(factor))
            for shift, shell in self._shells(piece if atom == 1 else piece.product(waves[atom]), order - lowest):
                graded[lowest + shift].append(shell)
        return {s: total for s, pieces in graded.items() if (total := self.ring.sum(pieces))}

    def _fourier_sizes(self, exponents: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(exponents[:, : self.space.angle_count]).sum(axis=1))

    def _shells(self, piece: Piece, most: int) -> list[tuple[int, Piece]]:
        """Split a piece by ⌊|k|/K′⌋, through `most`."""
        step = self.fourier_step
        return (
            list(piece.split(lambda exponents: self._fourier_sizes(exponents) // step, most).items())
            if step
            else [(0, piece)]
        )

    def _require_fourier_series(self, atom: Expr) -> None:
        if self.field.exact:
            advice = (
                'give a `center` and use coefficients = "ball"'
                if self.kind == Kind.AVERAGING
                else 'use coefficients = "ball"'
            )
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
        from lieseries.expansion.fourier.sampling import fourier_piece
        from lieseries.series.doubles.ring import DoubleRing

        fast = None
        if isinstance(self.ring, DoubleRing):
            fast = chebyshev_piece(
                self.ring, atom, self.angles, reach, lambda u: expander.constant(u).get(ONE, self.ring.piece({}))
            )
        return fourier_piece(self.ring, atom, self.angles, reach) if fast is None else fast

    def expand_hamiltonian(self, order: int) -> Graded:
        """Return h. Its order 0 is Σ ω_j I_j exactly, which the choice of the centre and the modes ensures."""
        lowest_weight = 2 if self.kind == Kind.ACTIONS else 0
        pieces = self.expand(self.hamiltonian.core, order, 1 / self.action_scale, lowest_weight)
        if self.kind == Kind.AVERAGING:
            return pieces
        constants = {s: pieces.pop(s).select(lambda exponents: ~exponents.any(axis=1)) for s in list(pieces) if s <= 0}
        constants[0] = self.ring.sum([self.action_combination(self.frequencies), constants.get(0, self.ring.piece({}))])
        return {s: piece for s, piece in (constants | pieces).items() if piece}


def expansion_point(hamiltonian: Hamiltonian, center: Sequence[Expr]) -> dict[Expr, Expr]:
    point = dict(
        zip(symbols_of(hamiltonian.actions + hamiltonian.coordinates + hamiltonian.momenta), center, strict=False)
    )
    return point | {se.Symbol(name): se.Integer(0) for name in [hamiltonian.small_parameter] if name}
