"""The loop of the compiled L-shaped method, and the two functions that Python calls.

Each of those takes pointers to the records of `layout`.
"""

import math
from typing import Any

from jackgap.kernel.jit import compiled, dot, entry, shifted
from jackgap.kernel.lshaped.layout import (
    MAX_CUTS,
    TOLERANCE,
    DenseMaster,
    Recourse,
    SaaProblems,
    SampleData,
)
from jackgap.kernel.lshaped.master import dual_bound, optimise, refresh, start_at_corner
from jackgap.kernel.lshaped.recourse import (
    forget_bases,
    make_cut,
    recourse_cost,
    set_first_stage,
    solve_subproblem,
)
from jackgap.kernel.records import FloatPointer


@compiled
def _solve(
    recourse: Recourse,
    scenarios: SampleData,
    master: DenseMaster,
    weights: FloatPointer,
    best: FloatPointer,
    warm: bool,
) -> float:
    """Add cuts until the best point is proven optimal, and return its value, or else NaN.

    If ``warm``, the point in ``best`` is tried first.
    """
    start_at_corner(master)
    if not optimise(master, master.fixed):
        return math.nan
    upper_bound, decisions = 1e300, scenarios.decisions
    for cut in range(master.fixed, master.fixed + MAX_CUTS):
        x = best if warm and cut == master.fixed else master.point
        normal = shifted(master.normals, cut * master.size)
        master.rhs[cut], cost = make_cut(recourse, scenarios, weights, x, normal)
        if math.isnan(cost):
            break
        cost += dot(master.cost, x, decisions)
        if cost < upper_bound:
            upper_bound = cost
            for j in range(decisions):
                best[j] = x[j]
        if not optimise(master, cut + 1):
            break
        enough = upper_bound - TOLERANCE * max(1.0, abs(upper_bound))
        if dot(master.cost, master.point, master.size) >= enough:
            refresh(master)
            if optimise(master, cut + 1) and dual_bound(master) >= enough:
                return upper_bound
    return math.nan


@entry(Recourse, SampleData, DenseMaster, SaaProblems)
def solve(recourse_at: Any, scenarios_at: Any, master_at: Any, problems_at: Any) -> None:
    """Find each problem's optimal value, or NaN. They share the bases and the first solution."""
    recourse, scenarios, problems = recourse_at[0], scenarios_at[0], problems_at[0]
    if not forget_bases(recourse, scenarios):
        return
    for index in range(problems.problems):
        x = shifted(problems.solutions, index * scenarios.decisions)
        warm = index > 0 and not math.isnan(problems.values[0])
        for j in range(scenarios.decisions if warm else 0):
            x[j] = problems.solutions[j]
        weights = shifted(problems.weights, index * scenarios.scenarios)
        problems.values[index] = _solve(recourse, scenarios, master_at[0], weights, x, warm)


@entry(Recourse, SampleData, SaaProblems)
def evaluate(recourse_at: Any, scenarios_at: Any, problems_at: Any) -> None:
    """Find each scenario's recourse cost at one decision, up to the first that has none."""
    recourse, scenarios, problems = recourse_at[0], scenarios_at[0], problems_at[0]
    if not forget_bases(recourse, scenarios):
        return
    set_first_stage(recourse, scenarios, problems.solutions)
    for scenario in range(scenarios.scenarios):
        if solve_subproblem(recourse, scenarios, scenario, problems.solutions) != -1:
            return
        problems.values[scenario] = recourse_cost(recourse, scenarios, scenario)


ENTRY_POINTS = {"solve": solve, "evaluate": evaluate}
