"""Equilibria of action-angle pairs. Each such pair becomes a Cartesian one, and the problem is then an ordinary one.

Away from an action of zero, the angle is the coordinate and the action its momentum. At zero they are polar variables.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import symengine as se

from lieseries.problem.hamiltonian import Hamiltonian, Interval, symbols_of
from lieseries.problem.maps import Map
from lieseries.problem.options import Options
from lieseries.problem.polar import PolarPair, PolarRewriter
from lieseries.symbolic.build import call
from lieseries.symbolic.trees import Expr, substitute
from lieseries.symbolic.vocabulary import AlreadyRead
from lieseries.system.errors import InputError
from lieseries.system.files import Json

Array = np.ndarray
PLAIN, POLAR, KEPT = "plain", "polar", "kept"  # what becomes of a pair; a time angle is kept


class Recast(Hamiltonian):
    """The Hamiltonian `given`, with its action-angle pairs first among the coordinates and momenta."""

    def __init__(self, given: Hamiltonian, roles: Sequence[str]) -> None:
        if len(roles) != len(given.actions) or not set(roles) <= {PLAIN, POLAR, KEPT}:
            raise InputError("the pairs' roles do not fit the Hamiltonian.")
        self.given, self.roles, self.polar_pairs = given, tuple(roles), list[PolarPair]()
        kept, moved = list[tuple[str, str]](), list[tuple[str, str]]()
        for action, angle, role in zip(given.actions, given.angles, roles, strict=True):
            pair = (angle, action)
            if role == POLAR:
                pair = _unused(f"q_{action[:50]}", given.names), _unused(f"p_{action[:50]}", given.names)
                self.polar_pairs.append(PolarPair(*symbols_of((action, angle, *pair))))
            (kept if role == KEPT else moved).append(pair)
        rewriter = PolarRewriter(self.polar_pairs)
        expr, self.doubts = rewriter.cartesian(given.core), list(map(str, rewriter.doubts))
        super().__init__(
            AlreadyRead(expr),
            actions=[action for _, action in kept],
            angles=[angle for angle, _ in kept],
            coordinates=[*(q for q, _ in moved), *given.coordinates],
            momenta=[*(p for _, p in moved), *given.momenta],
            parameters={
                name: value if isinstance(value, Interval) else AlreadyRead(value)
                for name, value in given.parameters.items()
                if name not in given.abbreviations
            },
            symbols=given.symbols,
            small_parameter=given.small_parameter,
            weights=given.weights,
            signs=given.signs,
        )

    def encode(self) -> dict[str, Json]:
        return {"given": self.given.encode(), "roles": list(self.roles)}

    def to_sympy(self, expr: Expr) -> Expr:
        return self.given.to_sympy(expr)

    def read(self, value: object, what: str, keep_epsilon: bool = False) -> Expr:
        """Read an expression in the user's names, and write it in these."""
        if isinstance(value, se.Symbol) and value.name in self.variables:
            return value
        return PolarRewriter(self.polar_pairs).cartesian(self.given.read(value, what, keep_epsilon))

    @property
    def definitions(self) -> dict[Expr, Expr]:
        """The coordinate and the momentum of each polar pair, in the user's variables."""
        return {
            name: se.sqrt(2 * pair.action) * call(wave, pair.angle)
            for pair in self.polar_pairs
            for name, wave in ((pair.q, "sin"), (pair.p, "cos"))
        }

    def from_given(self, points: Array, center: Array) -> Array:
        """Map rows of the user's variables to these. An angle is taken within π of the centre's."""
        columns = dict(zip(self.given.variables, np.moveaxis(points, -1, 0), strict=True))
        for angle in (angle for angle, role in zip(self.given.angles, self.roles, strict=True) if role == PLAIN):
            turns = np.rint((columns[angle] - center[self.variables.index(angle)]) / (2 * np.pi))
            columns[angle] = columns[angle] - 2 * np.pi * turns
        for action, angle, q, p in ((symbol.name for symbol in pair) for pair in self.polar_pairs):
            with np.errstate(invalid="ignore"):
                radius = np.sqrt(2 * columns[action])
            columns[q], columns[p] = radius * np.sin(columns[angle]), radius * np.cos(columns[angle])
        return np.stack([columns[name] for name in self.variables], axis=-1)

    def to_given(self, points: Array) -> Array:
        columns = dict(zip(self.variables, np.moveaxis(points, -1, 0), strict=True))
        for action, angle, q, p in ((symbol.name for symbol in pair) for pair in self.polar_pairs):
            columns[action], columns[angle] = (
                (columns[q] ** 2 + columns[p] ** 2) / 2,
                np.arctan2(columns[q], columns[p]),
            )
        return np.stack([columns[name] for name in self.given.variables], axis=-1)


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(name + "_", taken) if name in taken else name


def _role(given: Hamiltonian, action: Expr, angle: Expr, value: Expr) -> str:
    """A time angle has an action that occurs only as ωI."""
    rate = given.core.diff(action)
    if angle in given.core.free_symbols and rate != 0 and rate.free_symbols.isdisjoint(symbols_of(given.variables)):
        return KEPT
    return POLAR if value == 0 and not _passes_through_zero(given, action, angle) else PLAIN


def _passes_through_zero(given: Hamiltonian, action: Expr, angle: Expr) -> bool:
    """H = I²/2 − cos φ depends on φ at I = 0 and is smooth there, so that line is no point of polar variables."""
    try:
        at_zero = [substitute(given.core.diff(x), {action: se.Integer(0)}) for x in (angle, action)]
    except InputError:
        return False
    return at_zero[0].expand() != 0 and not any(x.has(se.zoo, se.nan, se.oo) for x in at_zero)


def recast(given: Hamiltonian, options: Options) -> tuple[Hamiltonian, Options]:
    """Return the problem in Cartesian pairs if its point gives the angles too, and else as it is."""
    point = options.center or options.near or ()
    if not given.actions or len(point) != len(given.variables):
        return given, options
    values = dict(zip(symbols_of(given.variables), point, strict=True))
    pairs = zip(symbols_of(given.actions), symbols_of(given.angles), strict=True)
    roles = [_role(given, action, angle, values[action]) for action, angle in pairs]
    if not given.coordinates and set(roles) == {KEPT}:
        raise InputError(
            "no pair is at an equilibrium: every action occurs only as ωI. Leave the angles out of the point."
        )
    working = Recast(given, roles)
    moved = tuple(
        values.get(x, se.Integer(0)) for x in symbols_of(working.actions + working.coordinates + working.momenta)
    )
    return working, dataclasses.replace(options, center=options.center and moved, near=options.near and moved)


def as_given(hamiltonian: Hamiltonian) -> Hamiltonian:
    """Return the Hamiltonian as the user wrote it."""
    return hamiltonian.given if isinstance(hamiltonian, Recast) else hamiltonian


def decode_hamiltonian(data: dict[str, Json]) -> Hamiltonian:
    """Undo `encode`."""
    if "given" in data:
        return Recast(Hamiltonian(**data["given"]), data["roles"])
    return Map(**data) if "images" in data else Hamiltonian(**data)
