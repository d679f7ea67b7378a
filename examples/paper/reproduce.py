"""Redraws the numerical figures of Efthymiopoulos and Harsoula, "The speed of Arnold diffusion" (arXiv:1302.1309).

    python examples/paper/reproduce.py --quick FOLDER    # a few minutes
    python examples/paper/reproduce.py FOLDER            # the full run behind docs/paper.md

Results that are in FOLDER already are reused, and an interrupted run goes on from its checkpoint.
With --cluster, the sweeps, FLI maps and ensembles run on that dask scheduler.
"""

import argparse
import math
import warnings
from pathlib import Path

import ensembles
import figures
import laws
import measure
import numpy as np

import lieseries as ls
from lieseries.dynamics.statistics import power_law


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|")


def print_table(runs, bounds):
    print_row("ε", "order", "r_opt", "‖R_opt‖", "proved bound (steps)")
    print_row(*["---"] * 5)
    for run in runs:
        eps = run["parameters"]["eps"]
        proved = f"{bounds[eps]['bound']:.3g} ({bounds[eps]['steps']})"
        print_row(eps, run["order"], run["optimal_step"], f"{run['optimal_remainder']:.3e}", proved)


def distance(run, first):
    """How many errors of their difference lie between two runs."""
    a, b = run["diffusion"]["J_F"], first["diffusion"]["J_F"]
    return (a["value"] - b["value"]) / math.hypot(a["error"], b["error"])


def print_diffusion(measured):
    print_row("ε", "T", "chaotic", "D(J_F)", "error", "exponent", "growth", "other seed", "half step")
    print_row(*["---"] * 9)
    for eps, runs in measured.items():
        found, first = ensembles.pooled(list(runs.values())), runs["first"]
        chaotic, tried = (sum(run["selection"][key] for run in runs.values()) for key in ("chaotic", "candidates"))
        print_row(
            eps,
            f"{first['time'] / 1e6:g}e6",
            f"{chaotic / tried:.0%}",
            f"{found['value']:.1e}",
            f"{found['error'] / found['value']:.0%}",
            f"{found['exponent']:.2f} ± {found['exponent_error']:.2f}",
            found["growth"],
            *(f"{distance(runs[name], first):+.1f}" if name in runs else "" for name in ("seed", "half")),
        )


def optimal_step(folder, runs, quick, cluster):
    for name, law in laws.remainders(folder, runs).items():
        print(f"a in r_opt ∝ ε^−a, {name}: {laws.stated(law, -1, 3)}")
    if not quick:
        for points in (3, 4, 5, 6):
            law = laws.steps_by_the_recipe(runs[:6] + measure.at_order_17(folder, cluster), points)
            print(f"a by the paper's recipe, with parabolas through {points} steps: {laws.stated(law, -1, 3)}")


def diffusion(folder, runs, bounds, quick, cluster):
    measured, by_eps = ensembles.all_best(folder, quick, cluster), {run["parameters"]["eps"]: run for run in runs}
    print_diffusion(measured)
    for name in ("seed", "half"):
        distances = [distance(own[name], own["first"]) for own in measured.values() if name in own]
        print(f"{name} against first: χ² = {np.square(distances).sum():.1f} for {len(distances)}")
    firsts = [own["first"] for own in measured.values()]
    shares = [run["energy_diffusion"] / run["diffusion"]["E_Z"]["value"] for run in firsts]
    print("the integrator's own D, over D(E_Z):", *(f"{share:.2%}" for share in shares))
    best = {eps: ensembles.pooled(list(own.values())) | {"time": own["first"]["time"]} for eps, own in measured.items()}
    for low, high in ((0, 1), (0.004, 1), (0.005, 1), (0.01, 1), (0, 0.008)):
        rows = [(by_eps[eps], found) for eps, found in best.items() if low <= eps <= high]
        if len(rows) > 2:
            law = power_law(*laws.columns(rows))
            print(f"p for ε from {low} to {high}: {laws.stated(law)}; intercept {law['intercept']:.2f}")

    recipe = {eps: ensembles.recipe(folder, eps, quick, cluster) for eps in best if eps >= 0.005}
    for quantity in ("E_Z", "J_F"):
        x, y, _ = laws.columns([(by_eps[eps], run["diffusion"][quantity]) for eps, run in recipe.items()])
        law = power_law(x, y)
        print(f"p of {quantity} by the paper's recipe: {laws.stated(law)}; intercept {law['intercept']:.2f}")
    heuristics = {eps: own["first"]["heuristic_factor"] for eps, own in measured.items()}
    ratios = laws.double_law(folder, by_eps, best, recipe, heuristics, bounds)
    print("D over the heuristic:", *(f"{ratio:.1e}" for ratio in ratios))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--cluster", metavar="ADDRESS")
    arguments = parser.parse_args()
    folder, quick, cluster = arguments.folder, arguments.quick, arguments.cluster
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", ls.LieSeriesWarning)  # Maps and long orbits reach past the radius on purpose.

    runs = measure.double_resonance(folder, quick, cluster)["runs"]
    runs += [] if quick else [result["runs"][0] for result in measure.past_the_paper(folder, cluster)]
    bounds = measure.bounds(folder, runs, quick)
    print_table(runs, bounds)
    optimal_step(folder, runs, quick, cluster)
    for (order, angles), slopes in laws.fourier_decay(folder, quick).items():
        print(f"slopes of the harmonics at order {order}, |k| over {angles} angles:", *np.round(slopes, 2))
    diffusion(folder, runs, bounds, quick, cluster)
    simple = laws.simple_law(folder, measure.simple_resonance(folder, quick, cluster))
    print("p at the simple resonance:", laws.stated(simple))
    figures.fli_maps(folder, quick, cluster)
    nf = figures.normal_form(0.008)
    print(f"critical energy at eps = 0.008: {ls.resonances(nf).critical_energy:.4f}")
    figures.sections(folder, nf, quick)
    figures.drift_and_variance(folder, nf, quick, cluster)
    figures.one_orbit(folder, nf, quick)
    figures.spreading(folder, quick)


if __name__ == "__main__":
    main()
