"""Where the L-shaped method begins: a first stage, and the shape and size of the box around it."""

import math
from contextlib import suppress

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import SolveError
from jackgap.models.highs import Status
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.decomposition.subproblems import UndecidedError
from jackgap.models.two_stage.extensive import WarmExtensiveForms
from jackgap.models.two_stage.first_stage import nearest_feasible

#: With many decisions, the start solves a quarter of the scenarios, and at most so many.
EXTENSIVE_SUBSAMPLE = 512
#: The box's first width in a decision that seems to be settled, as a share of the others'.
NARROW = 0.01
#: Its first radius, as a share of how far two subsamples' solutions are apart. A box grows in one
#: pass, and takes several to shrink.
CAUTIOUS_RADIUS = 1 / 64


def units_of_equal_cost(program: Program) -> Floats:
    """Return how much of each decision costs 1. One that is free counts as a typical one.

    Megawatts of turbines and megawatt hours of storage differ by orders of magnitude.
    """
    costs = np.abs(program.cost.base[: program.first_columns])
    typical = np.median(costs[costs > 0]) if costs.any() else 1.0
    return 1 / np.where(costs > 0, costs, typical).clip(1e-4 * typical)


def first_guess(program: Program, scenarios: Floats) -> Floats:
    """Return the solution for a few scenarios, or if that is dear or fails, any first stage."""
    if not program.has_large_scenarios:
        with suppress(SolveError):
            return WarmExtensiveForms(program, scenarios).solve(np.ones(len(scenarios))).x
    if (x := nearest_feasible(program, np.zeros(program.first_columns))) is None:
        raise UndecidedError(Status.kInfeasible)
    return x


def guess_for_many_decisions(
    program: Program, scenarios: Floats
) -> tuple[Floats, Floats, float, int]:
    """Return a start, the box's widths and radius, and the number of scenarios behind them.

    The cuts of a small sample would take many steps, so extensive forms are solved instead. The box
    is narrow in each decision on which two of them agree.
    """
    size = int(np.clip(len(scenarios) // 4, 1, EXTENSIVE_SUBSAMPLE))
    x, other = (
        WarmExtensiveForms(program, some).solve(np.full(len(some), 1 / len(some))).x
        for some in (scenarios[:size], scenarios[-(size + 1) // 2 :])
    )
    moves = np.abs(x - other)[: program.risk_neutral.first_columns]
    radius = max(CAUTIOUS_RADIUS * math.sqrt(np.mean(moves**2)), 1e-3)
    return x, np.where(moves > 1e-6 * radius, 1.0, NARROW), radius, size
