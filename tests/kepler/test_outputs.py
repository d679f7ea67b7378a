"""Reports, JSON, LaTeX and saving of problems with `kepler`, and what refuses them."""

import copy
import pickle
import re
import shutil
import subprocess

import numpy as np
import pytest
import symengine as se
import sympy

import lieseries as ls

PROBLEMS = {
    "closed": ("-mu/(2*a) + eps*mu*(3*z^2/r^2 - 1)/(2*r^3)", "mu", {"eliminate": "l g", "steps": 2}),
    "constants": ("-3/(2*a) + eps*sqrt(2)*(x*cos(mu) + z*sin(mu))", 3, {"steps": 2}),
    "expanded": ("-mu/(2*a) - H/7 + eps*(x^2 - y^2)/r^5", "mu", {"steps": 1, "eccentricity_order": 2}),
    "expanded, with a number": ("-3/(2*a) - mu*H + eps*x*y/r^5", 3, {"steps": 1, "eccentricity_order": 1}),
}
VALUES, POINT = {"mu": 1.7, "eps": 1e-3}, [1.3, 1.2, 0.9, 0.4, 1.0, 2.0]


@pytest.fixture(scope="module", params=PROBLEMS)
def nf(request):
    text, mu, options = PROBLEMS[request.param]
    pairs = {"actions": "L G H", "angles": "l g h", "symbols": "mu eps", "small_parameter": "eps"}
    return ls.normalize(ls.Hamiltonian(text, kepler=mu, **pairs), **options)


def test_every_way_of_writing_a_series_has_its_value(nf):
    mu = float(nf.hamiltonian.kepler.subs(VALUES))
    a, e, tilt, mean = nf.convert(POINT, "delaunay", "elements", VALUES)[:4]
    u = mean
    for _ in range(60):
        u = mean + e * np.sin(u)
    true = 2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(u / 2))
    at = VALUES | dict(zip(nf.variables, POINT, strict=True)) | {"f": true, "u": u, "phi": true - mean}
    at |= {"a": a, "e": e, "eta": np.sqrt(1 - e * e), "n": np.sqrt(mu / a**3), "s": np.sin(tilt), "c": np.cos(tilt)}
    for series in nf.normal_form, nf.generators[1], nf.rates["l"], nf.periodic_terms("G", 1):
        value = series.lambdify(VALUES)(POINT)
        text = "".join(line[12:] for line in series.lines(None))
        typed = ls.Hamiltonian(text, actions="I", angles="t", symbols=list(at)).expr
        for expr in series.expr, series.elements, typed:
            assert float(expr.xreplace({se.Symbol(name): x for name, x in at.items()})) == pytest.approx(
                value, rel=1e-11
            )


def test_saving_and_pickling_keep_the_whole_theory(nf, tmp_path):
    nf.save(tmp_path / "theory")
    for other in ls.load(tmp_path / "theory"), pickle.loads(pickle.dumps(nf)), copy.deepcopy(nf):
        assert (other.expr, other.divisors, other.eliminate) == (nf.expr, nf.divisors, nf.eliminate)
        assert other.generators[1] == nf.generators[1]
        assert other.periodic_terms("G", 1).expr == nf.periodic_terms("G", 1).expr
    assert np.array_equal(other.to_normal(POINT, VALUES), nf.to_normal(POINT, VALUES))
    nf.generators[1].save(tmp_path / "series")
    for series in ls.load(tmp_path / "series"), pickle.loads(pickle.dumps(nf.generators[1])):
        assert series.expr == nf.generators[1].expr


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_document_compiles_within_its_margins(nf, tmp_path):
    (tmp_path / "theory.tex").write_text(nf.latex(document=True), encoding="utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "theory.tex"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0
    assert "Overfull" not in done.stdout


def test_all_that_a_normal_form_has_works_or_is_refused():
    plain, nf = (ls.normalize(p.hamiltonian, **p.options) for p in (ls.example("pendulum"), ls.example("j2", steps=1)))
    for ours, theirs in (nf, plain), (nf.normal_form, plain.normal_form):
        for name in (name for name in dir(theirs) if not name.startswith("_")):
            try:
                value = getattr(ours, name)
                value() if callable(value) else None
            except ls.InputError as error:
                assert re.search("`kepler`|differentiate|need numbers", str(error)), name
            except TypeError as error:
                assert "required" in str(error), name


def test_the_report(run, problem_file, tmp_path):
    words = "normalize", problem_file("j2"), "--set", "steps=2", "--checkpoint", tmp_path / "kept"
    status, report, _ = run(*words)
    assert status == 0
    for line in "Non-zero      5 s^2 - 4", "+mu R^2 J2 (3 s^2 - 2)/(4 a^3 eta^3)", "-3 n R^2 J2 c/(2 a^2 eta^4)":
        assert line in report
    assert "First generator that removes g" in report and "Osculating less mean i" in report
    assert run(*words)[1] == report


def test_divisors_are_written_in_the_mean_motion():
    pairs = {"actions": "L G", "angles": "l g", "symbols": "mu w eps", "small_parameter": "eps", "kepler": "mu"}
    nf = ls.normalize(ls.Hamiltonian("-mu/(2*a) - w*G + eps*x", **pairs), steps=1, eccentricity_order=1)
    assert "w - n, w - 2 n" in nf.own_report(40)
    for rate in 1, -1:  # A symbol's value may be negative, and then other divisors vanish.
        with pytest.raises(ls.InputError, match="near a resonance"):
            nf.convert([1, 0.1, 0, 0], "elements", "mean", {"mu": 1, "w": rate, "eps": 1e-4})


def test_json_holds_only_the_declared_names(run, problem_file):
    status, data, _ = run("normalize", problem_file("hill"), "--set", "eliminate=l", "--set", "steps=2", "--json")
    names = {name: sympy.Symbol(name) for name in ("L", "G", "nu")}
    terms = {tuple(x["harmonic"]): sympy.sympify(x["cos"], names) for x in data["normal_form"]}
    assert status == 0 and set(terms) == {(0, 0), (0, 2)}
    assert sympy.expand(terms[0, 2] - sympy.sympify("-15*nu**2*L**2*(L**2 - G**2)/8", names)) == 0
    rate = sympy.sympify(data["secular_rates"][1], names).subs({names["L"]: 1, names["G"]: 0.9999, names["nu"]: 0.1})
    assert float(rate) == pytest.approx(-0.1 + 0.75 * 0.01 * 0.9999, abs=1e-13)  # −ν + 3ν²η/4n, but for e⁶
    assert (data["kepler"], data["eliminate"], data["eccentricity_order"], data["in_space"]) == ("1", ["l"], 4, False)


def test_a_declared_name_hides_an_element():
    given = ls.Hamiltonian(
        "-1/(2*L^2) + a*e/r", actions="L G", angles="l g", symbols="a e", small_parameter="a", kepler=1
    )
    nf, (a, e) = ls.normalize(given, steps=1), se.symbols("a e")
    assert nf.normal_form[1].expr == a * e / se.Symbol("L") ** 2
    assert nf.normal_form[1].elements == a * e / se.Symbol("a_")


@pytest.mark.parametrize(
    "words",
    ["verify", "resonances", "sweep --vary J2=1,2", "fli", "section --energy 1", "diffusion", "normalize --plot z.png"],
)
def test_other_commands_refuse_by_name(words, run, problem_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command, *flags = words.split()
    status, _, errors = run(command, problem_file("j2"), "--set", "steps=1", *flags)
    assert status == 2
    assert "`kepler`" in errors
