"""The Newton system of the mean-CVaR problem.

The scenarios' variables and the threshold are eliminated, which leaves a system of the size of the
mandate's. Its Hessian is the covariance of the returns, weighted by each scenario's curvature.
"""

from jackgap.kernel.cvar.iterate import ScenarioIterate
from jackgap.kernel.jit import compiled, inlined
from jackgap.kernel.mandate import constraints
from jackgap.kernel.mandate.constraints import MandateIterate
from jackgap.kernel.mandate.moments import fill_covariance, fill_net_returns, sum_returns
from jackgap.kernel.portfolio.layout import SaaProblem
from jackgap.kernel.records import LANES
from jackgap.kernel.simd import load, maximum, reduce_max, splat, store


@compiled
def factorise(problem: SaaProblem, s: ScenarioIterate, mandate: MandateIterate, _: int) -> None:
    """Form the reduced Newton system and factorise it."""
    for i in range(0, s.size, LANES):
        slack_dual, excess_dual = load(s.slack_dual, i), load(s.excess_dual, i)
        divisor = load(s.excess, i) * slack_dual + load(s.slack, i) * excess_dual
        store(s.curvature, i, load(s.mask, i) * slack_dual * excess_dual / divisor)
    fill_covariance(problem, mandate, s.returns, s.size, s.curvature)
    constraints.factorise(problem, mandate, 0.0)


@inlined
def fill_gradient(problem: SaaProblem, s: ScenarioIterate, mandate: MandateIterate) -> float:
    """Compute the Lagrangian's gradient in the weights, at the scenarios' ``trial_dual``.

    Returns by how much the sum of those duals exceeds the weight of the risk.
    """
    total = sum_returns(problem, s.returns, s.size, s.trial_dual, mandate.gradient)
    for a in range(problem.assets):
        mandate.gradient[a] += (1.0 - problem.scale) * mandate.mean[a]
    constraints.add_gradient(problem, mandate, 1.0)
    return total - problem.scale


@compiled
def find_direction(
    problem: SaaProblem,
    s: ScenarioIterate,
    mandate: MandateIterate,
    target: float,
    second_order: float,
) -> tuple[float, float]:
    """Solve the Newton system, and return the primal and dual ratio tests.

    The arguments are as in `kernel.mehrotra`.
    """
    for i in range(0, s.size, LANES):
        slack_dual, excess_dual = load(s.slack_dual, i), load(s.excess_dual, i)
        change = load(s.dual_step, i) * second_order
        slack_goal = (target - change * load(s.slack_step, i)) / slack_dual - load(s.slack, i)
        excess_goal = (target + change * load(s.excess_step, i)) / excess_dual - load(s.excess, i)
        store(s.slack_step, i, slack_goal)
        store(s.excess_step, i, excess_goal)
        trial = slack_dual * load(s.mask, i) + load(s.curvature, i) * (slack_goal - excess_goal)
        store(s.trial_dual, i, trial)
    surplus = fill_gradient(problem, s, mandate)
    for a in range(problem.assets):
        mandate.gradient[a] -= surplus * mandate.weighted_mean[a]
    primal, dual = constraints.find_direction(mandate, target, second_order)
    threshold_step = surplus / mandate.total_curvature[0]
    for a in range(problem.assets):
        threshold_step -= mandate.weighted_mean[a] * mandate.direction[a]
    fill_net_returns(problem, s.returns, s.size, mandate.direction, threshold_step, problem.wealth)
    primals, duals = splat(primal), splat(dual)
    for i in range(0, s.size, LANES):
        slack, excess, mask = load(s.slack, i), load(s.excess, i), load(s.mask, i)
        slack_goal, excess_goal = load(s.slack_step, i), load(s.excess_step, i)
        change = load(s.curvature, i) * (slack_goal - excess_goal - load(problem.wealth, i))
        slack_rate, excess_rate = change / load(s.slack_dual, i), change / load(s.excess_dual, i)
        slack_step = (slack_goal - slack * slack_rate) * mask
        excess_step = (excess_goal + excess * excess_rate) * mask
        store(s.dual_step, i, change)
        store(s.slack_step, i, slack_step)
        store(s.excess_step, i, excess_step)
        ratio = maximum((0.0 - slack_step) / slack, (0.0 - excess_step) / excess)
        primals = maximum(primals, ratio)
        duals = maximum(duals, maximum(0.0 - slack_rate, excess_rate))
    s.threshold_step[0] = threshold_step
    return reduce_max(primals), reduce_max(duals)
