"""A normal form as text for the terminal."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import symengine as se

from lieseries.export.data import number
from lieseries.formulas.presentation import Change, Presentation
from lieseries.problem.recast import Recast
from lieseries.scalars.digits import float_text, with_error
from lieseries.series.real_form import Written, combination
from lieseries.series.ring import Shown
from lieseries.symbolic.text import as_text, decimal_text, signed_text, typed_text
from lieseries.system.errors import InputError, shorten

if TYPE_CHECKING:
    from lieseries.normalization.result import NormalForm

MULTIPLICITIES = {0: "non-resonant", 1: "simply resonant", 2: "doubly resonant"}
_WIDTH = 110
_MOST_CHANGES = 6  # pairs whose legend is printed


def _written(value: object, digits: int = 10) -> str:
    if isinstance(value, se.Basic):
        return as_text(value)
    text = float_text(value, digits) if isinstance(value, float) else str(number(value, digits))
    return text[1:].removesuffix(" +/- 0]") if text.endswith(" +/- 0]") else text


def _times(value: Shown, factors: str, digits: int) -> str:
    """Return value × factors, with its sign in front."""
    if isinstance(value, se.Basic):
        negative, size = (False, f"({as_text(value)})") if value.is_Add else signed_text(value)
        size += " *" * ("/" in size and bool(factors) and not value.is_Number)
    else:
        size = _written(value, digits)
        negative, size = size.startswith("-"), size.removeprefix("-")
        size = f"({size})" if isinstance(value, float) and "+/-" in size else size
    return "+-"[negative] + (factors if size == "1" and factors else f"{size} {factors}".rstrip())


def _wrapped(label: str, text: str, indent: int) -> str:
    """Lines break between short brackets and conditions, not inside them."""
    glued = re.sub(r"\([^()]{1,50}\)| (?:!=|>|=) ", lambda match: match[0].replace(" ", "\0"), text)
    wrapper = textwrap.TextWrapper(_WIDTH, f"{label:<{indent}}", " " * (indent + 2), break_long_words=False)
    return wrapper.fill(glued).replace("\0", " ")


def _facts(rows: Iterable[tuple[str, str | list[str] | None]]) -> Iterator[str]:
    for label, value in rows:
        for index, text in enumerate([value] if isinstance(value, str) and value else value or ()):
            yield _wrapped("" if index else label, text, 14)


def _term_lines(shown: Presentation, term: Written) -> Iterator[str]:
    powers = [name + ("" if n == 1 else f"^{n}" if n.denominator == 1 else f"^({n})") for name, n in term.monomial]
    phase = combination(term.harmonic, shown.chart.space.names.angles)
    for wave, scalar in (("cos", term.cos), ("sin", term.sin)):
        if scalar is not None:
            yield _times(shown(scalar), " ".join(powers + [f"{wave}({phase})"] * bool(phase)), shown.digits)


def _series_lines(shown: Presentation) -> Iterator[str]:
    for order, terms, left_out in shown.orders:
        rows = [line for term in terms for line in _term_lines(shown, term)]
        rows += [f"... {left_out} more terms of this order"] * bool(left_out)
        yield from (_wrapped("" if index else f"  order {order}", row, 12) for index, row in enumerate(rows))
    if rest := shown.all_orders[len(shown.orders) :]:
        yield f"  ... from order {rest[0]} on, the terms are left out; --max-terms, --json, --latex or --save has more"
    for index, (name, expr) in enumerate(shown.definitions.items()):
        yield _wrapped("" if index else "  where", f"{name} = {as_text(expr)}", 12)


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


def _change_text(change: Change, digits: int) -> str:
    terms = (_times(value, variable or "", digits) for value, variable in change.terms)
    text = " ".join(f"{term[0]} {term[1:]}" for term in terms).removeprefix("+ ")
    return f"{change.name} -> {'-' + text[2:] if text.startswith('- ') else text}"


def _legend(nf: NormalForm, shown: Presentation) -> list[str]:
    """Return what each new variable is."""
    chart, given, names = nf.chart, nf.chart.hamiltonian, nf.chart.space.names
    lines = [f"{name} = {as_text(x)}" for name, x in (given.definitions if isinstance(given, Recast) else {}).items()]
    scale = f"sqrt({given.small_parameter}) " if chart.grading.scales_actions else ""
    for old, new, center in zip(given.actions, names.actions, chart.center, strict=False):
        start = "" if center == 0 else f"{decimal_text(center) or _written(shown(chart.field.number(center)))} + "
        lines.append(f"{old} -> {start}{scale}{new}")
    if chart.mode_count > _MOST_CHANGES or (changes := shown.linear_change) is None:
        lines.append(f"{names.coordinates[0]}, ... are the linear modes, which `linear_map` has in Python")
    else:
        lines += [_change_text(change, min(shown.digits, 6)) for change in changes]
    count = len(chart.angles)
    pairs = zip(
        chart.space.pairs[count:],
        names.actions[count:],
        names.angles[count:],
        names.coordinates,
        names.momenta,
        strict=True,
    )
    for block, action, angle, q, p in list(pairs)[:_MOST_CHANGES]:
        lines += [block.text_legend.format(action=action, angle=angle, q=q, p=p)] * bool(block.text_legend)
    return lines + ["and so on for the other modes"] * (chart.mode_count > _MOST_CHANGES)


def _resonances(nf: NormalForm, shown: Presentation) -> str:
    vectors = [f"{list(vector)} ({combination(vector, nf.angles)})" for vector in shown.resonances]
    if nf.chart.options.center_manifold:
        return ", ".join(
            [
                *vectors,
                "all harmonics of the centres are kept; Z with the saddles at rest rules the centre manifold",
            ]
        )
    count = max(nf.multiplicity - len(nf.resonances) + len(vectors), 0)
    kind = MULTIPLICITIES.get(count, f"multiply resonant ({count} resonances)")
    return f"{', '.join(vectors) or 'none'}: {kind}" + (
        "" if nf.fourier_cut is None else f" for |k| <= {nf.fourier_cut}"
    )


def report(nf: NormalForm, *, variables: str = "actions", digits: int = 10, max_terms: int | None = 40) -> str:
    """Return a normal form as the text that `lieseries normalize` prints.

    Args:
        nf: The normal form.
        variables: "actions", or "cartesian" for the modes in q and p.
        digits: The most digits of a float or a ball.
        max_terms: The most terms; None for all.

    Example:
        >>> problem = ls.example("pendulum", degree=4)
        >>> print(ls.report(ls.normalize(problem.hamiltonian, **problem.options)))
        Normal form after 2 steps, with exact coefficients
          order 0   +I
          order 2   -1/16 I^2
        ...
    """
    if not hasattr(nf, "own_report"):
        raise InputError("report takes a normal form, as ls.normalize returns it. Other results print by themselves.")
    if (own := nf.own_report(max_terms)) is not None:
        return own
    given, chart = nf.hamiltonian, nf.chart
    shown = Presentation(chart, nf.normal_form.pieces, variables, digits, max_terms)
    bits = f" of {nf.precision} bits" * (nf.precision not in (None, 53))
    lines = [f"{shown.title} after {nf.steps} step{'s' * (nf.steps != 1)}, with {nf.coefficients} coefficients{bits}"]
    conditions = [f"{name} {'>' if sign > 0 else '<'} 0" for name, sign in given.signs.items() if sign]
    conditions += [f"{as_text(expr)} > 0" for expr in shown.positive]
    conditions += [f"{as_text(expr)} != 0" for expr in shown.nonzero(nf.divisors)]
    lines += [*_series_lines(shown), *[_wrapped("  assuming", ", ".join(conditions), 12)] * bool(conditions)]
    width = "infinite" if nf.strip_width == math.inf else f"{nf.strip_width:.6g}"
    frequencies = zip(chart.frequencies, chart.space.pairs, strict=True)
    parameters = (f"{name} = {typed_text(x) if isinstance(x, se.Basic) else x}" for name, x in given.parameters.items())
    facts: list[tuple[str, str | list[str] | None]] = [
        ("Map" if given.is_map else "Hamiltonian", shorten(given.text, 400)),
        ("Parameters", shorten(", ".join(parameters), 400)),
        (
            "Centre",
            shorten(", ".join(f"{name} = {_written(shown(x))}" for name, x in chart.given_center().items()), 800),
        ),
        (
            "Frequencies",
            ", ".join(_written(shown(x)) + (block.label and f" ({block.label})") for x, block in frequencies),
        ),
        ("Tunes", ", ".join(map(_written, nf.tunes or []))),
        ("Resonances", _resonances(nf, shown)),
        ("Variables", _legend(nf, shown)),
        ("Weights", ", ".join(f"{name} counts {weight}" for name, weight in nf.weights.items() if weight != 1)),
        ("Convexity", nf.convexity and f"H0 is {nf.convexity} at the centre"),
        ("Strip", f"sigma = {width} (measured); fourier_step = {nf.fourier_step}" if nf.fourier_step else None),
        ("Reading", chart.remark()),
        ("Digits", " ".join([*nf.remarks, shown.radius_remark]).strip()),
    ]
    return "\n".join([*lines, "", *_facts(facts), *_remainder_lines(nf), "", f"Took {nf.seconds:.2f} s."])
