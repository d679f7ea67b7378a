"""`verify`: proves what it can by majorants and by a residual, and reports the better result."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time as clock
from typing import Literal, Unpack

import symengine as se

from lieseries.algebra.series import Series
from lieseries.bounds.attempts import prove_remainder
from lieseries.bounds.consequences import confining_integrals, is_elliptic
from lieseries.bounds.residual.enclosure import require_closed_forms
from lieseries.bounds.residual.stability import Outcome, prove_by_residual
from lieseries.bounds.statement import LINEAR, NORMALIZED, Question, Stability
from lieseries.bounds.verification import Verification
from lieseries.expansion.chart import Chart
from lieseries.expansion.locate import locate
from lieseries.expansion.real_parts import unchecked_part
from lieseries.normalization.result import NormalForm
from lieseries.normalization.run import within_limits
from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.problem.keywords import Number, OptionKeywords, with_option_keywords
from lieseries.problem.maps import Map
from lieseries.problem.options import Options, positive_number, read_options, whole_number
from lieseries.scalars.balls import BallField, lower, upper
from lieseries.symbolic.trees import Expr, substitute
from lieseries.system.errors import InputError, LimitError, ProofError, shorten, warn

_FEW_RADIANS, _FAR_ABOVE = 100, 1e6


def _safe_decimal(exact: Expr, direction: float) -> float:
    """Return a double that prints as `exact`, or else one that prints beyond it in that direction."""
    if substitute(se.RealDouble(float(exact)), {}) == exact:
        return float(exact)
    return math.nextafter((upper if direction else lower)(BallField().number(exact).real), direction)


def _question(
    hamiltonian: Hamiltonian, radius: Expr | None, initial: object, time: object, variables: object
) -> Question:
    if variables not in (None, LINEAR, NORMALIZED):
        raise InputError(f'`variables` must be "linear" or "normalized", not {shorten(variables)!r}.')
    stay = 0.0 if radius is None else _safe_decimal(radius, math.inf)
    if time is not None:
        if initial is not None:
            raise InputError("give `time` to find the initial radius, or `initial_radius` to find the time, not both.")
        return Question((0.0, stay), _safe_decimal(positive_number(hamiltonian, time, "time"), math.inf), variables)
    assert radius is not None
    start = radius / 2 if initial is None else positive_number(hamiltonian, initial, "initial_radius")
    if not float(start) < float(radius):
        raise InputError("`initial_radius` must be smaller than `radius`.")
    return Question((_safe_decimal(start, 0), stay), None, variables)


def _located(hamiltonian: Hamiltonian, options: Options) -> Chart:
    """Return the chart in balls. Floquet's reduction has none, and needs none: a residual checks it after the fact."""
    with within_limits():
        try:
            return locate(hamiltonian, options)
        except InputError:
            if len(hamiltonian.angles) == 1 and not hamiltonian.intervals:
                with contextlib.suppress(InputError):
                    chart = locate(hamiltonian, dataclasses.replace(options, coefficients="float"))
                    if chart.needs_residual:
                        return chart
            raise


def _better(first: Stability | None, second: Stability | None, question: Question) -> Stability | None:
    def merit(stable: Stability) -> tuple[float, float]:
        if question.time:
            return stable.radii[LINEAR][0], stable.method == "residual"
        return float(stable.time), 0

    return max(filter(None, (first, second)), key=merit, default=None)


def _of_residual(outcome: Outcome, given: Options, notes: list[str]) -> Verification:
    residual, nf = outcome.residual, NormalForm(outcome.run)
    radius = residual.radius if given.radius is None else float(given.radius)
    return Verification(
        residual.steps, radius, given.order, residual.steps, None, None, {}, {}, {}, {}, None, notes, 0.0, nf
    )


def _why_no_stability(chart: Chart, normal_form: Series, question: Question) -> str:
    if not is_elliptic(chart):
        return "that needs an equilibrium or a fixed point whose modes are all centres, and no action but a time's."
    if not confining_integrals(chart, normal_form.pieces.values()):
        return "the resonances leave no integral that confines the orbits."
    return "shorten `time`, or raise `order`." if question.time else "lower `initial_radius` or `radius`."


def _is_of_no_use(result: Verification) -> bool:
    """Return whether the majorants give no more than a few turns, with a bound far above the estimate."""
    fastest = max(abs(float(omega)) for omega in result.normal_form.frequencies)
    is_short = result.stability is None or float(result.stability.time) * fastest < _FEW_RADIANS
    return is_short and float(result.remainder_bound or math.inf) > _FAR_ABOVE * (result.remainder_norm or math.inf)


def _proved(chart: Chart, proof_order: int | None, question: Question, is_asked: bool, progress: bool) -> Verification:
    result, notes, by_residual = None, [], chart.needs_residual or is_elliptic(chart)
    if not chart.needs_residual and chart.options.radius is not None:
        try:
            result, is_tight = prove_remainder(chart, proof_order, question, progress)
        except ProofError as error:
            if not (is_asked and by_residual):
                raise
            notes.append(f"the remainder of the Lie series has no proved bound here: {error.part}.")
        else:
            by_residual &= bool(question.time or not (is_tight and result.stability))
            by_residual = by_residual and bool(
                confining_integrals(chart, result.normal_form.normal_form.pieces.values())
            )
    if not by_residual and result:
        return result
    try:
        outcome = prove_by_residual(chart, question, progress)
    except (ProofError, LimitError):
        if result is None:
            raise
        return result
    if outcome.stability and outcome.stability.variables == NORMALIZED and not (question.variables or question.time):
        # Beside a remainder's bound, radii that name no variables are those of the linear modes.
        if result and not (is_asked and _is_of_no_use(result)):
            return dataclasses.replace(result, residual=outcome.residual, normalized_stability=outcome.stability)
        note = 'the radii of `stability` are in the normalized variables, as with variables = "normalized": the linear '
        (result.notes if result else notes).append(note := note + "modes give no time of use for them.")
        if is_asked:
            warn(note)
        result = result and dataclasses.replace(result, stability=None)
    stability = _better(result.stability if result else None, outcome.stability, question)
    if result and not (stability and stability.method == "residual"):
        return result
    if not (result or stability or chart.needs_residual):
        reason = _why_no_stability(chart, outcome.residual.normal_form, question)
        raise ProofError("neither the remainder nor a time of stability closes", reason[0].upper() + reason[1:])
    return dataclasses.replace(
        result or _of_residual(outcome, chart.options, notes), stability=stability, residual=outcome.residual
    )


@with_option_keywords
def verify(
    hamiltonian: Hamiltonian,
    *,
    proof_order: int | None = None,
    initial_radius: Number | None = None,
    time: Number | None = None,
    variables: Literal["linear", "normalized"] | None = None,
    progress: bool = False,
    **options: Unpack[OptionKeywords],
) -> Verification:
    """Prove a bound on the whole remainder and, where all modes are centres, a time of stability.

    A `radius` is needed, unless `time` is given. The coefficients are balls, whatever `coefficients` says. With
    steps="optimal" the optimal step is reported, unless another's bound is smaller by more than a quarter. A map, or a
    Hamiltonian that needs Floquet's reduction, gets a bound on a residual in place of one on the remainder.

    Args:
        hamiltonian: A `Hamiltonian` or a `Map`.
        **options
        proof_order: The last order that stays explicit in the remainder's bound. By default it rises from `order`
            while that tightens the bound at a moderate cost.
        initial_radius: Where orbits start; by default at half the radius.
        time: In place of `initial_radius`, find one that is stable for this time or number of turns, and as large as
            this proof finds. A `radius` then limits the stay.
        variables: Where the radii of stability are measured: in the "linear" modes, or in the "normalized" variables
            of the residual. The default is "linear". It is "normalized" with `time`. It is so too, with a note, where
            the linear modes give no time of use and the remainder has no bound of use.
        progress: Show bars.

    Raises:
        ProofError: Nothing that was asked for can be proved. The message says what to change.

    Example:
        >>> pendulum = ls.Hamiltonian("p^2/2 - cos(q)", coordinates="q", momenta="p")
        >>> print(ls.verify(pendulum, degree=6, radius=0.1).remainder_bound)
        <= 1.48...e-12 (proved)
        >>> ls.verify(pendulum, degree=12, time=1e9).stability.initial_radius > 0.3
        True
    """
    started = clock.perf_counter()
    if isinstance(hamiltonian, NormalForm):
        raise InputError("verify normalizes again, in balls: give it the problem, `nf.hamiltonian`, with its options.")
    if getattr(hamiltonian, "kepler", None) is not None:
        raise InputError(
            "verify cannot bound the remainder of a problem with `kepler`: its terms are functions on the orbit, which "
            "have no norm. Write the Hamiltonian without `kepler`, around a `center`, or compare with `integrate`."
        )
    has_radius = options.get("radius") is not None
    if not has_radius and time is None:
        raise InputError(
            "a bound holds on a domain: give a `radius` (and values for all symbols, and a `center` in action space). "
            "Or give a `time`, to find a radius that is stable for so long."
        )
    given = read_options(hamiltonian, **{**options, "coefficients": "ball", **({} if has_radius else {"radius": 1})})
    given = given if has_radius else dataclasses.replace(given, radius=None)
    question = _question(hamiltonian, given.radius, initial_radius, time, variables)
    order = None if proof_order is None else whole_number(proof_order, "proof_order", given.order, 10**9)
    if isinstance(hamiltonian, Map):
        require_closed_forms(hamiltonian)
    chart = _located(hamiltonian, given)
    if (part := unchecked_part(chart)) is not None:
        raise InputError(
            f"{shorten(part)} has cancelled from the Hamiltonian, and is known to be real at the centre alone, so "
            "there is no proof on a domain: write the expression in real terms."
        )
    if time is not None and not is_elliptic(chart):
        raise InputError(
            "`time` needs an equilibrium or a fixed point whose modes are all centres, and no action but a time's."
        )
    is_asked = any(x is not None for x in (initial_radius, time, variables))
    result = _proved(chart, order, question, is_asked, progress)
    if result.normalized_stability:
        result.notes.append(
            "the residual proves a time for these radii in the normalized variables alone. Give "
            'variables = "normalized" to have that as `stability`.'
        )
    elif result.stability is None and (is_asked or is_elliptic(chart) or chart.needs_residual):
        reason = _why_no_stability(chart, (result.residual or result.normal_form).normal_form, question)
        if time is not None:
            raise ProofError(
                f"no radius is shown to be stable for the time {question.time:g}", reason[0].upper() + reason[1:]
            )
        result.notes.append(f"no stability time is proved: {reason}")
    return dataclasses.replace(result, seconds=clock.perf_counter() - started)
