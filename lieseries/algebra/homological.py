"""The homological equation, for any unperturbed part that `normalize` takes."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
import symengine as se
from flint import acb, arb

from lieseries.algebra.brackets import as_series
from lieseries.algebra.calculus import piece_derivative
from lieseries.algebra.charts import fields_of, remembered
from lieseries.algebra.composition import in_new_modes
from lieseries.algebra.pieces import constant_term, exponents_of, is_constant, may_vanish, varying_part
from lieseries.algebra.truncated import Truncated
from lieseries.algebra.variables import Kind, Variable, variables_of
from lieseries.expansion.chart import Chart
from lieseries.linear.modes import linear_modes
from lieseries.linear.relations import exact_relations
from lieseries.problem.options import read_options
from lieseries.scalars.balls import BallField
from lieseries.scalars.exact import ExactField
from lieseries.scalars.field import Scalar, gaussian
from lieseries.series.blocks import Exponents
from lieseries.series.divisors import Divisors
from lieseries.series.lie import Graded
from lieseries.series.resonance import Module
from lieseries.series.ring import Piece
from lieseries.series.solvers import Solver, choose_solver, nilpotent_part
from lieseries.symbolic.foreign import Foreign
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError, warn

_SLACK_BITS = 5  # a frequency is trusted to all but so many of the ring's bits


def solve_homological(h0: object, f: object, *, resonances: object = None) -> tuple[Foreign, Foreign]:
    """Return the series (χ, Z) with {h0, χ} + f = Z, where Z is in normal form and χ has no resonant term.

    Args:
        h0: Its order 0 sets the divisors. Any higher orders are solved for in turn.
        f: The series to normalize.
        resonances: Integer vectors. Z keeps the harmonics whose divisor cannot be told from zero, and all in the span
            of those and of these.

    Example:
        >>> space = ls.PhaseSpace(actions="I", angles="phi", symbols="eps", small_parameter="eps", order=2)
        >>> h = space.series("I^2/2 + eps*cos(phi)")
        >>> chi, Z = ls.solve_homological(h[0], h[1])
        >>> chi.sympy()
        eps*sin(phi)/I
    """
    if not (series := as_series(h0, f, {})):
        raise InputError("solve_homological takes series: make them with PhaseSpace(...).series(...).")
    unperturbed, source = series
    chart, ring = variables_of(source.chart).chart, source.ring
    kept: tuple[Exponents, ...] = ()
    if resonances is not None:
        kept = read_options(chart.hamiltonian, **chart.options.encode() | {"resonances": resonances}).resonances
    start = _order_zero(unperturbed)
    # A normalization solves with one Z₀ at every step, so its modes and divisors are kept with it.
    linear = remembered(start, kept, lambda: _LinearPart(chart, start, kept))
    linear.small = {}
    higher = {s: piece for s, piece in unperturbed.pieces.items() if s > 0}
    limit = source.shared_limit(unperturbed)
    known = min(source.known, unperturbed.known + source.lowest_order(ignore_constants=True))
    known = min(known, limit) if higher else known
    generator: Graded = {}
    normal: Graded = {}
    for s in range(min(source.pieces, default=limit + 1), int(min(known, limit)) + 1):
        parts = [piece.bracket(generator[s - t]) for t, piece in higher.items() if generator.get(s - t)]
        if total := ring.sum([*parts, source.pieces[s]] if s in source.pieces else parts):
            generator[s], normal[s] = linear.solve(total)
    if linear.small:
        harmonic = min(linear.small, key=linear.small.__getitem__)
        warn(
            f"the harmonic {list(harmonic)} has the small divisor {linear.small[harmonic]:.3g}: to keep it in Z, give "
            f"resonances=[{list(harmonic)}]."
        )
    return source.like(generator, known, limit), source.like(normal, known, limit)


def _order_zero(h0: Truncated) -> Piece:
    """Return the part that sets the divisors: a function of the actions, plus a quadratic form."""
    if any(s < 0 and not may_vanish(varying_part(piece)) for s, piece in h0.pieces.items()):
        raise InputError(
            "h0 has terms below order 0, which are linear in a coordinate or a momentum or depend on an angle. Expand "
            "around an equilibrium as the `center`, and multiply terms with angles by the small parameter."
        )
    return h0.pieces.get(0) or h0.ring.piece({})


def _require_integrable(piece: Piece) -> None:
    space, count = piece.ring.space, piece.ring.space.angle_count
    if is_constant(piece):
        raise InputError("h0 has no term of order 0 but constants, so there are no frequencies to divide by.")
    if not may_vanish(piece.select(lambda exponents: exponents[:, :count].any(axis=1))):
        raise InputError(
            "order 0 of h0 depends on an angle: multiply the terms that hold it by the `small_parameter`, or give that "
            "a larger weight."
        )
    if count < space.size and not may_vanish(piece.select(lambda rows: _mode_degrees(piece, rows) == 1)):
        raise InputError(
            "order 0 of h0 is linear in a coordinate or a momentum, times a graded parameter: give that parameter a "
            "larger entry in `weights`."
        )


def _mode_degrees(piece: Piece, exponents: np.ndarray) -> np.ndarray:
    space = piece.ring.space
    return np.asarray(exponents.reshape(len(exponents), 2, space.size)[:, :, space.angle_count :].sum(axis=(1, 2)))


@functools.lru_cache(maxsize=256)
def _module(vectors: tuple[Exponents, ...], size: int) -> Module:
    return Module.spanned_by(vectors, size)


class _LinearPart:
    """Solves {Z₀, χ} + f = Z, in the variables of the series if Z₀ is in normal form there, and else in its modes."""

    def __init__(self, chart: Chart, piece: Piece, resonances: Sequence[Exponents]) -> None:
        self.chart, self.piece, self.resonances = chart, piece, tuple(resonances)
        self.small: dict[Exponents, float] = {}
        self._solvers: dict[Module, Solver] = {}
        _require_integrable(piece)
        ring = chart.ring
        self.frequencies, self.modal = _diagonal(piece), chart
        rest = ring.piece({})
        if chart.mode_count:
            model = ring.sum([chart.action_combination(self.frequencies), nilpotent_part(ring)])
            rest = varying_part(ring.sum([piece, model.scaled(Fraction(-1))]))
        if not may_vanish(rest):
            self.modal = _modal_chart(chart, piece, self.frequencies[: ring.space.angle_count])
            self.frequencies = list(self.modal.frequencies)
        turns = self.modal.space.turns
        for vector in resonances:
            if len({turns[j] for j, k in enumerate(vector) if k}) > 1:
                raise InputError(f"the resonance {list(vector)} joins a saddle and a centre, and so is never small.")

    def solve(self, f: Piece) -> tuple[Piece, Piece]:
        if self.modal is self.chart:
            generator, normal = self._solve_in_modes(f)
        else:
            generator, normal = map(self._from_modes, self._solve_in_modes(self._to_modes(f)))
        ring = f.ring
        if ring.encloses and not ring.field.exact and self._has_doubtful_terms:
            normal = ring.sum([f, self.piece.bracket(generator)])  # This holds for every h0 inside the balls.
        return generator, normal

    @functools.cached_property
    def _has_doubtful_terms(self) -> bool:
        """Whether Z₀ has terms besides Σ ω_j I_j, be they only balls around zero."""
        space = self.piece.ring.space
        return self.modal is not self.chart or bool(space.harmonics(exponents_of(self.piece)).any())

    def _solve_in_modes(self, f: Piece) -> tuple[Piece, Piece]:
        space, field = self.modal.space, self.chart.field
        vectors = self._all_relations if field.exact and not self.resonances else self._vanishing(f)
        module = _module((*self.resonances, *vectors), space.size)
        if module not in self._solvers:
            self._solvers[module] = choose_solver(Divisors(space, field, self.frequencies, module))
        solver = self._solvers[module]
        solution = solver.solve(f)
        self.small |= solver.divisors.small
        solver.divisors.small = {}
        return solution

    @functools.cached_property
    def _all_relations(self) -> list[Exponents]:
        field, units = self.chart.field, np.eye(len(self.frequencies), dtype=int).tolist()
        assert isinstance(field, ExactField)
        return exact_relations(field, [self._trial.divisor(tuple(unit)) for unit in units])

    @functools.cached_property
    def _trial(self) -> Divisors:
        """Divisors that may vanish wherever the ring's digits do not rule that out."""
        field, frequencies, space = self.chart.field, self.frequencies, self.modal.space
        if not field.exact:
            with field.working():
                slack = arb(0, 1) * arb(2) ** (_SLACK_BITS - self.chart.ring.bits)
                frequencies = [acb(x + arb(0, x.rad()) + slack * x) for x in (acb(y).real for y in frequencies)]
        return Divisors(space, field, frequencies, _module((), space.size))

    @functools.cached_property
    def _rough(self) -> tuple[np.ndarray, np.ndarray]:
        """The divisor of each unit harmonic in doubles, and a wide margin for it."""
        balls = [self.chart.field.enclose(x).real for x in self.frequencies]
        rates = np.array([float(x.mid()) for x in balls]) * np.where(self.modal.space.turns, 1j, 1)
        share = 1e-12 + 2.0 ** (_SLACK_BITS + 1 - self.chart.ring.bits)
        return rates, np.array([4 * float(x.rad()) for x in balls]) + share * np.abs(rates)

    def _vanishing(self, f: Piece) -> list[Exponents]:
        """Return independent harmonics that span all of f's whose divisor cannot be told from zero."""
        space, (rates, margins) = f.ring.space, self._rough
        harmonics = np.vstack([np.eye(space.size, dtype=np.int64), space.harmonics(exponents_of(f))])
        near = harmonics[~(np.abs(harmonics @ rates) > np.abs(harmonics) @ margins) & harmonics.any(axis=1)]
        found: list[Exponents] = []
        for k in sorted(set(map(tuple, near.tolist())), key=lambda k: (sum(map(abs, k)), k)):
            if k not in _module(tuple(found), space.size) and self.chart.field.may_vanish(self._trial.divisor(k)):
                found.append(k)
        return found

    def _to_modes(self, f: Piece) -> Piece:
        return _linear_change(f, self.modal, lambda row, column: self.modal.matrix[row][column])

    def _from_modes(self, f: Piece) -> Piece:
        count, matrix = self.chart.mode_count, self.modal.matrix

        def entry(row: int, column: int) -> Scalar:
            """The inverse of a symplectic M is −J Mᵀ J."""
            value = matrix[(column + count) % (2 * count)][(row + count) % (2 * count)]
            return value if (row < count) == (column < count) else -value

        return _linear_change(f, self.chart, entry)


def _linear_change(f: Piece, target: Chart, entry: Callable[[int, int], Scalar]) -> Piece:
    """Return f with each coordinate and momentum replaced by a row of a matrix times those of `target`."""
    ring, columns, first = target.ring, range(2 * target.mode_count), 2 * target.space.angle_count
    variables = [target.variable(first + j) for j in columns]
    with target.field.working():
        rows = [[entry(i, j) for j in columns] for i in columns]
    images = [{0: ring.sum([x.scaled(weight) for x, weight in zip(variables, row, strict=True)])} for row in rows]
    return in_new_modes({0: f}, images, ring, 0).get(0) or ring.piece({})


def _diagonal(piece: Piece) -> list[Scalar]:
    """Return the coefficient of each action; where actions stand in the coefficients, the derivative."""
    space, field, terms = piece.ring.space, piece.ring.field, piece.terms()
    rates = [constant_term(piece.action_derivative(j)) for j in range(space.angle_count)]
    with field.working():
        for block, pairs, columns in space.placed[space.angle_count :]:
            for index in range(len(pairs)):
                key, weight = next(iter(block.action(index).items()))
                rates.append(terms.get(space.embed(columns, key), field.number(0)) / gaussian(field, *weight))
        return [field.number(0) + rate.real for rate in rates]


def _simplest(ball: arb) -> Expr:
    """Return a short fraction within a float's error, so that a typed matrix keeps its degeneracies."""
    middle = Fraction(*map(int, (ball.mid().fmpq().p, ball.mid().fmpq().q)))
    trials = (middle.limit_denominator(10**n) for n in range(7))
    value = next((x for x in trials if abs(x - middle) <= 4 * float(ball.rad())), middle)
    return se.Rational(value.numerator, value.denominator)


def _modal_chart(chart: Chart, piece: Piece, rates: Sequence[Scalar]) -> Chart:
    """Return a chart whose matrix takes the modes of the quadratic part to the variables of the series."""
    variables, field, count = variables_of(chart), chart.field, chart.mode_count
    axes = [Variable("", Kind.CARTESIAN, j, 1) for j in range(2 * count)]
    balls: dict[Expr, arb] = {}

    def written(value: Scalar) -> Expr:
        if field.exact:
            return field.expression(value)
        if field.may_vanish(value):
            return se.Integer(0)
        if not chart.ring.encloses:
            return _simplest(value.real)
        balls[symbol := se.Symbol(f"entry{len(balls)}")] = value.real
        return symbol

    hessian: list[list[Expr]] = []
    for i, x in enumerate(axes):
        slope = piece_derivative(variables, piece, x)
        own = [written(constant_term(piece_derivative(variables, slope, y))) for y in axes[i:]]
        hessian.append([row[i] for row in hessian] + own)
    # A pair that h0 does not hold is given a frequency while the modes are found, and then loses it again.
    idle = [j for j in range(count) if all(entry == 0 for entry in hessian[j] + hessian[j + count])]
    for j in idle:
        hessian[j][j] = hessian[j + count][j + count] = se.Integer(1)
    scalars = field if field.exact else BallField(field.bits, balls)
    probe = field if isinstance(field, ExactField) else None if balls else ExactField(1, bits=field.bits)
    names = chart.space.names
    modes = linear_modes(scalars, hessian, probe, chart.ring.encloses, names.coordinates + names.momenta)
    frequencies = list(rates)
    for mode in modes:
        is_idle = any(not field.may_vanish(mode.along_q[0][j]) for j in idle)
        frequencies += [field.number(0)] if is_idle else mode.frequencies
    columns = [v for mode in modes for v in mode.along_q] + [v for mode in modes for v in mode.along_p]
    matrix = [list(row) for row in zip(*columns, strict=True)]
    blocks = [mode.kind for mode in modes]
    return dataclasses.replace(Chart(**fields_of(chart)), modes=blocks, matrix=matrix, frequencies=frequencies)
