"""The functions that Python calls for a smooth objective under a general mandate.

They take the records of `kernel.portfolio.layout`.
"""

from jackgap.kernel.mandate.interior_point import no_start, solve
from jackgap.kernel.portfolio.objective import evaluate_candidate
from jackgap.kernel.portfolio.replication import make_replicate, make_solve_subsets
from jackgap.kernel.sampling.transforms import draw

ENTRY_POINTS = {
    "replicate": make_replicate(draw, no_start, solve, evaluate_candidate, shuffles=True),
    "solve_subsets": make_solve_subsets(no_start, solve),
}
