"""Proofs by a residual, against residuals sampled in 300 bits by code that shares nothing with the models."""

import json
import math
import pickle
import random

import mpmath
import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure
from support import cartesian, domain_points, quietly, random_equilibrium

import lieseries as ls
from lieseries.bounds.residual import stability
from lieseries.bounds.residual.enclosure import Enclosure
from lieseries.export.bounds import verification_data
from lieseries.export.bounds_plots import draw_stability
from lieseries.export.data import dumps

mp = mpmath.mp.clone()
mp.prec = 300
STEP = mp.mpf(2) ** -100


def function_of(series):
    """The series with its midpoints, as a function of [J, θ,] q…, p…."""
    terms = [
        (key, mp.mpc(*(mp.ldexp(*map(int, part.mid().man_exp())) for part in (value.real, value.imag))))
        for piece in series.pieces.values()
        for key, value in piece.terms().items()
    ]
    kinds = [block.name for block in series.chart.space.pairs]
    angles = kinds.count("angle")

    def value(y):
        modes = zip(kinds[angles:], y[2 * angles : len(kinds) + angles], y[len(kinds) + angles :], strict=True)
        pairs = [(mp.expj(y[angles + j]), y[j]) for j in range(angles)]
        pairs += [(p + 1j * q, p - 1j * q) if kind == "center" else (q, p) for kind, q, p in modes]
        bases = [pair[side] for side in (0, 1) for pair in pairs]
        return mp.fsum(c * mp.fprod(x**n for x, n in zip(bases, key, strict=True) if n) for key, c in terms).real

    return value


def slope(function, y, direction):
    ends = (function([x + sign * STEP * d for x, d in zip(y, direction, strict=True)]) for sign in (1, -1))
    return (next(ends) - next(ends)) / (2 * STEP)


def velocity(z, y, angles):
    half = len(y) // 2 - angles
    gradient = [slope(z, y, row) for row in np.eye(len(y), dtype=int).tolist()]
    modes = gradient[2 * angles :]
    return [0] * angles + gradient[:angles] + modes[half:] + [-x for x in modes[:half]]


def in_mpmath(given, exprs):
    point = sympy.symbols(given.variables)
    function = sympy.lambdify(point, [given.with_epsilon(expr)._sympy_() for expr in exprs], "mpmath")

    def value(x):
        with mpmath.workprec(300):
            return [mp.mpf(entry) for entry in function(*map(mpmath.mpf, x))]

    return value


def sampled(chart, images, normal_form, radius, count=4):
    """Return the largest residual of each variable, and the largest drift of an action that it causes."""
    given, angles, half = chart.hamiltonian, len(chart.angles), chart.mode_count
    psi, z, worst, drift = list(map(function_of, images)), function_of(normal_form), 0, 0
    modes = [sympy.Symbol(name) for name in given.coordinates + given.momenta]
    if given.is_map:
        elements = [in_mpmath(given, element.images) for element in given.cell]
    else:
        field = in_mpmath(
            given, [given.core.diff(p) for p in modes[half:]] + [-given.core.diff(q) for q in modes[:half]]
        )
    for seed in range(count):
        phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, angles + half)
        edge = radius * (1 - 1e-12)
        y = list(
            map(
                mp.mpf,
                [*[0] * angles, *phases[:angles], *edge * np.sin(phases[angles:]), *edge * np.cos(phases[angles:])],
            )
        )
        x, move = [f(y) for f in psi], velocity(z, y, angles)
        if given.is_map:  # Z is a function of the actions here, so N turns or stretches each pair.
            for element in elements:
                x = element(x)
            for j, block in enumerate(chart.modes):
                q, p = y[j], y[half + j]
                if block.name == "center":
                    image = (p + 1j * q) * mp.expj(move[j] / p)
                    y[j], y[half + j] = image.imag, image.real
                else:
                    factor = mp.exp(move[j] / q) * (-1 if chart.rotation[j] else 1)
                    y[j], y[half + j] = q * factor, p / factor
            missed = [image - f(y) for image, f in zip(x, psi, strict=True)]
        else:
            time = [angle * n for angle, n in zip(y[angles : 2 * angles], chart.angle_multiples, strict=True)]
            missed = [rate - slope(f, y, move) for rate, f in zip(field(y[:angles] + time + x), psi, strict=True)]
        jacobian = mp.matrix(
            [[slope(f, y, row) for row in np.eye(len(y), dtype=int).tolist()[2 * angles :]] for f in psi]
        )
        push = np.array(list(mp.lu_solve(jacobian, mp.matrix(missed)))) * y[2 * angles :]
        worst, drift = np.maximum(worst, np.abs(np.array(missed, float))), max(drift, *abs(push[:half] + push[half:]))
    return worst, float(drift)


def random_analytic(seed):
    """One mode with all the functions, off their special points."""
    draw = random.Random(seed)

    def inner():
        a, b, c, d = draw.randint(-3, 3), draw.randint(1, 4), draw.randint(2, 5), draw.randint(2, 5)
        return f"({a}/8 + q*{b}/3 - p^2/{c} + p/{d})"

    shapes = [
        "exp{}",
        "sin{}",
        "cos{}",
        "atan{}",
        "asin{}",
        "log(2 + {})",
        "(2 + {})^(-3/2)",
        "1/({} - 2)",
        "(3 + q)^{}",
        "(1 + {})^(7/3)",
    ]
    terms = [f"q^3*{draw.choice(shapes).format(inner())}", f"p*q^2*{shapes[seed].format(inner())}"]
    return cartesian("p^2/2 + q^2 + " + " + ".join(terms) + f" + ({shapes[seed].format(inner())})/20")


def driven(text, **keywords):
    return cartesian(f"T + {text}", actions="T", angles="t", **keywords)


def shipped(name, **options):
    problem = ls.example(name)
    return problem.hamiltonian, {
        key: problem.options[key] for key in ("center", "near") if key in problem.options
    } | options


def plane_map(*images):
    return ls.Map(list(images), coordinates="x", momenta="p")


HENON = ls.example("henon_map").hamiltonian
CASES = {
    **{
        f"functions {seed}": (random_analytic(seed), {"near": [0, 0], "steps": 2 + seed % 4, "radius": 0.05})
        for seed in range(10)
    },
    "two modes": (random_equilibrium(0), {"steps": 4, "radius": 0.03}),
    "resonant": shipped("henon_heiles", steps=4, radius=0.1),
    "106 bits": (cartesian("p^2/2 - cos(q) + q^3/5"), {"steps": 24, "radius": 0.05}),
    "polar": shipped("secular", steps=2, radius=0.1),
    "graded": (
        driven("(p^2 + 2*q^2)/2 + q^3 + eps*q*cos(t)", parameters={"eps": 0.002}, small_parameter="eps"),
        {"steps": 3, "radius": 0.05},
    ),
    "Floquet": shipped("kapitza", steps=4, radius=0.05),
    "Floquet, a quotient": (
        driven("p^2/2 + (1 - cos(q))/(5 + sin(t)) + q^3*exp(cos(t) + p)/9"),
        {"steps": 3, "radius": 0.03},
    ),
    "Floquet, forced": (driven("p^2/2 - cos(q)/6 + q*cos(t)/5"), {"near": [0, 0.2, 0], "steps": 3, "radius": 0.03}),
    "Floquet, reflecting": (driven("p^2/2 + (1/4 + cos(t)/5)*q^2/2 + q^3"), {"steps": 2, "radius": 0.005}),
    "Henon": (HENON, {"steps": 6, "radius": 0.1}),
    "Henon in 4D": shipped("henon_map_4d", steps=3, radius=0.02),
    "standard map": shipped("standard_map", steps=6, radius=0.4),
    "reflecting saddle": (plane_map("p", "-x - 3*p + p^2"), {"steps": 4, "radius": 0.03}),
    "lattice": (
        plane_map({"kick": "x^3/3"}, {"flow": "(p^2 + 2*x^2)/2", "time": 0.3}, {"kick": "-cos(x)/4", "repeat": 2}),
        {"steps": 4, "radius": 0.1},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_bounds_cover_the_residual_and_the_drift(name, monkeypatch):
    (hamiltonian, options), seen = CASES[name], []
    monkeypatch.setattr(stability, "Enclosure", lambda *arguments: seen.append(Enclosure(*arguments)) or seen[-1])
    proof = quietly(ls.verify, hamiltonian, **options, initial_radius=options["radius"] / 2, variables="normalized")
    residual, enclosure = proof.residual, seen[-1]
    images = list(residual.transformation.values())
    for radius in (residual.radius, options["radius"]):
        place = enclosure.radii.values.tolist().index(radius)
        worst, drift = sampled(images[0].chart, images, residual.normal_form, radius)
        assert (worst <= enclosure.residuals[:, place]).all()
        assert enclosure.residuals[:, place].max() < 100 * worst.max()
        assert drift <= enclosure.rate[place] < math.inf
        assert radius != residual.radius or list(map(float, residual.bounds.values())) == list(
            enclosure.residuals[:, place]
        )
    assert (proof.stability is None) == ("reflecting" in name)


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith(("functions", "Floquet, "))])
def test_the_tails_alone_cover_the_residual(name, monkeypatch):
    """With no explicit weight past Ψ's own, the whole residual is in the models' errors."""
    monkeypatch.setattr("lieseries.bounds.residual.enclosure._FURTHER_WEIGHTS", 0)
    hamiltonian, options = CASES[name]
    residual = quietly(ls.verify, hamiltonian, **options | {"steps": 1}, variables="normalized").residual
    images = list(residual.transformation.values())
    worst, _ = sampled(images[0].chart, images, residual.normal_form, residual.radius)
    assert (worst <= list(map(float, residual.bounds.values()))).all()


POLAR_L4 = ls.Hamiltonian(
    "(pr^2 + pt^2/r^2)/2 - pt - (1 - mu)/r + mu*r*cos(th) - mu/sqrt(r^2 + 1 - 2*r*cos(th))",
    coordinates="r th",
    momenta="pr pt",
    parameters={"mu": 0.00095388},
)


@pytest.mark.parametrize(
    ("hamiltonian", "options", "initial", "radius", "order"),
    [(POLAR_L4, {"center": [1, "pi/3", 0, 1]}, 0.025, 0.028, 23), (*shipped("sun_jupiter_l4"), 0.015, 0.017, 17)],
)
def test_the_trojan_point_is_stable_for_the_age_of_the_universe(hamiltonian, options, initial, radius, order):
    proof = quietly(
        ls.verify, hamiltonian, **options, radius=radius, order=order, proof_order=order, initial_radius=initial
    )
    stable = proof.normalized_stability
    assert (stable.variables, stable.initial_radius, stable.radius) == ("normalized", initial, radius)
    assert float(stable.time) >= 7.3e9


def corners(box):
    return np.array(np.meshgrid(*box.values())).reshape(len(box), -1).T


def assert_inside(points, box):
    low, high = np.array(list(box.values())).T
    assert ((low <= points) & (points <= high)).all()


def test_henon_s_map_has_a_stable_region_that_orbits_keep_to():
    proof = ls.verify(HENON, order=30, time=1e5)
    stable, psi = proof.stability, [series.lambdify() for series in proof.residual.transformation.values()]
    assert float(stable.time) >= 1e5
    assert 0.19 < stable.initial_radius < stable.radius < 0.4
    new = domain_points(proof.normal_form, stable.initial_radius, 16)
    linear = domain_points(proof.normal_form, stable.radii["linear"][0], 16)
    orbits = ls.iterate(
        HENON, np.vstack([np.stack([f(new) for f in psi], axis=1), linear, corners(stable.start)]), 20000
    )
    assert_inside(orbits, stable.stay)
    assert 0.8 * stable.radii["linear"][1] < np.hypot(*orbits.T).max() <= stable.radii["linear"][1]


def test_driven_orbits_keep_to_their_box():
    hamiltonian, options = CASES["Floquet, forced"]
    stable = ls.verify(hamiltonian, **options | {"steps": 6}).stability
    start = np.hstack([np.zeros((4, 2)), corners(stable.start)])
    assert float(stable.time) > 1e4
    assert_inside(ls.integrate(hamiltonian, start, 1e3, step=0.1, samples=999).points[..., 2:], stable.stay)


@pytest.mark.parametrize(
    ("text", "action", "escape"),
    [("p^2/2 - cos(q)", 8 / np.pi, np.pi), ("(p^2 + q^2)/2 - q^3/3", 3 / (5 * np.pi), 1.0)],
)
def test_nothing_long_is_proved_across_a_separatrix(text, action, escape):
    edge = math.sqrt(2 * action)
    for time in (30, 1e6):
        stable = ls.verify(cartesian(text), order=30, time=time).stability
        assert 0.4 * edge < stable.initial_radius < edge
        assert stable.stay["q"][1] < escape
    for variables in ("linear", "normalized"):
        try:
            proof = ls.verify(
                cartesian(text), order=30, radius=1.2 * edge, initial_radius=1.01 * edge, variables=variables
            )
        except ls.ProofError:
            continue
        assert proof.stability is None or float(proof.stability.time) < 1


def test_a_map_on_a_third_order_resonance_has_no_stable_region():
    mapping = plane_map("-x/2 + sqrt(3)/2*(p + x^2)", "-sqrt(3)/2*x - (p + x^2)/2")
    proof = ls.verify(mapping, degree=8, radius=0.01)
    assert proof.stability is None
    assert "no integral" in proof.notes[0]
    assert float(proof.residual.bounds["x"]) < 1e-13


def test_an_interval_widens_the_residual_of_a_map():
    mapping = ls.Map(
        ["x + p - K*sin(x)", "p - K*sin(x)"], coordinates="x", momenta="p", parameters={"K": (0.8, 0.80001)}
    )
    residual = ls.verify(mapping, degree=8, radius=0.1).residual
    assert 4e-6 * residual.radius < float(residual.bounds["p"]) < 1e-3


def test_a_longer_time_has_a_smaller_radius_and_each_holds():
    found = [
        ls.verify(cartesian("p^2/2 - cos(q)"), order=16, time=t, variables="linear").stability
        for t in (1e3, 1e12, 1e30)
    ]
    assert found[0].initial_radius > found[1].initial_radius > found[2].initial_radius > 0.02
    assert all(t <= float(x.time) < 3 * t for x, t in zip(found, (1e3, 1e12, 1e30), strict=True))


@pytest.mark.parametrize(
    ("hamiltonian", "options", "words"),
    [
        (HENON, {"time": 1e3, "initial_radius": 0.1}, "not both"),
        (HENON, {"time": -1}, "positive"),
        (HENON, {"radius": 0.1, "variables": "old"}, "linear"),
        (cartesian("q*p + q^3"), {"time": 10}, "all centres"),
        (plane_map({"flow": "p^2/2 - cos(x)", "time": 1}), {"radius": 0.1}, "no closed form"),
    ],
)
def test_what_cannot_be_proved_is_refused_by_name(hamiltonian, options, words):
    with pytest.raises(ls.InputError, match=words):
        ls.verify(hamiltonian, degree=4, **options)


@pytest.mark.parametrize("name", ["Henon", "Floquet", "two modes"])
def test_a_residual_reaches_every_output(name, tmp_path):
    hamiltonian, options = CASES[name]
    proof = ls.verify(hamiltonian, **options, variables="normalized")
    data = json.loads(dumps(verification_data(proof)))
    assert (data["remainder_bound"] is None) == (name != "two modes")
    assert data["stability"]["time"] <= float(proof.stability.time)
    assert data["stability"]["starts_at_time_zero"] == (name == "Floquet") == ("start at t = 0" in str(proof))
    assert all(data["residual"]["bounds"][x] >= float(bound) for x, bound in proof.residual.bounds.items())
    assert (data["domain"] is None) == (name != "two modes")
    for x, series in proof.residual.transformation.items():
        assert len(data["residual"]["transformation"][x]) == len(series.terms()) > 3
    series.save(tmp_path / "psi.zip")
    assert ls.load(tmp_path / "psi.zip").expr == series.expr
    assert r"\Psi" in proof.latex()
    assert str(pickle.loads(pickle.dumps(proof))) == str(proof)
    axes = Figure().subplots()
    draw_stability(proof, axes)
    assert (np.diff(axes.lines[0].get_ydata()) <= 0).all()


CUBIC = cartesian("(p^2 + q^2)/2 - q^3/3")


def test_beside_a_remainder_the_radii_stay_those_of_the_linear_modes():
    proof = ls.verify(CUBIC, degree=12, radius=0.1, initial_radius=0.095)
    assert proof.stability is None
    assert proof.normalized_stability.variables == "normalized"
    assert 'variables = "normalized"' in proof.notes[-1]
    options = {"steps": 10, "order": 10, "proof_order": 10, "radius": 0.002, "initial_radius": 0.0019933}
    assert ls.verify(CUBIC, **options).stability.variables == "linear"


def test_without_a_remainder_a_note_says_that_the_radii_are_normalized():
    with pytest.warns(ls.LieSeriesWarning, match="in the normalized variables"):
        proof = ls.verify(HENON, degree=12, radius=0.1, initial_radius=0.095)
    assert (proof.stability.variables, proof.normalized_stability) == ("normalized", None)
    assert 'as with variables = "normalized"' in proof.notes[0]
    assert ls.verify(HENON, degree=8, radius=1e-4, initial_radius=0.992e-4).stability.variables == "linear"


@pytest.mark.parametrize("variables", ["linear", "normalized"])
def test_a_radius_limits_the_search(variables):
    stable = ls.verify(CUBIC, order=12, time=1e3, radius=0.05, variables=variables).stability
    assert 0.045 < stable.initial_radius < stable.radius <= 0.05


def test_the_search_goes_far_from_its_first_guess():
    near_resonance = driven("p^2/2 + (0.1105 + cos(t)/100)*q^2/2 + q^3*cos(t)")
    assert quietly(ls.verify, near_resonance, steps=1, time=200).stability.initial_radius > 4e-6
    assert ls.verify(near_resonance, steps=0, time=200).stability.initial_radius > 1e-6
    assert ls.verify(cartesian("p^2 + q^2"), steps=2, time=1e30).stability.initial_radius > 1


def test_the_normalized_time_is_the_result_where_the_majorants_prove_nothing_of_use():
    options = {"center": [1, "pi/3", 0, 1], "steps": 14, "order": 15, "proof_order": 15, "radius": 0.028}
    with pytest.warns(ls.LieSeriesWarning, match="in the normalized variables"):
        proof = ls.verify(POLAR_L4, **options, initial_radius=0.025)
    assert float(proof.remainder_bound) > 1e6 * proof.remainder_norm
    assert (proof.stability.variables, proof.normalized_stability) == ("normalized", None)
