"""The limits under which the built-in solvers work: two deadlines, and an absolute gap.

At the *soft* deadline a solve stops as soon as it has a solution and a proven bound, and returns
that bound. At the *hard* one it raises `OutOfTimeError`. The limits belong to the current thread,
so they reach a solver through any model that lies in between.
"""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

from jackgap.errors import JackgapError

#: Branch and bound proves little in less time than this.
SHORTEST_ATTEMPT = 0.05
#: An attempt that proves nothing is repeated with this many times its time.
LONGER = 3
#: The share of a replication's time that the evaluation of the candidate may take.
EVALUATION_SHARE = 0.5


class OutOfTimeError(JackgapError):
    """The hard deadline has passed before some work had a result."""


@dataclass
class StopLog:
    """What the solves under some limits have left unproven."""

    #: Whether the clock stopped a solve, whose result then cannot be repeated exactly.
    was_stopped: bool = False
    #: The most by which an evaluation may have made a decision look worse than it is.
    evaluation_slack: float = 0.0


@dataclass(frozen=True)
class Limits:
    """The deadlines, as readings of `time.perf_counter`, and the gap at which a solve may end."""

    soft: float = math.inf
    hard: float = math.inf
    #: The distance between a solution's value and its bound that is close enough.
    gap: float = 0.0
    log: StopLog = field(default_factory=StopLog)

    @property
    def is_late(self) -> bool:
        """Whether the soft deadline has passed."""
        return time.perf_counter() > self.soft

    def seconds_left(self) -> float:
        """Return the seconds until the hard deadline, or raise if it has passed."""
        if (seconds := self.hard - time.perf_counter()) <= 0:
            raise OutOfTimeError("the time ran out.")
        return seconds

    def check(self) -> None:
        """Raise if the hard deadline has passed."""
        self.seconds_left()

    def attempts(self, shortest: float = SHORTEST_ATTEMPT) -> Iterator[float]:
        """Yield time limits for a solver that starts afresh each time, until one is enough.

        The first reaches the soft deadline, and each later one is longer.
        """
        seconds = max(self.soft - time.perf_counter(), shortest)
        while True:
            yield min(seconds, self.seconds_left())
            seconds *= LONGER


_current: ContextVar[Limits | None] = ContextVar("limits", default=None)


def current_limits() -> Limits:
    return _current.get() or Limits()


@contextmanager
def _within(limits: Limits) -> Iterator[Limits]:
    token = _current.set(limits)
    try:
        yield limits
    finally:
        _current.reset(token)


@contextmanager
def limited(
    *, soft: float = math.inf, hard: float = math.inf, gap: float | None = None
) -> Iterator[StopLog]:
    """Limit the solves in the block to so many seconds from now, and give it a log of their stops.

    The limits of an enclosing block still hold, and its log learns of a stop too.
    """
    outer, now = current_limits(), time.perf_counter()
    deadlines = min(outer.soft, now + soft), min(outer.hard, now + hard)
    with _within(Limits(*deadlines, outer.gap if gap is None else gap)) as limits:
        yield limits.log
    outer.log.was_stopped |= limits.log.was_stopped


def time_share(share: float, most: float = math.inf) -> AbstractContextManager[Limits]:
    """Give the block a share of the time until the soft deadline, and at ``most`` some seconds."""
    outer, now = current_limits(), time.perf_counter()
    seconds = min(share * (outer.soft - now), most)
    return _within(replace(outer, soft=min(outer.soft, now + seconds)))


@contextmanager
def in_solver_units(unit: float) -> Iterator[None]:
    """Convert the gap and the log for a solver in whose objective 1 is worth ``unit``."""
    outer = current_limits()
    with limited(gap=outer.gap / unit) as log:
        yield
    note_evaluation_slack(log.evaluation_slack * unit)


def note_evaluation_slack(slack: float) -> None:
    log = current_limits().log
    log.evaluation_slack = max(log.evaluation_slack, slack)
