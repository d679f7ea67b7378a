"""Poles and branch points at the centre that are only apparent, and those that are not."""

import pytest
import symengine as se
import sympy
from support import action_angle, cartesian, coefficient, quietly, same

import lieseries as ls
from lieseries.expansion.removable import remove_singularities
from lieseries.symbolic.parser import read_expression
from lieseries.symbolic.trees import substitute

X, Y, A = se.symbols("x y a")
ORIGIN = {X: se.Integer(0), Y: se.Integer(0)}


def read(text):
    return substitute(read_expression(text, "xya", "the test"), {}, core=True)


def taylor(expr, degree):
    t, x, y = sympy.symbols("t x y")
    return expr._sympy_().subs({x: t * x, y: t * y}).series(t, 0, degree + 1).removeO().subs(t, 1).expand()


@pytest.mark.parametrize(
    ("text", "analytic"),
    [
        ("sqrt(x^4 + x^5)", "x^2*sqrt(1 + x)"),
        ("acos(1 - x^2)^2", "4*asin(x/sqrt(2))^2"),
        ("acosh(1 + x^2)^2", "4*asinh(x/sqrt(2))^2"),
        ("acos(cos(x))^2", "x^2"),
        ("(pi/2 + asin(x^2 - 1))^2", "4*asin(x/sqrt(2))^2"),
        ("cos(sqrt(x^2 + y^2))", "1 - (x^2 + y^2)/2 + (x^2 + y^2)^2/24"),
        ("sinc(sqrt(x^2 + 2*y^2))", "1 - (x^2 + 2*y^2)/6 + (x^2 + 2*y^2)^2/120"),
        ("sqrt((x^2 + y^2)^2*(2 + x))", "(x^2 + y^2)*sqrt(2 + x)"),
        ("abs(x^2 - x*y + y^2)", "x^2 - x*y + y^2"),
        ("abs(cos(x) - 1)", "1 - cos(x)"),
        ("abs(x)*abs(sin(x))", "x*sin(x)"),
        ("cosh(abs(x - y))", "cosh(x - y)"),
        ("(x^6 + x^7)^(1/3)", "x^2*(1 + x)^(1/3)"),
        ("sqrt(1 - cos(x^2))", "sqrt(2)*sin(x^2/2)"),
        ("x^3/sqrt(x^4 + x^6)", "x/sqrt(1 + x^2)"),
        ("exp(y + sqrt(x^4 + x^4*y))", "exp(y + x^2*sqrt(1 + y))"),
        ("(sin(x) - sin(y))/(x - y)", "cos((x + y)/2)*(1 - (x - y)^2/24 + (x - y)^4/1920)"),
        ("x/(sqrt(6 + x) - sqrt(2)*sqrt(3))", "sqrt(6 + x) + sqrt(6)"),
        ("(sin(x^7) - x^7)/x^21", "-1/6"),
    ],
)
def test_apparent_singularities(text, analytic):
    assert same(taylor(remove_singularities(read(text), ORIGIN, 4), 4), taylor(read(analytic), 4))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("sqrt(x^2)", "corner"),
        ("abs(x)^31", "corner"),
        ("x*abs(x)", "corner"),
        ("abs(x*y)", "branch point"),
        ("abs(x^2 - y^2)", "corner"),
        ("sqrt(x^2 + y^2)", "branch point"),
        ("(x^2 + y^2)^(7/2)", "branch point"),
        ("sqrt(x^4 + y^4)", "branch point"),
        ("sqrt(x^4 + y^12)", "branch point"),
        ("sqrt(x^2 + x^3)", "branch point"),
        ("sqrt(x^3)*sqrt(x + x^2)", "branch point"),
        ("sqrt(-x^4 - x^5)", "branch point"),
        ("acos(1 - x^2)", "1 or −1"),
        ("sin(x)/abs(x)", "corner"),
        ("x^9/y", "divides by y"),
        ("x^4/(x^2 + y^2)", "divides by"),
        ("exp(-1/x^2)", "divides by x"),
        ("atan(y/x)", "divides by x"),
        ("x/(sin(x)^2 + cos(x)^2 - 1)", "divides by"),
    ],
)
def test_true_singularities(text, reason):
    with pytest.raises(ls.InputError, match=f"not analytic at the centre: .*{reason}"):
        remove_singularities(read(text), ORIGIN, 2)


def test_no_sign_of_a_symbol_is_assumed():
    result = remove_singularities(read("sqrt(a^2*x^4 + a^2*x^5)"), ORIGIN, 3)
    assert substitute(result, {A: se.Integer(-2)}).expand() == 2 * X**2 + X**3
    quotient = read("(sqrt(a^2 + x^2) - a)/x^2")
    assert remove_singularities(quotient, ORIGIN, 1, positive=[A]) == 1 / (2 * A)
    with pytest.raises(ls.InputError, match="divides by x"):
        remove_singularities(quotient, ORIGIN, 1)


@pytest.mark.parametrize("ring", ["float", "ball", "exact"])
@pytest.mark.parametrize(
    ("potential", "center", "plain"),
    [
        ("sqrt(q^4 + q^5)", 0, "q^2*sqrt(1 + q)"),
        ("acos(1 - q^2)^2", 0, "4*asin(q/sqrt(2))^2"),
        ("acos(2*q - q^2)^2", 1, "4*asin((q - 1)/sqrt(2))^2"),
        ("q^2*abs(1 + q)", 0, "q^2*(1 + q)"),
        ("q^2*abs(q - 1)", 0, "q^2*(1 - q)"),
        ("1/(2*q^2) - 1/abs(q)", -1, "1/(2*q^2) + 1/q"),
    ],
)
def test_normal_forms(ring, potential, center, plain):
    nf = ls.normalize(cartesian(f"p^2/2 + {potential}"), center=[center, 0], degree=6, coefficients=ring)
    expected = ls.normalize(cartesian(f"p^2/2 + {plain}"), center=[center, 0], degree=6, coefficients="exact")
    for power in (1, 2, 3):
        assert float(coefficient(nf, [power])) == pytest.approx(float(coefficient(expected, [power])), rel=1e-12)


def test_in_action_space():
    forms = [
        ls.normalize(action_angle(f"I1^2/2 + eps*cos(phi1)*{f}", 1), center=[1], steps=5, coefficients="exact")
        for f in ("acos(2*I1 - I1^2)^2", "4*asin((I1 - 1)/sqrt(2))^2")
    ]
    assert forms[0].generators[5].terms() == forms[1].generators[5].terms() != []


def test_a_bound_never_crosses_a_corner():
    # As a power series this is a polynomial that the expansion holds whole, but past q = −1 the function is another.
    given = cartesian("(p^2 + q^2)/2 + (abs(1 + q) - 1 - q)/10")
    assert float(quietly(ls.verify, given, degree=4, radius=0.1).remainder_bound) < 1e-3
    with pytest.raises(ls.ProofError):
        quietly(ls.verify, given, degree=4, radius=1.1)
    with pytest.raises(ls.ProofError):
        quietly(ls.verify, cartesian("(p^2 + q^2)/2 + sqrt(q^8*(1 + q)^2) - q^4 - q^5"), degree=4, radius=1.1)
