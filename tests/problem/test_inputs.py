"""Input as people type it: the same result as the clean form, or a message that names the cause."""

import contextlib
import random
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import symengine as se
import sympy
from support import action_angle, cartesian, coefficient, quietly

import lieseries as ls
from lieseries.problem.files import example_text
from lieseries.symbolic.parser import parse
from lieseries.symbolic.trees import to_text

NAMES = ["q", "p", "q1", "q2", "phi1", "eps", "omega", "px", "m"]


@pytest.mark.parametrize(
    ("typed", "clean"),
    [
        ("q**2", "q^2"),
        ("q²", "q^2"),
        ("q⁻¹²", "1/q^12"),
        ("q^{2}", "q^2"),
        ("-q^2", "-(q^2)"),
        ("2^3^2", "512"),
        ("q^-1*p", "p/q"),
        ("p²/2 − cos(φ₁)", "p^2/2 - cos(phi1)"),
        ("2·q", "2*q"),
        ("2×q ⋅ p", "2*q*p"),
        ("√2", "2^(1/2)"),
        ("√(q + 1)", "(q + 1)^(1/2)"),
        ("√2 q", "sqrt(2)*q"),
        ("π", "pi"),
        ("2πq", "2*pi*q"),
        ("q\u00a0+\u2009p\u200b", "q + p"),
        ("½(p² + ω²q²)", "(p^2 + omega^2*q^2)/2"),
        ("εcos(ϕ_1)", "eps*cos(phi1)"),
        ("q₁²q₂", "q1^2*q2"),
        ("q_{1} + p_x", "q1 + px"),
        ("epsilon", "eps"),
        ("q – p", "q - p"),
        ("Cos[q]", "cos(q)"),
        ("Sqrt[2]", "sqrt(2)"),
        ("Cos(q)", "cos(q)"),
        ("np.cos(q) + math.pi", "cos(q) + pi"),
        ("ln(q)", "log(q)"),
        ("ArcTan[q] + Exp[p] + Pi", "atan(q) + exp(p) + pi"),
        ("e^(-2 q)", "exp(-2*q)"),
        ("E^q", "exp(q)"),
        ("cos^2(q)", "cos(q)^2"),
        ("sin²(q)", "sin(q)^2"),
        ("1 - cos q", "1 - cos(q)"),
        ("2 q p", "2*q*p"),
        ("2q", "2*q"),
        ("3(q + p)", "3*(q + p)"),
        ("(q + 1)(q - 1)", "(q + 1)*(q - 1)"),
        ("q(p + 1)", "q*(p + 1)"),
        ("2q^2 p", "2*(q^2)*p"),
        ("2cos(q)sin(p)", "2*cos(q)*sin(p)"),
        ("H = p^2/2\n  + q;", "p^2/2 + q"),
        ("H(q, p) = q", "q"),
        ("0.4", "2/5"),
        ("4e-1", "2/5"),
        (".4", "2/5"),
        ("010", "10"),
        ("1.5E+2q", "150*q"),
        ("q - -p", "q + p"),
        ("q*-p", "-q*p"),
        ("q³/3!", "q^3/6"),
    ],
)
def test_typed_forms_mean_the_clean_form(typed, clean):
    assert parse(typed, NAMES) == parse(clean, NAMES)


def test_the_clean_forms_mean_what_they_say():
    q, p = se.symbols("q p")
    assert parse("-q^2/2*p - 2/5 + sqrt(q)^3*exp(p)/(1 - q)", NAMES) == -(q**2) * p / 2 - se.Rational(
        2, 5
    ) + q ** se.Rational(3, 2) * se.exp(p) / (1 - q)


@pytest.mark.parametrize(
    "name",
    ["I", "E", "e", "S", "N", "lambda", "gamma", "beta", "x0", "pi", "sin", "λ", "a%", "k$", "\\mu", "my_rate", "q'"],
)
def test_any_declared_name_is_an_ordinary_name(name):
    text = f"p^2/2 + q^2/2 + {name}*q^4"
    assert coefficient(ls.normalize(cartesian(text, symbols=[name]), degree=4), [2]) == 3 * se.Symbol(name) / 2
    assert coefficient(ls.normalize(cartesian(text, parameters={name: 2}), degree=4), [2]) == 3
    as_variable = ls.Hamiltonian(f"(p^2 + {name}^2)/2 + {name}^4", coordinates=[name], momenta="p")
    assert coefficient(ls.normalize(as_variable, degree=4), [2]) == 1.5


@pytest.mark.parametrize(
    "value",
    [
        0.4,
        "0.4",
        "4e-1",
        "2/5",
        Fraction(2, 5),
        np.float64(0.4),
        np.float32(0.4),
        se.Rational(2, 5),
        sympy.Float(0.4),
        "half - 0.1",
    ],
)
def test_decimals_are_exact(value):
    hamiltonian = cartesian("w*(p^2 + q^2)/2", parameters={"w": value, "half": 0.5})
    assert ls.normalize(hamiltonian, degree=2, coefficients="exact").frequencies == [se.Rational(2, 5)]


@pytest.mark.parametrize(
    "names", ["phi1 phi2", "phi1, phi2", ("phi1", " phi2"), se.symbols("phi1 phi2"), sympy.symbols("phi1 phi2")]
)
def test_lists_of_names(names):
    assert ls.Hamiltonian("I1 + I2", actions="I1,I2", angles=names).angles == ("phi1", "phi2")


@pytest.mark.parametrize("library", [se, sympy])
def test_expressions_from_symengine_and_sympy(library):
    q, p = library.symbols("q p") if library is se else sympy.symbols("q p", real=True)
    hamiltonian = ls.Hamiltonian(0.5 * p**2 - library.cos(q) + 0.1 * library.sinh(q) ** 4, coordinates=[q], momenta=[p])
    assert hamiltonian.expr == parse("p^2/2 - cos(q) + sinh(q)^4/10", NAMES)
    for bad, cause in (
        (library.floor(q), "not analytic"),
        (library.Function("f")(q), "not supported"),
        (library.I * q, "complex"),
    ):
        with pytest.raises(ls.InputError, match=cause):
            ls.Hamiltonian(p**2 + bad, coordinates=[q], momenta=[p])


def test_unexpanded_forms_equal_expanded_ones():
    forms = [
        ls.normalize(cartesian(f"(p1^2 + p2^2 + q1^2 + q2^2)/2 + {v}", 2), degree=6, coefficients="exact")
        for v in ("(q1^2 + q2^2)^2", "q1^4 + 2*q1^2*q2^2 + q2^4")
    ]
    assert forms[0].terms() == forms[1].terms()
    texts = ("cos(phi1)^4", "3/8 + cos(2*phi1)/2 + cos(2*(phi1 + phi1))/8")
    forms = [
        ls.normalize(action_angle(f"I1^2/2 + eps*({v})", 1), center=[1], steps=8, coefficients="exact") for v in texts
    ]
    assert forms[0].terms() == forms[1].terms()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_in_any_encoding(encoding, newline, tmp_path):
    text = "# Hénon\n" + example_text("toda").replace("p1^2", "p1²").replace("2*q2", "2·q2")
    (tmp_path / "a.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert ls.read_problem(tmp_path / "a.toml").hamiltonian.expr == ls.example("toda").hamiltonian.expr


@pytest.mark.parametrize(
    ("comment", "code_page"),
    [
        ("Ťažký kyvadlo", "cp1250"),
        ("Маятник Ѓ", "cp1251"),
        ('振り子の表、"', "cp932"),
        ("单摆 'x", "gbk"),
        ("a\f\x7f", "ascii"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_comments_need_not_decode(comment, code_page, encoding, tmp_path):
    note = f" # {comment}\r\n".encode(code_page)
    lines = ['coordinates = ["q"]', "momenta = 'p'", 'hamiltonian = """p² +\nk#·q²"""', "[parameters]", '"k#" = 3']
    first, *others = lines
    data = first.encode(encoding) + note + b"".join(x.encode(encoding.removesuffix("-sig")) + note for x in others)
    (tmp_path / "a.toml").write_bytes(data)
    assert ls.read_problem(tmp_path / "a.toml").hamiltonian.core == parse("p^2 + 3*q^2", NAMES)


def test_text_in_an_unknown_code_page_is_refused_by_line(tmp_path):
    (tmp_path / "a.toml").write_bytes('# Ť\nhamiltonian = "Ť"'.encode("cp1250"))
    with pytest.raises(ls.InputError, match=r"line 2 .* save the file as UTF-8"):
        ls.read_problem(tmp_path / "a.toml")


PENDULUM = 'coordinates = ["q"]\nmomenta = ["p"]\ndegree = 4\nhamiltonian = '
TWO_MODES = 'coordinates = "q1 q2"\nmomenta = "p1 p2"\ndegree = 4\nhamiltonian = '
ROTORS = 'actions = "I1 I2 I3"\nangles = "phi1 phi2 phi3"\nsmall_parameter = "eps"\n'
ROTORS += "center = [0.4, 0.2, 1]\nsteps = 2\nparameters = {eps = 0.01}\nhamiltonian = "


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (PENDULUM + '"p^2 + 1/2q"', [], "ambiguous"),
        (PENDULUM + '"1/2 (p^2 + q^2)"', [], "ambiguous"),
        (PENDULUM + '"p^2 - cos q + 1"', [], "argument of cos in brackets"),
        (PENDULUM + '"p^2 + 0,4*q^2"', [], "decimals with a point"),
        (PENDULUM + '"p^2 + √2q^2"', [], "ambiguous"),
        (PENDULUM + '"p^2 + sin^-1(q)"', [], "ambiguous"),
        (PENDULUM + '"p^2 + q^2 + 3qp²"', [], "For a product, write 'q p'"),
        (PENDULUM + '"p^2 + q 2"', [], "operator is missing"),
        (PENDULUM + '"p^2 + * q"', [], "position 7"),
        (PENDULUM + '"p^2 + (q"', [], "position 7 is not closed"),
        (PENDULUM + '"p^2 + q)"', [], "position 8"),
        (PENDULUM + '"""p^2\n + q $ 2"""', [], "line 2, column 6"),
        (PENDULUM + '""', [], "syntax error"),
        (PENDULUM + '"p^2 + omgea*q^2"\n[parameters]\nomega = 1', [], "Did you mean 'omega'"),
        (PENDULUM + '"p^2 + e^2*q^2"', [], "exp(1)"),
        (PENDULUM + '"p^2 + q^2"\nraduis = 1', [], "Did you mean 'radius'"),
        (PENDULUM + '"p^2 + q^2"', ["degre=3"], "Did you mean 'degree'"),
        (PENDULUM + '"p^2 + q^2"\n[parameters]\nradius = 1', [], "move it above"),
        (PENDULUM + "p^2", [], "double quotes"),
        (PENDULUM + '"p^2"', ['momenta=["p", "r"]'], "same length"),
        (PENDULUM + '"q^2"', ['momenta=["q"]'], "declared twice"),
        (PENDULUM + '"p^2 + abs(q)"', [], "not analytic"),
        (PENDULUM + '"p^2 + |q|"', [], "not analytic"),
        (PENDULUM + '"p^2 + sqrt(q^2)"', [], "not analytic"),
        (PENDULUM + '"p^2 + 1/q"', [], "singular"),
        (PENDULUM + '"p^2 + log(q)"', [], "singular"),
        (PENDULUM + '"p^2 + q^2 + q^(7/2)"', [], "not analytic"),
        (PENDULUM + '"p^2 + q^2*sqrt(q - 1)"', [], "not real"),
        (PENDULUM + '"p^2 + q^2 + q^5/p"', [], "singular"),
        (PENDULUM + '"p^2 + q^2/0"', [], "divides by zero"),
        (PENDULUM + '"p^2 + q^2 + q/4"', [], "gradient in q, p is [0.25, 0]. Give the point as `near`"),
        (PENDULUM + '"p^4 + q^4"', [], "quadratic part vanishes"),
        (PENDULUM + '"p^2 + exp(q)"', ["near=[0, 0]"], "no equilibrium"),
        (TWO_MODES + '"p2^2/2 + p1*q2 + q1^4"', [], "Jordan block of size 4"),
        (PENDULUM + '"p^2 + q^2"', ["order=1"], "below `steps`"),
        (PENDULUM + '"p^2 + q^2"', ["degree=2.5"], "whole number"),
        (PENDULUM + '"p^2 + q^2"', ["radius=-1"], "positive"),
        (PENDULUM + '"p^2 + q^2"', ["center=[0]"], "length 2"),
        (PENDULUM + '"p^2 + q^2"', ["coefficients=flaot"], "Did you mean 'float'"),
        (PENDULUM + '"p^2 + q^2"', ["steps=optimal"], "needs a `radius`"),
        (PENDULUM + '"p^2 + a*q^2"\n[parameters]\na = "b"\nb = "2*a"', [], "defined by each other"),
        (PENDULUM + '\'__import__("os").system("true")\'', [], "unknown name '__import__'"),
        (PENDULUM + '"q.__class__"', [], "not mathematics"),
        (PENDULUM + '"9^9^9"', [], "too large"),
        (PENDULUM + '"p^2 + q^2*a^a^a"\n[parameters]\na = 9', [], "too large"),
        (PENDULUM + '"1e999999999*q"', [], "too large"),
        (PENDULUM + '"((2*q)^9999)^9999"', [], "too large"),
        (PENDULUM + '"p^2 + q^2 + exp(exp(exp(9)))"', [], "too large"),
        (PENDULUM + f'"{"(" * 100_000}q{")" * 100_000}"', [], "nested more than 100"),
        (PENDULUM + '"q"\nnear = ' + "[" * 100_000, [], "not a valid TOML"),
        (PENDULUM + '"p^2 + q^2 + 1e300*q^3"', ["degree=9"], "overflows"),
        (PENDULUM + '"p^2 + q^2"', ["degree=1000"], "limit of 400"),
        (ROTORS + '"I1 + eps*phi1"', [], "outside a periodic function"),
        (ROTORS + '"I1 + eps*cos(phi1/2)"', [], "period 2π"),
        (ROTORS + '"I1 + eps*cos(phi1*phi2)"', [], "not periodic"),
        (ROTORS + '"I1 + eps*cos(I1*phi1)"', [], "not a whole number"),
        (ROTORS + '"I1 + eps/(2 + cos(phi1) + cos(phi2) + cos(phi3))"', [], "singular on the real torus"),
        (ROTORS + '"I1 + eps/(3 + cos(phi1) + cos(phi2) + cos(phi3))"', [], "singular on the real torus"),
        (ROTORS + '"I1 + eps*sqrt(1 + cos(phi1))"', [], "singular on the real torus"),
        (ROTORS + '"I1 + eps*tan(phi1)"', [], "singular on the real torus"),
        (ROTORS + '"I1 + sqrt(eps)*cos(phi1)"', [], "not analytic"),
        (ROTORS + '"I1 + (I1 - 0.4)^3*cos(phi2)"', [], "unperturbed part of the Hamiltonian depends on the angle phi2"),
        (ROTORS + '"I1"', ["eps=0"], "must be positive"),
        (ROTORS + '"I1"', ["eps=-1e-3"], "must be positive"),
        (ROTORS + '"I1"', ["eps=nan"], "not a finite number"),
        (ROTORS + '"I1"', ["eps=inf"], "not a finite number"),
        (ROTORS + '"I1"', ["eps=0,4"], "decimals with a point"),
        (ROTORS + '"I1"', ["resonances=[[1, 2]]"], "length 3"),
        (example_text("arnold_double"), ["order=200"], "The highest order that fits is"),
        (example_text("earth_moon_l1"), ["degree=1000000000"], "GB of memory"),
    ],
    ids=lambda value: str(value)[-40:],
)
def test_bad_input_names_its_cause(text, settings, message, run, problem_file):
    status, _, errors = run(
        "normalize", problem_file("bad", text), *(word for setting in settings for word in ("--set", setting))
    )
    assert status == 2
    assert message in errors
    assert len(errors) < 700


def test_greek_keys_and_their_spellings(run, problem_file):
    path = problem_file("greek", PENDULUM + '"ω(p² + q²)/2"\n[parameters]\nω = 2')
    assert run("normalize", path, "--json")[1]["frequencies"] == [2]
    assert run("normalize", path, "--json", "--set", "omega=3")[1]["frequencies"] == [3]


PIECES = [
    *NAMES,
    *"0129.+-*/^()[]{},;= \n²₁√π½|\\_e!",
    "**",
    "cos",
    "Sqrt",
    "exp(",
    "log(",
    "1e9",
    "np.",
    "\x00",
    "٣",
    "\ud800",
    "9^9",
    "/0",
]


def test_fuzzed_text_parses_or_is_refused():
    draw, parsed = random.Random(0), 0
    for _ in range(30_000):
        text = "".join(draw.choices(PIECES, k=draw.randint(1, 9)))
        with contextlib.suppress(ls.InputError):
            expr = ls.Hamiltonian(text, coordinates="q", momenta="p", symbols=NAMES[2:]).expr
            parsed += 1
            again = parse(to_text(expr), NAMES)
            assert again == expr or (again - expr).expand() == 0 or to_text(again) == to_text(expr), text
    assert parsed > 1000


def random_expression(draw, depth):
    if not depth:
        return draw.choice(["q", "p", "q", "1", "2", "1/3", "pi"])
    a, b = random_expression(draw, depth - 1), random_expression(draw, draw.randrange(depth))
    function = draw.choice(["sin", "cos", "exp", "log", "sqrt", "atan", "asin", "tan", "cosh"])
    return draw.choice(
        [f"({a} + {b})", f"({a} - {b})", f"({a})*({b})", f"({a})/({b})", f"({a})^({b})", f"{function}({a})"]
    )


@pytest.mark.parametrize("ring", ["float", "exact", "ball"])
def test_fuzzed_hamiltonians_are_expanded_rightly_or_refused(ring):
    draw, checked = random.Random(ring), 0
    for _ in range(150):
        text = f"(p^2 + q^2)/2 + q^3*{random_expression(draw, 3)}"
        with contextlib.suppress(ls.InputError):
            nf = quietly(ls.normalize, cartesian(text), steps=0, order=5, coefficients=ring)
            z = np.array([7e-4, -5e-4])
            expected = nf.hamiltonian.expr._sympy_().evalf(
                30, subs=dict(zip(sympy.symbols("q p"), nf.to_original(z), strict=True))
            )
            assert (nf.normal_form + nf.remainder).lambdify()(z) == pytest.approx(float(expected), rel=1e-9), text
            checked += 1
    assert checked > 60


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (300, 300))
from lieseries.cli.main import main
sys.exit(main(sys.argv[1:]))
"""


def capped(*words):
    return subprocess.run([sys.executable, "-c", CAPPED, *map(str, words)], capture_output=True, text=True)


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_the_limits_hold_under_a_cap_on_memory_and_time(problem_file):
    huge = problem_file("huge", "")
    with huge.open("r+b") as stream:
        stream.truncate(100_000_000)
    assert "limit for a problem file" in capped("normalize", huge).stderr
    refused = capped("normalize", problem_file("arnold_double"), "--set", "order=40")
    assert refused.returncode == 2
    assert "this run may use 4.29 GB" in refused.stderr
    terms = " + ".join(
        f"{n % 7 + 1}/{n + 1}*q1^{n % 18 + 3}*q2^{n // 18 % 18}*p1^{n // 324 % 18}*p2^{n // 5832}"
        for n in range(100_000)
    )
    assert (
        capped(
            "normalize", problem_file("long", f'{TWO_MODES}"(p1^2 + q1^2)/2 + pi*(p2^2 + q2^2) + {terms}"')
        ).returncode
        == 0
    )
