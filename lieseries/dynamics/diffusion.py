"""The diffusion of an ensemble of true orbits, seen in the new variables."""

from __future__ import annotations

import hashlib
import time as clock
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lieseries.dynamics import statistics
from lieseries.dynamics.ensemble import Ensemble, Timing, require_room
from lieseries.dynamics.flows import describe, flow_from_text
from lieseries.dynamics.frame import ResonantFrame, require_numerical
from lieseries.dynamics.orbits import ENERGY_TOLERANCE, energy_scale, largest_error
from lieseries.dynamics.plan import Plan, read_plan
from lieseries.dynamics.refinement import refine
from lieseries.dynamics.resonances import Resonances
from lieseries.dynamics.starts import chaotic_among, chaotic_points, initial_points
from lieseries.normalization.result import NormalForm
from lieseries.series.functions import as_points
from lieseries.system.checkpoint import Checkpoint
from lieseries.system.errors import InputError, warn
from lieseries.system.files import Json, PathLike
from lieseries.system.records import Record
from lieseries.system.tasks import workers_of

Array = np.ndarray
Draw = Callable[[int, np.random.Generator], tuple[Array, int, int]]  # gives starts, candidates, chaotic candidates


@dataclass(frozen=True, eq=False)
class Diffusion(Record):
    """What `diffusion` measured.

    Attributes:
        quantities: The names E_Z, then each J_F.
        times: The times of the samples.
        values: The array [quantity, time, orbit] in the new variables.
        old_values: The same functions of the untransformed variables.
        diffusion: By quantity: D as `value`, the `exponent` of growth, and their standard errors `error` and
            `exponent_error`. The estimator "windows" adds `age_exponent` with its error, and the `offset`.
        old_diffusion: The same for `old_values`.
        track: Rows (t, φ_R1, J_R1, J_R2, E_Z) of an orbit that drifts far; nan for a variable that the problem lacks.
        initial_points: The starts, in the original variables.
        remainder_norm: The estimate of the normal form's remainder.
        energy_error: The largest change of H.
        step, method: The integrator's.
        warnings: What speaks against the result.
        seconds: How long it took.
        estimator: "variance" or "windows".
        selection: With chaotic starts: how many `candidates` were tried, and how many were `chaotic` by `fli_time`.
        goal: With `relative_error`: the error `asked`, the `relative_error` found, whether it is `reached`, the
            `budget`, the orbits × time `spent`, and `stopped_by`, which is "precision" or "budget".
        energy_diffusion: The D of the error in H, in the units of E_Z: the diffusion that the integrator itself makes.

    Example:
        >>> problem = ls.example("arnold_double", eps=0.005, steps=3, order=5)
        >>> run = ls.diffusion(ls.normalize(problem.hamiltonian, **problem.options), orbits=8, time=1000, samples=8)
        >>> bool(run.variances("J_F")[-1] < run.variances("J_F", old=True)[-1])
        True
    """

    kind = "diffusion run"

    quantities: list[str]
    times: Array
    values: Array
    old_values: Array
    diffusion: dict[str, dict[str, float]]
    old_diffusion: dict[str, dict[str, float]]
    track: Array
    initial_points: Array
    remainder_norm: float | None
    energy_error: float
    step: float
    method: str
    warnings: list[str]
    seconds: float
    estimator: str
    selection: dict[str, Json] | None
    goal: dict[str, Json] | None
    energy_diffusion: float | None

    @classmethod
    def from_content(cls, content: dict[str, Json]) -> Self:
        newer = {"estimator": "variance", "selection": None, "goal": None, "energy_diffusion": None}
        return super().from_content(newer | content)

    @property
    def growth(self) -> dict[str, str]:
        """By quantity: "normal", "slower", "faster", "noise" or "undecided"."""
        return {name: statistics.growth(found) for name, found in self.diffusion.items()}

    def variances(self, quantity: str, old: bool = False) -> Array:
        """Return the variance of the change of `quantity` at each of `times`; with `old`, in the old variables."""
        return statistics.variances((self.old_values if old else self.values)[self.quantities.index(quantity)])

    def window_variances(self, quantity: str) -> tuple[Array, Array]:
        """Return lengths of windows, up to half the time, and the mean square change of `quantity` over each."""
        values, half = self.values[self.quantities.index(quantity)], len(self.times) // 2
        lags = np.unique(np.linspace(1, half, 25).astype(int))
        return self.times[lags], np.array([statistics.mean_squares(values, lag).mean() for lag in lags])


def _observe(frame: ResonantFrame, points: Array) -> Array:
    return np.concatenate(
        [frame.energy(points)[None], np.moveaxis(frame.actions(points)[..., frame.multiplicity :], -1, 0)]
    )


def _track(frame: ResonantFrame, times: Array, points: Array) -> Array:
    actions = np.pad(frame.actions(points), [(0, 0), (0, 1)], constant_values=np.nan)
    return np.column_stack([times, frame.angles(points)[:, 0], actions[:, :2], frame.energy(points)])


class _Measurement:
    """An ensemble with its source of further starts, as `refine` sees it."""

    def __init__(self, ensemble: Ensemble, frame: ResonantFrame, plan: Plan, draw: Draw | None) -> None:
        self._ensemble, self._frame, self._plan, self._draw = ensemble, frame, plan, draw
        self.double_time = ensemble.double_time
        self.names = ["E_Z", *frame.names("J")[frame.multiplicity :]]
        self.leading = self.names[:2][-1]  # At a simple resonance E_Z stays in the layer, and only J_F diffuses.

    @property
    def orbits(self) -> int:
        return self._ensemble.orbits

    @property
    def time(self) -> float:
        return self._ensemble.time

    @property
    def times(self) -> Array:
        return np.linspace(0, self.time, self._plan.samples + 1)

    def add_orbits(self, count: int) -> bool:
        if self._draw is None:
            return False
        start, candidates, chaotic = self._draw(count, np.random.default_rng([self._plan.seed, self.orbits]))
        if len(start):
            self._ensemble.notes["candidates"] += candidates
            self._ensemble.notes["chaotic"] += chaotic
            self._ensemble.add_orbits(start)
        return bool(len(start))

    def kept(self) -> Array:
        """Return which orbits stay in the domain of the transformation, and within the boundary."""
        normal, boundary = np.array(self._ensemble.normal), self._plan.boundary
        kept = np.isfinite(normal).all(axis=(0, 2))
        if boundary is not None:
            kept &= np.all([self._frame.nf.point_map().radii(row) <= boundary for row in normal], axis=0)
        if kept.sum() < 2:
            raise InputError(
                f"the orbits escape from {_domain(boundary)}: take a smaller `radius` or a shorter `time`."
            )
        return np.asarray(kept)

    def estimate(self) -> statistics.Estimate:
        values = _observe(self._frame, np.array(self._ensemble.normal)[:, self.kept()])
        return statistics.window_estimate(self.times, values[self.names.index(self.leading)], self._plan.seed)


def _domain(boundary: float | None) -> str:
    return "the domain of the transformation" if boundary is None else f"the `boundary` {boundary:g}"


def _doubts(frame: ResonantFrame, normal: Array, kept: Array, energy_error: float, boundary: float | None) -> list[str]:
    """Return what speaks against the ensemble itself. `energy_error` is in the units of h."""
    notes, points, radius = [], normal[:, kept], frame.nf.radius
    if not kept.all():
        notes.append(f"{(~kept).sum()} of {len(kept)} orbits escaped from {_domain(boundary)}, and are left out.")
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


def _shortfall(name: str, goal: dict[str, Json], verdict: str) -> str:
    if goal["reached"]:
        state = "has the error asked for, but " + (
            "from too few orbits to trust it" if verdict == "normal" else "its growth is not shown to be normal"
        )
    elif goal["relative_error"] is None:
        state = "is not above zero"
    else:
        state = f"has an error of {goal['relative_error']:.1%}, not {goal['asked']:.1%}"
    return f"the budget of {goal['budget']:g} in orbits × time ended: D({name}) {state}. Raise `budget`."


def diffusion(
    nf: NormalForm,
    *,
    orbits: int = 100,
    time: float = 1e6,
    step: float | None = None,
    samples: int = 50,
    seed: int = 0,
    points: ArrayLike | None = None,
    starts: str = "all",
    fli_time: float | None = None,
    boundary: float | None = None,
    estimator: str | None = None,
    relative_error: float | None = None,
    budget: float | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    cluster: object = None,
) -> Diffusion:
    """Return the D with variance ≈ D t, for E_Z and each J_F, from an ensemble of orbits of the true flow.

    Args:
        nf: A normal form around a point, with a `radius`.
        orbits: How many start on the circle of the `radius`, or in the chaotic layer of a simple resonance.
        time: The length of each orbit.
        step: The integrator's step. The default keeps the energy error far below the remainder.
        samples: How often each orbit is carried to the new variables.
        seed: The seed of the starts and of the errors' resampling.
        points: Starts of your own, in the original variables.
        starts: "all", or "chaotic" for only those whose FLI shows chaos.
        fli_time: The time that chaos has to show itself; by default time/20.
        boundary: Leave out the orbits that pass this radius in the new variables.
        estimator: "variance" takes the spread since the start, and "windows" the changes over all windows of each
            orbit, which has the smaller error. The default is "variance", and "windows" with `relative_error`.
        relative_error: Add orbits and time until the growth of J_F (E_Z, if there is none) is normal and its D has
            this error, as 0.2 for 20%. With `points`, only time is added.
        budget: The most orbits × time for that; by default 30 times the first ensemble's.
        progress: Show a bar.
        checkpoint: Keep the state in this file. The same call goes on from there, also with a larger `budget` or a
            smaller `relative_error`.
        cluster: A dask client, or the address of a scheduler.

    Example:
        >>> problem = ls.example("arnold_double", eps=0.02, steps=4, order=6)
        >>> nf = ls.normalize(problem.hamiltonian, **problem.options)
        >>> run = ls.diffusion(nf, orbits=16, time=2e4, samples=8, starts="chaotic", fli_time=5000)
        >>> run.quantities, run.values.shape
        (['E_Z', 'J_F'], (2, 9, 16))
    """
    require_numerical(nf, "diffusion")
    started, geometry = clock.perf_counter(), Resonances(nf)
    frame, mapping, description = geometry.frame, nf.point_map(), describe(nf.chart.hamiltonian)
    given = None if points is None else as_points(points, nf.hamiltonian.variables).reshape(-1, 2 * frame.size)
    plan = read_plan(
        orbits=orbits if given is None else len(given), time=time, step=step, samples=samples, seed=seed, starts=starts,
        fli_time=fli_time, boundary=boundary, estimator=estimator, relative_error=relative_error, budget=budget,
    )  # fmt: skip
    require_room(plan.orbits, plan.samples)
    random = np.random.default_rng(plan.seed)
    start = initial_points(geometry, plan.orbits, random) if given is None else mapping.from_given(given)
    flow, remainder = flow_from_text(description, False), nf.remainder_norms.get(nf.steps)
    action_scale = mapping.affine[1][0, 0] if frame.chart.grading.scales_actions else 1.0
    longest = plan.step or flow.choose_step(
        start, min(ENERGY_TOLERANCE * energy_scale(flow, start), 1e-3 * action_scale * (remainder or np.inf))
    )
    timing, tolerance = Timing.of(plan.time, plan.samples, longest), min(max(1e-6 * (remainder or 0), 1e-14), 1e-10)
    settings = plan.settings() | {"step": timing.step, "start": hashlib.sha256(start.round(10).tobytes()).hexdigest()}
    store = Checkpoint(checkpoint, lambda: {"task": "diffusion", **nf.description(), **settings})

    with workers_of(cluster) as workers:

        def draw(count: int, random: np.random.Generator) -> tuple[Array, int, int]:
            if plan.fli_time is None:
                return initial_points(geometry, count, random), count, 0
            return chaotic_points(geometry, count, random, description, plan.fli_time, timing.step, workers)

        def first() -> tuple[Array, dict[str, int]]:
            chosen, candidates, chaotic = start, len(start), 0
            if plan.fli_time is not None:
                if given is None:
                    chosen, candidates, chaotic = draw(plan.orbits, random)
                else:
                    chaotic = len(chosen := chaotic_among(start, description, plan.fli_time, timing.step, workers))
                if chaotic < 2:
                    raise InputError(
                        f"{chaotic} of {candidates} starts are chaotic by t = {plan.fli_time:g}, and an ensemble needs "
                        'two: take a longer `fli_time` or a larger `radius`, or starts = "all".'
                    )
            return chosen, {"candidates": candidates, "chaotic": chaotic}

        ensemble = Ensemble(
            description, first, timing, lambda rows: mapping.to_normal(rows, tolerance), store, workers, progress
        )
        ensemble.complete()
        measurement = _Measurement(ensemble, frame, plan, draw if given is None else None)
        goal = None if plan.goal is None else refine(measurement, *plan.goal)

    states, normal, kept = np.array(ensemble.history), np.array(ensemble.normal), measurement.kept()
    values, old_values = _observe(frame, normal[:, kept]), _observe(frame, mapping.to_expansion(states[:, kept]))
    names, times, estimate = measurement.names, measurement.times, statistics.ESTIMATORS[plan.estimator]
    estimates, old_estimates = (
        {name: estimate(times, y, plan.seed) for name, y in zip(names, part, strict=True)}
        for part in (values, old_values)
    )
    energies = flow.energy(states[:, kept])
    energy_error = largest_error(energies - energies[0])

    notes = [note for name in names[:2] if (note := statistics.doubt(name, estimates[name]))]
    notes += _doubts(frame, normal, kept, energy_error / action_scale, plan.boundary)
    if given is None and ensemble.orbits < plan.orbits:
        notes.append(f"only {ensemble.orbits} chaotic starts were found: take a longer `fli_time`.")
    if goal and goal["stopped_by"] == "budget":
        notes.append(_shortfall(measurement.leading, goal, statistics.growth(estimates[measurement.leading])))
    for note in notes:
        warn(note)
    drifts = np.nan_to_num(np.ptp(frame.energy(normal[:, ensemble.tracked]), axis=0))
    shown = np.array(ensemble.tracks)[:, np.argmax(drifts)]
    return Diffusion(
        names,
        times,
        values,
        old_values,
        estimates,
        old_estimates,
        _track(frame, np.linspace(0, ensemble.time, len(shown)), mapping.to_normal(shown, tolerance)),
        mapping.to_given(states[0]),
        remainder,
        energy_error,
        timing.step,
        flow.method,
        notes,
        clock.perf_counter() - started,
        plan.estimator,
        None if plan.fli_time is None else {**ensemble.notes, "fli_time": plan.fli_time},
        goal,
        estimate(times, (energies - energies[0]) / action_scale, plan.seed)["value"],
    )
