"""The ensemble beside heyoka's batch mode, and evaluators beside symengine's LLVM Lambdify. All run on one thread."""

import os

os.environ.update(dict.fromkeys(("LIESERIES_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))

import heyoka
import numpy as np
import symengine as se
from timing import best_of, compare

import lieseries as ls

ORBITS, TIME, SAMPLES = 96, 1e5, 50
problem = ls.example("arnold_double")
turns = 2 * np.pi * np.arange(ORBITS) / ORBITS
start = np.column_stack(
    [0.4 + 0.027 * np.cos(turns), 0.2 + 0.027 * np.sin(turns), np.ones(ORBITS), np.zeros((ORBITS, 3))]
)


def energy(state):
    return (state[3] ** 2 + state[4] ** 2) / 2 + state[5] + 0.01 / (4 + np.cos(state[:3]).sum(axis=0))


def heyoka_ensemble():
    """Return a function that runs the ensemble and gives its energy error. Compilation is left out of the time."""
    *angles, i1, i2, i3 = heyoka.make_vars("a", "b", "c", "i1", "i2", "i3")
    h = (i1**2 + i2**2) / 2 + i3 + 0.01 / (4 + heyoka.sum([heyoka.cos(angle) for angle in angles]))
    batches = np.split(start[:, [3, 4, 5, 0, 1, 2]].T, ORBITS // heyoka.recommended_simd_size(), axis=1)
    integrator = heyoka.taylor_adaptive_batch(heyoka.hamiltonian(h, angles, [i1, i2, i3]), batches[0].copy(), tol=1e-11)

    def run():
        error = 0.0
        for batch in batches:
            integrator.state[:] = batch
            for _ in range(SAMPLES):
                for _ in range(int(TIME / SAMPLES / 100)):  # Its tolerance is relative, so the angles must stay small.
                    integrator.propagate_for(100.0)
                    integrator.state[:3] -= 2 * np.pi * np.rint(integrator.state[:3] / (2 * np.pi))
                error = max(error, np.abs(energy(integrator.state) - energy(batch)).max())
        return error

    return run


theirs, their_error = best_of(3, heyoka_ensemble())
seconds, orbits = best_of(5, lambda: ls.integrate(problem.hamiltonian, start, TIME, step=1 / 3, samples=SAMPLES))
compare(
    "ensemble, per orbit and unit of time",
    "heyoka",
    1e9 * theirs / (ORBITS * TIME),
    1e9 * seconds / (ORBITS * TIME),
    "ns",
)
print(f"{'':<44}energy errors: heyoka {their_error:.1e}, lieseries {orbits.energy_error:.1e}")

nf = ls.normalize(problem.hamiltonian, **problem.options | {"steps": 11})
points = np.random.default_rng(0).uniform([-0.2] * 3 + [0] * 3, [0.2] * 3 + [2 * np.pi] * 3, (4096, 6))

small = nf.generators[6]
compiling, peer = best_of(
    1, lambda: se.Lambdify([se.Symbol(name) for name in nf.variables], [small.expr], backend="llvm")
)
function = small.lambdify()
(theirs, expected), (seconds, found) = best_of(3, lambda: peer(points)), best_of(10, lambda: function(points))
assert np.abs(found - expected[:, 0]).max() < 1e-12 * np.abs(found).max()
count = len(small.terms())
compare(
    f"{count} terms, per term and point",
    "Lambdify",
    1e9 * theirs / (count * len(points)),
    1e9 * seconds / (count * len(points)),
    "ns",
)
print(f"{'':<44}Lambdify compiled for {compiling:.1f} s")

large = nf.remainder[17].lambdify()
seconds, _ = best_of(4, lambda: large(points[:512]))
count = len(large.table.coefficients)
print(f"{f'{count} terms, per term and point':<44}lieseries {1e9 * seconds / (count * 512):.3g} ns")
