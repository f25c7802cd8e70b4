"""The functions that Python calls for mean-CVaR.

They take the records of `kernel.portfolio.layout`.
"""

from jackgap.kernel.cvar.interior_point import evaluate, solve
from jackgap.kernel.mandate.interior_point import no_start
from jackgap.kernel.portfolio.replication import make_replicate, make_solve_subsets
from jackgap.kernel.sampling.transforms import draw

ENTRY_POINTS = {
    "replicate": make_replicate(draw, no_start, solve, evaluate, shuffles=True),
    "solve_subsets": make_solve_subsets(no_start, solve),
}
