"""The functions that Python calls for a smooth objective, bounds alone and independent samples.

This is the library that is quickest to compile.
"""

from jackgap.kernel.portfolio.active_set import solve, start_greedily
from jackgap.kernel.portfolio.objective import evaluate_candidate
from jackgap.kernel.portfolio.replication import make_replicate, make_solve_subsets
from jackgap.kernel.portfolio.scenarios import draw_iid

ENTRY_POINTS = {
    "replicate": make_replicate(
        draw_iid, start_greedily, solve, evaluate_candidate, shuffles=False
    ),
    "solve_subsets": make_solve_subsets(start_greedily, solve),
}
