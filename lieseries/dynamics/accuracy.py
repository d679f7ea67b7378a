"""The error of an orbit, phase included, and the step that keeps it small."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lieseries.dynamics.flows import Flow

Array = np.ndarray
_TRIAL_STEPS, _TRIAL_ORBITS = 256, 32
_NOISE = 2e-13  # A trial sees no smaller error than this through its rounding.
# The shortest first try, and the shortest of all, as shares of the step that keeps the energy.
_FIRST_SHARE, _LEAST_SHARE = 1 / 4, 1 / 32
_LOST = 1e-3  # Past this error an orbit is too sensitive for a shorter step to be worth its time.


class Errors(NamedTuple):
    """For each orbit, the largest error of any variable. Relative ones are in radians, or of the orbit's size."""

    absolute: Array
    relative: Array

    @property
    def worst(self) -> float:
        """The largest relative error of the orbits that are not lost to infinity."""
        return float(self.relative[np.isfinite(self.relative)].max(initial=0))


def follow(flow: Flow, states: Array, span: float, count: int, samples: int) -> Array:
    """Return the states at the start and after each of `samples` spans, of `count` steps each."""
    history = np.empty((samples + 1, *states.shape))
    history[0] = flow.advance(states, span / count, 0)
    for sample in range(samples):
        history[sample + 1] = flow.advance(history[sample], span / count, count)
    return history


def errors_of(flow: Flow, history: Array, span: float, count: int) -> Errors:
    """Compare a history with a run at 2/3 of its step. Every method has at least order 4, so 80% of the error shows."""
    finer = follow(flow, history[0], span, math.ceil(1.5 * count), len(history) - 1)
    with np.errstate(all="ignore"):
        gaps = (history - finer)[..., : flow.width]
        gaps[..., flow.angles] -= math.tau * np.rint(gaps[..., flow.angles] / math.tau)
        gaps = 1.25 * np.abs(gaps).max(axis=0)
        sizes = np.abs(np.delete(history[..., : flow.width], flow.angles, axis=-1)).max(axis=(0, 2))
        scales = np.where(np.isin(np.arange(flow.width), flow.angles), 1.0, sizes[:, None] + 1e-300)
        return Errors(gaps.max(axis=1), (gaps / scales).max(axis=1))


def _shortened(step: float, error: float, wanted: float) -> float:
    return float(step * max(0.85 * (wanted / error) ** (1 / 7), 0.25))


def _trial_step(flow: Flow, states: Array, time: float, longest: float, tolerance: float) -> float:
    """Return a step that should keep the tolerance, if the error of a short trial grows in proportion to the time."""
    trial = states[np.unique(np.linspace(0, len(states) - 1, _TRIAL_ORBITS).astype(int))]
    span, step = math.copysign(min(_TRIAL_STEPS * longest, abs(time)), time) / 4, longest
    wanted = max(tolerance * abs(4 * span / time) / 2, _NOISE)
    while step > longest * _FIRST_SHARE:
        count = math.ceil(abs(span) / step)
        errors = errors_of(flow, follow(flow, trial, span, count, 4), span, count).relative
        # A few orbits may escape or collide, and then no step would do.
        if (error := np.quantile(np.where(np.isfinite(errors), errors, 0), 0.9, method="higher")) <= wanted:
            break
        step = _shortened(abs(span) / count, error, wanted)
    return max(step, longest * _FIRST_SHARE)


def accurate_run(
    flow: Flow, states: Array, span: float, samples: int, longest: float, tolerance: float
) -> tuple[Array, int, Errors]:
    """Return a history, its steps in each span, and its errors. A step that misses the tolerance is shortened."""
    step = _trial_step(flow, states, span * samples, longest, tolerance) if span else longest
    count, before = max(math.ceil(abs(span) / step - 1e-9), 1), math.inf
    while True:
        history = follow(flow, states, span, count, samples)
        errors = errors_of(flow, history, span, count)
        # Where a shorter step gained little, rounding is what is left.
        if not tolerance < errors.worst < min(_LOST, before / 8) or abs(span) / count < longest * _LEAST_SHARE:
            return history, count, errors
        count, before = math.ceil(count / min(_shortened(1.0, errors.worst, tolerance), 0.6)), errors.worst
