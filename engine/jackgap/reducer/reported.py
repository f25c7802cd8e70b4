"""Choose which estimator's bound an assessment reports: the best-ranked one that is safe.

A bias correction gives a tighter bound than MRP, but only if its assumptions hold. So each
estimator has tests, and is passed over in any run that fails one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jackgap.arrays import Floats
from jackgap.reducer.estimates import Estimates, Estimator, EstimatorSettings
from jackgap.reducer.values import Values
from jackgap.replication.tail import Tail


@dataclass(frozen=True)
class ReportedBound:
    """The bound that is reported in each run, beside the estimates of all the estimators."""

    #: The chosen estimators, then those that stand in for them, and the estimates of each.
    estimators: list[Estimator]
    estimates: dict[str, Estimates]
    #: For each run, the quoted estimator's name, and its bound with the allowance for the tail.
    lead: NDArray[np.str_]
    upper: Floats
    allowance: Floats
    tail: Tail
    #: The runs whose losses have so heavy a tail that even that may be too low.
    is_heavy: NDArray[np.bool_]
    #: Why the first run passes over an estimator of a better rank.
    reason: str | None


def choose_bound(
    values: Values, chosen: Sequence[Estimator], tuning: EstimatorSettings
) -> ReportedBound:
    """Compute the chosen estimators, pick each run's bound, and add the allowance for the tail."""
    estimators = list(dict.fromkeys([*chosen, *(e.stand_in for e in chosen if e.stand_in)]))
    estimates = {estimator.name: estimator.compute(values, tuning) for estimator in estimators}
    ranked = sorted(estimators, key=lambda estimator: estimator.rank)
    is_safe, reasons = np.ones((len(ranked), len(values)), dtype=bool), dict[int, str]()
    for k, estimator in enumerate(ranked):
        for is_objected, text in estimator.objections(values, tuning, estimates[estimator.name]):
            is_safe[k] &= np.logical_not(is_objected)
            if not is_safe[k, 0]:
                reasons.setdefault(k, f"not that of {estimator.name}: {text}")
    bounds = np.array([estimates[estimator.name].bound for estimator in ranked])
    is_usable = is_safe & (bounds > values.precision)
    # With nothing but intervals of zero width, the widest is the least wrong.
    widest = np.where(is_safe, bounds, -np.inf).argmax(axis=0)
    choice = np.where(is_usable.any(axis=0), is_usable.argmax(axis=0), widest)
    lead = np.array([estimator.name for estimator in ranked])[choice]
    why = next((text for k, text in reasons.items() if k < choice[0]), None)
    errors = np.array([estimates[estimator.name].standard_error for estimator in ranked])
    runs, plan = np.arange(len(values)), values.plan
    tail = Tail(*np.array([estimator.tail(values) for estimator in ranked])[choice, :, runs].T)
    allowance = tail.allowance(errors[choice, runs], tuning.confidence)
    allowance[allowance <= values.precision] = 0.0
    scenarios = plan.n * values.replications if plan.n and not plan.sequential else math.inf
    is_heavy = tail.is_heavy(scenarios) & (allowance > 0)
    # A sequential procedure has allowed for the tail before it stopped.
    allowance *= not plan.sequential
    upper = np.maximum(bounds[choice, runs], 0.0) + allowance
    reason = why and f"The bound of {lead[0]} is reported, and {why}."
    return ReportedBound(estimators, estimates, lead, upper, allowance, tail, is_heavy, reason)
