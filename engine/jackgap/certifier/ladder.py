"""One errand at growing sizes, which shows what it costs before much is spent on it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jackgap.certifier.forecast import LEAST_SIZE, Rung, seconds_at
from jackgap.certifier.lab import SHORT_SECONDS, Lab
from jackgap.replication.errands import Errand
from jackgap.replication.sampling import largest_size

#: A quick rung is timed up to this often, within one share of the climb's time, or if it would be
#: the last, within another.
MOST_TIMINGS, TIMING_SHARE, RETIMING_SHARE = 3, 0.03, 0.1


class Ladder:
    def __init__(self, lab: Lab, errand: Errand, threads: int, label: str) -> None:
        self._lab, self._errand, self._threads, self._label = lab, errand, threads, label
        self.most = largest_size(errand.sampling, lab.most_scenarios(threads))
        self.rungs: list[Rung] = []
        #: Of the last rung, without their seconds.
        self.rows = np.empty((0, errand.width - 1))

    @property
    def top(self) -> Rung:
        return self.rungs[-1]

    def seconds(self, n: float) -> float:
        return seconds_at(self.rungs, n, is_linear=self._lab.model.has_linear_cost)

    def step(self, n: int, count: int, each: float) -> Rung:
        """It takes the place of a rung of the same size."""
        rows = self._lab.run(replace(self._errand, n=n), count, each, self._label)
        self.rows, times = rows[:, :-1], np.sort(rows[:, -1])
        # The first of several pays for setting up a size.
        seconds = max(float(times[: -1 if count > 2 else None].mean()), 1e-9)
        values = np.nan_to_num(rows[:, 0], posinf=0, neginf=0)
        variance = float(values.var(ddof=1)) if count > 1 else 0.0
        rung = Rung(n, seconds, count, float(values.mean()), variance)
        self.rungs = [*(lower for lower in self.rungs if lower.n < n), rung]
        return rung

    def climb(self, deadline: float, dearest: float = math.inf) -> Iterator[Rung]:
        """Until the next rung would end late, or a piece of it cost more than ``dearest``."""
        allowance = deadline - self._lab.now()
        if not self.rungs:
            yield self.step(LEAST_SIZE, 1, 0.0)
        while 2 * self.top.n <= self.most:
            # One rung shows nothing of the growth, so a second is worth more than usual.
            room = min(deadline - self._lab.now(), dearest * (8 if len(self.rungs) == 1 else 1))
            sizes = (n for n in (4 * self.top.n, 2 * self.top.n) if n <= self.most)
            if not (n := next((n for n in sizes if self.seconds(n) <= room), 0)):
                # One slow timing must not end a climb that could well afford to check it.
                is_cheap = self.top.seconds * MOST_TIMINGS < RETIMING_SHARE * allowance
                if not (is_cheap and self.top.samples < MOST_TIMINGS):
                    return
                yield self.step(self.top.n, MOST_TIMINGS, 0.0)
                continue
            each = self.seconds(n)
            count = min(max(int(TIMING_SHARE * allowance / each), 1), MOST_TIMINGS)
            if self._threads > 1 and 2 * each >= SHORT_SECONDS:
                count = self._threads
            yield self.step(n, count, each)
