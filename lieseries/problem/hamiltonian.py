"""A Hamiltonian with its variables and parameters, checked once at the entry."""

from __future__ import annotations

import graphlib
import numbers
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import symengine as se
from flint import arb

from lieseries.scalars.balls import BallField
from lieseries.symbolic.angles import require_periodic
from lieseries.symbolic.names import declared_as, read_name, read_names
from lieseries.symbolic.parser import read_expression
from lieseries.symbolic.trees import Expr, substitute, to_text
from lieseries.system.errors import InputError, LimitError, shorten, suggestion

MAX_DEGREES_OF_FREEDOM = 64
MAX_ACTION_ANGLE_PAIRS = 6
MAX_WEIGHT = 100
_INTERVAL = re.compile(r"\s*\[?([^\[\],]*?)(\+/-|±)([^\[\],]*)\]?\s*|\s*\[([^\[\],]*)(,)([^\[\],]*)\]\s*")


@dataclass(frozen=True)
class Interval:
    low: Expr
    high: Expr

    def ball(self, field: BallField) -> arb:
        with field.working():
            return field.number(self.low).real.union(field.number(self.high).real)

    def __str__(self) -> str:
        return f"[{self.low}, {self.high}]"


class Hamiltonian:
    """A real analytic function of canonical pairs.

    `expression` is text, or a symengine or sympy expression. `actions` and `angles`, and `coordinates` and `momenta`,
    name the pairs. `parameters` gives values: numbers, text, or intervals as (low, high); one that holds
    variables is an abbreviation. `symbols` stay symbolic and are taken as positive. `small_parameter` names ε.
    `weights` says what a parameter or a symbol counts towards the degree.
    """

    def __init__(
        self,
        expression: Any,
        *,
        actions: Any = (),
        angles: Any = (),
        coordinates: Any = (),
        momenta: Any = (),
        parameters: Mapping[Any, Any] | None = None,
        symbols: Any = (),
        small_parameter: Any = None,
        weights: Mapping[Any, int] | None = None,
    ) -> None:
        self.actions, self.angles = read_names(actions, "actions"), read_names(angles, "angles")
        self.coordinates, self.momenta = read_names(coordinates, "coordinates"), read_names(momenta, "momenta")
        self.symbols = read_names(symbols, "symbols")
        if not isinstance(parameters, Mapping | None):
            raise InputError(f"`parameters` must map names to values, not be {shorten(repr(parameters))}.")
        given = {read_name(name, "parameters"): value for name, value in (parameters or {}).items()}
        self.names = (*self.variables, *self.symbols, *given)
        self._check_declarations()
        self.small_parameter = (
            None if small_parameter is None else self._constant_name(small_parameter, "small_parameter")
        )
        self.weights = self._read_weights(weights)
        self.parameters = {name: self._read_value(name, value) for name, value in given.items()}
        self.expr: Expr = read_expression(expression, self.names, "the Hamiltonian")
        self._resolve_parameters()
        # With the parameters put in, except for graded names and intervals, and in the core functions alone.
        self.core = substitute(self.expr, self._definitions, core=True)
        self.require_periodic()
        self._check_values()

    def require_periodic(self) -> None:
        require_periodic(self.core, symbols_of(self.angles))

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns of a point: actions, angles, coordinates, momenta."""
        return self.actions + self.angles + self.coordinates + self.momenta

    def __repr__(self) -> str:
        return f"<Hamiltonian {shorten(self.expr, 200)}>"

    def _check_declarations(self) -> None:
        for first, second in (("actions", "angles"), ("coordinates", "momenta")):
            counts = len(getattr(self, first)), len(getattr(self, second))
            if counts[0] != counts[1]:
                raise InputError(
                    f"`{first}` and `{second}` must have the same length, but have {counts[0]} and {counts[1]} names."
                )
        if not self.variables:
            raise InputError("no variables are declared: give `actions` and `angles`, or `coordinates` and `momenta`.")
        if len(self.variables) > 2 * MAX_DEGREES_OF_FREEDOM:
            raise LimitError(
                f"there are {len(self.variables) // 2} degrees of freedom, past the limit of {MAX_DEGREES_OF_FREEDOM}."
            )
        if len(self.actions) > MAX_ACTION_ANGLE_PAIRS:
            raise LimitError(
                f"there are {len(self.actions)} action-angle pairs, past the limit of {MAX_ACTION_ANGLE_PAIRS}."
            )
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise InputError(
                f"the name '{name}' is declared twice: give each variable, parameter and symbol its own name."
            )

    def _constant_name(self, value: object, key: str) -> str:
        """Return the parameter or symbol that `value` names."""
        name, constants = declared_as(read_name(value, key), self.names), self.names[len(self.variables) :]
        if name not in constants:
            what = "the small parameter" if key == "small_parameter" else f"in `{key}`,"
            raise InputError(f"{what} '{name}' is not under [parameters] or in `symbols`.{suggestion(name, constants)}")
        return name

    def _read_weights(self, given: object) -> dict[str, int]:
        if not isinstance(given, Mapping | None):
            raise InputError(f"`weights` must map names to whole numbers, as {{eps = 2}}, not be {shorten(given)}.")
        weights = {}
        for key, weight in (given or {}).items():
            name = self._constant_name(key, "weights")
            if name in weights:
                raise InputError(f"`weights` holds {name} twice.")
            is_number = isinstance(weight, numbers.Real | Decimal | se.Integer) and not isinstance(weight, bool)
            if not is_number or weight not in range(1, MAX_WEIGHT + 1):
                raise InputError(
                    f"the weight of {name} must be a whole number from 1 to {MAX_WEIGHT}, not {shorten(weight)}."
                )
            weights[name] = int(weight)
        return weights

    def _read_value(self, name: str, value: Any) -> Expr | Interval:
        what = f"the parameter {name}"
        if isinstance(value, Interval):
            return value
        if isinstance(value, arb) and value.is_finite():
            middle, radius = (se.Rational(int(x.p), int(x.q)) for x in (value.mid().fmpq(), value.rad().fmpq()))
            return Interval(middle - radius, middle + radius)
        if isinstance(value, str) and len(value) < 500 and (match := _INTERVAL.fullmatch(value)):
            first, separator, second = (part for part in match.groups() if part is not None)
            a, b = (read_expression(part, (), what) for part in (first.strip() or "0", second))
            return Interval(a, b) if separator == "," else Interval(a - b, a + b)
        if isinstance(value, list | tuple):
            if len(value) != 2:
                raise InputError(f"{what} must be a number, text, or an interval [low, high].")
            return Interval(*(read_expression(end, (), what) for end in value))
        return read_expression(value, self.names, what)

    def _resolve_parameters(self) -> None:
        """Put the parameters into each other, and find the abbreviations and the values of the graded names."""
        values = {se.Symbol(name): value for name, value in self.parameters.items() if not isinstance(value, Interval)}
        graded = symbols_of([name for name in self.names if name == self.small_parameter or name in self.weights])
        self._definitions: dict[Expr, Expr] = {}
        # The value of ε and of each weighted name. They stay symbols in `core`, so that their powers can be counted.
        self.graded_values: dict[Expr, Expr] = {symbol: symbol for symbol in graded}
        try:
            order = list(
                graphlib.TopologicalSorter({x: value.free_symbols for x, value in values.items()}).static_order()
            )
        except graphlib.CycleError as error:
            raise InputError(
                f"the parameters {', '.join(map(str, error.args[1][1:]))} are defined by each other."
            ) from None
        for symbol in filter(values.__contains__, order):
            known = {x: self._definitions[x] for x in values[symbol].free_symbols if x in self._definitions}
            value = substitute(values[symbol], known, core=True)
            if _size_exceeds(value, 10_000):
                raise LimitError(f"the parameter {symbol} is too large an expression once the others are put in.")
            if symbol not in graded:
                self._definitions[symbol] = value
            elif variable := self._variable_in(value):
                role = "be the small parameter" if symbol.name == self.small_parameter else "have a weight"
                raise InputError(
                    f"{symbol} is an abbreviation that holds the variable {variable}, so it cannot {role}."
                )
            else:
                self.graded_values[symbol] = self.with_epsilon(value)
        self.abbreviations = tuple(
            name for name in self.parameters if self._variable_in(self._definitions.get(se.Symbol(name), se.Integer(0)))
        )

    def _variable_in(self, expr: Expr) -> str | None:
        held = {symbol.name for symbol in expr.free_symbols}
        return next((name for name in self.variables if name in held), None)

    def _check_values(self) -> None:
        field = BallField()
        for name, interval in self.intervals.items():
            if field.sign(field.number(substitute(interval.high - interval.low, {}, core=True))) < 0:
                raise InputError(f"the interval {interval} of {name} runs backwards: write [low, high].")
        if self.small_parameter in self.parameters:
            field = BallField(values={symbol: interval.ball(field) for symbol, interval in self.intervals.items()})
            symbolic = self.epsilon.free_symbols - set(self.intervals)
            if not symbolic and field.sign(field.number(self.epsilon)) <= 0:
                value = self.parameters[self.small_parameter]
                raise InputError(f"the small parameter {self.small_parameter} must be positive, not {shorten(value)}.")

    @property
    def intervals(self) -> dict[Expr, Interval]:
        return {
            se.Symbol(name): Interval(substitute(value.low, {}, core=True), substitute(value.high, {}, core=True))
            for name, value in self.parameters.items()
            if isinstance(value, Interval)
        }

    @property
    def epsilon(self) -> Expr:
        """The value of ε: a number, or an expression in symbols and intervals."""
        return self.graded_values[se.Symbol(self.small_parameter)]

    def read(self, value: Any, what: str, keep_epsilon: bool = False) -> Expr:
        """Read an expression in this Hamiltonian's names, and put the parameters in."""
        expr = substitute(read_expression(value, self.names, what), self._definitions, core=True)
        return expr if keep_epsilon else self.with_epsilon(expr)

    def read_constant(self, value: object, what: str) -> Expr:
        """Read an expression that must not depend on the variables, such as an entry of a centre."""
        expr = self.read(value, what)
        if variable := self._variable_in(expr):
            written = {symbol.name for symbol in read_expression(value, self.names, what).free_symbols}
            cause = next((f"the abbreviation {name}" for name in self.abbreviations if name in written), "it")
            raise InputError(f"{what} cannot depend on the variables, but {cause} holds {variable}.")
        return expr

    def with_epsilon(self, expr: Expr) -> Expr:
        """Return `expr` with the values of ε and of the weighted names put in."""
        return substitute(expr, self.graded_values) if self.graded_values else expr

    def with_parameters(self, **values: Any) -> Hamiltonian:
        """Return the Hamiltonian with other values for some of its parameters or symbols."""
        values = {declared_as(name, self.names): value for name, value in values.items()}
        for name in values:
            if name not in (*self.parameters, *self.symbols):
                raise InputError(f"'{name}' is not a parameter.{suggestion(name, [*self.parameters, *self.symbols])}")
        symbols = [name for name in self.symbols if name not in values]
        keywords: dict[str, Any] = self._keywords() | {"symbols": symbols}
        return Hamiltonian(self.expr, parameters=self.parameters | values, **keywords)

    def _keywords(self) -> dict[str, Any]:
        lists = {key: list(getattr(self, key)) for key in ("actions", "angles", "coordinates", "momenta", "symbols")}
        return (
            lists
            | {"small_parameter": self.small_parameter}
            | ({"weights": dict(self.weights)} if self.weights else {})
        )

    def encode(self) -> dict[str, Any]:
        """Return JSON values that Hamiltonian(**values) reads back."""
        parameters = {
            name: [to_text(value.low), to_text(value.high)] if isinstance(value, Interval) else to_text(value)
            for name, value in self.parameters.items()
        }
        return {"expression": to_text(self.expr), "parameters": parameters, **self._keywords()}


def symbols_of(names: Iterable[str]) -> list[Expr]:
    return [se.Symbol(name) for name in names]


def _size_exceeds(expr: Expr, limit: int) -> bool:
    pending = [expr]
    while pending and limit >= 0:
        pending += pending.pop().args
        limit -= 1
    return bool(pending)
