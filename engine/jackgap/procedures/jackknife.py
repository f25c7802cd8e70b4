"""The multiple replications procedure (MRP), and the jackknife estimators that correct its bias.

MRP (Mak, Morton and Wood, 1999) averages the candidate's gap over r independent SAA problems. The
generalised and the adaptive jackknife (Partani, Morton and Popova, 2006) estimate that mean's bias
from the halves and quarters of each sample, and subtract it.

A jackknife takes the bias to fall as a power of n. Where the optimum lies in a tail, or at a kink,
it stays flat and then drops, and the correction is far too large. So a corrected bound is reported
only where the values support it. docs/explanation/method.md has the formulas.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jackgap.arrays import Floats, Indices
from jackgap.models.streams import Purpose
from jackgap.procedures.family import Family, PlanningContext, with_step
from jackgap.reducer.estimates import (
    NOTICEABLE,
    Estimates,
    Estimator,
    EstimatorSettings,
    RunWarning,
    t_quantile,
    zero_width,
)
from jackgap.reducer.values import Moments, Values
from jackgap.replication.plan import SPLIT_COLUMNS, Plan
from jackgap.replication.sampling import nested_blocks, shuffled_rows
from jackgap.replication.schemes import Dependence
from jackgap.replication.steps import Replication, Step

CALIBRATED_FLOOR, CALIBRATED_BETA = 0.75, 0.8
#: Stratified samples shrink the bias as fast as 1 / n^3, and a q below its order is unsafe.
STRATIFIED_Q = 3.0
#: Below these, the calibration table and the paper's Figure 3 show too low a coverage.
SAFE_REPLICATIONS, SAFE_BETA = 30, 0.9
#: The tests below pass a wrong correction rarely, but not rarely enough for a higher level.
SAFE_CONFIDENCE = 0.95
#: A bias that is a power of n has an order from 1/2 to 1; the rest allows for the error of p.
LEAST_ORDER, MOST_ORDER = 0.5, 1.25
#: Under a power law, G1 varies between samples at least this much, beside G2 - G1.
LEAST_NOISE = 0.9
#: A corrected bound must keep this share of its margin, even if the bias falls at this order.
KEPT_MARGIN, STEEP_ORDER = 0.3, 1.5
#: It may lie this many standard errors below the plain estimate, and must gain this much on mrp.
MOST_ERRORS, LEAST_GAIN = 2, 0.15


@dataclass(frozen=True)
class Splits(Step):
    """The step that solves the halves and quarters of several partitions of a sample.

    The first of the ``splits`` partitions is the consecutive one, and the rest are random.
    """

    splits: int
    label = "splits"
    columns = repeatable = SPLIT_COLUMNS

    @property
    def partitions(self) -> int:
        return self.splits

    def subsets(self, replication: Replication) -> list[Indices]:
        rng, n = replication.stream(Purpose.SPLITS), len(replication.sample)
        orders = [shuffled_rows(rng, n, replication.scheme) for _ in range(self.splits - 1)]
        return [block for order in orders for block in nested_blocks(order, 4)[1:]]

    def values(self, replication: Replication) -> Mapping[str, float]:
        optima = np.reshape(
            [best.value for best in replication.solves[1 : 1 + 6 * self.splits]], (-1, 6)
        )
        return {"split_half": optima[:, :2].mean(), "split_quarter": optima[:, 2:].mean()}


def _plan(plan: Plan, context: PlanningContext) -> Plan:
    return (
        with_step(plan, Splits(context.choices.splits)) if "calibrated" in context.names else plan
    )


def correction_weight(q: Floats) -> Floats:
    """Return 1 / (2^q - 1), in a form that is accurate for small q and cannot overflow."""
    return np.exp2(-q) / -np.expm1(-q * math.log(2))


def _corrected(
    values: Values,
    moments: Moments,
    tuning: EstimatorSettings,
    q: Floats,
    q_gradient: Floats | None = None,
) -> Estimates:
    """Compute the generalised jackknife, G1 - (G2 - G1) / (2^q - 1), and its bound.

    With a gradient, the interval carries the variance of q and the skewness of the estimate.
    """
    step = moments.mean[:, 1]
    # A step within the solver's error is no evidence of bias, and a small q would magnify it.
    weight = np.where(step > values.precision, correction_weight(q), 0.0)
    form = np.column_stack([np.ones_like(weight), -weight, np.zeros_like(weight)])
    if q_gradient is not None:
        form += (step * math.log(2) * weight * (1 + weight))[:, None] * q_gradient
    estimate, error = moments.mean[:, 0] - weight * step, moments.standard_error(form)
    quantile = t_quantile(values.replications - 1, tuning.confidence)
    # Gaps are skewed to the right, so a low mean tends to come with a low standard error. The
    # first Cornish-Fisher term of the t statistic allows for that; it may only widen the interval.
    skewness = 0.0 if q_gradient is None else np.maximum(moments.skewness(form), 0.0)
    margin = quantile + skewness * (2 * quantile**2 + 1) / 6
    return Estimates(estimate, error, estimate + margin * error)


def bias_order(moments: Moments, precision: float) -> tuple[Floats, Floats, Floats]:
    """Estimate the order of the bias, p = log2((G4 - G2) / (G2 - G1)).

    Returns p, its delta-method standard error, and its gradient in the three means. Where either
    difference is zero to within ``precision``, p and its error are NaN.
    """
    defined = moments.mean[:, 1:].min(axis=1) > precision
    b, a = np.where(defined, moments.mean[:, 1:].T, 1.0)
    gradient = np.column_stack([np.zeros_like(a), -1 / b, 1 / a]) * defined[:, None] / math.log(2)
    undefined = np.where(defined, 0.0, np.nan)
    return np.log2(a / b) + undefined, moments.standard_error(gradient) + undefined, gradient


def _adapted(
    values: Values,
    moments: Moments,
    tuning: EstimatorSettings,
    floor: float,
    beta: float,
    *,
    carry: bool,
) -> Estimates:
    """Compute the adaptive jackknife, whose q is an upper bound on p at the level ``beta``.

    With ``carry``, the interval allows for the variance of q.
    """
    p, p_se, gradient = bias_order(moments, values.precision)
    q = np.maximum(p, floor) + t_quantile(values.replications - 1, beta) * p_se
    q = np.where(np.isnan(q), np.inf, q)
    estimates = _corrected(values, moments, tuning, q, gradient if carry else None)
    estimates.details.update(p=p, p_se=p_se, q=q, beta=np.full(len(values), beta))
    return estimates


def mrp(values: Values, tuning: EstimatorSettings) -> Estimates:
    """The multiple replications procedure: valid, but biased."""
    return _corrected(values, values.moments, tuning, np.full(len(values), np.inf))


def jackknife(values: Values, tuning: EstimatorSettings) -> Estimates:
    """The generalised jackknife: removes a bias of the order q."""
    q = np.full(len(values), float(tuning.q))
    estimates = _corrected(values, values.moments, tuning, q)
    estimates.details["q"] = q
    return estimates


def adaptive(values: Values, tuning: EstimatorSettings) -> Estimates:
    """The adaptive jackknife: estimates the bias's order too."""
    beta = tuning.beta or (1 + tuning.confidence) / 2
    return _adapted(values, values.moments, tuning, 0.5, beta, carry=False)


def calibrated(values: Values, tuning: EstimatorSettings) -> Estimates:
    """The adaptive jackknife over several partitions of a sample."""
    moments = values.split_moments
    return _adapted(values, moments, tuning, CALIBRATED_FLOOR, CALIBRATED_BETA, carry=True)


def _spoilt_by_slack(values: Values, estimates: Estimates) -> NDArray[np.bool_]:
    """Flag the runs in which a solver's loose bounds on the halves could pass for bias."""
    shift = values.per_run("mean", "slack") * correction_weight(estimates.details["q"])
    return shift > np.maximum(NOTICEABLE * estimates.standard_error, values.precision)


def _objections_to_settings(values: Values, tuning: EstimatorSettings) -> Iterator[RunWarning]:
    """Yield the reasons not to report a correction that follow from the settings alone."""
    scheme, r = values.plan.scheme, values.replications
    yield (
        scheme.is_stratified,
        f"under {scheme.name} sampling the bias need not fall as a power of n",
    )
    yield r < SAFE_REPLICATIONS, f"it takes {SAFE_REPLICATIONS} replications to test a correction"
    yield (
        tuning.confidence > SAFE_CONFIDENCE,
        f"above {SAFE_CONFIDENCE:.0%} confidence, a correction fails more often than is allowed",
    )
    yield (
        tuning.beta is not None and tuning.beta < (1 + tuning.confidence) / 2 - 1e-9,
        "--beta is below its default, which makes the correction too bold",
    )


def _objections_to_values(
    values: Values, tuning: EstimatorSettings, corrected: Estimates, moments: Moments
) -> Iterator[RunWarning]:
    """Yield the tests of whether the bias falls as a power of n, and a correction is worth it."""
    p, plain = corrected.details["p"], mrp(values, tuning)
    yield np.isnan(p), "the halves or quarters show no bias to correct"
    yield _spoilt_by_slack(values, corrected), "the solver's loose bounds could pass for bias"
    order = f"the order of the bias, p = {p[0]:.2f}, is"
    yield p < LEAST_ORDER, f"{order} below 1/2, so the bias does not yet fall as a power of n"
    yield (
        corrected.bound > (1 - LEAST_GAIN) * plain.bound,
        "the gain is too small for its assumption",
    )
    yield p > MOST_ORDER, f"{order} well above 1, so the bias may be vanishing faster than a power"
    yield (
        plain.standard_error < LEAST_NOISE * np.sqrt(moments.covariance[:, 1, 1]),
        "the full problems vary too little beside their halves, so their bias may be gone already",
    )
    steep = plain.estimate - moments.mean[:, 1] * correction_weight(np.fmax(p, STEEP_ORDER))
    steep += KEPT_MARGIN * (plain.bound - plain.estimate)
    least = np.maximum(steep, plain.estimate - MOST_ERRORS * plain.standard_error)
    yield (
        corrected.bound <= np.maximum(least, values.precision),
        "the corrected bound would be too low if the bias fell only a little faster than the "
        "halves and quarters suggest",
    )


def _adaptive_objections(
    values: Values, tuning: EstimatorSettings, corrected: Estimates
) -> Iterator[RunWarning]:
    yield from _objections_to_settings(values, tuning)
    yield from _objections_to_values(values, tuning, corrected, values.moments)


def _calibrated_objections(
    values: Values, tuning: EstimatorSettings, corrected: Estimates
) -> Iterator[RunWarning]:
    """Yield the tests of both adaptive and calibrated, since the latter corrects more boldly."""
    yield from _objections_to_settings(values, tuning)
    yield from _objections_to_values(values, tuning, corrected, values.split_moments)
    yield from _objections_to_values(values, tuning, adaptive(values, tuning), values.moments)


def _run_warnings(values: Values, corrected: Estimates) -> Iterator[RunWarning]:
    """Yield the warnings about single runs of a corrected estimator."""
    if "p" in corrected.details:
        yield (
            np.isnan(corrected.details["p"]),
            "the halves or quarters show no bias beyond the solver's tolerance, so its order p is "
            "undefined and no correction was applied.",
        )
    yield from zero_width(values, corrected)
    slack = values.per_run("max", "slack").max()
    yield (
        _spoilt_by_slack(values, corrected),
        f"the solver's bounds have a slack of up to {slack:.3g}, enough to spoil the jackknife. "
        "Use mrp, which stays valid, or tighten --time-limit and --mip-gap.",
    )


def _setting_warnings(name: str, values: Values, tuning: EstimatorSettings) -> Iterator[str]:
    """Yield the warnings about settings under which a corrected estimator undercovers."""
    if (r := values.replications) < SAFE_REPLICATIONS:
        yield (
            f"with only {r} replications, a corrected interval can cover less often than it "
            f"claims. Use -r {SAFE_REPLICATIONS} or more, or mrp."
        )
    if name == "adaptive" and (tuning.beta or 1) < SAFE_BETA:
        yield f"with beta below {SAFE_BETA:g}, the interval covers less often than it claims."
    if name == "jackknife" and values.plan.parts < 4:
        yield (
            "the interval is too short if the bias falls faster than q assumes, as it often does "
            "in linear programs. Add adaptive, which estimates that order."
        )
    elif name == "jackknife":
        p, p_se, _ = bias_order(values.moments, values.precision)
        if p[0] - 2 * p_se[0] > tuning.q:
            yield (
                f"the bias falls faster (p = {p[0]:.2f}) than q = {tuning.q:g} assumes, so it is "
                "over-corrected and the bound may be too low. Use adaptive."
            )


def _correction(
    compute: Callable[[Values, EstimatorSettings], Estimates], **fields: Any
) -> Estimator:
    """Make the record of a corrected estimator, for which MRP stands in."""
    name = compute.__name__
    plain = replace(MRP, name=name, compute=compute, stand_in=MRP)
    return replace(
        plain,
        run_warnings=_run_warnings,
        setting_warnings=partial(_setting_warnings, name),
        **fields,
    )


_FIXED_Q = [(True, "its fixed q is an assumption that the values do not test")]
MRP = Estimator("mrp", mrp, rank=40, replicated=True, dependence=Dependence.WHOLE_SAMPLE)
JACKKNIFE = _correction(jackknife, rank=30, parts=2, objections=lambda *_: _FIXED_Q)
ADAPTIVE = _correction(adaptive, rank=20, parts=4, objections=_adaptive_objections)
CALIBRATED = _correction(
    calibrated,
    rank=10,
    parts=4,
    objections=_calibrated_objections,
    columns=SPLIT_COLUMNS,
    dependence=Dependence.WITHIN_UNITS,
)
FAMILY = Family(
    (MRP, JACKKNIFE, ADAPTIVE, CALIBRATED), _plan, (Splits,), {"splits": ("calibrated",)}
)
