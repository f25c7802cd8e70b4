"""Two-sided intervals on the candidate's objective value and on the optimal value."""

import math
from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats
from jackgap.reducer.estimates import t_quantile
from jackgap.reducer.values import Values


@dataclass(frozen=True)
class Limits:
    """One entry for each run, in the model's own sense."""

    estimate: Floats
    lower: Floats
    upper: Floats


def _mean_limits(values: Values, column: str, confidence: float) -> Limits:
    count = values.replications
    if count > 1:
        deviation = values.per_run("sd", column)
    else:
        count, deviation = values.plan.n, values.first(f"{column}_sd")
    mean = values.per_run("mean", column)
    margin = t_quantile(count - 1, (1 + confidence) / 2) * deviation / math.sqrt(count)
    return Limits(mean, mean - margin, mean + margin)


def objective_limits(values: Values, confidence: float) -> dict[str, Limits]:
    """The optimal value is no worse than the candidate's, and no better than a sample optimum's
    mean. Each side takes half of the error probability. Its estimate is that optimistic mean.
    """
    if values.replications == 1 and "full_sd" not in values.plan.columns:
        return {}
    own, best = (_mean_limits(values, name, confidence) for name in ("candidate", "full"))
    if values.maximise:
        optimal = Limits(best.estimate, np.minimum(own.lower, best.estimate), best.upper)
    else:
        optimal = Limits(best.estimate, best.lower, np.maximum(own.upper, best.estimate))
    return {"candidate_value": own, "optimal_value": optimal}
