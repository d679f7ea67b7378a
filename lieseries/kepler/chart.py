"""A problem with `kepler`: its options, its ring, and the expansion of functions in that ring."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping

import symengine as se

from lieseries.expansion.grading import choose_grading
from lieseries.kepler.anomalies import EccentricRing, EllipseRing, ExpandedRing, TrueRing
from lieseries.kepler.quotients import Coefficients, Quotient
from lieseries.kepler.reading import Reader
from lieseries.kepler.ring import NoClosedFormError, OrbitPiece
from lieseries.problem.hamiltonian import ELEMENTS, Hamiltonian, symbols_of
from lieseries.problem.options import read_options, whole_number
from lieseries.series.blocks import ANGLE
from lieseries.series.space import Names, Space
from lieseries.symbolic.angles import is_wave, require_periodic
from lieseries.symbolic.names import declared_as, read_names, spelling
from lieseries.symbolic.parser import read_expression
from lieseries.symbolic.trees import Expr, subexpressions, summands, to_text
from lieseries.system.errors import InputError, LimitError, shorten, suggestion
from lieseries.system.files import Json

MAX_STEPS = 30
MAX_ECCENTRICITY_ORDER = 60
Pieces = dict[int, OrbitPiece]
_WEIGH = "Give `weights` to what is small in it, such as the inverse of a third body's distance."
_NODES = ("h", "Omega", "node", "raan")


def is_in_space(hamiltonian: Hamiltonian) -> bool:
    """Return whether the third pair is Delaunay's, and not a further pair of a problem in the plane."""
    if len(hamiltonian.actions) < 3:
        return False
    held = {symbol.name for symbol in hamiltonian.core.free_symbols}
    action, angle = hamiltonian.actions[2], hamiltonian.angles[2]
    is_node = spelling(action) == "H" or spelling(angle) in _NODES
    return is_node or angle not in held or bool(held & {"z", "pz", "inc"} & set(hamiltonian.elements))


def gravity(hamiltonian: Hamiltonian) -> Expr:
    """Return μ, checked."""
    mu = hamiltonian.read_constant(to_text(hamiltonian.kepler), "`kepler`")
    if not mu.free_symbols and not mu.n() > 0:
        raise InputError(f"`kepler` is the μ of −μ/r, and must be positive, not {shorten(mu)}.")
    if any(hamiltonian.signs.get(symbol.name, 1) < 1 for symbol in [mu] if symbol.is_Symbol):
        raise InputError(f"`kepler` is the μ of −μ/r, so {mu} must be positive.")
    return mu


def check_pairs(hamiltonian: Hamiltonian) -> None:
    if hamiltonian.coordinates:
        raise InputError(
            "`kepler` takes action-angle pairs alone. It defines x, y, z, px, py and pz itself: declare Delaunay's "
            'variables, as in actions = ["L", "G", "H"] and angles = ["l", "g", "h"].'
        )
    if len(hamiltonian.actions) < 2:
        raise InputError("`kepler` needs Delaunay's pairs: three in space, or two in the plane.")
    if hamiltonian.intervals:
        raise InputError(f"`kepler` is exact, so {next(iter(hamiltonian.intervals))} cannot be an interval.")


def _read_eliminate(hamiltonian: Hamiltonian, value: object) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = tuple(declared_as(name, hamiltonian.angles) for name in read_names(value, "eliminate"))
    for name in names:
        if name not in hamiltonian.angles:
            raise InputError(
                f"`eliminate` holds '{name}', which is none of the angles {', '.join(hamiltonian.angles)}."
                + suggestion(name, hamiltonian.angles)
            )
        if names.count(name) > 1:
            raise InputError(f"`eliminate` holds {name} twice.")
    return names


def _atom_room(hamiltonian: Hamiltonian, mu: Expr) -> int:
    """Return a bound on the number of atoms that the Hamiltonian brings."""
    angles = set(symbols_of([*hamiltonian.angles, *ELEMENTS[-3:]])) - set(symbols_of(hamiltonian.symbols))
    room = 0
    for node in {
        x for expr in (hamiltonian.core, mu, *hamiltonian.graded_values.values()) for x in subexpressions(expr)
    }:
        if is_wave(node):
            rest = node.args[0].xreplace(dict.fromkeys(angles, 0))
            room += 2 * (rest != 0)
        elif node.is_Pow and not node.args[1].is_Integer:
            room += 2 + len(node.free_symbols)
        elif not (node.is_Add or node.is_Mul or node.is_Pow or node.is_Symbol or node.is_Number):
            room += 3
    return room


class OrbitChart:
    """Stands in for `Chart`. It has no centre and no modes: the actions stay in the coefficients."""

    ring: EllipseRing

    def __init__(self, hamiltonian: Hamiltonian, options: Mapping[str, object]) -> None:
        check_pairs(hamiltonian)
        if options.get("coefficients") not in (None, "exact"):
            raise InputError(
                "with `kepler` the coefficients are exact: leave out `coefficients`. Numbers come from `lambdify`, "
                "`convert` and `propagate`."
            )
        if isinstance(steps := options.get("steps"), str) and steps == "optimal":
            raise InputError('steps = "optimal" compares norms, and a problem with `kepler` has none: give a number.')
        self.hamiltonian, self.options = hamiltonian, read_options(hamiltonian, **options)
        if self.options.order > MAX_STEPS:
            raise LimitError(f"with `kepler`, the order ends at {MAX_STEPS}, and {self.options.order} is past that.")
        self.eliminate = _read_eliminate(hamiltonian, options.get("eliminate"))
        given = options.get("eccentricity_order")
        self.eccentricity_order = (
            None if given is None else whole_number(given, "eccentricity_order", 0, MAX_ECCENTRICITY_ORDER)
        )
        self.mu, self.in_space = gravity(hamiltonian), is_in_space(hamiltonian)
        self.weights = choose_grading(hamiltonian, self.options).weights
        self.space = Space((ANGLE,) * len(hamiltonian.actions), Names(hamiltonian.actions, hamiltonian.angles, (), ()))
        actions = symbols_of(hamiltonian.actions)
        cosine = actions[2] / actions[1] if self.in_space else se.Integer(1)
        moving = [actions[1] / actions[0], cosine, actions[0], *actions[2 + self.in_space :]]
        self.coefficients = Coefficients(moving, symbols_of(hamiltonian.symbols), _atom_room(hamiltonian, self.mu))
        self.use_ring("f")

    def use_ring(self, anomaly: str, cap: int = 0) -> None:
        """Work in the ring of this anomaly. That of l carries powers of e through `cap`."""
        parts = self.space, self.coefficients, self.in_space
        self.ring = (
            ExpandedRing(*parts, cap) if anomaly == "l" else {"f": TrueRing, "u": EccentricRing}[anomaly](*parts)
        )

    def choose_closed_ring(self) -> Pieces:
        """Take the anomaly in which H has the fewer powers of W below it, and return H."""
        found = []
        for anomaly in "fu":
            self.use_ring(anomaly)
            pieces = self.pieces_of(self.hamiltonian.core, self.options.order)
            found.append((max((piece.poles for piece in pieces.values()), default=0), self.ring, pieces))
            if not found[-1][0]:
                break
        _, self.ring, pieces = min(found, key=lambda entry: entry[0])
        return pieces

    def explicit_terms(self) -> Pieces:
        """Return the terms of H that are plain functions of the actions, such as −ν G, in closed form."""
        self.use_ring("f")
        given = self.hamiltonian
        moving = symbols_of(given.variables + given.elements)
        by_order: dict[int, list[OrbitPiece]] = defaultdict(list)
        for term in summands(given.core):
            nodes = [x for x in subexpressions(term) if x.args and not x.free_symbols.isdisjoint(moving)]
            if all(x.is_Add or x.is_Mul or (x.is_Pow and x.args[1].is_Integer) for x in nodes):
                with contextlib.suppress(NoClosedFormError):
                    for order, piece in self.pieces_of(term, self.options.order).items():
                        by_order[order].append(piece)
        # Terms such as x py − y px, or the kinetic and the potential energy, lose their angles only together.
        totals = {order: self.ring.sum(pieces) for order, pieces in by_order.items()}
        return {
            order: self.ring.sum([x for x in by_order[order] if not x.has_angles]) if total.has_angles else total
            for order, total in totals.items()
        }

    def through(self, order: int) -> OrbitChart:
        """Return the chart of a stage whose orders end there."""
        other = copy.copy(self)
        other.options = dataclasses.replace(self.options, order=order)
        return other

    def pieces_of(self, expr: Expr, order: int) -> Pieces:
        given = self.hamiltonian
        require_periodic(expr, symbols_of(given.angles))
        graded = {symbol: (weight, given.graded_values[symbol]) for symbol, weight in self.weights.items()}
        cap = order
        for _ in range(8):  # A division by the small parameter costs orders, which the next try carries.
            jet = Reader(self.ring, given.elements, self.mu, graded, given.positive_symbols, cap)(expr)
            if jet.known >= order:
                return {s: piece for s, piece in jet.pieces.items() if s <= order}
            cap += order - int(jet.known)
        raise InputError("the expression has no series in the small parameter.")

    def may_vanish(self, factors: Iterable[int], positive: Collection[Expr]) -> list[int]:
        """Return those factors of the coefficients that are no numbers, nor plainly positive where `positive` are."""
        field = self.coefficients
        doubtful = (j for j in factors if not field.is_positive(field.factors[j], positive))
        return sorted(j for j in doubtful if field.symbols_in(Quotient(field.factors[j])))

    @functools.cached_property
    def shown(self) -> dict[str, Expr]:
        """The symbols that formulas use for the elements. One whose name is declared gets an underscore."""
        taken = set(map(spelling, self.hamiltonian.names))
        stems = ("a", "e", "eta", "n", "i", "s", "c", "f", "u", "phi", "rho", "Psi")
        names = {stem: stem + "_" * (stem in taken) for stem in stems}
        return {stem: se.Symbol(name + "_" * (name in self.hamiltonian.names)) for stem, name in names.items()}

    def given_options(self) -> dict[str, Json]:
        return {
            "steps": self.options.steps,
            "order": self.options.order,
            "eliminate": None if self.eliminate is None else list(self.eliminate),
            "eccentricity_order": self.eccentricity_order,
        }

    def description(self) -> dict[str, Json]:
        return self.hamiltonian.encode() | self.given_options()

    def encode(self) -> dict[str, Json]:
        return {
            "hamiltonian": self.hamiltonian.encode(),
            "options": self.given_options(),
            "anomaly": self.ring.anomaly,
            "carried": 0 if self.ring.cap == math.inf else self.ring.cap,
            "coefficients": self.coefficients.encode_state(),
        }

    def encode_pieces(self, pieces: Mapping[int, OrbitPiece]) -> dict[str, Json]:
        return {str(order): self.ring.encode(piece) for order, piece in pieces.items()}

    def decode_pieces(self, data: dict[str, Json]) -> Pieces:
        return {int(order): self.ring.decode(piece) for order, piece in data.items()}

    @classmethod
    def decode(cls, data: dict[str, Json]) -> OrbitChart:
        hamiltonian = Hamiltonian(**data["hamiltonian"])
        chart = cls(hamiltonian, data["options"])
        chart.coefficients.decode_state(
            data["coefficients"], lambda text: read_expression(text, hamiltonian.names, "the saved file")
        )
        chart.use_ring(data["anomaly"], whole_number(data["carried"], "carried", 0, 1000))
        return chart


@contextlib.contextmanager
def refusing_open_forms(what: str, chart: OrbitChart) -> Iterator[None]:
    try:
        yield
    except NoClosedFormError as error:
        if chart.eccentricity_order is None:
            raise InputError(
                f"{what} has no closed form in e: {error}. Give `eccentricity_order`, to expand in e."
            ) from None
        raise InputError(f"{what} has no expansion in e with finitely many harmonics: {error}. {_WEIGH}") from None
