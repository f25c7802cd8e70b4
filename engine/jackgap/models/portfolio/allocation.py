"""What every portfolio model has: a distribution, a mandate and a compiled solver."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import NoRecourseError, TruthUnknownError
from jackgap.kernel.loader import obstacle
from jackgap.kernel.portfolio.binding import PortfolioSolver, SamplingPlan, unit_of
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

#: Numbers in one sample, and in the reference sample that a study takes unasked.
MAX_SAMPLE_NUMBERS, REFERENCE_NUMBERS = 200_000_000, 30_000_000
#: The error in an expected value up to which it still counts as exact.
EXACT_ERROR = 1e-7
#: What a solve by Clarabel is certified to, relative to max(1, |value|).
CONIC_TOLERANCE = 1e-9


class Allocation(StochasticProgram):
    """A solution is the weights, and for some objectives one number more."""

    maximise = True
    unnamed_value = 0.0
    replicates_any_batch = is_convex = holds_assets = True

    def __init__(
        self, distribution: Distribution, mandate: Mandate, form: ObjectiveForm, *, compiled_first: bool
    ) -> None:
        self._form, self._compiled_first = form, compiled_first
        self.distribution, self.mandate = distribution, mandate
        self.has_linear_cost, self.has_constraints = compiled_first, mandate.has_constraints
        self.assets, self.unit = len(mandate.target), unit_of(form, is_general=bool(mandate.limits))
        self.replays_history = isinstance(distribution, Historical)
        self.names, self.dimension = mandate.bounds.names, distribution.dimension
        self.max_sample_size = min(self.max_sample_size, MAX_SAMPLE_NUMBERS // len(self.names))
        #: The data and options that the model was built from.
        self.inputs: object = None

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self.distribution.sample(rng, n)

    def from_uniform(self, uniforms: Floats) -> Floats:
        return self.distribution.from_uniform(uniforms)

    def solve(self, sample: Floats) -> Optimum:
        best = self.solve_subsets(sample, [np.arange(len(sample))])[0]
        if not self.mandate.limits:
            return best
        weights, rest = np.split(best.x, [self.assets])
        # Where a holding is nearly worth changing, the dust is larger, and as worthless.
        bold, plain = (
            np.append(self.mandate.swept(weights, dust), rest) for dust in (BINDING, ROUNDING_ERROR)
        )
        with suppress(NoRecourseError):
            if self.mean_value(bold, sample) >= best.value - solver_error(TOLERANCE, best.value):
                return replace(best, x=bold)
        return replace(best, x=plain)

    @cached_property
    def _kernel(self) -> PortfolioSolver | None:
        return None if obstacle(self.unit) else self.mandate.solver(self._form)

    def wealth(self, x: Floats, sample: Floats) -> Floats:
        weights = x[: self.assets]
        return sample @ weights - self.mandate.charge(weights)

    def expected_value_solution(self) -> Floats:
        return self.solve(self.distribution.expected[None]).x

    def binding_constraints(self, x: Floats) -> list[str]:
        return self.mandate.binding(x[: self.assets])

    def _by_kernel(self, sample: Floats, subsets: Sequence[Indices]) -> list[Optimum | None]:
        """None for each problem that it cannot certify."""
        if not self._kernel:
            return [None] * len(subsets)
        values, solutions = self._kernel.solve_subsets(sample, subsets)
        pairs = zip(values.tolist(), solutions, strict=True)
        return [Optimum(value, x) if value == value else None for value, x in pairs]

    def replicate(self, plan: Batch, candidate: Floats, numbers: range) -> Floats | None:
        if not (self._compiled_first and self._kernel):
            return None
        sampling = SamplingPlan(SCHEME_CODES[plan.sampling])
        if sampling.scheme in (SOBOL, JITTERED_SOBOL):
            sampling = sampling._replace(directions=sobol_directions(self.dimension, plan.n))
        if plan.splits:
            pool = entropy_pool(plan.seed, Purpose.SPLITS)
            sampling = sampling._replace(shuffles=plan.splits - 1, pool=pool)
        sampler = self.distribution.sampler(entropy_pool(plan.seed, Purpose.ASSESSMENT))
        shape = plan.r, plan.n, plan.problems, plan.influences
        weights, rest = candidate[: self.assets], candidate[self.assets :].sum()
        own = np.append(weights, [rest, self.mandate.charge(weights)])
        values = self._kernel.replicate(sampler, numbers, shape, own, sampling)
        if values is None:
            return None
        rows = np.zeros((len(numbers), len(plan.columns)))
        width, floored = plan.problems + (3 if plan.splits else 1), plan.problems + 3
        rows[:, :width] = values[:, :width]
        rows[:, width : width + plan.influences] = values[:, floored + 1 :]
        rows[:, plan.columns.index("floored")] = values[:, floored]
        return rows

    def floored(self, sample: Floats) -> int:
        return int(np.count_nonzero(sample <= FLOOR))

    def identity(self) -> object:
        return self.inputs

    def _exact_normal(self) -> Normal:
        """The distribution, if it is normal and the floor leaves it so."""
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
