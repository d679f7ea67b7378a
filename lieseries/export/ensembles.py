"""Diffusion runs and sweeps, as JSON values and as text for the terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lieseries.system.files import Json

if TYPE_CHECKING:
    from lieseries.dynamics.diffusion import Diffusion
    from lieseries.studies.sweep import Sweep

_DIFFUSION_KEYS = (
    "diffusion", "old_diffusion", "growth", "estimator", "selection", "goal", "remainder_norm", "energy_error", "step",
    "method", "energy_diffusion", "times", "warnings", "seconds",
)  # fmt: skip
_UNLIKELY = 0.01  # a chance of χ² below which a law is rejected


def sweep_data(result: Sweep) -> dict[str, Json]:
    return {"runs": result.runs, "laws": result.laws, "seconds": result.seconds}


def diffusion_data(result: Diffusion) -> dict[str, Json]:
    data = {key: getattr(result, key) for key in _DIFFUSION_KEYS} | {"orbits": result.values.shape[2]}
    for key, old in (("variances", False), ("old_variances", True)):
        data[key] = {name: result.variances(name, old) for name in result.quantities}
    return data


def _with_error(value: float, error: float | None, form: str) -> str:
    return f"{value:{form}}" + ("" if error is None else f" +/- {error:{form}}")


def _ensemble_lines(selection: dict[str, Json] | None, goal: dict[str, Json] | None) -> list[str]:
    lines = []
    if selection:
        lines.append("{chaotic} of {candidates} starts were chaotic by t = {fli_time:g}".format_map(selection))
    if goal:
        found = "D is not above zero" if goal["relative_error"] is None else f"error {goal['relative_error']:.1%}"
        ending = "the precision is reached" if goal["stopped_by"] == "precision" else "the budget ended"
        lines.append(
            f"{found}, for {goal['asked']:.1%} asked: {ending}, at orbits x time = {goal['spent']:.3g} of "
            f"{goal['budget']:.3g}"
        )
    return lines


def _law_lines(law: dict[str, Json]) -> list[str]:
    intercept = _with_error(law["intercept"], law["intercept_error"], ".3g")
    exponent = _with_error(law["exponent"], law["error"], ".3g")
    lines = [f"  log10 {law['y']} = ({intercept}) + ({exponent}) log10 {law['x']}, from {law['points']} points"]
    if law.get("probability") is not None:
        verdict = ": the points do not lie on one power law" if law["probability"] < _UNLIKELY else ""
        lines.append(f"    chi^2 = {law['chi_squared']:.1f} for {law['points'] - 2} degrees of freedom{verdict}")
    return lines


def sweep_report(result: Sweep) -> str:
    lines = [f"{'':<28}{'order':>6}{'r_opt':>7}  {'remainder (estimate)':<22}"]
    for run in result.runs:
        label = ", ".join(f"{name} = {value}" for name, value in run["parameters"].items())
        found = (
            "not reached: raise `order` or give --max-order  "
            if run["optimal_step"] is None
            else f"{run['optimal_step']:>5}  {run['optimal_remainder']:<22.6e}"
        )
        names = list(run.get("diffusion", {}))[:2]
        for name in names:
            found += (
                f"D({name}) = {_with_error(run['diffusion'][name]['value'], run['diffusion'][name]['error'], '.1e')}  "
            )
        if "growth" in run:
            found += f"growth: {run['growth'][names[-1]]}"
        lines.append(f"{label:<28}{run['order']:>6}  {found}".rstrip())
        lines += [f"  {line}" for line in _ensemble_lines(run.get("selection"), run.get("goal"))]
    lines += ["", "Fitted laws"] * bool(result.laws)
    return "\n".join([*lines, *(line for law in result.laws.values() for line in _law_lines(law))])


def diffusion_report(result: Diffusion) -> str:
    windows = ", over all windows" if result.estimator == "windows" else ""
    lines = [f"{result.values.shape[2]} orbits to t = {result.times[-1]:g}; variance = D t{windows}"]
    lines += _ensemble_lines(result.selection, result.goal)
    for title, estimates, old in (
        ("In the new variables", result.diffusion, False),
        ("In the old variables, for comparison", result.old_diffusion, True),
    ):
        lines += ["", title]
        for name, found in estimates.items():
            exponent = _with_error(found["exponent"], found["exponent_error"], ".2f")
            verdict = "" if old else f"; growth: {result.growth[name]}"
            lines.append(
                f"  D({name}) = {_with_error(found['value'], found['error'], '.2e')}; exponent of growth {exponent}; "
                f"last variance {result.variances(name, old)[-1]:.2e}{verdict}"
            )
    lines += ["", f"Remainder (estimate): {result.remainder_norm:.4e}"] if result.remainder_norm is not None else [""]
    if result.energy_diffusion is not None:
        lines.append(f"The integrator's own D, from the error in H: {result.energy_diffusion:.1e}")
    lines.append(
        f"Step {result.step:.4g}; largest energy error {result.energy_error:.2e}; took {result.seconds:.1f} s."
    )
    return "\n".join(lines)
