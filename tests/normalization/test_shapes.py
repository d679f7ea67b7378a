"""Degenerate linear parts, equilibria of action-angle pairs, and weights."""

import math
import pickle

import numpy as np
import pytest
import sympy
from support import assert_encloses, cartesian, coefficient, domain_points, example_form, quietly, same

import lieseries as ls
from lieseries.export.data import normal_form_data

S_TEXT = "(q1*p2 - q2*p1)"
CUBIC = "q1^3/3 + q1*q2*p2/2 - p1^2*q2/5 + q2^2*p1/4 + p2^3/7 + q1^2*p1*p2/3"
WITH_THIRD = f"{CUBIC} + q1*q3^2/2 + p3*q2*p1/3"
FOURTH = "q4*q1*p3/2 + p4^2*q2/3"


def forced(text, **keywords):
    return cartesian(text, 2, actions="T", angles="t", parameters={"eps": 0.01}, small_parameter="eps", **keywords)


def polar(text, names="P", **keywords):
    return ls.Hamiltonian(text, actions=names, angles=names.lower(), **keywords)


# Each has no symmetry, and says what its pairs must be.
SHAPES = {
    "free": (cartesian("p^2/2 + q^3/3 + q*p^2 + q^2*p/2 + p^3/5 + q^3*p"), {}, ["free"]),
    "free, negative and coupled": (
        cartesian(f"-(p1 + q2)^2 + (p2 + q1)^2/2 + q2^2 + {CUBIC}", 2),
        {},
        ["center", "free"],
    ),
    "two free pairs": (cartesian(f"(p1^2 - 3*p2^2)/2 + p1*p2 + {CUBIC}", 2), {}, ["free"] * 2),
    "free, saddle, centre": (
        cartesian(f"p1^2/2 + q2*p2 + (p3^2 + 4*q3^2)/2 + {WITH_THIRD}", 3),
        {},
        ["free", "saddle", "center"],
    ),
    "free and 1:1": (
        cartesian(f"p1^2/2 + (p2^2 + 2*q2^2 + p3^2 + 2*q3^2)/2 + {WITH_THIRD}", 3),
        {},
        ["free", "center", "center"],
    ),
    "free and detuned": (
        cartesian(f"p1^2/2 + (p2^2 + q2^2)/2 + 0.55*(p3^2 + q3^2) + {WITH_THIRD}", 3),
        {"resonances": [0, 1, -1]},
        ["free", "center", "center"],
    ),
    "complex saddle": (
        cartesian(f"(p1^2 + p2^2)/2 + {S_TEXT} - (q1^2 + 2*q2^2)/2 + {CUBIC}", 2),
        {},
        ["complex saddle"] * 2,
    ),
    "complex saddle in resonance": (
        cartesian(f"q1*p1 + q2*p2 + 2*{S_TEXT} + 2*q3*p3 + 2*(q4^2 + p4^2) + {WITH_THIRD} + {FOURTH} + q1^2*p3", 4),
        {},
        ["complex saddle"] * 2 + ["saddle", "center"],
    ),
    "Jordan": (cartesian(f"-{S_TEXT} - (q1^2 + q2^2) + {CUBIC}", 2), {}, ["Jordan"] * 2),
    "Jordan and a centre of its frequency": (
        cartesian(f"{S_TEXT} + (p1^2 + p2^2)/2 + (q3^2 + p3^2)/2 + p3*p1 - q3*p2 + {WITH_THIRD}", 3),
        {},
        ["Jordan"] * 2 + ["center"],
    ),
    "Jordan, forced": (
        forced(f"3*T/7 + {S_TEXT} + (p1^2 + p2^2)/2 + {CUBIC} + eps*q1*cos(t)"),
        {},
        ["angle"] + ["Jordan"] * 2,
    ),
    "off the origin": (polar("P^2 - 9*P/2 - 2*sqrt(2*P)*cos(p) + P*sin(p)^3"), {"near": [2.7, 0]}, ["center"]),
    "polar": (
        polar("P1 + 3*P2 + sqrt(P1*P2)*cos(p1 - p2 + 1)/2 + P1*sqrt(2*P2)*sin(2*p1 - p2) + sqrt(1 - P1)", "P1 P2"),
        {"center": [0, 0, 0, 0]},
        ["center"] * 2,
    ),
    "polar, a plain pair and a Cartesian one": (
        polar(
            "2*P1 + (P2 - 1)^2/2 + cos(p2) + (y^2 + 2*x^2)/2 + sqrt(2*P1)*cos(p1 + p2)*x*sin(p2)",
            "P1 P2",
            coordinates="x",
            momenta="y",
        ),
        {"center": [0, 1, 0, 0, 0, 0]},
        ["center", "saddle", "center"],
    ),
    "polar, forced": (
        polar("P + P^2 + 3*T/7 + eps*sqrt(2*P)*cos(p - t)", "P T", parameters={"eps": 0.01}, small_parameter="eps"),
        {"center": [0, 0, 0, 0]},
        ["angle", "center"],
    ),
    "forced eccentricity": (polar("P + P^2 + sqrt(2*P)*sin(p - 1)/5"), {"near": [0, 0]}, ["center"]),
}
NUMERICAL = ("off the origin", "forced eccentricity")


def energy(hamiltonian, points):
    expr = hamiltonian.expr._sympy_().subs({sympy.Symbol(k): v._sympy_() for k, v in hamiltonian.parameters.items()})
    return sympy.lambdify(sympy.symbols(hamiltonian.variables), expr)(*points.T)


def residual(name, radius, degree):
    hamiltonian, options, _ = SHAPES[name]
    if hamiltonian.small_parameter:
        hamiltonian = hamiltonian.with_parameters(eps=radius**2)
    nf = quietly(ls.normalize, hamiltonian, degree=degree, **options)
    new = domain_points(nf, radius, 20)
    new[:, : nf.pairs.count("angle")] *= radius
    old = nf.to_original(new)
    np.testing.assert_allclose(nf.to_normal(old), new, atol=1e-12)
    return np.abs(energy(hamiltonian, old) - nf.lambdify()(new)).max()


@pytest.mark.parametrize("name", SHAPES)
def test_what_is_left_falls_at_the_right_order(name):
    hamiltonian, options, pairs = SHAPES[name]
    assert quietly(ls.normalize, hamiltonian, degree=3, **options).pairs == pairs
    assert math.log2(residual(name, 0.02, 5) / residual(name, 0.01, 5)) == pytest.approx(6, abs=0.25)


@pytest.mark.parametrize("name", SHAPES)
def test_every_ring_gives_one_normal_form_and_saves_it(name, tmp_path):
    hamiltonian, options, _ = SHAPES[name]
    rings = {
        "float": {},
        "ball": {"coefficients": "ball"},
        "arb": {"coefficients": "ball", "precision": 300},
        "exact": {"coefficients": "exact"},
    }
    forms = {
        key: quietly(ls.normalize, hamiltonian, degree=4, **options, **ring)
        for key, ring in rings.items()
        if key != "exact" or name not in NUMERICAL
    }
    best = forms.get("exact", forms["arb"])
    assert_encloses(forms["ball"].normal_form, best.normal_form)
    points = domain_points(best, 0.5, 5)
    for nf in forms.values():
        np.testing.assert_allclose(nf.lambdify()(points), best.lambdify()(points), rtol=1e-10)
        nf.save(tmp_path / "saved")
        for twin in (ls.load(tmp_path / "saved"), pickle.loads(pickle.dumps(nf))):
            assert normal_form_data(twin) == normal_form_data(nf)
            assert (twin.to_original(points / 50) == nf.to_original(points / 50)).all()
    written = sympy.lambdify(sympy.symbols(best.variables), best.sympy("cartesian"))
    np.testing.assert_allclose(written(*points.T), best.lambdify()(points), rtol=1e-10)


@pytest.mark.parametrize("name", ["free", "complex saddle", "Jordan", "off the origin", "polar", "polar, forced"])
def test_the_transformations_as_formulas(name):
    hamiltonian, options, _ = SHAPES[name]
    if hamiltonian.small_parameter:
        hamiltonian = hamiltonian.with_parameters(eps=1e-6)
    nf = quietly(ls.normalize, hamiltonian, degree=6, **options)
    new = domain_points(nf, 0.001, 4)
    old = nf.to_original(new)
    forward = sympy.lambdify(sympy.symbols(nf.variables), list(nf.transformation(sympy=True).values()))
    back = sympy.lambdify(sympy.symbols(hamiltonian.variables), list(nf.inverse_transformation(sympy=True).values()))
    np.testing.assert_allclose(np.transpose(forward(*new.T)), old, atol=1e-9)
    np.testing.assert_allclose(np.transpose(back(*old.T)), new, atol=1e-10)


@pytest.mark.parametrize("name", ["free", "complex saddle", "Jordan", "off the origin", "polar"])
def test_orbits_of_the_normal_form_follow_the_true_ones(name):
    hamiltonian, options, _ = SHAPES[name]
    nf = quietly(ls.normalize, hamiltonian, degree=7, **options)
    new = domain_points(nf, 0.003, 3)
    true = ls.integrate(hamiltonian, nf.to_original(new), 1.0, step=0.002).points[-1]
    np.testing.assert_allclose(nf.to_normal(true), ls.integrate(nf, new, 1.0, step=0.02).points[-1], atol=1e-9)


@pytest.mark.parametrize("name", ["free", "two free pairs", "complex saddle", "Jordan", "off the origin", "polar"])
def test_proved_bounds_cover_what_is_left(name):
    hamiltonian, options, _ = SHAPES[name]
    proof = quietly(ls.verify, hamiltonian, degree=4, radius=0.002, proof_order=5, **options)
    assert residual(name, 0.002, 4) < float(proof.remainder_bound) < 1.5 * proof.remainder_norm


def test_what_degenerate_normal_forms_depend_on():
    def form(name):
        nf = ls.normalize(SHAPES[name][0], degree=6, coefficients="exact")
        return nf, nf.sympy("cartesian"), sympy.symbols(nf.variables)

    nf, z, (q, p) = form("free")
    assert (z - p**2 / 2).free_symbols == {q}
    nf, z, (q1, q2, p1, p2) = form("Jordan")
    turn = q1 * p2 - q2 * p1
    rest = sympy.expand(z - turn + (p1**2 + p2**2) / 2)
    # On q2 = 0 it has no p1, and it is invariant under rotations: so it is a function of S and of q1² + q2².
    assert p1 not in rest.subs(q2, 0).free_symbols
    assert sympy.expand(q1 * rest.diff(q2) - q2 * rest.diff(q1) + p1 * rest.diff(p2) - p2 * rest.diff(p1)) == 0
    assert sympy.Poly(rest, q1, q2, p1, p2).total_degree() == 6
    nf, z, (q1, q2, p1, p2) = form("complex saddle")
    assert nf.actions == ("D", "S")
    in_actions = nf.sympy().subs({sympy.Symbol("D"): q1 * p1 + q2 * p2, sympy.Symbol("S"): q1 * p2 - q2 * p1})
    point = {q1: 1, q2: 2, p1: 3, p2: 5}
    assert {x.name for x in nf.expr.free_symbols} == {"D", "S"}
    assert float(in_actions.subs(point)) == pytest.approx(float(z.subs(point)), rel=1e-13)


# Computed by another program, on each problem rewritten in Cartesian pairs.
VALUES = {
    "kozai": {(0,): 0.17263124517222, (1,): -2.7075172915668, (2,): 7.3373287839468, (3,): 9.9816317719995},
    "resonance_model": {
        (0,): -9.5079382233825,
        (1,): 3.1637844830414,
        (2,): -0.17047112038701,
        (3,): -0.0071640538552594,
    },
    "secular": {
        (1, 0): -20.639410298050,
        (0, 1): -4.3605897019501,
        (2, 0): -0.64658810246489,
        (1, 1): -3.3622641509434,
        (0, 2): 0.82772017793659,
    },
}


@pytest.mark.parametrize("name", VALUES)
def test_equilibria_of_action_angle_pairs(name):
    nf = example_form(name)
    assert {powers: coefficient(nf, powers) for powers in VALUES[name]} == pytest.approx(VALUES[name], rel=5e-14)
    if name == "kozai":
        assert nf.center_variables == ["G", "g"]
        assert nf.center == pytest.approx([(5 / 12) ** 0.25, math.pi / 2], rel=1e-15)


def test_a_centre_near_the_polar_origin_is_given_in_polar_variables():
    hamiltonian, options, _ = SHAPES["forced eccentricity"]
    action, angle = ls.normalize(hamiltonian, degree=4, **options).center
    assert 1 + 2 * action == pytest.approx(1 / (5 * math.sqrt(2 * action)), rel=1e-14)
    assert angle == pytest.approx(1 - math.pi / 2, rel=1e-14)


def test_the_bottle():
    expected = (
        "p2**2/2 + I1 - 3*I1**2/16 - 3*I1**3/64 - 105*I1**4/4096 + q2**2*(I1/2 + 5*I1**2/32 + 3*I1**3/16)"
        " - 29*q2**4*I1**2/192"
    )
    nf = example_form("bottle")
    assert sympy.expand(nf.sympy() - sympy.sympify(expected)) == 0
    assert {"powers": [1, 0], "cartesian": (0, 2, 0, 0), "cos": "1/2"}.items() <= next(
        term for term in normal_form_data(nf)["normal_form"] if term.get("cartesian") == (0, 2, 0, 0)
    ).items()
    assert same(nf.frequency_map(sympy=True)[0].subs("I1", 0), "1 + q2**2/2")


def test_l4_past_and_at_routh_s_ratio():
    expected = {(1, 0): 0.373779924157, (0, 1): 0.799819624480, (2, 0): 0.280620418553, (1, 1): 0.44505360382}
    expected[0, 2] = 0.051809913416
    nf = example_form("unstable_l4")
    assert {powers: coefficient(nf, powers) for powers in expected} == pytest.approx(expected, abs=5e-12)
    nf = example_form("routh", coefficients="exact")
    assert same(nf.sympy().subs("S", 0), "(p1**2 + p2**2)/2 + 59*(q1**2 + q2**2)**2/864 - 40/27")
    assert same(nf.frequencies[1], "1/sqrt(2)")
    assert not example_form("routh").warnings


def test_weights():
    nf = example_form("forced_duffing")
    assert nf.weights == {"eps": 2}
    frequency = nf.frequency_map(sympy=True)[1]
    assert same(frequency, "1 + 3*I_/4 - 51*I_**2/64 + 3*eps**2/(4*(1 - w**2)**2)".replace("I_", "Symbol('I')"))
    assert ls.normalize(forced("T + q1^2 + p1^2 + q2^2 + 3*p2^2 + eps*cos(t)"), steps=1).weights == {"eps": 3}
    two = cartesian("(p^2 + q^2)/2 + a*q^2 + b*q", symbols="a b", weights={"a": 1, "b": 2})
    # The exact energy is √(1 + 2a) I − b²/(2 + 4a).
    exact = "(1 + a - a**2/2 + a**3/2)*Symbol('I') - b**2/2 + a*b**2"
    assert same(ls.normalize(two, steps=3).sympy(), exact)
    rotor = polar("P^2/2 + a*cos(p) + b*cos(2*p)", symbols="a b", weights={"a": 1, "b": 2})
    assert same(ls.normalize(rotor, steps=3).sympy(), "P**2/2 + a**2/(4*P**2)")


@pytest.mark.parametrize(
    ("hamiltonian", "options", "words"),
    [
        (cartesian("q^4 + p^4"), {}, "quadratic part vanishes"),
        (cartesian("p2^2/2 + p1*q2 + q1^4", 2), {}, "Jordan block of size 4"),
        (cartesian("q1*p1 + q2*p2 + q1*p2 + q1^4", 2), {}, "repeated saddle with a Jordan block"),
        (cartesian("q1*p1 + q2*p2 + q1*p2 + q1^4", 2), {"coefficients": "exact"}, "repeated saddle"),
        (cartesian("p^2/2 + k*q^2", parameters={"k": (-1, 1)}), {}, "zero frequency"),
        (cartesian("(p^2 + q^2)/2 + b*q", symbols="b", weights={"b": 1}), {}, "b of degree 1 has order 0"),
        (polar("P + sqrt(P)"), {"center": [0, 0]}, r"harmonic 0 of p with sqrt\(P\).*d'Alembert"),
        (polar("P + P*cos(p)"), {"center": [0, 0]}, "harmonic 1 of p with P, which breaks d'Alembert"),
        (polar("P + P*cos(4*p)/9"), {"center": [0, 0]}, "harmonic 4 of p.*d'Alembert"),
        (polar("P + P^(4/3)"), {"center": [0, 0]}, r"P\^\(4/3\), which breaks d'Alembert"),
        (polar("P + P^2 + cos(p)"), {"center": [0, 0]}, "not an equilibrium"),
        (polar("P + (1 + sqrt(P))*cos(p)"), {"center": [0, 0]}, "no factor of P.*d'Alembert"),
        (polar("P + sqrt(P)*cos(p)"), {"center": [0, 0]}, "not an equilibrium"),
        (polar("P^2 + cos(p)"), {"center": [1, 0, 0]}, "needs length 1.*give P, p"),
    ],
)
def test_refusals_name_their_cause(hamiltonian, options, words):
    with pytest.raises(ls.InputError, match=words):
        ls.normalize(hamiltonian, degree=4, **options)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("P*cos(p)^2 + 1 - cos(sqrt(2*P)*sin(p))", "p^2/2 + 1 - cos(q)"),
        ("P + (1 - sqrt(1 - P))*cos(2*p)", "(p^2 + q^2)/2 + (p^2 - q^2)/(2 + 2*sqrt(1 - (p^2 + q^2)/2))"),
        ("P + P*sqrt(1 - (1 - P)^2)*cos(p)", "(p^2 + q^2)/2*(1 + p*sqrt(1 - (p^2 + q^2)/4))"),
        ("P + P*sqrt(1 - sqrt(1 - P))*sin(p)", "(p^2 + q^2)/2*(1 + q/sqrt(2 + 2*sqrt(1 - (p^2 + q^2)/2)))"),
    ],
)
def test_d_alembert_s_rule_may_hold_in_disguise(typed, meant):
    found = ls.normalize(polar(typed), center=[0, 0], degree=6, coefficients="exact")
    assert same(found.sympy(), ls.normalize(cartesian(meant), degree=6, coefficients="exact").sympy())


@pytest.mark.parametrize(
    ("name", "overrides", "words"),
    [
        ("routh", {"mu": 0.0385208}, "nearly meet"),
        ("routh", {"mu": 0.0385209}, "close to a Jordan block"),
        ("bottle", {"hamiltonian": "(pr^2 + pz^2 + r^2 + 1e-8*z^2 + r^2*z^2)/2", "degree": 4}, "nearly zero"),
    ],
)
def test_a_nearly_degenerate_linear_part_warns(name, overrides, words):
    assert any("nearly degenerate" in note and words in note for note in example_form(name, **overrides).warnings)


@pytest.mark.parametrize(
    ("hamiltonian", "center", "words"),
    [
        (cartesian("(p^2 + q^2)/2 + a*q + q^4", parameters={"a": (-0.02, 0.02)}), [0, 0], "for every value of a"),
        (
            cartesian(
                "I + sqrt(2)*(p^2 + q^2)/2 + I*q + q^3",
                actions="I",
                angles="t",
                parameters={"eps": (0.0999, 0.1001)},
                small_parameter="eps",
            ),
            ["eps", 0, 0],
            "is not an equilibrium",
        ),
    ],
)
def test_a_centre_must_be_an_equilibrium_for_every_value_of_an_interval(hamiltonian, center, words):
    for function in (ls.normalize, ls.verify):
        with pytest.raises(ls.InputError, match=words):
            function(hamiltonian, center=center, degree=4, radius=0.01)


def test_an_action_that_passes_through_zero_is_a_momentum():
    nf = ls.normalize(polar("P^2/2 + 1 - cos(p)"), center=[0, 0], degree=6, coefficients="exact")
    assert same(nf.expr, "I - I**2/16 - I**3/256".replace("I", "Symbol('I')"))


def test_hill_s_problem_is_exact_with_its_cube_roots():
    text = "(p1^2 + p2^2)/2 + q2*p1 - q1*p2 - 1/sqrt(q1^2 + q2^2) - q1^2 + q2^2/2"
    options = {"center": ["3^(-1/3)", 0, 0, "3^(-1/3)"], "degree": 4}
    exact = ls.normalize(cartesian(text, 2), **options, coefficients="exact")
    assert same(exact.frequencies[0], "sqrt(1 + 2*sqrt(7))")
    assert_encloses(ls.normalize(cartesian(text, 2), **options, coefficients="ball").normal_form, exact.normal_form)
