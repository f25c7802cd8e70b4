"""Which limit an assessment quotes: a corrected one only where the values support the correction.

A jackknife takes the bias to fall as a power of n. Where the optimum lies in a tail, or at a kink,
it stays flat and then drops, and the correction is far too large. docs/calibration.md says how the
constants were fixed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from jackgap.arrays import Floats
from jackgap.reducer.estimators import (
    ESTIMATORS,
    PAIRS,
    Estimates,
    Tuning,
    correction_weight,
    t_quantile,
)
from jackgap.reducer.values import Values

#: The first of these that was chosen, and is not in doubt, is quoted.
RANKS = ("calibrated", "adaptive", "mrp", "bagging", "a2rp", "bootstrap", "srp")
SAFE_REPLICATIONS = 30
#: In large samples, no bias falls more slowly than this. A lower order shows a sample too small.
LEAST_ORDER = 0.5
#: A corrected limit must keep this share of its margin, even if the bias falls at this order.
KEPT_MARGIN, STEEP_ORDER = 0.6, 1.5
#: A smaller gain on mrp's limit is not worth an assumption.
LEAST_GAIN = 0.125
#: An error of this share of an estimate's standard error starts to show in the coverage.
NOTICEABLE = 0.1

#: The runs in which something speaks against a correction, and what that is in the first run.
Doubt: TypeAlias = tuple[NDArray[np.bool_] | bool, str]


@dataclass(frozen=True)
class Quote:
    #: The chosen estimators, and mrp if it has to stand in for them.
    estimates: dict[str, Estimates]
    #: For each run, the quoted estimator's name and its limit.
    lead: NDArray[np.str_]
    upper: Floats
    #: Why the first run does not quote the best corrected limit that was chosen.
    reason: str | None


def spoilt_by_slack(values: Values, estimates: Estimates) -> NDArray[np.bool_]:
    """Loose bounds on the halves look like bias, and correcting for them lowers the limit."""
    if "q" not in estimates.details:
        return np.zeros(len(values), dtype=bool)
    shift = values["slack"].mean(axis=1) * correction_weight(estimates.details["q"])
    return shift > np.maximum(NOTICEABLE * estimates.standard_error, values.precision)


def _doubts_in_the_design(values: Values, tuning: Tuning) -> Iterator[Doubt]:
    scheme, r = values.plan.sampling, values.replications
    yield scheme not in PAIRS, f"under {scheme} sampling the bias need not fall as a power of n"
    yield r < SAFE_REPLICATIONS, f"it takes {SAFE_REPLICATIONS} replications to test a correction"
    yield (
        tuning.beta is not None and tuning.beta < (1 + tuning.confidence) / 2 - 1e-9,
        "--beta is below its default, which makes the correction too bold",
    )


def _doubts_in_the_values(
    values: Values, tuning: Tuning, own: Estimates, plain: Estimates, *, split: bool
) -> Iterator[Doubt]:
    p, p_se = own.details["p"], own.details["p_se"]
    yield np.isnan(p), "the halves or quarters show no bias to correct"
    yield spoilt_by_slack(values, own), "the solver's loose bounds could pass for bias"
    yield (
        p - p_se < LEAST_ORDER,
        f"the order of the bias, p = {p[0]:.2f} with a standard error of {p_se[0]:.2f}, is not "
        "clearly above 1/2, so the bias may not yet fall as a power of n",
    )
    yield (
        own.limit > (1 - LEAST_GAIN) * plain.limit,
        "the correction is too small to be worth its assumption",
    )
    step = (values.split_moments if split else values.moments).mean[:, 1]
    steep = plain.estimate - step * correction_weight(np.fmax(p, STEEP_ORDER))
    margin = KEPT_MARGIN * t_quantile(values.replications - 1, tuning.confidence)
    yield (
        own.limit <= np.maximum(steep + margin * plain.standard_error, values.precision),
        "the corrected limit would be too low if the bias fell only a little faster than the "
        "halves and quarters suggest",
    )


def _doubts(name: str, values: Values, tuning: Tuning, found: dict[str, Estimates]) -> list[Doubt]:
    """calibrated corrects more boldly than adaptive, so it needs the support of both."""
    doubts = list(_doubts_in_the_design(values, tuning))
    for each in dict.fromkeys((name, "adaptive")):
        own = found.get(each) or ESTIMATORS[each].compute(values, tuning)
        split = each == "calibrated"
        doubts += _doubts_in_the_values(values, tuning, own, found["mrp"], split=split)
    return doubts


def quote(values: Values, names: Sequence[str], tuning: Tuning) -> Quote:
    found = {name: ESTIMATORS[name].compute(values, tuning) for name in names}
    if any(ESTIMATORS[name].replicated for name in names) and "mrp" not in found:
        found["mrp"] = ESTIMATORS["mrp"].compute(values, tuning)
    ranked = [name for name in RANKS if name in found] or list(names)
    is_safe = np.ones((len(ranked), len(values)), dtype=bool)
    reasons = {"jackknife": "its fixed q is an assumption that the values do not test"}
    for k, name in enumerate(ranked):
        for runs, text in _doubts(name, values, tuning, found) if name in RANKS[:2] else ():
            is_safe[k] &= np.logical_not(runs)
            if not is_safe[k, 0]:
                reasons.setdefault(name, text)
    limits = np.array([found[name].limit for name in ranked])
    is_usable = is_safe & (limits > values.precision)
    # With nothing but intervals of zero width, the widest is the least wrong.
    widest = np.where(is_safe, limits, -np.inf).argmax(axis=0)
    choice = np.where(is_usable.any(axis=0), is_usable.argmax(axis=0), widest)
    lead = np.array(ranked)[choice]
    passed_over = [*ranked[: choice[0]], *(["jackknife"] if lead[0] == "mrp" else [])]
    reason = next(
        (
            f"The limit of {lead[0]} is quoted, and not that of {name}: {reasons[name]}."
            for name in passed_over
            if name in found and name in reasons
        ),
        None,
    )
    return Quote(found, lead, np.maximum(limits[choice, np.arange(len(values))], 0.0), reason)
