"""Run jobs where the options say, keeping their values as they arrive."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from jackgap.arrays import Floats
from jackgap.errors import InputError, JackgapError
from jackgap.jobs.job import Job
from jackgap.jobs.progress import progress
from jackgap.reducer.values import Values
from jackgap.replication.transport import UnsendableError
from jackgap.store.folder import sole_writer
from jackgap.store.pieces import PieceWriter, Rows, read_rows
from jackgap.store.record import Record
from jackgap.store.resume import continued, save_record
from jackgap_cluster.abrupt import on_abrupt_exit
from jackgap_cluster.errors import ClusterError, DeadlyPieceError, SettingsError
from jackgap_cluster.inline import run_inline
from jackgap_cluster.link import Link
from jackgap_cluster.venue import Venue
from jackgap_cluster.work import Backlog, Work

#: Starting a local cluster, and its imports, cost about this much.
START_UP_SECONDS = 3.0


@contextmanager
def cluster_errors() -> Iterator[None]:
    try:
        yield
    except SettingsError as error:
        raise InputError(str(error)) from error
    except DeadlyPieceError as error:
        failure = JackgapError("every worker that runs it dies, by a crash or for lack of memory.")
        failure.replication = error.number
        raise failure from error
    except ClusterError as error:
        raise JackgapError(str(error)) from error


@dataclass(frozen=True)
class Task:
    """Numbered pieces of work, and what a cluster needs to know of them."""

    label: str
    work: Work
    packages: Sequence[str]
    #: Makes what is sent in place of ``work``, if that is not sent as it is.
    for_workers: Callable[[], Work] | None = None
    #: Times a few pieces, if that is cheap, which spares the first small tasks.
    probe: Callable[[], tuple[int, float] | None] = lambda: None


@dataclass
class _Collector:
    rows: Rows
    writer: PieceWriter | None
    show: Callable[[int], None]
    done: int

    def receive(self, numbers: range, result: Floats) -> None:
        self.rows.array[numbers.start : numbers.stop] = result
        self.rows.present[numbers.start : numbers.stop] = True
        self.done += len(numbers)
        if self.writer:
            self.writer.add(numbers)

    def tick(self) -> None:
        self.show(self.done)
        if self.writer:
            self.writer.write_if_due()


class Runner:
    """Starts or joins a cluster when work first needs one, and keeps it for later jobs."""

    def __init__(
        self, venue: Venue, per_task: int | None, *, quiet: bool, inline_if_short: bool = False
    ) -> None:
        self._venue, self._per_task, self._quiet = venue, per_task, quiet
        self._inline_seconds = math.inf if self._venue.workers == 0 else 0.0
        self._is_our_choice = self._venue.is_local and self._venue.workers is None
        if inline_if_short and self._is_our_choice:
            self._inline_seconds = START_UP_SECONDS
        self._link: Link | None = None
        self._stack = ExitStack()
        self._cluster_warnings: list[str] = []

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *details: Any) -> None:
        self._stack.__exit__(*details)

    def hold(self, jobs: Sequence[Job]) -> None:
        """Lock the jobs' folders until the runner ends, and record what they are for."""
        for job in jobs:
            if job.out:
                self._stack.enter_context(sole_writer(job.out))
                # Another writer may have come and gone since the job was checked.
                continued(job.out, job.record)
                save_record(job.out, job.record)

    def values(self, job: Job) -> tuple[Record, Values]:
        """Solve what the store lacks. The record gains what happened on the way."""
        record, plan = job.record, job.record.plan
        total = record.total
        rows = read_rows(job.out, plan, total) if job.out else Rows.empty(total, len(plan.columns))
        notes, warnings = list(record.notes), list(record.warnings)
        if stored := int(rows.present.sum()):
            notes.append(f"Resumed: {stored:,} of {total:,} replications were in the store.")
        for path in rows.damaged:
            warnings.append(f"{path} was damaged. It is set aside, and its rows were solved again.")
            path.replace(path.with_suffix(".damaged"))
        writer = PieceWriter(job.out, plan, rows) if job.out else None

        def note_writer(versions: dict[str, str]) -> None:
            nonlocal record
            record = record.written_by(record.versions | versions)
            if job.out:
                save_record(job.out, record)

        if stored < total:
            note_writer({})
        work = job.replicator
        task = Task(f"n = {plan.n}", work, job.model.packages, job.for_workers, work.probe)
        try:
            with on_abrupt_exit(writer.write if writer else lambda: None):
                self.fill(task, rows, writer, note_writer)
        finally:
            if writer:
                writer.write()
        array = rows.array.reshape(record.runs, plan.r, -1)
        record = replace(record, notes=notes, warnings=warnings + self._cluster_warnings)
        return record, Values(plan, array, record.maximise, record.tolerance)

    def fill(
        self,
        task: Task,
        rows: Rows,
        writer: PieceWriter | None = None,
        note_writer: Callable[[dict[str, str]], None] = lambda _: None,
    ) -> None:
        backlog, total = Backlog(rows.missing()), len(rows.present)
        done = total - len(backlog)
        with cluster_errors(), progress(task.label, done, total, quiet=self._quiet) as show:
            collector = _Collector(rows, writer, show, done)
            if self._inline_seconds:
                run_inline(task.work, backlog, collector, self._per_task, self._inline_seconds)
            try:
                sent = task.for_workers() if backlog and task.for_workers else task.work
            except UnsendableError as error:
                if not self._is_our_choice:
                    raise
                self._cluster_warnings.append(f"All work was done in one process: {error}")
                run_inline(task.work, backlog, collector, self._per_task)
            if backlog:
                from jackgap_cluster.dispatch import Dispatch

                link = self._connected(task.packages)
                for versions in link.worker_versions:
                    note_writer(versions)
                with Dispatch(link, sent) as dispatch:
                    dispatch.run(backlog, collector, self._per_task, probe=task.probe())

    def _connected(self, packages: Sequence[str]) -> Link:
        if self._link is None:
            self._link = self._stack.enter_context(self._venue.link())
            self._cluster_warnings = check_workers(self._venue, self._link, packages)
        return self._link


def check_workers(venue: Venue, link: Link, packages: Sequence[str]) -> list[str]:
    return [] if venue.is_local else link.check_packages(["jackgap", "numpy", *packages])
