"""Maximise an expected utility or mean-variance under any mandate, by an interior-point method.

These are the steps that `kernel.mehrotra` needs for a smooth concave objective. The primal and dual
steps have one length, which a trust region on each scenario's wealth may shorten.
"""

import math
from typing import NamedTuple

from jackgap.kernel.jit import compiled, inlined
from jackgap.kernel.mandate import constraints
from jackgap.kernel.mandate.constraints import MandateIterate
from jackgap.kernel.mandate.moments import fill_covariance, fill_net_returns, sum_returns
from jackgap.kernel.mehrotra import BREAKDOWN, Convergence, predictor_corrector
from jackgap.kernel.portfolio.layout import (
    EXPONENTIAL,
    LOG,
    MEAN_VARIANCE,
    POWER,
    TOLERANCE,
    SaaProblem,
)
from jackgap.kernel.portfolio.objective import evaluate_net
from jackgap.kernel.records import LANES, FloatPointer
from jackgap.kernel.simd import lane_mask, load, maximum, reduce_max, splat

MAX_ITERATIONS = 200
#: The share of the way to the boundary that a step goes.
STEP_FRACTION = 0.999
#: The largest share by which a step may lower a scenario's wealth.
MAX_LOSS = 0.8
#: The same, in multiples of the risk tolerance. Beyond either, the quadratic model says little.
MAX_RISK_TOLERANCES = 2.0
#: The gap is kept above this share of the optimality bound, so that it does not outrun the bound.
MIN_GAP_SHARE = 1e-3


class SmoothState(NamedTuple):
    """One solve: the problem, the ``size`` scenarios that start at ``block``, and the iterate."""

    problem: SaaProblem
    block: FloatPointer
    size: int
    mandate: MandateIterate


@inlined
def no_start(problem: SaaProblem, count: int, x: FloatPointer) -> None:
    """Choose no starting point, since an interior-point method gains nothing from one."""


@inlined
def _initialise_duals(problem: SaaProblem, s: MandateIterate, value: float) -> None:
    """Start on the central path, with a gap in proportion to the range of the gradient."""
    lowest, highest = math.inf, -math.inf
    for a in range(problem.assets):
        lowest, highest = min(lowest, s.gradient[a]), max(highest, s.gradient[a])
    spread = highest - lowest + problem.cost + 1e-9 * max(1.0, abs(value))
    constraints.initialise_duals(s, 0.3 * spread / max(s.segments, 1))


@compiled
def _test_convergence(state: SmoothState, iteration: int) -> Convergence:
    """Evaluate the objective and its gradient, and bound the distance from the optimal value."""
    problem, block, count, s = state
    value = evaluate_net(problem, block, count, s.point, constraints.trading_cost(problem, s.point))
    if not abs(value) < 1e250:
        return BREAKDOWN
    marginal_utility = sum_returns(problem, block, count, problem.slope, s.gradient)
    constraints.add_gradient(problem, s, marginal_utility)
    bound = constraints.optimality_bound(s)
    if bound <= 0.5 * TOLERANCE * max(1.0, abs(value)):
        return Convergence(True, value, 0.0, 0.0)
    if not iteration:
        _initialise_duals(problem, s, value)
    gap = constraints.complementarity(s, 0.0, 0.0)
    return Convergence(False, math.nan, gap, max(1e-5 * gap, min(MIN_GAP_SHARE * bound, gap)))


@compiled
def _factorise(state: SmoothState, iteration: int) -> None:
    """Form the Newton system at the iterate, and factorise it."""
    problem, block, count, s = state
    # A quadratic objective's Hessian never changes.
    if not iteration or problem.kind <= EXPONENTIAL:
        fill_covariance(problem, s, block, count, problem.curvature)
    constraints.factorise(
        problem, s, 0.0 if problem.kind == MEAN_VARIANCE else s.total_curvature[0]
    )


@compiled
def _find_direction(state: SmoothState, target: float, second_order: float) -> tuple[float, float]:
    ratio = max(constraints.find_direction(state.mandate, target, second_order))
    return ratio, ratio


@compiled
def _complementarity(state: SmoothState, primal: float, dual: float) -> float:
    return constraints.complementarity(state.mandate, primal, dual)


@inlined
def _trust_ratio(state: SmoothState) -> float:
    """Return the inverse of the longest step over which the utility's quadratic model holds."""
    problem, block, count, s = state
    if problem.kind > EXPONENTIAL:
        return 0.0
    cost = constraints.trading_cost(problem, s.direction)
    fill_net_returns(problem, block, count, s.direction, -cost, problem.slope)
    worst = splat(0.0)
    for i in range(0, count, LANES):
        loss = (0.0 - load(problem.slope, i)) * lane_mask(count - i)
        worst = maximum(loss / load(problem.wealth, i) if problem.kind <= LOG else loss, worst)
    aversion = 1.0 - problem.parameter if problem.kind == POWER else problem.parameter
    share = 1.0 / MAX_LOSS if problem.kind <= LOG else 0.0
    return float(reduce_max(worst)) * max(share, aversion / MAX_RISK_TOLERANCES)


@inlined
def _step_lengths(state: SmoothState, ratio: float, _same: float, _: int) -> tuple[float, float]:
    """Return the common step length, short of the boundary and within the trust region."""
    length = 1.0 / max(ratio / STEP_FRACTION, _trust_ratio(state))
    return length, length


@compiled
def _advance(state: SmoothState, primal: float, dual: float) -> None:
    constraints.advance(state.mandate, primal, dual)


_STEPS = _test_convergence, _factorise, _find_direction, _complementarity, _step_lengths, _advance
_iterate = compiled(predictor_corrector(*_STEPS, max_iterations=MAX_ITERATIONS, power=3))


@compiled
def solve(problem: SaaProblem, block: FloatPointer, count: int, x: FloatPointer) -> float:
    """Put the optimal weights into ``x``. Return their certified value, or NaN on failure."""
    s = constraints.map_memory(problem)
    constraints.initialise(s)
    value = _iterate(2 * s.segments, SmoothState(problem, block, count, s))
    for a in range(0 if math.isnan(value) else problem.assets):
        x[a] = s.point[a]
    return value
