"""The graded Poisson series that users hold, and the operations on it."""

from __future__ import annotations

import functools
import numbers
from collections import defaultdict
from collections.abc import Callable, Mapping
from fractions import Fraction

import symengine as se

from lieseries.expansion.chart import Chart
from lieseries.latex.tex import breakable
from lieseries.latex.typeset import series_display
from lieseries.series.functions import SeriesFunction
from lieseries.series.lie import apply_lie_series
from lieseries.series.real_form import Term, expression_of, terms_of
from lieseries.series.ring import Piece
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError


class Series:
    """A real Poisson series, known through the book-keeping order `order`.

    Series come from `NormalForm` and its method `series`. They add, subtract and multiply, and `f[s]` is order s alone.
    """

    def __init__(self, chart: Chart, pieces: Mapping[int, Piece], order: int) -> None:
        self.chart, self.ring = chart, chart.ring
        self.pieces = {s: pieces[s] for s in sorted(pieces) if s <= order and pieces[s]}
        self.order = order

    @property
    def orders(self) -> list[int]:
        """The orders that have a term."""
        return list(self.pieces)

    def __bool__(self) -> bool:
        return bool(self.pieces)

    def __getitem__(self, orders: int | slice) -> Series:
        span = orders if isinstance(orders, slice) else slice(orders, orders + 1)
        chosen = [
            s for s in self.pieces if (span.start is None or s >= span.start) and (span.stop is None or s < span.stop)
        ]
        return Series(self.chart, {s: self.pieces[s] for s in chosen}, self.order)

    __iter__ = None  # Indexing never ends, so Python must not iterate by it.

    def __repr__(self) -> str:
        return f"<Series of {self.ring.name} coefficients with orders {self.orders}, known through order {self.order}>"

    def __reduce__(self) -> tuple[object, ...]:
        return Series, (self.chart, self.pieces, self.order)

    def adopted(self, other: object) -> Series:
        """Return `other` in this series' ring. It may belong to a copy of the normal form, as from another process."""
        if isinstance(other, Series) and other.ring is self.ring:
            return other
        if not isinstance(other, Series) or other.chart.description() != self.chart.description():
            raise InputError("both operands must be series of the same normal form: use nf.series(...) to make them.")
        return Series(self.chart, {s: self.ring.adopt(piece) for s, piece in other.pieces.items()}, other.order)

    def __add__(self, other: Series) -> Series:
        other = self.adopted(other)
        parts = {s: [f.pieces[s] for f in (self, other) if s in f.pieces] for s in {*self.pieces, *other.pieces}}
        return Series(
            self.chart, {s: self.ring.sum(pieces) for s, pieces in parts.items()}, min(self.order, other.order)
        )

    def __neg__(self) -> Series:
        return self * -1

    def __sub__(self, other: Series) -> Series:
        return self + -self.adopted(other)

    def __mul__(self, other: Series | float | Fraction) -> Series:
        if isinstance(other, numbers.Real):
            factor = Fraction(str(other))
            return Series(self.chart, {s: piece.scaled(factor) for s, piece in self.pieces.items()}, self.order)
        return self._bilinear(other, self.ring.space.product_shift, lambda f, g: f.product(g))

    __rmul__ = __mul__

    def _bilinear(self, other: object, shift: int, operation: Callable[[Piece, Piece], Piece]) -> Series:
        other = self.adopted(other)
        # A factor of negative order brings unknown terms of the other one down.
        lowest = [f.lowest_order(ignore_constants=not shift) for f in (self, other)]
        order = min(self.order + min(lowest[1] + shift, 0), other.order + min(lowest[0] + shift, 0))
        parts = defaultdict(list)
        for s, f in self.pieces.items():
            for t, g in other.pieces.items():
                if s + t + shift <= order:
                    parts[s + t + shift].append(operation(f, g))
        return Series(self.chart, {s: self.ring.sum(pieces) for s, pieces in parts.items()}, order)

    def lowest_order(self, ignore_constants: bool) -> int:
        return next(
            (s for s, f in self.pieces.items() if s >= 0 or not ignore_constants or any(map(any, f.terms()))), 0
        )

    @functools.cached_property
    def total(self) -> Piece:
        return self.ring.sum(list(self.pieces.values()))

    def _expression(self, variables: str) -> Expr:
        # Symbolic coefficients read better order by order than over one denominator.
        pieces = list(self.pieces.values()) if self.ring.symbols or self.ring.actions else [self.total]
        return se.Add(*[expression_of(piece, variables) for piece in pieces])

    def terms(self) -> list[Term]:
        """Return the terms in actions and angles, with all orders summed."""
        return terms_of(self.total)

    @functools.cached_property
    def expr(self) -> Expr:
        """The series as a symengine expression in actions and angles. Of a ball, it holds the midpoint."""
        return self._expression("actions")

    @functools.cached_property
    def cartesian(self) -> Expr:
        """The same with the modes of an equilibrium in q and p."""
        return self._expression("cartesian")

    def sympy(self, variables: str = "actions") -> Expr:
        """Return `expr`, or with variables="cartesian" `cartesian`, as a sympy expression."""
        return self.chart.hamiltonian.to_sympy(self._expression(variables))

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
        if self.ring.symbols or self.ring.actions:
            raise InputError("a norm needs numbers, and these coefficients hold symbols or actions.")
        if not isinstance(radius, numbers.Real) or not 0 <= float(radius) < float("inf"):
            raise InputError(f"`radius` must be a number that is not negative, not {radius!r}.")

    def lambdify(self, parameters: Mapping[str, float] | None = None) -> SeriesFunction:
        """Return the series as a function on numpy arrays. `parameters` gives numbers to any symbols."""
        return SeriesFunction(self.total, parameters)

    def latex(
        self, name: str = "f", *, variables: str = "actions", digits: int = 8, max_terms: int | None = 200
    ) -> str:
        """Return `name = …` as a LaTeX display, by order and harmonic, with at most `max_terms` terms."""
        return breakable(series_display(self.pieces, name, variables, digits, max_terms))

    def _repr_latex_(self, name: str = "f") -> str:
        return series_display(self.pieces, name, "actions", 8, 60)


def bracket(f: Series, g: Series) -> Series:
    """Return {f, g} = Σ ∂f/∂q ∂g/∂p − ∂f/∂p ∂g/∂q, with angles as q. Orders add."""
    if not isinstance(f, Series):
        raise InputError("bracket takes two series: use nf.series(...) to make them.")
    return f._bilinear(g, 0, lambda a, b: a.bracket(b))


def lie_operator(chi: Series) -> Callable[[Series], Series]:
    """Return L_χ = {·, χ}."""
    return lambda f: bracket(f, chi)


def lie_transform(f: Series, chi: Series) -> Series:
    """Return exp(L_χ) f = f + {f, χ} + {{f, χ}, χ}/2 + …, which is f after the time-1 flow of χ."""
    chi = f.adopted(chi)
    if chi and chi.orders[0] < 1:
        raise InputError(
            f"χ has terms of order {chi.orders[0]}, so its Lie series does not end at any order: take chi[1:]."
        )
    order = min(f.order, chi.order + min(f.lowest_order(ignore_constants=True), 0))
    pieces = dict(f.pieces)
    apply_lie_series(f.ring, pieces, chi.pieces, order)
    return Series(f.chart, pieces, order)
