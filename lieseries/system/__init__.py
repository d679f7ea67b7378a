"""What the other layers need from the machine: errors, threads, compilation, memory and files."""

import time

IMPORTED_AT = time.time()  # A source file that has changed since then may differ from the module in memory.
