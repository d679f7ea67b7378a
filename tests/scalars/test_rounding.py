"""Doubles that bound a ball lie on its outside."""

from fractions import Fraction

import pytest
from flint import arb, fmpq

from lieseries.scalars.balls import lower, precision, upper


@pytest.mark.parametrize("value", [Fraction(n, d) for n in (1, -1, 2, -2) for d in (3, 7, 10, 3 * 10**320)], ids=float)
def test_bounds_are_rounded_outward(value):
    with precision(200):
        ball = arb(fmpq(value.numerator, value.denominator))
        assert Fraction(lower(ball)) < value < Fraction(upper(ball))
