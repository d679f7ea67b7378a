"""Chooses the field and the ring of a problem. No other module knows them all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from flint import arb

from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.options import Options
from lieseries.scalars.balls import SETUP_BITS, BallField
from lieseries.scalars.exact import ExactField
from lieseries.scalars.field import Field, Scalar
from lieseries.scalars.half_angles import HalfAngleField
from lieseries.series.ranked.choice import has_many_modes, highest_degree
from lieseries.series.ring import Ring
from lieseries.series.space import Space
from lieseries.symbolic.trees import Expr

COMPILED_BITS = 212  # the most that a compiled ring has


def _free_actions(hamiltonian: Hamiltonian, options: Options) -> list[Expr]:
    """Return the actions that stay in the coefficients, since there is no centre to expand around."""
    return [] if options.center or options.near else symbols_of(hamiltonian.actions)


def new_field(hamiltonian: Hamiltonian, options: Options, values: Mapping[Expr, arb] | None = None) -> Field:
    """Return an empty field. `values` are balls for symbols that stand for computed numbers."""
    if options.coefficients == "exact":
        symbols = symbols_of(hamiltonian.symbols)
        either, negative = (symbols_of(x for x, s in hamiltonian.signs.items() if s == sign) for sign in (0, -1))
        signed = [*_free_actions(hamiltonian, options), *either]
        # A map's matrix holds the sine and the cosine of its tune, and is symplectic only if they are related.
        kind = HalfAngleField if hamiltonian.is_map else ExactField
        return kind(len(hamiltonian.variables), symbols, signed, negative=negative)
    field = BallField(max(SETUP_BITS, options.precision + 256))
    intervals = {symbol: interval.ball(field) for symbol, interval in hamiltonian.intervals.items()}
    return BallField(field.bits, intervals | dict(values or {}))


def arb_ring(options: Options, space: Space, field: Field) -> Ring:
    from lieseries.series.plain import PlainRing

    return PlainRing(space, field, options.precision, options.coefficients == "ball", has_many_modes(space))


def new_ring(
    hamiltonian: Hamiltonian, options: Options, space: Space, field: Field, frequencies: Sequence[Scalar]
) -> Ring:
    # Each ring is imported when it is chosen: the compiled ones take a while to load.
    if isinstance(field, ExactField):
        from lieseries.series.exact import ExactRing

        symbolic = any(map(field.is_symbolic, frequencies))
        return ExactRing(space, field, _free_actions(hamiltonian, options), by_mode_harmonic=symbolic)
    encloses = options.coefficients == "ball"
    many = has_many_modes(space)
    too_high = many and options.order + 2 > highest_degree(2 * (space.size - space.angle_count))
    if too_high or not 53 <= options.precision <= (53 if many else COMPILED_BITS):
        return arb_ring(options, space, field)
    if options.precision > 53:
        from lieseries.series.words.ring import WordRing

        return WordRing(space, field, encloses, 2 if options.precision <= 106 else 4)
    if many:
        from lieseries.series.ranked.ring import RankedRing

        return RankedRing(space, field, encloses)
    from lieseries.series.doubles.ring import DoubleRing

    held = hamiltonian.core.free_symbols
    angles = [j for j, angle in enumerate(symbols_of(hamiltonian.angles)) if angle in held]
    return DoubleRing(space, field, encloses, angles)
