"""Run numbered pieces of work against deadlines, and time each one. Only `certify` does this."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from jackgap.arrays import Floats
from jackgap.models.limits import current_limits, limited

#: What `Paced` adds to each row: its seconds, its processor seconds, and whether it was stopped.
TIMING_COLUMNS = 3
#: A piece may take time from later waves, but must leave each this share of its own.
KEPT_SHARE = 0.8
#: Whatever came before it, a piece gets between these multiples of a wave's time.
LEAST_SLOTS, MOST_SLOTS = 0.5, 3.0

#: Work is judged too slow only after this share of its time, and by more than this of one piece.
TELLING_SHARE, DOUBT = 0.1, 0.15


def _processor_seconds() -> float:
    # The main thread hands a long solve to another, so that it can be interrupted.
    is_main = threading.current_thread() is threading.main_thread()
    return time.process_time() if is_main else time.thread_time()


@dataclass
class Paced:
    """Work whose ``count`` pieces run in waves of ``threads``, and share the time to a deadline.

    ``soft`` and ``hard`` are the seconds to the deadlines of `models.limits`. A worker counts them
    from its first piece, so that the machines' clocks need not agree. Work that ``gives_up`` raises
    `OutOfTimeError` as soon as it is too slow to end in time, which leaves time for smaller work.
    """

    work: Callable[[range], Floats]
    count: int
    threads: int
    soft: float
    hard: float
    gives_up: bool = False
    #: When this copy began, how many pieces it has done, and the seconds that those took.
    _began: float | None = field(default=None, init=False)
    _done: int = field(default=0, init=False)
    _busy: float = field(default=0.0, init=False)

    def __call__(self, numbers: range) -> Floats:
        return np.array([self._timed_row(number) for number in numbers])

    def _timed_row(self, number: int) -> Floats:
        began, processor = time.perf_counter(), _processor_seconds()
        soft, hard = self._deadlines(number // self.threads, began)
        with limited(soft=soft, hard=hard) as log:
            current_limits().check()
            (row,) = self.work(range(number, number + 1))
        seconds = time.perf_counter() - began
        self._done, self._busy = self._done + 1, self._busy + seconds
        return np.append(row, [seconds, _processor_seconds() - processor, log.was_stopped])

    def _deadlines(self, wave: int, now: float) -> tuple[float, float]:
        """Return the seconds to both deadlines of a piece that begins now, in this wave."""
        waves = -(-self.count // self.threads)
        slot = self.soft / waves
        if self._began is None:
            self._began = now - (wave * KEPT_SHARE * slot if slot < math.inf else 0.0)
        hard = self.hard - (spent := now - self._began)
        if slot == math.inf:
            return slot, hard
        spare = self.soft - spent - KEPT_SHARE * slot * (waves - 1 - wave)
        # Among many threads, one is always slow by chance.
        if self.gives_up and 2 * waves > self.threads:
            is_telling = self._busy > self.hard * TELLING_SHARE
            is_doomed = is_telling and self._busy * waves > self.hard * (self._done + DOUBT)
            hard = 0.0 if is_doomed else min(hard, max(MOST_SLOTS * slot, self.hard / 3))
        return min(max(spare, LEAST_SLOTS * slot), MOST_SLOTS * slot), hard
