"""A Hamiltonian with a periodic drive: its periodic orbit, and the Fourier series of functions along it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import symengine as se
from flint import acb, acb_mat, arb, arb_mat, fmpq

from lieseries.expansion.floquet.taylor import Solution
from lieseries.problem.elements import vector_field
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.scalars.balls import BallEvaluator, BallField, precision
from lieseries.symbolic.angles import harmonics_in
from lieseries.symbolic.trees import Expr, substitute
from lieseries.system.errors import InputError, LimitError, shorten

GUARD_BITS = 100  # past the ring's, for the integration
CUT_BITS = 24  # past the ring's: a harmonic that is so much smaller than the largest is dropped
_MOST_SAMPLES = 1 << 13
Spectrum = dict[int, acb]


class Drive:
    """H = ω T + K(q, p, t), with every graded parameter at zero."""

    def __init__(self, hamiltonian: Hamiltonian, field: BallField, bits: int) -> None:
        self.field, self.bits = field, bits
        self.action, self.angle = se.Symbol(hamiltonian.actions[0]), se.Symbol(hamiltonian.angles[0])
        self.variables = symbols_of(hamiltonian.coordinates + hamiltonian.momenta)
        self.frequency = hamiltonian.core.diff(self.action)
        zeros = dict.fromkeys([self.action, *hamiltonian.graded_values], se.Integer(0))
        self.energy = substitute(hamiltonian.core, zeros)
        self.rates = [rate / self.frequency for rate in vector_field(self.energy, self.variables)]  # by t
        self.largest_harmonic = max((abs(k) for (k,) in harmonics_in(hamiltonian.core, [self.angle])), default=0)

    def solve(self, start: Sequence[arb], rests: bool, bits: int | None = None) -> Solution:
        return Solution(
            self.rates, self.variables, self.angle, self.field.values, start, bits or self.bits + GUARD_BITS, rests
        )

    def periodic_point(self, guess: Sequence[arb]) -> list[arb]:
        """Return where the periodic orbit near `guess` is at t = 0, by Newton's method at a rising precision."""
        point, bits, last = arb_mat([[x.mid()] for x in guess]), 50, self.bits + GUARD_BITS
        with precision(last + 32):
            for _ in range(60):
                solution, size = self.solve(point.entries(), False, bits), len(guess)
                matrix = solution.monodromy - arb_mat(
                    size, size, [int(i == j) for i in range(size) for j in range(size)]
                )
                if not abs(matrix.det()) > 1e-25:
                    break
                step = matrix.solve(arb_mat(size, 1, solution.end) - point, algorithm="approx")
                point = (point - step).mid()
                change, scale = (sum(abs(x) for x in vector.entries()) for vector in (step, point))
                if change < (scale + 1e-20) * arb(2) ** (-bits // 2 - 4):
                    if bits == last:
                        return [x if abs(x) > (scale + 1) * arb(2) ** (20 - last) else arb(0) for x in point.entries()]
                    bits = min(2 * bits, last)
        raise InputError(
            "no periodic orbit was found from `near`: Newton's method did not converge, or a mode is in resonance with "
            f"the drive. Give a closer guess for the point at {self.angle} = 0."
        )


class Path:
    """The periodic orbit over `periods` of the drive, as a function of the angle θ = t/periods."""

    def __init__(self, drive: Drive, start: Sequence[arb], rests: bool, periods: int) -> None:
        self.drive, self.periods, self.solution = drive, periods, drive.solve(start, rests)
        self.symbols = [se.Symbol(f" path{j}") for j in range(len(start))]
        self.bits = drive.bits + GUARD_BITS
        self.sample = functools.cache(self._sample)

    def _sample(self, share: fmpq) -> tuple[BallEvaluator, acb_mat]:
        """Return an evaluator at θ = 2π share, and Φ there."""
        turns = share * self.periods
        time = 2 * arb.pi() * (turns - turns.floor())
        point, tangent = self.solution.at(time)
        values = dict(zip(self.symbols, point, strict=True)) | {self.drive.angle: time}
        return BallEvaluator(self.drive.field.values | values), acb_mat(
            tangent * self.solution.monodromy ** int(turns.floor())
        )

    def spectra(self, function: Callable[[fmpq], Sequence[acb]], what: str) -> list[Spectrum]:
        """Return the Fourier coefficients of functions of the share of a turn, down to the cut. They share a scale."""
        count = 32
        while count < 8 * self.drive.largest_harmonic * self.periods:
            count *= 2
        with precision(self.bits + 32):
            while count <= _MOST_SAMPLES:
                columns = list(zip(*(function(fmpq(j, count)) for j in range(count)), strict=True))
                if not all(x.is_finite() for column in columns for x in column):
                    raise InputError(f"{what} is singular or not real on the periodic orbit.")
                transforms = [[x / count for x in acb.dft(list(column))] for column in columns]
                floor = arb(max(float(abs(x)) for row in transforms for x in row)) * arb(2) ** -(
                    self.drive.bits + CUT_BITS
                )
                if not any(abs(x.mid()) > floor for row in transforms for x in row[3 * count // 8 : 5 * count // 8]):
                    return [
                        {
                            (k + count // 2) % count - count // 2: kept
                            for k, x in enumerate(row)
                            if not (kept := _above(x, floor)).is_zero()
                        }
                        for row in transforms
                    ]
                count *= 2
        raise LimitError(
            f"{what} needs more than {_MOST_SAMPLES // 2} harmonics on the periodic orbit: it is nearly singular there."
        )

    def spectrum(self, expr: Expr) -> Spectrum:
        """Return that of a real function of t and of `symbols`, which stand for the orbit."""
        (found,) = self.spectra(lambda share: [acb(self.sample(share)[0](expr))], shorten(expr))
        with precision(self.bits):
            return {
                k: x.conjugate() if k < 0 else x if k else acb(x.real)
                for size, x in found.items()
                if size >= 0
                for k in {size, -size}
            }


def _above(value: acb, floor: arb) -> acb:
    """Return the parts that exceed the floor, with it as their error; what is zero by symmetry is then exactly so."""
    real, imaginary = (
        arb(x.mid(), floor.upper()) if abs(x.mid()) > floor + x.rad() else arb(0) for x in (value.real, value.imag)
    )
    return acb(real, imaginary)
