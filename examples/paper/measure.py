"""The long computations of the reproduction. Each writes one small JSON file, and is skipped if that file exists."""

import json
import resource
import warnings
from pathlib import Path

import lieseries as ls

# (eps, order). The order leaves at least four orders past the minimum.
FULL = [
    (0.02, 17), (0.018, 17), (0.015, 17), (0.013, 17), (0.012, 17), (0.01, 17), (0.008, 18), (0.007, 18), (0.005, 21),
    (0.004, 22), (0.003, 24),
]  # fmt: skip
QUICK = [(0.02, 12), (0.015, 13), (0.012, 14), (0.01, 15)]
PAST_THE_PAPER = [(0.002, 28), (0.001, 38)]
SIMPLE = [  # (eps, order, time of the ensemble)
    (0.012, 10, 3e5), (0.01, 10, 1e6), (0.0085, 11, 1e6), (0.007, 11, 1e6), (0.006, 11, 2e6), (0.005, 11, 3e6),
    (0.004, 11, 3e6), (0.0035, 11, 1e7), (0.003, 11, 1e7), (0.0025, 12, 3e7), (0.002, 12, 3e7), (0.0017, 12, 1.5e8),
    (0.0015, 12, 1e8), (0.001, 12, 3e8),
]  # fmt: skip
SIMPLE_WITHOUT_ORBITS = {"eps": [0.0007, 0.0005, 0.0003, 0.0002, 0.0001], "order": [13, 13, 14, 15, 17]}
SIMPLE_QUICK = SIMPLE[:7]
# The last explicit order of each proof. A proof costs three times the floats' run.
PROOF_ORDERS = {
    0.02: 20, 0.018: 20, 0.015: 19, 0.013: 19, 0.012: 19, 0.01: 22, 0.008: 20,
    0.007: 20, 0.005: 21, 0.004: 22, 0.003: 24, 0.002: 24, 0.001: 32,
}  # fmt: skip
PROOF_STEPS = {0.001: 30}  # Elsewhere the proof looks for the best step.


def cached(folder, name, compute):
    """Return the content of a result file, and compute it first if it is missing."""
    path = Path(folder) / f"{name}.json"
    if not path.exists():
        print(f"computing {name}", flush=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ls.LieSeriesWarning)  # The results keep them.
            result = compute(path.with_suffix(".checkpoint"))
        path.write_text(json.dumps(result) + "\n")
        path.with_suffix(".checkpoint").unlink(missing_ok=True)
    return json.loads(path.read_text())


def _sweep(name, vary, checkpoint, **keywords):
    problem = ls.example(name)
    result = ls.sweep(problem.hamiltonian, vary, checkpoint=checkpoint, progress=True, **keywords, **problem.options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return {"runs": result.runs, "laws": result.laws, "seconds": result.seconds, "peak_bytes": peak}


def _remainders(folder, label, rows, cluster):
    vary = dict(zip(("eps", "order"), zip(*rows, strict=True), strict=True))
    return cached(folder, label, lambda checkpoint: _sweep("arnold_double", vary, checkpoint, cluster=cluster))


def double_resonance(folder, quick, cluster=None):
    """The optimal remainder at the paper's values of eps."""
    return _remainders(folder, "double", QUICK if quick else FULL, cluster)


def at_order_17(folder, cluster=None):
    """The remainders as the paper had them, where `double_resonance` goes further."""
    return _remainders(folder, "double_order_17", [(eps, 17) for eps, order in FULL if order > 17], cluster)["runs"]


def simple_resonance(folder, quick, cluster=None):
    """The optimal remainder, and D along the chaotic layer, as far down in eps as orbits can follow."""

    def one(eps, order, time):
        vary = {"eps": [eps], "order": [order], "time": [time]}
        settings = {"diffusion": {"orbits": 96, "samples": 20}, "cluster": cluster}
        return cached(folder, f"simple_{eps}", lambda state: _sweep("arnold_simple", vary, state, **settings))

    def rest(state):
        return _sweep("arnold_simple", SIMPLE_WITHOUT_ORBITS, state, max_order=22, cluster=cluster)

    runs = [one(*row)["runs"][0] for row in (SIMPLE_QUICK if quick else SIMPLE)]
    return runs if quick else runs + cached(folder, "simple_small", rest)["runs"]


def bounds(folder, runs, quick=False):
    """The proved bound for each run, at the best step that can be proved."""

    def prove(eps, order):
        problem = ls.example("arnold_double", eps=eps, order=order, steps=PROOF_STEPS.get(eps, "optimal"))
        proof = ls.verify(problem.hamiltonian, **problem.options, proof_order=order, progress=True)
        return {
            "order": order,
            "steps": proof.steps,
            "bound": proof.remainder_bound.rounded(3),
            "estimate": proof.remainder_norm,
            "drift_J_F": proof.drift_rates["J_F"].rounded(3) if "J_F" in proof.drift_rates else None,
        }

    results = {}
    for run in runs:
        eps = run["parameters"]["eps"]
        order = run["order"] if quick else PROOF_ORDERS[eps]
        results[eps] = cached(folder, f"bound_{eps}", lambda _, eps=eps, order=order: prove(eps, order))
    return results


def past_the_paper(folder, cluster=None):
    """The optimal remainder at the two values of eps that the paper could not reach."""
    return [_remainders(folder, f"double_{row[0]}", [row], cluster) for row in PAST_THE_PAPER]
