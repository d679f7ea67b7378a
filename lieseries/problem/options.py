"""The options of a normalization, checked, with their defaults filled in."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Mapping
from dataclasses import dataclass

import symengine as se

from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.scalars.balls import BallField
from lieseries.symbolic.names import listed
from lieseries.symbolic.trees import Expr, to_text
from lieseries.system.errors import InputError, LimitError, shorten, suggestion
from lieseries.system.files import Json

MAX_ORDER = 400
MAX_PRECISION = 8192
OPTION_KEYS = (
    "center", "near", "steps", "order", "degree", "fourier_step", "resonances", "radius", "coefficients", "precision",
    "center_manifold", "eliminate", "eccentricity_order",
)  # fmt: skip
_RINGS = ("float", "exact", "ball")


@dataclass(frozen=True)
class Options:
    center: tuple[Expr, ...] | None
    near: tuple[Expr, ...] | None
    steps: int | None  # None asks for the optimal step
    order: int
    fourier_step: int | None
    resonances: tuple[tuple[int, ...], ...]
    radius: Expr  # or None
    coefficients: str
    precision: int
    center_manifold: bool
    is_precision_given: bool = dataclasses.field(default=True, compare=False)  # or else floats may take more bits

    @property
    def last_step(self) -> int:
        return self.order - 2 if self.steps is None else self.steps

    def encode(self) -> dict[str, Json]:
        """Return JSON values that read_options reads back."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.compare} | {
            "center": self.center and [to_text(x) for x in self.center],
            "near": self.near and [to_text(x) for x in self.near],
            "steps": "optimal" if self.steps is None else self.steps,
            "resonances": [list(vector) for vector in self.resonances],
            "radius": None if self.radius is None else to_text(self.radius),
        }

    def as_given(self) -> dict[str, Json]:
        """Return the same for a new run, which is as free to choose its precision as this one."""
        return self.encode() | ({} if self.is_precision_given else {"precision": None})


def whole_number(value: Json, key: str, least: int, most: int) -> int:
    try:
        number = (
            int(value)
            if not isinstance(value, bool) and abs(float(value)) < 1e300 and int(value) == float(value)
            else None
        )
    except (TypeError, ValueError, OverflowError):
        number = None
    if number is None or number < least:
        raise InputError(f"`{key}` must be a whole number of at least {least}, not {shorten(value)}.")
    if number > most:
        raise LimitError(f"`{key}` = {shorten(number)} is past the limit of {most}.")
    return number


def _entries(value: object) -> list[object]:
    if isinstance(value, str):
        text = value.strip().removeprefix("[").removesuffix("]")
        return list(text.split(",") if "," in text else text.split())
    return list(listed(value))


def _point(hamiltonian: Hamiltonian, value: object, key: str) -> tuple[Expr, ...] | None:
    if value is None:
        return None
    names = hamiltonian.actions + hamiltonian.coordinates + hamiltonian.momenta
    if isinstance(value, Mapping):
        raise InputError(f"`{key}` must be a list of the values of {', '.join(names)}, in this order.")
    entries = _entries(value)
    if hamiltonian.actions and len(entries) == len(hamiltonian.actions):
        entries += [0] * (len(names) - len(entries))
    if len(entries) not in (len(names), len(hamiltonian.variables)):
        whole = f" For an equilibrium of the action-angle pairs too, give {', '.join(hamiltonian.variables)}."
        raise InputError(
            f"`{key}` needs length {len(names)}, for {', '.join(names)}, but has {len(entries)} entries."
            + whole * bool(hamiltonian.actions)
        )
    return tuple(hamiltonian.read_constant(entry, f"`{key}`") for entry in entries)


def positive_number(hamiltonian: Hamiltonian, value: object, key: str) -> Expr:
    number = hamiltonian.read_constant(value, f"`{key}`")
    if number.free_symbols or not 1e-100 < float(BallField().number(number).real) < 1e100:
        raise InputError(f"`{key}` must be a positive number between 1e-100 and 1e100, not {shorten(value)}.")
    return number


def _resonances(value: object, size: int) -> tuple[tuple[int, ...], ...]:
    vectors = [] if value is None else _entries(value)
    if vectors and all(isinstance(entry, numbers.Number) for entry in vectors):
        vectors = [vectors]
    if len(vectors) > 100 or any(len(_entries(vector)) != size for vector in vectors):
        example = [[1, -1, 0, 0, 0, 0][:size]]
        raise InputError(f"`resonances` must be a short list of integer vectors of length {size}, such as {example}.")
    return tuple(tuple(whole_number(k, "resonances", -(10**9), 10**9) for k in _entries(vector)) for vector in vectors)


def _steps_and_order(given: dict[str, Json], is_equilibrium: bool) -> tuple[int | None, int]:
    # The limit on the order is tested after the memory estimate, whose message is the more useful.
    order = whole_number(given["order"], "order", 0, 10**9) if "order" in given else None
    steps = given.get("steps")
    if "degree" in given:
        if not is_equilibrium:
            raise InputError(
                "`degree` is for equilibria. In action space give `steps`, or give the angles in `center` too."
            )
        by_degree = whole_number(given["degree"], "degree", 2, 10**9) - 2
        if steps is not None and steps != by_degree:
            raise InputError(
                f"`degree` = {by_degree + 2} means {by_degree} steps, but `steps` = {shorten(steps)}: give one of them."
            )
        steps = by_degree
    if steps is None:
        if order is None:
            raise InputError("say how far to go: give `steps`, or `degree` for an equilibrium.")
        steps = "optimal" if "radius" in given else order
    if isinstance(steps, str) and not steps.strip().lstrip("+-").isdecimal():
        if steps.strip().lower() != "optimal":
            raise InputError(f'`steps` must be a whole number or "optimal", not {shorten(steps)!r}.')
        if "radius" not in given or order is None or order < 2:
            raise InputError(
                'steps = "optimal" compares remainders, so it needs a `radius` and an `order` of at least 2.'
            )
        return None, order
    steps = whole_number(steps, "steps", 0, 10**9)
    if order is not None and order < steps:
        raise InputError(
            f"`order` = {order} is below `steps` = {steps}: raise `order` to at least {steps}, or leave it out."
        )
    return steps, steps + 3 * ("radius" in given) if order is None else order


def _ring(hamiltonian: Hamiltonian, given: dict[str, Json], averaging: bool) -> tuple[str, int]:
    symbolic = bool(hamiltonian.symbols) or averaging
    name = given.get("coefficients", "exact" if symbolic else "ball" if hamiltonian.intervals else "float")
    name = name.strip().lower() if isinstance(name, str) else name
    if name not in _RINGS:
        hint = suggestion(str(name), _RINGS)
        raise InputError(f'`coefficients` must be "float", "exact" or "ball", not {shorten(name)!r}.{hint}')
    if averaging and (name != "exact" or "radius" in given):
        raise InputError(
            "without a `center` the coefficients are exact functions of the actions, and have no norm: give a `center`."
        )
    if hamiltonian.symbols and (name != "exact" or "radius" in given):
        raise InputError(
            f"the symbols {', '.join(hamiltonian.symbols)} have no values, so the coefficients are exact and have no "
            f"norm: give the values under [parameters]."
        )
    if hamiltonian.intervals and name != "ball":
        raise InputError(
            f'the parameter {next(iter(hamiltonian.intervals))} is an interval, which needs coefficients = "ball".'
        )
    precision = whole_number(given.get("precision", 53), "precision", 8, MAX_PRECISION)
    if precision != 53 and name == "exact":
        raise InputError('`precision` applies to coefficients = "float" and "ball": exact ones are not rounded.')
    return name, max(precision, 53) if name == "float" else precision


def _check_kepler(hamiltonian: Hamiltonian, given: dict[str, Json]) -> None:
    for key in given:
        if hamiltonian.kepler is None and key in ("eliminate", "eccentricity_order"):
            raise InputError(f"`{key}` needs `kepler`. Other problems keep angles through `resonances`.")
        if hamiltonian.kepler is not None and key not in (
            "steps",
            "order",
            "coefficients",
            "eliminate",
            "eccentricity_order",
        ):
            raise InputError(
                f"`{key}` does not go with `kepler`, whose result is an exact function of the actions, with no centre "
                "and no norm. Give `steps`, and the angles to average over in `eliminate`."
            )


def read_options(hamiltonian: Hamiltonian, **values: object) -> Options:
    if not isinstance(hamiltonian, Hamiltonian):
        raise InputError(f"the first argument must be an ls.Hamiltonian, not {shorten(repr(hamiltonian))}.")
    for key in values:
        if key in ("parameters", "symbols", "small_parameter", "weights", "signs", "kepler"):
            raise InputError(f"`{key}` is a keyword of ls.Hamiltonian. For other values, use its `with_parameters`.")
        if key not in OPTION_KEYS:
            raise InputError(f"unknown option '{shorten(key)}'.{suggestion(key, OPTION_KEYS)}")
    given = {key: value for key, value in values.items() if value is not None}
    _check_kepler(hamiltonian, given)
    center, near = (_point(hamiltonian, given.get(key), key) for key in ("center", "near"))
    if center and near:
        raise InputError("give `center` or `near`, not both.")
    is_equilibrium = bool(hamiltonian.coordinates) or len(center or near or ()) == len(hamiltonian.variables)
    if not is_equilibrium:
        if near or given.get("center_manifold"):
            raise InputError(
                "`near` and `center_manifold` are for equilibria, whose point gives the angles too. In action space "
                "give a `center`."
            )
        if hamiltonian.small_parameter is None and (center or not hamiltonian.weights):
            raise InputError(
                "an action-angle problem needs a `small_parameter`: name the ε that multiplies the perturbation. For "
                "an equilibrium, give the angles too in `center` or `near`."
            )
    elif not center and not near:
        center = (se.Integer(0),) * (len(hamiltonian.variables) - len(hamiltonian.angles))
    if not isinstance(given.get("center_manifold", False), bool):
        raise InputError(f"`center_manifold` must be true or false, not {shorten(given['center_manifold'])!r}.")
    fourier_step = whole_number(given["fourier_step"], "fourier_step", 1, 1000) if "fourier_step" in given else None
    if fourier_step and not (hamiltonian.angles and (center or near)):
        raise InputError("`fourier_step` needs angles and a `center`.")
    steps, order = _steps_and_order(given, is_equilibrium)
    resonances = _resonances(given.get("resonances"), len(hamiltonian.variables) // 2)
    radius = positive_number(hamiltonian, given["radius"], "radius") if "radius" in given else None
    coefficients, precision = _ring(hamiltonian, given, averaging=not center and not near)
    return Options(
        center,
        near,
        steps,
        order,
        fourier_step,
        resonances,
        radius,
        coefficients,
        precision,
        bool(given.get("center_manifold")),
        "precision" in given,
    )
