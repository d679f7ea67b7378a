"""Pieces as people read them: real sines and cosines, in actions and angles or in Cartesian variables."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import symengine as se
from flint import arb

from lieseries.scalars.balls import decode_ball, encode_ball
from lieseries.scalars.field import Scalar, gaussian
from lieseries.series.blocks import Block, Exponents, RealPart
from lieseries.series.ring import Piece, Shown
from lieseries.series.space import Space
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError
from lieseries.system.files import Json

VARIABLES = ("actions", "cartesian")


@dataclass(frozen=True)
class Term:
    """I^powers (cos · cos k·θ + sin · sin k·θ) with k = `harmonic`, whose first non-zero entry is positive.

    `hyperbolic` is zero except in a saddle's terms q^a p^b with a ≠ b, where it is a − b and the power is (a + b)/2.
    Where the actions of other modes do not serve, the term has a further factor in their coordinates and momenta.
    `cartesian` then lists its exponents, of every mode's q and then of every mode's p; otherwise it is empty.

    For floats, `error` is the estimated error of `cos` and of `sin` as doubles. It is None in the other rings.
    """

    powers: tuple[Fraction, ...]
    harmonic: tuple[int, ...]
    cos: Shown
    sin: Shown
    hyperbolic: tuple[int, ...]
    cartesian: tuple[int, ...] = ()
    error: float | None = dataclasses.field(default=None, compare=False, repr=False)

    def __reduce__(self) -> tuple[object, ...]:
        balls = {name: encode_ball(value) for name, value in vars(self).items() if isinstance(value, arb)}
        return _term, ({name: value for name, value in vars(self).items() if name not in balls}, balls)


def _term(fields: dict[str, Json], balls: dict[str, Json]) -> Term:
    return Term(**fields, **{name: decode_ball(ball) for name, ball in balls.items()})


class Monomial(NamedTuple):
    """Π I^(doubled_powers/2) e^{i harmonic θ} q^coordinates p^momenta, with one entry of each for every pair."""

    doubled_powers: Exponents
    harmonic: Exponents
    coordinates: Exponents
    momenta: Exponents

    @property
    def degrees(self) -> list[int]:
        return list(map(sum, zip(self.doubled_powers, self.coordinates, self.momenta, strict=True)))


@dataclass(frozen=True)
class Written:
    """A monomial, as (name, power) pairs, times cos and sin of the harmonic. An absent part is None."""

    monomial: tuple[tuple[str, Fraction], ...]
    harmonic: tuple[int, ...]
    cos: Scalar | None
    sin: Scalar | None


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows in lexicographic order, and the place of each row among them."""
    if not rows.size:
        return rows[:1], np.zeros(len(rows), np.int64)
    codes = np.zeros(len(rows), np.int64)
    for column in rows.T:
        if codes.max() > 2**44:
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * (int(column.max()) - int(column.min()) + 1) + column - int(column.min())
    _, first, places = np.unique(codes, return_index=True, return_inverse=True)
    return rows[first], places


def to_cartesian(
    space: Space, exponents: np.ndarray, values: np.ndarray, number: Callable[[int, int, int], object]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms with each mode's exponents those of q and p. `number(re, im, root_twos)` makes a value."""
    for block, _, columns in space.placed:
        if not block.is_complex or not len(values):
            continue
        kinds, kind_of = unique_rows(exponents[:, columns])
        new_exponents, new_values = [], []
        for kind, local in enumerate(kinds.tolist()):
            chosen = np.flatnonzero(kind_of == kind)
            for part in block.in_cartesian(tuple(local)):
                new_exponents.append(exponents[chosen])
                new_exponents[-1][:, columns] = part.coordinates + part.momenta
                factor = number(part.re, part.im, part.root_twos)
                new_values.append(values[chosen] * np.array([factor], dtype=values.dtype))
        exponents, places = unique_rows(np.concatenate(new_exponents))
        order = np.argsort(places, kind="stable")
        values = np.add.reduceat(np.concatenate(new_values)[order], np.flatnonzero(np.diff(places[order], prepend=-1)))
    return exponents, values


def _joined(parts: Sequence[RealPart]) -> tuple[Monomial, tuple[int, int, int]]:
    """Return the product of one part of each block."""
    re, im = 1, 0
    for part in parts:
        re, im = re * part.re - im * part.im, re * part.im + im * part.re
    powers, harmonic, coordinates, momenta, _, _, root_twos = zip(*parts, strict=True)
    entries = (tuple(itertools.chain(*field)) for field in (powers, harmonic, coordinates, momenta))
    return Monomial(*entries), (re, im, sum(root_twos))


def real_totals(piece: Piece, variables: str) -> dict[Monomial, Scalar]:
    """Return cos − i sin for each monomial."""
    if variables not in VARIABLES:
        raise InputError(f"variables must be 'actions' or 'cartesian', not {variables!r}.")
    space, field, terms = piece.ring.space, piece.ring.field, piece.terms()

    @functools.cache
    def number(re: int, im: int, root_twos: int) -> Scalar:
        return field.number(se.sqrt(2) ** root_twos) * gaussian(field, re, im)

    @functools.cache
    def parts_of(block: Block, local: Exponents) -> list[RealPart]:
        return block.in_actions(local) if variables == "actions" else [block.cartesian_part(local)]

    summands = defaultdict(list)
    with field.working():
        if variables == "cartesian" and terms:
            keys, values = to_cartesian(space, np.array(list(terms)), np.array(list(terms.values()), object), number)
            terms = dict(zip(map(tuple, keys.tolist()), values, strict=True))
        for exponents, value in terms.items():
            choices = [parts_of(block, tuple([exponents[c] for c in columns])) for block, _, columns in space.placed]
            for monomial, (re, im, root_twos) in map(_joined, itertools.product(*choices)):
                # A harmonic stands for its negative too, which doubles it.
                if (leading := next(filter(None, monomial.harmonic), 0)) >= 0:
                    summands[monomial].append(value * number(re, im, root_twos + 2 * bool(leading)))
        totals = {monomial: sum(values[1:], values[0]) for monomial, values in summands.items()}
        zero = field.number(0)  # The imaginary part of a mean is rounding alone.
        return {m: x if field.exact or any(m.harmonic) else zero + x.real for m, x in totals.items()}


def _shown_totals(piece: Piece, variables: str) -> list[tuple[Monomial, Scalar, Scalar | None, Scalar | None]]:
    ring, zero = piece.ring, piece.ring.field.number(0)

    def shown(scalar: Scalar) -> Scalar | None:
        return zero + scalar if ring.is_term(scalar) else None

    with ring.field.working():
        totals = real_totals(piece, variables)
        result = [(m, x, shown(x.real), shown(-x.imag) if any(m.harmonic) else None) for m, x in totals.items()]
    return sorted(
        (term for term in result if term[2] is not None or term[3] is not None),
        key=lambda term: _reading_order(term[0]),
    )


def real_terms(piece: Piece, variables: str) -> list[tuple[Monomial, Scalar | None, Scalar | None]]:
    """Return (monomial, cos, sin) with scalars of the field, or None for a zero, by harmonic and degree."""
    return [(monomial, cos, sin) for monomial, _, cos, sin in _shown_totals(piece, variables)]


def _reading_order(monomial: Monomial) -> tuple[int, list[int], int, list[int]]:
    degrees, harmonic = monomial.degrees, monomial.harmonic
    falling = [-n for n in (*degrees, *monomial.coordinates, *monomial.momenta)]
    return sum(map(abs, harmonic)), [-m for m in harmonic], sum(degrees), falling


def terms_of(piece: Piece) -> list[Term]:
    ring, space = piece.ring, piece.ring.space
    zero = ring.present(ring.field.number(0))
    polar = [block.has_hyperbolic_angle for block in space.pairs]
    terms = []
    for monomial, total, *parts in _shown_totals(piece, "actions"):
        pairs = list(zip(polar, monomial.doubled_powers, monomial.coordinates, monomial.momenta, strict=True))
        powers = tuple(Fraction(doubled + (a + b) * is_polar, 2) for is_polar, doubled, a, b in pairs)
        hyperbolic = tuple((a - b) * is_polar for is_polar, _, a, b in pairs)
        cos, sin = (zero if part is None else ring.present(part) for part in parts)
        rest = [pair[side] * (not pair[0]) for side in (2, 3) for pair in pairs[space.angle_count :]]
        cartesian = tuple(rest) if any(rest) else ()
        terms.append(Term(powers, monomial.harmonic, cos, sin, hyperbolic, cartesian, ring.error(total)))
    return terms


def written_terms(piece: Piece, variables: str) -> list[Written]:
    space, names = piece.ring.space, piece.ring.space.names
    padding = ("",) * space.angle_count
    labels = list(zip(names.actions, padding + names.coordinates, padding + names.momenta, strict=True))
    result = []
    for monomial, cos, sin in real_terms(piece, variables):
        pairs = zip(labels, monomial.doubled_powers, monomial.coordinates, monomial.momenta, strict=True)
        factors = tuple(
            (name, Fraction(n, 2))
            for own, doubled, a, b in pairs
            for name, n in zip(own, (doubled, 2 * a, 2 * b), strict=True)
            if n
        )
        result.append(Written(factors, monomial.harmonic, cos, sin))
    return result


def combination(multiples: Sequence[int | Fraction], names: Sequence[str]) -> str:
    """Return Σ multiple × name as text, for whole or rational multiples."""
    sizes = ["" if abs(k) == 1 else f"({abs(k)}) " if "/" in str(k) else f"{abs(k)} " for k in multiples]
    terms = [
        f"{'-' if k < 0 else '+'} {size}{name}" for k, size, name in zip(multiples, sizes, names, strict=True) if k
    ]
    return " ".join(terms).removeprefix("+ ")


def invariants(space: Space) -> dict[str, Expr]:
    """Return the actions that belong to two pairs at once, such as D and S, in the modes' q and p."""
    padding = ("",) * space.angle_count
    coordinates, momenta, result = padding + space.names.coordinates, padding + space.names.momenta, {}
    for block, pairs, _ in space.placed:
        symbols = [se.Symbol(names[j]) for names in (coordinates, momenta) for j in pairs]
        for index, j in enumerate(pairs if block.size > 1 else ()):
            summands = [
                se.Rational(*(re * part.re - im * part.im).as_integer_ratio())
                * se.sqrt(2) ** part.root_twos
                * se.Mul(*[x**n for x, n in zip(symbols, part.coordinates + part.momenta, strict=True)])
                for exponents, (re, im) in block.action(index).items()
                for part in block.in_cartesian(exponents)
            ]
            result[space.names.actions[j]] = se.Add(*summands)
    return result


def expression_of(piece: Piece, variables: str) -> Expr:
    ring = piece.ring
    angles = [se.Symbol(name) for name in ring.space.names.angles]
    summands = []
    for term in written_terms(piece, variables):
        powers = [se.Symbol(name) ** se.Rational(n.numerator, n.denominator) for name, n in term.monomial]
        phase = se.Add(*[m * angle for m, angle in zip(term.harmonic, angles, strict=True)])
        for wave, coefficient in ((se.cos, term.cos), (se.sin, term.sin)):
            if coefficient is not None:
                summands.append(se.Mul(ring.expression(coefficient), wave(phase), *powers))
    return se.Add(*summands)
