"""The angles are removed one after another, each by a run of the step loop.

If an angle first turns at order m, its run counts orders from m: a generator of order r then removes order m + r.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import cast

from lieseries.expansion.chart import Chart
from lieseries.kepler.chart import OrbitChart, Pieces, refusing_open_forms
from lieseries.kepler.ring import NoClosedFormError, OrbitPiece
from lieseries.kepler.solvers import AngleSolver, Frequencies, QuadratureSolver
from lieseries.normalization.run import Run
from lieseries.problem.options import whole_number
from lieseries.series.lie import Graded
from lieseries.system.errors import InputError, LimitError
from lieseries.system.files import Json

Report = Callable[[float], None]  # hears what share of the work is done
RATE_LOSS = 2  # powers of e that a derivative by L or G costs


@dataclass(frozen=True)
class Stage:
    angle: str
    frequency_order: int
    generators: Pieces  # by their own order


@dataclass
class Theory:
    """The Hamiltonian `pieces` after the `stages`."""

    chart: OrbitChart
    pieces: Pieces
    eliminated: tuple[str, ...] = ()
    stages: list[Stage] = field(default_factory=list)
    divisors: set[int] = field(default_factory=set)  # factors of the coefficients
    explicit: Pieces = field(default_factory=dict)  # terms of H that an expansion reports in closed form
    gap: str | None = None  # why a generator of the mean anomaly is missing
    seconds: float = 0.0

    @property
    def generators(self) -> list[tuple[int, OrbitPiece]]:
        """Each generator with its order, as they were applied."""
        return [entry for stage in self.stages for entry in sorted(stage.generators.items())]

    @property
    def vanishing(self) -> list[int]:
        """The divisors that may be zero."""
        return self.chart.may_vanish(self.divisors, self.chart.hamiltonian.positive_symbols)

    def require_generators(self) -> None:
        if self.gap:
            raise InputError(
                f"the secular Hamiltonian stands, but a generator has no closed form in e: {self.gap}. Give "
                "`eccentricity_order`, to expand in e, or fewer `steps`."
            )

    def encode(self) -> dict[str, Json]:
        encode = self.chart.encode_pieces
        return self.chart.encode() | {
            "pieces": encode(self.pieces),
            "eliminated": list(self.eliminated),
            "stages": [[stage.angle, stage.frequency_order, encode(stage.generators)] for stage in self.stages],
            "divisors": sorted(self.divisors),
            "explicit": encode(self.explicit),
            "gap": self.gap,
            "seconds": self.seconds,
        }


def decode_theory(data: dict[str, Json]) -> Theory:
    chart = OrbitChart.decode(data)
    angles, last = chart.hamiltonian.angles, len(chart.coefficients.factors) - 1
    return Theory(
        chart,
        chart.decode_pieces(data["pieces"]),
        tuple(angles[angles.index(angle)] for angle in data["eliminated"]),
        [
            Stage(angles[angles.index(angle)], int(order), chart.decode_pieces(generators))
            for angle, order, generators in data["stages"]
        ],
        {whole_number(j, "divisors", 0, last) for j in data["divisors"]},
        chart.decode_pieces(data["explicit"]),
        None if data["gap"] is None else str(data["gap"]),
        float(data["seconds"]),
    )


def steady_part(piece: OrbitPiece) -> OrbitPiece:
    """Return the terms without angles, of a piece that does not change along the orbit."""
    return piece.where(lambda key: not any(key.harmonic))


def _holds(piece: OrbitPiece, angle: int) -> bool:
    return piece.is_periodic if angle == 0 else any(key.harmonic[angle] for key in piece.groups)


def _frequency_order(theory: Theory, angle: int) -> float:
    """Return the order at which the angle first turns."""
    steps = cast(int, theory.chart.options.steps)
    orders = (s for s, piece in sorted(theory.pieces.items()) if s <= steps and not piece.is_periodic)
    return next((s for s in orders if steady_part(theory.pieces[s]).action_derivative(angle).groups), math.inf)


def _remove(theory: Theory, angle: int, report: Report) -> None:
    chart, pieces = theory.chart, theory.pieces
    name, steps = chart.hamiltonian.angles[angle], cast(int, chart.options.steps)
    holders = [s for s, piece in sorted(pieces.items()) if s <= steps and _holds(piece, angle)]
    if not holders:
        return
    # The angle may also turn with another, as in cos(h − λ).
    partners = {
        j for s in holders for key in pieces[s].groups if key.harmonic[angle] for j, k in enumerate(key.harmonic) if k
    }
    first = min(_frequency_order(theory, j) for j in {angle, *partners})
    if holders[0] <= first:
        if (own_order := _frequency_order(theory, angle)) > steps:
            raise InputError(
                f"{name} cannot be eliminated: terms of order {holders[0]} hold it, and it has no frequency through "
                f"order {steps}. If it turns at a given rate, add that rate times {chart.hamiltonian.actions[angle]} "
                f"to the Hamiltonian; otherwise leave {name} out of `eliminate`."
            )
        turns = f"a frequency of order {own_order}"
        raise InputError(
            f"{name} cannot be eliminated: terms of order {holders[0]} hold it, and it has {turns}, so they are no "
            f"small perturbation of its turning. Leave {name} out of `eliminate`, or give those terms a higher order "
            "with `weights`."
        )
    base = int(first)
    frequencies = Frequencies(steady_part(pieces[base]), angle)
    bystanders = [piece for s, piece in pieces.items() if s < base] + [pieces[base] - steady_part(pieces[base])]
    kind = QuadratureSolver if angle == 0 and chart.ring.anomaly != "l" else AngleSolver
    solver, last = kind(frequencies, bystanders), steps - base
    own = cast(Chart, chart.through(chart.options.order - base))
    run = Run(own, solver, cast(Graded, {s - base: x for s, x in pieces.items()}))
    while run.step < last:
        try:
            run.advance()
        except NoClosedFormError as error:
            raise NoClosedFormError(f"at order {base + run.step}, {error}") from None
        report(run.step / last)
    theory.pieces = {s + base: cast(OrbitPiece, piece) for s, piece in sorted(run.pieces.items())}
    theory.stages.append(Stage(name, base, cast(Pieces, run.generators)))
    theory.divisors |= frequencies.factors
    theory.gap = theory.gap or solver.gap


def _check_unperturbed(chart: OrbitChart, pieces: Pieces) -> None:
    given = chart.hamiltonian
    if any(piece.groups for s, piece in pieces.items() if s < 0):
        raise InputError("the Hamiltonian is singular where the small parameter is zero.")
    unperturbed = pieces.get(0, chart.ring.zero)
    if unperturbed.has_angles:
        raise InputError(
            f"the terms without {given.small_parameter or 'a weight'} must be a function of the actions, as "
            f"-mu/(2*a) is, with mu = {chart.mu} from `kepler`. Multiply each perturbation by the small parameter, or "
            "give its factor an order with `weights`."
        )
    if not unperturbed.action_derivative(0).groups:
        raise InputError("the Hamiltonian lacks Kepler's part: add -mu/(2*a), or (px^2 + py^2 + pz^2)/2 - mu/r.")


def _average(chart: OrbitChart, pieces: Pieces, report: Report) -> Theory:
    _check_unperturbed(chart, pieces)
    theory, angles = Theory(chart, pieces), chart.hamiltonian.angles
    if chart.eliminate is None:
        pending = [j for j in range(len(angles)) if _frequency_order(theory, j) == 0]
    else:
        pending = [angles.index(name) for name in chart.eliminate]
    if pending and 0 not in pending and any(piece.is_periodic for piece in pieces.values()):
        raise InputError(f"the Hamiltonian changes along the orbit, so `eliminate` must hold {angles[0]} too.")
    while pending:  # The faster angle goes first, since a slow generator must not feel it.
        angle = min(pending, key=lambda j: (j != 0, j and _frequency_order(theory, j)))
        _remove(theory, angle, report if angle == 0 else lambda share: None)
        pending.remove(angle)
        theory.eliminated += (angles[angle],)
    return theory


def _shortfall(theory: Theory, wanted: int) -> int:
    """Return how many more powers of e must be carried. A generator needs one more, for the change of e."""
    steps = cast(int, theory.chart.options.steps)
    gaps = [wanted + RATE_LOSS * (s <= steps) - piece.known for s, piece in theory.pieces.items()]
    return int(max(0, *gaps, *(wanted + 1 - generator.known for _, generator in theory.generators)))


def build_theory(chart: OrbitChart, report: Report) -> Theory:
    wanted, order = chart.eccentricity_order, chart.options.order
    with refusing_open_forms("the perturbation", chart):
        if wanted is None:
            return _average(chart, chart.choose_closed_ring(), report)
        cap = wanted + RATE_LOSS + max(order // min(chart.weights.values()) - 1, 0)  # Each bracket costs a power of e.
        explicit = chart.explicit_terms()
        for _ in range(4):
            chart.use_ring("l", cap)
            theory = _average(chart, chart.pieces_of(chart.hamiltonian.core, order), report)
            if not (missing := _shortfall(theory, wanted)):
                theory.explicit = {s: OrbitPiece(chart.ring, x.groups) for s, x in explicit.items() if x}
                return theory
            cap += missing
    raise LimitError("the expansion in e does not settle: the Hamiltonian is singular at e = 0.")
