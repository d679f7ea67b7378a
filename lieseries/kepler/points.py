"""Points of Kepler's problem in their three forms: Delaunay's variables, elements, and states.

Inside, an orbit is a row (a, e, i, l, g, h, further actions, further angles), in the plane too.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from lieseries.kepler import kernels
from lieseries.kepler.chart import check_pairs, gravity, is_in_space
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.series.functions import as_points, symbol_values
from lieseries.symbolic.trees import ArrayEvaluator, Expr, subexpressions
from lieseries.system.errors import InputError

Array = np.ndarray
Parameters = Mapping[str, float] | None
AXIS, ECCENTRICITY, TILT, MEAN, PERIGEE, NODE, FURTHER = range(7)
_ROUNDING = 1e-14  # by which G may pass L, and H may pass G


def wrapped(angles: Array) -> Array:
    return np.asarray(angles - 2 * math.pi * np.rint(angles / (2 * math.pi)))


def _require(holds: Array, message: str, values: Array) -> None:
    if not holds.all():
        first = int(np.argmin(holds))
        raise InputError(message.format(f"{values[first]:.10g}") + f" This is point {first}." * (len(holds) > 1))


class Points:
    """Reads and writes points, for given values of the symbols."""

    def __init__(self, hamiltonian: Hamiltonian, parameters: Parameters) -> None:
        check_pairs(hamiltonian)
        given = self.hamiltonian = hamiltonian
        self.in_space = is_in_space(given)
        self.values: dict[Expr, float] = symbol_values(symbols_of(given.symbols), parameters)
        for symbol, value in self.values.items():
            if not math.isfinite(value) or value * given.signs[symbol.name] < 0:
                kind = {1: "positive", -1: "negative", 0: "finite"}[given.signs[symbol.name]]
                if not math.isfinite(value) or self._sign_matters(symbol):
                    raise InputError(f"the result takes {symbol} to be {kind}, so it cannot be {value}.")
        self.positive = {symbol for symbol, value in self.values.items() if value > 0}
        self.mu = float(self.at()(gravity(given)))
        if not 0 < self.mu < math.inf:
            raise InputError(f"`kepler` is the μ of −μ/r, and must be positive, not {self.mu}.")
        self.count = count = 2 + self.in_space
        self.further = len(given.actions) - count
        further_names = given.actions[count:] + given.angles[count:]
        further = list(range(FURTHER, FURTHER + 2 * self.further))
        self._columns = [*range(count), *range(MEAN, MEAN + count), *further]
        self.angle_columns = [*range(MEAN, MEAN + count), *further[self.further :]]
        self._action_columns = [*range(count), *further[: self.further]]
        self.element_names = ("a", "e", "inc")[:count] + given.angles[:count] + further_names
        self.state_names = ("x", "y", "z")[:count] + ("px", "py", "pz")[:count] + further_names

    def _sign_matters(self, symbol: Expr) -> bool:
        """Only a root uses the sign of a symbol, so that J3 may be negative without a word."""
        given = self.hamiltonian
        held = (node for expr in (given.with_epsilon(given.core), gravity(given)) for node in subexpressions(expr))
        return any(node.is_Pow and not node.args[1].is_Integer and symbol in node.free_symbols for node in held)

    def at(self, further: Mapping[Expr, Array] | None = None) -> ArrayEvaluator:
        return ArrayEvaluator({symbol: np.asarray(x) for symbol, x in self.values.items()} | dict(further or {}))

    def _read(self, points: ArrayLike, names: tuple[str, ...], columns: list[int]) -> tuple[Array, tuple[int, ...]]:
        array = as_points(points, names)
        if not np.isfinite(array).all():
            raise InputError("the points must be finite.")
        rows = np.zeros((array.size // len(names), FURTHER + 2 * self.further))
        rows[:, columns] = array.reshape(-1, len(names))
        return rows, array.shape[:-1]

    def _write(self, rows: Array, shape: tuple[int, ...], columns: list[int]) -> Array:
        return rows[:, columns].reshape(*shape, len(columns))

    def _checked(self, rows: Array) -> Array:
        a, e, tilt = rows[:, :3].T
        _require(e < 1, "the orbit is no ellipse: e = {}, and must be below 1.", e)
        _require(e >= 0, "e = {} is negative.", e)
        _require(a > 0, "the orbit is no ellipse: a = {}, and must be positive.", a)
        _require(
            (tilt >= 0) & (tilt <= math.pi), "the inclination {} is not between 0 and π. Angles are in radians.", tilt
        )
        return rows

    def read(self, points: ArrayLike, form: str) -> tuple[Array, tuple[int, ...]]:
        """Return the rows, and the shape of the points."""
        return {"state": self.read_states, "elements": self.read_elements, "delaunay": self.read_delaunay}[form](points)

    def write(self, rows: Array, shape: tuple[int, ...], form: str) -> Array:
        return {"state": self.states, "elements": self.elements, "delaunay": self.delaunay}[form](rows, shape)

    def read_times(self, times: ArrayLike) -> Array:
        instants = np.asarray(times)
        if instants.dtype.kind not in "iuf" or not np.isfinite(instants).all():
            raise InputError("`times` must be finite real numbers.")
        return instants.astype(np.float64)

    def read_elements(self, elements: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        rows, shape = self._read(elements, self.element_names, self._columns)
        return self._checked(rows), shape

    def elements(self, rows: Array, shape: tuple[int, ...]) -> Array:
        return self._write(rows, shape, self._columns)

    def read_states(self, states: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        given, shape = self._read(states, self.state_names, self._columns)
        distance = np.linalg.norm(given[:, :3], axis=1)
        _require(distance > 0, "the orbit is no ellipse: r = {}.", distance)
        rows = given.copy()
        kernels.elements_of(given, self.mu, rows)
        if not self.in_space:
            spin = given[:, 0] * given[:, 4] - given[:, 1] * given[:, 3]
            _require(spin >= 0, "x py − y px = {} is negative. A retrograde orbit needs the problem in space.", spin)
        return self._checked(rows), shape

    def states(self, rows: Array, shape: tuple[int, ...]) -> Array:
        states = rows.copy()
        kernels.states_of(np.ascontiguousarray(rows), self.mu, states)
        return self._write(states, shape, self._columns)

    def read_delaunay(self, points: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        rows, shape = self._read(points, self.hamiltonian.variables, self._action_columns + self.angle_columns)
        names, (action, momentum, polar) = self.hamiltonian.actions, rows[:, :3].T.copy()
        for name, values in zip(names, (action, momentum), strict=False):
            _require(
                values > 0,
                f"the orbit is no ellipse: e is below 1 only if {_literal(name)} is positive, and it is {{}}.",
                values,
            )
        ratio = momentum / action
        _require(
            ratio <= 1 + _ROUNDING, _literal(f"{names[1]}/{names[0]}") + " = {} is above 1, so e is not real.", ratio
        )
        rows[:, AXIS] = action**2 / self.mu
        rows[:, ECCENTRICITY] = np.sqrt(np.maximum((action - momentum) * (action + momentum), 0)) / action
        if self.in_space:
            ratio = polar / momentum
            _require(
                abs(ratio) <= 1 + _ROUNDING,
                _literal(f"{names[2]}/{names[1]}") + " = {} is no cosine of an inclination.",
                ratio,
            )
            rows[:, TILT] = np.arctan2(np.sqrt(np.maximum((momentum - polar) * (momentum + polar), 0)), polar)
        return self._checked(rows), shape

    def delaunay(self, rows: Array, shape: tuple[int, ...]) -> Array:
        points, e = rows.copy(), rows[:, ECCENTRICITY]
        points[:, 0] = np.sqrt(self.mu * rows[:, AXIS])
        points[:, 1] = points[:, 0] * np.sqrt((1 - e) * (1 + e))
        points[:, 2] = points[:, 1] * np.cos(rows[:, TILT])
        return self._write(points, shape, self._action_columns + self.angle_columns)


def _literal(name: str) -> str:
    return name.replace("{", "{{").replace("}", "}}")
