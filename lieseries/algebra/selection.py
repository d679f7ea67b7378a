"""Parts of a series by degree and harmonic, and single coefficients."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction

import numpy as np
import symengine as se

from lieseries.algebra.charts import remembered
from lieseries.algebra.pieces import carried_over, mapped
from lieseries.algebra.truncated import Truncated
from lieseries.algebra.variables import F, Kind, Variables, variables_of
from lieseries.problem.hamiltonian import symbols_of
from lieseries.problem.options import whole_number
from lieseries.series.blocks import Exponents
from lieseries.series.real_form import written_terms
from lieseries.series.ring import Piece, Shown
from lieseries.series.space import Space
from lieseries.symbolic.angles import is_wave, split_phase
from lieseries.symbolic.trees import Expr, factors_of, summands
from lieseries.system.errors import InputError, shorten

_LARGEST = 10**6


def _as_power(factor: Expr) -> tuple[Expr, Fraction]:
    if factor.is_Pow and isinstance(exponent := factor.args[1], se.Rational):
        return factor.args[0], Fraction(int(exponent.p), int(exponent.q))
    return factor, Fraction(1)


def _by_powers(expr: Expr, symbols: Sequence[Expr]) -> list[tuple[list[Fraction], Expr, Expr]]:
    """Return each summand's powers of the symbols, its coefficient, and the summand itself."""
    found = []
    for term in summands(expr.expand()):
        powers, rest = dict.fromkeys(symbols, Fraction(0)), []
        for factor in factors_of(term):
            base, exponent = _as_power(factor)
            if base in powers:
                powers[base] += exponent
            elif factor.free_symbols.isdisjoint(symbols):
                rest.append(factor)
            else:
                names = ", ".join(map(str, symbols))
                raise InputError(f"a coefficient holds {shorten(factor)}, so it is no sum of powers of {names}.")
        found.append((list(powers.values()), se.Mul(*rest), term))
    return found


def number_test(given: object, key: str) -> Callable[[int | Fraction], bool]:
    """Return the test that one whole number, several, or a function of a number stands for."""
    if callable(given):
        return lambda n: bool(given(n))
    if isinstance(given, range):
        return lambda n: n == int(n) and int(n) in given
    entries = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return {whole_number(entry, key, -_LARGEST, _LARGEST) for entry in entries}.__contains__


def by_degree(f: F, given: object) -> F:
    """Keep the terms of these degrees in the variables. Beside Cartesian pairs an action counts twice."""
    ring, space, wanted = f.ring, f.ring.space, number_test(given, "degree")
    if ring.actions:

        def kept(expr: Expr) -> Expr:
            return se.Add(*[term for powers, _, term in _by_powers(expr, ring.actions) if wanted(sum(powers))])

        return f.termwise(lambda piece: mapped(piece, ring, lambda x: carried_over(x, ring.field, ring.field, kept)))
    count, modes = space.angle_count, space.size - space.angle_count
    weights = np.repeat([0, 1, space.product_shift, 1], [count, modes, count, modes])

    def marks(exponents: np.ndarray) -> np.ndarray:
        degrees, places = np.unique(exponents @ weights, return_inverse=True)
        return np.array(list(map(wanted, degrees.tolist())), dtype=bool)[places]

    return f.termwise(lambda piece: piece.select(marks))


def _oriented(space: Space, harmonic: Sequence[int]) -> Exponents:
    """Return the one of a term's harmonic and its conjugate's whose first turning entry is positive."""
    return max(tuple(harmonic), tuple(-k if turns else k for k, turns in zip(harmonic, space.turns, strict=False)))


def _harmonic_test(space: Space, given: object) -> Callable[[Exponents], bool]:
    if callable(given):
        return lambda harmonic: bool(given(harmonic))
    entries = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    lengths = {space.size, space.angle_count or space.size}
    if all(isinstance(entry, numbers.Number) for entry in entries):
        entries = [entries] if len(entries) in lengths else [[entry] for entry in entries]
    vectors = [list(entry) if isinstance(entry, Iterable) else [] for entry in entries]
    if any(len(vector) not in lengths for vector in vectors):
        raise InputError(
            f"`harmonic` must be an integer vector of length {' or '.join(map(str, sorted(lengths)))}, a list of "
            f"them, or a function of one, not {shorten(given)}."
        )
    wanted = {_oriented(space, [whole_number(k, "harmonic", -_LARGEST, _LARGEST) for k in x]) for x in vectors}
    return lambda harmonic: any(_oriented(space, harmonic[:length]) in wanted for length in lengths)


def by_harmonic(f: F, given: object) -> F:
    """Keep the terms with these harmonics. As the series is real, k stands for −k too."""
    space, test = f.ring.space, _harmonic_test(f.ring.space, given)
    wanted = functools.cache(lambda harmonic: test(_oriented(space, harmonic)))

    def marks(exponents: np.ndarray) -> np.ndarray:
        return np.array([wanted(tuple(row)) for row in space.harmonics(exponents).tolist()], dtype=bool)

    return f.termwise(lambda piece: piece.select(marks))


class _Monomial:
    """A product of powers of variables and symbols, and of at most one sine or cosine."""

    def __init__(self, variables: Variables, value: object) -> None:
        expr = variables.vocabulary.read(value, "the monomial")
        angles = symbols_of(variables.chart.space.names.angles)
        self.powers: dict[str, Fraction] = {}
        self.wave, self.harmonic, self.sign = "cos", (0,) * len(angles), 1
        for factor in factors_of(expr):
            base, exponent = _as_power(factor)
            if base.is_Symbol and base not in angles:
                x = variables.find(base, "the monomial")
                if x.center != 0:
                    raise InputError(f"the series is in powers of {x.name} less its centre, which is named d{x.name}.")
                self.powers[x.name] = exponent
            elif is_wave(factor) and not any(self.harmonic) and split_phase(factor, angles)[1] == 0:
                written = split_phase(factor, angles)[0]
                self.wave, self.harmonic = type(factor).__name__, max(written, tuple(-k for k in written))
                self.sign *= -1 if self.wave == "sin" and written != self.harmonic else 1
            elif factor in (1, -1):  # symengine takes the sign out of a sine.
                self.sign *= int(factor)
            else:
                raise InputError(
                    f"{shorten(expr)} is no monomial: give powers of variables and symbols, times at most one "
                    "cos(k·φ) or sin(k·φ)."
                )


def coefficient(f: Truncated, total: Piece, value: object) -> Shown:
    """Return the coefficient of a monomial in `total`, which is the sum of the orders of f."""
    ring, variables = f.ring, variables_of(f.chart)
    wanted, count = _Monomial(variables, value), ring.space.angle_count
    held = [variables.by_name[name] for name in wanted.powers]
    order = sum(x.weight * wanted.powers[x.name] for x in held) - f.product_shift
    if step := f.chart.fourier_step:
        order += sum(map(abs, wanted.harmonic[:count])) // step
    if order > f.known:
        raise InputError(f"{shorten(value)} has order {order}, and the series is known through order {f.order} alone.")
    inner = {x.name: wanted.powers[x.name] for x in held if x.kind is Kind.SYMBOL or ring.actions}
    outer = {name: n for name, n in wanted.powers.items() if name not in inner}
    is_polar = any(wanted.harmonic[count:]) or any(x.kind is Kind.MODE_ACTION for x in held)
    form = "actions" if is_polar else "cartesian"
    table = remembered(
        f, form, lambda: {(frozenset(term.monomial), term.harmonic): term for term in written_terms(total, form)}
    )
    term = table.get((frozenset(outer.items()), wanted.harmonic))
    scalar = None if term is None else getattr(term, wanted.wave)
    with ring.field.working():
        shown = ring.present(ring.field.number(0) if scalar is None else scalar * wanted.sign)
    if not inner:
        return shown
    parts = _by_powers(shown, symbols_of(inner))
    return ring.present(ring.field.number(se.Add(*[c for powers, c, _ in parts if powers == list(inner.values())])))
