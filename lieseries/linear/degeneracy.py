"""Signs that a linear part is close to one of another kind."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from lieseries.series.blocks import CENTER, FOCUS, SADDLE
from lieseries.series.space import Space

_SMALL_FREQUENCY = 1e-3  # of the largest
_SMALL_GAP = 1e-2  # of the frequencies; the gap goes as the root of the distance from the Jordan block
_ADVICE = (
    "the normal form holds only very near the centre. If the degenerate case is meant, give the parameters exactly."
)


def near_degeneracies(space: Space, frequencies: np.ndarray, is_entry: Callable[[int, int], bool]) -> list[str]:
    """Return the warnings. `is_entry(row, column)` says whether that of the linear map is not zero."""
    angles, causes = space.angle_count, []
    largest = np.abs(frequencies[angles:]).max(initial=0)
    for block, pairs, _ in space.placed[angles:]:
        sizes = np.abs(frequencies[pairs])
        if 0 < sizes.max() < _SMALL_FREQUENCY * largest:
            causes.append(f"the frequency {sizes.max():.3g} is nearly zero beside {largest:.3g}")
        elif block == FOCUS and sizes.min() < _SMALL_GAP * sizes.max():
            causes.append(f"the complex saddle ±{sizes[0]:.3g} ± {sizes[1]:.3g}i is close to a Jordan block")
    singles = [j for j in range(angles, space.size) if space.pairs[j] in (CENTER, SADDLE)]
    for i, j in itertools.combinations(singles, 2):
        # Centres of one sign cannot make a Jordan block, and nor can modes that are not coupled.
        gap = abs(frequencies[i] + frequencies[j] * (1 if space.pairs[j] == CENTER else -1))
        if space.pairs[i] == space.pairs[j] and 1e-15 < gap / abs(frequencies[i]) < _SMALL_GAP:
            modes = space.size - angles
            if any(
                all(is_entry(row, k - angles) or is_entry(row, k - angles + modes) for k in (i, j))
                for row in range(2 * modes)
            ):
                causes.append(
                    f"the frequencies {frequencies[i]:.6g} and {frequencies[j]:.6g} of coupled modes nearly meet, as "
                    "at a Jordan block"
                )
    return [
        f"the linear part is nearly degenerate: {cause}. The divisors are small, and {_ADVICE}" for cause in causes[:3]
    ]
