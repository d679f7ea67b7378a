"""flint's working precision, which is global."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator

import flint

_LOCK = threading.RLock()


@contextlib.contextmanager
def precision(bits: int) -> Iterator[None]:
    """Set flint's precision for a block. All threads share it, so one block runs at a time."""
    with _LOCK:
        before, flint.ctx.prec = flint.ctx.prec, bits
        try:
            yield
        finally:
            flint.ctx.prec = before
