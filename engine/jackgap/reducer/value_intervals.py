"""Two-sided confidence intervals on the candidate's objective value and on the optimal value."""

import math
from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats
from jackgap.reducer.estimates import t_quantile
from jackgap.reducer.values import Values


@dataclass(frozen=True)
class Intervals:
    """An interval for each run, in the model's own sense."""

    estimate: Floats
    lower: Floats
    upper: Floats


def _mean_intervals(values: Values, column: str, confidence: float) -> Intervals:
    """Return Student's t interval on the mean of one column."""
    count = values.replications
    if count > 1:
        deviation = values.per_run("sd", column)
    else:
        count, deviation = values.plan.n, values.first(f"{column}_sd")
    mean = values.per_run("mean", column)
    margin = t_quantile(count - 1, (1 + confidence) / 2) * deviation / math.sqrt(count)
    return Intervals(mean, mean - margin, mean + margin)


def value_intervals_of(values: Values, confidence: float) -> dict[str, Intervals]:
    """Return the intervals on both values, if the values allow any.

    The optimal value is no worse than the candidate's, and no better than the mean SAA optimum.
    Each side takes half of the error probability. Its estimate is that optimistic mean.
    """
    if values.replications == 1 and "full_sd" not in values.plan.columns:
        return {}
    candidate, best = (_mean_intervals(values, name, confidence) for name in ("candidate", "full"))
    if values.maximise:
        optimal = Intervals(best.estimate, np.minimum(candidate.lower, best.estimate), best.upper)
    else:
        optimal = Intervals(best.estimate, best.lower, np.maximum(candidate.upper, best.estimate))
    return {"candidate_value": candidate, "optimal_value": optimal}
