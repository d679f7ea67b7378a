"""The names that a series is written in, and expressions in those names as series."""

from __future__ import annotations

import enum
import functools
import numbers
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, TypeVar

import symengine as se
from flint import acb, arb

from lieseries.algebra.charts import FreeChart, fields_of, remembered
from lieseries.algebra.truncated import Truncated
from lieseries.expansion.chart import Chart
from lieseries.problem.hamiltonian import symbols_of
from lieseries.problem.polar import PolarPair, PolarRewriter
from lieseries.problem.recast import as_given
from lieseries.scalars.field import Scalar
from lieseries.series.ring import Piece
from lieseries.symbolic.angles import require_periodic
from lieseries.symbolic.names import declared_as, listed, read_name
from lieseries.symbolic.trees import Expr, substitute
from lieseries.system.errors import InputError, suggestion

F = TypeVar("F", bound=Truncated)
ZERO = se.Integer(0)


class Kind(enum.Enum):
    ACTION = enum.auto()
    ANGLE = enum.auto()
    CARTESIAN = enum.auto()
    MODE_ACTION = enum.auto()
    MODE_ANGLE = enum.auto()
    SYMBOL = enum.auto()


class Variable(NamedTuple):
    name: str
    kind: Kind
    place: int  # its pair; for a coordinate or a momentum, its place among all of those
    weight: int
    center: Expr = ZERO  # where it is expanded


class _OwnChart(Chart):
    """Expands in the variables of another chart's series, on that chart's ring."""

    @property
    def expansion_point(self) -> dict[Expr, Expr]:
        return {symbol: center for symbol, (center, _, _) in self.displacements.items()}


class Variables:
    """For a phase space these are the declared names; for a normal form, the new variables and the constants."""

    def __init__(self, chart: Chart) -> None:
        self.chart, self.given = chart, as_given(chart.hamiltonian)
        self.offsets = chart.offsets if isinstance(chart, FreeChart) else {}
        self.by_name = {variable.name: variable for variable in self._listed()}
        hidden = () if isinstance(chart, FreeChart) else self.given.abbreviations
        self.parameters = [name for name in self.given.parameters if name not in hidden]
        self.vocabulary = self.given.vocabulary.copy()
        self.vocabulary.names = (*self.by_name, *self.parameters)

    def _listed(self) -> list[Variable]:
        space, weights = self.chart.space, self.chart.grading.weights
        names, count = space.names, space.angle_count
        found = [Variable(x, Kind.SYMBOL, 0, weights.get(se.Symbol(x), 0)) for x in self.given.symbols]
        for j, (action, angle) in enumerate(zip(names.actions, names.angles, strict=True)):
            found.append(Variable(action, Kind.ACTION if j < count else Kind.MODE_ACTION, j, space.product_shift))
            if space.turns[j]:
                found.append(Variable(angle, Kind.ANGLE if j < count else Kind.MODE_ANGLE, j, 0))
        found += [Variable(x, Kind.CARTESIAN, j, 1) for j, x in enumerate(names.coordinates + names.momenta)]
        originals = dict(zip(space.point_names, symbols_of(self.given.variables), strict=False))
        point = self.chart.expansion_point
        return found + [
            x._replace(name=originals[x.name].name, center=point[originals[x.name]])
            for x in found
            if se.Symbol(x.name) in self.offsets
        ]

    def find(self, value: object, key: str) -> Variable:
        name = declared_as(read_name(value, key), self.vocabulary.names)
        if name in self.by_name:
            return self.by_name[name]
        if name in self.parameters:
            raise InputError(f"{name} has a value, so the series no longer holds it: declare it in `symbols` instead.")
        raise InputError(
            f"'{name}' is no variable or symbol of this series. Those are {', '.join(self.by_name)}."
            + suggestion(name, self.by_name)
        )

    def angles(self, values: Sequence[object]) -> list[Variable]:
        found = [self.find(entry, "angles") for value in values for entry in listed(value)]
        for variable in found:
            if variable.kind not in (Kind.ANGLE, Kind.MODE_ANGLE):
                raise InputError(f"{variable.name} is not an angle.")
        return found

    def piece(self, variable: Variable) -> Piece:
        """Return a variable less its centre; for an angle, its action."""
        chart = self.chart
        if variable.kind is Kind.SYMBOL:
            return chart.ring.constant(chart.field.number(se.Symbol(variable.name)))
        if variable.kind is Kind.CARTESIAN:
            return chart.variable(2 * chart.space.angle_count + variable.place)
        return chart.action_combination([chart.field.number(int(j == variable.place)) for j in range(chart.space.size)])

    def read(self, value: object, what: str) -> Expr:
        """Return an expression with the parameters put in, except for the graded ones."""
        try:
            expr = self.vocabulary.read(value, what)
        except InputError as error:
            if isinstance(self.chart, FreeChart) or "unknown name" not in str(error):
                raise
            raise InputError(
                f"{error} A series of a normal form is written in {', '.join(self.by_name)}; for a function of the "
                "original variables use nf.series(...)."
            ) from None
        held = {x.name: x for x in expr.free_symbols if x.name in self.parameters}
        values = {x: self.given.read(x, name, keep_epsilon=True) for name, x in held.items()}
        return substitute(expr, values | self.offsets, core=True)

    def is_fixed(self, expr: Expr) -> bool:
        """Return whether an expression holds no variable and nothing that is graded."""
        moving = [name for name, variable in self.by_name.items() if variable.kind is not Kind.SYMBOL]
        return bool(expr.free_symbols.isdisjoint([*symbols_of(moving), *self.chart.grading.weights]))

    def scalar(self, value: object, what: str) -> Scalar:
        """Return a constant as a scalar of the field. A graded name stands for its value."""
        field = self.chart.field
        if isinstance(value, arb):
            if field.exact or not value.is_finite():
                raise InputError(f"{what} is a ball, which needs to be finite, and coefficients that are not exact.")
            return acb(value)
        expr = self.given.with_epsilon(self.read(value, what))
        held = [self.by_name[x.name] for x in expr.free_symbols if x.name in self.by_name]
        if moving := [x.name for x in held if x.kind is not Kind.SYMBOL]:
            raise InputError(f"{what} must be a constant, but holds {min(moving)}.")
        return field.number(expr)

    @functools.cached_property
    def _expander(self) -> Chart:
        chart = self.chart
        expanded = [Kind.CARTESIAN, Kind.MODE_ACTION, *[Kind.ACTION] * chart.grading.has_center]
        displacements = {x: chart.displacements[x] for x in chart.grading.weights} | {
            se.Symbol(x.name): (x.center, x.weight, self.piece(x))
            for x in self.by_name.values()
            if x.kind in expanded and se.Symbol(x.name) not in self.offsets
        }
        own = _OwnChart(**fields_of(chart))
        vars(own).update(space=chart.space, ring=chart.ring, displacements=displacements)
        return own

    def _without_mode_angles(self, expr: Expr) -> Expr:
        """Write a centre in q and p where the expression holds its angle or its action."""
        space, pairs = self.chart.space, []
        for x in self.by_name.values():
            if x.kind is Kind.MODE_ANGLE:
                mode, names = x.place - space.angle_count, space.names
                own = symbols_of((names.actions[x.place], x.name, names.coordinates[mode], names.momenta[mode]))
                if space.pairs[x.place].size == 1 and not expr.free_symbols.isdisjoint(own[:2]):
                    pairs.append(PolarPair(*own))
                elif own[1] in expr.free_symbols:
                    raise InputError(f"the angle {x.name} belongs to two pairs: write the function in their q and p.")
        return substitute(PolarRewriter(pairs).cartesian(expr), self.offsets) if pairs else expr

    def expand(self, expr: Expr, order: int) -> dict[int, Piece]:
        """Return what `read` returned, graded, through `order`."""
        expr = self._without_mode_angles(expr)
        if expr in self.chart.angles:
            raise InputError(
                f"the angle {expr} is not periodic, so it is no series. For its transform, add to it "
                f'LieTransformation(chi).displacement("{expr}").'
            )
        require_periodic(expr, self.chart.angles)
        self._expander.strip_width_of(expr)
        return self._expander.expand(expr, order)


def variables_of(chart: Chart) -> Variables:
    if not isinstance(chart, Chart):
        raise InputError("this kind of series only adds, multiplies and takes brackets: go on with its `expr`.")
    return remembered(chart, "variables", lambda: Variables(chart))


def plain_number(value: object) -> Fraction | None:
    """Return one of Python's or numpy's finite numbers, with decimals exact. Anything else gives None."""
    try:
        return Fraction(str(value)) if isinstance(value, numbers.Real) else None
    except ValueError:
        return None


def operand(f: F, value: object, what: str = "the operand", further: int = 0) -> F:
    """Return a series, a number or an expression in the space of f, expanded so far that it costs f no order."""
    if isinstance(value, Truncated):
        return f.adopted(value)
    if (number := plain_number(value)) is not None:
        return f.constant(f.ring.field.number(number))
    variables = variables_of(f.chart)
    if isinstance(value, arb):
        return f.constant(variables.scalar(value, what))
    return expanded(f, variables.read(value, what), further)


def expanded(f: F, expr: Expr, further: int = 0) -> F:
    variables = variables_of(f.chart)
    if variables.is_fixed(expr):
        return f.constant(f.ring.field.number(expr))
    order = f.limit + max(-f.lowest_order(), 0) + further
    return f.like(variables.expand(expr, order), order, order)
