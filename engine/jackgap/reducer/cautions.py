"""When an interval is not what it seems, say so."""

import math
from collections.abc import Iterator

import numpy as np

from jackgap.record import Record, version_changes
from jackgap.reducer.estimators import ESTIMATORS, Estimates, Tuning, bias_order
from jackgap.reducer.quoting import NOTICEABLE, SAFE_REPLICATIONS, spoilt_by_slack
from jackgap.reducer.values import Values
from jackgap.sampling import unit_size
from jackgap.sequential import least_size, scheduled_size

#: Floored returns in a scenario, on average, from which they move an optimal value by about 1e-6.
FREQUENT_FLOORING = 1e-5
#: Below these sizes, the calibration table has rows that cover too rarely.
SAFE_SINGLE_SAMPLE, SAFE_RESAMPLES_PER_ROOT_N = 1000, 5
#: As in the paper's Figure 3.
SAFE_BETA = 0.9


def notes(record: Record) -> list[str]:
    found = []
    if record.plan.fixed_data:
        found.append(
            f"The {record.plan.n:,} rows are taken as an independent sample from an unknown "
            "distribution, and the bound is on the gap under that one. It holds only if the "
            "candidate was chosen without these rows."
        )
    if record.truth and record.truth.source == "reference":
        found.append(
            "The true gap is an estimate from a reference sample, with a standard error of "
            f"{record.truth.standard_error:.2g}."
        )
    if changes := version_changes(record.writers):
        found.append(f"The values were solved under several versions: {changes}.")
    return found


def missable_probability(values: Values, confidence: float) -> float | None:
    """The probability below which an event may well be in none of a run's scenarios."""
    plan = values.plan
    if plan.stopping and plan.stopping.version == 1:
        count = scheduled_size(plan.stopping, plan.n, int(values["iterations"][0, 0]))
    elif plan.stopping:
        count = int(values["last_sample"][0, 0])
    else:
        count = plan.n * values.replications // unit_size(plan.sampling)
    return -math.expm1(math.log1p(-confidence) / count) if count else None


def rare_events(values: Values, confidence: float) -> str:
    if probability := missable_probability(values, confidence):
        odds = f"about 1 in {float(f'{1 / probability:.2g}'):,.10g}"
    else:
        odds = f"about {-math.log1p(-confidence):.2g} in all the scenarios that you drew"
    return (
        f"The samples could have missed a rare event, one rarer than {odds}. The limit does not "
        "allow for that."
    )


def warnings(
    record: Record, values: Values, estimates: dict[str, Estimates], tuning: Tuning
) -> list[str]:
    found = list(_about_the_job(record, values, estimates, tuning))
    names_by_text: dict[str, list[str]] = {}
    for name, own in estimates.items():
        for runs, text in _about_an_estimator(values, own):
            if count := int(runs.sum()):
                share = f"in {count:,} of {len(values):,} runs, " if len(values) > 1 else ""
                names_by_text.setdefault(share + text, []).append(name)
        # A study measures its own coverage.
        for text in _known_weaknesses(name, values, tuning) if record.command == "assess" else ():
            names_by_text.setdefault(text, []).append(name)
    return found + [f"{', '.join(names)}: {text}" for text, names in names_by_text.items()]


def _known_weaknesses(name: str, values: Values, tuning: Tuning) -> Iterator[str]:
    estimator, plan, r = ESTIMATORS[name], values.plan, values.replications
    if estimator.replicated and name != "mrp" and r < SAFE_REPLICATIONS:
        yield (
            f"with only {r} replications, a corrected interval can cover less often than it "
            f"claims. Use -r {SAFE_REPLICATIONS} or more, or mrp."
        )
    if not (estimator.replicated or estimator.sequential) and plan.n < SAFE_SINGLE_SAMPLE:
        yield (
            f"from one sample of only {plan.n}, the interval can cover less often than it claims. "
            f"Use {SAFE_SINGLE_SAMPLE:,} scenarios or more, or mrp."
        )
    enough = math.ceil(SAFE_RESAMPLES_PER_ROOT_N * math.sqrt(plan.n))
    if name == "bagging" and plan.resamples < enough:
        yield f"its variance is noisy with so few resamples. Use --resamples {enough} or more."
    if name in ("srp", "bootstrap"):
        yield (
            "the interval is too short when samples often return the candidate itself, as at a "
            "corner. Check it against a2rp or bagging."
        )
    if name == "adaptive" and (tuning.beta or 1) < SAFE_BETA:
        yield f"with beta below {SAFE_BETA:g}, the interval covers less often than it claims."
    if name == "jackknife" and plan.parts < 4:
        yield (
            "the interval is too short if the bias falls faster than q assumes, as it often does "
            "in linear programs. Add adaptive, which estimates that order."
        )
    elif name == "jackknife":
        p, p_se, _ = bias_order(values.moments, values.precision)
        if p[0] - 2 * p_se[0] > tuning.q:
            yield (
                f"the bias falls faster (p = {p[0]:.2f}) than q = {tuning.q:g} assumes, so it is "
                "over-corrected and the limit may be too low. Use adaptive."
            )


def _about_the_job(
    record: Record, values: Values, estimates: dict[str, Estimates], tuning: Tuning
) -> Iterator[str]:
    if tuning.confidence < 0.5:
        yield (
            f"A confidence of {tuning.confidence:g} gives a limit that is usually too low. "
            f"Did you mean --confidence {1 - tuning.confidence:g}?"
        )
    if (stopping := values.plan.stopping) and stopping.version == 1:
        yield (
            "This store keeps the sequential rule of jackgap 1.0, which can certify from a small "
            "sample and miss rare events. For a certificate to rely on, give --out a new folder."
        )
    elif stopping and stopping.budget < (needed := 3 * least_size(stopping)):
        yield f"A step that can certify draws {needed:,} scenarios or more. Raise --budget."
    if retries := int(values["retries"].sum()):
        yield f"{retries:,} solves missed their tolerance, and were done again by another solver."
    floored = values["floored"]
    if floored.any() and floored.mean() >= FREQUENT_FLOORING * values.plan.n:
        yield (
            f"{int(floored.sum()):,} sampled gross returns were zero or less, and were raised to a "
            "tiny positive floor. The bound is for that floored distribution; lognormal has none."
        )
    if record.truth and (error := record.truth.standard_error):
        least = min(float(own.standard_error.mean()) for own in estimates.values())
        if error > NOTICEABLE * least:
            yield (
                f"The true gap's own error ({error:.2g}) is not small beside an estimate's "
                f"({least:.2g}), so bias and coverage are uncertain. Raise --reference-size."
            )


def _about_an_estimator(values: Values, own: Estimates) -> Iterator[tuple[np.ndarray, str]]:
    if values.plan.stopping:
        yield (
            np.isnan(own.limit),
            "the budget ran out, and the solution is not certified. Raise --budget or --tolerance.",
        )
        yield (
            ~np.isnan(own.limit) & (own.standard_error == 0),
            "the last samples all gave the same solution, so the interval has no sampling error. "
            "It may be optimal, or they may have missed rare scenarios. Try a larger -n.",
        )
        return
    if "p" in own.details:
        yield (
            np.isnan(own.details["p"]),
            "the halves or quarters show no bias beyond the solver's tolerance, so its order p is "
            "undefined and no correction was applied.",
        )
    cut = own.limit < -values.precision
    yield (
        cut,
        "the upper limit was negative and is cut off at 0. That zero-width interval comes from "
        "over-correction, and does not prove the candidate optimal. Use mrp, or a larger -r.",
    )
    yield (
        ~cut & (np.minimum(own.standard_error, own.limit) <= values.precision),
        "the interval has zero width, or no sampling error. The candidate may be optimal, or the "
        "samples may have missed rare scenarios. Try a larger -n or -r.",
    )
    yield (
        spoilt_by_slack(values, own),
        f"the solver's bounds have a slack of up to {values['slack'].max():.3g}, enough to spoil "
        "the jackknife. Use mrp, which stays valid, or tighten --time-limit and --mip-gap.",
    )
