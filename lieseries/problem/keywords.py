"""The options of a normalization as typed keywords, declared and explained once for every function that takes them."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Sequence
from typing import Literal, SupportsFloat, TypeAlias, TypedDict, TypeVar

import numpy as np

Number: TypeAlias = SupportsFloat | str  # also a symengine or sympy expression
Point: TypeAlias = Sequence[Number] | np.ndarray | str
Function = TypeVar("Function", bound=Callable[..., object])


class OptionKeywords(TypedDict, total=False):
    center: Point | None
    near: Point | None
    steps: int | Literal["optimal"] | None
    degree: int | None
    order: int | None
    radius: Number | None
    fourier_step: int | None
    resonances: Sequence[Sequence[int]] | Sequence[int] | np.ndarray | None
    center_manifold: bool | None
    coefficients: Literal["float", "exact", "ball"] | None
    precision: int | None
    eliminate: Sequence[object] | str | None
    eccentricity_order: int | None


_MEANINGS = """\
center: The expansion point: actions, then coordinates, then momenta. With the angles too, it is an equilibrium of
    every pair. By default it is the Cartesian origin, and an action-angle problem is averaged.
near: In place of `center`, a guess that is refined to an equilibrium, a fixed point or a periodic orbit.
steps: The number of steps, or "optimal" for the one with the least remainder.
degree: At an equilibrium, short for steps = degree − 2.
order: The last order that is kept: by default steps + 3 with a `radius`, and else `steps`.
radius: The domain of the norm: the ball in the scaled actions, and q² + p² ≤ radius² for each mode.
fourier_step: The units of a harmonic's length that count as one order.
resonances: Integer vectors whose harmonics stay in the normal form. Exact resonances stay anyway.
center_manifold: Remove only the terms that couple to the saddles.
coefficients: "float", "exact" or "ball". The default is exact with symbols or for averaging, ball with
    intervals, and else float.
precision: Bits of floats and balls, from 53. If it is left out, floats take more where Z needs them.
eliminate: With `kepler`, the angles to average over, one after another.
eccentricity_order: With `kepler`, expand in e through this power. Left out, the result is in closed form."""


def with_option_keywords(function: Function) -> Function:
    """Spell out `**options` in the signature, and in the place of the line `**options` under the docstring's Args."""
    signature = inspect.signature(function)
    own = [x for x in signature.parameters.values() if x.kind is not x.VAR_KEYWORD]
    options = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint.__forward_arg__)
        for name, hint in OptionKeywords.__annotations__.items()
    ]
    ordered = sorted([*options, *own], key=lambda x: x.kind)
    function.__signature__ = signature.replace(parameters=ordered)  # type: ignore[attr-defined]
    if function.__doc__:  # python -OO has none
        text = inspect.cleandoc(function.__doc__)
        function.__doc__ = text.replace("    **options", textwrap.indent(_MEANINGS, "    "))
    return function
