"""Build the `Certificate` that `certify` returns, from the bounds and the run behind them."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from jackgap.arrays import by_name
from jackgap.certifier.analysis import MORE_TIME
from jackgap.certifier.request import CertifyRequest, GapBounds
from jackgap.models.interface import StochasticProgram
from jackgap.notes import Note, as_notes
from jackgap.precision import resolution
from jackgap.reducer.diagnostics import as_odds, missable_among, rare_events_note
from jackgap.results import WITH_TAIL, Assessment, Certificate, Forecast, QuotedRun, ValueInterval
from jackgap.store.record import installed_versions

FIRST_STAGE = "This is the gap of the first-stage decision, if all later ones are the best for it."
ZERO_WIDTH = (
    "Every sample found the candidate optimal, to within the solver's tolerance. It is, unless "
    "the samples have missed rare scenarios."
)
#: The notes of the main run that a certificate repeats. The others give advice on its settings.
REPEATED_NOTES = ("reported-estimator", "resumed", "no-tail-allowance")
#: A bound from fewer scenarios gets a warning about rare events, and not just a note.
FEW_SCENARIOS = 1000
#: A job that takes this many times its budget says so.
OVERRUN = 1.3


def _rare_events_note(bounds: GapBounds, run: Assessment, confidence: float) -> Note:
    text: str = rare_events_note(run.missable_probability, confidence)
    if bounds.compared:
        chance = missable_among(bounds.compared, confidence)
        text += f" For the lower bound, that is one rarer than {as_odds(chance)}."
    return Note("rare-events", text)


def _time_notes(model: StochasticProgram, request: CertifyRequest, seconds: float) -> Iterator[str]:
    if seconds > OVERRUN * request.seconds:
        yield (
            f"It overran --time {request.seconds:g}, since solving was slower than the pilot "
            "suggested and no replication may be dropped."
        )
    if request.may_be_exact and model.evaluates_exactly and model.support_size:
        yield f"With enough time to solve {model.whole_problem}, the gap would be exact."


def build_certificate(
    model: StochasticProgram,
    request: CertifyRequest,
    bounds: GapBounds,
    run: Assessment | None,
    *,
    inputs: dict[str, Any],
    repeat: list[str] | None,
    seconds: float,
    warnings: list[str],
) -> Certificate:
    """Put the result together. ``run`` gave the upper bound, unless the gap is exact."""
    equivalent, design, tolerance = model.certainty_equivalent, bounds.design, request.tolerance

    def basis_points(gap: float) -> float | None:
        return equivalent.basis_points(gap, bounds.value) if equivalent else None

    notes, warnings, fields = [*bounds.notes], [*warnings, *bounds.warnings], dict[str, Any]()
    if equivalent and tolerance and tolerance.unit == "%":
        same = basis_points(tolerance.amount / 100 * abs(bounds.value))
        text = (
            f"The tolerance of {tolerance} is a share of the objective's value, and comes to "
            f"{same or 0:.3g} basis points a year. For a yearly return, give one such as 10bp."
        )
        warnings.append(Note("options", text))
    if design and run and bounds.later_upper is not None:
        is_thin = min(design.n * design.r, bounds.compared or FEW_SCENARIOS) < FEW_SCENARIOS
        (warnings if is_thin else notes).append(_rare_events_note(bounds, run, request.confidence))
        notes += as_notes("time", _time_notes(model, request, seconds))
        notes += as_notes("trees", model.for_sample_size(design.n).tree_notes)
        notes += (note for note in run.notes if note.code in REPEATED_NOTES)
        # An estimator's warnings are advice on settings, which nobody chose here.
        warnings += (warning for warning in run.warnings if warning.code != "estimator")
        if bounds.upper <= resolution(model.tolerance, bounds.value):
            warnings.append(Note("zero-width", ZERO_WIDTH))
        sizes = {key: asdict(design)[key] for key in ("sampling", "n", "r", "confidence")}
        later = bounds.later_upper
        fields = {
            "run": QuotedRun(
                **sizes,
                estimator=run.lead.removesuffix(WITH_TAIL),
                seed=run.inputs["seed"],
                look=bounds.analysis,
                digest=run.digest,
            ),
            "forecast": Forecast(MORE_TIME * request.seconds, later, basis_points(later)),
            "missable_probability": run.missable_probability,
            "tail_allowance": run.tail_allowance,
            "tail_index": run.tail_index,
            "candidate_value": run.candidate_value,
            "optimal_value": run.optimal_value,
            "confidence": request.confidence,
            # Without a candidate to beat, the lower bound is 0 and cannot be wrong.
            "joint_confidence": request.confidence
            if request.candidate is None
            else round(max(0.0, 2 * request.confidence - 1), 12),
        }
    else:
        best = bounds.value + (bounds.upper if model.maximise else -bounds.upper)
        fields["candidate_value"] = ValueInterval(*[bounds.value] * 3)
        fields["optimal_value"] = ValueInterval(*[best] * 3)
    if model.evaluates_policy and not design:
        notes.insert(0, Note("trees", FIRST_STAGE))
    return Certificate(
        lower=bounds.lower,
        upper=bounds.upper,
        exact=design is None,
        within_tolerance=bounds.is_within(tolerance, equivalent),
        candidate=by_name(model.names, bounds.candidate),
        better=None if bounds.better is None else by_name(model.names, bounds.better),
        repeat=repeat,
        lower_basis_points=basis_points(bounds.lower),
        upper_basis_points=basis_points(bounds.upper),
        seconds=seconds,
        inputs=inputs,
        notes=as_notes("model", [*model.description, *notes]),
        warnings=as_notes("input", dict.fromkeys([*model.warnings, *warnings])),
        versions=installed_versions(),
        **fields,
    )
