"""Execute a job: compute the replications that its store lacks, and keep them as they arrive."""

import shutil
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import counted
from jackgap.jobs.job import Job
from jackgap.jobs.runner import Runner
from jackgap.notes import as_notes
from jackgap.reducer.values import Values
from jackgap.replication.steps import SequentialStep
from jackgap.store.folder import sole_writer
from jackgap.store.record import JobRecord
from jackgap.store.resume import continued, save_record
from jackgap.store.value_files import Rows, opened

#: Up to this many runs, their parts go to the workers one by one. More keep the workers busy whole.
FEW_RUNS = 32
#: The solved parts are sent to every worker, so they may hold only this many numbers.
MOST_PART_NUMBERS = 4_000_000


def lock_stores(runner: Runner, jobs: Sequence[Job]) -> None:
    """Lock the jobs' folders until the runner ends, and record what they are for."""
    for job in jobs:
        if job.out:
            runner.stack.enter_context(sole_writer(job.out))
            # Another writer may have come and gone since the job was checked.
            continued(job.out, job.record)
            save_record(job.out, job.record)


def execute_job(runner: Runner, job: Job) -> tuple[JobRecord, Values]:
    """Return all the job's values, and its record with notes on what happened on the way."""
    return _Execution(runner, job).run()


class _Execution:
    """One execution of a job."""

    def __init__(self, runner: Runner, job: Job) -> None:
        self._runner, self._job, self._record = runner, job, job.record
        self._notes: list[str] = []
        self._damaged: list[Path] = []

    def run(self) -> tuple[JobRecord, Values]:
        job, layout, runs = self._job, self._record.layout, self._record.runs
        with opened(job.out, layout, self._record.row_count) as rows:
            if stored := int(rows.present.sum()) * (self._record.plan.r // layout.per_run):
                total = self._record.total
                self._notes.append(
                    f"Resumed: {stored:,} of {total:,} replications were in the store."
                )
            if not rows.present.all():
                self._note_writer({})
            solved = self._parts(rows) if runs <= FEW_RUNS else {}
            self._runner.fill(job.workload(solved), rows, None, self._note_writer)
        if job.out and (parts := job.part_layout):
            shutil.rmtree(job.out / parts.subfolder, ignore_errors=True)
        warnings = [
            f"{path} was damaged, and its rows were solved again." for path in self._damaged
        ]
        damage = "was damaged. It is set aside, and its rows were solved again."
        warnings += (f"{path} {damage}" for path in rows.damaged)
        record = replace(
            self._record,
            notes=[*self._record.notes, *as_notes("resumed", self._notes)],
            warnings=[*self._record.warnings, *as_notes("store", warnings), *self._runner.warnings],
        )
        return record, record.as_values(rows.array.reshape(runs, layout.per_run, -1))

    def _note_writer(self, versions: dict[str, str]) -> None:
        """Record the versions of a client or a worker that is about to add values."""
        self._record = self._record.written_by(self._record.versions | versions)
        if self._job.out:
            save_record(self._job.out, self._record)

    def _parts(self, replications: Rows) -> dict[int, Floats]:
        """Compute the parts of the missing replications, by number, where those come in parts."""
        job, layout, plan = self._job, self._job.part_layout, self._record.plan
        runs, sequential, each = self._record.runs, plan.sequential, plan.divided_replications
        if not layout or (sequential and self._record.command != "assess"):
            return {}
        if not sequential and runs * layout.per_run * len(layout.columns) > MOST_PART_NUMBERS:
            return {}
        is_present = np.broadcast_to(replications.present.reshape(runs, -1)[:, :each], (runs, each))
        count = layout.per_run // each
        spans = [range(k * count, (k + 1) * count) for k in np.flatnonzero(~is_present).tolist()]
        if not spans:
            return {}
        with opened(job.out, layout, spans[-1].stop) as rows:
            self._damaged = rows.damaged
            if sequential:
                rows.present = np.logical_and.accumulate(rows.present)
            if stored := int(rows.present.sum()):
                parts = f"{stored:,} of the samples' {len(spans) * count:,} parts"
                what = counted(stored, "step") if sequential else parts
                self._notes.append(
                    f"Resumed: {what} {'were' if stored > 1 else 'was'} in the store."
                )
            if sequential:
                return {0: self._iterations(sequential, rows)}
            wanted = [gap for span in spans for gap in rows.missing(span)]
            self._runner.fill(job.part_workload(), rows, wanted, self._note_writer)
        owner_of = job.replicator.owner_of
        return {owner_of(span.start): rows.array[span.start : span.stop] for span in spans}

    def _iterations(self, sequential: SequentialStep, rows: Rows) -> Floats:
        """Run a sequential procedure's iterations one at a time, storing and showing each."""
        for k in range(len(rows.present)):
            if not rows.present[k]:
                workload = replace(
                    self._job.part_workload({0: rows.array[:k]}), label=f"step {k + 1}"
                )
                self._runner.fill(workload, rows, [range(k, k + 1)], self._note_writer)
            if rows.writer:
                rows.writer.write()
            part = dict(zip(sequential.part_columns, rows.array[k].tolist(), strict=True))
            if not self._runner.quiet:
                print(sequential.progress_line(part), file=sys.stderr, flush=True)
            if not part["next_size"]:
                break
        return rows.array[: k + 1]
