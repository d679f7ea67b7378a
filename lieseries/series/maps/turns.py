"""The resonances and divisors of a linear map, which multiplies the term of harmonic m by e^ν = Π multiplier^m."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from lieseries.scalars.balls import whole_power
from lieseries.scalars.field import Field, Scalar
from lieseries.series.blocks import Exponents
from lieseries.series.divisors import Divisors
from lieseries.series.resonance import Module
from lieseries.series.space import Space
from lieseries.symbolic.trees import Expr
from lieseries.system.files import Json


@dataclass(frozen=True)
class TurnModule(Module):
    """The harmonics k in the span of `basis` for which k·rotation is whole: at a tune of 1/4, 4 but not 1."""

    rotation: tuple[Fraction, ...]  # in turns; the exactly resonant linear map that the normal form commutes with

    def __contains__(self, harmonic: Sequence[int]) -> bool:
        turns = sum((k * part for k, part in zip(harmonic, self.rotation, strict=True)), Fraction(0))
        return turns.denominator == 1 and super().__contains__(harmonic)

    def contains(self, harmonics: np.ndarray) -> np.ndarray:
        period = math.lcm(*(part.denominator for part in self.rotation))
        steps = np.array([int(part * period) for part in self.rotation], dtype=object)
        return np.asarray(super().contains(harmonics) & (harmonics.astype(object) @ steps % period == 0).astype(bool))


class TurnDivisors(Divisors):
    """The divisors are e^ν − 1. Only `inverse` serves for them: `inverses` would give those of the flow."""

    def __init__(
        self, space: Space, field: Field, frequencies: Sequence[Scalar], multipliers: Sequence[Scalar], module: Module
    ) -> None:
        super().__init__(space, field, frequencies, module)
        self._lists = frequencies, multipliers

    def __reduce__(self) -> tuple[object, ...]:
        lists = [list(map(self.field.encode, scalars)) for scalars in self._lists]
        return _decoded, (self.space, self.field, lists, self.module), {"symbolic": self.symbolic, "small": self.small}

    def divisor(self, harmonic: Exponents) -> Scalar:
        with self.field.working():
            factors = [
                whole_power(x if m > 0 else 1 / x, abs(m)) for x, m in zip(self._lists[1], harmonic, strict=True) if m
            ]
            return math.prod(factors, start=self.field.number(1)) - 1

    def conditions(self, divisor: Scalar) -> set[Expr]:
        """They are taken from the squared modulus, which is real: 2 − 2 cos k·ω for centres."""
        return super().conditions(divisor.real * divisor.real + divisor.imag * divisor.imag)

    def inverses(self, harmonics: np.ndarray) -> np.ndarray:
        raise NotImplementedError


def _decoded(space: Space, field: Field, lists: list[Json], module: Module) -> TurnDivisors:
    frequencies, multipliers = (list(map(field.decode, scalars)) for scalars in lists)
    return TurnDivisors(space, field, frequencies, multipliers, module)
