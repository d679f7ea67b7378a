"""Threads and memory."""

from __future__ import annotations

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import TypeVar

from lieseries.system.errors import InputError, LimitError

Result = TypeVar("Result")
_POOL_NAME = "lieseries-worker"
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def thread_count() -> int:
    """Return LIESERIES_THREADS, or else the number of cores that this process may use."""
    setting = os.environ.get("LIESERIES_THREADS")
    if not setting:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not setting.isdecimal() or not 1 <= int(setting) <= 1024:
        raise InputError(f"LIESERIES_THREADS must be a whole number from 1 to 1024, not {setting!r}.")
    return int(setting)


@functools.cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    # Keyed by process, because threads do not survive a fork.
    return ThreadPoolExecutor(size, thread_name_prefix=_POOL_NAME)


def _in_pool() -> bool:
    return threading.current_thread().name.startswith(_POOL_NAME)


def in_parallel(task: Callable[[int, int], object], worthwhile: bool = True) -> None:
    """Call task(share, shares) once for each share of the work. `task` must release the GIL to gain anything."""
    shares = thread_count() if worthwhile and not _in_pool() else 1
    others = [_pool(os.getpid(), shares).submit(task, share, shares) for share in range(1, shares)]
    try:
        task(0, shares)
    finally:
        wait(others)
    for other in others:
        other.result()


def in_order(function: Callable[[int], Result], items: Iterable[int], worthwhile: bool) -> Iterator[Result]:
    """Yield function(item) in order, while the threads work on the next few. Each call then runs on one thread."""
    threads = thread_count() if worthwhile and not _in_pool() else 1
    if threads == 1:
        yield from map(function, items)
        return
    running: deque[Future[Result]] = deque()
    try:
        for item in items:
            running.append(_pool(os.getpid(), threads).submit(function, item))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        wait([future for future in running if not future.cancel()])


def memory_limit() -> int:
    """Return the bytes that this process may use: the least of the machine's, its container's and its own limit."""
    import psutil

    limits = [int(psutil.virtual_memory().total)]
    for path in map(Path, _CGROUP_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdecimal():
            limits.append(int(text))
    if hasattr(psutil, "RLIMIT_AS") and (address_space := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(address_space)
    return min(limits)


def gigabytes(size: float) -> str:
    return f"{size / 1e9:.3g} GB"


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise LimitError unless `size` bytes fit in this machine."""
    if size > 1e8 and size > (limit := memory_limit()):
        raise LimitError(f"{what} needs about {gigabytes(size)} of memory, and there are {gigabytes(limit)}. {advice}")
