"""Independent tasks, run here or on a dask.distributed cluster."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import pickle
import queue
import secrets
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from lieseries.system.errors import InputError, LimitError, shorten, warn
from lieseries.system.machine import sharing_the_worker

if TYPE_CHECKING:
    from distributed import Client, Future, Worker

Key = TypeVar("Key")
Result = TypeVar("Result")
_CONNECT_SECONDS = 10
_QUIET_SECONDS = 5.0  # without a result, after which the scheduler is asked whether it is still there
_ANSWER_SECONDS = 60.0  # that it may take to answer
_GO_ON = "Any checkpoint is kept, and the same command goes on from it."


class Workers:
    """Runs tasks one after the other, each on all local threads."""

    def run(
        self, function: Callable[..., Result], tasks: Mapping[Key, tuple[object, ...]]
    ) -> Iterator[tuple[Key, Result]]:
        """Yield (key, function(*arguments)) as the tasks end."""
        return ((key, function(*arguments)) for key, arguments in tasks.items())


class ClusterWorkers(Workers):
    """Spreads tasks over a dask client. The scheduler runs a lost worker's tasks again."""

    def __init__(self, client: Client) -> None:
        self._client, self._entry, self._build = client, _portable_entry(), build()
        self._has_warned = False

    def run(
        self, function: Callable[..., Result], tasks: Mapping[Key, tuple[object, ...]]
    ) -> Iterator[tuple[Key, Result]]:
        keys: dict[Future, Key] = {}
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        try:
            for key, arguments in tasks.items():
                future = self._submit(pickle.dumps((function, arguments, len(tasks))))
                keys[future] = key
                future.add_done_callback(ended.put)
            while keys:
                try:
                    future = ended.get(timeout=_QUIET_SECONDS)
                except queue.Empty:
                    self._check_scheduler()
                    continue
                result = pickle.loads(self._fetch(future))
                yield keys.pop(future), result
                future.release()
        finally:
            for future in keys:  # Unlike cancelling, this does not wait for the scheduler.
                future.release()

    def check_workers(self) -> None:
        """Refuse a cluster with a foreign worker now. One that joins later, or is too busy, fails its first task."""
        self._check_scheduler()
        with contextlib.suppress(OSError):
            answers = self._client.run(
                self._entry, self._build, None, on_error="ignore", callback_timeout=_CONNECT_SECONDS
            )
            for answer in answers.values():
                self._accepted(answer)

    def _submit(self, task: bytes) -> Future:
        if self._client.status != "running":
            raise _lost_scheduler()
        return self._client.submit(self._entry, self._build, task, key=f"lieseries-{secrets.token_hex(16)}")

    def _fetch(self, future: Future) -> bytes:
        from distributed import KilledWorker

        while True:
            try:
                return self._accepted(future.result(timeout=_ANSWER_SECONDS))
            except KilledWorker as error:
                raise InputError(
                    f"one task ended several workers in turn: give the workers more memory. {_GO_ON}"
                ) from error
            except (CancelledError, OSError, RuntimeError) as error:
                if future.status == "error":  # The task itself raised it.
                    raise
                self._check_scheduler()
                if not isinstance(error, TimeoutError):  # After a timeout, a lost result is being computed again.
                    raise InputError(f"the dask scheduler was restarted, or cancelled the work. {_GO_ON}") from error

    def _accepted(self, answer: bytes | str) -> bytes:
        if isinstance(answer, str):
            raise InputError(
                f"the dask worker {answer}, and this program has {self._build}. Install the same lieseries on every "
                f"worker, and restart the workers. {_GO_ON}"
            )
        return answer

    def _check_scheduler(self) -> None:
        client = self._client
        scheduler = client.scheduler
        if client.status != "running" or scheduler is None:
            raise _lost_scheduler()
        try:
            threads = client.sync(scheduler.ncores, callback_timeout=_ANSWER_SECONDS)
        except (CancelledError, OSError, RuntimeError) as error:
            raise _lost_scheduler() from error
        if not threads and not self._has_warned:  # They may be waiting in a batch queue.
            self._has_warned = True
            warn("the dask scheduler has no workers: waiting for one to join.")


def _lost_scheduler() -> InputError:
    return InputError(f"the connection to the dask scheduler is lost. {_GO_ON}")


@functools.cache
def _package_digest() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        if all(part.isidentifier() for part in name.removesuffix(".py").split("/")):  # Editors leave other files.
            digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def build() -> str:
    """Return a name for this code. Two checkouts may differ under one version number."""
    return f"lieseries {sys.modules['lieseries'].__version__} (source {_package_digest()})"


def _portable_entry() -> Callable[[str, bytes | None], bytes | str]:
    """Return the function that dask calls. It returns a pickled result, or text that says why the worker is unfit.

    A local function travels by value, and a task as bytes, so both load where lieseries is missing or different.
    """

    def enter(expected: str, task: bytes | None, dask_worker: Worker | None = None) -> bytes | str:
        import importlib

        from distributed import get_worker

        try:
            own = importlib.import_module("lieseries.system.tasks")
        except Exception as error:
            found = f"cannot import lieseries ({error})"
        else:
            name = own.build() if hasattr(own, "build") else "an older lieseries"
            if name == expected:
                return b"" if task is None else own.run_on_worker(task)
            found = f"has {name}"
        return f"{(dask_worker or get_worker()).address} {found}"

    return enter


def run_on_worker(task: bytes) -> bytes:
    function, arguments, task_count = pickle.loads(task)
    with sharing_the_worker(task_count) as allowance:
        try:
            return pickle.dumps(function(*arguments))
        except LimitError as error:
            if allowance is None or "memory" not in str(error):
                raise
            raise LimitError(
                f"{error} The memory is that of a dask worker, divided by the {allowance.tasks} task(s) that it runs "
                "at once: give the workers more memory or fewer threads."
            ) from None


@contextlib.contextmanager
def workers_of(cluster: object) -> Iterator[Workers]:
    """Yield the workers of `cluster`: None for this machine, a scheduler's address, or a dask client."""
    if cluster is None:
        yield Workers()
        return
    with _client_of(cluster) as client:
        workers = ClusterWorkers(client)
        workers.check_workers()
        yield workers


@contextlib.contextmanager
def _client_of(cluster: object) -> Iterator[Client]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs dask.distributed: install lieseries with its `cluster` extra.") from None
    if isinstance(cluster, Client):
        yield cluster
        return
    try:
        client = Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no dask scheduler answers at {shorten(cluster)}: {shorten(error, 200)}") from None
    try:
        yield client
    finally:
        _close(client)


def _close(client: Client) -> None:
    """Close a client, without the traceback that dask logs if it was trying to reach a lost scheduler."""

    def is_news(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_news)
    try:
        with contextlib.suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)
    finally:
        logger.removeFilter(is_news)
