"""Enclosures of the Fourier coefficients of an analytic function of the angles, accurate far down their decay."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from flint import acb, arb, fmpq

from lieseries.expansion.fourier.strip import Disc, shell_sum, strip_width, supremum
from lieseries.scalars.balls import BallEvaluator, precision, upper
from lieseries.series.harmonics import half_ball, half_count, lattice
from lieseries.series.ring import Piece, Ring
from lieseries.symbolic.angles import is_trigonometric_polynomial, is_wave, split_phase
from lieseries.symbolic.trees import Expr, Substitution, subexpressions
from lieseries.system.errors import InputError, LimitError, shorten

Balls: TypeAlias = np.ndarray | arb
MAX_SAMPLES = 20_000_000
_GUARD_BITS = 12


def proved_decay(
    function: Expr, angles: Sequence[Expr], values: Mapping[Expr, arb], radius: int
) -> tuple[float, float]:
    """Return (S, σ) with |c_k| ≤ S exp(−σ|k|) proved, chosen to be small at |k| = radius."""
    measured = strip_width(function, angles, Substitution({}), values)
    discs = {symbol: Disc(acb(ball), arb(0)) for symbol, ball in values.items()}
    best = (math.inf, 0.0, 0.0)
    widths = (
        [measured * share for share in (0.97, 0.9, 0.75, 0.5, 0.25, 0.1)]
        if measured < 8
        else [8, 6, 4, 3, 2, 1, 0.5, 0.2]
    )
    for width in widths:
        size = max(supremum(function, angles, width, discs), 1e-300)
        if size < math.inf and math.log(size) - width * (radius + 4) >= best[0]:
            break
        best = min(best, (math.log(size) - width * (radius + 4), size, width))
    if best[0] == math.inf:
        raise InputError(
            f"{shorten(function)} cannot be shown to be analytic near the real torus: it is singular or nearly so."
        )
    return best[1], best[2]


class _GridEvaluator(BallEvaluator):
    """Evaluates on numpy arrays of balls."""

    def add(self, terms: list[Balls]) -> Balls:
        return super().add([np.asarray(term, dtype=object) for term in terms])

    def multiply(self, factors: list[Balls]) -> Balls:
        return super().multiply([np.asarray(factor, dtype=object) for factor in factors])

    def power(self, base: Balls, exponent: Expr) -> Balls:
        return np.frompyfunc(lambda ball: BallEvaluator.power(self, ball, exponent), 1, 1)(base)

    def function(self, name: str, argument: Balls) -> Balls:
        return np.frompyfunc(lambda ball: BallEvaluator.function(self, name, ball), 1, 1)(argument)


def sampled_coefficients(
    function: Expr,
    angles: Sequence[Expr],
    values: Mapping[Expr, arb],
    radius: int,
    bits: int,
    decay: tuple[float, float],
) -> list[acb]:
    """Return the coefficients on the half ball, by a discrete transform in balls and a bound on what it aliases."""
    size, width = decay
    lost_bits = math.ceil(width * radius / math.log(2))
    # On a lattice that is one-to-one on |k| ≤ reach, an alias of |k| ≤ radius has |k| > 2 reach − radius.
    reach = radius
    while not shell_sum(len(angles), width, 2 * reach + 1 - radius) < arb(2) ** -(bits + _GUARD_BITS + lost_bits):
        reach += 1 + reach // 50
    if 4 * half_count(len(angles), reach) > MAX_SAMPLES:
        raise LimitError(
            f"the Fourier coefficients of {shorten(function)} to |k| = {radius} need more than {MAX_SAMPLES:,} "
            f"samples: lower `order`, `fourier_step` or `precision`."
        )
    half_size, z, _ = lattice(len(angles), reach)
    count, steps = 2 * half_size, np.arange(2 * half_size)
    with precision(bits + _GUARD_BITS + lost_bits + 20):
        turns = np.array([arb(fmpq(2 * step, count)) * arb.pi() for step in range(count)], dtype=object)
        evaluator = _GridEvaluator(
            {**values, **{angle: turns[steps * n % count] for angle, n in zip(angles, z, strict=True)}}
        )
        tables: dict[str, Balls] = {}
        for node in subexpressions(function):
            if (
                is_wave(node)
                and is_trigonometric_polynomial(node, angles)
                and (phase := split_phase(node, angles))[1] == 0
            ):
                name = type(node).__name__
                tables[name] = tables[name] if name in tables else evaluator.function(name, turns)
                evaluator.known[node] = tables[name][steps * int(np.dot(phase[0], z)) % count]
        spectrum = acb.dft(evaluator(function).tolist())
        alias = arb(0, upper(size * shell_sum(len(angles), width, 2 * reach + 1 - radius)))
        places = np.array(z) @ half_ball(len(angles), radius).columns[:, : half_count(len(angles), radius)] % count
        coefficients = [spectrum[place] / count + acb(alias, alias) for place in places.tolist()]
    if not all(coefficient.is_finite() for coefficient in coefficients):
        raise InputError(f"{shorten(function)} is not finite and real on the whole real torus.")
    mirrored = Substitution({angle: -angle for angle in angles})(function)
    if mirrored in (function, -function):
        return [acb(c.real) if mirrored == function else acb(0, c.imag) for c in coefficients]
    return coefficients


def fourier_piece(ring: Ring, atom: Expr, angles: Sequence[Expr], radius: int) -> Piece:
    """Return the harmonics of `atom` with |k| ≤ radius."""
    columns = [j for j, angle in enumerate(angles) if angle in atom.free_symbols]
    present = [angles[j] for j in columns]
    values = ring.field.values
    coefficients = sampled_coefficients(
        atom, present, values, radius, ring.bits, proved_decay(atom, present, values, radius)
    )
    exponents = np.zeros((len(coefficients), 2 * ring.space.size), np.int64)
    exponents[:, columns] = half_ball(len(present), radius).columns[:, : len(coefficients)].T
    terms = dict(zip(map(tuple, exponents.tolist()), coefficients, strict=True))
    with ring.field.working():
        terms |= {
            tuple(-k for k in key): value.conjugate() if any(key) else acb(value.real) for key, value in terms.items()
        }
    return ring.piece(terms)
