"""A statement stands alone, and holds for every shape of problem and every ring."""

import itertools
import json
import re

import numpy as np
import pytest
import sympy
from support import cartesian, domain_points, quietly

import lieseries as ls
from lieseries.bounds.remainder import History
from lieseries.export.bounds import verification_data
from lieseries.export.data import dumps
from lieseries.normalization.run import Run


def energy(hamiltonian, points):
    expr = hamiltonian.with_epsilon(hamiltonian.core)._sympy_()
    return sympy.lambdify(sympy.symbols(hamiltonian.variables), expr)(*points.T)


def shipped(name, **values):
    problem = ls.example(name, **values)
    return problem.hamiltonian, {key: problem.options[key] for key in ("center", "near") if key in problem.options}


CHAIN = " + ".join(
    [*(f"p{j}^2/2 + (q{j} - q{j - 1})^2/2 + (q{j} - q{j - 1})^3/12" for j in range(2, 8)), "(p1^2 + q1^2 + q7^2)/2"]
)
SHAPES = {
    "bottle": (*shipped("bottle"), 0.1),
    "routh": (*shipped("routh"), 0.001),
    "unstable_l4": (*shipped("unstable_l4"), 0.001),
    "kozai": (*shipped("kozai"), 0.01),
    "resonance_model": (*shipped("resonance_model"), 0.05),
    "secular": (*shipped("secular"), 0.1),
    "forced_duffing": (*shipped("forced_duffing", w=0.3, eps=0.001), 0.05),
    "two free pairs": (cartesian("(p1^2 - p2^2)/2 + q1*p1*q2 + q2^2*p1 + p2^3/3", 2), {}, 0.02),
    "106 bits": (cartesian("p^2/2 + q^2*p + sin(q)^3"), {"precision": 106}, 0.05),
    "212 bits": (cartesian("p^2/2 - cos(q) + q^3"), {"precision": 212}, 0.03),
    "many modes": (cartesian(CHAIN, 7), {}, 0.01),
}


@pytest.mark.parametrize("name", SHAPES)
def test_the_bound_and_the_rates_cover_what_is_sampled(name):
    """No order of the remainder is explicit, so the tails carry the whole bound."""
    hamiltonian, options, radius = SHAPES[name]
    proof = quietly(ls.verify, hamiltonian, **options, steps=2, order=2, proof_order=2, radius=radius)
    nf = quietly(ls.normalize, hamiltonian, **options, steps=2, order=4 if name == "many modes" else 6, radius=radius)
    new = domain_points(nf, radius * (1 - 1e-12), 200)
    old = nf.to_original(new)
    assert 0 < np.abs(energy(hamiltonian, old) - nf.lambdify()(new)).max() <= float(proof.remainder_bound)
    assert nf.remainder_norms[2] <= float(proof.remainder_bound)
    moves = (nf.point_map().to_expansion(nf.point_map().from_given(old)) - new)[:, 2 * nf.pairs.count("angle") :]
    assert np.hypot(*np.split(moves, 2, axis=1)).max() <= float(proof.displacement["modes"]) + 1e-15

    proof = quietly(ls.verify, hamiltonian, **options, steps=2, order=4, proof_order=4, radius=radius)
    velocity = (nf.normal_form + nf.remainder).lambdify().vector_field(new)
    rates = {x: (nf.variable(x).lambdify().gradient(new) * velocity).sum(axis=1) for x in nf.actions}
    rates["Z"] = (nf.lambdify().gradient(new) * velocity).sum(axis=1)
    assert proof.drift_rates
    for integral, text in proof.integrals.items():
        text = re.sub(
            r"\(omega\.(\[.*?\])\)", lambda m: f"({np.dot(json.loads(m[1]), list(map(float, nf.frequencies)))})", text
        )
        expr = sympy.sympify(re.sub(r"([\d)]) ([A-Z])", r"\1*\2", text), {x: sympy.Symbol(x) for x in rates})
        rates[integral] = sum(float(expr.diff(x)) * rates[x.name] for x in expr.free_symbols)
        assert np.abs(rates[integral]).max() <= float(proof.drift_rates[integral]) + 1e-17


def test_the_nilpotent_part_is_in_the_energy_that_drifts():
    """Here Z = p²/2 and R = q⁴, so dE_Z/dt = −4q³p, whose supremum is 3√3 ρ⁴/4."""
    proof = ls.verify(cartesian("p^2/2 + q^4"), steps=1, radius=0.1)
    assert float(proof.drift_rates["E_Z"]) >= 1.29e-4


def test_the_tail_takes_a_kept_term_that_is_larger_than_its_source():
    chart = ls.normalize(cartesian("(p1^2 + p2^2)/2 + q1*q2*p1", 2), steps=1, coefficients="ball").chart
    history, run = History(chart, 0.0), Run.start(chart)
    history.record(run)
    run.advance()
    history.record(run)
    point = np.array([0.01, 0.01, 1.0])
    plain = history.tail(1, point).lie
    twin = History(chart, 0.0)
    twin.hamiltonians = [history.hamiltonians[0], {1: 2 * history.hamiltonians[0][1]}]
    twin.fields = history.fields
    assert twin.tail(1, point).lie == pytest.approx(2 * plain, rel=1e-9)


def middle(text):
    return float(text[1:].split()[0])


def test_the_json_alone_gives_the_variables_and_z():
    hamiltonian = cartesian("(p - 1)^2 + 3*(q - 2)^2/2 + (q - 2)*(p - 1) + (q - 2)^4")
    proof = ls.verify(hamiltonian, center=[2, 1], degree=4, radius=0.05)
    data = json.loads(dumps(verification_data(proof)))
    phases = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    modes = 0.05 * np.stack([np.sin(phases), np.cos(phases)])
    points = np.stack(
        [middle(x["center"]) + np.dot(list(map(middle, x["row"])), modes) for x in data["linear_map"].values()]
    )
    z = sum(middle(term["cos"]) * (0.05**2 / 2) ** term["powers"][0] for term in data["normal_form"])
    assert energy(hamiltonian, points.T).mean() == pytest.approx(z, rel=1e-10)
    for row, (low, high) in zip(points, data["stability"]["stay"].values(), strict=True):
        assert low <= row.min() < low + 1e-3 < high - 1e-3 < row.max() <= high
    corners = np.array(list(itertools.product(*data["stability"]["start"].values())))
    radii = np.hypot(*proof.normal_form.point_map().to_expansion(corners).T)
    assert 0.02 < radii.max() <= data["stability"]["initial_radius"] == 0.025


def test_the_text_names_the_centre_the_scaling_z_and_the_dummy_action():
    problem = ls.example("arnold_simple", steps=2, order=4)
    proof = ls.verify(problem.hamiltonian, **problem.options, proof_order=4)
    for words in (
        "I1 -> 31/100 + sqrt(eps) J1",
        "h = (H - H0)/sqrt(eps)",
        "|(J1, J2)| <= 1/10; any value of the dummy action J3",
        "[0.155 +/- ",
        "In the normalized variables of that transformation, while an orbit",
    ):
        assert words in str(proof)
    assert "dummy action $J_{3}$" in proof.latex()


def test_a_statement_about_polar_variables_defines_its_cartesian_ones():
    hamiltonian, options, radius = SHAPES["secular"]
    proof = ls.verify(hamiltonian, **options, degree=4, radius=radius)
    assert "q_P1 = sqrt(2)*sqrt(P1)*sin(p1)" in str(proof)
    assert list(proof.stability.stay) == ["q_P1", "q_P2", "p_P1", "p_P2"]


def test_the_boxes_hold_for_every_value_of_an_interval():
    hamiltonian = cartesian("(p^2 + q^2)/2 + a*q + q^4", parameters={"a": (-0.002, 0.002)})
    proof = ls.verify(hamiltonian, near=[0, 0], degree=4, radius=0.05)
    assert "for each value of a in its interval. The centre" in str(proof)
    assert "The centre has" in proof.latex()
    corners = np.array(list(itertools.product(*proof.stability.start.values())))
    for a in (-0.002, 0.002):
        mapping = ls.normalize(hamiltonian.with_parameters(a=a), near=[0, 0], degree=4).point_map()
        assert np.hypot(*mapping.to_expansion(corners).T).max() <= 0.025
        low, high = proof.stability.stay["q"]
        assert all(low <= q <= high for q in mapping.from_expansion(np.array([[0.05, 0], [-0.05, 0]]))[:, 0])
