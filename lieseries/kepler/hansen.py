"""Hansen's coefficients, as exact series in e."""

from __future__ import annotations

import symengine as se

from lieseries.kepler.anomalies import ExpandedRing, multiple
from lieseries.kepler.chart import MAX_ECCENTRICITY_ORDER
from lieseries.kepler.quotients import Coefficients
from lieseries.kepler.terms import Key
from lieseries.problem.options import whole_number
from lieseries.series.blocks import ANGLE
from lieseries.series.space import Names, Space
from lieseries.symbolic.foreign import Foreign, is_sympy
from lieseries.symbolic.names import read_name
from lieseries.symbolic.trees import Expr
from lieseries.symbolic.vocabulary import Vocabulary

_LARGEST = 200


def hansen(n: int, m: int, k: int, order: int, e: object = "e") -> Expr | Foreign:
    """Return Hansen's coefficient as a series in e: that of exp(i k l) in (r/a)^n exp(i m f).

    Args:
        n: The power of r/a.
        m: The multiple of the true anomaly f.
        k: The multiple of the mean anomaly l.
        order: The highest power of e, at most 60. The coefficients are exact.
        e: The name or the symbol of the eccentricity. A sympy symbol gives a sympy expression, and anything else a
            symengine one.

    Example:
        >>> ls.hansen(-3, 2, 3, order=5)
        (7/2)*e + (-123/16)*e**3 + (489/128)*e**5
    """
    n, m, k = (whole_number(x, key, -_LARGEST, _LARGEST) for x, key in ((n, "n"), (m, "m"), (k, "k")))
    order, name = whole_number(order, "order", 0, MAX_ECCENTRICITY_ORDER), read_name(e, "e")
    field = Coefficients(se.symbols("eta c L"), (), 0)
    ring = ExpandedRing(Space((ANGLE,) * 2, Names(("L", "G"), ("l", "g"), (), ())), field, False, order)
    true, _, radius, nearness = ring.ellipse
    size, (cosine, sine) = (radius if n > 0 else nearness) ** abs(n), multiple(true, m)
    total = se.Integer(0)
    # The cosine's series has X_k + X_−k at the harmonic |k|, and the sine's has their difference.
    for wave, is_sine, weight in (
        (cosine, False, se.Rational(1, 2 if k else 1)),
        (sine, True, se.Rational((k > 0) - (k < 0), 2)),
    ):
        groups = (size * wave).groups
        for j in range(order + 1):
            if (key := Key((abs(k), 0), is_sine, j)) in groups:
                total += weight * field.expression(groups[key]) * se.Symbol(name) ** j
    return Vocabulary([name], [e]).to_sympy(total) if is_sympy(e) else total
