"""The steps that the commands share: read the model, prepare jobs, choose workers, and solve.

Each turns checked options (`Settings`) into a call of `jackgap.inputs` or `jackgap.jobs`.
"""

import shlex
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

from jackgap.arrays import Floats
from jackgap.commands.options import ALL_OPTIONS, WORKER_OPTIONS
from jackgap.commands.settings import Settings
from jackgap.errors import InputError, JackgapError, NoRecourseError, flag_of
from jackgap.inputs.candidates import read_candidate
from jackgap.inputs.catalog import absolute_source, build_model, label_of, source_arguments
from jackgap.inputs.choices import ModelChoices
from jackgap.jobs.execution import execute_job
from jackgap.jobs.job import Job
from jackgap.jobs.preparation import CANDIDATE_FACTOR, JobRequest, prepare
from jackgap.jobs.runner import Runner, cluster_errors
from jackgap.jobs.spreading import spreading_over
from jackgap.jobs.true_gap import TrueGapChoices
from jackgap.legacy import bagging, reading
from jackgap.models.interface import StochasticProgram
from jackgap.notes import Note
from jackgap.procedures.family import ProcedureChoices
from jackgap.reducer.values import Values
from jackgap.store.record import JobRecord
from jackgap.store.resume import stored_candidate, stored_records
from jackgap_cluster.batch import BatchSystem
from jackgap_cluster.configuration import ClusterConfig


class ModelAndCandidate(NamedTuple):
    """A model, and the user's candidate as a checked vector."""

    model: StochasticProgram
    #: None if the user gave none.
    candidate: Floats | None
    #: A sentence for each repair of the candidate, and each doubt about how it was read.
    warnings: list[str]
    #: Whether a variable that the candidate omits was set from a sample.
    is_fitted: bool = False


def read_model_and_candidate(
    source: Any, settings: Settings, *, keeps_threshold: bool = True, runner: Runner | None = None
) -> ModelAndCandidate:
    """Build the model and read the candidate, in the way that a store in ``out`` first did.

    A model whose scenarios are slow to build has them built by the workers of the ``runner``,
    and the candidate tried on them there.
    """
    choices = settings.pick(ModelChoices)

    def build(**changes: Any) -> StochasticProgram:
        with spreading_over(runner) if runner else nullcontext():
            return build_model(
                source, replace(choices, reading=replace(choices.reading, **changes))
            )

    records = stored_records(settings["out"])
    old_hashes = {record.fingerprint for record in records if record.begun_by == reading.RELEASE}
    model = reading.model_as_first_read(build, old_hashes) if old_hashes else build()
    bagging.keep_drawn_sample(model, (r.plan for r in records if r.command == "assess"))
    if (given := settings["candidate"]) is not None:
        keywords = {"by_position": settings["by_position"], "repairs_recourse": not old_hashes}
        keywords["keeps_threshold"] = keeps_threshold
        stored, file = stored_candidate(settings["out"])
        try:
            with spreading_over(runner) if runner and model.is_solved_whole else nullcontext():
                found = read_candidate(model, given, **keywords, stored=stored)
            return ModelAndCandidate(model, *found)
        except InputError as error:
            # An earlier release may have read a file that this one refuses.
            is_same_file = file is not None and file == settings.storable().get("candidate")
            if stored is None or len(stored) != len(model.names) or not is_same_file:
                raise
            warning = (
                f"This store goes on with the candidate that it holds. As for its file: {error}"
            )
            return ModelAndCandidate(model, stored, [Note("store", warning)])
    if not settings["tolerance"]:
        settings.refuse(["by_position"], "needs a --candidate")
    return ModelAndCandidate(model, None, [])


def prepare_jobs(
    source: Any,
    settings: Settings,
    *,
    study: bool,
    truth: bool = True,
    loaded: ModelAndCandidate | None = None,
) -> list[Job]:
    """Prepare one job for each pair of n and r.

    With ``truth``, the jobs get the candidate's true gap where it can be found. The model and the
    candidate are read here, unless the caller passes them in.
    """
    if not study:
        settings.single("n"), settings.single("r")
    model, candidate, warnings, is_fitted = loaded or read_model_and_candidate(source, settings)
    request = JobRequest(
        model=model,
        candidate=candidate,
        candidate_warnings=warnings,
        procedures=settings.pick(ProcedureChoices),
        sizes=[(n, r) for r in settings["r"] for n in settings["n"]],
        runs=settings["runs"] if study else None,
        summaries=settings["keep"] == "summaries",
        truth=settings.pick(TrueGapChoices) if truth and (study or not is_fitted) else None,
        out=settings["out"],
        label=label_of(source),
        source=None if settings["policy"] else absolute_source(source),
        options=settings.storable(),
    )
    return prepare(request)


def cluster_config(settings: Settings, workers: int | None) -> ClusterConfig:
    """Return where to run, after checking that only one option says so."""
    given = [name for name in WORKER_OPTIONS[1:] if name in settings.given]
    given += [] if workers is None else ["workers"]
    if len(given) > 1:
        names = [{"client": "client=", "cluster": "[cluster]"}.get(n, flag_of(n)) for n in given]
        raise InputError(f"{' and '.join(names)} each say where to run. Give one of them.")
    client, table = settings["client"], settings["cluster"]
    if client is not None and not hasattr(client, "gather"):
        raise InputError("client= takes a dask.distributed.Client. For an address, use scheduler=.")
    with cluster_errors():
        batch = None if table is None else BatchSystem.from_table(table)
    address, file = settings["scheduler"], settings["scheduler_file"]
    return ClusterConfig(workers, address, file, client, batch, settings["timeout"])


def make_runner(settings: Settings, **switches: bool) -> Runner:
    """Return a runner on the workers that the options name. ``switches`` go to `Runner`."""
    cluster = cluster_config(settings, settings.single("workers"))
    return Runner(cluster, settings.single("per_task"), quiet=settings["quiet"], **switches)


def solve_job(runner: Runner, job: Job) -> tuple[JobRecord, Values]:
    """Solve a job. To an error in one replication, add the command that replays it."""
    try:
        return execute_job(runner, job)
    except JackgapError as error:
        if error.replication is None:
            raise
        run, replication = divmod(error.replication, job.record.plan.r)
        replay = f"jackgap.replay(model, run={run}, replication={replication}, <same options>)"
        if source := job.record.source:
            words = (
                [str(job.out)]
                if job.out
                else [*source_arguments(source), *_replay_flags(job.record)]
            )
            place = ["--run", str(run), "--replication", str(replication)]
            replay = shlex.join(["jackgap", "replay", *words, *place])
        cause = error
        if isinstance(error, NoRecourseError):
            cause = error.for_candidate_from(job.record.candidate_sample)
        message = f"run {run}, replication {replication}: {cause}\nTo replay it: {replay}"
        raise type(error)(message) from error


def _replay_flags(record: JobRecord) -> list[str]:
    """Return the flags with which `replay` rebuilds a job that has no store."""
    options = record.options | ({"runs": record.runs} if record.command == "study" else {})
    # In a sweep, the default candidate comes from the largest n.
    if record.candidate and record.candidate_sample > CANDIDATE_FACTOR * record.plan.n:
        options["candidate"] = dict(zip(record.names, record.candidate, strict=True))
    return as_flags(options)


def as_flags(options: dict[str, Any]) -> list[str]:
    """Turn options, as `Settings.storable` gives them, into the words of a command line."""
    words = []
    for name, value in options.items():
        if isinstance(value, dict):
            value = [f"{key}={number!r}" for key, number in value.items()]
        if ALL_OPTIONS[name].repeats:
            words += [word for each in value for word in (flag_of(name), each)]
            continue
        text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
        if value is not False:
            words += [flag_of(name)] if value is True else [flag_of(name), text]
    return words
