"""An active-set Newton method for portfolio weights that lie within bounds and sum to 1.

Each iteration chooses a working set of assets, maximises the quadratic model on it, and searches
along that step. It stops when a bound on the Frank-Wolfe gap certifies the value.
"""

import math

from jackgap.kernel.jit import compiled, inlined
from jackgap.kernel.portfolio.layout import TOLERANCE, SaaProblem
from jackgap.kernel.portfolio.newton import fill_newton_point
from jackgap.kernel.portfolio.objective import evaluate, fill_gradient, fill_hessian
from jackgap.kernel.records import LANES, FloatPointer
from jackgap.kernel.simd import is_less, lane_mask, load, reduce_sum, splat

#: Climbing away from a near-total loss only doubles a tiny weight at each iteration.
MAX_ITERATIONS = 500
#: The most backtracking steps of one line search.
MAX_HALVINGS = 60
#: A step may lose this much of the objective, relatively: it is below the rounding of the sum.
ROUNDING = 1e-14
#: An optimality bound of this many times the objective is the sign of a near-total loss.
STEEP_RATIO = 100.0
#: The weight that is then moved at once, to get away from that loss.
JUMP = 0.01
#: A start that leaves less wealth than this in some scenario is too far from the optimum.
MIN_START_WEALTH = 0.3


@compiled
def start_greedily(problem: SaaProblem, count: int, x: FloatPointer) -> None:
    """Begin at the lower bounds, and give the rest to the assets with the best mean return.

    A corner keeps the first working sets small. If its short positions lose too much in some
    scenario, it begins again with none.
    """
    for asset in range(problem.assets):
        total_return = splat(0.0)
        for i in range(0, count, LANES):
            total_return += load(problem.returns, asset * problem.stride + i) * lane_mask(count - i)
        problem.gradient[asset] = reduce_sum(total_return)
    if _fill_greedily(problem, x, -math.inf) < 0.0:
        evaluate(problem, problem.returns, count, x)
        too_low = splat(0.0)
        for i in range(0, count, LANES):
            too_low += is_less(load(problem.wealth, i), MIN_START_WEALTH) * lane_mask(count - i)
        if reduce_sum(too_low):
            _fill_greedily(problem, x, 0.0)


@compiled
def _fill_greedily(problem: SaaProblem, x: FloatPointer, least: float) -> float:
    """Start each weight as near to ``least`` as it may be, and trade greedily to a sum of 1.

    Returns the lowest of the starting weights, or 0 if none is negative.
    """
    unspent, lowest = 1.0, 0.0
    for asset in range(problem.assets):
        x[asset] = min(max(problem.lower[asset], least), problem.upper[asset])
        lowest = min(lowest, x[asset])
        unspent -= x[asset]
    while unspent < 0.0:
        worst = _best_to_sell(problem, x)
        if worst < 0:
            break
        room = x[worst] - problem.lower[worst]
        x[worst] = problem.lower[worst] if room <= -unspent else x[worst] + unspent
        unspent = min(unspent + room, 0.0)
    while unspent > 0.0:
        best = _best_to_buy(problem, x)
        if best < 0:
            break
        room = problem.upper[best] - x[best]
        x[best] = problem.upper[best] if room <= unspent else x[best] + unspent
        unspent -= room
    return lowest


@inlined
def _best_to_buy(problem: SaaProblem, x: FloatPointer) -> int:
    """Return the asset with the highest gradient that is below its upper bound, or -1."""
    best, steepest = -1, -math.inf
    for asset in range(problem.assets):
        slope = problem.gradient[asset] if x[asset] < problem.upper[asset] else -math.inf
        if slope > steepest:
            best, steepest = asset, slope
    return best


@inlined
def _best_to_sell(problem: SaaProblem, x: FloatPointer) -> int:
    """Return the asset with the lowest gradient that is above its lower bound, or -1."""
    best, flattest = -1, math.inf
    for asset in range(problem.assets):
        if x[asset] > problem.lower[asset] and problem.gradient[asset] < flattest:
            best, flattest = asset, problem.gradient[asset]
    return best


@inlined
def _optimality_bound(problem: SaaProblem, x: FloatPointer, buy: int) -> float:
    """Return an upper bound on the optimal value less the value at ``x``.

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
def _choose_working_set(problem: SaaProblem, x: FloatPointer, buy: int) -> int:
    """Choose the assets that the next step may move, and return their number.

    They are those off their bounds, and a few that most violate the optimality conditions.
    """
    size, level = 0, 0.0
    for asset in range(problem.assets):
        problem.working_set[size] = asset
        size += (problem.lower[asset] < x[asset]) & (x[asset] < problem.upper[asset])
    if size == 0:
        problem.working_set[0], problem.working_set[1] = buy, _best_to_sell(problem, x)
        return 2
    for a in range(size):
        level += problem.gradient[problem.working_set[a]]
    level /= size
    violation = problem.residual
    for asset in range(problem.assets):
        can_buy, can_sell = x[asset] < problem.upper[asset], x[asset] > problem.lower[asset]
        violation[asset] = (problem.gradient[asset] - level) * (int(can_buy) - int(can_sell))
    # Doubling the set at most reaches a dense optimum in few iterations, and keeps most small.
    for _ in range(max(2, size)):
        entering, largest = -1, 0.0
        for asset in range(problem.assets):
            if violation[asset] > largest:
                entering, largest = asset, violation[asset]
        if entering < 0:
            break
        violation[entering] = 0.0
        problem.working_set[size] = entering
        size += 1
    return size


@inlined
def _line_search(
    problem: SaaProblem, block: FloatPointer, count: int, x: FloatPointer, size: int, value: float
) -> float:
    """Move ``x`` towards the Newton point by Armijo backtracking, and return its new value."""
    predicted, level = 0.0, problem.gradient[problem.working_set[0]]
    for a in range(size):
        asset = problem.working_set[a]
        problem.previous[asset], x[asset] = x[asset], problem.newton_point[asset]
        predicted += (problem.gradient[asset] - level) * (x[asset] - problem.previous[asset])
    for _ in range(MAX_HALVINGS):
        reached = evaluate(problem, block, count, x)
        if reached - value >= 1e-4 * predicted - ROUNDING * max(1.0, abs(value)):
            return reached
        predicted *= 0.5
        for a in range(size):
            asset = problem.working_set[a]
            x[asset] = 0.5 * (x[asset] + problem.previous[asset])
    return math.nan


@inlined
def _try_jump(
    problem: SaaProblem, block: FloatPointer, count: int, x: FloatPointer, value: float
) -> float:
    """Buy a little of the best asset, unless that lowers the value. Return the new value."""
    buy, sell = _best_to_buy(problem, x), _best_to_sell(problem, x)
    bought, sold = x[buy], x[sell]
    move = min(JUMP, 0.5 * (problem.upper[buy] - x[buy]), 0.5 * (x[sell] - problem.lower[sell]))
    x[buy], x[sell] = bought + move, sold - move
    reached = evaluate(problem, block, count, x)
    if reached > value:
        return reached
    x[buy], x[sell] = bought, sold
    return evaluate(problem, block, count, x)


@compiled
def solve(problem: SaaProblem, block: FloatPointer, count: int, x: FloatPointer) -> float:
    """Optimise the feasible ``x`` in place. Return its certified value, or NaN on failure."""
    value, may_jump = evaluate(problem, block, count, x), True
    for _ in range(MAX_ITERATIONS):
        # Near 1e300 the exponential has saturated, and the value means nothing.
        if not abs(value) < 1e250:
            break
        fill_gradient(problem, block, count, x)
        buy = _best_to_buy(problem, x)
        bound = 0.0 if buy < 0 else _optimality_bound(problem, x, buy)
        if bound <= 0.5 * TOLERANCE * max(1.0, abs(value)):
            return value
        if may_jump and STEEP_RATIO * max(1.0, abs(value)) < bound < math.inf:
            value, may_jump = _try_jump(problem, block, count, x, value), False
            continue
        size = _choose_working_set(problem, x, buy)
        if problem.working_set[size - 1] < 0:
            break
        fill_hessian(problem, block, count, size)
        fill_newton_point(problem, size, x)
        value = _line_search(problem, block, count, x, size, value)
    return math.nan
