"""Integer relations between frequencies, and closed forms for computed numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence

import symengine as se
from flint import acb, arb, fmpz_mat

from lieseries.scalars.balls import SETUP_BITS, precision
from lieseries.scalars.element import Exact
from lieseries.scalars.exact import ExactField
from lieseries.series.blocks import Exponents
from lieseries.series.resonance import integer_kernel
from lieseries.symbolic.trees import Expr

_SEARCH_BITS = 320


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
