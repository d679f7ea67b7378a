"""A symbolic result checks its signs, assumptions and divisors when it gets values."""

import pickle
import warnings

import numpy as np
import pytest
from support import action_angle, cartesian

import lieseries as ls


def uses(nf, values, point):
    return [
        lambda: nf.lambdify(values),
        lambda: nf.generators[nf.steps].lambdify(values),
        lambda: nf.to_normal(point, values),
        lambda: nf.to_original(point, values),
        lambda: ls.integrate(nf, point, 1.0, parameters=values),
    ]


def test_the_rigid_body_refuses_values_that_break_its_assumptions():
    body = cartesian("(sin(q)^2/A + cos(q)^2/B)*(G^2 - p^2)/2 + p^2/(2*C)", symbols="A B C G")
    nf = ls.normalize(body, degree=4)
    for use in uses(nf, {"A": 2, "B": 1, "C": 3, "G": 1}, [0.01, 0]):
        with pytest.raises(ls.InputError, match="assumes .* > 0, which fails at A = 2"):
            use()
    outcomes = []
    for a, b, c in [(1, 2, 3), (1, 3, 2), (2, 1, 3), (2, 3, 1), (3, 1, 2), (3, 2, 1)]:
        values = {"A": a, "B": b, "C": c, "G": 1}
        try:
            point = nf.to_original([0.01, 0.02], values)
        except ls.InputError:
            continue
        energy = (np.sin(point[0]) ** 2 / a + np.cos(point[0]) ** 2 / b) * (1 - point[1] ** 2) / 2 + point[1] ** 2 / (
            2 * c
        )
        outcomes.append(abs(energy - nf.lambdify(values)([0.01, 0.02])))
    assert 0 < len(outcomes) < 6
    assert max(outcomes) < 1e-8


def test_a_divisor_counts_even_where_it_is_not_in_z(tmp_path):
    nf = ls.normalize(cartesian("w*(p1^2 + q1^2)/2 + (p2^2 + q2^2)/2 + q1^3*q2", 2, symbols="w"), degree=4)
    nf.save(tmp_path / "nf.zip")
    loaded = uses(ls.load(tmp_path / "nf.zip"), {"w": 1 / 3}, [0.1] * 4)
    for use in [
        *uses(nf, {"w": 1 / 3}, [0.1] * 4),
        *uses(pickle.loads(pickle.dumps(nf)), {"w": 1 / 3}, [0.1] * 4),
        *loaded[1:4],
    ]:
        with pytest.raises(ls.InputError, match="singular at w = 0.333333: its divisor"):
            use()
    with pytest.warns(ls.LieSeriesWarning, match="near a resonance"):
        nf.lambdify({"w": 0.33333})


def test_a_sign_is_refused_where_it_was_used():
    nf = ls.normalize(cartesian("(p^2 + w^2*q^2)/2 + b*q^4", symbols="w b"), degree=4)
    with pytest.raises(ls.InputError, match="takes w to be positive, but w = -1"):
        nf.lambdify({"w": -1, "b": 1})
    with pytest.warns(ls.LieSeriesWarning, match="takes b to be positive"):
        assert nf.lambdify({"w": 1, "b": -1})([0, 1]) == pytest.approx(1 / 2 - 3 / 8)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert nf.lambdify({"w": 1, "b": 0})([0, 1]) == pytest.approx(1 / 2)
    for value in (np.nan, 1j, "x", None):
        with pytest.raises(ls.InputError, match="finite real number"):
            nf.lambdify({"w": value, "b": 1})


def test_actions_in_the_coefficients_are_checked_at_each_point():
    nf = ls.normalize(action_angle("(I1^2 + I2^2)/2 + eps*cos(3*phi1 - phi2)"), steps=1)
    points = [[0.1, 0.3, 1, 0], [1, 1, 1, 0]]
    for use in (nf.lambdify(), nf.lambdify().gradient, nf.to_normal, lambda x: ls.integrate(nf, x, 1.0).points[-1]):
        with pytest.warns(ls.LieSeriesWarning, match="1 of 2 points"):
            result = use(points)
        assert np.isnan(result[0]).all()
        assert np.isfinite(result[1]).all()
