"""The record that describes a gap estimator, and the estimates and bounds that one returns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from jackgap.arrays import Floats
from jackgap.reducer.values import Values
from jackgap.replication.plan import Plan
from jackgap.replication.schemes import Dependence
from jackgap.replication.tail import Tail

#: The runs in which something is amiss, and a sentence that says what.
RunWarning: TypeAlias = tuple[NDArray[np.bool_] | bool, str]
#: An error of this share of an estimate's standard error starts to show in the coverage.
NOTICEABLE = 0.1


@dataclass(frozen=True)
class EstimatorSettings:
    """The settings of the estimators, which can change without solving anything again."""

    confidence: float = 0.95
    #: The order of the bias that the generalised jackknife removes.
    q: float = 1.0
    #: The level of the adaptive jackknife's bound on that order. None follows the confidence.
    beta: float | None = None


@dataclass(frozen=True)
class Estimates:
    """An estimator's results, with an entry for each run.

    ``bound`` is the upper confidence bound before it is cut off at 0.
    """

    estimate: Floats
    standard_error: Floats
    bound: Floats
    details: dict[str, Floats] = field(default_factory=dict)

    @property
    def upper(self) -> Floats:
        return np.maximum(self.bound, 0.0)


def t_quantile(degrees: float, level: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees, level))


def normal_quantile(level: float) -> float:
    from scipy.special import ndtri

    return float(ndtri(level))


def zero_width(values: Values, estimates: Estimates) -> Iterable[RunWarning]:
    """Flag the runs whose interval has no width, which proves less than it seems to."""
    cut = estimates.bound < -values.precision
    yield (
        cut,
        "the upper bound was negative and is cut off at 0. That zero-width interval comes from "
        "over-correction, and does not prove the candidate optimal. Use mrp, or a larger -r.",
    )
    yield (
        ~cut & (np.minimum(estimates.standard_error, estimates.bound) <= values.precision),
        "the interval has zero width, or no sampling error. The candidate may be optimal, or the "
        "samples may have missed rare scenarios."
        + " Try a larger -n or -r."
        * (not values.plan.fixed_data),
    )


Objections: TypeAlias = Callable[[Values, EstimatorSettings, Estimates], Iterable[RunWarning]]


@dataclass(frozen=True)
class Estimator:
    """An estimator of the optimality gap: how it is computed, what it needs, and when it fails."""

    name: str
    #: The first line of its docstring is the estimator's line in --help.
    compute: Callable[[Values, EstimatorSettings], Estimates]
    #: Of those that were chosen and are not in doubt, the lowest rank is reported.
    rank: int
    #: The finest division of the sample that it needs, and any further columns.
    parts: int = 1
    columns: tuple[str, ...] = ()
    #: Whether it uses r replications or one sample, and whether it finds its own solution.
    replicated: bool = False
    is_sequential: bool = False
    #: The most dependence between a sample's scenarios under which its theory holds.
    dependence: Dependence = Dependence.NONE
    #: The reasons not to report its bound, and the estimator that is reported instead.
    objections: Objections = lambda *_: ()
    stand_in: "Estimator | None" = None
    #: The scenarios that it uses for each one of a replication's own sample.
    scenario_factor: Callable[[Plan], int] = lambda _: 1
    #: The tail of the losses whose mean it estimates.
    tail: Callable[[Values], Tail] = lambda values: values.tail
    #: Warnings about its runs, and those that only an assessment needs: a study measures coverage.
    run_warnings: Callable[[Values, Estimates], Iterable[RunWarning]] = zero_width
    setting_warnings: Callable[[Values, EstimatorSettings], Iterable[str]] = lambda *_: ()

    def applies_to(self, values: Values) -> bool:
        """Tell whether these values hold all that it needs."""
        plan = values.plan
        if plan.sequential or self.is_sequential:
            return plan.sequential is not None and plan.sequential.estimator == self.name
        enough = values.replications >= 2 or not self.replicated
        return enough and self.parts <= plan.parts and set(self.columns) <= set(plan.columns)
