"""Constants keep their values, whatever symengine's tables say. mpmath is the judge."""

import contextlib
import json
import pickle
import random

import mpmath
import pytest
import symengine as se
import sympy
from flint import arb
from support import cartesian, coefficient, quietly

import lieseries as ls
from lieseries.export.data import exact_text
from lieseries.scalars.balls import BallEvaluator, precision
from lieseries.symbolic.build import ALL_FUNCTIONS
from lieseries.symbolic.parser import parse, read_expression
from lieseries.symbolic.trees import substitute, to_text

MP = mpmath.mp.clone()
MP.dps = 120
# The keys of symengine's tables, right and wrong, and their neighbours.
SURDS = [
    "0", "1", "1/2", "2", "sqrt(2)/2", "1/sqrt(2)", "sqrt(3)/2", "sqrt(3)", "1/sqrt(3)", "sqrt(3)/3", "sqrt(2) - 1",
    "sqrt(2) + 1", "2 - sqrt(3)", "2 + sqrt(3)", "(sqrt(3) - 1)/(2*sqrt(2))", "(sqrt(3) + 1)/(2*sqrt(2))",
    "(sqrt(6) + sqrt(2))/4", "(sqrt(5) - 1)/4", "(sqrt(5) + 1)/4", "sqrt(5 - sqrt(5))/8", "sqrt(5 + sqrt(5))/8",
    "sqrt((5 - sqrt(5))/8)", "sqrt(5 + 2*sqrt(5))", "sqrt(5 - 2*sqrt(5))", "sqrt(1 - 2/sqrt(5))", "sqrt(2 - sqrt(2))/2",
    "2*sqrt(2)/(sqrt(3) + 1)", "8/sqrt(5 - sqrt(5))",
]  # fmt: skip
OWN = {
    "ln": MP.log,
    "abs": abs,
    "heaviside": lambda x: (1 + x / abs(x)) / 2,
    "acot": lambda x: MP.atan(1 / x) if x else MP.pi / 2,
}


class UndefinedError(Exception):
    pass


def real(function, *arguments):
    """mpmath's value where it is real and of moderate size. A value next to a whole number is that number."""
    try:
        value = function(*arguments)
    except (ZeroDivisionError, ValueError):
        raise UndefinedError from None
    if MP.im(value) or not abs(value) < 1e8 or 1e-100 < abs(value) < 1e-8:
        raise UndefinedError
    value = MP.mpf(MP.re(value))
    return MP.nint(value) if abs(value - MP.nint(value)) < 1e-100 else value


def applied(name, value):
    return real(OWN.get(name) or getattr(MP, name), value)


def surd(text):
    return text, real(lambda: MP.mpf(str(sympy.N(sympy.sympify(text), 125))))


def random_constant(draw, depth):
    """Return (text, value)."""
    if not depth:
        if draw.random() < 0.5:
            top, bottom = draw.randint(-30, 30), draw.choice([1, 2, 3, 4, 5, 6, 8, 10, 12, 12, 12])
            return f"({top}*pi/{bottom})", top * MP.pi / bottom
        return surd(f"({draw.choice('+-')}({draw.choice(SURDS)}))")
    a, x = random_constant(draw, depth - 1)
    if draw.random() < 0.7:
        name = draw.choice([*ALL_FUNCTIONS, *["asin", "acos", "atan", "sin", "cos", "tan"] * 3])
        return f"{name}({a})", applied(name, x)
    b, y = random_constant(draw, draw.randrange(depth))
    n, d = draw.randint(-3, 3), draw.randint(1, 4)
    text, function = draw.choice(
        [
            (f"({a} + {b})", lambda: x + y),
            (f"({a}*{b})", lambda: x * y),
            (f"({a}/{b})", lambda: x / y),
            (f"(({a}^2)^({n}/{d}))", lambda: (x**2) ** (MP.mpf(n) / d)),
            (f"({a}^({n}/{d}))", lambda: x ** (MP.mpf(n) / d)),
            (f"({a}^{b})", lambda: x**y),
        ]
    )
    return text, real(function)


def constants(seed, count):
    draw = random.Random(seed)
    while count:
        with contextlib.suppress(UndefinedError):
            yield random_constant(draw, draw.randint(1, 3))
            count -= 1


def assert_is(number, value, text, tolerance=1e-40):
    """`number` is a ball that holds the value, or else a float or an expression that is near it."""
    with precision(500):
        truth = arb(str(value), 1e-55)
        if isinstance(number, se.Basic):
            number = BallEvaluator({})(substitute(number, {}, core=True))
        elif isinstance(number, sympy.Basic):
            number = arb(str(sympy.re(number.evalf(60))))
        assert not isinstance(number, arb) or number.rad() < 1e-45 or number.overlaps(truth), text
        assert abs(arb(number) - truth) < tolerance * (1 + abs(truth)), text


def table_entries():
    angles = [f"{name}({k}*pi/12)" for name in ("sin", "cos", "tan") for k in range(-11, 13) if k % 6]
    for text, value in map(surd, [*SURDS, *(f"-({x})" for x in SURDS), *angles]):
        for name in ALL_FUNCTIONS:
            with contextlib.suppress(UndefinedError):
                yield name, text, applied(name, value)


def test_every_function_at_every_entry_of_the_tables():
    x = se.Symbol("x")
    for name, text, value in table_entries():
        typed = parse(f"{name}({text})", ())
        assert_is(typed._sympy_(), value, (name, text))
        if name in ("asin", "acos", "atan", "asec", "acsc"):
            put_in = substitute(parse(f"{name}(x)", "x"), {x: parse(text, ())})
            built = read_expression(getattr(sympy, name)(parse(text, ())._sympy_(), evaluate=False), (), "it")
            for expr in (put_in, built, parse(to_text(typed), ()), pickle.loads(pickle.dumps(typed)), typed.expand()):
                assert_is(expr._sympy_(), value, (name, text))


def test_every_shift_by_a_special_angle():
    x = se.Symbol("x")
    for name in ("sin", "cos", "tan", "cot", "sec", "csc"):
        for k in range(-26, 27):
            for sign in (1, -1):
                expr = substitute(parse(f"{name}({sign}*x + {k}*pi/12)", "x"), {x: se.Rational(2, 7)})
                assert_is(expr, applied(name, sign * MP.mpf(2) / 7 + k * MP.pi / 12), (name, k))


@pytest.mark.parametrize("text", ["(x^2)^(1/2)", "(4*x^2)^(3/2)/x", "(-2*x)^(1/2)", "(1/x^2)^(1/4)", "(x^2)^x"])
def test_roots_keep_the_sign_of_a_symbol(text):
    for value in ("-3", "1 - sqrt(2)"):
        expected = sympy.sympify(text.replace("x", f"({value})")).evalf(70)
        assert_is(substitute(parse(text, "x"), {se.Symbol("x"): parse(value, ())}), expected, text)


RINGS = {
    "float": ({}, 1e-14),
    "ball": ({"coefficients": "ball"}, 1e-13),
    "200 bits": ({"coefficients": "ball", "precision": 200}, 1e-50),
    "exact": ({"coefficients": "exact"}, 1e-40),
}


@pytest.mark.parametrize("ring", RINGS)
def test_random_constants_in_every_ring(ring, tmp_path):
    options, tolerance = RINGS[ring]
    refused = []
    for index, (text, value) in enumerate(constants(ring, 150)):
        try:
            given = cartesian("(p^2 + q^2)/2 + c*q^4", parameters={"c": text})
            nf = quietly(ls.normalize, given, degree=4, **options)
        except ls.InputError:  # such as sqrt(x) for an x that is zero, but not visibly
            refused.append(text)
            continue
        if not value:
            continue
        assert_is(coefficient(nf, [2]), 3 * value / 2, text, tolerance)
        if ring == "exact":
            written = sympy.sympify(json.loads(json.dumps(exact_text(coefficient(nf, [2])))))
            for result in (
                written,
                given.to_sympy(nf.expr).coeff(sympy.Symbol("I"), 2),
                nf.expr.coeff(se.Symbol("I"), 2),
            ):
                assert_is(result, 3 * value / 2, text)
        if index % 10 == 0:
            nf.save(tmp_path / "nf")
            assert_is(coefficient(ls.load(tmp_path / "nf"), [2]), 3 * value / 2, text, tolerance)
    assert len(refused) <= 4, refused


@pytest.mark.parametrize("ring", RINGS)
@pytest.mark.parametrize("text", ["sin(5*pi/12)", "-cos(pi/12)", "sqrt(5 - sqrt(5))/8", "(1 + sqrt(3))*sqrt(2)/4"])
def test_the_centre_does_not_open_the_tables(ring, text):
    options, tolerance = RINGS[ring]
    for name in ("asin", "acos"):
        for form in (f"q^4*{name}(q + {text})", f"q^4*{name}(q + c)", f"q^4*{name}(c*(sqrt(6) - sqrt(2)*sqrt(3) + 1))"):
            nf = ls.normalize(cartesian(f"(p^2 + q^2)/2 + {form}", parameters={"c": text}), degree=4, **options)
            assert_is(coefficient(nf, [2]), 3 * applied(name, surd(text)[1]) / 2, form, tolerance)


def test_the_bound_holds_with_an_inverse_sine():
    proof = ls.verify(cartesian("(p^2 + q^2)/2 + asin(sin(5*pi/12))*q^4"), degree=3, radius=0.05)
    largest = float(5 * MP.pi / 12) * 0.05**4
    assert largest <= float(proof.remainder_bound) < 1.1 * largest


@pytest.mark.parametrize(
    "text",
    [
        "atan(tan(pi/2))", "1/tan(pi/2)", "0*cot(0)", "exp(log(0))", "sin(sec(pi/2))", "1/coth(0)", "atanh(1)",
        "sin(asin(2))", "log(-1) - log(-1)", "sqrt(1 - sqrt(2))^2", "acosh(0)", "atan(1/sin(pi))", "asec(0)",
        "csch(0)", "tan(c)",
    ],
)  # fmt: skip
def test_singular_constants_are_refused(text):
    with pytest.raises(ls.InputError, match=r"singular|not real"):
        cartesian(f"p^2 + q^2*{text}", parameters={"c": "pi/2"})
