"""`integrate`, for every shape of problem."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from lieseries.algebra.series import Series
from lieseries.dynamics import orbits
from lieseries.kepler.orbits import integrate_hamiltonian, integrate_series
from lieseries.kepler.result import KeplerNormalForm
from lieseries.kepler.series import KeplerSeries
from lieseries.normalization.result import NormalForm
from lieseries.problem.hamiltonian import Hamiltonian


def integrate(
    system: Hamiltonian | NormalForm | Series,
    points: ArrayLike,
    time: float,
    *,
    step: float | None = None,
    tolerance: float = 1e-8,
    samples: int = 1,
    tangents: ArrayLike | None = None,
    method: Literal["splitting", "gauss"] | None = None,
    parameters: Mapping[str, float] | None = None,
) -> orbits.Orbits:
    """Return the orbits of a Hamiltonian, a normal form or a series, with an estimate of their error.

    Args:
        system: A `Hamiltonian`, or a `NormalForm` or `Series`, whose points are in the new variables.
        points: Starting points (..., 2n): actions, angles, coordinates, momenta.
        time: The time to integrate for. It may be negative.
        step: The longest step. Left out, it is chosen for `tolerance`.
        tolerance: The error to keep, phase included, relative to each orbit's size, and in radians for angles. Orbits
            that miss it by far, such as chaotic ones, get a warning.
        samples: The number of equal intervals after which points are kept.
        tangents: Vectors to carry along by the variational equations.
        method: "splitting" for H = A(momenta) + B(coordinates), or "gauss" for any. By default it is the first that
            serves, and a series in the actions alone is followed in closed form.
        parameters: Values for any symbols.

    Example:
        >>> quartic = ls.Hamiltonian("(p^2 + q^2)/2 + q^4", coordinates="q", momenta="p")
        >>> orbits = ls.integrate(ls.normalize(quartic, degree=4), [0, 0.1], 1e5)
        >>> orbits.method, orbits.points[-1].round(4)
        ('exact', array([0.0989, 0.0146]))
    """
    options: dict[str, Any] = {
        "step": step,
        "tolerance": tolerance,
        "samples": samples,
        "tangents": tangents,
        "method": method,
    }
    if isinstance(system, KeplerNormalForm):
        system = system.normal_form
    if isinstance(system, KeplerSeries):
        return integrate_series(system, points, time, parameters, **options)
    if isinstance(system, Hamiltonian) and system.kepler is not None:
        return integrate_hamiltonian(system, points, time, parameters, **options)
    return orbits.integrate(system, points, time, parameters=parameters, **options)
