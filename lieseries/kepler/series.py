"""The series that a problem with `kepler` gives its users."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NoReturn, Self, cast

import numpy as np
import symengine as se
from numpy.typing import ArrayLike

from lieseries.algebra.series import Series
from lieseries.algebra.truncated import Truncated
from lieseries.expansion.chart import Chart
from lieseries.kepler.anomalies import ClosedRing
from lieseries.kepler.chart import OrbitChart, Pieces, refusing_open_forms
from lieseries.kepler.formulas import ElementFormulas, Formulas, sum_expression
from lieseries.kepler.quadrature import integrate
from lieseries.kepler.ring import OrbitPiece
from lieseries.kepler.terms import Harmonic
from lieseries.kepler.writing import piece_boxes, summand_lines
from lieseries.latex import tex
from lieseries.latex.tex import Box, Boxes
from lieseries.problem.options import whole_number
from lieseries.series.functions import SeriesFunction
from lieseries.series.real_form import VARIABLES, Term
from lieseries.symbolic.names import declared_as, listed, read_name
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError
from lieseries.system.files import Json, PathLike, write_archive

Row = tuple[Boxes, str, Boxes]


def _refused(name: str) -> Callable[..., NoReturn]:
    def refuse(*_: object, **__: object) -> NoReturn:
        raise InputError(f"a series of a problem with `kepler` has no `{name}`: go on with its `expr`.")

    return refuse


class KeplerSeries(Series):
    """A function on Kepler's orbit, by orders. It is a `Series` of a problem with `kepler`.

    Attributes:
        elements: The series as a factored expression in a, e, eta, n, s = sin i and c = cos i.
        eccentricity_order: The power of e through which it is right, or None in closed form.

    Example:
        >>> problem = ls.example("j2", steps=1)
        >>> nf = ls.normalize(problem.hamiltonian, **problem.options)
        >>> nf.series("1/r^3").average("l").sympy("elements")
        1/(a**3*eta**3)
    """

    apply, subs, shift, select = map(_refused, ("apply", "subs", "shift", "select"))
    integrate, convert, coefficient = map(_refused, ("integrate", "convert", "coefficient"))
    norms = fourier_norms = _refused("norm")

    @classmethod
    def of(cls, chart: OrbitChart, pieces: Mapping[int, OrbitPiece], order: int) -> Self:
        return cls(cast(Chart, chart), pieces, order)

    @property
    def orbit_chart(self) -> OrbitChart:
        return cast(OrbitChart, self.chart)

    @property
    def own_pieces(self) -> Pieces:
        return cast(Pieces, self.pieces)

    def __reduce__(self) -> tuple[object, ...]:
        return self.from_content, (self._content(),)

    def _content(self) -> dict[str, Json]:
        chart = self.orbit_chart
        return chart.encode() | {"pieces": chart.encode_pieces(self.own_pieces), "order": self.order}

    def save(self, path: PathLike) -> None:
        write_archive(path, "Kepler series", self._content())

    @classmethod
    def from_content(cls, content: dict[str, Json]) -> Self:
        chart = OrbitChart.decode(content)
        return cls.of(chart, chart.decode_pieces(content["pieces"]), int(content["order"]))

    @property
    def orders(self) -> list[int]:
        return [s for s, piece in self.own_pieces.items() if piece.groups]

    def __bool__(self) -> bool:
        return bool(self.orders)

    @property
    def eccentricity_order(self) -> int | None:
        """The power of e through which the series is right, or None if it is exact in e."""
        known = min((piece.known for piece in self.own_pieces.values()), default=math.inf)
        return None if known == math.inf else int(known)

    def adopted(self, other: object) -> Self:
        if not isinstance(other, KeplerSeries) or (
            other.ring is not self.ring and other.orbit_chart.description() != self.orbit_chart.description()
        ):
            raise InputError("both operands must be series of the same normal form: use nf.series(...) to make them.")
        return self.like({s: self.ring.adopt(piece) for s, piece in other.pieces.items()}, other.known, other.limit)

    def is_close(self, other: object, tolerance: float = 1e-12) -> bool:
        difference, ring = self - other, self.orbit_chart.ring
        return not any(ring.in_powers(piece).groups for piece in difference.own_pieces.values())

    def __pow__(self, exponent: object) -> Self:
        count = whole_number(exponent, "exponent", 0, 100)
        return functools.reduce(Truncated.times, [self] * count, self.constant(self.ring.field.number(1)))

    def _places(self, values: Sequence[object], names: tuple[str, ...], key: str) -> list[int]:
        """Return the places of the given names among `names`."""
        given = [declared_as(read_name(entry, key), names) for value in values for entry in listed(value)]
        if unknown := [name for name in given if name not in names]:
            raise InputError(f"with `kepler`, `{key}` takes {', '.join(names)}, and '{unknown[0]}' is none of them.")
        return [names.index(name) for name in given]

    def diff(self, *variables: object) -> Self:
        """Return the derivative by each declared action or angle in turn, at fixed values of the others."""
        if not variables:
            raise InputError(f'say what to differentiate by, as in diff("{self.variables[0]}").')
        pieces, size = self.own_pieces, self.ring.space.size
        for j in self._places(variables, self.variables, "diff"):
            pieces = {s: x.action_derivative(j) if j < size else x.by_angles[j - size] for s, x in pieces.items()}
        return self.like(pieces, self.known)

    def average(self, *angles: object) -> Self:
        """Return the mean over these declared angles, or over all."""
        names, ring, pieces = self.ring.space.names.angles, self.orbit_chart.ring, self.own_pieces
        places = self._places(angles or names, names, "average")
        if 0 in places and isinstance(ring, ClosedRing):
            with refusing_open_forms("the mean", self.orbit_chart):
                pieces = {s: integrate(ring, piece)[1] for s, piece in pieces.items()}
        kept = {s: x.where(lambda key: not any(key.harmonic[j] for j in places)) for s, x in pieces.items()}
        return self.like({s: ring.reduced(piece) for s, piece in kept.items()}, self.known)

    def _written(self, formulas: Formulas) -> Expr:
        return se.Add(*map(formulas.expression, self.own_pieces.values()))

    def _expression(self, variables: str | None) -> Expr:
        if variables not in (None, *VARIABLES, "elements"):
            raise InputError(f"variables must be 'actions' or 'elements', not {variables!r}.")
        return self._written((ElementFormulas if variables == "elements" else Formulas)(self.orbit_chart))

    @functools.cached_property
    def elements(self) -> Expr:
        """The series as a factored expression in the elements."""
        return self._expression("elements")

    def terms(self) -> list[Term]:
        if self.orbit_chart.ring.anomaly != "l" and any(piece.is_periodic for piece in self.own_pieces.values()):
            raise InputError(
                "this series is in closed form, and has no finite list of harmonics of the mean anomaly: use its "
                "`expr`, or give `eccentricity_order`."
            )
        formulas, size = Formulas(self.orbit_chart), self.ring.space.size
        found: dict[Harmonic, list[Expr]] = defaultdict(lambda: [se.Integer(0)] * 2)
        for summand in (x for piece in self.own_pieces.values() for x in formulas.summands(piece)):
            found[summand.harmonic][summand.is_sine] += sum_expression(summand.coefficient)
        harmonics = sorted(found, key=lambda m: (sum(map(abs, m)), [-k for k in m]))
        return [Term((Fraction(0),) * size, m, found[m][0], found[m][1], (0,) * size) for m in harmonics]

    def lambdify(self, parameters: Mapping[str, float] | None = None) -> SeriesFunction:
        """Return the series as a function of points in the declared variables."""
        return _OrbitFunction(self, parameters)

    def lines(self, max_terms: int | None, length_power: int = 2) -> list[str]:
        """Return the series as lines of text in the elements."""
        formulas, left = ElementFormulas(self.orbit_chart, length_power), max_terms or math.inf
        lines: list[str] = []
        for order in self.orders:
            if left <= 0:
                return [
                    *lines,
                    f"  ... from order {order} on, the terms are left out; --max-terms and --json give more",
                ]
            own = [
                x
                for summand in formulas.summands(self.own_pieces[order])
                for x in summand_lines(summand, formulas.angles)
            ]
            if (left := left - len(own)) < 0:
                own[int(left) :] = [f"... {-left} more terms of this order"]
            lines += [f"  {'' if j else f'order {order}':<10}{line}" for j, line in enumerate(own)]
        return lines or ["  0"]

    def rows(self, head: Boxes, digits: int, max_terms: int | None, length_power: int = 2) -> list[Row]:
        """Return the rows of a display, one for each order."""
        digits = whole_number(digits, "digits", 1, 2500)
        left = None if max_terms is None else whole_number(max_terms, "max_terms", 1, 10**12)
        formulas = ElementFormulas(self.orbit_chart, length_power)
        labels = {s: [Box(f"{{{tex.source(head)}}}_{{{s}}}", tex.width(head) + 0.5 * len(str(s)))] for s in self.orders}
        rows = [(head, "=", tex.signed_sum([(False, label) for label in labels.values()]) or tex.digits_of(0))]
        for order, label in labels.items():
            if left == 0:
                return [
                    *rows,
                    ([], "", [Box(r"\quad", 1), tex.text(f"[from order {order} on, the terms are left out]")]),
                ]
            boxes, count = piece_boxes(formulas, self.own_pieces[order], digits, left)
            rows.append((label, "=", boxes))
            left = None if left is None else max(left - count, 0)
        return rows

    def latex(
        self, name: str = "f", *, variables: str | None = None, digits: int = 8, max_terms: int | None = 200
    ) -> str:
        """Return `name = …` as a LaTeX display in the elements, with at most `max_terms` harmonics."""
        return tex.breakable(tex.display(self.rows(tex.symbol(name), digits, max_terms)))

    def _repr_latex_(self, name: str = "f") -> str:
        return tex.display(self.rows(tex.symbol(name), 8, 60))


def expanded(chart: OrbitChart, function: object, order: int) -> KeplerSeries:
    """Return text or an expression, in the declared variables and the elements, as a series."""
    expr = chart.hamiltonian.read(function, "the function", keep_epsilon=True)
    with refusing_open_forms("the function", chart):
        return KeplerSeries.of(chart, chart.pieces_of(expr, order), order)


class _OrbitFunction(SeriesFunction):
    def __init__(self, series: KeplerSeries, parameters: Mapping[str, float] | None) -> None:
        from lieseries.kepler.points import Points

        chart = series.orbit_chart
        self.piece = self._whole = chart.ring.exact(cast(OrbitPiece, series.total))
        self.space, self.variables = chart.space, chart.space.point_names
        field = chart.coefficients
        held = {x for value in self._whole.groups.values() for x in field.symbols_in(value)}
        spare = {x.name: chart.hamiltonian.signs[x.name] or 1.0 for x in chart.ring.symbols if x not in held}
        self._points = Points(chart.hamiltonian, spare | {str(name): x for name, x in (parameters or {}).items()})
        self._chart = chart
        self.values = self._points.values
        self._divisors = chart.may_vanish(
            {j for value in self._whole.groups.values() for j in value.factors}, self._points.positive
        )
        self._table = functools.lru_cache(maxsize=4)(self._new_table)

    def _new_table(self, gradient: bool, unit: float) -> Callable[[np.ndarray], np.ndarray]:
        from lieseries.kepler.tables import Setting, Table

        f, pairs = self._whole, range(self.space.size)
        pieces = [*map(f.action_derivative, pairs), f.along_orbit(), *map(f.by_angle, pairs[1:])] if gradient else [f]
        table = Table(pieces, Setting(self._chart, self._points, unit, self._divisors))

        def values(rows: np.ndarray) -> np.ndarray:
            table.check(rows)
            return table(rows)

        return values

    def _evaluate(self, points: ArrayLike, gradient: bool) -> np.ndarray:
        from lieseries.kepler.tables import action_unit

        rows, shape = self._points.read_delaunay(points)
        values = self._table(gradient, action_unit(self._points, rows))(rows)
        return values.reshape((*shape, len(self.variables)) if gradient else shape)[()]

    real_terms = table = property(_refused("table of polynomial terms"))
