"""What the objectives share that are a mean less a risk, and no expectation as they stand."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.kernel.portfolio.layout import ObjectiveForm
from jackgap.models.base import Optimum, SolverOptions
from jackgap.models.convex import solving
from jackgap.models.portfolio.allocation import Allocation
from jackgap.models.portfolio.distributions import Distribution
from jackgap.models.portfolio.mandate import Mandate


class MeanRisk(Allocation):
    """The risk is the least of an expectation over one more decision, the ``anchor``.

    A candidate's anchor is fixed before any assessment, from the true distribution: one fitted to
    each sample would flatter the candidate and understate its gap.
    """

    tolerance = 1e-8
    packages = ("cvxpy", "clarabel", "highspy")

    def __init__(
        self, distribution: Distribution, mandate: Mandate, form: ObjectiveForm, solver: str, anchor: str
    ) -> None:
        super().__init__(distribution, mandate, form, compiled_first=solver == "auto")
        self.names, self._solver = [*self.names, anchor], solver

    @abstractmethod
    def _expression(self, gains: Any) -> Any:
        """The objective of these net returns, for cvxpy."""

    @abstractmethod
    def _fitted(self, gains: Floats) -> float:
        """The best anchor for these net returns."""

    @abstractmethod
    def _true_anchor(self, weights: Floats) -> float: ...

    def _anchored(self, weights: Floats, sample: Floats) -> Floats:
        return np.append(weights, self._fitted(self.wealth(weights, sample) - 1))

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        weights, mends = self.mandate.admitted(x[:-1])
        return np.append(weights, self._true_anchor(weights)), mends

    @cached_property
    def _problems(self) -> solving.Problems:
        return solving.Problems(self._sample_problem)

    def _sample_problem(self, gross: Any) -> Any:
        import cvxpy as cp

        x = cp.Variable(self.assets, name="x")
        charge, constraints = self.mandate.program(x)
        return self.mandate.problem(x, self._expression(gross @ x - 1) - charge, constraints)

    def _weights(self, problem: Any) -> tuple[Floats, int]:
        solved = solving.solve(problem, SolverOptions(self._solver), tight=True)
        return self.mandate.mended(problem.var_dict["x"].value), solved.retries

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        if not (self._compiled_first and self._kernel):
            return [self._by_cvxpy(sample[rows], 0) for rows in subsets]
        optima = []
        for rows, found in zip(subsets, self._by_kernel(sample, subsets), strict=True):
            own = sample.take(rows, axis=0)
            if found is None:
                optima.append(self._by_cvxpy(own, 1))
            else:
                weights = found.x if self.mandate.limits else self.mandate.swept(found.x)
                optima.append(Optimum(found.value, self._anchored(weights, own)))
        return optima

    def _by_cvxpy(self, sample: Floats, failures: int) -> Optimum:
        with solving.LOCK:
            weights, retries = self._weights(self._problems.on(sample))
        x = self._anchored(weights, sample)
        return Optimum(self.mean_value(x, sample), x, retries=failures + retries)
