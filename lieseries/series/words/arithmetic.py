"""Arithmetic on unevaluated sums of doubles, called words. docs/proof-words.md proves what each function states.

The functions take anything that rounds as doubles do: floats, or the vectors from which `lanes.py` emits machine code.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol, Self, TypeVar

from lieseries.scalars.rounding import UNIT_ROUNDOFF

_SPLITTER = 2.0**27 + 1


class Double(Protocol):
    def __add__(self, other: Self, /) -> Self: ...
    def __sub__(self, other: Self, /) -> Self: ...
    def __mul__(self, other: Self | float, /) -> Self: ...
    def __abs__(self) -> Self: ...


Word = TypeVar("Word", bound=Double)


def two_sum(a: Word, b: Word) -> tuple[Word, Word]:
    """Return the rounded a + b, and exactly what it misses."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def _halves(a: Word) -> tuple[Word, Word]:
    lifted = a * _SPLITTER
    high = lifted - (lifted - a)
    return high, a - high


def split_product(a: Word, b: Word) -> tuple[Word, Word]:
    """Return the rounded a b, and exactly what it misses, with no fused operation."""
    product, (a_high, a_low), (b_high, b_low) = a * b, _halves(a), _halves(b)
    return product, a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low


def _size(words: Sequence[Word]) -> Word:
    """Return Σ |word|, summed as a tree so that the additions overlap."""
    half = len(words) // 2
    return _size(words[:half]) + _size(words[half:]) if half else words[0].__abs__()


def _carried(words: Sequence[Word]) -> list[Word]:
    """Return words with the same exact sum, of which the first is that sum as added from the last word up."""
    result = list(words)
    for k in reversed(range(len(result) - 1)):
        result[k], result[k + 1] = two_sum(result[k], result[k + 1])
    return result


def add_product(
    total: Sequence[Word], x: Sequence[Word], y: Sequence[Word], two_product: Callable[[Word, Word], tuple[Word, Word]]
) -> tuple[list[Word], Word]:
    """Return (words, slack) with |Σ words − (Σ total + Σ x Σ y)| ≤ slack, up to the rounding of slack itself."""
    last, words = len(total) - 1, []
    waiting: list[Word] = []
    for level in range(last):  # These levels are exact: what one misses goes down to the next.
        products = [two_product(x[i], y[level - i]) for i in range(level + 1)]
        word, addends = total[level], [product for product, _ in products] + waiting
        waiting = [missed for _, missed in products]
        for addend in addends:
            word, missed = two_sum(word, addend)
            waiting.append(missed)
        words.append(word)
    rounded = [x[i] * y[last - i] for i in range(last + 1)]
    addends = [total[last], *rounded, *waiting]
    while len(addends) > 1:
        rounded.append(addends[0] + addends[1])
        addends = [*addends[2:], rounded[-1]]
    dropped = [x[i] * _size(y[last + 1 - i :]) for i in range(1, last + 1)]
    return _carried([*words, addends[0]]), _size(rounded) * UNIT_ROUNDOFF + _size(dropped)


def add(x: Sequence[Word], y: Sequence[Word]) -> tuple[list[Word], Word]:
    """Return (words, slack) with |Σ words − (Σ x + Σ y)| ≤ slack, up to the rounding of slack itself.

    The words fall in size, whatever has cancelled.
    """
    rest, words = [word for pair in zip(x, y, strict=True) for word in pair], []
    for _ in x:
        first, *rest = _carried(rest)
        words.append(first)
    for _ in x[1:]:
        words = _carried(words)
    return words, _size(rest)
