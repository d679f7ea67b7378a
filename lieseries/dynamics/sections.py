"""Poincaré sections of the flow of a normal form, and at an equilibrium of the true flow too."""

from __future__ import annotations

import time as clock
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lieseries.dynamics.crossings import Surface, find_crossings
from lieseries.dynamics.flows import Flow, hamiltonian_flow, series_flow
from lieseries.dynamics.frame import require_numerical
from lieseries.dynamics.orbits import real_number
from lieseries.dynamics.resonances import Resonances
from lieseries.normalization.result import NormalForm
from lieseries.problem.options import whole_number
from lieseries.system.errors import InputError
from lieseries.system.machine import require_memory
from lieseries.system.progress import progress_bar
from lieseries.system.records import Record

Array = np.ndarray
_TOLERANCE = 1e-9  # of the energy above the centre's


@dataclass(frozen=True, eq=False)
class Section(Record):
    """A Poincaré section.

    Attributes:
        energy, surface, axes: Where it is taken, and the two variables that are drawn.
        points: [orbit, crossing, axis] for the flow of Z; nan where an orbit crossed fewer times.
        states: The same crossings as whole points in the new variables.
        true_points: The true flow's crossings, at an equilibrium without saddles; else None.
        step, energy_error: The integrator's step, and its largest error in the energy.
        seconds: The time that it took.

    Example:
        >>> problem = ls.example("henon_heiles", degree=4)
        >>> nf = ls.normalize(problem.hamiltonian, **problem.options)
        >>> ls.section(nf, 0.01, orbits=2, crossings=5).points.shape
        (2, 5, 2)
    """

    kind = "section"

    energy: float
    surface: str
    axes: list[str]
    points: Array
    states: Array
    true_points: Array | None
    step: float
    energy_error: float
    seconds: float


@dataclass
class _Plan:
    """A flow with its starting points, its surface, and the two coordinates that are drawn."""

    flow: Flow
    starts: Array
    surface: Surface
    drawn: Callable[[Array], Array]
    longest_step: float
    energy_scale: float
    escape: float = np.inf  # an orbit that is drawn past this has escaped


def _along_rays(function: Callable[[Array], Array], origins: Array, directions: Array, level: float) -> Array:
    """Return the first point origin + t direction, 0 < t < 3, where `function` equals `level`, on the rays that have
    one.
    """
    ticks = np.linspace(0, 3, 121)
    with np.errstate(all="ignore"):
        values = function(origins + ticks[:, None, None] * directions) - level
        changes = values[:-1] * values[1:] <= 0
    kept = changes.any(axis=0)
    first, origins, directions = changes.argmax(axis=0)[kept], origins[kept], directions[kept]
    low, high, low_sign = ticks[first], ticks[first + 1], np.sign(values[:, kept][first, np.arange(len(first))])
    for _ in range(50):
        middle = (low + high) / 2
        same = np.sign(function(origins + middle[:, None] * directions) - level) == low_sign
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return np.asarray(origins + high[:, None] * directions)


def _angle_surface(multiples: Array) -> Surface:
    return lambda points: (np.sin(points @ multiples), np.cos(points @ multiples))


def default_tilt(geometry: Resonances) -> int:
    """Return the smallest a whose resonance a φ_R1 + φ_R2 is weak: its orbits do not cross the surface."""
    strong = [line.n for line in geometry.lines if line.amplitude > 0.1 * geometry.lines[0].amplitude]
    return next(a for a in sorted(range(-50, 51), key=abs) if [a, 1] not in strong and [-a, -1] not in strong)


def resonant_plan(geometry: Resonances, energy: float, orbits: int, tilt: int | None) -> tuple[_Plan, str, list[str]]:
    frame, coordinates = geometry.frame, geometry.round_coordinates()
    if geometry.multiplicity not in (1, 2) or geometry.multiplicity == frame.size == 1:
        raise InputError(
            f"a section needs a simple or a double resonance and two or more angles, and this point has "
            f"{geometry.multiplicity} resonances within the Fourier cut. Move `center`, raise `steps`, or give "
            f"`resonances`."
        )
    if (
        coordinates is None
        or geometry.center is None
        or geometry.center_energy is None
        or geometry.quadratic_form is None
    ):
        raise InputError(
            "the energy levels around this resonance are not closed, since H₀ is not convex across it: there is no "
            "section."
        )
    scale = abs(energy - geometry.center_energy) + 2 * sum(line.amplitude for line in geometry.lines)
    if geometry.multiplicity == 2:
        tilt = default_tilt(geometry) if tilt is None else tilt
        n = np.array([tilt, 1.0])
        crossing = coordinates[0].T @ geometry.quadratic_form @ n
        turns = np.arctan2(*crossing[::-1]) + np.pi * ((np.arange(orbits) + 0.5) / orbits - 0.5)
        units = np.column_stack([np.cos(turns), np.sin(turns)])
        phases = np.outer(np.pi * (np.arange(orbits) % 2), [1.0, -tilt])
        harmonic, momentum = n @ frame.basis[:2], np.array([1.0, -tilt])
        multiple = f"{abs(tilt)} " if abs(tilt) > 1 else ""
        surface = "phi_R2" + (f" {'+' if tilt > 0 else '-'} {multiple}phi_R1" if tilt else "") + " = 0"
        vertical = "J_R1" + (f" {'-' if tilt > 0 else '+'} {multiple}J_R2" if tilt else "")
    else:
        rates = frame.basis[1:] @ frame.frequencies
        fast = int(np.argmax(np.abs(rates)))
        units, phases = (-1.0) ** np.arange(orbits)[:, None], 2 * np.pi * np.arange(orbits)[:, None] / orbits
        harmonic, momentum = frame.basis[1 + fast] * np.sign(rates[fast]), np.ones(1)
        surface, vertical = f"{geometry.angle_names[1 + fast]} = 0", "J_R1"
    directions = frame.point(np.sqrt(2 * scale) * units @ coordinates[0].T, 0 * phases)
    starts = _along_rays(frame.energy, frame.point(geometry.center, phases), directions, energy)
    if not len(starts):
        side = "above" if coordinates[1] > 0 else "below"
        raise InputError(
            f"no orbit has E_Z = {energy:g} here: take an energy a little {side} the centre's, "
            f"{geometry.center_energy:.6g}."
        )

    def drawn(points: Array) -> Array:
        return np.stack([frame.angles(points)[..., 0], frame.actions(points)[..., : len(momentum)] @ momentum], axis=-1)

    multiples = np.append(np.zeros(frame.size), harmonic)
    longest = 0.9 / (np.abs(frame.function.vector_field(starts) @ multiples).max() + 1e-9)
    return (
        _Plan(series_flow(frame.function), starts, _angle_surface(multiples), drawn, longest, scale),
        surface,
        ["phi_R1", vertical],
    )


def _equilibrium_plans(
    geometry: Resonances, energy: float, orbits: int, pair: int | None
) -> tuple[list[_Plan], str, list[str]]:
    frame = geometry.frame
    nf, space, mapping = frame.nf, frame.chart.space, frame.nf.point_map()
    angles, modes = space.angle_count, frame.chart.mode_count
    turning = [j for j, block in enumerate(space.pairs) if all(block.turns)]
    has_saddle = len(turning) < space.size
    cut = (turning[-1:] if has_saddle else turning)[0] if pair is None and turning else (pair or 0) - 1
    shown = next((j for j in turning if j != cut and j >= angles), None)
    if shown is None or cut not in turning:
        raise InputError(
            "a section at an equilibrium needs a centre to draw, and another centre or an angle, by its number, as the "
            "`surface`."
        )
    columns = [angles + shown, angles + shown + modes]
    above = energy - float(frame.function(np.zeros(2 * space.size)))
    rate, cut_rate = frame.frequencies[shown], frame.frequencies[cut]
    origins, directions = np.zeros((2, orbits, 2 * space.size))
    reach = np.sqrt(abs(2 * above / rate))
    spiral = np.arange(orbits) * np.pi * (3 - np.sqrt(5))
    origins[:, columns] = (reach * np.sqrt((np.arange(orbits) + 0.2) / orbits) * [np.cos(spiral), np.sin(spiral)]).T
    if cut < angles:
        directions[:, cut] = above / cut_rate
        surface, label = (
            _angle_surface(np.eye(2 * space.size)[angles + cut] * np.sign(cut_rate)),
            f"{nf.angles[cut]} = 0",
        )
    else:
        directions[:, angles + cut + modes] = np.sqrt(abs(2 * above / cut_rate)) * np.sign(cut_rate)
        surface, label = (
            (lambda points: (points[:, angles + cut], np.ones(len(points)))),
            f"{nf.variables[angles + cut]} = 0",
        )
    longest = 0.6 / np.abs(frame.frequencies[turning]).max()

    def plan(flow: Flow, to_expansion: Callable[[Array], Array], from_start: Callable[[Array], Array]) -> _Plan:
        starts = from_start(_along_rays(lambda points: flow.energy(from_start(points)), origins, directions, energy))
        if not above or not len(starts):
            raise InputError(
                f"no orbits to draw at the energy {energy:g} on this surface: the equilibrium's own is "
                f"{energy - above:.10g}."
            )

        def drawn(points: Array) -> Array:
            return to_expansion(points.reshape(-1, points.shape[-1]))[:, columns].reshape(*points.shape[:-1], 2)

        return _Plan(flow, starts, lambda points: surface(to_expansion(points)), drawn, longest, abs(above), 3 * reach)

    # Both flows are cut and drawn in the linear modes of the original variables, so that the pictures compare.
    plans = [
        plan(
            series_flow(frame.function),
            lambda points: mapping.to_expansion(mapping.to_original(points, 1e-12)),
            lambda points: points,
        )
    ]
    if not has_saddle:
        plans.append(
            plan(hamiltonian_flow(nf.chart.hamiltonian, method="gauss"), mapping.to_expansion, mapping.from_expansion)
        )
    return plans, label, [nf.variables[column] for column in columns]


def section(
    nf: NormalForm,
    energy: float,
    *,
    orbits: int = 32,
    crossings: int = 300,
    surface: int | None = None,
    step: float | None = None,
    progress: bool = False,
) -> Section:
    """Return a Poincaré section of the flow of Z, and at an equilibrium of the true flow too.

    Args:
        nf: A normal form around a point, with no symbols.
        energy: The value of E_Z, at J_F = 0. At an equilibrium, the value of Z.
        orbits, crossings: How many orbits there are, and how often each crosses.
        surface: At a double resonance, the a of φ_R2 + a φ_R1 = 0. At an equilibrium, the number, from 1, of the pair
            whose coordinate is zero on the surface.
        step: The integrator's step; by default from a short trial.
        progress: Show a bar.

    Example:
        >>> problem = ls.example("henon_heiles", degree=4)
        >>> nf = ls.normalize(problem.hamiltonian, **problem.options)
        >>> ls.section(nf, 0.01, orbits=2, crossings=5).points.shape
        (2, 5, 2)
    """
    require_numerical(nf, "section")
    started = clock.perf_counter()
    energy = real_number(energy, "energy", positive=False)
    orbits, crossings = whole_number(orbits, "orbits", 1, 10**5), whole_number(crossings, "crossings", 1, 10**7)
    surface = None if surface is None else whole_number(surface, "surface", -50, 50)
    require_memory(500.0 * orbits * (crossings + 300), "this section", "Take fewer `orbits` or `crossings`.")
    geometry = Resonances(nf)
    plans: Sequence[_Plan]
    if nf.chart.grading.scales_actions:
        only, label, axes = resonant_plan(geometry, energy, orbits, surface)
        plans = [only]
    else:
        plans, label, axes = _equilibrium_plans(geometry, energy, orbits, surface)
    results: list[tuple[Array, Array, float, float]] = []
    for plan in plans:
        size = (
            real_number(step, "step")
            if step is not None
            else plan.flow.choose_step(plan.starts, _TOLERANCE * plan.energy_scale, plan.longest_step)
        )
        with progress_bar(progress, "section") as report:
            states = find_crossings(plan.flow, plan.surface, plan.starts, crossings, size, report)
        points = plan.drawn(states)
        escaped = np.logical_or.accumulate(np.linalg.norm(points, axis=-1) > plan.escape, axis=1)
        points[escaped] = states[escaped] = np.nan
        errors = np.abs(plan.flow.energy(states) - plan.flow.energy(plan.starts)[:, None])
        error = float(errors[np.isfinite(errors)].max(initial=0))
        results.append((points, states, size, error))
    points, states, size, _ = results[0]
    true_points = results[1][0] if len(results) > 1 else None
    return Section(
        energy,
        label,
        axes,
        points,
        states,
        true_points,
        size,
        max(result[3] for result in results),
        clock.perf_counter() - started,
    )
