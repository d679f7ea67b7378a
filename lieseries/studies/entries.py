"""`normalize`, for every shape of problem."""

from __future__ import annotations

import functools

from lieseries.normalization import normalizer
from lieseries.normalization.result import NormalForm
from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.system.files import PathLike


@functools.wraps(normalizer.normalize, assigned=("__doc__",))
def normalize(
    hamiltonian: Hamiltonian, *, progress: bool = False, checkpoint: PathLike | None = None, **options: object
) -> NormalForm:
    if getattr(hamiltonian, "kepler", None) is None:
        return normalizer.normalize(hamiltonian, progress=progress, checkpoint=checkpoint, **options)
    from lieseries.kepler.result import normalize_orbit

    return normalize_orbit(hamiltonian, progress, checkpoint, options)
