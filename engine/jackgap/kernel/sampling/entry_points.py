"""The function that Python calls for a smooth objective and bounds alone, under any sampling."""

from jackgap.kernel.portfolio.active_set import solve, start_greedily
from jackgap.kernel.portfolio.objective import evaluate_candidate
from jackgap.kernel.portfolio.replication import make_replicate
from jackgap.kernel.sampling.transforms import draw

ENTRY_POINTS = {
    "replicate": make_replicate(draw, start_greedily, solve, evaluate_candidate, shuffles=True)
}
