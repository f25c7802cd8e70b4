"""How a long solve tells whoever is waiting where it stands. This never changes its result."""

from contextvars import ContextVar
from typing import NamedTuple, Protocol


class SolverProgress(NamedTuple):
    stage: str
    #: The optimal value lies between these two, in either order. One may be infinite.
    bounds: tuple[float, float] | None = None


class Watcher(Protocol):
    def is_curious(self) -> bool:
        """Whether news would be shown now, and so is worth some work."""

    def hear(self, standing: SolverProgress) -> None: ...


watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def is_wanted() -> bool:
    return (own := watcher.get()) is not None and own.is_curious()


def report(standing: SolverProgress) -> None:
    if own := watcher.get():
        own.hear(standing)
