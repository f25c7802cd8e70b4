"""The entry points for smooth objectives. They take the records of `kernel.portfolio.layout`."""

from jackgap.kernel.mandate.method import no_start, solve
from jackgap.kernel.portfolio.objective import evaluate_candidate
from jackgap.kernel.portfolio.replication import replicator, subset_solver
from jackgap.kernel.sampling.transforms import draw

ENTRIES = {
    "replicate": replicator(draw, no_start, solve, evaluate_candidate, shuffles=True),
    "solve_subsets": subset_solver(no_start, solve),
}
