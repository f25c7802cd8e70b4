"""Show a job's progress on standard error: a bar on a terminal, and otherwise plain lines."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

FIRST_LINE_SECONDS = 5.0
LONGEST_SILENCE_SECONDS = 600.0


def is_interactive() -> bool:
    """Tell whether this is a terminal. A notebook's bar needs widgets, and leaves a blank."""
    return sys.stderr.isatty() and "ipykernel" not in sys.modules


@contextmanager
def progress(label: str, done: int, total: int, *, quiet: bool) -> Iterator[Callable[[int], None]]:
    """Show progress during the block, which gets a function to call with the number done so far."""
    if quiet or done == total:
        yield lambda _done: None
    elif is_interactive():
        with _bar(label, done, total) as update:
            yield update
    else:
        yield _log_lines(label, done, total)


@contextmanager
def _bar(label: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
    from rich import progress as columns
    from rich.console import Console

    bar = columns.Progress(
        columns.TextColumn("{task.description}", markup=False),
        columns.BarColumn(),
        columns.MofNCompleteColumn(),
        columns.TimeRemainingColumn(),
        "left",
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    )
    with bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda count: bar.update(task, completed=count)


def _log_lines(label: str, first: int, total: int) -> Callable[[int], None]:
    """Return a function that prints the progress at ever longer intervals."""
    began, due = time.monotonic(), FIRST_LINE_SECONDS

    def update(done: int) -> None:
        nonlocal due
        elapsed = time.monotonic() - began
        if elapsed < due:
            return
        due = elapsed + min(elapsed, LONGEST_SILENCE_SECONDS)
        left = "waiting for the first results"
        if done > first:
            left = f"{timedelta(seconds=round(elapsed * (total - done) / (done - first)))} left"
        print(f"{label}: {done:,} of {total:,}, {left}", file=sys.stderr, flush=True)

    return update
