"""The executor of `certify`: it runs work here or on the workers, and keeps the clock."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from psutil import virtual_memory

from jackgap.arrays import Floats
from jackgap.certifier.design import LEAST_SIZE, Design
from jackgap.jobs.job import Pacer
from jackgap.jobs.runner import START_UP_SECONDS, Runner, Workload
from jackgap.jobs.spreading import spreading_over
from jackgap.models.interface import StochasticProgram
from jackgap.models.limits import OutOfTimeError, limited
from jackgap.procedures.control_variate import MOST_PARTS
from jackgap.reducer.estimates import t_quantile
from jackgap.replication.pacing import TIMING_COLUMNS, Paced
from jackgap.replication.reproducibility import ReproducibilityCheck, reproducibility_check_for
from jackgap.replication.sample_tasks import SampleTask, WarmUpTask
from jackgap.replication.schemes import Scheme
from jackgap.replication.serialisation import Serialised
from jackgap.results import Assessment
from jackgap.store.record import JobRecord, installed_versions
from jackgap.store.value_files import Rows
from jackgap_cluster.configuration import ClusterConfig
from jackgap_cluster.local import usable_cores

#: Work that takes fewer seconds is not worth sending to a worker.
SHORT_SECONDS = 0.1
#: A budget of fewer seconds is not worth a cluster, even one that is already running.
CLUSTER_SECONDS = 0.5
#: Past this size a bound is as tight as anybody needs, and memory gets slow.
LARGEST_SAMPLE = 2**20
#: The parts of a run are sent in at most this many tasks, unless the threads are more.
PART_TASKS = 64
#: The memory that a thread of a remote worker is assumed to have.
REMOTE_BYTES = 2e9

#: Runs an assessment: from a design, a candidate, a seed, a name for its store, a runner, a pacer.
Assessor = Callable[[Design, Floats, int, str, Runner, Pacer], tuple[Assessment, JobRecord]]


@dataclass
class Measurement:
    """What some paced work has reported, in the order of arrival."""

    threads: int
    #: Each piece's columns beyond those of its row, which end in the `TIMING_COLUMNS`.
    reports: list[Floats] = field(default_factory=list)
    #: The seconds from the start of the work until its last piece arrived.
    elapsed: float = 0.0

    @property
    def table(self) -> Floats:
        return np.concatenate(self.reports) if self.reports else np.empty((0, TIMING_COLUMNS))

    @property
    def seconds(self) -> Floats:
        return np.maximum(self.table[:, -3], 1e-9)

    @property
    def processor_share(self) -> float:
        """The share of the pieces' time in which they kept a processor busy."""
        return min(1.0, float(self.table[:, -2].sum() / max(self.seconds.sum(), 1e-9)))

    @property
    def stopped(self) -> int:
        """The number of pieces in which the clock stopped a solve."""
        return int(self.table[:, -1].sum())


class Executor:
    """Runs the work of one certification, and raises `OutOfTimeError` at its ``hard`` deadline.

    Its clock leaves out start-up: imports, compilation, and waiting for workers.
    """

    def __init__(self, model: StochasticProgram, runner: Runner, assessor: Assessor) -> None:
        self.model, self._workers, self._assessor = model, runner, assessor
        inline = Runner(ClusterConfig(workers=0), None, quiet=runner.quiet)
        self._runner = self._inline = runner.stack.enter_context(inline)
        self._zero, self.hard, self.quiet = time.perf_counter(), math.inf, runner.quiet
        self.threads, self.cores, self._is_started = 1, 1.0, False

    def now(self) -> float:
        """Return the seconds of the budget that are spent."""
        return time.perf_counter() - self._zero

    def skip_to(self, moment: float) -> None:
        """Move the clock forward, over work that a resumed job did before."""
        self._zero -= max(0.0, moment - self.now())

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        before = self.now()
        try:
            yield
        finally:
            self._zero += self.now() - before

    def check_time(self) -> None:
        if self.now() > self.hard:
            raise OutOfTimeError("the time ran out.")

    # The workers

    def start(self, scheme: Scheme, seconds: float) -> None:
        """Use the workers from now on, if a budget of this length is worth them, and warm up."""
        if self._is_started:
            return
        self._is_started = True
        with self.off_the_clock():
            least = CLUSTER_SECONDS
            if self._workers.is_our_choice and seconds >= least:
                least = START_UP_SECONDS if usable_cores() > 1 else math.inf
            t_quantile(1, 0.5), installed_versions()
            with suppress(OutOfTimeError), limited(hard=seconds / 2):
                self.model.prepare_solvers()
            self._runner = self._workers if seconds >= least else self._inline
        self.warm_up(WarmUpTask(self.model, scheme, LEAST_SIZE, 0))

    def warm_up(self, task: WarmUpTask) -> None:
        """Run a task off the clock: here, and once in each worker process."""
        with self.off_the_clock():
            task(range(1))
            workload = self._workload(task, "starting the workers")
            if workers := self._runner.workers(workload):
                self._runner.fill(workload, Rows.empty(len(workers), task.width))
            self.count_threads()

    def spreading(self) -> AbstractContextManager[None]:
        """Spread the large problems of a block over the workers, if those are in use."""
        return spreading_over(self._runner)

    def count_threads(self) -> None:
        """Count the workers' threads and cores again, since a cluster may grow or shrink."""
        self.threads, self.cores = self._runner.capacity()

    @cached_property
    def check(self) -> ReproducibilityCheck | None:
        """The check that each worker's copy of a user's model must pass."""
        with self.off_the_clock():
            return reproducibility_check_for(self.model)

    def largest_sample(self, threads: int) -> int:
        """Return the largest n that so many threads can each hold in memory."""
        memory = virtual_memory().available / 2 / threads if self._runner.is_local else REMOTE_BYTES
        return max(LEAST_SIZE, min(self.model.largest_sample(memory), LARGEST_SAMPLE))

    # The work

    def _workload(self, task: SampleTask, label: str) -> Workload:
        def for_workers() -> Serialised:
            return Serialised(task if task.check else replace(task, check=self.check))

        return Workload(label, task, self.model.packages, for_workers)

    def _runner_for(self, seconds: float) -> Runner:
        return self._inline if seconds < SHORT_SECONDS else self._runner

    def paced(
        self,
        workload: Workload,
        count: int,
        soft: float,
        log: Measurement,
        *,
        gives_up: bool = False,
    ) -> Workload:
        """Make a workload keep to the deadlines, and report its timings to ``log``."""
        began, for_workers = self.now(), workload.for_workers
        assert for_workers is not None

        def pace(work: Callable[[range], Floats]) -> Paced:
            return Paced(
                work, count, log.threads, max(soft - began, 0), self.hard - began, gives_up
            )

        def listen(report: Floats) -> None:
            log.reports.append(report)
            log.elapsed = self.now() - began

        return replace(
            workload,
            work=pace(workload.work),
            for_workers=lambda: pace(for_workers()),
            probe=lambda: None,
            listener=listen,
            while_waiting=self.check_time,
            most_threads=log.threads if log.threads < self.threads else None,
        )

    def run(
        self,
        task: SampleTask,
        count: int,
        seconds_each: float,
        label: str,
        *,
        soft: float = math.inf,
        threads: int | None = None,
    ) -> tuple[Floats, Measurement]:
        """Run a task on ``count`` samples, each of which is guessed to take ``seconds_each``."""
        runner, rows = self._runner_for(seconds_each * count), Rows.empty(count, task.width)
        log = Measurement(1 if runner is self._inline else threads or self.threads)
        workload = self._workload(task, f"{label}, n = {task.n:,}")
        workload = self.paced(workload, count, soft, log)
        if seconds_each * count < SHORT_SECONDS:
            # A runner's own preparations would take longer than such work.
            results = workload.work(range(count))
            workload.listener(results[:, task.width :])
            return results[:, : task.width], log
        runner.fill(workload, rows)
        return rows.array, log

    def assess(
        self, design: Design, x: Floats, seed: int, name: str, pacer: "RunPacer"
    ) -> tuple[Assessment, JobRecord]:
        """Make a run of the multiple replications procedure, stored under ``name``."""
        runner = self._runner_for(design.seconds * pacer.replications.threads)
        if runner is self._inline:
            pacer.replications.threads = pacer.parts.threads = 1
        return self._assessor(design, x, seed, name, runner, pacer)


@dataclass
class RunPacer:
    """Paces the parts and then the replications of one run, whose solves stop at ``soft``."""

    executor: Executor
    design: Design
    soft: float
    replications: Measurement
    parts: Measurement
    #: Whether to give the run up once it is too slow to end in time.
    gives_up: bool

    @property
    def check(self) -> ReproducibilityCheck | None:
        return self.executor.check

    @property
    def blocks_per_part(self) -> float:
        return max(1.0, self.design.control_size / self.design.n / MOST_PARTS)

    def pace_parts(self, workload: Workload) -> Workload:
        count = round(
            self.design.r * self.design.control_size / self.design.n / self.blocks_per_part
        )
        paced = self.executor.paced(workload, count, math.inf, self.parts)
        # The parts are all alike, so each thread gets an equal few tasks of them.
        each = math.ceil(count / self.parts.threads)
        tasks = max(
            k for k in range(1, max(1, PART_TASKS // self.parts.threads) + 1) if each % k == 0
        )
        return replace(paced, per_task=each // tasks)

    def pace_replications(self, workload: Workload) -> Workload:
        r, log = self.design.r, self.replications
        return self.executor.paced(workload, r, self.soft, log, gives_up=self.gives_up)
