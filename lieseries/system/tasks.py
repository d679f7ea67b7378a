"""Independent tasks, run here or on a dask.distributed cluster."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from lieseries.system.errors import InputError, shorten


class Workers:
    """Runs tasks one after the other, each on all local threads, or spreads them over a dask client."""

    def __init__(self, client: Any = None) -> None:
        self.client = client

    def run(self, function: Callable[..., Any], tasks: Mapping[Any, tuple[Any, ...]]) -> Iterator[tuple[Any, Any]]:
        """Yield (key, function(*arguments)) as the tasks end. The scheduler runs a lost worker's tasks again."""
        if self.client is None:
            yield from ((key, function(*arguments)) for key, arguments in tasks.items())
            return
        from distributed import KilledWorker, as_completed

        keys = {self.client.submit(function, *arguments, pure=False): key for key, arguments in tasks.items()}
        try:
            for future in as_completed(list(keys)):
                yield keys[future], future.result()
                del keys[future]
        except KilledWorker as error:
            raise InputError("one task ended several workers in turn: give the workers more memory.") from error
        finally:
            self.client.cancel(list(keys))


@contextlib.contextmanager
def workers_of(cluster: Any) -> Iterator[Workers]:
    """Yield the workers of `cluster`: None for this machine, a scheduler's address, or a dask client."""
    if cluster is None or hasattr(cluster, "submit"):
        yield Workers(cluster)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs dask.distributed: install lieseries with its `cluster` extra.") from None
    try:
        client = Client(cluster, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no dask scheduler answers at {shorten(cluster)}: {shorten(error, 200)}") from None
    with client:
        yield Workers(client)
