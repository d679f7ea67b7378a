"""An exact test for zero."""

from __future__ import annotations

import symengine as se

from lieseries.scalars.exact import ExactField
from lieseries.symbolic.angles import is_whole_power
from lieseries.symbolic.build import call
from lieseries.symbolic.trees import Expr, Substitution, subexpressions
from lieseries.system.errors import InputError


def vanishes(expr: Expr) -> bool:
    """Return whether `expr` is shown to be identically zero, exactly and with no assumption."""
    if (expanded := expr.expand()) == 0:
        return True
    squares = {
        node: node.args[0] ** (int(node.args[1]) % 2)
        * (1 - call("cos", node.args[0].args[0]) ** 2) ** (int(node.args[1]) // 2)
        for node in subexpressions(expanded)
        if is_whole_power(node) and isinstance(node.args[0], se.sin)
    }
    try:
        field = ExactField(0, signed=expr.free_symbols)
        return not field.number(Substitution(squares)(expanded)) and not field.assumptions
    except InputError:
        return False
