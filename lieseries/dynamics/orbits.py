"""Orbits of a Hamiltonian or of a normal form."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lieseries.algebra.series import Series
from lieseries.dynamics.flows import METHODS, Flow, hamiltonian_flow, series_flow
from lieseries.normalization.result import NormalForm
from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.problem.options import whole_number
from lieseries.series.functions import as_points
from lieseries.system.errors import InputError, LimitError, shorten
from lieseries.system.machine import require_memory
from lieseries.system.records import Record

Array = np.ndarray
ENERGY_TOLERANCE = 1e-8  # relative to the energy's scale, where a step is chosen
_MAX_STEPS = 10**14


@dataclass(frozen=True, eq=False)
class Orbits(Record):
    kind = "set of orbits"

    times: Array
    points: Array  # (samples + 1, ..., 2n), with angles in [−π, π]
    tangents: Array | None
    energy_error: float  # the largest |H(t) − H(0)| over all orbits and samples
    step: float
    method: str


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
) -> Orbits:
    """Return the orbits from `points` (..., 2n), at `samples` equal intervals up to `time`.

    The method is "splitting" where H = A(momenta) + B(coordinates), and "gauss" otherwise. Without `step`, a short
    trial picks one that keeps the energy to about 1e-8. `tangents` are carried along by the variational equations.
    """
    if method not in (None, *METHODS):
        raise InputError(f"`method` must be 'splitting' or 'gauss', not {shorten(method)!r}.")
    if not isinstance(system, Hamiltonian | NormalForm | Series):
        raise InputError("integrate takes a Hamiltonian, a normal form or a series.")
    if isinstance(system, Hamiltonian):
        names, flow = system.variables, hamiltonian_flow(system, tangents is not None, method, parameters)
    else:
        function = system.lambdify(parameters)
        names, flow = function.variables, series_flow(function, tangents is not None, method)
    start = as_points(points, names)
    if tangents is not None:
        start = np.concatenate(np.broadcast_arrays(start, as_points(tangents, names)), axis=-1)
    states = start.reshape(-1, start.shape[-1])
    if not len(states):
        raise InputError("there are no points to start from.")
    time, samples = real_number(time, "time", positive=False), whole_number(samples, "samples", 1, 10**9)
    require_memory(16.0 * (samples + 1) * states.size, "keeping the samples", "Take fewer `samples` or orbits.")
    longest = (
        flow.choose_step(states, ENERGY_TOLERANCE * energy_scale(flow, states))
        if step is None
        else real_number(step, "step")
    )
    step, count = steps_between(time / samples, longest)
    history = np.empty((samples + 1, *states.shape))
    history[0] = flow.advance(states, step, 0)
    for sample in range(samples):
        history[sample + 1] = flow.advance(history[sample], step, count)
    energies = flow.energy(history)
    history = history.reshape(samples + 1, *start.shape)
    with np.errstate(invalid="ignore"):
        error = largest_error(energies - energies[0])
    carried = None if tangents is None else history[..., flow.width :]
    return Orbits(np.linspace(0, time, samples + 1), history[..., : flow.width], carried, error, abs(step), flow.method)
