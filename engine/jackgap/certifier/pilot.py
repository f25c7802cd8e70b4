"""A pilot: one kind of task timed at growing sample sizes, to forecast what a larger one costs."""

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.certifier.design import LEAST_SIZE
from jackgap.certifier.executor import LARGEST_SAMPLE, SHORT_SECONDS, Executor, Measurement
from jackgap.errors import JackgapError, NoRecourseError
from jackgap.models.limits import OutOfTimeError
from jackgap.replication.sample_tasks import SampleTask
from jackgap.replication.schemes import Scheme

#: The sizes that are weighed, sixteen to a doubling.
SIZES = np.unique(np.round(2 ** (np.arange(400) / 16))).astype(int)
#: A timed sample may take this share of the time of the whole run that is to be forecast. Where
#: the cost is known to be linear, it takes no more than this share of that run's sample.
TIMED_SHARE = 1 / 8
#: Without integers a cost is smooth enough to be forecast from samples that take this share.
SMOOTH_SHARE = 1 / 16
#: All the timed samples together may take this share of it, and so many may run at once.
PILOT_SHARE, MOST_TIMED = 0.22, 4
#: Each timed sample is larger than the last by a factor between these.
LEAST_STEP, MOST_STEP = 1.8, 4
#: A size that costs less than this many times the cheapest is mostly overhead, and says little
#: about large samples. A pilot then goes on, with samples that may take this much longer.
FLAT = 2.5
#: At least this share of the last cost is taken to grow with n, and no cost faster than this power.
LEAST_GROWING_SHARE, STEEPEST_COST = 0.7, 4.0
#: A sample past this size leaves the processor's cache, and costs more by this power of its size.
CACHED_SCENARIOS, SLOWING = 2**16, 0.12
#: A cost that outgrows n by less than this factor between two timings counts as linear.
TIMING_NOISE = 1.1
#: A cost that is not known to be linear may steepen. Beyond the timings it is raised by this power
#: of n, and with integers by the next.
CAUTION, INTEGER_CAUTION = 0.1, 0.4
#: A cost that has grown more slowly than n is taken to go on with at least this power of it.
LEAST_POWER = 0.75
#: A task needs a core of its own if it computes for this share of its time.
BUSY_SHARE = 0.25
#: Solves that were stopped far from their end are taken to need this many times their time.
UNFINISHED = 3.0


class Timing(NamedTuple):
    n: float
    seconds: float


def seconds_at(timings: list[Timing], n: float, *, is_linear: bool = False) -> float:
    """Forecast the seconds of one sample of ``n``, from timings in rising order.

    Between two timings the cost is a power of n. Beyond them it is a power if that is steep, and
    otherwise a straight line.
    """
    if n <= timings[0].n:
        return timings[0].seconds
    last, growth = timings[-1], n / timings[-1].n
    if len(timings) == 1:
        return last.seconds * growth
    # Between near neighbours, the noise of the timings would pass for a trend.
    base = next((timing for timing in reversed(timings) if 3 * timing.n <= last.n), timings[0])
    below, above = next((pair for pair in pairwise(timings) if n <= pair[1].n), (base, last))
    sizes, costs = above.n / below.n, above.seconds / below.seconds
    if growth <= 1 or (costs > TIMING_NOISE * sizes and not is_linear):
        return float(above.seconds * (n / above.n) ** min(math.log(costs, sizes), STEEPEST_COST))
    share = min(max((1 - 1 / costs) / (1 - 1 / sizes), LEAST_GROWING_SHARE), 1.0)
    slowing = max(1.0, n / max(last.n, CACHED_SCENARIOS)) ** SLOWING
    return float(last.seconds * (1 + share * (growth - 1)) * slowing)


def _falling_power(timings: list[Timing]) -> float | None:
    """Return the power of n for a cost that has lately grown more slowly than n, or else None.

    A decomposition's does so, since a large sample starts nearer to its optimum. But so does a
    linear cost with an overhead, so the power is put halfway between the one that was seen and 1.
    """
    base, last = timings[max(len(timings) - 2, 0)], timings[-1]
    if not FLAT * timings[0].seconds < last.seconds < base.seconds * last.n / base.n:
        return None
    return max(LEAST_POWER, (1 + math.log(last.seconds / base.seconds, last.n / base.n)) / 2)


class Pilot:
    """Keeps the timings of one kind of task, and takes more of them when a forecast needs that."""

    def __init__(
        self,
        executor: Executor,
        scheme: Scheme,
        label: str,
        *,
        is_linear: bool,
        most: int = LARGEST_SAMPLE,
    ) -> None:
        self._executor, self._scheme, self._label = executor, scheme, label
        self._is_linear, self._effort = is_linear, cache(executor.model.effort)
        has_integers = bool(executor.model.integer_names)
        self._caution = 0.0 if is_linear else INTEGER_CAUTION if has_integers else CAUTION
        self._is_smooth = not (is_linear or has_integers)
        self.timings: list[Timing] = []
        self.least_size = 1
        #: Whether the task computes, as opposed to waiting for another process or machine.
        self._is_busy = True
        self._held_for = cache(
            lambda threads: scheme.largest_size(min(executor.largest_sample(threads), most))
        )

    @property
    def threads(self) -> int:
        """How many such tasks can run at once without slowing each other much."""
        threads = self._executor.threads
        return int(min(threads, self._executor.cores)) if self._is_busy else threads

    @property
    def largest_size(self) -> int:
        return max(LEAST_SIZE, self._held_for(self.threads))

    def seconds(self, n: float) -> float:
        """Forecast the seconds that the task takes on one sample of ``n``."""
        timings = [Timing(self._effort(timing.n), timing.seconds) for timing in self.timings]
        seconds = seconds_at(timings, self._effort(n), is_linear=self._is_linear)
        growth = max(1.0, self._effort(n) / timings[-1].n)
        if growth > 1 and self._is_smooth and (power := _falling_power(timings)):
            return float(min(seconds, timings[-1].seconds * growth**power))
        return float(seconds * growth**self._caution)

    def sizes_within(self, seconds: float) -> tuple[Floats, Floats]:
        """Return the sizes at which a sample takes at most so long, and their seconds."""
        sizes = SIZES[(self.least_size <= SIZES) & (self.largest_size >= SIZES)]
        sizes = sizes[sizes & (sizes - 1) == 0] if self._scheme.needs_power_of_two else sizes
        costs = list(takewhile(lambda cost: cost <= seconds, map(self.seconds, sizes.tolist())))
        return sizes[: len(costs)].astype(float), np.array(costs)

    def record(self, n: int, seconds: float) -> None:
        """Add a timing. It replaces those of about its size, and those that it contradicts."""
        smaller = [t for t in self.timings if 1.5 * t.n < n and t.seconds <= FLAT * seconds]
        self.timings = [*smaller, Timing(n, seconds)]

    def slow_down(self, n: int, seconds: float) -> None:
        """Scale up all the timings, since a sample of ``n`` has proved to take this long."""
        factor = max(1.0, seconds / self.seconds(n)) if self.timings else 1.0
        self.timings = [Timing(size, factor * taken) for size, taken in self.timings]

    def grow(
        self,
        task_for: Callable[[int], SampleTask],
        seconds: float,
        waves: float,
        judge: Callable[[int, Floats], bool] = lambda *_: True,
        share: float | None = None,
    ) -> None:
        """Time larger samples, to forecast a run of so many ``seconds`` and ``waves``.

        The rows of each size go to ``judge``, which tells whether stopping has spoilt their solves.
        A ``share`` of the seconds is spent on them even if the forecast needs less.
        """
        now, allowed = self._executor.now, TIMED_SHARE * seconds / (waves if self._is_linear else 1)
        allowed = SMOOTH_SHARE * seconds if self._is_smooth else allowed
        allowed = (1 - 1 / MOST_STEP) * share * seconds if share else allowed
        until = now() + max(PILOT_SHARE, 1.3 * (share or 0)) * seconds

        def measure(n: int, guess: float) -> None:
            rows, log = self._time(
                task_for(n), guess, min(FLAT * allowed, max(allowed, seconds / waves))
            )
            is_spoilt = judge(n, rows) and log.stopped
            self.record(n, float(log.seconds.mean()) * (UNFINISHED if is_spoilt else 1))
            if len(rows) == 1:
                self._is_busy = log.processor_share > BUSY_SHARE

        if not self.timings:
            try:
                measure(1, 0.0)
            except (OutOfTimeError, NoRecourseError):
                raise
            except JackgapError:
                # Not every model can be solved on a single scenario.
                self.least_size = LEAST_SIZE
                measure(LEAST_SIZE, 0.0)
        while n := self._next_size(allowed, TIMED_SHARE * seconds, until - now()):
            measure(n, self.seconds(n))

    def _time(self, task: SampleTask, guess: float, soft: float) -> tuple[Floats, Measurement]:
        """Time a task on one sample, or on a few at once if it is long and keeps a core busy."""
        executor, is_long = self._executor, guess > SHORT_SECONDS and self._is_busy
        count = min(self.threads, MOST_TIMED) if is_long else 1

        def run() -> tuple[Floats, Measurement]:
            end = executor.now() + soft
            return executor.run(task, count, guess, self._label, soft=end, threads=count)

        rows, log = run()
        # The first may have paid for a compilation, or have met a pause of the machine.
        seconds = log.seconds.mean()
        is_doubtful = (
            seconds > (1.3 if seconds < max(SHORT_SECONDS / 4, soft / 20) else FLAT) * guess
        )
        if is_doubtful and seconds < soft / 4 and not log.stopped:
            log = min(log, run()[1], key=lambda each: each.seconds.mean())
        return rows, log

    def _next_size(self, allowed: float, if_flat: float, seconds_left: float) -> int | None:
        last, cheapest = self.timings[-1], min(timing.seconds for timing in self.timings)
        is_flat = last.seconds < FLAT * cheapest and self._caution < INTEGER_CAUTION
        allowed = min(seconds_left, max(FLAT * allowed, if_flat) if is_flat else allowed)
        sizes, _ = self.sizes_within(allowed)
        sizes = sizes[(sizes >= LEAST_STEP * last.n) & (sizes <= MOST_STEP * last.n)].tolist()
        # A tree grows by a power of n, and a long step could cost far more than is forecast.
        gentle = [n for n in sizes if self._effort(n) <= MOST_STEP * self._effort(last.n)]
        if sizes:
            return int(gentle[-1] if gentle else sizes[0])
        # A steep cost may flatten, as where decomposition takes over, so a doubling is tried.
        doubled = 2 * int(last.n)
        fits = last.seconds * self._effort(doubled) / self._effort(last.n) <= min(
            1.5 * allowed, seconds_left
        )
        return doubled if fits and doubled <= self.largest_size else None
