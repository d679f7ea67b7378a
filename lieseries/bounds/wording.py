"""The proved statement in words."""

from __future__ import annotations

import re

from lieseries.bounds.statement import Bound, Statement
from lieseries.latex import tex
from lieseries.latex.document import problem_statement
from lieseries.system.errors import shorten

_PARTS = {
    "terms": "the explicit orders",
    "rounding_and_input": "rounding, and the enclosure of the input",
    "expansion_tail": "harmonics and Taylor terms past the cut",
    "lie_tail": "Lie terms past the last explicit order",
}
_MOVES = {
    "actions": "the actions J, in Euclidean length",
    "dummy_actions": "the dummy actions, in sum",
    "angles": "each angle",
    "modes": "each mode (q, p), in Euclidean length",
}


def shares(result: Statement) -> dict[str, float]:
    total = sum(map(float, result.parts.values()))
    return {name: float(part) / total if total else 0.0 for name, part in result.parts.items()}


def domain_text(result: Statement) -> str:
    chart, radius = result.normal_form.chart, result.normal_form.chart.options.radius
    conditions = [f"real angles, and real actions with |J| <= {radius}"] if chart.angles else []
    return "; ".join(conditions + [f"q^2 + p^2 <= ({radius})^2 for each mode"] * bool(chart.modes))


def statement_text(result: Statement) -> str:
    given = result.normal_form.hamiltonian
    values = ", ".join(f"{name} = {value}" for name, value in given.parameters.items())
    lines = [
        f"Hamiltonian  {shorten(given.expr, 400)}" + (f"  with {shorten(values, 200)}" if values else ""),
        f"Domain       {domain_text(result)}",
        "Norm         the sum of |coefficient| x sup |monomial| over all orders and harmonics; it bounds sup |R|",
        "",
        f"Proved: after {result.steps} steps the transformation exists on the domain, it takes h to Z + R, and",
        f"    ||R|| {result.remainder_bound}",
    ]
    if result.remainder_norm is not None:
        lines.append(
            f"    (not proved: the sum to order {result.order} gives the estimate {result.remainder_norm:.4g})"
        )
    lines += ["", f"Parts of the bound, with orders up to {result.proof_order} explicit"]
    lines += [
        f"    {_PARTS[name]:<44}{result.parts[name].rounded():<12.4g}{share:6.1%}"
        for name, share in shares(result).items()
    ]
    lines += [
        "",
        "The transformation moves",
        *(f"    {_MOVES[name]:<44}{bound}" for name, bound in result.displacement.items()),
    ]
    if result.drift_rates:
        lines += ["", "While an orbit is in the domain"]
        lines += [
            f"    |d{name}/dt| {bound}, where {name} = {result.integrals[name]}"
            for name, bound in result.drift_rates.items()
        ]
    if stable := result.stability:
        lines += [
            "",
            f"Orbits that start with every mode within radius {stable.initial_radius} stay within {stable.radius} "
            f"for a time",
            f"    T {stable.time}, by {stable.steps} steps",
        ]
    return "\n".join(lines + [f"\nNote: {note}" for note in result.notes])


def _math(bound: Bound) -> str:
    return tex.source(tex.number(bound.rounded(), 4))


def statement_latex(result: Statement, whole: bool) -> str:
    chart = result.normal_form.chart
    radius = tex.source(tex.expression(chart.options.radius))
    domain = [r"real angles and real actions with $|J| \le \rho$"] * bool(chart.angles) + [
        r"$q^2 + p^2 \le \rho^2$ for each mode"
    ] * bool(chart.modes)
    parts = [
        problem_statement(chart, 12),
        rf"Let $D$ be the domain of {' and '.join(domain)}, for $\rho = {radius}$. The norm $\|f\|$ is the sum, over "
        rf"all terms and complex harmonics of $f$, of the coefficient's modulus times the supremum of the monomial on "
        rf"$D$. It bounds $\sup_D |f|$.",
        "",
        rf"\textbf{{Theorem.}} The composition $\Phi$ of {result.steps} Lie transformations exists on $D$, and $h "
        rf"\circ \Phi = Z + R$, where $Z$ is in normal form and, over all orders and harmonics, \[ \|R\| \le "
        rf"{_math(result.remainder_bound)} . \]",
        r"On $D$ the map $\Phi$ moves "
        + "; ".join(rf"{_MOVES[name]}, by at most ${_math(bound)}$" for name, bound in result.displacement.items())
        + ".",
    ]
    for name, bound in result.drift_rates.items():
        symbol = tex.source(tex.symbol(name))
        definition = re.sub(
            r"[A-Za-z]\w*", lambda word: tex.source(tex.symbol(word[0])) + " ", result.integrals[name]
        ).replace(".", r"\cdot ")
        parts += [
            "",
            rf"While an orbit is in $D$, $|\mathrm{{d}}{symbol}/\mathrm{{d}}t| \le {_math(bound)}$, where ${symbol} = "
            rf"{definition}$.",
        ]
    if stable := result.stability:
        parts.append(
            "\n"
            rf"Orbits that start with every mode within the radius "
            rf"${tex.source(tex.decimal(repr(stable.initial_radius)))}$ keep every mode within $\rho$ for $|t| \le "
            rf"{_math(stable.time)}$, as {stable.steps} steps show."
        )
    rows = "".join(
        rf"{_PARTS[name]} & ${_math(result.parts[name])}$ & {100 * share:.1f}\,\% \\" + "\n"
        for name, share in shares(result).items()
    )
    parts += [
        "",
        f"With the orders up to {result.proof_order} explicit, the bound has these parts.",
        "",
        f"\\begin{{tabular}}{{llr}}\n{rows}\\end{{tabular}}",
    ]
    if result.remainder_norm is not None:
        parts += [
            "",
            f"For comparison, and not proved: the sum to order {result.order} gives the estimate "
            f"${tex.source(tex.number(float(result.remainder_norm), 4))}$.",
        ]
    body = "\n".join(parts) + "\n"
    return tex.document("A proved remainder", body) if whole else body
