"""The design of a round's run, and the rules that every design keeps so that its bound holds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jackgap.models.interface import StochasticProgram
from jackgap.procedures.jackknife import SAFE_REPLICATIONS
from jackgap.replication.schemes import IID, SCHEMES, Scheme

#: The smallest sample, unless only single scenarios fit the time, and the range of r.
LEAST_SIZE, LEAST_REPLICATIONS, MOST_REPLICATIONS = 4, 10, 100_000
#: Few replications, or stratified ones, are not quite normal. Their bound is therefore taken at
#: this share of the error rate, which the stress set shows to be enough.
ERROR_SHARE = 0.7


@dataclass(frozen=True)
class Design:
    """The settings of a run, with forecasts of its ``bias`` and of its ``excess`` over the gap.

    Its fields are stored in the journal, under their names.
    """

    sampling: str
    n: int
    r: int
    estimator: str
    confidence: float
    seconds: float
    bias: float
    excess: float
    control_size: int = 0
    control_share: float = 1.0
    absolute_gap: float = 0.0
    #: The most threads that work on it at once. 0 for all.
    threads: int = 0

    @property
    def scenarios(self) -> int:
        return self.n * self.r

    @property
    def options(self) -> dict[str, Any]:
        """The options of `assess` that give this run, but for the seed."""
        names = ["sampling", "n", "r", "confidence"]
        names += ["control_size", "control_share"] * bool(self.control_size)
        names += ["absolute_gap"] * bool(self.absolute_gap)
        estimators = list(dict.fromkeys(["mrp", self.estimator]))
        return {name: getattr(self, name) for name in names} | {"estimators": estimators}


def scheme_for(model: StochasticProgram, *, may_stratify: bool) -> Scheme:
    """Return the stratified scheme that suits the model and is safe, or else independent draws."""
    dimension = model.dimension if may_stratify else None

    def is_favourite(scheme: Scheme) -> bool:
        # A size that can only double is too long a step where the cost rises steeply.
        is_steep = not model.has_linear_size or bool(model.integer_names)
        return dimension in scheme.best_dimensions and not (is_steep and scheme.needs_power_of_two)

    safe = [s for s in SCHEMES.values() if s.is_stratified and not s.safer]
    fitting = [scheme for scheme in safe if dimension and dimension <= scheme.max_dimension]
    return max(fitting, key=is_favourite, default=IID)


def least_replications(error_rate: float) -> int:
    """Return the fewest replications that a bound at this error rate may have.

    Where a few jumps make all the noise, r values may all agree, at a chance that is a power of r.
    So a lower error rate takes more of them.
    """
    return max(
        LEAST_REPLICATIONS, math.ceil(LEAST_REPLICATIONS * math.log(error_rate, 0.05) - 1e-6)
    )


def confidence_level(error_rate: float, scheme: Scheme, r: Any) -> Any:
    """Return the nominal level at which a bound is taken, so that it errs at most at this rate."""
    is_usual = (not scheme.is_stratified) & (np.asarray(r) >= SAFE_REPLICATIONS)
    rate = error_rate * np.where(is_usual, 1.0, ERROR_SHARE)
    digit = 10.0 ** (np.floor(np.log10(rate)) - 1)
    return np.round(1 - np.floor(rate / digit + 1e-9) * digit, 15)
