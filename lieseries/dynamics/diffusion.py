"""The diffusion of an ensemble of true orbits, seen in the new variables."""

from __future__ import annotations

import hashlib
import time as clock
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lieseries.dynamics import statistics
from lieseries.dynamics.flows import describe, flow_from_text
from lieseries.dynamics.frame import ResonantFrame, require_numerical
from lieseries.dynamics.orbits import ENERGY_TOLERANCE, energy_scale, largest_error, real_number, steps_between
from lieseries.dynamics.resonances import Resonances
from lieseries.normalization.result import NormalForm
from lieseries.problem.options import whole_number
from lieseries.series.functions import as_points
from lieseries.series.tables import LANES
from lieseries.system.checkpoint import Checkpoint
from lieseries.system.errors import InputError, warn
from lieseries.system.files import Json, PathLike
from lieseries.system.machine import require_memory
from lieseries.system.progress import progress_bar
from lieseries.system.records import Record
from lieseries.system.tasks import workers_of

Array = np.ndarray
_TRACK_POINTS = 2000
_TRACKED_ORBITS = 16  # are sampled that finely, and the one that drifts most is kept


@dataclass(frozen=True, eq=False)
class Diffusion(Record):
    kind = "diffusion run"

    quantities: list[str]  # E_Z, then each J_F
    times: Array
    values: Array  # [quantity, time, orbit] in the new variables
    old_values: Array  # the same functions of the untransformed variables
    diffusion: dict[str, dict[str, float]]  # by quantity: value, error, exponent and exponent_error
    old_diffusion: dict[str, dict[str, float]]
    track: Array  # rows (t, φ_R1, J_R1, J_R2, E_Z) of one orbit; nan for a variable that the problem lacks
    initial_points: Array
    remainder_norm: float | None
    energy_error: float  # the largest |H(t) − H(0)|
    step: float
    method: str
    warnings: list[str]
    seconds: float

    def variances(self, quantity: str, old: bool = False) -> Array:
        """Return the variance of the quantity's change at each of `times`."""
        return statistics.variances((self.old_values if old else self.values)[self.quantities.index(quantity)])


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


def initial_points(geometry: Resonances, orbits: int, seed: int) -> Array:
    frame, random = geometry.frame, np.random.default_rng(seed)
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


def _leg(description: str, states: Array, step: float, steps: int, stops: int) -> Array:
    """Return the states at `stops` stops that are `steps` steps apart."""
    flow, path = flow_from_text(description, False), [states]
    for _ in range(stops):
        path.append(flow.advance(path[-1], step, steps))
    return np.array(path[1:])


def _observe(frame: ResonantFrame, points: Array) -> Array:
    return np.concatenate(
        [frame.energy(points)[None], np.moveaxis(frame.actions(points)[..., frame.multiplicity :], -1, 0)]
    )


def _track(frame: ResonantFrame, times: Array, points: Array) -> Array:
    actions = np.pad(frame.actions(points), [(0, 0), (0, 1)], constant_values=np.nan)
    return np.column_stack([times, frame.angles(points)[:, 0], actions[:, :2], frame.energy(points)])


def _run_ensemble(
    description: str,
    start: Array,
    tracked: Array,
    legs: tuple[float, int, int],
    samples: int,
    store: Checkpoint,
    cluster: object,
    progress: bool,
) -> tuple[Array, Array]:
    """Return all orbits at each sample, and the tracked ones at each stop."""

    def decode(state: Json) -> tuple[list[Array], list[Array]]:
        return list(state["history"].reshape(-1, *start.shape)), list(
            state["tracks"].reshape(-1, *start[tracked].shape)
        )

    history, tracks = store.restore(decode) or ([start], [start[tracked]])
    group = len(start) if cluster is None else LANES
    with workers_of(cluster) as workers, progress_bar(progress, "integrating") as report:
        while len(history) <= samples:
            tasks = {
                first: (description, history[-1][first : first + group], *legs) for first in range(0, len(start), group)
            }
            paths = dict(workers.run(_leg, tasks))
            path = np.concatenate([paths[first] for first in tasks], axis=1)
            history.append(path[-1].copy())
            tracks.extend(path[:, tracked])
            store.save(lambda: {"history": np.array(history), "tracks": np.array(tracks)}, force=len(history) > samples)
            report((len(history) - 1) / samples)
    return np.array(history), np.array(tracks)


def _doubts(frame: ResonantFrame, normal: Array, kept: Array, energy_error: float) -> list[str]:
    """Return what speaks against the ensemble itself. `energy_error` is in the units of h."""
    notes, points, radius = [], normal[:, kept], frame.nf.radius
    if not kept.all():
        notes.append(
            f"{(~kept).sum()} of {len(kept)} orbits escaped from the domain of the transformation, and are left out."
        )
    if (
        radius
        and (outside := (frame.nf.point_map().radii(points.reshape(-1, points.shape[2])) > 2 * radius).mean()) > 0.02
    ):
        notes.append(
            f"{outside:.0%} of the samples lie past twice the radius, where the remainder is larger: take a shorter "
            f"time."
        )
    if energy_error > 0.1 * np.sqrt(
        sum(statistics.variances(part(points))[-1] for part in (frame.fast_energy, frame.energy))
    ):
        notes.append("the integrator's energy error is not small beside the drift: take a shorter step.")
    return notes


def diffusion(
    nf: NormalForm,
    *,
    orbits: int = 100,
    time: float = 1e6,
    step: float | None = None,
    samples: int = 50,
    seed: int = 0,
    points: ArrayLike | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    cluster: object = None,
) -> Diffusion:
    """Return the D with variance ≈ D t, for E_Z and each J_F, from an ensemble of orbits of the true flow.

    The orbits start on the circle of the normal form's `radius`, or in the chaotic layer of a simple resonance, unless
    `points` gives them in the original variables. The default `step` keeps the energy error far below the remainder.
    """
    require_numerical(nf, "diffusion")
    started = clock.perf_counter()
    time, samples, seed = (
        real_number(time, "time"),
        whole_number(samples, "samples", 4, 10**6),
        whole_number(seed, "seed", 0, 2**63),
    )
    geometry = Resonances(nf)
    frame, mapping, description = geometry.frame, nf.point_map(), describe(nf.chart.hamiltonian)
    orbits = whole_number(orbits if points is None else np.size(points) // (2 * frame.size), "orbits", 2, 10**7)
    require_memory(
        1000.0 * orbits * (samples + _TRACK_POINTS / samples), "this ensemble", "Take fewer `orbits` or `samples`."
    )
    start = (
        initial_points(geometry, orbits, seed)
        if points is None
        else mapping.from_given(as_points(points, nf.hamiltonian.variables).reshape(orbits, -1))
    )
    flow, remainder = flow_from_text(description, False), nf.remainder_norms.get(nf.steps)
    action_scale = mapping.affine[1][0, 0] if frame.chart.grading.scales_actions else 1.0
    if step is None:
        step = flow.choose_step(
            start, min(ENERGY_TOLERANCE * energy_scale(flow, start), 1e-3 * action_scale * (remainder or np.inf))
        )
    longest = real_number(step, "step")
    stops = int(max(min(_TRACK_POINTS / samples, time / samples / longest / 50), 1))
    step, steps = steps_between(time / samples / stops, longest)

    settings = {
        "orbits": orbits,
        "time": time,
        "samples": samples,
        "seed": seed,
        "step": step,
        "start": hashlib.sha256(start.round(10).tobytes()).hexdigest(),
    }
    store = Checkpoint(checkpoint, lambda: {"task": "diffusion", **nf.description(), **settings})
    tracked = np.unique(np.linspace(0, orbits - 1, _TRACKED_ORBITS).astype(int))
    states, tracks = _run_ensemble(description, start, tracked, (step, steps, stops), samples, store, cluster, progress)

    times = np.linspace(0, time, samples + 1)
    rows, tolerance = states.reshape(-1, states.shape[2]), min(max(1e-6 * (remainder or 0), 1e-14), 1e-10)
    normal = mapping.to_normal(rows, tolerance).reshape(states.shape)
    kept = np.isfinite(normal).all(axis=(0, 2))
    if kept.sum() < 2:
        raise InputError(
            "the orbits escape from the domain of the transformation: take a smaller `radius` or a shorter `time`."
        )
    values, old_values = _observe(frame, normal[:, kept]), _observe(frame, mapping.to_expansion(states[:, kept]))
    names = ["E_Z", *frame.names("J")[frame.multiplicity :]]
    estimates, old_estimates = (
        {name: statistics.diffusion_estimate(times, y, seed) for name, y in zip(names, part, strict=True)}
        for part in (values, old_values)
    )
    energies = flow.energy(states[:, kept])
    energy_error = largest_error(energies - energies[0])

    notes = [note for name in names[:2] if (note := statistics.doubt(name, estimates[name]))]
    notes += _doubts(frame, normal, kept, energy_error / action_scale)
    for note in notes:
        warn(note)
    shown = tracks[:, np.argmax(np.nan_to_num(np.ptp(frame.energy(normal[:, tracked]), axis=0)))]
    track = _track(frame, np.linspace(0, time, len(shown)), mapping.to_normal(shown, tolerance))
    return Diffusion(
        names,
        times,
        values,
        old_values,
        estimates,
        old_estimates,
        track,
        mapping.to_given(start),
        remainder,
        energy_error,
        step,
        flow.method,
        notes,
        clock.perf_counter() - started,
    )
