"""The homological equation of one stage, which removes one angle."""

from __future__ import annotations

from typing import cast

from lieseries.kepler.anomalies import ClosedRing, EllipseRing
from lieseries.kepler.quadrature import integrate
from lieseries.kepler.ring import NoClosedFormError, OrbitPiece
from lieseries.kepler.terms import Harmonic, Key
from lieseries.series.divisors import Divisors
from lieseries.series.lie import Graded
from lieseries.series.real_form import combination
from lieseries.series.ring import Piece
from lieseries.series.solvers import OnOrder, Solver
from lieseries.system.errors import InputError


class Frequencies:
    """The divisors k·ω of a function of the actions, for the harmonics that hold one angle."""

    def __init__(self, unperturbed: OrbitPiece, angle: int) -> None:
        self.ring, self.angle = cast(EllipseRing, unperturbed.ring), angle
        self.rates = [unperturbed.action_derivative(j) for j in range(self.ring.space.size)]
        self.factors: set[int] = set()  # of the field, by which a divisor has divided
        self._inverses: dict[Harmonic, OrbitPiece] = {}

    def removes(self, key: Key) -> bool:
        return bool(key.harmonic[self.angle])

    def divisor(self, harmonic: Harmonic) -> OrbitPiece:
        return self.ring.sum([rate.scaled(k) for k, rate in zip(harmonic, self.rates, strict=True) if k])

    def inverse(self, harmonic: Harmonic) -> OrbitPiece:
        moving = tuple(k * bool(rate) for k, rate in zip(harmonic, self.rates, strict=True))
        if moving not in self._inverses:
            divisor, field = self.divisor(moving), self.ring.coefficients
            if all(map(field.vanishes, divisor.groups.values())):
                angles = self.ring.space.names.angles
                raise InputError(
                    f"{angles[self.angle]} cannot be eliminated: the angle {combination(harmonic, angles)} does not "
                    f"turn at the order at which the others do. Leave {angles[self.angle]} out of `eliminate`."
                )
            self._inverses[moving] = self.ring.inverse(divisor)
            leading = self.ring.leading(self._inverses[moving])
            self.factors |= {j for x in leading.groups.values() for j in x.factors}
        return self._inverses[moving]


class AngleSolver(Solver):
    """Divides each harmonic by its frequency. `bystanders` are the other terms up to Z₀'s order."""

    def __init__(self, frequencies: Frequencies, bystanders: list[OrbitPiece]) -> None:
        super().__init__(cast(Divisors, frequencies))
        self.frequencies, self.bystanders = frequencies, bystanders
        self.gap: str | None = None  # why a generator is missing

    def solve(self, piece: Piece) -> tuple[Piece, Piece]:
        generator, kept = cast(OrbitPiece, piece).solve(self.frequencies)
        if any(other.bracket(generator).groups for other in self.bystanders):
            name = piece.ring.space.names.angles[self.frequencies.angle]
            raise InputError(
                f"{name} cannot be eliminated while it is coupled to an angle that turns as fast or faster. Add that "
                f"angle to `eliminate`, or leave {name} out."
            )
        return generator, kept

    def removed(self, piece: Piece, kept: Piece) -> Piece:
        return cast(OrbitPiece, piece) - cast(OrbitPiece, kept)


class QuadratureSolver(AngleSolver):
    """For the mean anomaly in closed form: Z = ⟨f⟩, and n χ = ∫ (f − Z) dl."""

    def _integrate(self, piece: OrbitPiece) -> tuple[OrbitPiece | str, OrbitPiece]:
        """Return (χ, Z), with the reason in place of a χ that has no closed form."""
        ring, frequencies = cast(ClosedRing, piece.ring), self.frequencies
        integral, mean = integrate(ring, piece)
        if integral is None:
            return "its integral over the orbit holds dilogarithms", mean
        for j, rate in enumerate(frequencies.rates):
            if j and rate and any(key.harmonic[j] for key in integral.groups):
                fast, other = ring.space.names.angles[0], ring.space.names.angles[j]
                return (
                    f"{other} turns as fast as {fast}. If it is slow, make its frequency small with the small "
                    "parameter or with `weights`",
                    mean,
                )
        return integral * frequencies.inverse((1, *ring.still.harmonic[1:])), mean

    def solve(self, piece: Piece) -> tuple[Piece, Piece]:
        generator, mean = self._integrate(cast(OrbitPiece, piece))
        if isinstance(generator, str):
            raise NoClosedFormError(generator)
        return generator, mean

    def advance(self, pieces: Graded, step: int, order: int, on_order: OnOrder = None) -> Piece | None:
        others = [cast(OrbitPiece, x) for s, x in pieces.items() if 0 < s <= order - step]
        if step not in pieces or any(x.has_angles or any(x.slopes) for x in others):
            return super().advance(pieces, step, order, on_order)
        # This generator's brackets lie past the last order, so Z does not wait for it.
        generator, mean = self._integrate(cast(OrbitPiece, pieces.pop(step)))
        pieces |= {step: mean} if mean else {}
        if isinstance(generator, str):
            self.gap = self.gap or f"at order {step}, {generator}"
            return None
        return generator
