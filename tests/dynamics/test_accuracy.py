"""The error that `integrate` reports, and the exact flow, against closed forms."""

import pickle

import numpy as np
import pytest
from scipy.special import ellipj
from support import action_angle, cartesian, quietly

import lieseries as ls

QUARTIC = cartesian("(p^2 + q^2)/2 + q^4")


def duffing(amplitude, times):
    """The orbit of QUARTIC from (amplitude, 0)."""
    rate = np.sqrt(1 + 4 * amplitude**2)
    sn, cn, dn, _ = ellipj(rate * times, 2 * amplitude**2 / rate**2)
    return amplitude * np.stack([cn, -rate * sn * dn], axis=-1)


def test_a_normal_form_keeps_its_phase_for_a_long_time():
    nf = ls.normalize(QUARTIC, degree=4)
    for time, method, name, limit in ((1e5, None, "exact", 1e-10), (3e3, "gauss", "gauss", 2e-9)):
        run, expected = ls.integrate(nf, [0, 0.1], time, method=method), [np.sin(1.015 * time), np.cos(1.015 * time)]
        assert run.method == name
        assert np.abs(run.points[-1] - 0.1 * np.array(expected)).max() < 1.5 * run.error < limit


@pytest.mark.parametrize("method", ["splitting", "gauss"])
@pytest.mark.parametrize("choice", [{}, {"tolerance": 1e-4}, {"step": 0.5}])
def test_the_estimate_is_the_error(method, choice):
    run = ls.integrate(QUARTIC, [0.3, 0], 2e3, samples=10, method=method, **choice)
    error = np.abs(run.points - duffing(0.3, run.times)).max()
    assert error / 1.5 < run.error < 1.5 * error + 1e-11
    assert "step" in choice or error < 0.4 * choice.get("tolerance", 1e-8)


def test_a_chaotic_orbit_says_that_it_is_lost(tmp_path):
    with pytest.warns(ls.LieSeriesWarning, match="chaotic"):
        run = ls.integrate(ls.example("henon_heiles").hamiltonian, [0, -0.15, 0.55, 0], 3e3, samples=20)
    assert run.energy_error < 1e-8 < 0.01 < run.error
    run.save(tmp_path / "orbits.zip")
    assert ls.load(tmp_path / "orbits.zip").error == pickle.loads(pickle.dumps(run)).error == run.error


FORMS = {
    "saddle and centre": (
        cartesian("q1*p1 + (p2^2 + 3*q2^2)/2 + q1*q2^2 + p1*q2*p2 + q1^2*p1", 2),
        {"degree": 6},
        None,
    ),
    "complex saddle": (ls.example("unstable_l4").hamiltonian, ls.example("unstable_l4").options, None),
    "action space": (
        action_angle("I1^2/2 + I1*I2^2 + eps*cos(phi1 - phi2)"),
        {"center": [1, "sqrt(2)"], "steps": 3},
        None,
    ),
    "averaged": (action_angle("I1^2/2 + I2^3 + eps*cos(phi1)"), {"steps": 2}, None),
    "symbols": (cartesian("w*(p1^2 + q1^2)/2 + p2^2 + q2^2 + q1^2*q2", 2, symbols="w"), {"degree": 4}, {"w": 0.7}),
}


@pytest.mark.parametrize("name", FORMS)
def test_the_exact_flow_and_its_tangents_are_those_of_the_integrator(name):
    hamiltonian, options, values = FORMS[name]
    nf, start = quietly(ls.normalize, hamiltonian, **options), [0.3, 0.1, -0.2, 0.15]
    exact, stepped = (
        ls.integrate(nf, start, -2, step=0.02, samples=2, tangents=np.eye(4), method=method, parameters=values)
        for method in (None, "gauss")
    )
    assert (exact.method, stepped.method) == ("exact", "gauss")
    assert exact.points == pytest.approx(stepped.points, abs=1e-11)
    assert exact.tangents == pytest.approx(stepped.tangents, abs=1e-10)


def test_an_orbit_on_a_stable_manifold_does_not_overflow():
    nf = ls.normalize(cartesian("q*p + q^2*p^2"), degree=4)
    assert ls.integrate(nf, [0, 0.1], 1e3, samples=100).points[1:, 1] == pytest.approx(
        0.1 * np.exp(-10.0 * np.arange(1, 101)), rel=1e-12, abs=1e-300
    )
