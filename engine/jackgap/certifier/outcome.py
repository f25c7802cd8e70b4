"""Put a finding together as a certificate."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from jackgap.arrays import by_name
from jackgap.certifier.look import MORE_TIME
from jackgap.certifier.terms import Finding, Terms
from jackgap.models.base import Model
from jackgap.models.staged import Staged
from jackgap.precision import resolution
from jackgap.reducer.cautions import NO_TAIL, as_odds, missable_among, rare_events
from jackgap.results import WITH_TAIL, Assessment, Certificate, Forecast, QuotedRun, ValueInterval
from jackgap.store.record import installed_versions

HISTORY = "This is the gap within the history in the table."
FIRST_STAGE = "This is the gap of the first-stage decision, if all later ones are the best for it."
BAGGING = (
    " For the gap under the unknown distribution behind it, use `assess` with --estimators "
    "bagging, on a candidate that was chosen without these periods."
)
#: A limit from fewer scenarios gets a warning, and a job that takes this share of its time a note.
FEW_SCENARIOS, OVERRUN = 1000, 1.3


def _is_thin(finding: Finding) -> bool:
    assert finding.design is not None
    return min(finding.design.n * finding.design.r, finding.tested or FEW_SCENARIOS) < FEW_SCENARIOS


def _rare_events(finding: Finding, assessment: Assessment, terms: Terms) -> str:
    text = rare_events(assessment.missable_probability, terms.confidence)
    if finding.tested:
        chance = missable_among(finding.tested, terms.confidence)
        text += f" For the lower limit, that is one rarer than {as_odds(chance)}."
    return text


def _about_the_time(model: Model, terms: Terms, seconds: float) -> Iterator[str]:
    if seconds > OVERRUN * terms.seconds:
        yield (
            f"It overran --time {terms.seconds:g}, since solving was slower than the pilot "
            "suggested and no replication may be dropped."
        )
    if terms.may_be_exact and model.evaluates_exactly and model.exact_scenarios:
        whole = f"all {model.exact_scenarios:,} scenarios"
        whole = "the whole tree" if isinstance(model, Staged) else whole
        yield f"With enough time to solve {whole}, the gap would be exact."


def certificate(
    model: Model,
    terms: Terms,
    finding: Finding,
    assessment: Assessment | None,
    *,
    inputs: dict[str, Any],
    repeat: list[str] | None,
    seconds: float,
    warnings: list[str],
) -> Certificate:
    """``assessment`` is the run behind the upper limit, unless the gap is exact."""
    worth, design = model.certainty_equivalent, finding.design

    def points(gap: float) -> float | None:
        return worth.basis_points(gap, finding.value) if worth else None

    notes, warnings, shared = list(finding.notes), warnings + finding.warnings, dict[str, Any]()
    if worth and terms.tolerance and terms.tolerance.unit == "%":
        same = points(terms.tolerance.amount / 100 * abs(finding.value))
        warnings.append(
            f"The tolerance of {terms.tolerance} is a share of the objective's value, and comes to "
            f"{same or 0:.3g} basis points a year. For a yearly return, give one such as 10bp."
        )
    if design and assessment and finding.later_upper is not None:
        (warnings if _is_thin(finding) else notes).append(_rare_events(finding, assessment, terms))
        notes += _about_the_time(model, terms, seconds)
        notes += model.shaped_for(design.n).remarks if isinstance(model, Staged) else []
        notes += filter(None, [assessment.lead_reason])
        notes += (note for note in assessment.notes if note.startswith(("Resumed", NO_TAIL)))
        # The estimators' own warnings are advice on settings, which nobody chose here.
        advice = tuple(assessment.estimators)
        warnings = [*warnings, *(w for w in assessment.warnings if not w.startswith(advice))]
        if finding.upper <= resolution(model.tolerance, finding.value):
            warnings.append(
                "Every sample found the candidate optimal, to within the solver's tolerance. It "
                "is, unless the samples have missed rare scenarios."
            )
        run = {key: asdict(design)[key] for key in ("sampling", "n", "r", "confidence")}
        later = finding.later_upper
        shared = {
            "run": QuotedRun(
                **run,
                estimator=assessment.lead.removesuffix(WITH_TAIL),
                seed=assessment.inputs["seed"],
                look=finding.look,
                digest=assessment.digest,
            ),
            "forecast": Forecast(MORE_TIME * terms.seconds, later, points(later)),
            "missable_probability": assessment.missable_probability,
            "tail_allowance": assessment.tail_allowance,
            "tail_index": assessment.tail_index,
            "candidate_value": assessment.candidate_value,
            "optimal_value": assessment.optimal_value,
            "confidence": terms.confidence,
            # Without a candidate to beat, the lower limit is 0 and cannot be wrong.
            "joint_confidence": terms.confidence
            if terms.candidate is None
            else round(max(0.0, 2 * terms.confidence - 1), 12),
        }
    else:
        best = finding.value + (finding.upper if model.maximise else -finding.upper)
        shared["candidate_value"] = ValueInterval(*[finding.value] * 3)
        shared["optimal_value"] = ValueInterval(*[best] * 3)
    if isinstance(model, Staged) and not design:
        notes.insert(0, FIRST_STAGE)
    if model.replays_history:
        notes.insert(0, HISTORY + BAGGING * (model.observations is not None))
    return Certificate(
        lower=finding.lower,
        upper=finding.upper,
        exact=design is None,
        within_tolerance=finding.is_within(terms.tolerance, worth),
        candidate=by_name(model.names, finding.candidate),
        better=None if finding.better is None else by_name(model.names, finding.better),
        repeat=repeat,
        lower_basis_points=points(finding.lower),
        upper_basis_points=points(finding.upper),
        seconds=seconds,
        inputs=inputs,
        notes=[*model.description, *notes],
        warnings=list(dict.fromkeys([*model.warnings, *warnings])),
        versions=installed_versions(),
        **shared,
    )
