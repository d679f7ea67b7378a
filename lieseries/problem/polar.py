"""Functions of polar variables (I, φ) as functions of q = √(2I) sin φ and p = √(2I) cos φ.

With ρ = √(2I), a function is a sum of terms c ρⁿ e^{ik·φ}. d'Alembert's rule asks that n − |k| be even and not negative
in each pair: the term is then c (p ± iq)^|k| (q² + p²)^((n − |k|)/2), which is analytic at the origin.
"""

from __future__ import annotations

import functools
import operator
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import symengine as se

from lieseries.symbolic.angles import is_wave, split_phase
from lieseries.symbolic.build import call, power
from lieseries.symbolic.trees import Evaluator, Expr, substitute
from lieseries.system.errors import InputError, LimitError, shorten

Key = tuple[tuple[int, ...], tuple[int, ...]]  # n and k
Complex = tuple[Expr, Expr]
Terms = dict[Key, Complex]
_ZERO, _ONE = se.Integer(0), se.Integer(1)
_MAX_PRODUCTS = 2_000_000


class PolarPair(NamedTuple):
    action: Expr
    angle: Expr
    q: Expr
    p: Expr

    @property
    def square(self) -> Expr:
        return self.q**2 + self.p**2

    def broken_rule(self, cause: str) -> InputError:
        return InputError(
            f"{cause}, which breaks d'Alembert's rule at {self.action} = 0. There each harmonic k of {self.angle} "
            f"must come with {self.action}^(|k|/2) times an analytic function of {self.action}."
        )


def _times(x: Complex, y: Complex) -> Complex:
    return x[0] * y[0] - x[1] * y[1], x[0] * y[1] + x[1] * y[0]


def _collected(items: Iterable[tuple[Key, Complex]]) -> Terms:
    found = defaultdict(list)
    for key, value in items:
        found[key].append(value)
    totals = {key: (se.Add(*[x for x, _ in parts]), se.Add(*[y for _, y in parts])) for key, parts in found.items()}
    return {key: value for key, value in totals.items() if value != (_ZERO, _ZERO)}


def _is_zero(value: Complex) -> bool:
    return all(part.expand() == 0 for part in value)


class PolarRewriter(Evaluator[Terms]):
    def __init__(self, pairs: Sequence[PolarPair]) -> None:
        super().__init__({})
        self.pairs, self.angles = pairs, [pair.angle for pair in pairs]
        self.polar = {symbol for pair in pairs for symbol in (pair.action, pair.angle)}
        self.zeros = (0,) * len(pairs)
        # Terms with too low a power of ρ, whose coefficients must vanish at the origin to make up for it.
        self.doubts: list[InputError] = []

    def cartesian(self, expr: Expr) -> Expr:
        return self._closed(self(expr))

    def visit(self, expr: Expr, depth: int) -> Terms:
        if expr.free_symbols.isdisjoint(self.polar):
            return self._plain(expr)
        if not is_wave(expr):
            return super().visit(expr, depth)
        harmonic, rest = split_phase(expr, self.angles)
        phase = self._closed(self(rest, depth))
        cos, sin = call("cos", phase) / 2, call("sin", phase) / 2
        re, im = (sin, -cos) if isinstance(expr, se.sin) else (cos, sin)
        return _collected(((self.zeros, tuple(sign * k for k in harmonic)), (re, sign * im)) for sign in (1, -1))

    def _plain(self, expr: Expr) -> Terms:
        return _collected([((self.zeros, self.zeros), (expr, _ZERO))])

    def symbol(self, symbol: Expr) -> Terms:
        if symbol in self.angles:
            raise InputError(f"the angle {symbol} has no value at the origin of polar variables.")
        return {(tuple(2 * (pair.action == symbol) for pair in self.pairs), self.zeros): (_ONE / 2, _ZERO)}

    def add(self, terms: list[Terms]) -> Terms:
        return _collected(item for part in terms for item in part.items())

    def multiply(self, factors: list[Terms]) -> Terms:
        return functools.reduce(self._product, factors)

    def _product(self, left: Terms, right: Terms) -> Terms:
        if len(left) * len(right) > _MAX_PRODUCTS:
            raise LimitError("the Hamiltonian has too many terms in polar variables: write it in Cartesian ones.")
        return _collected(
            ((tuple(map(operator.add, n, m)), tuple(map(operator.add, k, other))), _times(x, y))
            for (n, k), x in left.items()
            for (m, other), y in right.items()
        )

    def power(self, base: Terms, exponent: Expr) -> Terms:
        if exponent.is_Integer and exponent > 0:
            return self.multiply([base] * int(exponent))
        base = {key: value for key, value in base.items() if not _is_zero(value)}
        shared = [min((n[j] for n, _ in base), default=0) for j in range(len(self.pairs))]
        rest = self._closed({(tuple(map(operator.sub, n, shared)), k): x for (n, k), x in base.items()})
        for j, pair in enumerate(self.pairs):
            if not any(k[j] for _, k in base) and self._vanishes_at_origin(rest, pair):  # as 1 − √(1 − I) does
                shared[j], rest = shared[j] + 2, rest / pair.square
            if not (exponent * shared[j]).is_Integer:
                raise pair.broken_rule(f"the Hamiltonian holds {pair.action}^({exponent * shared[j] / 2})")
        return {(tuple(int(exponent * n) for n in shared), self.zeros): (power(rest, exponent), _ZERO)}

    def _vanishes_at_origin(self, expr: Expr, pair: PolarPair) -> bool:
        try:
            return expr != 0 and substitute(expr, {pair.q: _ZERO, pair.p: _ZERO}).expand() == 0
        except InputError:
            return False

    def general_power(self, base: Terms, exponent: Terms) -> Terms:
        return self._plain(power(self._closed(base), self._closed(exponent)))

    def function(self, name: str, argument: Terms) -> Terms:
        return self._plain(call(name, self._closed(argument)))

    def _closed(self, terms: Terms) -> Expr:
        """Return the function in q and p. It is real, so each harmonic stands for its negative too."""
        summands = []
        for (powers, harmonic), value in terms.items():
            if harmonic < self.zeros or (self._breaks_rule(powers, harmonic) and _is_zero(value)):
                continue
            radial, wave = _ONE * (1 + any(harmonic)), (_ONE, _ZERO)
            for pair, n, k in zip(self.pairs, powers, harmonic, strict=True):
                if n < abs(k) or (n - k) % 2:
                    error = pair.broken_rule(self._term_text(pair, n, k))
                    if (n - k) % 2:
                        raise error
                    self.doubts.append(error)
                radial *= pair.square ** ((n - abs(k)) // 2)
                for _ in range(abs(k)):
                    x, y = _times(wave, (pair.p, pair.q if k > 0 else -pair.q))
                    wave = x.expand(), y.expand()
            summands.append(radial * _times(value, wave)[0])
        return se.Add(*summands)

    def _breaks_rule(self, powers: Sequence[int], harmonic: Sequence[int]) -> bool:
        return any(n < abs(k) or (n - k) % 2 for n, k in zip(powers, harmonic, strict=True))

    def _term_text(self, pair: PolarPair, n: int, k: int) -> str:
        factor = shorten(pair.action ** se.Rational(n, 2)).replace("**", "^") if n else f"no factor of {pair.action}"
        return f"a term, or the argument of a function, has the harmonic {abs(k)} of {pair.angle} with {factor}"
