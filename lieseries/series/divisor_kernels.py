"""The compiled inverses of divisors. docs/proof.md has the rounding argument."""

from __future__ import annotations

import math

import numpy as np

from lieseries.scalars.rounding import RADIUS_FLOOR, UNIT_ROUNDOFF
from lieseries.system.compiled import inlined, kernel

Array = np.ndarray


@inlined
def _combined(harmonics: Array, term: int, limbs: Array, turns: Array, imaginary: bool) -> tuple[float, float]:
    """Return one part of ν, and its radius before that is rounded upward."""
    total = rounded = rest = 0.0
    for limb in range(limbs.shape[1]):
        exact = 0.0
        for j in range(len(turns)):
            if turns[j] == imaginary:
                exact += (harmonics[term, j] if limb + 1 < limbs.shape[1] else abs(harmonics[term, j])) * limbs[j, limb]
        if limb + 1 < limbs.shape[1]:
            total += exact
            rounded += abs(total)
        rest = exact
    return total, UNIT_ROUNDOFF * rounded + rest


@kernel
def inverses(harmonics: Array, limbs: Array, turns: Array, result: Array, sizes: Array) -> int:
    """Write rectangles around 1/ν, and |ν|. Return the first harmonic whose ν may be zero, or −1.

    A row of `limbs` has the parts of a frequency, and last a bound on what they leave out. The real part of ν comes
    from the actions that do not turn, and the imaginary part from the others.
    """
    has_real = has_imaginary = False
    for j in range(len(turns)):
        has_real, has_imaginary = has_real or not turns[j], has_imaginary or turns[j]
    for term in range(len(harmonics)):
        re, re_radius = _combined(harmonics, term, limbs, turns, np.bool_(False)) if has_real else (0.0, 0.0)
        im, im_radius = _combined(harmonics, term, limbs, turns, np.bool_(True)) if has_imaginary else (0.0, 0.0)
        size = sizes[term] = math.hypot(re, im) if re and im else abs(re + im)
        radius = (re_radius + im_radius) * (1 + 2 * (len(turns) + 26) * UNIT_ROUNDOFF)
        if not size > 1.01 * radius + RADIUS_FLOOR:
            return term
        # |1/ν − 1/ν̂| ≤ r / (|ν̂| (|ν̂| − r)). A part of ν that is exactly zero stays so in 1/ν.
        error = (radius / (size - radius) + 16 * UNIT_ROUNDOFF) * (1 + 2004 * UNIT_ROUNDOFF) / size + RADIUS_FLOOR
        result[term, 0], result[term, 1] = re / size / size, -im / size / size
        result[term, 2], result[term, 3] = error if re or re_radius else 0.0, error if im or im_radius else 0.0
    return -1
