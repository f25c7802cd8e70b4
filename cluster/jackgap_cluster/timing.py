"""The stopwatch of a scaling study: time a job on chosen workers, and discard its results."""

import time
from dataclasses import dataclass
from typing import Any

from jackgap_cluster.link import Link
from jackgap_cluster.work import Backlog, Work

#: Up to this many workers are each made to load the work. More share a round of it.
FEW_WORKERS = 8


@dataclass(frozen=True)
class ClusterTiming:
    """How long some pieces took, by the wall clock and in busy time."""

    pieces: int
    tasks: int
    seconds: float
    #: Spent on the pieces by the workers, and on anything by the scheduler's thread.
    busy_seconds: float
    scheduler_seconds: float


class Stopwatch:
    """Times one job on a warm cluster, with a varying number of its workers."""

    def __init__(self, link: Link, work: Work, workers: list[str]) -> None:
        from jackgap_cluster.dispatch import Dispatch

        self._link, self._workers, self._dispatch = link, workers, Dispatch(link, work)
        self._everyone = len(link.threads())

    def __enter__(self) -> "Stopwatch":
        # Each worker loads the work before anything is timed.
        threads = self._link.threads()
        for worker in self._workers if len(self._workers) <= FEW_WORKERS else ():
            self._dispatch.run(Backlog([range(threads[worker])]), self, 1, workers=[worker])
        self.time(2 * sum(threads[worker] for worker in self._workers), len(self._workers), 1)
        return self

    def __exit__(self, *details: object) -> None:
        self._dispatch.__exit__(*details)

    def receive(self, numbers: range, result: Any) -> None:
        pass

    def tick(self) -> None:
        pass

    def _scheduler_clock(self) -> float:
        return float(self._link.call(self._link.client.run_on_scheduler, time.thread_time))

    def time(self, pieces: int, workers: int, per_task: int | None) -> ClusterTiming:
        """Time so many pieces on the first ``workers`` workers."""
        clock, began = self._scheduler_clock(), time.perf_counter()
        backlog = Backlog([range(pieces)])
        # A long list of allowed workers would cost the scheduler more than the task itself.
        chosen = self._workers[:workers] if workers < self._everyone else None
        tally = self._dispatch.run(backlog, self, per_task, workers=chosen)
        seconds = time.perf_counter() - began
        return ClusterTiming(
            pieces, tally.tasks, seconds, tally.busy_seconds, self._scheduler_clock() - clock
        )

    def time_for(self, seconds: float, workers: int, per_task: int | None) -> ClusterTiming:
        """Time growing amounts of work, and return the first that lasts about ``seconds``."""
        pieces = 2 * len(self._workers) * (per_task or 1)
        while (timing := self.time(pieces, workers, per_task)).seconds < 0.7 * seconds:
            pieces = int(pieces * min(seconds / timing.seconds, 30))
        return timing
