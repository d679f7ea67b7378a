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
import secrets
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from lieseries.system.startup import IMPORTED_AT

if TYPE_CHECKING:
    from numba.core.base import BaseContext

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^ *(?:from|import) lieseries\.([\w.]+)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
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
def _host_features() -> str:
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


class KernelCache(NullCache):
    """Stands in for the cache of one numba dispatcher."""

    def __init__(self, module: str, name: str) -> None:
        self._stem = f"{module}.{name}"
        self._digest = source_digest(module)  # Read now: an upgrade may replace the files under a running process.

    def _file_name(self, signature: object, context: BaseContext) -> str:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = numba.config.OPT, numba.config.BOUNDSCHECK, _host_features()
        key = repr((self._digest, str(signature), context.codegen().magic_tuple(), versions, settings))
        return f"{self._stem}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"

    def load_overload(self, signature: object, context: BaseContext) -> CompileResult | None:
        name = self._file_name(signature, context)
        for folder in cache_folders() if self._digest else ():
            try:
                content = (folder / name).read_bytes()
            except OSError:
                continue
            checksum, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if checksum == _checksum(name, payload):
                rtsys.initialize(context)  # Machine code needs the runtime alone, and none of the compiler's tables.
                with contextlib.suppress(Exception):  # Whatever stops the loading, compiling is the cure.
                    return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: object, result: CompileResult) -> None:
        if not self._digest or result.library.has_dynamic_globals:
            return
        name, payload = self._file_name(signature, result.target_context), serialize.dumps(result._reduce())
        for folder in cache_folders():
            with contextlib.suppress(OSError):
                _write(folder / name, _checksum(name, payload) + payload)
                for other in folder.glob(f"{self._stem}-*"):
                    if other.stat().st_mtime < time.time() - _STALE_SECONDS:
                        other.unlink()
                return


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{secrets.token_hex(8)}")
    try:
        partial.write_bytes(content)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
