"""The objective and its derivatives on the ``count`` scenarios that start at ``block``.

Loops run past the end of a block to fill their last vector; those lanes get weight zero.
"""

import math
from typing import Any

from jackgap.kernel.elementary import exp, log
from jackgap.kernel.jit import compiled, inlined, shifted
from jackgap.kernel.lanes import below, leading, load, splat, store, total
from jackgap.kernel.portfolio.layout import EXPONENTIAL, LOG, MEAN_VARIANCE, POWER, Problem
from jackgap.kernel.records import LANES, FloatPointer


@inlined
def _fill_wealth(
    problem: Problem, block: FloatPointer, count: int, x: FloatPointer, charge: float
) -> None:
    holdings = 0
    for asset in range(problem.assets):
        problem.held[holdings] = asset
        holdings += x[asset] != 0.0
    for i in range(0, count, LANES):
        wealth = splat(0.0 - charge)
        for k in range(holdings):
            asset = problem.held[k]
            wealth += load(block, asset * problem.stride + i) * x[asset]
        store(problem.wealth, i, wealth)


@inlined
def _utility(problem: Problem, wealth: Any, logarithm: Any, weight: Any) -> tuple[Any, Any, Any]:
    """u, u' and -u'' at ``wealth``, each times ``weight``."""
    parameter = problem.parameter
    if problem.utility == POWER:
        inverse = 1.0 / wealth
        value = exp(logarithm * parameter) * weight
        slope = value * (inverse * parameter)
        return value, slope, slope * (inverse * (1.0 - parameter))
    if problem.utility == LOG:
        slope = weight / wealth
        return logarithm * weight, slope, slope / wealth
    gain = wealth - 1.0
    if problem.utility == EXPONENTIAL:
        value = exp(gain * -parameter) * weight
        return value, value * -parameter, value * -(parameter * parameter)
    slope = (1.0 - gain * parameter) * weight
    return gain * (slope + weight) * 0.5, slope, weight * parameter


@inlined
def _mean_gain(problem: Problem, count: int) -> float:
    gains = splat(0.0)
    for i in range(0, count, LANES):
        gains += (load(problem.wealth, i) - 1.0) * leading(count - i)
    return float(total(gains)) / count


@inlined
def evaluate(problem: Problem, block: FloatPointer, count: int, x: FloatPointer) -> float:
    return evaluate_net(problem, block, count, x, 0.0)


@compiled
def evaluate_candidate(problem: Problem, block: FloatPointer, count: int, x: FloatPointer) -> float:
    """Its centre is its own, and never the sample's mean. NaN if it loses everything."""
    centre, charge = x[problem.assets], x[problem.assets + 1]
    value = evaluate_net(problem, block, count, x, charge)
    if problem.utility == MEAN_VARIANCE:
        _fill_wealth(problem, block, count, x, charge)
        miss = _mean_gain(problem, count) - centre
        value -= 0.5 * problem.parameter * miss**2
        for i in range(count):
            problem.terms[i] -= problem.parameter * miss * problem.wealth[i] / count
    return value if value > -math.inf else math.nan


@compiled
def evaluate_net(
    problem: Problem, block: FloatPointer, count: int, x: FloatPointer, charge: float
) -> float:
    """The objective at ``x``. Leaves wealth, slope and bend for the derivatives to use."""
    _fill_wealth(problem, block, count, x, charge)
    centre = 0.0
    if problem.utility == MEAN_VARIANCE:
        centre = _mean_gain(problem, count)
        for i in range(0, count, LANES):
            store(problem.wealth, i, load(problem.wealth, i) - centre)
    elif problem.utility <= LOG:
        # The logarithms get a loop of their own: the processor overlaps only short passes.
        ruined = splat(0.0)
        for i in range(0, count, LANES):
            store(problem.slope, i, log(load(problem.wealth, i)))
            ruined += below(load(problem.wealth, i), 1e-300) * leading(count - i)
        if total(ruined):
            return -math.inf
    utility = splat(0.0)
    for i in range(0, count, LANES):
        weight = leading(count - i) * (problem.scale / count)
        value, slope, bend = _utility(
            problem, load(problem.wealth, i), load(problem.slope, i), weight
        )
        utility += value
        store(problem.terms, i, value)
        store(problem.slope, i, slope)
        store(problem.bend, i, bend)
    distance = 0.0
    for asset in range(problem.assets):
        distance += (x[asset] - problem.target[asset]) ** 2
    return total(utility) - problem.penalty * distance + centre


@compiled
def fill_gradient(problem: Problem, block: FloatPointer, count: int, x: FloatPointer) -> None:
    # Two assets share each load of the slopes; an odd one out is its own partner.
    for one in range(0, problem.assets, 2):
        other = min(one + 1, problem.assets - 1)
        first, second = splat(0.0), splat(0.0)
        for i in range(0, count, LANES):
            slope = load(problem.slope, i)
            first += load(block, one * problem.stride + i) * slope
            second += load(block, other * problem.stride + i) * slope
        pull = 2.0 * problem.penalty
        problem.gradient[one] = total(first) - pull * (x[one] - problem.target[one])
        problem.gradient[other] = total(second) - pull * (x[other] - problem.target[other])


@inlined
def fill_hessian(problem: Problem, block: FloatPointer, count: int, size: int) -> None:
    """The negated Hessian on the working set alone.

    Returns are measured from the portfolio's own. Along directions that keep the weights' sum
    this changes nothing, and it spares the cancellation of numbers that are all near 1.
    """
    for a in range(size):
        one = shifted(block, problem.members[a] * problem.stride)
        for b in range(a + 1):
            other = shifted(block, problem.members[b] * problem.stride)
            entry = splat(0.0)
            for i in range(0, count, LANES):
                wealth = load(problem.wealth, i)
                entry += (load(one, i) - wealth) * load(problem.bend, i) * (load(other, i) - wealth)
            problem.hessian[a * size + b] = problem.hessian[b * size + a] = total(entry)
        problem.hessian[a * size + a] += 2.0 * problem.penalty
    if problem.utility == MEAN_VARIANCE:
        _centre_hessian(problem, block, count, size)


@inlined
def _centre_hessian(problem: Problem, block: FloatPointer, count: int, size: int) -> None:
    """The centre moves with the weights, which turns mean products into covariances."""
    means = problem.direction
    for a in range(size):
        own, excess = shifted(block, problem.members[a] * problem.stride), splat(0.0)
        for i in range(0, count, LANES):
            excess += (load(own, i) - load(problem.wealth, i)) * leading(count - i)
        means[a] = total(excess) / count
    for a in range(size):
        for b in range(size):
            problem.hessian[a * size + b] -= problem.parameter * means[a] * means[b]
