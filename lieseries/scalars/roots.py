"""Roots of exact scalars. A root that the field already holds is found, so that the tower stays a field."""

from __future__ import annotations

import symengine as se
from flint import fmpz

from lieseries.scalars.element import Exact, Generator, Polynomial
from lieseries.scalars.residues import Residues
from lieseries.scalars.tower import Tower
from lieseries.symbolic.trees import power
from lieseries.system.errors import InputError, NotExactError, shorten

MAX_ROOT = 64
SIGN_ADVICE = " Symbols are taken as positive: declare a negative one under `signs`."


def adjoin_root(field: Tower, radicand: Exact, degree: int) -> Exact:
    expr = field.expression(radicand)
    is_power = expr.is_Pow and expr.args[0] != se.E and not (expr.args[1] / 2).is_Integer  # x² may hide a negative x.
    base, exponent = expr.args if is_power else (expr, se.Integer(1))
    field.roots[expr, degree] = field.adjoin(power(base, exponent / degree), degree, radicand.parts[0])
    return field.roots[expr, degree]


def _absolute(field: Tower, scalar: Exact) -> Exact:
    oriented = -scalar if field.enclose(scalar).real < 0 else scalar
    field.assume_positive(oriented)
    return oriented


def _root_of_other_degree(field: Tower, polynomial: Polynomial, prime: int) -> Generator | None:
    """Return the root that the polynomial is, if its degree is another prime. √∛3 must not be new beside √3."""
    roots = (x for x in field.generators_of(polynomial) if x.degree % prime and x.expr != se.I)
    return next((x for x in roots if not field.element(x) - Exact(field, polynomial)), None)


def positive_root(field: Tower, scalar: Exact, degree: int) -> Exact:
    """Return the positive root of a positive scalar."""
    if degree == 1 or not scalar or not scalar - 1:
        return scalar
    if degree > MAX_ROOT:
        raise NotExactError(f"exact roots end at degree {MAX_ROOT}, not {degree}: use float or ball coefficients.")
    if not field.assume_positive(scalar):
        radicand = field.expression(scalar)
        raise InputError(f"the root of {shorten(radicand)} is not real.{SIGN_ADVICE * bool(radicand.free_symbols)}")
    prime = int(fmpz(degree).factor()[0][0])
    numerator, denominator = scalar.parts
    (content, factors), (scale, below) = numerator.factor(), denominator.factor()
    content = abs(content / scale)
    factors += [(factor, -times) for factor, times in below]
    for whole, direction in ((content.p, 1), (content.q, -1)):
        factors += [(field.context.constant(p), direction * times) for p, times in whole.factor_smooth(16)]
    outside, inside, separate = field.rational(1), field.rational(1), []
    for polynomial, times in factors:
        sign = field.evident_sign(polynomial) if len(polynomial) == 1 else 0
        factor = Exact(field, -polynomial if sign < 0 else polynomial)
        whole, rest = divmod(int(times), prime)
        if whole:
            outside *= factor**whole
        if rest and (root := _root_of_other_degree(field, polynomial, prime)):
            # With g^d = c and m × prime = rest + k d, the root of g^rest is g^m over that of c^k.
            m = rest * pow(prime, -1, root.degree) % root.degree + root.degree
            outside *= factor**m / positive_root(field, Exact(field, root.radicand), prime) ** (
                (m * prime - rest) // root.degree
            )
        elif rest and sign:
            separate += [factor] * rest
        elif rest:
            inside *= factor**rest
    result = _absolute(field, outside)
    for factor in [*separate, _absolute(field, inside)]:
        result *= _prime_root(field, factor, prime)
    return positive_root(field, result, degree // prime)


def _prime_root(field: Tower, radicand: Exact, prime: int) -> Exact:
    if radicand.parts[0].is_one():
        return radicand
    key = (field.expression(radicand), prime)
    if key not in field.roots:
        tower = [generator for generator in field.generators[1:] if generator.degree == 2]
        found = _square_root_in(field, radicand, tower, Residues(field, tower)) if prime == 2 else None
        field.roots[key] = _absolute(field, found) if found else adjoin_root(field, radicand, prime)
    return field.roots[key]


def _square_root_in(field: Tower, scalar: Exact, tower: list[Generator], residues: Residues) -> Exact | None:
    """Return a square root among the elements that use no square roots but `tower`, if there is one."""
    if not tower:
        numerator, denominator = scalar.parts
        content, factors = (numerator * denominator).factor_squarefree()
        if content < 0 or any(times % 2 for _, times in factors) or not (content.p * content.q).is_square():
            return None
        return field.fraction((numerator * denominator).sqrt(), denominator)
    if residues.rule_out(scalar, len(tower)):
        return None
    *below, top = tower
    root, square = field.element(top), Exact(field, top.radicand)
    a, b = scalar.coefficient(top, 0), scalar.coefficient(top, 1)
    if not b:
        if found := _square_root_in(field, a, below, residues):
            return found
        found = _square_root_in(field, a * square, below, residues)
        return found / root if found else None
    # (u + v root)² = a + b root gives u² = (a ± √(a² − b² root²)) / 2.
    if norm_root := _square_root_in(field, a * a - b * b * square, below, residues):
        for doubled in (a + norm_root, a - norm_root):
            if u := _square_root_in(field, doubled / 2, below, residues):
                return u + b * root / (u * 2)
    return None
