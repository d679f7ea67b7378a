"""Taylor and Fourier expansion, resonances and the strip."""

import math

import numpy as np
import pytest
import sympy
from flint import acb
from support import action_angle, assert_close, assert_encloses, cartesian, domain_points, quietly, same, scaled_energy

import lieseries as ls
from lieseries.expansion.fourier import chebyshev, sampling
from lieseries.series.doubles import ring as doubles
from lieseries.series.doubles import shells


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(2 + q)",
        "log(2 + q)",
        "1/sqrt((1 - q)**2 + (q - 23/100)**4)",
        "(exp(q) - 1)/q",
        "sin(q)/q + (1 - cos(q))/q**2",
        "exp(q)/q - 1/q",
        "exp(sin(q)/q - 1)",
        "tan(q + q**2)",
        "atan(1 + q)",
        "asin(1/2 + q)",
        "cosh(q)*tanh(q)",
        "2**q",
        "(1 + q)**(1 + q)",
        "(8 + q)**(1/3)",
        "q/sin(q)",
        "log(sin(q)/q)/q**2",
        "(sqrt(sin(q)/q) - 1)/q**2",
        "q**2/log(sin(q)/q)",
        "acos(q)",
        "asinh(q)",
        "exp(1 + q)*cos(1 + q)",
    ],
)
def test_taylor_series_against_sympy(text):
    q = sympy.Symbol("q")
    expected = sympy.sympify(text).series(q, 0, 5).removeO()
    oscillator = cartesian("(p^2 + q^2)/2")
    exact = ls.normalize(oscillator, degree=4, coefficients="exact").series(text)
    assert abs((exact.sympy("cartesian") - expected).subs(q, sympy.Rational(1, 3)).evalf(40)) < 1e-35
    floats = ls.normalize(oscillator, degree=4).series(text)
    assert floats.lambdify()([1 / 3, 0.7]) == pytest.approx(float(expected.subs(q, sympy.Rational(1, 3))), rel=1e-13)


PERTURBATIONS = [
    "eps*(1 + I1*I2)*sin(phi1 - 2*phi2 + 1)/(3 + cos(phi1) + sin(phi2))",
    "eps/(4 + I1*cos(phi1) + cos(phi2)) + eps^2*I2*cos(phi1)^4",
    "eps*exp(cos(phi1)/2)*log(3 + sin(phi1 + phi2))",
    "eps*sqrt(3 + sin(cos(phi1)) + eps*I1*sin(phi2))",
    "eps*cos(phi1 + I2*sin(phi2)/2)",
    "eps/(2.2 + cos(phi1) + cos(2*phi1) + cos(3*phi1)/2)/9",
]


@pytest.mark.parametrize("perturbation", PERTURBATIONS)
def test_the_expansion_sums_to_the_hamiltonian(perturbation):
    hamiltonian = action_angle(f"exp(I1) + sqrt(I2) + {perturbation}", eps=1e-4)
    nf = ls.normalize(hamiltonian, center=[0.5, 0.7], steps=0, order=7, fourier_step=18 if "2.2" in perturbation else 5)
    points = domain_points(nf, 0.5, 40)
    expected = scaled_energy(nf, nf.to_original(points))
    assert (nf.normal_form + nf.remainder).lambdify()(points) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "perturbation", ["eps/(3 + cos(phi1) + sin(phi2 + 1))", "eps*sqrt(2 + cos(phi1 - phi2))", "eps*exp(cos(phi1))"]
)
def test_the_chebyshev_path_holds_the_sampled_coefficients(perturbation, monkeypatch):
    hamiltonian = action_angle(f"I1 + sqrt(2)*I2 + {perturbation}")
    options = {"center": [0, 0], "steps": 0, "order": 8, "fourier_step": 3, "coefficients": "ball"}
    fast, plain = (ls.normalize(hamiltonian, **options, precision=bits).remainder for bits in (53, 160))
    assert_encloses(fast, plain)
    assert all(
        term.cos.rad() < 1e-13 * 0.6 ** sum(map(abs, term.harmonic))
        for term in fast.terms()
        if "phi1 - phi2" not in perturbation
    )
    monkeypatch.setattr(chebyshev, "chebyshev_piece", lambda *_: None)
    assert_encloses(ls.normalize(hamiltonian, **options).remainder, plain)


def test_a_remainder_that_is_truly_tiny_is_not_filled_with_noise():
    hamiltonian = action_angle("I1^2/2 + I2 + eps/(3 + cos(phi1) + cos(phi2))", eps=1e-12)
    options = {"center": ["(sqrt(5) - 1)/2", 0], "steps": 3, "order": 5, "fourier_step": 11, "radius": 0.1}
    floats = quietly(ls.normalize, hamiltonian, **options)
    balls = quietly(ls.normalize, hamiltonian, **options, coefficients="ball")
    assert 0 < floats.remainder_norms[3] < 1e-17
    assert floats.remainder_norms[3] == pytest.approx(balls.remainder_norms[3], rel=1e-4, abs=0)


def test_floats_have_exactly_the_terms_of_the_exact_result():
    for name in ("henon_heiles", "toda"):
        problem = ls.example(name, degree=12)
        exact, floats = (
            ls.normalize(problem.hamiltonian, **problem.options | {"coefficients": ring}) for ring in ("exact", "float")
        )
        assert_close(floats, exact, 1e-10)
        assert_close(floats.generators[7], exact.generators[7], 1e-10)


def test_an_isochronous_oscillator_has_no_term_past_the_first():
    nf = ls.normalize(cartesian("p^2/2 + (1 + q)^2/8 + 1/(8*(1 + q)^2)"), degree=14)
    assert [(term.powers, term.cos) for term in nf.terms()] == [((0,), 0.25), ((1,), 1.0)]


@pytest.mark.parametrize(
    ("center", "basis"),
    [
        (["sqrt(2)*sqrt(3)", "sqrt(6)", 1], [[1, -1, 0]]),
        (["(sqrt(5) - 1)/2", "(sqrt(5) + 1)/2", 1], [[1, -1, 1]]),
        (["sqrt(5 + 2*sqrt(6))", "sqrt(2)", "sqrt(3)"], [[1, -1, -1]]),
        (["log(4)", "log(2)", "pi"], [[1, -2, 0]]),
        (["2^(1/3)", "4^(1/3)", "54^(1/3)"], [[3, 0, -1]]),
        (["sqrt(2)", "sqrt(3)", 1], []),
        ([0, 1, 1], [[1, 0, 0], [0, 1, -1]]),
        (["1 + 1e-30", 1, "pi"], [[10**30, -(10**30) - 1, 0]]),
    ],
)
def test_resonances_are_found_exactly(center, basis):
    hamiltonian = action_angle("(I1^2 + I2^2 + I3^2)/2 + eps*cos(phi3)", 3)
    assert ls.normalize(hamiltonian, center=center, steps=2).resonances == basis


def test_widened_resonances_keep_their_harmonics():
    hamiltonian = action_angle("(I1^2 + I2^2)/2 + eps*cos(phi1 - phi2) + eps*cos(phi1)")
    with pytest.warns(ls.LieSeriesWarning, match=r"harmonic \[1, -1\] has the very small divisor"):
        ls.normalize(hamiltonian, center=[1, "1 + sqrt(2)*1e-7"], steps=3)
    nf = ls.normalize(hamiltonian, center=[1, "1 + sqrt(2)*1e-7"], steps=3, resonances=[[2, -2]])
    assert nf.resonances == [[1, -1]]
    assert (1, -1) in {term.harmonic for term in nf.terms()}


@pytest.mark.parametrize(
    ("text", "width"),
    [
        ("1/(2 + cos(phi1))", math.acosh(2)),
        ("sqrt(3 + cos(phi1) + sin(phi2))", math.acosh(1.5)),
        ("log(2 + cos(3*phi1 - phi2))", math.acosh(2) / 4),
        ("exp(cos(phi1))", math.inf),
        ("atan(cos(phi1))", math.asinh(1)),
    ],
)
def test_the_strip_is_measured(text, width):
    nf = ls.normalize(action_angle(f"I1 + sqrt(2)*I2 + eps*{text}"), center=[0, 0], steps=0)
    assert nf.strip_width == pytest.approx(width, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "kind"), [("I1^2 + I2^2", "convex"), ("I1^2 + I2", "quasi-convex"), ("I1^2 - I2^2", "not convex")]
)
def test_convexity(text, kind):
    assert ls.normalize(action_angle(f"{text} + eps*cos(phi1)"), center=[1, 1], steps=1).convexity == kind


def test_six_degrees_of_freedom():
    chain = " + ".join(f"I{j}^2/2 + eps*cos(phi{j} - phi{j % 6 + 1})" for j in range(1, 7))
    nf = ls.normalize(
        action_angle(chain, 6, eps=1e-4),
        center=[f"sqrt({n})" for n in (1, 2, 5, 10, 17, 29)],
        steps=6,
        order=9,
        radius=0.2,
    )
    points = domain_points(nf, 0.2, 20)
    assert (
        0
        < np.abs(scaled_energy(nf, nf.to_original(points)) - nf.lambdify()(points)).max()
        < 1.01 * nf.remainder_norms[6]
        < nf.remainder_norms[1] / 100
    )


def test_eps_may_stay_a_symbol():
    hamiltonian = ls.Hamiltonian(
        "I^2/2 + eps*cos(phi)", actions="I", angles="phi", symbols="eps w", small_parameter="eps"
    )
    nf = ls.normalize(hamiltonian, center=["w"], steps=5)
    assert same(nf.expr, "w*J + sqrt(eps)*J**2/2 + eps**(3/2)/(4*w**2)")


def test_averaging_with_roots_of_the_actions():
    hamiltonian = ls.Hamiltonian(
        "-1/(2*L^2) + eps*sqrt(1 - G^2/L^2)*cos(l + g)",
        actions="L G",
        angles="l g",
        symbols="eps",
        small_parameter="eps",
    )
    nf = ls.normalize(hamiltonian, steps=2)
    assert nf.resonances == [[0, 1]]
    # For f cos(l + g) the second order is −(∂_L + ∂_G)(f²/n)/4, with n = 1/L³.
    assert same(nf.normal_form[2].expr, "-eps**2*(3*L**2 - G**2 - 2*G*L)/4")


def test_an_exact_ring_points_to_balls():
    with pytest.raises(ls.InputError, match='no exact value.*"ball"'):
        ls.normalize(action_angle("I1 + I2 + eps/(2 + cos(phi1))"), center=[0, 0], steps=1, coefficients="exact")


def test_the_report_says_when_the_norm_is_no_guide():
    problem = ls.example("arnold_double", order=6)
    with pytest.warns(ls.LieSeriesWarning, match="minimum has not been reached"):
        nf = ls.normalize(problem.hamiltonian, **problem.options)
    assert (nf.optimal_step, nf.steps) == (None, 4)
    with pytest.warns(ls.LieSeriesWarning, match="no convergence"):
        ls.normalize(ls.example("henon_heiles").hamiltonian, steps=4, order=10, radius=2)
    assert 3 not in ls.normalize(problem.hamiltonian, **problem.options | {"steps": 3, "order": 3}).remainder_norms


def test_the_optimal_result_is_the_result_of_that_many_steps():
    options = {"order": 14, "radius": 0.3}
    hamiltonian = ls.example("henon_heiles_golden").hamiltonian
    optimal = quietly(ls.normalize, hamiltonian, steps="optimal", **options)
    fixed = quietly(ls.normalize, hamiltonian, steps=optimal.optimal_step, **options)
    assert optimal.steps < 12
    assert optimal.terms() == fixed.terms()
    assert optimal.remainder.terms() == fixed.remainder.terms()


def test_an_unperturbed_part_counts_as_free_of_angles_only_if_it_is():
    nf = ls.normalize(action_angle("I1^2*(cos(phi1)^2 + sin(phi1)^2)/2 + eps*cos(phi1)", 1), center=[1], steps=5)
    assert_close(nf, ls.normalize(action_angle("I1^2/2 + eps*cos(phi1)", 1), center=[1], steps=5))
    with pytest.raises(ls.InputError, match="depends on the angle"):
        ls.normalize(action_angle("I1^2/2 + (1 + sqrt((I1 - 1)^2)/(I1 - 1))*cos(phi1)", 1), center=[2], steps=1)


def test_a_decimal_frequency_does_not_spoil_a_near_resonance():
    hamiltonian = ls.example("henon_heiles_golden", w=0.501).hamiltonian
    assert ls.normalize(hamiltonian, degree=6).resonances == [[501, -1000]]
    nf = ls.normalize(hamiltonian, degree=6, resonances=[[1, -2]])
    assert nf.resonances == [[1, -2]]
    assert {term.harmonic for term in nf.terms()} == {(0, 0), (2, -4)}
    assert ls.verify(hamiltonian, degree=6, resonances=[[1, -2]], radius=0.005).normal_form.resonances == [[1, -2]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "I1^2/2 + I2 + eps*cos(2*phi1 - 3*phi2)",
            {"center": [1.5, 0]},
            r"\[2, -3\] of H has order 6.*fourier_step = 6",
        ),
        (
            "I1^2/2 + I2 + eps*cos(phi1)",
            {"center": [0.34, 0], "resonances": [[1, -3]]},
            "means phi1 - 3 phi2.*not small",
        ),
        ("I1^2/2 + I2 + eps*cos(phi1)", {"center": [1, 0], "resonances": [[4, -5]]}, "span every harmonic"),
        ("I1^2/2 + eps*cos(phi1 - phi2)", {"center": [1, 0]}, r"add the term \+ I2"),
    ],
)
def test_a_normal_form_that_is_probably_not_the_one_meant_says_so(text, options, message):
    with pytest.warns(ls.LieSeriesWarning, match=message):
        ls.normalize(action_angle(text), steps=4, **options)


PRODUCTS = [
    "1/((3 + cos(phi1) + cos(phi2))*(2 + cos(phi2 - phi1)))",
    "exp(sin(phi1))*sqrt(2 + cos(phi2))/(2.5 + sin(phi1 + 1) + cos(2*phi2)/2)",
    "1/((9 + cos(phi1))^2*(1.6 + sin(phi2))) + 1/(5 + cos(phi1 + phi2))",
]


@pytest.mark.parametrize("product", PRODUCTS)
def test_products_of_analytic_factors_keep_their_tiny_coefficients(product, monkeypatch):
    hamiltonian = action_angle(f"I1 + sqrt(2)*I2 + eps*({product})")
    options = {"center": [0, 0], "steps": 0, "order": 8, "fourier_step": 3}
    plain = ls.normalize(hamiltonian, **options, coefficients="ball", precision=106).remainder
    monkeypatch.setattr(sampling, "fourier_piece", None)
    monkeypatch.setitem(chebyshev.SAMPLED_ANGLES, "ball", 0)
    for ring, tolerance in (("ball", 1e-6 if "2*phi2" in product else 1e-8), ("float", 1e-11)):
        fast = ls.normalize(hamiltonian, **options, coefficients=ring, precision=53).remainder
        for order, piece in plain.pieces.items():
            found, exact = fast.pieces[order].terms(), piece.terms()
            largest = max(abs(value).mid() for value in exact.values())
            for key, value in exact.items():
                assert found[key].overlaps(value) if key in found else abs(value) < 1e-20 * largest
                assert key not in found or found[key].rad() < tolerance * largest


@pytest.mark.parametrize(
    "function",
    [
        "1/sqrt(2*(6 + cos(phi1) + cos(phi2))*(4 + cos(phi3)))",
        "sqrt((cos(phi1) + cos(phi2) - 6)*(cos(phi3) - 4))",
        "1/(7 + cos(phi1) + sin(phi2) + 1/(4 + cos(phi3 + phi1)))",
        "exp(cos(phi1)*sin(phi2)/(5 + cos(phi3)))",
    ],
)
def test_any_analytic_function_of_three_angles_is_expanded_without_sampling(function, monkeypatch):
    monkeypatch.setattr(sampling, "fourier_piece", None)
    hamiltonian = action_angle(f"I1 + sqrt(2)*I2 + sqrt(3)*I3 + eps*{function}", 3)
    nf = ls.normalize(hamiltonian, center=[0, 0, 0], steps=0, order=10, fourier_step=3)
    points = domain_points(nf, 0.5, 20)
    expected = scaled_energy(nf, nf.to_original(points))
    assert (nf.normal_form + nf.remainder).lambdify()(points) == pytest.approx(expected, abs=1e-13)


def test_shifted_contours_give_tiny_coefficients_within_their_errors(monkeypatch):
    hamiltonian = action_angle("I1 + sqrt(2)*I2 + sqrt(3)*I3 + eps/(5 + cos(phi1) + sin(phi2) + cos(phi3 + 1))", 3)
    options = {"center": [0, 0, 0], "steps": 0, "order": 10, "fourier_step": 3}
    balls = ls.normalize(hamiltonian, **options, coefficients="ball").remainder
    monkeypatch.setattr(chebyshev, "chebyshev_piece", lambda *_: None)
    monkeypatch.setattr(sampling, "fourier_piece", None)
    floats = ls.normalize(hamiltonian, **options, precision=53).remainder
    for order, piece in balls.pieces.items():
        found, enclosed = floats.pieces[order].terms(), piece.terms()
        assert all(found[key].overlaps(value) for key, value in enclosed.items())
        assert max(value.rad() for value in found.values()) < 1e-7 * max(abs(x).mid() for x in enclosed.values())
    assert balls.pieces[10].norm(1) < 1e-12


def expansion(perturbation, angles, order, **options):
    linear = " + ".join(f"sqrt({n})*I{j + 1}" for j, n in enumerate((1, 2, 3, 5)[:angles]))
    hamiltonian = action_angle(f"{linear} + eps*({perturbation})", angles)
    return ls.normalize(hamiltonian, center=[0] * angles, steps=0, order=order, fourier_step=3, **options).remainder


def assert_overlap(found, expected, tolerance):
    assert found.pieces.keys() == expected.pieces.keys()
    for order, piece in expected.pieces.items():
        own, true = found.pieces[order].terms(), piece.terms()
        assert all(own.get(key, acb(0)).overlaps(true.get(key, acb(0))) for key in {*own, *true})
        assert max(x.rad() for x in own.values()) < tolerance * max(abs(x).mid() for x in true.values())


@pytest.mark.parametrize(
    ("angles", "perturbation"),
    [
        (3, "1/(4 + cos(phi1) + cos(phi2) + cos(phi3))"),
        (3, "1/(4 + sin(phi1) + cos(phi2) + sin(phi3 + 1))"),
        (3, "1/(4 + cos(phi1 - phi2) + sin(phi2) + cos(phi3))"),
        (3, "1/((3 + cos(phi1)*sin(phi2) + cos(phi3))*(4 + cos(2*phi1) + sin(phi2 - phi3)))"),
        (4, "1/(9 + sin(phi1 + phi3) + cos(phi2) + cos(phi3) + cos(phi4)*cos(phi1))"),
    ],
)
def test_angles_in_which_a_function_is_even_change_no_coefficient(angles, perturbation, monkeypatch):
    folded = expansion(perturbation, angles, 4, coefficients="ball")
    monkeypatch.setattr(chebyshev._Factor, "is_even_in", lambda *_: False)
    assert_overlap(folded, expansion(perturbation, angles, 4, coefficients="ball"), 1e-8)


def test_a_strong_pole_takes_no_longer_a_series_than_it_needs(monkeypatch):
    pole = "1/(4 + cos(phi1) + cos(phi2))^17"
    sampled = expansion(pole, 2, 1, coefficients="ball", precision=106)
    monkeypatch.setattr(sampling, "fourier_piece", None)
    monkeypatch.setattr(chebyshev, "_MAX_DEGREE", 100)
    assert_overlap(expansion(pole, 2, 1, coefficients="ball"), sampled, 1e-10)  # Its peak is 500 times its mean.


def test_shifted_contours_serve_four_angles(monkeypatch):
    function = "1/(9 + cos(phi1) + sin(phi2) + cos(phi3 + 1) + cos(phi4))"
    balls = expansion(function, 4, 3, coefficients="ball")
    monkeypatch.setattr(chebyshev, "chebyshev_piece", lambda *_: None)
    monkeypatch.setattr(sampling, "fourier_piece", None)
    assert_overlap(expansion(function, 4, 3, precision=53), balls, 1e-8)


@pytest.mark.parametrize("ring", ["float", "ball"])
def test_a_denominator_that_holds_actions_is_expanded_as_in_arb(ring, monkeypatch):
    function = "1/sqrt(5 + (1 + I1)*cos(phi1) + I2*sin(phi1 - phi2) + cos(phi2))"
    monkeypatch.setattr(doubles, "_LONG_WAVE", 0)
    monkeypatch.setattr(shells, "_DENSE_TERMS", 100)
    found = expansion(function, 2, 6, coefficients=ring, precision=53)
    assert found.pieces[6].is_cut
    assert_overlap(found, expansion(function, 2, 6, coefficients="ball", precision=250), 1e-10)
