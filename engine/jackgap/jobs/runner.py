"""The runner: computes a workload in this process or on a dask cluster, and collects its rows."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from jackgap.arrays import Floats
from jackgap.errors import InputError, JackgapError
from jackgap.jobs.progress import progress
from jackgap.notes import Note, as_notes
from jackgap.replication.serialisation import UnsendableError
from jackgap.store.value_files import Rows
from jackgap_cluster.configuration import ClusterConfig
from jackgap_cluster.errors import ClusterError, DeadlyPieceError, SettingsError
from jackgap_cluster.inline import run_inline
from jackgap_cluster.link import Link
from jackgap_cluster.local import usable_cores, why_no_local_cluster
from jackgap_cluster.work import Backlog, Work

#: Starting a local cluster, and its imports, cost about this much.
START_UP_SECONDS = 3.0


@contextmanager
def cluster_errors(replication_of: Callable[[int], int] = int) -> Iterator[None]:
    """Turn the cluster package's exceptions into the engine's."""
    try:
        yield
    except SettingsError as error:
        raise InputError(str(error)) from error
    except DeadlyPieceError as error:
        failure = JackgapError("every worker that runs it dies, by a crash or for lack of memory.")
        failure.replication = replication_of(error.number)
        raise failure from error
    except ClusterError as error:
        raise JackgapError(str(error)) from error


@dataclass(frozen=True)
class Workload:
    """Numbered pieces of work, each giving a row, and what a cluster must know of them."""

    label: str
    work: Work
    packages: Sequence[str]
    #: Makes what is sent in place of ``work``, if that is not sent as it is.
    for_workers: Callable[[], Any] | None = None
    #: Times a few replications, if that is cheap, which spares the first small tasks.
    probe: Callable[[], tuple[int, float] | None] = lambda: None
    #: The replications in a piece, and the one that a piece belongs to if it is less than one.
    replications_each: int = 1
    replication_of: Callable[[int], int] | None = None
    #: Takes any columns that the work returns beyond those of its rows.
    listener: Callable[[Floats], None] = lambda _: None
    #: Is called several times a second while pieces are missing, and may raise to give up.
    while_waiting: Callable[[], None] = lambda: None
    #: The most pieces that may run at once, if that is fewer than the workers' threads.
    most_threads: int | None = None
    #: The pieces in a task, unless the user says otherwise. By default their timings decide.
    per_task: int | None = None


@dataclass
class _Collector:
    """Receives a workload's rows, and keeps the store and the progress display up to date."""

    workload: Workload
    rows: Rows
    show: Callable[[int], None]
    done: int
    total: int

    def receive(self, numbers: range, result: Floats) -> None:
        width = self.rows.array.shape[1]
        self.rows.add(numbers, result[:, :width])
        self.workload.listener(result[:, width:])
        self.done += len(numbers) * self.workload.replications_each

    def tick(self) -> None:
        self.show(self.done)
        if self.rows.writer:
            self.rows.writer.write_if_due()
        if self.done < self.total:
            self.workload.while_waiting()


class Runner:
    """Runs workloads. It starts or joins a cluster when one is first needed, and keeps it."""

    def __init__(
        self,
        config: ClusterConfig,
        per_task: int | None,
        *,
        quiet: bool,
        inline_if_short: bool = False,
        eager: bool = False,
    ) -> None:
        """An ``eager`` runner asks for all batch jobs at once, and starts a task on each worker."""
        self._config, self._per_task, self.quiet, self._eager = config, per_task, quiet, eager
        self.is_local = config.is_local
        #: The user has not said where to run.
        self.is_our_choice = config.is_local and config.workers is None
        self._inline_seconds = START_UP_SECONDS if inline_if_short and self.is_our_choice else 0.0
        if config.workers == 0 or (self.is_our_choice and why_no_local_cluster()):
            self._inline_seconds = math.inf
        self._link: Link | None = None
        #: What ends with the runner. Others may add to it.
        self.stack = ExitStack()
        self.warnings: list[Note] = []

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *details: Any) -> None:
        self.stack.__exit__(*details)

    @property
    def is_connected(self) -> bool:
        return self._link is not None

    def fill(
        self,
        workload: Workload,
        rows: Rows,
        wanted: Sequence[range] | None = None,
        note_writer: Callable[[dict[str, str]], None] = lambda _: None,
    ) -> None:
        """Solve the ``wanted`` rows, by default all that are missing.

        ``note_writer`` hears the versions of each kind of worker before that adds any.
        """
        backlog, replications_each = (
            Backlog(rows.missing() if wanted is None else wanted),
            workload.replications_each,
        )
        done = int(rows.present.sum()) * replications_each
        total, per_task = (
            done + len(backlog) * replications_each,
            -(-self._per_task // replications_each) if self._per_task else workload.per_task,
        )
        with (
            cluster_errors(workload.replication_of or (lambda number: number * replications_each)),
            progress(workload.label, done, total, quiet=self.quiet) as show,
        ):
            collector = _Collector(workload, rows, show, done, total)
            if self._inline_seconds:
                run_inline(workload.work, backlog, collector, per_task, self._inline_seconds)
            if backlog and (sent := self._serialise(workload)) is None:
                run_inline(workload.work, backlog, collector, per_task)
            if backlog and sent:
                from jackgap_cluster.dispatch import Dispatch

                link, probe = self.link(workload.packages), None
                for versions in link.worker_versions:
                    note_writer(versions)
                with Dispatch(link, sent, workload.most_threads) as dispatch:
                    if timed := workload.probe():
                        pieces = max(1, timed[0] // replications_each)
                        probe = pieces, timed[1] * pieces * replications_each / timed[0]
                    dispatch.run(backlog, collector, per_task, probe=probe, spread=self._eager)

    def _serialise(self, workload: Workload) -> Work | None:
        """Serialise the work for workers. If that fails, all work stays in this process."""
        try:
            return workload.for_workers() if workload.for_workers else workload.work
        except UnsendableError as error:
            if not self.is_our_choice:
                raise
            self.warnings.append(Note("cluster", f"All work was done in one process: {error}"))
            self._inline_seconds = math.inf
            return None

    def workers(self, workload: Workload) -> list[str]:
        """List the workers that would run a workload, waiting for one if need be."""
        if self._inline_seconds == math.inf or not (self._link or self._serialise(workload)):
            return []
        with cluster_errors():
            return list(self.link(workload.packages).wait_for_workers())

    def capacity(self) -> tuple[int, float]:
        """Count the threads that the workers now have, and the cores that those share."""
        if self._link is None or self._inline_seconds == math.inf:
            return 1, 1.0
        with cluster_errors():
            return sum(self._link.wait_for_workers().values()), self._link.cores()

    @property
    def patience(self) -> float | None:
        """The seconds of work that are worth going to the workers for. None if none are."""
        if self._inline_seconds == math.inf or (self.is_our_choice and usable_cores() == 1):
            return None
        return START_UP_SECONDS if self.is_our_choice and not self._link else 0.0

    def link(self, packages: Sequence[str]) -> Link:
        """Return the connection to the cluster, which is started or joined the first time."""
        if self._link is None:
            self._link = self.stack.enter_context(self._config.link(adaptive=not self._eager))
            self.warnings += check_workers(self._config, self._link, packages)
        return self._link


def check_workers(config: ClusterConfig, link: Link, packages: Sequence[str]) -> list[Note]:
    """Refuse remote workers that lack a package, and warn of those with other versions."""
    needed = ["jackgap", "numpy", *packages]
    return [] if config.is_local else as_notes("cluster", link.check_packages(needed))
