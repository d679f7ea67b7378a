"""Normal forms of symplectic maps, against known values and tracked orbits."""

import math
import pickle

import numpy as np
import pytest
import sympy
from support import assert_encloses, coefficient, domain_points, example_form, quietly, same

import lieseries as ls
from lieseries.export.data import normal_form_data


def planar(images, **keywords):
    return ls.Map(images, coordinates="x", momenta="p", **keywords)


def spatial(images, **keywords):
    return ls.Map(images, coordinates="x y", momenta="px py", **keywords)


def henon(angle, kick="x^2", **keywords):
    cos, sin = f"cos({angle})", f"sin({angle})"
    return planar([f"{cos}*x + {sin}*(p + {kick})", f"{cos}*(p + {kick}) - {sin}*x"], **keywords)


def turn(tunes):
    return {"flow": f"pi*({tunes[0]}*(x^2 + px^2) + {tunes[1]}*(y^2 + py^2))", "time": 1}


def measured_tune(phases):
    """The mean advance, in Das and Yorke's smooth window, whose error falls faster than any power."""
    advances = np.diff(np.unwrap(phases))
    times = (np.arange(len(advances)) + 0.5) / len(advances)
    window = np.exp(-1 / (times * (1 - times)))
    return window @ advances / window.sum() / math.tau


SEXTUPOLE = {"kick": "x*y^2 - x^3/3 + x^2*y/4 + y^4/5"}
DRIFT = {"flow": "p^2/2", "time": 1}
MAPS = {
    "elliptic": (planar(["x + P", "P"], parameters={"P": "p - 4*sin(x)/5 + x^2"}), {}),
    "negative tune": (henon("-1"), {}),
    "hyperbolic": (planar([{"kick": "cos(x) + x^3/5"}, DRIFT]), {}),
    "reflecting": (planar([{"kick": "-5*cos(x) + x^3"}, DRIFT]), {}),
    "on 1/4": (henon("pi/2", "x^2 + x^3/2"), {}),
    "on 1/3": (henon("2*pi/3"), {}),
    "near 1/3": (henon("2*pi*0.32"), {"resonances": [3]}),
    "near 1/2": (henon("2*pi*0.47"), {"resonances": [2]}),
    "near an integer": (henon("2*pi*0.03"), {"resonances": [1]}),
    "coupled": (spatial([SEXTUPOLE, {"kick": "x*y/10"}, turn((0.168, 0.301))]), {}),
    "tunes of one sine": (spatial([SEXTUPOLE, turn((0.13, 0.37))]), {}),
    "sum resonance": (spatial([SEXTUPOLE, turn((0.205, 0.4))]), {"resonances": [1, 2]}),
    "complex saddle": (spatial([SEXTUPOLE, {"kick": "x*y/2"}, turn((0.2, -0.21))]), {}),
    "off the origin": (planar([{"kick": "x^2/2 + x^3/3 - x/7"}, DRIFT, {"kick": "sin(x)/9"}]), {"near": [0, 0]}),
    "thick lenses": (
        planar(
            [
                {"flow": "p^2/2 + x^2", "time": 0.7},
                {"flow": "p^2/2 + x^3", "time": 0.5},
                {"flow": "p^2 - x^2", "time": 0.1},
            ]
        ),
        {},
    ),
    "pendulum": (planar([{"flow": "p^2/2 - cos(x)", "time": 0.9}, {"kick": "x^3/3", "repeat": 2}]), {}),
}
# These have no exact normal form, or one with many constants that takes long.
NOT_EXACT = {
    "near 1/3",
    "near 1/2",
    "near an integer",
    "sum resonance",
    "off the origin",
    "pendulum",
    "coupled",
    "complex saddle",
    "thick lenses",
    "tunes of one sine",
}


@pytest.mark.parametrize("name", MAPS)
def test_the_map_is_conjugate_to_its_normal_form_to_the_right_order(name):
    mapping, options = MAPS[name]
    nf = quietly(ls.normalize, mapping, degree=7, **options)

    def error(radius):
        new = domain_points(nf, radius, 12)
        slow = ls.integrate(nf.interpolating_hamiltonian, new, 1.0, step=0.02).points[-1]
        # The rotation is put in by hand here, and `iterate` is compared with it.
        q, p = np.split(slow, 2, axis=1)
        turned = (p + 1j * q) * np.exp(2j * np.pi * np.array(nf.rotation, dtype=float))
        image = np.hstack([turned.imag, turned.real])
        np.testing.assert_allclose(ls.iterate(nf, new, 1)[-1], image, atol=1e-7)
        return np.abs(nf.to_normal(ls.iterate(mapping, nf.to_original(new), 1)[-1]) - image).max()

    assert math.log2(error(0.04) / error(0.02)) == pytest.approx(7, abs=0.4)


@pytest.mark.parametrize("name", [name for name in MAPS if name != "pendulum"])
def test_every_ring_gives_one_normal_form_and_saves_it(name, tmp_path):
    mapping, options = MAPS[name]
    rings = [{}, {"coefficients": "ball"}, {"coefficients": "ball", "precision": 300}, {"coefficients": "exact"}]
    forms = [
        quietly(ls.normalize, mapping, degree=5, order=4, **options, **ring)
        for ring in rings[: 4 - (name in NOT_EXACT)]
    ]
    assert_encloses(forms[1].normal_form, forms[2].normal_form)
    points = domain_points(forms[0], 0.3, 5)
    for nf in forms:
        np.testing.assert_allclose(nf.lambdify()(points), forms[2].lambdify()(points), rtol=1e-10)
        nf.save(tmp_path / "saved")
        for twin in (ls.load(tmp_path / "saved"), pickle.loads(pickle.dumps(nf))):
            assert normal_form_data(twin) == normal_form_data(nf)
            assert twin.rotation == nf.rotation
            assert (twin.to_original(points / 50) == nf.to_original(points / 50)).all()


def test_known_tune_shifts():
    """Computed by two other programs."""
    expected = "acos(3/5) - 17*J/22 - 112971*J**2/85184 - 111316459445*J**3/30427043328"
    expected += " - 232061579864937565*J**4/19321415929626624"
    (found,) = example_form("henon_map").frequency_map(sympy=True)
    assert found.subs(sympy.Symbol("I"), sympy.Symbol("J")) == sympy.sympify(expected)
    (found,) = example_form("standard_map", coefficients="exact").frequency_map(sympy=True)
    assert found.subs(sympy.Symbol("I"), sympy.Symbol("J")) == sympy.sympify(
        "acos(3/5) - 5*J/32 - 1025*J**2/147456 - 753625*J**3/169869312"
    )
    nf = example_form("henon_map_4d")
    shifts = [coefficient(nf, powers) * times / math.tau for powers, times in (((2, 0), 2), ((1, 1), 1), ((0, 2), 2))]
    assert shifts == pytest.approx([-0.102131351905, 0.101398145047, -0.110059479734], abs=1e-12)
    assert nf.tunes == pytest.approx([0.168, 0.201], rel=1e-15)
    assert not nf.warnings


@pytest.mark.parametrize("as_elements", [False, True])
def test_the_tune_shift_as_a_formula_in_the_tune(as_elements):
    elements = [{"kick": "-x^3/3"}, {"flow": "(x^2 + p^2)/2", "time": "2*pi*nu"}]
    nf = ls.normalize(planar(elements, symbols="nu") if as_elements else henon("2*pi*nu", symbols="nu"), degree=4)
    nu, action = sympy.Symbol("nu"), sympy.Symbol("I")
    # Bazzani, Todesco, Turchetti and Servizi, CERN 94-02, with their ρ = 2I.
    expected = 2 * sympy.pi * nu - (3 * sympy.cot(sympy.pi * nu) + sympy.cot(3 * sympy.pi * nu)) * action / 8
    (found,) = nf.frequency_map(sympy=True)
    for value in (0.11, 0.29, 0.71):
        assert float((found - expected).subs({nu: value, action: 1})) == pytest.approx(0, abs=1e-13)
    assert nf.tunes == [nf.hamiltonian.read("nu", "")]
    assert not nf.assumptions


def test_exact_thick_lenses_and_tunes():
    lenses = planar([{"flow": "p^2/2 + x^2/2", "time": "a"}, {"flow": "p^2/2 + x^3", "time": "1/2"}], symbols="a")
    exact, floats = ls.normalize(lenses, degree=4), ls.normalize(lenses.with_parameters(a=0.7), degree=4)
    assert exact.lambdify({"a": 0.7})([0.3, 0.4]) == pytest.approx(floats.lambdify()([0.3, 0.4]), rel=1e-13)
    tunes = ls.normalize(MAPS["tunes of one sine"][0], degree=2, coefficients="exact").tunes
    assert list(map(str, tunes)) == ["13/100", "37/100"]


def test_symbolic_divisors_are_the_resonances():
    """The standard map has cos ω = 1 − K/2, so the tunes 1/6, 1/4 and 1/3 are at K = 1, 2 and 3."""
    nf = ls.normalize(planar(["x + p - K*sin(x)", "p - K*sin(x)"], symbols="K"), degree=6)
    assert {root for divisor in nf.divisors for root in sympy.solve(divisor._sympy_())} - {0, 4} == {1, 2, 3}


def test_the_tune_depends_on_a_graded_parameter():
    chromatic = planar(
        [{"kick": "k*x^2/2"}, {"flow": "p^2/2", "time": "1/(1 + d)"}],
        symbols="d",
        parameters={"k": 1},
        weights={"d": 1},
    )
    d = sympy.Symbol("d")
    expected = sympy.series(sympy.acos(1 - 1 / (2 + 2 * d)), d, 0, 4).removeO()
    assert same(ls.normalize(chromatic, steps=3).frequency_map(sympy=True)[0], expected)
    steered = ls.normalize(henon("pi/2", "x^2 + b", symbols="b", small_parameter="b"), steps=2)
    assert steered.weights == {"b": 2}
    # The orbit moves to x = b/2, where the sextupole focuses: cos ω = x.
    assert same(steered.frequency_map(sympy=True)[0].subs(sympy.Symbol("I"), 0), "pi/2 - b/2")


@pytest.mark.parametrize(
    ("name", "radius", "tolerance"),
    [("standard_map", 0.3, 1e-7), ("henon_map_4d", 0.03, 1e-11), ("fodo_ring", 0.001, 1e-9)],
)
def test_tunes_match_those_of_tracked_orbits(name, radius, tolerance):
    nf = example_form(name)
    count = len(nf.pairs)
    new = np.append(np.zeros(count), radius * np.linspace(1, 0.7, count))
    orbit = ls.iterate(nf.hamiltonian, nf.to_original(new), 4000)
    q, p = np.split(orbit @ np.linalg.inv(nf.linear_map).T, 2, axis=1)
    values = dict(zip(sympy.symbols(nf.actions), new[count:] ** 2 / 2, strict=True))
    for j, frequency in enumerate(nf.frequency_map()):
        predicted = float(frequency.subs(values)) / math.tau
        assert abs(predicted - nf.tunes[j]) > 1000 * tolerance
        assert measured_tune(np.arctan2(q[:, j], p[:, j])) == pytest.approx(predicted, abs=tolerance)


def test_a_ring_of_equal_cells_has_the_cell_s_normal_form_many_times():
    ring = example_form("fodo_ring")
    cell = ls.example("fodo_ring", map=ring.hamiltonian.encode()["images"][0]["map"]).hamiltonian
    single = ls.normalize(cell, degree=6, coefficients="ball", precision=100)
    swapped = math.remainder(100 * float(single.frequencies[0]) - ring.frequencies[0], math.tau) > 1e-9
    for powers in ((2, 0), (1, 1), (0, 2), (2, 1), (0, 3)):
        expected = 100 * float(coefficient(single, powers[::-1] if swapped else powers))
        assert coefficient(ring, powers) == pytest.approx(expected, rel=1e-9)
    assert not ring.warnings
    ball = coefficient(example_form("fodo_ring", coefficients="ball", degree=4), (2, 0))
    assert ball.rad() < 1e-6
    assert float(ball) == pytest.approx(coefficient(ring, (2, 0)), rel=1e-10)


def test_the_remainder_has_a_least_step_and_the_invariant_is_kept(tmp_path):
    mapping = henon("2*pi*0.205")
    nf = quietly(
        ls.normalize, mapping, radius=0.25, order=16, steps="optimal", resonances=[5], checkpoint=tmp_path / "state"
    )
    assert nf.remainder_norms[nf.steps] < 0.02 * nf.remainder_norms[0]
    nf.save(tmp_path / "saved")
    assert ls.load(tmp_path / "saved").remainder.norm(0.25) == pytest.approx(nf.remainder_norms[nf.steps], rel=1e-8)
    orbit = ls.iterate(mapping, [0.1, 0], 200)
    invariant = nf.inverse_transform(nf.interpolating_hamiltonian).lambdify()(orbit)
    assert np.ptp(invariant) < 1e-9 * abs(invariant[0])


def test_islands_are_where_the_map_has_them():
    mapping = henon("2*pi*0.252", "x^2 + x^3")
    nf = ls.normalize(mapping, degree=14, resonances=[4])
    chain = ls.islands(nf)
    assert (chain.period, len(chain.elliptic), len(chain.hyperbolic)) == (4, 4, 4)
    for points, is_stable in ((chain.original_elliptic, True), (chain.original_hyperbolic, False)):
        np.testing.assert_allclose(ls.iterate(mapping, points, 4)[-1], points, atol=2e-5)
        moved = ls.iterate(mapping, points[0] + 1e-6 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]), 4)[-1]
        half_trace = (moved[0, 0] - moved[1, 0] + moved[2, 1] - moved[3, 1]) / 4e-6
        assert (abs(half_trace) < 1) == is_stable
        if is_stable:
            assert math.acos(half_trace) / 4 == pytest.approx(chain.frequency, rel=0.01)
    # Along the ray through an island, orbits are locked to the tune 1/4 over its width.
    actions = chain.action + chain.width * np.linspace(-0.7, 0.7, 281)
    starts = nf.to_original(np.sqrt(actions / chain.action)[:, None] * chain.elliptic[0])
    orbits = ls.iterate(mapping, starts, 8000, samples=2000)
    locked = np.ptp(np.unwrap(np.arctan2(orbits[..., 0], orbits[..., 1]), axis=0), axis=0) < math.pi / 2
    assert np.ptp(actions[locked]) == pytest.approx(chain.width, rel=0.03)
    triangle = ls.islands(ls.normalize(henon("2*pi*0.33"), degree=8, resonances=[3]))
    assert (len(triangle.hyperbolic), len(triangle.elliptic), triangle.width) == (3, 0, None)
    assert ls.islands(ls.normalize(henon("2*pi*0.195"), degree=6, resonances=[5])) is None


def test_driving_terms_of_a_sextupole():
    """The kick is the flow of −x³/3, with x = √(2I) sin θ."""
    terms = ls.driving_terms(ls.normalize(henon("1"), degree=4), 1)
    assert {term.drive.harmonic: term.drive.sin for term in terms} == pytest.approx(
        {(1,): -(8**0.5) / 4, (3,): 8**0.5 / 12}, rel=1e-14
    )
    for term in terms:
        drive, response = (complex(x.cos, -x.sin) for x in (term.drive, term.response))
        assert response == pytest.approx(drive / (np.exp(1j * term.drive.harmonic[0]) - 1), rel=1e-14)


def test_the_portrait_s_curves_lie_on_its_orbits(tmp_path):
    result = ls.portrait(example_form("henon_map"), orbits=4, turns=50, extent=0.2)
    curves = result.curves[np.isfinite(result.curves).all(axis=1)]
    assert np.linalg.norm(result.points.reshape(-1, 1, 2) - curves, axis=2).min(axis=1).max() < 1.5e-3
    result.save(tmp_path / "saved")
    np.testing.assert_equal(ls.load(tmp_path / "saved").curves, result.curves)


def test_iteration_matches_plain_arithmetic():
    start = np.random.default_rng(0).uniform(-0.1, 0.1, (3, 7, 2))
    x, p = np.moveaxis(start, -1, 0)
    for _ in range(3 * 70 * 2):
        p = p - 0.3 * np.sin(x)
        x = x + p / 2
    cell = {"map": [{"kick": "-K*cos(x)"}, {"flow": "p^2/2", "time": 0.5}], "repeat": 70}
    found = ls.iterate(planar([cell, cell], symbols="K"), start, 3, samples=1, parameters={"K": 0.3})
    np.testing.assert_allclose(found, [start, np.stack([x, p], axis=-1)], atol=1e-12)


@pytest.mark.parametrize(
    ("make", "options", "words"),
    [
        (lambda: planar(["x + p", "p - x"]), {}, r"not symplectic: the bracket \{x', p'\} of the images is 2"),
        (lambda: planar(["0.6*x + 0.8*p + x^9", "0.6*p - 0.8*x"]), {}, "not symplectic"),
        (
            lambda: spatial([turn((0.1, 0.2)), {"map": ["x", "y", "px + y^2", "py"]}]),
            {},
            r"element 2 is not symplectic.*\{px', py'\}",
        ),
        (lambda: henon("1"), {"center": [0.1, 0]}, "not a fixed point.*`near`"),
        (lambda: henon("1", "x^2 + a", parameters={"a": (-0.01, 0.01)}), {}, "not a fixed point for every value"),
        (lambda: henon("2*pi"), {}, "tune on an integer"),
        (lambda: henon("pi"), {"coefficients": "exact"}, "tune on a half"),
        (lambda: planar([{"kick": "-4*cos(x)"}, DRIFT]), {"coefficients": "ball"}, "tune on a half"),
        (lambda: henon("2*pi*0.26"), {"resonances": [4], "coefficients": "exact"}, "near a resonance, and not on it"),
        (lambda: MAPS["pendulum"][0], {"coefficients": "ball"}, "element 1 has no closed form"),
        (lambda: planar([{"flow": "p^2/2 + x + x^4", "time": 1}]), {}, "does not pass it at an equilibrium"),
        (lambda: planar([{"kick": "1/x"}, DRIFT]), {}, "element 1 is singular"),
        (lambda: planar(["x + p"]), {}, "needs the 2 images of x, p"),
        (lambda: planar([{"kick": "x*p"}]), {}, "holds a momentum"),
        (lambda: planar([{"flow": "x*p"}]), {}, "with its `time`"),
        (lambda: planar([{"kik": "x"}]), {}, "Did you mean 'kick'"),
        (lambda: planar([{"map": [DRIFT | {"repeat": 10**4}], "repeat": 10**4}]), {}, "limit"),
    ],
)
def test_bad_maps_are_refused_with_the_cause(make, options, words):
    with pytest.raises(ls.InputError, match=words):
        ls.normalize(make(), degree=4, **options)


def test_tools_for_flows_refuse_a_map_by_name():
    nf = example_form("standard_map", radius=0.1)
    for call in (
        lambda: ls.integrate(nf.hamiltonian, [0, 0.1], 1.0),
        lambda: ls.fli_map(nf, grid=2),
        lambda: ls.section(nf, 0.1),
        lambda: ls.diffusion(nf),
    ):
        with pytest.raises(ls.InputError, match="a map"):
            call()


def test_the_commands_for_maps(run, problem_file, tmp_path):
    path, near = problem_file("henon_map"), ["c=cos(2*pi*0.205)", "s=sin(2*pi*0.205)", "resonances=[5]"]
    near = [word for setting in (*near, "coefficients=float") for word in ("--set", setting)]
    status, result, _ = run("normalize", path, "--json")
    assert (status, result["rotation"], result["normal_form"][1]["cos"]) == (0, ["0"], "-17/44")
    assert "Tunes" in run("normalize", path, "--latex", tmp_path / "map.tex")[1]
    chain = run("resonances", path, *near, "--json")[1]["islands"]
    assert (chain["period"], len(chain["original_elliptic"])) == (5, 5)
    assert "chain of period 5" in run("resonances", path, *near)[1]
    assert run("portrait", path, *near, "--turns", 20, "--plot", tmp_path / "map.png")[0] == 0
    assert (tmp_path / "map.png").stat().st_size > 10_000
    assert "takes the normal form of a map" in run("portrait", problem_file("pendulum"))[2]


def test_a_symbolic_tune_may_pass_a_half():
    twiss = {"flow": "((1 + a^2)*x^2/b + 2*a*x*p + b*p^2)/2", "time": "2*pi*Q"}
    ring = planar([{"kick": "x^3/6 + x^4/24"}, twiss], symbols="Q a b")
    nf, values = ls.normalize(ring, degree=4), {"Q": 0.69, "a": 0.3, "b": 2}
    numeric = ls.normalize(ring.with_parameters(**values), degree=4)
    assert not nf.assumptions
    assert nf.normal_form[2].lambdify(values)([0, 1]) == pytest.approx(numeric.normal_form[2].lambdify()([0, 1]))
    radii = [np.hypot(*form.to_normal([0.01, 0.02], given)) for form, given in ((nf, values), (numeric, None))]
    assert radii[0] == pytest.approx(radii[1], rel=1e-12)
