"""The state of a normalization, and its step. This is the one normalizer, for every ring and every kind of variable."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from lieseries.expansion.chart import Chart
from lieseries.series.divisors import Divisors
from lieseries.series.lie import Graded
from lieseries.series.solvers import Solver
from lieseries.system.errors import LimitError


@dataclass
class Run:
    """After `step` steps, the Hamiltonian is `pieces` = exp(L_χ_step) … exp(L_χ_1) h, in normal form through that
    order.
    """

    chart: Chart
    solver: Solver
    pieces: Graded
    generators: Graded = field(default_factory=dict)
    step: int = 0
    order_norms: dict[int, dict[int, float]] = field(default_factory=dict)  # [r][s]: of order s after step r
    has_remainder: bool = True
    seconds: float = 0.0
    norm_errors: dict[int, float] = field(default_factory=dict)  # estimated, of the remainder's norm in floats
    remarks: list[str] = field(default_factory=list)  # on the digits of floats
    doubts: list[str] = field(default_factory=list)  # the same, where they call for a warning

    @classmethod
    def start(cls, chart: Chart) -> Run:
        run = cls(chart, chart.new_solver(), chart.expand_hamiltonian(chart.options.order))
        run.measure()
        return run

    @property
    def divisors(self) -> Divisors:
        return self.solver.divisors

    def advance(self, on_order: Callable[[int], object] | None = None) -> None:
        """Remove the non-resonant terms of the next order."""
        self.step += 1
        if generator := self.solver.advance(self.pieces, self.step, self.chart.options.order, on_order):
            self.generators[self.step] = generator
        self.measure()

    def go_back(self, step: int) -> None:
        """Return to an earlier step.

        Keeping its remainder all along would double the memory, so `whole` recomputes it.
        """
        self.step, self.has_remainder = step, False
        self.pieces = {s: piece for s, piece in self.pieces.items() if s <= step}
        self.generators = {r: chi for r, chi in self.generators.items() if r <= step}

    def whole(self) -> Run:
        """Return this run, with its remainder in `pieces`."""
        if not self.has_remainder:
            with within_limits():
                again = Run.start(self.chart)
                for _ in range(self.step):
                    again.advance()
            self.chart.ring.release()
            self.pieces, self.has_remainder = again.pieces | self.pieces, True
        return self

    def measure(self) -> None:
        options = self.chart.options
        if options.radius is not None and self.step < options.order:
            orders = range(self.step + 1, options.order + 1)
            found = {s: self.pieces[s].norm_and_error(float(options.radius)) for s in orders if s in self.pieces}
            self.order_norms[self.step] = {s: found[s][0] if s in found else 0.0 for s in orders}
            self.norm_errors[self.step] = sum(error for _, error in found.values())

    @property
    def remainder_norms(self) -> dict[int, float]:
        return {step: sum(norms.values()) for step, norms in self.order_norms.items()}

    @property
    def optimal_step(self) -> int | None:
        """The step r ≤ order − 2 with the least remainder, or None if no later step has a larger one."""
        norms = {r: norm for r, norm in self.remainder_norms.items() if r <= self.chart.options.order - 2}
        best = min(norms, key=norms.__getitem__, default=None)
        return None if best is None or norms[max(norms)] <= norms[best] else best


@contextlib.contextmanager
def within_limits() -> Iterator[None]:
    """Report what outgrows the machine or the doubles as a limit."""
    try:
        yield
    except OverflowError:
        raise LimitError(
            "a coefficient or an exponent overflows: rescale the variables, lower the order, or use exact coefficients "
            "or a `precision` of more than 212 bits."
        ) from None
    except MemoryError:
        raise LimitError("the machine ran out of memory: lower `order`.") from None
