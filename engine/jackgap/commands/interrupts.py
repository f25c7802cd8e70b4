"""End a command within two seconds of a signal, whatever it is doing.

Python handles a signal only between its own steps, and one call of a solver can last for hours.
So there are three lines of defence. The handler raises `KeyboardInterrupt`, and the command ends
in order. If it has not, a thread saves what it can and ends the process. And if compiled code
holds the interpreter's lock, so that no thread can run, a small watchdog process kills this one.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import IO, Any

from jackgap_cluster.abrupt import run_cleanups

#: The exit status after a signal.
INTERRUPTED = 130
#: The seconds from a signal until the thread ends the process.
ORDERLY_SECONDS = 1.3
#: The seconds from a signal until the watchdog kills a process whose thread has not woken.
LOCKED_SECONDS = 1.7
#: The watchdog's program. It reads the number of each signal, and a 0 once the thread has woken.
WATCHDOG = f"""
import os, select, sys, time
parent, numbers = os.getppid(), [bytes([int(word)]) for word in sys.argv[1:]]
while (byte := os.read(0, 1)) not in numbers:
    byte or sys.exit()
os.write(1, b"!")
deadline = time.monotonic() + {LOCKED_SECONDS}
while select.select([0], [], [], max(0, deadline - time.monotonic()))[0]:
    os.read(0, 1).strip(b"\\0") or sys.exit()
os.write(2, b"Interrupted, inside code that does not let Python run.\\n")
os.kill(parent, 9)
"""
#: Where a command leaves functions that give its best result so far. The latest counts.
interim_results: ContextVar[list[Callable[[], Any]] | None] = ContextVar("interim", default=None)


def _stopping_signals() -> list[int]:
    """Return the signals that end a command."""
    # A batch system ends a job with SIGTERM, and a closed terminal with SIGHUP (unless by nohup).
    others = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    return [signal.SIGINT, *(n for n in others if signal.getsignal(n) != signal.SIG_IGN)]


def _force_exit(alarm: IO[bytes], answer: IO[bytes], tell_user: Callable[[], None]) -> None:
    """Wait for the watchdog's alarm, allow time for an orderly end, then save and exit."""
    if not alarm.read(1):
        return
    os.write(answer.fileno(), b"\0")
    time.sleep(ORDERLY_SECONDS)
    try:
        run_cleanups()
        tell_user()
    finally:
        os._exit(INTERRUPTED)


@contextmanager
def ended_by_signals(tell_user: Callable[[], None]) -> Iterator[None]:
    """End the process with the status `INTERRUPTED` if a signal comes within the block.

    ``tell_user`` is called once before that.
    """
    numbers, once = _stopping_signals(), threading.Lock()

    def tell_once() -> None:
        if once.acquire(blocking=False):
            tell_user()

    def interrupt(*_: Any) -> None:
        # A second signal must not cut short the saving of values and the ending of workers.
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, interrupt)
    if os.name == "posix":
        _start_watchdog(numbers, tell_once)
    try:
        yield
    except KeyboardInterrupt:
        tell_once()
        sys.exit(INTERRUPTED)


def _start_watchdog(numbers: list[int], tell_user: Callable[[], None]) -> None:
    """Start the watchdog process, and the thread that answers it.

    The watchdog ends with this process, whose end closes its input.
    """
    command = [sys.executable, "-I", "-S", "-c", WATCHDOG, *(str(int(n)) for n in numbers)]
    pipe = subprocess.PIPE
    watchdog = subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, start_new_session=True)
    assert watchdog.stdin and watchdog.stdout
    os.set_blocking(watchdog.stdin.fileno(), False)
    signal.set_wakeup_fd(watchdog.stdin.fileno(), warn_on_full_buffer=False)
    arguments = watchdog.stdout, watchdog.stdin, tell_user
    threading.Thread(target=_force_exit, args=arguments, daemon=True).start()

    def restore_in_child() -> None:
        # A model may fork helpers and end them by a signal, which is not meant for us.
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)

    os.register_at_fork(after_in_child=restore_in_child)
