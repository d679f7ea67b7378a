"""What a statement is about, in plain text: the problem, its centre and scaling, its variables, and Z."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from flint import acb

from lieseries.expansion.chart import Chart
from lieseries.problem.hamiltonian import Interval
from lieseries.problem.recast import Recast, as_given
from lieseries.scalars.balls import ball_text
from lieseries.scalars.field import Scalar
from lieseries.series.real_form import Written, combination, written_terms
from lieseries.series.ring import Piece
from lieseries.system.errors import shorten

MOST_TERMS = 12
_MOST_MODES = 4  # whose matrix is printed
_DIGITS = 12
_PLAIN = {"$": "", r"\sqrt{2I}": "sqrt(2I)", r"\theta": " theta", r"\pm ": "+/-", "\\": "", "_": ""}  # from LaTeX


def ball(scalar: Scalar) -> str:
    text = ball_text(scalar.real, _DIGITS)
    return text[1:].removesuffix(" +/- 0]") if text.endswith(" +/- 0]") else text


def dummy_actions(chart: Chart) -> list[str]:
    """Return the new actions that occur only as ωJ, so that R does not depend on them."""
    names = chart.space.names.actions[: chart.space.angle_count]
    return [name for j, name in enumerate(names) if j not in chart.active_pairs]


def interval_sentence(chart: Chart) -> str:
    names = [name for name, value in chart.hamiltonian.parameters.items() if isinstance(value, Interval)]
    return (
        f"All of this holds for each value of {', '.join(names)} in its interval. The centre, the modes and Z may move "
        "with that value, and stay in the balls that are given."
    ) * bool(names)


def _sum(terms: Sequence[tuple[acb, str]]) -> str:
    parts = [f"{ball(scalar)} {name}".strip() for scalar, name in terms if not scalar.is_zero()]
    return " + ".join(part.removeprefix("1 ") for part in parts).replace("+ -", "- ") or "0"


def _legend(text: str) -> str:
    for old, new in _PLAIN.items():
        text = text.replace(old, new)
    return text


def variable_lines(chart: Chart) -> list[str]:
    """Return each given variable in those that the expansion is in."""
    given, names, number = chart.hamiltonian, chart.space.names, chart.field.number
    lines = [f"{name} = {value}" for name, value in given.definitions.items()] if isinstance(given, Recast) else []
    scale = f"sqrt({given.small_parameter}) " * chart.grading.scales_actions
    for old, new, center in zip(given.actions, names.actions, chart.center, strict=False):
        lines.append(f"{old} -> {f'{center} + ' * (center != 0)}{scale}{new}")
    lines += [
        f"{old} -> {n} {new}"
        for old, new, n in zip(given.angles, names.angles, chart.angle_multiples, strict=False)
        if n > 1
    ]
    new_names = ["", *names.coordinates, *names.momenta]
    if chart.mode_count > _MOST_MODES:
        lines.append("coordinates and momenta -> `center` + `linear_map` (q, p), which the result and its JSON hold")
    else:
        rows = zip(given.coordinates + given.momenta, chart.center[len(given.actions) :], chart.matrix, strict=True)
        lines += [f"{old} -> {_sum(list(zip([number(x), *row], new_names, strict=True)))}" for old, x, row in rows]
    if chart.modes:
        kinds = zip(names.coordinates, names.momenta, chart.space.pairs[chart.space.angle_count :], strict=True)
        lines.append("Linear modes: " + shorten(", ".join(f"({q}, {p}) {kind.name}" for q, p, kind in kinds), 200))
        lines += map(_legend, dict.fromkeys(block.legend for block in chart.modes))
    return lines


def scaling_line(chart: Chart) -> str:
    given = chart.hamiltonian
    if not chart.grading.scales_actions:
        return "h is H in these variables"
    zeros = " = ".join(map(str, given.graded_values))
    return f"h = (H - H0)/sqrt({given.small_parameter}), where H0 is H at the centre with {zeros} = 0; the time is H's"


def _term_text(term: Written, angles: Sequence[str]) -> list[str]:
    def power(name: str, exponent: Fraction) -> str:
        return name if exponent == 1 else f"{name}^{exponent}" if exponent.denominator == 1 else f"{name}^({exponent})"

    monomial, phase = [power(*factor) for factor in term.monomial], combination(term.harmonic, angles)
    return [
        " ".join([ball(scalar), *monomial, *[f"{wave}({phase})"] * bool(phase)])
        for wave, scalar in (("cos", term.cos), ("sin", term.sin))
        if scalar is not None
    ]


def normal_form_lines(piece: Piece, where: str) -> list[str]:
    """Return the first terms of Z, one a line, and `where` the others are."""
    angles = piece.ring.space.names.angles
    lines = [line for term in written_terms(piece, "actions") for line in _term_text(term, angles)]
    if len(lines) > MOST_TERMS:
        lines[MOST_TERMS:] = [f"{len(lines) - MOST_TERMS} more terms, in {where}"]
    return [("+ " if index else "  ") + line for index, line in enumerate(lines or ["0"])]


def problem_lines(chart: Chart) -> list[str]:
    given = as_given(chart.hamiltonian)
    values = ", ".join(f"{name} = {value}" for name, value in given.parameters.items())
    first = shorten(given.text, 2000) + f"  with {shorten(values, 2000)}" * bool(values)
    return [first if given.is_map else f"H = {first}", *filter(None, [interval_sentence(chart)])]
