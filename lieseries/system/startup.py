"""What is known of this process from its start."""

import time

IMPORTED_AT = time.time()  # A source file that has changed since then may differ from the module in memory.
is_command = False  # whether the process is the `lieseries` command, and not somebody's program
