"""`normalize`, for every shape of problem."""

from __future__ import annotations

from typing import Unpack

from lieseries.normalization import normalizer
from lieseries.normalization.result import NormalForm
from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.problem.keywords import OptionKeywords, with_option_keywords
from lieseries.system.files import PathLike


@with_option_keywords
def normalize(
    hamiltonian: Hamiltonian,
    *,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    **options: Unpack[OptionKeywords],
) -> NormalForm:
    """Return the normal form of a Hamiltonian or a map.

    Args:
        hamiltonian: A `Hamiltonian` or a `Map`.
        **options
        progress: Show a bar.
        checkpoint: Keep the state in this file. The same call goes on from there.

    Example:
        >>> pendulum = ls.Hamiltonian("p^2/2 + 1 - cos(q)", coordinates="q", momenta="p")
        >>> ls.normalize(pendulum, degree=6, coefficients="exact").sympy()
        -I**3/256 - I**2/16 + I
    """
    if getattr(hamiltonian, "kepler", None) is None:
        return normalizer.normalize(hamiltonian, progress=progress, checkpoint=checkpoint, **options)
    from lieseries.kepler.result import normalize_orbit

    return normalize_orbit(hamiltonian, progress, checkpoint, options)
