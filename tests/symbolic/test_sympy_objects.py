"""The objects that people build in sympy and symengine mean what they say."""

import copy
import json
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import symengine as se
import sympy
from flint import arb, fmpq
from support import cartesian, coefficient

import lieseries as ls
from lieseries.scalars.balls import precision
from lieseries.symbolic.parser import parse, read_expression
from lieseries.symbolic.vocabulary import Vocabulary

q, p, a, t, k = sympy.symbols("q p a t k")
H0 = (p**2 + q**2) / 2
v, z = sympy.Matrix([q, p]), q + sympy.I * p
NAMES = ["q", "p", "a"]


def read(value):
    return read_expression(value, NAMES, "the test")


def copies(given):
    yield from (given, copy.deepcopy(given), pickle.loads(pickle.dumps(given)), given.with_parameters())
    yield ls.Hamiltonian(**json.loads(json.dumps(given.encode())))


@pytest.mark.parametrize(
    ("number", "decimal"),
    [
        (sympy.Float("1e-400"), "1e-400"),
        (sympy.Float("-3e500"), "-3e500"),
        (sympy.Float(0.4), "0.4"),
        (sympy.Float(0.1 + 0.2), "0.30000000000000004"),
        (sympy.Float("0.4", 3), "0.4"),
        (sympy.Float("0.4", 60), "0.4"),
        (sympy.Float(0), "0"),
        (sympy.Float("0.123456789012345678901234567891"), "0.123456789012345678901234567891"),
        (se.RealMPFR("0.123456789012345678901234567891", 200), "0.123456789012345678901234567891"),
        (se.RealMPFR("0.30000000000000004", 53), "0.30000000000000004"),
        (se.RealMPFR("1e-400", 80), "1e-400"),
        (se.RealMPFR("0", 80), "0"),
        (se.RealDouble(0.4), "0.4"),
        (mpmath.mpf("0.1234567890123456789012345", dps=30), "0.1234567890123456789012345"),
        (np.array([[0.4]]), "0.4"),
    ],
    ids=str,
)
def test_all_digits_of_a_float_count(number, decimal):
    assert read(number) == se.Rational(*Fraction(decimal).as_integer_ratio())


def test_a_long_float_reaches_the_balls():
    nf = ls.normalize(cartesian(H0 + sympy.N(sympy.sqrt(2), 40) * q**4), degree=4, coefficients="ball", precision=200)
    with precision(300):
        assert abs(coefficient(nf, [2]) - arb(2).sqrt() * fmpq(3, 2)) < 1e-40


@pytest.mark.parametrize(
    ("built", "text"),
    [
        (v.T * v / 2, "(q^2 + p^2)/2"),
        (sympy.MatMul(v.T.as_immutable(), v.as_immutable()), "q^2 + p^2"),
        (sympy.Trace(v * v.T), "q^2 + p^2"),
        (sympy.Array([q**2]), "q^2"),
        (se.Matrix([se.Symbol("q") ** 2]), "q^2"),
        (v.H * v, "q^2 + p^2"),
        (sympy.Sum(q**k / sympy.factorial(k), (k, 2, 4)), "q^2/2 + q^3/6 + q^4/24"),
        (sympy.Sum(q**k * p**t, (t, 0, k), (k, 0, 1)), "1 + q + q*p"),
        (sympy.Sum(q**k / sympy.factorial(k), (k, 0, sympy.oo)), "exp(q)"),
        (sympy.Product(q + k, (k, 1, 2)), "(q + 1)*(q + 2)"),
        (sympy.Poly(a * q**2 + 1, q), "a*q^2 + 1"),
        (sympy.ring("q", sympy.QQ)[1] ** 2 / 3, "q^2/3"),
        (sympy.Integral(sympy.sin(t), (t, 0, q)), "1 - cos(q)"),
        (sympy.Derivative(sympy.cos(q) * p, q), "-sin(q)*p"),
        (sympy.Subs(t**2, t, q), "q^2"),
        (sympy.cos(q).series(q, 0, 4).removeO(), "1 - q^2/2"),
        (sympy.Eq(sympy.Symbol("H"), q**2), "q^2"),
        (sympy.Lambda((q, p), q * p), "q*p"),
        (fmpq(1, 3), "1/3"),
        (sympy.UnevaluatedExpr(q) * 2, "2*q"),
        (sympy.Add(q, q, evaluate=False), "2*q"),
        (sympy.GoldenRatio * q, "q*(1 + sqrt(5))/2"),
        (z * sympy.conjugate(z), "q^2 + p^2"),
        (sympy.Abs(z) ** 2, "q^2 + p^2"),
        (sympy.re(z**3), "q^3 - 3*q*p^2"),
        (sympy.exp(sympy.I * q) + sympy.exp(-sympy.I * q), "2*cos(q)"),
        (sympy.Abs(1 + q), "abs(1 + q)"),
        (sympy.Max(q, -1), "(q - 1 + abs(1 + q))/2"),
        (sympy.sinc(q) + sympy.acot(a), "sin(q)/q + atan(1/a)"),
        (sympy.log(q, 10), "log10(q)"),
        (sympy.atan2(p, 1 + q), "2*atan(p/(1 + q + sqrt(p^2 + (1 + q)^2)))"),
        (sympy.legendre(2, q) * sympy.E, "exp(1)*(3*q^2 - 1)/2"),
        (q**2.0 * (1 + q) ** 0.5, "q^2*sqrt(1 + q)"),
        (se.Dummy("q") ** 2, "q^2"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_people_build(built, text):
    expr = Vocabulary(NAMES).read(built, "the test")
    assert sympy.simplify((expr - parse(text, NAMES))._sympy_().subs({q: sympy.Rational(1, 3)})) == 0


@pytest.mark.parametrize(
    ("built", "message"),
    [
        (sympy.cos(q).series(q, 0, 4), "removeO"),
        (v, "shape 2 × 1"),
        (sympy.besselj(0, q), "not supported"),
        (sympy.Integral(sympy.Function("f")(t), (t, 0, q)), "no single closed form"),
        (sympy.Sum(q**k, (k, 0, 10**9)), "100,000 terms"),
        (sympy.Sum(q**k, (k, 0, a)), "no single closed form"),
        (sympy.Function("q")(t).diff(t), "Legendre"),
        (sympy.Piecewise((q, q > 0), (0, True)), "not analytic"),
        (sympy.floor(q), "not analytic"),
        (sympy.Function("f"), "neither"),
        (q > 0, "not supported"),
        (sympy.true, "not supported"),
        (z**2, "complex"),
        (sympy.oo * q, "not a finite"),
        (sympy.Float("1e99999"), "too large"),
        (sympy.sqrt(1 - sympy.sqrt(2), evaluate=False), "not real"),
        (sympy.Symbol("a", imaginary=True), "real numbers"),
        (sympy.Symbol("a", positive=True) + sympy.Symbol("a", negative=True), "two different symbols"),
        (sympy.Dummy("a") + sympy.Dummy("a"), "two different symbols"),
        (se.Dummy("a") + se.Symbol("a"), "two different symbols"),
        (sympy.Symbol("__import__('os')"), "unknown name"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_refused_says_why(built, message):
    with pytest.raises(ls.InputError, match=message):
        Vocabulary(NAMES).read(built, "the test")


@pytest.mark.parametrize(
    ("x", "y", "c"),
    [
        (sympy.Function("q")(t), sympy.Function("p", real=True)(sympy.Symbol("t", real=True)), sympy.Function("c")(t)),
        (sympy.IndexedBase("q")[1], sympy.IndexedBase("p", real=True)[1], sympy.IndexedBase("c", positive=True)[1, 2]),
        (sympy.MatrixSymbol("Z", 2, 1)[0, 0], sympy.MatrixSymbol("Z", 2, 1)[1, 0], sympy.Symbol("c_{1,2}")),
        (sympy.Symbol(r"\theta_{1}", real=True), sympy.Symbol(r"p_{\theta}"), sympy.Symbol("c^{(1)}", positive=True)),
        sympy.symbols("E pi I", positive=True),
        (q, p, sympy.Symbol("c^*")),
    ],
    ids=str,
)
def test_the_users_own_symbols_come_back(x, y, c):
    written = (x**2 + y**2) / 2 + sympy.pi * sympy.E * c * x**4
    for given in copies(ls.Hamiltonian(written, coordinates=x, momenta=[y], symbols=sympy.Matrix([c]))):
        assert given.to_sympy(given.expr) == written
        assert given.to_sympy(coefficient(ls.normalize(given, degree=4), [2])) == 3 * sympy.pi * sympy.E * c / 2


def test_symbols_are_found_inside_sums_and_matrices():
    x, y, b = sympy.IndexedBase("x"), sympy.IndexedBase("y"), sympy.Dummy("b", positive=True)
    written = sympy.Matrix([sympy.Sum(b * x[k] ** 2 + y[k] ** 2, (k, 1, 2))])
    given = ls.Hamiltonian(written, coordinates="x[1], x[2]", momenta="y[1] y[2]", symbols="b")
    assert given.to_sympy(given.expr) == written[0].doit().expand()
    assert given.read("x1 + y_2", "text") == se.Symbol("x[1]") + se.Symbol("y[2]")


def test_sympys_interval_is_an_interval():
    assert str(cartesian(H0 + a * q**4, parameters={a: sympy.Interval(0.5, 2)}).parameters["a"]) == "[1/2, 2]"


def test_results_hold_the_users_symbols():
    c = sympy.Symbol("c", positive=True)
    nf = ls.normalize(cartesian(H0 + c * q**4, symbols=[c]), degree=4)
    assert nf.sympy().diff(c) == 3 * sympy.Symbol("I") ** 2 / 2
    for result in (nf.frequency_map(sympy=True)[0], nf.transformation(sympy=True)["q"], nf.generators[2].sympy()):
        assert c in result.free_symbols


def test_a_function_of_a_variable_is_no_constant():
    with pytest.raises(ls.InputError, match="depends on the variable q"):
        cartesian(H0 + sympy.Function("V")(q), symbols=[sympy.Function("V")(q)])


@pytest.mark.parametrize(
    ("facts", "sign"),
    [
        ({}, 1),
        ({"positive": True}, 1),
        ({"nonnegative": True}, 1),
        ({"negative": True}, -1),
        ({"nonpositive": True}, -1),
        ({"real": True}, 0),
        ({"integer": True}, 0),
    ],
)
def test_signs(facts, sign):
    b = sympy.Symbol("b", **facts)
    for declared in (b, "b"):
        for given in copies(cartesian(H0 + b * q**4, symbols=[declared])):
            assert given.signs == {"b": sign}
            assert given.to_sympy(se.Symbol("b")) == b
    assert cartesian("p^2 + b", symbols="b", signs={"b": sign}).signs == {"b": sign}


def test_doubtful_symbols_get_a_warning():
    b = sympy.Symbol("b", negative=True)
    with pytest.warns(ls.LieSeriesWarning, match="declared negative, but has the value 4"):
        cartesian(H0 + b * q**4, symbols=[b]).with_parameters(b=4)
    with pytest.warns(ls.LieSeriesWarning, match="two different symbols have the name b"):
        assert cartesian(H0 + b * q**4, symbols=[sympy.Symbol("b")]).signs == {"b": -1}
    with pytest.raises(ls.InputError, match="must be positive"):
        cartesian(H0 + b * q**4, symbols=[b], small_parameter=b)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "constant"), [("E", sympy.E), ("E", sympy.E**2), ("pi", sympy.pi), ("I", z * z.conjugate()), ("E", se.E)]
)
def test_a_constant_that_shadows_a_name_gets_a_warning(name, constant):
    with pytest.warns(ls.LieSeriesWarning, match=f"not the declared name {name}"):
        given = cartesian(constant, parameters={name: 2})
    assert given.with_parameters(**{name: 3}).core == given.core
    cartesian(sympy.Symbol(name) * sympy.E * sympy.pi, parameters={name: 2})


def test_floats_go_out_with_all_their_digits():
    number = se.RealMPFR("0.1234567890123456789012345678901234567891", 200)
    assert read(Vocabulary(()).to_sympy(number)) == read(number)
    assert Vocabulary(()).to_sympy(se.RealDouble(0.1 + 0.2)) == sympy.Float(0.1 + 0.2)


@pytest.mark.parametrize(
    "entry",
    ["print(1)", {"symbol": 1}, {"symbol": "a", "assumptions": {"cls": True}}, {"function": "f", "arguments": ["1"]}],
)
def test_damaged_descriptions_never_reach_sympy(entry):
    with pytest.raises(ls.InputError, match="damaged"):
        cartesian("a", symbols="a", sympy_symbols={"a": entry}).to_sympy(se.Symbol("a"))


def test_a_negative_symbol_makes_a_centre(tmp_path):
    b, action = sympy.Symbol("b", negative=True), sympy.Symbol("I")
    nf = ls.normalize(cartesian(p**2 / 2 - b * q**2 / 2 + q**4, symbols=[b]), degree=4)
    nf.save(tmp_path / "nf")
    for same in (nf, ls.load(tmp_path / "nf"), pickle.loads(pickle.dumps(nf))):
        assert (same.pairs, same.assumptions) == (["center"], [])
        assert same.sympy().subs(b, -4) == 2 * action + 3 * action**2 / 8
        assert same.lambdify({"b": -4})([0, 1]) == pytest.approx(1 + 3 / 32)
        assert same.to_original(same.to_normal([0.01, 0.02], {"b": -4}), {"b": -4}) == pytest.approx([0.01, 0.02])


def test_an_open_sign_is_assumed_only_where_it_matters():
    b = sympy.Symbol("b", real=True)
    assert ls.normalize(cartesian(H0 + b * q**4, symbols=[b]), degree=4).assumptions == []
    assert ls.normalize(cartesian((p**2 + b * q**2) / 2, symbols=[b]), degree=4).assumptions == [se.Symbol("b")]
