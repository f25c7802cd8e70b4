"""Prepare the jobs of `assess` and `study`: their plans, candidate, true gap and stores.

All validation ends here, before any cluster is started.
"""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from jackgap.arrays import Floats
from jackgap.errors import NoRecourseError
from jackgap.jobs.binding_constraints import binding_constraint_notes
from jackgap.jobs.job import Job
from jackgap.jobs.planning import as_summaries, check_fits, make_plan
from jackgap.jobs.true_gap import TrueGapChoices, gap_for_study, gap_if_cheap
from jackgap.models.base import Optimum
from jackgap.models.interface import StochasticProgram
from jackgap.models.streams import Purpose, stream
from jackgap.notes import Note, as_notes
from jackgap.procedures.family import ProcedureChoices
from jackgap.replication.plan import Plan
from jackgap.replication.sampling import check_sample_fits
from jackgap.store.record import JobRecord
from jackgap.store.resume import continued, fingerprint_for

#: The default candidate solves a sample this many times n.
CANDIDATE_FACTOR = 4
HINDSIGHT = Note(
    "history",
    "This is the gap in hindsight, within the table. `certify` tells how much of it is noise.",
)


@dataclass(frozen=True)
class JobRequest:
    """What `assess` or `study` is asked to do."""

    model: StochasticProgram
    #: The user's candidate, if there is one, and a sentence for each mend of it.
    candidate: Floats | None
    candidate_warnings: list[str]
    procedures: ProcedureChoices
    #: Pairs of n and r. Several make a sweep.
    sizes: list[tuple[int, int]]
    #: None for a single assessment.
    runs: int | None
    #: A study keeps a summary of each run in place of its values.
    summaries: bool
    #: None if the true gap is not wanted.
    truth: TrueGapChoices | None
    out: Path | None
    #: For the record alone: the model's name, its argument if that was text, and the options.
    label: str
    source: str | list[str] | None
    options: dict[str, Any]


def prepare(request: JobRequest) -> list[Job]:
    """Return one job, or for a sweep one for each n and r. They share their candidate."""
    model, out = request.model, request.out
    plans = [
        make_plan(model, request.procedures, n, r, runs=request.runs) for n, r in request.sizes
    ]
    if request.summaries:
        plans = [as_summaries(plan, request.procedures) for plan in plans]
    check_fits(plans, request.runs or 1)
    first, jobs = _first_record(request, plans), []
    for plan in plans:
        sizes = {name: getattr(plan, name) for name in ("n", "r") if name in first.options}
        record = replace(first, plan=plan, options=first.options | sizes)
        folder = out / f"n{plan.n}-r{plan.r}" if out and len(plans) > 1 else out
        if folder:
            record = continued(folder, replace(record, fingerprint=fingerprint_for(folder, model)))
        jobs.append(Job(model, record, folder))

    x, known = jobs[0].replicator.candidate, None
    try:
        if request.truth and request.runs:
            known = gap_for_study(model, x, request.truth)
        elif request.truth and not plans[0].fixed_data:
            known = gap_if_cheap(model, x)
    except NoRecourseError as error:
        raise error.for_candidate_from(first.candidate_sample) from error.__cause__
    return [replace(job, record=replace(job.record, truth=known)) for job in jobs]


def _first_record(request: JobRequest, plans: list[Plan]) -> JobRecord:
    """Make the record of the first job, and solve a sample for a candidate if none was given."""
    model, candidate, sample_size = request.model, request.candidate, 0
    notes = [*model.description, *(binding_constraint_notes(model) if request.truth else ())]
    notes += as_notes("trees", model.tree_notes)
    if candidate is None and not plans[0].sequential:
        sample_size = min(CANDIDATE_FACTOR * max(plan.n for plan in plans), model.max_sample_size)
        candidate, _ = model.feasible(sample_optimum(model, sample_size, plans[0].seed).x)
        origin = f"solves an independent sample of {sample_size:,}"
        notes.append(Note("candidate", f"No candidate was given, so this one {origin}."))
    warnings = [*model.warnings, *as_notes("candidate", request.candidate_warnings)]
    if plans[0].fixed_data and (data := model.observations) is not None:
        warnings += as_notes("history", (w for s in plans[0].steps for w in s.data_warnings(data)))
    elif model.replays_history and request.truth:
        notes.append(HINDSIGHT)
    return JobRecord(
        command="study" if request.runs else "assess",
        model=request.label,
        plan=plans[0],
        runs=request.runs or 1,
        maximise=model.maximise,
        tolerance=model.tolerance,
        names=list(model.names),
        candidate=None if candidate is None else candidate.tolist(),
        candidate_sample=sample_size,
        certainty_equivalent=asdict(equivalent)
        if (equivalent := model.certainty_equivalent)
        else None,
        notes=notes,
        warnings=warnings,
        options=request.options | model.tree_options,
        source=request.source,
    )


def sample_optimum(
    model: StochasticProgram, n: int, seed: int, purpose: Purpose = Purpose.CANDIDATE
) -> Optimum:
    """Solve the SAA problem of one sample that no assessment shares."""
    check_sample_fits(model, n)
    return model.solve(model.sample(stream(seed, purpose), n))
