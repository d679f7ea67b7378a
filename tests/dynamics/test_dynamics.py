"""Integrators, resonance geometry, maps, sections and diffusion."""

import numpy as np
import pytest
import symengine as se
from scipy.integrate import solve_ivp
from support import action_angle, cartesian, domain_points, example_form, quietly, scaled_energy

import lieseries as ls
from lieseries.dynamics import statistics

SYSTEMS = {
    "kernel": (action_angle("I1^2/2 + I1*I2/3 + I2 + eps/(3 + cos(phi1) + sin(phi1 - phi2))", eps=0.3), "splitting", 4),
    "general splitting": (
        cartesian("sqrt(1 + p1^2 + p2^2) + cosh(q1) + atan(q2)^2 + log(3 + q1*q2) + (2 + q1)^(1/3)", 2),
        "splitting",
        4,
    ),
    "gauss": (cartesian("(p1^2 + p2^2)/2 + q2*p1 - q1*p2 + 2*q1^2 + q2^2 + p1^2*sin(q2)/5", 2), "gauss", 8),
}
START = np.array([0.4, -0.3, 0.5, 0.2])


def reference_orbit(hamiltonian, time):
    x = se.symbols(" ".join(hamiltonian.variables))
    gradient = se.Lambdify(
        x, [hamiltonian.expr.subs(hamiltonian.parameters).diff(variable) for variable in x], backend="lambda"
    )
    signs = np.array([-1, -1, 1, 1]) * (1 if hamiltonian.actions else -1)
    return solve_ivp(
        lambda _, y: signs * gradient(y)[[2, 3, 0, 1]], (0, time), START, "DOP853", rtol=1e-13, atol=1e-14
    ).y[:, -1]


@pytest.mark.parametrize("name", SYSTEMS)
def test_each_method_has_its_order(name):
    hamiltonian, method, order = SYSTEMS[name]
    expected, step = reference_orbit(hamiltonian, 3), 0.5 if method == "gauss" else 0.125
    runs = [ls.integrate(hamiltonian, START, 3, step=size) for size in (step, step / 2)]
    errors = [np.abs(2 * np.sin((run.points[-1] - expected) / 2)).max() for run in runs]
    assert runs[0].method == method
    assert np.log2(errors[0] / errors[1]) > order - 0.5
    assert errors[1] < 1e-6


@pytest.mark.parametrize("name", [*SYSTEMS, "normal form", "cartesian form"])
def test_tangents_are_the_derivative_of_a_symplectic_reversible_map(name):
    forms = {
        "normal form": lambda: ls.normalize(SYSTEMS["kernel"][0], center=[1, -3], steps=3),
        "cartesian form": lambda: example_form("henon_heiles"),
    }
    system = SYSTEMS[name][0] if name in SYSTEMS else forms[name]()
    jacobian = ls.integrate(system, START, 2, step=0.25, tangents=np.eye(4)).tangents[-1].T
    ends = [ls.integrate(system, START + sign * 1e-6 * np.eye(4), 2, step=0.25).points[-1] for sign in (1, -1)]
    assert jacobian == pytest.approx((ends[0] - ends[1]).T / 2e-6, abs=1e-8)
    form = np.kron([[0, 1], [-1, 0]], np.eye(2))
    assert jacobian.T @ form @ jacobian == pytest.approx(form, abs=1e-12)
    there = ls.integrate(system, START, 2, step=0.25).points[-1]
    assert ls.integrate(system, there, -2, step=0.25).points[-1] == pytest.approx(
        START, abs=1e-13 if name != "kernel" else 1e-6
    )


def test_the_chosen_step_keeps_the_energy_and_the_error_is_reported():
    nf = example_form("arnold_double")
    start = nf.to_original(domain_points(nf, 0.2, 21))
    with pytest.warns(ls.LieSeriesWarning, match="chaotic"):
        run = ls.integrate(nf.hamiltonian, start, 1e4, samples=40)
    energies = 0.1 * scaled_energy(nf, run.points.reshape(-1, 6)).reshape(41, 21)
    assert run.energy_error == pytest.approx(np.abs(energies - energies[0]).max(), abs=4e-15)
    assert run.energy_error < 1e-7
    assert run.step > 0.05
    alone = ls.integrate(nf.hamiltonian, start[20], 1e4, samples=40, step=run.step)
    assert (alone.points == run.points[:, 20]).all()


def test_the_flow_of_z_follows_the_true_flow():
    nf = example_form("henon_heiles_golden", degree=12)
    z = domain_points(nf, 0.03, 5)
    true = ls.integrate(nf.hamiltonian, nf.to_original(z), 100, step=0.1, method="gauss").points[-1]
    assert nf.to_original(ls.integrate(nf, z, 100, step=0.1).points[-1]) == pytest.approx(true, abs=1e-9)


def test_resonant_variables_of_the_paper():
    nf = example_form("arnold_double", eps=0.008)
    geometry = ls.resonances(nf)
    assert (geometry.integrals, geometry.action_names) == ([[2, 1, 5]], ["J_R1", "J_R2", "J_F"])
    assert geometry.quadratic_form == pytest.approx(5 * 0.008**0.5 * np.eye(2), abs=1e-3)
    assert geometry.center_slope.ravel() == pytest.approx([0, -1], abs=1e-9)
    assert [line.harmonic for line in geometry.lines[:4]] == [[1, -2, 0], [2, 1, -1], [3, -1, -1], [1, 3, -1]]
    assert 0.029 < geometry.critical_energy < 0.0306
    assert geometry.heuristic_diffusion["model"] == "random walk"
    z = domain_points(nf, 0.2, 1)[0]
    values = dict(
        zip(geometry.action_names + geometry.angle_names, [*geometry.actions(z), *geometry.angles(z)], strict=True)
    )
    assert float(geometry.expression(5).subs(values)) == pytest.approx(
        nf.normal_form[:6].lambdify()(z), rel=1e-12, abs=0
    )
    assert geometry.expression(0) == 6.0 * se.Symbol("J_F")
    assert geometry.energy(z) == pytest.approx(nf.lambdify()(z) - 6 * values["J_F"], rel=1e-12, abs=0)


def test_the_pendulum_s_separatrix():
    nf = ls.normalize(
        action_angle("I1^2 + I2 + sqrt(2)*I3 + eps*cos(phi1) + eps*cos(phi1 - phi2)/9", 3, 1e-4),
        center=[0, 0, 0],
        steps=2,
        radius=1,
    )
    geometry = ls.resonances(nf)
    assert geometry.lines[0].width == pytest.approx(2 * 2**0.5, rel=1e-12, abs=0)
    assert geometry.heuristic_diffusion["driving_harmonic"] == [1, -1, 0]


def test_resonant_variables_at_an_equilibrium():
    geometry = ls.resonances(example_form("henon_heiles"))
    r, f, angle = se.symbols("J_R1 J_F phi_R1")
    expected = 2 * f - 7 * r**2 / 6 - f**2 / 2 - 7 * (f**2 - r**2) * se.cos(2 * angle) / 6
    assert (geometry.expression(2) - expected).expand() == 0


@pytest.mark.parametrize("variables", ["original", "resonant"])
def test_the_fli_marks_a_separatrix(variables):
    nf = ls.normalize(
        action_angle("I1^2/2 + I2^2/2 - eps*cos(phi1) + eps*cos(phi1 - phi2)/4"), center=[0, 1], steps=2, radius=1
    )
    result = ls.fli_map(nf, grid=241, time=500, extent=3, variables=variables)
    profile, scaled = result.fli[120], result.x / (0.1 if variables == "original" else 1)
    assert abs(abs(scaled[np.argmax(profile)]) - 2) < 0.25
    assert profile.max() > np.median(profile) + 1
    assert result.energy_error < 1e-6


def test_the_fli_of_a_saddle_is_its_rate():
    nf = ls.normalize(action_angle("I1^2/2 + eps*cos(phi1)", 1, 0.25), center=[0], steps=1, fourier_step=2)
    short, long = (ls.fli_map(nf, grid=3, time=time, step=0.05).fli[1, 1] for time in (100, 3000))
    assert long - short == pytest.approx(2900 * 0.5 / np.log(10), rel=1e-6, abs=0)


def test_crossings_lie_on_the_surface_and_the_energy_level():
    nf = example_form("arnold_double", eps=0.008, steps=6, order=6)
    result, geometry = ls.section(nf, 0.0306, orbits=8, crossings=20), ls.resonances(nf)
    assert result.surface == "phi_R2 - 2 phi_R1 = 0"
    states = result.states[
        np.isfinite(result.states[..., 0])
    ]  # An orbit that runs along the surface crosses less often.
    assert len(states) > 120
    assert np.abs(np.sin(states[:, 3:] @ [0, 5, -1])).max() < 1e-11
    assert np.abs(geometry.energy(states) - 0.0306).max() < 1e-11
    assert np.abs(geometry.actions(states)[:, 2]).max() < 1e-12
    with pytest.raises(ls.InputError, match="a little above"):
        ls.section(nf, 0.01)


def test_resonances_overlap_below_the_critical_energy():
    nf = example_form("arnold_double", eps=0.008, steps=6, order=6)
    critical, center = ls.resonances(nf).critical_energy, ls.resonances(nf).center_energy
    chaotic = []
    for energy in (center + 0.6 * (critical - center), center + 2 * (critical - center)):
        starts = ls.section(nf, energy, orbits=32, crossings=1).states[:, 0]
        tangents = ls.integrate(nf, starts, 1.5e4, step=5, tangents=np.arange(1, 7)).tangents[-1]
        chaotic.append(np.mean(np.linalg.norm(tangents, axis=1) > 1e8))
    assert chaotic[0] > 0.35
    assert chaotic[1] < chaotic[0] / 2


def test_the_sections_of_z_and_of_the_true_flow_agree_near_an_equilibrium():
    result = ls.section(example_form("henon_heiles"), 0.001, orbits=6, crossings=10)
    assert result.axes == ["q2", "p2"]
    # The orbits start at the same q and p, which the transformation moves by about their square.
    assert result.points == pytest.approx(result.true_points, abs=3e-3)
    assert np.ptp(result.points) > 0.05


@pytest.mark.parametrize(
    ("name", "overrides", "energy"),
    [
        ("mathieu", {"a": 0.3, "q": 0.02}, 0.01),
        ("earth_moon_l1", {"degree": 6, "center_manifold": True}, -1.593),
        ("arnold_simple", {}, 0.0092),
    ],
)
def test_sections_of_other_kinds_of_problem(name, overrides, energy):
    nf = example_form(name, **overrides)
    result = ls.section(nf, energy, orbits=4, crossings=5)
    assert np.isfinite(result.points).all()
    values = ls.resonances(nf).energy(result.states) if name == "arnold_simple" else nf.lambdify()(result.states)
    assert values == pytest.approx(energy, abs=1e-9)


def test_the_estimate_recovers_a_random_walk_and_doubts_other_growth():
    rng, times = np.random.default_rng(1), np.linspace(0, 100, 51)
    walks = np.vstack([np.zeros(2000), rng.normal(0, (3 * 2) ** 0.5, (50, 2000)).cumsum(axis=0)])
    found = statistics.diffusion_estimate(times, walks, 0)
    assert abs(found["value"] - 3) < 3 * found["error"] < 0.5
    assert statistics.doubt("y", found) is None
    assert "not normal" in statistics.doubt(
        "y", statistics.diffusion_estimate(times, np.outer(times, rng.normal(size=200)), 0)
    )
    assert "noise" in statistics.doubt("y", statistics.diffusion_estimate(times, rng.normal(size=(51, 200)), 0))


def test_the_new_variables_show_a_drift_that_the_old_ones_hide():
    result = quietly(ls.diffusion, example_form("arnold_double"), orbits=64, time=1e6, samples=16)
    assert 2.5e-17 / 5 < result.diffusion["J_F"]["value"] < 2.5e-17 * 5  # the paper's fit
    assert result.diffusion["E_Z"]["value"] == pytest.approx(36 * result.diffusion["J_F"]["value"], rel=0.05, abs=0)
    assert result.variances("J_F", old=True)[-1] > 1e4 * result.variances("J_F")[-1]
    assert np.hypot(*(result.initial_points[:, :2] - [0.4, 0.2]).T) == pytest.approx(0.027, rel=1e-12, abs=0)
    assert result.energy_error < 1e-7


def test_a_simple_resonance_starts_in_its_layer():
    nf = example_form("arnold_simple", steps=7)
    with pytest.warns(ls.LieSeriesWarning, match="noise"):
        result = ls.diffusion(nf, orbits=16, time=200, samples=8)
    assert result.quantities == ["E_Z", "J_F", "J_F2"]
    assert ls.resonances(nf).angles(nf.to_normal(result.initial_points))[:, 0] == pytest.approx(np.pi, abs=1e-5)
