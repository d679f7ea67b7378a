"""The numerical side of a theory: states, osculating elements and mean elements, and their propagation."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from lieseries.kepler.ring import OrbitPiece
from lieseries.kepler.series import KeplerSeries
from lieseries.kepler.stages import Theory
from lieseries.normalization.result import Parameters
from lieseries.system.errors import InputError, warn

if TYPE_CHECKING:  # They bring in the compiler, which symbolic work does without.
    from lieseries.kepler.motion import Driver, Motion
    from lieseries.kepler.points import Points

Array = np.ndarray


class Conversions:
    """The methods of a normal form with `kepler` that take points."""

    def __init__(self, theory: Theory, secular: KeplerSeries) -> None:
        self._theory, self._moving = theory, secular
        self._motions: dict[tuple[float, ...], Motion] = {}

    def _points(self, parameters: Parameters) -> Points:
        from lieseries.kepler.points import Points

        return Points(self._theory.chart.hamiltonian, parameters)

    @functools.cached_property
    def _drivers(self) -> tuple[list[Driver], Driver]:
        from lieseries.kepler.motion import Driver

        exact = self._theory.chart.ring.exact
        generators = [Driver(exact(chi)) for _, chi in self._theory.generators if chi.groups]
        return generators, Driver(exact(cast(OrbitPiece, self._moving.total)))

    def _motion(self, points: Points, rows: Array) -> Motion:
        from lieseries.kepler.motion import Motion
        from lieseries.kepler.tables import Setting, action_unit

        unit = action_unit(points, rows)
        if (key := (unit, *points.values.values())) not in self._motions:
            self._motions = dict(list(self._motions.items())[-3:])
            # A symbol that is zero may cancel, as J2 does. Where it does not, the tables say so.
            signed = {symbol for symbol, value in points.values.items() if value >= 0}
            watched = self._theory.chart.may_vanish(self._theory.divisors, signed)
            self._motions[key] = Motion(*self._drivers, Setting(self._theory.chart, points, unit, watched))
        return self._motions[key]

    def _mapped(self, points: Points, rows: Array, direction: int) -> Array:
        self._theory.require_generators()
        result = self._motion(points, rows).carry(rows, direction)
        if (lost := ~(np.isfinite(result).all(axis=1) & (result[:, 1] < 1))).any():
            result[lost] = np.nan
            message = (
                f"{lost.sum()} of {len(lost)} points lie outside the domain of the transformation; nan marks them."
            )
            warn(message)
        return result

    def to_normal(self, points: ArrayLike, parameters: Parameters = None) -> Array:
        """Map osculating actions and angles (..., 2n) to mean ones."""
        rows, shape = (forms := self._points(parameters)).read_delaunay(points)
        return forms.delaunay(self._mapped(forms, rows, -1), shape)

    def to_original(self, points: ArrayLike, parameters: Parameters = None) -> Array:
        """Map mean actions and angles (..., 2n) to osculating ones."""
        rows, shape = (forms := self._points(parameters)).read_delaunay(points)
        return forms.delaunay(self._mapped(forms, rows, 1), shape)

    def convert(self, points: ArrayLike, source: str, target: str, parameters: Parameters = None) -> Array:
        """Return points (..., 2n) in another form: "state", "elements" or "delaunay", or "mean " and one of those.

        A state is (x, y, z, px, py, pz) and elements are (a, e, i, l, g, h); in the plane, without z, pz, i and h. Any
        further actions follow, and then their angles.
        """
        (is_mean, form), (wants_mean, wanted) = _form(source, "source"), _form(target, "target")
        rows, shape = (forms := self._points(parameters)).read(points, form)
        return forms.write(
            rows if is_mean == wants_mean else self._mapped(forms, rows, is_mean - wants_mean), shape, wanted
        )

    def propagate(
        self,
        points: ArrayLike,
        times: ArrayLike,
        parameters: Parameters = None,
        *,
        source: str = "mean elements",
        target: str | None = None,
    ) -> Array:
        """Return the points (..., 2n) at the `times`, with the shape of the times in front, by the flow of Z.

        The points are given in the form `source` of `convert`, and returned in that form or in the form `target`.
        """
        (is_mean, form), (wants_mean, wanted) = _form(source, "source"), _form(target or source, "target")
        rows, shape = (forms := self._points(parameters)).read(points, form)
        instants = forms.read_times(times)
        rows = rows if is_mean else self._mapped(forms, rows, -1)
        path, found = np.full((instants.size, *rows.shape), np.nan), np.isfinite(rows).all(axis=1)
        if found.any():
            path[:, found] = self._motion(forms, rows[found]).propagate(rows[found], instants.ravel())
        rows = path.reshape(-1, rows.shape[1])
        return forms.write(rows if wants_mean else self._mapped(forms, rows, 1), instants.shape + shape, wanted)


def _form(name: object, key: str) -> tuple[int, str]:
    """Return whether the points are mean ones, and their form."""
    words = name.lower().replace("_", " ").split() if isinstance(name, str) else []
    words = {"mean": ["mean", "elements"], "osculating": ["elements"]}.get(" ".join(words), words)
    form = {"states": "state"}.get(words[-1], words[-1]) if words else ""
    if form not in ("state", "elements", "delaunay") or words[:-1] not in ([], ["mean"], ["osculating"]):
        raise InputError(
            f'`{key}` must be "state", "elements" or "delaunay", or "mean " and one of those, not {name!r}.'
        )
    return int(words[0] == "mean"), form
