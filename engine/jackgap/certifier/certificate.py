"""Build the `Certificate` that `certify` returns, from the bounds and the run behind them."""

from collections.abc import Iterator, Sequence
from typing import Any

from jackgap.arrays import by_name
from jackgap.certifier.request import MORE_TIME, CertifyRequest, GapBounds, SampledRun
from jackgap.models.interface import StochasticProgram
from jackgap.notes import Note, as_notes
from jackgap.precision import resolution
from jackgap.reducer.diagnostics import as_odds, missable_among, rare_events_note
from jackgap.results import (
    WITH_TAIL,
    Assessment,
    Certificate,
    Forecast,
    InterimBounds,
    QuotedRun,
    ValueInterval,
)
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
#: A job that takes this many times its budget, and a second more, says so.
OVERRUN = 1.25


def _rare_events_note(bounds: GapBounds, run: Assessment, confidence: float) -> Note:
    text: str = rare_events_note(run.missable_probability, confidence)
    if bounds.compared:
        chance = missable_among(bounds.compared, confidence)
        text += f" For the lower bound, that is one rarer than {as_odds(chance)}."
    return Note("rare-events", text)


def _time_notes(model: StochasticProgram, request: CertifyRequest, seconds: float) -> Iterator[str]:
    if seconds > OVERRUN * request.seconds + 1 and request.is_strict:
        yield (
            f"It overran --time {request.seconds:g}, in a call of the model that cannot be stopped."
        )
    elif seconds > OVERRUN * request.seconds + 1:
        yield (
            f"No --time was given, so it went on past {request.seconds:g} seconds, until it had a "
            "first valid answer."
        )
    if request.may_be_exact and model.evaluates_exactly and model.support_size:
        yield f"With enough time to solve {model.whole_problem}, the gap would be exact."


def _quoted(run: SampledRun) -> QuotedRun:
    settings = {name: value for name, value in run.design.options.items() if name != "estimators"}
    return QuotedRun(
        **settings,
        estimator=run.result.lead.removesuffix(WITH_TAIL),
        seed=run.result.inputs["seed"],
        look=run.round,
        digest=run.result.digest,
        stopped=run.stopped,
    )


def _estimate(bounds: GapBounds, run: SampledRun) -> float | None:
    """Return the jackknife's estimate of the gap, if most of the upper bound seems to be bias."""
    if run.estimate is None:
        return None
    estimate, mean = (
        max(run.estimate, bounds.lower),
        run.result.estimators[run.result.lead].estimate,
    )
    is_mostly_bias = estimate < bounds.upper / 2 and mean - estimate > bounds.upper / 4
    return estimate if is_mostly_bias else None


def _true_values(model: StochasticProgram, bounds: GapBounds) -> dict[str, ValueInterval]:
    """Return what the true problem has shown of the candidate's value and of the optimal one."""
    value, sign = bounds.value, 1 if model.maximise else -1
    best, bound = value + sign * bounds.lower, value + sign * bounds.upper
    return {
        "candidate_value": ValueInterval(
            value, *sorted([value, value + sign * bounds.value_slack])
        ),
        "optimal_value": ValueInterval(bound, *sorted([best, bound])),
    }


def build_certificate(
    model: StochasticProgram,
    request: CertifyRequest,
    bounds: GapBounds,
    *,
    inputs: dict[str, Any],
    seconds: float,
    warnings: Sequence[str],
) -> Certificate:
    """Put the result together, but for the command that repeats it."""
    equivalent, tolerance = model.certainty_equivalent, request.tolerance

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
    if bounds.run and (later := bounds.later_upper) is not None:
        design, run = bounds.run.design, bounds.run.result
        is_thin = min(design.scenarios, bounds.compared or FEW_SCENARIOS) < FEW_SCENARIOS
        (warnings if is_thin else notes).append(_rare_events_note(bounds, run, request.confidence))
        notes += as_notes("time", _time_notes(model, request, seconds))
        notes += as_notes("trees", model.for_sample_size(design.n).tree_notes)
        notes += (note for note in run.notes if note.code in REPEATED_NOTES)
        # An estimator's warnings are advice on settings, which nobody chose here.
        warnings += (warning for warning in run.warnings if warning.code != "estimator")
        if is_zero := bounds.upper <= resolution(model.tolerance, bounds.value):
            warnings.append(Note("zero-width", ZERO_WIDTH))
        estimate = None if is_zero else _estimate(bounds, bounds.run)
        fields = {
            "run": _quoted(bounds.run),
            "estimate": estimate,
            "estimate_basis_points": None if estimate is None else basis_points(estimate),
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
        fields |= _true_values(model, bounds)
        if bounds.lower < bounds.upper:
            notes += as_notes("time", _time_notes(model, request, seconds))
    if model.evaluates_policy and not bounds.run:
        notes.insert(0, Note("trees", FIRST_STAGE))
    return Certificate(
        lower=bounds.lower,
        upper=bounds.upper,
        exact=bounds.run is None and bounds.lower == bounds.upper,
        within_tolerance=bounds.is_within(tolerance, equivalent),
        candidate=by_name(model.names, bounds.candidate),
        better=None if bounds.better is None else by_name(model.names, bounds.better),
        repeat=None,
        lower_basis_points=basis_points(bounds.lower),
        upper_basis_points=basis_points(bounds.upper),
        seconds=seconds,
        rounds=[InterimBounds(*each) for each in bounds.progress],
        inputs=inputs,
        notes=as_notes("model", [*model.description, *notes]),
        warnings=as_notes("input", dict.fromkeys([*model.warnings, *warnings])),
        versions=installed_versions(),
        **fields,
    )
