"""Redraws the numerical figures of Efthymiopoulos and Harsoula, "The speed of Arnold diffusion" (arXiv:1302.1309).

    python examples/paper/reproduce.py --quick FOLDER    # a few minutes
    python examples/paper/reproduce.py FOLDER            # the full run behind docs/paper.md

Results that are in FOLDER already are reused, and an interrupted run goes on from its checkpoint.
"""

import argparse
import warnings
from pathlib import Path

import figures
import measure

import lieseries as ls


def with_error(found):
    return f"{found['value']:.1e} ± {found['error']:.0e}" if found else ""


def print_table(runs, bounds):
    print("| ε | order | r_opt | ‖R_opt‖, estimate | proved bound (steps) | D(E_Z) | D(J_F) |")
    print("| --- " * 7 + "|")
    for run in runs:
        eps, found = run["parameters"]["eps"], run.get("diffusion", {})
        proof = bounds.get(eps)
        proved = f"{proof['bound']:.3g} ({proof['steps']})" if proof else ""
        cells = eps, run["order"], run["optimal_step"], f"{run['optimal_remainder']:.4e}", proved
        print("|", " | ".join(map(str, (*cells, with_error(found.get("E_Z")), with_error(found.get("J_F"))))), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--quick", action="store_true")
    folder, quick = (arguments := parser.parse_args()).folder, arguments.quick
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", ls.LieSeriesWarning)  # Maps and long orbits reach past the radius on purpose.

    measured = measure.double_resonance(folder, quick)["runs"]
    runs = measured + ([] if quick else [result["runs"][0] for result in measure.past_the_paper(folder)])
    print_table(runs, measure.bounds(folder, runs, quick))
    print("exponent of r_opt: {:.3f} ± {:.3f}".format(*figures.remainders(folder, runs)))
    print(*figures.double_law(folder, measured), sep="\n")
    print("slope of the transformation's harmonics:", figures.fourier_decay(folder, quick))
    print("simple resonance:", figures.simple_law(folder, measure.simple_resonance(folder, quick)))
    figures.fli_maps(folder, quick)
    nf = figures.normal_form(0.008)
    print(f"critical energy at eps = 0.008: {ls.resonances(nf).critical_energy:.4f}")
    figures.sections(folder, nf, quick)
    figures.drift_and_variance(folder, nf, quick)
    figures.one_orbit(folder, nf, quick)
    figures.spreading(folder, quick)


if __name__ == "__main__":
    main()
