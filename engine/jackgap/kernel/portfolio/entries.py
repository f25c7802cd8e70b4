"""The entry points for expected utility on plain samples. They are the quickest to compile."""

from jackgap.kernel.portfolio.active_set import solve, start_greedily
from jackgap.kernel.portfolio.objective import evaluate_candidate
from jackgap.kernel.portfolio.replication import replicator, subset_solver
from jackgap.kernel.portfolio.scenarios import draw_directly

ENTRIES = {
    "replicate": replicator(
        draw_directly, start_greedily, solve, evaluate_candidate, shuffles=False
    ),
    "solve_subsets": subset_solver(start_greedily, solve),
}
