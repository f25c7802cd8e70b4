"""An active-set Newton method for weights that lie within bounds and sum to 1."""

import math

from jackgap.kernel.jit import compiled, inlined
from jackgap.kernel.lanes import below, leading, load, splat, total
from jackgap.kernel.portfolio.layout import TOLERANCE, Problem
from jackgap.kernel.portfolio.newton import fill_goal
from jackgap.kernel.portfolio.objective import evaluate, fill_gradient, fill_hessian
from jackgap.kernel.records import LANES, FloatPointer

#: Climbing away from a near-total loss only doubles a tiny weight at each iteration.
MAX_ITERATIONS = 500
MAX_HALVINGS = 60
#: A step may lose this much of the objective, relatively: it is below the rounding of the sum.
ROUNDING = 1e-14
#: A tangent that promises this many times the objective shows such a loss, and a leap of this
#: weight is tried.
STEEP, LEAP = 100.0, 0.01
#: A start that leaves less wealth than this in some scenario is too far from the optimum.
POOR = 0.3


@compiled
def start_greedily(problem: Problem, count: int, x: FloatPointer) -> None:
    """Begin at the lower bounds, and give the rest to the assets with the best mean return.

    A corner keeps the first working sets small. If its short positions lose too much in some
    scenario, it begins again with none.
    """
    for asset in range(problem.assets):
        earned = splat(0.0)
        for i in range(0, count, LANES):
            earned += load(problem.returns, asset * problem.stride + i) * leading(count - i)
        problem.gradient[asset] = total(earned)
    if _fill_greedily(problem, x, -math.inf) < 0.0:
        evaluate(problem, problem.returns, count, x)
        poor = splat(0.0)
        for i in range(0, count, LANES):
            poor += below(load(problem.wealth, i), POOR) * leading(count - i)
        if total(poor):
            _fill_greedily(problem, x, 0.0)


@compiled
def _fill_greedily(problem: Problem, x: FloatPointer, least: float) -> float:
    """From weights as near to ``least`` as the bounds allow. Returns the lowest of those."""
    left, lowest = 1.0, 0.0
    for asset in range(problem.assets):
        x[asset] = min(max(problem.lower[asset], least), problem.upper[asset])
        lowest = min(lowest, x[asset])
        left -= x[asset]
    while left < 0.0:
        worst = _best_to_sell(problem, x)
        if worst < 0:
            break
        room = x[worst] - problem.lower[worst]
        x[worst] = problem.lower[worst] if room <= -left else x[worst] + left
        left = min(left + room, 0.0)
    while left > 0.0:
        best = _best_to_buy(problem, x)
        if best < 0:
            break
        room = problem.upper[best] - x[best]
        x[best] = problem.upper[best] if room <= left else x[best] + left
        left -= room
    return lowest


@inlined
def _best_to_buy(problem: Problem, x: FloatPointer) -> int:
    best, steepest = -1, -math.inf
    for asset in range(problem.assets):
        slope = problem.gradient[asset] if x[asset] < problem.upper[asset] else -math.inf
        if slope > steepest:
            best, steepest = asset, slope
    return best


@inlined
def _best_to_sell(problem: Problem, x: FloatPointer) -> int:
    best, flattest = -1, math.inf
    for asset in range(problem.assets):
        if x[asset] > problem.lower[asset] and problem.gradient[asset] < flattest:
            best, flattest = asset, problem.gradient[asset]
    return best


@inlined
def _certificate(problem: Problem, x: FloatPointer, buy: int) -> float:
    """A bound on the optimal value less the value at ``x``.

    By concavity no point gains more than it does on the tangent plane, and there no move beats
    selling all that can be sold for the best asset. On the simplex this is max(g) - g . x.
    """
    bound = 0.0
    for asset in range(problem.assets):
        shortfall = problem.gradient[buy] - problem.gradient[asset]
        # Written so that a gradient that is not a number certifies nothing.
        bound += (0.0 if shortfall < 0.0 else shortfall) * (x[asset] - problem.lower[asset])
    return bound


@inlined
def _choose_members(problem: Problem, x: FloatPointer, buy: int) -> int:
    """The working set: the assets off their bounds, and a few that most want to leave theirs."""
    size, level = 0, 0.0
    for asset in range(problem.assets):
        problem.members[size] = asset
        size += (problem.lower[asset] < x[asset]) & (x[asset] < problem.upper[asset])
    if size == 0:
        problem.members[0], problem.members[1] = buy, _best_to_sell(problem, x)
        return 2
    for a in range(size):
        level += problem.gradient[problem.members[a]]
    level /= size
    urge = problem.residual
    for asset in range(problem.assets):
        can_buy, can_sell = x[asset] < problem.upper[asset], x[asset] > problem.lower[asset]
        urge[asset] = (problem.gradient[asset] - level) * (int(can_buy) - int(can_sell))
    # Doubling the set at most reaches a dense optimum in few iterations, and keeps most small.
    for _ in range(max(2, size)):
        keenest, strongest = -1, 0.0
        for asset in range(problem.assets):
            if urge[asset] > strongest:
                keenest, strongest = asset, urge[asset]
        if keenest < 0:
            break
        urge[keenest] = 0.0
        problem.members[size] = keenest
        size += 1
    return size


@inlined
def _search_line(
    problem: Problem, block: FloatPointer, count: int, x: FloatPointer, size: int, value: float
) -> float:
    """Move ``x`` towards the goal, halving the step until it gains enough (Armijo's rule)."""
    promised, level = 0.0, problem.gradient[problem.members[0]]
    for a in range(size):
        asset = problem.members[a]
        problem.origin[asset], x[asset] = x[asset], problem.goal[asset]
        promised += (problem.gradient[asset] - level) * (x[asset] - problem.origin[asset])
    for _ in range(MAX_HALVINGS):
        reached = evaluate(problem, block, count, x)
        if reached - value >= 1e-4 * promised - ROUNDING * max(1.0, abs(value)):
            return reached
        promised *= 0.5
        for a in range(size):
            asset = problem.members[a]
            x[asset] = 0.5 * (x[asset] + problem.origin[asset])
    return math.nan


@inlined
def _leap(
    problem: Problem, block: FloatPointer, count: int, x: FloatPointer, value: float
) -> float:
    """Buy a little of the best asset, unless that makes matters worse."""
    buy, sell = _best_to_buy(problem, x), _best_to_sell(problem, x)
    bought, sold = x[buy], x[sell]
    move = min(LEAP, 0.5 * (problem.upper[buy] - x[buy]), 0.5 * (x[sell] - problem.lower[sell]))
    x[buy], x[sell] = bought + move, sold - move
    reached = evaluate(problem, block, count, x)
    if reached > value:
        return reached
    x[buy], x[sell] = bought, sold
    return evaluate(problem, block, count, x)


@compiled
def solve(problem: Problem, block: FloatPointer, count: int, x: FloatPointer) -> float:
    """Improve the feasible ``x`` in place. Return its certified value, or NaN for none."""
    value, may_leap = evaluate(problem, block, count, x), True
    for _ in range(MAX_ITERATIONS):
        # Near 1e300 the exponential has saturated, and the value means nothing.
        if not abs(value) < 1e250:
            break
        fill_gradient(problem, block, count, x)
        buy = _best_to_buy(problem, x)
        promise = 0.0 if buy < 0 else _certificate(problem, x, buy)
        if promise <= 0.5 * TOLERANCE * max(1.0, abs(value)):
            return value
        if may_leap and STEEP * max(1.0, abs(value)) < promise < math.inf:
            value, may_leap = _leap(problem, block, count, x, value), False
            continue
        size = _choose_members(problem, x, buy)
        if problem.members[size - 1] < 0:
            break
        fill_hessian(problem, block, count, size)
        fill_goal(problem, size, x)
        value = _search_line(problem, block, count, x, size, value)
    return math.nan
