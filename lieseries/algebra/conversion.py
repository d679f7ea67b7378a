"""A series with other coefficients: another ring, or values for its symbols."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping

import symengine as se

from lieseries.algebra.charts import FreeChart, remembered
from lieseries.algebra.conditions import Conditions
from lieseries.algebra.pieces import carried_over, mapped
from lieseries.algebra.variables import F
from lieseries.expansion.chart import Chart
from lieseries.expansion.rings import new_field
from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.problem.options import read_options
from lieseries.problem.recast import Recast, as_given
from lieseries.scalars.balls import BallField
from lieseries.scalars.field import Field, Scalar
from lieseries.symbolic.names import read_name
from lieseries.symbolic.trees import Expr, substitute, to_text
from lieseries.system.errors import InputError, shorten

_INFORMATION = {"float": 0, "ball": 1, "exact": 2}  # a ring can only be left for one that claims no more


def _values(source: Hamiltonian, target: Hamiltonian) -> dict[Expr, Expr]:
    return {se.Symbol(name): target.read(se.Symbol(name), name) for name in source.symbols}


def _converter(source: Chart, target: Hamiltonian, field: Field, name: str) -> Callable[[Scalar], Scalar]:
    own = source.options.coefficients
    if _INFORMATION[name] > _INFORMATION[own]:
        raise InputError(
            f"{own} coefficients cannot become {name} ones, which would claim more than is known. To take them at "
            "their face value, expand the `expr` of the series in the other space."
        )
    values = _values(source.hamiltonian, target)
    if not source.field.exact:
        return lambda scalar: scalar
    return lambda scalar: carried_over(scalar, source.field, field, lambda expr: substitute(expr, values))


def with_ring(chart: Chart, coefficients: object, precision: object, parameters: object) -> Chart:
    """Return the chart with the same variables, in another ring. Equal calls give one chart."""
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"`parameters` must map symbols to values, not be {shorten(repr(parameters))}.")
    old, given = chart.hamiltonian, {read_name(name, "parameters"): x for name, x in (parameters or {}).items()}
    new = as_given(old).with_parameters(**given)
    if changed := [name for name in as_given(old).parameters if new.parameters[name] != as_given(old).parameters[name]]:
        raise InputError(f"{changed[0]} has a value, so the series no longer holds it: only symbols can be given one.")
    new = Recast(new, old.roles) if isinstance(old, Recast) else new
    stated = chart.options.encode() | {"coefficients": coefficients, "precision": precision}
    options = read_options(new, **stated)

    def build() -> Chart:
        field = new_field(new, options, chart.field.values)
        convert, values = _converter(chart, new, field, options.coefficients), _values(old, new)
        _require_assumptions(chart, field, values)
        return dataclasses.replace(
            chart,
            hamiltonian=new,
            options=options,
            field=field,
            center=[substitute(entry, values) for entry in chart.center],
            matrix=[list(map(convert, row)) for row in chart.matrix],
            frequencies=list(map(convert, chart.frequencies)),
        )

    return remembered(chart, repr((new.encode(), options.encode())), build)


def _require_assumptions(chart: Chart, field: Field, values: Mapping[Expr, Expr]) -> None:
    signed = [sign * se.Symbol(name) for name, sign in chart.hamiltonian.signs.items() if sign]
    for condition in (*signed, *chart.field.assumptions):
        value = field.number(substitute(condition, values))
        if not field.is_symbolic(value) and field.sign(value) < 0:
            raise InputError(f"the series was made with {shorten(condition)} > 0, which these values do not meet.")


def check_divisors(f: F, values: Mapping[Expr, Expr]) -> None:
    """Raise where numbers make a divisor vanish, even one that has cancelled from f. Signs are the caller's task."""
    signs, balls = f.chart.hamiltonian.signs, BallField()
    numbers = {x.name: float(balls.number(value).real) for x, value in values.items() if not value.free_symbols}
    if fitting := {name: x for name, x in numbers.items() if name in signs and signs[name] * x >= 0}:
        Conditions(f.chart, (), fitting).check()


def in_chart(f: F, chart: Chart) -> F:
    """Return f in a chart of the same variables and grading."""
    _require_assumptions(f.chart, chart.field, _values(f.chart.hamiltonian, chart.hamiltonian))
    check_divisors(f, _values(f.chart.hamiltonian, chart.hamiltonian))
    convert = _converter(f.chart, chart.hamiltonian, chart.field, chart.options.coefficients)
    pieces = {s: mapped(piece, chart.ring, convert) for s, piece in f.pieces.items()}
    return type(f)(chart, {}, f.limit).like(pieces, f.known)


def require_convertible(source: Chart, target: FreeChart) -> None:
    """Raise unless the two differ at most in their ring, their order, and in values for symbols."""
    old, new = source.hamiltonian, target.hamiltonian

    def values(hamiltonian: Hamiltonian) -> list[str]:
        symbols = map(se.Symbol, old.parameters)
        return [str(hamiltonian.intervals.get(x)) + to_text(new.read(hamiltonian.read(x, x.name), "")) for x in symbols]

    if not isinstance(source, FreeChart) or source.space != target.space or not set(old.names) <= set(new.names):
        cause = "variables or names"
    elif source.grading != target.grading:
        cause = "grading"
    elif [substitute(entry, _values(old, new)) for entry in source.center] != list(target.center):
        cause = "centre"
    elif values(old) != values(new) or not set(old.parameters) <= set(new.parameters):
        cause = "parameters"
    else:
        return
    raise InputError(
        f"the series belongs to a different space, with other {cause}, so its orders mean something else here. To "
        "take its known terms as the whole function, pass its `expr`."
    )
