"""A job that is ready to run, and its replications as a workload for a runner."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from jackgap.arrays import Floats
from jackgap.jobs.run_summaries import summarise_runs
from jackgap.jobs.runner import Workload
from jackgap.models.interface import StochasticProgram
from jackgap.replication.replicator import Replicator
from jackgap.replication.reproducibility import ReproducibilityCheck, reproducibility_check_for
from jackgap.replication.serialisation import Serialised
from jackgap.store.record import JobRecord
from jackgap.store.resume import check_repeated
from jackgap.store.value_files import RowLayout, read_rows, rows_to_check
from jackgap_cluster.work import Work

#: The steps of a search that are kept. Any further ones are taken in one task.
MOST_STEPS = 10_000


class Pacer(Protocol):
    """What holds a job's work to deadlines, and hears its timings and its solutions."""

    @property
    def check(self) -> ReproducibilityCheck | None:
        """The check of the model, which it keeps for all of its jobs."""

    def pace_parts(self, workload: Workload) -> Workload: ...

    def pace_replications(self, workload: Workload) -> Workload: ...


@dataclass(frozen=True)
class Job:
    """An assessment or a study of one sample size: its model, its record and its folder."""

    model: StochasticProgram
    record: JobRecord
    out: Path | None
    pacer: Pacer | None = None

    @property
    def replicator(self) -> Replicator:
        record = self.record
        candidate = None if record.candidate is None else np.array(record.candidate)
        optimal_value = record.truth.optimal_value if record.truth else None
        return Replicator(self.model, record.plan, candidate, optimal_value)

    @cached_property
    def _check(self) -> ReproducibilityCheck | None:
        return self.pacer.check if self.pacer else reproducibility_check_for(self.model)

    @property
    def part_layout(self) -> RowLayout | None:
        """The layout of the stored parts, if a step comes in parts."""
        if (step := self.record.plan.divided) is None:
            return None
        count = step.part_count * self.record.plan.divided_replications
        return RowLayout(step.part_columns, count or MOST_STEPS, "parts")

    def _workload(
        self, label: str, how: Callable[..., Floats], solved: dict[int, Floats]
    ) -> Workload:
        replicator = replace(self.replicator, solved_parts=solved)

        def for_workers() -> Any:
            return Serialised(partial(how, replace(replicator, check=self._check)))

        return Workload(label, partial(how, replicator), self.model.packages, for_workers)

    def workload(self, solved_parts: dict[int, Floats] | None = None) -> Workload:
        """Return the workload whose pieces are the rows of the record's layout."""
        plan = self.record.plan
        if self.pacer:
            solved = self._workload(
                f"n = {plan.n:,}", Replicator.with_solutions, solved_parts or {}
            )
            return self.pacer.pace_replications(solved)
        how = summarise_runs if plan.summaries else Replicator.__call__
        workload = self._workload(f"n = {plan.n}", how, solved_parts or {})
        return replace(
            workload, probe=self.replicator.probe, replications_each=plan.r if plan.summaries else 1
        )

    def part_workload(self, solved_parts: dict[int, Floats] | None = None) -> Workload:
        """Return the workload whose pieces are the rows of `part_layout`."""
        workload = self._workload("parts of a sample", Replicator.parts, solved_parts or {})
        workload = replace(workload, replication_of=self.replicator.owner_of)
        return self.pacer.pace_parts(workload) if self.pacer else workload

    def check_store(self) -> None:
        """Refuse to resume unless today's code and libraries repeat some of the stored rows."""
        if not self.out:
            return
        layout = self.record.layout
        # Only a user's model can read data that its fingerprint does not see.
        stored = list(rows_to_check(self.out, layout).items())[
            : None if self.model.runs_user_code else 1
        ]
        for number, row in stored:
            run, replication = divmod(number, layout.per_run)
            place = f"run {run}" + f", replication {replication}" * (not self.record.plan.summaries)
            self._check_row(self.workload().work, layout, number, row, place)
        if not stored and (parts := self.part_layout):
            rows = read_rows(self.out, parts, parts.per_run)
            # The steps of a search build on the first, and do not count without it.
            present = rows.present[: 1 if self.record.plan.sequential else None]
            for number in np.flatnonzero(present)[:1].tolist():
                self._check_row(
                    self.part_workload().work, parts, number, rows.array[number], "a part"
                )

    def _check_row(
        self, work: Work, layout: RowLayout, number: int, row: Floats, place: str
    ) -> None:
        with threadpool_limits(1):
            (again,) = work(range(number, number + 1))
        old, new = (
            dict(zip(layout.columns, values.tolist(), strict=True)) for values in (row, again)
        )
        check_repeated(Path(str(self.out)), self.record, place, old, new)
