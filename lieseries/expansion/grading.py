"""Gradings: the book-keeping order of a term.

A mode's variable weighs 1, an action weighs `shift`, and a graded parameter has its entry of `weights`. A term's order
is its weight − `shift` + ⌊|k|/`fourier_step`⌋, so that brackets add orders.
"""

from __future__ import annotations

import abc
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import symengine as se

from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.problem.options import Options
from lieseries.series.ring import Piece
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError

Array = np.ndarray


@dataclass(frozen=True)
class Grading(abc.ABC):
    shift: ClassVar[int]
    has_center: ClassVar[bool] = True  # or else the actions stay in the coefficients
    scales_actions: ClassVar[bool] = False  # whether J = (I − I*)/√ε, as around a point of action space
    lowest_weight: ClassVar[int] = 0  # of the terms of H that h keeps
    small_weight: ClassVar[int] = 1  # of the small parameter, by default

    weights: Mapping[Expr, int]
    fourier_step: int | None = None

    def action_scale(self, hamiltonian: Hamiltonian) -> Expr:
        """Return the s with I = I* + s J. The Hamiltonian is divided by it."""
        return se.sqrt(hamiltonian.epsilon) if self.scales_actions else se.Integer(1)

    def shells(self, piece: Piece, most: int) -> dict[int, Piece]:
        """Split a piece by what its harmonics add to the order, through `most`."""
        return piece.shells(self.fourier_step, most) if self.fourier_step else {0: piece}

    def fourier_cut(self, steps: int, has_angles: bool) -> int | None:
        """Return the largest |k| that the normal form can hold after these steps, where the orders set one."""
        return None

    @abc.abstractmethod
    def term_counts(self, harmonics: Array, actions: int, modes: int) -> Array:
        """Return how many terms each order can have, if order s has at most harmonics[s] harmonics of the angles."""


class ByPower(Grading):
    """Averaging: the order is the power of ε."""

    shift, has_center = 0, False

    def term_counts(self, harmonics: Array, actions: int, modes: int) -> Array:
        return harmonics


class ByScale(Grading):
    """Around a point of action space: ε weighs 2, and the value of H₀ there is left out."""

    shift, scales_actions, lowest_weight, small_weight = 1, True, 2, 2

    def fourier_cut(self, steps: int, has_angles: bool) -> int | None:
        return max(self.fourier_step * steps - 1, 0) if self.fourier_step else None

    def term_counts(self, harmonics: Array, actions: int, modes: int) -> Array:
        return np.convolve(_monomials(actions, len(harmonics)), harmonics)[: len(harmonics)]


class ByDegree(Grading):
    """At an equilibrium, with or without action-angle pairs."""

    shift = 2

    def fourier_cut(self, steps: int, has_angles: bool) -> int | None:
        return None if has_angles else steps + 2

    def term_counts(self, harmonics: Array, actions: int, modes: int) -> Array:
        length = len(harmonics) + 2
        by_actions = np.kron(_monomials(actions, length), [1, 0])
        return np.asarray(
            np.convolve(_monomials(2 * modes + len(self.weights), length), by_actions)[2:length] * harmonics
        )


def _monomials(variables: int, length: int) -> Array:
    return np.array([float(math.comb(d + variables - 1, d)) if variables else float(d == 0) for d in range(length)])


def choose_grading(hamiltonian: Hamiltonian, options: Options) -> Grading:
    """Return the problem's grading, with `weights` and `fourier_step` as they are given."""
    kind = ByDegree if hamiltonian.coordinates else ByScale if options.center else ByPower
    weights = {se.Symbol(name): kind.small_weight for name in [hamiltonian.small_parameter] if name}
    weights |= {se.Symbol(name): weight for name, weight in hamiltonian.weights.items()}
    if kind.scales_actions and (min(weights.values()) < 2 or weights[se.Symbol(hamiltonian.small_parameter)] != 2):
        raise InputError(
            "around a point of action space the small parameter has the weight 2, since J = (I − I*)/√ε. Other "
            "`weights` must be at least 2."
        )
    return kind(weights, options.fourier_step)
