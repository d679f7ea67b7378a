"""The Lie series exp(L_χ) on graded pieces."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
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
    input, and the largest bracket then occurs once.
    """
    horner = _Horner(ring, pieces, generator, first_bracket or {})
    targets = range(order, (horner.lowest if down_to is None else down_to) - 1, -1)
    # An order reads itself and lower ones alone, so several can be under way while the results land in order.
    side_by_side = ring.gains_from_threads(pieces.values())
    if not side_by_side:
        ring.release()  # The threads' own buffers would lie idle.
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

    def nested(self, target: int, level: int) -> Piece | None:
        """Return order `target` of f + L/level (f + L/(level + 1) (f + …))."""
        if (target, level) in self._remembered:
            return self._remembered[target, level]
        gains = [self.known[target].scaled(Fraction(1, level))] if target in self.known else []
        pairs = []
        for step, chi in self.generator.items():
            if target - step >= self.lowest and (inner := self.nested(target - step, level + 1)):
                if (step, level) not in self._divided:
                    self._divided[step, level] = chi.scaled(Fraction(1, level))
                pairs.append((inner, self._divided[step, level]))
        own = self.pieces.get(target)
        total = self.ring.sum_with_brackets(gains if own is None else [own, *gains], pairs) if gains or pairs else own
        if len(self.generator) > 1:  # With one order in χ no value is asked for twice.
            self._remembered[target, level] = total
        return total
