"""Adds orbits or time to a measurement of D, until it has a given relative error or its budget ends."""

from __future__ import annotations

import math
from typing import Protocol

from lieseries.dynamics.statistics import Estimate, growth
from lieseries.system.files import Json

# A few orbits can carry most of the variance, and a small ensemble that has missed them shows a small error.
_LEAST_ORBITS = 64
_LEAST_GROWTH, _MOST_GROWTH = (
    1.5,
    4.0,
)  # of the number of orbits in one round. Few looks leave few chances to stop early.


class Measurement(Protocol):
    @property
    def orbits(self) -> int: ...

    @property
    def time(self) -> float: ...

    def estimate(self) -> Estimate:
        """Return the window estimate of the quantity that decides."""

    def add_orbits(self, count: int) -> bool:
        """Add up to `count` orbits, and return whether there were any to add."""

    def double_time(self) -> None: ...


def _orbits_wanted(found: Estimate, precision: float, orbits: int) -> int:
    """Return how many orbits to add; 0 if only a longer time can help."""
    relative = found["error"] / found["value"] if found["value"] > 0 else math.inf
    if relative > precision or orbits < _LEAST_ORBITS or growth(found) == "undecided":
        factor = min(max(1.2 * min(relative / precision, 10) ** 2, _LEAST_GROWTH), _MOST_GROWTH)
        return max(math.ceil(orbits * (factor - 1)), _LEAST_ORBITS - orbits)
    return 0


def refine(measurement: Measurement, precision: float, budget: float) -> dict[str, Json]:
    """Go on until the growth is normal and D has the relative error `precision`, within orbits × time ≤ `budget`.

    More orbits lower the error. More time lifts the growth above the bounded oscillation, and outlasts transients.
    """
    while True:
        found, orbits, time = measurement.estimate(), measurement.orbits, measurement.time
        relative = found["error"] / found["value"] if found["value"] > 0 else None
        precise = relative is not None and relative <= precision
        wanted, may_double = _orbits_wanted(found, precision, orbits), 2 * orbits * time <= budget
        if done := not wanted and growth(found) == "normal":
            break
        buried = orbits >= _LEAST_ORBITS and found["offset"] > found["value"] * time / 4
        room = min(wanted, int(budget / time) - orbits)
        if not (buried and may_double) and room > orbits // 10 and measurement.add_orbits(room):
            continue
        if not may_double:
            break
        measurement.double_time()
    return {
        "asked": precision,
        "relative_error": relative,
        "reached": precise,
        "stopped_by": "precision" if done else "budget",
        "budget": budget,
        "spent": orbits * time,
    }
