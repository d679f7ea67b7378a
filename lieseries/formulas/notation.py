"""The names in which the formulas of one result are printed: its frequencies, and the sums that it repeats."""

from __future__ import annotations

import collections
import functools
import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import symengine as se
from flint import fmpq

from lieseries.formulas.rewriting import Rewriter
from lieseries.scalars.element import Exact
from lieseries.scalars.tower import Tower
from lieseries.symbolic.names import spelling
from lieseries.symbolic.trees import HALF, Expr, power, subexpressions, substitute

_MOST_NAMES = 12
_LEAST_SIZE, _LEAST_GAIN = 8, 16  # in leaves: of a repeated part, and of what its name saves


@functools.lru_cache(maxsize=1 << 14)
def leaves(expr: Expr) -> int:
    return sum(map(leaves, expr.args)) if expr.args else 1


def unused_stem(stems: Iterable[str], taken: Collection[str]) -> str:
    used = {spelling(name).rstrip("_0123456789") for name in taken}
    longer = ("S" * n for n in itertools.count(2))
    return next(stem for stem in itertools.chain(stems, longer) if stem not in used)


def _occurrences(expr: Expr) -> Iterator[Expr]:
    if expr.args and not (expr.is_Mul or expr.is_Pow):
        yield expr
    for part in expr.args:
        yield from _occurrences(part)


class Notation:
    """Call it on a scalar for its expression in the names. `definitions` has each name after those that it needs."""

    def __init__(
        self, field: Tower, quantities: Mapping[Expr, Exact], scalars: Sequence[Exact], taken: Collection[str]
    ) -> None:
        """`quantities` get their names if that shortens the `scalars`, which are those that will be printed."""
        self.field, self._plain = field, Rewriter(field, {}, ())
        self._rewriter, self.quantities = self._plain, dict[Expr, Expr]()
        self._values: Mapping[Expr, Exact] = {}
        self._known: dict[tuple[str, ...], Expr] = {}
        quantities = {name: x for name, x in quantities.items() if self._is_worth_a_name(x)}
        varying = [x for x in scalars if any(map(field.generators_of, x.parts))]
        if quantities:
            named, tried = Rewriter(field, quantities, varying), varying[:24]
            if sum(leaves(named(x)) for x in tried) < 0.9 * sum(leaves(self._plain(x)) for x in tried):
                self._rewriter = named
                self.quantities = {name: self._definition(x) for name, x in quantities.items()}
                self._values = quantities
        self._repeated: dict[Expr, Expr] = {}
        self._name_repeated([*map(self._unabridged, varying), *self.quantities.values()], taken)

    def _is_worth_a_name(self, scalar: Exact) -> bool:
        """√a and 2 + √3 are not, and √(k/m) is."""
        roots = [x for x in self.field.generators_of(scalar.parts[0]) if x.degree and x.expr != se.I]
        is_nested = any(x.degree for root in roots for x in self.field.generators_of(root.radicand))
        expr = self.field.expression(scalar)
        return is_nested or (any(root.expr.free_symbols for root in roots) and leaves(expr) > 4)

    def _is_positive(self, scalar: Exact) -> bool:
        return math.prod(map(self.field.evident_sign, scalar.parts)) > 0

    def _definition(self, scalar: Exact) -> Expr:
        forms = [power(self._plain(scalar * scalar, absorb=True), HALF)] if self._is_positive(scalar) else []
        return min([*forms, self._plain(scalar, absorb=True)], key=leaves)

    def _unabridged(self, scalar: Exact) -> Expr:
        if not self._rewriter.shadow.covers(self.field, scalar) or all(part.is_constant() for part in scalar.parts):
            return self.field.expression(scalar)
        key = tuple(map(str, scalar.parts))
        if key not in self._known:
            names = [name * sign for name, x in self._values.items() for sign in (1, -1) if not scalar - x * sign]
            rest, divisors = self.field.split(scalar)
            forms = [write(rest) / se.Mul(*map(write, divisors)) for write in (self._plain, self._rewriter)]
            expr = min([*names, *forms], key=leaves)
            # A second opinion, in balls at a sample of the symbols: a short formula must never cost a wrong one.
            original = self.field.expression(scalar)
            balls = [self.field.enclose_expression(x) for x in (substitute(expr, self.quantities), original)]
            self._known[key] = expr if balls[0].is_finite() and balls[0].overlaps(balls[1]) else original
        return self._known[key]

    def _name_repeated(self, exprs: list[Expr], taken: Collection[str]) -> None:
        stem = unused_stem(("Delta", "A", "B", "C", "W"), taken)
        found: list[Expr] = []
        while len(found) < _MOST_NAMES:
            counts = collections.Counter(part for expr in exprs for part in _occurrences(expr))
            gains = {x: (count - 1) * (leaves(x) - 1) for x, count in counts.items() if leaves(x) >= _LEAST_SIZE}
            best = max(gains, key=lambda x: (gains[x], str(x)), default=None)
            if best is None or gains[best] < _LEAST_GAIN:
                break
            name = se.Symbol(f" {len(found)}")
            exprs = [*(expr.xreplace({best: name}) for expr in exprs), best]
            found.append(best.xreplace({se.Symbol(f" {j}"): whole for j, whole in enumerate(found)}))
        for index, whole in enumerate(
            sorted(found, key=lambda x: (bool(x.free_symbols & set(self.quantities)), leaves(x), str(x))), 1
        ):
            self._repeated[whole] = se.Symbol(f"{stem}{index}" if len(found) > 1 else stem)

    def abridged(self, expr: Expr) -> Expr:
        return expr.xreplace(self._repeated) if self._repeated else expr

    def __call__(self, scalar: Exact) -> Expr:
        return self.abridged(self._unabridged(scalar))

    def nonzero(self, divisors: Iterable[Exact]) -> list[Expr]:
        """Return the factors of the divisors that may vanish, each once."""
        rewriter, found = self._rewriter, set[Expr]()
        positive = {name for name, value in self._values.items() if self._is_positive(value)}
        positive |= {x.expr for x in self.field.generators if x.degree or self._is_positive(self.field.element(x))}
        for divisor in divisors:
            if not rewriter.shadow.covers(self.field, divisor):
                found.add(self.field.expression(divisor))
                continue
            for factor, times in rewriter.factors(divisor)[1]:
                shadow = rewriter.shadow
                held = {shadow.originals.get(x.name, x).expr for x in shadow.generators_of(factor)}
                if times > 0 and (min(factor.coeffs()) < 0 or not held <= positive):
                    found.add(self.abridged(shadow.written((fmpq(1), [(factor, 1)]), rewriter.factors)))
        return sorted((x for x in found if x.free_symbols), key=lambda x: (leaves(x), str(x)))

    @property
    def definitions(self) -> dict[Expr, Expr]:
        pending = {name: self.abridged(value) for name, value in self.quantities.items()}
        for whole, name in self._repeated.items():
            pending[name] = whole.xreplace({x: own for x, own in self._repeated.items() if x != whole})
        result: dict[Expr, Expr] = {}
        while pending:
            name = next(x for x, value in pending.items() if set(subexpressions(value)).isdisjoint(pending))
            result[name] = pending.pop(name)
        return result
