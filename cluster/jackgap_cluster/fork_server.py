"""Tune the fork server, the process from which local workers are forked, for a quick start and end.

It is that process's first import. No other process may import it.
"""

import atexit
import gc
import os

# Imports make countless objects that never become garbage, and searching them delays the workers.
gc.set_threshold(50_000)
# It holds the command's output open until it ends, and has nothing to put in order.
atexit.register(os._exit, 0)
