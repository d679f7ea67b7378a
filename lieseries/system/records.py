"""Results that are plain data: arrays and JSON values."""

from __future__ import annotations

import dataclasses
from typing import ClassVar, Self

from lieseries.system.files import Json, PathLike, write_archive


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    kind: ClassVar[str]

    def save(self, path: PathLike) -> None:
        """Write the result, atomically. `load` reads it, and numpy.load reads its arrays."""
        write_archive(path, self.kind, {field.name: getattr(self, field.name) for field in dataclasses.fields(self)})

    @classmethod
    def from_content(cls, content: dict[str, Json]) -> Self:
        return cls(**{field.name: content[field.name] for field in dataclasses.fields(cls)})
