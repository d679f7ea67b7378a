"""The complex strip of the angles: its measured width, and proved suprema on it."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import symengine as se
from flint import acb, arb

from lieseries.scalars.balls import BallEvaluator, precision, upper, whole_power
from lieseries.symbolic.angles import is_whole_power
from lieseries.symbolic.trees import ArrayEvaluator, Evaluator, Expr, subexpressions
from lieseries.system.errors import InputError, shorten

LEAST_WIDTH = 1e-3
_BITS = 64


def _critical_arguments(expr: Expr) -> list[tuple[Expr, Expr, bool]]:
    """Return (node, g, whether g must be positive) for each node that is singular where g = 0."""
    found = []
    for node in subexpressions(expr):
        if node.is_Pow and node.args[0] != se.E and not is_whole_power(node):
            found.append((node, node.args[0], not node.args[1].is_Integer))
        elif isinstance(node, se.log):
            found.append((node, node.args[0], True))
        elif isinstance(node, se.atan | se.asin):
            found.append((node, 1 + node.args[0] ** 2 * (1 if isinstance(node, se.atan) else -1), True))
    return found


def strip_width(expr: Expr, angles: Sequence[Expr], center: Evaluator[Expr], balls: Mapping[Expr, arb]) -> float:
    """Return the σ such that `expr` is analytic for |Im φ_j| < σ at the centre.

    It is located numerically, not proved.
    """
    width, values = math.inf, {symbol: np.asarray(float(ball.mid())) for symbol, ball in balls.items()}
    for node, argument, positive in reversed(_critical_arguments(expr)):
        if argument.free_symbols.isdisjoint(angles):
            continue
        at_center = center(argument)
        present = [angle for angle in angles if angle in at_center.free_symbols]
        if present and at_center.free_symbols <= {*present, *values}:
            with np.errstate(all="ignore"):
                width = min(width, _nearest_zero(at_center, present, values, positive))
            if width < LEAST_WIDTH:
                raise InputError(
                    f"{shorten(node)} is singular on the real torus, or within {LEAST_WIDTH} of it: "
                    f"{shorten(argument)} reaches zero{' or below' if positive else ''} there. The Hamiltonian must be "
                    f"analytic for real angles."
                )
    return width


def _nearest_zero(expr: Expr, angles: Sequence[Expr], values: Mapping[Expr, np.ndarray], positive: bool) -> float:
    """Return the least |Im t| with expr(x + t s) = 0, for real x and signs s: zeros touch a strip at corners."""

    def evaluate(points: np.ndarray) -> np.ndarray:
        return np.asarray(ArrayEvaluator({**values, **dict(zip(angles, points, strict=True))})(expr))

    def zeros(x: np.ndarray, signs: np.ndarray, t: np.ndarray, iterations: int) -> np.ndarray:
        for _ in range(iterations):
            here, beside = np.split(evaluate(np.hstack([x + t * signs, x + (t + 1e-7) * signs])), 2)
            step = here * 1e-7 / (beside - here)
            t = t - step / np.maximum(1, np.abs(step))
            if np.abs(step).max() < 1e-7:
                break
        return np.where((np.abs(step) < 1e-6) & (np.abs(t.imag) < 30), t, complex(0, math.inf))

    random = np.random.default_rng(0)
    count = 100 * len(angles)
    real_values = evaluate(random.uniform(0, 2 * np.pi, (len(angles), 10 * count)))
    if not ((real_values > 0).all() or (not positive and (real_values < 0).all())):
        return 0.0
    x, signs = random.uniform(0, 2 * np.pi, (len(angles), count)), random.choice([-1.0, 1.0], (len(angles), count))
    t = zeros(x, signs, 1j * random.uniform(0.05, 2, count), 30)
    for spread in np.geomspace(1, 1e-5, 36) if len(angles) > 1 else ():  # With one angle the zeros are points.
        best = np.repeat(np.argsort(np.abs(t.imag))[:8], 12)
        if not np.isfinite(t[best[0]]):
            return math.inf
        moves = spread * random.normal(size=(len(angles), len(best))) * (np.arange(len(best)) % 12 > 0)
        x, signs = x[:, best] + t[best].real * signs[:, best] + moves, signs[:, best]
        t = zeros(x, signs, 1j * t[best].imag, 5)
    return float(np.abs(t.imag).min())


class Disc(NamedTuple):
    """A power series whose constant term lies in `center` and whose other terms have a norm of at most `spread`."""

    center: acb
    spread: arb

    @property
    def size(self) -> arb:
        return self.center.abs_upper() + self.spread


_FAILED = Disc(acb("nan"), arb("nan"))


def _square(radius: arb) -> acb:
    return acb(arb(0, radius.upper()), arb(0, radius.upper()))


def _off_the_cut(value: acb) -> bool:
    return bool(value.real > 0 or not value.imag.contains(0))


class DiscEvaluator(Evaluator[Disc]):
    """Bounds the norm of a function in any submultiplicative norm of power series; nan unless it is analytic."""

    def rational(self, number: Expr) -> Disc:
        return Disc(acb(BallEvaluator({}).rational(number)), arb(0))

    def pi(self) -> Disc:
        return Disc(acb.pi(), arb(0))

    def add(self, terms: list[Disc]) -> Disc:
        return Disc(sum(term.center for term in terms), sum(term.spread for term in terms))

    def multiply(self, factors: list[Disc]) -> Disc:
        total = factors[0]
        for factor in factors[1:]:
            spread = total.center.abs_upper() * factor.spread + total.spread * factor.size
            total = Disc(total.center * factor.center, spread)
        return total

    def power(self, base: Disc, exponent: Expr) -> Disc:
        if exponent.is_Integer and exponent > 0:
            count = int(exponent)
            half = self.power(base, se.Integer(count // 2)) if count > 1 else Disc(acb(1), arb(0))
            return self.multiply([half, half, base] if count % 2 else [half, half])
        least, alpha = base.center.abs_lower(), BallEvaluator({}).rational(exponent)
        if not least > base.spread or not (exponent.is_Integer or _off_the_cut(base.center)):
            return _FAILED
        size = ((least if exponent < 0 else base.center.abs_upper()).log() * alpha).exp()
        center = (
            whole_power(1 / base.center, -int(exponent)) if exponent.is_Integer else (base.center.log() * alpha).exp()
        )
        if not center.abs_upper() < 1.5 * size:  # flint's result for a wide box can be far too wide
            center = _square(size)
        # |binomial(α, n)| is at most the coefficient of tⁿ in (1 − t)^−|α|.
        return Disc(center, size * (-abs(alpha) * (-base.spread / least).log1p()).expm1())

    def function(self, name: str, argument: Disc) -> Disc:
        center, spread = argument
        if not (center.abs_upper() < 1e6 and spread < 1e6) and name in ("exp", "sin", "cos"):
            return _FAILED
        if name == "exp":
            return Disc(center.exp(), center.real.upper().exp() * spread.expm1())
        if name in ("sin", "cos"):
            value, slope = center.sin_cos()[:: 1 if name == "sin" else -1]
            return Disc(
                value,
                slope.abs_upper() * spread.sinh() + value.abs_upper() * 2 * (spread / 2).sinh() * (spread / 2).sinh(),
            )
        if name == "log":
            least = center.abs_lower()
            return (
                Disc(center.log(), -(-spread / least).log1p()) if least > spread and _off_the_cut(center) else _FAILED
            )
        # The inverse functions vary by at most the spread times the norm of their derivative.
        inner = self.multiply([argument, argument])
        inner = Disc(1 + inner.center * (1 if name == "atan" else -1), inner.spread)
        if not _off_the_cut(inner.center):
            return _FAILED
        return Disc(
            getattr(center, name)(), spread * self.power(inner, se.Rational(-1, 1 if name == "atan" else 2)).size
        )


def supremum(
    expr: Expr, angles: Sequence[Expr], width: float, values: Mapping[Expr, Disc], budget: int = 1500
) -> float:
    """Return a proved bound on the norm of `expr` for all |Im φ_j| ≤ width, where it is then analytic; or infinity."""
    present = [angle for angle in angles if angle in expr.free_symbols]
    tie_breaker = itertools.count()

    def entry(
        cell: tuple[tuple[float, float], ...], depth: int
    ) -> tuple[float, int, int, tuple[tuple[float, float], ...]]:
        """A cell has a middle and a half width for each Re φ_j / 4 and Im φ_j / width: halving them is exact."""
        sides = [arb(*side) for side in cell]
        boxes = {
            angle: Disc(acb(4 * sides[2 * j], width * sides[2 * j + 1]), arb(0)) for j, angle in enumerate(present)
        }
        return -upper(DiscEvaluator({**values, **boxes})(expr).size), -depth, next(tie_breaker), cell

    with precision(_BITS):
        cells = [entry(((0.0, 1.0),) * (2 * len(present)), 0)]
        while present and cells[0][0] == -math.inf and (budget := budget - 2) > 0 and -cells[0][1] < 30 * len(present):
            _, depth, _, cell = heapq.heappop(cells)
            side = max(range(len(cell)), key=lambda index: cell[index][1] * (width if index % 2 else 4))
            middle, half = cell[side]
            for sign in (-1, 1):
                heapq.heappush(
                    cells, entry((*cell[:side], (middle + sign * half / 2, half / 2), *cell[side + 1 :]), 1 - depth)
                )
        return -cells[0][0]


def shell_sum(dimension: int, width: float, first: int) -> arb:
    """Return a bound on Σ exp(−width |k|) over the harmonics with |k| ≥ first."""
    with precision(_BITS):
        # For 0 ≤ s < width it is at most exp(−s first) coth((width − s)/2)^dimension.
        s = arb(max(width - dimension / max(first, 1), 0.0))
        return (-s * first).exp() * whole_power(((width - s) / 2).coth(), dimension)
