"""Builds the chart of a Hamiltonian whose linear part is periodic in time."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import symengine as se
from flint import acb, arb

from lieseries.expansion.chart import expansion_point
from lieseries.expansion.floquet.chart import FloquetChart, periodic_columns
from lieseries.expansion.floquet.drive import GUARD_BITS, Drive, Path
from lieseries.expansion.grading import choose_grading
from lieseries.expansion.resonant_module import reach, resonant_module
from lieseries.expansion.rings import new_field
from lieseries.expansion.weights import settled_weights
from lieseries.expansion.zeros import vanishes
from lieseries.linear.bases import Mode
from lieseries.linear.equilibrium import center_symbol
from lieseries.linear.modes import coupled_sets, embedded, in_order_of_modes, linear_modes
from lieseries.linear.symplectic import ParabolicError, symplectic_modes
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.options import Options
from lieseries.scalars.balls import BallField
from lieseries.symbolic.trees import Expr, Substitution
from lieseries.system.errors import InputError, shorten


def _require_drive(hamiltonian: Hamiltonian, options: Options, angle: Expr) -> None:
    start = f"the unperturbed part of the Hamiltonian depends on the angle {angle}, which takes Floquet's reduction"
    advice = f"Or multiply the terms that hold {angle} by the `small_parameter`."
    rate = hamiltonian.core.diff(se.Symbol(hamiltonian.actions[0]))
    if len(hamiltonian.angles) > 1:
        raise InputError(f"{start}. That needs one action-angle pair, the time's, and there are several. {advice}")
    if rate == 0 or rate.free_symbols & {*symbols_of(hamiltonian.variables), *hamiltonian.graded_values}:
        action = hamiltonian.actions[0]
        raise InputError(
            f"{start}. That needs {angle} to be the time: {action} must occur only in a term ω {action}. {advice}"
        )
    if options.coefficients != "float":
        raise InputError(
            f"{start}. That is computed in floats alone: it has no exact or ball coefficients, no symbols "
            f"and no intervals. {advice}"
        )
    if options.fourier_step:
        raise InputError(f"{start}. That keeps all harmonics down to the precision: leave `fourier_step` out.")


def _is_at_rest(drive: Drive, point: Sequence[Expr]) -> bool:
    at = Substitution(dict(zip(drive.variables, point, strict=True)))
    rates = [rate for rate in map(at, drive.rates) if not vanishes(rate)]
    return all(drive.field.number(rate.subs({drive.angle: time})).contains(0) for rate in rates for time in range(1, 9))


def _orbit(drive: Drive, options: Options) -> tuple[list[Expr], dict[Expr, arb], bool]:
    """Return x*(0), balls for the symbols in it, and whether x* is constant."""
    given = list(options.center or options.near or ())
    if _is_at_rest(drive, given[1:]):
        return given, {}, True
    if options.center:
        raise InputError(
            f"the `center` {shorten(given, 120)} is not an equilibrium at all times {drive.angle}. Give the point as "
            "`near`, and the normal form will be about the periodic orbit near it."
        )
    found = drive.periodic_point([drive.field.number(x).real for x in given[1:]])
    if all(x.is_zero() for x in found) and _is_at_rest(drive, origin := [se.Integer(0)] * len(found)):
        return [given[0], *origin], {}, True
    center = [se.Integer(0) if x.is_zero() else center_symbol(j) for j, x in enumerate(found, 1)]
    return [given[0], *center], {symbol: x for symbol, x in zip(center, found, strict=True) if symbol != 0}, False


def _driven_modes(drive: Drive, path: Path, rows: list[int]) -> tuple[list[Mode], bool]:
    """Return the modes of the monodromy in these rows, and whether one of them reflects."""
    field, names = drive.field, [str(drive.variables[row]) for row in rows]
    with field.working():
        entries = [[path.solution.monodromy[i, j] for j in rows] for i in rows]
        error = arb(0, max(float(abs(x)) for row in entries for x in row)) * arb(2) ** (30 - drive.bits - GUARD_BITS)
        matrix = np.array([[acb(x + error) for x in row] for row in entries], dtype=object)
        try:
            modes, multipliers = symplectic_modes(field, matrix, False, names)
        except ParabolicError as failure:
            raise InputError(
                f"the linear part in {', '.join(names)} has the Floquet multiplier {failure.multiplier}: it is at the "
                "edge of a tongue of instability, or in resonance with the drive. Move a parameter off it."
            ) from None
        per_time = field.number(drive.frequency / (2 * se.pi))
        for mode in modes:
            mode.frequencies = [x * per_time for x in mode.frequencies]
            if field.sign(per_time) < 0 and mode.kind.is_hyperbolic:  # t runs backwards, so q and p change places.
                flips = [1, -1][: mode.kind.size]
                pairs = zip(flips, mode.along_q, mode.along_p, strict=True)
                mode.along_q, mode.along_p = map(
                    list, zip(*((p * flip, q * -flip) for flip, q, p in pairs), strict=True)
                )
                mode.frequencies = [-x for x in mode.frequencies]
    turning = [turns for mode in modes for turns in mode.kind.turns]
    return modes, any(not turns and field.sign(x) < 0 for x, turns in zip(multipliers, turning, strict=True))


def _choose_frequency(path: Path, field: BallField, mode: Mode) -> None:
    """Of the frequencies that differ by the drive's, take the one whose largest Fourier component is the constant."""
    if mode.kind.turns[-1]:
        spectra = periodic_columns(path, field, mode.kind, mode.along_q + mode.along_p, mode.frequencies)[0]
        harmonics = sorted(set().union(*spectra), key=abs)
        largest = max(harmonics, key=lambda k: float(f"{sum(float(abs(x.get(k, 0))) ** 2 for x in spectra):.12e}"))
        with field.working():
            mode.frequencies[-1] += field.number(path.drive.frequency * largest / path.periods)


def _snap(modes: Sequence[Mode], field: BallField) -> None:
    """Make frequencies that agree within their errors equal, so that the resonance of twin modes is found."""
    seen: list[acb] = []
    with field.working():
        for mode in modes:
            for j, frequency in enumerate(mode.frequencies):
                twins = [sign * x for x in seen for sign in (1, -1) if field.may_vanish(frequency - sign * x)]
                mode.frequencies[j] = twins[0] if twins else field.enclose(frequency).mid()
                seen.append(mode.frequencies[j])


def locate_floquet(hamiltonian: Hamiltonian, options: Options, angle: Expr) -> FloquetChart:
    _require_drive(hamiltonian, options, angle)
    bits = options.precision
    center, values, rests = _orbit(Drive(hamiltonian, new_field(hamiltonian, options).balls(), bits), options)
    field = new_field(hamiltonian, options, values).balls()
    drive, size = Drive(hamiltonian, field, bits), 2 * len(hamiltonian.coordinates)
    if hamiltonian.graded_values and not rests:
        raise InputError(
            "around a forced periodic orbit no parameter can be graded: leave out `small_parameter` and `weights`."
        )
    start = [field.number(x).real for x in center[1:]]
    path, at = Path(drive, start, rests, 1), Substitution(expansion_point(hamiltonian, center) if rests else {})
    hessian = np.array(
        [[at(drive.energy.diff(x).diff(y)) for y in drive.variables] for x in drive.variables], dtype=object
    )
    sets, modes, driven, reflects = coupled_sets(hessian), list[Mode](), list[Mode](), False
    for rows in ([*own, *(j + size // 2 for j in own)] for own in sets):
        part = hessian[np.ix_(rows, rows)]
        if all(entry.free_symbols <= set(values) for entry in part.flat):
            found = linear_modes(field, part.tolist(), None, False, [str(drive.variables[row]) for row in rows])
            if any(mode.kind.sign for mode in found):
                raise InputError("a zero frequency or a Jordan block does not go with Floquet's reduction.")
            modes += [embedded(field, mode, rows, size) for mode in found]
        else:
            found, negative = _driven_modes(drive, path, rows)
            driven += [embedded(field, mode, rows, size) for mode in found]
            modes, reflects = modes + driven[-len(found) :], reflects or negative
    path = Path(drive, start, rests, 2) if reflects else path
    for mode in driven:
        _choose_frequency(path, field, mode)
    _snap(driven, field)
    modes = in_order_of_modes(field, modes) if len(sets) < size // 2 else modes
    rate, grading = drive.frequency / path.periods, choose_grading(hamiltonian, options)
    grading = dataclasses.replace(grading, weights=settled_weights(hamiltonian, hamiltonian.core, at, grading.weights))
    frequencies = [field.number(rate), *(x for mode in modes for x in mode.frequencies)]
    module = resonant_module(options, field, None, [rate], modes, frequencies, reach(hamiltonian, options, grading))
    columns = [v for mode in modes for v in mode.along_q] + [v for mode in modes for v in mode.along_p]
    matrix, blocks = [list(row) for row in zip(*columns, strict=True)], [mode.kind for mode in modes]
    chart = FloquetChart(
        hamiltonian, options, field, center, blocks, matrix, frequencies, module, math.inf, grading, rests, path.periods
    )
    chart.path = path
    return chart
