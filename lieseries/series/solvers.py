"""Solvers of the homological equation. The step loop is given one."""

from __future__ import annotations

import abc

from lieseries.series.divisors import Divisors
from lieseries.series.ring import Piece


class Solver(abc.ABC):
    """Knows Z₀, and which terms stay in the normal form. `divisors` keeps what it has divided by."""

    def __init__(self, divisors: Divisors) -> None:
        self.divisors = divisors

    @abc.abstractmethod
    def solve(self, piece: Piece) -> tuple[Piece, Piece]:
        """Return (χ, Z) with {Z₀, χ} + f = Z, and Z in normal form."""

    @abc.abstractmethod
    def removed(self, piece: Piece, kept: Piece) -> Piece:
        """Return f − Z, for the Z that `solve` kept."""


class DiagonalSolver(Solver):
    """For Z₀ = Σ ω_j I_j, whose bracket multiplies each term by a number. χ has no resonant term."""

    def solve(self, piece: Piece) -> tuple[Piece, Piece]:
        return piece.solve(self.divisors)

    def removed(self, piece: Piece, kept: Piece) -> Piece:
        return piece.non_resonant(self.divisors.module)


def choose_solver(divisors: Divisors) -> Solver:
    return DiagonalSolver(divisors)
