"""The modes of a symplectic matrix S, through Cayley's transform (S − 1)/(S + 1), which is a Hamiltonian matrix."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
import symengine as se

from lieseries.linear.bases import Mode
from lieseries.linear.modes import linear_modes
from lieseries.linear.spectrum import identity, scaled
from lieseries.scalars.balls import BallField
from lieseries.scalars.exact import ExactField
from lieseries.scalars.field import Field, Scalar
from lieseries.series.blocks import CENTER
from lieseries.symbolic.build import call
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError

Matrix = np.ndarray


class ParabolicError(InputError):
    """The matrix has the eigenvalue `multiplier`, 1 or −1."""

    def __init__(self, multiplier: int) -> None:
        super().__init__(multiplier)
        self.multiplier = multiplier


def symplectic_inverse(matrix: Matrix) -> Matrix:
    half = len(matrix) // 2
    (a, b), (c, d) = (np.hsplit(rows, 2) for rows in (matrix[:half], matrix[half:]))
    return np.block([[d.T, -b.T], [-c.T, a.T]])


def solved(field: Field, matrix: Matrix, right: Matrix) -> Matrix | None:
    """Return matrix⁻¹ right, or None if the matrix may be singular. Zeros that its structure makes stay exact."""
    rows = list(np.hstack([matrix, right]))
    for column in range(len(rows)):
        usable = [i for i in range(column, len(rows)) if not field.may_vanish(rows[i][column])]
        if not usable:
            return None
        best = usable[0] if field.exact else max(usable, key=lambda i: float(abs(field.enclose(rows[i][column]))))
        rows[column], rows[best] = rows[best], rows[column]
        pivot = np.array([entry / rows[column][column] for entry in rows[column]])
        rows = [
            pivot
            if i == column
            else row
            if field.is_zero(row[column])
            else row - np.array([x * row[column] for x in pivot])
            for i, row in enumerate(rows)
        ]
    return np.array(rows)[:, len(rows) :]


def symplectic_modes(
    field: Field, matrix: Matrix, proved: bool, names: Sequence[str]
) -> tuple[list[Mode], list[Scalar]]:
    """Return the modes, with the phase advances and the logarithms of growth as their frequencies, and for each action
    its multiplier: e^{iω} or e^λ, and −e^λ for a saddle that reflects.
    """
    with field.working():
        one, half = identity(field, len(matrix)), len(matrix) // 2
        if solved(field, matrix - one, one[:, :0]) is None:
            raise ParabolicError(1)
        if (cayley := solved(field, matrix + one, matrix - one)) is None:
            raise ParabolicError(-1)
        modes, multipliers = _cayley_modes(field, np.vstack([-cayley[half:], cayley[:half]]), proved, names), []
        for mode in modes:
            if mode.kind.sign:
                raise InputError(
                    "two multipliers of the linear part meet in a Jordan block, at the edge of a sum resonance's "
                    "stop band. That is handled for autonomous Hamiltonians alone: move a parameter off it."
                )
            rates = [
                x * field.imaginary_unit if turns else x
                for x, turns in zip(mode.frequencies, mode.kind.turns, strict=True)
            ]
            eigenvalue = sum(rates[1:], rates[0])
            own = [(eigenvalue + 1) / (-eigenvalue + 1)]
            if mode.kind.size == 2:
                size = field.sqrt(own[0].real * own[0].real + own[0].imag * own[0].imag)
                own = [size, own[0] / size]
            own = [x if turns else field.number(0) + x.real for x, turns in zip(own, mode.kind.turns, strict=True)]
            mode.frequencies = [_logarithm(field, x, turns) for x, turns in zip(own, mode.kind.turns, strict=True)]
            mode.exact_frequencies = None
            multipliers += own
    return modes, multipliers


def _rotations(field: ExactField, hessian: Matrix) -> list[Mode] | None:
    """Return the modes if each pair turns by itself, as in Twiss's form. That needs no assumption on its angle's sign.

    With s² = det/h_pp², the form is h_pp s (Q² + P²)/2, where Q = √s q and √s P = p + (h_qp/h_pp) q.
    """
    half, one, modes = len(hessian) // 2, identity(field, len(hessian)), []
    if any(hessian[i, j] for i in range(2 * half) for j in range(2 * half) if (i - j) % half):
        return None
    for j in range(half):
        (of_q, mixed), (_, of_p) = hessian[j::half, j::half]
        if not of_p:
            return None
        square = (of_q * of_p - mixed * mixed) / (of_p * of_p)
        is_plain = not mixed and not square - 1
        is_evident = math.prod(map(field.evident_sign, square.parts)) > 0
        if not is_plain and not (is_evident and field.is_symbolic(of_p)):
            return None
        scale = field.sqrt(ratio := field.sqrt(square))
        along_q = scaled(one[j] - scaled(one[half + j], mixed / of_p), 1 / scale)
        modes.append(Mode(CENTER, [of_p * ratio], [along_q], [scaled(one[half + j], scale)]))
    return modes


def _cayley_modes(field: Field, hessian: Matrix, proved: bool, names: Sequence[str]) -> list[Mode]:
    size = len(hessian)
    if isinstance(field, ExactField):
        if modes := _rotations(field, hessian):
            return modes
        return linear_modes(field, [[field.expression(x) for x in row] for row in hessian], field, proved, names)
    entries = {
        (i, j): se.Symbol(f" entry{i}_{j}")
        for i in range(size)
        for j in range(i, size)
        if not field.is_zero(hessian[i, j])
    }
    scratch = BallField(field.bits, {symbol: hessian[place].real for place, symbol in entries.items()})
    rows = [[entries.get((min(i, j), max(i, j)), se.Integer(0)) for j in range(size)] for i in range(size)]
    return linear_modes(scratch, rows, None, proved, names)


def _logarithm(field: Field, multiplier: Scalar, turns: bool) -> Scalar:
    """Return the argument in (−π, π] of a multiplier of modulus 1, or the logarithm of the size of a real one."""
    if not field.exact:
        ball = field.enclose(multiplier)
        return field.number(0) + (ball.arg() if turns else abs(ball.real).log())
    if not turns:
        return field.number(call("log", field.expression(multiplier * field.sign(multiplier))))
    if (angle := _written_angle(field, multiplier)) is not None:
        return field.number(angle)
    return field.number(call("acos", field.expression(multiplier.real))) * field.sign(multiplier.imag)


def _written_angle(field: Field, multiplier: Scalar) -> Expr | None:
    """Return the a of a multiplier that is written in tan(a/2), but for the quarter turns that symengine takes out.

    A number is brought into (−π, π]; a symbol stays as the user wrote it.
    """
    for quarters, sign in itertools.product((0, 1, -1, 2), (1, -1)):
        turned = multiplier * field.imaginary_unit ** (4 - quarters)
        if field.may_vanish(turned.real + 1):
            return None
        if isinstance(written := sign * field.expression(turned.imag / (turned.real + 1)), se.tan):
            angle = 2 * sign * written.args[0] + quarters * se.pi / 2
            turns = 0 if angle.free_symbols else round(float(field.balls().number(angle / (2 * se.pi)).real))
            return angle - 2 * se.pi * turns
    return None
