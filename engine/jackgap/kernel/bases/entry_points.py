"""Test a basis by the optimality conditions: a value counts only if it comes with their proof."""

import math
from typing import Any

from jackgap.kernel.bases.elimination import activity, eliminate
from jackgap.kernel.bases.layout import BasisTrials, SparseProgram, Workspace
from jackgap.kernel.jit import compiled, entry, inlined, shifted
from jackgap.kernel.records import FloatPointer, IntPointer

#: How far a bound may be violated, outright and relative to its size. HiGHS allows itself no less.
PRIMAL_TOLERANCE, RELATIVE_TOLERANCE = 1e-9, 1e-15
#: A dual or a reduced cost up to this size counts as 0, as it does for HiGHS.
DUAL_TOLERANCE = 1e-7


@inlined
def _nonbasic_value(dual: float, lower: float, upper: float) -> float:
    """Return the bound that the dual's sign calls for, or else the one nearer to 0."""
    if abs(dual) > DUAL_TOLERANCE:
        return lower if dual > 0 else upper
    nearer = lower if abs(lower) <= abs(upper) else upper
    return nearer if abs(nearer) < math.inf else 0.0


@inlined
def _is_complementary(value: float, dual: float, lower: float, upper: float) -> bool:
    """Whether a value is within its bounds, and on the one that its dual's sign calls for."""
    room = PRIMAL_TOLERANCE + RELATIVE_TOLERANCE * abs(value)
    least = upper if dual < -DUAL_TOLERANCE else lower
    most = lower if dual > DUAL_TOLERANCE else upper
    return abs(value) < math.inf and least - room <= value <= most + room


@inlined
def _row_bounds(lp: SparseProgram, row: int) -> tuple[float, float]:
    if abs(lp.rhs[row]) == math.inf:
        return -math.inf, math.inf
    return lp.rhs[row] + lp.below[row], lp.rhs[row] + lp.above[row]


@compiled
def _optimal_value(
    lp: SparseProgram, work: Workspace, basics: IntPointer, duals: FloatPointer
) -> float:
    """Return the optimal value if this basis and these duals prove it, and otherwise NaN."""
    for column in range(lp.columns):
        work.reduced[column] = lp.sign * lp.cost[column]
    for row in range(lp.rows):
        if duals[row] != 0.0:
            for at in range(lp.row_starts[row], lp.row_starts[row + 1]):
                work.reduced[lp.entry_columns[at]] -= duals[row] * lp.entries[at]
        lower, upper = _row_bounds(lp, row)
        work.targets[row], work.unknowns[row] = _nonbasic_value(duals[row], lower, upper), 0
    for j in range(lp.columns):
        work.values[j] = _nonbasic_value(work.reduced[j], lp.lower[j], lp.upper[j])
        work.is_unknown[j] = 0
    for k in range(lp.rows):
        if basics[k] < 0:
            work.unknowns[-1 - basics[k]] = -1
        else:
            work.is_unknown[basics[k]], work.values[basics[k]] = 1, 0.0
    eliminate(lp, work)
    total = 0.0
    for j in range(lp.columns):
        if not _is_complementary(work.values[j], work.reduced[j], lp.lower[j], lp.upper[j]):
            return math.nan
        total += lp.cost[j] * work.values[j]
    for row in range(lp.rows):
        lower, upper = _row_bounds(lp, row)
        if not _is_complementary(activity(lp, work, row), duals[row], lower, upper):
            return math.nan
    return lp.sign * total


@entry(SparseProgram, Workspace, BasisTrials)
def try_bases(lp_at: Any, work_at: Any, trials_at: Any) -> None:
    """Load each trial's scenario, and test its neighbour's basis. Python calls this function."""
    lp, trials = lp_at[0], trials_at[0]
    for trial in range(trials.trials):
        scenario = shifted(trials.scenarios, trials.members[trial] * trials.width)
        for k in range(trials.width):
            lp.cost[trials.places[k]] = scenario[k]
        first = trials.neighbours[trial] * lp.rows
        basics, duals = shifted(trials.basics, first), shifted(trials.duals, first)
        trials.values[trial] = _optimal_value(lp, work_at[0], basics, duals)


ENTRY_POINTS = {"try_bases": try_bases}
