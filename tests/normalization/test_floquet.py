"""Floquet's reduction, against known values and numerical orbits."""

import math
import pickle

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from support import cartesian, coefficient, domain_points, example_form, quietly, scaled_energy

import lieseries as ls
from lieseries.export.data import normal_form_data


def driven(text, count=1, **keywords):
    return cartesian(text, count, actions="T", angles="t", **keywords)


CURVED = "q^3/3 + q^2*p*sin(t)/4 + q^4/5"
DRIVES = {
    "stable": (driven(f"T + p^2/2 + (0.1 + 0.15*cos(t))*q^2/2 + {CURVED}"), {}),
    "past the first tongue": (driven(f"T + p^2/2 + (1.7 + 0.5*cos(t + 1))*q^2/2 + {CURVED}"), {}),
    "in the first tongue": (driven(f"T + p^2/2 + (0.25 + 0.3*cos(t))*q^2/2 + {CURVED}"), {}),
    "inverted": (driven(f"2*T + p^2/2 + (-0.3 + 0.2*cos(t))*q^2/2 + {CURVED}"), {}),
    "backwards": (driven(f"-2*T + p^2/2 + (-0.3 + 0.2*cos(t))*q^2/2 + {CURVED}"), {}),
    "forced": (driven("1.7*T + (p^2 + q^2)/2 + q^4/4 + q^3/5 - 0.8*q*cos(t)"), {"near": [0.5, -0.4, 0]}),
    "with a denominator": (driven("T + p^2/2 + 0.4*(1 - cos(q) + q^3/9)/(2 + cos(t))"), {}),
    "one mode at rest": (driven("T + (p1^2 + p2^2 + q2^2)/2 + (0.1 + 0.1*cos(t))*q1^2 + q1*q2^2 + q1^3", 2), {}),
    "twin modes": (driven("T + (p1^2 + p2^2)/2 + (0.05 + 0.1*cos(t))*(q1^2 + q2^2) + q1^2*q2 - q2^3/3", 2), {}),
    "complex saddle": (driven("T + 0.3*(p1^2 + q1^2)/2 + 0.71*(p2^2 + q2^2)/2 + 0.2*q1*q2*cos(t) + q1^2*q2", 2), {}),
    "near a resonance": (driven(f"T + p^2/2 + (0.1 + 0.15*cos(t))*q^2/2 + {CURVED}"), {"resonances": [1, -3]}),
    "with a small parameter": (
        driven(
            "T + p^2/2 + (0.1 + 0.15*cos(t))*q^2/2 + q^3/3 + eps*q*sin(t)",
            parameters={"eps": 1e-6},
            small_parameter="eps",
        ),
        {},
    ),
}


def points_of(nf, radius):
    new = domain_points(nf, radius, 8)
    new[:, 0] *= radius
    new[:, 1] = 4 * new[:, 1] - 9  # over several periods, and negative times too
    return new


@pytest.mark.parametrize("name", DRIVES)
def test_what_is_left_falls_at_the_right_order(name):
    hamiltonian, options = DRIVES[name]

    def residual(radius):
        given = hamiltonian.with_parameters(eps=radius**2) if hamiltonian.small_parameter else hamiltonian
        nf = quietly(ls.normalize, given, degree=5, **options)
        new = points_of(nf, radius)
        old = nf.to_original(new)
        np.testing.assert_allclose(nf.to_normal(old), new, atol=1e-11)
        return np.abs(scaled_energy(nf, old) - nf.lambdify()(new)).max()

    radius = 0.008 if name in ("with a denominator", "forced") else 0.004  # Nearer in, these are lost in rounding.
    assert math.log2(residual(radius) / residual(radius / 2)) == pytest.approx(6, abs=0.3)


@pytest.mark.parametrize("name", DRIVES)
def test_the_flow_of_the_normal_form_is_the_true_one(name):
    hamiltonian, options = DRIVES[name]
    nf = quietly(ls.normalize, hamiltonian, degree=6, **options)
    symbols, count = sympy.symbols(hamiltonian.variables), len(nf.pairs) - 1
    energy = hamiltonian.expr._sympy_().subs("eps", 1e-6)
    slopes = [energy.diff(x) for x in symbols]
    rates = sympy.lambdify(symbols, [-slopes[1], slopes[0], *slopes[2 + count :], *(-x for x in slopes[2 : 2 + count])])
    new = points_of(nf, 0.001)[0]
    true = solve_ivp(lambda _, x: rates(*x), (0, 4), nf.to_original(new), "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    difference = nf.to_normal(true) - ls.integrate(nf, new, 4.0, step=0.02).points[-1]
    difference[1] = math.remainder(difference[1], math.tau)
    assert np.abs(difference).max() < 1e-9


def test_known_values():
    """Computed by two other programs."""
    for overrides, expected in (
        ({}, (0.186408809082, -1.983584697)),
        ({"a": 0.1, "b": 0.15}, (0.347350447505, -0.272333942)),
    ):
        nf = example_form("kapitza", **overrides)
        assert nf.frequencies == pytest.approx([1, expected[0]], abs=1e-12)
        assert 2 * coefficient(nf, (0, 2)) == pytest.approx(expected[1], abs=1e-9)
        assert not nf.warnings
    nf = example_form("elliptic_l4")
    assert nf.frequencies == pytest.approx([1, 0.9967588617, -0.0808051125], abs=1e-10)
    shifts = [coefficient(nf, (0, *powers)) * times for powers, times in (((2, 0), 2), ((1, 1), 1), ((0, 2), 2))]
    assert shifts == pytest.approx([0.011283495, -0.155113114, 1.168532654], abs=1e-9)
    mathieu = ls.normalize(driven("T + p^2/2 + (0.01 - 0.8*cos(2*t))*q^2/2"), degree=2)
    assert mathieu.frequencies[1] == pytest.approx(0.310759, abs=1e-6)


def test_the_kinds_of_mode_and_their_frequencies():
    forms = {
        name: quietly(ls.normalize, hamiltonian, degree=3, **options) for name, (hamiltonian, options) in DRIVES.items()
    }
    assert forms["past the first tongue"].frequencies[1] == pytest.approx(1.7**0.5, rel=0.02)
    assert (forms["in the first tongue"].pairs, forms["in the first tongue"].angles[0]) == (["angle", "saddle"], "tau")
    assert forms["backwards"].frequencies[1] == pytest.approx(forms["inverted"].frequencies[1], rel=1e-14)
    assert forms["inverted"].frequencies[1] > 0
    assert forms["complex saddle"].pairs[1:] == ["complex saddle"] * 2
    assert forms["twin modes"].resonances == [[0, 1, -1]]
    assert forms["one mode at rest"].resonances == [[2, 0, -1]]  # in tau = t/2


@pytest.mark.parametrize("name", ["in the first tongue", "forced"])
def test_formulas_saving_and_more_bits(name, tmp_path):
    hamiltonian, options = DRIVES[name]
    nf = ls.normalize(hamiltonian, degree=4, **options)
    new = points_of(nf, 1e-4)
    old = nf.to_original(new)
    forward, back = nf.transformation(), nf.inverse_transformation()
    for formulas, names, start, end in ((forward, nf.variables, new, old), (back, hamiltonian.variables, old, new)):
        found = [float(expr.subs(dict(zip(names, start[0].tolist(), strict=True)))) for expr in formulas.values()]
        np.testing.assert_allclose(found, end[0], atol=1e-10)
    nf.save(tmp_path / "saved")
    for twin in (ls.load(tmp_path / "saved"), pickle.loads(pickle.dumps(nf))):
        assert normal_form_data(twin) == normal_form_data(nf)
        np.testing.assert_allclose(twin.to_original(new), old, atol=1e-14)
    precise = ls.normalize(hamiltonian, degree=4, precision=106, **options)
    assert float(coefficient(precise, (0, 2))) == pytest.approx(coefficient(nf, (0, 2)), rel=1e-12)


@pytest.mark.parametrize(
    ("hamiltonian", "options", "words"),
    [
        (DRIVES["stable"][0], {"coefficients": "exact"}, "floats alone.*small_parameter"),
        (DRIVES["stable"][0], {"fourier_step": 2}, "leave `fourier_step` out"),
        (DRIVES["forced"][0], {}, "not an equilibrium at all times.*`near`"),
        (driven("T^2 + T + p^2 + cos(t)*q^2"), {}, "needs t to be the time"),
        (driven("T + p^2/2 + q^2/2 + q*cos(t)"), {"near": [0, 0, 0]}, "no periodic orbit"),
        (driven("T + (2 + cos(t))*(p^2 + q^2)/8"), {}, "Floquet multiplier -1"),
        (driven("T + p^2 + q^2/(1 + cos(t))"), {}, "singular"),
        (cartesian("T + 2*U + p^2 + (cos(t) + cos(u))*q^2", actions="T U", angles="t u"), {}, "one action-angle pair"),
    ],
)
def test_refusals_name_their_cause(hamiltonian, options, words):
    with pytest.raises(ls.InputError, match=words):
        ls.normalize(hamiltonian, degree=4, **options)


def test_balls_are_refused_by_name():
    with pytest.raises(ls.InputError, match="Floquet's reduction.*no exact or ball"):
        ls.normalize(DRIVES["stable"][0], degree=4, coefficients="ball")


def test_the_synchronous_rotation_of_a_satellite():
    """The spin-orbit problem, where the driven pair is an action and an angle."""
    waves = "cos(2*g) - (e/2)*cos(2*g + t) + (7*e/2)*cos(2*g - t)"
    given = ls.Hamiltonian(
        f"y^2/2 + T - (eps/2)*({waves})", actions="y T", angles="g t", parameters={"eps": 0.02, "e": 0.01}
    )
    nf = quietly(ls.normalize, given, near=[0, 0, 0, 0], degree=6)
    assert nf.frequencies == pytest.approx([1, 0.2], abs=1e-4)
    new = points_of(nf, 0.002)[0]
    true = ls.integrate(given, nf.to_original(new), 10.0, step=0.01).points[-1]
    difference = nf.to_normal(true) - ls.integrate(nf, new, 10.0, step=0.02).points[-1]
    assert np.abs(difference[2:]).max() < 1e-11
