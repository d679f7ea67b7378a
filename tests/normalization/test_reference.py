"""Published and independently computed values."""

from decimal import Decimal

import pytest
import symengine as se
from support import coefficient, coefficients, example_form, same

Q = se.Rational


def digits(text):
    """Match the numbers that round to `text`."""
    return pytest.approx(float(text), rel=0, abs=0.5 * 10.0 ** Decimal(text).as_tuple().exponent)


def test_double_resonance():
    """The module and r_opt are the paper's (arXiv:1302.1309); the norms are from two independent programs."""
    nf = example_form("arnold_double")
    norms = {1: "3.035729719e-2", 2: "7.026709469e-3", 3: "2.157098558e-3", 4: "8.505891215e-4", 5: "3.655345567e-4"}
    norms |= {6: "1.830961917e-4", 11: "4.804086078e-5", 15: "8.902320920e-5"}
    assert [nf.remainder_norms[r] for r in norms] == list(map(digits, norms.values()))
    assert (nf.steps, nf.optimal_step, nf.multiplicity, nf.convexity) == (11, 11, 2, "quasi-convex")
    assert nf.resonances == [[1, -2, 0], [2, 1, -1]]
    assert nf.strip_width == digits("0.795365")
    assert nf.normal_form.orders == list(range(12))
    assert not nf.warnings


def test_double_resonance_at_another_eps():
    nf = example_form("arnold_double", eps=0.008)
    assert (nf.optimal_step, nf.remainder_norms[12]) == (12, digits("1.709341814e-5"))
    found = [coefficient(nf, [0, 0, 0], k) for k in ([0, 0, 0], [1, -2, 0], [2, 1, -1])]
    assert found == [digits("2.526161238e-2"), digits("-5.412748618e-4"), digits("2.998892713e-4")]


def test_simple_resonance():
    nf = example_form("arnold_simple")
    assert (nf.steps, nf.optimal_step, nf.multiplicity) == (10, 7, 1)
    assert nf.resonances == [[1, -2, 0], [100, 0, -31]]
    assert [nf.remainder_norms[r] for r in (7, 10)] == [digits("5.177842053e-6"), digits("1.983976874e-5")]


def test_fourier_coefficients_keep_their_digits_far_down():
    """The mean is the integral of exp(−4t) I₀(t)³ over t > 0; the others are from an independent program."""
    nf = example_form("arnold_double", steps=0, eps=1)
    exponents, rows = nf.remainder.total.rectangles()
    pure = ~exponents[:, 3:].any(axis=1)
    found = dict(zip(map(tuple, exponents[pure, :3].tolist()), rows[pure, 0], strict=True))
    expected = {(0, 0, 0): "0.281862976225434", (1, 0, 0): "-0.04248396830058"}
    expected |= {(17, 17, 16): "2.168667861e-20", (50, 0, 0): "8.116998184e-32"}
    assert [found[k] for k in expected] == list(map(digits, expected.values()))


def test_default_fourier_step():
    assert example_form("arnold_double", steps=1, order=2, fourier_step=None).fourier_step == 3
    assert example_form("arnold_double", steps=1, order=2, fourier_step=None, eps=0.001).fourier_step == 4


def test_pendulum():
    """Supplement to Nikolaev, arXiv:1612.05207."""
    expected = [1, Q(-1, 16), Q(-1, 256), Q(-5, 8192), Q(-33, 2**18), Q(-63, 2**21), Q(-527, 2**26)]
    assert [term.cos for term in example_form("pendulum").terms()] == expected


def test_toda():
    """The same source."""
    nf = example_form("toda")
    wave = "cos(2*theta1 - 2*theta2)"
    assert same(nf.normal_form[2].expr, f"(I1**2 + I2**2)/3 + 4*I1*I2/3 - 2*I1*I2*{wave}/3")
    assert same(nf.normal_form[4].expr, f"5*(I1**3 + I2**3)/27 + I1*I2*(I1 + I2)*(-1 + 14*{wave}/9)")


def test_henon_heiles():
    expected = "-5*(I1**2 + I2**2)/12 + I1*I2/3 - 7*I1*I2*cos(2*theta1 - 2*theta2)/6"
    assert same(example_form("henon_heiles").normal_form[2].expr, expected)


def test_henon_heiles_golden():
    """DACE and hiten agree on these. They work in doubles, and differ from 256-bit balls by up to 1.3e-14."""
    nf = example_form("henon_heiles_golden")
    expected = {
        (2, 0): -0.7663118960624634,
        (1, 1): 1.065247584249853,
        (2, 2): 11.96590409741424,
        (5, 5): -2.53774690103245e13,
    }
    assert {powers: coefficient(nf, powers) for powers in expected} == pytest.approx(expected, rel=5e-14, abs=0)
    assert len(coefficients(nf)) == 65


def test_oscillator():
    """OEIS A276816, rescaled."""
    nf = example_form("oscillator")
    assert same(coefficient(nf, [2]), "3*b/2 - 15*a**2/(4*w)")
    assert nf.divisors == [se.Symbol("w")]


def test_earth_moon_l1():
    """Hunsberger's NF_CR3BP tables, rescaled by γ = 0.15093428861801889. They differ from balls by up to 1.6e-15."""
    nf = example_form("earth_moon_l1")
    assert nf.pairs == ["saddle", "center", "center"]
    assert nf.frequencies == pytest.approx([2.932055933642139, 2.334385885086313, 2.268831094972889], rel=5e-15, abs=0)
    found = [coefficient(nf, powers) for powers in ([2, 0, 0], [0, 2, 0], [0, 1, 1])]
    assert found == pytest.approx([-9.6295967878787, -7.115589549189268, -3.187498656194239], rel=1e-14, abs=0)


def test_sun_jupiter_l4():
    """From an independent program in 256-bit balls, on the Cartesian and on the polar form."""
    nf = example_form("sun_jupiter_l4", steps=10, order=10, coefficients="ball", precision=160)
    expected = {(5, 0): "0.010211070297198", (0, 5): "12031.609906128", (6, 0): "-0.045973138688038"}
    expected |= {(3, 3): "-94992.915842220", (0, 6): "463584.56029285"}
    assert [float(coefficient(nf, powers)) for powers in expected] == list(map(digits, expected.values()))


def test_mathieu():
    """DLMF 28.6, inverted."""
    nf = example_form("mathieu", steps=3)
    assert same(nf.frequency_map()[1], "sqrt(a) - q**2/(4*sqrt(a)*(a - 1))")
    assert se.sqrt(se.Symbol("a")) - 1 in nf.divisors


def test_rotor():
    """Sussman and Wisdom, Structure and Interpretation of Classical Mechanics, chapter 7, averaged."""
    p, alpha, beta, eps = se.symbols("p alpha beta eps")
    nf = example_form("rotor")
    assert same(nf.expr, p**2 / (2 * alpha) + eps**2 * alpha * beta**2 / (4 * p**2))
    assert nf.divisors == [p]
