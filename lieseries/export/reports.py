"""Results as text for the terminal."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np
import symengine as se

from lieseries.export.normal_form import MULTIPLICITIES
from lieseries.series.real_form import combination
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import shorten

if TYPE_CHECKING:
    from lieseries.algebra.series import Series
    from lieseries.dynamics.diffusion import Diffusion
    from lieseries.dynamics.fli import FLIMap
    from lieseries.dynamics.resonances import Resonances
    from lieseries.dynamics.sections import Section
    from lieseries.studies.sweep import Sweep


def _known(expr: Expr, series: Series) -> Expr:
    """Return an expression for the series, with its floats rounded to the digits that all its terms have."""
    errors = [term.error / math.hypot(term.cos, term.sin) for term in series.terms() if term.error]
    digits = min(max(-math.ceil(math.log10(max(errors, default=1e-20))) - 1, 1), 10)
    floats = [x for x in expr.atoms(se.Number) if not isinstance(x, se.Rational)]
    return expr.xreplace({x: se.RealDouble(float(f"{float(x):.{digits}g}")) for x in floats})


def resonances_report(geometry: Resonances) -> str:
    nf = geometry.frame.nf
    vectors = geometry.resonances + geometry.integrals
    lines = [
        f"The point is {MULTIPLICITIES.get(geometry.multiplicity, 'multiply resonant')} at the Fourier cut.",
        "",
        "Resonant variables",
    ]
    lines += [
        f"  {name} = {combination(vector, nf.angles)}"
        for name, vector in zip(geometry.angle_names, vectors, strict=True)
    ]
    lines += [
        f"  {name} = {combination(column, geometry.action_names)}"
        for name, column in zip(nf.actions, zip(*vectors, strict=True), strict=True)
    ]
    lines += [
        "",
        "Z in them, through order 2 (--json has all of it)",
        textwrap.fill(
            shorten(_known(geometry.expression(2), nf.normal_form[:3]), 1500),
            110,
            initial_indent="  ",
            subsequent_indent="  ",
        ),
    ]
    if geometry.quadratic_form is not None and geometry.center is not None and geometry.center_slope is not None:
        form, center, slope = (
            np.round(part, 10).tolist()
            for part in (geometry.quadratic_form, geometry.center + 0.0, geometry.center_slope + 0.0)
        )
        lines += [
            "",
            f"Energy levels: E_Z = {geometry.center_energy:.8g} + (J_R - c).A(J_R - c)/2",
            f"  A = {form}",
            f"  c = {center} + {slope} J_F",
        ]
        lines += [
            "",
            f"Resonant lines, the {min(len(geometry.lines), 12)} strongest of {len(geometry.lines)}",
            f"  {'n':<12}{'harmonic':<18}{'amplitude':<12}full width in J_R",
        ]
        lines += [
            f"  {line.n!s:<12}{line.harmonic!s:<18}{line.amplitude:<12.3e}{line.width:.3e}"
            for line in geometry.lines[:12]
        ]
    if geometry.critical_energy is not None:
        lines += ["", f"Critical energy of overlap (estimate): E_Z = {geometry.critical_energy:.6g}"]
    if predicted := geometry.heuristic_diffusion:
        lines += [
            "",
            f"Predicted diffusion coefficient (heuristic, {predicted['model']}): D ~ {predicted['value']:.2e}",
        ]
    return "\n".join(lines)


def _with_error(value: float, error: float | None, form: str) -> str:
    return f"{value:{form}}" + ("" if error is None else f" +/- {error:{form}}")


def sweep_report(result: Sweep) -> str:
    lines = [f"{'':<28}{'order':>6}{'r_opt':>7}  {'remainder (estimate)':<22}"]
    for run in result.runs:
        label = ", ".join(f"{name} = {value}" for name, value in run["parameters"].items())
        found = (
            "not reached: raise `order` or give --max-order"
            if run["optimal_step"] is None
            else f"{run['optimal_step']:>5}  {run['optimal_remainder']:<22.6e}"
        )
        measured = "".join(
            f"D({name}) = {_with_error(d['value'], d['error'], '.1e')}  "
            for name, d in list(run.get("diffusion", {}).items())[:2]
        )
        lines.append(f"{label:<28}{run['order']:>6}  {found}{measured}".rstrip())
    lines += ["", "Fitted laws"] * bool(result.laws)
    for law in result.laws.values():
        intercept, exponent = (
            _with_error(law["intercept"], law["intercept_error"], ".3g"),
            _with_error(law["exponent"], law["error"], ".3g"),
        )
        lines.append(f"  log10 {law['y']} = ({intercept}) + ({exponent}) log10 {law['x']}, from {law['points']} points")
    return "\n".join(lines)


def _integration(result: FLIMap | Section | Diffusion) -> str:
    return f"Step {result.step:.4g}; largest energy error {result.energy_error:.2e}; took {result.seconds:.1f} s."


def fli_report(result: FLIMap) -> str:
    finite = result.fli[np.isfinite(result.fli)]
    lines = [f"FLI at t = {result.time:g} on a {len(result.x)} x {len(result.y)} grid"]
    lines += [
        f"  {name} from {ticks[0]:.6g} to {ticks[-1]:.6g}"
        for name, ticks in zip(result.axes, (result.x, result.y), strict=True)
    ]
    if len(finite):
        lines.append(
            f"  least {finite.min():.2f}, median {np.median(finite):.2f}, greatest {finite.max():.2f}; regular orbits "
            f"stay near log10 t = {math.log10(result.time):.2f} or below"
        )
    lines += [f"  {result.fli.size - len(finite)} orbits escaped"] * (len(finite) < result.fli.size)
    return "\n".join([*lines, _integration(result)])


def section_report(result: Section) -> str:
    lines = [f"Section {result.surface} at energy {result.energy:g}, in ({', '.join(result.axes)})"]
    for label, points in (("flow of Z", result.points), ("true flow", result.true_points)):
        if points is not None:
            lines.append(f"  {label}: {np.isfinite(points[..., 0]).sum()} crossings of {len(points)} orbits")
            if short := np.isnan(points[:, -1, 0]).sum():
                lines[-1] += f", of which {short} escaped or crossed less often"
    return "\n".join([*lines, _integration(result)])


def diffusion_report(result: Diffusion) -> str:
    lines = [f"{result.values.shape[2]} orbits to t = {result.times[-1]:g}; variance = D t"]
    for title, estimates, old in (
        ("In the new variables", result.diffusion, False),
        ("In the old variables, for comparison", result.old_diffusion, True),
    ):
        lines += ["", title]
        for name, found in estimates.items():
            exponent = _with_error(found["exponent"], found["exponent_error"], ".2f")
            lines.append(
                f"  D({name}) = {_with_error(found['value'], found['error'], '.2e')}; exponent of growth {exponent}; "
                f"last variance {result.variances(name, old)[-1]:.2e}"
            )
    lines += ["", f"Remainder (estimate): {result.remainder_norm:.4e}"] if result.remainder_norm is not None else [""]
    return "\n".join([*lines, _integration(result)])
