"""A progress bar on standard error."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(shown: bool, title: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work that is done. Shares of cost make the time estimate useful."""
    if not shown:
        yield lambda share: None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} left"
    with tqdm(total=1.0, desc=title, bar_format=layout, delay=1, leave=False, smoothing=0.05) as bar:
        yield lambda share: bar.update(min(share, 1 - 1e-9) - bar.n)
