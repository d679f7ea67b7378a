"""Builds the chart of a problem: its centre, modes, frequencies and resonances."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import symengine as se

from lieseries.expansion.chart import Chart, expansion_point
from lieseries.expansion.fourier.strip import strip_width
from lieseries.expansion.grading import choose_grading
from lieseries.expansion.jets import least_weight
from lieseries.expansion.real_parts import require_real_at_center
from lieseries.expansion.removable import remove_singularities
from lieseries.expansion.resonant_module import reach, resonant_module
from lieseries.expansion.rings import new_field
from lieseries.expansion.weights import settled_weights
from lieseries.expansion.zeros import vanishes
from lieseries.linear.equilibrium import center_symbol, enclose_equilibrium
from lieseries.linear.modes import linear_modes
from lieseries.linear.relations import closed_form
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.maps import Map
from lieseries.problem.options import Options
from lieseries.problem.recast import Recast, recast
from lieseries.scalars.exact import ExactField
from lieseries.symbolic.trees import Expr, Substitution, summands
from lieseries.system.errors import InputError, LimitError, NotExactError, shorten


class _Driven(Exception):
    """The linear part depends on an angle."""


class _Locator:
    def __init__(self, hamiltonian: Hamiltonian, options: Options) -> None:
        self.hamiltonian, self.options = hamiltonian, options
        self.grading = choose_grading(hamiltonian, options)
        self.field = new_field(hamiltonian, options)
        self.actions, self.angles = symbols_of(hamiltonian.actions), symbols_of(hamiltonian.angles)
        self.cartesian = symbols_of(hamiltonian.coordinates + hamiltonian.momenta)
        self.small = dict.fromkeys(hamiltonian.graded_values, se.Integer(0))
        self.center = list(options.center or options.near or ())
        self.is_guess = bool(options.near)

    @property
    def point(self) -> dict[Expr, Expr]:
        return expansion_point(self.hamiltonian, self.center)

    def low_orders(self) -> Expr:
        """Return H without apparent singularities, and without monomials that cannot matter to its quadratic part."""
        point = self.small if self.is_guess else self.point
        weights = {symbol: 1 for symbol, value in point.items() if value == 0}
        terms = [term for term in summands(self.hamiltonian.core) if least_weight(term, weights) <= 2]
        low = remove_singularities(
            written := se.Add(*terms), point, 2, self.hamiltonian.positive_symbols, self.field.values
        )
        if low != written and any(entry.free_symbols & set(self.small) for entry in self.center):
            raise InputError(
                "the centre depends on a graded parameter that has no single value, and the Hamiltonian has an "
                "apparent singularity there. Give the centre a parameter of its own."
            )
        return low

    def evaluate(self, expr: Expr, at: Substitution) -> Expr:
        try:
            value = at(expr)
            if not value.is_Number and value.free_symbols <= set(self.field.balls().values):
                self.field.balls().number(value)
        except LimitError:
            raise
        except InputError as error:
            raise InputError(
                f"the Hamiltonian is singular or not analytic at the centre {self._center_text()}: {error} "
                "Expand around another `center`; the small parameter must enter analytically too."
            ) from None
        return value

    def _center_text(self) -> str:
        return shorten([str(entry) for entry in self.center], 120).replace("'", "")

    def chart(self) -> Chart:
        low = self.low_orders()
        unperturbed = self.evaluate(low, Substitution(self.small)) if self.small else low
        if not self.cartesian:
            self._require_angle_free(unperturbed)
        elif not self._find_equilibrium(unperturbed):
            self.is_guess = True  # Start again: the centre will move, so no monomial may be left out.
            return self.chart()
        at_center = Substitution(self.point)
        self.evaluate(unperturbed, at_center)
        rates = [self.evaluate(unperturbed.diff(action), at_center) for action in self.actions]
        hessian = self._hessian(unperturbed, at_center)
        for entry in (*rates, *(entry for row in hessian for entry in row)):
            self._require_angle_free(entry)
        weights = self.grading.weights
        if self.cartesian:
            self._require_angle_free(self.evaluate(low, at_center))
            weights = settled_weights(self.hamiltonian, low, lambda expr: self.evaluate(expr, at_center), weights)
        no_angles = Substitution(dict.fromkeys(self.angles, se.Integer(0)))
        rates, hessian = list(map(no_angles, rates)), [list(map(no_angles, row)) for row in hessian]

        numeric = not any(entry.free_symbols for row in (rates, *hessian) for entry in row)
        probe = self.field if isinstance(self.field, ExactField) else None
        if probe is None and numeric:
            probe = ExactField(1, bits=self.field.bits)
        proved = self.options.coefficients != "float"
        modes = linear_modes(self.field, hessian, probe, proved, list(map(str, self.cartesian))) if hessian else []
        frequencies = [*map(self.field.number, rates), *(x for mode in modes for x in mode.frequencies)]
        columns = [v for mode in modes for v in mode.along_q] + [v for mode in modes for v in mode.along_p]
        matrix = [list(row) for row in zip(*columns, strict=True)]
        width = (
            strip_width(self.hamiltonian.core, self.angles, at_center, self.field.balls().values)
            if self.angles
            else math.inf
        )
        grading = dataclasses.replace(self.grading, weights=weights, fourier_step=self._fourier_step(width))
        longest = reach(self.hamiltonian, self.options, grading)
        module = resonant_module(self.options, self.field, probe, rates, modes, frequencies, longest)
        blocks = [mode.kind for mode in modes]
        return Chart(
            self.hamiltonian, self.options, self.field, self.center, blocks, matrix, frequencies, module, width, grading
        )

    def _hessian(self, unperturbed: Expr, at_center: Substitution) -> list[list[Expr]]:
        rows: list[list[Expr]] = []
        for i, x in enumerate(self.cartesian):
            slope = unperturbed.diff(x)
            held = slope.free_symbols
            own = [self.evaluate(slope.diff(y), at_center) if y in held else se.Integer(0) for y in self.cartesian[i:]]
            rows.append([row[i] for row in rows] + own)
        return rows

    def _require_angle_free(self, expr: Expr) -> None:
        for angle in self.angles:
            if angle in expr.free_symbols and not vanishes(expr.diff(angle)):
                if self.cartesian:
                    raise _Driven(angle)
                raise InputError(
                    f"the unperturbed part of the Hamiltonian depends on the angle {angle}: multiply the terms that "
                    "hold it by the `small_parameter`."
                )

    def _find_equilibrium(self, unperturbed: Expr) -> bool:
        """Refine a guess, or check the centre. Return False if it may be an equilibrium, but is not shown to be."""
        count = len(self.actions)
        gradient = [unperturbed.diff(x) for x in self.cartesian]
        if self.is_guess:
            fixed = Substitution(dict(zip(self.actions, self.center, strict=False)))
            forces = [self.evaluate(entry, fixed) for entry in gradient]
            for entry in forces:
                self._require_angle_free(entry)
            self.center[count:] = self._refined(forces)
        # In one pass: the centre may hold a graded parameter, which there stands for its value.
        at_center = Substitution(self.point)
        residuals = [self.evaluate(entry, at_center) for entry in gradient]
        if self.is_guess and not self.field.exact:
            return True
        for entry in residuals:
            self._require_angle_free(entry)
        residuals = list(map(Substitution(dict.fromkeys(self.angles, se.Integer(0))), residuals))
        values = [self.field.number(entry) for entry in residuals]
        if not all(map(self.field.may_vanish, values)):
            if self.is_guess:
                raise _no_exact_equilibrium()
            shown = [
                entry if entry.free_symbols and self.field.exact else f"{float(self.field.enclose(x).real):.6g}"
                for entry, x in zip(residuals, values, strict=True)
            ]
            raise InputError(
                f"the `center` {self._center_text()} is not an equilibrium: the gradient in "
                f"{', '.join(map(str, self.cartesian))} is [{shorten(', '.join(map(str, shown)), 300)}]. Give the "
                f"point as `near` to have it refined."
            )
        if self.options.coefficients != "ball":
            return True
        unclear = {
            x: f
            for x, f, value in zip(self.cartesian, residuals, values, strict=True)
            if not self.field.is_zero(value) and not vanishes(f)
        }
        for x, entry in unclear.items():
            if moving := sorted(map(str, entry.free_symbols)):
                raise InputError(
                    f"the `center` {self._center_text()} is not shown to be an equilibrium for every value of "
                    f"{', '.join(moving)}: the derivative by {x} is {shorten(entry, 200)}. Give the point as `near`, "
                    "and the centre will move with the parameter."
                )
        return not unclear

    def _refined(self, gradient: Sequence[Expr]) -> list[Expr]:
        field, guess = self.field.balls(), self.center[len(self.actions) :]
        if not all(entry.free_symbols <= {*self.cartesian, *field.values} for entry in (*gradient, *guess)):
            raise InputError("`near` needs an equilibrium that depends on no symbol and no angle: give it as `center`.")
        balls = enclose_equilibrium(gradient, self.cartesian, guess, field)
        if self.field.exact:
            forms = [closed_form(ball) for ball in balls]
            if any(form is None for form in forms):
                raise _no_exact_equilibrium()
            return forms
        entries = [
            se.Integer(0) if ball.is_zero() else center_symbol(len(self.actions) + j) for j, ball in enumerate(balls)
        ]
        self.field = new_field(
            self.hamiltonian, self.options, {x: ball for x, ball in zip(entries, balls, strict=True) if x != 0}
        )
        return entries

    def _fourier_step(self, width: float) -> int | None:
        if self.options.fourier_step or not self.grading.scales_actions:
            return self.options.fourier_step
        if width == math.inf or self.field.exact:
            return 1
        epsilon = self.field.enclose(self.field.number(self.hamiltonian.epsilon)).real
        return max(1, round(-float(epsilon.mid().log()) / (2 * width)))


def _no_exact_equilibrium() -> NotExactError:
    return NotExactError(
        "the equilibrium near that point has no exact value that was recognized: give it as `center`, or use "
        'coefficients = "ball".'
    )


def locate(hamiltonian: Hamiltonian, options: Options) -> Chart:
    chart = _chart_of_shape(hamiltonian, options)
    require_real_at_center(chart)
    return chart


def _chart_of_shape(hamiltonian: Hamiltonian, options: Options) -> Chart:
    if hamiltonian.kepler is not None:
        raise InputError("a problem with `kepler` has no point to work around: it takes `normalize` and `integrate`.")
    # The other shapes are imported when they occur, which keeps small jobs quick.
    if isinstance(hamiltonian, Map):
        from lieseries.expansion.maps.locate import locate_map

        return locate_map(hamiltonian, options)
    working, options = recast(hamiltonian, options)
    if isinstance(working, Recast) and working.doubts:
        origin = expansion_point(working, options.center or options.near or ())
        try:
            remove_singularities(working.core, origin, 2, working.positive_symbols)
        except InputError:
            raise InputError(working.doubts[0]) from None
    try:
        return _Locator(working, options).chart()
    except _Driven as driven:
        (angle,) = driven.args
    from lieseries.expansion.floquet.locate import locate_floquet

    return locate_floquet(working, options, angle)
