"""The task that a pilot times in place of a round's replication."""

from dataclasses import dataclass, replace

import numpy as np

from jackgap.arrays import Floats
from jackgap.procedures.control_variate import ControlVariate
from jackgap.replication.gaps import gap_steps
from jackgap.replication.plan import Plan
from jackgap.replication.replicator import Replicator
from jackgap.replication.sample_tasks import SampleTask
from jackgap.replication.schemes import Scheme
from jackgap.replication.tail import influence_count


@dataclass(frozen=True, kw_only=True)
class GapTask(SampleTask):
    """Gives a replication's gap, its slack, its number of distinct scenarios, and its solution.

    It takes the very route that an assessment takes. If it ``is_tilted``, its cost is that of a
    replication with the control variate, but for the control sample.
    """

    candidate: Floats
    absolute_gap: float = 0.0
    is_tilted: bool = False

    @property
    def width(self) -> int:
        return 3 + len(self.model.names)

    def compute(self, scheme: Scheme, size: int, number: int) -> Floats:
        steps = (ControlVariate.of(1, 0.1, len(self.candidate), size, 10),) * self.is_tilted
        plan = Plan(size, 2, self.seed, 1, scheme.name, steps=steps)
        plan = replace(plan, influences=influence_count(size, 10), absolute_gap=self.absolute_gap)
        replicator = Replicator(self.model, plan, self.candidate)
        rows = replicator.with_solutions(range(number, number + 1))
        gap = gap_steps(plan.columns, rows, self.model.maximise)[0, 0]
        return np.array([gap, rows[0, plan.columns.index("slack")], *rows[0, len(plan.columns) :]])
