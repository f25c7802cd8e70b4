"""What is shown on standard error while one long solve goes on."""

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
    def __init__(self) -> None:
        self._began, self._due = time.monotonic(), FIRST_NEWS_SECONDS
        self._standing: SolverProgress | None = None
        self.ended = threading.Event()

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    def is_curious(self) -> bool:
        return self._elapsed > self._due

    def hear(self, standing: SolverProgress) -> None:
        self._standing = standing
        if standing.bounds:
            self._due = self._elapsed + max(FIRST_NEWS_SECONDS, NEWS_SHARE * self._elapsed)

    def _line(self) -> str:
        line = f"Solving for {timedelta(seconds=round(self._elapsed))}"
        return line if self._standing is None else f"{line}, {told(self._standing)}"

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


def told(standing: SolverProgress) -> str:
    low, high = sorted(standing.bounds or (-math.inf, math.inf))
    sides = [f"at least {low:.9g}"] * (low > -math.inf) + [f"at most {high:.9g}"] * (
        high < math.inf
    )
    return (
        f"{standing.stage}: the optimal value is {' and '.join(sides)}" if sides else standing.stage
    )


@contextmanager
def showing_solver_progress(*, quiet: bool) -> Iterator[None]:
    if quiet:
        yield
        return
    own = _Watcher()
    token, shower = watcher.set(own), threading.Thread(target=own.show, daemon=True)
    shower.start()
    try:
        yield
    finally:
        own.ended.set()
        shower.join()
        watcher.reset(token)
