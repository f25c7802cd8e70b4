"""Do numbered pieces of work where the options say, keeping their rows as they arrive."""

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
from jackgap_cluster.local import why_no_local_cluster
from jackgap_cluster.work import Backlog, Work

#: Starting a local cluster, and its imports, cost about this much.
START_UP_SECONDS = 3.0


@contextmanager
def cluster_errors(replication_of: Callable[[int], int] = int) -> Iterator[None]:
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
    """Numbered pieces of work, and what a cluster needs to know of them."""

    label: str
    work: Work
    packages: Sequence[str]
    #: Makes what is sent in place of ``work``, if that is not sent as it is.
    for_workers: Callable[[], Any] | None = None
    #: Times a few replications, if that is cheap, which spares the first small tasks.
    probe: Callable[[], tuple[int, float] | None] = lambda: None
    #: The replications in a piece, and the one that a piece belongs to if it is less than one.
    worth: int = 1
    replication_of: Callable[[int], int] | None = None


@dataclass
class _Collector:
    rows: Rows
    show: Callable[[int], None]
    done: int
    worth: int

    def receive(self, numbers: range, result: Floats) -> None:
        self.rows.add(numbers, result)
        self.done += len(numbers) * self.worth

    def tick(self) -> None:
        self.show(self.done)
        if self.rows.writer:
            self.rows.writer.write_if_due()


class Runner:
    """Starts or joins a cluster when work first needs one, and keeps it for later jobs."""

    def __init__(
        self,
        venue: ClusterConfig,
        per_task: int | None,
        *,
        quiet: bool,
        inline_if_short: bool = False,
        eager: bool = False,
    ) -> None:
        """An ``eager`` one asks for all batch jobs at once, and starts a task on each worker."""
        self._venue, self._per_task, self.quiet, self._eager = venue, per_task, quiet, eager
        self.is_local = venue.is_local
        #: The user has not said where to run.
        self.is_our_choice = venue.is_local and venue.workers is None
        self._inline_seconds = START_UP_SECONDS if inline_if_short and self.is_our_choice else 0.0
        if venue.workers == 0 or (self.is_our_choice and why_no_local_cluster()):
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
        task: Workload,
        rows: Rows,
        wanted: Sequence[range] | None = None,
        note_writer: Callable[[dict[str, str]], None] = lambda _: None,
    ) -> None:
        """Solve the ``wanted`` rows, by default all that are missing.

        ``note_writer`` hears the versions of each kind of worker before that adds any.
        """
        backlog, worth = Backlog(rows.missing() if wanted is None else wanted), task.worth
        done = int(rows.present.sum()) * worth
        total, per_task = (
            done + len(backlog) * worth,
            self._per_task and -(-self._per_task // worth),
        )
        with (
            cluster_errors(task.replication_of or (lambda number: number * worth)),
            progress(task.label, done, total, quiet=self.quiet) as show,
        ):
            collector = _Collector(rows, show, done, worth)
            if self._inline_seconds:
                run_inline(task.work, backlog, collector, per_task, self._inline_seconds)
            if backlog and (sent := self._sent(task)) is None:
                run_inline(task.work, backlog, collector, per_task)
            if backlog and sent:
                from jackgap_cluster.dispatch import Dispatch

                link, probe = self._connected(task.packages), None
                for versions in link.worker_versions:
                    note_writer(versions)
                with Dispatch(link, sent) as dispatch:
                    if timed := task.probe():
                        pieces = max(1, timed[0] // worth)
                        probe = pieces, timed[1] * pieces * worth / timed[0]
                    dispatch.run(backlog, collector, per_task, probe=probe, dealt=self._eager)

    def _sent(self, task: Workload) -> Work | None:
        """None if the work cannot travel. All work then stays in this process."""
        try:
            return task.for_workers() if task.for_workers else task.work
        except UnsendableError as error:
            if not self.is_our_choice:
                raise
            self.warnings.append(Note("cluster", f"All work was done in one process: {error}"))
            self._inline_seconds = math.inf
            return None

    def threads(self, task: Workload) -> int:
        """How many of its pieces would now run at once, once there is a worker."""
        if self._inline_seconds == math.inf or not (self._link or self._sent(task)):
            return 1
        with cluster_errors():
            return sum(self._connected(task.packages).wait_for_workers().values())

    def _connected(self, packages: Sequence[str]) -> Link:
        if self._link is None:
            self._link = self.stack.enter_context(self._venue.link(adaptive=not self._eager))
            self.warnings += check_workers(self._venue, self._link, packages)
        return self._link


def check_workers(venue: ClusterConfig, link: Link, packages: Sequence[str]) -> list[Note]:
    """Refuse remote workers that lack a package, and warn of those with other versions."""
    needed = ["jackgap", "numpy", *packages]
    return [] if venue.is_local else as_notes("cluster", link.check_packages(needed))
