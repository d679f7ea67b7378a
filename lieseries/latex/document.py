"""A normal form's problem and variables in LaTeX."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence

import symengine as se

from lieseries.expansion.chart import Chart
from lieseries.latex import tex
from lieseries.latex.tex import Box, Boxes
from lieseries.problem.hamiltonian import Interval
from lieseries.problem.maps import Map
from lieseries.problem.recast import Recast, as_given
from lieseries.scalars.field import Scalar
from lieseries.series.real_form import invariants
from lieseries.series.space import Space
from lieseries.symbolic.names import spelling
from lieseries.symbolic.trees import Expr
from lieseries.system.files import Json

_MAX_HAMILTONIAN_TERMS = 200


def _numbers(chart: Chart, scalars: Sequence[Scalar], digits: int) -> Boxes:
    entries = [tex.number(chart.ring.printable(scalar), digits) for scalar in scalars]
    return tex.listed(entries) if len(entries) > 1 else entries[0]


def _rows(rows: Sequence[tuple[Boxes, str, Boxes]]) -> str:
    return tex.breakable(tex.display(rows))


def _mode_rows(chart: Chart, digits: int) -> list[tuple[Boxes, str, Boxes]]:
    given, names = chart.hamiltonian, chart.space.names
    rows = []
    for name, center, entries in zip(
        given.coordinates + given.momenta, chart.center[len(given.actions) :], chart.matrix, strict=True
    ):
        terms = []
        for scalar, variable in zip(
            (chart.field.number(center), *entries), (None, *names.coordinates, *names.momenta), strict=True
        ):
            if not (chart.field.is_zero if given.intervals else chart.field.may_vanish)(scalar):
                negative, size = tex.coefficient(chart.ring.printable(scalar), digits)
                terms.append(
                    (negative, tex.juxtaposed([size, tex.symbol(variable) if variable else []]) or tex.digits_of(1))
                )
        rows.append((tex.symbol(name), r"\mapsto", tex.signed_sum(terms)))
    return rows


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
        legends = " ".join(dict.fromkeys(block.legend for block in chart.modes))
        lead = "Its linear modes are given by" if typed.is_map else "The function $h$ is $H$ in the linear modes,"
        parts.append(f"{lead}\n" + _rows(_mode_rows(chart, digits)))
        parts.append(f"{legends} The order of a term is its degree minus 2{extra}. {tex.escape(chart.remark())}")
    resonances = [
        ([Box(f"k^{{({index + 1})}}", 1.8)], "=", tex.listed([tex.expression(se.Integer(k)) for k in vector]))
        for index, vector in enumerate(chart.module.basis)
    ]
    letter = "Omega" if "omega" in map(spelling, given.names) else "omega"
    frequencies = [(tex.symbol(letter), "=", _numbers(chart, chart.frequencies, digits))]
    parts.append(
        f"The frequencies{', and a basis of the resonances,' * bool(resonances)} are\n"
        + _rows(frequencies + resonances)
    )
    return "\n".join(parts)


def _decimal_or_exact(value: Expr) -> Boxes:
    if isinstance(value, se.Rational) and not value.is_Integer and 10**40 % int(value.q) == 0 and abs(value) < 10**15:
        whole, rest = divmod(abs(int(value.p)) * 10**40 // int(value.q), 10**40)
        return tex.signed_sum([(bool(value < 0), tex.decimal(f"{whole}.{rest:040}".rstrip("0")))])
    return tex.expression(value)


def invariants_display(space: Space) -> str:
    """Return the definitions of actions such as D and S, if there are any."""
    rows = [(tex.symbol(name), "=", tex.expression(expr)) for name, expr in invariants(space).items()]
    return "with\n" + _rows(rows) if rows else ""


def normal_form_document(
    chart: Chart,
    steps: int,
    display: str,
    divisors: Iterable[Expr],
    norm: float | None,
    digits: int,
    remarks: Sequence[str] = (),
) -> str:
    subject = "" if chart.hamiltonian.is_map else " of $h$"
    parts = [
        problem_statement(chart, digits),
        f"After {steps} steps of composed Lie series, the normal form{subject} is\n{display}",
        *(tex.escape(remark.replace("`", "")) + "\n" for remark in remarks),
    ]
    conditions = [[*tex.expression(expr), Box(r"\neq 0", 1.9)] for expr in sorted(divisors, key=str)]
    conditions += [[*tex.expression(expr), Box("> 0", 1.9)] for expr in chart.field.assumptions]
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
    if norm is not None and norm < float("inf"):
        parts.append(
            f"At radius ${tex.source(tex.number(float(chart.options.radius), digits))}$, orders {steps + 1} to "
            f"{chart.options.order} of the remainder have the norm ${tex.source(tex.number(norm, 4))}$. This is an "
            f"estimate, not a bound."
        )
    return tex.document("Normal form", "\n".join(parts))
