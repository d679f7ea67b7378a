"""The terms of functions on Kepler's orbit, and their products."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from flint import fmpq

from lieseries.kepler.quotients import Polynomial, Quotient

Harmonic = tuple[int, ...]
# The special functions, each with a mean of zero: f − l, log(r/a) less its mean, and the integral of f − l over l.
CENTRE, LOGARITHM, INTEGRAL = range(3)
PLAIN = (0, 0, 0)
_BASE = 1 << 16
_HALF = fmpq(1, 2)


class Key(NamedTuple):
    harmonic: Harmonic  # its first non-zero entry is positive
    is_sine: bool = False
    e: int = 0
    s: int = 0  # the power of sin i: 0 or 1
    special: tuple[int, ...] = PLAIN

    @property
    def is_periodic(self) -> bool:
        """Whether the term changes along the orbit."""
        return bool(self.harmonic[0]) or self.special != PLAIN


Entries = Iterable[tuple[Key, Quotient]]
Row = tuple[int, int, bool, int, Polynomial]  # the power of e, the harmonic, is sine, the rest, the numerator
Sums = dict[tuple[int, bool, int], Polynomial]  # by the harmonic, is sine and the rest


def shifted(powers: tuple[int, ...], index: int, change: int) -> tuple[int, ...]:
    return tuple(n + change * (j == index) for j, n in enumerate(powers))


def _code(digits: Sequence[int]) -> int:
    return functools.reduce(lambda code, digit: code * _BASE + digit, digits)


@functools.lru_cache(maxsize=1 << 16)
def _digits(code: int, count: int) -> tuple[int, ...]:
    digits = []
    for _ in range(count - 1):
        code, digit = divmod(code + _BASE // 2, _BASE)
        digits.append(digit - _BASE // 2)
    return (code, *reversed(digits))


def is_backward(harmonic: Harmonic) -> bool:
    return next(filter(None, harmonic), 0) < 0


def turned(key: Key, value: Quotient) -> tuple[Key, Quotient]:
    """Return the same term, written with the opposite harmonic."""
    return key._replace(harmonic=tuple(-m for m in key.harmonic)), value.scaled(-1) if key.is_sine else value


def packed_terms(entries: Entries) -> list[Row]:
    """Return the terms by rising power of e, with integers for their keys, which a product adds."""
    rows = [
        (key.e, _code(key.harmonic), key.is_sine, _code((x.powers, key.e, key.s, *key.special)), x.numerator)
        for key, x in entries
    ]
    return sorted(rows, key=lambda row: row[0])


def unpacked_terms(sums: Sums, size: int) -> list[tuple[Key, Quotient]]:
    """Return the terms of the products that `add_product` gathered, in `size` angles."""
    entries = []
    for (code, is_sine, rest), numerator in sums.items():
        powers, e, s, *special = _digits(rest, 3 + len(PLAIN))
        entries.append((Key(_digits(code, size), is_sine, e, s, tuple(special)), Quotient(numerator * _HALF, powers)))
    return entries


def add_product(f: list[Row], g: list[Row], highest: float, sums: Sums) -> None:
    """Add 2 f g to `sums`. One product of polynomials serves the sum and the difference of two harmonics."""
    for e, code, is_sine, rest, numerator in f:
        for other_e, other_code, other_is_sine, other_rest, other in g:
            if e + other_e > highest:
                break
            value, gives_sine, joined = numerator * other, is_sine != other_is_sine, rest + other_rest
            difference = code - other_code
            for harmonic, subtracts in (
                (code + other_code, is_sine and other_is_sine),
                (abs(difference), gives_sine and other_is_sine != (difference < 0)),
            ):
                total = sums.get((harmonic, gives_sine, joined))
                if total is None:
                    sums[harmonic, gives_sine, joined] = -value if subtracts else value * 1  # A copy, as sums change.
                elif subtracts:
                    total.isub(value)
                else:
                    total.iadd(value)
