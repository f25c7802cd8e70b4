"""End a command within two seconds of a signal, whatever it is doing.

Python handles a signal only between its own steps, and one call of a solver can last for hours.
So there are three lines of defence. The handler raises `KeyboardInterrupt`, and the command ends
in order. If it has not, a thread saves what it can and ends the process. And if compiled code
holds the interpreter's lock, so that no thread can run, a small process of ours kills this one.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from jackgap_cluster.abrupt import do_duties

INTERRUPTED = 130
#: From the signal until the thread steps in, and until the process does.
ORDERLY_SECONDS, LOCKED_SECONDS = 1.3, 1.7
#: It reads the number of each signal that arrives, and a 0 once the thread has woken.
SENTRY = f"""
import os, select, sys, time
parent, numbers = os.getppid(), [bytes([int(word)]) for word in sys.argv[1:]]
while (heard := os.read(0, 1)) not in numbers:
    heard or sys.exit()
os.write(1, b"!")
deadline = time.monotonic() + {LOCKED_SECONDS}
while select.select([0], [], [], max(0, deadline - time.monotonic()))[0]:
    os.read(0, 1).strip(b"\\0") or sys.exit()
os.write(2, b"Interrupted, inside code that does not let Python run.\\n")
os.kill(parent, 9)
"""


def _stopping_signals() -> list[int]:
    # A batch system ends a job with SIGTERM, and a closed terminal with SIGHUP (unless by nohup).
    others = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    return [signal.SIGINT, *(n for n in others if signal.getsignal(n) != signal.SIG_IGN)]


def _step_in(alarm: IO[bytes], answer: IO[bytes], farewell: Callable[[], None]) -> None:
    if not alarm.read(1):
        return
    os.write(answer.fileno(), b"\0")
    time.sleep(ORDERLY_SECONDS)
    try:
        do_duties()
        farewell()
    finally:
        os._exit(INTERRUPTED)


@contextmanager
def ended_by_signals(farewell: Callable[[], None]) -> Iterator[None]:
    """``farewell`` tells the user, once. The exit status is then `INTERRUPTED`."""
    numbers, said = _stopping_signals(), threading.Lock()

    def say_once() -> None:
        if said.acquire(blocking=False):
            farewell()

    def interrupt(*_: Any) -> None:
        # A second signal must not cut short the saving of values and the ending of workers.
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, interrupt)
    if os.name == "posix":
        _post_sentry(numbers, say_once)
    try:
        yield
    except KeyboardInterrupt:
        say_once()
        sys.exit(INTERRUPTED)


def _post_sentry(numbers: list[int], farewell: Callable[[], None]) -> None:
    """It ends with this process, whose end closes its input."""
    command = [sys.executable, "-I", "-S", "-c", SENTRY, *(str(int(n)) for n in numbers)]
    pipe = subprocess.PIPE
    sentry = subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, start_new_session=True)
    assert sentry.stdin and sentry.stdout
    os.set_blocking(sentry.stdin.fileno(), False)
    signal.set_wakeup_fd(sentry.stdin.fileno(), warn_on_full_buffer=False)
    arguments = sentry.stdout, sentry.stdin, farewell
    threading.Thread(target=_step_in, args=arguments, daemon=True).start()

    def leave_the_child_out() -> None:
        # A model may fork helpers and end them by a signal, which is not meant for us.
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)

    os.register_at_fork(after_in_child=leave_the_child_out)
