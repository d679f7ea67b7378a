"""What happens when the first kernel turns out not to be in the cache."""

from __future__ import annotations

import atexit
import contextlib
import functools
import os
import sys

from lieseries.system import startup
from lieseries.system.machine import thread_count

_REHEARSALS: set[tuple[str, ...]] = set()


def expect(module: str, *arguments: str) -> None:
    """Name a module of the package that, run as a program, compiles kernels which this process may need later."""
    _REHEARSALS.add((module, *arguments))


@functools.cache
def begin() -> None:
    """Say why there is a wait, if somebody is watching. The command also puts a second core to work."""
    if sys.stderr and (startup.is_command or sys.stderr.isatty()):
        print("lieseries: compiling kernels for this processor. Later runs load them from the cache.", file=sys.stderr)
    if startup.is_command and thread_count() > 1:
        for words in _REHEARSALS:
            _start(words)


def _start(words: tuple[str, ...]) -> None:
    import subprocess

    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    quiet = subprocess.DEVNULL
    with contextlib.suppress(OSError):  # Whatever it fails to compile, this process will.
        helper = subprocess.Popen([sys.executable, "-P", "-m", *words], stdout=quiet, stderr=quiet, env=environment)
        atexit.register(helper.wait)
        atexit.register(helper.terminate)
