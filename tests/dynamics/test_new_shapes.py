"""The tools for orbits, on equilibria of action-angle pairs, degenerate linear parts, drives and maps."""

import numpy as np
import pytest
from support import example_form, quietly, scaled_energy

import lieseries as ls


def test_the_fli_of_a_polar_origin_is_that_of_its_cartesian_form():
    polar = ls.Hamiltonian("I + I^2/2 + sqrt(2*I)^3*sin(phi)^3/3", actions="I", angles="phi")
    plain = ls.Hamiltonian("(q^2 + p^2)/2 + (q^2 + p^2)^2/8 + q^3/3", coordinates="q", momenta="p")
    maps = [
        ls.fli_map(ls.normalize(given, center=[0, 0], degree=4), grid=4, time=20, step=0.05) for given in (polar, plain)
    ]
    assert maps[0].axes == ["q_I", "p_I"]
    np.testing.assert_allclose(maps[0].fli, maps[1].fli, atol=1e-9)


def test_an_ensemble_starts_in_the_user_s_variables():
    nf = example_form("secular", radius=0.05)
    result = quietly(ls.diffusion, nf, orbits=4, time=5, samples=4)
    assert (result.initial_points[:, :2] >= 0).all()
    again = quietly(ls.diffusion, nf, points=result.initial_points, time=5, samples=4, step=result.step)
    np.testing.assert_allclose(again.values, result.values, atol=1e-13)
    assert np.ptp(result.values[1:], axis=1).max() < 0.01 * np.ptp(result.old_values[1:], axis=1).max()
    np.testing.assert_allclose(
        nf.lambdify()(nf.to_normal(result.initial_points)), scaled_energy(nf, result.initial_points), atol=1e-8
    )


def test_the_sections_of_both_flows_agree():
    nf = example_form("secular")
    result = ls.section(nf, float(nf.lambdify()(np.zeros(4))) - 0.01, orbits=4, crossings=5)
    radii = [np.linalg.norm(points, axis=2).mean(axis=1) for points in (result.points, result.true_points)]
    np.testing.assert_allclose(*radii, rtol=0.05)


REFUSALS = {
    "works on flows": [("henon_map", command) for command in ("fli", "section", "diffusion")],
    "needs a centre to draw": [(name, "section") for name in ("bottle", "routh", "unstable_l4", "kozai")],
    "leave a saddle": [("unstable_l4", "diffusion")],
}


@pytest.mark.parametrize("name", ["bottle", "routh", "unstable_l4", "kozai", "kapitza", "forced_duffing", "henon_map"])
@pytest.mark.parametrize(
    "words",
    [
        "resonances",
        "fli --grid 3 --time 2",
        "section --energy 0.001 --orbits 2 --crossings 2",
        "diffusion --orbits 4 --time 2 --samples 4",
        "portrait --orbits 2 --turns 5",
        "sweep --vary radius=0.01,0.02",
    ],
)
def test_each_command_runs_or_says_why_not(name, words, run, problem_file):
    command, *flags = words.split()
    settings = ["--set", "radius=0.01", "--set", "degree=4", "--set", "coefficients=float"]
    settings += ["--set", "eps=0.001", "--set", "w=0.3"] * (name == "forced_duffing")
    status, result, _ = run(command, problem_file(name), *flags, *settings, "--json")
    reason = next((text for text, cases in REFUSALS.items() if (name, command) in cases), "")
    reason = "the normal form of a map" if command == "portrait" and name != "henon_map" else reason
    assert status == (2 if reason else 0)
    assert reason in result.get("error", "")
