"""Brackets of expressions, with no series."""

import pytest
import symengine as se
import sympy as sp

import lieseries as ls

PAIR = {"coordinates": "q", "momenta": "p"}


def test_sympy_comes_back_with_the_user_s_symbols_and_functions():
    q, p, m = sp.symbols("q p m", positive=True)
    potential = sp.Function("V")
    h = p**2 / (2 * m) + potential(q)
    assert ls.bracket(p, h, **PAIR) == -potential(q).diff(q)
    assert ls.bracket("m*q", h, coordinates=[q], momenta=[p]) == p
    assert ls.bracket(q, "p^2*V(q)", coordinates=q, momenta=p) == 2 * p * potential(q)
    assert ls.bracket(q, q, **PAIR) is sp.S.Zero
    x, v = (sp.Function(name)(sp.Symbol("t")) for name in "xv")
    assert (
        ls.bracket(x**2, v, coordinates=[x], momenta=[v]) == ls.bracket(x**2, v, coordinates="x", momenta="v") == 2 * x
    )
    with pytest.raises(ls.InputError, match="two different symbols"):
        ls.bracket(q, sp.Symbol("q") * p, **PAIR)


def test_text_and_symengine_give_symengine():
    q, p, action, e = se.symbols("q p I e")
    assert ls.bracket("p", "p^2/2 + V(q)", **PAIR) == -se.Function("V")(q).diff(q)
    assert ls.bracket("U(q, 2 sin(q))", "0.5 p^2", **PAIR) == p * se.Function("U")(q, 2 * se.sin(q)).diff(q)
    assert ls.bracket(q**2, "e*p", **PAIR) == 2 * e * q
    assert ls.bracket("e^q", p, **PAIR) == se.exp(q)
    assert ls.bracket("φ", "I²", actions="I", angles="phi") == 2 * action
    assert ls.bracket("e(q + 1)", p, symbols="e", **PAIR) == e
    assert ls.bracket("H(q, p) = q^2", p, **PAIR) == 2 * q
    assert ls.bracket(1, 2, **PAIR) == 0


def test_angular_momenta_close():
    names = {"coordinates": "x y z", "momenta": "px py pz"}
    x, y, px, py = se.symbols("x y px py")
    assert ls.bracket("y*pz - z*py", "z*px - x*pz", **names) == x * py - y * px


def test_lie_series_of_expressions():
    q, p, t = sp.symbols("q p t")
    assert sp.expand(ls.lie_transform(q**3, t * p**2 / 2, **PAIR) - (q + t * p) ** 3) == 0
    rotation = t * (q**2 + p**2) / 2
    assert sp.expand(ls.lie_transform(q, rotation, order=3, **PAIR)) == q - q * t**2 / 2 + p * t - p * t**3 / 6
    assert ls.lie_operator(rotation, **PAIR)(q) == t * p
    with pytest.raises(ls.InputError, match="give `order`"):
        ls.lie_transform("q", "p^2/2 - cos(q)", **PAIR)


@pytest.mark.parametrize(
    ("f", "names", "cause"),
    [
        ("q", {}, "canonical pairs"), ("q", {"coordinates": "q"}, "same length"), ("qp", PAIR, "product"),
        ("a(q + 1) + a", PAIR, "both as a function"), ("V(q", PAIR, "not closed"), ([1], PAIR, "neither"),
        ("__import__('os')", PAIR, "not mathematics"), ("q", {"coordinates": "q", "momenta": "q"}, "twice"),
    ],
)  # fmt: skip
def test_bad_input_is_refused(f, names, cause):
    with pytest.raises(ls.InputError, match=cause):
        ls.bracket(f, "p", **names)
