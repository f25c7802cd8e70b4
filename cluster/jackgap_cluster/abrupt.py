"""Clean-up that must run even if the process is ended without unwinding its stack.

That happens on Ctrl-C when a solver will not stop. Workers must still be killed, batch jobs
cancelled, and finished results written.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_cleanups: list[Callable[[], object]] = []


@contextmanager
def on_abrupt_exit(cleanup: Callable[[], object]) -> Iterator[None]:
    """Register a clean-up function while the block runs. Another thread may call it."""
    _cleanups.append(cleanup)
    try:
        yield
    finally:
        _cleanups.remove(cleanup)


def run_cleanups() -> None:
    """Call every registered clean-up function, the latest first, ignoring their errors."""
    for cleanup in _cleanups[::-1]:
        with suppress(Exception):
            cleanup()
