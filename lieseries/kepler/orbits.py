"""Numerical orbits of a problem with `kepler`, through a plain Hamiltonian that the integrators take."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import symengine as se
from numpy.typing import ArrayLike

from lieseries.dynamics.orbits import Orbits, integrate
from lieseries.kepler.chart import gravity, is_in_space
from lieseries.kepler.points import Points, wrapped
from lieseries.kepler.series import KeplerSeries
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.symbolic.build import call, inverse, root
from lieseries.symbolic.trees import Expr, substitute
from lieseries.symbolic.vocabulary import AlreadyRead
from lieseries.system.errors import InputError


def _plain(given: Hamiltonian, expr: Expr, **pairs: Any) -> Hamiltonian:
    return Hamiltonian(AlreadyRead(expr), symbols=given.symbols, signs=dict.fromkeys(given.symbols, 0), **pairs)


def in_cartesian(given: Hamiltonian) -> Hamiltonian:
    """Return the Hamiltonian in the position and the momentum, and any further pairs."""
    count, mu = 2 + is_in_space(given), gravity(given)
    expr = given.with_epsilon(given.core)
    held = {symbol.name for symbol in expr.free_symbols}
    if angles := [name for name in (*given.angles[:count], *({"f", "u"} & {*given.elements})) if name in held]:
        raise InputError(
            f"integrate follows a Hamiltonian with `kepler` in Cartesian variables, so it cannot hold the angle "
            f"{angles[0]}: write it in r, x, y, z, px, py and pz."
        )
    names = [stem + "_" * (stem in given.names) for stem in ("x", "y", "z", "px", "py", "pz")]
    x, y, z, px, py, pz = (se.Symbol(name) if j % 3 < count else se.Integer(0) for j, name in enumerate(names))
    r, polar = root(x**2 + y**2 + z**2), x * py - y * px
    a = inverse(2 * inverse(r) - (px**2 + py**2 + pz**2) / mu)
    squared = polar**2 + (y * pz - z * py) ** 2 + (z * px - x * pz) ** 2
    action, momentum = root(mu * a), root(squared) if count == 3 else polar
    elements = dict(zip(("x", "y", "z", "px", "py", "pz", "r", "a"), (x, y, z, px, py, pz, r, a), strict=True)) | {
        "e": root(1 - squared / (mu * a)),
        "eta": momentum / action,
        "n": mu**2 / action**3,
        "inc": call("acos", polar / momentum),
    }
    values = {se.Symbol(name): value for name, value in elements.items() if name in given.elements}
    values |= zip(symbols_of(given.actions[:count]), (action, momentum, polar), strict=False)
    further = {"actions": given.actions[count:], "angles": given.angles[count:]}
    return _plain(given, substitute(expr, values), coordinates=names[:count], momenta=names[3 : 3 + count], **further)


def integrate_hamiltonian(
    hamiltonian: Hamiltonian, points: ArrayLike, time: float, parameters: Mapping[str, float] | None, **options: Any
) -> Orbits:
    """Return true orbits in the declared variables. They are followed in Cartesian ones."""
    if options.get("tangents") is not None:
        raise InputError(
            "integrate carries no `tangents` for a Hamiltonian with `kepler`: write it in Cartesian pairs."
        )
    forms, size = Points(hamiltonian, parameters), len(hamiltonian.actions)
    states, width = forms.states(*forms.read_delaunay(points)), 2 * forms.count
    orbits = integrate(
        in_cartesian(hamiltonian), np.roll(states, -width, axis=-1), time, parameters=parameters, **options
    )
    found = forms.delaunay(*forms.read_states(np.roll(orbits.points, width, axis=-1)))
    found[..., size:] = wrapped(found[..., size:])
    return dataclasses.replace(orbits, points=found)


def integrate_series(
    series: KeplerSeries, points: ArrayLike, time: float, parameters: Mapping[str, float] | None, **options: Any
) -> Orbits:
    """Return the orbits of a series that is an explicit function of the declared variables, as Z is."""
    given = series.orbit_chart.hamiltonian
    series.terms()  # It refuses a function of the true or the eccentric anomaly.
    series.lambdify(parameters)(points)  # It refuses points that are no ellipses, or where a divisor vanishes.
    plain = _plain(given, series.expr, actions=given.actions, angles=given.angles)
    return integrate(plain, points, time, parameters=parameters, **options)
