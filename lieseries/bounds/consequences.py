"""What follows from the remainder's bound: how far points move, how fast integrals drift, how long orbits stay."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import arb, fmpq, fmpz_mat

from lieseries.bounds import majorants
from lieseries.bounds.remainder import History, Tail
from lieseries.bounds.statement import Bound
from lieseries.expansion.chart import Chart
from lieseries.normalization.diagnosis import fast_vectors
from lieseries.normalization.result import NormalForm
from lieseries.scalars.balls import lower, precision, upper
from lieseries.series.real_form import combination
from lieseries.series.ring import Piece

Array = np.ndarray
_BITS = 64


def margin(chart: Chart) -> float:
    """Return the δ by which the domain is widened for Cauchy's estimates: the inverse of a typical term's size."""
    return 1 / ((chart.fourier_step or 1) * (chart.options.order + 2))


@dataclass(frozen=True)
class Slopes:
    """Bounds on the sum of the norms of the remainder's terms, each weighted by its |k|, or by a degree."""

    harmonic: arb
    action_degree: arb
    mode_degree: arb
    tail: Tail


def slopes(widened: History, steps: int, radius: float) -> Slopes:
    """Use n ≤ exp(δ n) / (e δ), on the tail and on the harmonics."""
    with precision(_BITS):
        delta = arb(widened.weights.other_width)
        growth, cauchy = upper(delta.exp()), 1 / (arb(1).exp() * delta)
        tail = widened.tail(steps, np.array([upper(arb(radius) * growth)] * 2 + [growth]))
        table, point = widened.remainder(steps), np.array([radius, radius, 1.0])
        harmonic = (arb(majorants.value(table, np.array([radius, radius, growth]))) + tail.total) * cauchy
        degrees = [
            arb(radius) * majorants.value(majorants.derivative(table, axis), point) + tail.total * cauchy
            for axis in (0, 1)
        ]
        return Slopes(harmonic, degrees[0], degrees[1], tail)


def _linear_rate(chart: Chart, weights: Sequence[arb], found: Slopes) -> arb:
    """Bound |{Σ c_j I_j, R}|. A term is multiplied by c·m, and each m_j is at most its degree in j's block."""
    sums = [upper(sum(abs(weights[j]) for j in placed.pairs)) for placed in chart.space.placed]
    count = chart.space.angle_count
    return max(sums[:count], default=0.0) * found.harmonic + max(sums[count:], default=0.0) * found.mode_degree


def displacement(history: History, tail: Tail, radius: float) -> dict[str, Bound]:
    chart, reach, result = history.chart, tail.points[0], {}
    with precision(_BITS):
        if chart.active_pairs:
            length = arb(1 if history.weights.on_ball else len(chart.active_pairs)).sqrt()
            result["actions"] = Bound(upper((arb(reach[0]) - radius) * length))
        if len(chart.active_pairs) < chart.space.angle_count:
            moves = [
                arb(majorants.value(table, tail.points[r - 1])) * size
                for r, (table, size) in history.generators.items()
                if r in tail.points
            ]
            result["dummy_actions"] = Bound(upper(sum(moves, arb(0))))
        if chart.angles:
            result["angles"] = Bound(upper(arb(reach[2]).log()))
        if chart.modes:
            result["modes"] = Bound(
                upper((arb(reach[1]) - radius) * arb(max(block.squared_reach for block in chart.modes)).sqrt())
            )
    return result


def _harmonics(pieces: Iterable[Piece]) -> set[tuple[int, ...]]:
    return {tuple(row) for piece in pieces for row in piece.ring.space.harmonics(piece.rectangles()[0]).tolist()}


def _commuting(pieces: Iterable[Piece], vectors: Sequence[Sequence[int | Fraction]]) -> list[bool]:
    """Return for each m whether m·I commutes with every term that the pieces may have."""
    seen = _harmonics(pieces)
    return [not any(sum(map(operator.mul, harmonic, vector)) for harmonic in seen) for vector in vectors]


def drift_rates(
    nf: NormalForm, history: History, radius: float, found: Slopes
) -> tuple[dict[str, Bound], dict[str, str]]:
    """Return bounds on |d/dt| of each J_F and of E_Z, and their definitions."""
    chart, vectors = nf.chart, fast_vectors(nf.chart, nf.multiplicity)
    pieces = nf.normal_form.pieces.values()  # Order 0 counts: a nilpotent part does not commute with its own action.
    if not all(_commuting(pieces, vectors)):
        vectors = list(
            map(list, itertools.compress(chart.module.integrals, _commuting(pieces, chart.module.integrals)))
        )
    duals = ((fmpz_mat(vectors) * fmpz_mat(vectors).transpose()).inv() * fmpz_mat(vectors)).tolist() if vectors else []
    names = [f"J_F{index + 1 if index else ''}" for index in range(len(vectors))]
    definitions = {name: combination(dual, nf.actions) for name, dual in zip(names, duals, strict=True)}
    with precision(chart.field.bits):
        rates = {
            name: _linear_rate(chart, [arb(c) for c in dual], found) for name, dual in zip(names, duals, strict=True)
        }
        if len(vectors) < chart.space.size:
            omega = [frequency.real for frequency in chart.frequencies]
            fast = [sum(w * m for w, m in zip(omega, vector, strict=True)) for vector in vectors]
            detuning = [
                w - sum((rate * dual[j] for rate, dual in zip(fast, duals, strict=True)), arb(0))
                for j, w in enumerate(omega)
            ]
            slow, point = history.normal_form(nf.steps), np.array([radius, radius, 1.0])
            by_action, by_mode, by_angle = (
                arb(majorants.value(majorants.derivative(slow, axis), point)) for axis in range(3)
            )
            coupling = (
                by_action * found.harmonic + (by_angle * found.action_degree + 2 * by_mode * found.mode_degree) / radius
            )
            rates["E_Z"] = coupling + _linear_rate(chart, detuning, found)
            definitions["E_Z"] = " - ".join(
                ["Z", *(f"(omega.{vector}) {name}" for vector, name in zip(vectors, names, strict=True))]
            )
        return {name: Bound(upper(rate)) for name, rate in rates.items()}, definitions


def is_elliptic(chart: Chart) -> bool:
    """Return whether every mode is a centre, and every action-angle pair a dummy."""
    return bool(chart.modes and chart.space.turns.all() and not chart.active_pairs)


def confining_integrals(chart: Chart, pieces: Iterable[Piece]) -> list[list[Fraction]] | None:
    """Return for each mode j a Σ c_i I_i with c ≥ 0 and c_j = 1 that commutes with the pieces, if there are such."""
    count, size = chart.space.angle_count, chart.mode_count
    if not is_elliptic(chart):
        return None
    resonances, integrals = sorted({vector[count:] for vector in _harmonics(pieces)}), []
    for j in range(size):
        weights = [Fraction(int(i == j)) for i in range(size)]
        if any(vector[j] for vector in resonances):
            from scipy.optimize import linprog

            solution = linprog(
                np.ones(size), A_eq=np.array([*resonances, weights], dtype=float), b_eq=[0] * len(resonances) + [1]
            )
            if not solution.success:
                return None
            weights = [Fraction(max(c, 0)).limit_denominator(10**6) for c in solution.x]
        # The search is in floating point; this check is exact.
        if weights[j] != 1 or any(sum(c * k for c, k in zip(weights, vector, strict=True)) for vector in resonances):
            return None
        integrals.append(weights)
    return integrals


def stability_time(
    history: History, steps: int, radius: arb, initial: arb, integrals: list[list[Fraction]], mode_degree: arb
) -> float:
    """Return a time for which orbits from the polydisc `initial` stay in the polydisc `radius`; 0 if none is proved."""
    point = np.array([upper(radius), upper(radius), 1.0])
    with precision(_BITS):
        moves = sum(
            (arb(majorants.value(field[1], point)) for step, field in history.fields.items() if step <= steps), arb(0)
        )
        outer, inner, times = radius - moves, initial + moves, []
        for weights in integrals:
            room = (outer * outer - fmpq(*sum(weights, Fraction(0)).as_integer_ratio()) * inner * inner) / 2
            if not (outer > 0 and room > 0):
                return 0.0
            times.append(
                lower(room / (arb(upper(mode_degree)) * fmpq(*max(weights).as_integer_ratio())))
                if upper(mode_degree)
                else math.inf
            )
    return min(max(min(times), 0.0), 1e300)
