"""Seeded laws in every ring and grading, and the orders that results claim."""

import random

import pytest

import lieseries as ls

RINGS = {
    "exact": {"coefficients": "exact"},
    "float": {"coefficients": "float"},
    "ball": {"coefficients": "ball"},
    "wide ball": {"coefficients": "ball", "precision": 150},
}
SMALL = {"parameters": {"eps": "1/8"}, "small_parameter": "eps"}
CARTESIAN = {"coordinates": "x y", "momenta": "u v"}
SHAPES = {
    "centres": (CARTESIAN, ["x", "y", "u", "v"]),
    "saddle and free pair": (CARTESIAN | {"pairs": ["saddle", "free"]}, ["x", "y", "u", "v"]),
    "complex saddle": (CARTESIAN | {"pairs": "complex saddle"}, ["x", "y", "u", "v"]),
    "action space": (
        {"actions": "I K", "angles": "a b", "center": [1, 0], **SMALL},
        ["(I - 1)", "K", "eps*cos(a)", "eps*sin(a - 2*b)"],
    ),
    "mixed": (
        {"actions": "I", "angles": "a", "coordinates": "x", "momenta": "u", **SMALL},
        ["x", "u", "I", "eps*sin(a)", "x*cos(a)"],
    ),
    "averaging": (
        {"actions": "I", "angles": "a", "symbols": "eps mu", "small_parameter": "eps", "weights": {"mu": 2}},
        ["eps*I", "eps*cos(a)", "mu*sin(2*a)/I", "eps*sqrt(I)"],
    ),
}
CASES = [(shape, ring) for shape in SHAPES for ring in RINGS if shape != "averaging" or ring == "exact"]


def random_text(shape, seed, sizes=(0, 1, 1, 2, 2, 3)):
    draw, factors = random.Random(seed), SHAPES[shape][1]
    return " + ".join(
        "*".join([f"({draw.choice([-5, -2, 1, 3, 4])}/7)", *draw.choices(factors, k=size)]) for size in sizes
    )


def space_of(shape, ring="exact", order=3):
    return ls.PhaseSpace(**SHAPES[shape][0], **RINGS[ring], order=order)


def assert_same(f, g):
    """Exact coefficients agree, and balls overlap. Floats have rounding errors."""
    assert f.is_close(g, 1e-12 * (f.ring.name == "float"))


@pytest.mark.parametrize(("shape", "ring"), CASES)
def test_jacobi_and_leibniz(shape, ring):
    space, bracket = space_of(shape, ring, 4), ls.bracket
    f, g, h = (space.series(random_text(shape, seed)) for seed in (1, 2, 3))
    assert bracket(f, bracket(g, h))
    assert_same(bracket(f, bracket(g, h)), bracket(bracket(f, g), h) + bracket(g, bracket(f, h)))
    assert_same(bracket(f, g * h), bracket(f, g) * h + g * bracket(f, h))
    assert not bracket(f, g * h).is_close(bracket(f, g) * h)


@pytest.mark.parametrize(("shape", "ring"), CASES)
def test_a_transformation_followed_by_its_inverse(shape, ring):
    space = space_of(shape, ring)
    f, g = (space.series(random_text(shape, seed)) for seed in (4, 5))
    steps = [space.series(random_text(shape, seed, (1, 2, 2, 3, 3, 3, 4)))[1:4] for seed in (6, 7)]
    forward = ls.LieTransformation(steps)
    assert not forward(f).is_close(f)
    back = forward.inverse()(forward(f))
    assert back.order == 3
    assert_same(back, f)
    assert_same(forward(f * g), forward(f) * forward(g))


@pytest.mark.parametrize("shape", SHAPES)
def test_brackets_and_derivatives_of_series_are_those_of_expressions(shape):
    space, (f, g) = space_of(shape), (random_text(shape, seed) for seed in (8, 9))
    names = {key: SHAPES[shape][0].get(key) for key in ("actions", "angles", "coordinates", "momenta")}
    assert ls.bracket(space.series(f), g) == ls.bracket(f, g, **names)
    expr = ls.lie_transform(f, 0, **names)
    for symbol in expr.free_symbols:
        if symbol.name in space.variables + space.symbols:
            assert space.series(f).diff(symbol) == expr.diff(symbol)


OPERATIONS = {
    "bracket": lambda f, g, x: ls.bracket(f, g),
    "product": lambda f, g, x: f * g,
    "sum": lambda f, g, x: f - g,
    "power": lambda f, g, x: f**3,
    "quotient": lambda f, g, x: f / (2 + g),
    "root": lambda f, g, x: (4 + f).sqrt(),
    "logarithm": lambda f, g, x: (1 + f).log(),
    "cosine": lambda f, g, x: f.cos(),
    "derivative": lambda f, g, x: f.diff(x),
    "shift": lambda f, g, x: f.shift({x: g * g}),
    "lie series": lambda f, g, x: ls.lie_transform(f, g[1:]),
}


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.parametrize("shape", ["saddle and free pair", "action space", "averaging"])
def test_a_result_claims_exactly_the_orders_that_its_operands_determine(shape, name):
    """Operands are continued past their order in two ways. The results agree as far as is claimed, and no further."""
    space, factors = space_of(shape, order=6), SHAPES[shape][1]
    x, linear = space.variables[0], " + ".join(factors)
    for orders in (1, 2), (2, 1):
        heads = [space.series(f"{linear} + {random_text(shape, seed, (1, 1, 2, 3))}") for seed in (10, 11)]
        heads = [f[: n + 1] for f, n in zip(heads, orders, strict=True)]
        short = OPERATIONS[name](*(f.truncate(n) for f, n in zip(heads, orders, strict=True)), x)
        tails = [space.series(f"(1 + {n}*{factors[0]} + {linear})^5")[n + 1 : n + 2] for n in orders]
        for_zero = OPERATIONS[name](*heads, x)
        for_tails = OPERATIONS[name](*(f + tail for f, tail in zip(heads, tails, strict=True)), x)
        assert short == for_zero
        assert short == for_tails
        assert short.order == 6 or (for_tails - for_zero).orders[0] == short.order + 1
