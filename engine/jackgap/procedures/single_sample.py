"""Bayraksan and Morton's single and averaged two-replication procedures, SRP and A2RP.

Each solves one sample, and takes its standard error from the variance over that sample's scenarios.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats
from jackgap.procedures.family import Family, PlanningContext, with_step
from jackgap.reducer.estimates import Estimates, Estimator, EstimatorSettings, normal_quantile
from jackgap.reducer.values import Values
from jackgap.replication.plan import Plan
from jackgap.replication.schemes import Dependence
from jackgap.replication.steps import Replication, Step

#: Standard deviations over the scenarios: of the candidate's objective, of the objective of the
#: full problem's solution, and of the differences between the two kinds.
SPREAD_COLUMNS = ("candidate_sd", "full_sd", "gap_sd")
HALF_SPREAD_COLUMNS = ("half_1_gap_sd", "half_2_gap_sd")
#: Below this size, the calibration table has rows that cover too rarely.
SAFE_SAMPLE = 1000


@dataclass(frozen=True)
class Spreads(Step):
    """The step that measures standard deviations over the scenarios of one sample."""

    #: The finest division whose solutions are evaluated scenario by scenario: 1 or 2.
    spreads: int
    label, is_first_only, reads_solutions = "spreads", True, True

    @property
    def columns(self) -> tuple[str, ...]:
        return SPREAD_COLUMNS + (HALF_SPREAD_COLUMNS if self.spreads == 2 else ())

    def values(self, replication: Replication) -> Mapping[str, float]:
        unit, sample, candidate = (
            replication.scheme.unit_size,
            replication.sample,
            replication.candidate_values,
        )

        def spread(values: Floats) -> float:
            # Scaled so that it gives the mean's standard error when divided by sqrt(scenarios).
            return float(values.reshape(-1, unit).mean(axis=1).std(ddof=1) * math.sqrt(unit))

        best = replication.model.evaluate(replication.solves[0].x, sample)
        each = [candidate, best, best - candidate]
        for k in (1, 2) if self.spreads == 2 else ():
            rows = replication.subsets[k]
            each.append(
                replication.model.evaluate(replication.solves[k].x, sample[rows]) - candidate[rows]
            )
        return dict(zip(self.columns, map(spread, each), strict=True))


def with_spreads(plan: Plan, context: PlanningContext) -> Plan:
    """Add the `Spreads` step, which every procedure of one sample needs for its value intervals."""
    return with_step(plan, Spreads(max(e.parts for e in context.estimators if not e.replicated)))


def first_gap(values: Values, *columns: str) -> Floats:
    """Return the gap in each run's first replication, by the mean of some optimal values."""
    gap = np.mean([values.first(name) for name in columns], axis=0) - values.first("candidate")
    return gap if values.maximise else -gap


def normal_interval(estimate: Floats, error: Floats, tuning: EstimatorSettings) -> Estimates:
    return Estimates(estimate, error, estimate + normal_quantile(tuning.confidence) * error)


def srp(values: Values, tuning: EstimatorSettings) -> Estimates:
    """The single replication procedure: one sample, one solve."""
    error = values.first("gap_sd") / math.sqrt(values.plan.n)
    return normal_interval(first_gap(values, "full"), error, tuning)


def a2rp(values: Values, tuning: EstimatorSettings) -> Estimates:
    """The averaged two-replication procedure: two halves."""
    variance = np.mean([values.first(name) ** 2 for name in HALF_SPREAD_COLUMNS], axis=0)
    error = np.sqrt(variance / values.plan.n)
    return normal_interval(first_gap(values, "half_1", "half_2"), error, tuning)


def if_small(values: Values, _tuning: EstimatorSettings) -> Iterator[str]:
    """Warn of a single sample that is too small for the normal approximation."""
    if (n := values.plan.n) < SAFE_SAMPLE:
        advice = f" Use {SAFE_SAMPLE:,} scenarios or more, or mrp." * (not values.plan.fixed_data)
        text = f"from one sample of only {n}, the interval can cover less often than it claims."
        yield text + advice


def at_corners(values: Values, tuning: EstimatorSettings) -> Iterator[str]:
    """Warn that the variance vanishes when the SAA solution is the candidate itself."""
    yield from if_small(values, tuning)
    yield (
        "the interval is too short when samples often return the candidate itself, as at a "
        f"corner. Check it against {'a2rp or ' * (not values.plan.fixed_data)}bagging."
    )


SRP = Estimator(
    "srp",
    srp,
    rank=80,
    columns=("gap_sd",),
    dependence=Dependence.WITHIN_UNITS,
    setting_warnings=at_corners,
)
A2RP = Estimator(
    "a2rp",
    a2rp,
    60,
    2,
    HALF_SPREAD_COLUMNS,
    dependence=Dependence.WITHIN_UNITS,
    setting_warnings=if_small,
)
FAMILY = Family((SRP, A2RP), with_spreads, (Spreads,))
