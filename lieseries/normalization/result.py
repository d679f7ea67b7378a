"""The result of a normalization."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from fractions import Fraction
from types import MappingProxyType

import numpy as np
import symengine as se
from flint import arb
from numpy.typing import ArrayLike

from lieseries.algebra.series import Series
from lieseries.formulas.conditions import reduced_assumptions
from lieseries.formulas.presentation import Presentation
from lieseries.latex.document import normal_form_document
from lieseries.latex.typeset import series_display
from lieseries.normalization import diagnosis, storage
from lieseries.normalization.divergence import divergence_warnings
from lieseries.normalization.mapping import PointMap
from lieseries.normalization.run import Run, within_limits
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.recast import Recast, as_given
from lieseries.scalars.digits import with_error
from lieseries.scalars.exact import ExactField
from lieseries.series.functions import SeriesFunction, as_points
from lieseries.series.lie import Graded, apply_lie_series
from lieseries.series.real_form import Term
from lieseries.series.ring import Marks, Shown
from lieseries.symbolic.angles import require_periodic
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError, warn
from lieseries.system.files import Json, PathLike, write_archive

Parameters = Mapping[str, float] | None


class NormalForm:
    """h∘Φ = Z + R after `steps` steps, where Φ maps the new variables to those that h is expanded in.

    Expressions are symengine's, and `sympy=True` gives sympy's. With balls, expressions and evaluators use the
    midpoints. Methods that need numbers take the values of symbols as `parameters`.

    Attributes:
        hamiltonian, steps, order, radius, coefficients, fourier_step: What was run.
        precision: The bits of floats and balls, which may be more than were asked for; None if they are exact.
        weights: What each graded parameter counts towards the order.
        variables: The names of the new variables, in the order of a point's columns.
        actions, angles: The names of each pair's action and angle.
        pairs: For each pair, "angle" or its kind of mode.
        resonances: A shortest basis of the harmonics that stay in Z.
        multiplicity, fourier_cut: How many of them Z can hold, and the longest harmonic that it can hold.
        strip_width: The measured rate σ at which the perturbation's harmonics fall.
        divisors: The expressions that a symbolic result takes to be non-zero.
        remainder_norms: By step r, the estimate of ‖R‖ at the `radius`.
        remainder_errors: In floats, the estimated rounding errors of those.
        order_norms: By step and then by order, the norms that add up to them.
        optimal_step: The step with the least norm; None while the norm still falls.
        remarks, warnings: What was done for the digits of floats, and what needs a second look.
        seconds: The time of the expansion and of the steps.

    Example:
        >>> H = ls.Hamiltonian("(p^2 + q^2)/2 + q^4", coordinates="q", momenta="p")
        >>> nf = ls.normalize(H, degree=6, coefficients="exact")
        >>> nf.frequency_map(sympy=True)
        [-51*I**2/4 + 3*I + 1]
        >>> np.allclose(nf.to_normal(nf.to_original([0.1, 0])), [0.1, 0])
        True
    """

    precision: int | None = None  # the bits of floats and balls
    remarks: Sequence[str] = ()  # on the digits of floats
    remainder_errors: Mapping[int, float] = MappingProxyType({})  # estimated, of `remainder_norms` in floats

    def __init__(self, run: Run) -> None:
        self._run = run
        self.chart = chart = run.chart
        self._maps: dict[tuple[tuple[str, float], ...], PointMap] = {}
        options = chart.options
        self.hamiltonian: Hamiltonian = as_given(chart.hamiltonian)
        self.weights = {symbol.name: weight for symbol, weight in chart.grading.weights.items()}
        self.steps, self.order, self.seconds = run.step, options.order, run.seconds
        self.coefficients, self.fourier_step, self.strip_width = (
            options.coefficients,
            chart.fourier_step,
            chart.strip_width,
        )
        self.precision = None if chart.field.exact else chart.ring.bits
        self.remarks, self.remainder_errors = list(run.remarks), run.norm_errors
        if self.coefficients == "float" and not chart.ring.knows_errors:
            self.remarks = ["These floats were saved without their errors, so their last digits may be wrong."]
        self.radius = None if options.radius is None else float(options.radius)
        self.resonances = [list(vector) for vector in chart.module.basis]
        self.remainder_norms, self.order_norms, self.optimal_step = (
            run.remainder_norms,
            run.order_norms,
            run.optimal_step,
        )
        self.fourier_cut = chart.grading.fourier_cut(run.step, bool(chart.angles))
        self.multiplicity = (
            len(self.resonances) if self.fourier_cut is None else chart.module.multiplicity(self.fourier_cut)
        )
        self.warnings = chart.warnings() + diagnosis.warnings_of(run)
        self.divisors = sorted(run.divisors.symbolic, key=lambda expr: (len(str(expr)), str(expr)))
        self.variables, self.actions, self.angles = (
            chart.space.point_names,
            chart.space.names.actions,
            chart.space.names.angles,
        )
        self.pairs = [block.name for block in chart.space.pairs]

    def __reduce__(self) -> tuple[object, ...]:
        return NormalForm, (self._run,)

    def __repr__(self) -> str:
        bits = f" of {self.precision} bits" * (self.precision not in (None, 53))
        return f"<NormalForm of {self.steps} steps to order {self.order}, with {self.coefficients} coefficients{bits}>"

    @property
    def frequencies(self) -> list[Shown]:
        """The frequency or rate of each pair at the centre."""
        return [self.chart.ring.present(frequency) for frequency in self.chart.frequencies]

    @property
    def center(self) -> list[Shown]:
        """The expansion point, in the variables `center_variables`."""
        return [self.chart.ring.present(value) for value in self.chart.given_center().values()]

    @property
    def center_variables(self) -> list[str]:
        """The actions, the angles of the pairs that are at an equilibrium, the coordinates and the momenta."""
        return list(self.chart.given_center())

    @property
    def linear_map(self) -> list[list[Shown]]:
        """The symplectic M with (old coordinates, old momenta) = centre + M (q, p)."""
        return [[self.chart.ring.present(entry) for entry in row] for row in self.chart.matrix]

    @property
    def tunes(self) -> list[Shown] | None:
        """For a map, each frequency over 2π."""
        if not self.hamiltonian.is_map:
            return None
        field = self.chart.field
        with field.working():
            return [self.chart.ring.present(omega / field.number(2 * se.pi)) for omega in self.chart.frequencies]

    @property
    def rotation(self) -> list[Fraction]:
        """For a map, the resonant tunes that Z commutes with, and 1/2 for a saddle that reflects; else zeros."""
        return list(self.chart.rotation)

    @functools.cached_property
    def interpolating_hamiltonian(self) -> Series:
        """Z − 2π rotation·I. Its time-1 flow and then the rotation make the normalized map, which conserves it."""
        if not any(self.rotation):
            return self.normal_form
        slow = self.chart.action_combination(self.chart.slow_frequencies())
        return self._series(self.normal_form.pieces | {0: slow})

    @property
    def assumptions(self) -> list[Expr]:
        """The expressions that a symbolic result takes to be positive, besides its symbols."""
        field = self.chart.field
        return reduced_assumptions(field) if isinstance(field, ExactField) else list(field.assumptions)

    @functools.cached_property
    def convexity(self) -> str | None:
        """Around a point of action space: whether H₀ is "convex", "quasi-convex" or "not convex" there."""
        return diagnosis.convexity(self.chart)

    def _series(self, pieces: Graded, order: int | None = None) -> Series:
        return Series(self.chart, pieces, self.order if order is None else order)

    @functools.cached_property
    def normal_form(self) -> Series:
        """Z. Its order s is normal_form[s]."""
        return self._series(self._run.pieces)[: self.steps + 1]

    @functools.cached_property
    def remainder(self) -> Series:
        """R, from order steps + 1 through `order`."""
        return self._series(self._run.whole().pieces)[self.steps + 1 :]

    @functools.cached_property
    def generators(self) -> dict[int, Series]:
        """χ_r for each step r."""
        return {step: self._series(self._run.generators)[step] for step in range(1, self.steps + 1)}

    @property
    def expr(self) -> Expr:
        """Z as a symengine expression in actions and angles."""
        return self.normal_form.expr

    @property
    def cartesian(self) -> Expr:
        """Z as a symengine expression with the modes in q and p."""
        return self.normal_form.cartesian

    def sympy(self, variables: str = "actions") -> Expr:
        """Return Z as a sympy expression."""
        return self.normal_form.sympy(variables)

    def terms(self) -> list[Term]:
        """Return the terms of Z, with all orders summed."""
        return self.normal_form.terms()

    def lambdify(self, parameters: Parameters = None) -> SeriesFunction:
        """Return Z as a function of points in the new variables."""
        function = self.normal_form.lambdify(parameters)
        self._warn_of_divergence(parameters)
        return function

    def _warn_of_divergence(self, parameters: Parameters) -> None:
        given, symbols = {str(name): value for name, value in (parameters or {}).items()}, self.chart.ring.symbols
        if symbols and all(symbol.name in given for symbol in symbols):
            for note in divergence_warnings(self._run, {x: arb(float(given[x.name])) for x in symbols}):
                warn(note)

    def where(self, keep: Marks) -> Series:
        return self._series({s: piece.select(keep) for s, piece in self.normal_form.pieces.items()})

    def center_manifold(self) -> Series:
        """Return Z on the centre manifold, where every saddle has q = p = 0."""
        saddles = np.tile([block.is_hyperbolic for block in self.chart.space.pairs], 2)
        return self.where(lambda exponents: ~exponents[:, saddles].any(axis=1))

    def frequency_map(self, *, sympy: bool = False) -> list[Expr]:
        """Return ∂Z̄/∂I for each action, where Z̄ is Z averaged over the angles."""
        space = self.chart.space
        averaged = space.turns | [not block.sign for block in space.pairs]
        mean = self.where(lambda exponents: ~space.harmonics(exponents)[:, averaged].any(axis=1))
        count = len(self.chart.angles)
        rates = [
            self._series({s: piece.action_derivative(j) for s, piece in mean.pieces.items()}).expr for j in range(count)
        ]
        return [
            self._converted(rate, sympy)
            for rate in rates + [mean.expr.diff(action) for action in symbols_of(self.actions[count:])]
        ]

    def series(self, function: object, order: int | None = None) -> Series:
        """Return a function of the original variables, expanded in those of h. No step is applied to it."""
        expr = self.chart.hamiltonian.read(function, "the function", keep_epsilon=True)
        require_periodic(expr, self.chart.angles)
        self.chart.strip_width_of(expr)
        order = self.order if order is None else order
        with within_limits():
            return self._series(self.chart.expand(expr, order), order)

    def _carry(self, function: object, direction: int, angle: int | None = None) -> Series:
        """Apply the steps to a function, or undo them. With `angle`, add what they do to that angle."""
        if isinstance(function, Series):
            start = self.normal_form.adopted(function)
        else:  # Past this order, later steps would still change the result.
            start = self.series(function)
            start = self._series(start.pieces, self.order + min(start.lowest_order(ignore_constants=True), 0))
        pieces = dict(start.pieces)
        with within_limits():
            for step in sorted(self._run.generators)[::direction]:
                chi = self._run.generators[step].scaled(Fraction(direction))
                first_bracket = {} if angle is None else {step: chi.action_derivative(angle)}
                apply_lie_series(self.chart.ring, pieces, {step: chi}, start.order, first_bracket)
        self.chart.ring.release()
        return self._series(pieces, start.order)

    def transform(self, function: object) -> Series:
        """Return f∘Φ: a function of the original variables, or a series, in the new variables."""
        return self._carry(function, 1)

    def inverse_transform(self, series: Series) -> Series:
        """Return f∘Φ⁻¹: a series in the new variables, in those of h. `in_original` writes it in the original ones."""
        return self._carry(self.normal_form.adopted(series), -1)

    def in_original(self, series: Series, *, sympy: bool = False) -> Expr:
        """Return a series in the variables of h as an expression in the original variables."""
        series = self.normal_form.adopted(series)
        return self._converted(series.cartesian.xreplace(self.chart.in_original_variables()), sympy)

    def _shift(self, angle: int, direction: int) -> Series:
        return self._carry(self._series({}), direction, angle)

    def transformation(self, *, sympy: bool = False) -> dict[str, Expr]:
        """Return each original variable as an expression in the new ones."""
        working, result = self.chart.hamiltonian, {}
        for name in working.variables:
            if name in working.angles:
                j = working.angles.index(name)
                result[name] = self.chart.angle_multiples[j] * (se.Symbol(self.angles[j]) + self._shift(j, 1).cartesian)
            else:
                result[name] = self.transform(se.Symbol(name)).cartesian
        for action, angle, q, p in working.polar_pairs if isinstance(working, Recast) else ():
            result[action.name] = self.transform(action).cartesian
            result[angle.name] = se.atan2(result[q.name], result[p.name])
        return {name: self._converted(result[name], sympy) for name in self.hamiltonian.variables}

    def variable(self, name: str) -> Series:
        """Return a new action, coordinate or momentum as a series."""
        chart = self.chart
        if name in self.actions:
            return self._series(
                {0: chart.action_combination([chart.field.number(int(name == own)) for own in self.actions])}
            )
        if name not in self.variables or name in self.angles:
            names = [*self.actions, *self.variables[2 * len(chart.angles) :]]
            raise InputError(f"'{name}' is not a new action, coordinate or momentum. Those are {', '.join(names)}.")
        return self._series({-1: chart.variable(self.variables.index(name))}, self.order - 1)

    def inverse_transformation(self, *, sympy: bool = False) -> dict[str, Expr]:
        """Return each new variable as an expression in the original ones."""
        result = {}
        for name in self.variables:
            if name in self.angles:
                j = self.angles.index(name)
                result[name] = self.chart.angles[j] / self.chart.angle_multiples[j] + self.in_original(
                    self._shift(j, -1)
                )
            else:
                result[name] = self.in_original(self.inverse_transform(self.variable(name)))
        return {name: self._converted(expr, sympy) for name, expr in result.items()}

    def integrals(self) -> dict[tuple[int, ...], Series]:
        """Return the formal integrals (m·I)∘Φ⁻¹ by m, for a basis of the m that are orthogonal to the resonances."""
        chart = self.chart
        combinations = {m: chart.action_combination(list(map(chart.field.number, m))) for m in chart.module.integrals}
        return {m: self.inverse_transform(self._series({0: piece})) for m, piece in combinations.items()}

    def point_map(self, parameters: Parameters = None) -> PointMap:
        key = tuple(sorted((str(name), value) for name, value in (parameters or {}).items()))
        if key not in self._maps:
            self._maps = {key: PointMap(self.chart, self._run.generators, parameters)}
            self._warn_of_divergence(parameters)
        return self._maps[key]

    def _warn_outside(self, normal_points: np.ndarray, result: np.ndarray, mapping: PointMap) -> None:
        outside = ~np.isfinite(result).all(axis=1)
        if self.radius is not None:
            outside |= mapping.radii(normal_points) > self.radius * (1 + 1e-9)
        if outside.any():
            domain = "of the transformation" if self.radius is None else f"of radius {self.radius:g}"
            message = f"{outside.sum()} of {len(outside)} points lie outside the domain {domain}"
            message += "." if np.isfinite(result).all() else "; nan marks those that cannot be mapped."
            warn(message)

    def to_normal(self, points: ArrayLike, parameters: Parameters = None) -> np.ndarray:
        """Map points (..., 2n) of the original variables to the new ones: actions, angles, coordinates, momenta."""
        array, mapping = as_points(points, self.hamiltonian.variables), self.point_map(parameters)
        result = mapping.to_normal(mapping.from_given(array.reshape(-1, array.shape[-1])))
        self._warn_outside(result, result, mapping)
        return result.reshape(array.shape)

    def to_original(self, points: ArrayLike, parameters: Parameters = None) -> np.ndarray:
        """Map points (..., 2n) of the new variables to the original ones."""
        array, mapping = as_points(points, self.variables), self.point_map(parameters)
        rows = array.reshape(-1, array.shape[-1])
        result = mapping.to_given(mapping.to_original(rows))
        self._warn_outside(rows, result, mapping)
        return result.reshape(array.shape)

    def latex(
        self, *, document: bool = False, variables: str = "actions", digits: int = 8, max_terms: int | None = 200
    ) -> str:
        """Return Z as a LaTeX display to include, or as a whole document that also states the problem."""
        shown = Presentation(self.chart, self.normal_form.pieces, variables, digits, max_terms)
        if not document:
            return series_display(shown, "Z")
        norm = self.remainder_norms.get(self.steps)
        if norm is not None:
            norm = with_error(norm, self.remainder_errors.get(self.steps, 0.0))
        remarks = [*self.remarks, *(f"Warning: {note}" for note in self._run.doubts + divergence_warnings(self._run))]
        return normal_form_document(shown, self.steps, self.divisors, norm, remarks)

    def _repr_latex_(self) -> str:
        return self.normal_form._repr_latex_("Z")

    def description(self) -> dict[str, Json]:
        return self.chart.description()

    def extra_data(self) -> dict[str, Json]:
        """Return the fields that this shape of problem adds to the JSON."""
        return {}

    def own_report(self, max_terms: int | None) -> str | None:
        """Return the report, if this shape of problem has one of its own."""
        return None

    def save(self, path: PathLike) -> None:
        """Write the whole result, atomically. `load` reads it."""
        write_archive(path, "normal form", storage.encode(self._run.whole()))

    def _converted(self, expr: Expr, sympy: bool) -> Expr:
        return self.hamiltonian.to_sympy(expr) if sympy else expr
