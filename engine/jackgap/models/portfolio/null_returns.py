"""Shift the mean returns of a table until a given portfolio is optimal in it.

That is the null hypothesis of `history`: resamples of the shifted table show what gap in hindsight
noise alone gives. Every period keeps its deviation from the mean, and the portfolio its returns.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.kernel.portfolio.layout import FLOOR
from jackgap.models.portfolio.distributions import covariance_factor, matching_scenarios
from jackgap.models.portfolio.mean_variance import MeanVariance
from jackgap.models.portfolio.model import PortfolioModel

#: The step of the central differences, in weights and in returns.
STEP = 1e-5
#: The risk aversion of the projection. It is so high that the weights hardly move.
STIFFNESS = 1000.0
#: This share of the mean variance is added to each asset's, in case there are too few periods.
RIDGE = 0.01


def null_returns(model: PortfolioModel, x: Floats, resamples: Iterable[Indices]) -> Floats:
    """Return the model's table with means under which ``x`` is optimal.

    The objective's gradient at ``x`` must then lie in the normal cone of the feasible set. Its
    projection there estimates the multipliers of the constraints that bind, such as that on an
    asset which is not held. Noise inflates those, and so would hide itself. They are therefore
    shrunk as James and Stein do, by the size that they have in the ``resamples`` by noise alone.
    """
    table = model.observations
    assert table is not None
    slope = _objective_slope(model, x, table)
    gradient = _gradient(model, x, table) / slope
    project, squared_norm = _normal_cone(model, x[: model.assets], table)
    multipliers = project(gradient)
    noise = [_gradient(model, x, table[rows]) / slope - gradient for rows in resamples]
    by_noise = max(0.0, float(np.mean([squared_norm(project(error)) for error in noise])))
    size = squared_norm(multipliers)
    share = 1 - by_noise / size if size > by_noise else 0.0
    shift = share * multipliers - gradient
    return np.maximum(table + shift - shift @ x[: model.assets], FLOOR)


def _objective_slope(model: PortfolioModel, x: Floats, table: Floats) -> float:
    """Return the objective's slope in a riskless addition to every return."""
    up, down = (model.refitted_value(x, table + step) for step in (STEP, -STEP))
    return (up - down) / (2 * STEP)


def _gradient(model: PortfolioModel, x: Floats, table: Floats) -> Floats:
    """Return the objective's slope in moving weight from the portfolio ``x`` to each asset."""
    weights, rest = np.split(x, [model.assets])
    moves = STEP * (np.eye(len(weights)) - weights)
    up, down = (
        np.array([model.refitted_value(np.append(weights + m, rest), table) for m in signed])
        for signed in (moves, -moves)
    )
    return np.asarray((up - down) / (2 * STEP))


def _normal_cone(
    model: PortfolioModel, weights: Floats, table: Floats
) -> tuple[Callable[[Floats], Floats], Callable[[Floats], float]]:
    """Return the projection of a gradient onto the normal cone, and the norm that it minimises.

    The norm is that of the inverse covariance, and ignores a constant. By Moreau's decomposition,
    the projection is what is left of the gradient after a tiny mean-variance step along it.
    """
    covariance = np.atleast_2d(np.cov(table, rowvar=False))
    covariance += RIDGE * max(covariance.diagonal().mean(), 1e-12) * np.eye(len(weights))
    factor, precision = covariance_factor(covariance), np.linalg.inv(covariance)
    precision -= np.outer(sums := precision.sum(axis=0), sums) / sums.sum()
    mandate = replace(model.mandate, penalty=0.0)
    stiff = MeanVariance(model.distribution, mandate, STIFFNESS, "auto")
    # The mean at which this problem's own gradient, with the cost of trading, vanishes.
    level = 1 - _gradient(
        stiff, np.append(weights, 0.0), matching_scenarios(1 + 0 * weights, factor)
    )

    def project(gradient: Floats) -> Floats:
        step = stiff.solve(matching_scenarios(level + gradient, factor)).x[:-1] - weights
        return np.asarray(gradient - STIFFNESS * covariance @ step)

    return project, lambda vector: float(vector @ precision @ vector)
