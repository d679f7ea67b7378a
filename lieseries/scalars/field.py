"""The contract between the algorithms and the fields that their scalars come from."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from fractions import Fraction
from typing import Protocol, TypeAlias

from flint import acb, arb

from lieseries.scalars.balls import BallEvaluator, BallField
from lieseries.scalars.element import Exact
from lieseries.symbolic.trees import Expr
from lieseries.system.files import Json

# Complex numbers with + − × ÷ among themselves and with integers, and with `real` and `imag`.
Scalar: TypeAlias = Exact | acb


class Field(Protocol):
    """Complex scalars, for what is computed once: the centre, the modes, the frequencies, the input's constants."""

    exact: bool  # whether scalars are values, and not enclosures of them
    bits: int  # of the balls that `enclose` returns
    imaginary_unit: Scalar
    values: dict[Expr, arb]  # balls around the symbols that stand for numbers: intervals, and a computed centre
    assumptions: list[Expr]  # what has been taken to be positive

    def working(self) -> AbstractContextManager[None]:
        """Return the context that arithmetic on scalars belongs in."""

    def number(self, value: Expr | Fraction | int) -> Scalar:
        """Return the value of a real expression."""

    def sqrt(self, scalar: Scalar) -> Scalar:
        """Return the positive root of a positive scalar."""

    def sign(self, scalar: Scalar) -> int:
        """Return the sign of a real scalar, or 0 where it cannot be told from zero."""

    def assume_positive(self, scalar: Scalar) -> bool:
        """Return whether the scalar is positive, or can be taken so; that then goes into `assumptions`."""

    def may_vanish(self, scalar: Scalar) -> bool:
        """Return whether the scalar cannot be told from zero."""

    def is_zero(self, scalar: Scalar) -> bool:
        """Return whether the scalar is certainly zero."""

    def is_symbolic(self, scalar: Scalar) -> bool:
        """Return whether the scalar depends on a symbol."""

    def vanishing_factors(self, scalar: Scalar) -> set[Expr]:
        """Return the factors of a scalar that some values of the symbols may make zero."""

    def enclose(self, scalar: Scalar, at: BallEvaluator | None = None) -> acb:
        """Return a ball around the scalar, with the symbols as in `at`, or else at values that meet the assumptions."""

    def balls(self) -> BallField:
        """Return a field of balls with the same `values`."""

    def expression(self, scalar: Scalar) -> Expr:
        """Return a real scalar as an expression; of a ball, the midpoint."""

    def encode(self, scalar: Scalar) -> Json: ...

    def decode(self, data: Json) -> Scalar: ...

    def encode_tower(self) -> Json:
        """Return what a new field needs to decode this one's scalars."""

    def decode_tower(self, data: Json, assumptions: list[Expr], parse: Callable[[str], Expr]) -> None: ...


def gaussian(field: Field, real: int | Fraction, imaginary: int | Fraction = 0) -> Scalar:
    with field.working():
        return field.number(real) + field.number(imaginary) * field.imaginary_unit


def approximate(field: Field, scalar: Scalar) -> float:
    """Return the double nearest to a real scalar."""
    return float(field.enclose(scalar).real.mid())
