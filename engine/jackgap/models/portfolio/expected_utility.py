"""The portfolio that maximises an expected utility."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import SolveError
from jackgap.kernel.portfolio.layout import TOLERANCE
from jackgap.models.base import Optimum
from jackgap.models.convex import solving
from jackgap.models.portfolio import quadrature
from jackgap.models.portfolio.allocation import (
    CONIC_TOLERANCE,
    REFERENCE_NUMBERS,
    Allocation,
    Mandate,
)
from jackgap.models.portfolio.distributions import Distribution, Historical
from jackgap.models.utilities import Utility
from jackgap.precision import solver_error


class Portfolio(Allocation):
    """Each of the two solvers is the other's fallback; ``compiled_first`` says which leads."""

    packages = ("cvxpy", "clarabel")

    def __init__(
        self,
        distribution: Distribution,
        mandate: Mandate,
        utility: Utility,
        *,
        compiled_first: bool = True,
    ) -> None:
        super().__init__(distribution, mandate, utility.form, compiled_first=compiled_first)
        self.utility = utility
        self.tolerance = TOLERANCE if compiled_first else CONIC_TOLERANCE
        self.reference_size = min(2_000_000, REFERENCE_NUMBERS // len(self.names))

    @cached_property
    def _conic(self) -> solving.Problems:
        return solving.Problems(self._conic_problem)

    def _conic_problem(self, returns: Any) -> Any:
        import cvxpy as cp

        x, wealth = cp.Variable(len(self.names), name="x"), cp.Variable(returns.shape[0])
        problem = self.mandate.problem(x, cp.sum(self.utility.expression(wealth)) / wealth.size)
        return cp.Problem(problem.objective, [wealth == returns @ x, *problem.constraints])

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        return self.utility.value(sample @ x) - self.mandate.cost(x)

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        return self.mandate.bounds.admitted(x, "candidate")

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        first, second = self._by_kernel, self._by_clarabel
        if not self._compiled_first:
            first, second = second, first
        optima = []
        for rows, optimum in zip(subsets, first(sample, subsets), strict=True):
            if optimum is None:
                (retried,) = second(sample, [rows])
                if retried is None:
                    raise SolveError(
                        f"neither the compiled solver nor Clarabel could certify a problem of "
                        f"{len(rows)} scenarios, whose lowest gross return is "
                        f"{sample[rows].min():.3g}."
                    )
                optimum = Optimum(retried.value, retried.x, retries=1)
            optima.append(optimum)
        return optima

    def _by_clarabel(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum | None]:
        return [self._conic_optimum(sample[rows]) for rows in subsets]

    def _conic_optimum(self, sample: Floats) -> Optimum | None:
        with solving.LOCK:
            problem = self._conic.on(sample)
            for options in solving.TIGHT_CLARABEL:
                if not solving.attempt(problem, options).startswith("optimal"):
                    continue
                x = self.mandate.bounds.mended(problem.var_dict["x"].value)
                value = self.mean_value(x, sample)
                slopes = np.abs(problem.constraints[0].dual_value) * len(sample)
                shortfall = self._dual_bound(sample, x, slopes) - value
                if shortfall <= solver_error(CONIC_TOLERANCE, value):
                    return Optimum(value, x)
        return None

    def _dual_bound(self, sample: Floats, x: Floats, slopes: Floats) -> float:
        """A bound on the optimal value that does not take the solver's word for anything.

        Each scenario's utility lies below its tangent of the given slope, and so the objective
        lies below a function that is linear but for the penalty.
        """
        with np.errstate(all="ignore"):
            touching = self.utility.wealth_at_slope(slopes)
            tangents = self.utility.value(touching) + slopes * (sample @ x - touching)
            gradient = slopes @ sample / len(sample) - self.mandate.cost_gradient(x)
            gain = self.mandate.bounds.certificate(x, gradient, self.mandate.penalty)
            return float(tangents.mean()) - self.mandate.cost(x) + gain

    def exact_optimum(self) -> Optimum:
        if isinstance(self.distribution, Historical):
            return self.solve(self.distribution.table)
        return quadrature.optimum(self._exact_normal(), self.utility, self.mandate)

    def exact_value(self, x: Floats) -> float:
        if isinstance(self.distribution, Historical):
            return self.mean_value(x, self.distribution.table)
        utility = quadrature.expected_utility(self._exact_normal(), self.utility, x)
        return utility - self.mandate.cost(x)
