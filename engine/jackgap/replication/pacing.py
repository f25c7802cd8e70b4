"""Run numbered pieces of work against deadlines, and time each one. Only `certify` does this."""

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

#: One piece may be this much slower than the rest, and so says little about them.
DOUBT = 0.15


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
    _began: float | None = field(default=None, init=False)

    def __call__(self, numbers: range) -> Floats:
        return np.array([self._timed_row(number) for number in numbers])

    def _timed_row(self, number: int) -> Floats:
        waves, wave = -(-self.count // self.threads), number // self.threads
        began, processor, slot = time.perf_counter(), time.thread_time(), self.soft / waves
        if self._began is None:
            self._began = began - (wave * slot if slot < np.inf else 0.0)
        soft, spent = slot, began - self._began
        if slot < np.inf:
            spare = self.soft - spent - KEPT_SHARE * slot * (waves - 1 - wave)
            soft = min(max(spare, LEAST_SLOTS * slot), MOST_SLOTS * slot)
        hard = self.hard - spent
        if self.gives_up and waves > 1:
            is_doomed = wave and spent * waves > self.hard * (wave + DOUBT)
            hard = 0.0 if is_doomed else min(hard, max(MOST_SLOTS * slot, self.hard / 3))
        with limited(soft=soft, hard=hard) as log:
            current_limits().check()
            (row,) = self.work(range(number, number + 1))
        timings = time.perf_counter() - began, time.thread_time() - processor, log.was_stopped
        return np.append(row, timings)
