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


def double_resonance(folder, quick):
    """The optimal remainder and D at the paper's values of eps."""
    vary = dict(zip(("eps", "order", "time"), zip(*(QUICK if quick else FULL), strict=True), strict=True))
    ensemble = {"orbits": 48 if quick else 192, "samples": 20}
    return cached(folder, "double", lambda checkpoint: _sweep("arnold_double", vary, checkpoint, diffusion=ensemble))


def past_the_paper(folder):
    """The optimal remainder at the two values of eps that the paper could not reach."""

    def one(eps, order):
        vary = {"eps": [eps], "order": [order]}
        return cached(folder, f"double_{eps}", lambda checkpoint: _sweep("arnold_double", vary, checkpoint))

    return [one(eps, order) for eps, order in PAST_THE_PAPER]
