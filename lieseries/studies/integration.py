"""`integrate`, for every shape of problem."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from lieseries.algebra.series import Series
from lieseries.dynamics import orbits
from lieseries.kepler.orbits import integrate_hamiltonian, integrate_series
from lieseries.kepler.result import KeplerNormalForm
from lieseries.kepler.series import KeplerSeries
from lieseries.normalization.result import NormalForm
from lieseries.problem.hamiltonian import Hamiltonian


@functools.wraps(orbits.integrate, assigned=("__doc__",))
def integrate(
    system: Hamiltonian | NormalForm | Series,
    points: ArrayLike,
    time: float,
    *,
    parameters: Mapping[str, float] | None = None,
    **options: Any,
) -> orbits.Orbits:
    if isinstance(system, KeplerNormalForm):
        system = system.normal_form
    if isinstance(system, KeplerSeries):
        return integrate_series(system, points, time, parameters, **options)
    if isinstance(system, Hamiltonian) and system.kepler is not None:
        return integrate_hamiltonian(system, points, time, parameters, **options)
    return orbits.integrate(system, points, time, parameters=parameters, **options)
