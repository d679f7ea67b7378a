"""LaTeX that says what the series says, and fits the page."""

import re
import runpy
import shutil
import subprocess
from pathlib import Path

import pytest
from support import cartesian, example_form

import lieseries as ls
from lieseries.problem.files import example_names

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def compiles(source, folder):
    (folder / "a.tex").write_text(source)
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "a.tex"], cwd=folder, capture_output=True
    )
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log[-1500:]
    return "Overfull" not in log


def compact(latex):
    return re.sub(r"\s|\\,|\\bigl|\\bigr", "", latex)


def test_orders_harmonics_fractions_and_greek():
    text = compact(example_form("henon_heiles", degree=4).latex())
    assert r"{Z}_{2}&=-\frac{5}{12}I_{1}^{2}+\frac{1}{3}I_{1}I_{2}-\frac{5}{12}I_{2}^{2}" in text
    assert r"-\frac{7}{6}I_{1}I_{2}\cos(2\theta_{1}-2\theta_{2})" in text
    assert r"\frac{\alpha\beta^{2}\varepsilon^{2}}{4p^{2}}" in compact(example_form("rotor").latex())
    assert r"=\frac{q^{2}}{4\sqrt{a}(1-a)}I" in compact(example_form("mathieu").latex())
    assert r"-0.766I_{1}^{2}" in compact(example_form("henon_heiles_golden").latex(digits=3))
    assert r"-[0.766\pm3.2\times10^{-4}]I_{1}^{2}" in compact(
        example_form("henon_heiles_golden", coefficients="ball").latex(digits=3)
    )
    assert example_form("rotor")._repr_latex_().startswith(r"\begin{align*}")


def test_a_cut_says_what_was_left_out():
    text = example_form("henon_heiles_golden").latex(max_terms=6)
    assert "3 more of the 4 terms left out" in text
    assert "orders 6 to 18 are left out" in text
    assert "left out" not in example_form("henon_heiles_golden").latex(max_terms=None)


@needs_latex
@pytest.mark.parametrize("name", example_names())
def test_every_example_fits_the_page(name, tmp_path):
    assert compiles(example_form(name).latex(document=True), tmp_path)


@pytest.mark.parametrize("name", example_names())
def test_the_gallery_shows_today_s_result(name):
    docs = Path(__file__).parents[2] / "docs"
    entry = runpy.run_path(str(docs / "gallery.py"))["entry"]
    assert entry(name, example_form(name)) in (docs / "gallery.md").read_text(encoding="utf-8")


@needs_latex
@pytest.mark.parametrize(
    ("name", "overrides", "style"),
    [
        ("henon_heiles", {"degree": 18}, {"max_terms": None}),
        ("henon_heiles", {}, {"variables": "cartesian"}),
        ("henon_heiles_golden", {"degree": 14, "coefficients": "exact"}, {}),
        ("henon_heiles_golden", {"degree": 8, "symbols": "w"}, {}),
        ("oscillator", {"degree": 20}, {}),
        ("mathieu", {"steps": 10}, {}),
        ("earth_moon_l1", {"degree": 4, "coefficients": "ball", "precision": 400}, {"digits": 100}),
        ("sun_jupiter_l4", {"degree": 4, "order": 2, "coefficients": "exact"}, {}),
    ],
)
def test_long_coefficients_fit_the_page(name, overrides, style, tmp_path):
    assert compiles(example_form(name, **overrides).latex(document=True, **style), tmp_path)


@needs_latex
def test_names_stay_text(tmp_path):
    names = ["my_rate", "a%", "k$", "\\input", "b#&~", "ü", "W" * 64]
    hamiltonian = cartesian("(p^2 + q^2)/2 + " + " + ".join(f"{name}*q^4" for name in names), symbols=names)
    fragment = ls.normalize(hamiltonian, degree=4).latex()
    assert r"\text{\textbackslash{}input}" in fragment
    assert compiles(
        f"\\documentclass{{article}}\\usepackage{{amsmath}}\\begin{{document}}{fragment}\\end{{document}}", tmp_path
    )


@needs_latex
@pytest.mark.parametrize(
    ("name", "overrides"), [("henon_heiles", {"radius": 0.05}), ("arnold_simple", {"steps": 3, "order": 7})]
)
def test_the_proved_statement_fits_the_page(name, overrides, tmp_path):
    problem = ls.example(name, **overrides)
    source = ls.verify(problem.hamiltonian, **problem.options).latex(document=True)
    assert "Theorem" in source
    assert "not proved" in source
    assert compiles(source, tmp_path)
