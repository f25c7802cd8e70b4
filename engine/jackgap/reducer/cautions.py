"""When an interval is not what it seems, say so."""

import math
from collections.abc import Iterator

import numpy as np

from jackgap.errors import counted
from jackgap.precision import DUST
from jackgap.reducer.estimates import NOTICEABLE, Tuning
from jackgap.reducer.quoting import Quote
from jackgap.reducer.values import Values
from jackgap.replication.sampling import BLURRED, VARIED, unit_size

#: Floored returns in a scenario, on average, from which they move an optimal value by about 1e-6.
FREQUENT_FLOORING = 1e-5
#: A study warns of a heavy tail if this share of its runs would.
HEAVY_SHARE = 0.1
NO_TAIL = (
    "These values hold no losses of single scenarios, so the limit makes no allowance for their "
    "tail. It can be too low if a few scenarios carry much of the candidate's loss."
)


def missable_probability(values: Values, confidence: float) -> float | None:
    """The probability below which an event may well be in none of the first run's scenarios."""
    plan = values.plan
    count = plan.n * values.replications // unit_size(plan.sampling)
    if plan.search:
        row = dict(zip(plan.columns, values.array[0, 0], strict=True))
        count = plan.search.tested_size(plan.n, row)
    return missable_among(count, confidence) if count else None


def missable_among(scenarios: int, confidence: float) -> float:
    return -math.expm1(math.log1p(-confidence) / scenarios)


def as_odds(probability: float) -> str:
    return f"about 1 in {float(f'{1 / probability:.2g}'):,.10g}"


def rare_events(probability: float | None, confidence: float) -> str:
    if probability:
        odds = as_odds(probability)
    else:
        odds = f"about {-math.log1p(-confidence):.2g} in all the scenarios that you drew"
    return (
        f"The samples could have missed a rare event, one rarer than {odds}. The limit does not "
        "allow for that."
    )


def heavy_tail(index: float | None, whose: str = "the candidate's", bound: str = "upper") -> str:
    """The warning that a bound rests on losses whose tail may be too heavy for any."""
    estimate = f"is estimated at {index:.2g}" if index else "cannot be estimated from so few"
    return (
        f"A few scenarios carry much of {whose} loss. Its tail index {estimate}, and near 1 or "
        f"below no sample can bound a mean. The {bound} limit allows for a heavy tail, but may "
        f"still be too {'low' if bound == 'upper' else 'high'}. If the loss is in fact bounded, "
        "more scenarios will show that."
    )


def tail_index(shape: float) -> float | None:
    return 1 / float(shape) if DUST < shape < math.inf else None


def about_the_tail(values: Values, quoted: Quote) -> Iterator[str]:
    if quoted.is_heavy.mean() >= HEAVY_SHARE:
        text = heavy_tail(tail_index(float(np.median(values.tail.shape[quoted.is_heavy]))))
        share = f"In {quoted.is_heavy.sum():,} of {len(values):,} runs, `assess` would warn: "
        yield share * (len(values) > 1) + text


def about_the_estimators(
    values: Values, quoted: Quote, tuning: Tuning, *, is_study: bool
) -> list[str]:
    names_by_text: dict[str, list[str]] = {}
    for estimator in quoted.estimators:
        texts = [
            (f"in {count:,} of {len(values):,} runs, " if len(values) > 1 else "") + text
            for runs, text in estimator.troubles(values, quoted.estimates[estimator.name])
            if (count := int(np.sum(runs)))
        ]
        for text in [*texts, *(() if is_study else estimator.weaknesses(values, tuning))]:
            names_by_text.setdefault(text, []).append(estimator.name)
    return [f"{', '.join(names)}: {text}" for text, names in names_by_text.items()]


def about_the_job(
    values: Values, quoted: Quote, tuning: Tuning, truth_error: float
) -> Iterator[str]:
    if tuning.confidence < 0.5:
        yield (
            f"A confidence of {tuning.confidence:g} gives a limit that is usually too low. "
            f"Did you mean --confidence {1 - tuning.confidence:g}?"
        )
    for step in values.plan.steps:
        yield from step.warnings()
    if retries := int(values.per_run("sum", "retries").sum()):
        yield f"Another solver took over {counted(retries, 'solve')} that one could not prove."
    floored = values.per_run("sum", "floored")
    if floored.any() and floored.mean() >= FREQUENT_FLOORING * values.plan.n * values.replications:
        yield (
            f"{int(floored.sum()):,} sampled gross returns were zero or less, and were raised to a "
            "tiny positive floor. The bound is for that floored distribution; lognormal has none."
        )
    if error := truth_error:
        least = min(float(own.standard_error.mean()) for own in quoted.estimates.values())
        if error > NOTICEABLE * least:
            yield (
                f"The true gap's own error ({error:.2g}) is not small beside an estimate's "
                f"({least:.2g}), so bias and coverage are uncertain. Raise --reference-size."
            )


def mostly_slack(
    values: Values, quoted: Quote, true_gap: float | None, slack: str = "bias or noise"
) -> str | None:
    """Says so if over half of the first run's limit is not gap, as far as can be told."""
    plan, upper = values.plan, float(quoted.upper[0])
    if plan.search or plan.fixed_data or not plan.n or not upper > values.precision:
        return None
    if true_gap is None:
        # G1 less G2 - G1, which removes a bias of order 1.
        first, step, _ = values.moments.mean[0]
        true_gap = first - step
    if true_gap >= upper / 2:
        return None
    return f"Most of this limit is {slack}. `jackgap certify` chooses settings for a tighter one."


def even_strata(values: Values) -> str | None:
    if (scheme := values.plan.sampling) not in ("lhs", "sobol"):
        return None
    return (
        f"Under {scheme} sampling the limit can be a little too low where scenarios jump, as "
        f"discrete ones do. --sampling {VARIED if scheme == 'lhs' else BLURRED} avoids that."
    )
