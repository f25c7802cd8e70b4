"""Where the parts of one large problem are worked on: in this process, or spread over workers.

A command that solves a single problem says where, for the current thread. That reaches a solver
through any model that lies in between. A replication says nothing, and so stays in one piece.
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar

from jackgap_cluster.actors import Actors, Factory

#: Makes a group of actors that may move to workers with some packages. None in a replication.
spreader: ContextVar[Callable[[Factory, Sequence[str]], Actors] | None] = ContextVar(
    "spreader", default=None
)


def is_spread() -> bool:
    """Whether a problem should be cut into parts. That does not depend on having workers."""
    return spreader.get() is not None


def make_actors(factory: Factory, packages: Sequence[str] = ("highspy",)) -> Actors:
    """Return a group of actors, whose work needs these packages."""
    spread = spreader.get()
    return spread(factory, packages) if spread else Actors(factory)
