"""The exact expected utility under normal returns, and the portfolio that maximises it.

A portfolio's return is then one normal variable. An exponential utility has a formula, and the
others are integrated by Gauss-Hermite quadrature.
"""

from functools import cache

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import TruthUnknownError
from jackgap.kernel.loader import why_unavailable
from jackgap.kernel.portfolio.ctypes_solver import library_for
from jackgap.kernel.portfolio.layout import FLOOR, MEAN_VARIANCE, TOLERANCE, ObjectiveForm
from jackgap.models.base import Optimum, SolverOptions
from jackgap.models.convex import solving
from jackgap.models.portfolio.distributions import Normal, matching_scenarios
from jackgap.models.portfolio.mandate import Mandate
from jackgap.models.portfolio.model import CONIC_TOLERANCE, EXACT_ERROR
from jackgap.models.utilities import Utility
from jackgap.precision import solver_error

#: The nodes of the rule, and of the one that checks it. Twelve give 1e-13 at a deviation of 15%;
#: more would reach past zero wealth.
NODES, CHECK_NODES = 12, 10
#: The most mean-variance problems that `optimum` solves.
MAX_ROUNDS = 200
#: The standard deviations above zero at which the floor on returns has no effect that matters.
FAR_FROM_FLOOR = 4.5


@cache
def _gauss_hermite(nodes: int) -> tuple[Floats, Floats]:
    """Return the nodes and probabilities of the rule for a standard normal."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return points, weights / weights.sum()


def _moments(normal: Normal, mandate: Mandate, x: Floats) -> tuple[float, float]:
    """Return the mean and standard deviation of the portfolio's gross return, after costs."""
    mean = float(normal.mean @ x) - mandate.trading_cost(x)
    return mean, float(np.linalg.norm(x @ normal.factor))


def _wealth(mean: float, deviation: float, nodes: int) -> Floats:
    """Return the floored wealth at each node."""
    return np.maximum(mean + deviation * _gauss_hermite(nodes)[0], FLOOR)


def value(normal: Normal, utility: Utility, mandate: Mandate, x: Floats) -> float:
    """Return the true objective at ``x``, or raise `TruthUnknownError` if it would be inexact."""
    mean, deviation = _moments(normal, mandate, x)
    if not utility.needs_positive_wealth:
        # The expectation is decided by the scenarios near this one.
        worst = normal.mean - utility.parameter * normal.covariance @ x
        if (worst < FAR_FROM_FLOOR * np.sqrt(np.diag(normal.covariance)))[x != 0].any():
            raise TruthUnknownError("the floor on returns makes the expected utility inexact")
        certainty_equivalent = np.array(mean - utility.parameter * deviation**2 / 2)
        return float(utility.value(certainty_equivalent)) - mandate.target_penalty(x)
    expected, check = (
        float(_gauss_hermite(nodes)[1] @ utility.value(_wealth(mean, deviation, nodes)))
        for nodes in (NODES, CHECK_NODES)
    )
    if not abs(expected - check) <= EXACT_ERROR:
        raise TruthUnknownError("the normal's lowest returns make the expected utility inexact")
    return expected - mandate.target_penalty(x)


def _gradient_terms(utility: Utility, mean: float, deviation: float) -> tuple[float, float]:
    """Return (a, b) such that the expected utility's gradient is a mean - b covariance x."""
    if not utility.needs_positive_wealth:
        slope = float(utility.slope(np.array(mean - utility.parameter * deviation**2 / 2)))
        return slope, utility.parameter * slope
    wealth, (points, weights) = _wealth(mean, deviation, NODES), _gauss_hermite(NODES)
    slopes = np.where(wealth > FLOOR, utility.slope(np.maximum(wealth, 1e-6)), 0.0)
    if deviation < 1e-6:
        around = utility.slope(mean + np.array([-1e-6, 1e-6]))
        return float(weights @ slopes), float(around[0] - around[1]) / 2e-6
    return float(weights @ slopes), max(0.0, float(-(weights * points) @ slopes) / deviation)


def _solve_by_clarabel(normal: Normal, mandate: Mandate, a: float, b: float) -> Floats:
    """Maximise a mean - b variance / 2, less the penalty, through cvxpy."""
    import cvxpy as cp

    with solving.LOCK:
        x = cp.Variable(len(normal.mean))
        trading_cost, constraints = mandate.cvxpy_constraints(x)
        variance = cp.sum_squares(normal.factor.T @ x)
        objective = a * ((normal.mean - 1) @ x - trading_cost) - b / 2 * variance
        solving.solve(mandate.cvxpy_problem(x, objective, constraints), SolverOptions(), tight=True)
    return mandate.repair(np.asarray(x.value))


def optimum(normal: Normal, utility: Utility, mandate: Mandate) -> Optimum:
    """Maximise the true expected utility, by a sequence of mean-variance problems.

    Each has the gradient of the expected utility at the last point, until that point is optimal.
    """
    scenarios = matching_scenarios(normal.mean, normal.factor)
    x = mandate.repair(np.full(len(normal.mean), 1 / len(normal.mean)))
    library = library_for(ObjectiveForm(MEAN_VARIANCE), is_general=bool(mandate.constraints))
    is_compiled = not why_unavailable(library)
    tolerance = TOLERANCE if is_compiled else CONIC_TOLERANCE
    for _ in range(MAX_ROUNDS):
        a, b = _gradient_terms(utility, *_moments(normal, mandate, x))
        gradient = a * normal.mean - b * normal.covariance @ x - mandate.penalty_gradient(x)
        if mandate.optimality_bound(x, gradient, a) <= solver_error(tolerance, a):
            x = mandate.snap(x) if mandate.constraints else x
            return Optimum(value(normal, utility, mandate, x), x)
        solved_value = np.nan
        if is_compiled:
            form = ObjectiveForm(MEAN_VARIANCE, b / a)
            solver = mandate.solver(form, penalty=mandate.penalty / a)
            (solved_value,), (x,) = solver.solve_subsets(scenarios, [np.arange(len(scenarios))])
        x = _solve_by_clarabel(normal, mandate, a, b) if np.isnan(solved_value) else x
    raise TruthUnknownError("the true problem could not be solved to its tolerance")
