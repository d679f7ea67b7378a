"""Iterates a map on many points at once. Runs of explicit elements are compiled into one piece of SIMD code."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping

import numpy as np
import symengine as se
from numpy.typing import ArrayLike

from lieseries.dynamics import steppers
from lieseries.dynamics.codegen import compile_stages
from lieseries.dynamics.flows import hamiltonian_flow
from lieseries.dynamics.orbits import integrate
from lieseries.dynamics.schedules import Schedule
from lieseries.expansion.maps.chart import MapChart
from lieseries.normalization.result import NormalForm
from lieseries.problem.elements import Cell, Explicit, Flow
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.maps import Map
from lieseries.problem.options import whole_number
from lieseries.series.functions import SeriesFunction, as_points, symbol_values
from lieseries.symbolic.trees import Expr, substitute
from lieseries.symbolic.vocabulary import AlreadyRead
from lieseries.system.errors import InputError
from lieseries.system.machine import in_parallel, require_memory

Array = np.ndarray
Action = Callable[[Array, int], Array]  # applies a map so many times to rows of points
_LANES = 8
_UNROLLED = 64  # a repeated cell with more elements than this is a loop of its own
_WORK_PER_CALL = 20_000_000  # elements on one block of points; Ctrl-C is seen between calls
_ONCE = Schedule(np.zeros((0, 3)), np.zeros((1, 3)), np.zeros((0, 3)))


def map_chart(nf: object, what: str) -> MapChart:
    if not isinstance(nf, NormalForm) or not isinstance(nf.chart, MapChart):
        raise InputError(f"{what} takes the normal form of a map, as ls.normalize returns it for an ls.Map.")
    return nf.chart


def _compiled(elements: list[Explicit], numerical: Callable[[Expr], Expr]) -> Action:
    variables = elements[0].variables
    stages = [
        [(row, numerical(x)) for row, x in enumerate(element.images) if x != variables[row]] for element in elements
    ]
    address = compile_stages(variables, stages, _LANES, True)

    def apply(points: Array, times: int) -> Array:
        rows = np.pad(points, [(0, -len(points) % _LANES), (0, 0)], mode="edge")
        blocks = np.ascontiguousarray(rows.reshape(-1, _LANES, len(variables)).transpose(0, 2, 1))
        work = len(blocks) * len(stages)
        for done in range(0, times, chunk := max(_WORK_PER_CALL // work, 1)):
            count = min(chunk, times - done)
            task = functools.partial(steppers.split_steps, address, blocks, _ONCE, count)
            in_parallel(task, len(blocks) > 1 and work * count > 50_000)
        return blocks.transpose(0, 2, 1).reshape(rows.shape)[: len(points)]

    return apply


def _integrated(element: Flow, numerical: Callable[[Expr], Expr]) -> Action:
    """Gauss's method follows the flow, with the steps halved until only rounding is left on the first points."""
    names, half = [x.name for x in element.variables], len(element.variables) // 2
    hamiltonian = Hamiltonian(
        AlreadyRead(numerical(element.hamiltonian)), coordinates=names[:half], momenta=names[half:]
    )
    flow = hamiltonian_flow(hamiltonian, method="gauss")

    def steps_for(points: Array) -> int:
        steps, coarse = 2, flow.advance(points, 1.0, 1)
        while steps < 4096:
            fine = flow.advance(points, 1 / steps, steps)
            errors = np.abs(fine - coarse).max(axis=1) / (np.abs(fine).max(axis=1) + 1e-300)
            if np.isfinite(errors).any() and np.nanmedian(errors) < 1e-13 and np.nanquantile(errors, 0.9) < 1e-11:
                break
            steps, coarse = 2 * steps, fine
        return steps

    chosen: list[int] = []

    def apply(points: Array, times: int) -> Array:
        with np.errstate(all="ignore"):
            chosen.extend([] if chosen else [steps_for(points[:: len(points) // 64 + 1])])
            return flow.advance(points, 1 / chosen[0], chosen[0] * times)

    return apply


def _action(cell: Cell, numerical: Callable[[Expr], Expr]) -> Action:
    def is_short(part: Explicit | Flow | Cell) -> bool:
        return len(whole := Cell((part,))) <= _UNROLLED and all(isinstance(element, Explicit) for element in whole)

    actions: list[Action] = []
    for short, parts in itertools.groupby(cell.parts, is_short):
        if short:
            actions.append(_compiled([x for x in Cell(tuple(parts)) if isinstance(x, Explicit)], numerical))
        else:
            actions += [
                _action(x, numerical) if isinstance(x, Cell) else _integrated(x, numerical)
                for x in parts
                if not isinstance(x, Explicit)
            ]

    def apply(points: Array, times: int) -> Array:
        if len(actions) == 1:
            return actions[0](points, times * cell.count)
        for action in itertools.chain.from_iterable(itertools.repeat(actions, times * cell.count)):
            points = action(points, 1)
        return points

    return apply


def _true_action(mapping: Map, parameters: Mapping[str, float] | None) -> Action:
    """A parameter that is an interval takes its middle."""
    given = symbol_values(symbols_of(mapping.symbols), parameters)
    values = {symbol: substitute(se.RealDouble(value), {}) for symbol, value in given.items()}
    values |= {symbol: (interval.low + interval.high) / 2 for symbol, interval in mapping.intervals.items()}
    return _action(mapping.cell, functools.cache(lambda expr: substitute(mapping.with_epsilon(expr), values)))


def _normal_history(
    nf: NormalForm, points: Array, turns: int, samples: int, parameters: Mapping[str, float] | None
) -> Array:
    from scipy.linalg import expm

    chart = map_chart(nf, "iterate")
    history = integrate(nf.interpolating_hamiltonian, points, turns, samples=samples, parameters=parameters).points
    parts = list(zip(chart.module.rotation, chart.space.turns.tolist(), strict=True))
    turning = chart.action_combination([chart.field.number(part * turns) for part, turns in parts])
    generator = (
        SeriesFunction(turning, parameters).vector_field(np.eye(points.shape[1]))
        if turning
        else np.zeros((points.shape[1],) * 2)
    )
    flips = np.tile([-1 if part and not turns else 1 for part, turns in parts], 2)
    step = np.linalg.matrix_power(expm(2 * np.pi * generator) * flips, turns // samples)
    powers = itertools.accumulate(itertools.repeat(step, samples), np.matmul, initial=np.eye(len(step)))
    return np.array([rows @ power for rows, power in zip(history, powers, strict=True)])


def iterate(
    system: Map | NormalForm,
    points: ArrayLike,
    turns: int,
    *,
    samples: int | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Array:
    """Return points and their images under a map, as an array (samples + 1, ..., 2n).

    Args:
        system: A `Map`, or its normal form, which stands for the normalized map on points in the new variables.
        points: An array (..., 2n) of coordinates and then momenta. An orbit that escapes ends in inf or nan.
        turns: How many times the map is applied.
        samples: How many images are kept; it must divide `turns`. By default all are.
        parameters: Values for the symbols.

    Example:
        >>> turn = {"flow": "(x^2 + p^2)/2", "time": "2*pi*0.205"}
        >>> henon = ls.Map([{"kick": "-x^3/3"}, turn], coordinates="x", momenta="p")
        >>> ls.iterate(henon, [0.1, 0], 1000, samples=10).shape
        (11, 2)
    """
    if not isinstance(system, Map):
        map_chart(system, "besides an ls.Map, iterate")
    start, turns = as_points(points, system.variables), whole_number(turns, "turns", 1, 10**14)
    samples = turns if samples is None else whole_number(samples, "samples", 1, turns)
    if turns % samples or not start.size:
        raise InputError(
            f"`samples` = {samples} must divide `turns` = {turns}."
            if start.size
            else "there are no points to start from."
        )
    require_memory(8.0 * (samples + 1) * start.size, "keeping the samples", "Take fewer `samples` or points.")
    rows = start.reshape(-1, start.shape[-1])
    if isinstance(system, NormalForm):
        return _normal_history(system, rows, turns, samples, parameters).reshape(samples + 1, *start.shape)
    action, history = _true_action(system, parameters), np.empty((samples + 1, *rows.shape))
    history[0] = rows
    for sample in range(samples):
        history[sample + 1] = action(history[sample], turns // samples)
    return history.reshape(samples + 1, *start.shape)
