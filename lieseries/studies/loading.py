"""Opens any saved result."""

from __future__ import annotations

import importlib
from typing import Any

from lieseries.normalization import storage
from lieseries.normalization.result import NormalForm
from lieseries.system.files import PathLike, read_archive

# Imported when they are needed: the dynamics brings in the compiler.
_RECORDS = {
    "set of orbits": ("dynamics.orbits", "Orbits"),
    "FLI map": ("dynamics.fli", "FLIMap"),
    "section": ("dynamics.sections", "Section"),
    "diffusion run": ("dynamics.diffusion", "Diffusion"),
    "portrait": ("dynamics.maps.portraits", "Portrait"),
    "sweep": ("studies.sweep", "Sweep"),
    "series": ("algebra.series", "Series"),
    "Lie transformation": ("algebra.transformations", "LieTransformation"),
    "Kepler series": ("kepler.series", "KeplerSeries"),
    "Kepler normal form": ("kepler.result", "KeplerNormalForm"),
}


def load(path: PathLike) -> Any:
    """Return the result that its `save` method wrote. Nothing in the file is executed.

    Args:
        path: The file.

    Example:
        >>> problem = ls.example("pendulum", degree=4)
        >>> nf = ls.normalize(problem.hamiltonian, **problem.options)
        >>> nf.save("pendulum.zip")
        >>> ls.load("pendulum.zip").sympy()
        -I**2/16 + I
    """
    with read_archive(path, "normal form", *_RECORDS) as content:
        if content["kind"] == "normal form":
            return NormalForm(storage.decode(content))
        module, name = _RECORDS[content["kind"]]
        return getattr(importlib.import_module(f"lieseries.{module}"), name).from_content(content)
