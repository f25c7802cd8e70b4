"""Exact values under normal returns, where a portfolio's return is one normal number."""

from functools import cache

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import TruthUnknownError
from jackgap.kernel.loader import obstacle
from jackgap.kernel.portfolio.binding import unit_of
from jackgap.kernel.portfolio.layout import FLOOR, MEAN_VARIANCE, TOLERANCE, ObjectiveForm
from jackgap.models.base import Optimum, SolverOptions
from jackgap.models.convex import solving
from jackgap.models.portfolio.allocation import CONIC_TOLERANCE, EXACT_ERROR
from jackgap.models.portfolio.distributions import Normal, matching_scenarios
from jackgap.models.portfolio.mandate import Mandate
from jackgap.models.utilities import Utility
from jackgap.precision import solver_error

#: Gauss-Hermite nodes. Twelve give 1e-13 at a deviation of 15%; more would reach past zero wealth.
NODES, CHECK_NODES = 12, 10
MAX_ROUNDS = 200
#: In standard deviations.
FAR_FROM_FLOOR = 4.5


@cache
def _rule(nodes: int) -> tuple[Floats, Floats]:
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return points, weights / weights.sum()


def _moments(normal: Normal, mandate: Mandate, x: Floats) -> tuple[float, float]:
    return float(normal.mean @ x) - mandate.charge(x), float(np.linalg.norm(x @ normal.factor))


def _wealth(mean: float, deviation: float, nodes: int) -> Floats:
    return np.maximum(mean + deviation * _rule(nodes)[0], FLOOR)


def value(normal: Normal, utility: Utility, mandate: Mandate, x: Floats) -> float:
    mean, deviation = _moments(normal, mandate, x)
    if not utility.needs_wealth:
        # The expectation is decided by the scenarios near this one.
        worst = normal.mean - utility.parameter * normal.covariance @ x
        if (worst < FAR_FROM_FLOOR * np.sqrt(np.diag(normal.covariance)))[x != 0].any():
            raise TruthUnknownError("the floor on returns makes the expected utility inexact")
        sure = np.array(mean - utility.parameter * deviation**2 / 2)
        return float(utility.value(sure)) - mandate.deviation(x)
    expected, check = (
        float(_rule(nodes)[1] @ utility.value(_wealth(mean, deviation, nodes)))
        for nodes in (NODES, CHECK_NODES)
    )
    if not abs(expected - check) <= EXACT_ERROR:
        raise TruthUnknownError("the normal's lowest returns make the expected utility inexact")
    return expected - mandate.deviation(x)


def _trade_off(utility: Utility, mean: float, deviation: float) -> tuple[float, float]:
    """(a, b) such that the expected utility's gradient is a mean - b covariance x."""
    if not utility.needs_wealth:
        slope = float(utility.slope(np.array(mean - utility.parameter * deviation**2 / 2)))
        return slope, utility.parameter * slope
    wealth, (points, weights) = _wealth(mean, deviation, NODES), _rule(NODES)
    slopes = np.where(wealth > FLOOR, utility.slope(np.maximum(wealth, 1e-6)), 0.0)
    if deviation < 1e-6:
        around = utility.slope(mean + np.array([-1e-6, 1e-6]))
        return float(weights @ slopes), float(around[0] - around[1]) / 2e-6
    return float(weights @ slopes), max(0.0, float(-(weights * points) @ slopes) / deviation)


def _by_clarabel(normal: Normal, mandate: Mandate, a: float, b: float) -> Floats:
    import cvxpy as cp

    with solving.LOCK:
        x = cp.Variable(len(normal.mean))
        charge, constraints = mandate.program(x)
        objective = a * ((normal.mean - 1) @ x - charge) - b / 2 * cp.sum_squares(
            normal.factor.T @ x
        )
        solving.solve(mandate.problem(x, objective, constraints), SolverOptions(), tight=True)
    return mandate.mended(np.asarray(x.value))


def optimum(normal: Normal, utility: Utility, mandate: Mandate) -> Optimum:
    """Solve mean-variance problems that share the last point's gradient, until it is optimal."""
    scenarios = matching_scenarios(normal.mean, normal.factor)
    x = mandate.mended(np.full(len(normal.mean), 1 / len(normal.mean)))
    is_compiled = not obstacle(unit_of(ObjectiveForm(MEAN_VARIANCE), is_general=bool(mandate.limits)))
    tolerance = TOLERANCE if is_compiled else CONIC_TOLERANCE
    for _ in range(MAX_ROUNDS):
        a, b = _trade_off(utility, *_moments(normal, mandate, x))
        gradient = a * normal.mean - b * normal.covariance @ x - mandate.deviation_gradient(x)
        if mandate.certificate(x, gradient, a) <= solver_error(tolerance, a):
            x = mandate.swept(x) if mandate.limits else x
            return Optimum(value(normal, utility, mandate, x), x)
        found = np.nan
        if is_compiled:
            solver = mandate.solver(ObjectiveForm(MEAN_VARIANCE, b / a), penalty=mandate.penalty / a)
            (found,), (x,) = solver.solve_subsets(scenarios, [np.arange(len(scenarios))])
        x = _by_clarabel(normal, mandate, a, b) if np.isnan(found) else x
    raise TruthUnknownError("the true problem could not be solved to its tolerance")
