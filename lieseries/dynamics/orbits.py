"""Orbits of a Hamiltonian or of a normal form."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lieseries.algebra.conditions import OfActions
from lieseries.algebra.series import Series
from lieseries.dynamics.accuracy import accurate_run, errors_of, follow
from lieseries.dynamics.exact_flow import ExactFlow
from lieseries.dynamics.flows import METHODS, Flow, hamiltonian_flow, series_flow
from lieseries.normalization.result import NormalForm
from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.problem.options import whole_number
from lieseries.series.functions import as_points
from lieseries.system.errors import InputError, LimitError, shorten, warn
from lieseries.system.files import Json
from lieseries.system.machine import require_memory
from lieseries.system.records import Record

Array = np.ndarray
ENERGY_TOLERANCE = 1e-8  # relative to the energy's scale, where a step is chosen
_MAX_STEPS = 10**14


class _OnFirstUse:
    """A field that may be given as a function, which is called when the value is first read."""

    def __get__(self, orbits: Orbits | None, owner: type) -> float:
        if orbits is None:
            return math.nan
        if callable(vars(orbits)["error"]):
            vars(orbits)["error"] = vars(orbits)["error"]()
        return float(vars(orbits)["error"])

    def __set__(self, orbits: Orbits, value: float | Callable[[], float]) -> None:
        vars(orbits)["error"] = value


@dataclass(frozen=True, eq=False)
class Orbits(Record):
    """Points along orbits, as `integrate` returns them.

    Attributes:
        times: The times of the samples, from 0.
        points: An array (samples + 1, ..., 2n), with the angles in [−π, π].
        tangents: The tangent vectors at the same times, or None.
        energy_error: The largest change of the energy over all orbits and samples. It says nothing of the phase.
        step: The length of a step.
        method: "exact", "splitting" or "gauss".
        error: An estimate of the largest error of any variable, phase included, from a second run at 2/3 of the step.
            With a given `step`, that run is made when this is first read. It is nan in a file that holds none.

    Example:
        >>> spring = ls.Hamiltonian("(p^2 + q^2)/2", coordinates="q", momenta="p")
        >>> orbits = ls.integrate(spring, [1, 0], np.pi, samples=2)
        >>> orbits.points.shape, orbits.error < 1e-8
        ((3, 2), True)
    """

    kind = "set of orbits"

    times: Array
    points: Array
    tangents: Array | None
    energy_error: float
    step: float
    method: str
    error: _OnFirstUse = _OnFirstUse()  # It takes a second run, which a caller who fixed the step may not want.

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @classmethod
    def from_content(cls, content: dict[str, Json]) -> Self:
        return super().from_content({"error": math.nan} | content)


def real_number(value: object, name: str, positive: bool = True) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not math.isfinite(value)
        or (positive and value <= 0)
    ):
        raise InputError(f"`{name}` must be a {'positive' if positive else 'finite'} number, not {shorten(value)}.")
    return float(value)


def steps_between(span: float, step: float) -> tuple[float, int]:
    """Return the step, at most as long as `step`, and the number of steps that make up `span`."""
    if abs(span) / step > _MAX_STEPS:
        raise LimitError(f"a time of {span:g} takes more than {_MAX_STEPS:.0e} steps of {step:g}, which is the limit.")
    count = max(math.ceil(abs(span) / step - 1e-9), 1)
    return span / count, count


def energy_scale(flow: Flow, states: Array) -> float:
    """Return how much the energy changes when the variables change by their own size."""
    points = states[:: max(len(states) // 32, 1), : flow.width]
    with np.errstate(all="ignore"):
        changes = np.abs(
            flow.energy(points[:, None] * (1 + 1e-3 * np.eye(flow.width))) - flow.energy(points)[:, None]
        ).sum(axis=1)
    return float(1e3 * changes[np.isfinite(changes)].max(initial=0))


def largest_error(errors: Array) -> float:
    """Return the largest energy error; infinity if an orbit was lost."""
    return float(np.where(np.isfinite(errors), np.abs(errors), np.inf).max(initial=0))


def integrate(
    system: Hamiltonian | NormalForm | Series,
    points: ArrayLike,
    time: float,
    *,
    step: float | None = None,
    samples: int = 1,
    tangents: ArrayLike | None = None,
    method: str | None = None,
    parameters: Mapping[str, float] | None = None,
    tolerance: float = 1e-8,
) -> Orbits:
    """Return the orbits of a problem without `kepler`. `studies.integration.integrate` explains the arguments."""
    if method not in (None, *METHODS):
        raise InputError(f"`method` must be 'splitting' or 'gauss', not {shorten(method)!r}.")
    if not isinstance(system, Hamiltonian | NormalForm | Series):
        raise InputError("integrate takes a Hamiltonian, a normal form or a series.")
    exact, function = None, None
    if isinstance(system, Hamiltonian):
        names, flow = system.variables, hamiltonian_flow(system, tangents is not None, method, parameters)
    else:
        function = system.lambdify(parameters)
        names, flow = function.variables, series_flow(function, tangents is not None, method)
        exact = None if method else ExactFlow.of(system.chart, function)
    start = function.checked(points) if isinstance(function, OfActions) else as_points(points, names)
    if tangents is not None:
        start = np.concatenate(np.broadcast_arrays(start, as_points(tangents, names)), axis=-1)
    states = start.reshape(-1, start.shape[-1])
    if not len(states):
        raise InputError("there are no points to start from.")
    time, samples = real_number(time, "time", positive=False), whole_number(samples, "samples", 1, 10**9)
    require_memory(32.0 * (samples + 1) * states.size, "keeping the samples", "Take fewer `samples` or orbits.")
    times, span, tolerance = np.linspace(0, time, samples + 1), time / samples, real_number(tolerance, "tolerance")
    count = 1 if step is None else steps_between(span, real_number(step, "step"))[1]
    error: float | Callable[[], float]
    if exact:
        with np.errstate(all="ignore"):
            history, error = exact.history(states, times)
    elif step is None:
        history, count, error = _with_chosen_step(flow, states, span, samples, tolerance)
    else:
        history = follow(flow, states, span, count, samples)
        error = functools.partial(_error_of, flow, history.copy(), span, count)
    with np.errstate(invalid="ignore"):
        energies = flow.energy(history)
        energy_error = largest_error(energies - energies[0])
    history = history.reshape(samples + 1, *start.shape)
    carried = None if tangents is None else history[..., flow.width :]
    name = "exact" if exact else flow.method
    return Orbits(times, history[..., : flow.width], carried, energy_error, abs(span / count), name, error)


def _error_of(flow: Flow, history: Array, span: float, count: int) -> float:
    return largest_error(errors_of(flow, history, span, count).absolute)


def _with_chosen_step(
    flow: Flow, states: Array, span: float, samples: int, tolerance: float
) -> tuple[Array, int, float]:
    longest = flow.choose_step(states, max(tolerance, ENERGY_TOLERANCE) * energy_scale(flow, states))
    steps_between(span, longest)  # It refuses too many.
    history, count, errors = accurate_run(flow, states, span, samples, longest, tolerance)
    if errors.worst > 100 * tolerance:
        warn(
            f"{(errors.relative > 100 * tolerance).sum()} of {len(states)} orbits miss the tolerance {tolerance:g}, by "
            f"an error of up to {errors.worst:.2g} of their size: they are chaotic, or too long for doubles. `error` "
            "has the estimate."
        )
    return history, count, largest_error(errors.absolute)
