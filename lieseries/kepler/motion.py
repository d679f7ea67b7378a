"""Flows of functions on Kepler's orbit: the map to mean elements, and their motion.

A flow is followed in variables that are regular at every e < 1 and every inclination. The orbit's plane carries a frame
that only tilts, held as a quaternion (A, B) = (cos(i/2) e^{i(h+σ)/2}, sin(i/2) e^{i(h−σ)/2}). In that frame the
pericentre lies at the angle ψ = g − σ, and the variables are L, e e^{iψ} and l + ψ.
Angles count from their first values.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from lieseries.kepler.points import AXIS, ECCENTRICITY, FURTHER, MEAN, NODE, PERIGEE, TILT, Array, wrapped
from lieseries.kepler.quotients import COSINE
from lieseries.kepler.ring import OrbitPiece
from lieseries.kepler.tables import Setting, Table
from lieseries.normalization.mapping import TOLERANCE, follow_flow
from lieseries.system.errors import InputError, warn

_REGULAR = 8  # the variables of the orbit itself; the further pairs follow, and then the first values of the angles
_LARGEST_MOVE = 0.3  # of a regular variable under the flow of one generator
_LARGEST_CHANGE = 0.3  # of a divisor under the flow of one generator, relative to itself


class Driver:
    """A function whose flow is followed. Its rates are kept for all values of the symbols."""

    def __init__(self, piece: OrbitPiece) -> None:
        self.piece = piece

    @functools.cached_property
    def regular_rates(self) -> list[OrbitPiece]:
        """The rates of L, e, l + ψ and i, then e ψ′ and h′ sin i, then those of the further pairs."""
        piece, ring = self.piece, self.piece.ring
        count = 2 + ring.in_space
        by_action = [piece.action_derivative(j) for j in range(ring.space.size)]
        turn, tilt, swing = by_action[1], ring.zero, ring.zero
        if ring.in_space:
            turn += ring.variable(COSINE) * by_action[2]
            tilt, swing = piece.moments[2] * ring.monomial(s=-1), by_action[2] * ring.monomial(s=1)
        falls = [moment.scaled(-1) for moment in piece.moments]
        return [*falls[:2], by_action[0] + turn, tilt, turn.times_e(1), swing, *falls[count:], *by_action[count:]]


class Flow:
    """The flow of one function. `rates` are its `regular_rates`."""

    def __init__(self, rates: Sequence[OrbitPiece], setting: Setting) -> None:
        held = {j for piece in rates for value in piece.groups.values() for j in value.factors}
        self.table = Table(rates, setting._replace(divisors=[j for j in setting.divisors if j in held]))
        points = self.points = setting.points
        self.unit = setting.unit
        self._actions = slice(FURTHER, FURTHER + points.further)
        self._angles = [MEAN, PERIGEE, NODE, *range(FURTHER + points.further, FURTHER + 2 * points.further)]

    def _start(self, rows: Array) -> Array:
        states = np.zeros((len(rows), _REGULAR + 2 * self.points.further))
        states[:, 0], states[:, 1] = np.sqrt(self.points.mu * rows[:, AXIS]) / self.unit, rows[:, ECCENTRICITY]
        states[:, 4], states[:, 6] = np.cos(rows[:, TILT] / 2), np.sin(rows[:, TILT] / 2)
        states[:, _REGULAR : _REGULAR + self.points.further] = rows[:, self._actions] / self.unit
        return np.hstack([states, wrapped(rows[:, self._angles])])

    def _rows(self, states: Array, first_angles: Array) -> tuple[Array, Array]:
        """Return the orbits, and the arguments of e e^{iψ}, A and B."""
        further, rows = self.points.further, np.empty((len(states), FURTHER + 2 * self.points.further))
        real, imaginary = states[:, [1, 4, 6]], states[:, [2, 5, 7]]
        sizes, phases = np.hypot(real, imaginary).T, np.arctan2(imaginary, real).T
        rows[:, AXIS] = (states[:, 0] * self.unit) ** 2 / self.points.mu
        rows[:, ECCENTRICITY], rows[:, TILT] = sizes[0], 2 * np.arctan2(sizes[2], sizes[1])
        rows[:, self._actions] = states[:, _REGULAR : _REGULAR + further] * self.unit
        turned = [states[:, 3] - phases[0], phases[0] + phases[1] - phases[2], phases[1] + phases[2]]
        rows[:, self._angles] = first_angles + np.column_stack(
            [*turned, states[:, _REGULAR + further : _REGULAR + 2 * further]]
        )
        return rows, phases

    def _field(self, states: Array) -> Array:
        further = self.points.further
        rows, phases = self._rows(states, states[:, _REGULAR + 2 * further :])
        values, rates = self.table(rows), np.zeros_like(states)
        action, e, longitude, tilt, turn, swing = values[:, :6].T
        half = rows[:, TILT] / 2
        moves = np.exp(1j * phases) * [
            e + 1j * turn,
            np.sin(half) * (1j * swing - tilt) / 2,
            np.cos(half) * (1j * swing + tilt) / 2,
        ]
        rates[:, 0], rates[:, 3] = action / self.unit, longitude
        rates[:, [1, 4, 6]], rates[:, [2, 5, 7]] = moves.real.T, moves.imag.T
        rates[:, _REGULAR : _REGULAR + 2 * further] = values[:, 6:] / np.repeat([self.unit, 1], further)
        return rates

    def step(self, rows: Array, direction: int) -> tuple[Array, Array]:
        """Return the orbits after the time ±1, with nan for those that cannot be followed, and how far each moved."""
        self.table.check(rows, warns=False)
        with np.errstate(all="ignore"):
            start = self._start(rows)
            states = follow_flow(self._field, start, direction, np.full(len(rows), TOLERANCE))
            moved = self._rows(states, rows[:, self._angles])[0]
            before = self.table.divisors(rows)
            stays = np.abs(self.table.divisors(moved) - before) <= _LARGEST_CHANGE * np.abs(before)
        self.table.refuse(~stays & (np.abs(before) < 0.1), rows)
        return moved, np.abs(states - start)[:, :_REGULAR].max(axis=1)

    def path(self, rows: Array, times: Array) -> Array:
        """Return the orbits at the times, of shape (times, orbits, columns), by numerical integration."""
        from scipy.integrate import solve_ivp

        start = self._start(rows)
        with np.errstate(all="ignore"):
            drift = self._field(start)
        if not np.isfinite(drift).all():
            raise InputError("the secular Hamiltonian is singular on this orbit.")
        drift[:, [0, 1, 2, *range(4, _REGULAR + self.points.further)]] = (
            0  # The angles' steady part would swamp the rest.
        )

        def field(time: float, flat: Array) -> Array:
            return (self._field(flat.reshape(start.shape) + time * drift) - drift).ravel()

        states = np.broadcast_to(start, (len(times), *start.shape)) + times[:, None, None] * drift
        for sign in (1, -1):
            if (chosen := sign * times > 0).any():
                ends, places = np.unique(sign * times[chosen], return_inverse=True)
                with np.errstate(all="ignore"):
                    found = solve_ivp(
                        field, (0, sign * ends[-1]), start.ravel(), "DOP853", sign * ends, rtol=3e-14, atol=1e-14
                    )
                if not found.success:
                    raise InputError("the mean elements cannot be followed so far: e reaches 1, or a divisor vanishes.")
                states[chosen] += found.y.T.reshape(-1, *start.shape)[places] - start
        first = np.tile(rows[:, self._angles], (len(times), 1))
        return self._rows(states.reshape(-1, start.shape[1]), first)[0].reshape(len(times), *rows.shape)


class Motion:
    """The maps and the secular motion of a theory, for given values of the symbols and a unit of action."""

    def __init__(self, generators: Sequence[Driver], secular: Driver, setting: Setting) -> None:
        self._generators, self._secular, self._setting = generators, secular, setting
        self._watch = Table([], self._setting)

    @functools.cached_property
    def _flows(self) -> list[Flow]:
        return [Flow(generator.regular_rates, self._setting) for generator in self._generators]

    @functools.cached_property
    def _secular_flow(self) -> Flow:
        return Flow(self._secular.regular_rates, self._setting)

    @functools.cached_property
    def _rates(self) -> Table:
        secular = self._secular.piece
        return Table([secular.action_derivative(j) for j in range(secular.ring.space.size)], self._setting)

    def carry(self, rows: Array, direction: int) -> Array:
        """Map mean orbits to osculating ones (1), or back (−1)."""
        self._watch.check(rows)
        is_far = np.zeros(len(rows), bool)
        for flow in self._flows[::-direction]:
            rows, distances = flow.step(rows, direction)
            is_far |= distances > _LARGEST_MOVE
        if is_far.any():
            warn(
                f"on {is_far.sum()} of {len(rows)} orbits a generator changes an element by more than {_LARGEST_MOVE}: "
                "the perturbation is not small there, and the series cannot be trusted."
            )
        return rows

    def propagate(self, rows: Array, times: Array) -> Array:
        """Return mean orbits at the times, of shape (times, orbits, columns)."""
        self._watch.check(rows)
        if self._secular.piece.has_angles or not np.isfinite(rates := self._rates(rows)).all():
            return self._secular_flow.path(rows, times)
        speeds = np.zeros_like(rows)
        speeds[:, self._setting.points.angle_columns] = rates
        return np.asarray(rows + times[:, None, None] * speeds)
