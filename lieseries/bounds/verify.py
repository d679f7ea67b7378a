"""Proves a bound on the remainder: runs the normalizer in balls, and chooses the step and the explicit orders."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import time

import numpy as np
import symengine as se
from flint import arb

from lieseries.bounds import consequences, majorants
from lieseries.bounds.boxes import LinearModes
from lieseries.bounds.remainder import History, Tail
from lieseries.bounds.statement import Bound, Stability
from lieseries.bounds.verification import Verification
from lieseries.expansion.chart import Chart
from lieseries.expansion.locate import locate
from lieseries.normalization import diagnosis
from lieseries.normalization.cost import Cost
from lieseries.normalization.normalizer import run_steps
from lieseries.normalization.result import NormalForm
from lieseries.normalization.run import Run, within_limits
from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.problem.options import MAX_ORDER, Options, positive_number, read_options, whole_number
from lieseries.scalars.balls import lower, upper
from lieseries.scalars.rounding import rounded_up
from lieseries.series.ring import Weights
from lieseries.symbolic.trees import Expr, substitute
from lieseries.system.errors import InputError, ProofError
from lieseries.system.machine import memory_limit

_TIGHT = 0.2  # more orders are kept explicit until the tail is below this share of them
_AFFORDABLE_SECONDS = 120.0  # by the cost model, so that the result does not depend on the machine's load
_PREFERENCE = 1.25  # the optimal step is reported unless another's bound is smaller by more than this factor


class _Attempt:
    """One normalization in balls, with what the proof needs from each step."""

    def __init__(self, chart: Chart, progress: bool) -> None:
        self.chart = chart
        self.radius_ball = chart.field.number(chart.options.radius).real
        self.radius = upper(self.radius_ball)
        self.point = np.array([self.radius, self.radius, 1.0])
        self.history, self.widened = History(chart, 0.0), History(chart, consequences.margin(chart))
        self.middles: list[dict[int, float]] = []
        self.explicit: list[float] = []
        self.tails: dict[int, Tail] = {}
        self.run = run_steps(chart, time.perf_counter(), progress, observer=self._record)

    def _record(self, run: Run) -> None:
        self.history.record(run)
        self.widened.record(run)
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
            self.tails[steps] = self.history.tail(steps, self.point)
        return self.tails[steps]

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

    def stability(self, start: Expr, candidates: range) -> Stability | None:
        integrals, best = consequences.confining_integrals(self.chart), (0.0, 0)
        if integrals is None:
            return None
        initial = self.chart.field.number(start).real
        for steps in sorted(candidates, key=self.explicit.__getitem__):
            time_at = functools.partial(
                consequences.stability_time, self.history, steps, self.radius_ball, initial, integrals
            )
            if time_at(arb(self.explicit[steps])) > best[0]:  # The true rate is larger, so other steps cannot win.
                with contextlib.suppress(ProofError):
                    best = max(
                        best, (time_at(consequences.slopes(self.widened, steps, self.radius).mode_degree), steps)
                    )
        if not best[0]:
            return None
        modes = LinearModes(self.chart)
        return Stability(
            Bound(best[0], is_lower=True),
            best[1],
            _safe_decimal(start, lower(initial), 0),
            _safe_decimal(self.chart.options.radius, self.radius, math.inf),
            modes.inside(lower(initial)),
            modes.around(self.radius),
        )


def _safe_decimal(exact: Expr, bound: float, direction: float) -> float:
    """Return a double that prints as `exact`, or else one that prints beyond `bound` in that direction."""
    return float(exact) if substitute(se.RealDouble(float(exact)), {}) == exact else math.nextafter(bound, direction)


def _resized(chart: Chart, steps: int, order: int) -> Chart:
    return dataclasses.replace(chart, options=dataclasses.replace(chart.options, steps=steps, order=order))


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


def _higher_order(attempt: _Attempt, steps: int) -> int | None:
    """Return the order at which the tail should be small beside the explicit terms, as far as that is affordable."""
    order, tail = attempt.chart.options.order, attempt.tail(steps).total
    if tail <= _TIGHT * attempt.explicit[steps] or tail < 1e-250:
        return None
    excess = min(tail / max(_TIGHT * attempt.explicit[steps], 1e-300), 12)
    for higher in range(min(order + 2 + math.ceil(2 * math.log(excess)), MAX_ORDER), order + 1, -1):
        cost = Cost(_resized(attempt.chart, attempt.chart.options.last_step, higher))
        if cost.seconds() <= _AFFORDABLE_SECONDS and cost.memory(higher) < memory_limit() / 2:
            return higher
    return None


def verify(
    hamiltonian: Hamiltonian,
    *,
    proof_order: int | None = None,
    initial_radius: object = None,
    progress: bool = False,
    **options: object,
) -> Verification:
    """Prove a bound on the whole remainder, or raise ProofError. The options are `normalize`'s; a `radius` is needed.

    The coefficients are balls, whatever `coefficients` says. `proof_order` is the last order that stays explicit; by
    default it rises from `order` while that tightens the bound at a moderate cost. At an elliptic equilibrium the
    stability time is for orbits that start within `initial_radius`, by default half the radius.
    """
    started = time.perf_counter()
    if getattr(hamiltonian, "kepler", None) is not None:
        raise InputError(
            "verify cannot bound the remainder of a problem with `kepler`: its terms are functions on the orbit, which "
            "have no norm. Write the Hamiltonian without `kepler`, around a `center`, or compare with `integrate`."
        )
    if options.get("radius") is None:
        raise InputError(
            "a bound holds on a domain: give a `radius` (and values for all symbols, and a `center` in action space)."
        )
    given = read_options(hamiltonian, **options | {"coefficients": "ball"})
    initial = (
        given.radius / 2 if initial_radius is None else positive_number(hamiltonian, initial_radius, "initial_radius")
    )
    if not float(initial) < float(given.radius):
        raise InputError("`initial_radius` must be smaller than `radius`.")
    order = given.order if proof_order is None else whole_number(proof_order, "proof_order", given.order, 10**9)
    is_fixed = given.steps is not None
    with within_limits():
        chart = locate(hamiltonian, given)
    if chart.unprovable:
        raise InputError(f"verify cannot prove anything for {chart.unprovable}.")
    attempt = _Attempt(_resized(chart, given.last_step, order), progress)
    wanted = (
        given.last_step
        if is_fixed
        else min(range(given.last_step + 1), key=lambda r: attempt.estimate(r, given.order) or 0.0)
    )
    steps = _chosen_step(attempt, wanted, is_fixed)
    for _ in range(2 if proof_order is None else 0):
        highest = max(r for r in attempt.tails if r <= wanted)
        if (higher := _higher_order(attempt, highest)) is None:
            break
        with contextlib.suppress(ProofError):
            tighter = _Attempt(_resized(chart, given.last_step if chart.modes else highest, higher), progress)
            tighter_steps = _chosen_step(tighter, highest, is_fixed)
            if tighter.bound(tighter_steps) < attempt.bound(steps):
                attempt, steps = tighter, tighter_steps
                continue
        break
    notes = (
        []
        if steps == wanted
        else [f"the estimate is least at step {wanted}, but the best bound that can be proved is at step {steps}."]
    )
    candidates = range(steps, steps + 1) if is_fixed else range(len(attempt.explicit))
    stability = attempt.stability(initial, candidates)
    return _conclude(attempt, steps, given, stability, notes, started)


def _conclude(
    attempt: _Attempt, steps: int, given: Options, stability: Stability | None, notes: list[str], started: float
) -> Verification:
    chart, tail = attempt.chart, attempt.tail(steps)
    if steps < attempt.run.step:
        attempt.run.go_back(steps)
    nf = NormalForm(attempt.run)
    notes += diagnosis.resonance_warnings(attempt.run)
    try:
        found = consequences.slopes(attempt.widened, steps, attempt.radius)
        rates, integrals = consequences.drift_rates(nf, attempt.history, attempt.radius, found)
    except ProofError:
        rates, integrals = {}, {}
        notes.append(
            "the rates of drift need a slightly larger domain, where the proof does not close: lower `radius` to get "
            "them."
        )
    if stability is None and chart.modes and chart.space.turns.all() and not chart.active_pairs:
        notes.append(
            "no stability time is proved: "
            + (
                "lower `initial_radius` or `radius`."
                if consequences.confining_integrals(chart)
                else "the resonances leave no integral that confines the orbits."
            )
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
        consequences.displacement(attempt.history, tail, attempt.radius),
        rates,
        integrals,
        stability,
        notes,
        time.perf_counter() - started,
        nf,
    )
