"""Exact roots: those that the tower holds are found, and the signs of symbols count."""

import pickle
import random

import pytest
import symengine as se
from support import cartesian, coefficient

import lieseries as ls
from lieseries.scalars.exact import ExactField
from lieseries.scalars.residues import Residues
from lieseries.symbolic.parser import parse
from lieseries.symbolic.trees import substitute

A, B = se.symbols("a b")


def test_squares_are_never_ruled_out_and_other_scalars_are():
    field, draw = ExactField(0, [A, B]), random.Random(0)
    texts = ["a", "b/3", "sqrt(2)", "sqrt(a)", "sqrt(a + b)", "sqrt(1 + sqrt(a + b))", "pi"]
    parts = [field.number(parse(text, "ab")) for text in texts]
    roots = [g for g in field.generators[1:] if g.degree]
    for _ in range(20):
        u = sum((draw.choice(parts) * draw.choice(parts) * draw.randint(1, 5) for _ in range(3)), field.number(1))
        assert not Residues(field, roots).rule_out(u * u / 4, len(roots))
        assert Residues(field, roots).rule_out(u * u * (parts[2] + 3), len(roots))
        assert not field.sqrt(u * u) - u
    assert [g for g in field.generators[1:] if g.degree] == roots


@pytest.mark.parametrize(
    "text", ["sqrt(b^2)", "sqrt(-a*b)", "sqrt(-b^3)/b", "(b^2)^(1/3)", "(a*b^2)^(1/4)", "sqrt(a - b)", "(-b)^(2/3)"]
)
def test_roots_of_a_negative_symbol(text):
    field, values = pickle.loads(pickle.dumps(ExactField(0, [A], negative=[B]))), {A: se.Integer(3), B: se.Integer(-5)}
    result = field.expression(field.number(parse(text, "ab")))
    assert float(substitute(result, values)) == pytest.approx(float(substitute(parse(text, "ab"), values)), rel=1e-14)
    assert not field.assumptions
    with pytest.raises(ls.InputError, match="not real"):
        field.number(parse("sqrt(b)", "ab"))


def test_the_double_pendulum_in_five_symbols():
    text = (
        "(m2*l2^2*p1^2 + (m1 + m2)*l1^2*p2^2 - 2*m2*l1*l2*p1*p2*cos(q1 - q2))"
        "/(2*m2*l1^2*l2^2*(m1 + m2*sin(q1 - q2)^2)) - (m1 + m2)*g*l1*cos(q1) - m2*g*l2*cos(q2)"
    )
    values = {"m1": 3, "m2": 2, "l1": 5, "l2": 7, "g": 11}
    symbolic = ls.normalize(cartesian(text, 2, symbols=list(values)), degree=4)
    floats = ls.normalize(cartesian(text, 2, parameters=values), degree=4)
    for powers in ([1, 0], [0, 1], [2, 0], [1, 1], [0, 2]):
        assert float(coefficient(symbolic, powers).subs(values)) == pytest.approx(
            coefficient(floats, powers), rel=1e-11
        )
