"""The Lie series exp(L_χ) on graded pieces."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction

from lieseries.series.ring import Piece, Ring

Graded = dict[int, Piece]


def apply_lie_series(
    ring: Ring,
    pieces: Graded,
    generator: Mapping[int, Piece],
    order: int,
    first_bracket: Mapping[int, Piece] | None = None,
    on_order: Callable[[int], object] | None = None,
) -> None:
    """Replace f = `pieces` by exp(L_χ) f through `order`. The generator's orders must be positive.

    `first_bracket` is {g, χ} for a further function g that is not in `pieces`; then exp(L_χ) g − g is added too.

    By Horner's rule exp(L) f = f + L(f + L/2 (f + …)). Going from the top order down lets each result replace its
    input, and the largest bracket then occurs once.
    """
    known = first_bracket or {}
    lowest = min([*pieces, *known], default=order + 1)
    fractions: dict[tuple[int, int], Piece] = {}
    remembered: dict[tuple[int, int], Piece | None] = {}

    def nested(target: int, level: int) -> Piece | None:
        """Return order `target` of f + L/level (f + L/(level + 1) (f + …))."""
        if (target, level) in remembered:
            return remembered[target, level]
        parts = [pieces[target]] if target in pieces else []
        if target in known:
            parts.append(known[target].scaled(Fraction(1, level)) if level > 1 else known[target])
        for step, chi in generator.items():
            if target - step >= lowest and (inner := nested(target - step, level + 1)):
                if (step, level) not in fractions:
                    fractions[step, level] = chi.scaled(Fraction(1, level)) if level > 1 else chi
                parts.append(inner.bracket(fractions[step, level]))
        total = (parts[0] if len(parts) == 1 and target in pieces else ring.sum(parts)) if parts else None
        if len(generator) > 1:  # With one order in χ no value is asked for twice.
            remembered[target, level] = total
        return total

    for target in range(order, lowest - 1, -1):
        if total := nested(target, 1):
            pieces[target] = total
        else:
            pieces.pop(target, None)
        if on_order:
            on_order(target)
