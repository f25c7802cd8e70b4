"""The portfolio that trades mean return against variance."""

from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.kernel.portfolio.layout import MEAN_VARIANCE, ObjectiveForm
from jackgap.models.base import Optimum
from jackgap.models.portfolio import distributions as laws
from jackgap.models.portfolio.mandate import Mandate
from jackgap.models.portfolio.mean_risk import MeanRisk
from jackgap.models.portfolio.model import REFERENCE_NUMBERS
from jackgap.models.portfolio.weights import CENTRE


class MeanVariance(MeanRisk):
    """Maximise mean return - a variance / 2, with a the risk aversion.

    The variance is the minimum of the mean squared distance from a centre.
    """

    def __init__(
        self, distribution: laws.Distribution, mandate: Mandate, aversion: float, solver: str
    ) -> None:
        form = ObjectiveForm(MEAN_VARIANCE, aversion)
        super().__init__(distribution, mandate, form, solver, CENTRE)
        self._aversion = aversion
        self.reference_size = min(2_000_000, REFERENCE_NUMBERS // self.assets)

    def _cvxpy_objective(self, gains: Any, auxiliary: Any) -> Any:
        import cvxpy as cp

        risk = cp.sum_squares(gains - auxiliary)
        return (cp.sum(gains) - self._aversion / 2 * risk) / gains.size

    def _derivatives(self, gains: Floats, auxiliary: float) -> tuple[Floats, Floats]:
        pull = self._aversion * (gains - auxiliary)
        return 1 - pull, pull

    def _best_auxiliary(self, gains: Floats) -> float:
        return float(gains.mean())

    def _true_auxiliary(self, weights: Floats) -> float:
        return float(self.wealth(weights, self.distribution.expected) - 1)

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        gains, penalty = self.wealth(x, sample) - 1, self.mandate.target_penalty(x[:-1])
        return gains - self._aversion / 2 * (gains - x[-1]) ** 2 - penalty

    @cached_property
    def _moment_scenarios(self) -> Floats:
        """Scenarios with the distribution's mean and covariance, which give the true objective."""
        law = self.distribution
        if isinstance(law, laws.Historical):
            return law.table
        if isinstance(law, laws.LogNormal):
            covariance = np.outer(law.expected, law.expected) * np.expm1(law.covariance)
            return laws.matching_scenarios(law.expected, laws.covariance_factor(covariance))
        return laws.matching_scenarios(law.expected, self._normal_distribution().factor)

    def exact_optimum(self) -> Optimum:
        return self.solve(self._moment_scenarios)

    def exact_value(self, x: Floats) -> float:
        return self.mean_value(x, self._moment_scenarios)
