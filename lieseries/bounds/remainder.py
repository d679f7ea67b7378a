"""The bound on the whole remainder, from the majorants of a normalization in balls."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from lieseries.bounds import majorants
from lieseries.bounds.expansion_tail import ExpansionTail
from lieseries.expansion.chart import Chart
from lieseries.normalization.run import Run
from lieseries.scalars.rounding import rounded_up
from lieseries.series.ring import Piece, Weights
from lieseries.series.solvers import nilpotent_part
from lieseries.system.errors import ProofError

Array = np.ndarray


def generator_field(generator: Piece, weights: Weights) -> majorants.Field:
    """Return the V with ‖{f, χ}‖ ≤ Σ V_i ∂_i f̄ for every f."""
    space, table = generator.ring.space, generator.majorant(weights)
    by_variable = [
        abs(space.pairs[column % space.size].factor) * generator.majorant(replace(weights, column=column))
        for column in range(2 * space.size)
        if column % space.size >= space.angle_count
    ]
    modes = np.max(by_variable, axis=0)[:, 1:] if by_variable and table.shape[1] > 1 else np.zeros((1, 1, 1))
    if not weights.on_ball:  # Each action and each angle moves by its own derivative alone.
        by_angle, weighted = (
            majorants.largest([generator.majorant(replace(weights, column=first + j)) for j in weights.counted_angles])
            for first in (0, space.size)
        )
        by_action = weighted[1:] if len(weighted) > 1 else np.zeros((1, 1, 1))
        return by_angle, modes, majorants.times_variable(by_action, 2)
    return (
        majorants.times_variable(majorants.derivative(table, 2), 2),
        modes,
        majorants.times_variable(majorants.derivative(table, 0), 2),
    )


@dataclass(frozen=True)
class Tail:
    """What lies past the last order, and the domain that the transformation maps into."""

    lie: float
    expansion: float
    points: dict[int, Array]  # step r maps the domain points[r] into points[r − 1]

    @property
    def total(self) -> float:
        return float(rounded_up(self.lie + self.expansion, 1))


class History:
    """The majorants of the Hamiltonian after each step, and of each generator."""

    def __init__(self, chart: Chart, other_width: float, on_ball: bool = True) -> None:
        self.chart = chart
        self.weights = Weights(chart.active_pairs, other_width, on_discs=False, on_ball=on_ball)
        self.hamiltonians: list[dict[int, Array]] = []
        self.generators: dict[int, tuple[Array, int]] = {}  # with the largest |k| of the dummy actions' angles
        self.fields: dict[int, majorants.Field] = {}
        self._dropped: dict[int, dict[int, Array]] = {}
        self._expansion_tail = ExpansionTail(chart)

    def record(self, run: Run) -> None:
        settled = self.hamiltonians[-1] if self.hamiltonians else {}
        self.hamiltonians.append(
            {
                s: settled[s] if s < run.step else piece.majorant(self.weights)
                for s, piece in run.pieces.items()
                if s > 0
            }
        )
        if run.step in run.generators:
            generator = run.generators[run.step]
            others = tuple(j for j in range(self.chart.space.angle_count) if j not in self.chart.active_pairs)
            self.generators[run.step] = (
                generator.majorant(self.weights),
                generator.majorant(Weights(others)).shape[2] - 1,
            )
            self.fields[run.step] = generator_field(generator, self.weights)

    def remainder(self, steps: int) -> Array:
        """Return the majorant of the remainder's explicit orders."""
        return majorants.total(table for s, table in self.hamiltonians[steps].items() if s > steps)

    def normal_form(self, steps: int) -> Array:
        """Return the majorant of Z − Σ ω_j I_j, without its constants of order 0 and below."""
        higher = (table for s, table in self.hamiltonians[steps].items() if s <= steps)
        nilpotent = nilpotent_part(self.chart.ring)
        return majorants.total([*higher, *([nilpotent.majorant(self.weights)] if nilpotent else [])])

    def _first_dropped_terms(self, step: int) -> dict[int, Array]:
        """Return, by j, the majorant of L^j f / j! over the orders f whose Lie series is cut before that j."""
        if step not in self._dropped:
            groups = defaultdict(list)
            before, after = self.hamiltonians[step - 1], self.hamiltonians[step]
            # With Z₀'s terms, the order of the step enters as a mean of itself and of what is kept of it.
            own = {step: majorants.largest([before[step], after[step]])} if step in after else {}
            for s, table in (before | own).items():
                groups[(self.chart.options.order - s) // step + 1].append(table)
            self._dropped[step] = {
                power: functools.reduce(
                    lambda table, j: majorants.lie_derivative(table, self.fields[step], j),
                    range(1, power + 1),
                    majorants.total(tables),
                )
                for power, tables in groups.items()
            }
        return self._dropped[step]

    def tail(self, steps: int, point: Array) -> Tail:
        """Bound the orders past the last, in the Hamiltonian after `steps` steps, on the domain `point`."""
        points, shares = {steps: point}, []
        for step in range(steps, 0, -1):
            path = majorants.flow(self.fields[step], points[step]) if step in self.fields else [points[step]]
            if path is None:
                raise ProofError(
                    f"the transformation of step {step} cannot be shown to exist on the domain, since its majorant's "
                    f"flow blows up",
                    "Lower `radius` or `steps`.",
                )
            points[step - 1] = path[-1]
            if step in self.fields:
                shares += [
                    majorants.lie_remainder(table, power, path)
                    for power, table in self._first_dropped_terms(step).items()
                ]
        lie = float(rounded_up(sum(shares), len(shares)))
        if not lie < math.inf:
            raise ProofError("the bound on the Lie terms past the last order overflows", "Lower `radius` or `steps`.")
        expansion = self._expansion_tail.bound(points[0], self.weights.other_width)
        if not expansion < math.inf:
            reach = f"radius {max(points[0][:2]):.3g}" + (
                f" and strip {math.log(points[0][2]):.3g}" if self.chart.angles else ""
            )
            raise ProofError(
                f"the Hamiltonian's series cannot be shown to converge where the transformation reaches ({reach})",
                "Lower `radius` or `steps`, or the small parameter. A quotient such as sin(q)/q, whose denominator "
                "vanishes at the centre, cannot be bounded.",
            )
        return Tail(lie, expansion, points)
