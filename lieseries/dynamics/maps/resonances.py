"""What the normal form of a map says about its resonances: the driving terms, and the islands."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from lieseries.dynamics.maps.iteration import map_chart
from lieseries.normalization.result import NormalForm
from lieseries.series.functions import SeriesFunction
from lieseries.series.maps.logarithm import times_by_harmonic
from lieseries.series.real_form import Term, terms_of
from lieseries.system.errors import InputError
from lieseries.system.records import Summarized

Array = np.ndarray
_RADII, _ANGLES = 40, 12  # of the starts of Newton's method, in one period of the resonance


@dataclass(frozen=True)
class DrivingTerm(Summarized):
    """A resonance driving term. Its complex coefficients obey response = drive/(exp(ik·ω) − 1).

    Attributes:
        order: Its order, and so the step that meets it.
        drive: Its part in the map's generator at that step, with `powers`, `harmonic`, `cos` and `sin`.
        response: Its part in χ; None for a resonant term.

    Example:
        >>> turn = {"flow": "(x^2 + p^2)/2", "time": "2*pi*0.205"}
        >>> henon = ls.Map([{"kick": "-x^3/3"}, turn], coordinates="x", momenta="p")
        >>> [term.drive.harmonic for term in ls.driving_terms(ls.normalize(henon, degree=3))]
        [(1,), (3,)]
    """

    order: int
    drive: Term
    response: Term | None

    def summary(self) -> dict[str, object]:
        sizes = {key: x and (x.cos, x.sin) for key, x in (("drive", self.drive), ("response", self.response))}
        return {
            "order": self.order,
            "harmonic": self.drive.harmonic,
            "powers": tuple(map(float, self.drive.powers)),
        } | sizes


def driving_terms(nf: NormalForm, order: int | None = None) -> list[DrivingTerm]:
    """Return a map's resonance driving terms: every term that has a harmonic, at the step that removes or keeps it.

    Args:
        nf: The normal form of a map.
        order: The last order to list; by default all steps.

    Example:
        >>> turn = {"flow": "(x^2 + p^2)/2", "time": "2*pi*0.205"}
        >>> henon = ls.Map([{"kick": "-x^3/3"}, turn], coordinates="x", momenta="p")
        >>> [term.drive.harmonic for term in ls.driving_terms(ls.normalize(henon, degree=3))]
        [(1,), (3,)]
    """
    chart = map_chart(nf, "driving_terms")
    divisors, found = chart.new_solver().divisors, []
    for step, generator in nf.generators.items():
        if order is not None and step > order:
            break
        for piece in generator.pieces.values():
            responses = {_monomial(term): term for term in terms_of(piece)}
            drives = terms_of(times_by_harmonic(piece, divisors.divisor))
            found += [DrivingTerm(step, term, responses.get(_monomial(term))) for term in drives]
        found += [DrivingTerm(step, term, None) for term in nf.normal_form[step].terms() if any(term.harmonic)]
    return found


def _monomial(term: Term) -> tuple[object, ...]:
    return term.powers, term.harmonic, term.hyperbolic, term.cartesian


@dataclass(frozen=True, eq=False)
class Islands(Summarized):
    """The chain of a resonance of one mode, with the other modes at rest. All are estimates from the normal form.

    Attributes:
        harmonic, period: The resonance, and the number of points of each kind.
        elliptic, hyperbolic: The points, as rows in the new variables. A third-order resonance has no elliptic ones.
        original_elliptic, original_hyperbolic: The same in the map's own variables.
        action: That of the elliptic points, or else of the hyperbolic ones.
        width: The full width of an island in that action, across its centre; or None.
        frequency: That of small librations, in radians a turn; or None.
        energy: The value of the interpolating Hamiltonian on the separatrix.

    Example:
        >>> turn = {"flow": "(x^2 + p^2)/2", "time": "2*pi*0.205"}
        >>> henon = ls.Map([{"kick": "-x^3/3"}, turn], coordinates="x", momenta="p")
        >>> chain = ls.islands(ls.normalize(henon, degree=10, resonances=[5]))
        >>> chain.period, round(chain.action, 2)
        (5, 0.07)
    """

    harmonic: list[int]
    period: int
    elliptic: Array
    hyperbolic: Array
    original_elliptic: Array
    original_hyperbolic: Array
    action: float
    width: float | None
    frequency: float | None
    energy: float


class _Plane:
    """The interpolating Hamiltonian in the plane of one mode, at points q + ip."""

    def __init__(self, function: SeriesFunction, mode: int) -> None:
        self.function, self.columns = function, [mode, len(function.variables) // 2 + mode]

    def rows(self, points: Array) -> Array:
        rows = np.zeros((*np.shape(points), len(self.function.variables)))
        rows[..., self.columns] = np.stack([np.real(points), np.imag(points)], axis=-1)
        return rows

    def value(self, points: Array) -> Array:
        return self.function(self.rows(points))

    def slope(self, points: Array) -> Array:
        return np.asarray(self.function.gradient(self.rows(points))[..., self.columns] @ [1, 1j])

    def hessian(self, points: Array) -> tuple[Array, Array, Array]:
        """Return its two columns, as complex numbers, and its determinant."""
        step = 1e-5 * np.abs(points)
        first, second = (
            (self.slope(points + step * way) - self.slope(points - step * way)) / (2 * step) for way in (1, 1j)
        )
        return first, second, (np.conj(first) * second).imag

    def critical_points(self, starts: Array) -> Array:
        points = starts
        with np.errstate(all="ignore"):
            for _ in range(60):
                (first, second, determinant), slope = self.hessian(points), self.slope(points)
                step = ((np.conj(slope) * second).imag + 1j * (np.conj(first) * slope).imag) / determinant
                points = points - step / np.maximum(1, 4 * np.abs(step) / np.abs(points))
            found = points[(np.abs(step) < 1e-9 * np.abs(points)) & (np.abs(points) > 0.1 * np.abs(starts).min())]
        return np.asarray(found[np.argsort(np.abs(found))])


def _chain(found: Array, period: int) -> Array:
    """Return the innermost point with its images, by angle."""
    chain = found[:1, None] * np.exp(2j * np.pi * np.arange(period) / period)
    return np.asarray(chain.ravel()[np.argsort(np.angle(chain.ravel()) % math.tau)])


def _edge(height: Callable[[Array], Array], radii: Array) -> float | None:
    """Return the first radius along `radii` at which the height changes its sign."""
    from scipy.optimize import brentq

    changes = np.flatnonzero(np.diff(np.sign(height(radii))))
    return float(brentq(height, *radii[changes[0] : changes[0] + 2], xtol=1e-300)) if len(changes) else None


def has_one_chain(nf: NormalForm) -> bool:
    """Return whether the normal form has one resonance, and that of a single centre."""
    modes = np.nonzero(np.reshape(nf.resonances, (-1, len(nf.pairs))))[1]
    return len(modes) == 1 and all(nf.chart.space.pairs[modes[0]].turns)


def islands(nf: NormalForm, parameters: Mapping[str, float] | None = None) -> Islands | None:
    """Return the innermost chain of fixed points of a resonant normal form; None if it has none within its reach.

    Args:
        nf: The normal form of a map, with one resonance of one centre.
        parameters: Values for the symbols.

    Example:
        >>> turn = {"flow": "(x^2 + p^2)/2", "time": "2*pi*0.205"}
        >>> henon = ls.Map([{"kick": "-x^3/3"}, turn], coordinates="x", momenta="p")
        >>> chain = ls.islands(ls.normalize(henon, degree=10, resonances=[5]))
        >>> chain.period, round(chain.action, 2)
        (5, 0.07)
    """
    chart = map_chart(nf, "islands")
    basis = chart.module.basis
    if not has_one_chain(nf):
        raise InputError(
            f"islands are found for one resonance of one centre, such as resonances = [4] near a tune of 1/4, and this "
            f"normal form has {nf.resonances or 'none'}. A resonance that couples modes has invariant curves in "
            "place of fixed points: `interpolating_hamiltonian` gives its dynamics."
        )
    period, plane = max(basis[0]), _Plane(nf.interpolating_hamiltonian.lambdify(parameters), int(np.argmax(basis[0])))
    reach = 2 * natural_radius(nf, parameters)
    starts = np.geomspace(1e-5 * reach, reach, _RADII)[:, None] * np.exp(
        2j * np.pi * (np.arange(_ANGLES) + 0.3) / _ANGLES / period
    )
    found = plane.critical_points(starts.ravel())
    found = found[np.abs(found) <= reach]
    determinants = plane.hessian(found)[2] if len(found) else np.zeros(0)
    hyperbolic = _chain(found[determinants < 0], period)
    if not len(hyperbolic):
        return None
    energy, radius = float(plane.value(hyperbolic[0])), abs(hyperbolic[0])
    elliptic = _chain(found[(determinants > 0) & (np.abs(np.log(np.abs(found) / radius)) < math.log(2.5))], period)
    width = frequency = None
    if len(elliptic):
        radius, frequency = abs(elliptic[0]), math.sqrt(plane.hessian(elliptic[:1])[2][0])
        shares = np.geomspace(1e-9, 1, 400)
        edges = [
            _edge(lambda r: plane.value(r * elliptic[0] / radius) - energy, radius * (1 + way * shares))
            for way in (-1, 1)
        ]
        width = None if edges[0] is None or edges[1] is None else (edges[1] ** 2 - edges[0] ** 2) / 2
    rows, mapping = [plane.rows(points) for points in (elliptic, hyperbolic)], nf.point_map(parameters)
    original = [mapping.to_original(points) if len(points) else points for points in rows]
    return Islands(
        list(basis[0]),
        period,
        rows[0],
        rows[1],
        original[0],
        original[1],
        float(radius**2 / 2),
        width,
        frequency,
        energy,
    )


def natural_radius(nf: NormalForm, parameters: Mapping[str, float] | None = None) -> float:
    """Return the problem's radius, or else that at which the map's first nonlinear orders rival its linear part."""
    if nf.radius is not None:
        return nf.radius
    directions = np.random.default_rng(0).normal(size=(64, len(nf.variables)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    radii: list[float] = []
    for step in range(1, nf.steps + 1):
        parts = [
            series.lambdify(parameters).gradient(directions)
            for series in (nf.normal_form[step], nf.generators[step])
            if series
        ]
        if parts and len(radii) < 2:
            radii.append(float(np.linalg.norm(parts, axis=2).max()) ** (-1 / step))
    return min(radii, default=1.0)
