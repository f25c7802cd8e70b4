"""The two functions that Python calls. Each takes pointers to the records of `layout`."""

import math
from typing import Any

from jackgap.kernel.jit import compiled, entry, shifted
from jackgap.kernel.lshaped.layout import MAX_CUTS, TOLERANCE, Master, Problems, Recourse, Scenarios
from jackgap.kernel.lshaped.master import optimise, proven_bound, refresh, start_at_corner
from jackgap.kernel.lshaped.recourse import (
    dot,
    forget_bases,
    make_cut,
    set_first_stage,
    settle,
    settled_cost,
)
from jackgap.kernel.records import FloatPointer


@compiled
def _solve(
    recourse: Recourse,
    scenarios: Scenarios,
    master: Master,
    weights: FloatPointer,
    best: FloatPointer,
    warm: bool,
) -> float:
    """Add cuts until the best point is proven optimal. If ``warm``, ``best`` is tried first."""
    start_at_corner(master)
    if not optimise(master, master.fixed):
        return math.nan
    least, decisions = 1e300, scenarios.decisions
    for cut in range(master.fixed, master.fixed + MAX_CUTS):
        x = best if warm and cut == master.fixed else master.point
        normal = shifted(master.normals, cut * master.size)
        master.limits[cut], cost = make_cut(recourse, scenarios, weights, x, normal)
        if math.isnan(cost):
            break
        cost += dot(master.cost, x, decisions)
        if cost < least:
            least = cost
            for j in range(decisions):
                best[j] = x[j]
        if not optimise(master, cut + 1):
            break
        enough = least - TOLERANCE * max(1.0, abs(least))
        if dot(master.cost, master.point, master.size) >= enough:
            refresh(master)
            if optimise(master, cut + 1) and proven_bound(master) >= enough:
                return least
    return math.nan


@entry(Recourse, Scenarios, Master, Problems)
def solve(recourse_at: Any, scenarios_at: Any, master_at: Any, problems_at: Any) -> None:
    """Each problem's optimal value, or NaN. They share the pool and the first solution."""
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


@entry(Recourse, Scenarios, Problems)
def evaluate(recourse_at: Any, scenarios_at: Any, problems_at: Any) -> None:
    """Each scenario's recourse cost after the one solution, up to the first that has none."""
    recourse, scenarios, problems = recourse_at[0], scenarios_at[0], problems_at[0]
    if not forget_bases(recourse, scenarios):
        return
    set_first_stage(recourse, scenarios, problems.solutions)
    for scenario in range(scenarios.scenarios):
        if settle(recourse, scenarios, scenario, problems.solutions) != -1:
            return
        problems.values[scenario] = settled_cost(recourse, scenarios, scenario)


ENTRIES = {"solve": solve, "evaluate": evaluate}
