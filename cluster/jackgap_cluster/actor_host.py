"""Keep a group of actors on a dask cluster, and rebuild those whose worker is lost."""

import itertools
import queue
import time
import uuid
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from jackgap_cluster.actors import Call
from jackgap_cluster.dispatch import (
    COUNT_SECONDS,
    MAX_DEATHS,
    NEEDS,
    WAIT_SECONDS,
    require_killed_worker,
    result_of,
)
from jackgap_cluster.errors import ClusterError
from jackgap_cluster.link import Link
from jackgap_cluster.remote_functions import as_text, release_job, run_task
from jackgap_cluster.work import pack


class Thread(NamedTuple):
    """One thread of a worker. Its actors take their calls in turn, within one task."""

    number: int
    address: str


class ActorHost:
    """Places actors on the workers' threads, and sends each thread one task for a round of calls.

    ``while_waiting`` is called several times a second, and may raise to give up.
    """

    def __init__(self, link: Link, factory: object, while_waiting: Callable[[], None]) -> None:
        self._link, self._factory, self._while_waiting = link, pack(factory), while_waiting
        self._token, self.threads = uuid.uuid4().hex[:16], 1
        self._keys = (f"jackgap-{self._token}-{k}" for k in itertools.count(1))
        self._homes: dict[int, Thread] = {}
        #: For each worker that has the factory: how much of its history each actor there has had.
        self._known: dict[str, dict[int, int]] = {}
        self._deaths: Counter[int] = Counter()

    def release(self) -> None:
        """Free the actors' memory on the workers."""
        with suppress(OSError, ClusterError):
            self._link.on_workers(release_job, token=self._token)

    def call(
        self, calls: Mapping[int, Call], history: Mapping[int, list[Call]], *, changes_state: bool
    ) -> dict[int, Any]:
        results: dict[int, Any] = {}
        while left := [number for number in calls if number not in results]:
            tasks = {}
            for thread, numbers in self._place(left).items():
                known = self._known.get(thread.address, {})
                requests = [
                    (k, known.get(k, 0), history[k][known.get(k, 0) :], calls[k]) for k in numbers
                ]
                tasks[self._submit(thread.address, requests, changes_state)] = thread, numbers
            for (thread, numbers), answers in self._collect(tasks):
                results |= zip(numbers, answers, strict=True)
                known = self._known.setdefault(thread.address, {})
                known |= {k: len(history[k]) + changes_state for k in numbers}
        self._deaths.clear()
        return results

    def _place(self, numbers: list[int]) -> dict[Thread, list[int]]:
        """Group actors by their threads. One without a home gets the thread that has the fewest."""
        workers = self._link.wait_for_workers().items()
        threads = sorted(Thread(k, address) for address, count in workers for k in range(count))
        self._homes = {k: home for k, home in self._homes.items() if home in threads}
        # Batch jobs start one by one. A move costs a replay, which twice the threads repay.
        if min(len(threads), len(self._homes)) >= 2 * len(set(self._homes.values())):
            self._homes.clear()
        loads, groups = Counter(self._homes.values()), defaultdict(list)
        for number in numbers:
            if number not in self._homes:
                self._homes[number] = home = min(threads, key=loads.__getitem__)
                loads[home] += 1
            groups[self._homes[number]].append(number)
        self.threads = len(groups)
        return groups

    def _submit(self, address: str, requests: list[Any], changes_state: bool) -> Any:
        factory = None if address in self._known else self._factory
        arguments = [self._token, factory, pack(requests), changes_state]
        given = {"given": {"needs": NEEDS, "function": "call_actors", "arguments": arguments}}
        with warnings.catch_warnings():
            # The factory may be large, but goes to each worker only once.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._link.client.submit(
                eval, as_text(run_task), given, key=next(self._keys), workers=[address]
            )

    def _collect(
        self, tasks: dict[Any, tuple[Thread, list[int]]]
    ) -> Iterable[tuple[tuple[Thread, list[int]], list[Any]]]:
        """Wait until each task has ended or lost its worker. Return the answers that came."""
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in tasks:
            future.add_done_callback(finished.put)
        answered, counted_at = [], time.monotonic()
        try:
            while tasks:
                self._while_waiting()
                ended = []
                with suppress(queue.Empty):
                    ended.append(finished.get(timeout=WAIT_SECONDS))
                if time.monotonic() > counted_at + COUNT_SECONDS:
                    # dask would keep a task waiting for ever for the worker that it is bound to.
                    workers, counted_at = self._link.threads(), time.monotonic()
                    ended += [
                        f for f, (thread, _) in tasks.items() if thread.address not in workers
                    ]
                for future in dict.fromkeys(f for f in ended if f in tasks):
                    thread, numbers = task = tasks.pop(future)
                    if (answers := self._answers(future)) is None:
                        self._note_loss(thread.address, numbers)
                    else:
                        answered.append((task, answers))
        finally:
            for future in tasks:
                future.release()
        return answered

    def _answers(self, future: Any) -> list[Any] | None:
        """Return a task's results, or None if it or the state of its actors was lost."""
        try:
            if future.status == "error":
                require_killed_worker(future, self._link.timeout)
            outcomes = self._link.gather([future] * (future.status == "finished"))
            return result_of(outcomes[0]) if outcomes else None
        finally:
            future.release()

    def _note_loss(self, address: str, numbers: list[int]) -> None:
        self._known.pop(address, None)
        self._deaths.update(numbers)
        if max(self._deaths.values()) > MAX_DEATHS:
            raise ClusterError(
                "every worker that takes on a part of the problem dies, by a crash or for lack of "
                "memory."
            )
