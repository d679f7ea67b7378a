"""Pieces as people read them: real sines and cosines, in actions and angles or in Cartesian variables."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import symengine as se

from lieseries.series.ring import Piece
from lieseries.series.space import Exponents, Pair, Space
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError

VARIABLES = ("actions", "cartesian")


@dataclass(frozen=True)
class Term:
    """I^powers (cos · cos k·θ + sin · sin k·θ) with k = `harmonic`, whose first non-zero entry is positive.

    `hyperbolic` is zero except in a saddle's terms q^a p^b with a ≠ b, where it is a − b and the power is (a + b)/2.
    """

    powers: tuple[Fraction, ...]
    harmonic: tuple[int, ...]
    cos: Any
    sin: Any
    hyperbolic: tuple[int, ...]


@dataclass(frozen=True)
class Written:
    """A monomial, as (name, power) pairs, times cos and sin of the harmonic. An absent part is None."""

    monomial: tuple[tuple[str, Fraction], ...]
    harmonic: tuple[int, ...]
    cos: Any
    sin: Any


@functools.cache
def _mode_monomial(a: int, b: int) -> list[tuple[int, int, int]]:
    """Return (j, re, im) with (p + iq)^a (p − iq)^b = Σ (re + i im) q^j p^(a + b − j)."""
    terms = []
    for j in range(a + b + 1):
        size = sum((-1) ** i * math.comb(a, j - i) * math.comb(b, i) for i in range(j + 1))
        if size:
            terms.append((j, size * (1, 0, -1, 0)[j % 4], size * (0, 1, 0, -1)[j % 4]))
    return terms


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
    space: Space, exponents: np.ndarray, values: np.ndarray, gaussian: Callable[[int, int], Any]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms with each centre's exponents those of q and p. `gaussian(re, im)` makes a value."""
    for j in (j for j, pair in enumerate(space.pairs) if pair == Pair.CENTER and len(values)):
        columns = [j, space.size + j]
        kinds, kind_of = unique_rows(exponents[:, columns])
        new_exponents, new_values = [], []
        for kind, (a, b) in enumerate(kinds.tolist()):
            chosen = np.flatnonzero(kind_of == kind)
            for q_power, real, imaginary in _mode_monomial(a, b):
                new_exponents.append(exponents[chosen])
                new_exponents[-1][:, columns] = q_power, a + b - q_power
                new_values.append(values[chosen] * np.array([gaussian(real, imaginary)], dtype=values.dtype))
        exponents, places = unique_rows(np.concatenate(new_exponents))
        order = np.argsort(places, kind="stable")
        values = np.add.reduceat(np.concatenate(new_values)[order], np.flatnonzero(np.diff(places[order], prepend=-1)))
    return exponents, values


def real_terms(piece: Piece, variables: str) -> list[tuple[Exponents, Exponents, Any, Any]]:
    """Return (exponents, harmonic, cos, sin) with scalars of the field, or None for a zero, by degree and harmonic."""
    if variables not in VARIABLES:
        raise InputError(f"variables must be 'actions' or 'cartesian', not {variables!r}.")
    ring, space, field = piece.ring, piece.ring.space, piece.ring.field
    terms = piece.terms()
    polar = [pair == Pair.CENTER and variables == "actions" for pair in space.pairs]
    turning = [is_polar or pair == Pair.ANGLE for is_polar, pair in zip(polar, space.pairs, strict=True)]

    def visible(scalar: Any) -> Any:
        if field.exact:
            return scalar or None
        return (
            None if (scalar.is_zero() if ring.encloses else scalar.contains(0)) else field.imaginary_unit * 0 + scalar
        )

    @functools.cache
    def scale(degree: int) -> Any:
        return field.number(se.sqrt(2) ** degree)  # z^a z̄^b = (2I)^((a + b)/2) e^{i(a − b)θ}

    result = []
    with field.working():
        if variables == "cartesian" and terms:
            values = np.array(list(terms.values()), dtype=object)
            keys, values = to_cartesian(
                space, np.array(list(terms)), values, lambda re, im: field.imaginary_unit * im + re
            )
            terms = dict(zip(map(tuple, keys.tolist()), values, strict=True))
        for exponents, value in terms.items():
            harmonic = tuple(m * turns for m, turns in zip(space.harmonic(exponents), turning, strict=True))
            leading = next((m for m in harmonic if m), 0)
            if leading < 0:
                continue
            degree = sum(exponents[j] + exponents[space.size + j] for j in range(space.size) if polar[j])
            value = value * scale(degree + 2 * bool(leading))
            cos, sin = visible(value.real), visible(-value.imag) if leading else None
            if cos is not None or sin is not None:
                result.append((exponents, harmonic, cos, sin))
    return sorted(result, key=lambda term: _reading_order(space, term[0], term[1]))


def _reading_order(space: Space, exponents: Exponents, harmonic: Exponents) -> tuple[Any, ...]:
    doubled = [
        2 * b if not pair else a + b
        for pair, a, b in zip(space.pairs, exponents, exponents[space.size :], strict=False)
    ]
    return sum(map(abs, harmonic)), [-m for m in harmonic], sum(doubled), [-n for n in doubled], [-n for n in exponents]


def terms_of(piece: Piece) -> list[Term]:
    ring, space = piece.ring, piece.ring.space
    zero = ring.present(ring.field.number(0))
    terms = []
    for exponents, harmonic, cos, sin in real_terms(piece, "actions"):
        pairs = list(zip(space.pairs, exponents, exponents[space.size :], strict=False))
        powers = tuple(Fraction(a + b, 2) if pair else Fraction(b) for pair, a, b in pairs)
        hyperbolic = tuple(a - b if pair == Pair.SADDLE else 0 for pair, a, b in pairs)
        cos, sin = (zero if part is None else ring.present(part) for part in (cos, sin))
        terms.append(Term(powers, harmonic, cos, sin, hyperbolic))
    return terms


def written_terms(piece: Piece, variables: str) -> list[Written]:
    space, names = piece.ring.space, piece.ring.space.names
    result = []
    for exponents, harmonic, cos, sin in real_terms(piece, variables):
        monomial: list[tuple[str, Fraction | int]] = []
        for j, pair in enumerate(space.pairs):
            a, b, mode = exponents[j], exponents[space.size + j], j - space.angle_count
            if pair == Pair.ANGLE:
                monomial.append((names.actions[j], b))
            elif pair == Pair.CENTER and variables == "actions":
                monomial.append((names.actions[j], Fraction(a + b, 2)))
            else:
                shared = min(a, b) if variables == "actions" else 0
                monomial += [
                    (names.actions[j], shared),
                    (names.coordinates[mode], a - shared),
                    (names.momenta[mode], b - shared),
                ]
        result.append(Written(tuple((name, Fraction(n)) for name, n in monomial if n), harmonic, cos, sin))
    return result


def combination(multiples: Sequence[Any], names: Sequence[str]) -> str:
    """Return Σ multiple × name as text, for whole or rational multiples."""
    sizes = ["" if abs(k) == 1 else f"({abs(k)}) " if "/" in str(k) else f"{abs(k)} " for k in multiples]
    terms = [
        f"{'-' if k < 0 else '+'} {size}{name}" for k, size, name in zip(multiples, sizes, names, strict=True) if k
    ]
    return " ".join(terms).removeprefix("+ ")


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
