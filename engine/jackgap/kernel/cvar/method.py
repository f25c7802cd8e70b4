"""The start, Mehrotra's steps, and the certificate."""

import math

from jackgap.kernel.cvar.memory import Assets, Scenarios, fill_gains, fill_mask, laid_out, weigh
from jackgap.kernel.cvar.newton import factorise, find_step
from jackgap.kernel.jit import compiled, inlined, square_root
from jackgap.kernel.lanes import largest, load, maximum, minimum, splat, store, total
from jackgap.kernel.portfolio.layout import TOLERANCE, Problem
from jackgap.kernel.records import LANES, FloatPointer

MAX_STEPS, STRIDE = 100, 0.995
#: An asset with no more room than this between its bounds stays at the lower one.
NO_ROOM = 1e-13


@inlined
def no_start(problem: Problem, count: int, x: FloatPointer) -> None:
    """An interior point method gains nothing from one."""


@inlined
def _most_price(problem: Problem, scenarios: Scenarios) -> float:
    return problem.scale / (scenarios.size * (1.0 - problem.parameter))


@compiled
def _cost(problem: Problem, scenarios: Scenarios, x: FloatPointer, threshold: float) -> float:
    fill_gains(problem, scenarios, x, 0.0)
    gains, excess = splat(0.0), splat(0.0)
    for i in range(0, scenarios.size, LANES):
        gain, mask = load(problem.wealth, i), load(scenarios.mask, i)
        gains += gain * mask
        excess += maximum(0.0 - gain - threshold, 0.0) * mask
    cost = problem.scale * threshold + _most_price(problem, scenarios) * total(excess)
    for a in range(problem.assets):
        cost += problem.penalty * (x[a] - problem.target[a]) ** 2
    return float(cost - (1.0 - problem.scale) * total(gains) / scenarios.size)


@compiled
def evaluate(problem: Problem, block: FloatPointer, count: int, x: FloatPointer) -> float:
    """The objective of the weights ``x`` and of the threshold that follows them."""
    scenarios, _ = laid_out(problem, block, count)
    fill_mask(scenarios)
    return -_cost(problem, scenarios, x, x[problem.assets])


@inlined
def _least_cost(problem: Problem, scenarios: Scenarios, assets: Assets, level: float) -> float:
    """Lagrange's bound, which holds for any prices within their range.

    Rounding lets their sum miss the weight of the risk. The scenarios at the threshold make up for
    that, and the rest is charged at the largest return in size, past which no threshold lies.
    """
    whole, stiffness, farthest = splat(0.0), splat(0.0), splat(1.0)
    for i in range(0, scenarios.size, LANES):
        whole += load(scenarios.price, i) * load(scenarios.mask, i)
        stiffness += load(scenarios.stiffness, i)
    mend, whole = (problem.scale - total(whole)) / total(stiffness), splat(0.0)
    for i in range(0, scenarios.size, LANES):
        price = load(scenarios.price, i) + mend * load(scenarios.stiffness, i)
        price = minimum(maximum(price, 0.0), _most_price(problem, scenarios))
        store(scenarios.aim, i, price * load(scenarios.mask, i))
        whole += load(scenarios.aim, i)
        for a in range(problem.assets):
            farthest = maximum(farthest, load(scenarios.returns, a * problem.stride + i))
    weigh(problem, scenarios, scenarios.aim, assets.sums)
    bound = level - abs(total(whole) - problem.scale) * largest(farthest)
    for a in range(problem.assets):
        gain = (1.0 - problem.scale) * assets.mean[a] + assets.sums[a] + level
        best = problem.target[a] + gain / (2.0 * problem.penalty + 1e-300)
        best = min(max(best, problem.lower[a]), assets.cap[a])
        bound += problem.penalty * (best - problem.target[a]) ** 2 - gain * best
    return float(bound)


@inlined
def _start_weights(problem: Problem, assets: Assets, x: FloatPointer) -> bool:
    """The same share of each asset's room. False if the bounds leave no interior."""
    left, room = 1.0, 0.0
    for a in range(problem.assets):
        left -= problem.lower[a]
    for a in range(problem.assets):
        assets.cap[a] = min(problem.upper[a], problem.lower[a] + 2.0 * left)
        assets.is_free[a] = assets.cap[a] - problem.lower[a] > NO_ROOM
        room += (assets.cap[a] - problem.lower[a]) * assets.is_free[a]
    for a in range(problem.assets):
        own = (assets.cap[a] - problem.lower[a]) * assets.is_free[a]
        x[a] = problem.lower[a] + own * left / room
        assets.below.room[a] = own * left / room if own else 1.0
        assets.above.room[a] = own * (1.0 - left / room) if own else 1.0
    return NO_ROOM < left < room - NO_ROOM


@inlined
def _start_rest(problem: Problem, s: Scenarios, assets: Assets, x: FloatPointer) -> float:
    """Returns the threshold, which starts at the mean loss."""
    fill_mask(s)
    weigh(problem, s, s.mask, assets.mean)
    mean, squares = 0.0, splat(0.0)
    for a in range(problem.assets):
        assets.mean[a] /= s.size
        mean += assets.mean[a] * x[a]
    fill_gains(problem, s, x, -mean)
    for i in range(0, s.size, LANES):
        squares += load(problem.wealth, i) * load(problem.wealth, i) * load(s.mask, i)
    spread = max(square_root(total(squares) / s.size), 1e-6)
    price = problem.scale / s.size
    for i in range(0, s.size, LANES):
        gain = load(problem.wealth, i) * load(s.mask, i)
        store(s.slack, i, maximum(gain, 0.0) + 0.1 * spread)
        store(s.excess, i, maximum(0.0 - gain, 0.0) + 0.1 * spread)
        store(s.price, i, splat(price))
        store(s.rest, i, splat(_most_price(problem, s) - price))
        for steps in (s.price_step, s.slack_step, s.excess_step):
            store(steps, i, splat(0.0))
    for a in range(problem.assets):
        assets.step[a] = 0.0
        for side in (assets.below, assets.above):
            side.price[a] = (spread + problem.penalty) / (problem.assets * side.room[a]) * 0.3
            side.price_step[a] = 0.0
    return -mean


@compiled
def _products(problem: Problem, s: Scenarios, assets: Assets, primal: float, dual: float) -> float:
    """The sum of each variable times its price, after such strides. It estimates the gap."""
    sums, whole = splat(0.0), 0.0
    for i in range(0, s.size, LANES):
        change = load(s.price_step, i) * dual
        own = (load(s.slack, i) + load(s.slack_step, i) * primal) * (load(s.price, i) + change)
        own += (load(s.excess, i) + load(s.excess_step, i) * primal) * (load(s.rest, i) - change)
        sums += own * load(s.mask, i)
    for a in range(problem.assets):
        for side in (assets.below, assets.above):
            room = side.room[a] + side.sign * assets.step[a] * primal
            whole += room * (side.price[a] + side.price_step[a] * dual) * assets.is_free[a]
    return whole + float(total(sums))


@inlined
def _advance(
    problem: Problem, s: Scenarios, assets: Assets, x: FloatPointer, primal: float, dual: float
) -> None:
    for i in range(0, s.size, LANES):
        store(s.slack, i, load(s.slack, i) + load(s.slack_step, i) * primal)
        store(s.excess, i, load(s.excess, i) + load(s.excess_step, i) * primal)
        store(s.price, i, load(s.price, i) + load(s.price_step, i) * dual)
        store(s.rest, i, load(s.rest, i) - load(s.price_step, i) * dual)
    for a in range(problem.assets):
        x[a] += assets.step[a] * primal
        for side in (assets.below, assets.above):
            side.room[a] += side.sign * assets.step[a] * primal
            side.price[a] += side.price_step[a] * dual


@inlined
def _is_feasible(problem: Problem, x: FloatPointer) -> bool:
    left = 1.0
    for a in range(problem.assets):
        x[a] = min(max(x[a], problem.lower[a]), problem.upper[a])
        left -= x[a]
    return abs(left) <= 0.1 * TOLERANCE


@compiled
def solve(problem: Problem, block: FloatPointer, count: int, x: FloatPointer) -> float:
    """Put the best weights into ``x``. Return their certified value, or NaN for none."""
    scenarios, assets = laid_out(problem, block, count)
    if not _start_weights(problem, assets, x):
        return math.nan
    threshold, level = _start_rest(problem, scenarios, assets, x), 0.0
    gap = _products(problem, scenarios, assets, 0.0, 0.0)
    for _ in range(MAX_STEPS):
        stiffness = factorise(problem, scenarios, assets)
        _, _, primal, dual = find_step(problem, scenarios, assets, x, level, stiffness, 0.0)
        reached = _products(problem, scenarios, assets, primal, dual)
        product = max(reached**3 / gap**2, 1e-4 * gap) / (2 * (count + problem.assets))
        steps = find_step(problem, scenarios, assets, x, level, stiffness, product)
        primal, dual = STRIDE * steps[2], STRIDE * steps[3]
        # A penalty ties the prices to the weights.
        if problem.penalty:
            primal = dual = min(primal, dual)
        gap = _products(problem, scenarios, assets, primal, dual)
        _advance(problem, scenarios, assets, x, primal, dual)
        threshold, level = threshold + primal * steps[0], level + dual * steps[1]
        if not gap > 1e-9 * TOLERANCE:
            break
        if gap < TOLERANCE and _is_feasible(problem, x):
            cost = _cost(problem, scenarios, x, threshold)
            if cost - _least_cost(problem, scenarios, assets, level) <= TOLERANCE * max(
                1, abs(cost)
            ):
                return -cost
    return math.nan
