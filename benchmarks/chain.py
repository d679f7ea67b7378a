"""The chain of Fermi, Pasta, Ulam and Tsingou, beside GTPSA. Both run on one thread, after a warm-up."""

from timing import compare, one_thread, side_by_side

one_thread()

import math
import warnings

import numpy as np
from gtpsa import Algebra

import lieseries as ls

warnings.simplefilter("ignore", ls.LieSeriesWarning)  # of small divisors


def ours(count, degree):
    """The whole job: parsing, the linear normal form, the expansion and the steps."""
    places, momenta = ([f"{letter}{j}" for j in range(1, count + 1)] for letter in "qp")
    springs = [f"({b} - {a})" for a, b in zip(["0", *places], [*places, "0"], strict=True)]
    text = " + ".join([f"{p}^2/2" for p in momenta] + [f"{d}^2/2 + {d}^3/12" for d in springs])
    return ls.normalize(ls.Hamiltonian(text, coordinates=places, momenta=momenta), degree=degree, precision=53)


def with_gtpsa(algebra):
    """In real arithmetic: in x and y with I = x y, the factors of i cancel. The modes are given in closed form."""
    count = len(algebra.rates)
    shapes = np.sin(np.outer(np.arange(count + 2), np.arange(1, count + 1)) * math.pi / (count + 1))
    total, square, cube = algebra.new(), algebra.new(), algebra.new()
    for row in np.diff(shapes, axis=0) / np.sqrt((count + 1) * algebra.rates):
        stretch = algebra.new(np.repeat(row, 2), 1)
        algebra.add_to(total, 1 / 12, algebra.times(algebra.times(stretch, stretch, square), stretch, cube))
    return algebra.normal_form(total, [algebra.degree // 2] + [0] * (count - 1))


for count, degree in ((10, 6), (31, 4)):
    algebra = Algebra(2 * np.sin(np.arange(1, count + 1) * math.pi / (2 * count + 2)), degree)
    (theirs, expected), (seconds, nf) = side_by_side(
        4, lambda a=algebra: with_gtpsa(a), lambda n=count, d=degree: ours(n, d)
    )
    found = next(term.cos for term in nf.terms() if term.powers[-1] == degree // 2)
    assert math.isclose(found, expected, rel_tol=1e-8), (found, expected)
    compare(f"chain of {count} masses, degree {degree}", "GTPSA", theirs, seconds)

problem = ls.example("double_pendulum")
[(seconds, _)] = side_by_side(2, lambda: ls.normalize(problem.hamiltonian, **problem.options))
print(f"{'double_pendulum, with its symbols':<44}{seconds:.3g} s")
