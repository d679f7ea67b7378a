"""The proved statement in LaTeX."""

from __future__ import annotations

import re

from lieseries.bounds import setting
from lieseries.bounds.boxes import starts_at_zero
from lieseries.bounds.statement import LINEAR, NORMALIZED, Bound, Box, Residual, Stability, Statement
from lieseries.bounds.wording import MOVES, PARTS, reflects, shares
from lieseries.expansion.chart import Chart
from lieseries.latex import tex
from lieseries.latex.document import problem_statement


def _math(bound: Bound) -> str:
    return tex.source(tex.number(bound.rounded(), 4))


def _name(name: str) -> str:
    return tex.source(tex.symbol(name))


def _decimal(value: float) -> tex.Boxes:
    return tex.signed_sum([(value < 0, tex.decimal(repr(abs(value))))])


def _box(box: Box) -> str:
    rows = [
        (tex.symbol(name), r"\in", tex.bracketed([*_decimal(low), tex.Box(",", 0.45), *_decimal(high)], "[", "]"))
        for name, (low, high) in box.items()
    ]
    return tex.breakable(tex.display(rows))


def _setting(chart: Chart) -> list[str]:
    parts = [problem_statement(chart, 12)]
    if sentence := setting.interval_sentence(chart):
        center = [(tex.symbol(name), r"\in", tex.number(x.real, 12)) for name, x in chart.given_center().items()]
        parts += [f"{tex.escape(sentence)} The centre has", tex.breakable(tex.display(center))]
    return parts


def _domain(chart: Chart) -> str:
    active = ", ".join(_name(chart.space.names.actions[j]) for j in chart.active_pairs)
    conditions = ["real angles"] * bool(chart.angles) + [rf"real actions with $|({active})| \le \rho$"] * bool(active)
    conditions += [f"any value of the dummy action ${_name(name)}$" for name in setting.dummy_actions(chart)]
    return ", ".join(conditions + [r"$q^2 + p^2 \le \rho^2$ for each mode"] * bool(chart.modes))


def _remainder(result: Statement, remainder: Bound) -> list[str]:
    chart = result.normal_form.chart
    radius = tex.source(tex.expression(chart.options.radius))
    parts = [
        rf"Let $D$ be the domain of {_domain(chart)}, for $\rho = {radius}$. The norm $\|f\|$ is the sum, over all "
        rf"terms and complex harmonics of $f$, of the coefficient's modulus times the supremum of the monomial on "
        rf"$D$. It bounds $\sup_D |f|$.",
        "",
        rf"\textbf{{Theorem.}} The composition $\Phi$ of {result.steps} Lie transformations exists on $D$. It maps the "
        rf"normalized variables to those of $h$, which have the same names, and $h \circ \Phi = Z + R$. Over all "
        rf"orders and harmonics, \[ \|R\| \le {_math(remainder)} , \] and the coefficients of the normal "
        rf"form lie in the balls of",
        result.normal_form.latex(digits=12, max_terms=setting.MOST_TERMS),
        r"The result of \texttt{verify} and its JSON hold all terms. On $D$ the map $\Phi$ moves "
        + "; ".join(rf"{MOVES[name]}, by at most ${_math(bound)}$" for name, bound in result.displacement.items())
        + ".",
    ]
    for name, bound in result.drift_rates.items():
        definition = re.sub(r"[A-Za-z]\w*", lambda word: _name(word[0]) + " ", result.integrals[name])
        definition = definition.replace(".", r"\cdot ")
        parts += [
            "",
            rf"In the normalized variables, while an orbit is in $D$, $|\mathrm{{d}}{_name(name)}/\mathrm{{d}}t| \le "
            rf"{_math(bound)}$, where ${_name(name)} = {definition}$.",
        ]
    rows = "".join(
        rf"{PARTS[name]} & ${_math(result.parts[name])}$ & {100 * share:.1f}\,\% \\" + "\n"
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
    return parts


def _residual(residual: Residual, chart: Chart) -> list[str]:
    if chart.hamiltonian.is_map:
        definition = (
            r"$e = F \circ \Psi - \Psi \circ N$, where $F$ is the map, and $N$ is the time-1 flow of $Z - Z_0$ "
            r"followed by that of $Z_0$"
            + " and by the reflection of each saddle whose multiplier is negative"
            * reflects(chart)
        )
    else:
        definition = r"$e = X_H \circ \Psi - \{\Psi, Z\}$, where $X_H$ is the vector field of $H$"
    rows = [
        ([tex.Box(f"|e_{{{_name(name)}}}|", 2.0)], r"\le", tex.number(bound.rounded(), 4))
        for name, bound in residual.bounds.items()
    ]
    return [
        rf"\textbf{{Theorem.}} A polynomial $\Psi$ of {residual.steps} steps, which the result of \texttt{{verify}} "
        rf"holds, maps normalized variables $y$ to the given ones. Let {definition}, with",
        residual.normal_form.latex("Z", digits=12, max_terms=setting.MOST_TERMS),
        rf"Where every mode of $y$ has $q^2 + p^2 \le ({tex.source(_decimal(residual.radius))})^2$,",
        tex.breakable(tex.display(rows)),
    ]


def _stability(stable: Stability, chart: Chart) -> list[str]:
    frozen = " of the time 0, held fixed" * starts_at_zero(chart)
    places = {
        LINEAR: f"In the linear modes{frozen}, with no transformation,",
        NORMALIZED: r"In the variables $y$ of $\Psi$, where a set stands for its image under $\Psi$,",
    }
    start = f"start at ${_name(chart.hamiltonian.angles[0])} = 0$" if starts_at_zero(chart) else "start"
    span = f"${_math(stable.time)}$ whole turns" if chart.hamiltonian.is_map else f"a time of ${_math(stable.time)}$"

    def claim(name: str, radii: tuple[float, float], span: str) -> str:
        initial, radius = (tex.source(_decimal(x)) for x in radii)
        return (
            rf"{places[name]} orbits that {start} with every $q^2 + p^2 \le ({initial})^2$ keep every "
            rf"$q^2 + p^2 \le ({radius})^2$ for {span}."
        )

    return [
        r"\textbf{Stability.}",
        claim(stable.variables, (stable.initial_radius, stable.radius), f"{span}, as {stable.steps} steps show"),
        *(claim(name, x, "as long") for name, x in stable.radii.items() if name != stable.variables and x[0]),
        "In the given variables,",
        *([f"orbits that {start} in", _box(stable.start)] if stable.start else ["those orbits"]),
        "stay as long in",
        _box(stable.stay),
    ]


def statement_latex(result: Statement, whole: bool) -> str:
    chart = result.normal_form.chart
    parts = _setting(chart)
    if result.remainder_bound:
        parts += ["", *_remainder(result, result.remainder_bound)]
    if result.residual:
        parts += ["", *_residual(result.residual, chart)]
    for stable in filter(None, (result.stability, result.normalized_stability)):
        parts += ["", *_stability(stable, chart)]
    body = "\n".join(parts) + "\n"
    return (
        tex.document("A proved remainder" if result.remainder_bound else "A proved residual", body) if whole else body
    )
