"""What is proved, as types that no estimate has."""

from __future__ import annotations

import decimal
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from lieseries.algebra.series import Series
from lieseries.normalization.result import NormalForm
from lieseries.system.records import Summarized

Box = dict[str, tuple[float, float]]  # the least and the largest value of each coordinate and momentum
LINEAR, NORMALIZED = "linear", "normalized"


@dataclass(frozen=True)
class Bound:
    """A proved bound. It is no float, so it cannot be mixed up with an estimate; `float(bound)` gives its value.

    Attributes:
        value: The bound, as a double.
        is_lower: Whether it is a lower bound, such as a time. Otherwise it is an upper one.

    Example:
        >>> print(ls.Bound(1.23401e-5))
        <= 1.235e-05 (proved)
    """

    value: float
    is_lower: bool = False

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        if spec:
            raise TypeError("a format would round a Bound either way: use bound.rounded(digits), or float(bound).")
        return str(self)

    def __lt__(self, other: object) -> bool:
        raise TypeError("a Bound is no float, so that it is not mixed up with an estimate: compare float(bound).")

    __le__ = __gt__ = __ge__ = __lt__

    def rounded(self, digits: int = 4) -> float:
        """Return the value to that many `digits`, rounded outward as a double and as the decimal that it prints."""
        if self.value == 0 or math.isinf(self.value):
            return self.value
        context = decimal.Context(prec=digits, rounding=decimal.ROUND_FLOOR if self.is_lower else decimal.ROUND_CEILING)
        return float(context.create_decimal(self.value))

    def __str__(self) -> str:
        return f"{'>=' if self.is_lower else '<='} {self.rounded():.4g} (proved)"


class Question(NamedTuple):
    """What is asked of stability: a time between two radii, or the largest radius that lasts for `time`."""

    radii: tuple[float, float]
    time: float | None
    variables: str | None


@dataclass(frozen=True)
class Stability(Summarized):
    """Orbits that start with every mode within `initial_radius` keep every mode within `radius` for `time`.

    Attributes:
        time: A lower `Bound` on the time, forward and backward. For a map it is a number of turns, forward.
        steps: The steps of the normalization that proves it.
        initial_radius, radius: Radii √(q² + p²) of the modes, in `variables`.
        start, stay: The same in the given variables, as {name: (low, high)}: orbits from the box `start` stay in the
            box `stay`. `start` is None if no box is shown to fit. After Floquet's reduction, they start at time 0.
        variables: "linear" for the linear modes, with no transformation, or "normalized" for the y of x = Ψ(y), where
            Ψ is `Verification.residual.transformation`. Orbits then start in Ψ's image of the one polydisc, and stay in
            that of the other.
        radii: For "linear", and with a residual for "normalized", a start and a stay that hold for the same time.
        method: "majorants" or "residual".
        curve: For the same keys, more triples of an initial radius, a proved time and a stay, which `plot` draws.

    Example:
        >>> pendulum = ls.Hamiltonian("p^2/2 - cos(q)", coordinates="q", momenta="p")
        >>> stable = ls.verify(pendulum, degree=8, radius=0.2, initial_radius=0.1).stability
        >>> stable.variables, float(stable.time) > 1e6, stable.stay["q"]
        ('linear', True, (-0.2001, 0.2001))
    """

    time: Bound
    steps: int
    initial_radius: float
    radius: float
    start: Box | None
    stay: Box
    variables: str
    radii: dict[str, tuple[float, float]]
    method: str
    curve: dict[str, list[tuple[float, float, float]]] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Residual(Summarized):
    """How nearly a polynomial x = Ψ(y) takes the problem to the flow of Z.

    Attributes:
        steps: The order at which Z ends. Ψ has the degree steps + 1.
        precision: The bits of the balls in which it was checked.
        radius: The bounds hold for real angles, where every mode of y is within this radius.
        bounds: For each given variable, a `Bound` on that component of X_H∘Ψ − {Ψ, Z}, where X_H is the vector field
            of H. For a map F it is F∘Ψ − Ψ∘N, where N is the flow of Z − Z₀ for one unit of time, then that of Z₀,
            and then the reflection of each saddle with a negative multiplier.
        transformation: Ψ, as a `Series` in y for each given coordinate and momentum.
        normal_form: Z without its leading constant, as a `Series`.

    Example:
        >>> henon = ls.Map(["0.6*x + 0.8*(p + x^2)", "0.6*(p + x^2) - 0.8*x"], coordinates="x", momenta="p")
        >>> residual = ls.verify(henon, degree=10, radius=0.05).residual
        >>> float(residual.bounds["x"]) < 1e-10
        True
    """

    steps: int
    precision: int
    radius: float
    bounds: dict[str, Bound]
    transformation: dict[str, Series] = field(repr=False)
    normal_form: Series = field(repr=False)


@dataclass(frozen=True, eq=False)
class Statement:
    """The figures of a proof. `Verification` explains them."""

    steps: int
    radius: float
    order: int
    proof_order: int
    remainder_bound: Bound | None
    remainder_norm: float | None
    parts: dict[str, Bound]
    displacement: dict[str, Bound]
    drift_rates: dict[str, Bound]
    integrals: dict[str, str]
    stability: Stability | None
    notes: list[str]
    seconds: float
    normal_form: NormalForm
    residual: Residual | None = None
    normalized_stability: Stability | None = None
