"""`certify`'s answer for a data set: the out-of-sample figures, with their notes and warnings."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.certifier.executor import Executor
from jackgap.certifier.request import CertifyRequest
from jackgap.errors import JackgapError, counted
from jackgap.history.inference import LEAST_PERIODS, infer_gap
from jackgap.jobs.runner import START_UP_SECONDS
from jackgap.models.interface import StochasticProgram
from jackgap.models.user_errors import explained
from jackgap.notes import Note, as_notes
from jackgap.reducer.diagnostics import as_odds, missable_among
from jackgap.replication.reproducibility import reproducibility_check_for
from jackgap.replication.sample_tasks import SampleTask
from jackgap.results import Certificate, OutOfSample
from jackgap.store.journal import Journal

#: The share of `--time` that the partitions may take beyond the fewest.
TIME_SHARE = 0.2
#: With fewer periods for each decision, nearly all of an optimum is noise.
PERIODS_PER_DECISION = 5
#: A candidate whose gap in hindsight is below this quantile of the noise looks fitted to the data.
FITTED_QUANTILE = 0.01
GAPS = ("hindsight", "noise", "lower", "upper", "estimate")
INDEPENDENT = "The out-of-sample figures hold only if the candidate was chosen without these {}."
FITTED = (
    "This candidate is as good in hindsight as one that was fitted to these {0}. If it was, the "
    "out-of-sample upper bound and estimate are too low, and say nothing; certify it then on "
    "{0} that it has not seen."
)
RARE_EVENTS = (
    "These {:,} {} could well lack an event that is rarer than {}, such as a crash. Neither bound "
    "allows for one that is unlike all that they hold."
)
FOUND = (
    "No candidate was given, so this one is fitted to the data, and nothing bounds its gap out of "
    "sample. For that, find it from earlier {0}, and certify it on later ones."
)


def with_out_of_sample(
    certificate: Certificate, executor: Executor, request: CertifyRequest, journal: Journal
) -> Certificate:
    """Add the out-of-sample figures to a certificate, if the model rests on a data set."""
    model = executor.model.on_history()
    if model is None:
        return certificate
    if "out of sample" not in journal.steps:
        x = np.array(list(certificate.candidate.values()))
        journal.steps["out of sample"] = _infer(model, x, executor, request)
    figures, rows = journal.steps["out of sample"], "periods" if model.holds_assets else "rows"
    if isinstance(figures, str):
        text = f"The gap is that in hindsight, and nothing is shown out of sample: {figures}"
        return replace(certificate, warnings=[*certificate.warnings, Note("history", text)])
    result = _as_result(figures, model, request)
    notes = [INDEPENDENT.format(rows)] * (request.candidate is not None)
    warnings = list(_warnings(result, model, rows))
    odds = as_odds(missable_among(result.periods, result.confidence))
    # It is a warning wherever a reader may act on a bound.
    is_decisive = result.lower or result.upper == 0 or result.within_tolerance
    (warnings if is_decisive else notes).append(RARE_EVENTS.format(result.periods, rows, odds))
    return replace(
        certificate,
        out_of_sample=result,
        notes=[*as_notes("history", notes), *certificate.notes],
        warnings=[*certificate.warnings, *as_notes("history", warnings)],
    )


def _infer(
    model: StochasticProgram, x: Floats, executor: Executor, request: CertifyRequest
) -> dict[str, Any] | str:
    """Return the figures, or the reason why there are none."""
    assert model.observations is not None
    if (count := len(model.observations)) < LEAST_PERIODS:
        return f"that takes {LEAST_PERIODS} observations, and there are {count}."

    def run(task: SampleTask, count: int, each: float) -> Floats:
        if count * each < START_UP_SECONDS:
            return task(range(count))
        executor.start(task.scheme, request.seconds)
        task = replace(task, check=reproducibility_check_for(model))
        return executor.run(task, count, each, "resampling the data")[0]

    try:
        with explained(JackgapError):
            x, _ = model.feasible(x)
            seconds = TIME_SHARE * request.seconds
            return infer_gap(model, x, request.confidence, request.seed, run, seconds)
    except JackgapError as error:
        return f"in the data, {error}"


def _as_result(
    figures: dict[str, Any], model: StochasticProgram, request: CertifyRequest
) -> OutOfSample:
    fields, equivalent = dict(figures), model.certainty_equivalent
    value, verdict = fields.pop("value"), None
    if request.candidate is None:
        fields |= {"upper": None, "estimate": None}
    elif request.tolerance:
        verdict = request.tolerance.holds(fields["lower"], fields["upper"], value, equivalent)
    for name in GAPS:
        gap = fields[name]
        points = equivalent.basis_points(gap, value) if equivalent and gap is not None else None
        fields[f"{name}_basis_points"] = points
    return OutOfSample(
        **fields,
        is_portfolio=model.holds_assets,
        confidence=request.confidence,
        within_tolerance=verdict,
    )


def _warnings(result: OutOfSample, model: StochasticProgram, rows: str) -> Iterator[str]:
    if result.upper is None:
        yield FOUND.format(rows)
    elif result.hindsight <= np.quantile(result.noise_sample, FITTED_QUANTILE):
        yield FITTED.format(rows)
    # The name of an auxiliary variable is in brackets.
    if result.periods < PERIODS_PER_DECISION * (
        count := sum(not name.startswith("(") for name in model.names)
    ):
        what = counted(count, "asset" if model.holds_assets else "decision")
        yield (
            f"{result.periods:,} {rows} are too few for {what}: the best solution in hindsight is "
            "mostly noise, and the bounds are wide. Fewer of those, or tighter constraints, would "
            "narrow them."
        )
    if not result.walk_forward:
        yield (
            f"The lower bound is 0, since a solution from earlier {rows} was infeasible, or "
            "ruinous, in later ones."
        )
