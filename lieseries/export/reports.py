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
    from lieseries.dynamics.fli import FLIMap
    from lieseries.dynamics.resonances import Resonances
    from lieseries.dynamics.sections import Section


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


def _integration(result: FLIMap | Section) -> str:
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
