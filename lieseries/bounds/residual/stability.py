"""Times of stability from the residual of a polynomial transformation."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lieseries.algebra.series import Series
from lieseries.bounds.consequences import confining_integrals
from lieseries.bounds.outward import down, up
from lieseries.bounds.residual.candidate import find_candidate
from lieseries.bounds.residual.enclosure import Enclosure
from lieseries.bounds.residual.sizes import Radii
from lieseries.bounds.statement import LINEAR, NORMALIZED, Bound, Question, Residual, Stability
from lieseries.expansion.chart import Chart
from lieseries.normalization.run import Run, within_limits
from lieseries.system.errors import ProofError

Array = np.ndarray
_LONGEST = 1e300


def _inward(value: float) -> float:
    return Bound(float(value), is_lower=True).rounded()


class _Confinement:
    """A start in the polydisc r₀ of the normalized variables, and a stay in that of each radius of the grid."""

    def __init__(self, enclosure: Enclosure, spread: float, weight: float) -> None:
        self.enclosure, self.radii, self.spread = enclosure, enclosure.radii.values, spread
        self.rate = up(2 * weight * enclosure.rate)  # of a squared radius
        self.first_moves, moves = enclosure.moves
        self.linear_stay = up(self.radii + moves)

    def times(self, initial: float) -> Array:
        times = np.minimum(down(down(down(self.radii**2) - up(self.spread * initial**2)) / self.rate), _LONGEST)
        return np.floor(times) if self.enclosure.chart.hamiltonian.is_map else times

    def largest_starts(self, time: float) -> Array:
        return down(np.sqrt(down(down(down(self.radii**2) - up(time * self.rate)) / self.spread)))

    # By Brouwer's theorem the image of the polydisc r holds the linear polydisc r − moves(r).
    def linear_start(self, initial: float) -> float:
        upto = int(np.searchsorted(self.radii, initial)) + 1
        return float(down(np.minimum(self.radii[:upto], down(initial)) - self.first_moves[:upto]).max())

    def normalized_start(self, linear: float) -> float:
        needed = up(linear + self.first_moves)
        return float(needed[needed <= self.radii].min(initial=math.inf))

    def _stay(self, variables: str, place: int) -> float:
        return Bound(float(self.linear_stay[place])).rounded() if variables == LINEAR else float(self.radii[place])

    def _reached(self, variables: str) -> Array:
        return self.linear_stay if variables == LINEAR else self.radii

    def curve(self, initial: float) -> dict[str, list[tuple[float, float, float]]]:
        curves: dict[str, list[tuple[float, float, float]]] = {NORMALIZED: [], LINEAR: []}
        for radius in self.radii[(initial / 30 < self.radii) & (self.radii < 3 * initial)].tolist():
            place = int(np.argmax(times := self.times(radius)))
            for name, start in ((NORMALIZED, radius), (LINEAR, _inward(self.linear_start(radius)))):
                curves[name] += [(start, _inward(times[place]), self._stay(name, place))] * bool(start and times[place])
        return curves

    def statement(
        self, variables: str, radii: tuple[float, float], initial: float, place: int, time: float
    ) -> Stability:
        stays = {name: self._stay(name, place) for name in (NORMALIZED, LINEAR)}
        stays[variables] = min(stays[variables], radii[1])
        starts = {NORMALIZED: _inward(initial), LINEAR: _inward(self.linear_start(initial)), variables: radii[0]}
        own = {name: (starts[name], stays[name]) for name in stays}
        modes = self.enclosure.modes
        return Stability(
            Bound(time, is_lower=True),
            self.enclosure.steps,
            *radii,
            modes.inside(float(down(own[LINEAR][0]))),
            modes.within(self.enclosure.distances[:, place].tolist()),
            variables,
            own,
            "residual",
            self.curve(initial),
        )

    def between(self, variables: str, radii: tuple[float, float]) -> Stability | None:
        initial = self.normalized_start(radii[0]) if variables == LINEAR else radii[0]
        times = np.where(self._reached(variables) <= radii[1], self.times(initial), 0.0)
        place = int(np.argmax(times))
        return self.statement(variables, radii, initial, place, float(times[place])) if times[place] else None

    def lasting(self, variables: str, time: float, limit: float) -> Stability | None:
        starts = self.largest_starts(math.ceil(time) if self.enclosure.chart.hamiltonian.is_map else time)
        starts = np.where(self._reached(variables) <= limit, starts, 0.0)
        place = int(np.argmax(starts))
        initial = _inward(starts[place] * (1 - 1e-7))
        start = _inward(self.linear_start(initial)) if variables == LINEAR else initial
        radii = start, min(self._stay(variables, place), limit)
        if not radii[0] or (proved := float(self.times(initial)[place])) < time:
            return None
        return self.statement(variables, radii, initial, place, proved)


@dataclass(frozen=True)
class Outcome:
    residual: Residual
    stability: Stability | None
    run: Run  # in floats


def _grid(typical: float, limit: float | None, is_search: bool) -> Radii:
    """Return radii 1% apart near the typical one, closer below the limit, and for a search far apart beyond."""
    shares = np.append(1.01 ** np.arange(-340, 70), 1.25 ** np.arange(-160, 100) if is_search else [])
    values = [float(f"{x:.4g}") for x in typical * shares]
    near = [limit, *(float(f"{limit * (1 - 0.01 * 0.7**k):.7g}") for k in range(24))] if limit else []
    return Radii(np.unique([*values, *near]))


def _stability(confinement: _Confinement, question: Question) -> Stability | None:
    if question.time:
        return confinement.lasting(question.variables or NORMALIZED, question.time, question.radii[1] or math.inf)
    choices = [question.variables] if question.variables else [LINEAR, NORMALIZED]
    return next(filter(None, (confinement.between(variables, question.radii) for variables in choices)), None)


def prove_by_residual(chart: Chart, question: Question, progress: bool) -> Outcome:
    radius = question.radii[1] if chart.options.radius is not None else None
    with within_limits():
        candidate = find_candidate(chart, radius, question.time, progress)
        enclosure = Enclosure(candidate, _grid(candidate.radius, radius, bool(question.time)), progress)
    integrals, stability = confining_integrals(chart, enclosure.higher.values()), None
    with np.errstate(all="ignore"):
        if integrals:
            spread, weight = (float(up(float(max(map(total, integrals))))) for total in (sum, max))
            stability = _stability(_Confinement(enclosure, spread, weight), question)
    radius = stability.radii[NORMALIZED][1] if stability else radius or candidate.radius
    place = int(np.searchsorted(enclosure.radii.values, radius))
    if not np.isfinite(enclosure.residuals[:, place]).all():
        raise ProofError(
            "the functions of the problem cannot be shown to be analytic where the transformation reaches",
            "Lower `radius` or `steps`.",
        )
    names, last = enclosure.modes.names, enclosure.steps
    residual = Residual(
        last,
        enclosure.chart.options.precision,
        float(enclosure.radii.values[place]),
        {name: Bound(float(row[place])) for name, row in zip(names, enclosure.residuals, strict=True)},
        {
            name: Series(enclosure.chart, {w - 2: piece for w, piece in image.items()}, last - 1)
            for name, image in zip(names, enclosure.images, strict=True)
        },
        Series(enclosure.chart, {0: enclosure.linear_part} | enclosure.higher, last),
    )
    if last < candidate.run.step:
        candidate.run.go_back(last)
    return Outcome(residual, stability, candidate.run)
