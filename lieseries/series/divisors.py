"""The divisors of the harmonics that are not resonant."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from flint import arb

from lieseries.scalars.balls import precision, upper
from lieseries.scalars.field import Field, Scalar
from lieseries.series.blocks import Exponents
from lieseries.series.resonance import Module
from lieseries.series.space import Space
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError
from lieseries.system.files import Json

SMALL_DIVISOR = 1e-4  # relative to the largest frequency in the divisor
_LIMB_BITS = 32


class Divisors:
    """The ν with {Z₀, term} = −ν term: ν = Σ m_j γ_j, where γ = iω for an action that turns, and else its rate."""

    def __init__(self, space: Space, field: Field, frequencies: Sequence[Scalar], module: Module) -> None:
        self.space, self.field, self.module = space, field, module
        self._frequencies = frequencies
        with field.working():
            self._rates = [
                rate * field.imaginary_unit if turns else rate
                for rate, turns in zip(frequencies, space.turns, strict=True)
            ]
        self._balls = [field.enclose(frequency).real for frequency in frequencies]
        self._sizes = np.array([abs(float(ball.mid())) for ball in self._balls])
        self._inverses: dict[Exponents, Scalar] = {}
        self.symbolic: set[Expr] = set()  # factors that are taken to be non-zero
        self.small: dict[Exponents, float] = {}

    def __reduce__(self) -> tuple[object, ...]:
        arguments = self.space, self.field, list(map(self.field.encode, self._frequencies)), self.module
        return _decoded, arguments, {"symbolic": self.symbolic, "small": self.small}

    def divisor(self, harmonic: Exponents) -> Scalar:
        """Return ν as a scalar of the field."""
        with self.field.working():
            return sum((rate * m for rate, m in zip(self._rates, harmonic, strict=True) if m), self.field.number(0))

    def inverse(self, harmonic: Exponents) -> Scalar:
        """Return 1/ν as a scalar of the field, for a harmonic outside the module."""
        if harmonic not in self._inverses:
            with self.field.working():
                divisor = self.divisor(harmonic)
                if self.field.may_vanish(divisor):
                    raise _vanishing(harmonic)
                self._inverses[harmonic] = 1 / divisor
            if self.field.is_symbolic(divisor):
                self.symbolic |= self.conditions(divisor)
            else:
                self._note_small(np.array([harmonic]), np.array([upper(abs(self.field.enclose(divisor)))]))
        return self._inverses[harmonic]

    def conditions(self, divisor: Scalar) -> set[Expr]:
        """Return the factors that must not vanish, for a symbolic divisor not to."""
        return self.field.vanishing_factors(divisor)

    @functools.cached_property
    def _limbs(self) -> np.ndarray:
        """Split each frequency into doubles on common binary grids, so that integer combinations of them are exact.

        The last column bounds what is left.
        """
        limbs = np.zeros((self.space.size, 6))
        with precision(self.field.bits):
            for row, rest in zip(limbs, self._balls, strict=True):
                for index in range(len(row) - 1):
                    grid = math.frexp(self._sizes.max())[1] - _LIMB_BITS * (index + 1)
                    row[index] = math.ldexp(round(float((rest * arb(2) ** -grid).mid())), grid)
                    rest = rest - arb(row[index])
                row[-1] = upper(abs(rest))
        return limbs

    def inverses(self, harmonics: np.ndarray) -> np.ndarray:
        """Return rectangles (re, im, re radius, im radius) around 1/ν, for harmonics outside the module."""
        from lieseries.series import divisor_kernels  # Exact problems do without the compiler.

        harmonics = np.ascontiguousarray(harmonics, np.int64)
        result, sizes = np.empty((len(harmonics), 4)), np.empty(len(harmonics))
        if (unclear := divisor_kernels.inverses(harmonics, self._limbs, self.space.turns, result, sizes)) >= 0:
            raise _vanishing(tuple(harmonics[unclear].tolist()))
        self._note_small(harmonics, sizes)
        return result

    def _note_small(self, harmonics: np.ndarray, sizes: np.ndarray) -> None:
        if not (sizes < SMALL_DIVISOR * self._sizes.max()).any():
            return
        small = sizes < SMALL_DIVISOR * ((harmonics != 0) * self._sizes).max(axis=1)
        for harmonic, size in zip(harmonics[small][:100].tolist(), sizes[small], strict=False):
            self.small[_oriented(harmonic)] = float(size)


def _decoded(space: Space, field: Field, frequencies: list[Json], module: Module) -> Divisors:
    return Divisors(space, field, list(map(field.decode, frequencies)), module)


def _oriented(harmonic: Sequence[int]) -> Exponents:
    return max(tuple(harmonic), tuple(-entry for entry in harmonic))


def _vanishing(harmonic: Exponents) -> InputError:
    return InputError(
        f"the divisor of the harmonic {list(_oriented(harmonic))} cannot be told from zero. Keep it in the normal form "
        f"with resonances = [{list(_oriented(harmonic))}], or use more precision or narrower intervals."
    )
