"""What every portfolio model has: a distribution, bounds, and a pull towards a target."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import TruthUnknownError
from jackgap.kernel.portfolio.layout import FLOOR
from jackgap.models.base import Model
from jackgap.models.portfolio.distributions import Distribution, Normal
from jackgap.models.portfolio.weights import Bounds

#: Numbers in one sample, and in the reference sample that a study takes unasked.
MAX_SAMPLE_NUMBERS, REFERENCE_NUMBERS = 200_000_000, 30_000_000
#: The error in an expected value up to which it still counts as exact.
EXACT_ERROR = 1e-7
#: What a solve by Clarabel is certified to, relative to max(1, |value|).
CONIC_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Mandate:
    bounds: Bounds
    target: Floats
    penalty: float

    def cost(self, x: Floats) -> float:
        return self.penalty * float(np.sum((x - self.target) ** 2))

    def cost_gradient(self, x: Floats) -> Floats:
        return 2 * self.penalty * (x - self.target)

    def problem(self, x: Any, objective: Any) -> Any:
        """The cvxpy problem that maximises ``objective`` less the cost over the weights ``x``."""
        import cvxpy as cp

        constraints = [cp.sum(x) == 1, x >= self.bounds.lower]
        if (self.bounds.upper < 1).any():
            constraints.append(x <= self.bounds.upper)
        if self.penalty:
            objective = objective - self.penalty * cp.sum_squares(x - self.target)
        return cp.Problem(cp.Maximize(objective), constraints)


class Allocation(Model):
    maximise = True
    unnamed_value = 0.0

    def __init__(self, distribution: Distribution, mandate: Mandate) -> None:
        self.distribution, self.mandate = distribution, mandate
        self.names, self.dimension = mandate.bounds.names, distribution.dimension
        self.max_sample_size = min(self.max_sample_size, MAX_SAMPLE_NUMBERS // len(self.names))
        #: The data and options that the model was built from.
        self.inputs: object = None

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return self.distribution.sample(rng, n)

    def from_uniform(self, uniforms: Floats) -> Floats:
        return self.distribution.from_uniform(uniforms)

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
