"""Actors: numbered objects that keep their state between calls, here or on dask's workers.

An actor's state must follow from its calls alone. It can then be rebuilt anywhere by repeating
them, so neither a move to a worker nor that worker's death changes any result. dask's own actors
are lost with their worker.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeAlias

#: Makes the actor with a given number. It is pickled.
Factory: TypeAlias = Callable[[int], Any]
#: Takes an actor, and returns a result. It is pickled too.
Call: TypeAlias = Callable[[Any], Any]
#: The first call may take this many times as long as the others.
FIRST_CALL_FACTOR = 3


class Host(Protocol):
    """The workers on which one group of actors can live."""

    #: How many calls it ran side by side the last time.
    threads: int

    def call(
        self, calls: Mapping[int, Call], history: Mapping[int, list[Call]], *, changes_state: bool
    ) -> dict[int, Any]:
        """Bring each of these actors up to date with its ``history``, and make its call."""


class Actors:
    """A group of actors, each of which is made at its first call.

    They live in this process until their calls promise to take ``patience`` seconds in all. They
    then move to the host that ``find_host`` gives. Without that, they stay.
    """

    def __init__(
        self,
        factory: Factory,
        find_host: Callable[[Factory], Host] | None = None,
        patience: float = 0.0,
    ) -> None:
        self._factory, self._find_host, self._patience = factory, find_host, patience
        self._local: dict[int, Any] = {}
        self._host: Host | None = None
        self._history: dict[int, list[Call]] = defaultdict(list)
        self._seconds = 0.0

    @property
    def threads(self) -> int:
        """How many calls run side by side."""
        return self._host.threads if self._host else 1

    def call(self, calls: Mapping[int, Call], *, changes_state: bool) -> dict[int, Any]:
        """Make one call on each of some actors, and return the results in the same order."""
        results: dict[int, Any] = {}
        left, took = dict(calls), list[float]()
        while left:
            # The first call may also have paid for imports.
            each = min(took) if len(took) > 1 else sum(took) / FIRST_CALL_FACTOR
            forecast = self._seconds + each * len(left)
            if self._find_host and forecast >= self._patience and len(left) > 1:
                self._host, self._find_host = self._find_host(self._factory), None
            if self._host:
                self._local.clear()
                results |= self._host.call(left, self._history, changes_state=changes_state)
                break
            number, began = next(iter(left)), time.perf_counter()
            if number not in self._local:
                self._local[number] = self._factory(number)
            results[number] = left.pop(number)(self._local[number])
            took.append(time.perf_counter() - began)
        self._seconds += sum(took)
        if changes_state and (self._host or self._find_host):
            for number, call in calls.items():
                self._history[number].append(call)
        return {number: results[number] for number in calls}
