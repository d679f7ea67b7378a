"""The chart of a map at a fixed point."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

import numpy as np
import symengine as se
from flint import fmpz_mat

from lieseries.expansion.chart import Chart
from lieseries.expansion.maps.orbit import Point, follow
from lieseries.expansion.maps.tracking import Tracker
from lieseries.problem.maps import Map
from lieseries.scalars.field import Field, Scalar
from lieseries.series.lie import Graded
from lieseries.series.maps.solver import MapSolver
from lieseries.series.maps.turns import TurnDivisors, TurnModule
from lieseries.series.resonance import Module, integer_kernel, shortest_basis
from lieseries.series.solvers import Solver
from lieseries.system.errors import NotExactError
from lieseries.system.files import Json


@dataclass
class MapChart(Chart):
    """The normalized map is the time-1 flow of Z − 2π rotation·I, followed by `rotation`, with which it commutes."""

    hamiltonian: Map
    module: TurnModule
    multipliers: list[Scalar]

    shape: ClassVar[str] = "map"
    scalar_lists: ClassVar[tuple[str, ...]] = ("frequencies", "multipliers")
    needs_residual: ClassVar[bool] = True

    def encode_shape(self) -> dict[str, Json]:
        return {
            "multipliers": list(map(self.field.encode, self.multipliers)),
            "rotation": list(map(str, self.module.rotation)),
        }

    @classmethod
    def decode_shape(cls, fields: dict[str, Json], data: dict[str, Json]) -> dict[str, Json]:
        size, proved = len(fields["frequencies"]), fields["options"].coefficients != "float"
        if not isinstance(fields["hamiltonian"], Map) or {len(data["multipliers"]), len(data["rotation"])} != {size}:
            raise ValueError("its parts do not fit the map")
        rotation = tuple(Fraction(*map(int, text.split("/"))) for text in data["rotation"])
        basis = shortest_basis(data["resonances"])
        return fields | {
            "multipliers": list(map(fields["field"].decode, data["multipliers"])),
            "module": TurnModule(tuple(basis), tuple(integer_kernel(basis, size)), rotation),
            "field": follow(fields["hamiltonian"], fields["center"], fields["field"], proved)[1],
        }

    @functools.cached_property
    def orbit(self) -> list[Point]:
        return follow(self.hamiltonian, self.center, self.field, self.options.coefficients != "float")[0]

    @property
    def rotation(self) -> tuple[Fraction, ...]:
        return self.module.rotation

    def remark(self) -> str:
        if not any(self.rotation):
            return "The normalized map is the time-1 flow of Z."
        return (
            f"The normalized map is the rotation by ({', '.join(map(str, self.rotation))}) turns, after the time-1 "
            "flow of Z with that rotation taken out of its frequencies."
        ) + " Half a turn of a saddle is its reflection." * any(
            part and not turns for part, turns in zip(self.rotation, self.space.turns, strict=True)
        )

    def slow_frequencies(self) -> list[Scalar]:
        """Return the frequencies less those of the rotation. Half a turn of a saddle takes nothing from its rate."""
        turns = (part * 2 * turns for part, turns in zip(self.module.rotation, self.space.turns.tolist(), strict=True))
        with self.field.working():
            pi = self.field.number(se.pi) if any(self.module.rotation) else self.field.number(0)
            return [omega - pi * self.field.number(part) for omega, part in zip(self.frequencies, turns, strict=True)]

    def new_solver(self) -> Solver:
        divisors = TurnDivisors(self.space, self.field, self.frequencies, self.multipliers, self.module)
        return MapSolver(divisors, self._detunings())

    def _detunings(self) -> list[Scalar]:
        """Return rates γ that give each resonant harmonic its distance from the resonance; none if all are exact."""
        field = self.field
        with field.working():
            slow = _projected(field, self.slow_frequencies(), self.module)
            if all(
                field.is_zero(x) or (self.options.coefficients != "ball" and field.enclose(x).contains(0)) for x in slow
            ):
                return []
            if field.exact:
                raise NotExactError(
                    "a map that is near a resonance, and not on it, has no exact normal form here. Use floats or "
                    "balls, or add a detuning such as `d` to the resonant tune and give weights = { d = 1 }."
                )
            return [x * field.imaginary_unit if turns else x for x, turns in zip(slow, self.space.turns, strict=True)]

    def detuning(self, vector: tuple[int, ...]) -> float | None:
        frequencies = self.numerical_frequencies()
        return None if frequencies is None else float(np.angle(np.exp(1j * (frequencies @ vector))))

    def expand_hamiltonian(self, order: int) -> Graded:
        """Return Σ ω_j I_j, and after it the generating sequence of what the map adds to its linear part."""
        tracker = Tracker(self, self.hamiltonian, order)
        return {0: self.action_combination(self.frequencies)} | tracker.generating_sequence(tracker.track(self.orbit))


def least_solution(vectors: list[tuple[int, ...]], size: int) -> np.ndarray:
    """Return the rational matrix that takes the values of vectors·x to the shortest such x."""
    if not vectors:
        return np.zeros((size, 0), dtype=object)
    basis = fmpz_mat([list(vector) for vector in vectors])
    rows = (basis.transpose() * (basis * basis.transpose()).inv()).tolist()
    return np.array([[Fraction(int(x.p), int(x.q)) for x in row] for row in rows], dtype=object)


def _projected(field: Field, frequencies: list[Scalar], module: Module) -> list[Scalar]:
    if not module.basis:
        return []
    projector = least_solution(list(module.basis), len(frequencies)) @ np.array(module.basis, dtype=object)
    return [
        sum((x * field.number(c) for x, c in zip(frequencies, row, strict=True) if c), field.number(0))
        for row in projector
    ]
