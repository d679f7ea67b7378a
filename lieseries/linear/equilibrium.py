"""Finds an equilibrium or a fixed point from a guess, and encloses it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

import symengine as se
from flint import arb, arb_mat

from lieseries.scalars.balls import BallEvaluator, BallField
from lieseries.symbolic.trees import Expr, Substitution
from lieseries.system.errors import InputError


class System(Protocol):
    """Equations whose root is sought."""

    name: str  # of the root, in messages
    degeneracy: str  # what it means that the Jacobian is singular

    def at(self, point: arb_mat, roughly: bool) -> tuple[arb_mat, arb_mat]:
        """Return the residual and the Jacobian. `roughly` allows the midpoints of the parameters."""


def center_symbol(index: int) -> Expr:
    """Return the symbol that stands for an entry of a computed centre."""
    return se.Symbol(f" center{index}")  # The space keeps it apart from any declared name.


class _Gradient:
    name = "equilibrium"
    degeneracy = (
        "the Hamiltonian is singular on the way, or its Hessian is. At the equilibrium that means a zero frequency, "
        "for which the point must be given as `center`"
    )

    def __init__(self, equations: Sequence[Expr], unknowns: Sequence[Expr], values: Mapping[Expr, arb]) -> None:
        self.equations, self.unknowns, self.values = equations, unknowns, values
        self.jacobian = [[equation.diff(unknown) for unknown in unknowns] for equation in equations]

    def at(self, point: arb_mat, roughly: bool) -> tuple[arb_mat, arb_mat]:
        values = {symbol: ball.mid() if roughly else ball for symbol, ball in self.values.items()}
        evaluate = BallEvaluator({**values, **dict(zip(self.unknowns, point.entries(), strict=True))})
        return arb_mat([[evaluate(f)] for f in self.equations]), arb_mat(
            [[evaluate(f) for f in row] for row in self.jacobian]
        )


def _size(vector: arb_mat) -> arb:
    return sum(abs(entry) for entry in vector.entries())


def _newton(system: System, point: arb_mat, bits: int) -> arb_mat:
    for _ in range(100):
        residual, jacobian = system.at(point, True)
        if not _size(residual).is_finite() or jacobian.det().contains(0):
            raise InputError(f"no {system.name} was found from `near`: {system.degeneracy}.")
        step = jacobian.mid().solve(residual.mid(), algorithm="approx")
        point = (point - step).mid()
        if _size(step) < (_size(point) + 1e-30) * arb(2) ** (-bits * 3 // 4):
            return point
    raise InputError(f"no {system.name} was found from `near`: Newton's method did not converge. Give a closer guess.")


def _krawczyk(system: System, point: arb_mat, bits: int) -> arb_mat:
    """Return a box that holds exactly one solution, for every value of the parameters."""
    residual, jacobian = system.at(point, False)
    identity = arb_mat([[int(i == j) for j in range(point.nrows())] for i in range(point.nrows())])
    inverse = jacobian.mid().solve(identity, algorithm="approx").mid()
    image = -inverse * residual
    floor = (_size(point) + 1e-30) * arb(2) ** (10 - bits)
    for _ in range(30):
        box = arb_mat([[arb(0, (1.25 * abs(entry) + floor).upper())] for entry in image.entries()])
        image = -inverse * residual + (identity - inverse * system.at(point + box, False)[1]) * box
        if all(outer.contains_interior(inner) for outer, inner in zip(box.entries(), image.entries(), strict=True)):
            return point + image
    raise InputError(
        f"the {system.name} cannot be enclosed: it is nearly degenerate, or the parameters' intervals are too wide."
    )


def enclose_root(system: System, guess: Sequence[arb], field: BallField, proved: bool) -> list[arb]:
    """Return balls around the root near `guess`. Unless `proved`, their radii are those of Newton's last step."""
    with field.working():
        point = _newton(system, arb_mat([[entry.mid()] for entry in guess]), field.bits)
        if proved:
            return list(_krawczyk(system, point, field.bits).entries())
        error = arb(0, ((_size(point) + 1e-30) * arb(2) ** (110 - field.bits)).upper())
        return [entry + error for entry in point.entries()]


def enclose_equilibrium(
    gradient: Sequence[Expr], unknowns: Sequence[Expr], guess: Sequence[Expr], field: BallField
) -> list[arb]:
    """Return balls around the zero of `gradient` near `guess`. Entries that vanish by symmetry are exactly zero."""
    with field.working():
        start = arb_mat([[field.number(entry).real.mid()] for entry in guess])
        point = _newton(_Gradient(gradient, unknowns, field.values), start, field.bits)
        negligible = (_size(point) + 1e-30) * arb(2) ** (-field.bits // 2)
        zeros = {
            x: se.Integer(0) for x, entry in zip(unknowns, point.entries(), strict=True) if abs(entry) < negligible
        }
        equations = [f for f in map(Substitution(zeros), gradient) if f != 0]
        if len(equations) + len(zeros) != len(unknowns):
            zeros, equations = {}, list(gradient)
        free = {x: entry for x, entry in zip(unknowns, point.entries(), strict=True) if x not in zeros}
        if free:
            box = _krawczyk(
                _Gradient(equations, list(free), field.values), arb_mat([[x] for x in free.values()]), field.bits
            )
            free = dict(zip(free, box.entries(), strict=True))
        return [free.get(x, arb(0)) for x in unknowns]
