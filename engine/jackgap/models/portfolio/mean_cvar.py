"""The portfolio that trades mean return against conditional value at risk."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.kernel.portfolio.layout import CVAR, ObjectiveForm
from jackgap.models.base import Optimum
from jackgap.models.convex import solving
from jackgap.models.portfolio.distributions import Distribution, Historical, Normal
from jackgap.models.portfolio.mandate import Mandate
from jackgap.models.portfolio.mean_risk import MeanRisk
from jackgap.models.portfolio.weights import THRESHOLD
from jackgap.models.streams import Purpose, stream

#: The most scenarios from which a threshold that has no formula is estimated.
THRESHOLD_SAMPLE = 200_000
#: The most numbers in that sample.
THRESHOLD_NUMBERS = 20_000_000


class MeanCvar(MeanRisk):
    """Maximise (1 - a) mean return - a CVaR of the loss, with a the ``risk_weight``.

    CVaR is the minimum of t + E[(loss - t)+] / (1 - level) over a threshold t (Rockafellar and
    Uryasev 2000).
    """

    def __init__(
        self,
        distribution: Distribution,
        mandate: Mandate,
        risk_weight: float,
        level: float,
        solver: str = "auto",
    ) -> None:
        form = ObjectiveForm(CVAR, level, risk_weight)
        super().__init__(distribution, mandate, form, solver, THRESHOLD)
        self._risk_weight, self._level = risk_weight, level
        self.reference_size = min(50_000, 1_000_000 // len(self.names))

    def _cvxpy_objective(self, gains: Any, auxiliary: Any) -> Any:
        import cvxpy as cp

        threshold, count = auxiliary, gains.size
        risk = threshold + cp.sum(cp.pos(-gains - threshold)) / (count * (1 - self._level))
        return (1 - self._risk_weight) * cp.sum(gains) / count - self._risk_weight * risk

    def _derivatives(self, gains: Floats, auxiliary: float) -> tuple[Floats, Floats]:
        in_tail = self._risk_weight * (-gains > auxiliary) / (1 - self._level)
        return 1 - self._risk_weight + in_tail, in_tail - self._risk_weight

    def _best_auxiliary(self, gains: Floats) -> float:
        rank = math.ceil(len(gains) * self._level) - 1
        return float(np.partition(-gains, rank)[rank])

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        loss, threshold = 1 - self.wealth(x, sample), x[-1]
        return self._objective(x, loss, np.maximum(loss - threshold, 0.0))

    def _objective(self, x: Floats, loss: Any, excess: Any) -> Any:
        """Return the objective from the loss and its excess over the threshold, or their means."""
        risk = x[-1] + excess / (1 - self._level)
        weight = self._risk_weight
        return -(1 - weight) * loss - weight * risk - self.mandate.target_penalty(x[:-1])

    def _loss_moments(self, normal: Normal, weights: Floats) -> tuple[float, float]:
        """Return the mean and standard deviation of the portfolio's loss."""
        mean = 1 - self.wealth(weights, normal.mean)
        return float(mean), float(np.linalg.norm(weights @ normal.factor))

    def _true_auxiliary(self, weights: Floats) -> float:
        if isinstance(self.distribution, Normal):
            mean, deviation = self._loss_moments(self.distribution, weights)
            return mean + deviation * NormalDist().inv_cdf(self._level)
        if isinstance(self.distribution, Historical):
            sample = self.distribution.table
        else:
            size = min(THRESHOLD_SAMPLE, THRESHOLD_NUMBERS // len(self.names))
            sample = self.sample(stream(0, Purpose.AUXILIARY), size)
        return self._best_auxiliary(self.wealth(weights, sample) - 1)

    def exact_optimum(self) -> Optimum:
        """Solve the true problem: on the whole table, or for a normal as a cone program."""
        if isinstance(self.distribution, Historical):
            return self.solve(self.distribution.table)
        import cvxpy as cp

        normal, standard = self._normal_distribution(), NormalDist()
        tail = standard.pdf(standard.inv_cdf(self._level)) / (1 - self._level)
        with solving.LOCK:
            x = cp.Variable(len(normal.mean), name="x")
            objective = normal.mean @ x - self._risk_weight * tail * cp.norm(normal.factor.T @ x)
            trading_cost, constraints = self.mandate.cvxpy_constraints(x)
            problem = self.mandate.cvxpy_problem(x, objective - trading_cost, constraints)
            weights, _ = self._solve_for_weights(problem)
        best, _ = self.feasible(np.append(self.mandate.snap(weights), 0.0))
        return Optimum(self.exact_value(best), best)

    def exact_value(self, x: Floats) -> float:
        if isinstance(self.distribution, Historical):
            return self.mean_value(x, self.distribution.table)
        mean, deviation = self._loss_moments(self._normal_distribution(), x[:-1])
        excess = max(mean - x[-1], 0.0)
        if deviation > 0:
            z = (x[-1] - mean) / deviation
            excess = deviation * (NormalDist().pdf(z) - z * math.erfc(z / math.sqrt(2)) / 2)
        return float(self._objective(x, mean, excess))
