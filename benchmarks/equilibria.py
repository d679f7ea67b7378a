"""Birkhoff normal forms in doubles, beside DACE, GTPSA, celmech and hiten. All run on one thread, after a warm-up.

Name the peers to run, or none for all.
"""

from timing import compare, one_thread, side_by_side

one_thread()

import contextlib
import functools
import logging
import math
import sys
import tempfile

import numpy as np
from scipy.optimize import brentq

import lieseries as ls

GOLDEN = np.array([1, (math.sqrt(5) - 1) / 2])
MU = 0.012150585609624041


def ours(name, degree):
    """The whole job: parsing, the linear normal form, the expansion and the steps."""
    problem = ls.example(name, degree=degree, precision=53)
    return ls.normalize(problem.hamiltonian, **problem.options)


def race(name, degree, peer, job, repeats, powers=None):
    """`job` returns the coefficient of the actions with these powers."""
    ours(name, degree)
    (theirs, expected), (seconds, nf) = side_by_side(repeats, job, lambda: ours(name, degree))
    if powers:
        found = next(term.cos for term in nf.terms() if term.powers == powers)
        assert math.isclose(found, expected, rel_tol=1e-7), (found, expected)
    compare(f"{name}, degree {degree}", peer, theirs, seconds)


def with_dace(degree):
    """A Lie loop in real arithmetic: in x and y with I = x y, the factors of i cancel."""
    from daceypy import DA

    DA.init(degree, 4)
    DA.setEps(1e-300)
    q1, q2 = (DA(1) + DA(3)) / math.sqrt(2), (DA(2) + DA(4)) / math.sqrt(2)
    h = GOLDEN[0] * DA(1) * DA(3) + GOLDEN[1] * DA(2) * DA(4) + q1 * q1 * q2 - q2 * q2 * q2 / 3
    first, second = GOLDEN.tolist()
    for current in range(3, degree + 1):
        chi = DA(0.0)
        for monomial in h.trim(current, current).getMonomials():
            a, b, c, d = exponents = list(monomial.m_jj)
            if (a, b) != (c, d):
                chi.setCoefficient(exponents, monomial.m_coeff.value / (first * (a - c) + second * (b - d)))
        slopes, term = [chi.deriv(j) for j in (1, 2, 3, 4)], h
        for j in range(1, (degree - 2) // (current - 2) + 1):
            term = (
                term.deriv(1) * slopes[2]
                + term.deriv(2) * slopes[3]
                - term.deriv(3) * slopes[0]
                - term.deriv(4) * slopes[1]
            ) / j
            h = h + term
    return h.getCoefficient([5, 5, 5, 5])


def with_celmech(degree):
    from celmech.poisson_series import PoissonSeries, PSTerm, birkhoff_normalize

    def series(*terms):
        return PoissonSeries.from_PSTerms([PSTerm(value, k, kbar, [], []) for value, k, kbar in terms])

    q1, q2 = (series((0.5**0.5, unit, [0, 0]), (0.5**0.5, [0, 0], unit)) for unit in ([1, 0], [0, 1]))
    h = {order: PoissonSeries(2, 0) for order in range(degree + 1)}
    h[2], h[3] = (
        series((GOLDEN[0], [1, 0], [1, 0]), (GOLDEN[1], [0, 1], [0, 1])),
        q1 * q1 * q2 + q2 * q2 * q2 * (-1 / 3),
    )
    return birkhoff_normalize(GOLDEN, h, degree)[1][8][(2, 2, 2, 2)].real


def with_hiten(degree):
    from hiten import System
    from hiten.algorithms.hamiltonian.pipeline import HamiltonianPipeline

    logging.disable(logging.WARNING)
    point = System.from_mu(MU).get_libration_point(1)
    return HamiltonianPipeline(point, degree).get_hamiltonian("complex_full_normal")


def gtpsa_at_l1(degree):
    """Return the job. Its linear normal form is made here, and is not timed."""
    from gtpsa import Algebra

    bodies = (1 - MU, -MU), (MU, 1 - MU)
    place = brentq(lambda x: x - sum(m * (x - a) / abs(x - a) ** 3 for m, a in bodies), 0.5, 0.95, xtol=1e-16)
    pull = sum(m / abs(place - a) ** 3 for m, a in bodies)
    hessian, form = np.diag([-2 * pull, pull, pull, 1, 1, 1]), np.kron([[0, 1], [-1, 0]], np.eye(3))
    hessian[[0, 4], [4, 0]], hessian[[1, 3], [3, 1]] = -1, 1
    values, vectors = np.linalg.eig(form @ hessian)
    chosen = np.argsort(-(2 * values.real + values.imag))[:3]  # the saddle comes first
    pairs = [(vectors[:, j], vectors[:, np.abs(values + values[j]).argmin()]) for j in chosen]
    basis = np.column_stack([vector for x, y in pairs for vector in (x, y / (x @ form @ y))])
    algebra = Algebra(values[chosen], degree)

    def job():
        potential = algebra.new()
        for mass, at in bodies:
            square = algebra.new()
            for offset, row in zip((place - at, 0, 0), basis, strict=False):
                coordinate = algebra.new([offset, *row])
                algebra.add_to(square, 1.0, algebra.times(coordinate, coordinate))
            algebra.add_to(potential, 1.0, algebra.over_root(-mass, square))
        return algebra.normal_form(potential, (4, 0, 0))

    return job


peers = sys.argv[1:] or ["dace", "gtpsa", "celmech", "hiten"]
if "dace" in peers:
    for degree in (20, 30):
        race("henon_heiles_golden", degree, "DACE", functools.partial(with_dace, degree), 20, (5, 5))
if "gtpsa" in peers:
    for degree in (16, 20):
        race("earth_moon_l1", degree, "GTPSA", gtpsa_at_l1(degree), 2, (4, 0, 0))
if "celmech" in peers:
    race("henon_heiles_golden", 12, "celmech", lambda: with_celmech(12), 2, (2, 2))
if "hiten" in peers:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # hiten writes logs where it runs
        with_hiten(4)
        race("earth_moon_l1", 12, "hiten", lambda: with_hiten(12), 2)
