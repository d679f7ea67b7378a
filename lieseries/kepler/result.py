"""The result of a problem with `kepler`."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Mapping
from fractions import Fraction
from typing import ClassVar, NoReturn, Self, cast

import symengine as se

from lieseries.algebra.series import Series
from lieseries.expansion.chart import Chart
from lieseries.kepler import report
from lieseries.kepler.chart import OrbitChart, Pieces
from lieseries.kepler.conversions import Conversions
from lieseries.kepler.formulas import Formulas
from lieseries.kepler.ring import OrbitPiece
from lieseries.kepler.series import KeplerSeries, expanded
from lieseries.kepler.stages import RATE_LOSS, Theory, build_theory, decode_theory, steady_part
from lieseries.normalization.result import NormalForm, Parameters
from lieseries.normalization.run import within_limits
from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.problem.options import whole_number
from lieseries.series.functions import SeriesFunction
from lieseries.series.lie import Graded, apply_lie_series
from lieseries.series.ring import Marks, Shown
from lieseries.symbolic.names import declared_as, name_of
from lieseries.symbolic.trees import Expr
from lieseries.system.checkpoint import Checkpoint
from lieseries.system.errors import InputError
from lieseries.system.files import Json, PathLike, write_archive
from lieseries.system.progress import progress_bar


def normalize_orbit(
    hamiltonian: Hamiltonian, progress: bool, checkpoint: PathLike | None, options: Mapping[str, object]
) -> KeplerNormalForm:
    started, chart = time.perf_counter(), OrbitChart(hamiltonian, options)
    kept = Checkpoint(checkpoint, lambda: {"task": "normalize", **chart.description()})
    if (theory := kept.restore(decode_theory)) is None:
        with within_limits(), progress_bar(progress, "normalizing") as share:
            theory = build_theory(chart, share)
        theory.seconds = time.perf_counter() - started
        kept.save(theory.encode, force=True)
    return KeplerNormalForm(theory)


class KeplerNormalForm(Conversions, NormalForm):
    """What `normalize` returns for a problem with `kepler`: the secular Hamiltonian, and the maps to mean elements.

    It is a `NormalForm`, and its series are `KeplerSeries`.

    Attributes:
        eliminate: The angles that were averaged over, in the order of their removal.
        eccentricity_order: The power of e through which the result is right, or None in closed form.
        divisors: The frequencies that were divided by and may vanish, as polynomials in the actions.
        rates: The secular rate of each angle, by its name.
        stages: The generators that removed each angle, by its name.

    Example:
        >>> problem = ls.example("j2", steps=1)
        >>> nf = ls.normalize(problem.hamiltonian, **problem.options)
        >>> nf.rates["h"].sympy("elements")
        -3*J2*R**2*c*n/(2*a**2*eta**4)
    """

    kind: ClassVar[str] = "Kepler normal form"

    def __init__(self, theory: Theory) -> None:
        self._theory, self._orbit_chart = theory, (chart := theory.chart)
        self.chart, self.hamiltonian = cast(Chart, chart), chart.hamiltonian
        self.weights = {symbol.name: weight for symbol, weight in chart.weights.items()}
        self.steps, self.order, self.seconds = cast(int, chart.options.steps), chart.options.order, theory.seconds
        self.eliminate, self.eccentricity_order = list(theory.eliminated), chart.eccentricity_order
        self.coefficients, self.warnings, self.remainder_norms, self.order_norms = "exact", [], {}, {}
        self.radius = self.fourier_step = self.fourier_cut = self.optimal_step = self.convexity = None
        self.strip_width = math.inf
        self.variables, self.actions, self.angles = (
            chart.space.point_names,
            chart.hamiltonian.actions,
            chart.hamiltonian.angles,
        )
        self.pairs = ["angle"] * chart.space.size
        self.resonances = [
            [int(name == other) for other in self.angles] for name in self.angles if name not in self.eliminate
        ]
        self.multiplicity = len(self.resonances)
        self.divisors = [Formulas(chart).in_actions(j) for j in theory.vanishing]
        super().__init__(theory, self._secular(RATE_LOSS))

    def __reduce__(self) -> tuple[object, ...]:
        return self.from_content, (self._theory.encode(),)

    @classmethod
    def from_content(cls, content: dict[str, Json]) -> Self:
        return cls(decode_theory(content))

    def save(self, path: PathLike) -> None:
        write_archive(path, self.kind, self._theory.encode())

    def __repr__(self) -> str:
        return f"<NormalForm of Kepler motion, averaged over {', '.join(self.eliminate)} in {self.steps} steps>"

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise InputError("a problem with `kepler` has no centre and no modes: its points are Delaunay's variables.")

    center_manifold = point_map = _refuse
    center = center_variables = linear_map = assumptions = property(lambda self: [])
    tunes = property(lambda self: None)
    rotation = property(lambda self: [Fraction(0)] * len(self.angles))

    def _cut(self, pieces: Mapping[int, OrbitPiece], beyond: int = 0, order: int | None = None) -> KeplerSeries:
        """Return a series through `eccentricity_order`, or so many powers of e beyond it."""
        highest = math.inf if self.eccentricity_order is None else self.eccentricity_order + beyond
        own = {s: piece.cut(highest) for s, piece in pieces.items()}
        return KeplerSeries.of(self._orbit_chart, own, self.order if order is None else order)

    @functools.cached_property
    def normal_form(self) -> KeplerSeries:
        return self._secular(0)

    def _secular(self, beyond: int) -> KeplerSeries:
        return (self._expanded_part(beyond) + KeplerSeries.of(self._orbit_chart, self._theory.explicit, self.order))[
            : self.steps + 1
        ]

    def _expanded_part(self, beyond: int) -> KeplerSeries:
        """Return Z without the terms that stay in closed form. Cutting −ν G off would spoil the frame's turning."""
        ring, pieces = self._orbit_chart.ring, dict(self._theory.pieces)
        for s, piece in self._theory.explicit.items():
            pieces[s] = pieces.get(s, ring.zero) - ring.in_powers(piece)
        return self._cut(pieces, beyond)[: self.steps + 1]

    @functools.cached_property
    def remainder(self) -> KeplerSeries:
        return self._cut(self._theory.pieces)[self.steps + 1 :]

    @functools.cached_property
    def stages(self) -> dict[str, KeplerSeries]:
        """For each angle, in the order of their removal, the generators that removed it: order r is χ_r."""
        return {stage.angle: self._cut(stage.generators, 1) for stage in self._theory.stages}

    @functools.cached_property
    def generators(self) -> dict[int, Series]:
        """The generator of each step, counted on through the stages."""
        self._theory.require_generators()
        steps = [(stage, r) for stage in self._theory.stages for r in range(1, self.steps - stage.frequency_order + 1)]
        return {step: self.stages[stage.angle][r] for step, (stage, r) in enumerate(steps, start=1)}

    def lambdify(self, parameters: Parameters = None) -> SeriesFunction:
        """Return Z as a function of points in the mean variables. `parameters` gives numbers to the symbols."""
        return self.normal_form.lambdify(parameters)

    def where(self, keep: Marks) -> KeplerSeries:
        return self.normal_form.termwise(lambda piece: piece.select(keep))

    @property
    def frequencies(self) -> list[Shown]:
        """The unperturbed frequency of each angle."""
        formulas, unperturbed = (
            Formulas(self._orbit_chart),
            self._orbit_chart.ring.exact(self.normal_form.own_pieces[0]),
        )
        return [formulas.expression(unperturbed.action_derivative(j)) for j in range(len(self.angles))]

    @functools.cached_property
    def rates(self) -> dict[str, KeplerSeries]:
        """The secular rate of each angle: the derivative of Z, averaged over the angles, by its action."""
        ring, rates, expanded_part = self._orbit_chart.ring, {}, self._expanded_part(RATE_LOSS)
        explicit = {s: ring.exact(piece) for s, piece in self._theory.explicit.items() if s <= self.steps}
        for j, name in enumerate(self.angles):
            mean = {s: steady_part(piece).action_derivative(j) for s, piece in expanded_part.own_pieces.items()}
            closed = {s: OrbitPiece(ring, piece.action_derivative(j).groups) for s, piece in explicit.items()}
            rates[name] = self._cut(mean) + KeplerSeries.of(self._orbit_chart, closed, self.order)
        return rates

    def frequency_map(self, *, sympy: bool = False) -> list[Expr]:
        """Return ∂Z̄/∂I for each action, where Z̄ is `expr` averaged over the angles."""
        formulas, exact = Formulas(self._orbit_chart), self._orbit_chart.ring.exact
        means = [exact(steady_part(piece)) for piece in self.normal_form.own_pieces.values()]
        rates = [se.Add(*[formulas.expression(x.action_derivative(j)) for x in means]) for j in range(len(self.angles))]
        return [self._converted(rate, sympy) for rate in rates]

    def _converted(self, expr: Expr, sympy: bool) -> Expr:
        return self.hamiltonian.to_sympy(expr) if sympy else expr

    def series(self, function: object, order: int | None = None) -> KeplerSeries:
        """Return a function of the variables, the elements, the position and the momentum. No step is applied to it."""
        with within_limits():
            return expanded(
                self._orbit_chart, function, self.order if order is None else whole_number(order, "order", 0, 100)
            )

    def variable(self, name: str) -> KeplerSeries:
        if name not in self.actions:
            raise InputError(f"'{name}' is not an action. Those are {', '.join(self.actions)}.")
        return self.series(se.Symbol(name))

    def _carried(self, start: KeplerSeries, direction: int, angle: int | None = None) -> KeplerSeries:
        """Apply the steps to a series, or undo them. With `angle`, add what they do to it; −1 is the inclination."""
        self._theory.require_generators()
        ring, pieces = self._orbit_chart.ring, cast(Graded, dict(start.pieces))
        with within_limits():
            for order, generator in self._theory.generators[::direction]:
                chi, first_bracket = generator.scaled(direction), {}
                if angle is not None:
                    first_bracket[order] = (
                        chi.action_derivative(angle) if angle >= 0 else chi.moments[2] * ring.monomial(s=-1)
                    )
                apply_lie_series(ring, pieces, {order: chi}, start.order, first_bracket)
        return self._cut(cast(Pieces, pieces), order=start.order)

    def _as_series(self, function: object) -> KeplerSeries:
        return self.normal_form.adopted(function) if isinstance(function, Series) else self.series(function)

    def transform(self, function: object) -> KeplerSeries:
        """Return f∘Φ: a function of the osculating variables, in the mean ones."""
        return self._carried(self._as_series(function), 1)

    def inverse_transform(self, series: object) -> KeplerSeries:
        """Return f∘Φ⁻¹: a function of the mean variables, in the osculating ones."""
        return self._carried(self._as_series(series), -1)

    def periodic_terms(self, element: object, order: int | None = None, *, inverse: bool = False) -> KeplerSeries:
        """Return the osculating value less the mean one, as a function of the mean elements.

        `element` is an angle, "inc", or any function such as "a" or "e*cos(g)". With `inverse`, return the mean value
        less the osculating one, as a function of the osculating elements. The series ends at `order`.
        """
        direction, chart = -1 if inverse else 1, self._orbit_chart
        name = declared_as(element.strip() if isinstance(element, str) else name_of(element) or "", self.angles)
        last = self.order if order is None else whole_number(order, "order", 0, self.order)
        nothing = self._cut({}, order=last)
        if name in self.angles:
            return self._carried(nothing, direction, self.angles.index(name))
        if name == "inc" and name in self.hamiltonian.elements:
            return self._carried(nothing, direction, -1) if chart.in_space else nothing
        start = self._as_series(element).truncate(last)
        return self._carried(start, direction) - start

    def in_original(self, series: Series, *, sympy: bool = False) -> Expr:
        return self._converted(self.normal_form.adopted(series).expr, sympy)

    def _transformation(self, inverse: bool, sympy: bool) -> dict[str, Expr]:
        shifts = {name: self.periodic_terms(se.Symbol(name), inverse=inverse).expr for name in self.variables}
        return {name: self._converted(se.Symbol(name) + shift, sympy) for name, shift in shifts.items()}

    def transformation(self, *, sympy: bool = False) -> dict[str, Expr]:
        return self._transformation(False, sympy)

    def inverse_transformation(self, *, sympy: bool = False) -> dict[str, Expr]:
        return self._transformation(True, sympy)

    def integrals(self) -> dict[tuple[int, ...], Series]:
        """Return the mean action of each eliminated angle, as a function of the osculating variables."""
        return {
            tuple(int(other == angle) for other in self.angles): self.inverse_transform(self.variable(action))
            for action, angle in zip(self.actions, self.angles, strict=True)
            if angle in self.eliminate
        }

    @functools.cached_property
    def _contents(self) -> report.Contents:
        theory, chart = self._theory, self._orbit_chart
        first, periodic = min((r for r, chi in theory.generators if chi.groups), default=None), {}
        if first is not None and not theory.gap:
            axis = self.series(se.Symbol(self.actions[0]) ** 2 / chart.mu, 0).own_pieces[0]
            for stem, piece in ("a", axis), ("e", chart.ring.monomial(e=1)):
                periodic[chart.shown[stem].name] = self._carried(KeplerSeries.of(chart, {0: piece}, first), 1)[first]
            if chart.in_space:
                periodic[chart.shown["i"].name] = self._carried(self._cut({}, order=first), 1, -1)
            periodic |= {name: self.periodic_terms(se.Symbol(name), first) for name in self.angles}
        parts = ({name: x for name, x in part.items() if x} for part in (self.rates, self.stages, periodic))
        return report.Contents(theory, self.normal_form, *parts)

    def latex(
        self, *, document: bool = False, variables: str = "actions", digits: int = 8, max_terms: int | None = 200
    ) -> str:
        """Return Z as a LaTeX display in the elements, or a whole document with the rest of the theory too."""
        if not document:
            return self.normal_form.latex("Z", digits=digits, max_terms=max_terms)
        return report.document(self._contents, digits, max_terms)

    def own_report(self, max_terms: int | None) -> str:
        return report.text_report(self._contents, max_terms)

    def extra_data(self) -> dict[str, Json]:
        return {
            "kepler": self._orbit_chart.mu,
            "in_space": self._orbit_chart.in_space,
            "eliminate": self.eliminate,
            "eccentricity_order": self.eccentricity_order,
            "secular_rates": [rate.expr for rate in self.rates.values()],
        }

    def description(self) -> dict[str, Json]:
        return self._orbit_chart.description()
