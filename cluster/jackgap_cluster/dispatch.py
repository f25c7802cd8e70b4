"""Submit a job's pieces to a dask cluster as tasks, and collect their results.

A bounded window of tasks is in flight at any time. Pieces that are lost with a worker are submitted
again, and a piece that kills every worker that runs it is found by bisection.
"""

import itertools
import queue
import sys
import time
import uuid
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import KilledWorker

from jackgap_cluster import __version__
from jackgap_cluster.errors import ClusterError, DeadlyPieceError
from jackgap_cluster.link import Link
from jackgap_cluster.remote_functions import as_text, release_job, run_task
from jackgap_cluster.sizing import Sizer
from jackgap_cluster.work import Backlog, Receiver, Work, pack

#: A larger job goes to each worker once, rather than with every task.
MAX_INLINE_BYTES = 20_000
#: dask blames every task that sat on a dying worker, so the first deaths prove nothing.
MAX_DEATHS = 3
#: The workers are counted this often, and the receiver is told of the time passing this often.
COUNT_SECONDS, WAIT_SECONDS = 1.0, 0.1
NEEDS = f"Python {sys.version_info.major}.{sys.version_info.minor} with jackgap {__version__}"


@dataclass
class Tally:
    """The number of tasks that a dispatch took, and the seconds that workers spent on them."""

    tasks: int = 0
    busy_seconds: float = 0.0


def result_of(outcome: tuple[str, Any]) -> Any:
    """Return the result in what `run_task` gave, or raise its failure."""
    status, result = outcome
    if status == "unfit":
        raise ClusterError(f"{result}. Give the workers the client's environment.")
    if status == "failed":
        raise result
    return result


def require_killed_worker(future: Any, timeout: float) -> None:
    """Raise unless a task ended in error because its worker died, and so is worth trying again."""
    if not isinstance(error := future.exception(timeout=timeout), KilledWorker):
        raise ClusterError(f"a task failed on the cluster: {error!r}")


class Dispatch:
    """The submission of one job to one cluster."""

    def __init__(self, link: Link, work: Work, most_threads: int | None = None) -> None:
        """With ``most_threads``, no more tasks than that are in flight at once."""
        self._link, self._most_threads = link, most_threads
        self._workers: Sequence[str] | None = None
        self._token = uuid.uuid4().hex[:16]
        self._pickled = pack(work)
        self._shared: Any = None
        # dask would take a resubmission under an old key for the task that it already has.
        self._keys = (f"jackgap-{self._token}-{k}" for k in itertools.count(1))
        self._round: list[int] = []
        self._idle_threads: list[str] = []
        self._in_flight: dict[Any, range] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._deaths: Counter[int] = Counter()
        self._threads, self._counted_at, self._had_workers_at = 1, -COUNT_SECONDS, time.monotonic()

    def __enter__(self) -> "Dispatch":
        return self

    def __exit__(self, *_: object) -> None:
        for future in [*self._in_flight, self._shared]:
            if future is not None:
                future.release()
        if not self._link.ours:
            with suppress(OSError, ClusterError):
                self._link.on_workers(release_job, token=self._token)

    def run(
        self,
        backlog: Backlog,
        receiver: Receiver,
        per_task: int | None = None,
        *,
        workers: Sequence[str] | None = None,
        probe: tuple[int, float] | None = None,
        spread: bool = False,
    ) -> Tally:
        """Run every piece of the backlog, and hand the results to the receiver.

        ``workers`` confines the tasks to those addresses. ``probe``, some pieces and the seconds
        that they took, spares the first small tasks. With ``spread``, each thread gets one of the
        first tasks; dask may otherwise put a few all on one worker.
        """
        self._workers, self._counted_at, self._round = workers, -COUNT_SECONDS, []
        sizer, tally = Sizer(per_task, is_elastic=self._link.is_elastic), Tally()
        if spread:
            threads = [(k, at) for at, count in self._link.threads().items() for k in range(count)]
            self._idle_threads = [address for _, address in sorted(threads, reverse=True)]
        if probe:
            sizer.observe(*probe)
        while backlog or self._in_flight:
            self._count_threads()
            self._top_up(backlog, sizer)
            done = self._collect(backlog)
            for numbers, result, seconds in done:
                sizer.observe(len(numbers), seconds)
                tally.tasks += 1
                tally.busy_seconds += seconds
                receiver.receive(numbers, result)
            receiver.tick()
        return tally

    def _count_threads(self) -> None:
        """Count the worker threads each second, and give up if there are none for too long."""
        now = time.monotonic()
        if now - self._counted_at < COUNT_SECONDS:
            return
        threads = self._link.threads()
        count = sum(threads.get(worker, 0) for worker in self._workers or threads)
        self._threads, self._counted_at = max(count, self._link.potential_threads, 1), now
        if count:
            self._had_workers_at = now
        elif now - self._had_workers_at > self._link.worker_timeout:
            raise self._link.no_workers()

    def _payload(self) -> Any:
        """Return the pickled job, or a future that holds it on the cluster if it is large."""
        if len(self._pickled) <= MAX_INLINE_BYTES:
            return self._pickled
        if self._shared is None or self._shared.status in ("cancelled", "error"):
            # Scattered data dies with its worker. The scheduler can run a task again.
            self._shared = self._link.client.submit(bytes, self._pickled, key=next(self._keys))
        return self._shared

    def _top_up(self, backlog: Backlog, sizer: Sizer) -> None:
        """Submit tasks until the window is full."""
        batch: list[range] = []
        threads = self._most_threads or self._threads
        window = self._most_threads or sizer.window(threads)
        while backlog and len(self._in_flight) + len(batch) < window:
            # A size holds for a round of one task for each thread.
            if not self._round:
                self._round = [sizer.size(len(backlog), threads)] * threads
            batch.append(backlog.take(self._round.pop()))
        while batch and self._idle_threads:
            self._submit(
                [batch.pop(0)], workers=[self._idle_threads.pop()], allow_other_workers=True
            )
        if batch:
            self._submit(batch, workers=self._workers)

    def _submit(self, batch: list[range], **placement: Any) -> None:
        self._link.require_scheduler()
        shared, job = {"needs": NEEDS, "function": "perform"}, [self._token, self._payload()]
        given = [{"given": {"arguments": [*job, r.start, r.stop], **shared}} for r in batch]
        texts, keys = [as_text(run_task)] * len(batch), [next(self._keys) for _ in batch]
        futures = self._link.client.map(eval, texts, given, key=keys, **placement)
        for future, numbers in zip(futures, batch, strict=True):
            self._in_flight[future] = numbers
            future.add_done_callback(self._finished.put)

    def _collect(self, backlog: Backlog) -> list[tuple[range, Any, float]]:
        """Wait briefly for tasks to end. Return their results, and put back what was lost."""
        futures = []
        with suppress(queue.Empty):
            futures.append(self._finished.get(timeout=WAIT_SECONDS))
            while True:
                futures.append(self._finished.get_nowait())
        outcomes = self._link.gather([f for f in futures if f.status == "finished"])
        results = {start: (result, took) for start, result, took in map(result_of, outcomes)}
        done = []
        for future in futures:
            numbers = self._in_flight.pop(future)
            if numbers.start in results:
                done.append((numbers, *results[numbers.start]))
            else:
                self._retry(future, numbers, backlog)
            future.release()
        return done

    def _retry(self, future: Any, numbers: range, backlog: Backlog) -> None:
        """Put a lost task's pieces back, or raise if the task itself is at fault."""
        self._link.require_scheduler()
        if future.status == "error":
            require_killed_worker(future, self._link.timeout)
            self._deaths[numbers.start] += 1
            if len(numbers) == 1 and self._deaths[numbers.start] >= MAX_DEATHS:
                raise DeadlyPieceError(numbers.start)
            # Halving narrows a guilty task down to one piece.
            backlog.put_back(numbers[len(numbers) // 2 :])
            numbers = numbers[: len(numbers) // 2]
        backlog.put_back(numbers)
