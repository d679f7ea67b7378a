"""Threads and memory."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from lieseries.system import cgroups
from lieseries.system.errors import InputError, LimitError

if TYPE_CHECKING:  # Work on one thread starts sooner without it.
    from concurrent.futures import Future, ThreadPoolExecutor

Result = TypeVar("Result")
_POOL_NAME = "lieseries-worker"


@dataclass(frozen=True)
class Allowance:
    """The part of a dask worker that one task may use."""

    worker_threads: int
    worker_memory: int | None
    tasks: int  # that may run in the worker at once


class _ThreadState(threading.local):
    allowance: Allowance | None = None


_THREAD = _ThreadState()


def _worker_allowance(tasks: int | None = None) -> Allowance | None:
    """Return the allowance of one of `tasks` tasks, or of any number; None outside a dask worker."""
    get_worker = getattr(sys.modules.get("distributed"), "get_worker", None)
    if get_worker is None:
        return None
    try:
        worker = get_worker()
    except ValueError:
        return None
    threads = worker.state.nthreads
    at_once = threads if tasks is None else min(threads, max(tasks, worker.state.executing_count))
    return Allowance(threads, worker.memory_manager.memory_limit, at_once)


def _allowance() -> Allowance | None:
    return _THREAD.allowance or _worker_allowance()


@contextlib.contextmanager
def sharing_the_worker(tasks: int) -> Iterator[Allowance | None]:
    """Let this thread use as much of its dask worker as is safe when its job has only `tasks` tasks."""
    before, _THREAD.allowance = _THREAD.allowance, _worker_allowance(tasks)
    try:
        yield _THREAD.allowance
    finally:
        _THREAD.allowance = before


@functools.cache
def _core_quota() -> int:
    return cgroups.core_quota() or sys.maxsize


def _process_threads() -> int:
    setting = os.environ.get("LIESERIES_THREADS")
    if not setting:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return min(cores, _core_quota())
    if not setting.isdecimal() or not 1 <= int(setting) <= 1024:
        raise InputError(f"LIESERIES_THREADS must be a whole number from 1 to 1024, not {setting!r}.")
    return int(setting)


def thread_count() -> int:
    """Return LIESERIES_THREADS, or else the cores that this process may use; on a dask worker, the task's part."""
    threads, allowance = _process_threads(), _allowance()
    return threads if allowance is None else max(min(threads, allowance.worker_threads) // allowance.tasks, 1)


@functools.cache
def _pool_of(process: int, owner: int | None, size: int, allowance: Allowance | None) -> ThreadPoolExecutor:
    # Keyed by process, because threads do not survive a fork.
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(size, _POOL_NAME, setattr, (_THREAD, "allowance", allowance))


def _wait(futures: list[Future[Result]]) -> None:
    from concurrent.futures import wait

    wait(futures)


def _pool(size: int) -> ThreadPoolExecutor:
    """Return the threads of the process, or those of this task, which inherit its allowance."""
    allowance = _allowance()
    return _pool_of(os.getpid(), None if allowance is None else threading.get_ident(), size, allowance)


def _in_pool() -> bool:
    return threading.current_thread().name.startswith(_POOL_NAME)


def in_parallel(task: Callable[[int, int], object], worthwhile: bool = True) -> None:
    """Call task(share, shares) once for each share of the work. `task` must release the GIL to gain anything."""
    shares = thread_count() if worthwhile and not _in_pool() else 1
    if shares == 1:
        task(0, 1)
        return
    others = [_pool(shares).submit(task, share, shares) for share in range(1, shares)]
    try:
        task(0, shares)
    finally:
        _wait(others)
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
            running.append(_pool(threads).submit(function, item))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        _wait([future for future in running if not future.cancel()])


def memory_limit() -> int:
    """Return the bytes that this process may use by all its limits; on a dask worker, the task's part."""
    import psutil

    allowance = _allowance() or Allowance(1, None, 1)
    limits = [int(psutil.virtual_memory().total), cgroups.memory_quota(), allowance.worker_memory]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit and limit > 0) // allowance.tasks


def return_free_memory() -> None:
    """Give back the holes in the heap, which glibc would keep. Other allocators need no telling."""
    import ctypes

    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def gigabytes(size: float) -> str:
    return f"{size / 1e9:.3g} GB"


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise LimitError unless `size` bytes fit in this machine."""
    if size > 1e8 and size > (limit := memory_limit()):
        raise LimitError(f"{what} needs about {gigabytes(size)} of memory, and there are {gigabytes(limit)}. {advice}")
