"""Build a job's result from its values: an `Assessment`, a `Study` or a `Sweep` of studies."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jackgap.errors import InputError
from jackgap.models.utilities import CertaintyEquivalent
from jackgap.notes import Note, as_notes
from jackgap.procedures.jackknife import bias_order
from jackgap.procedures.registry import estimators_named, every_estimator
from jackgap.reducer import diagnostics
from jackgap.reducer.estimates import Estimator, EstimatorSettings
from jackgap.reducer.measures import coverage_function, fitted_order, mean_and_error, performance
from jackgap.reducer.reported import ReportedBound, choose_bound
from jackgap.reducer.value_intervals import value_intervals_of
from jackgap.reducer.values import Values
from jackgap.results import (
    WITH_TAIL,
    Assessment,
    BiasOrder,
    FittedOrder,
    GapInterval,
    Quoted,
    Study,
    Sweep,
    ValueInterval,
)
from jackgap.store.record import JobRecord, version_changes


def summarise(
    record: JobRecord,
    values: Values,
    names: Sequence[str],
    tuning: EstimatorSettings,
    *,
    partial: bool = False,
) -> Assessment | Study:
    """Apply the named estimators to the values, and return the result with its notes."""
    chosen = estimators_named(names)
    for estimator in chosen:
        if not estimator.applies_to(values):
            usable = [name for name, other in every_estimator().items() if other.applies_to(values)]
            raise InputError(
                f"these values lack the solves that {estimator.name} needs. "
                f"They allow --estimators {','.join(usable)}."
            )
    reported = choose_bound(values, chosen, tuning)
    plan, truth, is_study = record.plan, record.truth, record.command == "study"
    true_gap = truth.gap if truth else None
    if plan.sequential and truth:
        true_gap = float(values["true_gap"].mean())
    candidate = record.candidate or []
    if plan.sequential and not is_study:
        candidate = [float(values[f"x_{k + 1}"][0, 0]) for k in range(len(record.names))]
    sizes = {"n": plan.n, "r": values.replications, "seed": plan.seed, "sampling": plan.sampling}
    # A table of values from elsewhere does not say how it was sampled.
    sizes = sizes if plan.n else {"r": values.replications}
    sizes |= {"keep": "summaries"} if plan.summaries else {}
    options = record.options | {"estimators": list(names), **vars(tuning)}
    shared: dict[str, Any] = {
        "inputs": {"model": record.model, "sense": "max" if record.maximise else "min"}
        | {name: value for name, value in (options | sizes).items() if value is not None}
        | {"stream_version": record.stream_version},
        "notes": [*as_notes("model", record.notes), *_notes(record, values)],
        "warnings": [
            *as_notes("input", record.warnings),
            *diagnostics.job_warnings(
                values, reported, tuning, truth.standard_error if truth else 0.0
            ),
            *diagnostics.tail_warnings(values, reported),
            *diagnostics.estimator_warnings(values, reported, tuning, is_study=is_study),
        ],
        "versions": record.versions,
        "candidate": dict(zip(record.names, candidate, strict=False)),
        "confidence": tuning.confidence,
        "true_gap": true_gap,
        "true_gap_se": truth.standard_error if truth else None,
        "digest": values.digest(),
        "writers": record.writers,
        "partial": partial,
        "retries": int(values.per_run("sum", "retries").sum()),
        "floored": int(values.per_run("sum", "floored").sum()),
        "values": values.by_column,
    }
    build = _study if is_study else _assessment
    return build(record, values, reported, tuning, shared)


def _notes(record: JobRecord, values: Values) -> Iterator[Note]:
    """Yield the notes on what the values and the true gap are."""
    if np.isnan(values.tail.excess).all():
        yield diagnostics.NO_TAIL
    if record.plan.fixed_data:
        yield Note(
            "history",
            f"The {record.plan.n:,} rows are taken as a sample from an unknown "
            "distribution, and the bound is on the gap under that one. It holds only if the "
            "candidate was chosen without these rows.",
        )
    if record.truth and record.truth.source.startswith("reference"):
        yield Note(
            "true-gap",
            "The true gap is an estimate from a reference sample, with a standard error of "
            f"{record.truth.standard_error:.2g}.",
        )
    if record.truth and record.truth.source == "reference tree":
        yield Note(
            "true-gap",
            "That sample is a wide tree, whose optimal value is still optimistic. So the gap tends "
            "to be overstated, and the coverage understated.",
        )
    if changes := version_changes(record.writers):
        yield Note("store", f"The values were solved under several versions: {changes}.")


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def _scenarios(estimator: Estimator, values: Values) -> float:
    """Count the scenarios that one run of an estimator uses."""
    if values.plan.sequential:
        return float(values["scenarios"].mean())
    samples = values.replications if estimator.replicated else 1
    return values.plan.n * samples * estimator.scenario_factor(values.plan)


def _mostly_bias_note(
    record: JobRecord, values: Values, reported: ReportedBound, true_gap: float | None
) -> Note | None:
    """Say so if most of the bound is not gap.

    With more than two stages the true gap is the first stage's, and a policy loses more.
    """
    if "look_ahead" not in record.options:
        return diagnostics.mostly_bias_note(values, reported, true_gap)
    known = None if "policy" in record.options else true_gap
    return diagnostics.mostly_bias_note(
        values, reported, known, "bias, noise or the look-ahead's loss"
    )


def _assessment(
    record: JobRecord,
    values: Values,
    reported: ReportedBound,
    tuning: EstimatorSettings,
    shared: dict[str, Any],
) -> Assessment:
    """Build the result of a single run. ``shared`` holds the fields that a study has too."""
    value_intervals = {
        name: ValueInterval(float(each.estimate[0]), float(each.lower[0]), float(each.upper[0]))
        for name, each in value_intervals_of(values, tuning.confidence).items()
    }

    def basis_points(upper: float | None) -> float | None:
        if not record.certainty_equivalent or upper is None:
            return None
        value = value_intervals["candidate_value"].estimate if value_intervals else None
        return CertaintyEquivalent(**record.certainty_equivalent).basis_points(upper, value)

    intervals = {}
    for estimator in reported.estimators:
        each = reported.estimates[estimator.name]
        upper = _finite(each.upper[0])
        details: dict[str, Any] = {key: _finite(array[0]) for key, array in each.details.items()}
        details["scenarios"] = int(_scenarios(estimator, values))
        if "iterations" in details:
            details["iterations"] = int(details["iterations"])
        details["upper_basis_points"] = basis_points(upper)
        estimate, error = float(each.estimate[0]), float(each.standard_error[0])
        intervals[estimator.name] = GapInterval(
            estimate, error, upper, upper is not None, **details
        )
    lead, upper = str(reported.lead[0]), _finite(reported.upper[0])
    if allowance := float(reported.allowance[0]):
        widened = replace(intervals[lead], upper=upper, upper_basis_points=basis_points(upper))
        intervals[lead := lead + WITH_TAIL] = widened
    missable = diagnostics.missable_probability(values, tuning.confidence)
    first_notes = [
        *as_notes("reported-estimator", [reported.reason]),
        _mostly_bias_note(record, values, reported, shared["true_gap"]),
        diagnostics.stratification_note(values),
        diagnostics.rare_events_note(missable, tuning.confidence),
    ]
    shared["notes"] = [*filter(None, first_notes), *shared["notes"]]
    return Assessment(
        estimators=intervals,
        lead=lead,
        upper=upper,
        tail_allowance=allowance,
        tail_index=diagnostics.tail_index(reported.tail.shape[0]),
        lead_reason=reported.reason,
        missable_probability=missable,
        candidate_value=value_intervals.get("candidate_value"),
        optimal_value=value_intervals.get("optimal_value"),
        **shared,
    )


def _study(
    record: JobRecord,
    values: Values,
    reported: ReportedBound,
    tuning: EstimatorSettings,
    shared: dict[str, Any],
) -> Study:
    """Measure each estimator over many runs. ``shared`` holds an assessment's fields too."""
    chosen, estimates = estimators_named(shared["inputs"]["estimators"]), reported.estimates
    truth, gap = record.truth, shared["true_gap"]
    assert truth is not None
    gaps = values.first("true_gap") if values.plan.sequential else gap
    value_coverage = {}
    for name, intervals in value_intervals_of(values, tuning.confidence).items():
        if (value := getattr(truth, name)) is not None:
            covered = (
                np.abs(np.clip(value, intervals.lower, intervals.upper) - value) <= values.precision
            )
            coverage, error = mean_and_error(covered)
            value_coverage[name] = {"coverage": coverage, "coverage_se": error}
    upper = reported.upper[certified := ~np.isnan(reported.upper)]
    covered = (reported.upper >= gaps - values.precision)[certified]
    shares = {name: float(np.mean(reported.lead == name)) for name in reported.estimates}
    tails = float(np.mean(reported.allowance > 0)), float(reported.is_heavy.mean())
    return Study(
        quoted=Quoted(*mean_and_error(covered), *mean_and_error(upper), shares, *tails),
        runs=len(values),
        estimators={
            e.name: performance(estimates[e.name], gaps, values.precision, _scenarios(e, values))
            for e in chosen
        },
        bias_order=_bias_order(values),
        coverage_function={
            e.name: coverage_function(e, values, tuning, gap) for e in chosen if not e.is_sequential
        },
        value_coverage=value_coverage,
        estimates={e.name: estimates[e.name].estimate for e in chosen},
        **shared,
    )


def _bias_order(values: Values) -> BiasOrder:
    """Average the estimated order of the bias over the runs in which it is defined."""
    if not every_estimator()["adaptive"].applies_to(values):
        return BiasOrder(None, None, None, 0)
    p, _, _ = bias_order(values.moments, values.precision)
    p = p[~np.isnan(p)]
    mean, error = mean_and_error(p)
    return BiasOrder(_finite(mean), _finite(error), _finite(error * math.sqrt(len(p))), len(p))


def sweep(studies: list[Study]) -> Sweep:
    """Combine studies of several sizes, and fit the order at which each estimator's bias falls."""
    first, orders = studies[0], []
    for r in dict.fromkeys(study.inputs["r"] for study in studies):
        series = [study for study in studies if study.inputs["r"] == r]
        runs, sizes = min(study.runs for study in series), [study.inputs["n"] for study in series]
        for name in first.coverage_function:
            errors = [study.estimates[name][:runs] - (study.true_gap or 0.0) for study in series]
            orders.append(FittedOrder(name, r, *fitted_order(sizes, errors)))
    everywhere = [text for text in first.warnings if all(text in s.warnings for s in studies)]
    return Sweep(
        inputs=first.inputs | {k: list(dict.fromkeys(s.inputs[k] for s in studies)) for k in "nr"},
        notes=first.notes,
        warnings=everywhere
        + [
            Note(text.code, f"n = {study.inputs['n']}, r = {study.inputs['r']}: {text}")
            for study in studies
            for text in study.warnings
            if text not in everywhere
        ],
        versions=first.versions,
        # A sequential procedure finds other solutions at each size.
        true_gap=first.true_gap if first.candidate else None,
        studies=studies,
        fitted_orders=orders,
        digest=hashlib.sha256("".join(study.digest for study in studies).encode()).hexdigest(),
    )
