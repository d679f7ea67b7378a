"""Results are ordinary Python values: they survive pickle and deepcopy, and travel between processes."""

import concurrent.futures
import copy
import dataclasses
import multiprocessing
import pickle

import numpy as np
import pytest
from support import cartesian, example_form, quietly

import lieseries as ls
from lieseries.export import data

COPIERS = pytest.mark.parametrize(
    "clone", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy], ids=["pickle", "copy"]
)
FORMS = {
    "rows": lambda: example_form("arnold_double", steps=4, order=7),
    "optimal": lambda: example_form("arnold_double", eps=0.3, fourier_step=2, order=8),
    "balls near": lambda: example_form("earth_moon_l1", degree=4, order=3, coefficients="ball"),
    "arb": lambda: example_form("earth_moon_l1", degree=4, order=3, coefficients="ball", precision=300),
    "roots": lambda: example_form("toda", degree=4, order=3),
    "symbols": lambda: example_form("mathieu", order=5),
    "averaged": lambda: example_form("rotor", order=3),
    "constants": lambda: ls.normalize(cartesian("p^2/2 + (a - pi)*q^2*exp(1 + q)", symbols="a"), degree=4, order=3),
    "interval": lambda: ls.normalize(cartesian("p^2/2 + k*q^2/2 + q^3", parameters={"k": (1, 1.01)}), steps=2, order=3),
}


@COPIERS
@pytest.mark.parametrize("name", FORMS)
def test_a_normal_form_and_its_parts(name, clone):
    nf = FORMS[name]()
    point = np.full(len(nf.variables), 30 if name == "averaged" else 0.004)
    values = {symbol: 3.3 if symbol == "a" else 0.1 for symbol in nf.hamiltonian.symbols}
    function, mapped = nf.lambdify(values), nf.to_original(point, values)
    expected, _ = function(point), nf.expr  # Whatever these keep must not stand in the way.
    twin = clone(nf)
    assert data.normal_form_data(twin) == data.normal_form_data(nf)
    assert twin.latex(document=True) == nf.latex(document=True)
    assert (twin.to_original(point, values) == mapped).all()
    if name == "optimal":  # After the optimal step each copy computes its remainder again, with its own rounding.
        assert nf.steps < nf.order - 2
        assert twin.remainder.norm(nf.radius) == pytest.approx(nf.remainder_norms[nf.steps], rel=1e-10, abs=0)
    else:
        assert repr(twin.remainder[nf.steps + 1].terms()) == repr(nf.remainder[nf.steps + 1].terms())
    assert clone(function)(point) == expected
    assert repr(clone(nf.terms())) == repr(nf.terms())
    # A series that travels alone still belongs to its normal form.
    chi = nf.generators[nf.steps]
    assert chi
    assert repr((nf.normal_form + clone(chi)).terms()) == repr((nf.normal_form + chi).terms())


def test_a_copy_of_an_exact_series_may_bring_new_roots():
    nf = ls.normalize(cartesian("(p^2 + q^2)/2 + q^3"), degree=4, coefficients="exact")
    twin = copy.deepcopy(nf)
    total = nf.series("sqrt(3)*q^2") + twin.series("sqrt(5)*q^2")
    assert not total - nf.series("(sqrt(3) + sqrt(5))*q^2")


RESULTS = {
    "orbits": lambda nf: ls.integrate(nf.hamiltonian, [0.1, 0, 0, 0.1], 1.0),
    "fli": lambda nf: ls.fli_map(nf, grid=3, time=5),
    "section": lambda nf: ls.section(nf, 0.01, orbits=2, crossings=3),
    "diffusion": lambda nf: quietly(ls.diffusion, nf, orbits=4, time=50, samples=4),
    "sweep": lambda nf: ls.sweep(nf.hamiltonian, {"radius": [0.1, 0.2]}, order=5),
}


@pytest.mark.parametrize("name", RESULTS)
def test_records(name):
    result = RESULTS[name](example_form("henon_heiles_golden", degree=5, radius=0.1))
    for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        np.testing.assert_equal(dataclasses.asdict(twin), dataclasses.asdict(result))


@COPIERS
def test_proofs_geometry_problems_and_errors(clone):
    proof = ls.verify(cartesian("p^2/2 + 1 - cos(q)"), degree=4, radius=0.1, proof_order=6)
    assert (str(clone(proof)), clone(proof).latex()) == (str(proof), proof.latex())
    geometry = ls.resonances(FORMS["rows"]())
    assert data.dumps(data.resonances_data(clone(geometry))) == data.dumps(data.resonances_data(geometry))
    problem = clone(ls.example("oscillator"))
    assert ls.normalize(problem.hamiltonian, **problem.options).expr == example_form("oscillator").expr
    assert str(clone(ls.ProofError("part", "Advice."))) == "no bound could be proved: part. Advice."


def test_results_cross_to_another_process_and_back():
    nf = example_form("toda", degree=4, order=3)
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        image = pool.submit(ls.NormalForm.transform, nf, "q1").result()
    assert image
    assert not image - nf.transform("q1")
