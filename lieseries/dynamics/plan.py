"""The checked arguments of a diffusion run."""

from __future__ import annotations

from dataclasses import dataclass

from lieseries.dynamics.orbits import real_number
from lieseries.dynamics.statistics import ESTIMATORS, LEAST_WINDOW_SAMPLES
from lieseries.problem.options import whole_number
from lieseries.system.errors import InputError, shorten
from lieseries.system.files import Json

_DEFAULT_BUDGET = 30  # times the first ensemble


@dataclass(frozen=True)
class Plan:
    orbits: int
    time: float
    step: float | None
    samples: int
    seed: int
    fli_time: float | None  # None takes all starts
    boundary: float | None
    estimator: str
    goal: tuple[float, float] | None  # the relative error and the budget

    def settings(self) -> dict[str, Json]:
        """Return what a checkpoint must share. The goal is left out, so that a run can go on with a larger budget."""
        shared = {"orbits": self.orbits, "time": self.time, "samples": self.samples, "seed": self.seed}
        extras = {"fli_time": self.fli_time, "relative_error": self.goal and "given"}
        return {**shared, **{key: value for key, value in extras.items() if value}}


def _choice(value: object, name: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"`{name}` must be {' or '.join(map(repr, choices))}, not {shorten(value)!r}.")
    return value


def _optional(value: object, name: str) -> float | None:
    return None if value is None else real_number(value, name)


def _goal(precision: object, budget: object, first: float) -> tuple[float, float] | None:
    if precision is None:
        if budget is not None:
            raise InputError("`budget` limits a run to a `relative_error`: give one.")
        return None
    relative, most = real_number(precision, "relative_error"), _optional(budget, "budget") or _DEFAULT_BUDGET * first
    if relative >= 0.5:
        raise InputError(f"`relative_error` must be below 0.5, as 0.2 for 20%, not {relative:g}.")
    if most < first:
        raise InputError(f"`budget` is the most orbits × time, and the first ensemble takes {first:g}, not {most:g}.")
    return relative, most


def read_plan(
    *,
    orbits: object = 100,
    time: object = 1e6,
    step: object = None,
    samples: object = 50,
    seed: object = 0,
    starts: object = "all",
    fli_time: object = None,
    boundary: object = None,
    estimator: object = None,
    relative_error: object = None,
    budget: object = None,
) -> Plan:
    count, span = whole_number(orbits, "orbits", 2, 10**7), real_number(time, "time")
    goal, selects = (
        _goal(relative_error, budget, count * span),
        _choice(starts, "starts", ("all", "chaotic")) == "chaotic",
    )
    if fli_time is not None and not selects:
        raise InputError('`fli_time` is the time in which chaotic starts are chosen: it needs starts = "chaotic".')
    if estimator is None:
        estimator = "windows" if goal else "variance"
    method = _choice(estimator, "estimator", tuple(ESTIMATORS))
    if goal and method != "windows":
        raise InputError(
            'a run to a `relative_error` needs estimator = "windows", which tells growth from oscillation.'
        )
    return Plan(
        count,
        span,
        _optional(step, "step"),
        whole_number(samples, "samples", LEAST_WINDOW_SAMPLES if method == "windows" else 4, 10**6),
        whole_number(seed, "seed", 0, 2**63),
        (_optional(fli_time, "fli_time") or span / 20) if selects else None,
        _optional(boundary, "boundary"),
        method,
        goal,
    )
