"""What the rings of floats and of balls share, whatever their precision."""

from __future__ import annotations

import math
from collections.abc import Sequence

import symengine as se
from flint import acb, arb

from lieseries.scalars.balls import precision
from lieseries.scalars.digits import LongFloat
from lieseries.scalars.field import Field
from lieseries.series.ring import Ring, Shown
from lieseries.series.space import Space
from lieseries.symbolic.trees import Expr


class NumericRing(Ring):
    """Floats, or with `encloses` balls. Scalars are balls in both: a float's radius is its estimated error."""

    def __init__(self, space: Space, field: Field, encloses: bool, bits: int = 53) -> None:
        super().__init__(space, field)
        self.encloses, self.bits = encloses, bits
        self.name = "ball" if encloses else "float"

    def settled(self, values: Sequence[acb]) -> Sequence[acb]:
        """Return scalars as floats take them: a part that the field, with its far greater precision, cannot tell from
        zero is zero."""
        if self.encloses:
            return values
        parts = [part for value in values for part in (value.real, value.imag)]
        if not any(part.contains(0) and not part.is_zero() for part in parts):
            return values
        largest = max((abs(part).mid() for part in parts if not part.contains(0)), default=arb(1))
        limit = largest * arb((1, -(self.bits + self.field.bits) // 2))
        parts = [arb(0) if part.contains(0) and part.rad() < limit else part for part in parts]
        return list(map(acb, parts[::2], parts[1::2]))

    def present(self, scalar: acb) -> Shown:
        if not self.encloses:
            return float(scalar.real.mid()) if self.bits == 53 else self.printable(scalar)
        if self.bits == 53:
            return scalar.real
        with precision(self.bits):
            return +scalar.real

    def printable(self, scalar: acb) -> Shown:
        if self.encloses:
            return self.present(scalar)
        return LongFloat.of(self.settled([scalar])[0].real, self.bits)

    def error(self, scalar: acb) -> float | None:
        if self.encloses or not self.knows_errors:
            return None
        errors = []
        for part in (scalar.real, scalar.imag):
            middle = abs(float(part.mid()))  # A part that is lost in its error is given as zero.
            errors.append(float(part.rad()) + (middle if part.contains(0) else math.ulp(middle)))
        return max(errors)

    def expression(self, scalar: acb) -> Expr:
        if self.bits == 53:
            return super().expression(scalar)
        return se.RealMPFR(scalar.real.mid().str(self.bits * 3 // 10 + 3, radius=False), self.bits)
