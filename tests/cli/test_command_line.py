"""The commands, their JSON and their files."""

import subprocess
import sys

import numpy as np
import pytest
import sympy
from flint import arb

import lieseries as ls

SMALL = ("--set", "steps=4", "--set", "order=7")


def test_floats_are_numbers_and_norms_come_with_a_radius(run, problem_file, tmp_path):
    status, data, _ = run(
        "normalize", problem_file("arnold_simple"), "--json", "--plot", tmp_path / "a.png", "--save", tmp_path / "a.zip"
    )
    assert status == 0
    assert (data["frequencies"], data["steps"], data["optimal_step"]) == ([0.31, 0.155, 1], 10, 7)
    assert list(data["remainder_norms"]) == [str(r) for r in range(11)]
    expected = {"powers": [1, 0, 0], "harmonic": [0, 0, 0], "cos": pytest.approx(0.31, abs=1e-5), "sin": 0}
    assert expected | {"error": pytest.approx(1e-15, abs=1e-15)} in data["normal_form"]
    keys = [(tuple(term["powers"]), tuple(term["harmonic"])) for term in data["normal_form"]]
    assert len(set(keys)) == len(keys)
    assert all(harmonic >= (0, 0, 0) for _, harmonic in keys)
    assert ls.load(tmp_path / "a.zip").remainder_norms[7] == data["remainder_norms"]["7"]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_exact_numbers_and_balls_are_text(run, problem_file):
    data = run("normalize", problem_file("henon_heiles"), "--json", "--set", "steps=2")[1]
    assert {"powers": [1, 1], "harmonic": [2, -2], "cos": "-7/6", "sin": "0"} in data["normal_form"]
    assert "remainder_norms" not in data
    data = run(
        "normalize",
        problem_file("henon_heiles_golden"),
        "--json",
        "--set",
        "degree=3",
        "--set",
        "w=2",
        "--set",
        "coefficients=ball",
    )[1]
    assert data["normal_form"][-1]["powers"] == [1, 0.5]
    assert arb(data["normal_form"][-1]["sin"]).contains(arb("0.70710678118654752440"))
    assert data["frequencies"] == ["[1 +/- 0]", "[2 +/- 0]"]


def test_sympy_reads_any_name(run, problem_file):
    text = 'hamiltonian = "(p^2 + q^2)/2 + lambda*exp(1)*q^4"\nsymbols = "lambda"\n'
    text += 'coordinates = "q"\nmomenta = "p"\ndegree = 4'
    written = run("normalize", problem_file("own", text), "--json")[1]["normal_form"][1]["cos"]
    assert sympy.sympify(written) == 3 * sympy.E * sympy.Symbol("lambda") / 2


def test_the_report_and_a_latex_fragment(run, problem_file, tmp_path):
    status, output, _ = run(
        "normalize", problem_file("pendulum"), "--latex", tmp_path / "z.tex", "--fragment", "--max-terms", 3
    )
    assert status == 0
    assert "-1/256 I^3" in output
    assert "left out" in output
    assert "documentclass" not in (tmp_path / "z.tex").read_text()


def test_verify_proves_or_exits_with_3(run, problem_file):
    path = problem_file("pendulum")
    status, data, _ = run("verify", path, "--set", "radius=0.5", "--json")
    assert status == 0
    assert data["remainder_norm"] < data["remainder_bound"] < 1.3 * data["remainder_norm"]
    assert sum(data["shares"].values()) == pytest.approx(1, rel=1e-12, abs=0)
    assert "(proved)" in run("verify", path, "--set", "radius=0.5")[1]
    status, data, errors = run("verify", path, "--set", "radius=5", "--json")
    assert (status, list(data)) == (3, ["error"])
    assert "Lower `radius`" in errors
    assert run("verify", path)[0] == 2


@pytest.mark.parametrize(
    ("words", "key", "line"),
    [
        (["resonances"], "critical_energy", "heuristic"),
        (["sweep", "--vary", "eps=0.1,1/20", "--orbits", 8, "--time", 1000], "runs", "eps = 0.05"),
        (["fli", "--grid", 12, "--time", 50], "fli", "energy error"),
        (["section", "--energy", 0.034, "--orbits", 4, "--crossings", 5], "points", "20 crossings"),
        (["diffusion", "--orbits", 8, "--time", 1000], "diffusion", "old variables"),
    ],
)
def test_orbit_commands_report_draw_and_save(words, key, line, run, problem_file, tmp_path):
    words = [words[0], problem_file("arnold_double"), *SMALL, *words[1:]]
    saving = [] if words[0] == "resonances" else ["--save", tmp_path / "a.zip"]
    status, data, _ = run(*words, "--json", "--plot", tmp_path / "a.pdf", *saving)
    assert status == 0
    assert data[key]
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert line in run(*words)[1]
    if saving:
        found = getattr(ls.load(tmp_path / "a.zip"), key)
        assert (found.tolist() if isinstance(found, np.ndarray) else found) == data[key]


def test_names_stay_text_in_plots(tmp_path):
    hamiltonian = ls.Hamiltonian("(x$1$^2 + \\p_%^2)/2 + x$1$^4", coordinates=["x$1$"], momenta=["\\p_%"])
    figure = ls.plot(ls.fli_map(ls.normalize(hamiltonian, degree=4), grid=4, time=5), tmp_path / "a.svg")
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == (r"x\$1\$", "\\p_%")


def test_outputs_are_checked_before_the_work_and_spare_the_problem(run, problem_file, tmp_path):
    path = problem_file("arnold_double")
    assert "does not exist" in run("normalize", path, "--save", tmp_path / "missing" / "a.zip")[2]
    assert "overwrite the problem file" in run("normalize", path, "--latex", path)[2]
    assert "must end in" in run("normalize", path, "--plot", tmp_path / "a.doc")[2]
    assert "lieseries example toda" in run("normalize", tmp_path / "toda.toml")[2]


def test_examples_are_listed_and_printed(run):
    assert "arnold_double" in run("example")[1]
    assert "hamiltonian =" in run("example", "rotor")[1]
    assert "Did you mean 'pendulum'" in run("example", "pendulm")[2]


@pytest.mark.parametrize(("words", "absent"), [(["--help"], "numpy"), (["normalize", "FILE"], "numba")])
def test_small_jobs_import_nothing_heavy(words, absent, problem_file):
    words = [str(problem_file("pendulum")) if word == "FILE" else word for word in words]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lieseries", *words], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "argparse" in imported
    assert not imported & {absent, "sympy", "matplotlib", "scipy"}
