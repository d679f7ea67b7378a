"""The flow of a Hamiltonian or of a series, as fixed symplectic steps on many orbits at once."""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import symengine as se

from lieseries.dynamics import steppers
from lieseries.dynamics.codegen import COEFFICIENTS, compile_stages
from lieseries.dynamics.schedules import general_schedule, quadratic_schedule
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.recast import decode_hamiltonian
from lieseries.series.functions import SeriesFunction, symbol_values, symplectic_pairing
from lieseries.series.tables import LANES, RealTerms
from lieseries.symbolic.trees import ArrayEvaluator, Expr, substitute, summands
from lieseries.system.errors import InputError
from lieseries.system.machine import in_parallel

Array = np.ndarray
METHODS = ("splitting", "gauss")
_SPLITTING_LANES = 8
_WORK_PER_CALL = 4_000_000  # orbit steps; Ctrl-C is seen between calls


class Flow:
    """A state is a row: a point, and with `variational` its tangent vector after it."""

    method = "gauss"
    lanes = LANES

    def __init__(self, angle_count: int, size: int, variational: bool, energy: Callable[[Array], Array]) -> None:
        self.width, self.variational = 2 * size, variational
        self.angles = np.arange(angle_count, 2 * angle_count)
        self.partner, self.sign = symplectic_pairing(angle_count, size)
        self._energy = energy
        self.field: steppers.Field
        self.address = 0
        self.schedule = general_schedule

    def energy(self, states: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._energy(states[..., : self.width])

    def advance(self, states: Array, step: float | Array, steps: int) -> Array:
        """Return the states after `steps` steps. The Gauss method also takes a step for each orbit."""
        padding = -len(states) % self.lanes
        rows = np.pad(np.asarray(states, dtype=np.float64), [(0, padding), (0, 0)], mode="edge")
        rows[:, self.angles] -= math.tau * np.rint(rows[:, self.angles] / math.tau)
        blocks = np.ascontiguousarray(rows.reshape(-1, self.lanes, rows.shape[1]).transpose(0, 2, 1))
        # The chunks must not depend on how many orbits there are, or a cluster would round differently.
        chunk = _WORK_PER_CALL // (100 if self.method == "splitting" else 10_000)
        for done in range(0, steps, chunk):
            count = min(chunk, steps - done)
            if self.method == "splitting":
                task = functools.partial(steppers.split_steps, self.address, blocks, self.schedule(float(step)), count)
            else:
                sizes = np.pad(np.broadcast_to(step, len(states)).astype(np.float64), (0, padding), mode="edge")
                task = functools.partial(
                    steppers.gauss_steps, self.field, steppers.gauss_tableau(), blocks, sizes, count
                )
            in_parallel(task, len(blocks) > 1 and (len(rows) * count > 2000 or not self.address))
        return blocks.transpose(0, 2, 1).reshape(rows.shape)[: len(states)]

    def choose_step(self, states: Array, tolerance: float, longest: float = 4.0) -> float:
        """Return the longest step of a geometric ladder that keeps the energy within `tolerance` in a short trial."""
        trial = states[np.unique(np.linspace(0, len(states) - 1, 32).astype(int))]
        trial = trial[np.isfinite(self.energy(trial))]
        if not len(trial):
            raise InputError("the Hamiltonian is not finite at the starting points.")
        initial = self.energy(trial)
        tolerance = max(tolerance, 1e-14 * np.abs(initial).max())
        scale = np.abs(trial[:, : self.width]).max() + 1e-300
        for step in longest * 2.0 ** (-np.arange(320) / 8):
            # Energy alone does not show a step that is too long for a linear system.
            with np.errstate(all="ignore"):
                drift = (self.advance(trial, step, 2) - self.advance(trial, step / 2, 4))[:, : self.width]
                drift[:, self.angles] = np.sin(drift[:, self.angles] / 2) * scale
                errors, current = np.where(np.abs(drift).max(axis=1) < 1e-5 * scale, 0.0, np.inf), trial
                for _ in range(150 if self.method == "splitting" else 30):
                    # A few orbits may escape or collide, and then no step would do.
                    if not np.mean(errors <= tolerance / 2) > 0.9:
                        break
                    current = self.advance(current, step, 37 if self.method == "splitting" else 7)
                    errors = np.maximum(
                        errors, np.where(self._has_left(current, scale), 0, np.abs(self.energy(current) - initial))
                    )
                else:
                    return float(step)
        raise InputError("no step keeps the energy of these orbits: they may start at a singularity. Give `step`.")

    def _has_left(self, states: Array, scale: float) -> Array:
        return np.asarray(
            ~(np.abs(np.delete(states[:, : self.width], self.angles, axis=1)).max(axis=1) < 10 * scale + 1)
        )


def _split(expr: Expr, momenta: set[Expr], coordinates: set[Expr]) -> bool:
    """Return whether H = A(momenta) + B(coordinates)."""
    mixed = se.Add(
        *[term for term in summands(expr) if term.free_symbols & momenta and term.free_symbols & coordinates]
    )
    return not any(mixed.diff(momentum).free_symbols & coordinates for momentum in momenta)


def _expression_flow(
    expr: Expr, names: tuple[str, ...], angle_count: int, variational: bool, method: str | None
) -> Flow:
    point = symbols_of(names)

    def energy(points: Array) -> Array:
        values = ArrayEvaluator(dict(zip(point, np.moveaxis(points, -1, 0), strict=True)))(expr)
        return np.broadcast_to(values, points.shape[:-1])

    flow = Flow(angle_count, len(point) // 2, variational, energy)
    rates = [int(sign) * expr.diff(point[partner]) for sign, partner in zip(flow.sign, flow.partner, strict=True)]
    variables = point + [se.Symbol(f" d{name}") for name in names if variational]
    coordinates, momenta = ([row for row, sign in enumerate(flow.sign) if sign == side] for side in (1, -1))

    def along(function: Expr, rows: Iterable[int], direction: Mapping[int, Expr]) -> Expr:
        return se.Add(*[function.diff(point[row]) * direction[row] for row in rows])

    def with_tangents(changes: dict[int, Expr]) -> dict[int, Expr]:
        tangent = dict(enumerate(variables[len(point) :]))
        return changes | {
            row + len(point): along(change, tangent, tangent) for row, change in changes.items() if variational
        }

    splits = _split(expr, {point[row] for row in momenta}, {point[row] for row in coordinates})
    if method == "splitting" and not splits:
        raise InputError(
            'this Hamiltonian is not a sum A(momenta) + B(coordinates), so it does not split: use method = "gauss".'
        )
    if splits and method != "gauss":
        drift, kick, correction = COEFFICIENTS
        kicks = {row: kick * rates[row] for row in momenta}
        if not any(rates[row].diff(point[other]).free_symbols for row in coordinates for other in momenta):
            # −∇(∇B·A″∇B) is −2 times the derivative of the force along A″ × force.
            bent = {row: along(rates[row], momenta, dict(enumerate(rates))) for row in coordinates}
            kicks = {row: kicks[row] - 2 * correction * along(rates[row], coordinates, bent) for row in momenta}
            flow.schedule = quadratic_schedule
        changes = map(with_tangents, ({row: drift * rates[row] for row in coordinates}, kicks))
        stages = [[(row, variables[row] + change) for row, change in stage.items() if change != 0] for stage in changes]
        flow.method, flow.lanes = "splitting", _SPLITTING_LANES
        flow.address = compile_stages(variables, stages, flow.lanes, True, flow.angles.tolist())
    else:
        flow.address = compile_stages(variables, [list(with_tangents(dict(enumerate(rates))).items())], LANES, False)
        nothing = np.zeros((0, 2), np.int16)
        table = RealTerms(nothing, nothing, np.zeros(0, np.int64), np.zeros(0)).table()
        flow.field = steppers.Field(
            flow.address, table, np.arange(len(variables)), np.ones(len(variables)), flow.angles
        )
    return flow


def _decimals(values: Mapping[Expr, float]) -> dict[Expr, Expr]:
    return {symbol: substitute(se.RealDouble(value), {}) for symbol, value in values.items()}


def hamiltonian_flow(
    hamiltonian: Hamiltonian,
    variational: bool = False,
    method: str | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Flow:
    """Return the flow of H. A parameter that is an interval takes its middle."""
    if hamiltonian.is_map:
        raise InputError("a map has no flow to integrate: ls.iterate gives its orbits.")
    values = _decimals(symbol_values(symbols_of(hamiltonian.symbols), parameters))
    values |= {symbol: (interval.low + interval.high) / 2 for symbol, interval in hamiltonian.intervals.items()}
    expr = substitute(hamiltonian.with_epsilon(hamiltonian.core), values)
    return _expression_flow(expr, hamiltonian.variables, len(hamiltonian.angles), variational, method)


@functools.lru_cache(maxsize=8)
def flow_from_text(description: str, variational: bool) -> Flow:
    """Return the flow of a Hamiltonian that `describe` wrote, as a worker of a cluster needs it."""
    return hamiltonian_flow(decode_hamiltonian(json.loads(description)), variational)


def describe(hamiltonian: Hamiltonian) -> str:
    return json.dumps(hamiltonian.encode())


def series_flow(function: SeriesFunction, variational: bool = False, method: str | None = None) -> Flow:
    space = function.space
    if function.piece.ring.actions:
        expr = substitute(function.expressions[0], _decimals(function.values))
        return _expression_flow(expr, function.variables, space.angle_count, variational, method)
    if method == "splitting":
        raise InputError('the flow of a series does not split: use method = "gauss".')
    flow = Flow(space.angle_count, space.size, variational, function)
    partner, sign, table = flow.partner, flow.sign, function.table
    if variational:
        # The gradient of ∇f(x)·ξ holds ∇f under ξ, and the Hessian times ξ under x.
        partner, sign, table = (
            np.append(partner + flow.width, partner),
            np.tile(sign, 2),
            function.real_terms.tangent().table(),
        )
    flow.field = steppers.Field(0, table, partner, sign, flow.angles)
    return flow
