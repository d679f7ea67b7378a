"""Which problems are ranked. This is apart from the ring, which brings in the compiler."""

from __future__ import annotations

import math
from collections.abc import Sequence

from lieseries.series.space import Space
from lieseries.system.errors import LimitError

_MAX_FACTORS = 250
_MAX_EXPONENT = 16000


def has_many_modes(space: Space) -> bool:
    """Return whether a key with a digit for each variable would outgrow a machine word."""
    return space.size > 6 and space.size - space.angle_count > 3


def require_short(exponents: Sequence[int]) -> None:
    """Exponents are held in 16 bits, which must have room for the sum of two."""
    if (largest := max(map(abs, exponents), default=0)) > _MAX_EXPONENT:
        raise LimitError(f"a harmonic or a power reaches {largest}, past the limit of {_MAX_EXPONENT}.")


def monomial_count(variables: int, degree: int) -> int:
    return math.comb(variables + degree - 1, degree)


def highest_degree(variables: int) -> int:
    """Return the highest degree whose monomials a machine word can number."""
    return max(degree for degree in range(_MAX_FACTORS + 1) if monomial_count(variables, degree) < 2**63)
