"""Where orbits cross a surface."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lieseries.dynamics.flows import Flow

Array = np.ndarray
# A surface maps points to (height, gate): it is crossed where the height rises through zero while the gate is positive.
Surface = Callable[[Array], tuple[Array, Array]]
_CHUNK = 256
_PATIENCE = 60  # steps for each crossing that is asked for; a librating orbit never crosses


def _refine(flow: Flow, surface: Surface, before: Array, below: Array, above: Array, step: float) -> Array:
    """Return the crossings, by the secant method on the length of one more step of the integrator."""
    old, old_height, new, new_height = np.zeros(len(before)), below, np.full(len(before), step), above
    for _ in range(12):
        with np.errstate(all="ignore"):
            move = np.nan_to_num(new_height * (new - old) / (old_height - new_height), posinf=0, neginf=0)
        old, old_height, new = new, new_height, np.clip(new + move, 0, step)
        points = flow.advance(before, new, 1)
        if np.abs(move).max() < 1e-13 * step:
            break
        new_height = surface(points)[0]
    return points


def find_crossings(
    flow: Flow, surface: Surface, starts: Array, count: int, step: float, report: Callable[[float], object]
) -> Array:
    """Return the first `count` crossings as [orbit, crossing, variable], padded with nan."""
    found = np.full((len(starts), count, starts.shape[1]), np.nan)
    filled, states = np.zeros(len(starts), int), starts.copy()
    rounds = count * _PATIENCE // _CHUNK + 1
    for finished in range(rounds):
        active = np.flatnonzero((filled < count) & np.isfinite(states).all(axis=1))
        if not len(active):
            break
        path = [states[active]]
        for _ in range(_CHUNK):
            path.append(flow.advance(path[-1], step, 1))
        track = np.array(path)
        states[active] = track[-1]
        with np.errstate(all="ignore"):
            height, gate = (part.reshape(track.shape[:2]) for part in surface(track.reshape(-1, track.shape[2])))
            index, orbit = np.nonzero((height[:-1] < 0) & (height[1:] >= 0) & (gate[:-1] > 0) & (gate[1:] > 0))
        if len(index):
            points = _refine(flow, surface, track[index, orbit], height[index, orbit], height[index + 1, orbit], step)
            for which, point in zip(active[orbit], points, strict=True):
                if filled[which] < count:
                    found[which, filled[which]] = point
                    filled[which] += 1
        report(max(filled.mean() / count, finished / rounds))
    return found
