"""The chart after Floquet's reduction: x = x*(t) + P(t) y, where P is periodic and makes the linear part constant."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import symengine as se
from flint import acb, acb_mat, arb, fmpq

from lieseries.expansion.chart import Chart
from lieseries.expansion.floquet.drive import CUT_BITS, Drive, Path, Spectrum
from lieseries.expansion.jets import ONE, Expander, Part
from lieseries.expansion.removable import remove_singularities
from lieseries.linear.symplectic import symplectic_inverse
from lieseries.scalars.field import Field, Scalar
from lieseries.series.blocks import Block, Exponents
from lieseries.series.lie import Graded
from lieseries.series.real_form import expression_of
from lieseries.series.ring import Piece, Ring
from lieseries.series.solvers import OnOrder, Solver
from lieseries.symbolic.trees import Expr, substitute
from lieseries.system.files import Json


def pruned(piece: Piece) -> Piece:
    """Return the piece without the last harmonics of time, which lie far below its precision."""
    sizes = piece.norms_by_size(1.0, (0,))
    last = np.flatnonzero(sizes >= sizes.max() * 2.0 ** -(piece.ring.bits + CUT_BITS)).max(initial=0)
    return piece if last == len(sizes) - 1 else piece.select(lambda exponents: np.abs(exponents[:, 0]) <= last)


def periodic_columns(
    path: Path, field: Field, block: Block, columns: Sequence[Iterable[Scalar]], frequencies: Sequence[Scalar]
) -> list[list[Spectrum]]:
    """Return, for each of a block's variables, the Fourier series of its coefficient in each of the old variables.

    `columns` are those of P(0). A variable v grows as e^{γt}, so its coefficient is Φ(t) e^{−γt} times that at t = 0.
    """
    with field.working():
        drive = field.number(path.drive.frequency)
        rates = [x * field.imaginary_unit if turns else x for x, turns in zip(frequencies, block.turns, strict=True)]
        starts = list(zip(*(block.linear_form(field, row) for row in zip(*columns, strict=True)), strict=True))
        growths = [
            sum((rate * row[v] for rate, row in zip(rates, block.harmonic_rows, strict=True)), acb(0)) / drive
            for v in range(len(starts))
        ]

    def coefficient(start: Sequence[acb], growth: acb, share: fmpq) -> list[acb]:
        moved = path.sample(share)[1] * acb_mat([[x.mid()] for x in start])
        return list((moved * (-growth * 2 * arb.pi() * share * path.periods).exp()).entries())

    return [
        path.spectra(functools.partial(coefficient, start, growth), "Floquet's transformation")
        for start, growth in zip(starts, growths, strict=True)
    ]


class _PeriodicExpander(Expander):
    """Every function of time is its Fourier series down to the precision, so there are no atoms."""

    def __init__(self, ring: Ring, path: Path, variables: Mapping[Expr, tuple[Expr, int, Piece]], top: int) -> None:
        super().__init__(ring, [path.drive.angle, *path.symbols], variables, top)
        self.path, self._waves = path, dict[Expr, Part]()

    def constant(self, expr: Expr) -> Part:
        if expr.free_symbols.isdisjoint(self.angles):
            return super().constant(expr)
        if expr not in self._waves:
            terms = {self.ring.space.unit(0, k): x for k, x in self.path.spectrum(expr).items()}
            self._waves[expr] = {ONE: self.ring.piece(terms)} if terms else {}
        return self._waves[expr]

    def dot(self, pairs: Iterable[tuple[Part, Part]]) -> Part:
        return {atom: pruned(piece) for atom, piece in super().dot(pairs).items()}


class _PruningSolver(Solver):
    def __init__(self, inner: Solver) -> None:
        super().__init__(inner.divisors)
        self.inner = inner

    def solve(self, piece: Piece) -> tuple[Piece, Piece]:
        return self.inner.solve(piece)

    def removed(self, piece: Piece, kept: Piece) -> Piece:
        return self.inner.removed(piece, kept)

    def advance(self, pieces: Graded, step: int, order: int, on_order: OnOrder = None) -> Piece | None:
        generator = super().advance(pieces, step, order, on_order)
        pieces |= {s: pruned(piece) for s, piece in pieces.items() if s > step}
        return generator


@dataclass
class FloquetChart(Chart):
    """`center` and `matrix` are x* and P at t = 0. The new angle is t/periods."""

    rests: bool  # whether x* is constant
    periods: int  # 2 where a multiplier is negative, since P then changes its sign in one period

    shape: ClassVar[str] = "Floquet"
    needs_residual: ClassVar[bool] = True  # The reduction is computed in floats, and not enclosed.

    def encode_shape(self) -> dict[str, Json]:
        return {"rests": self.rests, "periods": self.periods}

    @classmethod
    def decode_shape(cls, fields: dict[str, Json], data: dict[str, Json]) -> dict[str, Json]:
        if data["periods"] not in (1, 2) or len(fields["hamiltonian"].angles) != 1 or fields["field"].exact:
            raise ValueError("its parts do not fit Floquet's reduction")
        return fields | {"rests": bool(data["rests"]), "periods": int(data["periods"])}

    @property
    def angle_multiples(self) -> tuple[int, ...]:
        return (self.periods,)

    @functools.cached_property
    def path(self) -> Path:
        field = self.field.balls()
        start = [field.number(entry).real for entry in self.center[1:]]
        return Path(Drive(self.hamiltonian, field, self.ring.bits), start, self.rests, self.periods)

    def remark(self) -> str:
        time, angle = self.hamiltonian.angles[0], self.space.names.angles[0]
        return (
            f"Floquet's reduction comes first, so the {'' if self.rests else 'centre and the '}linear modes are "
            f"periodic in {time}, and are given at {time} = 0. Harmonics of time below "
            f"1e-{int((self.ring.bits + CUT_BITS) * 0.30103)} of the largest are cut."
        ) + f" A multiplier is negative, so the new angle is {angle} = {time}/2." * (self.periods > 1)

    def new_solver(self) -> Solver:
        return _PruningSolver(super().new_solver())

    @functools.cached_property
    def displacements(self) -> dict[Expr, tuple[Expr, int, Piece]]:
        space, path = self.space, self.path
        rows: list[dict[Exponents, Scalar]] = [{} for _ in path.symbols]
        for block, pairs, columns in space.placed[1:]:
            own = [[row[j - 1 + shift] for row in self.matrix] for shift in (0, self.mode_count) for j in pairs]
            spectra = periodic_columns(path, self.field, block, own, [self.frequencies[j] for j in pairs])
            for column, by_variable in zip(columns, spectra, strict=True):
                for terms, spectrum in zip(rows, by_variable, strict=True):
                    terms |= {(k, *space.unit(column)[1:]): x for k, x in spectrum.items()}
        centers = self.center[1:] if self.rests else path.symbols
        moves = zip(path.drive.variables, centers, map(self.ring.piece, rows), strict=True)
        return self.graded_displacements() | {x: (center, 1, piece) for x, center, piece in moves}

    def _expander(self, top: int) -> Expander:
        variables = self.displacements | {self.path.drive.action: (self.center[0], 2, self.variable(0))}
        return _PeriodicExpander(self.ring, self.path, variables, top)

    def _jet(self, expr: Expr, expander: Expander) -> Graded:
        if self.rests:
            expr = remove_singularities(expr, self.expansion_point, expander.top, self.hamiltonian.positive_symbols)
        return {weight: part[ONE] for weight, part in expander(expr).items()}

    @functools.cached_property
    def _low_orders(self) -> tuple[Graded, Graded]:
        """Return h through weight 2, and the old action T, by weight. It is what makes H = h there."""
        ring, drive = self.ring, self.path.drive
        driven = self._jet(substitute(self.hamiltonian.core, {drive.action: self.center[0]}), self._expander(2))
        reduced = {w: piece.select(lambda exponents: ~exponents.any(axis=1)) for w, piece in driven.items()}
        reduced[2] = ring.sum([self.linear_part(), reduced.get(2) or ring.piece({})])
        gains = defaultdict(list, {0: [ring.constant(self.field.number(self.center[0]))]})
        varying = {w: piece.select(lambda exponents: exponents.any(axis=1)) for w, piece in driven.items()}
        for sign, parts in ((1, {2: self.linear_part()}), (-1, varying)):
            for weight, piece in parts.items():
                gains[weight].append(piece.scaled(self.field.number(sign / drive.frequency)))
        return reduced, {weight: ring.sum(pieces) for weight, pieces in gains.items()}

    def expand(self, expr: Expr, order: int, factor: Expr = ONE, lowest_weight: int = 0) -> Graded:
        expander = self._expander(order + 2)
        if self.path.drive.action in expr.free_symbols:
            action = self._low_orders[1]
            expander.known[self.path.drive.action] = {w: {ONE: piece} for w, piece in action.items() if piece}
            expander.take_as_moving(self.path.drive.action)
        return {weight - 2: piece for weight, piece in self._jet(expr, expander).items() if weight >= lowest_weight}

    def expand_hamiltonian(self, order: int) -> Graded:
        higher = self.expand(
            substitute(self.hamiltonian.core, {self.path.drive.action: se.Integer(0)}), order, lowest_weight=3
        )
        return {weight - 2: piece for weight, piece in self._low_orders[0].items() if piece} | higher

    @functools.cached_property
    def moving_frame(self) -> list[Piece]:
        """T, and each old coordinate and momentum, as functions of the new variables."""
        variables = [self.path.drive.action, *self.path.drive.variables]
        return [self.ring.sum(list(self.expand(x, 0).values())) for x in variables]

    def in_original_variables(self) -> dict[Expr, Expr]:
        action, angle, *modes = map(se.Symbol, self.space.point_names)
        old_action, *old = (expression_of(piece, "cartesian") for piece in self.moving_frame)
        time = {angle: self.path.drive.angle / self.periods}
        offsets = [
            x - image.xreplace(dict.fromkeys(modes, 0)) for x, image in zip(self.path.drive.variables, old, strict=True)
        ]
        inverse = symplectic_inverse(np.array([[image.diff(y) for y in modes] for image in old], dtype=object))
        result = {
            y: value.xreplace(time) for y, value in zip(modes, inverse @ np.array(offsets, dtype=object), strict=True)
        } | time
        return result | {
            action: (self.path.drive.action - old_action.xreplace({action: 0}).xreplace(result)) * self.periods
        }
