"""The result of a problem with `kepler`."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, ClassVar, NoReturn, Self, cast

import numpy as np
import symengine as se
from numpy.typing import ArrayLike

from lieseries.algebra.series import Series
from lieseries.expansion.chart import Chart
from lieseries.kepler import report
from lieseries.kepler.chart import OrbitChart, Pieces
from lieseries.kepler.formulas import Formulas
from lieseries.kepler.ring import OrbitPiece
from lieseries.kepler.series import KeplerSeries, expanded
from lieseries.kepler.stages import Theory, build_theory, decode_theory, steady_part
from lieseries.normalization.result import NormalForm, Parameters
from lieseries.normalization.run import within_limits
from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.problem.options import whole_number
from lieseries.series.lie import Graded, apply_lie_series
from lieseries.series.ring import Marks, Shown
from lieseries.symbolic.names import declared_as, name_of
from lieseries.symbolic.trees import Expr, to_text
from lieseries.system.checkpoint import Checkpoint
from lieseries.system.errors import InputError, warn
from lieseries.system.files import Json, PathLike, write_archive
from lieseries.system.progress import progress_bar

if TYPE_CHECKING:  # They bring in the compiler, which symbolic work does without.
    from lieseries.kepler.motion import Motion
    from lieseries.kepler.points import Points

Array = np.ndarray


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


class KeplerNormalForm(NormalForm):
    """The secular Hamiltonian of perturbed Kepler motion, with the maps to mean elements. See docs/kepler.md."""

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
        self._motions: dict[tuple[float, ...], Motion] = {}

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
        return (self._expanded_part + KeplerSeries.of(self._orbit_chart, self._theory.explicit, self.order))[
            : self.steps + 1
        ]

    @functools.cached_property
    def _expanded_part(self) -> KeplerSeries:
        """Z without the terms that stay in closed form. Cutting −ν G off would spoil the turning of the frame."""
        ring, pieces = self._orbit_chart.ring, dict(self._theory.pieces)
        for s, piece in self._theory.explicit.items():
            pieces[s] = pieces.get(s, ring.zero) - ring.in_powers(piece)
        return self._cut(pieces)[: self.steps + 1]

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
        ring, rates = self._orbit_chart.ring, {}
        explicit = {s: ring.exact(piece) for s, piece in self._theory.explicit.items() if s <= self.steps}
        for j, name in enumerate(self.angles):
            mean = {s: steady_part(piece).action_derivative(j) for s, piece in self._expanded_part.own_pieces.items()}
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

    def periodic_terms(self, element: object, *, inverse: bool = False) -> KeplerSeries:
        """Return the osculating value less the mean one, as a function of the mean elements.

        `element` is an angle, "inc", or any function such as "a" or "e*cos(g)". With `inverse`, return the mean value
        less the osculating one, as a function of the osculating elements.
        """
        direction, chart = -1 if inverse else 1, self._orbit_chart
        name = declared_as(element.strip() if isinstance(element, str) else name_of(element) or "", self.angles)
        if name in self.angles:
            return self._carried(self._cut({}), direction, self.angles.index(name))
        if name == "inc" and name in self.hamiltonian.elements:
            return self._carried(self._cut({}), direction, -1) if chart.in_space else self._cut({})
        start = self._as_series(element)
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

    def _points(self, parameters: Parameters) -> Points:
        from lieseries.kepler.points import Points

        return Points(self.hamiltonian, parameters)

    def _motion(self, points: Points, rows: Array) -> Motion:
        from lieseries.kepler.motion import Motion
        from lieseries.kepler.tables import Setting, action_unit

        unit, exact = action_unit(points, rows), self._orbit_chart.ring.exact
        if (key := (unit, *points.values.values())) not in self._motions:
            generators = [exact(chi) for _, chi in self._theory.generators if chi.groups]
            secular = exact(cast(OrbitPiece, self.normal_form.total))
            self._motions = dict(list(self._motions.items())[-3:])
            watched = self._orbit_chart.may_vanish(self._theory.divisors, points.positive)
            self._motions[key] = Motion(generators, secular, Setting(self._orbit_chart, points, unit, watched))
        return self._motions[key]

    def _mapped(self, points: Points, rows: Array, direction: int) -> Array:
        self._theory.require_generators()
        result = self._motion(points, rows).carry(rows, direction)
        if (lost := ~(np.isfinite(result).all(axis=1) & (result[:, 1] < 1))).any():
            result[lost] = np.nan
            message = (
                f"{lost.sum()} of {len(lost)} points lie outside the domain of the transformation; nan marks them."
            )
            warn(message)
        return result

    def to_normal(self, points: ArrayLike, parameters: Parameters = None) -> Array:
        """Map osculating actions and angles (..., 2n) to mean ones."""
        rows, shape = (forms := self._points(parameters)).read_delaunay(points)
        return forms.delaunay(self._mapped(forms, rows, -1), shape)

    def to_original(self, points: ArrayLike, parameters: Parameters = None) -> Array:
        """Map mean actions and angles (..., 2n) to osculating ones."""
        rows, shape = (forms := self._points(parameters)).read_delaunay(points)
        return forms.delaunay(self._mapped(forms, rows, 1), shape)

    def convert(self, points: ArrayLike, source: str, target: str, parameters: Parameters = None) -> Array:
        """Return points (..., 2n) in another form: "state", "elements" or "delaunay", or "mean " and one of those.

        A state is (x, y, z, px, py, pz) and elements are (a, e, i, l, g, h); in the plane, without z, pz, i and h. Any
        further actions follow, and then their angles.
        """
        (is_mean, form), (wants_mean, wanted) = _form(source, "source"), _form(target, "target")
        rows, shape = (forms := self._points(parameters)).read(points, form)
        return forms.write(
            rows if is_mean == wants_mean else self._mapped(forms, rows, is_mean - wants_mean), shape, wanted
        )

    def propagate(
        self,
        points: ArrayLike,
        times: ArrayLike,
        parameters: Parameters = None,
        *,
        source: str = "mean elements",
        target: str | None = None,
    ) -> Array:
        """Return the points (..., 2n) at the `times`, with the shape of the times in front, by the flow of Z.

        The points are given in the form `source` of `convert`, and returned in that form or in the form `target`.
        """
        (is_mean, form), (wants_mean, wanted) = _form(source, "source"), _form(target or source, "target")
        rows, shape = (forms := self._points(parameters)).read(points, form)
        instants = forms.read_times(times)
        rows = rows if is_mean else self._mapped(forms, rows, -1)
        path, found = np.full((instants.size, *rows.shape), np.nan), np.isfinite(rows).all(axis=1)
        if found.any():
            path[:, found] = self._motion(forms, rows[found]).propagate(rows[found], instants.ravel())
        rows = path.reshape(-1, rows.shape[1])
        return forms.write(rows if wants_mean else self._mapped(forms, rows, 1), instants.shape + shape, wanted)

    def _shown_rates(self) -> dict[str, KeplerSeries]:
        return {name: rate for name, rate in self.rates.items() if rate}

    def latex(
        self, *, document: bool = False, variables: str = "actions", digits: int = 8, max_terms: int | None = 200
    ) -> str:
        """Return Z as a LaTeX display in the elements, or a whole document with the rates and the generators too."""
        if not document:
            return self.normal_form.latex("Z", digits=digits, max_terms=max_terms)
        stages = {name: series for name, series in self.stages.items() if series}
        return report.document(self._theory, self.normal_form, self._shown_rates(), stages, digits, max_terms)

    def own_report(self, max_terms: int | None) -> str:
        return report.text_report(self._theory, self.normal_form, self._shown_rates(), max_terms)

    def extra_data(self) -> dict[str, Json]:
        return {
            "kepler": to_text(self._orbit_chart.mu),
            "in_space": self._orbit_chart.in_space,
            "eliminate": self.eliminate,
            "eccentricity_order": self.eccentricity_order,
            "secular_rates": self.frequency_map(),
        }

    def description(self) -> dict[str, Json]:
        return self._orbit_chart.description()


def _form(name: object, key: str) -> tuple[int, str]:
    """Return whether the points are mean ones, and their form."""
    words = name.lower().replace("_", " ").split() if isinstance(name, str) else []
    words = {"mean": ["mean", "elements"], "osculating": ["elements"]}.get(" ".join(words), words)
    form = {"states": "state"}.get(words[-1], words[-1]) if words else ""
    if form not in ("state", "elements", "delaunay") or words[:-1] not in ([], ["mean"], ["osculating"]):
        raise InputError(
            f'`{key}` must be "state", "elements" or "delaunay", or "mean " and one of those, not {name!r}.'
        )
    return int(words[0] == "mean"), form
