"""The chart of a phase space with no Hamiltonian behind it, and what tells two charts apart."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import symengine as se

from lieseries.expansion.chart import Chart
from lieseries.expansion.grading import choose_grading
from lieseries.expansion.rings import new_field, new_ring
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.options import Options
from lieseries.series.blocks import Block
from lieseries.series.resonance import Module
from lieseries.series.ring import Ring
from lieseries.series.space import Names, Space
from lieseries.symbolic.trees import Expr
from lieseries.system.errors import InputError, shorten
from lieseries.system.files import Json

Value = TypeVar("Value")


class FreeChart(Chart):
    """Its variables are the user's own, less the centre. Nothing is rescaled, so brackets are those of expressions."""

    @classmethod
    def of(cls, names: Hamiltonian, options: Options, modes: Sequence[Block]) -> FreeChart:
        field, size, width = new_field(names, options), len(names.variables) // 2, 2 * len(names.coordinates)
        identity = [[field.number(int(row == column)) for column in range(width)] for row in range(width)]
        at_rest, module = [field.number(0)] * size, Module.spanned_by([], size)
        center, grading = list(options.center or ()), choose_grading(names, options)
        return cls(names, options, field, center, modes, identity, at_rest, module, math.inf, grading)

    @functools.cached_property
    def space(self) -> Space:
        given, usual, count = self.hamiltonian, super().space, len(self.hamiltonian.actions)
        taken = set(given.names)

        def fresh(name: str) -> str:
            while name in taken:
                name += "_"
            taken.add(name)
            return name

        def displaced(names: Sequence[str]) -> tuple[str, ...]:
            return tuple(x if self.expansion_point.get(se.Symbol(x), 0) == 0 else fresh("d" + x) for x in names)

        names = Names(
            displaced(given.actions) + tuple(map(fresh, usual.names.actions[count:])),
            given.angles + tuple(map(fresh, usual.names.angles[count:])),
            displaced(given.coordinates),
            displaced(given.momenta),
        )
        return dataclasses.replace(usual, names=names)

    @functools.cached_property
    def ring(self) -> Ring:
        # Any symbol may turn up in a frequency, and the exact ring lays out its terms for that.
        possible = list(map(self.field.number, symbols_of(self.hamiltonian.symbols)))
        return new_ring(self.hamiltonian, self.options, self.space, self.field, possible or self.frequencies)

    @property
    def action_scale(self) -> Expr:
        return se.Integer(1)

    @functools.cached_property
    def offsets(self) -> dict[Expr, Expr]:
        """Each variable that is a displacement from the centre, in the user's variables."""
        pairs = zip(symbols_of(self.space.point_names), symbols_of(self.hamiltonian.variables), strict=True)
        return {own: given - self.expansion_point[given] for own, given in pairs if own != given}

    def description(self) -> dict[str, Json]:
        return super().description() | {"pairs": list(map(repr, self.modes))}


def fields_of(chart: Chart) -> dict[str, Json]:
    """Return the arguments that make the chart again."""
    return {field.name: getattr(chart, field.name) for field in dataclasses.fields(chart)}


def remembered(owner: object, key: object, build: Callable[[], Value]) -> Value:
    """Return `build()`, made once for as long as its owner lives. It is neither pickled nor saved."""
    memory: dict[object, Value] = vars(owner).setdefault("remembered", {})
    if key not in memory:
        memory[key] = build()
    return memory[key]


def require_same_space(first: Chart, second: Chart) -> None:
    """Raise unless one chart is a copy of the other, as from a file, another process or the same call."""
    ours, theirs = (remembered(chart, "description", chart.description) for chart in (first, second))
    if type(first) is not type(second):
        cause = "they are of different kinds, such as a phase space and a normal form"
    elif keys := [key for key in ours | theirs if key != "sympy_symbols" and ours.get(key) != theirs.get(key)]:
        key = next((key for key in keys if key != "expression"), "expression")
        cause = f"`{key}` is {shorten(ours.get(key))} in one and {shorten(theirs.get(key))} in the other"
    elif not _have_same_modes(first, second):
        cause = "their modes differ"
    else:
        return
    raise InputError(
        f"the series belong to different spaces: {cause}. Both must be series of the same normal form or of the same "
        "phase space: make them with its method `series`."
    )


def _have_same_modes(first: Chart, second: Chart) -> bool:
    """One problem can have two sets of modes, if one was found with symbols that were given their values later."""
    if first.space != second.space:
        return False
    rows = zip(getattr(first, "matrix", ()), getattr(second, "matrix", ()), strict=True)
    return all(
        first.field.enclose(x).overlaps(second.field.enclose(y))
        or (first.field.is_symbolic(x) and second.field.is_symbolic(y))
        for ours, theirs in rows
        for x, y in zip(ours, theirs, strict=True)
    )
