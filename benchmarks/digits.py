"""Floats of 106 and 212 bits beside doubles and arb, and the cost of watching the digits. All run on one thread."""

import os

os.environ["LIESERIES_THREADS"] = "1"

import math
import sys

from timing import best_of, compare

import lieseries as ls
from lieseries.expansion import rings
from lieseries.normalization.audit import Audit
from lieseries.normalization.normalizer import run_steps


def earth_moon(degree, repeats, **options):
    """The whole job. Return its time, and the coefficient of the highest power of the saddle's action."""
    problem = ls.example("earth_moon_l1", degree=degree, **options)
    ls.normalize(problem.hamiltonian, **problem.options | {"degree": 6})
    seconds, nf = best_of(repeats, lambda: ls.normalize(problem.hamiltonian, **problem.options))
    last = next(term.cos for term in nf.terms() if term.powers == (degree // 2, 0, 0))
    return seconds, float(last), nf


degree = int(sys.argv[1]) if len(sys.argv) > 1 else 18
doubles, expected, nf = earth_moon(degree, 3)
assert nf.precision == 53
run = run_steps(nf.chart, 0.0)
print(f"degree {degree}: doubles {doubles:.3g} s; reading the errors of Z {best_of(5, lambda: Audit(run))[0]:.2g} s")
times = {}
for ring in ("float", "ball"):
    for bits in (106, 212):
        times[ring, bits], found, _ = earth_moon(degree, 1, coefficients=ring, precision=bits)
        assert math.isclose(found, expected, rel_tol=1e-6), (found, expected)
        print(f"{ring}s of {bits} bits {times[ring, bits]:.3g} s: {times[ring, bits] / doubles:.3g} times the doubles'")

if "--no-arb" not in sys.argv:
    rings.COMPILED_BITS = 53  # which leaves the higher precisions to arb
    seconds, found, _ = earth_moon(degree, 1, precision=212)
    assert math.isclose(found, expected, rel_tol=1e-6), (found, expected)
    compare(f"Earth-Moon L1, degree {degree}, 212 bits", "arb", seconds, times["float", 212])
