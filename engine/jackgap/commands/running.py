"""What the commands that run jobs share: from settings to jobs, to a runner, and to values."""

import shlex
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from jackgap.arrays import Floats
from jackgap.commands.options import ALL_OPTIONS, VENUE_OPTIONS
from jackgap.commands.settings import Settings
from jackgap.errors import InputError, JackgapError, flag_of
from jackgap.inputs.candidates import candidate_vector
from jackgap.inputs.catalog import absolute_source, build_model, label_of, words_of
from jackgap.inputs.choices import ModelChoices
from jackgap.inputs.markets.files import is_list_of_paths
from jackgap.jobs.filling import filled
from jackgap.jobs.job import Job
from jackgap.jobs.preparation import CANDIDATE_FACTOR, Request, prepare
from jackgap.jobs.runner import Runner, cluster_errors
from jackgap.jobs.truth import TruthChoices
from jackgap.models.base import Model
from jackgap.procedures.family import ProcedureChoices
from jackgap.reducer.values import Values
from jackgap.store.fingerprint import fingerprint_of
from jackgap.store.record import Record
from jackgap.store.resume import first_release_fingerprints, stored_candidate
from jackgap_cluster.batch import BatchSystem
from jackgap_cluster.venue import Venue

FIRST_PERIODS = (
    "This store keeps the periods that jackgap 1.0 read, which lost the return after a holiday. "
    "Give --out a new folder to use them all."
)


class Subject(NamedTuple):
    """A model, the user's candidate if there is one, and a sentence for each mend of that."""

    model: Model
    candidate: Floats | None
    mends: list[str]
    #: Whether a variable that the candidate omits was set from a sample.
    is_fitted: bool = False


def _model_of(source: Any, settings: Settings, stored: set[str]) -> Model:
    """A store of release 1.0 goes on with its table's periods, and with arrays for DataFrames."""
    model = build_model(source, choices := settings.pick(ModelChoices))
    as_then = replace(choices, reading=replace(choices.reading, first_release=True))
    if stored and getattr(model, "has_frames", False):
        return build_model(source, as_then)
    if not stored or model.evidence or fingerprint_of(model) in stored or is_list_of_paths(source):
        return model
    with suppress(InputError):
        earlier = build_model(source, as_then)
        if fingerprint_of(earlier) in stored:
            earlier.warnings = [*earlier.warnings, FIRST_PERIODS]
            return earlier
    return model


def subject_of(source: Any, settings: Settings) -> Subject:
    model = _model_of(source, settings, stored := first_release_fingerprints(settings["out"]))
    if (given := settings["candidate"]) is not None:
        how = {"by_position": settings["by_position"], "first_release": bool(stored)}
        kept, file = stored_candidate(settings["out"])
        try:
            return Subject(model, *candidate_vector(model, given, **how, stored=kept))
        except InputError as error:
            # An earlier release may have read a file that this one refuses.
            is_same_file = file is not None and file == settings.storable().get("candidate")
            if kept is None or len(kept) != len(model.names) or not is_same_file:
                raise
            warning = (
                f"This store goes on with the candidate that it holds. As for its file: {error}"
            )
            return Subject(model, kept, [warning])
    if not settings["tolerance"]:
        settings.refuse(["by_position"], "needs a --candidate")
    return Subject(model, None, [])


def jobs_of(
    source: Any,
    settings: Settings,
    *,
    study: bool,
    truth: bool = True,
    subject: Subject | None = None,
) -> list[Job]:
    if not study:
        settings.single("n"), settings.single("r")
    model, candidate, mends, is_fitted = subject or subject_of(source, settings)
    request = Request(
        model=model,
        candidate=candidate,
        mends=mends,
        procedures=settings.pick(ProcedureChoices),
        sizes=[(n, r) for r in settings["r"] for n in settings["n"]],
        runs=settings["runs"] if study else None,
        summaries=settings["keep"] == "summaries",
        truth=settings.pick(TruthChoices) if truth and (study or not is_fitted) else None,
        out=settings["out"],
        label=label_of(source),
        source=None if settings["policy"] else absolute_source(source),
        options=settings.storable(),
    )
    return prepare(request)


def venue_of(settings: Settings, workers: int | None) -> Venue:
    given = [name for name in VENUE_OPTIONS[1:] if name in settings.given]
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
    return Venue(workers, address, file, client, batch, settings["timeout"])


def runner_of(settings: Settings, **habits: bool) -> Runner:
    venue, per_task = venue_of(settings, settings.single("workers")), settings.single("per_task")
    return Runner(venue, per_task, quiet=settings["quiet"], **habits)


def values_of(runner: Runner, job: Job) -> tuple[Record, Values]:
    """An error in one replication comes with the command that replays it."""
    try:
        return filled(runner, job)
    except JackgapError as error:
        if error.replication is None:
            raise
        run, replication = divmod(error.replication, job.record.plan.r)
        replay = f"jackgap.replay(model, run={run}, replication={replication}, <same options>)"
        if source := job.record.source:
            words = [str(job.out)] if job.out else [*words_of(source), *_flags(job.record)]
            place = ["--run", str(run), "--replication", str(replication)]
            replay = shlex.join(["jackgap", "replay", *words, *place])
        message = f"run {run}, replication {replication}: {error}\nTo replay it: {replay}"
        raise type(error)(message) from error


def _flags(record: Record) -> list[str]:
    options = record.options | ({"runs": record.runs} if record.command == "study" else {})
    # In a sweep, the default candidate comes from the largest n.
    if record.candidate and record.candidate_sample > CANDIDATE_FACTOR * record.plan.n:
        options["candidate"] = dict(zip(record.names, record.candidate, strict=True))
    return as_flags(options)


def as_flags(options: dict[str, Any]) -> list[str]:
    """Options as `Settings.storable` gives them, in the words of a command."""
    words = []
    for name, value in options.items():
        if isinstance(value, dict):
            value = [f"{key}={number!r}" for key, number in value.items()]
        if ALL_OPTIONS[name].repeats:
            words += [word for own in value for word in (flag_of(name), own)]
            continue
        text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
        if value is not False:
            words += [flag_of(name)] if value is True else [flag_of(name), text]
    return words
