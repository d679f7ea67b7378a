"""Resonant variables: J = Σ k J_R + Σ m J_F, with the angles φ_R = k·φ and φ_F = m·φ."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import symengine as se
from flint import fmpz_mat, fmpz_mpoly_ctx

from lieseries.algebra.series import Series
from lieseries.normalization.diagnosis import fast_vectors
from lieseries.normalization.result import NormalForm
from lieseries.problem.hamiltonian import symbols_of
from lieseries.scalars.field import approximate
from lieseries.series.functions import SeriesFunction
from lieseries.series.real_form import written_terms
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError

Array = np.ndarray


def require_numerical(nf: object, what: str) -> None:
    if not isinstance(nf, NormalForm):
        raise InputError(f"{what} takes a normal form, as ls.normalize returns it.")
    if nf.hamiltonian.kepler is not None:
        raise InputError(
            f"{what} works around a point, and a problem with `kepler` has none. Make a Hamiltonian of the secular "
            "`expr`, without `kepler`, and give it a `center`."
        )
    if nf.hamiltonian.is_map:
        raise InputError(f"{what} works on flows. For a map there are portrait, iterate, islands and driving_terms.")
    if not nf.chart.grading.has_center:
        raise InputError(f"{what} works around a point: give the problem a `center`.")
    if nf.hamiltonian.symbols:
        raise InputError(
            f"{what} needs numbers: give values to {', '.join(nf.hamiltonian.symbols)} under [parameters]."
        )


class ResonantFrame:
    """The k are the resonances within the Fourier cut, and the m a shortest basis of the vectors orthogonal to them."""

    def __init__(self, nf: NormalForm) -> None:
        self.nf, self.chart = nf, nf.chart
        self.size, self.multiplicity = self.chart.space.size, nf.multiplicity
        self.resonances = nf.resonances[: nf.multiplicity]
        self.integrals = fast_vectors(self.chart, self.multiplicity)
        self.basis = np.array(self.resonances + self.integrals, dtype=np.float64)
        self.frequencies = np.array([approximate(self.chart.field, omega) for omega in self.chart.frequencies])
        self.function = nf.lambdify()

    def names(self, stem: str) -> list[str]:
        """Return the names of the actions, for stem "J", or of the angles, for "phi"."""
        count = len(self.integrals)
        return [f"{stem}_R{i + 1}" for i in range(self.multiplicity)] + [
            f"{stem}_F{i + 1 if i else ''}" for i in range(count)
        ]

    def actions_and_angles(self, points: Array) -> tuple[Array, Array]:
        space, count = self.chart.space, self.chart.space.angle_count
        q, p = np.split(points[..., 2 * count :], 2, axis=-1)
        parts = [(points[..., :count], points[..., count : 2 * count])]
        with np.errstate(all="ignore"):
            for block, pairs, _ in space.placed[count:]:
                own = slice(pairs.start - count, pairs.stop - count)
                parts.append(block.actions_and_angles(q[..., own], p[..., own]))
        actions, angles = zip(*parts, strict=True)
        return np.concatenate(actions, axis=-1), np.concatenate(angles, axis=-1)

    def actions(self, points: Array) -> Array:
        """Return (J_R, J_F)."""
        return np.asarray(self.actions_and_angles(points)[0] @ np.linalg.inv(self.basis))

    def angles(self, points: Array) -> Array:
        """Return (φ_R, φ_F) in [0, 2π)."""
        return np.asarray(
            np.nan_to_num(self.actions_and_angles(points)[1], posinf=0, neginf=0) @ self.basis.T % (2 * np.pi)
        )

    def point(self, resonant_actions: Array, resonant_angles: Array) -> Array:
        """Return points of an action-angle problem, with J_F = φ_F = 0."""
        vectors = self.basis[: self.multiplicity]
        return np.concatenate(
            np.broadcast_arrays(resonant_actions @ vectors, resonant_angles @ np.linalg.pinv(vectors).T), axis=-1
        )

    def quadratic_part(self) -> SeriesFunction:
        """Return the terms of Z without angles, through degree 2 in the actions."""
        return self.nf.where(
            lambda exponents: ~exponents[:, : self.size].any(axis=1) & (exponents.sum(axis=1) <= 2)
        ).lambdify()

    def fast_energy(self, points: Array) -> Array:
        """Return Σ (ω·m) J_F."""
        return np.asarray(
            self.actions(points)[..., self.multiplicity :] @ (self.basis @ self.frequencies)[self.multiplicity :]
        )

    def energy(self, points: Array) -> Array:
        """Return E_Z = Z − Σ (ω·m) J_F."""
        return np.asarray(self.function(points) - self.fast_energy(points))

    def rewritten(self, series: Series) -> Expr:
        """Return a part of Z in the resonant variables."""
        ring, basis = self.chart.ring, self.resonances + self.integrals
        context, inverse = fmpz_mpoly_ctx.get(("J", self.size), "lex"), fmpz_mat(basis).inv()
        forms = [sum(row[j] * x for row, x in zip(basis, context.gens(), strict=True)) for j in range(self.size)]
        actions, angles = (symbols_of(tuple(self.names(stem))) for stem in ("J", "phi"))
        names, sums = self.chart.space.names.actions, defaultdict(list)
        for term in written_terms(series.total, "actions"):
            polynomial, others = context.constant(1), []
            for name, power in term.monomial:  # Whole powers of the actions are multiplied out, and roots stay.
                if name in names:
                    j = names.index(name)
                    polynomial *= forms[j] ** int(power)
                    others += [se.sqrt(se.Add(*[row[j] * x for row, x in zip(basis, actions, strict=True)]))] * (
                        power.denominator - 1
                    )
                else:
                    others.append(se.Symbol(name) ** int(power))
            multiples = (fmpz_mat([list(term.harmonic)]) * inverse).entries()
            phase = se.Add(
                *[se.Rational(int(n.p), int(n.q)) * angle for n, angle in zip(multiples, angles, strict=True)]
            )
            for wave, scalar in ((se.cos, term.cos), (se.sin, term.sin)):
                if scalar is None:
                    continue
                for powers, count in polynomial.terms():
                    sums[
                        se.Mul(*[x ** int(n) for x, n in zip(actions, powers, strict=True)], *others), wave(phase)
                    ].append((scalar, int(count)))
        with ring.field.working():
            totals = {
                key: sum((scalar * count for scalar, count in parts), ring.field.number(0))
                for key, parts in sums.items()
            }
        return se.Add(
            *[se.Mul(ring.expression(total), *key) for key, total in totals.items() if not ring.field.may_vanish(total)]
        )
