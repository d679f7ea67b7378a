"""The normal form of Hénon's map in four dimensions, beside MAD-NG's (pymadng), and the speed of tracking."""

import os

os.environ["LIESERIES_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import math

import numpy as np
from pymadng import MAD
from timing import best_of, compare

import lieseries as ls

# MAD-NG's maps have six variables. The last pair stays as it is, and only `normal` is timed.
SCRIPT = """
local x = MAD.damap{{nv=6, mo={order}}}
x:setvar{{0, 0, 0, 0, 0, 0}}
local a, b = 2*math.pi*0.168, 2*math.pi*0.201
local px, py_ = x.px + x.x^2 - x.y^2, x.py - 2*x.x*x.y
local m = x:copy()
m.status = "Xset"
m.x, m.px = x.x*math.cos(a) + px*math.sin(a), px*math.cos(a) - x.x*math.sin(a)
m.y, m.py = x.y*math.cos(b) + py_*math.sin(b), py_*math.cos(b) - x.y*math.sin(b)
local start = os.clock()
local nf = MAD.gphys.normal(m)
local seconds = os.clock() - start
py:send(seconds)
py:send(nf:analyse('anh'):anhx{{{power}, 0}})
"""


def madng(order, power):
    """Return the time, and the derivative of that order of the first tune by 2 I."""
    with MAD() as mad:
        mad.send(SCRIPT.format(order=order, power=power))
        return mad.recv(), mad.recv()


def main():
    for degree in (8, 12):
        power = degree // 2 - 1
        problem = ls.example("henon_map_4d", degree=degree)
        ours, nf = best_of(8, lambda problem=problem: ls.normalize(problem.hamiltonian, **problem.options))
        theirs, derivative = min(madng(degree - 1, power) for _ in range(2))
        compare(f"henon_map_4d, degree {degree}", "MAD-NG", theirs, ours)
        own = nf.normal_form.coefficient(f"I1^{power + 1}") * math.factorial(power + 1) / 2**power / math.tau
        print(f"  derivative {power} of the tune by 2 I1: {derivative:.12g} there, and {own:.12g} here")
        assert math.isclose(derivative, own, rel_tol=1e-8)
    ring = ls.example("fodo_ring")
    seconds, _ = best_of(3, lambda: ls.normalize(ring.hamiltonian, **ring.options))
    print(f"fodo_ring, 400 elements, degree 6: {seconds:.2f} s")
    points = np.random.default_rng(0).uniform(-0.05, 0.05, (1024, 4))
    seconds, _ = best_of(3, lambda: ls.iterate(problem.hamiltonian, points, 100_000, samples=1))
    print(f"tracking henon_map_4d: {seconds * 1e4 / len(points):.2f} ns a point and turn")


if __name__ == "__main__":
    main()
