"""Balls and proved bounds, against results that they must hold."""

import math
from decimal import Decimal

import mpmath
import numpy as np
import pytest
import symengine as se
import sympy
from flint import acb, arb, fmpq
from support import (
    action_angle,
    assert_encloses,
    cartesian,
    coefficient,
    domain_points,
    quietly,
    random_equilibrium,
    random_rotator,
    scaled_energy,
)

import lieseries as ls
from lieseries.bounds import majorants
from lieseries.bounds.remainder import generator_field
from lieseries.bounds.taylor_tail import TaylorMajorant
from lieseries.expansion.fourier.sampling import sampled_coefficients
from lieseries.scalars.balls import precision, to_doubles
from lieseries.scalars.rounding import RADIUS_FLOOR
from lieseries.series.doubles.ring import DoubleRing
from lieseries.series.ring import Weights


@pytest.mark.parametrize("seed", range(4))
def test_exact_results_lie_inside_the_balls_at_equilibria(seed):
    exact, fast, precise = (
        ls.normalize(random_equilibrium(seed), steps=3, order=4, **ring)
        for ring in ({"coefficients": "exact"}, {"coefficients": "ball"}, {"coefficients": "ball", "precision": 160})
    )
    for part in (lambda nf: nf.normal_form, lambda nf: nf.remainder, lambda nf: nf.generators[3]):
        assert_encloses(part(precise), part(exact))
        assert_encloses(part(fast), part(precise))
    assert max(float(term.cos.rad()) for term in fast.terms()) < 1e-9
    assert max(float(term.cos.rad()) for term in precise.terms()) < 1e-40


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("transforms", [False, True])
def test_exact_results_lie_inside_the_balls_in_action_space(seed, transforms, monkeypatch):
    monkeypatch.setattr(DoubleRing, "_direct_is_cheap", lambda *_: not transforms)
    options = {"center": [1, "12/5"], "steps": 4, "order": 5, "fourier_step": 3}
    exact, fast = (ls.normalize(random_rotator(seed), **options, coefficients=ring) for ring in ("exact", "ball"))
    assert_encloses(fast.normal_form, exact.normal_form)
    assert_encloses(fast.remainder, exact.remainder)
    assert max(float(term.cos.rad()) for term in fast.terms()) < 1e-10


def test_the_enclosed_equilibrium_and_modes_of_l1():
    problem = ls.example("earth_moon_l1", degree=4, coefficients="ball")
    fast, precise = (ls.normalize(problem.hamiltonian, **problem.options, precision=bits) for bits in (53, 300))
    assert_encloses(fast, precise)
    assert coefficient(precise, [2, 0, 0]).rad() < 1e-80


@pytest.mark.parametrize("interval", [(0.7, 0.7001), "[0.7, 0.7001]", "0.70005 +/- 5e-5", arb(0.70005, 5.1e-5)])
def test_an_interval_parameter_holds_its_points(interval):
    text = "p^2/2 + k*q^2/2 + k*q^3 - q/100"
    balls = ls.normalize(cartesian(text, parameters={"k": interval}), near=[0, 0], degree=6)
    for k in (0.7, 0.70003, 0.7001):
        assert_encloses(
            balls,
            ls.normalize(
                cartesian(text, parameters={"k": k}), near=[0, 0], degree=6, coefficients="ball", precision=99
            ),
        )


def test_a_divisor_ball_that_holds_zero_is_named():
    hamiltonian = cartesian("(p1^2 + q1^2)/2 + w*(p2^2 + q2^2)/2 + q1^2*q2", 2, parameters={"w": (1.99, 2.01)})
    for bits in (53, 100):
        with pytest.raises(ls.InputError, match=r"\[2, -1\] cannot be told from zero.*resonances"):
            ls.normalize(hamiltonian, degree=4, precision=bits)
    assert ls.verify(hamiltonian, degree=4, resonances=[[2, -1]], radius=0.01).remainder_bound.value < 1e-8


FORCED = ls.Hamiltonian(
    "T + p^2/2 + (0.3 + eps*cos(t))*(1 - cos(q))",
    actions="T",
    angles="t",
    coordinates="q",
    momenta="p",
    parameters={"eps": 0.01},
    small_parameter="eps",
)
# Each has the low order at which it is proved, and the much higher one to which it is summed.
PROBLEMS = {
    "polynomial": (random_equilibrium(0), {"steps": 3, "radius": 0.02}, 3, 14),
    "saddle": (random_equilibrium(3), {"steps": 2, "radius": 0.03}, 3, 12),
    "one mode": (cartesian("(p^2 + q^2)/2 + q^3"), {"steps": 1, "radius": 0.05}, 1, 30),
    "pole": (cartesian("p^2/2 + q^2/(2 - 2*q)"), {"steps": 0, "radius": 0.5}, 1, 60),
    "kepler": (cartesian("p^2/2 + 1/(2*q^2) - 1/q"), {"center": [1, 0], "steps": 3, "radius": 0.05}, 4, 30),
    "rotator": (random_rotator(2, 1e-5), {"center": [0.5, 1.2], "steps": 3, "radius": 0.3, "fourier_step": 2}, 3, 11),
    "harmonics": (
        action_angle("I1^2/2 + eps/(2 + cos(phi1))", 1, 1e-4),
        {"center": [1], "steps": 1, "radius": 0.2, "fourier_step": 2},
        1,
        24,
    ),
    "two angles": (
        action_angle("I1^2/2 + I2 + eps*I1/(3 + cos(phi1) + sin(phi2))", eps=1e-3),
        {"center": [0.5, 0], "steps": 3, "radius": 0.2},
        4,
        12,
    ),
    "two actions": (
        action_angle("(I1^2 + I2^2)/2 + eps*(cos(phi1) + cos(phi2) + I1*I2*sin(phi1 + phi2))", eps=0.003),
        {"center": [1, "sqrt(2)"], "steps": 3, "radius": 0.1, "fourier_step": 3},
        3,
        12,
    ),
    "forced": (FORCED, {"steps": 2, "radius": 0.1}, 2, 14),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_bound_made_at_a_low_order_covers_a_much_higher_one(name):
    hamiltonian, options, low, high = PROBLEMS[name]
    proof = ls.verify(hamiltonian, **options, order=low, proof_order=low)
    nf = quietly(ls.normalize, hamiltonian, **options, order=high)
    bound, norms = float(proof.remainder_bound), nf.order_norms[nf.steps]
    assert nf.remainder_norms[nf.steps] <= bound < 3000 * nf.remainder_norms[nf.steps]
    assert sum(norm for s, norm in norms.items() if s > low) <= float(proof.parts["lie_tail"]) + float(
        proof.parts["expansion_tail"]
    )
    assert sum(map(float, proof.parts.values())) == pytest.approx(bound, rel=1e-12, abs=0)

    z = domain_points(nf, options["radius"] * (1 - 1e-12), 300)
    x = nf.to_original(z)
    assert np.abs(scaled_energy(nf, x) - nf.lambdify()(z)).max() <= bound
    count = nf.pairs.count("angle")
    moves = np.abs(nf.point_map().to_expansion(x) - z)
    active = list(nf.chart.active_pairs)
    seen = {
        "actions": np.linalg.norm(moves[:, active], axis=1),
        "dummy_actions": np.delete(moves[:, :count], active, axis=1).sum(axis=1),
        "angles": moves[:, count : 2 * count],
        "modes": np.hypot(*np.split(moves[:, 2 * count :], 2, axis=1)),
    }
    assert set(proof.displacement) >= {part for part, moved in seen.items() if moved.size and moved.max() > 1e-15}
    assert all(seen[part].max() <= float(limit) + 1e-15 for part, limit in proof.displacement.items())

    geometry, velocity = ls.resonances(nf), (nf.normal_form + nf.remainder).lambdify().vector_field(z)
    h = 1e-4 * options["radius"]
    assert geometry.action_names[geometry.multiplicity :]
    for index, name in enumerate(geometry.action_names[geometry.multiplicity :], start=geometry.multiplicity):
        rate = (geometry.actions(z + h * velocity) - geometry.actions(z - h * velocity))[:, index] / (2 * h)
        assert np.abs(rate).max() <= float(proof.drift_rates[name])
    if "E_Z" in proof.drift_rates:
        push = nf.remainder.lambdify().vector_field(z)
        assert np.abs(geometry.energy(z + push) - geometry.energy(z - push)).max() / 2 <= float(
            proof.drift_rates["E_Z"]
        )


def test_the_radii_of_the_input_are_part_of_the_bound():
    text, options = "(p^2 + q^2)/2 + c*q^3", {"steps": 0, "order": 1, "radius": 0.1}
    proof = ls.verify(cartesian(text, parameters={"c": (0, 2)}), **options)
    assert ls.normalize(cartesian(text, parameters={"c": 2}), **options).remainder_norms[0] * (1 - 1e-12) <= float(
        proof.remainder_bound
    )
    assert float(proof.parts["rounding_and_input"]) == pytest.approx(float(proof.parts["terms"]), rel=1e-6, abs=0)


def test_the_tail_grows_through_later_steps():
    """Terms that step 1 drops are still transformed by the steps after it."""
    hamiltonian, options = cartesian("(p^2 + q^2)/2 + q^3/100 + q^4 + q^9"), {"steps": 2, "radius": 0.25}
    proof = ls.verify(hamiltonian, **options, order=6, proof_order=6)
    assert float(proof.parts["expansion_tail"]) >= (0.25 + float(proof.displacement["modes"])) ** 9 * 0.999


def test_the_majorant_flow_is_above_a_known_solution_and_sees_its_blow_up():
    field = np.zeros((1, 1, 1)), np.array([[[0.0], [0.0], [1.0]]]), np.zeros((1, 1, 1))
    path = majorants.flow(field, np.array([1, 0.5, 1.0]))
    exact = 0.5 / (1 - 0.5 * np.arange(1, len(path) + 1) / len(path))
    assert (exact <= np.array(path)[:, 1]).all()
    assert path[-1][1] < 1.01
    assert majorants.flow(field, np.array([1, 1.0, 1.0])) is None
    # b∘flow = Σ b^(j+1), so the terms from j = 3 on sum to 1/8.
    first = np.zeros((1, 5, 1))
    first[0, 4] = 1
    assert 0.125 <= majorants.lie_remainder(first, 3, path) < 0.127


@pytest.mark.parametrize(
    ("hamiltonian", "options", "part"),
    [
        (cartesian("p^2/2 + q^2/(2 - 2*q)"), {"steps": 0, "radius": 1.01}, "cannot be shown to converge"),
        (cartesian("(p^2 + q^2)/2 + q^3"), {"steps": 2, "radius": 1}, "step 2 cannot be shown to exist"),
        (
            action_angle("I1^2/2 + eps*sqrt(I1)*cos(phi1)", 1),
            {"center": [1], "steps": 0, "radius": 11},
            "cannot be shown to converge",
        ),
        (cartesian("p^2/2 - sin(q)/q"), {"steps": 2, "radius": 0.1}, "quotient"),
    ],
)
def test_a_radius_past_the_domain_of_convergence_is_refused(hamiltonian, options, part):
    with pytest.raises(ls.ProofError, match=part) as caught:
        ls.verify(hamiltonian, **options)
    assert "radius" in caught.value.advice


def test_the_paper_s_remainder_is_proved():
    problem = ls.example("arnold_double", steps=11)
    proof = ls.verify(problem.hamiltonian, **problem.options, proof_order=17)
    assert proof.remainder_norm == pytest.approx(4.804086078e-5, rel=0, abs=5e-15)
    assert 4.837e-5 < float(proof.remainder_bound) < 2 * 4.804e-5  # The sum to order 22 is 4.8367e-5.
    assert set(proof.drift_rates) == {"J_F", "E_Z"}


def test_more_explicit_orders_tighten_the_bound():
    problem = ls.example("arnold_simple", steps="optimal")
    proof = ls.verify(problem.hamiltonian, **problem.options)
    assert (proof.steps, proof.remainder_norm) == (7, pytest.approx(5.177842053e-6, rel=0, abs=5e-16))
    assert proof.proof_order > 12
    assert float(proof.remainder_bound) < 1.25 * proof.remainder_norm


def test_stability_outlasts_caracciolo_and_locatelli():
    """Their Appendix B (arXiv:2102.05959) proves ln T = 24.93 with three steps."""
    hamiltonian = cartesian("(p1^2 + q1^2)/2 - sqrt(2)/2*(p2^2 + q2^2)/2 + q1^2*q2 - q2^3/3", 2)
    domain = {"radius": "sqrt(2)*1e-4", "initial_radius": "sqrt(2)*8.165e-5"}
    three, best = (
        ls.verify(hamiltonian, steps=3, **domain).stability,
        ls.verify(hamiltonian, order=14, **domain).stability,
    )
    assert math.log(float(three.time)) > 24.93
    assert best.steps > 3
    assert math.log(float(best.time)) > 60


def test_orbits_stay_for_the_proved_time():
    hamiltonian = ls.example("henon_heiles").hamiltonian
    proof = ls.verify(hamiltonian, steps=4, radius=0.06, initial_radius=0.03)
    orbits = ls.integrate(
        hamiltonian, domain_points(proof.normal_form, 0.03, 32), float(proof.stability.time), samples=200
    )
    assert float(proof.stability.time) > 50
    assert np.hypot(orbits.points[..., :2], orbits.points[..., 2:]).max() <= 0.06


def test_an_indefinite_resonance_has_no_stability_time():
    """Cherry's Hamiltonian is linearly stable, and yet its orbits escape."""
    proof = ls.verify(
        cartesian("(p1^2 + q1^2)/2 - (p2^2 + q2^2) + q2*(q1^2 - p1^2) - 2*q1*p1*p2", 2), steps=3, radius=0.01
    )
    assert proof.stability is None
    assert "no integral" in proof.notes[0]


def test_a_bound_is_no_float_and_prints_outward():
    assert not isinstance(ls.Bound(1.0), float)
    for misuse in (lambda x: f"{x:.2e}", lambda x: x < 1, lambda x: x >= 1):
        with pytest.raises(TypeError, match=r"float\(bound\)"):
            misuse(ls.Bound(1.0))
    assert str(ls.Bound(1.23401e-5)) == "<= 1.235e-05 (proved)"
    assert str(ls.Bound(1.23499e5, is_lower=True)) == ">= 1.234e+05 (proved)"
    for value in np.random.default_rng(0).lognormal(0, 30, 200).tolist():
        assert (
            Decimal(repr(ls.Bound(value).rounded(10)))
            >= Decimal(value)
            >= Decimal(repr(ls.Bound(value, True).rounded(10)))
        )


def test_an_interval_that_moves_the_equilibrium_moves_the_centre():
    text = "(p^2 + q^2)/2 + q^3 + k*q"
    balls = ls.normalize(cartesian(text, parameters={"k": (-0.01, 0.01)}), near=[0, 0], degree=4)
    assert_encloses(
        balls, ls.normalize(cartesian(text, parameters={"k": 0.0099}), near=[0, 0], degree=4, coefficients="ball")
    )
    with pytest.raises(ls.InputError, match="cannot be enclosed"):
        ls.verify(cartesian(text, parameters={"k": (-0.1, 0.1)}), near=[0, 0], degree=4, radius=0.001)


def test_a_generator_does_not_underflow_to_nothing():
    assert ls.normalize(cartesian("1e200*(p^2 + q^2)/2 + 1e-140*q^3"), steps=1, coefficients="ball").generators[1]


def test_the_radii_of_a_stability_statement_are_safe_as_printed():
    proof = ls.verify(cartesian("p^2/2 - cos(q)"), degree=4, radius="sqrt(2)/10", initial_radius=0.04999996)
    assert "within radius 0.04999996 stay" in str(proof)
    assert Decimal(repr(proof.stability.radius)) > Decimal(2).sqrt() / 10


@pytest.mark.parametrize("value", [fmpq(1, 3), fmpq(2, 5), fmpq(-(10**40), 7), fmpq(1, 10**400)])
def test_a_double_ball_holds_its_input(value):
    with precision(2000):
        middle, _, radius, _ = to_doubles(acb(value))
    assert abs(fmpq(*middle.as_integer_ratio()) - value) <= fmpq(*radius.as_integer_ratio())
    assert radius <= 1e-15 * abs(middle) + 2 * RADIUS_FLOOR


def test_sampled_coefficients_hold_their_aliases():
    """The coefficients of this Poisson kernel are 2^−|k|. At some precisions its aliases are larger than rounding."""
    angle = se.Symbol("t")
    for bits in range(90, 115):
        balls = sampled_coefficients(3 / (5 - 4 * se.cos(angle)), [angle], {}, 3, bits, (1.0, 0.693))
        assert len(balls) == 4
        for k, ball in enumerate(balls):
            with precision(500):
                assert ball.real.contains(fmpq(1, 2**k))
                assert ball.real.rad() < 2.0 ** (10 - bits)


@pytest.mark.parametrize(
    ("name", "radius", "steps", "order"), [("henon_heiles", 0.28, 8, 20), ("earth_moon_l1", 0.02, 6, 12)]
)
def test_the_bound_is_near_the_estimate_far_from_the_equilibrium(name, radius, steps, order):
    problem = ls.example(name)
    proof = ls.verify(problem.hamiltonian, near=problem.options.get("near"), radius=radius, steps=steps, order=order)
    assert proof.remainder_norm < float(proof.remainder_bound) < 1.3 * proof.remainder_norm


@pytest.mark.parametrize(
    "text", ["exp(x)", "sin(x)", "cos(x)", "log(x)", "atan(x)", "asin(x)", "x**(-3/S(2))", "1/(x - 1)", "x**5", "x**x"]
)
def test_a_taylor_majorant_is_above_the_coefficients_and_near_them(text):
    expr, x = sympy.sympify(text), sympy.Symbol("x")
    with precision(128), mpmath.workprec(128):
        sizes = TaylorMajorant({se.Symbol("x"): (arb(0.625), 1, 0.125)}, 8)(se.sympify(expr)).sizes
        exact = mpmath.taylor(sympy.lambdify(x, expr.subs(x, sympy.Rational(5, 8) + x / 8), "mpmath"), 0, 8)
    assert all(abs(exact[n]) <= sizes[n] + 1e-30 for n in range(1, 9))
    assert sizes.sum() < 4 * sum(map(abs, exact[1:]))


def test_more_bits_are_taken_where_rounding_is_the_bound():
    sheared = cartesian("(p^2 + (q + p^2/3)^2)/2")  # One step makes it linear, so R is all cancellation.
    doubles, chosen = (ls.verify(sheared, steps=1, radius=0.001, proof_order=20, precision=bits) for bits in (53, None))
    assert float(chosen.remainder_bound) < float(doubles.remainder_bound) / 1e10


@pytest.mark.parametrize("precision", [53, 106])
@pytest.mark.parametrize("transforms", [False, True])
def test_the_majorants_on_the_cube_cover_a_bracket(precision, transforms, monkeypatch):
    monkeypatch.setattr(DoubleRing, "_direct_is_cheap", lambda *_: not transforms)
    options = {"center": [1, "sqrt(2)"], "steps": 3, "order": 5, "fourier_step": 3}
    nf = quietly(ls.normalize, random_rotator(1), **options, coefficients="ball", precision=precision)
    cube, chi, f = Weights((0, 1), on_ball=False), nf.generators[3].total, nf.remainder[5].total
    exponents, rows = f.rectangles()
    assert f.majorant(cube).sum() == pytest.approx(np.hypot(rows[:, 0], rows[:, 1]).sum(), rel=1e-6)
    assert exponents[:, 2:].all(axis=1).any()
    bound = majorants.lie_derivative(f.majorant(cube), generator_field(chi, cube), 1)
    for point in ([0.01, 1, 1], [1, 1, 1.5], [30, 1, 1]):
        sizes = [majorants.value(table, np.array(point, float)) for table in (f.bracket(chi).majorant(cube), bound)]
        assert sizes[0] <= sizes[1] < 20 * sizes[0]
