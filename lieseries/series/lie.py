"""The Lie series exp(L_χ) on graded pieces."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from lieseries.series.ring import Piece, Ring
from lieseries.system.machine import in_order

Graded = dict[int, Piece]


class _Source(NamedTuple):
    """A function h of one order, which adds Σ share(j) L^j h / j!."""

    order: int
    piece: Piece
    share: Callable[[int], Fraction]


def _whole(brackets: int) -> Fraction:
    return Fraction(1)


def _of_first_bracket(brackets: int) -> Fraction:
    return Fraction(1, brackets + 1)


def _of_removed(brackets: int) -> Fraction:
    return Fraction(brackets, brackets + 1)


def apply_lie_series(
    ring: Ring,
    pieces: Graded,
    generator: Mapping[int, Piece],
    order: int,
    first_bracket: Mapping[int, Piece] | None = None,
    on_order: Callable[[int], object] | None = None,
    down_to: int | None = None,
    removed: Mapping[int, Piece] | None = None,
) -> None:
    """Replace f = `pieces` by exp(L_χ) f from `down_to` through `order`. The generator's orders must be positive.

    `first_bracket` is {g, χ} for a further function g that is not in `pieces`; then exp(L_χ) g − g is added too.
    `removed` is a further part R of f, where {g, χ} = −R; then exp(L_χ) (g + R) − g is added, with no cancellation.

    By Horner's rule exp(L) f = f + L(f + L/2 (f + …)). Going from the top order down lets each result replace its
    input, and the largest bracket then occurs once. An f of very few orders is summed term by term instead, all
    orders at once.
    """
    sources = [_Source(s, piece, _of_first_bracket) for s, piece in (first_bracket or {}).items()]
    sources += [_Source(s, piece, _of_removed) for s, piece in (removed or {}).items()]
    horner = _Horner(ring, pieces, generator, sources)
    targets = range(order, (horner.lowest if down_to is None else down_to) - 1, -1)
    # An order reads itself and lower ones alone, so several can be under way while the results land in order.
    side_by_side = ring.gains_from_threads(pieces.values())
    if not side_by_side:
        ring.release()  # The threads' own buffers would lie idle.
    if horner.repeats_itself(order):
        totals: Iterator[Piece | None] = map(horner.term_by_term(order).get, targets)
    else:
        totals = in_order(lambda target: horner.nested(target, 1), targets, side_by_side)
    for target, total in zip(targets, totals, strict=True):
        if total:
            pieces[target] = total
        else:
            pieces.pop(target, None)
        if on_order:
            on_order(target)


class _Horner:
    def __init__(self, ring: Ring, pieces: Graded, generator: Mapping[int, Piece], further: list[_Source]) -> None:
        self.ring, self.pieces, self.generator, self.further = ring, pieces, generator, further
        self._further_orders = {source.order for source in further}
        self.lowest = min([*pieces, *self._further_orders], default=sys.maxsize)
        self._divided = {(step, 1): chi for step, chi in generator.items()}
        self._remembered: dict[tuple[int, int], Piece | None] = {}

    def _divided_by(self, step: int, level: int) -> Piece:
        if (step, level) not in self._divided:
            self._divided[step, level] = self.generator[step].scaled(Fraction(1, level))
        return self._divided[step, level]

    def repeats_itself(self, order: int) -> bool:
        """Return whether each order would go through much the same brackets as the others, with other factorials."""
        sources = len(self.pieces) + len(self.further)
        return len(self.generator) == 1 and 0 < 5 * sources * min(self.generator) <= order - self.lowest

    def term_by_term(self, order: int) -> Graded:
        """Return all orders of Σ L^j f / j!, for a generator of one order."""
        ((step, chi),), terms = self.generator.items(), defaultdict(list)
        for first, term, share in [*(_Source(*own, _whole) for own in self.pieces.items()), *self.further]:
            if share(0):
                terms[first].append(term)
            for j, target in enumerate(range(first + step, order + 1, step), 1):
                factor = share(j) / (share(j - 1) or 1) / j
                if not (term := term.bracket(chi if factor == 1 else chi.scaled(factor))):
                    break
                terms[target].append(term)
        is_untouched = {s for s in self.pieces if len(terms[s]) == 1}
        return {s: own[0] if s in is_untouched else self.ring.sum(own) for s, own in terms.items()}

    def nested(self, target: int, level: int) -> Piece | None:
        """Return order `target` of f + L/level (f + L/(level + 1) (f + …))."""
        if (target, level) in self._remembered:
            return self._remembered[target, level]
        pairs = []
        for step in self.generator:
            if target - step >= self.lowest and (inner := self.nested(target - step, level + 1)):
                pairs.append((inner, self._divided_by(step, level)))
        total = self.pieces.get(target)
        if pairs or target in self._further_orders:
            addends = [] if total is None else [total]
            for source in self.further:
                if source.order == target and (share := source.share(level - 1)):
                    addends.append(source.piece.scaled(share))
            total = self.ring.sum_with_brackets(addends, pairs)
        if len(self.generator) > 1:  # With one order in χ no value is asked for twice.
            self._remembered[target, level] = total
        return total
