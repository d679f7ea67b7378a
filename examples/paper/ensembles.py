"""The ensembles at the double resonance: the best measurement of D, its checks, and the paper's own recipe."""

import functools
import math
import time as clock

import numpy as np
from measure import cached

import lieseries as ls
from lieseries.dynamics import statistics

BOUNDARY = 0.4  # The paper's orbits stay inside this radius. Those that pass it leave along one resonance.

# eps: (r_opt, step, time, time of the paper's recipe). The integrator's own diffusion, seen in H, is far below D at
# these steps. The times are short for large eps, where the orbits would otherwise leave.
FULL = {
    0.02: (8, 0.44, 1e6, 1e6), 0.018: (9, 0.44, 1e6, 2e6), 0.015: (9, 0.44, 2e6, 5e6), 0.013: (10, 0.42, 2e6, 1e7),
    0.012: (10, 0.42, 4e6, 2e7), 0.01: (11, 0.4, 4e6, 4e7), 0.008: (12, 0.38, 8e6, 6e7), 0.007: (13, 0.38, 8e6, 6e7),
    0.005: (15, 0.35, 8e6, 6e7), 0.004: (17, 0.31, 8e6, None), 0.002: (24, 0.24, 1.6e7, None),
}  # fmt: skip
QUICK = {
    0.02: (8, 0.44, 2e5, 2e5), 0.015: (9, 0.44, 4e5, 4e5), 0.012: (10, 0.42, 4e5, 4e5), 0.01: (11, 0.4, 4e5, 4e5),
}  # fmt: skip
# name: (seed, share of the step, orbits). The seeds differ, so the runs are independent and can be pooled.
RUNS = {"first": (0, 1, 768), "seed": (1, 1, 384), "half": (2, 0.5, 384)}


@functools.lru_cache(maxsize=1)
def _normal_form(eps, steps):
    problem = ls.example("arnold_double", eps=eps, steps=steps, order=steps + 1)
    return ls.normalize(problem.hamiltonian, **problem.options)


def _measured(folder, name, eps, steps, cluster, **settings):
    def compute(checkpoint):
        nf, started = _normal_form(eps, steps), clock.process_time()
        run = ls.diffusion(
            nf, starts="chaotic", boundary=BOUNDARY, checkpoint=checkpoint, cluster=cluster, progress=True, **settings
        )
        return settings | {
            "kept": run.values.shape[2],
            "selection": run.selection,
            "diffusion": run.diffusion,
            "variances": run.variances("J_F").tolist(),
            "energy_error": run.energy_error,
            "energy_diffusion": run.energy_diffusion,
            "heuristic_factor": ls.resonances(nf).heuristic_diffusion["value"] / run.remainder_norm**2,
            "warnings": run.warnings,
            "cpu_seconds": round(clock.process_time() - started),
        }

    return cached(folder, f"{name}_{eps}", compute)


def best(folder, eps, name, quick=False, cluster=None):
    """One of the RUNS: all kinds of chaotic starts, and the changes over all windows."""
    (steps, step, time, _), (seed, share, orbits) = (QUICK if quick else FULL)[eps], RUNS[name]
    orbits = orbits // 8 if quick else orbits if eps >= 0.004 else 384  # The transformation is costly there.
    settings = {"orbits": orbits, "time": time, "step": step * share, "seed": seed}
    settings |= {"samples": 16, "fli_time": 2e4 if quick else 1e5, "estimator": "windows"}
    return _measured(folder, f"d_{name}", eps, steps, cluster, **settings)


def all_best(folder, quick=False, cluster=None):
    """The runs by eps and name. Below eps = 0.004 there is the first one only."""
    return {
        eps: {name: best(folder, eps, name, quick, cluster) for name in RUNS if eps >= 0.004 or name == "first"}
        for eps in (QUICK if quick else FULL)
    }


def recipe(folder, eps, quick=False, cluster=None):
    """As the paper does it: 100 starts in the layers that an FLI map of 1000 periods shows, and their variance."""
    steps, step, _, time = (QUICK if quick else FULL)[eps]
    settings = {"orbits": 100, "time": time, "step": step, "seed": 0, "samples": 32, "fli_time": 2000 * math.pi}
    return _measured(folder, "d_recipe", eps, steps, cluster, **settings)


def pooled(runs, quantity="J_F"):
    """The mean over the orbits of several runs. Weighing by errors would favour runs that miss the rare orbits."""
    shares = np.array([run["kept"] for run in runs]) / sum(run["kept"] for run in runs)
    found = {}
    for key in ("value", "exponent", "age_exponent"):
        error = "error" if key == "value" else f"{key}_error"
        values, errors = np.array([[run["diffusion"][quantity][name] for name in (key, error)] for run in runs]).T
        found |= {key: float(shares @ values), error: float(np.linalg.norm(shares * errors))}
    return found | {"growth": statistics.growth(found)}
