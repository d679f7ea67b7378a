"""Chains and lattices, from the problem to the points."""

import copy
import json
import math
import pickle

import numpy as np
import pytest
from support import (
    assert_close,
    assert_encloses,
    cartesian,
    coefficient,
    coefficients,
    domain_points,
    example_form,
    quietly,
    scaled_energy,
)

import lieseries as ls
from lieseries.cli.main import main
from lieseries.expansion.locate import locate
from lieseries.normalization.cost import Cost
from lieseries.problem.options import read_options

ALPHA = "{d}^2/2 + {d}^3/12"


def chain(count, spring=ALPHA, site="0", ring=False, extra="0", **keywords):
    places = [f"q{j}" for j in range(1, count + 1)]
    ends = [*places, places[0]] if ring else ["0", *places, "0"]
    terms = [f"p{j}^2/2 + " + site.format(q=q, j=j) for j, q in enumerate(places, start=1)]
    terms += [spring.format(d=f"({b} - {a})") for a, b in zip(ends, ends[1:], strict=False)]
    return cartesian(" + ".join([*terms, extra]), count, **keywords)


def lattice(count, **keywords):
    """Oscillators that only the nonlinear terms tie together."""
    return chain(count, "{d}^4/4", "(1 + {j}^3/1009)^2*{q}^2/2", **keywords)


def form(hamiltonian, **options):
    return quietly(ls.normalize, hamiltonian, **options)


@pytest.mark.parametrize(
    ("count", "value"), [(10, 2.668293921653e-3), (16, 1.791286120452e-3), (31, 9.695088769612e-4)]
)
def test_the_twist_of_the_lowest_mode(count, value):
    nf = example_form("chain") if count == 16 else form(chain(count), degree=4)
    assert coefficient(nf.normal_form, [0] * (count - 1) + [2]) == pytest.approx(value, rel=1e-12)
    assert nf.frequencies == pytest.approx([2 * math.sin(k * math.pi / (2 * count + 2)) for k in range(count, 0, -1)])
    assert nf.resonances == []


def test_toda_s_chain_has_no_mixed_terms():
    """The cubic and the quartic terms cancel in every I_j I_k, and what is left of them must not be shown."""
    nf = form(chain(10, "exp({d}) - 1"), degree=4)
    quartic = [term for term in nf.terms() if sum(term.powers) == 2]
    assert [max(term.powers) for term in quartic] == [2] * 10
    assert [term.cos for term in quartic] == pytest.approx([1 / (8 * 11)] * 10, rel=1e-11)


PROBLEMS = {
    "resonant": (lambda: chain(11), {"degree": 4}),
    "degree 6": (lambda: chain(7), {"degree": 6}),
    "ring": (lambda: chain(8, site="{q}^2/3 + {q}^3/5", ring=True), {"degree": 4}),
    "free ring": (lambda: chain(7, ring=True, extra="q1^3/9"), {"degree": 4}),
    "saddles": (lambda: chain(8, site="-0.35*{q}^2"), {"degree": 5}),
    "complex saddle": (lambda: chain(7, extra="0.7*(q1*p2 - q2*p1) - 2*(q1^2 + q2^2)"), {"degree": 4}),
    "Jordan": (
        lambda: lattice(8, extra="3.7*(q1*p2 - q2*p1) - (1010/1009)^2*q1^2/2 - (1017/1009)^2*q2^2/2"),
        {"degree": 4},
    ),
    "lattice": (lambda: lattice(24), {"degree": 6}),
    "time": (
        lambda: chain(7, extra="T + q1^3*cos(t) + q2*q3*p4*sin(2*t)", actions="T", angles="t"),
        {"degree": 4, "center": [0] * 15},
    ),
    "rotor": (
        lambda: chain(7, extra="0.9*J + J^2 + J*q1*cos(u)", actions="J", angles="u"),
        {"degree": 4, "center": [0] * 15},
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_what_the_normal_form_misses_falls_at_the_next_degree(name):
    make, options = PROBLEMS[name]
    nf, errors = form(make(), **options), []
    angles = nf.pairs.count("angle")
    assert name not in ("complex saddle", "Jordan") or name in nf.pairs
    for radius in (4e-3, 2e-3) if name != "degree 6" and name != "lattice" else (0.03, 0.015):
        points = domain_points(nf, radius, 10)
        points[:, :angles] *= radius
        original = nf.to_original(points)
        errors.append(np.abs(scaled_energy(nf, original) - nf.lambdify()(points)).max())
        assert nf.to_normal(original) == pytest.approx(points, abs=1e-13)
    assert math.log2(errors[0] / errors[1]) == pytest.approx(
        options["degree"] + 1 + (name in ("lattice", "Jordan")), abs=0.35
    )


def test_exact_resonances_are_found_as_far_as_the_run_meets_them():
    assert form(chain(5), degree=4).resonances == [[1, 0, -1, 0, -1]]
    resonant = form(chain(11), degree=4)
    assert [sum(map(abs, k)) for k in resonant.resonances] == [3, 3, 3]
    assert np.array(resonant.resonances) @ resonant.frequencies == pytest.approx(0, abs=1e-14)
    ring = form(chain(9, site="{q}^2/7", ring=True), degree=4, coefficients="ball")
    assert [sum(map(abs, k)) for k in ring.resonances] == [2] * 4
    decimals = " + ".join(f"{w}*(q{j}^2 + p{j}^2)" for j, w in enumerate([1, 4, 17.3, 91.7, 333.1, 1571.9, 7000.3], 1))
    assert form(cartesian(decimals + " + q1^4*q2", 7), degree=4).resonances == []
    assert form(cartesian(decimals + " + q1^4*q2", 7), degree=5).resonances == [[4, -1, 0, 0, 0, 0, 0]]


def test_the_rings_agree():
    exact, floats, balls = (
        form(lattice(9), degree=6, coefficients=name).normal_form for name in ("exact", "float", "ball")
    )
    assert_close(floats, exact)
    assert_encloses(balls, exact)
    wide, balls = (form(chain(7), degree=4, coefficients="ball", precision=bits).normal_form for bits in (150, 53))
    assert_encloses(balls, wide)
    assert coefficient(wide, [0] * 6 + [2]).rel_accuracy_bits() > 130


def test_a_result_is_saved_and_copied_whole(tmp_path):
    nf = form(chain(8), degree=4, order=3, radius=0.01, coefficients="ball")
    nf.save(tmp_path / "chain.npz")
    point = domain_points(nf, 0.005, 3)
    for other in (ls.load(tmp_path / "chain.npz"), pickle.loads(pickle.dumps(nf)), copy.deepcopy(nf)):
        assert str(coefficients(other.normal_form)) == str(coefficients(nf.normal_form))
        assert other.resonances == nf.resonances
        assert (other.to_original(point) == nf.to_original(point)).all()
        assert (other.remainder.lambdify()(point) == nf.remainder.lambdify()(point)).all()


def test_the_command_line(tmp_path, capsys):
    assert main(["example", "chain"]) == 0
    (tmp_path / "chain.toml").write_text(capsys.readouterr().out)
    assert main(["normalize", str(tmp_path / "chain.toml"), "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["normal_form"]) == 16 + 16 * 17 // 2


def test_a_proved_bound_holds_at_points():
    proof = quietly(ls.verify, chain(7), degree=4, radius=0.004, order=4, proof_order=4)
    nf = proof.normal_form
    points = domain_points(nf, 0.004, 50)
    missed = np.abs(scaled_energy(nf, nf.to_original(points)) - nf.lambdify()(points)).max()
    assert 0 < missed < float(proof.remainder_bound) < 3 * proof.remainder_norm


def test_the_estimate_counts_what_can_occur_and_refuses_the_rest():
    for hamiltonian in (lattice(20), chain(7), chain(12, "{d}^3", "(1 + {j}^3/1009)^2*{q}^2/2")):
        estimate = Cost(locate(hamiltonian, read_options(hamiltonian, degree=6))).terms[4]
        nf = form(hamiltonian, steps=3, order=4)
        count = len(nf.remainder.pieces[4].rectangles()[1])
        assert count <= estimate < 10 * count
    with pytest.raises(ls.LimitError, match="highest order that fits is [234]"):
        ls.normalize(chain(31), degree=10)


@pytest.mark.parametrize("bits", [53, 300])
def test_a_harmonic_past_sixteen_bits_is_refused(bits):
    hamiltonian = chain(6, extra="T + q1^3*cos(1000*t)^17", actions="T", angles="t")
    with pytest.raises(ls.LimitError, match="limit of 16000"):
        ls.normalize(hamiltonian, center=[0] * 13, steps=1, order=2, coefficients="ball", precision=bits)
