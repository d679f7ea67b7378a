"""The Lie series exp(L_χ) on graded pieces."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction

from lieseries.series.ring import Piece, Ring
from lieseries.system.machine import in_order

Graded = dict[int, Piece]


def apply_lie_series(
    ring: Ring,
    pieces: Graded,
    generator: Mapping[int, Piece],
    order: int,
    first_bracket: Mapping[int, Piece] | None = None,
    on_order: Callable[[int], object] | None = None,
    down_to: int | None = None,
) -> None:
    """Replace f = `pieces` by exp(L_χ) f from `down_to` through `order`. The generator's orders must be positive.

    `first_bracket` is {g, χ} for a further function g that is not in `pieces`; then exp(L_χ) g − g is added too.

    By Horner's rule exp(L) f = f + L(f + L/2 (f + …)). Going from the top order down lets each result replace its
    input, and the largest bracket then occurs once. An f of very few orders is summed term by term instead, all
    orders at once.
    """
    horner = _Horner(ring, pieces, generator, first_bracket or {})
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
    def __init__(self, ring: Ring, pieces: Graded, generator: Mapping[int, Piece], known: Mapping[int, Piece]) -> None:
        self.ring, self.pieces, self.generator, self.known = ring, pieces, generator, known
        self.lowest = min([*pieces, *known], default=sys.maxsize)
        self._divided = {(step, 1): chi for step, chi in generator.items()}
        self._remembered: dict[tuple[int, int], Piece | None] = {}

    def _divided_by(self, step: int, level: int) -> Piece:
        if (step, level) not in self._divided:
            self._divided[step, level] = self.generator[step].scaled(Fraction(1, level))
        return self._divided[step, level]

    def repeats_itself(self, order: int) -> bool:
        """Return whether each order would go through much the same brackets as the others, with other factorials."""
        sources = len(self.pieces) + len(self.known)
        return len(self.generator) == 1 and 0 < 5 * sources * min(self.generator) <= order - self.lowest

    def term_by_term(self, order: int) -> Graded:
        """Return all orders of Σ L^j f / j!, for a generator of one order."""
        (step,), terms = self.generator, defaultdict(list)
        for brackets_done, sources in enumerate((self.pieces, self.known)):
            for first, term in sources.items():
                terms[first].append(term)
                for level, target in enumerate(range(first + step, order + 1, step), brackets_done + 1):
                    if not (term := term.bracket(self._divided_by(step, level))):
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
        if pairs or target in self.known:
            addends = [] if total is None else [total]
            if target in self.known:
                addends.append(self.known[target].scaled(Fraction(1, level)))
            total = self.ring.sum_with_brackets(addends, pairs)
        if len(self.generator) > 1:  # With one order in χ no value is asked for twice.
            self._remembered[target, level] = total
        return total
