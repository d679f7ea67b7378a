"""The proved statement in words."""

from __future__ import annotations

from collections.abc import Sequence

from lieseries.bounds import setting
from lieseries.bounds.statement import Box, Stability, Statement
from lieseries.expansion.chart import Chart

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


def shares(result: Statement) -> dict[str, float]:
    total = sum(map(float, result.parts.values()))
    return {name: float(part) / total if total else 0.0 for name, part in result.parts.items()}


def domain_text(result: Statement) -> str:
    chart = result.normal_form.chart
    radius, active = chart.options.radius, [chart.space.names.actions[j] for j in chart.active_pairs]
    conditions = ["real angles"] * bool(chart.angles)
    conditions += [f"real actions with |({', '.join(active)})| <= {radius}"] * bool(active)
    conditions += [f"any value of the dummy action {name}" for name in setting.dummy_actions(chart)]
    return "; ".join(conditions + [f"q^2 + p^2 <= ({radius})^2 for each mode"] * bool(chart.modes))


def _section(title: str, lines: Sequence[str]) -> list[str]:
    return [f"{'' if index else title:<13}{line}" for index, line in enumerate(lines)]


def _box_lines(box: Box) -> list[str]:
    return [f"        {low} <= {name} <= {high}" for name, (low, high) in box.items()]


def _stability_lines(stable: Stability, chart: Chart) -> list[str]:
    lines = [
        "In the linear modes, with no transformation",
        f"    Orbits that start with every mode within radius {stable.initial_radius} stay within {stable.radius} "
        f"for a time",
        f"    T {stable.time}, by {stable.steps} steps",
        "In the given variables, " + ("orbits that start in" if stable.start else "those orbits"),
    ]
    return [*lines, *_box_lines(stable.start or {}), "    stay for that time in", *_box_lines(stable.stay)]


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
        lines += ["", "In the normalized variables, while an orbit is in the domain"]
        lines += [
            f"    |d{name}/dt| {bound}, where {name} = {result.integrals[name]}"
            for name, bound in result.drift_rates.items()
        ]
    return lines


def statement_text(result: Statement) -> str:
    chart = result.normal_form.chart
    normalized = [
        "The transformation is the composition of the generators' time-1 flows. It maps the normalized",
        "variables, which have the same names, to those of h. Z, R and the domain are in the normalized ones.",
    ]
    frequencies = ", ".join(map(setting.ball, chart.frequencies))
    lines = [
        *_section("Hamiltonian", setting.problem_lines(chart)),
        *_section("Variables", [*setting.variable_lines(chart), setting.scaling_line(chart), *normalized]),
        *_section("omega", [f"({frequencies})"]),
        *_section("Z", setting.normal_form_lines(result.normal_form.normal_form.total, "`normal_form` and the JSON")),
        *_section("Domain", [domain_text(result)]),
        *_section(
            "Norm", ["the sum of |coefficient| x sup |monomial| over all orders and harmonics; it bounds sup |R|"]
        ),
        "",
        *_remainder_lines(result),
    ]
    if result.stability:
        lines += ["", *_stability_lines(result.stability, chart)]
    return "\n".join(lines + [f"\nNote: {note}" for note in result.notes])
