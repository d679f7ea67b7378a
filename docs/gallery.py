"""Writes gallery.md: each shipped problem, with the start of its result. Run it after a change to either."""

import re
import warnings
from pathlib import Path

import lieseries as ls
from lieseries.problem.files import example_names, example_text

TERMS = 8
INTRODUCTION = f"""# Gallery

Each problem that ships with lieseries, and the first {TERMS} terms of its normal form Z. To run one:
`lieseries example NAME > mine.toml`, and then `lieseries normalize mine.toml`.
[which-keys.md](which-keys.md) helps to choose.
"""


def entry(name, nf):
    comment, _, text = example_text(name).strip().partition("\n")
    formulas = re.findall(r"\\begin\{align\*\}\n(.*?)\n\\end\{align\*\}", nf.latex(max_terms=TERMS), re.DOTALL)
    parts = [f"## {name}", comment.removeprefix("# "), f"~~~toml\n{text.strip()}\n~~~"]
    parts += [f"$$\n\\begin{{aligned}}\n{formula}\n\\end{{aligned}}\n$$" for formula in formulas]
    if nf.optimal_step is not None:
        norm = nf.remainder_norms[nf.optimal_step]
        parts.append(f"The estimate of the remainder is least after {nf.optimal_step} steps, at {norm:.3g}.")
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    warnings.simplefilter("ignore", ls.LieSeriesWarning)
    problems = {name: ls.example(name) for name in example_names()}
    entries = [entry(name, ls.normalize(x.hamiltonian, **x.options)) for name, x in problems.items()]
    Path(__file__).with_suffix(".md").write_text("\n".join([INTRODUCTION, *entries]), encoding="utf-8")
