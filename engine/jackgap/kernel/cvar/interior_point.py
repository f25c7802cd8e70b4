"""Minimise mean-CVaR by an interior-point method: its start, its steps and its dual bound.

`kernel.cvar` states the problem, and `kernel.mehrotra` runs the iteration. ``problem.scale`` is the
weight of the risk, and ``problem.parameter`` the level of the CVaR.
"""

import math
from typing import Any

from jackgap.kernel.cvar.iterate import ScenarioIterate, map_scenarios
from jackgap.kernel.cvar.newton import factorise, fill_gradient, find_direction
from jackgap.kernel.jit import compiled, inlined, square_root
from jackgap.kernel.mandate import constraints
from jackgap.kernel.mandate.constraints import MandateIterate
from jackgap.kernel.mandate.moments import fill_net_returns, sum_returns
from jackgap.kernel.mehrotra import BREAKDOWN, Convergence, predictor_corrector
from jackgap.kernel.portfolio.layout import TOLERANCE, SaaProblem
from jackgap.kernel.records import LANES, FloatPointer
from jackgap.kernel.simd import load, maximum, minimum, reduce_max, reduce_sum, splat, store

#: Five hundred steps, and the test after the last. A large sample with heavy tails takes over 100.
MAX_ITERATIONS = 501
#: The share of the way to the boundary that a step goes.
STEP_FRACTION = 0.995


@inlined
def _max_dual(problem: SaaProblem, s: ScenarioIterate) -> float:
    """Return k, the cost of a unit of excess loss, to which each scenario's two duals sum."""
    return problem.scale / (s.size * (1.0 - problem.parameter))


@compiled
def _cost(problem: SaaProblem, s: ScenarioIterate, x: FloatPointer, threshold: float) -> float:
    """Return the objective to be minimised, without the trading cost."""
    fill_net_returns(problem, s.returns, s.size, x, 0.0, problem.wealth)
    gains, excess = splat(0.0), splat(0.0)
    mean_weight, tail_weight = (1.0 - problem.scale) / s.size, _max_dual(problem, s)
    for i in range(0, s.size, LANES):
        gain, mask = load(problem.wealth, i), load(s.mask, i)
        gains += gain * mask
        shortfall = maximum(0.0 - gain - threshold, 0.0)
        excess += shortfall * mask
        store(problem.terms, i, gain * mean_weight - shortfall * tail_weight)
    cost = problem.scale * threshold + tail_weight * reduce_sum(excess)
    for a in range(problem.assets):
        cost += problem.penalty * (x[a] - problem.target[a]) ** 2
    return float(cost - (1.0 - problem.scale) * reduce_sum(gains) / s.size)


@compiled
def evaluate(problem: SaaProblem, block: FloatPointer, count: int, x: FloatPointer) -> float:
    """Return a candidate's objective value, at the candidate's own threshold."""
    threshold, trading_cost = x[problem.assets], x[problem.assets + 1]
    s = map_scenarios(problem, block, count)
    return -_cost(problem, s, x, threshold - trading_cost) - trading_cost


@inlined
def _dual_bound(problem: SaaProblem, s: ScenarioIterate, mandate: MandateIterate) -> float:
    """Return the Lagrangian lower bound on `_cost`, valid for any duals between 0 and k.

    Rounding lets the duals' sum miss the weight of the risk. The scenarios at the threshold make up
    for that, and the rest is charged at the largest return in size, past which no threshold lies.
    """
    duals, curvature, max_return = splat(0.0), splat(0.0), splat(1.0)
    for i in range(0, s.size, LANES):
        duals += load(s.slack_dual, i) * load(s.mask, i)
        curvature += load(s.curvature, i)
    repair = (problem.scale - reduce_sum(duals)) / reduce_sum(curvature)
    for i in range(0, s.size, LANES):
        dual = load(s.slack_dual, i) + repair * load(s.curvature, i)
        store(s.trial_dual, i, minimum(maximum(dual, 0.0), _max_dual(problem, s)) * load(s.mask, i))
        for a in range(problem.assets):
            max_return = maximum(max_return, load(s.returns, a * problem.stride + i))
    surplus, leverage = fill_gradient(problem, s, mandate), 1.0
    bound = -constraints.optimality_bound(mandate)
    for a in range(problem.assets):
        x, distance = mandate.point[a], mandate.point[a] - problem.target[a]
        leverage -= 2.0 * min(mandate.base[a], 0.0)
        bound += problem.penalty * distance * (distance - 2.0 * x) - mandate.gradient[a] * x
    return float(bound - abs(surplus) * leverage * reduce_max(max_return))


@compiled
def _initialise(problem: SaaProblem, s: ScenarioIterate, mandate: MandateIterate) -> None:
    """Choose the first iterate, with the threshold at the mean loss."""
    constraints.initialise(mandate)
    sum_returns(problem, s.returns, s.size, s.mask, mandate.mean)
    mean, squares = 0.0, splat(0.0)
    for a in range(problem.assets):
        mandate.mean[a] /= s.size
        mean += mandate.mean[a] * mandate.point[a]
    fill_net_returns(problem, s.returns, s.size, mandate.point, -mean, problem.wealth)
    for i in range(0, s.size, LANES):
        squares += load(problem.wealth, i) * load(problem.wealth, i) * load(s.mask, i)
    spread = max(square_root(reduce_sum(squares) / s.size), 1e-6)
    dual = problem.scale / s.size
    for i in range(0, s.size, LANES):
        gain = load(problem.wealth, i) * load(s.mask, i)
        store(s.slack, i, maximum(gain, 0.0) + 0.1 * spread)
        store(s.excess, i, maximum(0.0 - gain, 0.0) + 0.1 * spread)
        store(s.slack_dual, i, splat(dual))
        store(s.excess_dual, i, splat(_max_dual(problem, s) - dual))
        for steps in (s.dual_step, s.slack_step, s.excess_step):
            store(steps, i, splat(0.0))
    size = spread + problem.penalty + problem.cost
    constraints.initialise_duals(mandate, 0.3 * size / problem.assets)
    s.threshold[0], s.gap[0] = -mean, _complementarity(problem, s, mandate, 0.0, 0.0)


@compiled
def _complementarity(
    _: SaaProblem, s: ScenarioIterate, mandate: MandateIterate, primal: float, dual: float
) -> float:
    """Return the sum of each slack times its dual, after a step of these lengths."""
    sums = splat(0.0)
    for i in range(0, s.size, LANES):
        change = load(s.dual_step, i) * dual
        slack = load(s.slack, i) + load(s.slack_step, i) * primal
        pairs = slack * (load(s.slack_dual, i) + change)
        excess = load(s.excess, i) + load(s.excess_step, i) * primal
        pairs += excess * (load(s.excess_dual, i) - change)
        sums += pairs * load(s.mask, i)
    return constraints.complementarity(mandate, primal, dual) + float(reduce_sum(sums))


@compiled
def _advance(
    problem: SaaProblem, s: ScenarioIterate, mandate: MandateIterate, primal: float, dual: float
) -> None:
    """Take a step of these primal and dual lengths."""
    s.gap[0] = _complementarity(problem, s, mandate, primal, dual)
    s.threshold[0] += primal * s.threshold_step[0]
    for i in range(0, s.size, LANES):
        store(s.slack, i, load(s.slack, i) + load(s.slack_step, i) * primal)
        store(s.excess, i, load(s.excess, i) + load(s.excess_step, i) * primal)
        store(s.slack_dual, i, load(s.slack_dual, i) + load(s.dual_step, i) * dual)
        store(s.excess_dual, i, load(s.excess_dual, i) - load(s.dual_step, i) * dual)
    constraints.advance(mandate, primal, dual)


@inlined
def _test_convergence(
    problem: SaaProblem, s: ScenarioIterate, mandate: MandateIterate, iteration: int
) -> Convergence:
    """Compare the objective with the dual bound, once the gap is small enough to be worth it."""
    gap = s.gap[0]
    if iteration and not gap > 1e-9 * TOLERANCE:
        return BREAKDOWN
    if iteration and gap < TOLERANCE:
        cost = _cost(problem, s, mandate.point, s.threshold[0])
        if cost - _dual_bound(problem, s, mandate) <= TOLERANCE * max(1, abs(cost)):
            return Convergence(True, -cost, gap, 0.0)
    return Convergence(False, math.nan, gap, 1e-4 * gap)


@inlined
def _step_lengths(
    problem: SaaProblem, _s: Any, _mandate: Any, primal_ratio: float, dual_ratio: float, _: int
) -> tuple[float, float]:
    """Return the primal and dual step lengths, which stop short of the boundary."""
    primal, dual = STEP_FRACTION * (1.0 / primal_ratio), STEP_FRACTION * (1.0 / dual_ratio)
    # A penalty ties the duals to the weights, so both must take the same step.
    return (min(primal, dual), min(primal, dual)) if problem.penalty else (primal, dual)


_STEPS = _test_convergence, factorise, find_direction, _complementarity, _step_lengths, _advance
_iterate = compiled(predictor_corrector(*_STEPS, max_iterations=MAX_ITERATIONS, power=3))


@compiled
def solve(problem: SaaProblem, block: FloatPointer, count: int, x: FloatPointer) -> float:
    """Put the optimal weights into ``x``. Return their certified value, or NaN on failure."""
    s, mandate = map_scenarios(problem, block, count), constraints.map_memory(problem)
    _initialise(problem, s, mandate)
    value = _iterate(2 * (count + mandate.segments), problem, s, mandate)
    for a in range(0 if math.isnan(value) else problem.assets):
        x[a] = mandate.point[a]
    return value - constraints.trading_cost(problem, mandate.point)
