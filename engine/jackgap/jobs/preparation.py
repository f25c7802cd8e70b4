"""From a request to jobs that are ready to run. All validation ends here."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from jackgap.arrays import Floats
from jackgap.jobs.binding import at_the_optimum
from jackgap.jobs.job import Job
from jackgap.jobs.planning import as_summaries, check_fits, make_plan
from jackgap.jobs.truth import TruthChoices, truth_for_study, truth_if_cheap
from jackgap.models.base import Model, Optimum
from jackgap.models.portfolio.allocation import Allocation
from jackgap.models.staged import Staged, tree_options_of
from jackgap.models.streams import Purpose, stream
from jackgap.procedures.family import ProcedureChoices
from jackgap.replication.plan import Plan
from jackgap.replication.sampling import check_sample_fits
from jackgap.store.fingerprint import fingerprint, fingerprint_of, first_release_fingerprint
from jackgap.store.record import Record
from jackgap.store.resume import continued, is_from_first_release, stored_record

#: The default candidate solves a sample this many times n.
CANDIDATE_FACTOR = 4


@dataclass(frozen=True)
class Request:
    model: Model
    #: The user's candidate, if there is one, and a sentence for each mend of it.
    candidate: Floats | None
    mends: list[str]
    procedures: ProcedureChoices
    #: Pairs of n and r. Several make a sweep.
    sizes: list[tuple[int, int]]
    #: None for a single assessment.
    runs: int | None
    #: A study keeps a summary of each run in place of its values.
    summaries: bool
    #: None if the true gap is not wanted.
    truth: TruthChoices | None
    out: Path | None
    #: For the record alone: the model's name, its argument if that was text, and the options.
    label: str
    source: str | list[str] | None
    options: dict[str, Any]


def prepare(request: Request) -> list[Job]:
    """One job, or for a sweep one for each n and r. They share the model and the candidate."""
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
        jobs.append(Job(model, _continued(folder, record, model) if folder else record, folder))

    x, known = jobs[0].replicator.candidate, None
    if request.truth and request.runs:
        known = truth_for_study(model, x, request.truth)
    elif request.truth and not plans[0].fixed_data:
        known = truth_if_cheap(model, x)
    return [replace(job, record=replace(job.record, truth=known)) for job in jobs]


def _continued(folder: Path, wanted: Record, model: Model) -> Record:
    stored = stored_record(folder)
    is_old = is_from_first_release(stored)
    if is_old and stored and model.evidence and stored.fingerprint != wanted.fingerprint:
        wanted = replace(wanted, fingerprint=first_release_fingerprint(model))
    if stored and isinstance(model, Allocation) and _differs_only_in_names(stored, model):
        wanted = replace(wanted, fingerprint=stored.fingerprint, names=stored.names)
    return continued(folder, wanted)


def _differs_only_in_names(stored: Record, model: Allocation) -> bool:
    """An earlier release may have misread an asset's name, and read its numbers rightly."""
    if stored.plan.influences or stored.names == model.names or not isinstance(model.inputs, list):
        return False
    as_then = [stored.names[: model.assets], *model.inputs[1:]]
    return fingerprint([as_then, model.evidence]) == stored.fingerprint


def _first_record(request: Request, plans: list[Plan]) -> Record:
    model, candidate, sample_size = request.model, request.candidate, 0
    notes = [*model.description, *(at_the_optimum(model) if request.truth else ())]
    notes += model.remarks if isinstance(model, Staged) else []
    if candidate is None and not plans[0].search:
        sample_size = CANDIDATE_FACTOR * max(plan.n for plan in plans)
        if isinstance(model, Staged):
            sample_size = min(sample_size, model.max_sample_size)
        candidate, _ = model.feasible(sample_optimum(model, sample_size, plans[0].seed).x)
        notes.append(
            f"No candidate was given, so this one solves an independent sample of {sample_size:,}."
        )
    return Record(
        command="study" if request.runs else "assess",
        model=request.label,
        plan=plans[0],
        runs=request.runs or 1,
        maximise=model.maximise,
        tolerance=model.tolerance,
        names=list(model.names),
        candidate=None if candidate is None else candidate.tolist(),
        candidate_sample=sample_size,
        certainty_equivalent=asdict(worth) if (worth := model.certainty_equivalent) else None,
        notes=notes,
        warnings=[*model.warnings, *request.mends],
        options=request.options | tree_options_of(model),
        source=request.source,
        fingerprint=fingerprint_of(model) if request.out else "",
    )


def sample_optimum(
    model: Model, n: int, seed: int, purpose: Purpose = Purpose.CANDIDATE
) -> Optimum:
    """Solve one sample that no assessment shares."""
    check_sample_fits(model, n)
    return model.solve(model.sample(stream(seed, purpose), n))
