"""What an estimator is, and what it gives: one entry for each run."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from jackgap.arrays import Floats
from jackgap.reducer.values import Values
from jackgap.replication.schemes import Dependence

#: The runs in which something is amiss, and a sentence that says what.
Doubt: TypeAlias = tuple[NDArray[np.bool_] | bool, str]
#: An error of this share of an estimate's standard error starts to show in the coverage.
NOTICEABLE = 0.1


@dataclass(frozen=True)
class EstimatorSettings:
    confidence: float = 0.95
    q: float = 1.0
    #: None lets it move with the confidence level.
    beta: float | None = None


@dataclass(frozen=True)
class Estimates:
    """One entry for each run. ``limit`` is the upper bound before it is cut off at 0."""

    estimate: Floats
    standard_error: Floats
    limit: Floats
    details: dict[str, Floats] = field(default_factory=dict)

    @property
    def upper(self) -> Floats:
        return np.maximum(self.limit, 0.0)


def t_quantile(degrees: float, level: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees, level))


def normal_quantile(level: float) -> float:
    from scipy.special import ndtri

    return float(ndtri(level))


def zero_width(values: Values, own: Estimates) -> Iterable[Doubt]:
    cut = own.limit < -values.precision
    yield (
        cut,
        "the upper bound was negative and is cut off at 0. That zero-width interval comes from "
        "over-correction, and does not prove the candidate optimal. Use mrp, or a larger -r.",
    )
    yield (
        ~cut & (np.minimum(own.standard_error, own.limit) <= values.precision),
        "the interval has zero width, or no sampling error. The candidate may be optimal, or the "
        "samples may have missed rare scenarios. Try a larger -n or -r.",
    )


@dataclass(frozen=True)
class Estimator:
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
    searches: bool = False
    #: The most dependence between a sample's scenarios under which its theory holds.
    dependence: Dependence = Dependence.NONE
    #: What speaks against quoting it, in the first run's words, and what is reported then.
    doubts: Callable[[Values, EstimatorSettings, Estimates], Iterable[Doubt]] = lambda *_: ()
    stand_in: "Estimator | None" = None
    #: Warnings about its runs, and those that only an assessment needs: a study measures coverage.
    troubles: Callable[[Values, Estimates], Iterable[Doubt]] = zero_width
    weaknesses: Callable[[Values, EstimatorSettings], Iterable[str]] = lambda *_: ()

    def applies_to(self, values: Values) -> bool:
        plan = values.plan
        if plan.search or self.searches:
            return plan.search is not None and plan.search.estimator == self.name
        enough = values.replications >= 2 or not self.replicated
        return enough and self.parts <= plan.parts and set(self.columns) <= set(plan.columns)
