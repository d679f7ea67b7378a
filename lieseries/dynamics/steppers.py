"""Compiled step loops. A state is an array [block, variable, lane], and every lane is one orbit."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from lieseries.dynamics.schedules import Schedule
from lieseries.series.tables import LANES, Table, evaluate_block, load, new_work, splat
from lieseries.system.compiled import call_address, fma, kernel, store

Array = np.ndarray
_BLOCKS_AT_ONCE = 16  # enough independent work to fill the processor's pipelines, and still in the first-level cache
_STAGES = 4
_MAX_ITERATIONS = 40


@kernel
def split_steps(address: int, state: Array, schedule: Schedule, steps: int, share: int, shares: int) -> None:
    start, stop = len(state) * share // shares, len(state) * (share + 1) // shares
    for first in range(start, stop, _BLOCKS_AT_ONCE):
        blocks = min(_BLOCKS_AT_ONCE, stop - first)
        part = state[first : first + blocks]
        for rows, repeats in ((schedule.opening, 1), (schedule.step, steps), (schedule.closing, 1)):
            for _ in range(repeats):
                for row in range(len(rows)):
                    call_address(address, part, rows, blocks, 3 * row)


class Field(NamedTuple):
    """dx_i/dt = sign_i g_partner(i), where g comes from the code at `address`, or else is the table's gradient."""

    address: int
    table: Table
    partner: Array
    sign: Array
    angles: Array


@functools.cache
def gauss_tableau() -> Array:
    """Return the rows of A, then b, then the rows that carry one step's slopes on to the next step's nodes."""
    nodes = (np.polynomial.legendre.leggauss(_STAGES)[0] + 1) / 2
    basis = [np.polynomial.Polynomial.fromroots(np.delete(nodes, j), domain=[0, 1]) for j in range(_STAGES)]
    basis = [polynomial / polynomial(node) for polynomial, node in zip(basis, nodes, strict=True)]
    integrals = [[polynomial.integ(lbnd=0)(end) for polynomial in basis] for end in (*nodes, 1.0)]
    return np.array(integrals + [[polynomial(1 + node) for polynomial in basis] for node in nodes])


@kernel
def _combine(weights: Array, row: int, slopes: Array, start: Array, factor: float, target: Array) -> None:
    """target = factor × start + Σ weights[row, j] slopes[j]."""
    size = slopes.shape[1] * LANES
    for index in range(0, size, LANES):
        total = splat(0.0)
        for j in range(_STAGES):
            total = fma(splat(weights[row, j]), load(slopes, j * size + index), total)
        store(target, index, fma(splat(factor), load(start, index), total))


@kernel
def gauss_steps(field: Field, tableau: Array, state: Array, sizes: Array, steps: int, share: int, shares: int) -> None:
    """Take Gauss-Legendre steps of order 8, of the sizes[block, lane], iterating each until only rounding is left."""
    count = state.shape[1]
    slopes, guesses = np.zeros((_STAGES, count, LANES)), np.zeros((_STAGES, count, LANES))
    point, gradient, work = np.empty((count, LANES)), np.empty((count + 1, LANES)), new_work(field.table)
    squares = np.empty((2, LANES))
    for block in range(share, len(state), shares):
        x, size = state[block], load(sizes, LANES * block)
        for index in range(0, slopes.size, LANES):
            store(slopes, index, splat(0.0))
        for _ in range(steps):
            previous = math.inf
            for _ in range(_MAX_ITERATIONS):
                change, scale = splat(0.0), splat(1e-300)
                for stage in range(_STAGES):
                    _combine(tableau, stage, slopes, x, 1.0, point)
                    if field.address:
                        call_address(field.address, point, gradient, 1, 0)
                    else:
                        evaluate_block(field.table, point, gradient, work, True)
                    for row in range(count):
                        at = LANES * (stage * count + row)
                        slope = splat(field.sign[row]) * size * load(gradient, LANES * field.partner[row])
                        difference = slope - load(slopes, at)
                        change, scale = fma(difference, difference, change), fma(slope, slope, scale)
                        store(slopes, at, slope)
                store(squares, 0, change)
                store(squares, LANES, scale)
                worst = 0.0
                for lane in range(LANES):
                    if squares[0, lane] > worst * squares[1, lane]:  # An orbit that is lost to nan holds up no other.
                        worst = squares[0, lane] / squares[1, lane]
                if worst < 1e-32 or previous <= worst < 1e-24:
                    break
                previous = worst
            _combine(tableau, _STAGES, slopes, x, 1.0, x)
            for row in field.angles:
                for lane in range(LANES):
                    x[row, lane] -= math.tau * np.rint(x[row, lane] / math.tau)
            for stage in range(_STAGES):
                _combine(tableau, _STAGES + 1 + stage, slopes, x, 0.0, guesses[stage])
            slopes, guesses = guesses, slopes
