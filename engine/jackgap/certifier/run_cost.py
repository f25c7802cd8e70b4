"""What a run costs: its waves of replications, its gradients, and the sending of its tasks."""

import math
from typing import NamedTuple

from jackgap.certifier.design import Design
from jackgap.certifier.executor import RunPacer

#: Sending work costs this many tasks beside its own.
START_TASKS = 10
#: The replications that a slow run has finished are the quicker ones, by about this factor.
UNDERESTIMATE = 1.15


class RunCost(NamedTuple):
    """What a run has measured of its own cost. Its fields are stored in the journal."""

    #: The mean seconds of a replication, and by what share of them the slowest was longer.
    seconds: float
    straggling: float
    #: The seconds that the run took beyond its work, for each of its `sending_tasks`.
    task_seconds: float
    #: The seconds of the gradients of one block of the control sample.
    block_seconds: float = 0.0

    @classmethod
    def of(cls, design: Design, pacer: RunPacer, elapsed: float) -> "RunCost | None":
        """Return the cost, or None if the run was partly in the store."""
        log, parts = pacer.replications, pacer.parts
        if len(seconds := log.seconds) < design.r:
            return None
        each, straggling = float(seconds.mean()), float(min(seconds.max() / seconds.mean() - 1, 1))
        busy = each * waves_of(design.r, log.threads, straggling)
        busy += parts.seconds.sum() / parts.threads + parts.seconds.max(initial=0)
        block = float(parts.seconds.mean() / pacer.blocks_per_part) if parts.reports else 0.0
        tasks = sending_tasks(design.r, log.threads)
        tasks += sending_tasks(len(parts.seconds), parts.threads) if block else 0
        return cls(each, straggling, max(float(elapsed - busy), 0.0) / tasks, block)

    @classmethod
    def of_abandoned(cls, pacer: RunPacer, elapsed: float) -> "RunCost":
        """Return the cost of a run that was too slow, from the replications that it finished."""
        done = pacer.replications.seconds
        return cls(UNDERESTIMATE * float(done.mean() if len(done) else elapsed), 0.0, 0.0)


def sending_tasks(pieces: int, threads: int) -> int:
    """Return the cost of sending so many pieces, in tasks. Only the first wave's is waited for."""
    return START_TASKS + min(pieces, threads)


def waves_of(r: int, threads: int, straggling: float) -> float:
    """Return the time of r replications in units of one, with the wait for the last."""
    return math.ceil(r / threads) + straggling * (threads > 1)
