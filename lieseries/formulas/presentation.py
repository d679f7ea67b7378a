"""What the text report and the LaTeX of a series both say: its terms, the names in them, and its variables."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import symengine as se
from flint import arb

from lieseries.expansion.chart import Chart
from lieseries.formulas.conditions import reduced_assumptions
from lieseries.formulas.notation import Notation, leaves, unused_stem
from lieseries.problem.recast import as_given
from lieseries.scalars.balls import ball_text
from lieseries.scalars.exact import ExactField
from lieseries.scalars.field import Scalar
from lieseries.series.real_form import Written, invariants, written_terms
from lieseries.series.ring import Piece, Shown
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError

_LONGEST_CHANGE = 400  # numbers in the change to the linear modes; a leaf of an expression counts as two
_SPARE_DIGITS = 20  # A radius that is so far below the last digit is not printed.


class Order(NamedTuple):
    order: int
    terms: list[Written]
    left_out: int  # terms


class Change(NamedTuple):
    """An old variable, as a sum of numbers times new variables; None stands for the constant."""

    name: str
    terms: list[tuple[Shown, str | None]]


class Presentation:
    def __init__(
        self, chart: Chart, pieces: Mapping[int, Piece], variables: str, digits: int, max_terms: int | None
    ) -> None:
        is_count = max_terms is None or (type(max_terms) is int and max_terms >= 1)
        if type(digits) is not int or not 1 <= digits <= 2500 or not is_count:
            raise InputError(
                "`digits` must be a whole number from 1 to 2500, and `max_terms` a positive whole number or None."
            )
        self.chart, self.variables, self.digits, self.has_hidden_radii = chart, variables, digits, False
        self.all_orders = sorted(s for s, piece in pieces.items() if piece.has_terms())
        self.orders: list[Order] = []
        budget = max_terms
        for order in self.all_orders:
            if budget == 0:
                break
            terms = written_terms(pieces[order], variables)
            self.orders.append(Order(order, terms[:budget], len(terms) - len(terms[:budget])))
            budget = None if budget is None else max(budget - len(terms), 0)

    @functools.cached_property
    def taken(self) -> set[str]:
        chart, names = self.chart, self.chart.space.names
        return {*as_given(chart.hamiltonian).names, *chart.space.point_names, *names.actions, *names.angles}

    @functools.cached_property
    def frequency_stem(self) -> str:
        return unused_stem(("omega", "Omega", "nu", "sigma"), self.taken)

    @functools.cached_property
    def _notation(self) -> Notation | None:
        field, chart = self.chart.field, self.chart
        if not isinstance(field, ExactField):
            return None
        rate_stem, quantities = unused_stem(("lambda", "Lambda", "kappa"), self.taken), dict[Expr, Scalar]()
        for j, (value, turns) in enumerate(zip(chart.frequencies, chart.space.turns, strict=False), 1):
            name = (self.frequency_stem if turns else rate_stem) + (str(j) if len(chart.frequencies) > 1 else "")
            size = -value if field.enclose(value).real < 0 else value
            if all(size - other for other in quantities.values()):
                quantities[se.Symbol(name)] = size
        scalars = [x for order in self.orders for term in order.terms for x in (term.cos, term.sin) if x is not None]
        return Notation(field, quantities, scalars, self.taken)

    def __call__(self, scalar: Scalar) -> Shown:
        if self._notation is not None:
            return self._notation(scalar)
        value = self.chart.ring.printable(scalar)
        if (
            isinstance(value, arb)
            and value.rad() > 0
            and value.rad() * 10 ** (self.digits + _SPARE_DIGITS) < abs(value)
        ):
            is_short = ball_text(value.mid(), self.digits).endswith(" 0]")
            self.has_hidden_radii |= is_short
            return value.mid() if is_short else value
        return value

    @property
    def radius_remark(self) -> str:
        """To be read after the numbers have been shown."""
        digits = self.digits + _SPARE_DIGITS
        return f"A ball that is shown with no radius is right to {digits} digits or more." * self.has_hidden_radii

    @property
    def definitions(self) -> dict[Expr, Expr]:
        """The names in the terms: of frequencies and repeated sums, and of actions such as D and S."""
        used = {name for order in self.orders for term in order.terms for name, _ in term.monomial}
        named = self._notation.definitions if self._notation else {}
        return named | {se.Symbol(name): expr for name, expr in invariants(self.chart.space).items() if name in used}

    def nonzero(self, divisors: Iterable[Expr]) -> list[Expr]:
        """Return the factors of the divisors that may vanish."""
        if self._notation is None or not (divisors := list(divisors)):
            return []
        field = self.chart.field
        scratch = copy.deepcopy(field)  # Reading an expression may add to a field.
        scalars = [scratch.number(divisor) for divisor in divisors]
        if len(scratch.encode_tower()) != len(field.encode_tower()):
            return divisors
        return self._notation.nonzero(field.decode(scratch.encode(scalar)) for scalar in scalars)

    @functools.cached_property
    def positive(self) -> list[Expr]:
        """The assumptions. They say where the named frequencies exist, so they are not written in them."""
        field, notation = self.chart.field, self._notation
        return (
            [notation.abridged(x) for x in reduced_assumptions(field)]
            if isinstance(field, ExactField) and notation
            else []
        )

    @functools.cached_property
    def linear_change(self) -> list[Change] | None:
        """The old coordinates and momenta, but for those that stay as they are; None if they are too long to print."""
        chart, given, names = self.chart, self.chart.hamiltonian, self.chart.space.names
        rows, size = [], 0
        is_absent = chart.field.is_zero if given.intervals else chart.field.may_vanish
        centers = chart.center[len(given.actions) :]
        for name, center, entries in zip(given.coordinates + given.momenta, centers, chart.matrix, strict=True):
            pairs = zip((chart.field.number(center), *entries), (None, *names.coordinates, *names.momenta), strict=True)
            present = [(x, variable) for x, variable in pairs if not is_absent(x)]
            terms = [(self(x), variable) for x, variable in present]
            if (
                size := size + sum(2 * leaves(x) if isinstance(x, se.Basic) else 1 for x, _ in terms)
            ) > _LONGEST_CHANGE:
                return None
            if terms != [(1, name)]:  # A ball equals 1 only if it has no radius.
                rows.append(Change(name, terms))
        return rows

    @property
    def resonances(self) -> list[tuple[int, ...]]:
        """The basis, without what only says that a frequency is zero, or that a centre manifold keeps all harmonics."""
        space = self.chart.space
        without_angle = [bool(block.sign) and not turns for block, turns in zip(space.pairs, space.turns, strict=True)]
        idle = [
            x or (turns and self.chart.options.center_manifold)
            for x, turns in zip(without_angle, space.turns, strict=True)
        ]
        return [k for k in self.chart.module.basis if not all(x for x, n in zip(idle, k, strict=True) if n)]

    @property
    def title(self) -> str:
        """What the result is."""
        if self.chart.options.center_manifold:
            return "Reduction to the centre manifold"
        if not self.chart.grading.has_center:
            return "Averaged Hamiltonian"
        return "Resonant normal form" if self.resonances else "Normal form"
