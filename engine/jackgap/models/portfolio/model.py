"""The base class of the portfolio models, which joins a distribution, a mandate and a solver."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import NoRecourseError, TruthUnknownError
from jackgap.kernel.loader import why_unavailable
from jackgap.kernel.portfolio.ctypes_solver import PortfolioSolver, SamplingPlan, library_for
from jackgap.kernel.portfolio.layout import (
    FLOOR,
    JITTERED_SOBOL,
    SCHEME_CODES,
    SOBOL,
    TOLERANCE,
    ObjectiveForm,
)
from jackgap.models.base import Batch, Optimum
from jackgap.models.interface import StochasticProgram
from jackgap.models.portfolio.distributions import Distribution, Historical, Normal
from jackgap.models.portfolio.mandate import BINDING, Mandate
from jackgap.models.portfolio.weights import ROUNDING_ERROR
from jackgap.models.streams import Purpose, entropy_pool, sobol_directions
from jackgap.precision import solver_error

#: The most numbers in one sample.
MAX_SAMPLE_NUMBERS = 200_000_000
#: The most numbers in the reference sample that a study takes by default.
REFERENCE_NUMBERS = 30_000_000
#: The error in an expected value up to which it still counts as exact.
EXACT_ERROR = 1e-7
#: What a solve by Clarabel is certified to, relative to max(1, |value|).
CONIC_TOLERANCE = 1e-9


class PortfolioModel(StochasticProgram):
    """A single-period portfolio problem, whose scenarios are the assets' gross returns.

    A solution is the weights, and for a mean-risk objective one number more. With
    ``compiled_first`` the compiled solver is tried before the general ones.
    """

    maximise = True
    unnamed_value = 0.0
    why_no_gradients = None
    replicates_any_batch = is_convex = holds_assets = True

    def __init__(
        self,
        distribution: Distribution,
        mandate: Mandate,
        form: ObjectiveForm,
        *,
        compiled_first: bool,
    ) -> None:
        self._form, self._compiled_first = form, compiled_first
        self.distribution, self.mandate = distribution, mandate
        self.has_linear_cost, self.has_constraints = compiled_first, mandate.has_constraints
        self.assets = len(mandate.target)
        #: The name of the compiled library that solves this model.
        self.library = library_for(form, is_general=bool(mandate.constraints))
        self.replays_history = isinstance(distribution, Historical)
        self.names, self.dimension = mandate.bounds.names, distribution.dimension
        self.max_sample_size = min(self.max_sample_size, MAX_SAMPLE_NUMBERS // len(self.names))
        #: The data and options that the model was built from.
        self.inputs: object = None
        #: The gross returns in the order of time, if the distribution comes from a table.
        self.table: Floats | None = None

    def on_history(self) -> Self | None:
        if self.table is None:
            return None
        model = copy.copy(self)
        model.distribution = Historical(self.table)
        model.observations = np.maximum(self.table, FLOOR)
        return model

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self.distribution.sample(rng, n)

    def from_uniform(self, uniforms: Floats) -> Floats:
        return self.distribution.from_uniform(uniforms)

    def solve(self, sample: Floats) -> Optimum:
        """Solve the SAA problem. Under general constraints, snap weights to nearby bounds."""
        best = self.solve_subsets(sample, [np.arange(len(sample))])[0]
        if not self.mandate.constraints:
            return best
        weights, rest = np.split(best.x, [self.assets])
        # An interior-point solution stops short of its bounds, and further where a holding is
        # nearly worth changing. So snap it coarsely, unless that costs any value.
        coarse, fine = (
            np.append(self.mandate.snap(weights, tolerance), rest)
            for tolerance in (BINDING, ROUNDING_ERROR)
        )
        with suppress(NoRecourseError):
            if self.mean_value(coarse, sample) >= best.value - solver_error(TOLERANCE, best.value):
                return replace(best, x=coarse)
        return replace(best, x=fine)

    @cached_property
    def _kernel(self) -> PortfolioSolver | None:
        """The compiled solver, or None if this process cannot load it."""
        return None if why_unavailable(self.library) else self.mandate.solver(self._form)

    def wealth(self, x: Floats, sample: Floats) -> Floats:
        """Return the portfolio's gross return in each scenario, less its trading cost."""
        weights = x[: self.assets]
        return sample @ weights - self.mandate.trading_cost(weights)

    def _weight_gradients(self, x: Floats, sample: Floats, marginal_utilities: Floats) -> Floats:
        """Return each scenario's gradient in the weights, from its objective's slope in wealth.

        The trading cost is left out. It is not smooth, and hardly differs between scenarios.
        """
        penalty = self.mandate.penalty_gradient(x[: self.assets])
        return marginal_utilities[:, None] * sample - penalty

    def expected_value_solution(self) -> Floats:
        return self.solve(self.distribution.expected[None]).x

    def binding_constraints(self, x: Floats) -> list[str]:
        return self.mandate.binding(x[: self.assets])

    def _solve_compiled(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum | None]:
        """Solve each subset's SAA problem in compiled code. An uncertified one gives None."""
        if not self._kernel:
            return [None] * len(subsets)
        values, solutions = self._kernel.solve_subsets(sample, subsets)
        pairs = zip(values.tolist(), solutions, strict=True)
        return [Optimum(value, x) if value == value else None for value, x in pairs]

    def replicate(self, batch: Batch, candidate: Floats, numbers: range) -> Floats | None:
        """Run whole replications in compiled code, or return None if that is not in use."""
        if not (self._compiled_first and self._kernel):
            return None
        sampling = SamplingPlan(SCHEME_CODES[batch.sampling])
        if sampling.scheme in (SOBOL, JITTERED_SOBOL):
            sampling = sampling._replace(directions=sobol_directions(self.dimension, batch.n))
        if batch.splits:
            pool = entropy_pool(batch.seed, Purpose.SPLITS)
            sampling = sampling._replace(shuffles=batch.splits - 1, pool=pool)
        sampler = self.distribution.sampler(entropy_pool(batch.seed, Purpose.ASSESSMENT))
        shape = batch.r, batch.n, batch.problems, batch.influences
        weights, rest = candidate[: self.assets], candidate[self.assets :].sum()
        x = np.append(weights, [rest, self.mandate.trading_cost(weights)])
        values = self._kernel.replicate(sampler, numbers, shape, x, sampling)
        if values is None:
            return None
        # From the kernel's columns, which `ReplicationBatch` lists, to the batch's.
        rows = np.zeros((len(numbers), len(batch.columns)))
        width, floored = batch.problems + (3 if batch.splits else 1), batch.problems + 3
        rows[:, :width] = values[:, :width]
        rows[:, width : width + batch.influences] = values[:, floored + 1 :]
        rows[:, batch.columns.index("floored")] = values[:, floored]
        return rows

    def floored(self, sample: Floats) -> int:
        """Count the returns of a sample that were raised to `FLOOR`."""
        return int(np.count_nonzero(sample <= FLOOR))

    def identity(self) -> object:
        return self.inputs

    def _normal_distribution(self) -> Normal:
        """Return the distribution if it is normal and the floor hardly changes it, or raise."""
        if not isinstance(self.distribution, Normal):
            raise TruthUnknownError(
                "only the historical and normal distributions have exact values"
            )
        if self.distribution.floor_effect > EXACT_ERROR:
            raise TruthUnknownError(
                "this normal distribution gives negative gross returns so often that flooring "
                "them changes its exact values"
            )
        return self.distribution
