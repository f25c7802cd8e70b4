"""One errand at growing sizes, which shows what it costs before much is spent on it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from jackgap.certifier.forecast import LEAST_SIZE, TIMING_NOISE, Rung, seconds_at
from jackgap.certifier.lab import SHORT_SECONDS, Lab
from jackgap.models.staged import effort_of
from jackgap.replication.errands import Errand
from jackgap.replication.sampling import largest_size

#: While a rung costs less than this many times the cheapest, it is mostly overhead, and says little
#: of large samples. A climb then goes on, for up to this many times its allowance.
FLAT, STRETCH = 2.5, 3.0


class Ladder:
    """``allowance`` is the time that it is meant to take, from now on."""

    def __init__(
        self, lab: Lab, errand: Errand, threads: int, allowance: float, label: str
    ) -> None:
        self._lab, self._errand, self._threads, self._label = lab, errand, threads, label
        self._deadline, self._latest = (lab.now() + k * allowance for k in (1, STRETCH))
        self.most = largest_size(errand.sampling, lab.most_scenarios(threads))
        self.rungs: list[Rung] = []
        self.effort = cache(effort_of(lab.model))
        #: Of the last rung, without their seconds.
        self.rows = np.empty((0, errand.width - 1))

    @property
    def top(self) -> Rung:
        return self.rungs[-1]

    @property
    def overhead(self) -> float:
        return min(rung.seconds for rung in self.rungs)

    @property
    def _is_flat(self) -> bool:
        return self.top.seconds < FLAT * self.overhead

    def seconds(self, n: float) -> float:
        is_linear = self._lab.model.has_linear_cost
        return seconds_at(self.rungs, n, is_linear=is_linear, effort=self.effort)

    def _in_proportion(self, n: int) -> float:
        return self.top.seconds * self.effort(n) / self.effort(self.top.n)

    def step(self, n: int, count: int, each: float, *, slow: int = 0) -> None:
        """It replaces a rung of the same size. The ``slow`` slowest pieces are not timed."""
        rows = self._lab.run(replace(self._errand, n=n), count, each, self._label)
        self.rows, times = rows[:, :-1], np.sort(rows[:, -1])[: count - slow]
        values = np.nan_to_num(rows[:, 0], posinf=0, neginf=0)
        variance = float(values.var(ddof=1)) if count > 1 else 0.0
        rung = Rung(n, max(float(times.mean()), 1e-9), count, float(values.mean()), variance)
        self.rungs = [*(lower for lower in self.rungs if lower.n < n), rung]

    def _timed(self, n: int, each: float) -> Rung:
        """A rung that seems dear for its size is timed again, if that is affordable.

        It may have met a pause of the machine, or have paid for compiling a problem of a new size.
        """
        is_spread = self._threads > 1 and 2 * each >= SHORT_SECONDS
        usual = TIMING_NOISE * self._in_proportion(n) if self.rungs else 0.0
        if self.rungs and self._is_flat:
            usual = min(usual, FLAT * self.overhead)
        self.step(n, self._threads if is_spread else 1, each)
        first = self.top
        # Each errand that is sent gets a fresh copy of the model, whose first piece is slow again.
        count, slow = (2 * self._threads, self._threads) if is_spread else (1, 0)
        if usual < first.seconds < (self._latest - self._lab.now()) / (2 + is_spread):
            self.step(n, count, each, slow=slow)
            self.rungs[-1] = self.top._replace(seconds=min(first.seconds, self.top.seconds))
        return self.top

    def _next_size(self, dearest: float) -> int | None:
        top, now = self.top, self._lab.now()
        sizes = [n for n in (4 * top.n, 2 * top.n) if n <= self.most]
        # A tree grows by a power of n, and a long step could cost far more than is forecast.
        sizes = [n for n in sizes[:-1] if self.effort(n) <= 4 * self.effort(top.n)] + sizes[-1:]
        for n in (n for n in sizes if self.seconds(n) <= min(self._deadline - now, dearest)):
            return n
        stretched = (n for n in sizes if self.seconds(n) <= self._latest - now)
        return next(stretched, None) if self._is_flat else None

    def climb(self, dearest: float = math.inf) -> Iterator[Rung]:
        """Until the next rung would end late, or a piece of it cost more than ``dearest``."""
        if not self.rungs:
            yield self._timed(LEAST_SIZE, 0.0)
        while n := self._next_size(dearest):
            # The guess from a single rung is a cautious one, and would send off a trifle.
            yield self._timed(n, min(self.seconds(n), self._in_proportion(n)))
