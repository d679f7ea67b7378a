"""Checkpoints: the state of long work, tied to the work that it belongs to."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from lieseries.system.errors import InputError, shorten
from lieseries.system.files import Json, PathLike, read_archive, require_writable, write_archive

State = TypeVar("State")
_TIME_SHARE = 0.05  # of the run that writing checkpoints may take


class Checkpoint:
    """A file that holds the latest state of one piece of work. Without a path it does nothing."""

    def __init__(self, path: PathLike | None, work: Callable[[], Mapping[str, object]]) -> None:
        """`work` describes everything that the result depends on, in JSON values."""
        self.path = path
        self._due = 0.0
        if path is not None:
            require_writable(path)
            self._work = json.loads(json.dumps(work()))

    def restore(self, decode: Callable[[Json], State]) -> State | None:
        """Return the decoded state, or None if there is no checkpoint yet."""
        if self.path is None:
            return None
        for leftover in Path(self.path).parent.iterdir():  # A kill in mid-write leaves one behind.
            if leftover.name.startswith(f".{Path(self.path).name}.") and leftover.name.endswith(".partial"):
                leftover.unlink(missing_ok=True)
        if not os.path.exists(self.path):
            return None
        with read_archive(self.path, "checkpoint") as content:
            found = dict(content["work"])
            if found == self._work:
                return decode(content["state"])
        key = next(key for key in (*self._work, *found) if found.get(key) != self._work.get(key))
        raise InputError(
            f"the checkpoint {self.path} belongs to another problem: its `{key}` is {shorten(found.get(key))}, not "
            f"{shorten(self._work.get(key))}. Name another file, or delete that one."
        )

    def save(self, encode: Callable[[], object], force: bool = False) -> None:
        """Write the state, unless the last write was too recent for what it cost."""
        if self.path is not None and (force or time.monotonic() >= self._due):
            start = time.monotonic()
            write_archive(self.path, "checkpoint", {"work": self._work, "state": encode()})
            self._due = start + (time.monotonic() - start) / _TIME_SHARE
