"""Splitting methods for H = A(momenta) + B(coordinates), as rows of stages.

A row (a, b, c) is the flow of A for the time a, and then the time-1 flow of b B + c ∇B·A″∇B.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat

Array = np.ndarray
_CORRECTOR_KICKS = 7

# ABA(10,6,4) of Blanes et al. (2013), as REBOUND tabulates it.
_DRIFTS = (
    0.03809449742241219546,
    0.14529871611691374929,
    0.20762769572554125072,
    0.43590970365152615922,
    -0.65386122583278670938,
)
_KICKS = (0.09585888083707521061, 0.20444615314299878068, 0.21707034797899110171, -0.01737538195906509301)


class Schedule(NamedTuple):
    """Any number of steps is `opening`, then `step` that many times, then `closing`, which undoes `opening`."""

    opening: Array
    step: Array
    closing: Array


def _schedule(opening: Array, step: Array, size: float) -> Schedule:
    closing = -np.column_stack(
        [np.append(0, opening[::-1, 0]), np.append(opening[::-1, 1], 0), np.zeros(len(opening) + 1)]
    )
    return Schedule(*(np.ascontiguousarray(rows * [size, size, size**3]) for rows in (opening, step, closing)))


def general_schedule(size: float) -> Schedule:
    """For any A. With a small B of size ε the error is O(εh¹⁰ + ε²h⁶ + ε³h⁴)."""
    drifts = (2 * _DRIFTS[0], *_DRIFTS[1:], *_DRIFTS[-2:0:-1])
    return _schedule(
        np.array([[-_DRIFTS[0], 0, 0]]), np.column_stack([drifts, _KICKS + _KICKS[::-1], np.zeros(8)]), size
    )


@functools.cache
def _corrector() -> Array:
    """Return the change of variables that removes the leapfrog's error of first order in B, through h¹⁴.

    With x = h ad_A, the leapfrog follows A + (x/2)/sinh(x/2) B. Kicks ±b_i at the times ±a_i generate
    Σ 2 b_i sinh(a_i x) hB, which must match ((x/2)/sinh(x/2) − 1)/x. There and back again, their commutators cancel.
    """
    count = _CORRECTOR_KICKS
    times = [fmpq(2 * (i + 1), 5) for i in range(count)]
    powers = fmpq_mat([[2 * a ** (2 * k + 1) / math.factorial(2 * k + 1) for a in times] for k in range(count)])
    series = [(fmpq(2) ** (1 - n) - 1) * fmpq.bernoulli(n) / math.factorial(n) for n in range(2, 2 * count + 1, 2)]
    weights = powers.solve(fmpq_mat(count, 1, series)).entries()
    kicks = sorted(
        (sign * float(a), sign * float(b) / 2) for a, b in zip(times, weights, strict=True) for sign in (1, -1)
    )
    moments, strengths = np.array([*kicks, *kicks[::-1], (-0.5, 0.0)]).T
    return np.column_stack([np.diff(moments, prepend=0), strengths, np.zeros(len(moments))])


def quadratic_schedule(size: float) -> Schedule:
    """For a quadratic A: one modified kick a step, between correctors. The error is O(εh¹⁶ + ε²h⁴).

    REBOUND's WHFast has a method of this kind.
    """
    return _schedule(_corrector(), np.array([[1, 1, -1 / 24]]), size)
