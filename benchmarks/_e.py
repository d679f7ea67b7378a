"""Birkhoff normal forms in floats, beside DACE, celmech and hiten. All run on one thread, after a warm-up."""

import os

os.environ.update(
    dict.fromkeys(("LIESERIES_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
)

import logging
import math

import numpy as np
from timing import best_of, compare

import lieseries as ls

GOLDEN = np.array([1, (math.sqrt(5) - 1) / 2])


def ours(name, degree, powers):
    """The whole job: parsing, the linear normal form, the expansion and the steps."""

    def run():
        problem = ls.example(name, degree=degree)
        return ls.normalize(problem.hamiltonian, **problem.options)

    seconds, nf = best_of(15, run)
    return seconds, next(term.cos for term in nf.terms() if term.powers == powers)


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
    point = System.from_mu(0.012150585609624041).get_libration_point(1)
    return HamiltonianPipeline(point, degree).get_hamiltonian("complex_full_normal")


for degree in (20, 30):
    (theirs, expected), (seconds, found) = (
        best_of(5, lambda d=degree: with_dace(d)),
        ours("henon_heiles_golden", degree, (5, 5)),
    )
    assert math.isclose(found, expected, rel_tol=1e-8), (found, expected)
    compare(f"Henon-Heiles, golden ratio, degree {degree}", "DACE", theirs, seconds)

(theirs, expected), (seconds, found) = best_of(2, lambda: with_celmech(12)), ours("henon_heiles_golden", 12, (2, 2))
assert math.isclose(found, expected, rel_tol=1e-8), (found, expected)
compare("Henon-Heiles, golden ratio, degree 12", "celmech", theirs, seconds)
