"""Choose how many pieces of work go into one dask task, and how many tasks are in flight.

Tasks must be long enough to hide the scheduler's overhead, and short enough to balance the load.
"""

import math
from dataclasses import dataclass

#: What a task costs the scheduler, which handles them one at a time.
SCHEDULER_SECONDS_PER_TASK = 0.002
#: Tasks are long enough to keep the scheduler's load below this.
SCHEDULER_LOAD = 0.25
#: Long enough to hide dask's overhead on a few workers, and short enough to lose little.
SHORTEST_FULL_TASK = 0.3
SHORTEST_LAST_TASK = 0.12
#: One piece that happens to be quick must not commit a task to thousands of slow ones.
MAX_GROWTH = 200
MAX_PIECES = 1_000_000
MAX_TASKS_PER_THREAD = 64
#: An adaptive cluster grows only while it sees more than five seconds of tasks for each thread.
ELASTIC_TASK = 5.0


def task_seconds(threads: int, scheduler_seconds: float = SCHEDULER_SECONDS_PER_TASK) -> float:
    """Return the length of task at which the scheduler keeps up with so many worker threads."""
    return max(SHORTEST_FULL_TASK, threads * scheduler_seconds / SCHEDULER_LOAD)


@dataclass
class Sizer:
    """Sizes tasks from the measured cost of a piece, unless ``fixed`` says how many they take."""

    fixed: int | None = None
    #: Seconds for a piece, and the size of the task that showed it.
    cost: float = 0.0
    measured_pieces: int = 0
    is_elastic: bool = False

    def observe(self, pieces: int, seconds: float) -> None:
        """Learn the cost of a piece from a finished task."""
        # A task much smaller than the last one measures its own set-up more than its pieces.
        if 4 * pieces >= self.measured_pieces:
            self.cost, self.measured_pieces = max(seconds / pieces, 1e-9), pieces

    def size(self, remaining: int, threads: int) -> int:
        """Return the number of pieces for the next task."""
        if self.fixed:
            return self.fixed
        if not self.measured_pieces:
            return 1
        # Tasks shrink towards the end of the job, so that the workers finish together.
        share = remaining * self.cost / (2 * threads)
        shortest = max(SHORTEST_LAST_TASK, threads * SCHEDULER_SECONDS_PER_TASK)
        longest = max(task_seconds(threads), ELASTIC_TASK * self.is_elastic)
        seconds = max(min(longest, share), shortest)
        most = max(1, min(int(seconds / self.cost), MAX_GROWTH * self.measured_pieces, MAX_PIECES))
        # Whole rounds of equal tasks leave no sliver for one worker to finish alone.
        return math.ceil(remaining / (threads * math.ceil(remaining / (threads * most))))

    def window(self, threads: int) -> int:
        """Return the number of tasks to keep in flight.

        That is one running and one waiting on each thread, and more when they are fixed and short.
        """
        # Until a task has shown that packing is done growing, a second one would be too small.
        if not self.fixed and MAX_GROWTH * self.measured_pieces * self.cost < SHORTEST_FULL_TASK:
            return threads
        if not (self.fixed and self.measured_pieces):
            return 2 * threads
        per_thread = int(SHORTEST_FULL_TASK / (self.fixed * self.cost))
        return threads * max(2, min(per_thread, MAX_TASKS_PER_THREAD))
