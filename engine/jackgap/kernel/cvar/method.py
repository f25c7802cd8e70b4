"""The start, Mehrotra's steps, and the certificate."""

import math

from jackgap.kernel.cvar.memory import Scenarios, scenarios_of
from jackgap.kernel.cvar.newton import factorise, fill_gradient, find_step
from jackgap.kernel.jit import compiled, inlined, square_root
from jackgap.kernel.lanes import largest, load, maximum, minimum, splat, store, total
from jackgap.kernel.mandate import region
from jackgap.kernel.mandate.region import State
from jackgap.kernel.mandate.sums import fill_gains, weigh
from jackgap.kernel.portfolio.layout import TOLERANCE, Problem
from jackgap.kernel.records import LANES, FloatPointer

MAX_STEPS, STRIDE = 100, 0.995


@inlined
def _most_price(problem: Problem, s: Scenarios) -> float:
    return problem.scale / (s.size * (1.0 - problem.parameter))


@compiled
def _cost(problem: Problem, s: Scenarios, x: FloatPointer, threshold: float) -> float:
    """Without what the trades cost."""
    fill_gains(problem, s.returns, s.size, x, 0.0, problem.wealth)
    gains, excess = splat(0.0), splat(0.0)
    worth, price = (1.0 - problem.scale) / s.size, _most_price(problem, s)
    for i in range(0, s.size, LANES):
        gain, mask = load(problem.wealth, i), load(s.mask, i)
        gains += gain * mask
        shortfall = maximum(0.0 - gain - threshold, 0.0)
        excess += shortfall * mask
        store(problem.terms, i, gain * worth - shortfall * price)
    cost = problem.scale * threshold + price * total(excess)
    for a in range(problem.assets):
        cost += problem.penalty * (x[a] - problem.target[a]) ** 2
    return float(cost - (1.0 - problem.scale) * total(gains) / s.size)


@compiled
def evaluate(problem: Problem, block: FloatPointer, count: int, x: FloatPointer) -> float:
    """The objective of a candidate."""
    threshold, charge = x[problem.assets], x[problem.assets + 1]
    return -_cost(problem, scenarios_of(problem, block, count), x, threshold - charge) - charge


@inlined
def _least_cost(problem: Problem, s: Scenarios, state: State) -> float:
    """Lagrange's bound, which holds for any prices within their range. It omits the point's charge.

    Rounding lets their sum miss the weight of the risk. The scenarios at the threshold make up for
    that, and the rest is charged at the largest return in size, past which no threshold lies.
    """
    whole, stiffness, farthest = splat(0.0), splat(0.0), splat(1.0)
    for i in range(0, s.size, LANES):
        whole += load(s.price, i) * load(s.mask, i)
        stiffness += load(s.stiffness, i)
    mend = (problem.scale - total(whole)) / total(stiffness)
    for i in range(0, s.size, LANES):
        price = load(s.price, i) + mend * load(s.stiffness, i)
        store(s.aim, i, minimum(maximum(price, 0.0), _most_price(problem, s)) * load(s.mask, i))
        for a in range(problem.assets):
            farthest = maximum(farthest, load(s.returns, a * problem.stride + i))
    surplus, leverage, bound = fill_gradient(problem, s, state), 1.0, -region.most_gain(state)
    for a in range(problem.assets):
        x, distance = state.point[a], state.point[a] - problem.target[a]
        leverage -= 2.0 * min(state.base[a], 0.0)
        bound += problem.penalty * distance * (distance - 2.0 * x) - state.gradient[a] * x
    return float(bound - abs(surplus) * leverage * largest(farthest))


@inlined
def _start(problem: Problem, s: Scenarios, state: State) -> float:
    """Returns the threshold, which starts at the mean loss."""
    region.place_at_start(state)
    weigh(problem, s.returns, s.size, s.mask, state.mean)
    mean, squares = 0.0, splat(0.0)
    for a in range(problem.assets):
        state.mean[a] /= s.size
        mean += state.mean[a] * state.point[a]
    fill_gains(problem, s.returns, s.size, state.point, -mean, problem.wealth)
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
    region.set_prices(state, 0.3 * (spread + problem.penalty + problem.cost) / problem.assets)
    return -mean


@compiled
def _products(s: Scenarios, state: State, primal: float, dual: float) -> float:
    sums = splat(0.0)
    for i in range(0, s.size, LANES):
        change = load(s.price_step, i) * dual
        own = (load(s.slack, i) + load(s.slack_step, i) * primal) * (load(s.price, i) + change)
        own += (load(s.excess, i) + load(s.excess_step, i) * primal) * (load(s.rest, i) - change)
        sums += own * load(s.mask, i)
    return region.products(state, primal, dual) + float(total(sums))


@inlined
def _advance(s: Scenarios, state: State, primal: float, dual: float) -> None:
    for i in range(0, s.size, LANES):
        store(s.slack, i, load(s.slack, i) + load(s.slack_step, i) * primal)
        store(s.excess, i, load(s.excess, i) + load(s.excess_step, i) * primal)
        store(s.price, i, load(s.price, i) + load(s.price_step, i) * dual)
        store(s.rest, i, load(s.rest, i) - load(s.price_step, i) * dual)
    region.advance(state, primal, dual)


@compiled
def solve(problem: Problem, block: FloatPointer, count: int, x: FloatPointer) -> float:
    """Put the best weights into ``x``. Return their certified value, or NaN for none."""
    s, state = scenarios_of(problem, block, count), region.laid_out(problem)
    threshold = _start(problem, s, state)
    gap = _products(s, state, 0.0, 0.0)
    for _ in range(MAX_STEPS):
        stiffness = factorise(problem, s, state)
        _, primal, dual = find_step(problem, s, state, stiffness, 0.0)
        reached = _products(s, state, primal, dual)
        product = max(reached**3 / gap**2, 1e-4 * gap) / (2 * (count + state.segments))
        move, primal, dual = find_step(problem, s, state, stiffness, product)
        primal, dual = STRIDE * primal, STRIDE * dual
        # A penalty ties the prices to the weights.
        if problem.penalty:
            primal = dual = min(primal, dual)
        gap = _products(s, state, primal, dual)
        _advance(s, state, primal, dual)
        threshold += primal * move
        if not gap > 1e-9 * TOLERANCE:
            break
        if gap < TOLERANCE:
            cost = _cost(problem, s, state.point, threshold)
            if cost - _least_cost(problem, s, state) <= TOLERANCE * max(1, abs(cost)):
                for a in range(problem.assets):
                    x[a] = state.point[a]
                return -cost - region.charge_at(problem, state.point)
    return math.nan
