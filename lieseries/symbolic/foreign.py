"""Reads numbers, and the objects of sympy and symengine, into our own trees.

Trees are rebuilt node by node through the safe constructors. sympy is imported only for an object of its own, and is
never handed text, which it would execute.
"""

from __future__ import annotations

import functools
import numbers
from collections.abc import Collection
from typing import Any

import symengine as se
from flint import fmpq, fmpz

from lieseries.symbolic.build import ALL_FUNCTIONS, Expr, call, inverse, root, taken_as_real
from lieseries.symbolic.decimals import exact_decimal, is_float
from lieseries.symbolic.names import name_of
from lieseries.symbolic.trees import Substitution
from lieseries.system.errors import InputError, LimitError, shorten

Foreign = Any  # an object of sympy or symengine, which ship no type information
MAX_TERMS = 100_000


def is_sympy(value: object) -> bool:
    return any(str(kind.__module__).startswith("sympy.") for kind in type(value).__mro__)


def from_object(value: Foreign, names: Collection[str]) -> Expr:
    """Return the expression that `value` means. Of `names`, those such as q(t) tell a variable from a function."""
    value = carried_out(value)
    if is_sympy(value):
        return _Reader(names)(_in_real_terms(value, names))
    if isinstance(value, se.Basic):
        return _Reader(names)(value)
    if isinstance(value, numbers.Rational | fmpq | fmpz) and not isinstance(value, bool):
        return _Reader(names).rational(se.Rational(int(value.numerator), int(value.denominator)))
    if is_float(value):
        return _Reader(names).rational(exact_decimal(value))
    raise InputError(f"{shorten(repr(value))} is neither a real number nor an expression.")


def _only_entry(value: Foreign) -> Foreign:
    """Return the entry of a 1 × 1 matrix or array. Anything that is no matrix stays as it is."""
    if name_of(value) is not None or (shape := getattr(value, "shape", None)) is None:
        return value
    if any(length != 1 for length in shape):
        raise InputError(
            f"a matrix of shape {' × '.join(map(str, shape))} is not one expression: take an entry, or a product such "
            "as v.T*M*v."
        )
    return value[(0,) * len(shape)]


def carried_out(value: Foreign) -> Foreign:
    """Return `value` as one expression, with sympy's sums, integrals and the like carried out."""
    value = _only_entry(value)
    if not is_sympy(value):
        return value
    import sympy

    if isinstance(value, sympy.Eq) and name_of(value.lhs) is not None:  # H = ...
        value = value.rhs
    if isinstance(value, sympy.Lambda):
        value = value.expr
    if not isinstance(value, sympy.Basic | type) and hasattr(value, "as_expr"):  # an element of a polynomial ring
        value = value.as_expr()
    if not isinstance(value, sympy.Basic):
        raise InputError(f"{shorten(repr(value))} is neither a real number nor an expression.")
    return _without_deferred(value)


def _without_deferred(value: Foreign) -> Foreign:
    import sympy

    deferred = (
        sympy.Sum, sympy.Product, sympy.Poly, sympy.Order, sympy.Integral, sympy.Derivative, sympy.Subs, sympy.Limit,
        sympy.UnevaluatedExpr, sympy.Trace, sympy.Determinant, sympy.AlgebraicNumber, type(sympy.GoldenRatio),
    )  # fmt: skip
    budget = MAX_TERMS

    def visit(node: Foreign) -> Foreign:
        nonlocal budget
        if isinstance(node, sympy.Order):
            raise InputError(
                f"the series ends in {shorten(node)}, so its higher terms are not known. To take them as zero, pass "
                "expr.removeO(); or give the function itself, which is expanded as far as is needed."
            )
        if isinstance(node, sympy.Poly | sympy.AlgebraicNumber):
            return visit(node.as_expr())
        if node is sympy.GoldenRatio:
            return (1 + sympy.sqrt(5)) / 2
        if isinstance(node, sympy.Sum | sympy.Product) and (node.limits[-1][2] - node.limits[-1][1]).is_Integer:
            *inner, (index, low, high) = node.limits
            if (budget := budget - abs(int(high - low))) < 0:
                raise LimitError(f"{shorten(node)} has more than {MAX_TERMS:,} terms, which is the limit.")
            if high - low >= 0:
                term = node.func(node.function, *inner) if inner else node.function
                terms = [visit(term.subs(index, low + j)) for j in range(int(high - low) + 1)]
                return (sympy.Add if isinstance(node, sympy.Sum) else sympy.Mul)(*terms)
        if isinstance(node, deferred):
            return visit(_evaluated(node))
        parts = [visit(part) for part in node.args]
        return node if all(new is old for new, old in zip(parts, node.args, strict=True)) else node.func(*parts)

    return visit(value) if value.has(*deferred) else value


def _evaluated(node: Foreign) -> Foreign:
    import sympy

    try:
        done = node.doit()
    except (NotImplementedError, ValueError, TypeError):
        done = node
    if isinstance(node, sympy.Derivative) and done.has(sympy.Derivative):
        raise InputError(
            f"{shorten(node)} is the derivative of an unknown function. A Hamiltonian holds momenta, not velocities: "
            "make the Legendre transformation first."
        )
    if done.has(type(node), sympy.Piecewise):
        raise InputError(
            f"sympy finds no single closed form for {shorten(node)}. Give its limits as numbers and its symbols their "
            "signs, or write out its value."
        )
    return done


def _in_real_terms(value: Foreign, names: Collection[str]) -> Foreign:
    """Multiply out forms such as z*conjugate(z) and exp(I*x) + exp(-I*x), with every name real."""
    import sympy

    if not value.has(sympy.I, sympy.conjugate, sympy.re, sympy.im):
        return value

    def note(part: Foreign) -> None:
        """Turning I into −I conjugates only if all else is real."""
        if not part.has(sympy.I):
            taken_as_real(_Reader(names)(part))
        for inner in part.args if part.has(sympy.I) else ():
            note(inner)

    def mirror(part: Foreign) -> Foreign:
        note(part)
        return part.xreplace({sympy.I: -sympy.I})

    def by_euler(exponent: Foreign) -> Foreign:
        real, imaginary = exponent.expand().as_independent(sympy.I, as_Add=True)
        angle = (imaginary / sympy.I).expand()
        return sympy.exp(real) * (sympy.cos(angle) + sympy.I * sympy.sin(angle))

    def multiplied_out(part: Foreign) -> Foreign:
        return part.expand() if part.has(sympy.I) else part

    value = value.replace(sympy.conjugate, mirror)
    value = value.replace(sympy.re, lambda x: (x + mirror(x)) / 2)
    value = value.replace(sympy.im, lambda x: (x - mirror(x)) / (2 * sympy.I))
    value = value.replace(sympy.Abs, lambda x: sympy.sqrt(multiplied_out(x * mirror(x))))
    return multiplied_out(
        value.replace(lambda x: isinstance(x, sympy.exp) and x.has(sympy.I), lambda x: by_euler(x.exp))
    )


class _Reader(Substitution):
    """The two libraries name their classes and order their arguments alike, so one walk reads both."""

    def __init__(self, names: Collection[str]) -> None:
        super().__init__({})
        self.names = names

    def visit(self, expr: Foreign, depth: int) -> Expr:
        kind = type(expr).__name__.lower()
        if expr.is_Add or expr.is_Mul:
            return super().visit(expr, depth)
        if (name := name_of(expr)) is not None:
            if name not in self.names and not expr.is_Symbol and name.endswith(")"):
                raise InputError(
                    f"{shorten(name)} is not supported: it is an unknown function. Write it out, or declare it if it "
                    "is a variable."
                )
            return se.Symbol(name)
        if expr.is_Pow:
            return self.power(self(expr.args[0], depth), self(expr.args[1], depth))
        if expr.is_Rational:
            return self.rational(se.Rational(int(expr.p), int(expr.q)))
        if kind in ("float", "realdouble", "realmpfr"):
            return self.rational(exact_decimal(expr))
        if kind in ("pi", "exp1"):
            return se.pi if kind == "pi" else se.E
        if kind == "imaginaryunit":
            hint = " sympy's I is the imaginary unit: for a name, use Symbol('I')." * ("I" in self.names)
            raise InputError(f"the expression holds the imaginary unit, so it is complex.{hint}")
        if kind in ("infinity", "negativeinfinity", "complexinfinity", "nan"):
            raise InputError(f"the expression holds {expr}, which is not a finite real number: it is singular.")
        if kind == "log" and len(expr.args) == 2:
            return call("log", self(expr.args[0], depth)) * inverse(call("log", self(expr.args[1], depth)))
        if kind in ALL_FUNCTIONS:
            return call(kind, self(expr.args[0], depth))
        if kind == "atan2":
            y, x = (self(part, depth) for part in expr.args)
            off_the_cut = root(x**2 + y**2) + x
            taken_as_real(call("log", off_the_cut))  # It cancels where y is zero.
            return 2 * call("atan", y * inverse(off_the_cut))
        if kind in ("max", "min"):
            side = 1 if kind == "max" else -1
            parts = [self(part, depth) for part in expr.args]
            return functools.reduce(lambda a, b: (a + b + side * call("abs", a - b)) / 2, parts)
        return super().visit(expr, depth)
