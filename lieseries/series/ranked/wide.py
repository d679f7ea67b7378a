"""Brackets in many modes with more than 53 bits, as products of flint's matrices."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from flint import acb, acb_mat

from lieseries.series.blocks import Exponents
from lieseries.series.ranked.choice import require_short
from lieseries.series.space import Space

Polynomial = dict[int, acb]  # A key is Σ exponent × 2^(16 column), so keys add as monomials multiply.
_BITS = 16
_ENTRIES_AT_ONCE = 1 << 18
_COLUMNS_PER_SUM = 8  # flint multiplies and adds so many while Python adds up one entry


def _derivatives(space: Space, terms: Mapping[Exponents, acb], factors: Sequence[complex]) -> list[Polynomial]:
    """Return factors[c] × the derivative by the variable of each column c; for an angle, by iφ."""
    derivatives: list[Polynomial] = [{} for _ in factors]
    units = [1 << _BITS * column for column in range(len(factors))]
    for exponents, value in terms.items():
        present = list(itertools.compress(range(len(exponents)), exponents))
        require_short([exponents[column] for column in present])
        key = sum(exponents[column] * units[column] for column in present)
        for column in present:
            lowered = key - units[column] * (column >= space.angle_count)
            derivatives[column][lowered] = value * (factors[column] * exponents[column])
    return derivatives


def _dot(left: Sequence[Polynomial], right: Sequence[Polynomial]) -> Polynomial:
    """Return Σ left[k] right[k]."""
    totals: Polynomial = defaultdict(acb)
    rows, columns = (list(dict.fromkeys(itertools.chain(*side))) for side in (left, right))
    products = sum(len(f) * len(g) for f, g in zip(left, right, strict=True))
    if products <= len(rows) * len(columns) * (1 + len(left) / _COLUMNS_PER_SUM):
        for f, g in zip(left, right, strict=True):
            for (a, x), (b, y) in itertools.product(f.items(), g.items()):
                totals[a + b] += x * y
        return totals
    matrix, step = acb_mat([[g.get(b, 0) for b in columns] for g in right]), 1 + _ENTRIES_AT_ONCE // len(columns)
    for some in (rows[start : start + step] for start in range(0, len(rows), step)):
        entries = (acb_mat([[f.get(a, 0) for f in left] for a in some]) * matrix).entries()
        for (a, b), value in zip(itertools.product(some, columns), entries, strict=True):
            totals[a + b] += value
    return totals


def matrix_bracket(
    space: Space, f: Mapping[Exponents, acb], g: Mapping[Exponents, acb]
) -> Iterator[tuple[Exponents, acb]]:
    """Yield the terms of {f, g}, at the precision that is in force as they are asked for."""
    size, factors = space.size, [block.factor for block in space.pairs]
    left, right = _derivatives(space, f, factors + [-x for x in factors]), _derivatives(space, g, [1] * 2 * size)
    middle = 1 << (_BITS - 1)  # Harmonics may be negative.
    bias = sum(middle << _BITS * column for column in range(2 * size))
    totals = _dot(left, right[size:] + right[:size])
    digits = np.frombuffer(b"".join((key + bias).to_bytes(4 * size, "little") for key in totals), "<u2")
    exponents = digits.reshape(-1, 2 * size).astype(np.int32) - middle
    require_short([int(np.abs(exponents).max(initial=0))])
    yield from zip((tuple(row.tolist()) for row in exponents), totals.values(), strict=True)
