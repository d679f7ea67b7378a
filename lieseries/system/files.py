"""Atomic writes, and archives of JSON and plain arrays."""

from __future__ import annotations

import contextlib
import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from lieseries.system.errors import InputError, LimitError, shorten

if TYPE_CHECKING:  # Most commands touch no archive, and start sooner without it.
    import zipfile

PathLike = str | os.PathLike[str]
Json = Any  # what the json module reads and writes; in an archive, with numpy arrays among its leaves
FORMAT_VERSION = 2
_HEADER = "header.json"
# What a malformed archive, or content of the wrong shape, makes its reader raise.
_DAMAGE = (
    EOFError, LookupError, TypeError, ValueError, AttributeError, ArithmeticError,
    RuntimeError, SyntaxError, OSError,
)  # fmt: skip


def require_writable(path: PathLike) -> None:
    """Raise InputError now if `path` could not be written later."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder.")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: the folder {target.parent} does not exist.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {target}: the folder {target.parent} is read-only.")


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a stream that replaces `path` once it is whole. After any failure `path` is as it was."""
    require_writable(path)
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file.")
    partial = target.with_name(f".{target.name}.{os.urandom(4).hex()}.partial")
    try:
        with open(partial, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}. Any earlier file is unchanged.") from error
    finally:
        partial.unlink(missing_ok=True)


def write_archive(path: PathLike, kind: str, content: Mapping[str, Json]) -> None:
    """Write JSON-like `content`, whose leaves may be numpy arrays, as a zip file that numpy.load also opens."""
    import zipfile

    arrays: dict[str, np.ndarray] = {}
    keys = {id(value): key for key, value in content.items()}

    def reference(array: np.ndarray) -> dict[str, str]:
        name = f"{keys.pop(id(array), len(arrays))}.npy"
        arrays[name] = np.ascontiguousarray(array)
        return {"$array": name}

    header = json.dumps({"format": "lieseries", "version": FORMAT_VERSION, "kind": kind, **content}, default=reference)
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(_HEADER, header)
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


@contextlib.contextmanager
def read_archive(path: PathLike, *kinds: str) -> Iterator[dict[str, Json]]:
    """Yield the content of an archive of one of `kinds`. Errors that its decoding raises are reported as damage."""
    import zipfile

    if not Path(path).is_file():
        raise InputError(f"cannot read {path}: there is no such file.")
    try:
        with zipfile.ZipFile(path) as archive:
            # Members are stored, not compressed, so a small file cannot unpack to a huge one.
            if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                raise ValueError("it has compressed members")
            unread = {member.filename: member for member in archive.infolist()}
            if sum(member.file_size for member in unread.values()) > os.path.getsize(path):
                raise ValueError("it is shorter than its members")

            def resolve(entry: dict[str, Json]) -> Json:
                return _read_array(archive, unread.pop(entry["$array"])) if set(entry) == {"$array"} else entry

            content = json.loads(archive.read(_HEADER), object_hook=resolve)
        if content["format"] != "lieseries":
            raise ValueError("its header names another format")
        if content["version"] > FORMAT_VERSION:
            raise LimitError(f"{path} has format version {content['version']}: upgrade lieseries to open it.")
        if content["kind"] not in kinds:
            raise ValueError(f"it holds a {shorten(content['kind'])}, not a {' or a '.join(kinds)}")
        yield content
    except LimitError:
        raise
    except (zipfile.BadZipFile, *_DAMAGE) as error:
        raise InputError(f"{path} is damaged or is not the right kind of file ({shorten(error, 160)}).") from error


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as stream:
        while stream.read(1 << 24):  # The checksum is tested at the end of the member.
            pass
        stream.seek(0)
        np.lib.format.read_magic(stream)
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        if dtype.kind not in "iufb" or math.prod(shape) * dtype.itemsize > member.file_size:
            raise ValueError(f"{member.filename} is not a plain array")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)
