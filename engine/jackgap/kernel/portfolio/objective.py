"""A smooth portfolio objective and its derivatives: an expected utility, or mean-variance.

Each function takes the ``count`` scenarios that start at ``block``. Loops run past the last of them
to fill a SIMD vector, and those lanes get weight zero.
"""

import math
from typing import Any

from jackgap.kernel.elementary import exp, log
from jackgap.kernel.jit import compiled, inlined, shifted
from jackgap.kernel.portfolio.layout import EXPONENTIAL, LOG, MEAN_VARIANCE, POWER, SaaProblem
from jackgap.kernel.records import LANES, FloatPointer
from jackgap.kernel.simd import is_less, lane_mask, load, reduce_sum, splat, store


@inlined
def _fill_wealth(
    problem: SaaProblem, block: FloatPointer, count: int, x: FloatPointer, cost: float
) -> None:
    """Compute the gross return of the portfolio ``x`` in each scenario, less the trading cost."""
    holdings = 0
    for asset in range(problem.assets):
        problem.nonzero[holdings] = asset
        holdings += x[asset] != 0.0
    for i in range(0, count, LANES):
        wealth = splat(0.0 - cost)
        for k in range(holdings):
            asset = problem.nonzero[k]
            wealth += load(block, asset * problem.stride + i) * x[asset]
        store(problem.wealth, i, wealth)


@inlined
def _utility(problem: SaaProblem, wealth: Any, logarithm: Any, weight: Any) -> tuple[Any, Any, Any]:
    """Return u, u' and -u'' at ``wealth``, each times ``weight``."""
    parameter = problem.parameter
    if problem.kind == POWER:
        inverse = 1.0 / wealth
        value = exp(logarithm * parameter) * weight
        slope = value * (inverse * parameter)
        return value, slope, slope * (inverse * (1.0 - parameter))
    if problem.kind == LOG:
        slope = weight / wealth
        return logarithm * weight, slope, slope / wealth
    gain = wealth - 1.0
    if problem.kind == EXPONENTIAL:
        value = exp(gain * -parameter) * weight
        return value, value * -parameter, value * -(parameter * parameter)
    slope = (1.0 - gain * parameter) * weight
    return gain * (slope + weight) * 0.5, slope, weight * parameter


@inlined
def _mean_gain(problem: SaaProblem, count: int) -> float:
    """Return the mean net return of the wealth that was last computed."""
    gains = splat(0.0)
    for i in range(0, count, LANES):
        gains += (load(problem.wealth, i) - 1.0) * lane_mask(count - i)
    return float(reduce_sum(gains)) / count


@inlined
def evaluate(problem: SaaProblem, block: FloatPointer, count: int, x: FloatPointer) -> float:
    """Return the objective at ``x``, with no trading cost."""
    return evaluate_net(problem, block, count, x, 0.0)


@compiled
def evaluate_candidate(
    problem: SaaProblem, block: FloatPointer, count: int, x: FloatPointer
) -> float:
    """Return a candidate's objective value, or NaN if it loses everything in some scenario.

    Its variance is measured about its own centre, and never about the sample's mean.
    """
    centre, cost = x[problem.assets], x[problem.assets + 1]
    value = evaluate_net(problem, block, count, x, cost)
    if problem.kind == MEAN_VARIANCE:
        _fill_wealth(problem, block, count, x, cost)
        offset = _mean_gain(problem, count) - centre
        value -= 0.5 * problem.parameter * offset**2
        for i in range(count):
            problem.terms[i] -= problem.parameter * offset * problem.wealth[i] / count
    return value if value > -math.inf else math.nan


@compiled
def evaluate_net(
    problem: SaaProblem, block: FloatPointer, count: int, x: FloatPointer, cost: float
) -> float:
    """Return the objective at ``x``, net of a trading ``cost``.

    Each scenario's wealth, slope and curvature are left in ``problem``, for the derivatives.
    """
    _fill_wealth(problem, block, count, x, cost)
    centre = 0.0
    if problem.kind == MEAN_VARIANCE:
        centre = _mean_gain(problem, count)
        for i in range(0, count, LANES):
            store(problem.wealth, i, load(problem.wealth, i) - centre)
    elif problem.kind <= LOG:
        # The logarithms get a loop of their own: the processor overlaps only short passes.
        ruined = splat(0.0)
        for i in range(0, count, LANES):
            store(problem.slope, i, log(load(problem.wealth, i)))
            ruined += is_less(load(problem.wealth, i), 1e-300) * lane_mask(count - i)
        if reduce_sum(ruined):
            return -math.inf
    utility = splat(0.0)
    for i in range(0, count, LANES):
        weight = lane_mask(count - i) * (problem.scale / count)
        value, slope, curvature = _utility(
            problem, load(problem.wealth, i), load(problem.slope, i), weight
        )
        utility += value
        store(problem.terms, i, value)
        store(problem.slope, i, slope)
        store(problem.curvature, i, curvature)
    distance = 0.0
    for asset in range(problem.assets):
        distance += (x[asset] - problem.target[asset]) ** 2
    return reduce_sum(utility) - problem.penalty * distance + centre


@compiled
def fill_gradient(problem: SaaProblem, block: FloatPointer, count: int, x: FloatPointer) -> None:
    """Compute the objective's gradient at ``x``, which must be the point last evaluated."""
    # Two assets share each load of the slopes; an odd one out is its own partner.
    for one in range(0, problem.assets, 2):
        other = min(one + 1, problem.assets - 1)
        first, second = splat(0.0), splat(0.0)
        for i in range(0, count, LANES):
            slope = load(problem.slope, i)
            first += load(block, one * problem.stride + i) * slope
            second += load(block, other * problem.stride + i) * slope
        penalty_slope = 2.0 * problem.penalty
        problem.gradient[one] = reduce_sum(first) - penalty_slope * (x[one] - problem.target[one])
        problem.gradient[other] = reduce_sum(second) - penalty_slope * (
            x[other] - problem.target[other]
        )


@inlined
def fill_hessian(problem: SaaProblem, block: FloatPointer, count: int, size: int) -> None:
    """Compute the negated Hessian on the working set alone.

    Returns are measured from the portfolio's own. Along directions that keep the weights' sum this
    changes nothing, and it spares the cancellation of numbers that are all near 1.
    """
    for a in range(size):
        one = shifted(block, problem.working_set[a] * problem.stride)
        for b in range(a + 1):
            other = shifted(block, problem.working_set[b] * problem.stride)
            entry = splat(0.0)
            for i in range(0, count, LANES):
                wealth = load(problem.wealth, i)
                entry += (
                    (load(one, i) - wealth) * load(problem.curvature, i) * (load(other, i) - wealth)
                )
            problem.hessian[a * size + b] = problem.hessian[b * size + a] = reduce_sum(entry)
        problem.hessian[a * size + a] += 2.0 * problem.penalty
    if problem.kind == MEAN_VARIANCE:
        _centre_hessian(problem, block, count, size)


@inlined
def _centre_hessian(problem: SaaProblem, block: FloatPointer, count: int, size: int) -> None:
    """Turn the Hessian's mean products into covariances, as the centre moves with the weights."""
    means = problem.direction
    for a in range(size):
        returns, excess = shifted(block, problem.working_set[a] * problem.stride), splat(0.0)
        for i in range(0, count, LANES):
            excess += (load(returns, i) - load(problem.wealth, i)) * lane_mask(count - i)
        means[a] = reduce_sum(excess) / count
    for a in range(size):
        for b in range(size):
            problem.hessian[a * size + b] -= problem.parameter * means[a] * means[b]
