"""Progress reports from a long solve to whoever is waiting. They never change its result."""

from contextvars import ContextVar
from typing import NamedTuple, Protocol


class SolverProgress(NamedTuple):
    """What a solver is doing, in words, and its bounds so far."""

    stage: str
    #: The optimal value lies between these two, in either order. One may be infinite.
    bounds: tuple[float, float] | None = None


class Watcher(Protocol):
    """A receiver of progress reports, such as a display."""

    def wants_report(self) -> bool:
        """Whether a report would be shown now, so that its bounds are worth computing."""

    def receive(self, progress: SolverProgress) -> None:
        """Take a report."""


#: The receiver of the current thread's reports, if there is one.
watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def is_wanted() -> bool:
    """Whether anybody would see a report now."""
    return (current := watcher.get()) is not None and current.wants_report()


def report(progress: SolverProgress) -> None:
    """Pass a report to the watcher, if there is one."""
    if current := watcher.get():
        current.receive(progress)
