"""Theories against orbits that scipy integrates in Cartesian variables."""

import numpy as np
import pytest
import symengine as se
from scipy.integrate import solve_ivp

import lieseries as ls

SPACE = {"actions": "L G H", "angles": "l g h", "kepler": 1}
PLANE = {"actions": "L G", "angles": "l g", "kepler": 1}
SUN = {"actions": "L G H K", "angles": "l g h k", "kepler": 1}
KEPLER = "(px^2 + py^2 + pz^2)/2 - 1/r"
J2 = "(3*z^2/r^2 - 1)/(2*r^3)"
J3 = "(5*z^3/r^3 - 3*z/r)/(2*r^4)"
J4 = "(35*z^4/r^4 - 30*z^2/r^2 + 3)/(8*r^5)"
J5 = "(63*z^5/r^5 - 70*z^3/r^3 + 15*z/r)/(8*r^6)"
J6 = "(231*z^6/r^6 - 315*z^4/r^4 + 105*z^2/r^2 - 5)/(16*r^7)"
TIDE = "(r^2 - 3*(x*cos(k) + y*sin(k))^2)/2"
ORBIT = [1.1, 0.2, 0.9, 0.4, 1.0, 2.0]


def true_orbit(text, eps, state, times):
    """Follow (x, y, z, px, py, pz, K, k), or the same without K and k, or without z and pz."""
    count = 2 if len(state) == 4 or (len(state) == 6 and "K" in text) else 3
    q, p = se.symbols("x y z")[:count], se.symbols("px py pz")[:count]
    further = se.symbols("K k")[: len(state) - 2 * count]
    energy = se.sympify(text.replace("^", "**")).subs({"r": se.sympify("sqrt(x**2 + y**2 + z**2)"), "eps": eps})
    energy = energy.subs({"z": 0, "pz": 0}) if count == 2 else energy
    rates = [energy.diff(x) for x in p] + [-energy.diff(x) for x in q]
    rates += [-energy.diff(further[1]), energy.diff(further[0])] if further else []
    field = se.Lambdify([*q, *p, *further], rates)
    return solve_ivp(lambda _, y: field(y), (0, times[-1]), state, "DOP853", times, rtol=3e-14, atol=1e-15).y.T


def theory(text, pairs, **options):
    return ls.normalize(ls.Hamiltonian(text, symbols="eps", small_parameter="eps", **pairs), **options)


def error(nf, text, eps, elements, span=12.0):
    values, times = {"eps": eps}, np.linspace(0, span, 7)
    state = nf.convert(elements, "elements", "state", values)
    return np.abs(nf.propagate(state, times, values, source="state") - true_orbit(text, eps, state, times)).max()


CASES = {
    "zonals": (f"eps*{J2} + eps^2*({J3} - {J4} + {J5} - {J6})", SPACE, ORBIT, {"eliminate": "l g", "steps": 3}, 2e-3),
    "zonals, with the perigee kept": (f"eps*({J2} + {J3})", SPACE, ORBIT, {"steps": 2}, 1e-3),
    "a constant force": ("-eps*z", SPACE, ORBIT, {"steps": 3}, 2e-3),
    "a constant force in the plane": ("-eps*x", PLANE, [1.1, 0.4, 0.4, 1.0], {"steps": 4}, 4e-3),
    "a slow third body": (f"eps*K + eps^2*{TIDE}", SUN, [*ORBIT, 0.1, 0.7], {"eliminate": "l k", "steps": 4}, 1e-2),
    "a third body in the plane": (
        f"eps*K + eps^2*{TIDE}",
        {"actions": "L G K", "angles": "l g k", "kepler": 1},
        [1.1, 0.2, 0.4, 1.0, 0.1, 0.7],
        {"eliminate": "l k g", "steps": 3},
        1e-2,
    ),
    "a zonal and a tide": ("eps*(1/r^3 + (r^2 - 3*x^2)/2)", PLANE, [1.1, 0.2, 0.4, 1.0], {"steps": 2}, 1e-3),
    "logarithms": ("eps*(z^2/r^2 + x/r^2)", SPACE, ORBIT, {"steps": 1}, 1e-4),
    "logarithms on a circle": ("eps*z^2/r^2", SPACE, [1.1, 0, 0.9, 0.4, 1.0, 2.0], {"steps": 1}, 1e-4),
    "relativity": ("-eps*((px^2 + py^2 + pz^2)^2/8 + 3*(px^2 + py^2 + pz^2)/(2*r))", SPACE, ORBIT, {"steps": 3}, 1e-3),
    "a fast third body": (
        f"K/7 + eps*{TIDE}",
        SUN,
        [1.1, 0.01, 0.9, 0.4, 1.0, 2.0, 0.1, 0.7],
        {"eliminate": "l k", "steps": 1, "eccentricity_order": 4},
        1e-4,
    ),
    "a turning planet": (
        "-(x*py - y*px)/11 + eps*(x^2 - y^2)/r^5",
        SPACE,
        [1.1, 0.002, 0.9, 0.4, 1.0, 2.0],
        {"steps": 2, "eccentricity_order": 3},
        5e-4,
    ),
    "a slowly turning planet": (
        "-eps*(x*py - y*px) + eps^2*(x^2 - y^2)/r^5",
        SPACE,
        ORBIT,
        {"eliminate": "l h", "steps": 3},
        2e-3,
    ),
    "a zonal and a slow third body": (
        f"eps*({J2} + 3*K) + eps^2*{TIDE}",
        SUN,
        [*ORBIT, 0.1, 0.7],
        {"eliminate": "l k g", "steps": 2},
        1e-3,
    ),
    "a zonal and sunlight": (f"eps*{J2} - eps^2*x", SPACE, ORBIT, {"eliminate": "l g h", "steps": 2}, 2e-4),
    "Yukawa's force": ("eps*exp(-r/2)/r", PLANE, [1.1, 0.01, 0.4, 1.0], {"steps": 2, "eccentricity_order": 6}, 1e-3),
    "a tilted axis": ("eps*(z*cos(1/2) + x*sin(1/2))^2/r^5", SPACE, ORBIT, {"steps": 2}, 1e-3),
}


@pytest.mark.parametrize("name", CASES)
def test_the_error_falls_at_the_next_order(name):
    perturbation, pairs, elements, options, eps = CASES[name]
    text = f"{KEPLER if 'H' in pairs['actions'] else KEPLER.replace(' + pz^2', '')} + {perturbation}"
    nf = theory(text, pairs, **options)
    slope = np.log2(error(nf, text, eps, elements) / error(nf, text, eps / 2, elements))
    assert slope == pytest.approx(options["steps"] + 1, abs=0.25)


@pytest.fixture(scope="module")
def j2():
    return {steps: theory(f"{KEPLER} + eps*{J2}", SPACE, eliminate="l g", steps=steps) for steps in (1, 2, 3)}


def test_a_low_orbit_for_100_revolutions(j2):
    times, errors = np.linspace(0, 200 * np.pi * 1.1**1.5, 41), []
    for eps in 8e-3, 1e-3:
        state = j2[1].convert([1.1, 0.05, 0.9, 0.4, 1.0, 2.0], "elements", "state", {"eps": eps})
        truth = true_orbit(f"{KEPLER} + eps*{J2}", eps, state, times)
        errors.append(
            [np.abs(nf.propagate(state, times, {"eps": eps}, source="state") - truth).max() for nf in j2.values()]
        )
    assert np.log2(np.divide(*errors)) / 3 == pytest.approx([2, 3, 4], abs=0.2)


@pytest.mark.parametrize(
    ("e", "i"), [(0, 0), (1e-9, 1e-9), (0, 1), (1e-5, np.pi), (0.3, 0), (0, np.pi - 1e-8), (0.9, 2)]
)
def test_no_digits_are_lost_on_circular_or_equatorial_orbits(j2, e, i):
    elements = [1.1 / (1 - e), e, i, 0.4, 1.0, 2.0]
    assert error(j2[3], f"{KEPLER} + eps*{J2}", 1e-4, elements) < 2e-12
    state = j2[3].convert(elements, "elements", "state", {"eps": 1e-3})
    mean = j2[3].convert(state, "state", "mean elements", {"eps": 1e-3})
    assert j2[3].convert(mean, "mean elements", "state", {"eps": 1e-3}) == pytest.approx(state, abs=2e-13)


def test_the_map_is_symplectic_and_gives_the_normal_form(j2):
    nf, values, point = j2[3], {"eps": 1e-3}, np.array([1.1, 1.0, 0.7, 7.4, -4.0, 2.0])
    steps = 1e-5 * np.eye(6)
    jacobian = (nf.to_original(point + steps, values) - nf.to_original(point - steps, values)) / 2e-5
    form = np.kron([[0, 1], [-1, 0]], np.eye(3))
    assert jacobian @ form @ jacobian.T == pytest.approx(form, abs=1e-8)
    osculating = nf.to_original(point, values)
    assert osculating == pytest.approx(point, abs=1e-2)
    assert nf.series(nf.hamiltonian.expr).lambdify(values)(osculating) == pytest.approx(
        nf.lambdify(values)(point), abs=3e-11
    )


def test_the_periodic_terms_are_those_of_the_map(j2):
    nf, values, mean = j2[2], {"eps": 1e-4}, np.array([1.1, 0.3, 0.9, 0.4, 1.0, 2.0])
    point, osculating = nf.convert(mean, "mean", "mean delaunay", values), nf.convert(mean, "mean", "elements", values)
    names = "a", "e", "inc", "l", "g", "h"
    assert [nf.periodic_terms(x).lambdify(values)(point) for x in names] == pytest.approx(osculating - mean, abs=2e-10)
    point = nf.to_original(point, values)
    back = [nf.periodic_terms(x, inverse=True).lambdify(values)(point) for x in names]
    assert back == pytest.approx(mean - osculating, abs=2e-10)


def test_units_do_not_matter(j2):
    problem = ls.example("j2")
    nf = ls.normalize(problem.hamiltonian, **problem.options)
    mu, radius = 3.986004418e14, 6378137.0
    scale = np.array([radius, 1, 1, 1, 1, 1])
    mean = nf.convert(ORBIT * scale, "elements", "mean", {"mu": mu, "R": radius, "J2": 1e-3})
    assert mean / scale == pytest.approx(j2[3].convert(ORBIT, "elements", "mean", {"eps": 1e-3}), abs=1e-13)


def test_integrate_follows_the_hamiltonian_and_the_normal_form(j2):
    nf, values = j2[3], {"eps": 1e-3}
    start = nf.convert(ORBIT, "elements", "delaunay", values)
    end = ls.integrate(nf.hamiltonian, start, 5, step=0.002, parameters=values).points[-1]
    mean = ls.integrate(nf, nf.to_normal(start, values), 5, step=0.5, parameters=values).points[-1]
    truth = true_orbit(f"{KEPLER} + eps*{J2}", 1e-3, nf.convert(ORBIT, "elements", "state", values), [0, 5])[-1]
    assert nf.convert(end, "delaunay", "state", values) == pytest.approx(truth, abs=1e-9)
    assert nf.convert(mean, "mean delaunay", "state", values) == pytest.approx(truth, abs=1e-9)


def test_points_and_times_keep_their_shapes(j2):
    nf, values = j2[2], {"eps": 1e-3}
    points = np.broadcast_to(ORBIT, (2, 3, 6))
    assert nf.propagate(points, np.ones((4, 1)), values, target="state").shape == (4, 1, 2, 3, 6)
    assert nf.propagate(ORBIT, 0, values) == pytest.approx(ORBIT)
    assert nf.convert(np.empty((0, 6)), "elements", "mean state", values).shape == (0, 6)


@pytest.mark.parametrize(
    ("point", "form", "words"),
    [
        ([1, 1, 1, 0, 0, 0], "elements", "e = 1, and must be below 1"),
        ([1, 0, 0, 0, 1.5, 0], "state", "e = 1.25, and must be below 1"),
        ([-1, 0.5, 1, 0, 0, 0], "elements", "a = -1"),
        ([1, 0.5, 51.6, 0, 0, 0], "elements", "radians"),
        ([1, 1.2, 1, 0, 0, 0], "delaunay", "G/L = 1.2 is above 1"),
        ([1, 0, 0, 0, 0, 0], "delaunay", "no ellipse"),
        ([1, 0.9, 1, 0, 0, 0], "delaunay", "H/G"),
        ([1, 0.1, np.arccos(0.2**0.5), 0, 0, 0], "elements", "critical inclination"),
        ([1, 0.1, np.radians(116.565), 0, 0, 0], "elements", "critical inclination"),
        ([1, 0.5, np.radians(63.46), 0, 1, 0], "elements", "critical inclination"),
        ([1, np.nan, 1, 0, 0, 0], "elements", "finite"),
        (ORBIT, "keplerian", "`source` must be"),
    ],
)
@pytest.mark.filterwarnings("ignore::lieseries.LieSeriesWarning")
def test_bad_points_are_named(j2, point, form, words):
    with pytest.raises(ls.InputError, match=words):
        j2[3].convert(point, form, "mean", {"eps": 1e-3})


def test_the_critical_inclination_needs_the_perigee_kept(j2):
    elements, text = [1.1, 0.1, np.arccos(0.2**0.5), 0.4, 1.0, 2.0], f"{KEPLER} + eps*{J2}"
    assert error(theory(text, SPACE, eliminate="l", steps=3), text, 1e-3, elements) < 1e-8
    with pytest.raises(ls.InputError, match="critical inclination"):
        j2[3].lambdify({"eps": 1e-3})([1, 0.9, 0.9 * 0.2**0.5, 0, 0, 0])
    with pytest.warns(ls.LieSeriesWarning, match="lose accuracy"):
        j2[3].convert([1.1, 0.001, np.radians(63.6), 0, 1, 0], "elements", "mean", {"eps": 1e-4})


def test_a_perturbation_that_is_not_small_is_named():
    nf = theory("-1/(2*a) - eps*x", PLANE, steps=1)
    with pytest.warns(ls.LieSeriesWarning, match="not small"):
        nf.convert([1, 0.1, 1.5, 0], "mean", "elements", {"eps": 0.25})


def test_without_a_perturbation_the_map_is_the_identity(j2):
    assert j2[3].convert(ORBIT, "elements", "mean", {"eps": 0}) == pytest.approx(ORBIT, abs=1e-15)
