"""Show on standard error how one long solve stands: its time so far, and its bounds."""

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from jackgap.jobs.progress import FIRST_LINE_SECONDS, LONGEST_SILENCE_SECONDS, is_interactive
from jackgap.models.solver_progress import SolverProgress, watcher

#: A solver is asked for its bounds after this long, and then as the wait grows by this share.
FIRST_NEWS_SECONDS, NEWS_SHARE = 2.0, 0.1


class _Watcher:
    """Hears a solver's progress, and prints it from a thread of its own."""

    def __init__(self) -> None:
        self._began, self._due = time.monotonic(), FIRST_NEWS_SECONDS
        self._progress: SolverProgress | None = None
        self.ended = threading.Event()

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    def wants_report(self) -> bool:
        return self._elapsed > self._due

    def receive(self, progress: SolverProgress) -> None:
        self._progress = progress
        if progress.bounds:
            self._due = self._elapsed + max(FIRST_NEWS_SECONDS, NEWS_SHARE * self._elapsed)

    def _line(self) -> str:
        line = f"Solving for {timedelta(seconds=round(self._elapsed))}"
        return line if self._progress is None else f"{line}, {describe(self._progress)}"

    def show(self) -> None:
        if not is_interactive():
            while not self.ended.wait(
                min(max(FIRST_LINE_SECONDS, self._elapsed), LONGEST_SILENCE_SECONDS)
            ):
                print(self._line(), file=sys.stderr, flush=True)
        elif not self.ended.wait(FIRST_NEWS_SECONDS):
            from rich.console import Console
            from rich.live import Live

            with Live(console=Console(stderr=True), transient=True, redirect_stdout=False) as live:
                while not self.ended.wait(0.25):
                    live.update(self._line())


def describe(progress: SolverProgress) -> str:
    """Put a solver's progress into words."""
    low, high = sorted(progress.bounds or (-math.inf, math.inf))
    sides = [f"at least {low:.9g}"] * (low > -math.inf) + [f"at most {high:.9g}"] * (
        high < math.inf
    )
    return (
        f"{progress.stage}: the optimal value is {' and '.join(sides)}" if sides else progress.stage
    )


@contextmanager
def showing_solver_progress(*, quiet: bool) -> Iterator[None]:
    """Show the progress of any solve in the block that takes more than a few seconds."""
    if quiet:
        yield
        return
    display = _Watcher()
    token, thread = watcher.set(display), threading.Thread(target=display.show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        display.ended.set()
        thread.join()
        watcher.reset(token)
