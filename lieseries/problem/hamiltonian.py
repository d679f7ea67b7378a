"""A Hamiltonian with its variables and parameters, checked once at the entry."""

from __future__ import annotations

import graphlib
import itertools
import numbers
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import cast

import symengine as se
from flint import arb

from lieseries.scalars.balls import BallField
from lieseries.symbolic.angles import require_periodic
from lieseries.symbolic.foreign import Foreign, is_sympy
from lieseries.symbolic.names import declared_as, listed, read_name
from lieseries.symbolic.parser import read_expression
from lieseries.symbolic.text import typed_text
from lieseries.symbolic.trees import Expr, substitute, to_text
from lieseries.symbolic.vocabulary import AlreadyRead, Vocabulary
from lieseries.system.errors import InputError, LimitError, shorten, suggestion, warn
from lieseries.system.files import Json

MAX_DEGREES_OF_FREEDOM = 64
MAX_ACTION_ANGLE_PAIRS = 6
MAX_WEIGHT = 100
# What `kepler` defines. The last three are the angles among them, and `inc` is the inclination.
ELEMENTS = ("a", "e", "eta", "n", "r", "x", "y", "z", "px", "py", "pz", "inc", "f", "u")
_LISTS = ("actions", "angles", "coordinates", "momenta", "symbols")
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

    Args:
        expression: Text, or a symengine or sympy expression.
        actions, angles: The names of the action-angle pairs, as a list or in one text.
        coordinates, momenta: The names of the Cartesian pairs.
        parameters: Values by name: numbers, text, or intervals as (low, high). One that holds variables is an
            abbreviation.
        symbols: Names that stay symbolic. They are taken as positive, unless sympy's assumptions or `signs` differ.
        small_parameter: The name that counts as ε.
        weights: What parameters or symbols count towards the order, by name.
        signs: The signs of symbols, by name: 1, −1, or 0 for either.
        kepler: The μ of Kepler's problem. The first pairs are then Delaunay's, and the expression may hold the
            elements, the position and the momentum.
        sympy_symbols: For reading a saved Hamiltonian; leave it out.

    Attributes:
        expr: The symengine expression. Each keyword is an attribute too.
        abbreviations: The parameters that hold variables.

    Example:
        >>> H = ls.Hamiltonian("p^2/2 + q^2/2 + b q^4", coordinates="q", momenta="p", symbols="b")
        >>> ls.normalize(H, degree=4).sympy()
        3*I**2*b/2 + I
    """

    is_map = False

    def __init__(
        self,
        expression: object,
        *,
        actions: object = (),
        angles: object = (),
        coordinates: object = (),
        momenta: object = (),
        parameters: Mapping[Foreign, object] | None = None,
        symbols: object = (),
        small_parameter: object = None,
        weights: Mapping[Foreign, int] | None = None,
        signs: Mapping[Foreign, int] | None = None,
        kepler: object = None,
        sympy_symbols: object = None,
    ) -> None:
        if not isinstance(parameters, Mapping | None):
            raise InputError(f"`parameters` must map names to values, not be {shorten(repr(parameters))}.")
        declared = dict(zip(_LISTS, map(listed, (actions, angles, coordinates, momenta, symbols)), strict=True))
        self.actions, self.angles, self.coordinates, self.momenta, self.symbols = (
            tuple(read_name(entry, key) for entry in entries) for key, entries in declared.items()
        )
        given = [(read_name(name, "parameters"), value) for name, value in (parameters or {}).items()]
        self.names = (*self.variables, *self.symbols, *(name for name, _ in given))
        self._check_declarations()
        self.small_parameter = (
            None if small_parameter is None else self._constant_name(small_parameter, "small_parameter")
        )
        self.weights = self._read_whole_numbers(weights, "weights", range(1, MAX_WEIGHT + 1))
        self._stated_signs = self._read_whole_numbers(signs, "signs", range(-1, 2))
        self.elements = (
            () if kepler is None else tuple(x for x in ELEMENTS if declared_as(x, self.names) not in self.names)
        )
        self.vocabulary = Vocabulary(
            self.names + self.elements,
            itertools.chain(*declared.values(), parameters or (), weights or (), [small_parameter]),
        )
        if sympy_symbols is not None:
            self.vocabulary.restore(sympy_symbols)
        self.parameters = {name: self._read_value(name, value) for name, value in given}
        self.expr: Expr = self.vocabulary.read(expression, "the Hamiltonian")
        self.kepler: Expr | None = None if kepler is None else self.vocabulary.read(kepler, "`kepler`")
        self.resolve_signs()
        self._resolve_parameters()
        # With the parameters put in, except for graded names and intervals, and in the core functions alone.
        self.core = substitute(self.expr, self._definitions, core=True)
        self.require_periodic()
        self._check_values()

    def require_periodic(self) -> None:
        require_periodic(self.core, symbols_of([*self.angles, *(x for x in self.elements if x in ELEMENTS[-3:])]))

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns of a point: actions, angles, coordinates, momenta."""
        return self.actions + self.angles + self.coordinates + self.momenta

    def __repr__(self) -> str:
        return f"<Hamiltonian {shorten(self.text, 200)}>"

    @property
    def text(self) -> str:
        """What the user wrote, for reports."""
        return typed_text(self.expr)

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
        for name in self.names[len(self.variables) :]:
            if moving := set(re.split(r"[(), ]", name)[1:]) & set(self.variables):
                raise InputError(f"{name} depends on the variable {min(moving)}, so it is no constant: write it out.")

    def _constant_name(self, value: object, key: str) -> str:
        """Return the parameter or symbol that `value` names."""
        name, constants = declared_as(read_name(value, key), self.names), self.names[len(self.variables) :]
        if name not in constants:
            what = "the small parameter" if key == "small_parameter" else f"in `{key}`,"
            raise InputError(f"{what} '{name}' is not under [parameters] or in `symbols`.{suggestion(name, constants)}")
        return name

    def _read_whole_numbers(self, given: object, key: str, allowed: range) -> dict[str, int]:
        if not isinstance(given, Mapping | None):
            raise InputError(f"`{key}` must map names to whole numbers, as in {{ a = 1 }}, not be {shorten(given)}.")
        found = {}
        for entry, number in (given or {}).items():
            name = self._constant_name(entry, key)
            if name in found:
                raise InputError(f"`{key}` holds {name} twice.")
            is_number = isinstance(number, numbers.Real | Decimal | se.Integer) and not isinstance(number, bool)
            if not is_number or number not in allowed:
                raise InputError(
                    f"in `{key}`, {name} needs a whole number from {allowed[0]} to {allowed[-1]}, "
                    f"not {shorten(number)}."
                )
            found[name] = int(number)
        return found

    def resolve_signs(self) -> None:
        for name in self.names[len(self.variables) :]:
            own = self.vocabulary.sign(name)
            if own and self._stated_signs.get(name) == -own:
                raise InputError(f"`signs` and the assumptions of the sympy symbol {name} give it opposite signs.")
            if own or (own == 0 and name not in self._stated_signs):
                self._stated_signs[name] = own
        self.signs = {name: self._stated_signs.get(name, 1) for name in self.symbols}
        if self.small_parameter in self.signs:
            if self.signs[self.small_parameter] < 0:
                raise InputError(
                    f"the small parameter {self.small_parameter} must be positive, but is declared negative."
                )
            self.signs[self.small_parameter] = 1

    def _read_value(self, name: str, value: object) -> Expr | Interval:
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
        if is_sympy(value) and type(value).__name__ == "Interval":
            value = cast(Foreign, value).args[:2]
        if isinstance(value, list | tuple):
            if len(value) != 2:
                raise InputError(f"{what} must be a number, text, or an interval [low, high].")
            return Interval(*(read_expression(end, (), what) for end in value))
        return self.vocabulary.read(value, what)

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
        return next((name for name in self.variables + self.elements if name in held), None)

    def _check_values(self) -> None:
        field = BallField()
        for name, interval in self.intervals.items():
            if field.sign(field.number(substitute(interval.high - interval.low, {}, core=True))) < 0:
                raise InputError(f"the interval {interval} of {name} runs backwards: write [low, high].")
        if self.small_parameter in self.parameters and self._sign_of(self.epsilon) in (0, -1):
            value = self.parameters[self.small_parameter]
            raise InputError(f"the small parameter {self.small_parameter} must be positive, not {shorten(value)}.")
        for name, sign in self._stated_signs.items():
            if sign and name in self.parameters and self._sign_of(self.read(se.Symbol(name), name)) == -sign:
                warn(
                    f"{name} is declared {'positive' if sign > 0 else 'negative'}, but has the value "
                    f"{shorten(self.parameters[name])}. sympy may have simplified the Hamiltonian by that sign."
                )

    def _sign_of(self, value: Expr) -> int | None:
        """Return the sign over all intervals, or 0 if there is no single one; None if symbols decide it."""
        intervals = self.intervals
        if not value.free_symbols <= set(intervals):
            return None
        field = BallField(values={symbol: interval.ball(BallField()) for symbol, interval in intervals.items()})
        return field.sign(field.number(value))

    @property
    def positive_symbols(self) -> set[Expr]:
        """The symbols and interval parameters that are known to be positive."""
        positive = symbols_of(name for name, sign in self.signs.items() if sign > 0)
        return {*positive, *(symbol for symbol in self.intervals if self._sign_of(symbol) == 1)}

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

    def read(self, value: object, what: str, keep_epsilon: bool = False) -> Expr:
        """Read an expression in this Hamiltonian's names, and put the parameters in."""
        expr = substitute(self.vocabulary.copy().read(value, what), self._definitions, core=True)
        return expr if keep_epsilon else self.with_epsilon(expr)

    def read_constant(self, value: object, what: str) -> Expr:
        """Read an expression that must not depend on the variables, such as an entry of a centre."""
        expr = self.read(value, what)
        if variable := self._variable_in(expr):
            written = {symbol.name for symbol in read_expression(value, self.names + self.elements, what).free_symbols}
            cause = next((f"the abbreviation {name}" for name in self.abbreviations if name in written), "it")
            raise InputError(f"{what} cannot depend on the variables, but {cause} holds {variable}.")
        return expr

    def with_epsilon(self, expr: Expr) -> Expr:
        """Return `expr` with the values of ε and of the weighted names put in."""
        return substitute(expr, self.graded_values) if self.graded_values else expr

    def with_parameters(self, **values: object) -> Hamiltonian:
        """Return the Hamiltonian with other values for some of its parameters or symbols."""
        values = {declared_as(name, self.names): value for name, value in values.items()}
        for name in values:
            if name not in (*self.parameters, *self.symbols):
                raise InputError(f"'{name}' is not a parameter.{suggestion(name, [*self.parameters, *self.symbols])}")
        symbols = [name for name in self.symbols if name not in values]
        kept = {name: x if isinstance(x, Interval) else AlreadyRead(x) for name, x in self.parameters.items()}
        keywords: dict[str, Json] = self._keywords() | {"symbols": symbols, "sympy_symbols": self.vocabulary}
        return self.rebuilt(parameters=kept | values, **keywords)

    def rebuilt(self, **keywords: Json) -> Hamiltonian:
        """Return the same expression with other keywords."""
        return Hamiltonian(AlreadyRead(self.expr), **keywords)

    def to_sympy(self, expr: Expr) -> Foreign:
        """Return a symengine expression in sympy, with the symbols that this Hamiltonian was written in."""
        return self.vocabulary.to_sympy(expr)

    def _keywords(self) -> dict[str, Json]:
        optional = {
            "weights": dict(self.weights),
            "signs": dict(self._stated_signs),
            "kepler": None if self.kepler is None else to_text(self.kepler),
        }
        lists = {key: list(getattr(self, key)) for key in _LISTS}
        return lists | {"small_parameter": self.small_parameter} | {key: x for key, x in optional.items() if x}

    def encode(self) -> dict[str, Json]:
        """Return JSON values that Hamiltonian(**values) reads back."""
        parameters = {
            name: [to_text(value.low), to_text(value.high)] if isinstance(value, Interval) else to_text(value)
            for name, value in self.parameters.items()
        }
        own = {"sympy_symbols": described} if (described := self.vocabulary.encode()) else {}
        return {"expression": to_text(self.expr), "parameters": parameters, **self._keywords(), **own}


def symbols_of(names: Iterable[str]) -> list[Expr]:
    return [se.Symbol(name) for name in names]


def _size_exceeds(expr: Expr, limit: int) -> bool:
    pending = [expr]
    while pending and limit >= 0:
        pending += pending.pop().args
        limit -= 1
    return bool(pending)
