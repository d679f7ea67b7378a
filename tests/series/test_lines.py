"""The kernel of dense polynomials, against the plain ring."""

import itertools
import os
import pickle
import random
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from flint import acb, arb

import lieseries as ls
from lieseries.scalars.balls import BallField, precision
from lieseries.series.blocks import ANGLE, CENTER, FOCUS, FREE, SADDLE
from lieseries.series.doubles import ring as doubles
from lieseries.series.doubles.lines import LinePiece
from lieseries.series.doubles.ring import DoubleRing
from lieseries.series.plain import PlainRing
from lieseries.series.space import Names, Space

A, C, S = ANGLE, CENTER, SADDLE
# The blocks, and the degrees in each of two factors
CASES = {
    "one centre": ((C,), [9], [4]),
    "one saddle": ((S,), [0, 1, 7], [0, 3]),
    "two centres": ((C, C), [6], [4]),
    "many lines": ((C, S, C), [4], [4]),
    "saddle first": ((S, C, C), [4], [2]),
    "mixed degrees": ((C, FREE[1]), [0, 1, 2, 4], [1, 3]),
    "after a complex saddle": ((FOCUS, C), [3], [3]),
    "an angle": ((A, C), [3], [2]),
    "two angles": ((A, A, S), [2], [1]),
    "hashed": ((C,) * 6, [2], [1, 2]),
}


def dense_terms(space, degrees, seed, parts=(1, 1), kept=1.0):
    """A real function with most terms of these degrees, whose coefficients differ by many orders."""
    draw, angles, terms = random.Random(seed), space.angle_count, {}
    columns = range(angles, 2 * space.size)
    for degree, harmonic in itertools.product(degrees, itertools.product((-1, 0, 1), repeat=angles)):
        for factors in itertools.combinations_with_replacement(columns, degree):
            key = (*harmonic, *map(factors.count, columns))
            mirror = (*(-k for k in harmonic), *(key[source] for source in space.layout.conjugation[angles:]))
            re, im = (part * draw.uniform(-1, 1) * 10.0 ** draw.randint(-3, 3) for part in parts)
            if draw.random() < kept:
                terms[key], terms[mirror] = acb(re, im * (key != mirror)), acb(re, -im * (key != mirror))
    return terms


def rings(blocks, encloses):
    space = Space(blocks, Names((), (), (), ()))
    return DoubleRing(space, BallField(), encloses), PlainRing(space, BallField(), 200)


def lined(ring, terms):
    return LinePiece.of(ring.piece(terms), ring.axis)


def assert_holds(piece, exact):
    """Each part is within its radius, be that proved or estimated, and the piece is real."""
    found, expected = piece.terms(), exact.terms()
    assert len(found) == piece.count > 0
    with precision(300):
        for key in {*found, *expected}:
            a, b = found.get(key, acb(0)), expected.get(key, acb(0))
            assert all(x.contains(y.mid()) or abs(y) < 1e-45 for x, y in ((a.real, b.real), (a.imag, b.imag))), key


@pytest.mark.parametrize("encloses", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_products_brackets_and_sums_hold_the_plain_ones_as_tightly_as_lists(name, encloses):
    blocks, *degrees = CASES[name]
    ring, plain = rings(blocks, encloses)
    f, g = (dense_terms(ring.space, own, seed, kept=0.7) for seed, own in enumerate(degrees))
    product, bracket = plain.piece(f).product(plain.piece(g)), plain.piece(f).bracket(plain.piece(g))
    for sign, exact in ((0, product), (1, bracket), (-1, bracket.scaled(Fraction(-1)))):
        result = lined(ring, f).multiply(lined(ring, g), sign)
        assert_holds(result, exact)
        listed = ring.piece(f).multiply(ring.piece(g), sign).terms()
        assert all(value.rad() <= 1.6 * listed[key].rad() for key, value in result.terms().items())
    total = lined(ring, f).plus(result).plus(lined(ring, g)).plus(lined(ring, f))
    assert_holds(total, plain.sum([plain.piece(f), exact, plain.piece(g), plain.piece(f)]))


@pytest.mark.parametrize("parts", list(itertools.product([(1, 0), (0, 1)], repeat=2)), ids=str)
def test_parts_that_symmetry_forbids_stay_exactly_zero(parts):
    ring, plain = rings((C, C), True)
    f, g = (dense_terms(ring.space, [5 - seed], seed, own) for seed, own in enumerate(parts))
    result = lined(ring, f).multiply(lined(ring, g), 1)
    assert_holds(result, plain.piece(f).bracket(plain.piece(g)))
    assert not result.rows[:, int(parts[0] != parts[1]) :: 2].any()


def test_functions_of_the_actions_commute_exactly():
    ring, _ = rings((C, S), True)
    f, g = ({(a, n - a, a, n - a): acb(1 + a) / 3 for a in range(n + 1)} for n in (4, 3))
    assert not lined(ring, f).multiply(lined(ring, g), 1)


def test_wide_balls_hold_the_brackets_of_their_corners():
    ring, plain = rings((C, C), True)
    f, g = (dense_terms(ring.space, [4 - seed], seed) for seed in range(2))
    wide = ({key: value * arb(1, 0.25) for key, value in terms.items()} for terms in (f, g))
    result = lined(ring, next(wide)).multiply(lined(ring, next(wide)), 1)
    for x, y in itertools.product((Fraction(3, 4), Fraction(5, 4)), repeat=2):
        assert_holds(result, plain.piece(f).scaled(x).bracket(plain.piece(g).scaled(y)))


@pytest.mark.parametrize("encloses", [False, True])
def test_the_ends_of_the_range(encloses):
    ring, plain = rings((C, C), encloses)
    f, g = (dense_terms(ring.space, [4], seed) for seed in range(2))
    scaled = [[{key: value * 2.0**n for key, value in terms.items()} for terms in (f, g)] for n in (400, -400, 520)]
    for left, right in scaled[:2]:
        assert_holds(lined(ring, left).multiply(lined(ring, right), 1), plain.piece(left).bracket(plain.piece(right)))
    with pytest.raises(OverflowError):
        lined(ring, scaled[2][0]).multiply(lined(ring, scaled[2][1]), 1)


def test_a_result_far_larger_than_its_factors():
    ring, plain = rings((S, S, S), True)
    f = {(y, a, 0, 2 - y, b, 0): acb(1 + a + y) for y in range(3) for a in range(6) for b in range(6)}
    g = {(0, 0, a, 0, 0, b): acb(1 + b) for a in range(8) for b in range(8)}
    assert_holds(lined(ring, f).multiply(lined(ring, g), 0), plain.piece(f).product(plain.piece(g)))


def l1(bits=53):
    problem = ls.example("earth_moon_l1", degree=10, precision=bits, order=9, radius=0.01)
    return ls.normalize(problem.hamiltonian, **problem.options)


def test_a_normal_form_and_its_errors_are_those_of_lists(monkeypatch):
    in_lines = l1()
    monkeypatch.setattr(doubles, "_LINED_TERMS", 10**9)
    in_lists = l1()
    piece = in_lines.remainder.pieces[9]
    assert isinstance(piece, LinePiece)
    assert not isinstance(in_lists.remainder.pieces[9], LinePiece)
    assert np.array_equal(pickle.loads(pickle.dumps(piece)).rows, piece.rows)
    found, listed, true = (nf.normal_form.pieces[8].terms() for nf in (in_lines, in_lists, l1(106)))
    assert found.keys() == listed.keys() == true.keys()
    assert all(value.contains(true[key]) for key, value in found.items())
    worst, worst_listed = (max(float(x.rad() / abs(x.mid())) for x in terms.values()) for terms in (found, listed))
    assert worst < 1.5 * worst_listed


def test_a_processor_without_vectors_or_fused_products():
    words = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", "saddle and first"]
    run = subprocess.run(words, env=os.environ | {"NUMBA_CPU_NAME": "generic"}, capture_output=True, text=True)
    assert "2 passed" in run.stdout, run.stdout
