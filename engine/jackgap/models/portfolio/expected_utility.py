"""The portfolio that maximises an expected utility."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import NoRecourseError, SolveError
from jackgap.kernel.portfolio.layout import TOLERANCE
from jackgap.models.base import Optimum
from jackgap.models.convex import solving
from jackgap.models.portfolio import quadrature
from jackgap.models.portfolio.allocation import (
    CONIC_TOLERANCE,
    REFERENCE_NUMBERS,
    Allocation,
)
from jackgap.models.portfolio.distributions import Distribution, Elliptical, Historical
from jackgap.models.portfolio.mandate import Mandate
from jackgap.models.utilities import Utility
from jackgap.precision import solver_error

#: A utility is about lognormal, with the risk aversion times the portfolio's deviation as the
#: deviation of its logarithm. At this one, its skewness is 6.
MOST_SPREAD = 1.0
SKEWED = (
    "At this risk aversion, a few very bad scenarios decide the candidate's value. Samples mostly "
    "miss them, so a limit that is not exact may be too low far more often than it says."
)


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
        charge, constraints = self.mandate.program(x)
        objective = cp.sum(self.utility.expression(wealth)) / wealth.size
        return self.mandate.problem(x, objective, [wealth == returns @ x - charge, *constraints])

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        wealth = self.wealth(x, sample)
        if self.utility.needs_wealth and wealth.min() <= 0:
            raise NoRecourseError(
                f"a portfolio with a leverage of {np.abs(x).sum():.3g} loses everything in a "
                f"period (its gross return is {wealth.min():.3g}), where {self.utility} is "
                "undefined. Give a --candidate that does not, tighten --min-weight or "
                "--max-leverage, or use --utility exponential, mean-variance or cvar."
            )
        return self.utility.value(wealth) - self.mandate.deviation(x)

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        x, mends = self.mandate.admitted(x)
        if isinstance(self.distribution, Historical):
            self.evaluate(x, self.distribution.table)
        elif isinstance(self.distribution, Elliptical) and self.utility.name != "power":
            spread = self.utility.parameter * np.linalg.norm(x @ self.distribution.factor)
            mends += [SKEWED] * bool(spread > MOST_SPREAD)
        return x, mends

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
                x = self.mandate.mended(problem.var_dict["x"].value)
                if self.utility.needs_wealth and self.wealth(x, sample).min() <= 0:
                    continue
                value, (slopes, prices) = self.mean_value(x, sample), problem.constraints[:2]
                slopes = np.abs(slopes.dual_value) * len(sample)
                shortfall = self._dual_bound(sample, x, slopes, prices.dual_value) - value
                if shortfall <= solver_error(CONIC_TOLERANCE, value):
                    return Optimum(value, x)
        return None

    def _dual_bound(self, sample: Floats, x: Floats, slopes: Floats, prices: Floats) -> float:
        """A bound on the optimal value that does not take the solver's word for anything.

        Each scenario's utility lies below its tangent of the given slope, and so the objective
        lies below a function that is linear but for the penalty.
        """
        with np.errstate(all="ignore"):
            touching = self.utility.wealth_at_slope(slopes)
            tangents = self.utility.value(touching) + slopes * (self.wealth(x, sample) - touching)
            gradient = slopes @ sample / len(sample) - self.mandate.deviation_gradient(x)
            gain = self.mandate.certificate(x, gradient, slopes.mean(), prices)
            return float(tangents.mean()) - self.mandate.deviation(x) + gain

    def exact_optimum(self) -> Optimum:
        if isinstance(self.distribution, Historical):
            return self.solve(self.distribution.table)
        return quadrature.optimum(self._exact_normal(), self.utility, self.mandate)

    def exact_value(self, x: Floats) -> float:
        if isinstance(self.distribution, Historical):
            return self.mean_value(x, self.distribution.table)
        return quadrature.value(self._exact_normal(), self.utility, self.mandate, x)
