"""Equilibria and their linear normal forms."""

import numpy as np
import pytest
import symengine as se
from support import assert_close, cartesian, coefficient, domain_points, example_form, quietly, same, scaled_energy

import lieseries as ls

QUADRATIC_PARTS = [
    ("p1^2/6 + 6*q1^2 + p2^2/2 + 9*q2^2/2", [2, 3], "center center"),
    ("(p1^2 + q1^2)/2 - 3*(p2^2 + q2^2)/2", [1, -3], "center center"),
    ("(p1^2 + p2^2)/2 + 2*(q1^2 + q2^2) + q1*p2 - q2*p1", [3, 1], "center center"),
    ("(p1^2 + p2^2 + q1^2 + q2^2)/2 + 2*(q1*p2 - q2*p1)", [3, -1], "center center"),
    ("q1*p2 - q2*p1", [1, -1], "center center"),
    ("(p1^2 + p2^2 + q1^2 + q2^2)/2 + p1*p2/2 - (q1^2 + q2^2)/2 + 2*(q1^2 + q2^2 - q1*q2)/3", [1, 1], "center center"),
    ("(p1^2 + q1^2)/2 - 2*q2*p2", [1, 2], "center saddle"),
    ("(p1^2 + p2^2)/2 + 4*q1*q2", [2, 2], "saddle center"),
    ("(p1^2 + p2^2)/2 - q1^2/2 - q2^2/2", [1, 1], "saddle saddle"),
    ("q1*p1 + 2*q2*p2 + q1*p2", [2, 1], "saddle saddle"),
]


@pytest.mark.parametrize(("text", "frequencies", "kinds"), QUADRATIC_PARTS)
@pytest.mark.parametrize("ring", ["float", "exact", "ball"])
def test_the_modes_are_symplectic_and_diagonalize(text, frequencies, kinds, ring):
    nf = ls.normalize(cartesian(f"{text} + q1^2*q2 + p1*q2^3", 2), degree=5, coefficients=ring)
    found = [float(omega) for omega in nf.frequencies]
    assert found == pytest.approx(frequencies, rel=1e-12, abs=0) or (
        text == "q1*p2 - q2*p1" and found == pytest.approx([-1, 1], rel=1e-12, abs=0)
    )
    assert nf.pairs == kinds.split()
    matrix, form = np.array([[float(x) for x in row] for row in nf.linear_map]), np.kron([[0, 1], [-1, 0]], np.eye(2))
    assert matrix.T @ form @ matrix == pytest.approx(form, abs=1e-14)
    errors = []
    for radius in (0.01, 0.005):
        points = domain_points(nf, radius, 20)
        errors.append(np.abs(scaled_energy(nf, nf.to_original(points)) - nf.lambdify()(points)).max())
    assert errors[0] < 1e-8
    assert errors[1] <= errors[0] / 40 + 1e-19


def test_l4_is_exact_in_nested_roots():
    problem = ls.example("sun_jupiter_l4", mu="1/100")
    exact, floats = (
        ls.normalize(problem.hamiltonian, center=problem.options["center"], degree=4, coefficients=ring)
        for ring in ("exact", "float")
    )
    assert_close(floats, exact)
    # The classical closed form of the coefficient of I₁², in the squared frequencies.
    first, second = (omega**2 for omega in floats.frequencies)
    expected = second * (81 - 696 * first + 124 * first**2) / (144 * (1 - 2 * first) ** 2 * (1 - 5 * first))
    assert coefficient(floats, [2, 0]) == pytest.approx(expected, rel=1e-12, abs=0)
    near = ls.normalize(problem.hamiltonian, near=[0.5, 0.86, -0.86, 0.5], degree=4, coefficients="exact")
    assert near.center[1] == se.sqrt(3) / 2
    assert_close(near, floats)


def test_symbolic_frequencies_match_numbers_put_in_later():
    text = "w1*(p1^2 + q1^2)/2 + w2*(p2^2 + q2^2)/2 + q1^2*q2 - q2^3/3"
    symbolic = ls.normalize(cartesian(text, 2, symbols="w1 w2"), degree=6)
    numeric = ls.normalize(cartesian(text, 2, parameters={"w1": 1, "w2": "sqrt(2)"}), degree=6)
    points, values = domain_points(numeric, 0.1, 5), {"w1": 1, "w2": 2**0.5}
    assert symbolic.lambdify(values)(points) == pytest.approx(numeric.lambdify()(points), rel=1e-13, abs=0)
    assert symbolic.to_original(points, values) == pytest.approx(numeric.to_original(points), abs=1e-14)
    assert any(same(divisor, "2*w1 - w2") or same(divisor, "w2 - 2*w1") for divisor in symbolic.divisors)


def test_a_mass_and_a_spring_as_symbols():
    nf = ls.normalize(cartesian("p^2/(2*m) + k*q^2/2 + b*q^4", symbols="m k b"), degree=4)
    assert same(nf.frequency_map()[0], se.sympify("sqrt(k/m) + 3*b*J/(k*m)").subs("J", se.Symbol("I")))


def test_a_sign_that_the_symbols_decide_is_stated():
    nf = ls.normalize(cartesian("p^2/2 + (a - b)*q^2/2 + q^4", symbols="a b"), degree=4)
    assert nf.pairs == ["center"]
    assert any(same(condition, "a - b") for condition in nf.assumptions)


def test_near_finds_the_upright_pendulum():
    nf = ls.normalize(cartesian("p^2/2 - cos(q)"), near=[3, 0.1], degree=4, coefficients="exact")
    assert (nf.center, nf.pairs) == ([se.pi, 0], ["saddle"])
    assert [term.cos for term in nf.terms()] == [1, 1, se.Rational(1, 16)]


def test_the_centre_manifold_is_invariant():
    nf = example_form("earth_moon_l1", degree=6, center_manifold=True)
    assert nf.resonances == [[0, 1, 0], [0, 0, 1]]
    points = domain_points(nf, 0.02, 10)
    points[:, [0, 3]] = 0
    assert not nf.lambdify().vector_field(points)[:, [0, 3]].any()
    assert nf.center_manifold().lambdify()(points) == pytest.approx(nf.lambdify()(points), abs=1e-15)
    assert scaled_energy(nf, nf.to_original(points)) == pytest.approx(nf.lambdify()(points), abs=1e-8)
    assert {term.powers[0] for term in nf.center_manifold().terms()} == {0}


def test_a_parametric_resonance_stays_in_the_normal_form():
    nf = example_form("mathieu", a=1, steps=1)
    assert nf.resonances == [[1, -1]]
    assert same(coefficient(nf, [0, 1], [2, -2]), "q/2")


def test_forcing_with_infinitely_many_harmonics():
    hamiltonian = ls.Hamiltonian(
        "T + p^2/2 + q^2*(0.3 + eps/(3 + cos(t)))/2 + q^4/4",
        actions="T",
        angles="t",
        coordinates="q",
        momenta="p",
        parameters={"eps": 0.01},
        small_parameter="eps",
    )
    nf = quietly(ls.normalize, hamiltonian, steps=5, order=9, fourier_step=3, radius=0.05)
    points = domain_points(nf, 0.05, 20)
    assert (
        np.abs(scaled_energy(nf, nf.to_original(points)) - nf.lambdify()(points)).max()
        < 1.01 * nf.remainder_norms[5]
        < 1e-8
    )
