"""Newton's equations, with the scenarios' variables and the threshold eliminated."""

from jackgap.kernel.cvar.memory import Assets, Scenarios, Side, fill_gains, weigh
from jackgap.kernel.jit import compiled, inlined, shifted, square_root
from jackgap.kernel.lanes import largest, load, maximum, splat, store, total
from jackgap.kernel.portfolio.layout import CVAR_TILE, Problem
from jackgap.kernel.records import LANES, FloatPointer

RIDGE = 1e-15


@inlined
def _add_tile(problem: Problem, scenarios: Scenarios, assets: Assets, first: int) -> None:
    """Add some scenarios' weighted covariance to the lower triangle of the Hessian."""
    count, size = min(CVAR_TILE, scenarios.size - first), problem.assets
    for a in range(size):
        returns, own = (
            shifted(scenarios.returns, a * problem.stride),
            shifted(assets.tile, a * CVAR_TILE),
        )
        for i in range(0, count, LANES):
            centred = load(returns, first + i) - (1.0 + assets.centre[a])
            store(own, i, centred)
            store(problem.slope, i, centred * load(scenarios.stiffness, first + i))
        for b in range(0, a + 1, 2):
            c, one, other = min(b + 1, a), splat(0.0), splat(0.0)
            for i in range(0, count, LANES):
                weighted = load(problem.slope, i)
                one += weighted * load(assets.tile, b * CVAR_TILE + i)
                other += weighted * load(assets.tile, c * CVAR_TILE + i)
            problem.hessian[a * size + b] += total(one)
            problem.hessian[a * size + c] += total(other) if c > b else 0.0


@compiled
def _solve_in_place(problem: Problem, assets: Assets, vector: FloatPointer) -> float:
    """By Cholesky's factor, whose diagonal is inverted. Returns the sum of the solution."""
    size, factor, whole = problem.assets, problem.cholesky, 0.0
    for a in range(size):
        entry = vector[a]
        for k in range(a):
            entry -= factor[a * size + k] * vector[k]
        vector[a] = entry * factor[a * (size + 1)]
    for a in range(size - 1, -1, -1):
        vector[a] *= factor[a * (size + 1)]
        whole += vector[a]
        for k in range(a):
            vector[k] -= factor[a * size + k] * vector[a]
    return whole


@compiled
def factorise(problem: Problem, scenarios: Scenarios, assets: Assets) -> float:
    """Returns the sum of the stiffnesses."""
    size, whole, hessian, factor = problem.assets, splat(0.0), problem.hessian, problem.cholesky
    for i in range(0, scenarios.size, LANES):
        price, rest = load(scenarios.price, i), load(scenarios.rest, i)
        give = load(scenarios.excess, i) * price + load(scenarios.slack, i) * rest
        stiffness = load(scenarios.mask, i) * price * rest / give
        store(scenarios.stiffness, i, stiffness)
        whole += stiffness
    weigh(problem, scenarios, scenarios.stiffness, assets.centre)
    for a in range(size):
        assets.centre[a] /= total(whole)
        for b in range(a + 1):
            hessian[a * size + b] = 0.0
    for first in range(0, scenarios.size, CVAR_TILE):
        _add_tile(problem, scenarios, assets, first)
    # The weights' sum is fixed, so a constant in every entry changes no step. It keeps the matrix
    # far from singular.
    constant = 0.0
    for a in range(size):
        constant += hessian[a * (size + 1)] / size
        for side in (assets.below, assets.above):
            hessian[a * (size + 1)] += side.price[a] / side.room[a] + problem.penalty
    for a in range(size):
        for b in range(a + 1):
            entry = hessian[a * size + b] + constant
            ridge = RIDGE * entry
            for k in range(b):
                entry -= factor[a * size + k] * factor[b * size + k]
            if b < a:
                factor[a * size + b] = entry * factor[b * (size + 1)]
            else:
                factor[a * (size + 1)] = assets.is_free[a] / square_root(max(entry, ridge))
        assets.drift[a] = 1.0
    _solve_in_place(problem, assets, assets.drift)
    return float(total(whole))


@inlined
def _aimed_price(side: Side, asset: int, step: float, product: float) -> float:
    """A bound's price after a step in which x stands still. ``step`` is the predictor's."""
    return (product - side.sign * step * side.price_step[asset]) / side.room[asset]


@compiled
def find_step(
    problem: Problem,
    scenarios: Scenarios,
    assets: Assets,
    x: FloatPointer,
    level: float,
    stiffness: float,
    product: float,
) -> tuple[float, float, float, float]:
    """The step that aims each variable times its price at ``product``, less what the last step's
    own product adds. ``level`` is the price of the weights' sum.

    Returns the steps of the threshold and of that price, and the longest primal and dual strides.
    """
    s, whole, is_corrector = scenarios, splat(0.0), 1.0 if product else 0.0
    for i in range(0, s.size, LANES):
        price, rest, change = (
            load(s.price, i),
            load(s.rest, i),
            load(s.price_step, i) * is_corrector,
        )
        slack_aim = (product - change * load(s.slack_step, i)) / price - load(s.slack, i)
        excess_aim = (product + change * load(s.excess_step, i)) / rest - load(s.excess, i)
        store(s.slack_step, i, slack_aim)
        store(s.excess_step, i, excess_aim)
        aim = price * load(s.mask, i) + load(s.stiffness, i) * (slack_aim - excess_aim)
        store(s.aim, i, aim)
        whole += aim
    surplus = total(whole) - problem.scale
    weigh(problem, s, s.aim, assets.sums)
    drift = 0.0
    for a in range(problem.assets):
        wanted = (
            (1.0 - problem.scale) * assets.mean[a] + assets.sums[a] - surplus * assets.centre[a]
        )
        wanted += level - 2.0 * problem.penalty * (x[a] - problem.target[a])
        for side in (assets.below, assets.above):
            side.price_step[a] = _aimed_price(side, a, assets.step[a] * is_corrector, product)
            wanted += side.sign * side.price_step[a]
        assets.step[a], drift = wanted, drift + assets.drift[a]
    level_step = -_solve_in_place(problem, assets, assets.step) / drift
    threshold_step, primal, dual = surplus / stiffness, 1.0, 1.0
    for a in range(problem.assets):
        assets.step[a] += level_step * assets.drift[a]
        threshold_step -= assets.centre[a] * assets.step[a]
        for side in (assets.below, assets.above):
            rate = side.sign * assets.step[a] / side.room[a]
            side.price_step[a] = (side.price_step[a] - side.price[a] * (1 + rate)) * assets.is_free[
                a
            ]
            primal, dual = max(primal, -rate), max(dual, -side.price_step[a] / side.price[a])
    fill_gains(problem, s, assets.step, threshold_step)
    primals, duals = splat(primal), splat(dual)
    for i in range(0, s.size, LANES):
        slack, excess, mask = load(s.slack, i), load(s.excess, i), load(s.mask, i)
        slack_aim, excess_aim = load(s.slack_step, i), load(s.excess_step, i)
        change = load(s.stiffness, i) * (slack_aim - excess_aim - load(problem.wealth, i))
        price_rate, rest_rate = change / load(s.price, i), change / load(s.rest, i)
        slack_step = (slack_aim - slack * price_rate) * mask
        excess_step = (excess_aim + excess * rest_rate) * mask
        store(s.price_step, i, change)
        store(s.slack_step, i, slack_step)
        store(s.excess_step, i, excess_step)
        primals = maximum(
            primals, maximum((0.0 - slack_step) / slack, (0.0 - excess_step) / excess)
        )
        duals = maximum(duals, maximum(0.0 - price_rate, rest_rate))
    return threshold_step, level_step, 1.0 / largest(primals), 1.0 / largest(duals)
