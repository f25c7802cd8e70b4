"""The notes and warnings that say when a confidence bound is less reliable than it looks."""

import math
from collections.abc import Iterator

import numpy as np

from jackgap.errors import counted
from jackgap.notes import Note, as_notes
from jackgap.precision import ROUNDING_ERROR
from jackgap.reducer.estimates import NOTICEABLE, EstimatorSettings
from jackgap.reducer.reported import ReportedBound
from jackgap.reducer.values import Values

#: Floored returns in a scenario, on average, from which they move an optimal value by about 1e-6.
FREQUENT_FLOORING = 1e-5
#: A study warns of a heavy tail if this share of its runs would.
HEAVY_SHARE = 0.1
MORE_SCENARIOS = " If the loss is in fact bounded, more scenarios will show that."
NO_TAIL = Note(
    "no-tail-allowance",
    "These values hold no losses of single scenarios, so the bound makes no allowance for their "
    "tail. It can be too low if a few scenarios carry much of the candidate's loss.",
)


def missable_probability(values: Values, confidence: float) -> float | None:
    """Return the probability below which an event may well be absent from the whole first run."""
    plan = values.plan
    count = plan.n * values.replications // plan.scheme.unit_size
    if plan.sequential:
        row = dict(zip(plan.columns, values.array[0, 0], strict=True))
        count = plan.sequential.tested_size(plan.n, row)
    return missable_among(count, confidence) if count else None


def missable_among(scenarios: int, confidence: float) -> float:
    """Return the probability of an event that so many scenarios meet with this confidence."""
    return -math.expm1(math.log1p(-confidence) / scenarios)


def as_odds(probability: float) -> str:
    return f"about 1 in {float(f'{1 / probability:.2g}'):,.10g}"


def rare_events_note(probability: float | None, confidence: float) -> Note:
    if probability:
        odds = as_odds(probability)
    else:
        odds = f"about {-math.log1p(-confidence):.2g} in all the scenarios that you drew"
    return Note(
        "rare-events",
        f"The samples could have missed a rare event, one rarer than {odds}. The bound does not "
        "allow for that.",
    )


def heavy_tail_warning(
    index: float | None, whose: str = "the candidate's", side: str = "upper"
) -> str:
    """Word the warning that a bound rests on losses whose tail may be too heavy for any."""
    estimate = f"is estimated at {index:.2g}" if index else "cannot be estimated from so few"
    return (
        f"A few scenarios carry much of {whose} loss. Its tail index {estimate}, and near 1 or "
        f"below no sample can bound a mean. The {side} bound allows for a heavy tail, but may "
        f"still be too {'low' if side == 'upper' else 'high'}."
    )


def tail_index(shape: float) -> float | None:
    """Return the Pareto index of a tail of this shape, if the shape could be estimated."""
    return 1 / float(shape) if ROUNDING_ERROR < shape < math.inf else None


def tail_warnings(values: Values, reported: ReportedBound) -> Iterator[Note]:
    if (is_heavy := reported.is_heavy).mean() >= HEAVY_SHARE:
        text = heavy_tail_warning(tail_index(float(np.median(reported.tail.shape[is_heavy]))))
        text += "" if values.plan.fixed_data else MORE_SCENARIOS
        share = f"In {is_heavy.sum():,} of {len(values):,} runs, `assess` would warn: "
        yield Note("heavy-tail", share * (len(values) > 1) + text)


def estimator_warnings(
    values: Values, reported: ReportedBound, tuning: EstimatorSettings, *, is_study: bool
) -> list[Note]:
    """Collect each estimator's warnings. One that several share is given once, with their names."""
    names_by_text: dict[str, list[str]] = {}
    for estimator in reported.estimators:
        texts = [
            (f"in {count:,} of {len(values):,} runs, " if len(values) > 1 else "") + text
            for runs, text in estimator.run_warnings(values, reported.estimates[estimator.name])
            if (count := int(np.sum(runs)))
        ]
        for text in [*texts, *(() if is_study else estimator.setting_warnings(values, tuning))]:
            names_by_text.setdefault(text, []).append(estimator.name)
    return [Note("estimator", f"{', '.join(who)}: {text}") for text, who in names_by_text.items()]


def job_warnings(
    values: Values, reported: ReportedBound, tuning: EstimatorSettings, true_gap_error: float
) -> Iterator[Note]:
    """Yield the warnings that concern the options, the solvers or the true gap."""
    if tuning.confidence < 0.5:
        yield Note(
            "options",
            f"A confidence of {tuning.confidence:g} gives a bound that is usually too low. "
            f"Did you mean --confidence {1 - tuning.confidence:g}?",
        )
    for step in values.plan.steps:
        yield from as_notes("options", step.warnings())
    if retries := int(values.per_run("sum", "retries").sum()):
        solves = counted(retries, "solve")
        yield Note("solver", f"Another solver took over {solves} that one could not prove.")
    floored = values.per_run("sum", "floored")
    if floored.any() and floored.mean() >= FREQUENT_FLOORING * values.plan.n * values.replications:
        yield Note(
            "floored",
            f"{int(floored.sum()):,} sampled gross returns were zero or less, and were raised to a "
            "tiny positive floor. The bound is for that floored distribution; lognormal has none.",
        )
    least = min(float(each.standard_error.mean()) for each in reported.estimates.values())
    if true_gap_error > NOTICEABLE * least:
        yield Note(
            "true-gap",
            f"The true gap's own error ({true_gap_error:.2g}) is not small beside an estimate's "
            f"({least:.2g}), so bias and coverage are uncertain. Raise --reference-size.",
        )


def mostly_bias_note(
    values: Values, reported: ReportedBound, true_gap: float | None, excess: str = "bias or noise"
) -> Note | None:
    """Say so if over half of the first run's bound is not gap, as far as can be told."""
    plan, upper = values.plan, float(reported.upper[0])
    if plan.sequential or plan.fixed_data or not plan.n or not upper > values.precision:
        return None
    if true_gap is None:
        # G1 less G2 - G1, which removes a bias of order 1.
        first, step, _ = values.moments.mean[0]
        true_gap = first - step
    text = f"Most of this bound is {excess}. `jackgap certify` chooses settings for a tighter one."
    return None if true_gap >= upper / 2 else Note("mostly-bias", text)


def stratification_note(values: Values) -> Note | None:
    """Recommend a safer sampling scheme, if there is one."""
    if not (scheme := values.plan.scheme).safer:
        return None
    return Note(
        "stratification",
        f"Under {scheme.name} sampling the bound can be a little too low where scenarios jump, as "
        f"discrete ones do. --sampling {scheme.safer} avoids that.",
    )
