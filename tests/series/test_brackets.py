"""The laws of the bracket in every ring, and each fast path against the plain one."""

import random
from fractions import Fraction

import pytest
import symengine as se
from flint import acb, arb

from lieseries.scalars.balls import BallField, precision
from lieseries.scalars.exact import ExactField
from lieseries.series.blocks import ANGLE, CENTER, SADDLE
from lieseries.series.divisors import Divisors
from lieseries.series.doubles import convolution, shells
from lieseries.series.doubles.dense import DensePiece
from lieseries.series.doubles.ring import DoubleRing
from lieseries.series.exact import ExactRing
from lieseries.series.lie import apply_lie_series
from lieseries.series.plain import PlainRing
from lieseries.series.resonance import Module
from lieseries.series.ring import Weights
from lieseries.series.space import Names, Space
from lieseries.series.words.ring import WordRing

A, C, S = ANGLE, CENTER, SADDLE
SPACES = [(A,), (A, A), (A, A, A), (C, C), (S, C), (A, C), (A, A, S, C), (A,) * 6, (C,) * 6]
RINGS = ["plain", "exact", "float", "ball", "float106", "ball106", "float212", "ball212"]


def make_ring(name, pairs):
    space = Space(pairs, Names((), (), (), ()))
    if name == "exact":
        return ExactRing(space, ExactField(2 * len(pairs)))
    if name == "plain":
        return PlainRing(space, BallField(), 300)
    if name[-3:].isdecimal():
        return WordRing(space, BallField(), name.startswith("ball"), int(name[-3:]) // 53)
    return DoubleRing(space, BallField(), name == "ball", range(space.angle_count))


def random_piece(ring, seed, count=6, reach=2, degree=2, decay=1, spread=0, turning=None):
    """A real function with rational coefficients that fall by `decay` for each unit of |k|.

    With `turning`, a term holds at most so many angles.
    """
    draw, field, size, pairs = random.Random(seed), ring.field, ring.space.size, ring.space.pairs
    pieces = []
    for _ in range(count):
        a = [draw.randint(-reach, reach) if pair == A else draw.randint(0, degree) for pair in pairs]
        for j in draw.sample(range(size), size - turning) if turning else ():
            a[j] = 0
        b = [draw.randint(0, degree) * (draw.random() < 2 / size) for _ in pairs]
        mirrored = [
            (-a[j], b[j]) if pair == A else (b[j], a[j]) if pair == C else (a[j], b[j]) for j, pair in enumerate(pairs)
        ]
        scale = Fraction(1, 7 * decay ** sum(map(abs, a)))
        with field.working():
            re, im = (field.number(draw.randint(1, 99) * draw.choice([-1, 1]) * scale) for _ in range(2))
            re = re * acb(arb(1, spread)) if spread else re
            pieces.append(ring.piece({(*a, *b): re + im * field.imaginary_unit}))
            pieces.append(ring.piece({sum(zip(*mirrored, strict=True), ()): re - im * field.imaginary_unit}))
    return ring.sum(pieces)


def assert_vanishes(ring, *pieces):
    """The sum is exactly zero, or in balls may be, although its parts are not."""
    assert any(pieces)
    assert all(ring.field.may_vanish(value) for value in ring.sum(pieces).terms().values())
    assert ring.name == "ball" or not ring.sum(pieces).has_terms()


def assert_matches(fast, plain):
    scale = 2.0 ** (53 - fast.ring.bits)
    found = {key: fast.ring.field.enclose(value) for key, value in fast.terms().items()}
    expected = plain.terms()
    assert expected
    largest = max(float(abs(value).mid()) for value in expected.values())
    with precision(300):
        for key in {*found, *expected}:
            a, b = found.get(key, acb(0)), expected.get(key, acb(0))
            assert abs(a.mid() - b.mid()) < 1e-13 * scale * largest, key
            if fast.ring.name == "ball":
                assert all(x.contains(y.mid()) or abs(y) < 1e-80 for x, y in ((a.real, b.real), (a.imag, b.imag))), key
                assert a.rad() < 1e-9 * scale * largest


@pytest.mark.parametrize("pairs", SPACES, ids=str)
@pytest.mark.parametrize("name", RINGS)
def test_antisymmetry_leibniz_and_jacobi(name, pairs):
    ring = make_ring(name, pairs)
    for seed in range(2):
        f, g, h = (random_piece(ring, 3 * seed + index, count=3) for index in range(3))
        assert_vanishes(ring, f.bracket(g), g.bracket(f))
        assert_vanishes(
            ring, f.bracket(g.product(h)).scaled(Fraction(-1)), f.bracket(g).product(h), g.product(f.bracket(h))
        )
        assert_vanishes(ring, f.bracket(g.bracket(h)), g.bracket(h.bracket(f)), h.bracket(f.bracket(g)))


@pytest.mark.parametrize("name", RINGS)
def test_signs_of_the_canonical_pairs(name):
    ring = make_ring(name, (A, C, S))
    one, half, i = ring.field.number(1), ring.field.number(Fraction(1, 2)), ring.field.imaginary_unit
    z, conjugate = (0, 1, 0, 0, 0, 0), (0, 0, 0, 0, 1, 0)
    q, p = ring.piece({z: -i * half, conjugate: i * half}), ring.piece({z: half, conjugate: half})
    minus_one = ring.constant(-one)
    assert_vanishes(ring, q.bracket(p), minus_one)
    assert_vanishes(
        ring, ring.piece({(0, 0, 1, 0, 0, 0): one}).bracket(ring.piece({(0, 0, 0, 0, 0, 1): one})), minus_one
    )
    forward, backward = (1, 0, 0, 0, 0, 0), (-1, 0, 0, 0, 0, 0)
    cos, sin = ring.piece({forward: half, backward: half}), ring.piece({forward: -i * half, backward: i * half})
    assert_vanishes(ring, cos.bracket(ring.piece({(0, 0, 0, 1, 0, 0): one})), sin)


@pytest.mark.parametrize("pairs", SPACES, ids=str)
@pytest.mark.parametrize("name", RINGS[1:])
def test_tuned_brackets_and_products_match_the_plain_ones(name, pairs):
    fast, plain = (
        [random_piece(make, seed, 12) for seed in (1, 2)]
        for make in (make_ring(name, pairs), make_ring("plain", pairs))
    )
    assert_matches(fast[0].bracket(fast[1]), plain[0].bracket(plain[1]))
    assert_matches(fast[0].product(fast[1]), plain[0].product(plain[1]))


@pytest.mark.parametrize(("angles", "reach"), [(1, 3), (1, 400), (2, 2), (2, 21), (3, 5), (4, 2), (5, 1), (6, 1)])
@pytest.mark.parametrize("name", ["float", "ball"])
def test_the_transform_bracket_matches_the_plain_one(name, angles, reach):
    rings = make_ring(name, (A,) * angles), make_ring("plain", (A,) * angles)
    fast, plain = (
        [
            random_piece(ring, seed, 14 if angles < 5 else 3, reach, 1 + (angles < 4), turning=3 * (angles > 5))
            for seed in (5, 6)
        ]
        for ring in rings
    )
    result = DensePiece.from_sparse(fast[0]).transform_bracket(DensePiece.from_sparse(fast[1]))
    assert_matches(result, plain[0].bracket(plain[1]))
    if name == "float":  # No noise has become a term.
        shown = {key for key, value in result.plus().terms().items() if not value.contains(0)}
        assert shown <= plain[0].bracket(plain[1]).terms().keys()


@pytest.mark.parametrize("save_memory", [False, True])
def test_large_transforms_in_stages_and_threads_match_the_direct_product(save_memory, monkeypatch):
    if save_memory:  # as at high orders
        monkeypatch.setattr(convolution, "_BAND_VALUES", 0)
        monkeypatch.setattr(convolution, "_STAGED_POINTS", 0)
    ring = make_ring("ball", (A, A, A))
    f, g = (random_piece(ring, seed, 150, 7, 2) for seed in (1, 2))
    direct = f.multiply(g, 1)
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("LIESERIES_THREADS", threads)
        results.append(DensePiece.from_sparse(f).transform_bracket(DensePiece.from_sparse(g)))
    assert (results[0].values == results[1].values).all()
    difference = results[0].plus(DensePiece.from_sparse(direct.scaled(Fraction(-1))))
    assert (abs(difference.values) <= difference.errors).all()
    assert difference.errors.max() < 1e-8 * abs(results[0].values).max()


@pytest.mark.parametrize("dense", [False, True])
def test_wide_balls_hold_the_brackets_of_their_points(dense):
    ring, plain = make_ring("ball", (A, A)), make_ring("plain", (A, A))
    f, g = (random_piece(ring, seed, 5, spread=0.1) for seed in (1, 2))
    result = DensePiece.from_sparse(f).transform_bracket(DensePiece.from_sparse(g)) if dense else f.bracket(g)
    assert isinstance(result, DensePiece) == dense
    result = result.terms()
    for factor in (0.9001, 1.0999):
        corners = [
            {key: acb(x.real.mid() * factor, x.imag.mid()) for key, x in piece.terms().items()} for piece in (f, g)
        ]
        for key, value in plain.piece(corners[0]).bracket(plain.piece(corners[1])).terms().items():
            assert result.get(key, acb(0)).overlaps(value)


@pytest.mark.parametrize(
    ("name", "pairs"),
    [(name, pairs) for name in RINGS for pairs in [(A, A, A), (C, C, C), (A, S, C)]]
    + [(name, (A,) * size) for name in ("dense float", "dense ball") for size in (3, 4, 5)],
    ids=str,
)
def test_the_homological_equation(name, pairs):
    ring = make_ring(name.split()[-1], pairs)
    field, size = ring.field, len(pairs)
    frequencies = [field.number(x) for x in (se.Integer(1), se.sqrt(2), se.Integer(-2), se.sqrt(3), se.pi)[:size]]
    divisors = Divisors(ring.space, field, frequencies, Module.spanned_by([(2, 0, 1, 0, 0)[:size]], size))
    actions = [
        tuple(int(c == size + j or (c == j and pair != A)) for c in range(2 * size)) for j, pair in enumerate(pairs)
    ]
    with field.working():
        unperturbed = ring.piece(
            {key: omega / (2 if pair == C else 1) for key, omega, pair in zip(actions, frequencies, pairs, strict=True)}
        )
    f = random_piece(ring, 7, 80)
    if name.startswith("dense"):
        resonant_terms = {(2 * sign, 0, sign) + (0,) * (2 * size - 3): field.number(1) for sign in (1, -1)}
        f = DensePiece.from_sparse(ring.sum([f, ring.piece(resonant_terms)]))
    chi, resonant = f.solve(divisors)
    assert isinstance(chi, DensePiece) == name.startswith("dense")
    assert resonant
    assert all(ring.space.harmonic(key) in divisors.module for key in resonant.terms())
    assert not any(ring.space.harmonic(key) in divisors.module for key in chi.terms())
    assert_vanishes(
        ring,
        unperturbed.bracket(chi.as_sparse() if name.startswith("dense") else chi),
        *map(sparse, (f, resonant.scaled(Fraction(-1)))),
    )
    assert_vanishes(ring, sparse(f.non_resonant(divisors.module)), resonant, sparse(f.scaled(Fraction(-1))))


def sparse(piece):
    return piece.as_sparse() if isinstance(piece, DensePiece) else piece


def test_the_norm_of_known_terms():
    ring = make_ring("float", (A, A, S))
    one = ring.field.number(1)
    piece = ring.piece({(1, 0, 0, 1, 2, 0): one * 3, (-1, 0, 0, 1, 2, 0): one * 3, (0, 0, 1, 0, 0, 1): one})
    assert piece.norm(0.5) == pytest.approx(6 * (4 / 27) ** 0.5 * 0.5**3 + 0.5**2 / 2, rel=1e-12)


@pytest.mark.parametrize("name", ["float", "ball"])
def test_both_layouts_have_one_majorant(name):
    piece = random_piece(make_ring(name, (A, A, A)), 3, 40)
    weights = Weights((0, 2), 0.3)
    table = piece.majorant(weights)
    dense = DensePiece.from_sparse(piece).majorant(weights)
    assert dense[:, :, : table.shape[2]] == pytest.approx(table, rel=1e-12, abs=1e-140)
    assert not dense[:, :, table.shape[2] :].any()


def test_the_direct_product_covers_its_own_rounding():
    """The operands are exact doubles, so every radius of the result is rounding."""
    ring, plain = make_ring("ball", (A, C)), make_ring("plain", (A, C))
    f, g = (random_piece(ring, seed, 60) for seed in (1, 2))
    f.rows[:, 2:] = g.rows[:, 2:] = 0
    assert_matches(f.bracket(g), plain.piece(f.terms()).bracket(plain.piece(g.terms())))


@pytest.mark.parametrize("name", ["float", "ball"])
def test_a_transform_bracket_takes_in_an_addend_with_other_rows(name):
    rings = make_ring(name, (A, A, A)), make_ring("plain", (A, A, A))
    shapes = (1, 9, 2, 1), (2, 9, 2, 1), (3, 30, 6, 4)
    fast, (f, g, addend) = ([random_piece(ring, *shape) for shape in shapes] for ring in rings)
    rows = [DensePiece.from_sparse(piece) for piece in fast]
    before = rows[2].values.copy()
    assert_matches(rows[0].transform_bracket(rows[1], rows[2]), rings[1].sum([addend, f.bracket(g)]))
    assert (rows[2].values == before).all()
    assert_matches(DensePiece.plus(*rows), rings[1].sum([f, g, addend]))


@pytest.mark.parametrize("zeroed", [slice(0, 2), slice(2, 4)], ids=["no midpoints", "no radii"])
def test_transforms_enclose_operands_that_lack_a_part(zeroed):
    ring, plain = make_ring("ball", (A, A)), make_ring("plain", (A, A))
    f, g = (random_piece(ring, seed, 9, 4) for seed in (1, 2))
    true = plain.piece({key: x.mid() for key, x in f.terms().items()})
    true = true.bracket(plain.piece({key: x.mid() for key, x in g.terms().items()}))
    if zeroed.start:
        g.rows[:, zeroed] = 0
    else:
        f.rows[:, 2:] = abs(f.rows[:, :2])
    f.rows[:, zeroed] = 0
    found = DensePiece.from_sparse(f).transform_bracket(DensePiece.from_sparse(g)).terms()
    assert all(found.get(key, acb(0)).overlaps(value) for key, value in true.terms().items())


@pytest.mark.parametrize("name", [*RINGS[2:6], "plain", "rows"])
def test_a_majorant_by_one_exponent_is_that_of_the_derivative(name):
    ring = make_ring("ball" if name == "rows" else name, (A, A))
    piece, action = random_piece(ring, 4, 12, 3), ring.piece({(0, 0, 0, 1): ring.field.number(1)})
    own, weights = (
        DensePiece.from_sparse(piece) if name == "rows" else piece,
        {"counted_angles": (0, 1), "on_ball": False},
    )
    for column, derivative in ((1, action.bracket(piece)), (3, piece.action_derivative(1).product(action))):
        found, expected = own.majorant(Weights(**weights, column=column)), derivative.majorant(Weights(**weights))
        assert found[tuple(map(slice, expected.shape))] == pytest.approx(expected, rel=1e-11, abs=1e-140)
        assert found.sum() == pytest.approx(expected.sum(), rel=1e-11)


@pytest.mark.parametrize("dense_terms", [0, 10**9])
@pytest.mark.parametrize("angles", [1, 2, 3, 4])
@pytest.mark.parametrize("name", ["float", "ball", "exact doubles"])
def test_the_product_by_shells_matches_the_plain_one(name, angles, dense_terms, monkeypatch):
    monkeypatch.setattr(shells, "_DENSE_TERMS", dense_terms)
    ring, plain = make_ring("float" if name == "float" else "ball", (A,) * angles), make_ring("plain", (A,) * angles)
    fast, true = ([random_piece(own, 1, 12, 2), random_piece(own, 2, 90, 4, 0, 9)] for own in (ring, plain))
    if name == "exact doubles":
        fast[0].rows[:, 2:] = fast[1].rows[:, 2:] = 0
        true = [plain.piece(piece.terms()) for piece in fast]
    found, expected = shells.product_by_shells(ring, *fast, 2, 3), plain.product_by_shells(*true, 2, 3)
    assert found.keys() == expected.keys()
    assert any(isinstance(shell, DensePiece) for shell in found.values()) == (dense_terms == 0)
    for number, shell in expected.items():
        assert_matches(found[number], shell)


@pytest.mark.parametrize("step", [1, 2])
def test_the_lie_series_of_few_orders_is_the_sum_of_its_terms(step):
    ring = make_ring("exact", (C,))
    f, g, chi = (random_piece(ring, seed, 4) for seed in (4, 2, 1))
    order, pieces = 1 + 10 * step, {1: f}
    apply_lie_series(ring, pieces, {step: chi}, order, {1 + step: g.bracket(chi)})
    assert pieces[1] is f
    term = ring.sum([f, g])
    for j, target in enumerate(range(1 + step, order + 1, step), 1):
        term = term.bracket(chi).scaled(Fraction(1, j))
        assert term
        assert_vanishes(ring, pieces[target], term.scaled(Fraction(-1)))
    assert len(pieces) == 11


@pytest.mark.parametrize("name", ["float", "ball"])
def test_a_huge_term_hides_no_derivative_of_its_row(name):
    ring = make_ring(name, (A, A))
    huge, tiny, one = acb(1e130), acb(1e-145), acb(1)
    f = ring.piece({(1, 0, 0, 0): huge, (-1, 0, 0, 0): huge, (0, 1, 0, 0): tiny, (0, -1, 0, 0): tiny})
    g = ring.piece({(1, 0, 0, 1): one, (-1, 0, 0, 1): one})
    found = DensePiece.from_sparse(f).transform_bracket(DensePiece.from_sparse(g)).terms()
    assert found[1, 1, 0, 0].overlaps(tiny * acb(0, 1))
    assert found[1, 1, 0, 0].imag > 0 or name == "float"


@pytest.mark.parametrize("order", [4, 12], ids=["by Horner's rule", "term by term"])
def test_a_removed_part_enters_as_it_would_beside_its_first_bracket(order):
    ring = make_ring("exact", (C,))
    kept, removed, chi = (random_piece(ring, seed, 4) for seed in (4, 2, 1))
    apart, together = {1: kept}, {1: ring.sum([kept, removed])}
    apply_lie_series(ring, apart, {1: chi}, order, removed={1: removed})
    apply_lie_series(ring, together, {1: chi}, order, {1: removed.scaled(Fraction(-1))})
    assert apart.keys() == together.keys() == set(range(1, order + 1))
    for s, piece in apart.items():
        assert_vanishes(ring, piece, together[s].scaled(Fraction(-1)))
