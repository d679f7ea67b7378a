"""Builds the chart of a problem: its centre, modes, frequencies and resonances."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import symengine as se

from lieseries.expansion.chart import Chart, expansion_point
from lieseries.expansion.fourier.strip import strip_width
from lieseries.expansion.grading import choose_grading
from lieseries.expansion.jets import least_weight
from lieseries.expansion.removable import remove_singularities
from lieseries.expansion.rings import new_field
from lieseries.linear.equilibrium import enclose_equilibrium
from lieseries.linear.modes import Mode, linear_modes
from lieseries.linear.relations import closed_form, exact_relations, numerical_relations
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.options import Options
from lieseries.scalars.element import Exact
from lieseries.scalars.exact import ExactField
from lieseries.scalars.field import Scalar
from lieseries.series.resonance import Module
from lieseries.symbolic.angles import harmonics_in, is_whole_power, trigonometric_degree
from lieseries.symbolic.trees import Expr, Substitution, subexpressions, summands
from lieseries.system.errors import InputError, LimitError, NotExactError, shorten


def _vanishes(expr: Expr) -> bool:
    """Return whether `expr` is shown to be identically zero, exactly and with no assumption."""
    expanded = expr.expand()
    squares = {
        node: node.args[0] ** (int(node.args[1]) % 2)
        * (1 - se.cos(node.args[0].args[0]) ** 2) ** (int(node.args[1]) // 2)
        for node in subexpressions(expanded)
        if is_whole_power(node) and isinstance(node.args[0], se.sin)
    }
    try:
        field = ExactField(0, signed=expr.free_symbols)
        return not field.number(Substitution(squares)(expanded)) and not field.assumptions
    except InputError:
        return False


class _Locator:
    def __init__(self, hamiltonian: Hamiltonian, options: Options) -> None:
        self.hamiltonian, self.options = hamiltonian, options
        self.grading = choose_grading(hamiltonian, options)
        self.field = new_field(hamiltonian, options)
        self.actions, self.angles = symbols_of(hamiltonian.actions), symbols_of(hamiltonian.angles)
        self.cartesian = symbols_of(hamiltonian.coordinates + hamiltonian.momenta)
        self.small = {se.Symbol(name): se.Integer(0) for name in [hamiltonian.small_parameter] if name}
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
        return remove_singularities(se.Add(*terms), point, 2)

    def evaluate(self, expr: Expr, at: Substitution) -> Expr:
        try:
            value = at(expr)
            if value.free_symbols <= set(self.field.balls().values):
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
            self._require_angle_free(unperturbed, "the unperturbed part")
        elif not self._find_equilibrium(unperturbed):
            self.is_guess = True  # Start again: the centre will move, so no monomial may be left out.
            return self.chart()
        at_center = Substitution(self.point)
        self.evaluate(unperturbed, at_center)
        rates = [self.evaluate(unperturbed.diff(action), at_center) for action in self.actions]
        hessian = [
            [self.evaluate(unperturbed.diff(x).diff(y), at_center) for y in self.cartesian] for x in self.cartesian
        ]
        for entry in (*rates, *(entry for row in hessian for entry in row)):
            self._require_angle_free(entry, "the unperturbed (quadratic) part")
        if self.cartesian:
            self._require_graded(low, at_center)
        no_angles = Substitution(dict.fromkeys(self.angles, se.Integer(0)))
        rates, hessian = list(map(no_angles, rates)), [list(map(no_angles, row)) for row in hessian]

        numeric = not any(entry.free_symbols for row in (rates, *hessian) for entry in row)
        probe = self.field if isinstance(self.field, ExactField) else None
        if probe is None and numeric:
            probe = ExactField(1, bits=self.field.bits)
        proved = self.options.coefficients != "float"
        modes = linear_modes(self.field, hessian, probe, proved, list(map(str, self.cartesian))) if hessian else []
        frequencies = [self.field.number(rate) for rate in rates] + [mode.frequency for mode in modes]
        matrix = [
            list(row) for row in np.array([m.along_q for m in modes] + [m.along_p for m in modes], dtype=object).T
        ]
        width = (
            strip_width(self.hamiltonian.core, self.angles, at_center, self.field.balls().values)
            if self.angles
            else math.inf
        )
        return Chart(
            self.hamiltonian,
            self.options,
            self.field,
            self.center,
            [mode.kind for mode in modes],
            matrix,
            frequencies,
            self._module(probe, rates, modes, frequencies, self._reach(width)),
            width,
            dataclasses.replace(self.grading, fourier_step=self._fourier_step(width)),
        )

    def _require_angle_free(self, expr: Expr, what: str) -> None:
        for angle in self.angles:
            if angle in expr.free_symbols and not _vanishes(expr.diff(angle)):
                raise InputError(
                    f"{what} of the Hamiltonian depends on the angle {angle}: multiply the terms that hold it by the "
                    "`small_parameter`. A strong periodic focusing needs Floquet variables first."
                )

    def _require_graded(self, low: Expr, at_center: Substitution) -> None:
        """Refuse the terms besides Σ ω_j I_j whose order would be zero or less."""
        self._require_angle_free(self.evaluate(low, at_center), "the unperturbed part")
        for epsilon in self.small:
            first = low.diff(epsilon)
            linear = [self.evaluate(first.diff(x), at_center) for x in self.cartesian]
            waves = [
                self.evaluate(f.diff(angle), at_center) for f in (first, first.diff(epsilon)) for angle in self.angles
            ]
            if not all(map(_vanishes, linear + waves)):
                raise InputError(
                    f"a term with {epsilon} has order 0 or less, since the order is the degree minus 2 plus the power "
                    f"of {epsilon}. Write {epsilon}^2 with terms of degree 1, and {epsilon}^3 with functions of the "
                    f"angles alone."
                )

    def _find_equilibrium(self, unperturbed: Expr) -> bool:
        """Refine a guess, or check the centre. Return False if it may be an equilibrium, but is not shown to be."""
        count = len(self.actions)
        fixed = Substitution(dict(zip(self.actions, self.center, strict=False)))
        gradient = [self.evaluate(unperturbed.diff(x), fixed) for x in self.cartesian]
        if self.is_guess:
            self.center[count:] = self._refined(gradient)
        at_center = Substitution(self.point)
        residuals = [self.evaluate(entry, at_center) for entry in gradient]
        if self.is_guess and not self.field.exact:
            return True
        for entry in residuals:
            self._require_angle_free(entry, "the unperturbed (linear) part")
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
        return self.options.coefficients != "ball" or all(
            self.field.is_zero(value) or _vanishes(x) for value, x in zip(values, residuals, strict=True)
        )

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

    def _reach(self, width: float) -> float:
        """Return the size past which exact resonances are left out.

        Frequencies typed as decimals always have some long ones, which with the user's vectors would span everything.
        """
        if not self.options.resonances:
            return math.inf
        steps, by_orders = self.options.last_step, (self._fourier_step(width) or 0) * self.options.last_step
        if self.grading.scales_actions:
            return by_orders
        degree = trigonometric_degree(self.hamiltonian.core, self.angles)
        largest = max((sum(map(abs, k)) for k in harmonics_in(self.hamiltonian.core, self.angles)), default=0)
        return by_orders + (steps + 2) * (1 + (largest if degree == math.inf else degree))

    def _module(
        self,
        probe: ExactField | None,
        rates: Sequence[Expr],
        modes: Sequence[Mode],
        frequencies: Sequence[Scalar],
        reach: float,
    ) -> Module:
        turning = [True] * len(rates) + [turns for mode in modes for turns in mode.kind.turns]
        exact: list[Exact | None] = [None]
        if probe is not None:
            try:
                exact = [*map(probe.number, rates), *(mode.exact_frequency for mode in modes)]
            except NotExactError:
                probe = None
        known = [number for number in exact if number is not None]
        # Identities between constants such as log 4 and log 2 escape the exact field, but not a numerical search.
        algebraic = probe is not None and all(g.degree == 2 for g in probe.generators)
        vectors = [list(vector) for vector in self.options.resonances]
        for saddles in (False, True):  # A real rate and an imaginary one never cancel.
            places = [j for j, turns in enumerate(turning) if turns != saddles]
            if not places:
                continue
            if self.options.center_manifold and not saddles:
                relations = [tuple(int(i == j) for i in places) for j in places]
            elif probe is not None and len(known) == len(turning) and (algebraic or self.field.exact):
                relations = exact_relations(probe, [known[j] for j in places])
            else:
                relations = numerical_relations([frequencies[j] for j in places])
            vectors += [
                [dict(zip(places, relation, strict=True)).get(j, 0) for j in range(len(turning))]
                for relation in relations
                if sum(map(abs, relation)) <= reach
            ]
        if self.options.center_manifold and all(turning):
            raise InputError("`center_manifold` needs a saddle, and this equilibrium is elliptic: leave it out.")
        for vector in self.options.resonances:
            if len({turns for turns, k in zip(turning, vector, strict=True) if k}) > 1:
                raise InputError(
                    f"the resonance {list(vector)} joins a saddle and a centre, whose divisor is never small."
                )
        return Module.spanned_by(vectors, len(turning))

    def _fourier_step(self, width: float) -> int | None:
        if self.options.fourier_step or not self.grading.scales_actions:
            return self.options.fourier_step
        if width == math.inf or self.field.exact:
            return 1
        epsilon = self.field.enclose(self.field.number(self.hamiltonian.epsilon)).real
        return max(1, round(-float(epsilon.mid().log()) / (2 * width)))


def center_symbol(index: int) -> Expr:
    return se.Symbol(f" center{index}")  # The space keeps it apart from any declared name.


def _no_exact_equilibrium() -> NotExactError:
    return NotExactError(
        "the equilibrium near that point has no exact value that was recognized: give it as `center`, or use "
        'coefficients = "ball".'
    )


def locate(hamiltonian: Hamiltonian, options: Options) -> Chart:
    return _Locator(hamiltonian, options).chart()
