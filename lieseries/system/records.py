"""Results that are plain data: arrays and JSON values."""

from __future__ import annotations

import dataclasses
import html
from typing import ClassVar, Self

import numpy as np

from lieseries.system.errors import shorten
from lieseries.system.files import Json, PathLike, write_archive


def _brief(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"array {value.shape}"
    return f"{value:.6g}" if isinstance(value, float) else shorten(repr(value), 100)


class Summarized:
    """Shows a result's fields in a line, and in Jupyter as a table. An array shows its shape alone."""

    def __init_subclass__(cls) -> None:
        if "__repr__" not in vars(cls):  # Or else `dataclass` would write its own.
            cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def summary(self) -> dict[str, object]:
        """Return what to show, by name."""
        names = [x.name for x in dataclasses.fields(self) if x.repr] if dataclasses.is_dataclass(self) else vars(self)
        return {name: getattr(self, name) for name in names if not name.startswith("_")}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {', '.join(f'{name}={_brief(x)}' for name, x in self.summary().items())}>"

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{name}</th><td>{html.escape(_brief(x))}</td></tr>" for name, x in self.summary().items())
        return f"<table><caption>{type(self).__name__}</caption>{''.join(rows)}</table>"


@dataclasses.dataclass(frozen=True, eq=False)
class Record(Summarized):
    kind: ClassVar[str]

    def save(self, path: PathLike) -> None:
        """Write the result to `path`, atomically. `load` reads it, and numpy.load reads its arrays."""
        write_archive(path, self.kind, {field.name: getattr(self, field.name) for field in dataclasses.fields(self)})

    @classmethod
    def from_content(cls, content: dict[str, Json]) -> Self:
        return cls(**{field.name: content[field.name] for field in dataclasses.fields(cls)})
