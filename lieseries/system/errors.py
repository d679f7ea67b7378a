"""The errors and warnings that users see."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable


class LieSeriesError(Exception):
    """Base of every error that lieseries raises on purpose.

    Example:
        >>> try:
        ...     ls.example("no such")
        ... except ls.LieSeriesError as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(LieSeriesError, ValueError):
    """The input has no meaning, or more than one. It is a ValueError too.

    Example:
        >>> try:
        ...     ls.Hamiltonian("p^2 + k q^2", coordinates="q", momenta="p")
        ... except ls.InputError as error:
        ...     print("k" in str(error))
        True
    """


class LimitError(InputError):
    """The kind of InputError that is past a stated limit.

    Example:
        >>> try:
        ...     ls.normalize(ls.example("pendulum").hamiltonian, degree=4, precision=10**6)
        ... except ls.LimitError as error:
        ...     print(error)
        `precision` = 1000000 is past the limit of 8192.
    """


class NotExactError(InputError):
    """A number has no exact value that the exact ring can hold."""


class ProofError(LieSeriesError):
    """No bound could be proved.

    Attributes:
        part: What failed.
        advice: What to change.

    Example:
        >>> try:
        ...     ls.verify(ls.Hamiltonian("p^2 + 1/(1 - q^2)", coordinates="q", momenta="p"), degree=4, radius=2)
        ... except ls.ProofError as error:
        ...     print(error)
        no bound could be proved: ...
    """

    def __init__(self, part: str, advice: str) -> None:
        super().__init__(part, advice)
        self.part = part
        self.advice = advice

    def __str__(self) -> str:
        return f"no bound could be proved: {self.part}. {self.advice}"


class LieSeriesWarning(UserWarning):
    """A result stands, but needs a second look. A normal form keeps these in its `warnings`.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=ls.LieSeriesWarning):
        ...     nf = ls.normalize(ls.example("henon_heiles_golden", w=2.000001).hamiltonian, degree=4)
        >>> bool(nf.warnings)
        True
    """


def warn(message: str) -> None:
    """Issue a LieSeriesWarning at the user's own line, however deep in the package the doubt arose."""
    frame, level = sys._getframe(1), 2
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("lieseries."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LieSeriesWarning, stacklevel=level)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to `name`, or "" if none is near."""
    import difflib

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
