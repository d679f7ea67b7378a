"""Chooses the field and the ring of a problem. No other module knows them all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from flint import arb

from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.options import Options
from lieseries.scalars.balls import SETUP_BITS, BallField
from lieseries.scalars.exact import ExactField
from lieseries.scalars.field import Field, Scalar
from lieseries.series.ring import Ring
from lieseries.series.space import Space
from lieseries.symbolic.trees import Expr


def _free_actions(hamiltonian: Hamiltonian, options: Options) -> list[Expr]:
    """Return the actions that stay in the coefficients, since there is no centre to expand around."""
    return [] if options.center or options.near else symbols_of(hamiltonian.actions)


def new_field(hamiltonian: Hamiltonian, options: Options, values: Mapping[Expr, arb] | None = None) -> Field:
    """Return an empty field. `values` are balls for symbols that stand for computed numbers."""
    if options.coefficients == "exact":
        symbols = symbols_of(hamiltonian.symbols)
        return ExactField(len(hamiltonian.variables), symbols, _free_actions(hamiltonian, options))
    field = BallField(max(SETUP_BITS, options.precision + 256))
    intervals = {symbol: interval.ball(field) for symbol, interval in hamiltonian.intervals.items()}
    return BallField(field.bits, intervals | dict(values or {}))


def new_ring(
    hamiltonian: Hamiltonian, options: Options, space: Space, field: Field, frequencies: Sequence[Scalar]
) -> Ring:
    # Each ring is imported when it is chosen: the compiled ones take a while to load.
    if isinstance(field, ExactField):
        from lieseries.series.exact import ExactRing

        symbolic = any(map(field.is_symbolic, frequencies))
        return ExactRing(space, field, _free_actions(hamiltonian, options), by_mode_harmonic=symbolic)
    if options.precision != 53:
        from lieseries.series.plain import PlainRing

        return PlainRing(space, field, options.precision)
    from lieseries.series.doubles.ring import DoubleRing

    held = hamiltonian.core.free_symbols
    angles = [j for j, angle in enumerate(symbols_of(hamiltonian.angles)) if angle in held]
    return DoubleRing(space, field, options.coefficients == "ball", angles)
