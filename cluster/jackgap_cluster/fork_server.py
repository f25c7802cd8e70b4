"""The first import of the process that local workers are forked from. No other may import it."""

import atexit
import gc
import os

# Imports make countless objects that never become garbage, and searching them delays the workers.
gc.set_threshold(50_000)
# It holds the command's output open until it ends, and has nothing to put in order.
atexit.register(os._exit, 0)
