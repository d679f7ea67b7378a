"""Variables, symbols, a ring and a grading, with no Hamiltonian behind them."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import symengine as se

from lieseries.algebra.charts import FreeChart
from lieseries.algebra.conversion import in_chart, require_convertible
from lieseries.algebra.series import Series
from lieseries.algebra.variables import variables_of
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.options import MAX_ORDER, OPTION_KEYS, read_options, whole_number
from lieseries.series.blocks import MODES, Block
from lieseries.symbolic.foreign import Foreign
from lieseries.symbolic.trees import call
from lieseries.symbolic.vocabulary import AlreadyRead
from lieseries.system.errors import InputError, shorten, suggestion

_UNUSED_SMALL_PARAMETER = "book_keeping"
_KEYWORDS = (
    "actions", "angles", "coordinates", "momenta", "parameters", "symbols", "small_parameter", "weights", "signs",
    "center", "order", "degree", "fourier_step", "coefficients", "precision", "pairs",
)  # fmt: skip


class PhaseSpace:
    """Variables, symbols, a ring and a grading. It makes series from expressions.

    Args:
        actions, angles, coordinates, momenta, parameters, symbols, small_parameter, weights, signs: As in
            `Hamiltonian`.
        center, order, degree, fourier_step, coefficients, precision: As in `normalize`.
        pairs: The kind of each Cartesian pair, by default "center". It says what the pair's action is.
        **others: Refused, with a hint.

    Attributes:
        variables: The declared variables, in the order of a point's columns.
        actions, angles: An action and an angle for every pair.
        symbols, order, coefficients: As given, or their defaults.

    Example:
        >>> space = ls.PhaseSpace(actions="I", angles="phi", symbols="eps", small_parameter="eps", order=2)
        >>> h = space.series("I^2/2 + eps*cos(phi)")
        >>> h.average().sympy()
        I**2/2
    """

    def __init__(
        self,
        *,
        actions: object = (),
        angles: object = (),
        coordinates: object = (),
        momenta: object = (),
        parameters: Mapping[Foreign, object] | None = None,
        symbols: object = (),
        small_parameter: object = None,
        weights: Mapping[Foreign, int] | None = None,
        signs: Mapping[Foreign, int] | None = None,
        center: object = None,
        order: int | None = None,
        degree: int | None = None,
        fourier_step: int | None = None,
        coefficients: str | None = None,
        precision: int | None = None,
        pairs: object = None,
        **others: object,
    ) -> None:
        for key in others:
            hint = " It belongs to a normalization." if key in OPTION_KEYS else suggestion(key, _KEYWORDS)
            raise InputError(f"a phase space takes no `{shorten(key)}`.{hint}")
        declare = functools.partial(
            Hamiltonian, actions=actions, angles=angles, coordinates=coordinates, momenta=momenta, symbols=symbols
        )
        declare = functools.partial(declare, weights=weights, signs=signs)
        names = declare(0, parameters=parameters, small_parameter=small_parameter)
        if order is None and degree is None:
            if names.coordinates or center is not None or names.graded_values:
                raise InputError("say how far series are kept: give `order`, or `degree` for Cartesian pairs.")
            order = 0
        if order is not None and degree is not None and whole_number(degree, "degree", 2, 10**9) - 2 != order:
            raise InputError(f"`degree` = {degree} does not mean `order` = {shorten(order)}: give one of them.")
        if small_parameter is None and not names.coordinates:  # The gradings of action-angle pairs need one.
            small_parameter = _UNUSED_SMALL_PARAMETER
            parameters = {**(parameters or {}), small_parameter: 1}
        # Rings prepare for the angles that the Hamiltonian holds, and a series may hold any.
        waves = se.Add(*[call("cos", angle) for angle in symbols_of(names.angles)])
        names = declare(AlreadyRead(waves), parameters=parameters, small_parameter=small_parameter)
        ring = {"coefficients": coefficients, "precision": precision}
        options = read_options(names, center=center, order=order, degree=degree, fourier_step=fourier_step, **ring)
        whole_number(options.order, "order", 0, MAX_ORDER)
        if names.actions and len(options.center or ()) == len(names.variables):
            raise InputError(
                "the `center` of a phase space holds no angles. To expand in a pair's angle, declare that pair under "
                "`coordinates` and `momenta`."
            )
        self.chart = FreeChart.of(names, options, _blocks(pairs, len(names.coordinates)))
        self.variables, self.symbols = names.variables, names.symbols
        self.order, self.coefficients = options.order, options.coefficients
        # An action and an angle for every pair. Those of the Cartesian pairs are named here.
        self.actions = names.actions + self.chart.space.names.actions[len(names.actions) :]
        self.angles = self.chart.space.names.angles

    def __repr__(self) -> str:
        return (
            f"<PhaseSpace of {', '.join(self.variables)} to order {self.order}, with {self.coefficients} coefficients>"
        )

    def series(self, function: object, order: int | None = None) -> Series:
        """Return a function, expanded through `order`, by default that of the space.

        The function is text, a number, an expression, or a series of a space that differs in its ring or its order.
        """
        order = self.order if order is None else whole_number(order, "order", -2, MAX_ORDER)
        zero = Series(self.chart, {}, max(order, self.order))
        if isinstance(function, Series):
            if function.ring is not zero.ring:
                require_convertible(function.chart, self.chart)
                function = in_chart(function, self.chart)
            return zero.like(function.pieces, min(function.known, order))
        variables = variables_of(self.chart)
        return zero.like(variables.expand(variables.read(function, "the function"), order), order)


def _blocks(pairs: object, count: int) -> list[Block]:
    """Return the blocks that these kinds name. One kind stands for all the pairs."""
    pairs = "center" if pairs is None else pairs
    kinds = list(pairs) if isinstance(pairs, list | tuple) else [pairs]
    for kind in kinds:
        if not isinstance(kind, str) or kind not in MODES:
            raise InputError(f"`pairs` holds {shorten(repr(kind))}, but the kinds are: {', '.join(MODES)}.")
    blocks = [MODES[str(kind)] for kind in kinds]
    blocks *= count // blocks[0].size if isinstance(pairs, str) else 1
    if (covered := sum(block.size for block in blocks)) != count:
        raise InputError(f"`pairs` stands for {covered} Cartesian pairs, but {count} are declared.")
    return blocks
