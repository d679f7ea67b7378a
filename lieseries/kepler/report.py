"""The report and the LaTeX document of a problem with `kepler`."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lieseries.kepler.formulas import ElementFormulas
from lieseries.kepler.series import KeplerSeries, Row
from lieseries.kepler.stages import Theory
from lieseries.kepler.terms import CENTRE, INTEGRAL, LOGARITHM
from lieseries.kepler.writing import sum_boxes, sum_text
from lieseries.latex import tex
from lieseries.latex.tex import Box
from lieseries.symbolic.text import as_text
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import shorten

_MAX_HAMILTONIAN_TERMS = 200


class Contents(NamedTuple):
    theory: Theory
    secular: KeplerSeries
    rates: Mapping[str, KeplerSeries]  # by the angle
    generators: Mapping[str, KeplerSeries]  # by the angle that they remove
    periodic: Mapping[str, KeplerSeries]  # the leading order, by the element


def _form(theory: Theory) -> str:
    order = theory.chart.eccentricity_order
    return "in closed form" if order is None else f"through e^{order}"


def _stages(theory: Theory) -> str:
    orders = {stage.angle: stage.frequency_order for stage in theory.stages}
    absent = [name for name in theory.eliminated if name not in orders]
    done = ", then ".join(f"{name} (its frequency is of order {order})" for name, order in orders.items())
    return "; ".join(filter(None, [done, f"no term is left with {', '.join(absent)}" * bool(absent)])) or "nothing"


def _length_power(theory: Theory, element: str) -> int:
    return int(element == theory.chart.shown["a"].name)


def _held(theory: Theory) -> list[int]:
    """Return the special functions that the generators hold."""
    return sorted({j for _, chi in theory.generators for key in chi.groups for j, n in enumerate(key.special) if n})


def _legend(theory: Theory) -> str:
    chart = theory.chart
    shown, (action, momentum, *others) = chart.shown, chart.hamiltonian.actions
    parts = [
        f"{shown['a']} = {action}^2/mu",
        f"{shown['n']} = mu^2/{action}^3",
        f"{shown['eta']} = {momentum}/{action}",
    ]
    parts.append(f"{shown['e']}^2 = 1 - {shown['eta']}^2")
    parts += [f"{shown['c']} = cos i = {others[0]}/{momentum}", f"{shown['s']} = sin i"] if chart.in_space else []
    anomalies = {"f": "the true anomaly", "u": "the eccentric anomaly"}
    if (stem := chart.ring.anomaly) in anomalies and theory.generators:
        parts.append(f"{shown[stem]} is {anomalies[stem]}")
    mean = chart.hamiltonian.angles[0]
    meanings = {
        CENTRE: f"{shown['phi']} is the true anomaly less {mean}",
        LOGARITHM: f"{shown['rho']} is log(r/{shown['a']}) less its mean",
        INTEGRAL: f"{shown['Psi']} is the integral over {mean} of the true anomaly less {mean}",
    }
    return ", ".join([*parts, *(meanings[j] for j in _held(theory))])


def text_report(contents: Contents, max_terms: int | None) -> str:
    theory, secular, rates, generators, periodic = contents
    chart = theory.chart
    given, formulas = chart.hamiltonian, ElementFormulas(chart)
    facts = [
        ("Hamiltonian", shorten(as_text(given.expr), 400)),
        ("Parameters", shorten(", ".join(f"{name} = {value}" for name, value in given.parameters.items()), 400)),
        (
            "Kepler",
            f"in {'space' if chart.in_space else 'the plane'}"
            + f", with mu = {given.kepler}" * (str(given.kepler) != "mu"),
        ),
        ("Elements", _legend(theory)),
        ("Eliminated", _stages(theory)),
        ("Non-zero", ", ".join(sum_text(formulas.divisor(j)) for j in theory.vanishing)),
        ("Positive", ", ".join(name for name, sign in given.signs.items() if sign > 0)),
        ("Generators", theory.gap and f"one has no closed form, so there are no mean elements: {theory.gap}"),
    ]
    lines = [
        textwrap.fill(value, 110, initial_indent=f"{label:<14}", subsequent_indent=" " * 14)
        for label, value in facts
        if value
    ]
    lines += [
        "",
        f"Secular Hamiltonian after {chart.options.steps} steps, {_form(theory)}",
        *_wrapped(secular.lines(max_terms)),
    ]
    for name, rate in rates.items():
        averaged = ", averaged over the angles that stay" * any(x.has_angles for x in secular.own_pieces.values())
        known = "" if rate.eccentricity_order is None else f", through e^{rate.eccentricity_order}"
        lines += ["", f"Rate of {name}{averaged}{known}", *_wrapped(rate.lines(max_terms, 0))]
    share = max_terms and max(max_terms // 3, 1)  # These are many, and they are long.
    for name, generator in generators.items():
        lines += ["", f"First generator that removes {name}", *_wrapped(generator[generator.orders[0]].lines(share))]
    for name, terms in periodic.items():
        known = "" if terms.eccentricity_order is None else f", through e^{terms.eccentricity_order}"
        lines += ["", f"Osculating less mean {name}, to leading order{known}"]
        lines += _wrapped(terms.lines(share, _length_power(theory, name)))
    return "\n".join([*lines, "", f"Took {theory.seconds:.2f} s."])


def _wrapped(lines: Sequence[str]) -> list[str]:
    """Break long formulas before a sign."""
    protected = (
        line[:12] + line[12:].replace(" ", "\0").replace("\0+\0", " +\0").replace("\0-\0", " -\0") for line in lines
    )
    options = {"subsequent_indent": " " * 16, "break_long_words": False, "break_on_hyphens": False}
    return [textwrap.fill(line, 110, **options).replace("\0", " ") for line in protected]  # type: ignore[arg-type]


def _math(value: Expr | str) -> str:
    return tex.source(tex.symbol(value) if isinstance(value, str) else tex.expression(value))


def _display(rows: Sequence[Row]) -> str:
    return tex.breakable(tex.display(rows))


def _definitions(theory: Theory) -> str:
    chart = theory.chart
    a, e, eta, n, s, c = (_math(chart.shown[stem]) for stem in ("a", "e", "eta", "n", "s", "c"))
    action, momentum, *others = (f"{{{_math(name)}}}" for name in chart.hamiltonian.actions)
    tilt = rf", ${c} = \cos i = {others[0]}/{momentum}$ and ${s} = \sin i$" if chart.in_space else ""
    mu = _math(chart.hamiltonian.kepler)
    return (
        f"The orbit lies in {'space' if chart.in_space else 'the plane'}. With the gravitational parameter "
        + (r"$\mu$" if mu == r"\mu" else rf"$\mu = {mu}$")
        + rf", its elements are ${a} = {action}^2/\mu$, ${n} = \mu^2/{action}^3$, "
        + rf"${eta} = \sqrt{{1 - {e}^2}} = {momentum}/{action}${tilt}."
    )


def _special_functions(theory: Theory) -> str:
    chart, shown = theory.chart, {stem: _math(symbol) for stem, symbol in theory.chart.shown.items()}
    held = set(_held(theory))
    mean = _math(chart.hamiltonian.angles[0])
    sentences = [f"${shown['u']}$ is the eccentric anomaly."] * (chart.ring.anomaly == "u")
    sentences += [f"${shown['f']}$ is the true anomaly."] * (chart.ring.anomaly == "f" or bool(held - {LOGARITHM}))
    meanings = {
        CENTRE: f"${shown['phi']} = {shown['f']} - {mean}$ is the equation of the centre.",
        LOGARITHM: rf"${shown['rho']}$ is $\ln(r/{shown['a']})$, less its mean.",
        INTEGRAL: f"${shown['Psi']}$ is the integral of ${shown['f']} - {mean}$ over ${mean}$ whose mean is zero.",
    }
    return " ".join([*sentences, *(meanings[j] for j in sorted(held))])


def document(contents: Contents, digits: int, max_terms: int | None) -> str:
    theory, secular, rates, generators, periodic = contents
    chart = theory.chart
    given, formulas = chart.hamiltonian, ElementFormulas(chart)
    rows = [([Box(r"\mathcal{H}", 0.9)], "=", tex.expression(given.expr, _MAX_HAMILTONIAN_TERMS))]
    rows += [(tex.symbol(name), "=", tex.expression(value)) for name, value in given.parameters.items()]
    removed = ", then ".join(f"${_math(name)}$" for name in theory.eliminated) or "no angle"
    parts = [
        "The Hamiltonian is\n" + _display(rows) + _definitions(theory),
        f"Averaged over {removed} through order {chart.options.steps}, it is\n"
        + _display(secular.rows(tex.symbol("Z"), digits, max_terms)),
    ]
    if theory.vanishing:
        conditions: list[Row] = [
            ([], "", [*sum_boxes(formulas.divisor(j), digits), Box(r"\neq 0", 1.9)]) for j in theory.vanishing
        ]
        parts.append("The theory holds where\n" + _display(conditions))
    averaged = ", averaged over the angles that stay," * any(x.has_angles for x in secular.own_pieces.values())
    heads = {name: [Box(rf"\dot{{{_math(name)}}}", tex.width(tex.symbol(name)))] for name in rates}
    rate_rows = [row for name, rate in rates.items() for row in rate.rows(heads[name], digits, max_terms, 0)]
    parts.append(f"The secular rates{averaged} are\n" + _display(rate_rows))
    if theory.gap:
        parts.append(f"A generator that removes ${_math(given.angles[0])}$ has no closed form, and is left out.")
    for name, generator in generators.items():
        notes = _special_functions(theory) if name == given.angles[0] else ""
        parts.append(
            rf"The generators that remove ${_math(name)}$, each by $\exp(\{{\cdot, \chi_r\}})$ in turn, follow. {notes}"
            + "\n"
            + _display(generator.rows(tex.symbol("chi"), digits, max_terms and min(max_terms, 40))[1:])
        )
    if periodic:
        rows = []
        for name, terms in periodic.items():
            head = [Box(rf"\Delta {_math(name)}", 1 + tex.width(tex.symbol(name)))]
            rows += terms.rows(head, digits, max_terms and min(max_terms, 40), _length_power(theory, name))[1:]
        parts.append("To leading order, the osculating elements exceed the mean ones by\n" + _display(rows))
    return tex.document("Perturbed Kepler motion", "\n\n".join(parts))
