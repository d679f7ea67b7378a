"""Integer relations between frequencies, and closed forms for computed numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import symengine as se
from flint import acb, arb, fmpz_mat

from lieseries.scalars.balls import SETUP_BITS, precision
from lieseries.scalars.element import Exact
from lieseries.scalars.exact import ExactField
from lieseries.series.blocks import Exponents
from lieseries.series.resonance import Module, integer_kernel
from lieseries.series.space import harmonic_count
from lieseries.symbolic.trees import Expr

_SEARCH_BITS = 320
_MOST_HALVES = 2_000_000


def exact_relations(field: ExactField, numbers: Sequence[Exact]) -> list[Exponents]:
    """Return a basis of the integer vectors k with k·numbers = 0."""
    common = math.prod((number.parts[1] for number in numbers), start=field.one)
    columns = [dict((top * (common / bottom)).terms()) for top, bottom in (number.parts for number in numbers)]
    rows = []
    for monomial in set().union(*columns):
        entries = [column.get(monomial, 0) for column in columns]
        scale = math.lcm(*(int(entry.q) for entry in entries if entry))
        rows.append([int(entry * scale) for entry in entries])
    return integer_kernel(rows, len(numbers))


def numerical_relations(numbers: Sequence[acb]) -> list[Exponents]:
    """Return the integer relations that lattice reduction finds and that hold to over a hundred digits."""
    with precision(SETUP_BITS):
        largest = arb(max(float(number.abs_upper()) for number in numbers) or 1)
        scaled = {
            j: x.real / largest
            for j, x in enumerate(numbers)
            if x.real.rad() < largest * arb(2) ** (-_SEARCH_BITS - 80)
        }
        rows = [
            [int(i == j) for i in range(len(numbers))] + [(x * 2**_SEARCH_BITS).mid().floor().unique_fmpz()]
            for j, x in scaled.items()
        ]
        reduced = [tuple(map(int, row[:-1])) for row in fmpz_mat(rows).lll().tolist()] if rows else []
        return [k for k in reduced if sum((k[j] * x for j, x in scaled.items()), arb(0)).contains(0)]


def _short_vectors(size: int, length: int) -> np.ndarray:
    """Return the vectors with |k| ≤ length, shortest first. A row lists their units: j, or size + j for −1 at j.

    The entry 2 × size stands for nothing.
    """
    shells, units = [np.zeros((1, 0), np.int16)], np.arange(2 * size, dtype=np.int16)
    for _ in range(length):
        shell = shells[-1]
        allowed = (units >= shell.max(axis=1, initial=0)[:, None]) & (shell[:, :, None] != units - size).all(axis=1)
        rows, added = np.nonzero(allowed)
        shells.append(np.column_stack([shell[rows], units[added]]))
    return np.vstack([np.pad(x, [(0, 0), (0, length - x.shape[1])], constant_values=2 * size) for x in shells])


def short_relations(relations: Sequence[Exponents], longest: int) -> list[Exponents]:
    """Return vectors that span all with |k| ≤ longest in the span of `relations`; if the search is too large, those.

    A short vector is the difference of two of half its length, which are equal modulo the relations.
    """
    found, half = [k for k in relations if sum(map(abs, k)) <= longest], (longest + 1) // 2
    if len(found) == len(relations) or harmonic_count(len(relations[0]), half) > _MOST_HALVES:
        return list(relations)
    size = len(relations[0])
    halves, whole = _short_vectors(size, half), Module.spanned_by(relations, size)
    units = np.vstack([np.eye(size, dtype=np.int64), -np.eye(size, dtype=np.int64), np.zeros(size, np.int64)])
    _, firsts, classes = np.unique((units @ whole.probe)[halves].sum(axis=1), return_index=True, return_inverse=True)
    partners, lengths = firsts[classes], (halves < 2 * size).sum(axis=1)
    totals = lengths + lengths[partners]
    pending = np.flatnonzero((totals <= longest) & (partners != np.arange(len(halves))))
    pending = pending[np.argsort(totals[pending], kind="stable")]
    while len(pending):
        module = Module.spanned_by(found, size)
        residues = units @ module.probe
        pending = pending[residues[halves[pending]].sum(axis=1) != residues[halves[partners[pending]]].sum(axis=1)]
        batch, pending = pending[:size], pending[size:]
        differences = units[halves[batch]].sum(axis=1) - units[halves[partners[batch]]].sum(axis=1)
        found = [*module.basis, *map(tuple, differences[whole.contains(differences)].tolist())]
    return found


def closed_form(value: arb) -> Expr | None:
    """Return the rational number, rational multiple of π or quadratic surd that `value` seems to be."""
    with precision(SETUP_BITS):
        for unit, ball in ((se.Integer(1), arb(1)), (se.pi, arb.pi())):
            for a, b in numerical_relations([acb(value), acb(ball)]):
                if a:
                    return se.Rational(-b, a) * unit
        for a, b, c in numerical_relations([acb(value * value), acb(value), acb(1)]):
            sign = 1 if 2 * a * value + b > 0 else -1
            return (sign * se.sqrt(b * b - 4 * a * c) - b) / (2 * a)
    return None
