"""The elements that a map is made of. A flow becomes an explicit map wherever it has a closed form."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import symengine as se

from lieseries.scalars.exact import ExactField
from lieseries.symbolic.build import call
from lieseries.symbolic.trees import Expr, subexpressions, summands
from lieseries.system.errors import InputError

_MOST_LIE_TERMS = 8
_MOST_NODES = 2000


@dataclass(frozen=True, eq=False)
class Explicit:
    label: str  # says in a message which element this is
    images: tuple[Expr, ...]  # of the coordinates, then of the momenta
    variables: tuple[Expr, ...]

    @functools.cached_property
    def jacobian(self) -> list[list[Expr]]:
        return [[image.diff(x) for x in self.variables] for image in self.images]


@dataclass(frozen=True, eq=False)
class Flow:
    """The time-1 flow of a Hamiltonian, where it has no closed form."""

    label: str
    hamiltonian: Expr
    variables: tuple[Expr, ...]

    @functools.cached_property
    def rates(self) -> list[Expr]:
        return vector_field(self.hamiltonian, self.variables)

    @functools.cached_property
    def jacobian(self) -> list[list[Expr]]:
        """That of the rates."""
        return [[rate.diff(x) for x in self.variables] for rate in self.rates]


@dataclass(frozen=True, eq=False)
class Cell:
    """Its parts in turn, so many times."""

    parts: tuple[Explicit | Flow | Cell, ...]
    count: int = 1

    def __len__(self) -> int:
        return self.count * sum(len(part) if isinstance(part, Cell) else 1 for part in self.parts)

    def __iter__(self) -> Iterator[Explicit | Flow]:
        for _ in range(self.count):
            for part in self.parts:
                yield from part if isinstance(part, Cell) else [part]


def vector_field(hamiltonian: Expr, variables: Sequence[Expr]) -> list[Expr]:
    half = len(variables) // 2
    return [hamiltonian.diff(p) for p in variables[half:]] + [-hamiltonian.diff(q) for q in variables[:half]]


def flow_of(
    label: str, hamiltonian: Expr, time: Expr, variables: tuple[Expr, ...], field: ExactField
) -> Explicit | Flow:
    """`field` decides the sign of a squared frequency."""
    rates = vector_field(hamiltonian, variables)
    images = [_closed_form(x, rates, time, variables, field) for x in variables]
    if any(image is None for image in images):
        return Flow(label, hamiltonian * time, variables)
    return Explicit(label, tuple(images), variables)


def _closed_form(x: Expr, rates: list[Expr], time: Expr, variables: tuple[Expr, ...], field: ExactField) -> Expr | None:
    """Return x(time) if its Lie series ends, as for drifts and kicks, or if x⃛ = μ ẋ, as in a quadrupole."""
    derivatives = [x]
    while len(derivatives) <= _MOST_LIE_TERMS and len(list(subexpressions(derivatives[-1]))) < _MOST_NODES:
        following = se.Add(*[derivatives[-1].diff(y) * rate for y, rate in zip(variables, rates, strict=True)])
        if following == 0 or (len(derivatives) > 1 and _is_linear(following, variables) and following.expand() == 0):
            return se.Add(*[term * time**k / math.factorial(k) for k, term in enumerate(derivatives)])
        derivatives.append(following)
        if len(derivatives) == 4 and (square := _ratio(derivatives[3], derivatives[1], variables)) is not None:
            return _oscillation(derivatives, square, time, field)
    return None


def _is_linear(expr: Expr, variables: Sequence[Expr]) -> bool:
    return all(expr.diff(y).free_symbols.isdisjoint(variables) for y in variables)


def _ratio(third: Expr, first: Expr, variables: Sequence[Expr]) -> Expr | None:
    if not (_is_linear(first, variables) and _is_linear(third, variables)):
        return None
    y = next((y for y in variables if first.diff(y) != 0), None)
    if y is None or (third * first.diff(y) - first * third.diff(y)).expand() != 0:
        return None
    return se.Add(*[term / first.diff(y) for term in summands(third.diff(y).expand())])


def _oscillation(derivatives: list[Expr], square: Expr, time: Expr, field: ExactField) -> Expr | None:
    try:
        sign = math.prod(map(field.evident_sign, field.number(square).parts))
        rate = field.expression(field.sqrt(field.number(square * sign))) if sign else None
    except InputError:
        return None
    if rate is None:
        return None
    even, odd = (call(name + "h" * (sign > 0), rate * time, core=True) for name in ("cos", "sin"))
    return derivatives[0] + odd / rate * derivatives[1] + (even - 1) / square * derivatives[2]
