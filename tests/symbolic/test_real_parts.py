"""Rewrites that hold only for some values must not give a result, or a proof, for the others."""

import math

import pytest
import sympy
from support import cartesian, coefficient, quietly

import lieseries as ls

q, p, a, b = sympy.symbols("q p a b")
H0, Z = (q**2 + p**2) / 2, sympy.sqrt(a) * (q + sympy.I * p)


@pytest.mark.parametrize("negative", [-4, (-4.1, -4)])
@pytest.mark.parametrize(
    ("term", "at_four"),
    [
        (Z * sympy.conjugate(Z) * q**2, 8),
        (sympy.Abs(Z) ** 2 * q**2, 8),
        ((1 + sympy.im(sympy.sqrt(a))) * q**4, 1.5),
        (sympy.sqrt(1 / a) * sympy.sqrt(a) * q**4, 1.5),
        ((1 + sympy.atan2(b, a)) * q**4, 1.5),
        ("abs(sqrt(a))^2*q^4", 6),
    ],
)
def test_what_has_cancelled_must_still_be_real(term, at_four, negative):
    given = cartesian(f"(q^2 + p^2)/2 + {term}" if isinstance(term, str) else H0 + term, parameters={"a": 4, "b": 0})
    assert coefficient(ls.normalize(given, degree=4), (2,)) == pytest.approx(at_four, rel=1e-14)
    with pytest.raises(ls.InputError, match="not real|singular"):
        ls.normalize(given.with_parameters(a=negative), degree=4)


def test_a_cancelled_part_that_varies_is_checked_at_the_centre_and_stops_a_proof():
    with pytest.raises(ls.InputError, match="singular or not real"):
        ls.normalize(cartesian(H0 + sympy.atan2(b, q - 1) * q**4, parameters={"b": 0}), degree=4)
    given = cartesian(H0 + (1 + sympy.im(sympy.sqrt(q + sympy.Rational(1, 100)))) * q**4)
    assert coefficient(ls.normalize(given, degree=4), (2,)) == pytest.approx(1.5)
    with pytest.raises(ls.InputError, match="real at the centre alone"):
        ls.verify(given, degree=4, radius=0.05)


def test_complex_polar_variables_are_proved():
    action, angle = sympy.symbols("P phi")
    z = sympy.sqrt(action) * sympy.exp(sympy.I * angle)
    size = z * sympy.conjugate(z)
    given = ls.Hamiltonian(size + size**3, actions=[action], angles=[angle])
    proof = ls.verify(given, center=[0, 0], degree=4, radius=0.1)
    assert float(proof.remainder_bound) == pytest.approx(0.005**3, rel=1e-3)


@pytest.mark.parametrize(
    ("term", "value", "expected"),
    [
        ("q^4*sin(q*sinh(acoth(a)))/sin(q)", "-2 +/- 1e-6", -math.sqrt(3) / 2),
        ("q^4*sin(q*(a^2)^(1/2 + q))/sin(q)", (-2.000001, -2), 3),
        ("q^4 + q^5/(exp(log((a - 1)^2)/2) + a - 1 + q)", "3 +/- 1e-6", 1.5),
        ("q^4*sin(sqrt((a^pi)^(1/4))*q)/sin(q)", (2, 2.000001), 1.5 * 2 ** (math.pi / 8)),
    ],
)
def test_a_removable_singularity_assumes_no_sign(term, value, expected):
    nf = ls.normalize(cartesian(f"(q^2 + p^2)/2 + {term}", parameters={"a": value}), degree=4)
    assert float(coefficient(nf, (2,))) == pytest.approx(expected, rel=1e-5)


def test_statements_keep_what_a_ball_may_hold():
    sheared = cartesian("(p^2 + q^2)/2 + a*q*p + q^4", parameters={"a": (-0.05, 0.05)})
    source = ls.normalize(sheared, degree=4).latex(document=True)
    assert source.count(r"\mapsto") == 2
    assert r"\bigl[ 0 \pm" in source
    polar = ls.Hamiltonian("I + a*sqrt(2*I)*cos(phi) + I^2", actions="I", angles="phi", parameters={"a": (-1e-3, 2e-3)})
    nf = quietly(ls.normalize, polar, near=[0, 0], degree=4)
    assert nf.center[1].contains(3.14159)
    assert nf.actions == ("I_",)


@pytest.mark.parametrize("coefficients", ["float", "ball"])
def test_roots_of_products_of_negative_factors(coefficients):
    """The perturbation is 6 − 2 cos x."""
    roots = "sqrt((cos(x) - 3)*(cos(x) - 4))*sqrt((cos(x) - 3)/(cos(x) - 4)) + 3 - cos(x)"
    given = ls.Hamiltonian(
        f"I^2/2 + eps*({roots})", actions="I", angles="x", small_parameter="eps", parameters={"eps": 0.01}
    )
    nf = ls.normalize(given, center=[1], steps=1, fourier_step=2, coefficients=coefficients)
    assert float(coefficient(nf, (0,))) == pytest.approx(0.6, rel=1e-12)
