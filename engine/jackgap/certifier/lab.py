"""Where a certification's work is done, and the clock that it plans by."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from psutil import virtual_memory

from jackgap.arrays import Floats
from jackgap.certifier.forecast import LEAST_SIZE, Design
from jackgap.jobs.runner import START_UP_SECONDS, Runner, Task
from jackgap.jobs.waiting import waiting
from jackgap.models.base import Model, Optimum
from jackgap.models.staged import Staged
from jackgap.models.streams import Purpose, stream
from jackgap.reducer.estimates import t_quantile
from jackgap.replication.errands import Errand, WarmUp
from jackgap.replication.transport import Parcel
from jackgap.store.pieces import Rows
from jackgap.store.record import installed_versions
from jackgap_cluster.local import usable_cores
from jackgap_cluster.venue import Venue

#: Work below this is not worth sending, and a look below the second is not worth a cluster.
SHORT_SECONDS, CLUSTER_SECONDS = 0.05, 0.5
#: Past this size a limit is as tight as anybody needs, and memory gets slow.
LARGEST_SAMPLE = 2**20
#: What a sample of a model's `max_sample_size` takes with its copies, and a remote worker's share.
FULL_SAMPLE_BYTES, REMOTE_BYTES = 6e9, 2e9
#: What a user's solver is assumed to take for each number of a sample.
BYTES_PER_NUMBER = 200


class Limit(NamedTuple):
    """What an assessment quotes, with mrp's estimate and the candidate's value."""

    upper: float
    estimate: float
    standard_error: float
    value: float


#: Runs a design on a candidate with a seed, under a name, on a runner.
Assessor = Callable[[Design, Floats, int, str, Runner], Limit]


class Lab:
    """Its clock leaves out start-up: imports, compilation, and waiting for workers."""

    def __init__(self, model: Model, runner: Runner, assessor: Assessor) -> None:
        self.model, self._there, self._assessor = model, runner, assessor
        self._here = runner.stack.enter_context(Runner(Venue(workers=0), None, quiet=runner.quiet))
        self._runner, self._zero = self._here, time.perf_counter()
        self._warm: set[Runner] = set()
        #: The most seconds that sending an errand has added to it.
        self.overhead = 0.0

    def now(self) -> float:
        return time.perf_counter() - self._zero

    def skip_to(self, moment: float) -> None:
        self._zero -= max(0.0, moment - self.now())

    @contextmanager
    def _off_the_clock(self) -> Iterator[None]:
        before = self.now()
        yield
        self._zero += self.now() - before

    def expect(self, seconds: float) -> None:
        """Use the workers from now on, if a look of this length is worth them."""
        least = CLUSTER_SECONDS
        if self._there.is_our_choice and seconds >= least:
            with self._off_the_clock():
                least = START_UP_SECONDS if usable_cores() > 1 else math.inf
        if seconds >= least:
            self._runner = self._there

    def threads(self, schemes: tuple[str, ...]) -> int:
        """How many pieces run at once. Each place that runs them is first made ready."""
        with self._off_the_clock():
            warm_up = WarmUp(self.model, schemes[0], LEAST_SIZE, 0, schemes=schemes)
            if not self._warm:
                warm_up(range(1)), t_quantile(1, 0.5), installed_versions()
                self._warm.add(self._here)
            if self._runner not in self._warm:
                task = self._task(warm_up, "starting the workers")
                self._filled(task, warm_up.width, self._runner.threads(task))
                self._warm.add(self._runner)
            return self._runner.threads(self._task(warm_up, ""))

    def most_scenarios(self, threads: int) -> int:
        room = REMOTE_BYTES
        if self._runner.is_local:
            room = virtual_memory().available / 2 / threads
        if isinstance(self.model, Staged):
            most_children = self.model.most_when_shaped(room / FULL_SAMPLE_BYTES)
            return max(LEAST_SIZE, min(most_children, LARGEST_SAMPLE))
        most = self.model.max_sample_size * min(1.0, room / FULL_SAMPLE_BYTES)
        # A limit that a user's model sets itself is no guide to its memory.
        if self.model.evidence:
            numbers = self.model.sample(stream(0, Purpose.CHECK), LEAST_SIZE)[0].size
            most = min(self.model.max_sample_size, room / (BYTES_PER_NUMBER * max(numbers, 1)))
        return max(LEAST_SIZE, min(int(most), LARGEST_SAMPLE))

    def _task(self, errand: Errand, label: str) -> Task:
        return Task(label, errand, self.model.packages, lambda: Parcel(errand))

    def _filled(self, task: Task, width: int, count: int) -> Floats:
        self._runner.fill(task, rows := Rows.empty(count, width))
        return rows.array

    def run(self, errand: Errand, count: int, each: float, label: str) -> Floats:
        """``each`` is a guess at the seconds of a piece."""
        if each * count < SHORT_SECONDS:
            return errand(range(count))
        task, began = self._task(errand, f"{label}, n = {errand.n:,}"), self.now()
        rows = self._filled(task, errand.width, count)
        busy = math.ceil(count / self._runner.threads(task)) * rows[:, -1].max()
        self.overhead = max(self.overhead, self.now() - began - busy)
        return rows

    def assess(self, design: Design, candidate: Floats, seed: int, name: str) -> Limit:
        return self._assessor(design, candidate, seed, name, self._runner)

    def exact_optimum(self) -> Optimum:
        with waiting(quiet=self._there.quiet):
            return self.model.exact_optimum()

    def is_remote(self) -> bool:
        return self._runner.is_connected
