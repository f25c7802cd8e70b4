"""The base class of the mean-risk portfolio models: mean-variance and mean-CVaR."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.kernel.portfolio.layout import ObjectiveForm
from jackgap.models.base import Optimum, SolverOptions
from jackgap.models.convex import solving
from jackgap.models.portfolio.distributions import Distribution
from jackgap.models.portfolio.mandate import Mandate
from jackgap.models.portfolio.model import PortfolioModel


class MeanRisk(PortfolioModel):
    """Maximise a mean return less a risk, made an expectation by one auxiliary decision.

    The risk is the minimum of an expectation over that decision: CVaR's threshold, or the centre of
    a variance. A candidate's is fixed before any assessment, from the true distribution. One fitted
    to each sample would flatter the candidate and understate its gap.
    """

    tolerance = 1e-8
    packages = ("cvxpy", "clarabel", "highspy")

    def __init__(
        self,
        distribution: Distribution,
        mandate: Mandate,
        form: ObjectiveForm,
        solver: str,
        auxiliary: str,
    ) -> None:
        super().__init__(distribution, mandate, form, compiled_first=solver == "auto")
        self.names, self._solver = [*self.names, auxiliary], solver

    @abstractmethod
    def _cvxpy_objective(self, gains: Any, auxiliary: Any) -> Any:
        """Return the objective of these net returns as a cvxpy expression."""

    @abstractmethod
    def _derivatives(self, gains: Floats, auxiliary: float) -> tuple[Floats, Floats]:
        """Return each scenario's derivatives in its net return, and in the auxiliary decision."""

    @abstractmethod
    def _best_auxiliary(self, gains: Floats) -> float:
        """Return the best auxiliary decision for a sample of net returns."""

    @abstractmethod
    def _true_auxiliary(self, weights: Floats) -> float:
        """Return the best auxiliary decision for these weights under the true distribution."""

    def _with_auxiliary(self, weights: Floats, sample: Floats) -> Floats:
        """Append to the weights the auxiliary decision that is best in the sample."""
        return np.append(weights, self._best_auxiliary(self.wealth(weights, sample) - 1))

    def refitted_value(self, x: Floats, sample: Floats) -> float:
        return float(self.mean_value(self._with_auxiliary(x[:-1], sample), sample))

    def gradients(self, x: Floats, sample: Floats) -> Floats:
        in_return, in_auxiliary = self._derivatives(self.wealth(x, sample) - 1, x[-1])
        return np.column_stack([self._weight_gradients(x, sample, in_return), in_auxiliary])

    def solve_tilted(self, sample: Floats, slope: Floats) -> Optimum:
        with solving.LOCK:
            problem = self._tilted.on(sample)
            problem.param_dict["slope"].value = slope
            weights, retries = self._solve_for_weights(problem)
            auxiliary = problem.var_dict["auxiliary"].value
        x = np.append(weights, auxiliary)
        return Optimum(self.mean_value(x, sample) + float(slope @ x), x, retries=retries)

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        weights, notes = self.mandate.check_candidate(x[:-1])
        return np.append(weights, self._true_auxiliary(weights)), notes

    @cached_property
    def _problems(self) -> solving.Problems:
        return solving.Problems(self._sample_problem)

    @cached_property
    def _tilted(self) -> solving.Problems:
        return solving.Problems(partial(self._sample_problem, is_tilted=True))

    def _sample_problem(self, gross: Any, *, is_tilted: bool = False) -> Any:
        """Build the SAA problem on these gross returns for cvxpy."""
        import cvxpy as cp

        x, auxiliary = cp.Variable(self.assets, name="x"), cp.Variable(name="auxiliary")
        trading_cost, constraints = self.mandate.cvxpy_constraints(x)
        if is_tilted:
            slope = cp.Parameter(self.assets + 1, name="slope")
            objective = self._cvxpy_objective(gross @ x - 1 - trading_cost, auxiliary)
            objective += slope[:-1] @ x + slope[-1] * auxiliary
        else:
            # A sure cost leaves the risk alone, so it may stand outside it, which is sparser.
            objective = self._cvxpy_objective(gross @ x - 1, auxiliary) - trading_cost
        return self.mandate.cvxpy_problem(x, objective, constraints)

    def _solve_for_weights(self, problem: Any) -> tuple[Floats, int]:
        """Solve a cvxpy problem, and return its repaired weights and the number of retries."""
        solution = solving.solve(problem, SolverOptions(self._solver), tight=True)
        return self.mandate.repair(problem.var_dict["x"].value), solution.retries

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        if not (self._compiled_first and self._kernel):
            return [self._solve_by_cvxpy(sample[rows], 0) for rows in subsets]
        optima = []
        for rows, optimum in zip(subsets, self._solve_compiled(sample, subsets), strict=True):
            subsample = sample.take(rows, axis=0)
            if optimum is None:
                optima.append(self._solve_by_cvxpy(subsample, 1))
            else:
                weights = optimum.x if self.mandate.constraints else self.mandate.snap(optimum.x)
                optima.append(Optimum(optimum.value, self._with_auxiliary(weights, subsample)))
        return optima

    def _solve_by_cvxpy(self, sample: Floats, failures: int) -> Optimum:
        """Solve an SAA problem through cvxpy, after so many ``failures`` of the compiled solver."""
        with solving.LOCK:
            weights, retries = self._solve_for_weights(self._problems.on(sample))
        x = self._with_auxiliary(weights, sample)
        return Optimum(self.mean_value(x, sample), x, retries=failures + retries)
