"""The proved statement in words."""

from __future__ import annotations

from collections.abc import Sequence

from lieseries.bounds import setting
from lieseries.bounds.boxes import starts_at_zero
from lieseries.bounds.statement import LINEAR, NORMALIZED, Box, Residual, Stability, Statement
from lieseries.expansion.chart import Chart
from lieseries.problem.recast import Recast

PARTS = {
    "terms": "the explicit orders",
    "rounding_and_input": "rounding, and the enclosure of the input",
    "expansion_tail": "harmonics and Taylor terms past the cut",
    "lie_tail": "Lie terms past the last explicit order",
}
MOVES = {
    "actions": "the actions J, in Euclidean length",
    "dummy_actions": "the dummy actions, in sum",
    "angles": "each angle",
    "modes": "each mode (q, p), in Euclidean length",
}
_FROZEN = "These are the centre and the linear modes at the time 0. The statement holds them fixed."


def shares(result: Statement) -> dict[str, float]:
    total = sum(map(float, result.parts.values()))
    return {name: float(part) / total if total else 0.0 for name, part in result.parts.items()}


def domain_text(result: Statement) -> str:
    chart = result.normal_form.chart
    radius, active = chart.options.radius or result.radius, [chart.space.names.actions[j] for j in chart.active_pairs]
    conditions = ["real angles"] * bool(chart.angles)
    conditions += [f"real actions with |({', '.join(active)})| <= {radius}"] * bool(active)
    conditions += [f"any value of the dummy action {name}" for name in setting.dummy_actions(chart)]
    return "; ".join(conditions + [f"q^2 + p^2 <= ({radius})^2 for each mode"] * bool(chart.modes))


def _section(title: str, lines: Sequence[str]) -> list[str]:
    return [f"{'' if index else title:<13}{line}" for index, line in enumerate(lines)]


def _box_lines(box: Box) -> list[str]:
    return [f"        {low} <= {name} <= {high}" for name, (low, high) in box.items()]


def _residual_lines(residual: Residual, chart: Chart) -> list[str]:
    lines = [
        f"Proved: a polynomial Psi of {residual.steps} steps, which `residual.transformation` holds, maps normalized",
        f"variables y to the given ones. Where every mode of y is within radius {residual.radius}, each component of",
    ]
    if chart.hamiltonian.is_map:
        lines += ["F(Psi(y)) - Psi(N(y)) is bounded. F is the map; N is the time-1 flow of Z - Z0, and then that of Z0"]
        lines += ["with the reflection of each saddle whose multiplier is negative"] * reflects(chart)
    else:
        lines += ["X_H(Psi(y)) - {Psi, Z}(y) is bounded. X_H is the vector field of H"]
    lines += [f"    {name:<12}{bound}" for name, bound in residual.bounds.items()]
    terms = setting.normal_form_lines(residual.normal_form.total, "`residual.normal_form` and the JSON")
    return lines + _section("with Z =", terms)


def reflects(chart: Chart) -> bool:
    return any(part and not turns for part, turns in zip(chart.rotation, chart.space.turns, strict=True))


def _stability_lines(stable: Stability, chart: Chart) -> list[str]:
    frozen = f" of {chart.hamiltonian.angles[0]} = 0, held fixed" if starts_at_zero(chart) else ""
    places = {
        LINEAR: f"In the linear modes{frozen}, with no transformation",
        NORMALIZED: "In the normalized variables y of Psi, which need not be one-to-one: the sets are images under Psi",
    }
    span = "a number of whole turns" if chart.hamiltonian.is_map else "a time"
    start = f"start at {chart.hamiltonian.angles[0]} = 0" if starts_at_zero(chart) else "start"
    lines = [
        places[stable.variables],
        f"    Orbits that {start} with every mode within radius {stable.initial_radius} stay within {stable.radius} "
        f"for {span}",
        f"    T {stable.time}, by {stable.steps} steps",
    ]
    for name, (initial, radius) in stable.radii.items():
        if name != stable.variables and initial:
            lines += [places[name], f"    Orbits that {start} within radius {initial} stay as long within {radius}"]
    polar = isinstance(chart.hamiltonian, Recast) and bool(chart.hamiltonian.polar_pairs)
    lines.append(
        "In the given variables, "
        + "with the Cartesian form of each polar pair, " * polar
        + (f"orbits that {start} in" if stable.start else "those orbits")
    )
    return [*lines, *_box_lines(stable.start or {}), "    stay as long in", *_box_lines(stable.stay)]


def _remainder_lines(result: Statement) -> list[str]:
    lines = [
        f"Proved: after {result.steps} steps the transformation exists on the domain, it takes h to Z + R, and",
        f"    ||R|| {result.remainder_bound}",
    ]
    if result.remainder_norm is not None:
        lines.append(
            f"    (not proved: the sum to order {result.order} gives the estimate {result.remainder_norm:.4g})"
        )
    lines += ["", f"Parts of the bound, with orders up to {result.proof_order} explicit"]
    lines += [
        f"    {PARTS[name]:<44}{result.parts[name].rounded():<12.4g}{share:6.1%}"
        for name, share in shares(result).items()
    ]
    dummies = ", ".join(setting.dummy_actions(result.normal_form.chart))
    moves = MOVES | {"dummy_actions": f"the dummy actions {dummies}, in sum"}
    lines += ["", "The transformation moves", *(f"    {moves[x]:<44}{b}" for x, b in result.displacement.items())]
    if result.drift_rates:
        lines += ["", "In the normalized variables of that transformation, while an orbit is in the domain"]
        lines += [
            f"    |d{name}/dt| {bound}, where {name} = {result.integrals[name]}"
            for name, bound in result.drift_rates.items()
        ]
    return lines


def statement_text(result: Statement) -> str:
    chart = result.normal_form.chart
    variables = [*setting.variable_lines(chart), *[_FROZEN] * starts_at_zero(chart)]
    lines = _section("Map" if chart.hamiltonian.is_map else "Hamiltonian", setting.problem_lines(chart))
    if result.remainder_bound is None:
        lines += _section("Variables", variables)
    else:
        variables += [
            setting.scaling_line(chart),
            "The transformation is the composition of the generators' time-1 flows. It maps the normalized",
            "variables, which have the same names, to those of h. Z, R and the domain are in the normalized ones.",
        ]
        terms = setting.normal_form_lines(result.normal_form.normal_form.total, "`normal_form` and the JSON")
        norm = "the sum of |coefficient| x sup |monomial| over all orders and harmonics; it bounds sup |R|"
        lines += [
            *_section("Variables", variables),
            *_section("omega", [f"({', '.join(map(setting.ball, chart.frequencies))})"]),
            *_section("Z", terms),
            *_section("Domain", [domain_text(result)]),
            *_section("Norm", [norm]),
            "",
            *_remainder_lines(result),
        ]
    if result.residual:
        lines += ["", *_residual_lines(result.residual, chart)]
    for stable in filter(None, (result.stability, result.normalized_stability)):
        lines += ["", *_stability_lines(stable, chart)]
    return "\n".join(lines + [f"\nNote: {note}" for note in result.notes])
