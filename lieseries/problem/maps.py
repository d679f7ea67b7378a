"""A symplectic map with its variables and parameters, checked once at the entry."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import symengine as se

from lieseries.problem.elements import Cell, Explicit, Flow, flow_of
from lieseries.problem.hamiltonian import Hamiltonian, symbols_of
from lieseries.problem.options import whole_number
from lieseries.scalars.exact import ExactField
from lieseries.symbolic.foreign import Foreign
from lieseries.symbolic.names import listed
from lieseries.symbolic.text import typed_text
from lieseries.symbolic.trees import Expr, to_text
from lieseries.symbolic.vocabulary import AlreadyRead
from lieseries.system.errors import InputError, LimitError, shorten, suggestion
from lieseries.system.files import Json

MAX_PAIRS = 6
MAX_ELEMENTS = 100_000
_MAX_NESTING = 20
_KINDS = ("kick", "flow", "map")
_KEYS = (*_KINDS, "time", "repeat")


class Map(Hamiltonian):
    """A real analytic symplectic map. `normalize` takes it in the place of a Hamiltonian.

    Args:
        images: The images of the coordinates and then of the momenta. Or elements, in the order in which they act:
            {"kick": V} for p → p − ∂V/∂q, {"flow": H, "time": t}, and {"map": images or elements}. Each element may
            have a "repeat".
        coordinates, momenta, parameters, symbols, small_parameter, weights, signs, sympy_symbols: As in `Hamiltonian`.

    Attributes:
        definition: The images or the elements, as they were written.

    Example:
        >>> M = ls.Map(["x + p - K*sin(x)", "p - K*sin(x)"], coordinates="x", momenta="p", parameters={"K": 0.8})
        >>> ls.normalize(M, degree=4, coefficients="exact").frequency_map(sympy=True)
        [-5*I/32 + acos(3/5)]
    """

    is_map = True

    def __init__(
        self,
        images: object,
        *,
        coordinates: object = (),
        momenta: object = (),
        parameters: Mapping[Foreign, object] | None = None,
        symbols: object = (),
        small_parameter: object = None,
        weights: Mapping[Foreign, int] | None = None,
        signs: Mapping[Foreign, int] | None = None,
        sympy_symbols: object = None,
    ) -> None:
        super().__init__(
            0,
            coordinates=coordinates,
            momenta=momenta,
            parameters=parameters,
            symbols=symbols,
            small_parameter=small_parameter,
            weights=weights,
            signs=signs,
            sympy_symbols=sympy_symbols,
        )
        if len(self.coordinates) > MAX_PAIRS:
            raise LimitError(f"the map has {len(self.coordinates)} pairs, past the limit of {MAX_PAIRS} for maps.")
        self.definition = self._read_list(images, "the map", 0)
        self.resolve_signs()
        self.cell = Cell(self._parts(self.definition, "the map"))
        if len(self.cell) > MAX_ELEMENTS:
            raise LimitError(f"the map has {len(self.cell):,} elements, past the limit of {MAX_ELEMENTS:,}.")

    def __repr__(self) -> str:
        return f"<Map {shorten(self.text, 200)}>"

    @property
    def text(self) -> str:
        """What the user wrote, for reports."""

        def words(entries: list[Json]) -> str:
            if not isinstance(entries[0], dict):
                return ", ".join(
                    f"{x} -> {typed_text(image)}" for x, image in zip(self.variables, entries, strict=True)
                )
            return "; ".join(map(element, entries))

        def element(entry: dict[str, Json]) -> str:
            if "map" in entry:
                own = f"({words(entry['map'])})"
            else:
                own = (
                    f"kick {typed_text(entry['kick'])}"
                    if "kick" in entry
                    else f"flow of {typed_text(entry['flow'])} for {typed_text(entry['time'])}"
                )
            return f"{entry['repeat']} times {own}" if entry["repeat"] > 1 else own

        return words(self.definition)

    def _read_list(self, given: object, what: str, depth: int) -> list[Json]:
        if depth > _MAX_NESTING:
            raise LimitError(f"the map's elements are nested more than {_MAX_NESTING} levels deep.")
        if isinstance(given, str):
            entries = list[object](given.strip().removeprefix("[").removesuffix("]").split(","))
        else:
            entries = listed(given)
        if entries and all(isinstance(entry, Mapping) for entry in entries):
            suffix = f" of {what}" * bool(depth)
            return [self._read_element(entry, f"element {n}{suffix}", depth) for n, entry in enumerate(entries, 1)]
        if len(entries) != len(self.variables) or any(isinstance(entry, Mapping) for entry in entries):
            raise InputError(
                f"{what} needs the {len(self.variables)} images of {', '.join(self.variables)}, in this order, but has "
                f'{len(entries)} entries. Or give a list of elements alone, such as {{ kick = "x^3/3" }}.'
            )
        return [
            self.vocabulary.read(x, f"the image of {name} in {what}")
            for name, x in zip(self.variables, entries, strict=True)
        ]

    def _read_element(self, entry: Json, what: str, depth: int) -> dict[str, Json]:
        for key in entry:
            if key not in _KEYS:
                raise InputError(f"{what} has the unknown key '{shorten(key)}'.{suggestion(str(key), _KEYS)}")
        kinds = [kind for kind in _KINDS if kind in entry]
        if len(kinds) != 1 or ("time" in entry) != ("flow" in entry):
            raise InputError(f"{what} must have exactly one of `kick`, `map`, and `flow` with its `time`.")
        read = {key: self.vocabulary.read(entry[key], what) for key in ("kick", "flow", "time") if key in entry}
        if "map" in entry:
            read["map"] = self._read_list(entry["map"], what, depth + 1)
        return read | {"repeat": whole_number(entry.get("repeat", 1), "repeat", 1, MAX_ELEMENTS)}

    def _core(self, expr: Expr) -> Expr:
        return self.read(AlreadyRead(expr), "the map", keep_epsilon=True)

    def _parts(self, entries: list[Json], what: str) -> tuple[Explicit | Flow | Cell, ...]:
        variables = tuple(symbols_of(self.variables))
        if not isinstance(entries[0], dict):
            return (Explicit(what, tuple(map(self._core, entries)), variables),)
        suffix, cells = f" of {what}" * (what != "the map"), []
        for number, entry in enumerate(entries, 1):
            label = f"element {number}{suffix}"
            cell = Cell(
                self._parts(entry["map"], label) if "map" in entry else (self._flow(entry, label),), entry["repeat"]
            )
            if cell.count * len(Cell(cell.parts)) > MAX_ELEMENTS:
                raise LimitError(f"{label} has more than {MAX_ELEMENTS:,} elements, which is the limit.")
            cells.append(cell)
        return tuple(cells)

    def _flow(self, entry: dict[str, Json], label: str) -> Explicit | Flow:
        variables = tuple(symbols_of(self.variables))
        hamiltonian, time = (
            self._core(x) for x in (entry.get("kick", entry.get("flow")), entry.get("time", se.Integer(1)))
        )
        if "kick" in entry and not hamiltonian.free_symbols.isdisjoint(variables[len(self.coordinates) :]):
            raise InputError(f"the kick of {label} holds a momentum. A kick is a potential V(q); else give a `flow`.")
        if not time.free_symbols.isdisjoint(variables):
            raise InputError(f"the `time` of {label} cannot depend on the variables.")
        held = hamiltonian.free_symbols - set(variables)
        positive = self.positive_symbols - set(self.graded_values)
        negative = symbols_of(name for name, sign in self.signs.items() if sign < 0)
        field = ExactField(0, held, held - positive - set(negative), negative=held & set(negative))
        return flow_of(label, hamiltonian, time, variables, field)

    def _keywords_of_map(self) -> dict[str, Json]:
        return {key: value for key, value in super().encode().items() if key not in ("expression", "actions", "angles")}

    def encode(self) -> dict[str, Json]:
        """Return JSON values that Map(**values) reads back."""
        return {"images": _converted(self.definition, to_text), **self._keywords_of_map()}

    def rebuilt(self, **keywords: Json) -> Map:
        del keywords["actions"], keywords["angles"]
        return Map(_converted(self.definition, AlreadyRead), **keywords)


def _converted(definition: Json, convert: Callable[[Expr], object]) -> Json:
    if isinstance(definition, list):
        return [_converted(entry, convert) for entry in definition]
    if isinstance(definition, dict):
        return {key: value if key == "repeat" else _converted(value, convert) for key, value in definition.items()}
    return convert(definition)
