"""What is proved, as types that no estimate has."""

from __future__ import annotations

import decimal
import math
from dataclasses import dataclass

from lieseries.normalization.result import NormalForm

Box = dict[str, tuple[float, float]]  # the least and the largest value of each coordinate and momentum


@dataclass(frozen=True)
class Bound:
    """A proved bound: an upper one, or with `is_lower` a lower one. It is no float; `float(bound)` gives its value."""

    value: float
    is_lower: bool = False

    def __float__(self) -> float:
        return self.value

    def rounded(self, digits: int = 4) -> float:
        """Return the value to that many digits, rounded outward both as a double and as the decimal that it prints."""
        if self.value == 0 or math.isinf(self.value):
            return self.value
        context = decimal.Context(prec=digits, rounding=decimal.ROUND_FLOOR if self.is_lower else decimal.ROUND_CEILING)
        return float(context.create_decimal(self.value))

    def __str__(self) -> str:
        return f"{'>=' if self.is_lower else '<='} {self.rounded():.4g} (proved)"


@dataclass(frozen=True)
class Stability:
    """Orbits with every q² + p² ≤ initial_radius² in the linear modes keep every q² + p² ≤ radius² for |t| ≤ time.

    In the given variables, orbits from the box `start` stay in the box `stay` for that time.
    """

    time: Bound
    steps: int
    initial_radius: float
    radius: float
    start: Box | None
    stay: Box


@dataclass(frozen=True, eq=False)
class Statement:
    """The figures of a proof."""

    steps: int
    radius: float
    order: int
    proof_order: int  # the last order that the proof keeps explicit
    remainder_bound: Bound
    remainder_norm: float | None
    parts: dict[str, Bound]  # terms, rounding_and_input, expansion_tail and lie_tail
    displacement: dict[str, Bound]  # how far Φ moves the actions, each angle, and each mode
    drift_rates: dict[str, Bound]  # of |d/dt| of each integral of Z, while an orbit is in the domain
    integrals: dict[str, str]  # what each of those integrals is
    stability: Stability | None
    notes: list[str]
    seconds: float
    normal_form: NormalForm  # in balls; the one that the statement is about
