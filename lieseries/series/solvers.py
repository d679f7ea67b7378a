"""Solvers of the homological equation. The step loop is given one."""

from __future__ import annotations

import abc
from collections import defaultdict
from collections.abc import Callable

from lieseries.scalars.field import Scalar
from lieseries.series.blocks import Exponents
from lieseries.series.chains import Chains, half_squares
from lieseries.series.divisors import Divisors
from lieseries.series.lie import Graded, apply_lie_series
from lieseries.series.ring import Piece, Ring

OnOrder = Callable[[int], object] | None  # hears of each order that a step has finished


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

    def advance(self, pieces: Graded, step: int, order: int, on_order: OnOrder = None) -> Piece | None:
        """Bring order `step` to normal form, transform the later ones in place, and return the generator if any."""
        if step not in pieces:
            return None
        generator, kept = self.solve(pieces[step])
        if not generator:
            return None
        # Order 0 takes part through {Z₀, χ} = Z − f alone, which is exact where a computed bracket is not.
        settled, own, removed = {s: pieces.pop(s) for s in list(pieces) if s <= 0}, pieces.pop(step), {}
        if 2 * step <= order:  # Else the brackets of this order lie past the last.
            removed[step] = self.removed(own, kept)
            pieces |= {step: kept} if kept else {}
        del own
        apply_lie_series(generator.ring, pieces, {step: generator}, order, None, on_order, step + 1, removed)
        pieces.pop(step, None)
        pieces |= settled | ({step: kept} if kept else {})
        return generator


class DiagonalSolver(Solver):
    """For Z₀ = Σ ω_j I_j, whose bracket multiplies each term by a number. χ has no resonant term."""

    def solve(self, piece: Piece) -> tuple[Piece, Piece]:
        return piece.solve(self.divisors)

    def removed(self, piece: Piece, kept: Piece) -> Piece:
        return piece.non_resonant(self.divisors.module)


class NilpotentSolver(Solver):
    """For Z₀ = Σ ω_j I_j + N, where N = Σ ±p²/2 over the blocks with a sign.

    Of the terms that commute with Σ ω_j I_j, Z keeps those that commute with M = Σ ±q²/2 too. Resonant terms whose
    divisor is not zero stay as they are.
    """

    def __init__(self, divisors: Divisors) -> None:
        super().__init__(divisors)
        self._chains = Chains(divisors.space)

    def solve(self, piece: Piece) -> tuple[Piece, Piece]:
        ring, nilpotent = piece.ring, nilpotent_part(piece.ring)
        part, resonant = piece.solve(self.divisors)
        parts = []
        while part:  # Neumann's series, which ends since each bracket with N uses up a q.
            parts.append(part)
            part = nilpotent.bracket(part).solve(self.divisors)[0]
        generator, kept, _ = self._along_chains(resonant)
        return ring.sum([*parts, generator]), kept

    def removed(self, piece: Piece, kept: Piece) -> Piece:
        module, space = self.divisors.module, piece.ring.space
        resonant = piece.select(lambda exponents: module.contains(space.harmonics(exponents)))
        return piece.ring.sum([piece.non_resonant(module), self._along_chains(resonant)[2]])

    def _along_chains(self, resonant: Piece) -> tuple[Piece, Piece, Piece]:
        """Return (χ, Z, f − Z). The terms are few, and rational weights lose no digits to cancellation."""
        ring, field = resonant.ring, resonant.ring.field
        totals: list[dict[Exponents, Scalar]] = [defaultdict(lambda: field.number(0)) for _ in range(3)]
        generator, kept, removed = totals
        with field.working():
            for exponents, value in resonant.terms().items():
                divisor = self.divisors.divisor(ring.space.harmonic(exponents))
                if not field.may_vanish(divisor):
                    kept[exponents] += value
                    continue
                for total, images in zip(totals, self._chains.split(exponents), strict=True):
                    for key, weight in images.items():
                        total[key] += value * field.number(weight)
                # A ball around zero is not shown to be zero, so what Σ ω_j I_j does to χ stays in Z.
                for key, weight in self._chains.split(exponents)[0].items() if ring.is_term(divisor) else ():
                    kept[key] -= value * divisor * field.number(weight)
                    removed[key] += value * divisor * field.number(weight)
        return ring.piece(generator), ring.piece(kept), ring.piece(removed)


def nilpotent_part(ring: Ring) -> Piece:
    """Return the N of Z₀ = Σ ω_j I_j + N."""
    return ring.piece({key: ring.field.number(x) for key, x in half_squares(ring.space, of_momenta=True).items()})


def choose_solver(divisors: Divisors) -> Solver:
    is_diagonal = not any(block.sign for block in divisors.space.blocks)
    return DiagonalSolver(divisors) if is_diagonal else NilpotentSolver(divisors)
