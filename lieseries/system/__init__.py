"""What the other layers need from the machine: errors, threads, compilation, memory and files."""

from lieseries.system import startup  # noqa: F401  # It notes the time now, long before the first kernel asks.
