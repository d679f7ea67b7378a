"""Abbreviations, weights and the limits on the number of pairs."""

import copy
import json
import pickle

import pytest
import symengine as se
from support import cartesian

import lieseries as ls

EPS, A, Q, P = se.symbols("eps a q p")


def test_abbreviations_are_put_in(run, problem_file):
    path = problem_file(
        "radial",
        'hamiltonian = "p^2/2 + V"\ncoordinates = "q"\nmomenta = "p"\ncenter = ["L^2", 0]\ndegree = 4\n'
        'coefficients = "exact"\n[parameters]\nV = "L^2/(2*radius^2) - 1/radius"\nradius = "sqrt(q^2)"\nL = 1',
    )
    assert ls.read_problem(path).hamiltonian.abbreviations == ("V", "radius")
    # Kepler's energy is -1/(2 (L + I)^2).
    terms = run("normalize", path, "--json")[1]["normal_form"]
    assert {term["powers"][0]: term["cos"] for term in terms} == {0: "-1/2", 1: "1", 2: "-3/2"}


def test_an_abbreviation_is_no_constant():
    values = {"r": "1 + s", "s": "q^2"}
    with pytest.raises(ls.InputError, match=r"r is an abbreviation .* cannot be the small parameter"):
        cartesian("p^2 + r", parameters=values, small_parameter="r")
    with pytest.raises(ls.InputError, match="cannot have a weight"):
        cartesian("p^2 + r", parameters=values, weights={"r": 1})
    with pytest.raises(ls.InputError, match="the abbreviation r holds q"):
        cartesian("p^2 + r", parameters=values).read_constant("2*r", "`radius`")
    for options in ({"center": ["r", 0]}, {"radius": "r"}):
        with pytest.raises(ls.InputError, match=next(iter(options))):
            ls.normalize(cartesian("p^2 + r", parameters=values), degree=2, **options)


def test_weighted_names_stay_symbols_in_the_core():
    given = cartesian(
        "p^2 + b*q + eps*q^2 + c",
        parameters={"eps": "a^2", "a": 0.5, "b": "3*a"},
        symbols="c",
        small_parameter="ε",
        weights={"a": 2, "c": 3},
    )
    c = se.Symbol("c")
    restored = ls.Hamiltonian(**json.loads(json.dumps(given.encode())))
    for same in (given, restored, copy.deepcopy(given), pickle.loads(pickle.dumps(given)), given.with_parameters()):
        assert same.weights == {"a": 2, "c": 3}
        assert same.core == P**2 + 3 * A * Q + EPS * Q**2 + c
        assert same.graded_values == {EPS: se.Rational(1, 4), A: se.Rational(1, 2), c: c}
        assert same.with_epsilon(same.core) == P**2 + 3 * Q / 2 + Q**2 / 4 + c
    assert "weights" not in cartesian("p^2").encode()


def test_weights_and_signs_in_a_file(problem_file):
    text = (
        'hamiltonian = "a*p + b*q"\ncoordinates = "q"\nmomenta = "p"\nsymbols = "a b"\nweights = {a = 2}\nsigns.b = -1'
    )
    given = ls.read_problem(problem_file("graded", text), **{"weights.b": 3}).hamiltonian
    assert (given.weights, given.signs) == ({"a": 2, "b": 3}, {"a": 1, "b": -1})


@pytest.mark.parametrize("weights", [{"a": 0}, {"a": 1.5}, {"a": True}, {"a": "x"}, {"q": 1}, {"b": 1}, [1]])
def test_bad_weights(weights):
    with pytest.raises(ls.InputError, match="weight"):
        cartesian("p^2 + a*q", symbols="a", weights=weights)


def test_the_limits_on_pairs():
    def names(stem, count):
        return [f"{stem}{j}" for j in range(count)]

    assert len(ls.Hamiltonian("q0", coordinates=names("q", 64), momenta=names("p", 64)).variables) == 128
    with pytest.raises(ls.LimitError, match="limit of 64"):
        ls.Hamiltonian("q0", coordinates=names("q", 65), momenta=names("p", 65))
    with pytest.raises(ls.LimitError, match="7 action-angle pairs"):
        ls.Hamiltonian("I0", actions=names("I", 7), angles=names("phi", 7))
