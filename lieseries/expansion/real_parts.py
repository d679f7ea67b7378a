"""Roots and logarithms that reading took to be real, and that then cancelled from H: those of |√a|², say."""

from __future__ import annotations

import symengine as se

from lieseries.expansion.chart import Chart
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.recast import Recast, as_given
from lieseries.symbolic.trees import Expr, factors_of, subexpressions, substitute, summands
from lieseries.symbolic.vocabulary import AlreadyRead
from lieseries.system.errors import InputError, shorten

_ANGLE_SAMPLES = 7


def _is_sum_of_squares(expr: Expr) -> bool:
    def is_square(factor: Expr) -> bool:
        return bool(factor > 0 if factor.is_Number else factor.is_Pow and (factor.args[1] / 2).is_Integer)

    return all(is_square(factor) for term in summands(expr) for factor in factors_of(term))


def _doubtful(expr: Expr) -> dict[tuple[type, Expr], Expr]:
    """Return the parts that are real for some values only, by their kind and their argument."""

    def is_doubtful(node: Expr) -> bool:
        if node.is_Pow:
            return not (node.args[1].is_Integer or node.args[0] == se.E or _is_sum_of_squares(node.args[0]))
        return isinstance(node, se.log | se.asin)

    return {(type(x), x.args[0]): x for x in subexpressions(expr) if x.free_symbols and is_doubtful(x)}


def _unreal(part: Expr) -> InputError:
    return InputError(
        f"{shorten(part)} is singular or not real here. It stands inside an absolute value, a conjugate, a root or "
        "atan2, whose simplification needs it to be real: write the expression in real terms."
    )


def cancelled_parts(given: Hamiltonian) -> list[Expr]:
    found: dict[tuple[type, Expr], Expr] = {}
    for part in given.vocabulary.real_parts:
        try:
            found |= _doubtful(given.read(AlreadyRead(part), "the expression"))
        except InputError:
            raise _unreal(part) from None
    watched = _doubtful(given.core) if found else {}  # The expansion and the bounds see these.
    return sorted((part for key, part in found.items() if key not in watched), key=str)


def require_real_at_center(chart: Chart) -> None:
    working, field, given = chart.hamiltonian, chart.field, as_given(chart.hamiltonian)
    point = dict(chart.expansion_point) if chart.grading.has_center else {}
    for pair in working.polar_pairs if isinstance(working, Recast) else ():
        point[pair.action] = (point[pair.q] ** 2 + point[pair.p] ** 2) / 2
    for part in cancelled_parts(given):
        if given.is_map and not part.free_symbols.isdisjoint(point):  # Its element may meet the orbit anywhere.
            continue
        angles = [x for x in symbols_of(given.angles) if x in part.free_symbols and x not in point]
        for turn in range(_ANGLE_SAMPLES if angles else 1):
            try:
                value = substitute(part, point | {x: se.Integer(turn * j) for j, x in enumerate(angles, 1)})
                is_real = field.enclose(field.number(value)).is_finite()
            except InputError:
                is_real = False
            if not is_real:
                raise _unreal(part)


def unchecked_part(chart: Chart) -> Expr | None:
    """Return a cancelled part that is known to be real at the centre alone. A polar action is never negative."""
    working, given = chart.hamiltonian, as_given(chart.hamiltonian)
    polar = {pair.action for pair in working.polar_pairs} if isinstance(working, Recast) else set()
    variables = set(symbols_of(given.variables))

    def is_safe(part: Expr) -> bool:
        rest = [factor for factor in factors_of(part.args[0]) if not factor.free_symbols.isdisjoint(variables)]
        is_polar = part.is_Pow and part.args[1] > 0 and set(rest) <= polar
        scale = substitute(part.args[0], dict.fromkeys(polar, se.Integer(1)))
        return not rest or bool(is_polar and chart.field.sign(chart.field.number(scale)) > 0)

    return next((part for part in cancelled_parts(given) if not is_safe(part)), None)
