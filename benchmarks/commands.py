"""Whole commands, from the start of the process, on all cores. --long adds order 28, the proof and the ensemble."""

import sys
import tempfile
from importlib import resources

from timing import command

PROBLEMS = resources.files("lieseries") / "problems"
PAPER = PROBLEMS / "arnold_double.toml"


def show(job, *words, **keywords):
    seconds, megabytes = command(*words, **keywords)
    print(f"{job:<44}{seconds:7.2f} s {megabytes:6.0f} MB", flush=True)


with tempfile.TemporaryDirectory() as empty:
    show("the paper's run, first time ever", "normalize", PAPER, "--set", "steps=15", repeats=1, NUMBA_CACHE_DIR=empty)
show("the paper's run, 15 steps to order 17", "normalize", PAPER, "--set", "steps=15", repeats=4)
show("--help", "--help")
show("exact: pendulum", "normalize", PROBLEMS / "pendulum.toml")
show("exact: Henon-Heiles to degree 20", "normalize", PROBLEMS / "henon_heiles.toml", "--set", "degree=20", "--json")
show(
    "exact: symbolic oscillator to degree 16", "normalize", PROBLEMS / "oscillator.toml", "--set", "degree=16", "--json"
)
if "--long" in sys.argv:
    show("FLI map, 300 x 300 to t = 1000", "fli", PAPER, "--set", "eps=0.008", "--grid", 300, "--time", 1000, repeats=2)
    show("diffusion, 100 orbits to t = 1e7", "diffusion", PAPER, "--orbits", 100, "--time", 1e7, repeats=1)
    show("the proof of the paper's remainder", "verify", PAPER, repeats=1)
    show("order 28", "normalize", PAPER, "--set", "order=28", "--set", "eps=0.002", repeats=1)
