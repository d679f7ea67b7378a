"""Arrays of bounds in doubles. Each formula is a short sum of products, and its result goes through `up` or `down`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

Array = np.ndarray
SLACK = 2.0**-30  # covers 2²² roundings
_TINY = 2.0**-300  # No bound is smaller, so a product of three does not underflow.


def up(computed: ArrayLike) -> Array:
    """Return a bound on a sum of non-negative products. An overflow, even one that has left a nan, gives infinity."""
    with np.errstate(all="ignore"):
        bound = np.asarray(computed, dtype=np.float64) * (1 + SLACK) + _TINY
    return np.where(np.isnan(bound), np.inf, bound)


def down(computed: ArrayLike) -> Array:
    """Return a lower bound on a product, a quotient or a difference of two doubles; zero unless it is positive."""
    value = np.asarray(computed, dtype=np.float64)
    return np.where(value > _TINY, value * (1 - SLACK), 0.0)
