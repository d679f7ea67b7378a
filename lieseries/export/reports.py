"""Results as text for the terminal."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import symengine as se

from lieseries.export.data import number
from lieseries.scalars.digits import float_text, with_error
from lieseries.series.real_form import Written, combination, invariants, written_terms
from lieseries.series.ring import Shown
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import shorten

if TYPE_CHECKING:
    from lieseries.algebra.series import Series
    from lieseries.dynamics.diffusion import Diffusion
    from lieseries.dynamics.fli import FLIMap
    from lieseries.dynamics.resonances import Resonances
    from lieseries.dynamics.sections import Section
    from lieseries.normalization.result import NormalForm
    from lieseries.studies.sweep import Sweep

_MULTIPLICITIES = {0: "non-resonant", 1: "simply resonant", 2: "doubly resonant"}


def _written(value: Shown, digits: int = 10) -> str:
    return float_text(value, digits) if isinstance(value, float) else str(number(value, digits))


def _facts(rows: Iterable[tuple[str, object]]) -> list[str]:
    return [
        textwrap.fill(str(value), 110, initial_indent=f"{label:<14}", subsequent_indent=" " * 14)
        for label, value in rows
        if value
    ]


def _term_lines(series: Series, term: Written, digits: int) -> list[str]:
    monomial = " ".join(
        name + ("" if n == 1 else f"^{n}" if n.denominator == 1 else f"^({n})") for name, n in term.monomial
    )
    phase, lines = combination(term.harmonic, series.ring.space.names.angles), []
    for wave, scalar in (("cos", term.cos), ("sin", term.sin)):
        if scalar is not None:
            value: Expr = series.ring.printable(scalar)
            size = f"({_written(value)})" if getattr(value, "is_Add", False) else _written(value, digits)
            size = (
                f"-{_written(-value)}"
                if getattr(value, "is_Mul", False) and size.startswith("(-") and value.args[0].is_negative
                else size
            )
            if isinstance(value, float) and "+/-" in size:
                size = f"{'-' * size.startswith('-')}({size.removeprefix('-')})"
            lines.append(
                " ".join(filter(None, [size if size[0] == "-" else f"+{size}", monomial, phase and f"{wave}({phase})"]))
            )
    return lines


def _series_lines(series: Series, variables: str, digits: int, max_terms: int | None) -> list[str]:
    lines: list[str] = []
    budget = max_terms
    for order, piece in series.pieces.items():
        if budget == 0:
            return [
                *lines,
                f"  ... from order {order} on, the terms are left out; --max-terms, --json, --latex and --save give "
                f"more",
            ]
        terms = written_terms(piece, variables)
        rows = [line for term in terms[:budget] for line in _term_lines(series, term, digits)]
        if budget is not None:
            rows += [f"... {len(terms) - budget} more terms of this order"] * (len(terms) > budget)
            budget = max(budget - len(terms), 0)
        lines += [f"  {f'order {order}' if not index else '':<10}{row}" for index, row in enumerate(rows)]
    return lines


def _norm_text(nf: NormalForm, step: int, digits: int) -> str:
    norm, error = nf.remainder_norms[step], nf.remainder_errors.get(step, 0.0)
    if not norm:
        return f"0 +/- {error:.0e}" if error else f"{norm:.{digits - 1}e}"
    return float_text(with_error(norm, error), digits, scientific=True)


def _remainder_lines(nf: NormalForm) -> list[str]:
    if nf.radius is None:
        return []
    lines = [
        "",
        f"Remainder after r steps, at radius {nf.radius:g}, summed to order {nf.order} (estimates; `lieseries verify` "
        f"proves a bound)",
    ]
    lines += [f"  {r:>3}  {_norm_text(nf, r, 10)}{'  <- optimal' * (r == nf.optimal_step)}" for r in nf.remainder_norms]
    if nf.steps not in nf.remainder_norms:
        lines.append(f"  After step {nf.steps} no order is left, so there is no norm: raise `order`.")
    if nf.remainder_norms.get(nf.steps) == 0:
        noise = ", as far as these floats can tell" * bool(nf.remainder_errors.get(nf.steps))
        return [*lines, f"The remainder is zero through that order{noise}."]
    if nf.optimal_step is not None:
        return [
            *lines,
            f"Optimal step  r_opt = {nf.optimal_step}, with remainder {_norm_text(nf, nf.optimal_step, 5)}",
        ]
    return [
        *lines,
        "Optimal step  not reached: the remainder still falls at the last step that `steps` and `order` let us judge",
    ]


def normal_form_report(nf: NormalForm, variables: str = "actions", digits: int = 10, max_terms: int | None = 40) -> str:
    if (own := nf.own_report(max_terms)) is not None:
        return own
    given, printable = nf.hamiltonian, nf.chart.ring.printable
    kind = _MULTIPLICITIES.get(nf.multiplicity, f"multiply resonant ({nf.multiplicity} resonances)")
    cut = "" if nf.fourier_cut is None else f" for |k| <= {nf.fourier_cut}"
    width = "infinite" if nf.strip_width == math.inf else f"{nf.strip_width:.6g}"
    resonances = [f"{vector} ({combination(vector, nf.angles)})" for vector in nf.resonances]
    centre = [(name, printable(value)) for name, value in nf.chart.given_center().items()]
    lines = _facts(
        [
            ("Map" if given.is_map else "Hamiltonian", shorten(given.text, 400)),
            ("Parameters", shorten(", ".join(f"{name} = {value}" for name, value in given.parameters.items()), 400)),
            ("Centre", ", ".join(f"{name} = {_written(value)}" for name, value in centre)),
            (
                "Frequencies",
                ", ".join(
                    _written(printable(omega)) + (block.label and f" ({block.label})")
                    for omega, block in zip(nf.chart.frequencies, nf.chart.space.pairs, strict=True)
                ),
            ),
            ("Tunes", ", ".join(map(_written, nf.tunes or []))),
            ("Weights", ", ".join(f"{name} counts {weight}" for name, weight in nf.weights.items() if weight != 1)),
            ("Invariants", ", ".join(f"{name} = {expr}" for name, expr in invariants(nf.chart.space).items())),
            ("Resonances", f"{', '.join(resonances) or 'none'}: {kind}{cut}"),
            ("Convexity", nf.convexity and f"H0 is {nf.convexity} at the centre"),
            ("Strip", nf.fourier_step and f"sigma = {width} (measured); fourier_step = {nf.fourier_step}"),
            ("Reading", nf.chart.remark()),
            ("Non-zero", ", ".join(map(_written, nf.divisors))),
            ("Positive", ", ".join([*given.symbols, *map(_written, nf.assumptions)])),
            ("Digits", " ".join(nf.remarks)),
        ]
    )
    lines += [
        "",
        f"Normal form after {nf.steps} steps, with {nf.coefficients} coefficients"
        + f" of {nf.precision} bits" * (nf.precision not in (None, 53)),
        *_series_lines(nf.normal_form, variables, digits, max_terms),
    ]
    return "\n".join([*lines, *_remainder_lines(nf), "", f"Took {nf.seconds:.2f} s."])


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
        f"The point is {_MULTIPLICITIES.get(geometry.multiplicity, 'multiply resonant')} at the Fourier cut.",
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
