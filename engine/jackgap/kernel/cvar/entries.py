"""The entry points for mean-CVaR. They take the records of `kernel.portfolio.layout`."""

from jackgap.kernel.cvar.method import evaluate, solve
from jackgap.kernel.mandate.method import no_start
from jackgap.kernel.portfolio.replication import replicator, subset_solver
from jackgap.kernel.sampling.transforms import draw

ENTRIES = {
    "replicate": replicator(draw, no_start, solve, evaluate, shuffles=True),
    "solve_subsets": subset_solver(no_start, solve),
}
