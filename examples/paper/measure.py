"""The long computations of the reproduction. Each writes one small JSON file, and is skipped if that file exists."""

import json
import resource
import warnings
from pathlib import Path

import lieseries as ls

# (eps, order, time of the ensemble). The order leaves at least four orders past the minimum. The time is shorter for
# large eps, where the orbits would otherwise leave the domain.
FULL = [
    (0.02, 17, 1e6), (0.018, 17, 1e6), (0.015, 17, 3e6), (0.013, 17, 3e6), (0.012, 17, 1e7), (0.01, 17, 1e7),
    (0.008, 18, 1e7), (0.007, 18, 1e7), (0.005, 21, 1e7), (0.004, 22, 1e7), (0.003, 24, 1e7),
]  # fmt: skip
QUICK = [(0.02, 12, 3e5), (0.015, 13, 1e6), (0.012, 14, 1e6), (0.01, 15, 1e6)]
PAST_THE_PAPER = [(0.002, 28), (0.001, 38)]
SIMPLE = [
    (0.012, 10, 3e5), (0.01, 10, 1e6), (0.0085, 11, 1e6), (0.007, 11, 1e6), (0.006, 11, 2e6), (0.005, 11, 3e6),
    (0.004, 11, 3e6), (0.0035, 11, 1e7), (0.003, 11, 1e7), (0.0025, 12, 3e7), (0.002, 12, 3e7), (0.0017, 12, 1.5e8),
    (0.0015, 12, 1e8), (0.001, 12, 3e8),
]  # fmt: skip
SIMPLE_WITHOUT_ORBITS = {"eps": [0.0007, 0.0005, 0.0003, 0.0002, 0.0001], "order": [13, 13, 14, 15, 17]}
SIMPLE_QUICK = SIMPLE[:7]
PROOF_ORDERS = (19, 24)  # the least and the most explicit orders; a proof costs three times the floats' run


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


def _with_ensembles(folder, label, name, rows, orbits):
    vary = dict(zip(("eps", "order", "time"), zip(*rows, strict=True), strict=True))
    ensemble = {"orbits": orbits, "samples": 20}
    return cached(folder, label, lambda checkpoint: _sweep(name, vary, checkpoint, diffusion=ensemble))


def double_resonance(folder, quick):
    """The optimal remainder and D at the paper's values of eps."""
    return _with_ensembles(folder, "double", "arnold_double", QUICK if quick else FULL, 48 if quick else 192)


def simple_resonance(folder, quick):
    """The optimal remainder, and D along the chaotic layer, as far down in eps as orbits can follow."""
    rows = SIMPLE_QUICK if quick else SIMPLE
    runs = [_with_ensembles(folder, f"simple_{row[0]}", "arnold_simple", [row], 96)["runs"][0] for row in rows]
    if quick:
        return runs
    rest = cached(
        folder, "simple_small", lambda state: _sweep("arnold_simple", SIMPLE_WITHOUT_ORBITS, state, max_order=22)
    )
    return runs + rest["runs"]


def bounds(folder, runs, quick=False):
    """The proved bound for each run, at the best step that can be proved."""

    def prove(eps, order):
        problem = ls.example("arnold_double", eps=eps, order=order)
        proof = ls.verify(problem.hamiltonian, **problem.options, proof_order=order, progress=True)
        return {
            "order": order,
            "steps": proof.steps,
            "bound": proof.remainder_bound.rounded(3),
            "estimate": proof.remainder_norm,
        }

    results = {}
    for run in runs:
        eps, order = (
            run["parameters"]["eps"],
            run["order"] if quick else min(max(run["order"], PROOF_ORDERS[0]), PROOF_ORDERS[1]),
        )
        results[eps] = cached(folder, f"bound_{eps}", lambda _, eps=eps, order=order: prove(eps, order))
    return results


def past_the_paper(folder):
    """The optimal remainder at the two values of eps that the paper could not reach."""

    def one(eps, order):
        vary = {"eps": [eps], "order": [order]}
        return cached(folder, f"double_{eps}", lambda checkpoint: _sweep("arnold_double", vary, checkpoint))

    return [one(eps, order) for eps, order in PAST_THE_PAPER]
