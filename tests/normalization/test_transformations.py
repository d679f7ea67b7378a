"""Series, transformations and evaluators."""

from fractions import Fraction

import numpy as np
import pytest
import symengine as se
from support import domain_points, example_form, quietly, random_equilibrium, random_rotator, same, scaled_energy

import lieseries as ls

CASES = {
    "paper": lambda: (example_form("arnold_double"), 0.27),
    "rotator": lambda: (
        quietly(ls.normalize, random_rotator(1, 1e-4), center=[0.5, 1.2], steps=5, order=10, radius=0.2),
        0.2,
    ),
    "resonant": lambda: (ls.normalize(random_equilibrium(1), steps=5, order=10, radius=0.03), 0.03),
    "l1": lambda: (example_form("earth_moon_l1", degree=6, order=9, radius=0.01), 0.01),
    "forced": lambda: (example_form("mathieu", a=0.3, q=0.02, order=9, radius=0.5), 0.5),
}


@pytest.mark.parametrize("case", CASES)
def test_the_transformation_is_a_symplectic_bijection_that_normalizes(case):
    nf, radius = CASES[case]()
    z = domain_points(nf, radius * 0.999, 48)
    x = nf.to_original(z)
    assert np.abs(nf.to_normal(x) - z).max() < 1e-11
    assert 0 < np.abs(scaled_energy(nf, x) - nf.lambdify()(z)).max() <= 1.001 * nf.remainder_norms[nf.steps]
    size, angles, h = z.shape[1], nf.pairs.count("angle"), 1e-5 * radius
    jacobian = (nf.to_original(z[0] / 2 + h * np.eye(size)) - nf.to_original(z[0] / 2 - h * np.eye(size))).T / (2 * h)
    form = np.zeros((size, size))
    form[: 2 * angles, : 2 * angles] = np.kron([[0, -1], [1, 0]], np.eye(angles))
    form[2 * angles :, 2 * angles :] = np.kron([[0, 1], [-1, 0]], np.eye(size // 2 - angles))
    multiplier = float(nf.hamiltonian.parameters["eps"]) ** 0.5 if 2 * angles == size else 1
    assert jacobian.T @ form @ jacobian == pytest.approx(multiplier * form, abs=1e-8)


def evaluated(expressions, names, points):
    return se.Lambdify([se.Symbol(name) for name in names], list(expressions), backend="lambda")(points)


@pytest.mark.parametrize(
    ("case", "radius", "error"), [("rotator", 0.05, 1e-9), ("resonant", 0.003, 1e-13), ("forced", 0.1, 1e-9)]
)
def test_the_transformations_as_series_match_the_flows(case, radius, error):
    nf, _ = CASES[case]()
    z = domain_points(nf, radius, 5)
    x = nf.to_original(z)
    assert evaluated(nf.transformation().values(), nf.variables, z) == pytest.approx(x, abs=error)
    assert evaluated(nf.inverse_transformation().values(), nf.hamiltonian.variables, x) == pytest.approx(
        z, abs=100 * error
    )


def test_averaging_maps_points_too():
    nf = example_form("rotor", alpha=1, beta=1, eps=0.01, steps=4)
    z = np.array([[1.0, 0.3], [-2.0, 4.0]])
    x = nf.to_original(z)
    assert nf.to_normal(x) == pytest.approx(z, abs=1e-13)
    assert scaled_energy(nf, x) == pytest.approx(nf.lambdify()(z), abs=1e-9)
    assert evaluated(nf.transformation().values(), nf.variables, z) == pytest.approx(x, abs=1e-8)


def test_lie_transforms_by_the_generators_give_the_normal_form():
    nf = ls.normalize(random_equilibrium(2), steps=3, order=4, coefficients="exact")
    h = nf.series(nf.hamiltonian.expr)
    for chi in nf.generators.values():
        h = ls.lie_transform(h, chi)
    assert h.orders == [0, 2, 4]
    assert not h - nf.normal_form - nf.remainder
    assert not nf.transform(nf.hamiltonian.expr) - h


def test_the_lie_transform_is_the_exponential_of_the_lie_operator():
    nf = example_form("henon_heiles")
    f, chi = nf.series("q1^2 + p2^3"), nf.series("q1^2*p2 + q2^4/3")
    total = term = f
    for j in range(1, 7):
        term = ls.lie_operator(chi)(term) * Fraction(1, j)
        total = total + term
    assert total - f
    assert not ls.lie_transform(f, chi) - total
    assert not ls.lie_transform(total, -chi) - f
    with pytest.raises(ls.InputError, match="order 0"):
        ls.lie_transform(f, f)


def test_series_know_how_far_they_are_right():
    nf = example_form("pendulum", degree=6)
    product = nf.series("exp(q)") * nf.series("cos(p)")
    assert product.order == 4
    assert not product - nf.series("exp(q)*cos(p)")
    derivative = ls.bracket(nf.series("exp(q)"), nf.series("p"))
    assert derivative.order == 3
    assert not derivative - nf.series("exp(q)")
    with pytest.raises(ls.InputError, match="same normal form"):
        ls.bracket(product, example_form("pendulum").normal_form)


def test_norms_by_order_and_by_harmonic():
    series = CASES["rotator"]()[0].series("3*cos(phi1 - phi2) + (I1 - 0.5)*sin(phi2)")
    assert series.fourier_norms(2) == pytest.approx([0, 0.02, 3], rel=1e-12, abs=0)
    assert series.norms(2) == pytest.approx({1: 3.02}, rel=1e-12, abs=0)


def test_formal_integrals_commute_with_the_hamiltonian():
    nf = ls.normalize(random_equilibrium(1), degree=6, coefficients="exact")
    assert list(nf.integrals()) == [(1, -2)]
    assert nf.integrals()[1, -2].orders == [0, 1, 2, 3, 4]
    assert not ls.bracket(nf.integrals()[1, -2], nf.series(nf.hamiltonian.expr))


def test_cartesian_and_action_forms_agree():
    nf = example_form("henon_heiles")
    values = {"I1": 0.02, "I2": 0.03, "theta1": 0.4, "theta2": 2.0}
    point = {
        f"{name}{j}": (2 * values[f"I{j}"]) ** 0.5 * wave(values[f"theta{j}"])
        for name, wave in (("q", np.sin), ("p", np.cos))
        for j in (1, 2)
    }
    assert float(nf.cartesian.subs(point)) == pytest.approx(float(nf.expr.subs(values)), rel=1e-14, abs=0)
    assert nf.lambdify()(list(point.values())) == pytest.approx(float(nf.expr.subs(values)), rel=1e-14, abs=0)
    assert same(nf.sympy(), nf.expr)


@pytest.mark.parametrize("case", ["rotator", "l1", "forced"])
def test_evaluators_match_symengine(case):
    nf, radius = CASES[case]()
    series = nf.remainder[nf.steps + 2] + nf.generators[2]
    points, function = domain_points(nf, radius, 38).reshape(2, 19, -1), series.lambdify()
    expected = evaluated(
        [series.cartesian, *(series.cartesian.diff(se.Symbol(x)) for x in nf.variables)],
        nf.variables,
        points.reshape(38, -1),
    )
    assert function(points).shape == (2, 19)
    assert function(points).ravel() == pytest.approx(expected[:, 0], abs=1e-13 * np.abs(expected[:, 0]).max())
    assert function.gradient(points).reshape(38, -1) == pytest.approx(
        expected[:, 1:], abs=1e-13 * np.abs(expected).max()
    )
    assert (
        np.abs((function.vector_field(points) * function.gradient(points)).sum(axis=-1)).max()
        < 1e-13 * np.abs(expected).max() ** 2
    )


def test_points_outside_the_domain_are_flagged():
    nf, _ = CASES["resonant"]()
    with pytest.warns(ls.LieSeriesWarning, match="2 of 3 points lie outside"):
        result = nf.to_original([[0.01, 0, 0, 0], [0.04, 0, 0, 0], [50, 50, 50, 50]])
    assert np.isfinite(result).all(axis=1).tolist() == [True, True, False]
    with pytest.raises(ls.InputError, match=r"shape \(\.\.\., 4\)"):
        nf.to_normal([1, 2, 3])
    with pytest.raises(ls.InputError, match="parameters="):
        example_form("oscillator").lambdify()
