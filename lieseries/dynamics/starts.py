"""Where the orbits of an ensemble start, and the choice of the chaotic ones."""

from __future__ import annotations

import math

import numpy as np

from lieseries.dynamics.fli import is_chaotic
from lieseries.dynamics.frame import ResonantFrame
from lieseries.dynamics.orbits import steps_between
from lieseries.dynamics.resonances import Resonances
from lieseries.system.errors import InputError
from lieseries.system.tasks import Workers

Array = np.ndarray
_CANDIDATES_PER_ORBIT = 50  # are tried at most
_CANDIDATES_PER_TASK = 256


def _on_the_circle(frame: ResonantFrame, radius: float, orbits: int, random: np.random.Generator) -> Array:
    """Return points with zero angles on the sphere |J| = radius, within the span of the resonances."""
    active = list(frame.chart.active_pairs) or list(range(frame.size))
    span = frame.basis[: frame.multiplicity] if frame.multiplicity > 1 else np.eye(frame.size)[active]
    left, lengths, _ = np.linalg.svd(span[:, active], full_matrices=False)
    axes = (left / np.maximum(lengths, 1e-9)).T[lengths > 1e-9] @ span
    turns = 2 * np.pi * (np.arange(orbits) + random.random()) / orbits
    units = (
        np.column_stack([np.cos(turns), np.sin(turns)]) if len(axes) == 2 else random.normal(size=(orbits, len(axes)))
    )
    return np.pad(radius * units / np.linalg.norm(units, axis=1, keepdims=True) @ axes, [(0, 0), (0, frame.size)])


def _in_the_layer(geometry: Resonances, orbits: int, random: np.random.Generator) -> Array:
    """Return points in the new variables at the saddle of a simple resonance's pendulum, with random fast angles."""
    from scipy.optimize import root

    frame = geometry.frame
    if geometry.center is None or geometry.quadratic_form is None or not geometry.lines:
        raise InputError(
            "this simple resonance has no separatrix in the normal form, so it has no chaotic layer: raise `steps`."
        )
    phases = np.linspace(0, 2 * np.pi, 720, endpoint=False)[:, None]
    highest = phases[np.argmax(geometry.quadratic_form[0, 0] * frame.energy(frame.point(geometry.center, phases)))]
    saddle = root(
        lambda x: frame.function.gradient(frame.point(x[:1], x[1:])).reshape(2, -1) @ frame.basis[0],
        [*geometry.center, *highest],
        tol=1e-14,
    ).x
    points = frame.point(saddle[:1], saddle[1:] + 1e-7 * random.normal(size=(orbits, 1)))
    points[:, frame.size :] += random.uniform(0, 2 * np.pi, (orbits, frame.size - 1)) @ frame.basis[1:]
    return points


def initial_points(geometry: Resonances, orbits: int, random: np.random.Generator) -> Array:
    frame = geometry.frame
    mapping, radius = frame.nf.point_map(), frame.nf.radius
    if radius is None:
        raise InputError("the ensemble starts on the circle of the problem's `radius`: give one.")
    if frame.chart.grading.scales_actions:
        if frame.multiplicity == 1 and frame.size > 1:
            return mapping.to_original(_in_the_layer(geometry, orbits, random))
        return mapping.from_expansion(_on_the_circle(frame, radius, orbits, random))
    if any(block.is_hyperbolic for block in frame.chart.modes):
        raise InputError("orbits leave a saddle at once, so there is no diffusion to measure at this equilibrium.")
    units = random.normal(size=(orbits, 2 * frame.chart.mode_count))
    return mapping.from_expansion(
        np.pad(
            radius * units / np.linalg.norm(units, axis=1, keepdims=True),
            [(0, 0), (2 * frame.chart.space.angle_count, 0)],
        )
    )


def chaotic_among(points: Array, description: str, time: float, step: float, workers: Workers) -> Array:
    """Return the points whose orbits show chaos within `time`."""
    tasks = {
        first: (description, points[first : first + _CANDIDATES_PER_TASK], *steps_between(time, step))
        for first in range(0, len(points), _CANDIDATES_PER_TASK)
    }
    found = dict(workers.run(is_chaotic, tasks))
    return np.asarray(points[np.concatenate([found[first] for first in tasks])])


def chaotic_points(
    geometry: Resonances,
    orbits: int,
    random: np.random.Generator,
    description: str,
    time: float,
    step: float,
    workers: Workers,
) -> tuple[Array, int, int]:
    """Return up to `orbits` chaotic starts, the number of candidates tried, and how many of those were chaotic.

    Every chaotic candidate has the same chance. Taking the largest FLI would favour the wide layers, where D differs.
    """
    found, tried, most = np.empty((0, 2 * geometry.frame.size)), 0, _CANDIDATES_PER_ORBIT * orbits
    while len(found) < orbits and tried < most:
        count = min(math.ceil(1.1 * (orbits - len(found)) * (tried + 1) / (len(found) + 1)), 4 * orbits, most - tried)
        more = chaotic_among(initial_points(geometry, count, random), description, time, step, workers)
        found, tried = np.concatenate([found, more]), tried + count
    return found[np.sort(random.permutation(len(found))[:orbits])], tried, len(found)
