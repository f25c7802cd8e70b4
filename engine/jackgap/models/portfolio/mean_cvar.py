"""The portfolio that trades mean return against conditional value at risk."""

import math
from collections.abc import Sequence
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.kernel.portfolio.layout import CVAR, Form
from jackgap.models.base import Optimum, Solving
from jackgap.models.convex import solving
from jackgap.models.portfolio.allocation import Allocation, Mandate
from jackgap.models.portfolio.distributions import Distribution, Historical, Normal
from jackgap.models.streams import Purpose, stream

THRESHOLD = "(value at risk)"
#: Scenarios behind a threshold that has no formula, at most, and numbers in them.
THRESHOLD_SAMPLE, THRESHOLD_NUMBERS = 200_000, 20_000_000


class MeanCvar(Allocation):
    """Maximise (1 - a) mean return - a CVaR of the loss, with a the ``risk_weight``.

    CVaR is the least of t + E[(loss - t)+] / (1 - level) over a threshold t, which is therefore a
    decision like the weights. A candidate's threshold is fixed before any assessment, at its true
    value at risk: one fitted to each sample would flatter the candidate and understate its gap.
    """

    tolerance = 1e-8
    packages = ("cvxpy", "clarabel", "highspy")

    def __init__(
        self,
        distribution: Distribution,
        mandate: Mandate,
        risk_weight: float,
        level: float,
        solver: str = "auto",
    ) -> None:
        form = Form(CVAR, level, risk_weight)
        super().__init__(distribution, mandate, form, compiled_first=solver == "auto")
        self.names = [*self.names, THRESHOLD]
        self._risk_weight, self._level, self._solver = risk_weight, level, solver
        self.reference_size = min(50_000, 1_000_000 // len(self.names))

    @cached_property
    def _problems(self) -> solving.Problems:
        return solving.Problems(self._sample_problem)

    def _sample_problem(self, gross: Any) -> Any:
        import cvxpy as cp

        x, threshold = cp.Variable(len(self.names) - 1, name="x"), cp.Variable()
        loss, count = 1 - gross @ x, gross.shape[0]
        risk = threshold + cp.sum(cp.pos(loss - threshold)) / (count * (1 - self._level))
        mean = -cp.sum(loss) / count
        return self.mandate.problem(x, (1 - self._risk_weight) * mean - self._risk_weight * risk)

    def _weights(self, problem: Any) -> tuple[Floats, int]:
        solved = solving.solve(problem, Solving(self._solver), tight=True)
        return self.mandate.bounds.mended(problem.var_dict["x"].value), solved.retries

    def _with_threshold(self, weights: Floats, sample: Floats) -> Floats:
        losses = 1 - sample @ weights
        rank = math.ceil(len(losses) * self._level) - 1
        return np.append(weights, np.partition(losses, rank)[rank])

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        if not (self._compiled_first and self._kernel):
            return [self._by_cvxpy(sample[rows], 0) for rows in subsets]
        optima = []
        for rows, found in zip(subsets, self._by_kernel(sample, subsets), strict=True):
            own = sample.take(rows, axis=0)
            if found is None:
                optima.append(self._by_cvxpy(own, 1))
            else:
                weights = self.mandate.bounds.swept(found.x)
                optima.append(Optimum(found.value, self._with_threshold(weights, own)))
        return optima

    def _by_cvxpy(self, sample: Floats, failures: int) -> Optimum:
        with solving.LOCK:
            weights, retries = self._weights(self._problems.on(sample))
        x = self._with_threshold(weights, sample)
        return Optimum(self.mean_value(x, sample), x, retries=failures + retries)

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        loss, threshold = 1 - sample @ x[:-1], x[-1]
        return self._objective(x, loss, np.maximum(loss - threshold, 0.0))

    def _objective(self, x: Floats, loss: Any, excess: Any) -> Any:
        risk = x[-1] + excess / (1 - self._level)
        weight = self._risk_weight
        return -(1 - weight) * loss - weight * risk - self.mandate.cost(x[:-1])

    def _loss_moments(self, normal: Normal, weights: Floats) -> tuple[float, float]:
        return float(1 - normal.mean @ weights), float(np.linalg.norm(weights @ normal.factor))

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        weights, mends = self.mandate.bounds.admitted(x[:-1], "candidate")
        if isinstance(self.distribution, Normal):
            mean, deviation = self._loss_moments(self.distribution, weights)
            return np.append(weights, mean + deviation * NormalDist().inv_cdf(self._level)), mends
        if isinstance(self.distribution, Historical):
            return self._with_threshold(weights, self.distribution.table), mends
        size = min(THRESHOLD_SAMPLE, THRESHOLD_NUMBERS // len(x))
        return self._with_threshold(weights, self.sample(stream(0, Purpose.AUXILIARY), size)), mends

    def exact_optimum(self) -> Optimum:
        if isinstance(self.distribution, Historical):
            return self.solve(self.distribution.table)
        import cvxpy as cp

        normal, standard = self._exact_normal(), NormalDist()
        tail = standard.pdf(standard.inv_cdf(self._level)) / (1 - self._level)
        with solving.LOCK:
            x = cp.Variable(len(normal.mean), name="x")
            objective = normal.mean @ x - self._risk_weight * tail * cp.norm(normal.factor.T @ x)
            weights, _ = self._weights(self.mandate.problem(x, objective))
        best, _ = self.feasible(np.append(weights, 0.0))
        return Optimum(self.exact_value(best), best)

    def exact_value(self, x: Floats) -> float:
        if isinstance(self.distribution, Historical):
            return self.mean_value(x, self.distribution.table)
        mean, deviation = self._loss_moments(self._exact_normal(), x[:-1])
        excess = max(mean - x[-1], 0.0)
        if deviation > 0:
            z = (x[-1] - mean) / deviation
            excess = deviation * (NormalDist().pdf(z) - z * math.erfc(z / math.sqrt(2)) / 2)
        return float(self._objective(x, mean, excess))
