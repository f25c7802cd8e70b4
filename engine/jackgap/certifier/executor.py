"""The executor of `certify`: it runs tasks here or on the workers, and keeps the clock."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from psutil import virtual_memory

from jackgap.arrays import Floats
from jackgap.certifier.forecast import LEAST_SIZE, Design
from jackgap.jobs.runner import START_UP_SECONDS, Runner, Workload
from jackgap.jobs.solver_display import showing_solver_progress
from jackgap.models.base import Optimum
from jackgap.models.interface import StochasticProgram
from jackgap.reducer.estimates import t_quantile
from jackgap.replication.schemes import Scheme
from jackgap.replication.serialisation import Serialised
from jackgap.replication.timed_tasks import TimedTask, WarmUpTask
from jackgap.store.record import installed_versions
from jackgap.store.value_files import Rows
from jackgap_cluster.configuration import ClusterConfig
from jackgap_cluster.local import usable_cores

#: Work that takes fewer seconds is not worth sending to a worker.
SHORT_SECONDS = 0.05
#: An analysis that takes fewer seconds is not worth a cluster, even one that is already running.
CLUSTER_SECONDS = 0.5
#: Past this size a bound is as tight as anybody needs, and memory gets slow.
LARGEST_SAMPLE = 2**20
#: The memory that a thread of a remote worker is assumed to have.
REMOTE_BYTES = 2e9


class UpperBound(NamedTuple):
    """The bound that an assessment reports, with MRP's estimate and the candidate's value."""

    upper: float
    estimate: float
    standard_error: float
    value: float


#: Runs an assessment: from a design, a candidate, a seed, a name for its store, and a runner.
Assessor = Callable[[Design, Floats, int, str, Runner], UpperBound]


class Executor:
    """Runs the tasks of one certification, in this process until the workers are worth using.

    Its clock leaves out start-up: imports, compilation, and waiting for workers.
    """

    def __init__(self, model: StochasticProgram, runner: Runner, assessor: Assessor) -> None:
        self.model, self._workers, self._assessor = model, runner, assessor
        inline = Runner(ClusterConfig(workers=0), None, quiet=runner.quiet)
        self._runner = self._inline = runner.stack.enter_context(inline)
        self._zero = time.perf_counter()
        self._warm: set[Runner] = set()
        #: The most seconds that sending a task to the workers has added to it.
        self.overhead = 0.0

    def now(self) -> float:
        """Return the seconds of the budget that are spent."""
        return time.perf_counter() - self._zero

    def skip_to(self, moment: float) -> None:
        """Move the clock forward, over work that a resumed job did before."""
        self._zero -= max(0.0, moment - self.now())

    @contextmanager
    def _off_the_clock(self) -> Iterator[None]:
        before = self.now()
        yield
        self._zero += self.now() - before

    def choose_runner(self, seconds: float) -> None:
        """Use the workers from now on, if an analysis of this length is worth them."""
        least = CLUSTER_SECONDS
        if self._workers.is_our_choice and seconds >= least:
            with self._off_the_clock():
                least = START_UP_SECONDS if usable_cores() > 1 else math.inf
        if seconds >= least:
            self._runner = self._workers

    def ready_threads(self, schemes: Sequence[Scheme]) -> int:
        """Warm up every thread that will solve samples, and return how many there are."""
        with self._off_the_clock():
            warm_up = WarmUpTask(self.model, schemes[0], LEAST_SIZE, 0, schemes=schemes)
            if not self._warm:
                warm_up(range(1)), t_quantile(1, 0.5), installed_versions()
                self._warm.add(self._inline)
            workload = self._workload(warm_up, "starting the workers")
            if self._runner not in self._warm:
                self._compute(workload, warm_up.width, self._runner.threads(workload))
                self._warm.add(self._runner)
            return self._runner.threads(workload)

    def largest_sample(self, threads: int) -> int:
        """Return the largest n that so many threads can each hold in memory."""
        memory = virtual_memory().available / 2 / threads if self._runner.is_local else REMOTE_BYTES
        return max(LEAST_SIZE, min(self.model.largest_sample(memory), LARGEST_SAMPLE))

    def _workload(self, task: TimedTask, label: str) -> Workload:
        return Workload(label, task, self.model.packages, lambda: Serialised(task))

    def _compute(self, workload: Workload, width: int, count: int) -> Floats:
        self._runner.fill(workload, rows := Rows.empty(count, width))
        return rows.array

    def run(self, task: TimedTask, count: int, seconds_each: float, label: str) -> Floats:
        """Run a task on ``count`` samples, each of which is guessed to take ``seconds_each``."""
        if seconds_each * count < SHORT_SECONDS:
            return task(range(count))
        workload, began = self._workload(task, f"{label}, n = {task.n:,}"), self.now()
        rows = self._compute(workload, task.width, count)
        busy = math.ceil(count / self._runner.threads(workload)) * rows[:, -1].max()
        self.overhead = max(self.overhead, self.now() - began - busy)
        return rows

    def assess(self, design: Design, candidate: Floats, seed: int, name: str) -> UpperBound:
        return self._assessor(design, candidate, seed, name, self._runner)

    def exact_optimum(self) -> Optimum:
        with showing_solver_progress(quiet=self._workers.quiet):
            return self.model.exact_optimum()

    def is_remote(self) -> bool:
        return self._runner.is_connected
