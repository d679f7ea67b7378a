"""A normal form's problem and variables in LaTeX."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence

import symengine as se

from lieseries.expansion.chart import Chart
from lieseries.formulas.presentation import Change, Presentation
from lieseries.latex import tex
from lieseries.latex.tex import Box, Boxes
from lieseries.latex.typeset import series_display
from lieseries.problem.hamiltonian import Interval
from lieseries.problem.maps import Map
from lieseries.problem.recast import Recast, as_given
from lieseries.symbolic.text import decimal_text
from lieseries.symbolic.trees import Expr
from lieseries.system.files import Json

_MAX_HAMILTONIAN_TERMS = 200


def _rows(rows: Sequence[tuple[Boxes, str, Boxes]]) -> str:
    return tex.breakable(tex.display(rows))


def _change_row(change: Change, digits: int) -> tuple[Boxes, str, Boxes]:
    terms = []
    for value, variable in change.terms:
        negative, size = tex.coefficient(value, digits)
        terms.append((negative, tex.juxtaposed([size, tex.symbol(variable) if variable else []]) or tex.digits_of(1)))
    return tex.symbol(change.name), r"\mapsto", tex.signed_sum(terms)


def _modes(shown: Presentation) -> list[str]:
    """Return the sentences that define the modes and their names."""
    chart, names, changes = shown.chart, shown.chart.space.names, shown.linear_change
    new = ", ".join(_span(part) for part in (names.coordinates, names.momenta))
    lead = "The map is written" if chart.hamiltonian.is_map else "The function $h$ is $H$"
    if changes is None:
        parts = [
            f"{lead} in its linear modes {new}. That change is too long to print; \\texttt{{linear\\_map}} has it."
        ]
    elif not changes:
        parts = [] if chart.hamiltonian.is_map else ["The variables are its linear modes already, and $h = H$."]
    else:
        parts = [f"{lead} in its linear modes,\n" + _rows([_change_row(change, shown.digits) for change in changes])]
    parts += dict.fromkeys(block.legend for block in chart.modes)
    count = len(chart.angles)
    new_names = (*names.coordinates, *names.momenta, *names.actions[count:], *names.angles[count:])
    if any(name.endswith("_") for name in new_names):
        parts.append("A tilde marks a new variable whose letter the problem uses already.")
    elif any("_" in name for name in new_names):
        parts.append("The problem uses some of these letters too. In $Z$ they mean the modes.")
    return parts


def _span(names: Sequence[str]) -> str:
    written = [tex.source(tex.symbol(name)) for name in names]
    return "$" + ", ".join(written if len(names) < 4 else [written[0], r"\dots", written[-1]]) + "$"


def _map_rows(mapping: Map) -> list[tuple[Boxes, str, Boxes]]:
    """Return a row for each image, or for each element in turn."""

    def rows(entries: list[Json]) -> Iterator[tuple[Boxes, str, Boxes]]:
        if not isinstance(entries[0], dict):
            for name, image in zip(mapping.variables, entries, strict=True):
                yield tex.symbol(name), r"\mapsto", tex.expression(image, _MAX_HAMILTONIAN_TERMS)
            return
        for entry in entries:
            if entry["repeat"] > 1:
                yield [], "", [tex.text(f"{entry['repeat']} times:")]
            if "map" in entry:
                yield from rows(entry["map"])
            else:
                kind = "kick" if "kick" in entry else "flow"
                time = (
                    [Box(r"\quad", 1), tex.text("for the time "), *tex.expression(entry["time"])]
                    if kind == "flow"
                    else []
                )
                yield [tex.text(kind)], ":", [*tex.expression(entry[kind], _MAX_HAMILTONIAN_TERMS), *time]
            if entry["repeat"] > 1:
                yield [], "", [tex.text("end of the repeat")]

    found = list(itertools.islice(rows(mapping.definition), _MAX_HAMILTONIAN_TERMS + 1))
    return found if len(found) <= _MAX_HAMILTONIAN_TERMS else [*found[:-1], ([], "", [tex.text("[more left out]")])]


def _powers(chart: Chart) -> str:
    """Return what the graded parameters add to a term's order, in words."""
    return " plus ".join(
        f"{weight} times " * (weight > 1) + f"its power of ${tex.source(tex.expression(symbol))}$"
        for symbol, weight in chart.grading.weights.items()
    )


def problem_statement(chart: Chart, digits: int) -> str:
    """Return paragraphs that define H, and the function h with the variables that it is expanded in."""
    shown = Presentation(chart, {}, "cartesian", digits, None)
    return _statement(shown) + shown.radius_remark


def _statement(shown: Presentation) -> str:
    chart = shown.chart
    given, typed, names = chart.hamiltonian, as_given(chart.hamiltonian), chart.space.names
    rows = (
        _map_rows(typed)
        if isinstance(typed, Map)
        else [(tex.symbol("H"), "=", tex.expression(typed.expr, _MAX_HAMILTONIAN_TERMS))]
    )
    for name, value in typed.parameters.items():
        if isinstance(value, Interval):
            rows.append(
                (
                    tex.symbol(name),
                    r"\in",
                    tex.bracketed([*tex.expression(value.low), Box(",", 0.45), *tex.expression(value.high)], "[", "]"),
                )
            )
        else:
            rows.append((tex.symbol(name), "=", _decimal_or_exact(value)))
    parts = [f"The {'map' if typed.is_map else 'Hamiltonian'} is\n" + _rows(rows)]
    if isinstance(given, Recast) and given.definitions:
        polar = [(tex.expression(name), "=", tex.expression(value)) for name, value in given.definitions.items()]
        parts.append("At the origin of polar variables, the Cartesian ones are\n" + _rows(polar))
    if not chart.grading.has_center:
        parts.append(f"It is averaged over the angles, and $h = H$. The order of a term is {_powers(chart)}.")
    elif given.actions:
        scale = tex.expression(se.sqrt(se.Symbol(given.small_parameter))) if chart.grading.scales_actions else []
        shifts = [
            (
                tex.symbol(old),
                r"\mapsto",
                tex.signed_sum(
                    [(False, _decimal_or_exact(center))] * (center != 0)
                    + [(False, tex.juxtaposed([scale, tex.symbol(new)]))]
                ),
            )
            for old, new, center in zip(given.actions, names.actions, chart.center, strict=False)
        ]
        parts.append("The actions are measured from the centre:\n" + _rows(shifts))
        if chart.grading.scales_actions:
            parts.append(
                "Then $h$ is $H$, less its unperturbed value at the centre, divided by the root of the small "
                f"parameter. Every {chart.fourier_step} units of $|k|$ in a harmonic count as one order."
                + f" Its weight from parameters is {_powers(chart)}."
                * bool(given.weights)
            )
    if chart.modes:
        extra = f", plus {_powers(chart)}" * bool(chart.grading.weights) + "; an action counts as degree 2" * bool(
            given.actions
        )
        parts += [*_modes(shown), f"The order of a term is its degree minus 2{extra}. {tex.escape(chart.remark())}"]
    values = [shown(frequency) for frequency in chart.frequencies]
    entries = [tex.number(value, shown.digits) for value in values]
    rows = [
        ([Box(f"k^{{({j})}}", 1.8)], "=", tex.listed([tex.expression(se.Integer(n)) for n in k]))
        for j, k in enumerate(shown.resonances, 1)
    ]
    lead = f"The frequencies{', and a basis of the resonances,' * bool(rows)} are\n"
    if rows or not all(isinstance(x, se.Basic) and x.free_symbols & set(shown.definitions) for x in values):
        frequencies = tex.listed(entries) if len(entries) > 1 else entries[0]
        parts.append(lead + _rows([(tex.symbol(shown.frequency_stem), "=", frequencies), *rows]))
    return "\n".join(parts)


def _decimal_or_exact(value: Expr) -> Boxes:
    if text := decimal_text(value):
        return tex.signed_sum([(text[0] == "-", tex.decimal(text.lstrip("-")))])
    return tex.expression(value)


def normal_form_document(
    shown: Presentation, steps: int, divisors: Iterable[Expr], norm: float | None, remarks: Sequence[str]
) -> str:
    chart, digits = shown.chart, shown.digits
    subject = "the map" if chart.hamiltonian.is_map else "the function $h$"
    parts = [f"After {steps} step{'s' * (steps != 1)} of composed Lie series, {subject} below has the normal form"]
    parts.append(series_display(shown, "Z"))
    conditions = [[*tex.expression(expr), Box("> 0", 1.9)] for expr in shown.positive]
    conditions += [[*tex.expression(expr), Box(r"\neq 0", 1.9)] for expr in shown.nonzero(divisors)]
    signs = chart.hamiltonian.signs
    all_positive = set(signs.values()) == {1}
    conditions += [
        [*tex.symbol(name), Box("> 0" if sign > 0 else "< 0", 1.9)]
        for name, sign in signs.items()
        if sign and not all_positive
    ]
    if conditions:
        spaced = [
            [*condition[:-1], Box(condition[-1].tex + r",\quad", 3.4)] for condition in conditions[:-1]
        ] + conditions[-1:]
        parts.append(
            f"It takes {'the symbols to be positive, and ' * all_positive}these conditions to "
            f"hold:\n" + _rows([([], "", [box for condition in spaced for box in tex.together(condition)])])
        )
    elif all_positive:
        parts.append("It takes the symbols to be positive.")
    if norm is not None and norm < float("inf"):
        parts.append(
            f"At radius ${tex.source(tex.number(float(chart.options.radius), digits))}$, orders {steps + 1} to "
            f"{chart.options.order} of the remainder have the norm ${tex.source(tex.number(norm, 4))}$. This is an "
            f"estimate, not a bound."
        )
    statement = _statement(shown)
    parts += [tex.escape(remark.replace("`", "")) for remark in (*remarks, shown.radius_remark) if remark]
    return tex.document(shown.title, "\n".join([*parts, r"\subsection*{The problem and its variables}", statement]))
