"""The bound on the remainder: runs the normalizer in balls, and chooses the step, the explicit orders and the bits."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import math
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from flint import arb

from lieseries.bounds import consequences, majorants
from lieseries.bounds.boxes import LinearModes
from lieseries.bounds.remainder import History, Tail
from lieseries.bounds.statement import LINEAR, NORMALIZED, Bound, Question, Stability
from lieseries.bounds.verification import Verification
from lieseries.expansion.chart import Chart
from lieseries.normalization import diagnosis
from lieseries.normalization.cost import Cost
from lieseries.normalization.normalizer import run_steps
from lieseries.normalization.result import NormalForm
from lieseries.normalization.run import Run
from lieseries.problem.options import MAX_ORDER, Options
from lieseries.scalars.balls import upper
from lieseries.scalars.rounding import rounded_up
from lieseries.series.ring import Weights
from lieseries.system.errors import ProofError
from lieseries.system.machine import memory_limit

Result = TypeVar("Result")
_TIGHT = 0.2  # more orders are kept explicit until the tail is below this share of them
_AFFORDABLE_SECONDS = 120.0  # by the cost model, so that the result does not depend on the machine's load
_MOST_ATTEMPTS = 3
_PREFERENCE = 1.25  # the optimal step is reported unless another's bound is smaller by more than this factor


def _least(choices: list[dict[str, Bound]]) -> dict[str, Bound]:
    return {name: min((bounds[name] for bounds in choices), key=float) for name in choices[0]}


class _Attempt:
    """One normalization in balls, with what the proof needs from each step."""

    def __init__(self, chart: Chart, progress: bool) -> None:
        self.chart = chart
        self.radius_ball = chart.field.number(chart.options.radius).real
        self.radius = upper(self.radius_ball)
        self.point = np.array([self.radius, self.radius, 1.0])
        # Majorants on the ball of the actions are the tighter where those move little, and on the cube elsewhere.
        self.kinds = [
            (History(chart, 0.0, on_ball), History(chart, consequences.margin(chart), on_ball))
            for on_ball in (True, False)[: 1 + (len(chart.active_pairs) > 1)]
        ]
        self.history, self.widened = self.kinds[0]
        self.middles: list[dict[int, float]] = []
        self.explicit: list[float] = []
        self.tails: dict[int, list[tuple[History, Tail]]] = {}
        self.run = run_steps(chart, time.perf_counter(), progress, observer=self._record)

    def _record(self, run: Run) -> None:
        for history in itertools.chain(*self.kinds):
            history.record(run)
        remainder = {s: piece for s, piece in run.pieces.items() if s > run.step}
        self.middles.append(
            {s: majorants.value(piece.majorant(Weights(radii=False)), self.point) for s, piece in remainder.items()}
        )
        whole = majorants.total(piece.majorant(Weights()) for piece in remainder.values())
        self.explicit.append(majorants.value(whole, self.point) if remainder else 0.0)

    def estimate(self, steps: int, order: int) -> float | None:
        return sum(norm for s, norm in self.middles[steps].items() if s <= order) if steps < order else None

    def tail(self, steps: int) -> Tail:
        if steps not in self.tails:
            self.tails[steps] = self._closing(lambda history, _: (history, history.tail(steps, self.point)))
        return min((tail for _, tail in self.tails[steps]), key=lambda tail: tail.total)

    def _closing(self, prove: Callable[[History, History], Result]) -> list[Result]:
        """Return the result for each kind of majorant that closes; raise if none does."""
        found, errors = [], []
        for kind in self.kinds:
            try:
                found.append(prove(*kind))
            except ProofError as error:
                errors.append(error)
        if not found:
            raise errors[-1]
        return found

    def displacement(self, steps: int) -> dict[str, Bound]:
        self.tail(steps)
        return _least([consequences.displacement(history, tail, self.radius) for history, tail in self.tails[steps]])

    def drift_rates(self, nf: NormalForm) -> tuple[dict[str, Bound], dict[str, str]]:
        def prove(history: History, widened: History) -> tuple[dict[str, Bound], dict[str, str]]:
            slopes = consequences.slopes(widened, nf.steps, self.radius)
            return consequences.drift_rates(nf, history, self.radius, slopes)

        found = self._closing(prove)
        return _least([rates for rates, _ in found]), found[0][1]

    def bound(self, steps: int) -> float:
        bound = float(rounded_up(self.explicit[steps] + self.tail(steps).total, 1))
        if not bound < math.inf:
            raise ProofError(
                "the remainder's explicit orders overflow", "Lower `radius` or `steps`, or raise `precision`."
            )
        return bound

    def bounds_up_to(self, last: int) -> dict[int, float]:
        """Return the bounds that close, leaving out steps that cannot have the least."""
        bounds: dict[int, float] = {}
        for steps in sorted(range(last + 1), key=lambda r: (r != last, self.explicit[r])):
            if self.explicit[steps] < min(bounds.values(), default=math.inf):
                with contextlib.suppress(ProofError):
                    bounds[steps] = self.bound(steps)
        return bounds

    def stability(self, question: Question, candidates: range) -> Stability | None:
        integrals = consequences.confining_integrals(
            self.chart, (x for s, x in self.run.pieces.items() if s <= self.run.step)
        )
        if integrals is None or question.variables == NORMALIZED:
            return None
        initial, best = 0.0 if question.time else question.radii[0], (0.0, 0, arb(0))

        def time_from(initial: float, steps: int, rate: arb) -> float:
            start = arb(initial) * (1 + arb(2) ** -50)  # It covers the decimal that the double prints as.
            return consequences.stability_time(self.history, steps, self.radius_ball, start, integrals, rate)

        for steps in sorted(candidates, key=self.explicit.__getitem__):
            # The true rate is larger, so other steps cannot win.
            if time_from(initial, steps, arb(self.explicit[steps])) > best[0]:
                with contextlib.suppress(ProofError):
                    rate = consequences.slopes(self.widened, steps, self.radius).mode_degree
                    best = max(best, (time_from(initial, steps, rate), steps, rate), key=lambda entry: entry[0])
        if not best[0] or best[0] < (question.time or 0):
            return None
        lasts = functools.partial(time_from, steps=best[1], rate=best[2])
        if question.time:
            for power in range(1, 20):
                trial = Bound(initial + self.radius / 2**power, is_lower=True).rounded()
                initial = trial if lasts(trial) >= question.time else initial
            if not initial:
                return None
        modes, radii = LinearModes(self.chart), (initial, question.radii[1])
        starts = [float(f"{self.radius * share:.4g}") for share in np.linspace(0.04, 1, 25)]
        curve = [(start, Bound(span, True).rounded(), radii[1]) for start in starts if (span := lasts(start))]
        boxes = modes.inside(initial), modes.around(self.radius)
        proved = Bound(lasts(initial), is_lower=True)
        return Stability(proved, best[1], *radii, *boxes, LINEAR, {LINEAR: radii}, "majorants", {LINEAR: curve})


def _resized(chart: Chart, steps: int, order: int, bits: int | None = None) -> Chart:
    options = dataclasses.replace(chart.options, steps=steps, order=order, precision=bits or chart.options.precision)
    return dataclasses.replace(chart, options=options)


def _chosen_step(attempt: _Attempt, wanted: int, is_fixed: bool) -> int:
    """Return the step to report; raise the error of the wanted step if there is none."""
    if not is_fixed:
        bounds = attempt.bounds_up_to(wanted)
        if bounds and not bounds.get(wanted, math.inf) <= _PREFERENCE * min(bounds.values()):
            return min(bounds, key=bounds.__getitem__)
    try:
        attempt.bound(wanted)
    except ProofError as error:
        closing = [r for r in attempt.bounds_up_to(wanted) if r] if is_fixed else []
        if closing:
            raise ProofError(
                error.part, f"{error.advice} At this radius it closes with steps = {min(closing, key=attempt.bound)}."
            ) from None
        raise
    return wanted


def _is_affordable(chart: Chart, seconds: float = _AFFORDABLE_SECONDS) -> bool:
    cost = Cost(chart)
    return cost.seconds() <= seconds and cost.memory(chart.options.order) < memory_limit() / 2


def _more_precise(attempt: _Attempt, steps: int) -> Chart | None:
    """Return the chart with more bits, if rounding is a large part of the explicit orders."""
    chart, options = attempt.chart, attempt.chart.options
    if options.is_precision_given or options.precision > 106 or chart.hamiltonian.intervals or not chart.modes:
        return None
    if attempt.explicit[steps] <= 2 * sum(attempt.middles[steps].values()) + attempt.tail(steps).total + 1e-100:
        return None
    finer = _resized(chart, options.last_step, options.order, 2 * options.precision)
    return finer if _is_affordable(finer) else None


def _higher_order(attempt: _Attempt, steps: int, fall: float | None) -> Chart | None:
    """Return the chart at an order where the tail should be small, if each order divides it by exp(fall)."""
    chart, tail = attempt.chart, attempt.tail(steps).total
    if tail <= _TIGHT * attempt.explicit[steps] or tail < 1e-250:
        return None
    order, last = chart.options.order, chart.options.last_step if chart.modes else steps
    excess = math.log(min(tail / max(_TIGHT * attempt.explicit[steps], 1e-300), 1e30))
    more = 1 + math.ceil(excess / fall) if fall else min(2 + math.ceil(2 * excess), 7)
    charts = [_resized(chart, last, n) for n in range(min(order + more, 3 * order + 20, MAX_ORDER), order + 1, -1)]
    best = next(filter(_is_affordable, charts), None)
    if best and fall and chart.modes and excess - fall * (best.options.order - order) > math.log(100):
        return next((x for x in charts if _is_affordable(x, _AFFORDABLE_SECONDS / 20)), None)  # It will stay loose.
    return best


def prove_remainder(
    chart: Chart, proof_order: int | None, question: Question, progress: bool
) -> tuple[Verification, bool]:
    """Return the statement, and whether it leaves nothing to gain: all steps, a small move, a bound near the sum."""
    given, is_fixed = chart.options, chart.options.steps is not None
    attempt = _Attempt(_resized(chart, given.last_step, proof_order or given.order), progress)

    def least(attempt: _Attempt) -> int:
        estimates = {r: attempt.estimate(r, given.order) or 0.0 for r in range(len(attempt.explicit))}
        return given.last_step if is_fixed else min(estimates, key=estimates.__getitem__)

    wanted, fall = least(attempt), None
    steps = _chosen_step(attempt, wanted, is_fixed)
    for _ in range(_MOST_ATTEMPTS):
        highest = max(r for r in attempt.tails if r <= wanted)
        finer = _more_precise(attempt, highest)
        # Where no step near the wanted one closes, more orders would only polish a bound that is of little use.
        is_futile = bool(chart.modes) and 2 * highest < wanted
        if not (next_chart := finer or (None if proof_order or is_futile else _higher_order(attempt, highest, fall))):
            break
        try:
            tighter = _Attempt(next_chart, progress)
            wanted = least(tighter) if finer else wanted
            tighter_steps = _chosen_step(tighter, wanted if finer else highest, is_fixed)
            gain = attempt.tail(highest).total / max(tighter.tail(highest).total, 1e-300)
        except ProofError:
            break
        if not tighter.bound(tighter_steps) < attempt.bound(steps):
            break
        if not finer:
            fall = math.log(max(gain, 1.01)) / (next_chart.options.order - attempt.chart.options.order)
        attempt, steps = tighter, tighter_steps
    notes = [f"the estimate is least at step {wanted}, but the best bound that can be proved is at step {steps}."]
    stability = attempt.stability(question, range(steps, steps + 1) if is_fixed else range(len(attempt.explicit)))
    is_tight = steps == given.last_step and attempt.tail(steps).points[0][1] < 1.05 * attempt.radius
    is_tight = is_tight and attempt.bound(steps) <= 3 * sum(attempt.middles[steps].values()) + 1e-100
    return _conclude(attempt, steps, given, stability, notes * (steps != wanted)), is_tight


def _conclude(
    attempt: _Attempt, steps: int, given: Options, stability: Stability | None, notes: list[str]
) -> Verification:
    chart, tail = attempt.chart, attempt.tail(steps)
    if steps < attempt.run.step:
        attempt.run.go_back(steps)
    nf = NormalForm(attempt.run)
    notes += diagnosis.resonance_warnings(attempt.run)
    try:
        rates, integrals = attempt.drift_rates(nf)
    except ProofError:
        rates, integrals = {}, {}
        notes.append(
            "the rates of drift need a slightly larger domain, where the proof does not close: lower `radius` to get "
            "them."
        )
    terms = min(float(rounded_up(sum(attempt.middles[steps].values()), chart.options.order)), attempt.explicit[steps])
    parts = {
        "terms": terms,
        "rounding_and_input": float(rounded_up(attempt.explicit[steps] - terms, 1)),
        "expansion_tail": tail.expansion,
        "lie_tail": tail.lie,
    }
    return Verification(
        steps,
        float(given.radius),
        given.order,
        chart.options.order,
        Bound(attempt.bound(steps)),
        attempt.estimate(steps, given.order),
        {name: Bound(value) for name, value in parts.items()},
        attempt.displacement(steps),
        rates,
        integrals,
        stability,
        notes,
        0.0,
        nf,
    )
