"""Newton's equations, with the scenarios' variables and the threshold eliminated."""

from jackgap.kernel.cvar.memory import Scenarios
from jackgap.kernel.jit import compiled, inlined
from jackgap.kernel.lanes import largest, load, maximum, splat, store
from jackgap.kernel.mandate import region
from jackgap.kernel.mandate.region import State
from jackgap.kernel.mandate.sums import fill_covariance, fill_gains, weigh
from jackgap.kernel.portfolio.layout import Problem
from jackgap.kernel.records import LANES


@compiled
def factorise(problem: Problem, s: Scenarios, state: State) -> float:
    """Returns the sum of the stiffnesses."""
    for i in range(0, s.size, LANES):
        price, rest = load(s.price, i), load(s.rest, i)
        give = load(s.excess, i) * price + load(s.slack, i) * rest
        store(s.stiffness, i, load(s.mask, i) * price * rest / give)
    whole = fill_covariance(problem, state, s.returns, s.size, s.stiffness)
    region.factorise(problem, state, 0.0)
    return whole


@inlined
def fill_gradient(problem: Problem, s: Scenarios, state: State) -> float:
    """At the scenarios' prices ``aim``. Returns by how much they exceed the weight of the risk."""
    surplus = weigh(problem, s.returns, s.size, s.aim, state.gradient) - problem.scale
    for a in range(problem.assets):
        state.gradient[a] += (1.0 - problem.scale) * state.mean[a]
    region.add_mandate(problem, state, 1.0)
    return surplus


@compiled
def find_step(
    problem: Problem, s: Scenarios, state: State, stiffness: float, product: float
) -> tuple[float, float, float]:
    """As `region.find_step`. Returns the threshold's step, and the primal and dual strides."""
    is_corrector = 1.0 if product else 0.0
    for i in range(0, s.size, LANES):
        price, rest = load(s.price, i), load(s.rest, i)
        change = load(s.price_step, i) * is_corrector
        slack_aim = (product - change * load(s.slack_step, i)) / price - load(s.slack, i)
        excess_aim = (product + change * load(s.excess_step, i)) / rest - load(s.excess, i)
        store(s.slack_step, i, slack_aim)
        store(s.excess_step, i, excess_aim)
        store(s.aim, i, price * load(s.mask, i) + load(s.stiffness, i) * (slack_aim - excess_aim))
    surplus = fill_gradient(problem, s, state)
    for a in range(problem.assets):
        state.gradient[a] -= surplus * state.centre[a]
    primal, dual = region.find_step(state, product)
    threshold_step = surplus / stiffness
    for a in range(problem.assets):
        threshold_step -= state.centre[a] * state.solution[a]
    fill_gains(problem, s.returns, s.size, state.solution, threshold_step, problem.wealth)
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
    return threshold_step, 1.0 / largest(primals), 1.0 / largest(duals)
