"""What `verify` proves on the problems of the manual, and its processor time. Name some jobs to run those alone."""

import sys
import time

from timing import one_thread

one_thread()

import lieseries as ls

POLAR = ls.Hamiltonian(
    "(pr^2 + pt^2/r^2)/2 - pt - (1 - mu)/r + mu*r*cos(th) - mu/sqrt(r^2 + 1 - 2*r*cos(th))",
    coordinates="r th",
    momenta="pr pt",
    parameters={"mu": 0.00095388},
)
AT_L4, AGE = {"center": [1, "pi/3", 0, 1]}, 7.3e9


def shipped(name, **options):
    problem = ls.example(name)
    return problem.hamiltonian, {x: problem.options[x] for x in ("center", "near") if x in problem.options} | options


JOBS = {
    "henon_heiles": shipped("henon_heiles", radius=0.28, steps=8, order=20),
    "l1": shipped("earth_moon_l1", radius=0.02, steps=6, order=12),
    "l4_polar": (POLAR, AT_L4 | {"radius": 0.028, "initial_radius": 0.025, "order": 40}),
    "l4_polar_largest": (POLAR, AT_L4 | {"time": AGE, "order": 30}),
    "l4_cartesian_largest": shipped("sun_jupiter_l4", time=AGE, order=26),
    "henon_map": shipped("henon_map", time=1e6, order=40),
    "henon_map_4d": shipped("henon_map_4d", time=1e6, order=16),
    "elliptic_l4": shipped("elliptic_l4", time=AGE, order=8),
}

for name in sys.argv[1:] or JOBS:
    hamiltonian, options = JOBS[name]
    started = time.process_time()
    proof = ls.verify(hamiltonian, **options)
    claims = [f"{time.process_time() - started:.3g} s"]
    if proof.remainder_bound and "steps" in options:
        claims.append(
            f"bound {proof.remainder_bound}, {float(proof.remainder_bound) / proof.remainder_norm:.3g} estimates"
        )
    if stable := proof.stability:
        claims.append(f"time {stable.time} by {stable.steps} steps, radii {stable.radii}")
    print(f"{name:<22}{'; '.join(claims)}", flush=True)
