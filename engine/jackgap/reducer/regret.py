"""A decision's expected regret: how much worse it does than a planner with perfect information.

It is the decision's optimality gap plus the expected value of perfect information (EVPI). So the
regret of any decision is an upper bound on the EVPI, and the regret less the gap is the EVPI.
With a CVaR, both sides are measured by it, each with a threshold of its own.
"""

from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.models.risk import MeanCvarMeasure
from jackgap.reducer.estimates import t_quantile
from jackgap.replication.foresight import Outcomes
from jackgap.replication.tail import tail_of

#: With a CVaR, this share of the scenarios serves only to set thresholds for the others.
HELD_OUT = 0.2


class Regret(NamedTuple):
    """What is known of the regrets of a candidate and of the best solution."""

    #: An estimate of the candidate's, and a lower bound on it.
    of_candidate: float
    at_least: float
    #: An estimate of the best solution's, and an upper bound on it.
    of_best: float
    at_most: float
    #: Whether the regrets have so heavy a tail that the upper bound is in doubt.
    is_heavy: bool = False


def exact_regret(
    outcomes: Outcomes, probabilities: Floats, risk: MeanCvarMeasure, threshold: float
) -> Regret:
    """Compute it from all the scenarios. The ``threshold`` is the candidate's own."""
    sign, foresight = risk.sign, risk.best_objectives(outcomes.foresight, probabilities)
    candidate, best = (
        max(0.0, sign * float(probabilities @ (objectives - foresight)))
        for objectives in (
            risk.objectives(outcomes.candidate, threshold),
            risk.best_objectives(_feasible_best(outcomes), probabilities),
        )
    )
    slack = risk.steepest * float(probabilities @ outcomes.slack)
    return Regret(candidate, candidate - slack, best, best)


def sampled_regret(
    outcomes: Outcomes, risk: MeanCvarMeasure, threshold: float, levels: tuple[float, float]
) -> Regret:
    """Bound it from independent scenarios, below and above at these two confidence ``levels``.

    A threshold that is fitted to the scenarios flatters its side, and one from others does the
    opposite. Each bound takes the one that errs outwards.
    """
    outcomes, sign = outcomes._replace(best=_feasible_best(outcomes)), risk.sign
    held = int(HELD_OUT * len(outcomes.best)) if risk.weight else 0
    fitting, used = outcomes.part(slice(held or None)), outcomes.part(slice(held, None))
    foresight = risk.objectives(used.foresight, risk.value_at_risk(fitting.foresight))
    low = sign * (risk.objectives(used.candidate, threshold) - foresight)
    best = risk.objectives(used.best, risk.value_at_risk(fitting.best))
    high = sign * (best - risk.best_objectives(used.foresight))
    fitted = risk.best_objectives(outcomes.foresight)
    estimates = [
        sign * float(np.mean(objectives - fitted))
        for objectives in (
            risk.objectives(outcomes.candidate, threshold),
            risk.best_objectives(outcomes.best),
        )
    ]
    at_least = -_upper_bound(risk.steepest * used.slack - low, levels[0])[0]
    return Regret(estimates[0], at_least, estimates[1], *_upper_bound(high, levels[1]))


def _feasible_best(outcomes: Outcomes) -> Floats:
    """Return the best solution's objectives, or the candidate's if it has proved infeasible."""
    return outcomes.best if np.isfinite(outcomes.best).all() else outcomes.candidate


def _upper_bound(values: Floats, level: float) -> tuple[float, bool]:
    """Return Student's t bound on a mean with the allowance for its tail, and if that is heavy."""
    count, tail = len(values), tail_of([values])
    error = float(values.std(ddof=1)) / count**0.5
    (allowance,) = tail.allowance(error, level)
    bound = values.mean() + t_quantile(count - 1, level) * error + allowance
    return float(bound), bool(allowance and tail.is_heavy(count)[0])
