"""When the package was imported. A source file that has changed since then may differ from the module in memory."""

import time

IMPORTED_AT = time.time()
