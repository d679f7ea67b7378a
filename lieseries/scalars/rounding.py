"""The rounding of doubles. Kernels read these constants, so this module imports nothing from the package."""

from __future__ import annotations

from typing import TypeVar, cast

import numpy as np

Size = TypeVar("Size", float, np.ndarray)
UNIT_ROUNDOFF = 2.0**-53
# No radius of a non-zero double ball is below this, so products of two such balls cover their own underflow.
RADIUS_FLOOR = 2.0**-500


def rounded_up(computed: Size, operations: float | np.ndarray) -> Size:
    """Return a bound on a non-negative sum of products, from its value `computed` with that many roundings in depth."""
    return cast(Size, computed * (1 + 2 * (operations + 2) * UNIT_ROUNDOFF))
