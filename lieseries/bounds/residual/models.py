"""Taylor models on real polydiscs: a polynomial in balls, and a bound on what it misses.

The variables are x(λ) = Σ λ^w x_w. A model of f has pieces f_w, for w ≤ top, with |f(x(λ)) − Σ λ^w f_w| ≤ error for all
0 ≤ λ ≤ 1, all real angles, and all real points of the polydisc. docs/proof-residual.md proves each rule.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import symengine as se
from flint import acb, arb, fmpq

from lieseries.bounds.outward import down, up
from lieseries.bounds.residual.sizes import Radii, dropped, largest
from lieseries.expansion.chart import Chart
from lieseries.scalars.balls import BallEvaluator
from lieseries.series.lie import Graded
from lieseries.series.ring import Piece
from lieseries.symbolic.angles import is_wave, split_phase
from lieseries.symbolic.trees import Evaluator, Expr
from lieseries.system.errors import ProofError
from lieseries.system.machine import in_order

Array = np.ndarray
_MINUS_ONE = se.Integer(-1)


def without_last_harmonics(piece: Piece, radius: float, share: float) -> tuple[Piece, Piece | None]:
    """Return the piece without the last harmonics that are below this share of the largest, and those harmonics."""
    angles = piece.ring.space.angle_count
    sizes = piece.norms_by_size(radius, tuple(range(angles))) if angles else np.ones(1)
    last = np.flatnonzero(sizes >= sizes.max() * share).max(initial=0)
    if last == len(sizes) - 1:
        return piece, None
    parts = piece.split(lambda exponents: (np.abs(exponents[:, :angles]).sum(axis=1) > last).astype(np.int64), 1)
    return parts.get(0) or piece.ring.piece({}), parts.get(1)


@dataclass(frozen=True, eq=False)
class Model:
    radii: Radii
    pieces: Graded
    error: Array

    @functools.cached_property
    def norms(self) -> dict[int, Array]:
        return {weight: self.radii.norm(piece) for weight, piece in self.pieces.items()}

    @property
    def size(self) -> Array:
        """A bound on the polynomial."""
        return up(sum(self.norms.values(), self.radii.zero))

    def widened(self, error: Array) -> Model:
        return Model(self.radii, self.pieces, up(self.error + error))


@dataclass(frozen=True)
class Frame:
    """What the models of one proof share. Harmonics below `negligible` at the radius `typical` join the error."""

    chart: Chart
    radii: Radii
    top: int
    typical: float
    negligible: float


class Models(Evaluator[Model]):
    """Evaluates expressions, given the models of the coordinates and momenta."""

    def __init__(self, frame: Frame, variables: Mapping[Expr, Model]) -> None:
        super().__init__(variables)
        self.frame, self.chart, self.top = frame, frame.chart, frame.top
        self.ring, self.field, self.angles = self.chart.ring, self.chart.field, self.chart.angles
        for symbol, (_, weight, piece) in self.chart.graded_displacements().items():
            self.known[symbol] = self.exact({weight: piece})
        self.moving, self._known_waves = {*self.known, *self.angles}, dict[Expr, list[Model]]()

    def exact(self, pieces: Graded) -> Model:
        radii, kept = self.frame.radii, {w: piece for w, piece in pieces.items() if piece and w <= self.top}
        return Model(radii, kept, up(sum((radii.norm(x) for w, x in pieces.items() if w > self.top), radii.zero)))

    def _constant(self, value: arb) -> Model:
        if not value.is_finite():
            raise ProofError(
                "a function is singular at the centre, as written",
                "A quotient such as sin(q)/q, whose denominator vanishes there, cannot be bounded.",
            )
        return self.exact({0: self.ring.constant(acb(value))})

    def _summed(self, parts: list[Piece]) -> tuple[Piece, Array]:
        """Return the sum without its negligible harmonics, and their norm."""
        kept, cut = without_last_harmonics(self.ring.sum(parts), self.frame.typical, self.frame.negligible)
        return kept, self.frame.radii.norm(cut) if cut else self.frame.radii.zero

    def visit(self, expr: Expr, depth: int) -> Model:
        if expr.free_symbols.isdisjoint(self.moving):
            return self._constant(self.field.number(expr).real)
        if not is_wave(expr):
            return super().visit(expr, depth)
        harmonic, rest = split_phase(expr, self.angles)
        if rest not in self._known_waves:
            self._known_waves[rest] = self._waves(self(rest, depth))
        waves = self._known_waves[rest]
        return (self._turned(waves, self._harmonic(harmonic)) if any(harmonic) else waves)[isinstance(expr, se.sin)]

    def _harmonic(self, harmonic: tuple[int, ...]) -> list[Model]:
        own = [k * n for k, n in zip(harmonic, self.chart.angle_multiples, strict=True)]
        keys = [(*(sign * k for k in own), *[0] * (2 * self.ring.space.size - len(own))) for sign in (1, -1)]
        halves = ((acb(0.5), acb(0.5)), (acb(0, -0.5), acb(0, 0.5)))
        return [self.exact({0: self.ring.piece(dict(zip(keys, pair, strict=True)))}) for pair in halves]

    def _turned(self, first: list[Model], second: list[Model]) -> list[Model]:
        """Return the cosine and the sine of a sum."""
        (a, b), (c, d) = first, second
        return [
            self.add([self.times(a, c), self.times(b, self.times(d, self._constant(arb(-1))))]),
            self.add([self.times(b, c), self.times(a, d)]),
        ]

    def add(self, terms: list[Model]) -> Model:
        weights = {weight for term in terms for weight in term.pieces}
        pieces = {w: self.ring.sum([term.pieces[w] for term in terms if w in term.pieces]) for w in weights}
        return self.exact(pieces).widened(up(sum(term.error for term in terms)))

    def multiply(self, factors: list[Model]) -> Model:
        return functools.reduce(self.times, sorted(factors, key=lambda factor: len(factor.pieces)))

    def times(self, f: Model, g: Model) -> Model:
        def part(w: int) -> tuple[Piece, Array]:
            return self._summed([x.product(g.pieces[w - j]) for j, x in f.pieces.items() if w - j in g.pieces])

        weights = sorted({j + k for j in f.pieces for k in g.pieces if j + k <= self.top})
        parts = list(in_order(part, weights, self.ring.gains_from_threads(g.pieces.values())))
        error = dropped(f.norms, g.norms, self.top) + f.size * g.error + f.error * g.size + f.error * g.error
        pieces = {w: piece for w, (piece, _) in zip(weights, parts, strict=True)}
        return self.exact(pieces).widened(up(error + sum(cut for _, cut in parts)))

    def _parts(self, u: Model) -> tuple[Model, Model]:
        """Return the polynomial of weight 0, and the rest with the error."""
        rest = Model(u.radii, {w: piece for w, piece in u.pieces.items() if w}, u.error)
        return self.exact({w: piece for w, piece in u.pieces.items() if not w}), rest

    def _at_start(
        self, start: Model, of_ball: Callable[[arb], arb], of_model: Callable[[Models, Model], Model]
    ) -> Model:
        """Return a function of a model of weight 0. If that oscillates, expand it around its mean."""
        piece = start.pieces.get(0) or self.ring.piece({})
        mean, wave = piece.select(lambda rows: ~rows.any(axis=1)), piece.select(lambda rows: rows.any(axis=1))
        if not wave:
            with self.field.working():
                return self._constant(of_ball(sum((x.real for x in mean.terms().values()), arb(0))))
        inner = Models(dataclasses.replace(self.frame, top=self.ring.bits), {})
        found = of_model(inner, inner.exact({0: mean, 1: wave}))
        total, cut = self._summed(list(found.pieces.values()))
        return self.exact({0: total}).widened(up(found.error + cut))

    def _next(
        self, v: Model, source: Graded, weight: int, factor: Callable[[Fraction], Fraction]
    ) -> tuple[Piece, Array]:
        """Return Σ_j factor(j/weight) v_j source_{weight − j}."""

        def term(j: int) -> Piece:
            return v.pieces[j].scaled(factor(Fraction(j, weight))).product(source[weight - j])

        present = [j for j in v.pieces if source.get(weight - j) and factor(Fraction(j, weight))]
        return self._summed(list(in_order(term, present, self.ring.gains_from_threads(source.values()))))

    def _solved(self, v: Model, factors: list[Callable[[Fraction], Fraction]]) -> tuple[list[Model], Array, Array]:
        """Return series from 1, 0, …, each of whose orders comes from the one before it in a cycle.

        With them go the norm of the products past the top, and that of the harmonics that were cut.
        """
        series: list[Graded] = [{0: self._constant(arb(1)).pieces[0]}, *({} for _ in factors[1:])]
        cuts = self.frame.radii.zero
        for weight in range(1, self.top + 1):
            for index, factor in enumerate(factors):
                series[index][weight], cut = self._next(v, series[index - 1], weight, factor)
                cuts = cuts + cut
        models = list(map(self.exact, series))
        return models, up(sum(dropped(v.norms, model.norms, self.top) for model in models)), up(cuts)

    def power(self, base: Model, exponent: Expr) -> Model:
        if exponent.is_Integer and exponent > 0:
            if exponent == 1:
                return base
            half = self.power(base, se.Integer(int(exponent) // 2))
            return self.multiply([half, half, base] if int(exponent) % 2 else [half, half])
        start, rest = self._parts(base)
        v, alpha = self.times(self._start_power(start, _MINUS_ONE), rest), Fraction(int(exponent.p), int(exponent.q))
        (series,), tail, cuts = self._solved(v, [lambda share: (alpha + 1) * share - 1])

        def sup(beta: Fraction, spread: Array) -> Array:
            return largest(lambda x: ((1 + x).log() * fmpq(beta.numerator, beta.denominator)).exp(), spread)

        defect = up(max(abs(float(alpha)), 1.0) * tail + cuts)
        error = sup(alpha, v.size) * sup(-alpha - 1, v.size) * defect
        error = error + float(abs(alpha)) * sup(alpha - 1, up(v.size + v.error)) * v.error
        return self.times(self._start_power(start, exponent), series.widened(up(error)))

    def _start_power(self, start: Model, exponent: Expr) -> Model:
        return self._at_start(start, lambda x: BallEvaluator({}).power(x, exponent), lambda m, u: m.power(u, exponent))

    def _waves(self, argument: Model) -> list[Model]:
        """Return the cosine and the sine."""
        start, v = self._parts(argument)
        series, tail, cuts = self._solved(v, [lambda share: -share, lambda share: share])
        at_start = [
            self._at_start(start, arb.cos, lambda inner, u: inner._waves(u)[0]),
            self._at_start(start, arb.sin, lambda inner, u: inner._waves(u)[1]),
        ]
        return self._turned([model.widened(up(tail + cuts + v.error)) for model in series], at_start)

    def function(self, name: str, argument: Model) -> Model:
        start, v = self._parts(argument)
        at_start = self._at_start(
            start, lambda x: BallEvaluator({}).function(name, x), lambda m, u: m.function(name, u)
        )
        if name == "exp":
            (series,), tail, cuts = self._solved(v, [lambda share: share])
            growth = largest(arb.exp, up(v.size + v.error))
            return self.times(at_start, series.widened(up(growth * growth * up(tail + cuts) + growth * v.error)))
        # The others are integrals of their derivatives along λ, at the polynomial of the argument.
        u, one = self.exact(argument.pieces), self._constant(arb(1))
        if name == "log":
            slope = self.power(u, _MINUS_ONE)
            steepest = up(slope.size + slope.error)
            steepest = up(steepest / down(1 - up(steepest * v.error)))
        elif name == "atan":
            slope, steepest = self.power(self.add([one, self.times(u, u)]), _MINUS_ONE), np.ones(1)
        else:
            negative = self.multiply([self._constant(arb(-1)), u, u])
            slope = self.power(self.add([one, negative]), se.Rational(-1, 2))
            steepest = up(1 / np.sqrt(down(1 - up(up(u.size + v.error) ** 2))))
        parts = {w: self._next(v, slope.pieces, w, lambda share: share) for w in range(1, self.top + 1)}
        error = dropped(v.norms, slope.norms, self.top) + v.size * slope.error + steepest * v.error
        integral = self.exact({w: piece for w, (piece, _) in parts.items()})
        return self.add([at_start, integral.widened(up(error + sum(cut for _, cut in parts.values())))])
