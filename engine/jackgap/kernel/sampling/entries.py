"""The entry point for expected utility under any sampling."""

from jackgap.kernel.portfolio.active_set import solve, start_greedily
from jackgap.kernel.portfolio.objective import evaluate_candidate
from jackgap.kernel.portfolio.replication import replicator
from jackgap.kernel.sampling.transforms import draw

ENTRIES = {"replicate": replicator(draw, start_greedily, solve, evaluate_candidate, shuffles=True)}
