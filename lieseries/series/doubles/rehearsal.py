"""Calls the kernels of one layout on two terms, which leaves them in the cache.

A first command runs this beside itself, while it compiles the kernels that it needs sooner.
"""

from __future__ import annotations

import sys

import numpy as np

from lieseries.scalars.balls import BallField
from lieseries.series.blocks import ANGLE, MODES
from lieseries.series.divisors import Divisors
from lieseries.series.doubles.dense import DensePiece
from lieseries.series.doubles.lines import LinePiece
from lieseries.series.doubles.ring import DoubleRing
from lieseries.series.doubles.sparse import SparsePiece
from lieseries.series.resonance import Module
from lieseries.series.space import Names, Space


def rehearse(layout: str) -> None:
    """`layout` is "rows" or "lines"."""
    block, exponents = (ANGLE, [[1, 1], [-1, 1]]) if layout == "rows" else (MODES["center"], [[2, 1], [1, 2]])
    ring = DoubleRing(Space((block,), Names((), (), (), ())), BallField(), False, [0])
    terms = SparsePiece(ring, np.array(exponents, np.int16), np.array([[1.0, 0, 0, 0]] * 2))
    frequencies = [ring.field.number(1)]
    Divisors(ring.space, ring.field, frequencies, Module.spanned_by([], 1)).inverses(np.ones((1, 1)))
    if ring.axis:
        lines = LinePiece.of(terms, ring.axis)
        lines.multiply(lines, 0).plus(lines).as_sparse()
    else:
        rows = DensePiece.from_sparse(terms)
        rows.transform_bracket(rows).plus(rows).norm(1.0)


if __name__ == "__main__":
    rehearse(sys.argv[1])
