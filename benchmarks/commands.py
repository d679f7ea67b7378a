"""Whole commands, from the start of the process, on all cores.

Name the jobs to run, or none for the short ones. With --beside FOLDER, another checkout takes turns with this one.
"""

import argparse
import os
import tempfile
from importlib import resources
from pathlib import Path

from timing import command

PROBLEMS = resources.files("lieseries") / "problems"
PAPER, DOUBLES = PROBLEMS / "arnold_double.toml", "--set precision=53"
# Each job has its number of runs, its command and file, and its flags.
SHORT = {
    "paper": (8, "normalize", PAPER, f"--set steps=15 {DOUBLES}"),
    "first-run": (1, "normalize", PAPER, f"--set steps=15 {DOUBLES}"),
    "denominators": (8, "normalize", Path(__file__).with_name("two_denominators.toml"), f"--set steps=15 {DOUBLES}"),
    "small": (6, "normalize", PROBLEMS / "henon_heiles_golden.toml", DOUBLES),
    "pendulum": (8, "normalize", PROBLEMS / "pendulum.toml", ""),
    "exact": (4, "normalize", PROBLEMS / "henon_heiles.toml", "--set degree=20 --json"),
    "symbolic": (4, "normalize", PROBLEMS / "oscillator.toml", "--set degree=16 --json"),
}
LONG = {
    "l1": (1, "normalize", PROBLEMS / "earth_moon_l1.toml", f"--set degree=32 {DOUBLES}"),
    "fli": (2, "fli", PAPER, "--set eps=0.008 --grid 300 --time 1000"),
    "diffusion": (1, "diffusion", PAPER, "--orbits 100 --time 1e7"),
    "verify": (1, "verify", PAPER, ""),
    "order-28": (1, "normalize", PAPER, f"--set order=28 --set eps=0.002 {DOUBLES}"),
    "order-38": (1, "normalize", PAPER, f"--set order=38 --set eps=0.001 {DOUBLES}"),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(SHORT | LONG))
parser.add_argument("--beside", metavar="FOLDER")
arguments = parser.parse_args()
for job in arguments.jobs or SHORT:
    repeats, name, file, flags = (SHORT | LONG)[job]
    runs = {folder: [] for folder in [None, *filter(None, [arguments.beside])]}
    for folder in list(runs) * repeats:
        with tempfile.TemporaryDirectory() as empty:
            environment = {"NUMBA_CACHE_DIR": empty} if job == "first-run" else {}
            environment |= {"PYTHONPATH": os.path.abspath(folder)} if folder else {}
            runs[folder].append(command(name, file, *flags.split(), **environment))
    figures = [f"{folder or 'here'}: {min(own)[0]:.2f} s, {min(own)[1]:.0f} MB" for folder, own in runs.items()]
    print(f"{job:<14}", "   ".join(figures), flush=True)
