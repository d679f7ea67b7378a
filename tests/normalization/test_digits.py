"""Floats know their digits: what they claim is compared with closed forms, and with arb's balls."""

import itertools
import json
import math
import random
import re
from decimal import Decimal
from fractions import Fraction

import pytest
from flint import arb, fmpq
from support import action_angle, cartesian, coefficient, example_form, quietly

import lieseries as ls
from lieseries.export.normal_form import report
from lieseries.normalization import digits, normalizer
from lieseries.normalization.divergence import grows
from lieseries.problem.files import example_names
from lieseries.problem.options import read_options
from lieseries.scalars.balls import precision
from lieseries.scalars.digits import float_text, with_error

H0 = "(p^2 + q^2)/2"
pytestmark = pytest.mark.filterwarnings("error::lieseries.LieSeriesWarning")


def printed_terms(report):
    """Map (order, monomial) to the text of each coefficient that has a digit; of a ball, to its midpoint."""
    found, order = {}, None
    lines = re.findall(
        r"^  (?:order (-?\d+))? +(?:([+-]\d\S*)|\+\[(\S+) .*?\]|[+-]\(.*?\)) ?(.*)$", report, re.MULTILINE
    )
    for heading, size, middle, monomial in lines:
        order = int(heading) if heading else order
        found |= {(order, monomial): size or middle} if size or middle else {}
    return found


def is_rounding_of(text, value):
    return abs(Decimal(text) - Decimal(value)) <= Decimal("0.501").scaleb(Decimal(text).as_tuple().exponent)


SUN_JUPITER = {
    (8, "I1^5"): "0.010211070297198",
    (8, "I2^5"): "12031.609906128",
    (10, "I1^6"): "-0.045973138688038",
    (10, "I1^3 I2^3"): "-94992.915842220",
    (10, "I2^6"): "463584.56029285",
    (12, "I2^7"): "20340976.125339",
    (14, "I1^8"): "-1.5745333877491",
    (14, "I2^8"): "1096089407.0644",
}


def test_sun_jupiter_takes_the_bits_that_it_needs(run, problem_file, tmp_path):
    command = ["normalize", problem_file("sun_jupiter_l4"), "--set", "steps=14", "--set", "order=15"]
    _, report, errors = run(*command, "--max-terms", 0, "--latex", tmp_path / "z.tex", "--save", tmp_path / "z.zip")
    printed = printed_terms(report)
    for key, value in SUN_JUPITER.items():
        assert is_rounding_of(printed[key], value)
        assert len(Decimal(printed[key]).as_tuple().digits) == 10
    assert "took 212 bits" in report
    assert "took 212 bits" in (tmp_path / "z.tex").read_text()
    assert not errors
    loaded, data = ls.load(tmp_path / "z.zip"), run(*command, "--json")[1]
    assert (loaded.precision, loaded.remarks) == (data["precision"], data["remarks"])
    term = next(term for term in data["normal_form"] if term["powers"] == [0, 8])
    assert term["cos"] == pytest.approx(1096089407.0644, rel=1e-13)
    assert 0 < term["error"] < 1e-6


def test_a_fixed_precision_warns_and_prints_only_what_is_right():
    problem = ls.example("sun_jupiter_l4", steps=14, order=14, precision=53)
    with pytest.warns(ls.LieSeriesWarning, match="floats of 53 bits leave no digit.*lose terms of Z"):
        nf = ls.normalize(problem.hamiltonian, **problem.options)
    printed = printed_terms(report(nf, max_terms=None))
    assert nf.precision == 53
    assert is_rounding_of(printed[8, "I2^5"], SUN_JUPITER[8, "I2^5"])
    assert all(is_rounding_of(printed[key], value) for key, value in SUN_JUPITER.items() if key in printed)
    assert abs(coefficient(nf, [5, 0]) - 0.010211070297198) < next(t.error for t in nf.terms() if t.powers == (5, 0))
    assert r"\pm" in nf.latex()
    assert "Warning: floats of 53 bits" in nf.latex(document=True)


def test_l3_with_a_tiny_mass_keeps_its_quartic_terms():
    energy = "(px^2 + py^2)/2 - (x*py - y*px) - (1 - mu)/sqrt((x + mu)^2 + y^2) - mu/sqrt((x + mu - 1)^2 + y^2)"
    hamiltonian = ls.Hamiltonian(energy, coordinates="x y", momenta="px py", parameters={"mu": "1e-12"})
    nf = quietly(ls.normalize, hamiltonian, near=[-1, 0, 0, -1], degree=4)
    assert coefficient(nf, [2, 0]) == pytest.approx(-0.24776785714, rel=2e-11)


@pytest.mark.parametrize("power", [12, 20, 40, 100])
def test_a_small_difference_is_no_zero(power):
    """The coefficient of I² is 3b/2 − 15a²/4."""
    hamiltonian = cartesian(f"{H0} + q^3 + (5/2 + 1e-{power})*q^4")
    assert coefficient(ls.normalize(hamiltonian, degree=4), [2]) == pytest.approx(1.5 * 10.0**-power, rel=1e-13)
    with pytest.warns(ls.LieSeriesWarning, match="floats of 53 bits"):
        ls.normalize(hamiltonian, degree=4, precision=53)


def test_small_terms_are_found_beside_large_ones_in_the_sum_of_orders_and_in_d_and_s():
    beside = cartesian("(p1^2 + q1^2)/2 + q1^3 + (5/2 + 1e-20)*q1^4 + p2^2/2 + q2^2 + q2^4", 2)
    assert coefficient(ls.normalize(beside, degree=4), [2, 0]) == pytest.approx(1.5e-20, rel=1e-13)
    summed = cartesian(f"{H0} + (1 + 1e-20)*q^4/3 - eps*q^4", parameters={"eps": "1/3"}, small_parameter="eps")
    assert coefficient(ls.normalize(summed, degree=5), [2]) == pytest.approx(0.5e-20, rel=1e-13)
    invariants = {"d": "q1*p1 + q2*p2", "s": "q1*p2 - q2*p1"}
    focus = cartesian("d + sqrt(2)*s + d^2/3 + 1e-20*s^2", 2, parameters=invariants)
    assert coefficient(ls.normalize(focus, degree=4), [0, 2]) == pytest.approx(1e-20, rel=1e-13)


@pytest.mark.parametrize("fixed", [{}, {"precision": 53}])
def test_true_zeros_end_the_search(fixed):
    """A shear of the harmonic oscillator is isochronous."""
    nf = ls.normalize(cartesian("(p + q^2/3)^2/2 + q^2/2"), degree=10, **fixed)
    assert (nf.precision, [term.powers for term in nf.terms()]) == (53, [(1,)])
    assert "taken as zero" in report(nf)
    assert "Z}_{2}" not in nf.latex()


def test_zeros_that_no_probe_reaches_end_it_too(monkeypatch):
    monkeypatch.setattr(digits, "_PROBE_SECONDS", 0)
    monkeypatch.setattr(digits, "_PROBE_SHARE", 0)
    nf = ls.normalize(cartesian("(p + q^2/3)^2/2 + q^2/2"), degree=6)
    assert (nf.precision, len(nf.terms())) == (212, 1)


def test_an_order_of_zeros_between_known_ones_needs_no_probe(monkeypatch):
    """The chain of 11 masses has cubic resonances that its forces do not drive. More bits would be arb's, and slow."""
    monkeypatch.setattr(digits, "_PROBE_SECONDS", 0)
    springs = ["q1", *(f"(q{j + 1} - q{j})" for j in range(1, 11)), "(-q11)"]
    energy = [f"p{j}^2/2" for j in range(1, 12)] + [f"{x}^2/2 + {x}^3/6" for x in springs]
    nf = ls.normalize(cartesian(" + ".join(energy), 11), degree=4)
    assert (nf.precision, "taken as zero" in nf.remarks[0]) == (53, True)


@pytest.mark.parametrize("power", [100, 200])
def test_a_term_does_not_underflow_in_silence(power):
    with pytest.warns(ls.LieSeriesWarning, match="outside the range of doubles"):
        nf = ls.normalize(cartesian(f"{H0} + 1e-{power}*q^3"), degree=6)
    assert printed_terms(report(nf))[4, "I^3"] == f"-4.40625e-{4 * power - 1}"  # −705a⁴/16


def test_a_run_that_would_take_too_long_warns(monkeypatch):
    monkeypatch.setattr(digits, "_RERUN_SECONDS", 0)
    monkeypatch.setattr(digits, "_RERUN_FACTOR", 0)
    with pytest.warns(ls.LieSeriesWarning, match="not repeated with 106 bits.*give precision = 106"):
        assert ls.normalize(cartesian(f"{H0} + q^3 + (5/2 + 1e-12)*q^4"), degree=4).precision == 53


def test_a_checkpoint_goes_on_with_the_bits_that_it_has(tmp_path, monkeypatch):
    hamiltonian, path = cartesian(f"{H0} + q^3 + (5/2 + 1e-12)*q^4"), tmp_path / "state"
    first = ls.normalize(hamiltonian, degree=4, checkpoint=path)
    monkeypatch.setattr(normalizer.Run, "start", None)
    again = ls.normalize(hamiltonian, degree=4, checkpoint=path)
    assert (again.precision, again.remarks, again.terms()) == (106, first.remarks, first.terms())
    with pytest.raises(ls.InputError, match="fixed_precision"):
        ls.normalize(hamiltonian, degree=4, precision=53, checkpoint=path)


def test_a_sweep_is_as_free_to_take_bits():
    hamiltonian = cartesian(f"{H0} + q^3 + b*q^4", parameters={"b": 1})
    for fixed, is_warned in (({}, False), ({"precision": 53}, True)):
        (found,) = ls.sweep(hamiltonian, {"b": ["5/2 + 1e-13"]}, order=6, radius=0.01, **fixed).runs
        assert any("53 bits" in note for note in found["warnings"]) == is_warned


def test_the_other_examples_raise_no_alarm():
    problems = {name: ls.example(name) for name in example_names() if name != "sun_jupiter_l4"}
    floats = [name for name, x in problems.items() if read_options(x.hamiltonian, **x.options).coefficients == "float"]
    assert len(floats) > 12
    for name in floats:
        nf = example_form(name)
        assert (nf.precision, [note for note in nf.warnings if "bits" in note or "diverges" in note]) == (53, []), name


def test_the_report_says_where_fourier_series_are_cut():
    nf = example_form("arnold_simple")
    level = float(re.search(r"coefficients of Z below (\S+) may be left out", " ".join(nf.remarks))[1])
    assert level < 1e-6 * nf.remainder_norms[nf.steps]
    assert "cut at rounding noise" in report(nf)
    assert " 10  1.983976874e-05" in report(nf)


def _polynomial(draw, names, count, scales):
    monomials = [m for degree in (3, 4) for m in itertools.combinations_with_replacement(names, degree)]
    return " + ".join(
        f"({draw.randint(-9, 9) or 1}/7)*1e{draw.randint(-scales, scales)}*{'*'.join(m)}"
        for m in draw.sample(monomials, count)
    )


def scaled_modes(draw):
    """Two modes near a resonance, with terms of very different sizes."""
    ratio = f"({draw.choice([1, -1, 2, -2, 3])} + 1e-{draw.randint(2, 12)}*sqrt(2))"
    rest = _polynomial(draw, ["q1", "q2", "p1", "p2"], 6, draw.choice([0, 3, 8]))
    return cartesian(f"(p1^2 + q1^2)/2 + {ratio}*(p2^2 + q2^2)/2 + {rest}", 2), {"degree": 6}


def sheared_modes(draw):
    """A mild problem, in variables that make large terms cancel."""
    size = f"1e{draw.randint(0, 4)}"
    shears = {"u": f"p1 + {size}*(q1*q2 + q1^2/3)", "v": f"p2 + {size}*q1^2/2"}
    potential = (
        f"{draw.choice([1, -1])}*q1^2/2 + 0.{draw.randint(11, 99)}*q2^2 + {_polynomial(draw, ['q1', 'q2'], 3, 2)}"
    )
    return cartesian(f"(u^2 + v^2)/2 + {potential}", 2, parameters=shears), {"degree": 6}


def many_modes(draw):
    names = [f"q{j}" for j in range(1, 8)]
    squares = [1, f"(4 + 1e-{draw.randint(2, 9)})", 3, 5, 7, 11, f"1e-{draw.randint(1, 8)}*13"]
    linear = " + ".join(f"p{j}^2/2 + {square}*q{j}^2/2" for j, square in enumerate(squares, 1))
    energy = (
        f"(p1 + 1e{draw.randint(0, 7)}*q1^2/3)^2/2 - p1^2/2 + {linear} + q1^2*q2 + {_polynomial(draw, names, 8, 4)}"
    )
    return cartesian(energy, 7), {"degree": 4}


def near_resonant_map(draw):
    tune = f"2*pi*({draw.choice(['1/3', '1/4', '1/5', '0'])} + 1e-{draw.randint(2, 10)})"
    kicked = f"(p + 1e{draw.randint(-5, 5)}*x^2 + 1e{draw.randint(-5, 5)}*x^3)"
    images = [f"cos(w)*x + sin(w)*{kicked}", f"cos(w)*{kicked} - sin(w)*x"]
    return ls.Map(images, coordinates="x", momenta="p", parameters={"w": tune}), {"degree": 8}


def action_space(draw):
    waves = " + ".join(
        f"1e{draw.randint(-6, 2)}*{draw.choice(['1', 'I1', 'I2'])}*cos({k})"
        for k in ("phi1", "phi1 - 2*phi2 + 1", "phi1 + phi2")
    )
    hamiltonian = action_angle(f"I1^2/2 + I2^2/2 + eps*({waves})", eps=f"1e-{draw.randint(2, 12)}")
    center = [f"2 + 1e-{draw.randint(1, 9)}*sqrt(3)", 1]
    return hamiltonian, {"center": center, "steps": 5, "fourier_step": 4}


def assert_digits_are_right(nf, balls):
    """Return how many coefficients were compared."""
    found = {(t.powers, t.harmonic, t.hyperbolic, t.cartesian): t for t in nf.terms()}
    is_whole = not any("bits" in note for note in nf.warnings)
    with precision(800):
        for truth in balls.terms():
            term = found.pop((truth.powers, truth.harmonic, truth.hyperbolic, truth.cartesian), None)
            if term is None:
                assert not is_whole or (truth.cos.contains(0) and truth.sin.contains(0)), truth
                continue
            assert abs(truth.cos - float(term.cos)) <= term.error, term
            assert abs(truth.sin - float(term.sin)) <= term.error, term
            assert not is_whole or term.error < 2e-4 * math.hypot(term.cos, term.sin)
    assert not found
    printed = printed_terms(report(nf, digits=14, max_terms=None))
    exact = printed_terms(report(balls, digits=30, max_terms=None))
    assert all(is_rounding_of(text, exact[key]) for key, text in printed.items())
    return len(printed)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [scaled_modes, sheared_modes, many_modes, near_resonant_map, action_space])
def test_claimed_digits_against_balls(make, seed):
    hamiltonian, options = make(random.Random(seed))
    balls = quietly(ls.normalize, hamiltonian, **options, coefficients="ball", precision=600)
    for fixed in (None, 53, 106):
        assert assert_digits_are_right(quietly(ls.normalize, hamiltonian, **options, precision=fixed), balls) > 1


def test_floquet_takes_more_bits_too():
    """A shear changes no invariant, but its terms must cancel."""

    def twist(shear):
        energy = f"T + (p + {shear}*q^2)^2/2 + (0.1 + 0.05*cos(t))*q^2/2 + q^4"
        nf = ls.normalize(cartesian(energy, actions="T", angles="t"), degree=4)
        return nf.precision, coefficient(nf, [0, 2])

    assert twist("1e7") == (106, pytest.approx(twist(0)[1], rel=1e-12))


def test_a_weak_driven_mode_is_not_cut_beside_a_strong_one():
    def twist(strong):
        energy = f"T + p1^2/2 + q1^2 + {strong}*q1^4 + p2^2/2 + (0.1 + 0.05*cos(t))*q2^2/2 + q2^4"
        return coefficient(ls.normalize(cartesian(energy, 2, actions="T", angles="t"), degree=4), [0, 0, 2])

    assert twist("1e21") == pytest.approx(twist(1), rel=1e-13)


def test_a_probe_keeps_to_its_budget(monkeypatch):
    """Even where the estimate says that it costs nothing."""
    monkeypatch.setattr(digits, "_seconds", lambda *_: 0.0)
    monkeypatch.setattr(digits, "_PROBE_SECONDS", 1e-5)
    nf = ls.normalize(cartesian("(p + q^2/3)^2/2 + q^2/2"), degree=6)
    assert 1e-40 < float(re.search(r"below (\S+),", nf.remarks[0])[1]) < 1e-25  # from 106 bits, and not from arb


@pytest.mark.parametrize("bits", [106, 212])
def test_balls_of_words_hold_the_pendulum(bits):
    """Supplement to Nikolaev, arXiv:1612.05207."""
    last = example_form("pendulum", coefficients="ball", precision=bits).terms()[-1].cos
    with precision(400):
        assert last.contains(arb(fmpq(-527, 2**26)))
        assert last.rad() < 2.0 ** (20 - bits)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.4, 0, "0.4"),
        (1 / 3, 1e-6, "0.33333"),
        (1.234565, 1e-6, "1.2346"),  # 1.23456 or 1.23457
        (1.20000000001, 1e-15, "1.200000000"),
        (-2.6e30, 1e30, "-3e+30 +/- 2e+30"),
    ],
)
def test_floats_print_no_digit_past_their_error(value, error, text):
    assert float_text(with_error(value, error), 10) == text


def test_long_floats_stay_numbers():
    value = coefficient(ls.normalize(cartesian(f"{H0} + q^4/9"), degree=4, precision=106), [2])
    assert abs(Fraction(*value.as_integer_ratio()) - Fraction(1, 6)) < 1e-30
    assert json.loads(json.dumps(value)) == 1 / 6


@pytest.mark.parametrize("options", [{}, {"radius": 0.1}, {"coefficients": "exact"}, {"coefficients": "ball"}])
@pytest.mark.parametrize("steps", [4, 8, 12])
def test_mathieu_warns_that_its_series_diverges(steps, options):
    diverges = "the series in q diverges at the given values"
    assert any(diverges in note for note in example_form("mathieu", a=0.01, q=0.4, steps=steps, **options).warnings)
    assert not any(diverges in note for note in example_form("mathieu", a=0.3, q=0.1, steps=steps, **options).warnings)


def test_a_symbolic_series_warns_when_it_is_given_such_values():
    nf = example_form("mathieu")
    nf.lambdify({"a": 0.3, "q": 0.1})
    with pytest.warns(ls.LieSeriesWarning, match="diverges"):
        nf.lambdify({"a": 0.01, "q": 0.4})


def test_a_term_that_is_small_by_chance_is_no_growth():
    assert not grows([1, 1e-9, 1e-4], True)
    assert not grows([1, 0.1, 1e-9, 1e-3, 1e-4], True)
    assert not grows([1e-6, 1e-2], False)
    assert grows([1, 1e-7, 1e-6, 1e-5, 1e-4], True)


@pytest.mark.parametrize("name", ["unstable_l4", "routh"])
def test_reports_define_d_and_s(name):
    nf = example_form(name)
    assert re.search(r"S = (p2 q1 - p1 q2|q1 p2 - q2 p1)", report(nf))
    assert re.search(r"S &= p_\{2\} \\, q_\{1\} - p_\{1\} \\, q_\{2\}", nf.latex())
