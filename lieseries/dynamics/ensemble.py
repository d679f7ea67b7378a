"""An ensemble of true orbits that can grow in number and in time, and go on from a checkpoint."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lieseries.dynamics.flows import flow_from_text
from lieseries.dynamics.orbits import steps_between
from lieseries.series.tables import LANES
from lieseries.system.checkpoint import Checkpoint
from lieseries.system.files import Json
from lieseries.system.machine import require_memory
from lieseries.system.progress import progress_bar
from lieseries.system.tasks import ClusterWorkers, Workers

Array = np.ndarray
_TRACK_POINTS = 2000
_TRACKED_ORBITS = 16  # are sampled that finely, and the one that drifts most is kept
_POINTS_PER_SAVE = 4096  # that are transformed between two checkpoints


def require_room(orbits: int, samples: int) -> None:
    require_memory(
        1000.0 * orbits * (samples + _TRACK_POINTS / samples), "this ensemble", "Take fewer `orbits` or `samples`."
    )


@dataclass(frozen=True)
class Timing:
    """Between two samples lie `stops` stops, each `steps` steps after the last."""

    time: float
    samples: int
    stops: int
    steps: int
    step: float

    @classmethod
    def of(cls, time: float, samples: int, longest: float) -> Timing:
        stops = int(max(min(_TRACK_POINTS / samples, time / samples / longest / 50), 1))
        step, steps = steps_between(time / samples / stops, longest)
        return cls(time, samples, stops, steps, step)


def _leg(description: str, states: Array, step: float, steps: int, stops: int) -> Array:
    """Return the states at `stops` stops that are `steps` steps apart."""
    flow, path = flow_from_text(description, False), [states]
    for _ in range(stops):
        path.append(flow.advance(path[-1], step, steps))
    return np.array(path[1:])


def _spread_over(orbits: int) -> Array:
    return np.unique(np.linspace(0, orbits - 1, _TRACKED_ORBITS).astype(int))


class Ensemble:
    """`history` and `normal` hold the orbits at each sample, in the old and the new variables.

    Every change is noted before its work is done, and `complete` does that work. So a checkpoint may fall anywhere.
    """

    def __init__(
        self,
        description: str,
        first: Callable[[], tuple[Array, dict[str, int]]],
        timing: Timing,
        to_normal: Callable[[Array], Array],
        store: Checkpoint,
        workers: Workers,
        progress: bool,
    ) -> None:
        """`first` gives the starts, and counts to keep with them as `notes`, unless the checkpoint has both."""
        self._description, self._timing, self._to_normal = description, timing, to_normal
        self._store, self._workers, self._progress = store, workers, progress
        self.normal: list[Array] = []
        self._added: list[Array] = []  # orbits that have yet to catch up with the others
        self._doublings = 0
        if not store.restore(self._decode):
            start, self.notes = first()
            self.tracked = _spread_over(len(start))
            self.history, self.tracks = [start], [start[self.tracked]]  # The tracks have a row for each stop.

    @property
    def orbits(self) -> int:
        return len(self.history[0])

    @property
    def time(self) -> float:
        return math.ldexp(self._timing.time, self._doublings)

    def add_orbits(self, start: Array) -> None:
        require_room(self.orbits + len(start), self._timing.samples)
        self._added = [start]
        self.complete()

    def double_time(self) -> None:
        """Keep every other sample, and follow the same orbits on to twice the time."""
        self.history, self.normal, self._doublings = self.history[::2], self.normal[::2], self._doublings + 1
        self.tracks = self.tracks[::2][: (len(self.history) - 1) * self._timing.stops + 1]
        self.complete()

    def complete(self) -> None:
        self._integrate(self.history, self.tracks)
        self._transform()
        if self._added:
            self._integrate(self._added, None)
            added, self._added = np.array(self._added), []
            self.normal = list(np.concatenate([self.normal, self._mapped(added)], axis=1))
            self.history = list(np.concatenate([self.history, added], axis=1))
        self._store.save(self._encode, force=True)

    def _integrate(self, history: list[Array], tracks: list[Array] | None) -> None:
        timing, count = self._timing, len(history[0])
        group = LANES if isinstance(self._workers, ClusterWorkers) else count
        legs = timing.step, timing.steps << self._doublings, timing.stops
        with progress_bar(self._progress, f"{count} orbits to t = {self.time:g}") as report:
            while len(history) <= timing.samples:
                tasks = {
                    first: (self._description, history[-1][first : first + group], *legs)
                    for first in range(0, count, group)
                }
                paths = dict(self._workers.run(_leg, tasks))
                path = np.concatenate([paths[first] for first in tasks], axis=1)
                history.append(path[-1].copy())
                if tracks is not None:
                    tracks.extend(path[:, self.tracked])
                self._store.save(self._encode, force=len(history) > timing.samples)
                report((len(history) - 1) / timing.samples)

    def _mapped(self, states: Array) -> Array:
        return self._to_normal(states.reshape(-1, states.shape[2])).reshape(states.shape)

    def _transform(self) -> None:
        while (done := len(self.normal)) < len(self.history):
            self.normal.extend(self._mapped(np.array(self.history[done : done + _POINTS_PER_SAVE // self.orbits + 1])))
            self._store.save(self._encode)

    def _encode(self) -> dict[str, Json]:
        arrays = {"history": self.history, "tracks": self.tracks, "normal": self.normal, "added": self._added}
        state = {key: np.array(rows) for key, rows in arrays.items()}
        return {**state, "tracked": self.tracked, "doublings": self._doublings, "notes": self.notes}

    def _decode(self, state: Json) -> bool:
        """The first release kept `history` and `tracks` only."""
        _, orbits, width = state["history"].shape
        self.history, self.tracked = list(state["history"]), state.get("tracked", _spread_over(orbits))
        self.tracks = list(state["tracks"].reshape(-1, len(self.tracked), width))
        self.normal, self._added = list(state.get("normal", ())), list(state.get("added", ()))
        self._doublings, self.notes = int(state.get("doublings", 0)), dict(state.get("notes", {}))
        return True
