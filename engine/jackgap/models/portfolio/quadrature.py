"""Exact values under normal returns, where a portfolio's return is one normal number."""

import math
from functools import cache

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import TruthUnknownError
from jackgap.kernel.loader import obstacle
from jackgap.kernel.portfolio.binding import Solver
from jackgap.kernel.portfolio.layout import FLOOR, QUADRATIC, TOLERANCE, Form
from jackgap.models.base import Optimum, Solving
from jackgap.models.convex import solving
from jackgap.models.portfolio.allocation import CONIC_TOLERANCE, EXACT_ERROR, Mandate
from jackgap.models.portfolio.distributions import Normal
from jackgap.models.utilities import Utility
from jackgap.precision import solver_error

#: Gauss-Hermite nodes. Twelve give 1e-13 at a deviation of 15%; more would reach past zero wealth.
NODES, CHECK_NODES = 12, 10
MAX_ROUNDS = 200


@cache
def _rule(nodes: int) -> tuple[Floats, Floats]:
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return points, weights / weights.sum()


def _wealth(normal: Normal, x: Floats, nodes: int) -> tuple[Floats, float]:
    deviation = float(np.linalg.norm(x @ normal.factor))
    return np.maximum(normal.mean @ x + deviation * _rule(nodes)[0], FLOOR), deviation


def expected_utility(normal: Normal, utility: Utility, x: Floats) -> float:
    value, check = (
        float(_rule(nodes)[1] @ utility.value(_wealth(normal, x, nodes)[0]))
        for nodes in (NODES, CHECK_NODES)
    )
    if not abs(value - check) <= EXACT_ERROR:
        raise TruthUnknownError("the normal's lowest returns make the expected utility inexact")
    return value


def _trade_off(normal: Normal, utility: Utility, x: Floats) -> tuple[float, float]:
    """(a, b) such that the expected utility's gradient is a mean - b covariance x."""
    wealth, deviation = _wealth(normal, x, NODES)
    points, weights = _rule(NODES)
    slopes = np.where(wealth > FLOOR, utility.slope(np.maximum(wealth, 1e-6)), 0.0)
    if deviation < 1e-6:
        around = utility.slope(normal.mean @ x + np.array([-1e-6, 1e-6]))
        return float(weights @ slopes), float(around[0] - around[1]) / 2e-6
    return float(weights @ slopes), max(0.0, float(-(weights * points) @ slopes) / deviation)


def _by_clarabel(normal: Normal, mandate: Mandate, a: float, b: float) -> Floats:
    import cvxpy as cp

    with solving.LOCK:
        x = cp.Variable(len(normal.mean))
        objective = a * (normal.mean - 1) @ x - b / 2 * cp.sum_squares(normal.factor.T @ x)
        solving.solve(mandate.problem(x, objective), Solving(), tight=True)
    return mandate.bounds.mended(np.asarray(x.value))


def optimum(normal: Normal, utility: Utility, mandate: Mandate) -> Optimum:
    """Solve mean-variance problems that share the gradient at the last point, until it is optimal.

    Two scenarios for each asset have exactly the normal's mean and covariance, so the compiled
    solver does each round, with a quadratic utility.
    """
    bounds, count = mandate.bounds, len(normal.mean)
    spread = math.sqrt(count) * np.concatenate([normal.factor.T, -normal.factor.T])
    x = bounds.mended(np.full(count, 1 / count))
    is_compiled = not obstacle("portfolio")
    tolerance = TOLERANCE if is_compiled else CONIC_TOLERANCE
    for _ in range(MAX_ROUNDS):
        a, b = _trade_off(normal, utility, x)
        gradient = a * normal.mean - b * normal.covariance @ x - mandate.cost_gradient(x)
        if bounds.certificate(x, gradient) <= solver_error(tolerance, a):
            return Optimum(expected_utility(normal, utility, x) - mandate.cost(x), x)
        if not is_compiled:
            x = _by_clarabel(normal, mandate, a, b)
            continue
        form = Form(QUADRATIC, b / a, a)
        solver = Solver(form, mandate.penalty, mandate.target, bounds.lower, bounds.upper)
        scenarios = spread + (normal.mean - normal.mean @ x + 1)
        x = solver.solve_subsets(scenarios, [np.arange(2 * count)])[1][0]
    raise TruthUnknownError("the true problem could not be solved to its tolerance")
