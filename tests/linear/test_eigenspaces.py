"""The linear normal form and the resonances of many modes."""

import itertools
import random

import numpy as np
import pytest
import symengine as se
from flint import arb, arb_mat, fmpz_mat

import lieseries as ls
from lieseries.linear import modes as linear
from lieseries.linear.relations import numerical_relations, short_relations
from lieseries.scalars.balls import BallField, precision
from lieseries.scalars.exact import ExactField
from lieseries.series.resonance import Module, integer_kernel

R = se.Rational


def springs(count, ring=False, site=0, ends=1):
    """The Hessian of unit masses and springs."""
    hessian = np.diag(np.array([2 + site] * count + [1] * count, dtype=object))
    for j in range(count - 1 + ring):
        hessian[j, (j + 1) % count] = hessian[(j + 1) % count, j] = -1
    if not ring:
        hessian[0, 0] = hessian[count - 1, count - 1] = 1 + ends + site
    return hessian


def general(count, seed):
    draw = np.random.default_rng(seed)
    entries = draw.integers(-3, 4, (2 * count, 2 * count))
    return (entries + entries.T).astype(object)


def modes_of(hessian, proved=True, field=None, probe=None):
    entries = [[se.sympify(entry) for entry in row] for row in hessian]
    return linear.linear_modes(field or BallField(), entries, probe, proved, [f"x{j}" for j in range(len(entries))])


def basis_of(modes):
    return np.array([v for mode in modes for v in mode.along_q] + [v for mode in modes for v in mode.along_p]).T


CASES = {
    "chain": springs(7),
    "free ends": springs(7, ends=0),
    "ring": springs(7, ring=True),
    "saddles": springs(7, site=R(-3, 2)),
    "all kinds": general(7, 2),
}


@pytest.mark.parametrize("name", CASES)
def test_large_blocks_have_the_basis_of_small_ones(name, monkeypatch):
    fast = modes_of(CASES[name], proved=False)
    monkeypatch.setattr(linear, "_FEW_MODES", 10)
    slow = modes_of(CASES[name], proved=False)
    assert [mode.kind for mode in fast] == [mode.kind for mode in slow]
    assert basis_of(fast).astype(complex) == pytest.approx(basis_of(slow).astype(complex), abs=1e-13)
    if name == "all kinds":
        assert {mode.kind.name for mode in fast} == {"center", "saddle", "complex saddle"}


def test_the_balls_hold_the_sines_of_a_chain():
    count = 23
    modes = modes_of(springs(count))
    with precision(1000):
        for k, mode in zip(range(count, 0, -1), modes, strict=True):
            omega = 2 * (arb(k) / (2 * count + 2)).sin_pi()
            assert mode.frequencies[0].real.contains(omega)
            assert mode.frequencies[0].rad() < 1e-135
            for j, entry in enumerate(mode.along_q[0][:count], start=1):
                assert entry.real.contains((arb(j * k) / (count + 1)).sin_pi() * (2 / omega / (count + 1)).sqrt())
            assert all(entry.is_zero() for entry in mode.along_q[0][count:])


def weakly_tied(gap):
    hessian = springs(14)
    hessian[6, 7] = hessian[7, 6] = gap
    return hessian


@pytest.mark.parametrize(
    "hessian",
    [
        springs(14, ring=True),
        general(13, 2),
        weakly_tied(R(1, 10**30)),
        weakly_tied(R(1, 10**11)),
        springs(13) * 10**40,
    ],
    ids=["ring", "general", "tiny splitting", "small splitting", "large units"],
)
def test_the_basis_is_symplectic_and_leaves_only_the_blocks(hessian):
    modes, count = modes_of(hessian), len(hessian) // 2
    owners = np.tile([index for index, mode in enumerate(modes) for _ in mode.along_q], 2)
    with precision(512):
        basis = arb_mat([[entry.real for entry in row] for row in basis_of(modes)])
        form = arb_mat(np.kron([[0, 1], [-1, 0]], np.eye(count, dtype=int)).tolist())
        assert (basis.transpose() * form * basis).contains(form)
        assert max(entry.rad() for entry in basis.entries()) < 1e-70
        energy = (
            basis.transpose()
            * arb_mat([[BallField().number(se.sympify(x)).real for x in row] for row in hessian])
            * basis
        )
    assert all(energy[i, j].contains(0) for i, j in np.argwhere(owners[:, None] != owners).tolist())


def test_an_interval_holds_the_modes_of_its_ends():
    k = se.Symbol("k")
    wide = modes_of(springs(9, site=k), field=BallField(values={k: arb(1, 1e-9)}))
    for end in (1 - R(9, 10**10), 1 + R(9, 10**10)):
        for outer, inner in zip(basis_of(wide).flat, basis_of(modes_of(springs(9, site=end))).flat, strict=True):
            assert outer.contains(inner)
            assert outer.rad() < 1e-4


def test_what_cannot_be_decided_is_refused_by_name():
    irrational = springs(13, ring=True, site=se.sqrt(2))
    assert len(modes_of(irrational, proved=False)) == 13
    with pytest.raises(ls.InputError, match="rational coefficients for a repeated"):
        modes_of(irrational)
    with pytest.raises(ls.InputError, match="no exact value"):
        modes_of(springs(10), field=(field := ExactField(20)), probe=field)


@pytest.mark.parametrize("count", [7, 13])
def test_a_jordan_block_among_coupled_modes(count):
    hessian = np.diag(np.array([0, 0, *(j * j for j in range(2, count))] + [1] * count, dtype=object))
    hessian[0, count + 1] = hessian[count + 1, 0] = 1
    hessian[1, count] = hessian[count, 1] = -1
    shear = np.eye(2 * count, dtype=object)
    shear[count:, :count] = np.ones((count, count), dtype=object)
    if count > 12:
        with pytest.raises(ls.InputError, match="Jordan block"):
            modes_of(shear.T @ hessian @ shear, proved=False)
    else:
        modes = modes_of(shear.T @ hessian @ shear, probe=ExactField(1))
        assert [mode.kind.name for mode in modes] == ["center"] * 5 + ["Jordan"]


def test_short_relations_are_those_that_a_search_finds():
    draw = random.Random(1)
    vectors = np.array([k for k in itertools.product(range(-3, 4), repeat=7) if sum(map(abs, k)) <= 5])
    for longest, largest in ((3, 30), (4, 150), (5, 900), (5, 40)):
        frequencies = [draw.randint(1, largest) for _ in range(7)]
        short = vectors[(vectors @ frequencies == 0) & (np.abs(vectors).sum(axis=1) <= longest)]
        found = Module.spanned_by(short_relations(integer_kernel([frequencies], 7), longest), 7)
        assert found.contains(short).all()
        assert len(found.basis) == np.linalg.matrix_rank(short)


def test_relations_and_modules_of_64_frequencies():
    field = BallField()
    numbers = [field.number(se.exp(R(1, j))) for j in range(1, 65)]
    with field.working():
        numbers[63], numbers[40] = numbers[0] * 3 - numbers[5] + numbers[9] * 2, numbers[7]
    module = Module.spanned_by(numerical_relations(numbers), 64)
    assert [{j: k for j, k in enumerate(row) if k} for row in module.basis] == [
        {7: 1, 40: -1},
        {0: 3, 5: -1, 9: 2, 63: -1},
    ]
    assert fmpz_mat(module.integrals).rank() == 62
    assert np.add(*module.basis) in module
    assert (1,) + (0,) * 63 not in module
    equal = Module.spanned_by(integer_kernel([[1] * 64], 64), 64)
    assert equal.integrals == ((1,) * 64,)
    assert [sum(map(abs, k)) for k in equal.basis] == [2] * 63
