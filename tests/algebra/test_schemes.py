"""The homological equation, Deprit's generator, and whole schemes built from them."""

import functools
import math

import pytest
import sympy as sp

import lieseries as ls

NAMES = {"coordinates": "x y", "momenta": "u v"}
QUADRATIC_PARTS = {
    "centres": "(u^2 + x^2)/2 + sqrt(2)*(v^2 + y^2)/2",
    "1:-3": "0.1*(u^2 + x^2) - 0.3*(v^2 + y^2)",
    "saddle": "x*u + (v^2 + y^2)/2",
    "unscaled": "u^2/2 - x^2 + v^2/6 + 6*y^2",
    "coupled": "(u^2 + v^2)/2 + (5*x^2 + 6*x*y + 5*y^2)/4",
    "complex saddle": "x*u + y*v + 2*(x*v - y*u)",
    "free pair": "u^2/2 + (v^2 + y^2)/2",
    "Jordan": "x*v - y*u + (u^2 + v^2)/2",
}
PERTURBATION = "x^2*y - y^3/3 + x^4 + x^3*y + u^2*y^2"


def birkhoff(h, **options):
    for r in range(1, h.order + 1):
        chi, z = ls.solve_homological(h[0], h[r], **options)
        assert (ls.bracket(h[0], chi) + h[r]).is_close(z) or not z
        h = ls.lie_transform(h, chi)
    return h


@pytest.mark.parametrize("name", QUADRATIC_PARTS)
def test_any_quadratic_part_gives_the_normal_form_of_normalize(name):
    text = f"{QUADRATIC_PARTS[name]} + {PERTURBATION}"
    nf = ls.normalize(ls.Hamiltonian(text, **NAMES), degree=4, coefficients="exact")
    exact = birkhoff(ls.PhaseSpace(**NAMES, degree=4, coefficients="exact").series(text))
    assert exact[2]
    assert exact == nf.in_original(nf.normal_form)
    floats = ls.PhaseSpace(**NAMES, degree=4)
    assert (birkhoff(floats.series(text)) - floats.series(exact)).norm(1) < 1e-12
    for bits in 53, 120:
        balls = ls.PhaseSpace(**NAMES, degree=4, coefficients="ball", precision=bits)
        if name == "Jordan":
            with pytest.raises(ls.InputError, match="balls|told"):
                birkhoff(balls.series(text))
            continue
        enclosure = birkhoff(balls.series(text))
        assert enclosure == balls.series(exact)
        assert (enclosure - balls.series(exact)).norm(1) < 2.0 ** (45 - bits)


def test_symbolic_frequencies_and_a_pair_that_h0_leaves_out():
    space = ls.PhaseSpace(**NAMES, symbols="m k", degree=4)
    _, z = ls.solve_homological("u^2/(2*m) + k*x^2/2", space.series("x^2*y^2 + x*y^3"))
    assert z == "(u^2/(m*k) + x^2)/2*y^2"


def test_resonances_are_kept_on_request():
    space = ls.PhaseSpace(**NAMES, degree=3)
    h = space.series("(u^2 + x^2)/2 + 2.00001*(v^2 + y^2)/2 + x^2*y")
    with pytest.warns(ls.LieSeriesWarning, match=r"resonances=\[\[2, -1\]\]"):
        assert not ls.solve_homological(h[0], h[1])[1]
    assert ls.solve_homological(h[0], h[1], resonances=[[2, -1]])[1] == h[1].select(harmonic=[2, -1])


def test_higher_orders_of_h0_expand_the_divisors():
    space = ls.PhaseSpace(actions="I", angles="phi", center=[2], order=4, coefficients="exact")
    chi, z = ls.solve_homological("I^2/2", space.series("cos(phi) + I"))
    assert (chi.order, z) == (4, "I")
    assert chi == "sin(phi)/I"


@pytest.mark.parametrize(
    ("h0", "cause"),
    [("I + cos(phi)*q^2", "depends on an angle"), ("I + q", "below order 0"), ("3", "no frequencies"),
     ("I + eps*q", "weights")],
)  # fmt: skip
def test_an_h0_without_divisors_is_refused(h0, cause):
    names = {"actions": "I", "angles": "phi", "coordinates": "q", "momenta": "p"}
    space = ls.PhaseSpace(**names, symbols="eps", small_parameter="eps", order=2)
    with pytest.raises(ls.InputError, match=cause):
        ls.solve_homological(h0, space.series("q^3"))


q, p, eps = sp.symbols("q p eps")


def deprit_triangle(terms, generators):
    """Return Σ εⁿ f₀⁽ⁿ⁾/n!, for f = Σ εⁿ terms[n]/n! and W = Σ εⁿ generators[n + 1]/n!."""

    @functools.cache
    def entry(n, i):
        if i == 0:
            return terms[n]
        parts = [(math.comb(n, k), entry(n - k, i - 1), generators[k + 1]) for k in range(n + 1)]
        brackets = sum(c * (f.diff(q) * w.diff(p) - f.diff(p) * w.diff(q)) for c, f, w in parts)
        return sp.expand(entry(n + 1, i - 1) + brackets)

    return sum(eps**n * entry(0, n) / math.factorial(n) for n in range(len(terms)))


def test_deprit_s_generator_gives_the_same_transformation_by_his_triangle(tmp_path):
    space = ls.PhaseSpace(actions="p", angles="q", symbols="eps", small_parameter="eps", order=4)
    steps = ["eps*p*sin(q) + eps^2*p^2", "eps^2*cos(q)", "eps*p^2/2 + eps^3*p*cos(q)"]
    forward = ls.LieTransformation([space.series(chi) for chi in steps])
    single = forward.deprit()
    generators = {n: sp.expand(w.sympy() / eps**n) for n, w in single.items()}
    terms = [p**2 / 2, sp.cos(q), p, sp.S(0), sp.S(0)]
    f = space.series(sum(eps**n * term / math.factorial(n) for n, term in enumerate(terms)))
    assert forward(f).order == 4
    assert forward(f) == deprit_triangle(terms, generators)
    assert forward.displacement("q") == deprit_triangle([q, *[sp.S(0)] * 4], generators) - q
    assert forward(f) == f.shift(q=forward.displacement("q"), p=forward.displacement("p"))
    composed = forward.generators()
    assert all(set(chi.orders) <= {r} for r, chi in composed.items())
    assert single[3] == 6 * composed[3] + 4 * ls.bracket(composed[1], composed[2])
    forward.save(tmp_path / "t.zip")
    for same in (ls.LieTransformation.from_deprit(single), ls.LieTransformation(composed), ls.load(tmp_path / "t.zip")):
        assert same(f).order == 4
        assert same(f) == forward(f)


def test_compositions_and_the_generators_of_a_normal_form():
    nf = ls.normalize(ls.example("henon_heiles").hamiltonian, degree=5, coefficients="exact")
    first, later = ls.LieTransformation(nf.generators[1]), ls.LieTransformation(nf.generators[2], nf.generators[3])
    h = nf.series(nf.hamiltonian.expr)
    assert first.then(later)(h) == (later @ first)(h) == nf.normal_form
    assert (first @ later)(h) != nf.normal_form
    assert ls.LieTransformation(nf.generators).generators() == nf.generators
    assert ls.LieTransformation(nf.generators).inverse()("I1 + I2") == nf.integrals()[1, 1]
    with pytest.raises(ls.InputError, match="does not end"):
        ls.LieTransformation(h)
