"""The disk cache of compiled kernels, keyed on the source that they are made from.

numba's own cache watches the time of one file and shares an index between processes. Here each compiled function is
one file with a checksum, written atomically, whose name is a digest of everything that its machine code depends on. A
file that is missing, damaged or unwritable only costs a compilation.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import time
from pathlib import Path

import llvmlite
import numpy as np
from llvmlite import binding

from lieseries.system.machine_code import MachineCode, numba_folder
from lieseries.system.startup import IMPORTED_AT

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^ *(?:from|import) lieseries\.([\w.]+)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
_SETTING = re.compile("NUMBA_(CPU_|OPT|BOUNDSCHECK|ENABLE_AVX)")
_DIGEST_BYTES = 32
_STALE_SECONDS = 30 * 86400


def _file_of(module: str) -> Path | None:
    stem = _PACKAGE.joinpath(*module.split("."))
    return next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()), None)


@functools.cache
def _source(module: str) -> tuple[bytes | None, list[str]]:
    """Return the text of a module of the package, and what it imports from the package.

    The text is empty for a name that is no module, and None if it may not be what this process has imported.
    """
    if (path := _file_of(module)) is None:
        return b"", []
    text, status = path.read_bytes(), path.stat()
    if any(IMPORTED_AT < changed <= time.time() for changed in (status.st_mtime, status.st_ctime)):
        return None, []
    imported = []
    for home, names in _IMPORT.findall(text):
        imported += [home.decode(), *(f"{home.decode()}.{name.decode()}" for name in re.findall(rb"\w+", names))]
    return text, imported


@functools.cache
def source_digest(module: str) -> str | None:
    """Return a digest of a module and of all that it imports from the package; None if the source is unknown."""
    start = module.removeprefix("lieseries.")
    reached, pending = {start}, [start]
    while pending:
        fresh = set(_source(pending.pop())[1]) - reached
        reached |= fresh
        pending += fresh
    sources = [(name, _source(name)[0]) for name in sorted(reached)]
    if not _source(start)[0] or any(text is None for _, text in sources):
        return None
    return hashlib.sha256(repr(sources).encode()).hexdigest()


@functools.cache
def host_features() -> str:
    """Modules choose their vectors by the real processor, even where numba is told to compile for another."""
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


def cache_folders() -> list[Path]:
    """Return where kernels are looked for. They are written to the first of these that allows it."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "lieseries"]
    folders = [_PACKAGE / "__pycache__" / "kernels"]
    with contextlib.suppress(RuntimeError):  # There may be no home folder.
        own = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folders.append(Path(own) / "lieseries")
    return folders


@functools.cache
def _tools() -> str:
    """Return the versions and the settings of all that makes machine code."""
    settings = sorted((name, value) for name, value in os.environ.items() if _SETTING.match(name))
    numba_version = (numba_folder() / "_version.py").read_bytes()
    machine = binding.get_process_triple(), binding.get_host_cpu_name()
    return repr((sys.version, numba_version, llvmlite.__version__, np.__version__, machine, settings))


class Entry:
    """The file of one kernel for one signature. Without a digest of its source there is none."""

    def __init__(self, stem: str, digest: str | None, signature: str) -> None:
        key = repr((digest, signature, _tools(), host_features()))
        self._stem, self._name = stem, f"{stem}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"
        self._folders = cache_folders() if digest else []

    def read(self) -> MachineCode | None:
        for folder in self._folders:
            try:
                content = (folder / self._name).read_bytes()
            except OSError:
                continue
            checksum, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if checksum == _checksum(self._name, payload):
                return MachineCode(*pickle.loads(payload))
        return None

    def write(self, code: MachineCode) -> None:
        payload = pickle.dumps(tuple(code))
        for folder in self._folders:
            with contextlib.suppress(OSError):
                _write(folder / self._name, _checksum(self._name, payload) + payload)
                for other in folder.glob(f"{self._stem}-*"):
                    if other.stat().st_mtime < time.time() - _STALE_SECONDS:
                        other.unlink()
                return


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        partial.write_bytes(content)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
