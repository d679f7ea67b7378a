"""The phase portrait of a map: true orbits, and the level curves of the normal form's invariant."""

from __future__ import annotations

import time as clock
from dataclasses import dataclass

import numpy as np

from lieseries.dynamics.maps.iteration import iterate, map_chart
from lieseries.dynamics.maps.resonances import has_one_chain, islands, natural_radius
from lieseries.dynamics.orbits import real_number
from lieseries.normalization.result import NormalForm
from lieseries.problem.options import whole_number
from lieseries.system.errors import InputError
from lieseries.system.records import Record

Array = np.ndarray
_GRID = 300


@dataclass(frozen=True, eq=False)
class Portrait(Record):
    """A map's phase portrait.

    Attributes:
        axes: The names of the two variables.
        points: [orbit, turn, axis] of the map itself; nan once an orbit has escaped.
        curves: [point, axis] of the invariant's level curves through the orbits' starts, with nan between curves.
        elliptic, hyperbolic: [point, axis] of a resonance's chain.
        extent: The largest starting radius.
        seconds: The time that it took.

    Example:
        >>> turn = {"flow": "(x^2 + p^2)/2", "time": "2*pi*0.205"}
        >>> henon = ls.Map([{"kick": "-x^3/3"}, turn], coordinates="x", momenta="p")
        >>> ls.portrait(ls.normalize(henon, degree=6), orbits=3, turns=50).points.shape
        (3, 51, 2)
    """

    kind = "portrait"

    axes: list[str]
    points: Array
    curves: Array
    elliptic: Array
    hyperbolic: Array
    extent: float
    seconds: float


def portrait(
    nf: NormalForm, *, orbits: int = 12, turns: int = 1000, extent: float | None = None, mode: int = 1
) -> Portrait:
    """Return true orbits of a map, with the level curves of its normal form's invariant. `plot` draws them.

    With one pair the picture is in the map's own variables, and with more in those of one linear mode.

    Args:
        nf: The normal form of a map.
        orbits, turns: How many orbits there are, and how long each is.
        extent: The largest starting radius, in the new variables.
        mode: The number, from 1, of the mode in whose plane the orbits start.

    Example:
        >>> turn = {"flow": "(x^2 + p^2)/2", "time": "2*pi*0.205"}
        >>> henon = ls.Map([{"kick": "-x^3/3"}, turn], coordinates="x", momenta="p")
        >>> ls.portrait(ls.normalize(henon, degree=6), orbits=3, turns=50).points.shape
        (3, 51, 2)
    """
    from contourpy import contour_generator

    chart, started = map_chart(nf, "portrait"), clock.perf_counter()
    if nf.hamiltonian.symbols:
        raise InputError(
            f"portrait needs numbers: give values to {', '.join(nf.hamiltonian.symbols)} under [parameters]."
        )
    orbits, mode = whole_number(orbits, "orbits", 1, 10**4), whole_number(mode, "mode", 1, chart.mode_count) - 1
    if chart.space.pairs[mode].size > 1:
        raise InputError(f"mode {mode + 1} belongs to a complex saddle, which has no invariant plane to draw.")
    chain, columns, mapping = (
        islands(nf) if has_one_chain(nf) and nf.resonances[0][mode] else None,
        [mode, chart.mode_count + mode],
        nf.point_map(),
    )
    if extent is None:
        extent = max(
            nf.radius or natural_radius(nf) / 2, 1.3 * np.sqrt(2 * chain.action + (chain.width or 0)) if chain else 0
        )
    extent = real_number(extent, "extent")

    def embedded(plane: Array) -> Array:
        rows = np.zeros((*plane.shape[:-1], len(nf.variables)))
        rows[..., columns] = plane
        return rows

    def drawn(points: Array) -> Array:
        return points if chart.mode_count == 1 else mapping.to_expansion(points)[..., columns]

    way = chain.elliptic[0, columns] if chain and len(chain.elliptic) else np.array([1.0, 0.0])
    starts = embedded(np.linspace(0, extent, orbits + 1)[1:, None] * way / np.linalg.norm(way))
    if not all(chart.space.pairs[mode].turns):  # Around a saddle, one start for each quadrant in turn.
        starts[:, columns] = (
            starts[:, columns[:1]] / 2 * np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])[np.arange(orbits) % 4]
        )
    if chain and chain.width:
        inside = np.sqrt(2 * chain.action + chain.width * np.array([[0.3], [0.7]]))
        starts = np.vstack([starts, embedded(inside * way / np.linalg.norm(way))])
    with np.errstate(all="ignore"):
        history = iterate(chart.hamiltonian, mapping.to_original(starts), turns).transpose(1, 0, 2)
        escaped = ~(np.abs(mapping.to_expansion(history)).max(axis=2) < 3 * extent)
        history[np.logical_or.accumulate(escaped, axis=1)] = np.nan

    # A function of one action alone may turn back, so the action itself is the invariant where it is one.
    is_resonant = any(vector[mode] for vector in nf.resonances)
    invariant = (nf.interpolating_hamiltonian if is_resonant else nf.variable(nf.actions[mode])).lambdify()
    ticks = 1.02 * extent * np.linspace(-1, 1, _GRID)
    grid = np.stack(np.meshgrid(ticks, ticks), axis=-1)
    heights = np.ma.masked_where(np.linalg.norm(grid, axis=-1) > ticks[-1], invariant(embedded(grid)))
    contours, levels = (
        contour_generator(ticks, ticks, heights),
        [*invariant(starts), *([chain.energy] if chain else [])],
    )
    lines = [np.vstack([np.asarray(line), [np.nan, np.nan]]) for level in levels for line in contours.lines(level)]
    curves = drawn(mapping.to_original(embedded(np.concatenate([np.full((1, 2), np.nan), *lines])), 1e-7))
    fixed = [drawn(chain.original_elliptic), drawn(chain.original_hyperbolic)] if chain else [np.zeros((0, 2))] * 2
    axes = list(nf.hamiltonian.variables) if chart.mode_count == 1 else [nf.variables[column] for column in columns]
    return Portrait(axes, drawn(history), curves, fixed[0], fixed[1], extent, clock.perf_counter() - started)
