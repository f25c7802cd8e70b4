"""The portfolio that maximises an expected utility."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import NoRecourseError, SolveError
from jackgap.kernel.portfolio.layout import TOLERANCE
from jackgap.models.base import Optimum
from jackgap.models.convex import solving
from jackgap.models.portfolio import quadrature
from jackgap.models.portfolio.distributions import Distribution, Elliptical, Historical
from jackgap.models.portfolio.mandate import Mandate
from jackgap.models.portfolio.model import CONIC_TOLERANCE, REFERENCE_NUMBERS, PortfolioModel
from jackgap.models.utilities import Utility
from jackgap.precision import solver_error

#: A candidate gets a warning if the risk aversion times its standard deviation is above this. The
#: utility is about lognormal, with that as the deviation of its logarithm: at 1, its skewness is 6.
MAX_SPREAD = 1.0
SKEW_WARNING = (
    "At this risk aversion, a few very bad scenarios decide the candidate's value. Samples mostly "
    "miss them, so a bound that is not exact may be too low far more often than it says."
)


class ExpectedUtility(PortfolioModel):
    """Maximise the expected utility of the portfolio's gross return, less a penalty.

    The compiled solver and Clarabel are each other's fallback. ``compiled_first`` says which is
    tried first.
    """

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

    @cached_property
    def _tilted(self) -> solving.Problems:
        return solving.Problems(partial(self._conic_problem, is_tilted=True))

    def _conic_problem(self, returns: Any, *, is_tilted: bool = False) -> Any:
        """Build the SAA problem on these returns for cvxpy."""
        import cvxpy as cp

        x, wealth = cp.Variable(len(self.names), name="x"), cp.Variable(returns.shape[0])
        trading_cost, constraints = self.mandate.cvxpy_constraints(x)
        objective = cp.sum(self.utility.expression(wealth)) / wealth.size
        constraints = [wealth == returns @ x - trading_cost, *constraints]
        if is_tilted:
            objective += cp.Parameter(x.size, name="slope") @ x
        return self.mandate.cvxpy_problem(x, objective, constraints)

    def evaluate(self, x: Floats, sample: Floats) -> Floats:
        wealth = self.wealth(x, sample)
        if self.utility.needs_positive_wealth and wealth.min() <= 0:
            raise NoRecourseError(
                f"a portfolio with a leverage of {np.abs(x).sum():.3g} loses everything in a "
                f"period (its gross return is {wealth.min():.3g}), where {self.utility} is "
                "undefined. Give a --candidate that does not, tighten --min-weight or "
                "--max-leverage, or use --utility exponential, mean-variance or cvar."
            )
        return self.utility.value(wealth) - self.mandate.target_penalty(x)

    def gradients(self, x: Floats, sample: Floats) -> Floats:
        if (wealth := self.wealth(x, sample)).min() <= 0:
            self.evaluate(x, sample)
        return self._weight_gradients(x, sample, self.utility.slope(wealth))

    def solve_tilted(self, sample: Floats, slope: Floats) -> Optimum:
        if (best := self._conic_optimum(sample, slope)) is None:
            raise SolveError("Clarabel could not certify a tilted problem.")
        return best

    def feasible(self, x: Floats) -> tuple[Floats, list[str]]:
        """Repair a candidate's rounding, refuse a ruined one, and warn of a very skewed one."""
        x, notes = self.mandate.check_candidate(x)
        if isinstance(self.distribution, Historical):
            self.evaluate(x, self.distribution.table)
        elif isinstance(self.distribution, Elliptical) and self.utility.name != "power":
            spread = self.utility.parameter * np.linalg.norm(x @ self.distribution.factor)
            notes += [SKEW_WARNING] * bool(spread > MAX_SPREAD)
        return x, notes

    def solve_subsets(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum]:
        first, second = self._solve_compiled, self._solve_by_clarabel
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

    def _solve_by_clarabel(
        self, sample: Floats, subsets: Sequence[Indices]
    ) -> list[Optimum | None]:
        return [self._conic_optimum(sample[rows]) for rows in subsets]

    def _conic_optimum(self, sample: Floats, tilt: Floats | None = None) -> Optimum | None:
        """Solve an SAA problem by Clarabel, or return None if `_dual_bound` cannot certify it."""
        with solving.LOCK:
            if tilt is None:
                problem, tilt = self._conic.on(sample), np.zeros(self.assets)
            else:
                problem = self._tilted.on(sample)
                problem.param_dict["slope"].value = tilt
            for options in solving.TIGHT_CLARABEL:
                if not solving.attempt(problem, options).startswith("optimal"):
                    continue
                x = self.mandate.repair(problem.var_dict["x"].value)
                if self.utility.needs_positive_wealth and self.wealth(x, sample).min() <= 0:
                    continue
                value, (slopes, duals) = self.mean_value(x, sample), problem.constraints[:2]
                slopes = np.abs(slopes.dual_value) * len(sample)
                shortfall = self._dual_bound(sample, x, slopes, duals.dual_value, tilt) - value
                if shortfall <= solver_error(CONIC_TOLERANCE, value):
                    return Optimum(value + float(tilt @ x) if tilt.any() else value, x)
        return None

    def _dual_bound(
        self, sample: Floats, x: Floats, slopes: Floats, duals: Floats, tilt: Floats
    ) -> float:
        """Return an upper bound on the optimal value that holds whatever the solver's accuracy.

        Each scenario's utility lies below its tangent of the given slope, and so the objective lies
        below a function that is linear but for the penalty. The ``tilt`` is measured from ``x``.
        """
        with np.errstate(all="ignore"):
            points = self.utility.wealth_at_slope(slopes)
            tangents = self.utility.value(points) + slopes * (self.wealth(x, sample) - points)
            gradient = slopes @ sample / len(sample) - self.mandate.penalty_gradient(x) + tilt
            gain = self.mandate.optimality_bound(x, gradient, slopes.mean(), duals)
            return float(tangents.mean()) - self.mandate.target_penalty(x) + gain

    def exact_optimum(self) -> Optimum:
        if isinstance(self.distribution, Historical):
            return self.solve(self.distribution.table)
        return quadrature.optimum(self._normal_distribution(), self.utility, self.mandate)

    def exact_value(self, x: Floats) -> float:
        if isinstance(self.distribution, Historical):
            return self.mean_value(x, self.distribution.table)
        return quadrature.value(self._normal_distribution(), self.utility, self.mandate, x)
