"""What one does with a series, against sympy and closed forms."""

import copy
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import symengine as se
import sympy as sp
from flint import arb

import lieseries as ls

q, p, a, eps, action, phi, t = sp.symbols("q p a eps I phi t")


def plane(**options):
    return ls.PhaseSpace(**{"coordinates": "q", "momenta": "p", "order": 3, "coefficients": "exact"} | options)


def rotor(order=3):
    return ls.PhaseSpace(actions="I", angles="phi", symbols="a eps", small_parameter="eps", order=order)


def same(f, expr):
    return sp.expand((f.sympy() - expr).rewrite(sp.exp)) == 0


def taylor(expr, degree):
    scaled = expr.subs({q: t * q, p: t * p}, simultaneous=True)
    return sum(scaled.diff(t, n).subs(t, 0) / math.factorial(n) for n in range(degree + 1))


def test_numbers_and_expressions_stand_on_either_side():
    f = plane(symbols="a").series("1 + q")
    for value, meaning in [
        (2, 2), (0.1, sp.Rational(1, 10)), (np.float64(0.5), sp.S.Half), (np.int64(3), 3),
        (Fraction(2, 3), sp.S(2) / 3),
        (a, a), (se.Symbol("a"), a), (sp.sqrt(2), sp.sqrt(2)), (se.Integer(2), 2), ("2 + p", 2 + p), (2 + p, 2 + p),
    ]:  # fmt: skip
        assert same(value * f, meaning * (1 + q))
        assert same(value + f, meaning + 1 + q)
        assert same(value - f, meaning - 1 - q)
        assert f * value == value * f
        assert (value / f) * f == value
        assert (f / value) * value == f
    assert sum([f, f]) == 2 * f
    for bad in (None, [1], 1j, float("nan"), "z"):
        with pytest.raises(ls.InputError):
            f * bad
    with pytest.raises(ls.InputError, match="zero"):
        f / 0


@pytest.mark.parametrize("name", ["sqrt", "exp", "log", "sin", "cos", "tan", "atan", "asin", "tanh"])
def test_elementary_functions_are_taylor_s(name):
    inner = sp.Rational(1, 4) + q + q * p
    expected = sp.Poly(taylor(getattr(sp, name)(inner), 3), q, p)
    for ring in ("exact", "float", "ball"):
        f = plane(order=1, coefficients=ring).series(inner).apply(name)
        for (i, j), value in expected.terms():
            assert float(f.coefficient(q**i * p**j)) == pytest.approx(float(value), rel=1e-12)


def test_powers():
    f = plane(symbols="a", order=1).series("1 + q + p^2")
    for exponent in (-1, 3, sp.Rational(-3, 2), a):
        assert same(f**exponent, taylor((1 + q + p**2) ** exponent, 3))
    assert f**0.5 == f.sqrt()
    assert f**0 == 1
    assert 2 ** (f - 1) == "2^(q + p^2)"
    for singular, cause in [("q", "singular"), ("0", "zero through"), ("-1 + q", "not real")]:
        with pytest.raises(ls.InputError, match=cause):
            plane().series(singular) ** -0.5
    with pytest.raises(ls.InputError, match="infinitely many harmonics"):
        rotor().series("2 + cos(phi)") ** -1


def test_the_small_parameter_moves_orders():
    f = rotor().series("eps*I + eps^2*cos(phi)")
    assert (f * eps).orders == [2, 3]
    assert ((f / eps).orders, (f / eps).order) == ([0, 1], 2)
    assert f.scaled("1/eps").orders == [1, 2]
    inverse = f**-1
    assert inverse.order == 1
    assert same(inverse, 1 / (eps * action) - sp.cos(phi) / action**2 + eps * sp.cos(phi) ** 2 / action**3)
    assert same(f.diff("eps"), action + 2 * eps * sp.cos(phi))


def test_averages_and_integrals():
    space = ls.PhaseSpace(actions="I K", angles="phi t")
    f = space.series("I*cos(phi)^2 + K*sin(phi - 2*t) + cos(t)")
    assert f.average() == "I/2"
    assert f.average("phi") == "I/2 + cos(t)"
    assert (f - f.average(phi)).integrate(phi) == "I*sin(2*phi)/4 - K*cos(phi - 2*t)"
    with pytest.raises(ls.InputError, match="has a mean"):
        f.integrate("t")
    with pytest.raises(ls.InputError, match="not an angle"):
        f.average("I")
    for ring in ("exact", "float", "ball"):
        g = plane(coefficients=ring).series("q^4")
        assert g.average() == "3*I^2/2"
        assert g.average().diff("I") == "3*I"
        assert (g - g.average()).integrate("theta").diff("theta") == g - g.average()
    with pytest.raises(ls.InputError, match="not analytic"):
        g.diff("I")


@pytest.mark.parametrize("ring", ["exact", "float", "ball"])
def test_substitution_in_cartesian_pairs(ring):
    space, expr = plane(coefficients=ring), sp.exp(q) * (1 + p) + q * p**2
    f = space.series(expr)
    for values in ({q: p, p: q}, {q: q + p**2}, {p: sp.sin(q - p)}, {q: 0}):
        expected = expr.subs(values, simultaneous=True)
        assert f.subs(values).is_close(expected)
        assert f.subs({x: space.series(value) for x, value in values.items()}).is_close(expected)
    value = f.subs(q=0.5, p=2).coefficient(1)
    assert float(value) == pytest.approx(float(taylor(expr, 5).subs({q: 0.5, p: 2})), rel=1e-13)
    with pytest.raises(ls.InputError, match="lower order"):
        f.subs("q", "q + 1")


def test_substitution_in_actions_angles_and_symbols():
    expr = action**2 + eps * a * sp.cos(phi) / action + eps**2 * sp.sin(2 * phi)
    f = rotor().series(expr)
    for values in (
        {action: action + eps * sp.sin(phi), phi: phi + eps * action * sp.cos(phi)},
        {phi: sp.pi / 3 - 2 * phi, a: action},
        {a: eps, action: 2},
        {eps: 2 * eps + eps**2},
        {phi: 0},
    ):
        assert f.subs(values) == expr.subs(values, simultaneous=True)
    assert f.shift(phi=rotor().series("eps*I")) == expr.subs(phi, phi + eps * action)
    numbers = f.subs(eps=0.1, a=2)
    assert numbers.orders == [0, 1, 2]
    assert numbers.lambdify()([1.0, 0.0]) == pytest.approx(1.2)
    for values, cause in [({"I": 0}, "singular"), ({"phi": "phi/2"}, "whole multiples"), ({"z": 1}, "no variable")]:
        with pytest.raises(ls.InputError, match=cause):
            f.subs(values)


def test_a_centre_leaves_the_declared_variables_in_place():
    space = plane(center=[1, 0], order=1)
    f = space.series("log(q) + p^2")
    assert same(f, (q - 1) - (q - 1) ** 2 / 2 + (q - 1) ** 3 / 3 + p**2)
    assert f.coefficient("dq^3") == se.Rational(1, 3)
    assert f.lambdify()([1.001, 2]) == pytest.approx(math.log(1.001) + 4, rel=1e-12)
    assert f.lambdify().gradient([1, 2]) == pytest.approx([1, 4])
    assert f.subs(q="1 + p") == f.subs(dq="p") == "log(1 + p) + p^2"
    with pytest.raises(ls.InputError, match="named dq"):
        f.coefficient("q")
    with pytest.raises(ls.InputError, match="make a Hamiltonian"):
        ls.integrate(f, [1, 0], 1)


def test_a_symbol_in_the_centre_takes_its_value_by_conversion():
    f = plane(symbols="a", center=["a", 0], order=0).series("1/q")
    assert same(f.convert(parameters={"a": 1}), 1 - (q - 1) + (q - 1) ** 2)
    with pytest.raises(ls.InputError, match="through the centre"):
        f.subs(a=1)


def test_an_angle_has_a_bracket_but_is_no_series():
    f = rotor().series("eps*I^2*cos(phi)")
    assert ls.bracket("2*phi + I", f) == "4*eps*I*cos(phi) + eps*I^2*sin(phi)"
    assert ls.bracket(f, phi) == "-2*eps*I*cos(phi)"
    with pytest.raises(ls.InputError, match="displacement"):
        ls.lie_transform("phi", f)


def test_selection_and_coefficients():
    f = rotor().series("I^2 + eps*(a + I)*cos(phi) + eps^2*(I*sin(2*phi) + 1/I)")
    assert f.select(harmonic=-2) == "eps^2*I*sin(2*phi)"
    assert f.select(degree=1, order=[1, 3]) == "eps*I*cos(phi)"
    assert f.select(degree=lambda n: n < 0) == "eps^2/I"
    assert f.select(harmonic=lambda k: k[0] < 2, order=range(1, 9)) == "eps*(a + I)*cos(phi) + eps^2/I"
    assert f.coefficient("eps*I*cos(phi)") == 1
    assert f.coefficient("sin(-2*phi)") == -se.Symbol("I") * se.Symbol("eps") ** 2
    assert f.coefficient("cos(3*phi)") == 0
    g = ls.PhaseSpace(coordinates="x y", momenta="u v", degree=4).series("x^2*y^2 + 3*x*u")
    assert g.select(degree=2).coefficient("x*u") == pytest.approx(3)
    assert g.select(harmonic=[-2, 2]).coefficient("I1*I2*cos(2*theta1 - 2*theta2)") == pytest.approx(0.5)
    for monomial, cause in [("x^5", "known through"), ("x + y", "no monomial"), ("2*x", "no monomial")]:
        with pytest.raises(ls.InputError, match=cause):
            g.coefficient(monomial)


def test_a_change_of_ring():
    f = plane(symbols="a").series("sqrt(a + q)")
    ball = f.convert("ball", precision=200, parameters={"a": 4}).coefficient("q^3")
    assert ball.contains(arb(1) / 512)
    assert ball.rad() < 1e-55
    floats = plane(parameters={"a": 4}, coefficients="float", order=2)
    assert floats.series(f).is_close(floats.series("sqrt(4 + q)"))
    assert floats.series(f).order == 2
    with pytest.raises(ls.InputError, match="claim more"):
        floats.series("q").convert("ball")
    with pytest.raises(ls.InputError, match="no values"):
        f.convert("float")
    with pytest.raises(ls.InputError, match="> 0"):
        f.convert(parameters={"a": -1})
    with pytest.raises(ls.InputError, match="different space"):
        plane(parameters={"a": 5}, coefficients="float").series(floats.series("a*q"))


def test_series_of_different_spaces_do_not_mix():
    f = plane().series("q")
    assert f + plane().series("p") == "q + p"
    for other, cause in [(plane(coefficients="float"), "coefficients"), (plane(momenta="v"), "momenta")]:
        with pytest.raises(ls.InputError, match=f"different spaces: `{cause}`"):
            f + other.series("q")
        assert f != other.series("q")


@pytest.mark.parametrize(
    "ring", [{"symbols": "a"}, {"coefficients": "float"}, {"coefficients": "ball", "precision": 99}]
)
def test_saving_and_copying(ring, tmp_path):
    space = plane(center=[2, 0], **ring)
    for f in (space.series("sqrt(q)*exp(p)").diff("q"), space.series("sqrt(q)*exp(p)")[1]):
        f.save(tmp_path / "f.zip")
        for again in (ls.load(tmp_path / "f.zip"), pickle.loads(pickle.dumps(f)), copy.deepcopy(f)):
            assert (again.expr, again.order, again.diff("p").order) == (f.expr, f.order, f.diff("p").order)
            assert again * "sqrt(3)" == f * "sqrt(3)"
    assert pickle.loads(pickle.dumps(space)).series("q") == space.series("q")


def test_the_user_s_own_symbols_come_back():
    x, v = sp.Symbol("x", real=True), sp.Symbol("v", positive=True)
    f = ls.PhaseSpace(coordinates=x, momenta="v", degree=4, coefficients="exact").series(x * v**2)
    assert f.diff(v).sympy() == 2 * x * v
    assert "x v^{2}" in f._repr_latex_().replace(r"\,", "").replace("  ", " ")
    assert str(f) == f"{f.expr} + O(order 3)"


def test_series_of_a_normal_form_have_the_same_operations(tmp_path):
    h = ls.Hamiltonian("p^2/2 + w^2*q^2/2 + q^4", coordinates="q", momenta="p", symbols="w")
    z = ls.normalize(h, degree=4).normal_form
    assert z.coefficient("I^2") == se.Rational(3, 2) / se.Symbol("w") ** 2
    assert z.diff("I") == "w + 3*I/w^2"
    assert z.diff("q") == "w*q + 3*q*(q^2 + p^2)/(2*w^2)"
    assert (1 + z).log() == "w*I + (3/(2*w^2) - w^2/2)*I^2"
    numbers = z.convert("float", parameters={"w": 2})
    assert numbers.subs(I=0.1).coefficient(1) == pytest.approx(0.20375)
    assert numbers.is_close(ls.normalize(h.with_parameters(w=2), degree=4).normal_form)
    z.save(tmp_path / "z.zip")
    assert ls.load(tmp_path / "z.zip") == z


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"order": None}, "how far"), ({"steps": 3}, "belongs to a normalization"), ({"oder": 3}, "mean 'order'"),
        ({"pairs": "spiral"}, "the kinds are"), ({"pairs": "Jordan"}, "1 are declared"), ({"degree": 4}, "one of them"),
        ({"order": 10**6}, "limit"), ({"momenta": "q"}, "twice"),
    ],
)  # fmt: skip
def test_a_bad_space_is_refused(options, cause):
    with pytest.raises(ls.InputError, match=cause):
        plane(**options)


def test_values_are_checked_against_a_divisor_that_has_cancelled():
    text = "(p1^2 + q1^2)/2 + w*(p2^2 + q2^2)/2 + q1^2*q2"
    first_order = ls.normalize(ls.Hamiltonian(text, coordinates="q1 q2", momenta="p1 p2", symbols="w"), degree=3)
    for give in (lambda f: f.subs(w=2), lambda f: f.convert("float", parameters={"w": 2})):
        with pytest.raises(ls.InputError, match="divisor.*vanishes"):
            give(first_order.normal_form)
