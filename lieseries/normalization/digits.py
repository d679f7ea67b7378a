"""Repeats a normalization in floats with more bits where Z has too few digits. docs/numbers.md states the rules."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable
from decimal import ROUND_UP, Context, Decimal

import numpy as np

from lieseries.algebra.charts import remembered
from lieseries.expansion.chart import Chart
from lieseries.expansion.rings import COMPILED_BITS
from lieseries.normalization.audit import ENOUGH_DIGITS, FEW_DIGITS, UNDERFLOW, Audit
from lieseries.normalization.cost import Cost
from lieseries.normalization.run import Run
from lieseries.problem.options import MAX_PRECISION, Options
from lieseries.series.ranked.choice import has_many_modes
from lieseries.symbolic.angles import is_trigonometric_polynomial
from lieseries.symbolic.trees import subexpressions
from lieseries.system.errors import LimitError

Runner = Callable[[Options], Run]
Probe = Callable[[Options, float], Run]  # with the allowance of its ring
_PROBE_BITS = 512
# Seconds, by an estimate from the numbers of terms: no decision depends on the clock.
_PROBE_SECONDS, _PROBE_SHARE = 0.2, 0.05
_RERUN_SECONDS, _RERUN_FACTOR = 300.0, 100.0
_SECONDS_PER_DOUBLE_PRODUCT = 3e-9


def with_enough_digits(run: Run, asked: Options, rerun: Runner, probe: Probe) -> Run:
    """Return the run, or one with more bits, with `remarks` and `doubts` that say what its digits are worth."""
    while True:
        audit, bits = Audit(run), run.chart.ring.bits
        target = ENOUGH_DIGITS if run.chart.options.precision > asked.precision else FEW_DIGITS
        zeros = dict(audit.lost)
        is_short = audit.worst > target or audit.is_pruned or _hides_terms(run, asked, audit, zeros, probe)
        if not is_short:
            break
        more = _more_bits(run.chart, audit, target)
        try:
            if asked.is_precision_given:
                raise LimitError(f"Leave `precision` out to have it chosen, or give {more} or more.")
            _require_affordable(run, more)
            run = rerun(dataclasses.replace(asked, precision=more))
        except LimitError as obstacle:
            reason = "" if asked.is_precision_given else f"The run was not repeated with {more} bits: "
            run.doubts = [f"{_shortfall(audit, bits)} {reason}{obstacle}"]
            break
    run.remarks = _remarks(run, asked, audit, {} if is_short else zeros)
    if not -1020 < audit.range[0] <= audit.range[1] < 1020:
        run.doubts += [
            "a coefficient of Z is outside the range of doubles. Reports, LaTeX and `expr` have it, but JSON numbers "
            "and evaluation do not: rescale the variables."
        ]
    return run


def _hides_terms(run: Run, asked: Options, audit: Audit, zeros: dict[int, float], probe: Probe) -> bool:
    """Return whether the lost terms may not be taken as zeros. Lower the errors in `zeros` to what is found.

    A probe repeats as many steps as are cheap, with more bits and no remainder.
    """
    chart, bits, reached = run.chart, run.chart.ring.bits, -1
    for more in _probe_precisions(chart) if zeros else ():
        budget = max(_PROBE_SECONDS, _PROBE_SHARE * _seconds(run, chart.options))
        first, last = (max(min(order, run.step), 0) for order in (min(zeros), max(zeros)))
        for steps in range(last, max(first - 1, reached), -1):
            options = dataclasses.replace(asked, precision=more, steps=steps, order=steps, radius=None)
            if _seconds(run, options) > budget:
                continue
            with contextlib.suppress(LimitError):
                found = Audit(probe(options, 2 * budget))
                reached = steps + (steps == run.step)  # The sum of all orders counts as one order more.
                if any(found.shown.get(s, 0) > count for s, count in audit.shown.items() if s <= reached):
                    return True
                zeros |= {s: min(zeros[s], found.lost.get(s, -math.inf)) for s in zeros if s <= reached}
            break
    # What no probe has reached takes a whole run, if it is large enough to matter.
    unreached = [audit.lost[s] for s in audit.unclear if s > reached]
    return any(bits < COMPILED_BITS or (bits == COMPILED_BITS and error < UNDERFLOW) for error in unreached)


def _probe_precisions(chart: Chart) -> list[int]:
    """arb's bits cost next to nothing, unless they lengthen a Fourier series. Words go further in the same time."""
    is_finite = is_trigonometric_polynomial(chart.hamiltonian.core, chart.angles) and not chart.moving_frame
    doubled = 2 * chart.ring.bits
    return [_PROBE_BITS] * (is_finite and doubled < _PROBE_BITS) + [doubled] * (doubled <= MAX_PRECISION)


def _more_bits(chart: Chart, audit: Audit, target: float) -> int:
    needed = chart.ring.bits + (audit.worst - ENOUGH_DIGITS if audit.worst > target else 1)
    if has_many_modes(chart.space):  # They go to arb, where fewer bits would save nothing.
        needed = max(needed, COMPILED_BITS)
    if min(audit.lost.values(), default=0) < UNDERFLOW or audit.range[0] < UNDERFLOW:
        needed = max(needed, COMPILED_BITS + 1)
    return int(53 * 2 ** math.ceil(math.log2(needed / 53)))


def _seconds(run: Run, options: Options) -> float:
    """Return a rough time for other options, if their terms are as sparse as this run's."""
    own = run.chart.options  # Its point is in the chart's variables, which may not be the user's.
    chart = dataclasses.replace(run.chart, options=dataclasses.replace(options, center=own.center, near=own.near))
    terms = remembered(run.chart, "term counts", lambda: Cost(run.chart).terms)[: options.order + 1]
    pairs = chart.space.size
    last = max((r for r in run.generators if r < len(terms)), default=0)
    if last and not run.generators[last].is_cut:
        terms = terms * run.generators[last].term_count() / max(terms[last], 1)
    if run.chart.moving_frame:  # Its harmonics go down to the precision.
        terms = terms * options.precision / run.chart.options.precision
    orders = np.arange(len(terms))
    powers = sum(node.is_Pow or node.is_Function for node in subexpressions(chart.hamiltonian.core))
    products = float(terms[1:].sum()) * max(pairs, 4) * powers  # of the expansion
    for step in range(1, options.last_step + 1):
        meeting = np.minimum(pairs, (orders + 2) * (step + 2) / (2 * pairs))  # of conjugate variables, in two terms
        repeats = (options.order - orders) // step * (orders > 0)
        products += float(terms[step] * (terms * meeting) @ repeats)
    return products * chart.ring.seconds_per_product


def _require_affordable(run: Run, bits: int) -> None:
    if bits > MAX_PRECISION:
        raise LimitError(f"the limit is {MAX_PRECISION}.")
    options, ring = run.chart.options, run.chart.ring
    seconds = _seconds(run, dataclasses.replace(options, precision=bits))
    in_doubles = _seconds(run, options) * _SECONDS_PER_DOUBLE_PRODUCT / ring.seconds_per_product
    has_transforms = any(chi.is_cut for chi in run.generators.values())  # which only doubles have
    if seconds > max(_RERUN_SECONDS, 0 if has_transforms else _RERUN_FACTOR * in_doubles):
        raise LimitError(f"it would take some {seconds / 60:.2g} minutes. To have that done, give precision = {bits}.")


def _size(logarithm: float) -> str:
    return f"{Context(1, ROUND_UP).plus(Decimal(2) ** Decimal(logarithm)):.0e}"


def _shortfall(audit: Audit, bits: int) -> str:
    if audit.is_pruned and audit.worst <= FEW_DIGITS:
        return f"floats of {bits} bits cut harmonics of time that may matter to the smallest coefficients of Z."
    digits = max(math.floor(-audit.worst * math.log10(2)), 0) if audit.worst > -math.inf else math.inf
    count = f"only {digits} digits" if digits > 1 else "only one digit" if digits else "no digit"
    few = f"leave {count} of some coefficient of Z, or of the remainder"
    orders = ", ".join(map(str, audit.lost))
    lost = audit.lost and f"lose terms of Z in rounding errors of up to {_size(max(audit.lost.values()))}"
    faults = [few] * (digits < 4 or not lost) + [f"{lost} (order {orders})"] * bool(lost)
    return f"floats of {bits} bits {', and '.join(faults)}."


def _remarks(run: Run, asked: Options, audit: Audit, zeros: dict[int, float]) -> list[str]:
    remarks, bits = [], run.chart.ring.bits
    if run.chart.options.precision > asked.precision:
        remarks.append(f"Doubles left some coefficient of Z with too few digits, so the run took {bits} bits.")
    if (cut := audit.cut) and cut.is_harmless and cut.norm:
        beside = "the remainder" if run.remainder_norms.get(run.step) else "the last orders of Z"
        domain = "the domain" if run.chart.options.radius else "the domain of radius 1"
        remarks.append(
            f"The Fourier series are cut at rounding noise: coefficients of Z below {_size(math.log2(cut.level))} may "
            f"be left out. On {domain} the errors add up to {_size(math.log2(cut.norm))}, which is "
            f"{_size(math.log2(cut.norm / cut.remainder))} of {beside}."
        )
    if (level := max(zeros.values(), default=-math.inf)) > -math.inf:
        remarks.append(f"Some coefficients of Z cancel to below {_size(level + 1)}, and are taken as zero.")
    return remarks
