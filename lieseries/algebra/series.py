"""The graded Poisson series that users hold."""

from __future__ import annotations

import functools
import math
import numbers
import operator
from collections.abc import Mapping
from fractions import Fraction
from typing import Self

import numpy as np
import symengine as se
from flint import arb
from numpy.typing import ArrayLike

from lieseries.algebra import calculus, conversion, elementary, selection, storage
from lieseries.algebra.brackets import bracket, lie_operator, lie_transform  # noqa: F401
from lieseries.algebra.charts import FreeChart
from lieseries.algebra.composition import composed
from lieseries.algebra.conditions import Conditions, OfActions
from lieseries.algebra.pieces import may_vanish
from lieseries.algebra.truncated import Truncated
from lieseries.algebra.variables import expanded, operand, plain_number, variables_of
from lieseries.formulas.presentation import Presentation
from lieseries.latex.typeset import notebook_display, series_display
from lieseries.problem.options import whole_number
from lieseries.series.functions import SeriesFunction, as_points, symbol_values
from lieseries.series.real_form import Term, expression_of, terms_of
from lieseries.series.ring import Piece, Shown
from lieseries.symbolic.names import listed
from lieseries.symbolic.trees import Expr, power
from lieseries.system.errors import InputError, shorten
from lieseries.system.files import Json, PathLike, write_archive

_MOST = 10**6


class Series(Truncated):
    """A real Poisson series. It comes from a `PhaseSpace` or a `NormalForm`.

    Series take the arithmetic operators, among themselves and with numbers and expressions. `f[s]` is order s alone,
    and `f[a:b]` the orders a to b − 1. A series is false if it has no term.

    Attributes:
        order: The last book-keeping order that is known.

    Example:
        >>> space = ls.PhaseSpace(actions="I", angles="phi", symbols="eps", small_parameter="eps", order=2)
        >>> h = space.series("I^2/2 + eps*cos(phi)")
        >>> ls.bracket(h[0], h[1]).sympy()
        I*eps*sin(phi)
    """

    __iter__ = None  # Indexing never ends, so Python must not iterate by it.
    __array_ufunc__ = None  # numpy's numbers then leave an operator to the series.

    @property
    def orders(self) -> list[int]:
        """The orders that have a term."""
        return [order for order, piece in self.pieces.items() if piece.has_terms()]

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns of a point: actions, angles, coordinates, momenta."""
        return self.chart.hamiltonian.variables if self._is_free else self.ring.space.point_names

    @property
    def _is_free(self) -> bool:
        return isinstance(self.chart, FreeChart)

    def __bool__(self) -> bool:
        return bool(self.orders)

    def __repr__(self) -> str:
        return f"<Series of {self.ring.name} coefficients with orders {self.orders}, known through order {self.order}>"

    def __str__(self) -> str:
        return str(self.expr) + f" + O(order {self.order + 1})" * (self._is_free and not self.is_whole)

    def __add__(self, other: object) -> Self:
        return self.plus(operand(self, other))

    __radd__ = __add__

    def __pos__(self) -> Self:
        return self

    def __neg__(self) -> Self:
        return self.times_scalar(Fraction(-1))

    def __sub__(self, other: object) -> Self:
        return self.plus(-operand(self, other))

    def __rsub__(self, other: object) -> Self:
        return -self + other

    def __mul__(self, other: object) -> Self:
        number = plain_number(other)
        return self.times(operand(self, other)) if number is None else self.times_scalar(number)

    __rmul__ = __mul__

    def __truediv__(self, other: object) -> Self:
        if number := plain_number(other):
            return self.times_scalar(1 / number)
        if isinstance(other, Truncated | arb):
            return self.times(elementary.raised(operand(self, other), Fraction(-1)))
        expr = variables_of(self.chart).read(other, "the divisor")
        inverse = power(expr, se.Integer(-1))
        try:
            return self.times(expanded(self, inverse))
        except InputError:  # It may start with a power of ε, and each such power costs the inverse two orders.
            first = elementary.leading_order(expanded(self, expr)) or 0
            divisor = expanded(self, expr, further=2 * max(first + self.product_shift, 0))
            return self.times(elementary.raised(divisor, Fraction(-1)))

    def __rtruediv__(self, other: object) -> Self:
        return self**-1 * other

    def __pow__(self, exponent: object) -> Self:
        number = plain_number(exponent)
        if number is None and not isinstance(exponent, Truncated | arb):
            expr = variables_of(self.chart).read(exponent, "the exponent")
            number = Fraction(int(expr.p), int(expr.q)) if isinstance(expr, se.Rational) else None
        if number is None or number.denominator > _MOST:
            return (self.log() * exponent).exp()
        return elementary.raised(self, number)

    def __rpow__(self, base: object) -> Self:
        return (operand(self, base, "the base").log() * self).exp()

    def scaled(self, factor: object) -> Self:
        """Return the series times a constant, with each term left in its order even if the constant holds ε."""
        return self.times_scalar(variables_of(self.chart).scalar(factor, "the factor"))

    def apply(self, function: object) -> Self:
        """Return function(f), for the name of any function that an expression can hold, such as "tanh"."""
        return elementary.applied(function, self)

    def sqrt(self) -> Self:
        """Return the square root of the series."""
        return self.apply("sqrt")

    def exp(self) -> Self:
        """Return the exponential of the series."""
        return self.apply("exp")

    def log(self) -> Self:
        """Return the logarithm of the series."""
        return self.apply("log")

    def sin(self) -> Self:
        """Return the sine of the series."""
        return self.apply("sin")

    def cos(self) -> Self:
        """Return the cosine of the series."""
        return self.apply("cos")

    def __eq__(self, other: object) -> bool:
        """Whether no coefficient of the difference can be told from zero, through the order that both are known to."""
        try:
            theirs = operand(self, other)
        except InputError:
            if isinstance(other, str):
                raise
            return NotImplemented
        return self.is_close(theirs, 0)

    def __hash__(self) -> int:
        return hash(self.ring.space.size)  # Equal series share no more than this.

    def is_close(self, other: object, tolerance: float = 1e-12) -> bool:
        """Return whether they are equal, but for `tolerance` times the largest coefficient of each order."""
        if not isinstance(tolerance, numbers.Real) or not 0 <= float(tolerance) < math.inf:
            raise InputError(f"`tolerance` must be a number that is not negative, not {shorten(repr(tolerance))}.")
        theirs = operand(self, other)
        differences = {s: piece for s, piece in (self - theirs).pieces.items() if not may_vanish(piece)}
        if not tolerance or not differences or self._symbols_held or theirs._symbols_held:
            return not differences

        def largest(piece: Piece | None) -> float:
            return float(np.hypot(*piece.rectangles()[1][:, :2].T).max()) if piece else 0.0

        return all(
            largest(piece) < tolerance * max(largest(self.pieces.get(s)), largest(theirs.pieces.get(s)))
            for s, piece in differences.items()
        )

    def diff(self, *variables: object) -> Self:
        """Return the derivative by each variable or symbol in turn. A number after one repeats it: diff("q", 2)."""
        names: list[object] = []
        for entry in (entry for value in variables for entry in listed(value)):
            is_count = names and isinstance(entry, numbers.Number)
            names += [names.pop()] * whole_number(entry, "count", 0, 1000) if is_count else [entry]
        if not variables:
            raise InputError(f'say what to differentiate by, as in diff("{self.variables[0]}").')
        return functools.reduce(calculus.derivative, [variables_of(self.chart).find(x, "diff") for x in names], self)

    def average(self, *angles: object) -> Self:
        """Return the mean over these angles, or over all. The angle of a centre is one too."""
        return calculus.average(self, variables_of(self.chart).angles(angles))

    def integrate(self, *angles: object) -> Self:
        """Return the integral with zero mean over each angle in turn. The series must have no mean itself."""
        if not angles:
            raise InputError("say which angle to integrate over.")
        return functools.reduce(calculus.integral, variables_of(self.chart).angles(angles), self)

    def subs(self, values: object = None, value: object = None, /, **more: object) -> Self:
        """Return the series with numbers, expressions or series in place of variables and symbols, all at once.

        Write subs({"q": g}), subs("q", g) or subs(q=g).
        """
        return composed(self, _pairs(values, value, more), is_shift=False)

    def shift(self, values: object = None, value: object = None, /, **more: object) -> Self:
        """Return f(x + δ), for the δ of each x as in `subs`. An angle is no series, so this is how one is moved."""
        return composed(self, _pairs(values, value, more), is_shift=True)

    def __getitem__(self, orders: int | slice) -> Self:
        try:
            span = orders if isinstance(orders, slice) else slice(orders, operator.index(orders) + 1)
            start, stop = (-_MOST if span.start is None else span.start), (_MOST if span.stop is None else span.stop)
            chosen = range(start, stop, span.step or 1)
        except TypeError:
            raise InputError(
                f"an order is a whole number, not {shorten(repr(orders))}. For a term, use `coefficient`."
            ) from None
        is_whole = self._is_free and stop <= self.order + 1
        return self.like({s: x for s, x in self.pieces.items() if s in chosen}, math.inf if is_whole else self.known)

    def truncate(self, order: int) -> Self:
        """Return the series as known through `order` alone."""
        return self.like(self.pieces, min(self.known, whole_number(order, "order", -_MOST, _MOST)))

    def select(self, *, order: object = None, degree: object = None, harmonic: object = None) -> Self:
        """Return the terms that meet every condition. Each is a value, several values, or a function that tests one."""
        f = self
        if isinstance(order, int):
            f = f[order]
        elif order is not None:
            wanted = selection.number_test(order, "order")
            f = f.like({s: piece for s, piece in f.pieces.items() if wanted(s)}, f.known)
        f = f if degree is None else selection.by_degree(f, degree)
        return f if harmonic is None else selection.by_harmonic(f, harmonic)

    def coefficient(self, monomial: object) -> Shown:
        """Return the coefficient of a monomial such as "I^2*cos(2*phi)" or "eps*q*p^2", with all orders summed."""
        return selection.coefficient(self, self.total, monomial)

    def convert(
        self, coefficients: str | None = None, *, precision: int | None = None, parameters: object = None
    ) -> Self:
        """Return the series in another ring. `parameters` gives values to symbols."""
        chart = variables_of(self.chart).chart
        if coefficients is None:
            coefficients, precision = chart.options.coefficients, precision or chart.options.precision
        return conversion.in_chart(self, conversion.with_ring(chart, coefficients, precision, parameters))

    @functools.cached_property
    def total(self) -> Piece:
        return self.ring.sum(list(self.pieces.values()))

    @functools.cached_property
    def _symbols_held(self) -> set[Expr]:
        """The symbols, and the actions, that stand in the coefficients."""
        if not self.ring.symbols and not self.ring.actions:
            return set()
        field, scalars = self.ring.field, (x for piece in self.pieces.values() for x in piece.terms().values())
        return {y for x in scalars for part in (x.real, x.imag) for y in field.expression(part).free_symbols}

    def _form(self, variables: str | None) -> str:
        return variables or ("cartesian" if self._is_free else "actions")

    def _expression(self, variables: str | None) -> Expr:
        # Symbolic coefficients read better order by order than over one denominator.
        pieces = list(self.pieces.values()) if self.ring.symbols or self.ring.actions else [self.total]
        expr = se.Add(*[expression_of(piece, self._form(variables)) for piece in pieces])
        return expr.xreplace(self.chart.offsets) if isinstance(self.chart, FreeChart) else expr

    def terms(self) -> list[Term]:
        """Return the terms, with all orders summed.

        Each stands for I^powers (cos · cos k·θ + sin · sin k·θ), with k its `harmonic`. `cos` and `sin` are floats, arb
        balls or expressions, and `error` is the estimated error of floats. `hyperbolic` and `cartesian` hold any other
        factors of q and p.
        """
        return terms_of(self.total)

    @functools.cached_property
    def expr(self) -> Expr:
        """The series as a symengine expression. Of a ball, it holds the midpoint.

        It is in the declared variables for a phase space, and in actions and angles for a normal form.
        """
        return self._expression(None)

    @functools.cached_property
    def cartesian(self) -> Expr:
        """The same with the modes of an equilibrium in q and p."""
        return self._expression("cartesian")

    def sympy(self, variables: str | None = None) -> Expr:
        """Return `expr` in sympy; with `variables`, the modes are in "actions" or in "cartesian" form."""
        names = variables_of(self.chart).vocabulary if self._is_free else self.chart.hamiltonian
        return names.to_sympy(self._expression(variables))

    def norm(self, radius: float) -> float:
        """Return Σ |coefficient| × sup |monomial| on the domain of that radius, summed over the known orders."""
        return sum(self.norms(radius).values())

    def norms(self, radius: float) -> dict[int, float]:
        """Return the norm of each order."""
        self._require_norm(radius)
        return {s: piece.norm(float(radius)) for s, piece in self.pieces.items()}

    def fourier_norms(self, radius: float) -> list[float]:
        """Return the norm of the terms with |k| = 0, 1, 2, … in the angles of the action-angle pairs."""
        self._require_norm(radius)
        return list(map(float, self.total.norms_by_size(float(radius), tuple(range(self.ring.space.angle_count)))))

    def _require_norm(self, radius: float) -> None:
        if self._symbols_held:
            raise InputError("a norm needs numbers, and these coefficients hold symbols or actions.")
        if not isinstance(radius, numbers.Real) or not 0 <= float(radius) < float("inf"):
            raise InputError(f"`radius` must be a number that is not negative, not {radius!r}.")

    def lambdify(self, parameters: Mapping[str, float] | None = None) -> SeriesFunction:
        """Return a compiled function of points, given the `parameters` that are symbols.

        It also has `gradient(points)`, `vector_field(points)` and `variables`.
        """
        offsets = self.chart.offsets if isinstance(self.chart, FreeChart) else {}
        values = {str(name): value for name, value in (parameters or {}).items()}
        conditions = Conditions(self.chart, self.pieces.values(), values)
        conditions.check()
        if missing := [symbol for symbol in self.ring.symbols if symbol.name not in values]:
            needed = self._symbols_held.union(*(offset.free_symbols for offset in offsets.values()))
            values |= {symbol.name: 1.0 for symbol in missing if symbol not in needed}
        if self.ring.actions:
            return OfActions(self.total, values, conditions)
        return _AroundCenter(self, values) if offsets else SeriesFunction(self.total, values)

    def latex(
        self, name: str = "f", *, variables: str | None = None, digits: int = 8, max_terms: int | None = 200
    ) -> str:
        """Return `name = …` as a LaTeX display, by order and harmonic, with at most `max_terms` terms."""
        return series_display(Presentation(self.chart, self.pieces, self._form(variables), digits, max_terms), name)

    def _repr_latex_(self, name: str = "f") -> str:
        return notebook_display(Presentation(self.chart, self.pieces, self._form(None), 8, 60), name)

    def save(self, path: PathLike) -> None:
        """Write the series with its space, atomically. `load` reads it."""
        write_archive(path, "series", storage.encode([self]))

    @classmethod
    def from_content(cls, content: dict[str, Json]) -> Self:
        return storage.decode(content, cls)[0]


class _AroundCenter(SeriesFunction):
    """Takes points in the declared variables, for a series in their displacements."""

    def __init__(self, f: Series, parameters: Mapping[str, float]) -> None:
        super().__init__(f.total, parameters)
        self.variables, self._displaced = f.variables, SeriesFunction(f.total, parameters)
        values, point = symbol_values(f.ring.symbols, parameters), f.chart.expansion_point
        entries = [point.get(se.Symbol(name), se.Integer(0)).xreplace(values) for name in f.variables]
        self._center = np.array([float(f.ring.field.balls().number(entry).real) for entry in entries])

    def __call__(self, points: ArrayLike) -> np.ndarray:
        return self._displaced(as_points(points, self.variables) - self._center)

    def gradient(self, points: ArrayLike) -> np.ndarray:
        return self._displaced.gradient(as_points(points, self.variables) - self._center)

    def _refuse(self) -> None:
        raise InputError("for the orbits of a series around a `center`, make a Hamiltonian of its `expr`.")

    real_terms = table = property(_refuse)


def _pairs(values: object, value: object, more: Mapping[str, object]) -> dict[object, object]:
    if value is not None:
        values = [(values, value)]
    try:
        return dict(values or {}) | dict(more)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        raise InputError(f'give the values as {{"name": value}}, not as {shorten(repr(values))}.') from None
