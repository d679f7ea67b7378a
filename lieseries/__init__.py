"""Hamiltonian normal forms by Lie series: explicit, proved and fast."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from lieseries.algebra.brackets import bracket, lie_operator, lie_transform
    from lieseries.algebra.homological import solve_homological
    from lieseries.algebra.phase_space import PhaseSpace
    from lieseries.algebra.series import Series
    from lieseries.algebra.transformations import LieTransformation
    from lieseries.bounds.statement import Bound, Residual, Stability
    from lieseries.bounds.verification import Verification
    from lieseries.bounds.verify import verify
    from lieseries.dynamics.diffusion import Diffusion, diffusion
    from lieseries.dynamics.fli import FLIMap, fli_map
    from lieseries.dynamics.maps.iteration import iterate
    from lieseries.dynamics.maps.portraits import Portrait, portrait
    from lieseries.dynamics.maps.resonances import DrivingTerm, Islands, driving_terms, islands
    from lieseries.dynamics.orbits import Orbits
    from lieseries.dynamics.resonances import Resonances, resonances
    from lieseries.dynamics.sections import Section, section
    from lieseries.export.normal_form import report
    from lieseries.export.plots import plot
    from lieseries.kepler.hansen import hansen
    from lieseries.normalization.result import NormalForm
    from lieseries.problem.files import Problem, example, read_problem
    from lieseries.problem.hamiltonian import Hamiltonian
    from lieseries.problem.maps import Map
    from lieseries.studies.entries import normalize
    from lieseries.studies.integration import integrate
    from lieseries.studies.loading import load
    from lieseries.studies.sweep import Sweep, sweep
    from lieseries.system.errors import InputError, LieSeriesError, LieSeriesWarning, LimitError, ProofError

# Each name is imported on first use, so that the command line starts at once.
_HOMES = {
    "algebra.brackets": ("bracket", "lie_operator", "lie_transform"),
    "algebra.homological": ("solve_homological",),
    "algebra.phase_space": ("PhaseSpace",),
    "algebra.series": ("Series",),
    "algebra.transformations": ("LieTransformation",),
    "bounds.statement": ("Bound", "Residual", "Stability"),
    "bounds.verification": ("Verification",),
    "bounds.verify": ("verify",),
    "dynamics.diffusion": ("Diffusion", "diffusion"),
    "dynamics.fli": ("FLIMap", "fli_map"),
    "dynamics.maps.iteration": ("iterate",),
    "dynamics.maps.portraits": ("Portrait", "portrait"),
    "dynamics.maps.resonances": ("DrivingTerm", "Islands", "driving_terms", "islands"),
    "dynamics.orbits": ("Orbits",),
    "dynamics.resonances": ("Resonances", "resonances"),
    "dynamics.sections": ("Section", "section"),
    "export.normal_form": ("report",),
    "export.plots": ("plot",),
    "kepler.hansen": ("hansen",),
    "normalization.result": ("NormalForm",),
    "problem.files": ("Problem", "example", "read_problem"),
    "problem.hamiltonian": ("Hamiltonian",),
    "problem.maps": ("Map",),
    "studies.entries": ("normalize",),
    "studies.integration": ("integrate",),
    "studies.loading": ("load",),
    "studies.sweep": ("Sweep", "sweep"),
    "system.errors": ("InputError", "LieSeriesError", "LieSeriesWarning", "LimitError", "ProofError"),
}

__all__ = [
    "Bound", "Diffusion", "DrivingTerm", "FLIMap", "Hamiltonian", "InputError", "Islands", "LieSeriesError",
    "LieSeriesWarning", "LieTransformation", "LimitError", "Map", "NormalForm", "Orbits", "PhaseSpace", "Portrait",
    "Problem", "ProofError", "Residual", "Resonances", "Section", "Series", "Stability", "Sweep", "Verification",
    "bracket", "diffusion", "driving_terms", "example", "fli_map", "hansen", "integrate", "islands", "iterate",
    "lie_operator", "lie_transform", "load", "normalize", "plot", "portrait", "read_problem", "report", "resonances",
    "section", "solve_homological", "sweep", "verify",
]  # fmt: skip


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"lieseries.{home}"), name)
    raise AttributeError(f"module 'lieseries' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
