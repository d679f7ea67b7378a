"""Pieces as tables of doubles, and their values on orbits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import symengine as se
from flint import fmpq

from lieseries.kepler import kernels
from lieseries.kepler.chart import OrbitChart
from lieseries.kepler.formulas import ElementFormulas
from lieseries.kepler.points import AXIS, ECCENTRICITY, FURTHER, TILT, Array, Points, wrapped
from lieseries.kepler.quotients import ACTION, COSINE, ETA, Polynomial, Quotient, unpacked
from lieseries.kepler.ring import OrbitPiece
from lieseries.kepler.terms import INTEGRAL, PLAIN, Key
from lieseries.kepler.writing import sum_text
from lieseries.system.errors import InputError, warn
from lieseries.system.machine import in_order

# A divisor's value, over the sum of the sizes of its terms.
VANISHING, SMALL = 1e-4, 3e-3
# Where terms in 1/e cancel, values below _BRIDGE are interpolated from both sides of e = 0.
_BRIDGE = 0.06
_NODES = np.outer([-1, 1], np.sqrt(0.05 + 0.04 * np.cos(np.pi * (np.arange(9) + 0.5) / 9))).ravel()
_CHUNK = 2048


def action_unit(points: Points, rows: Array) -> float:
    """Return a power of two near L. Actions are measured in it, since high powers of L would overflow."""
    return 2.0 ** round(math.log2(points.mu * float(np.median(rows[:, AXIS]))) / 2) if len(rows) else 1.0


def _exactly(value: float) -> fmpq:
    return fmpq(*float(value).as_integer_ratio())


class _Terms:
    """The arrays of `kernels.evaluate`."""

    def __init__(self, terms: Sequence[tuple[int, Key, list[int], Polynomial]], columns: list[int], count: int) -> None:
        harmonics: dict[tuple[int, ...], int] = {}
        monomials: dict[tuple[int, ...], int] = {}
        rows: list[tuple[int, ...]] = []
        places: list[int] = []
        for target, key, outer, polynomial in terms:
            start, wave = len(places), harmonics.setdefault(key.harmonic, len(harmonics))
            for monomial in polynomial.monoms():
                exponents = (*(int(monomial[j]) for j in columns), *[0] * len(outer))
                places.append(monomials.setdefault(exponents, len(monomials)))
            factor = monomials.setdefault((*[0] * len(columns), *outer), len(monomials))
            rows.append((target, wave, key.is_sine, factor, start, len(places)))
        try:
            numbers = np.array([int(c.p) / int(c.q) for *_, polynomial in terms for c in polynomial.coeffs()], float)
        except OverflowError:
            raise InputError("a coefficient overflows at these values of the symbols.") from None
        tables = (np.array(entries, np.int64) for entries in (rows, list(harmonics), list(monomials), places))
        self.arrays, self.count = (*tables, numbers), count

    def __call__(self, values: Array, angles: Array) -> Array:
        result = np.zeros((len(values), self.count))

        def fill(start: int) -> None:
            part = slice(start, start + _CHUNK)
            kernels.evaluate(*self.arrays, values[part], angles[part], result[part])

        if self.arrays[-1].size:
            list(in_order(fill, range(0, len(values), _CHUNK), len(values) > _CHUNK))
        return result


class Setting(NamedTuple):
    chart: OrbitChart
    points: Points
    unit: float  # of action
    divisors: Sequence[int]  # the factors of the coefficients that are watched


class Table:
    """Several pieces, with numbers for the symbols."""

    def __init__(self, pieces: Sequence[OrbitPiece], setting: Setting) -> None:
        self.chart, points, unit, divisors = setting
        self.points, self.unit, field = points, unit, self.chart.coefficients
        self.anomaly = self.chart.ring.anomaly
        self._atoms = sorted(field.slopes)
        columns = [*range(field.moving_count), *self._atoms]
        images = [x * _exactly(unit) if ACTION <= j < field.moving_count else x for j, x in enumerate(field.variables)]
        with np.errstate(all="ignore"):
            constants = {j: float(points.at()(x)) for j, x in enumerate(field.meanings) if j not in columns}
        for j, value in constants.items():
            if not math.isfinite(value):
                raise InputError(f"{field.meanings[j]} is singular or not real at these values of the symbols.")
            images[j] = field.context.constant(_exactly(value))
        self._factors = sorted({j for piece in pieces for x in piece.groups.values() for j in x.factors} | {*divisors})
        self._watched = [self._factors.index(j) for j in divisors]
        factors, norms = [], {}
        for j in self._factors:
            if (factor := field.factors[j].compose(*images)).is_zero():
                raise InputError(
                    f"the result divides by {self._name(j)}, which is zero at these values of the symbols."
                )
            norms[j] = max(map(abs, factor.coeffs()))
            factors.append(factor / norms[j])
        still = self.chart.ring.still
        self._factor_terms = _Terms([(j, still, [], x) for j, x in enumerate(factors)], columns, len(factors))
        self._sizes = _Terms([(j, still, [], x) for j, x in enumerate(factors)], columns, len(factors))
        np.abs(self._sizes.arrays[-1], out=self._sizes.arrays[-1])

        def term(target: int, key: Key, value: Quotient) -> tuple[int, Key, list[int], Polynomial]:
            below = dict(unpacked(value.powers))
            norm = math.prod((norms[j] ** n for j, n in below.items()), start=fmpq(1))
            outer = [key.e, key.s, *key.special, pieces[target].poles, *(below.get(j, 0) for j in self._factors)]
            return target, key, outer, value.numerator.compose(*images) / norm

        terms = [term(j, *item) for j, piece in enumerate(pieces) for item in piece.groups.items()]
        self._terms = _Terms(terms, columns, len(pieces))
        self._has_integral = any(key.special[INTEGRAL] for _, key, _, _ in terms)
        self._below_e = field.factors.index(field.variables[ETA] - 1)
        self._may_cancel = self._below_e in self._factors and any(
            piece.poles or any(key.special != PLAIN for key in piece.groups) for piece in pieces
        )

    def _name(self, factor: int) -> str:
        return sum_text(ElementFormulas(self.chart).divisor(factor))

    def _variables(self, rows: Array) -> Array:
        points, e = self.points, rows[:, ECCENTRICITY]
        action, further = np.sqrt(points.mu * rows[:, AXIS]), rows[:, FURTHER : FURTHER + points.further]
        columns = [np.sqrt((1 - e) * (1 + e)), np.cos(rows[:, TILT]), action / self.unit, *(further.T / self.unit)]
        if self._atoms:
            names = map(se.Symbol, self.chart.hamiltonian.variables)
            at = points.at(dict(zip(names, points.delaunay(rows, (len(rows),)).T, strict=True)))
            columns += [at(self.chart.coefficients.meanings[j]) for j in self._atoms]
        return np.column_stack(columns)

    def _direct(self, rows: Array) -> Array:
        variables, e = self._variables(rows), np.ascontiguousarray(rows[:, ECCENTRICITY])
        angles, along = np.ascontiguousarray(wrapped(rows[:, self.points.angle_columns])), np.ones((len(rows), 6))
        if self.anomaly != "l":
            kernels.anomalies(e, np.ascontiguousarray(angles[:, 0]), self._has_integral, along)
            angles[:, 0] = along[:, "fu".index(self.anomaly)]
        over_w = along[:, 2] / variables[:, ETA] ** 2 if self.anomaly == "f" else 1 / along[:, 2]
        factors = self._factor_terms(variables, angles)
        if self._below_e in self._factors:
            factors[:, self._factors.index(self._below_e)] = -(e**2) / (1 + variables[:, ETA])
        return self._terms(
            np.column_stack([variables, e, np.sin(rows[:, TILT]), along[:, 3:], over_w, 1 / factors]), angles
        )

    def _bridged(self, rows: Array) -> Array:
        """Return the values at small e from those at larger ±e, or as they are where they prove to be singular."""
        e = np.append(_NODES, _BRIDGE)
        spread = np.repeat(rows[:, None], len(e), axis=1)
        spread[:, :, ECCENTRICITY] = e
        values = self._direct(spread.reshape(-1, rows.shape[1])).reshape(len(rows), len(e), -1)

        def interpolated(at: Array) -> Array:
            weights = 1 / (np.prod(_NODES[:, None] - _NODES + np.eye(len(_NODES)), axis=1) * (at[:, None] - _NODES))
            return np.asarray(np.einsum("pn,pnk->pk", weights, values[:, :-1]) / weights.sum(axis=1)[:, None])

        error = np.abs(interpolated(np.full(len(rows), _BRIDGE)) - values[:, -1])
        return np.where(
            error <= 1e-6 * np.abs(values).max(axis=1), interpolated(rows[:, ECCENTRICITY]), self._direct(rows)
        )

    def __call__(self, rows: Array) -> Array:
        """Return the value of each piece on each orbit."""
        with np.errstate(all="ignore"):
            result = self._direct(rows)
            if self._may_cancel and (small := rows[:, ECCENTRICITY] < _BRIDGE).any():
                result[small] = self._bridged(rows[small])
        return result

    def divisors(self, rows: Array) -> Array:
        """Return each watched divisor over the sum of the sizes of its terms."""
        variables, angles = self._variables(rows), np.zeros((len(rows), len(self.points.angle_columns)))
        sizes = np.abs(variables)
        sizes[:, [ETA, COSINE]] = 1
        return np.asarray(self._factor_terms(variables, angles) / self._sizes(sizes, angles))[:, self._watched]

    def describe(self, place: int, row: Array) -> str:
        """Return what is wrong with an orbit on which a watched divisor is near zero."""
        factor = self._factors[self._watched[place]]
        degrees = self.chart.coefficients.factors[factor].degrees()
        if degrees[COSINE] and sum(degrees) == degrees[COSINE]:
            tilt = math.degrees(row[TILT])
            return (
                f"i = {tilt:.4f}° is near a critical inclination, where the divisor {self._name(factor)} is zero "
                "(s = sin i, c = cos i)"
            )
        return f"the orbit with a = {row[AXIS]:.6g} is near a resonance, where the divisor {self._name(factor)} is zero"

    def refuse(self, is_bad: Array, rows: Array) -> None:
        if is_bad.any():
            point, place = np.argwhere(is_bad)[0]
            raise InputError(
                f"{self.describe(place, rows[point])}, and the series fail there. Leave the slow angle out of "
                "`eliminate`."
            )

    def check(self, rows: Array, warns: bool = True) -> None:
        """Refuse orbits on which a divisor vanishes, and warn of those on which one is small."""
        if self._watched:
            sizes = np.abs(self.divisors(rows))
            self.refuse(sizes < VANISHING, rows)
            if warns and (sizes < SMALL).any():
                point, place = np.argwhere(sizes < SMALL)[0]
                warn(f"{self.describe(place, rows[point])}: the series lose accuracy.")
