"""Maps of the Fast Lyapunov Indicator, log₁₀ |ξ(t)| for a tangent vector ξ of length 1 at the start."""

from __future__ import annotations

import math
import time as clock
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lieseries.dynamics.flows import Flow, describe, flow_from_text
from lieseries.dynamics.frame import ResonantFrame, require_numerical
from lieseries.dynamics.orbits import ENERGY_TOLERANCE, energy_scale, real_number, steps_between
from lieseries.dynamics.resonances import Resonances
from lieseries.normalization.result import NormalForm
from lieseries.problem.options import whole_number
from lieseries.symbolic.names import declared_as, read_names
from lieseries.system.checkpoint import Checkpoint
from lieseries.system.errors import InputError, shorten
from lieseries.system.files import PathLike
from lieseries.system.machine import require_memory
from lieseries.system.progress import progress_bar
from lieseries.system.records import Record
from lieseries.system.tasks import workers_of

Array = np.ndarray
_ORBITS_PER_TASK = 2048
_STEPS_PER_RESCALING = 1000
_COARSE = 48  # The transformation is smooth, so it is computed on this grid and interpolated.


@dataclass(frozen=True, eq=False)
class FLIMap(Record):
    """What `fli_map` computed.

    Attributes:
        axes: The names of the two variables.
        x, y: Their values on the grid.
        fli: The array [row of y, column of x]; nan where the orbit escaped.
        variables: "original" or "resonant".
        time, step: The length of each orbit, and the integrator's step.
        energy_error: The largest change of H on the orbits that did not escape.
        seconds: How long it took.
        energy: Where the axes are actions, E_Z on a coarser grid over the same square.
        harmonics, detunings: There too, the strongest resonant harmonics k, and k·ω for each.

    Example:
        >>> problem = ls.example("arnold_double", steps=2, order=3)
        >>> ls.fli_map(ls.normalize(problem.hamiltonian, **problem.options), grid=8, time=100).axes
        ['I1', 'I2']
    """

    kind = "FLI map"

    axes: list[str]
    x: Array
    y: Array
    fli: Array
    variables: str
    time: float
    step: float
    energy_error: float
    seconds: float
    energy: Array | None
    harmonics: list[list[int]]
    detunings: Array | None


def _with_tangents(points: Array) -> Array:
    tangent = np.sqrt(np.arange(2.0, points.shape[1] + 2))  # along no symmetry of any problem
    return np.hstack([points, np.tile(tangent / np.linalg.norm(tangent), (len(points), 1))])


def _stretch(flow: Flow, states: Array, step: float, steps: int) -> tuple[Array, Array]:
    """Return the advanced states with unit tangents, and log₁₀ of the tangents' growth."""
    states = flow.advance(states, step, steps)
    lengths = np.linalg.norm(states[:, flow.width :], axis=1)
    states[:, flow.width :] /= lengths[:, None]
    return states, np.log10(lengths)


def is_chaotic(description: str, points: Array, step: float, steps: int) -> Array:
    """Return whether each orbit's FLI rises, after the first tenth of the time, by 2 more than it would on a torus.

    A rise does not depend on the problem's units or shear, as a threshold on the FLI itself would. The FLI is the
    largest so far, since the tangent's length swings along a torus. An orbit that is lost is not chaotic.
    """
    flow, states, history = flow_from_text(description, True), _with_tangents(points), [np.zeros(len(points))]
    chunk = min(_STEPS_PER_RESCALING, math.ceil(steps / 200))
    with np.errstate(all="ignore"):
        for done in range(0, steps, chunk):
            states, growth = _stretch(flow, states, step, min(chunk, steps - done))
            history.append(history[-1] + growth)
        return np.asarray(np.max(history, axis=0) - np.max(history[: len(history) // 10 + 1], axis=0) > 1 + 2)


def _indicators(description: str, points: Array, step: float, steps: int, escape: float) -> Array:
    """Return rows (FLI, energy error)."""
    flow, states = flow_from_text(description, True), _with_tangents(points)
    logarithms, errors, initial = np.zeros(len(points)), np.zeros(len(points)), flow.energy(states)
    with np.errstate(all="ignore"):
        for done in range(0, steps, _STEPS_PER_RESCALING):
            states, growth = _stretch(flow, states, step, min(_STEPS_PER_RESCALING, steps - done))
            states[
                np.abs(states[:, : flow.width] - points)[:, 2 * len(flow.angles) :].max(axis=1, initial=0) > escape
            ] = np.nan
            logarithms += growth
            errors = np.maximum(errors, np.abs(flow.energy(states) - initial))
    return np.where(
        np.isfinite(logarithms + errors + states.sum(axis=1))[:, None], np.column_stack([logarithms, errors]), np.nan
    )


def _default_axes(nf: NormalForm) -> list[str]:
    given = nf.chart.hamiltonian
    if given.coordinates:
        return list((given.coordinates + given.momenta)[:2])
    actions = [given.actions[j] for j in nf.chart.active_pairs] or list(given.actions)
    return actions[:2] if len(actions) > 1 else [given.angles[given.actions.index(actions[0])], actions[0]]


def _original_grid(
    nf: NormalForm, axes: Sequence[str] | None, extent: float, grid: int
) -> tuple[list[str], Array, Array, Array]:
    names = [declared_as(name, nf.chart.hamiltonian.variables) for name in read_names(axes, "axes")] or _default_axes(
        nf
    )
    variables = nf.chart.hamiltonian.variables
    if len(set(names)) != 2 or len(names) != 2 or not set(names) <= set(variables):
        raise InputError(f"`axes` must name two of the variables {', '.join(variables)}, not {shorten(names)}.")
    origin, matrix = nf.point_map().affine
    points, ticks = np.tile(origin, (grid, grid, 1)), []
    for name, shape in zip(names, ((1, grid), (grid, 1)), strict=True):
        column = variables.index(name)
        half_width = np.pi if name in nf.chart.hamiltonian.angles else extent * np.linalg.norm(matrix[column])
        ticks.append(origin[column] + half_width * np.linspace(-1, 1, grid))
        points[..., column] = ticks[-1].reshape(shape)
    return names, ticks[0], ticks[1], points


def _resonant_grid(nf: NormalForm, extent: float, grid: int) -> tuple[list[str], Array, Array, Array]:
    from scipy.interpolate import RegularGridInterpolator

    frame = ResonantFrame(nf)
    if not nf.chart.grading.scales_actions or not frame.multiplicity or frame.size < 2:
        raise InputError(
            "resonant actions need a resonant `center` in an action space of two or more dimensions: use variables = "
            '"original".'
        )
    plane = frame.basis[:2]
    lengths = [np.linalg.norm(vector[list(nf.chart.active_pairs)]) or np.linalg.norm(vector) for vector in plane]

    def lattice(count: int) -> tuple[Array, Array, Array]:
        x, y = (extent / length * np.linspace(-1, 1, count) for length in lengths)
        return x, y, np.pad(np.stack(np.meshgrid(x, y), axis=-1) @ plane, [(0, 0), (0, 0), (0, frame.size)])

    x, y, coarse = lattice(min(grid, _COARSE))
    mapped = nf.point_map().to_original(coarse.reshape(-1, 2 * frame.size), 1e-7).reshape(coarse.shape)
    interpolate = RegularGridInterpolator((y, x), mapped)
    x, y, _ = lattice(grid)
    return frame.names("J")[:2], x, y, interpolate(np.stack(np.meshgrid(x, y)[::-1], axis=-1))


def _guides(
    nf: NormalForm, names: list[str], x: Array, y: Array, variables: str
) -> tuple[Array | None, list[list[int]], Array | None]:
    """Return the energy and the detunings of the normal form's integrable part."""
    if not nf.chart.grading.scales_actions or set(names) & set(nf.angles):
        return None, [], None
    geometry = Resonances(nf)
    frame, (origin, matrix) = geometry.frame, nf.point_map().affine
    plane = np.stack(np.meshgrid(*(np.linspace(ticks[0], ticks[-1], _COARSE + 1) for ticks in (x, y))), axis=-1)
    if variables == "resonant":
        actions = plane @ frame.basis[:2]
    else:
        columns = [nf.chart.hamiltonian.actions.index(name) for name in names]
        actions = (plane - origin[columns]) / matrix[0, 0] @ np.eye(frame.size)[columns]
    points = np.pad(actions, [(0, 0), (0, 0), (0, frame.size)])
    mean = frame.quadratic_part()
    harmonics = [line.harmonic for line in geometry.lines[:4]]
    detunings = np.reshape(harmonics, (-1, frame.size)) @ np.moveaxis(mean.gradient(points)[..., : frame.size], -1, 1)
    return mean(points) - frame.fast_energy(points), harmonics, np.moveaxis(detunings, 1, 0)


def fli_map(
    nf: NormalForm,
    *,
    grid: int = 200,
    time: float = 1000.0,
    variables: str = "original",
    axes: Sequence[str] | None = None,
    extent: float | None = None,
    step: float | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    cluster: object = None,
) -> FLIMap:
    """Return the FLI of the true flow at `time`, on a grid × grid square around the centre, with the angles at zero.

    Args:
        nf: A normal form around a point.
        grid: The number of points on each side.
        time: The length of each orbit.
        variables: "original", or "resonant" for the first two resonant actions of the new variables.
        axes: Two of the original variables; by default the first actions or coordinates.
        extent: The half width in the units of `radius`; by default twice the radius.
        step: The integrator's step; by default from a short trial.
        progress: Show a bar.
        checkpoint: Keep the state in this file. The same call goes on from there.
        cluster: A dask client, or the address of a scheduler.

    Example:
        >>> problem = ls.example("arnold_double", steps=2, order=3)
        >>> nf = ls.normalize(problem.hamiltonian, **problem.options)
        >>> ls.fli_map(nf, grid=10, time=100).fli.shape
        (10, 10)
    """
    require_numerical(nf, "fli_map")
    started = clock.perf_counter()
    grid, time = whole_number(grid, "grid", 2, 100_000), real_number(time, "time")
    require_memory(300.0 * grid**2, f"a grid of {grid} × {grid}", "Take a smaller `grid`.")
    if variables not in ("original", "resonant") or (variables == "resonant" and axes):
        raise InputError('`variables` must be "original", with or without `axes`, or "resonant" without them.')
    extent = real_number(2 * (nf.radius or 0.25) if extent is None else extent, "extent")
    names, x, y, points = (
        _original_grid(nf, axes, extent, grid) if variables == "original" else _resonant_grid(nf, extent, grid)
    )
    points = points.reshape(grid * grid, -1)
    description = describe(nf.chart.hamiltonian)
    if step is None:
        flow = flow_from_text(description, False)
        step = flow.choose_step(points, 10 * ENERGY_TOLERANCE * energy_scale(flow, points))
    step, steps = steps_between(time, real_number(step, "step"))
    escape = 100 * float(np.nanmax(np.abs(points - nf.point_map().affine[0])))

    settings = {"grid": grid, "time": time, "variables": variables, "axes": names, "extent": extent, "step": step}
    store = Checkpoint(checkpoint, lambda: {"task": "fli", **nf.description(), **settings})
    starts = range(0, len(points), _ORBITS_PER_TASK)
    results, done = store.restore(lambda state: (state["results"].reshape(len(points), 2), set(state["done"]))) or (
        np.zeros((len(points), 2)),
        set(),
    )
    tasks = {
        first: (description, points[first : first + _ORBITS_PER_TASK], step, steps, escape)
        for first in starts
        if first not in done
    }
    with workers_of(cluster) as workers, progress_bar(progress, "FLI map") as report:
        for first, values in workers.run(_indicators, tasks):
            results[first : first + len(values)] = values
            done.add(first)
            store.save(lambda: {"results": results, "done": sorted(done)}, force=len(done) == len(starts))
            report(len(done) / len(starts))
    energy_error = float(np.nan_to_num(results[:, 1]).max())
    return FLIMap(
        names,
        x,
        y,
        results[:, 0].reshape(grid, grid).copy(),
        variables,
        time,
        step,
        energy_error,
        clock.perf_counter() - started,
        *_guides(nf, names, x, y, variables),
    )
