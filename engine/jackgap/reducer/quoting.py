"""Which limit an assessment quotes: the best-ranked one that nothing speaks against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jackgap.arrays import Floats
from jackgap.reducer.estimates import Estimates, Estimator, Tuning
from jackgap.reducer.values import Values


@dataclass(frozen=True)
class Quote:
    #: The chosen estimators, then those that stand in for them, and the estimates of each.
    estimators: list[Estimator]
    estimates: dict[str, Estimates]
    #: For each run, the quoted estimator's name and its limit.
    lead: NDArray[np.str_]
    upper: Floats
    #: Why the first run passes over an estimator of a better rank.
    reason: str | None


def quote(values: Values, chosen: Sequence[Estimator], tuning: Tuning) -> Quote:
    estimators = list(dict.fromkeys([*chosen, *(e.stand_in for e in chosen if e.stand_in)]))
    found = {estimator.name: estimator.compute(values, tuning) for estimator in estimators}
    ranked = sorted(estimators, key=lambda estimator: estimator.rank)
    is_safe, reasons = np.ones((len(ranked), len(values)), dtype=bool), dict[int, str]()
    for k, estimator in enumerate(ranked):
        for runs, text in estimator.doubts(values, tuning, found[estimator.name]):
            is_safe[k] &= np.logical_not(runs)
            if not is_safe[k, 0]:
                reasons.setdefault(k, f"not that of {estimator.name}: {text}")
    limits = np.array([found[estimator.name].limit for estimator in ranked])
    is_usable = is_safe & (limits > values.precision)
    # With nothing but intervals of zero width, the widest is the least wrong.
    widest = np.where(is_safe, limits, -np.inf).argmax(axis=0)
    choice = np.where(is_usable.any(axis=0), is_usable.argmax(axis=0), widest)
    lead = np.array([estimator.name for estimator in ranked])[choice]
    why = next((text for k, text in reasons.items() if k < choice[0]), None)
    upper = np.maximum(limits[choice, np.arange(len(values))], 0.0)
    return Quote(
        estimators, found, lead, upper, why and f"The limit of {lead[0]} is quoted, and {why}."
    )
