"""Reduces the assumptions of a symbolic result to a short set that says the same."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterator, Sequence

from flint import arb, fmpq, fmpq_poly

from lieseries.formulas.rewriting import Rewriter
from lieseries.scalars.balls import BallEvaluator, precision
from lieseries.scalars.element import Exact, Polynomial
from lieseries.scalars.exact import ExactField
from lieseries.symbolic.trees import Expr

_BITS = 400
Signed = tuple[int, dict[str, tuple[Polynomial, int]]]  # a sign, and by their text the factors of open sign


def reduced_assumptions(field: ExactField) -> list[Expr]:
    """Return expressions that are all positive exactly where all of the field's assumptions are."""
    if not field.assumptions:
        return []
    scratch = copy.deepcopy(field)  # Reading an expression may add to a field.
    scalars = _by_factors(scratch, [scratch.number(condition) for condition in field.assumptions])
    writer = Rewriter(scratch, {}, ())
    return [writer(scalar, absorb=True) for scalar in _by_intervals(scratch, scalars)]


class _Signs:
    """Writes a polynomial's sign as that of a product of simpler ones, given the signs that are `known`."""

    def __init__(self, field: ExactField) -> None:
        self.field, self.known = field, dict[str, int]()

    def of(self, *polynomials: Polynomial) -> Signed:
        sign, factors = 1, dict[str, tuple[Polynomial, int]]()
        for content, found in (polynomial.factor() for polynomial in polynomials):
            sign *= 1 if content > 0 else -1
            for factor, times in found:
                own, parts = self._of_irreducible(factor)
                sign *= own ** int(times)
                for key, (part, count) in parts.items():
                    factors[key] = part, factors.get(key, (part, 0))[1] + count * int(times)
        return sign, factors

    def _of_irreducible(self, factor: Polynomial) -> Signed:
        field = self.field
        if sign := field.evident_sign(factor) or self.known.get(str(factor)) or _sign_of_squares(factor):
            return sign, {}
        root = field.generators_of(factor)[0]
        if root.degree == 2:
            # a + b√c has the sign of the larger part, and the norm a² − b²c says which that is.
            a, b = (Exact(field, factor).coefficient(root, n) for n in (0, 1))
            norm = a * a - b * b * Exact(field, root.radicand)
            if a and norm:
                first, second, product = (self.of(*x.parts) for x in (a, b, norm))
                if not first[1] and not second[1]:
                    return first if first[0] == second[0] else (first[0] * product[0], product[1])
                if not product[1]:
                    return first if product[0] > 0 else second
        return 1, {str(factor): (factor, 1)}


def _sign_of_squares(polynomial: Polynomial) -> int:
    """Return the sign of a sum such as 1 + tan² a, or 0."""
    powers, signs = polynomial.monoms(), {1 if coefficient > 0 else -1 for coefficient in polynomial.coeffs()}
    return signs.pop() if len(signs) == 1 and not any(powers[-1]) and not any(n % 2 for x in powers for n in x) else 0


def _by_factors(field: ExactField, scalars: Sequence[Exact]) -> list[Exact]:
    """Take out of each condition the factors whose sign is evident, or follows from the simpler conditions."""

    def depth(scalar: Exact) -> tuple[int, int]:
        roots = [field.generators.index(x) for x in field.generators_of(scalar.parts[0]) if x.degree]
        return max(roots, default=0), len(scalar.parts[0]) + len(scalar.parts[1])

    signs, kept, nonzero = _Signs(field), dict[str, Exact](), set[str]()
    pending = sorted(scalars, key=depth)
    while pending:
        forms = [signs.of(*scalar.parts) for scalar in pending]
        index = min(
            range(len(forms)), key=lambda j: (depth(pending[j])[0], sum(2 - n % 2 for _, n in forms[j][1].values()))
        )
        sign, factors = forms[index]
        del pending[index]
        needed = {key: (x, 2 - times % 2) for key, (x, times) in factors.items() if times % 2 or key not in nonzero}
        if needed:
            product = math.prod((Exact(field, x) ** times for x, times in needed.values()), start=field.rational(sign))
            kept[str(product.parts)] = product
        if [times for _, times in needed.values()].count(1) == 1:
            signs.known |= {key: sign for key, (_, times) in needed.items() if times == 1}
        nonzero |= set(factors)
    return list(kept.values())


def _turning_points(field: ExactField, scalar: Exact) -> Iterator[Polynomial]:
    """Yield polynomials without roots in them, whose zeros hold all places where the scalar's sign can change."""
    yield from (scalar.parts[1], (1 / scalar).parts[1])
    for generator in field.generators_of(scalar.parts[0]):
        if generator.degree and generator.expr.free_symbols:
            yield from _turning_points(field, Exact(field, field.lift(generator.radicand)))


def _by_intervals(field: ExactField, scalars: list[Exact]) -> list[Exact]:
    """With one symbol, the signs are constant between the turning points, so a sample of each interval decides."""
    variables = [generator for generator in field.generators if not generator.degree]
    if len(scalars) < 2 or len(variables) != 1 or not (symbol := variables[0].expr).is_Symbol:
        return scalars
    column = field.context.variable_to_index(variables[0].name)

    def in_symbol(polynomial: Polynomial) -> fmpq_poly:
        return sum((fmpq_poly([0] * int(n[column]) + [c]) for n, c in polynomial.terms()), fmpq_poly([]))

    owned = [
        {str(f): f for x in _turning_points(field, scalar) for f, _ in in_symbol(x).factor()[1]} for scalar in scalars
    ]
    polynomials = {key: f for own in owned for key, f in own.items()} | {str(fmpq_poly([0, 1])): fmpq_poly([0, 1])}
    with precision(_BITS):
        zeros = [(x.real, key) for key, f in polynomials.items() for x, _ in f.complex_roots() if x.imag.is_zero()]
        zeros.sort(key=lambda zero: zero[0].mid())
        if not all(a < b for (a, _), (b, _) in itertools.pairwise(zeros)):
            return scalars
        edges = [zeros[0][0] - 2, *(x for x, _ in zeros), zeros[-1][0] + 2]
        samples = [((a + b) * fmpq(1, 2)).mid() for a, b in itertools.pairwise(edges)]
        side = 0 if symbol in field.signed else -1 if symbol in field.negative else 1
        allowed = [not side * x < 0 for x in samples]
        exprs = list(map(field.expression, scalars))
        values = [[BallEvaluator({symbol: arb(x)})(expr) for x in samples] for expr in exprs]
    kept = list(range(len(scalars)))
    for index in sorted(kept, key=lambda j: -len(str(exprs[j]))):
        # A condition that has no value somewhere rules nothing out there, since the reader cannot test it.
        others = [
            fits and not any(values[j][cell] < 0 for j in kept if j != index) for cell, fits in enumerate(allowed)
        ]
        is_split = any(key in owned[index] and all(others[cell : cell + 2]) for cell, (_, key) in enumerate(zeros))
        if not is_split and all(value > 0 for value in itertools.compress(values[index], others)):
            kept.remove(index)
    return [scalars[index] for index in kept]
