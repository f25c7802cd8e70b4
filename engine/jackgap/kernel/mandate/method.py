"""Mehrotra's steps for an expected utility or for mean-variance."""

import math

from jackgap.kernel.jit import compiled, inlined
from jackgap.kernel.lanes import largest, leading, load, maximum, splat
from jackgap.kernel.mandate import region
from jackgap.kernel.mandate.region import State
from jackgap.kernel.mandate.sums import fill_covariance, fill_gains, weigh
from jackgap.kernel.portfolio.layout import (
    EXPONENTIAL,
    LOG,
    MEAN_VARIANCE,
    POWER,
    TOLERANCE,
    Problem,
)
from jackgap.kernel.portfolio.objective import evaluate_net
from jackgap.kernel.records import LANES, FloatPointer

MAX_STEPS, STRIDE = 200, 0.999
#: In a step, no scenario's wealth falls by more than this share, nor by more than this many times
#: its tolerance of risk. Beyond that, the quadratic model says little.
MOST_LOSS, MOST_TOLERANCES = 0.8, 2.0
#: The products are kept above this share of the certificate, so that they do not outrun it.
LAG = 1e-3


@inlined
def no_start(problem: Problem, count: int, x: FloatPointer) -> None:
    """An interior point method gains nothing from one."""


@inlined
def _evaluate(problem: Problem, s: State, block: FloatPointer, count: int) -> float:
    """The value at the point. Fills the gradient."""
    value = evaluate_net(problem, block, count, s.point, region.charge_at(problem, s.point))
    region.add_mandate(problem, s, weigh(problem, block, count, problem.slope, s.gradient))
    return value


@inlined
def _first_product(problem: Problem, s: State, value: float) -> float:
    lowest, highest = math.inf, -math.inf
    for a in range(problem.assets):
        lowest, highest = min(lowest, s.gradient[a]), max(highest, s.gradient[a])
    spread = highest - lowest + problem.cost + 1e-9 * max(1.0, abs(value))
    return 0.3 * spread / max(s.segments, 1)


@inlined
def _inverse_trust(problem: Problem, s: State, block: FloatPointer, count: int) -> float:
    """The inverse of the longest stride over which the utility's quadratic model is trusted."""
    if problem.utility > EXPONENTIAL:
        return 0.0
    fill_gains(
        problem, block, count, s.solution, -region.charge_at(problem, s.solution), problem.slope
    )
    worst = splat(0.0)
    for i in range(0, count, LANES):
        loss = (0.0 - load(problem.slope, i)) * leading(count - i)
        worst = maximum(loss / load(problem.wealth, i) if problem.utility <= LOG else loss, worst)
    aversion = 1.0 - problem.parameter if problem.utility == POWER else problem.parameter
    share = 1.0 / MOST_LOSS if problem.utility <= LOG else 0.0
    return float(largest(worst)) * max(share, aversion / MOST_TOLERANCES)


@compiled
def solve(problem: Problem, block: FloatPointer, count: int, x: FloatPointer) -> float:
    """Put the best weights into ``x``. Return their certified value, or NaN for none."""
    s, bend = region.laid_out(problem), 0.0
    region.place_at_start(s)
    for step in range(MAX_STEPS):
        value = _evaluate(problem, s, block, count)
        if not abs(value) < 1e250:
            break
        gain = region.most_gain(s)
        if gain <= 0.5 * TOLERANCE * max(1.0, abs(value)):
            for a in range(problem.assets):
                x[a] = s.point[a]
            return value
        if not step:
            region.set_prices(s, _first_product(problem, s, value))
        if not step or problem.utility <= EXPONENTIAL:
            bend = fill_covariance(problem, s, block, count, problem.bend)
        region.factorise(problem, s, 0.0 if problem.utility == MEAN_VARIANCE else bend)
        gap = region.products(s, 0.0, 0.0)
        stride = 1.0 / max(region.find_step(s, 0.0))
        aim = max(region.products(s, stride, stride) ** 3 / gap**2, 1e-5 * gap)
        aim = max(aim, min(LAG * gain, gap))
        inverse = max(region.find_step(s, aim / (2 * s.segments)))
        stride = 1.0 / max(inverse / STRIDE, _inverse_trust(problem, s, block, count))
        region.advance(s, stride, stride)
    return math.nan
