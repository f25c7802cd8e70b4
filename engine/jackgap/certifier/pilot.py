"""A pilot: one task timed at growing sample sizes, to learn its cost before much is spent on it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from jackgap.certifier.executor import SHORT_SECONDS, Executor
from jackgap.certifier.forecast import LEAST_SIZE, TIMING_NOISE, Timing, seconds_at
from jackgap.replication.timed_tasks import TimedTask

#: A size that costs less than this many times the cheapest is mostly overhead, and says little
#: about large samples.
FLAT = 2.5
#: While that is so, a pilot goes on for up to this many times its budget.
STRETCH = 3.0


class Pilot:
    """Times a task at sizes that double or quadruple, for about ``budget`` seconds from now."""

    def __init__(
        self, executor: Executor, task: TimedTask, threads: int, budget: float, label: str
    ) -> None:
        self._executor, self._task, self._threads, self._label = executor, task, threads, label
        self._deadline, self._latest = (executor.now() + k * budget for k in (1, STRETCH))
        self.largest_size = task.scheme.largest_size(executor.largest_sample(threads))
        self.timings: list[Timing] = []
        self.effort = cache(executor.model.effort)
        #: What the task returned at the last size, without the seconds.
        self.rows = np.empty((0, task.width - 1))

    @property
    def last(self) -> Timing:
        return self.timings[-1]

    @property
    def overhead(self) -> float:
        return min(timing.seconds for timing in self.timings)

    @property
    def _is_flat(self) -> bool:
        return self.last.seconds < FLAT * self.overhead

    def seconds(self, n: float) -> float:
        """Forecast the seconds that the task takes on one sample of ``n``."""
        is_linear = self._executor.model.has_linear_cost
        return seconds_at(self.timings, n, is_linear=is_linear, effort=self.effort)

    def _in_proportion(self, n: int) -> float:
        return self.last.seconds * self.effort(n) / self.effort(self.last.n)

    def measure(self, n: int, count: int, seconds_each: float, *, untimed: int = 0) -> None:
        """Time ``count`` samples of ``n``, leaving out the ``untimed`` slowest.

        The timing replaces an earlier one of that size.
        """
        rows = self._executor.run(replace(self._task, n=n), count, seconds_each, self._label)
        self.rows, times = rows[:, :-1], np.sort(rows[:, -1])[: count - untimed]
        values = np.nan_to_num(rows[:, 0], posinf=0, neginf=0)
        variance = float(values.var(ddof=1)) if count > 1 else 0.0
        timing = Timing(n, max(float(times.mean()), 1e-9), count, float(values.mean()), variance)
        self.timings = [*(smaller for smaller in self.timings if smaller.n < n), timing]

    def _measure_robustly(self, n: int, seconds_each: float) -> Timing:
        """Time a size, and time it again if it seems slow and that is affordable.

        It may have met a pause of the machine, or have paid for compiling a problem of a new size.
        """
        is_spread = self._threads > 1 and 2 * seconds_each >= SHORT_SECONDS
        usual = TIMING_NOISE * self._in_proportion(n) if self.timings else 0.0
        if self.timings and self._is_flat:
            usual = min(usual, FLAT * self.overhead)
        self.measure(n, self._threads if is_spread else 1, seconds_each)
        first = self.last
        # Each task that is sent gets a fresh copy of the model, whose first sample is slow again.
        count, untimed = (2 * self._threads, self._threads) if is_spread else (1, 0)
        if usual < first.seconds < (self._latest - self._executor.now()) / (2 + is_spread):
            self.measure(n, count, seconds_each, untimed=untimed)
            self.timings[-1] = self.last._replace(seconds=min(first.seconds, self.last.seconds))
        return self.last

    def _next_size(self, most_seconds: float) -> int | None:
        last, now = self.last.n, self._executor.now()
        sizes = [n for n in (4 * last, 2 * last) if n <= self.largest_size]
        # A tree grows by a power of n, and a long step could cost far more than is forecast.
        sizes = [n for n in sizes[:-1] if self.effort(n) <= 4 * self.effort(last)] + sizes[-1:]
        for n in (n for n in sizes if self.seconds(n) <= min(self._deadline - now, most_seconds)):
            return n
        stretched = (n for n in sizes if self.seconds(n) <= self._latest - now)
        return next(stretched, None) if self._is_flat else None

    def grow(self, most_seconds: float = math.inf) -> Iterator[Timing]:
        """Time ever larger samples, until the next would end late or take over ``most_seconds``."""
        if not self.timings:
            yield self._measure_robustly(LEAST_SIZE, 0.0)
        while n := self._next_size(most_seconds):
            # The forecast from one timing is cautious, and would send a trifle to the workers.
            yield self._measure_robustly(n, min(self.seconds(n), self._in_proportion(n)))
