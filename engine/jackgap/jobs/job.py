"""A job that is ready to run."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from jackgap.errors import JackgapError
from jackgap.models.base import Model
from jackgap.models.user_errors import explained
from jackgap.replication.proof import Proof
from jackgap.replication.replicator import Replicator
from jackgap.replication.transport import Parcel
from jackgap.store.pieces import telling_rows
from jackgap.store.record import Record
from jackgap.store.resume import check_repeated


@dataclass(frozen=True)
class Job:
    model: Model
    record: Record
    out: Path | None

    @property
    def replicator(self) -> Replicator:
        record = self.record
        candidate = None if record.candidate is None else np.array(record.candidate)
        optimal_value = record.truth.optimal_value if record.truth else None
        return Replicator(self.model, record.plan, candidate, optimal_value)

    def for_workers(self) -> Any:
        """What unpickles as `replicator`. A user's model takes along its proof."""
        with explained(JackgapError):
            proof = Proof.of(self.model) if self.model.evidence else None
        return Parcel(replace(self.replicator, proof=proof))

    def check_store(self) -> None:
        """Today's code and libraries must repeat a stored replication."""
        stored = telling_rows(self.out, self.record.plan) if self.out else {}
        # Only a user's model can read data that its fingerprint does not see.
        for number in list(stored)[: None if self.model.evidence else 1]:
            with threadpool_limits(1):
                (now,) = self.replicator(range(number, number + 1))
            check_repeated(str(self.out), self.record, number, stored[number], now)
