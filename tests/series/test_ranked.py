"""The ring of many modes against the plain one."""

import itertools
import pickle
import random
from fractions import Fraction

import numpy as np
import pytest
import symengine as se
from flint import acb, arb

import lieseries as ls
from lieseries.scalars.balls import BallField, precision
from lieseries.series import tables
from lieseries.series.blocks import ANGLE, CENTER, FOCUS, FREE, JORDAN, SADDLE
from lieseries.series.divisors import Divisors
from lieseries.series.plain import PlainRing
from lieseries.series.ranked import forms
from lieseries.series.ranked.evaluation import FactorEvaluator
from lieseries.series.ranked.ring import RankedRing
from lieseries.series.ranked.wide import matrix_bracket
from lieseries.series.resonance import Module
from lieseries.series.ring import Piece, Weights
from lieseries.series.space import Names, Space

SPACES = {
    "two": (SADDLE, CENTER),
    "centres": (CENTER,) * 7,
    "all kinds": (ANGLE, ANGLE, FOCUS, SADDLE, JORDAN[1], CENTER, FREE[1]),
    "widest": (ANGLE, SADDLE) + (CENTER,) * 62,
}


def rings(name, encloses=True):
    space = Space(SPACES[name], Names((), (), (), ()))
    return RankedRing(space, BallField(), encloses), PlainRing(space, BallField(), 200)


def random_terms(space, seed, count=25, degrees=range(5), among=None):
    """Terms with exact doubles as coefficients, some of them real or imaginary."""
    draw, angles, size, terms = random.Random(seed), space.angle_count, space.size, {}
    columns = [column for column in range(2 * size) if angles <= column % size < angles + (among or size)]
    for _ in range(count):
        exponents = [0] * (2 * size)
        for j in range(angles):
            exponents[j], exponents[size + j] = draw.randint(-1, 1), draw.randint(0, 1)
        for column in draw.choices(columns, k=draw.choice(degrees)):
            exponents[column] += 1
        terms[tuple(exponents)] = acb(draw.choice([1, 1j, 0.3 + 0.7j]) * draw.uniform(-1, 1))
    return terms


def both(pair, terms):
    """The piece in each ring. The fast one has no radii to hide its own rounding in."""
    rows = np.array([[float(x.real), float(x.imag), 0, 0] for x in terms.values()])
    return pair[0].from_rectangles(np.array(list(terms), np.int16), rows), pair[1].piece(terms)


def assert_matches(fast, plain):
    found, expected = fast.terms(), plain.terms()
    assert expected
    largest = max(float(abs(x)) for x in expected.values())
    with precision(300):
        for key in {*found, *expected}:
            a, b = found.get(key, acb(0)), expected.get(key, acb(0))
            assert a.rad() < 1e-12 * largest
            if fast.ring.encloses:
                assert a.contains(b.mid()) or abs(a - b) < 1e-50, key
            else:  # An estimate may be a little low.
                assert abs(a.mid() - b.mid()) <= 4 * a.rad() + 1e-50, key


@pytest.mark.parametrize("name", SPACES)
@pytest.mark.parametrize("encloses", [False, True])
@pytest.mark.parametrize("shape", [(25, range(5), None), (40, [3], 2), (60, [2, 4], 3)], ids=["sparse", "dense", "two"])
def test_brackets_and_products_match_the_plain_ones(name, encloses, shape):
    pair = rings(name, encloses)
    (f, plain_f), (g, plain_g) = (both(pair, random_terms(pair[0].space, seed, *shape)) for seed in (1, 2))
    assert_matches(f.bracket(g), plain_f.bracket(plain_g))
    assert_matches(f.product(g), plain_f.product(plain_g))


@pytest.mark.parametrize("batch", [50, forms._BATCH])
@pytest.mark.parametrize("name", ["centres", "widest"])
def test_sums_of_products_and_full_forms_in_batches(name, batch, monkeypatch):
    monkeypatch.setattr(forms, "_BATCH", batch)
    monkeypatch.setattr(forms, "_CHUNK", batch)
    pair = rings(name)
    factors = [both(pair, random_terms(pair[0].space, seed, 12, [1, 2], 3)) for seed in range(4)]
    results = []
    for ring, own in zip(pair, zip(*factors, strict=True), strict=True):
        products = [f.product(g).scaled(Fraction(1, 3)) for f, g in itertools.combinations(own, 2)]
        total = ring.sum([ring.sum(products[:4]).scaled(Fraction(-2, 7)), *products[4:], own[0]])
        results.append(total.bracket(own[1]))
    assert_matches(*results)


def test_wide_balls_hold_the_brackets_of_their_corners():
    fast, plain = rings("centres")
    for among in (2, 7):
        terms = [random_terms(fast.space, seed, 40, [3], among) for seed in (1, 2)]
        f, g = (fast.piece({key: x * arb(1, 0.1) for key, x in own.items()}) for own in terms)
        found = f.bracket(g).terms()
        for factor in (0.9001, 1.0999):
            corners = [plain.piece({key: x * factor for key, x in own.items()}) for own in terms]
            assert all(found[key].overlaps(x) for key, x in corners[0].bracket(corners[1]).terms().items())


@pytest.mark.parametrize("name", ["centres", "all kinds", "widest"])
def test_the_homological_equation_and_small_divisors(name):
    pair = rings(name)
    space, field = pair[0].space, pair[0].field
    frequencies = [field.number(se.exp(se.Rational(j * j, 997))) for j in range(space.size)]
    with field.working():
        frequencies[-1] = frequencies[-3] + field.number(Fraction(1, 10**11))
    module = Module.spanned_by([(0, 0, 0, 1, 0, -1) + (0,) * (space.size - 6)], space.size)
    terms = random_terms(space, 3, 200)
    terms[space.embed([space.size - 1, 2 * space.size - 3], (1, 1))] = acb(1)
    divisors = [Divisors(space, field, frequencies, module) for _ in pair]
    solved = [f.solve(own) + (f.non_resonant(module),) for f, own in zip(both(pair, terms), divisors, strict=True)]
    for fast, plain in zip(*solved, strict=True):
        assert_matches(fast, plain)
        assert all(x.rel_accuracy_bits() > 45 for x in fast.terms().values())
    assert divisors[0].small.keys() == divisors[1].small.keys()


def test_a_zero_divisor_is_refused():
    fast, _ = rings("centres")
    divisors = Divisors(fast.space, fast.field, [acb(1)] * 7, Module.spanned_by([], 7))
    with pytest.raises(ls.InputError, match="cannot be told from zero"):
        fast.piece({fast.space.embed([0, 8], (1, 1)): acb(1)}).solve(divisors)


@pytest.mark.parametrize("name", ["all kinds", "widest"])
def test_majorants_selections_and_derivatives(name):
    pair = rings(name)
    fast, plain = both(pair, random_terms(pair[0].space, 4, 80, among=8))
    size = pair[0].space.size
    for weights in (Weights(), Weights((0,), 0.3, False), Weights(column=3), Weights(column=size + 2)):
        assert fast.majorant(weights) == pytest.approx(plain.majorant(weights), rel=1e-12, abs=1e-140)
    floats = rings(name, False)[0].piece(plain.terms())
    assert floats.norm_and_error(0.3) == pytest.approx(Piece.norm_and_error(floats, 0.3), rel=1e-12, abs=0)
    assert floats.has_terms()
    assert not floats.ring.sum([floats, floats.scaled(Fraction(-1))]).has_terms()
    assert_matches(*(f.select(lambda exponents: exponents[:, 3] > 0) for f in (fast, plain)))
    assert_matches(*(f.split(lambda exponents: exponents[:, size:].sum(axis=1), 2)[2] for f in (fast, plain)))
    assert_matches(fast.action_derivative(0), plain.action_derivative(0))


@pytest.mark.parametrize("name", SPACES)
@pytest.mark.parametrize("shape", [(25, range(5), None), (200, [3], 3)], ids=["sparse", "dense"])
def test_the_bracket_by_flint_matches_the_plain_one(name, shape):
    _, ring = rings(name)
    f, g = (ring.piece(random_terms(ring.space, seed, *shape)) for seed in (1, 2))
    if ring.space.angle_count and shape[2]:  # One harmonic, so that the terms share their derivatives.
        f, g = (piece.select(lambda exponents: exponents[:, 0] == -1) for piece in (f, g))
    with ring.working():
        assert_matches(ring.piece(dict(matrix_bracket(ring.space, f.terms(), g.terms()))), f.bracket(g))


@pytest.mark.parametrize("name", SPACES)
def test_values_and_gradients_match_the_tables(name):
    fast, plain = rings(name, False)
    space, terms = fast.space, random_terms(fast.space, 6, 150, among=8)
    signs = np.where(np.arange(2 * space.size) < space.angle_count, -1, 1)
    mirrored = {tuple(signs * np.array(key)[space.layout.conjugation]): x.conjugate() for key, x in terms.items()}
    points = np.random.default_rng(0).normal(size=(19, 2 * space.size))
    for ring in (fast, plain):
        piece = ring.sum([ring.piece(terms), ring.piece(mirrored)])
        table, evaluator = tables.RealTerms.of(piece).table(), FactorEvaluator(piece, {})
        for gradient in (False, True):
            assert evaluator(points, gradient) == pytest.approx(tables.evaluate(table, points, gradient), 1e-11, 1e-12)


def test_pieces_pickle_and_damaged_ones_are_refused():
    fast, _ = rings("all kinds")
    piece = fast.piece(random_terms(fast.space, 5))
    piece = piece.product(piece)
    for ours, theirs in zip(piece.rectangles(), pickle.loads(pickle.dumps(piece)).rectangles(), strict=True):
        assert (ours == theirs).all()
    key, ranks, rows = fast.encode(piece)[0]
    for damaged in ([key, ranks + 10**9, rows], [key, ranks, rows[1:]], [key[1:], ranks, rows], [key, ~ranks, rows]):
        with pytest.raises(ValueError, match="range|shape|order"):
            fast.decode([damaged])


def test_a_degree_that_cannot_be_numbered_and_an_overflow_are_limits():
    fast, _ = rings("widest")
    high = fast.piece({fast.space.unit(5, 9): acb(1)})
    with pytest.raises(ls.LimitError, match="degree 18"):
        high.product(high).terms()
    large = fast.piece({fast.space.unit(5): acb(1e200)})
    with pytest.raises((ls.LimitError, OverflowError)):
        large.product(large).terms()
