"""Printed formulas, read back and compared with the results that they stand for."""

import functools
import random
import re
import shutil
import subprocess

import pytest
import symengine as se
import sympy
from support import cartesian, example_form, quietly

import lieseries as ls
from lieseries.export.normal_form import report
from lieseries.formulas.presentation import Presentation
from lieseries.latex import tex
from lieseries.scalars.balls import BallEvaluator, precision
from lieseries.symbolic.text import as_text

L4 = "(p1^2 + p2^2)/2 + q2 p1 - q1 p2 - (1 - mu)/sqrt((q1 + mu)^2 + q2^2) - mu/sqrt((q1 - 1 + mu)^2 + q2^2)"
TRAP = "((p1 + B q2/2)^2 + (p2 - B q1/2)^2)/2 - w^2 (q1^2 + q2^2)/4 + c (q1^2 + q2^2)^2"
HILL = "(p1^2 + p2^2)/2 + q2*p1 - q1*p2 - 1/sqrt(q1^2 + q2^2) - q1^2 + q2^2/2"
BODY = "(sin(q)^2/A + cos(q)^2/B)*(G^2 - p^2)/2 + p^2/(2*C)"
LENSES = [{"flow": "p^2/2 + x^2/2", "time": "a"}, {"flow": "p^2/2 + x^3", "time": "1/2"}]
PROBLEMS = {
    "L4": (cartesian(L4, 2, symbols="mu"), {"center": ["1/2 - mu", "sqrt(3)/2", "-sqrt(3)/2", "1/2 - mu"]}),
    "trap": (cartesian(TRAP, 2, symbols="B w c"), {}),
    "Hill": (cartesian(HILL, 2), {"center": ["3^(-1/3)", 0, 0, "3^(-1/3)"], "coefficients": "exact"}),
    "rigid body": (cartesian(BODY, symbols="A B C G"), {}),
    "springs": (cartesian("(p1^2 + p2^2 + q1^2 + k q2^2)/2 + c q1 q2 + q1^4", 2, symbols="k c"), {}),
    "either sign": (cartesian("p^2/2 + (b - b^3) q^2 + q^3", symbols="b", signs={"b": 0}), {}),
    "lenses": (ls.Map(LENSES, coordinates="x", momenta="p", symbols="a"), {}),
}


@functools.cache
def form(name):
    return quietly(ls.normalize, PROBLEMS[name][0], degree=4, **PROBLEMS[name][1])


def read(text, names):
    return cartesian(0, symbols=[name for name in names if name not in ("q", "p")]).read(text, "the text")


def samples(nf, count):
    draw = random.Random(1)
    for _ in range(count):
        signs = {name: sign or draw.choice([-1, 1]) for name, sign in nf.hamiltonian.signs.items()}
        yield {se.Symbol(x): sign * se.Rational(int(10 ** draw.uniform(2, 4.7)), 10007) for x, sign in signs.items()}


def value(expr, values):
    with precision(200):
        return BallEvaluator({x: BallEvaluator({})(number) for x, number in values.items()})(expr)


def holds(conditions, values):
    return all(value(condition, values) > 0 for condition in conditions)


def test_l4_has_deprit_s_form():
    """Deprit and Deprit-Bartholomé, 1967."""
    nf = form("L4")
    shown = Presentation(nf.chart, nf.normal_form.pieces, "actions", 8, None)
    found = [shown(term.cos)._sympy_() for term in shown.orders[-1].terms]
    a, b = sympy.symbols("omega1 omega2")

    def pure(x, y):
        return y**2 * (81 - 696 * x**2 + 124 * x**4) / (144 * (1 - 2 * x**2) ** 2 * (1 - 5 * x**2))

    mixed = -a * b * (43 + 64 * a**2 * b**2) / (6 * (1 - 2 * a**2) * (1 - 2 * b**2) * (1 - 5 * a**2) * (1 - 5 * b**2))
    for ours, theirs in zip(found, (pure(a, b), mixed, pure(b, a)), strict=True):
        assert ours.free_symbols == {a, b}
        assert sympy.simplify((ours - theirs).subs(b, sympy.sqrt(1 - a**2))) == 0
        assert sympy.count_ops(ours) <= sympy.count_ops(theirs)
    assert [as_text(x) for x in nf.assumptions] == ["1 - 27 mu + 27 mu^2", "1 - mu"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_l4_fits_one_page_and_starts_with_z(tmp_path):
    source = form("L4").latex(document=True)
    assert source.index("{Z}_{2}") < source.index("The Hamiltonian is")
    (tmp_path / "a.tex").write_text(source)
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "a.tex"], cwd=tmp_path, capture_output=True)
    assert b"(1 page," in done.stdout


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_report_reads_back_as_z(name):
    nf = form(name)
    body = re.sub(r"\n {14}", " ", report(nf).split("\n\n")[0].split("\n  assuming")[0])
    terms, _, definitions = body.partition("\n  where")
    named = dict(line.strip().split(" = ") for line in definitions.splitlines())
    names = [*nf.hamiltonian.symbols, *nf.actions, *named]
    total = read(
        " ".join(f"+ ({line[12:]})".replace("(+", "(") for line in terms.splitlines()[1:])
        .replace(" I", " * I")
        .replace("* *", "*")[1:],
        names,
    )
    for key, text in reversed(named.items()):
        total = total.subs({se.Symbol(key): read(text, names)})
    points = [values for values in samples(nf, 60) if holds(nf.assumptions, values)][:3]
    assert points
    for values in points:
        values |= {se.Symbol(action): se.Rational(j, 7) for j, action in enumerate(nf.actions, 2)}
        assert abs(value(total - nf.expr, values)) < 1e-40


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "Hill"])
def test_the_short_assumptions_say_the_same(name):
    nf = form(name)
    short, whole = nf.assumptions, nf.chart.field.assumptions
    verdicts = [(holds(short, values), holds(whole, values)) for values in samples(nf, 150)]
    assert set(verdicts) == {(True, True), (False, False)}
    assert len(short) <= 3
    assert not any(str(x).startswith("-(") for x in short)


@pytest.mark.parametrize("text", ["a - 2^b*3^a/(a*b)", "exp(-a)/sqrt(a + 1)^3", "(-2)^3*b^(a - 1) - 1/2", "1/a/b + pi"])
def test_text_reads_back(text):
    expr = read(text, "ab")
    assert read(as_text(expr), "ab") == expr


def test_things_have_their_names():
    manifold = report(example_form("earth_moon_l1", center_manifold=True, degree=4))
    assert manifold.startswith("Reduction to the centre manifold")
    assert "resonant" not in manifold
    assert "none: non-resonant" in report(example_form("bottle"))
    assert r"\mapsto" not in example_form("pendulum").latex(document=True)
    assert "x -> 1/a^(1/4) * q_" in report(example_form("mathieu"))
    in_balls = quietly(ls.normalize, cartesian("p^2/2 + 8*q^2 + q^4"), degree=4, coefficients="ball")
    assert not re.search(r"10\^\{-\d\d\d\}|e-\d\d\d", in_balls.latex(document=True) + report(in_balls))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("(p1^2 + p2^2)/2 + k q1^2/2 + q2^2/2 + q1 q2^2", {"k": 4}),
        ("p1^2/2 + p2^2/(2 (q1 + 1)^2) + k q1^2/2 + g (q1 + 1) (1 - cos(q2))", {"k": 8, "g": 2}),
    ],
)
def test_a_symbolic_resonant_form_is_regular_at_its_resonance(text, values, tmp_path):
    given, point = cartesian(text, 2, symbols=list(values)), [0.01, 0.02, -0.03, 0.015]
    nf, numeric = (ls.normalize(x, degree=5, resonances=[1, -2]) for x in (given, given.with_parameters(**values)))
    nf.save(tmp_path / "saved")
    for same in (nf, ls.load(tmp_path / "saved")):
        assert same.lambdify(values)(point) == pytest.approx(numeric.lambdify()(point), rel=1e-13)
        assert same.to_normal(point, values) == pytest.approx(numeric.to_normal(point), rel=1e-12)
        at = values | dict(zip(nf.variables, point, strict=True))
        assert float(same.cartesian.subs(at)) == pytest.approx(numeric.lambdify()(point), rel=1e-13)


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("p_θ", r"p_{\theta}"), ("pφ", r"p_{\phi}"), ("pphi", r"p_{\phi}"), ("Δω", r"\Delta \omega"), ("ħ", r"\hbar"),
        ("omega_rf", r"\omega_{\mathrm{rf}}"), ("x'", "x'"), ("psi", r"\psi"), ("phi2", r"\phi_{2}"),
        ("J_R1", "J_{R1}"), ("q_", r"\tilde{q}"), ("rate", r"\text{rate}"),
    ],
)  # fmt: skip
def test_names_are_typeset(name, written):
    assert tex.source(tex.symbol(name)) == written
