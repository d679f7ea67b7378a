"""The errors and warnings that users see."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Iterable


class LieSeriesError(Exception):
    """Base of every error that lieseries raises on purpose."""


class InputError(LieSeriesError, ValueError):
    """The input has no meaning, or more than one."""


class LimitError(InputError):
    """The input is past a stated limit."""


class NotExactError(InputError):
    """A number has no exact value that the exact ring can hold."""


class ProofError(LieSeriesError):
    """No bound could be proved. `part` names what failed and `advice` what to change."""

    def __init__(self, part: str, advice: str) -> None:
        super().__init__(part, advice)
        self.part = part
        self.advice = advice

    def __str__(self) -> str:
        return f"no bound could be proved: {self.part}. {self.advice}"


class LieSeriesWarning(UserWarning):
    """A result stands, but needs a second look."""


def warn(message: str) -> None:
    """Issue a LieSeriesWarning at the user's own line, however deep in the package the doubt arose."""
    frame, level = sys._getframe(1), 2
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("lieseries."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LieSeriesWarning, stacklevel=level)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to `name`, or "" if none is near."""
    by_lowercase = {candidate.lower(): candidate for candidate in known}
    matches = difflib.get_close_matches(name[:100].lower(), by_lowercase, n=1, cutoff=0.5)
    return f" Did you mean '{by_lowercase[matches[0]]}'?" if matches else ""


def shorten(value: object, width: int = 80) -> str:
    """Return `value` as text that fits in a message."""
    try:
        text = str(value)
    except ValueError:
        return "a number of thousands of digits"
    return text if len(text) <= width else text[: width - 3] + "..."
