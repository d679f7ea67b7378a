"""Writes exact scalars in named quantities, such as the frequencies, in place of the roots that those are made of.

The equation name = value is solved for the value's last root. Its square gives an equation for the root before, and so
on, until a relation between the names and the symbols is left. Relations then remove symbols where that is shorter.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lieseries.formulas.shadow import Factors, Shadow, size_of
from lieseries.scalars.element import Exact, Generator, Polynomial
from lieseries.scalars.tower import Tower
from lieseries.symbolic.trees import Expr

Rule = tuple[Polynomial, Generator]  # a relation, and the generator whose highest power it replaces
_TRIED = 8  # scalars on which a rule must pay
_PLANS = 4  # that are kept after each relation, since a rule may pay only with the next


class _Plan(NamedTuple):
    rules: list[Rule]
    among_names: list[Rule]  # used or not for each factor by itself
    tried: list[Exact]


class Rewriter:
    def __init__(self, field: Tower, values: Mapping[Expr, Exact], scalars: Sequence[Exact]) -> None:
        """`values` defines the names, and `scalars` are examples of what will be written."""
        self.shadow = shadow = Shadow(field, list(values))
        self._roots: dict[str, Exact] = {}
        relations = [
            self._solve(name - shadow.own(value)) for name, value in zip(shadow.named, values.values(), strict=True)
        ]
        plans = [_Plan([], [], [self._without_roots(shadow.own(scalar)) for scalar in scalars[:_TRIED]])]
        for relation in sorted((self._without_roots(x) for x in relations if x), key=shadow.size):
            options = (option for plan in plans for option in self._extended(plan, relation))
            plans = sorted(options, key=lambda plan: sum(map(shadow.size, plan.tried)))[:_PLANS]
        self._rules, self._among_names, _ = plans[0]

    def _is_solvable(self, generator: Generator) -> bool:
        """A square root is, unless it is that of a plain number."""
        if generator.degree != 2:
            return False
        below = self.shadow.generators_of(generator.radicand)
        return self.shadow.is_variable(generator) or any(inner.degree for inner in below)

    def _solve(self, relation: Exact) -> Exact:
        shadow = self.shadow
        while relation := self._without_roots(relation):
            root = next(filter(self._is_solvable, shadow.generators_of(relation.parts[0])), None)
            if root is None:
                break
            value = -relation.coefficient(root, 0) / relation.coefficient(root, 1)
            self._roots[root.name] = value
            relation = value * value - Exact(shadow, shadow.lift(root.radicand))
        return relation

    def _without_roots(self, scalar: Exact) -> Exact:
        while root := next((x for x in self.shadow.holds(scalar) if x.name in self._roots), None):
            scalar = scalar.coefficient(root, 0) + scalar.coefficient(root, 1) * self._roots[root.name]
        return scalar

    def _essential(self, relation: Exact) -> Polynomial | None:
        """Return the relation without its factors that hold no name, and without powers of a name alone."""
        shadow = self.shadow
        found = [
            factor
            for factor, times in (shadow.factors(relation)[1] if relation else ())
            if times > 0 and len(factor) > 1 and any(x in shadow.names for x in shadow.generators_of(factor))
        ]
        return functools.reduce(lambda a, b: a * b, found) if found else None

    def _extended(self, plan: _Plan, equation: Exact) -> list[_Plan]:
        """Return the ways to use one more relation: not at all, or on one of its symbols."""
        shadow, relation = self.shadow, self._essential(functools.reduce(self._modulo, plan.rules, equation))
        if relation is None:
            return [plan]
        present = shadow.generators_of(relation)
        rules = [(relation, x) for x in present if x not in shadow.names and not x.degree and shadow.is_variable(x)]
        if not rules:
            return [plan._replace(among_names=plan.among_names + [(relation, x) for x in present if x in shadow.names])]
        return [plan] + [
            _Plan([*plan.rules, rule], plan.among_names, [self._modulo(x, rule) for x in plan.tried]) for rule in rules
        ]

    def _modulo(self, scalar: Exact, rule: Rule) -> Exact:
        """Return an equal scalar, with each factor reduced by the rule."""
        shadow, generator = self.shadow, rule[1]
        if not scalar or generator not in shadow.holds(scalar):
            return scalar
        *lower, leading = shadow.powers_of(*rule)
        steps, variable = [-x / leading for x in lower], shadow.element(generator)
        number, factors = shadow.factors(scalar)
        result = Exact(shadow, shadow.context.constant(number))
        for factor, times in factors:
            powers = shadow.powers_of(factor, generator)
            while len(powers) > len(steps):
                top, start = powers.pop(), len(powers) - len(steps)
                powers[start:] = [x + top * step for x, step in zip(powers[start:], steps, strict=True)]
            rest = functools.reduce(lambda total, x: total * variable + x, reversed(powers))
            if not rest:
                return scalar
            result *= rest**times
        return result

    def _shortest(self, scalar: Exact) -> Exact:
        return min([scalar, *(self._modulo(scalar, rule) for rule in self._among_names)], key=self.shadow.size)

    def factors(self, scalar: Exact) -> Factors:
        shadow = self.shadow
        scalar = self._shortest(functools.reduce(self._modulo, self._rules, self._without_roots(shadow.own(scalar))))
        number, factors = shadow.factors(scalar)
        result = []
        for factor, times in factors:  # With ω₁² + ω₂² = 1, the factor 1 − ω₁² is ω₂².
            own, parts = shadow.factors(self._shortest(Exact(shadow, factor)))
            is_shorter = sum(size_of(part) for part, _ in parts) < size_of(factor)
            number *= own**times if is_shorter else 1
            result += [(part, n * times) for part, n in parts] if is_shorter else [(factor, times)]
        return number, result

    def __call__(self, scalar: Exact, absorb: bool = False) -> Expr:
        return self.shadow.written(self.factors(scalar), self.factors, absorb)
