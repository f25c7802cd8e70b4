"""`replay`: solve one replication again in this process, where a debugger can reach it."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np

from jackgap.arrays import Floats
from jackgap.commands.job_setup import prepare_jobs
from jackgap.commands.options import ReplayOptions, StudyOptions
from jackgap.commands.settings import Settings
from jackgap.commands.signatures import ModelSource, with_options
from jackgap.errors import InputError
from jackgap.jobs.job import Job
from jackgap.notes import Note, as_notes
from jackgap.results import Replay
from jackgap.store.folder import MANIFESTS, read_manifest
from jackgap.store.record import installed_versions
from jackgap.store.resume import stored_record
from jackgap.store.value_files import read_rows

NOT_STORED = Note("store", "The store does not hold this replication, so nothing was compared.")
#: The description of the parameter ``source``.
SOURCE = """\
A folder that ``out`` wrote, which knows its own options. Or else a model, as for
`assess`, together with the options of the first call."""


@with_options("replay", SOURCE)
def replay(source: ModelSource, **options: Unpack[ReplayOptions]) -> Replay:
    """Solve one replication again, in this process, and show its values.

    The sample of a replication of the multiple replications procedure (MRP) depends only on the
    options, the seed, the run and its own number. So its sample average approximation (SAA)
    problems can be solved again alone: to debug one that failed on a worker, or to check a store.

    Returns
    -------
    Replay
        The replication's ``values``, and their largest ``difference`` from the stored ones.

    Raises
    ------
    InputError
        If an option, a file or the model is wrong, or the store's model was a Python object.
    NoRecourseError
        If the candidate has no feasible recourse in some scenario.
    SolveError
        If a sample problem cannot be solved to its tolerance.
    JackgapError
        If the model's own code fails.

    See Also
    --------
    assess : Solve all the replications of one run.
    study : Solve many runs.

    References
    ----------
    - Mak, W.-K., Morton, D. P. and Wood, R. K. (1999). Monte Carlo bounding techniques for
      determining solution quality in stochastic programs. Operations Research Letters 24, 47-56.

    Examples
    --------
    >>> import jackgap
    >>> whole = jackgap.assess("newsvendor", candidate={"order": 8})
    >>> one = jackgap.replay("newsvendor", candidate={"order": 8}, replication=3)
    >>> one.values["full"] == float(whole.values["full"][0, 3])
    True
    """
    settings = Settings(ReplayOptions, options)
    inputs = {k: v for k, v in settings.given.items() if k not in ("run", "replication")}
    folder = Path(source) if isinstance(source, str | PathLike) else None
    if folder and any((folder / name).is_file() for name in MANIFESTS):
        settings.refuse(inputs, "has no use: a store knows its own options")
        job = _stored_job(folder)
    else:
        given = Settings(StudyOptions, inputs)
        given.single("n"), given.single("r")
        (job,) = prepare_jobs(
            source, given, study=settings["run"] > 0 or "runs" in inputs, truth=False
        )
    plan = job.record.plan
    if settings["replication"] >= plan.r:
        raise InputError(
            f"--replication is {settings['replication']}, but they count from 0 to {plan.r - 1}."
        )
    number = settings["run"] * plan.r + settings["replication"]
    row = job.replicator(range(number, number + 1))[0]
    difference = (
        _difference_from_store(job, number, row) if job.out and number < job.record.total else None
    )
    return Replay(
        run=settings["run"],
        replication=settings["replication"],
        values=dict(zip(plan.columns, row.tolist(), strict=True)),
        difference=difference,
        inputs={"model": job.record.model, "n": plan.n, "r": plan.r, "seed": plan.seed},
        notes=as_notes("model", job.record.notes)
        + [NOT_STORED] * bool(job.out and difference is None),
        warnings=as_notes("input", job.record.warnings),
        versions=installed_versions(),
    )


def _difference_from_store(job: Job, number: int, row: Floats) -> float | None:
    """Return the largest difference between a row and the stored one, if that is there.

    In a store of summaries, the replication's whole run must be solved to compare them.
    """
    plan, layout = job.record.plan, job.record.layout
    number //= plan.r // layout.per_run
    stored = read_rows(Path(str(job.out)), layout, number + 1)
    if not stored.present[number]:
        return None
    if not plan.summaries:
        return float(np.nanmax(np.abs(stored.array[number] - row)[: len(plan.value_columns)]))
    *moments, hashes = np.abs(
        stored.array[number] - job.workload().work(range(number, number + 1))[0]
    )
    return float(np.nanmax(moments)) if hashes else 0.0


def _stored_job(folder: Path) -> Job:
    """Rebuild the job that wrote a store, from the options that it recorded."""
    if parts := (read_manifest(folder) or {}).get("parts"):
        raise InputError(f"{folder} holds several studies. Name one, such as {folder / parts[0]}.")
    stored = stored_record(folder)
    assert stored is not None
    if stored.source is None:
        raise InputError(
            f"the model of {folder}, or its policy, was a Python object. Pass it, with the same "
            "options, to jackgap.replay."
        )
    # The stored vector stands in for the candidate, whose file may be gone.
    options = {k: v for k, v in stored.options.items() if k != "by_position"}
    if stored.candidate is not None:
        options["candidate"] = dict(zip(stored.names, stored.candidate, strict=True))
    options["keep"] = "summaries" if stored.plan.summaries else None
    settings = Settings(StudyOptions, options | {"out": folder, "runs": stored.runs})
    (job,) = prepare_jobs(stored.source, settings, study=stored.command == "study", truth=False)
    return replace(job, record=stored)
