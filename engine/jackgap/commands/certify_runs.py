"""The runs behind `certify`'s upper bounds: each is an `assess`, which a command can repeat."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jackgap.arrays import Floats, by_name
from jackgap.certifier.design import Design
from jackgap.commands.job_setup import ModelAndCandidate, as_flags, prepare_jobs, solve_job
from jackgap.commands.options import AssessOptions, ModelOptions, options_of
from jackgap.commands.settings import Settings
from jackgap.errors import JackgapError
from jackgap.inputs.catalog import source_arguments
from jackgap.inputs.choices import TREE_OPTIONS
from jackgap.jobs.execution import lock_stores
from jackgap.jobs.job import Pacer
from jackgap.jobs.reduction import summarise
from jackgap.jobs.runner import Runner
from jackgap.kernel.cache import cache_folder
from jackgap.models.limits import limited
from jackgap.output.exports import save_candidate
from jackgap.results import Assessment
from jackgap.store.journal import Journal
from jackgap.store.record import JobRecord

#: A candidate that would take more characters of a command is read from a file.
LONGEST_CANDIDATE = 200


@dataclass
class RoundAssessor:
    """Runs a round's replications as `assess` would, and stores them as a part of the journal."""

    source: Any
    settings: Settings
    loaded: ModelAndCandidate
    journal: Journal
    #: Whether a stored replication has been solved again. One, of the earliest round, is enough.
    _is_checked: bool = False

    def __call__(
        self, design: Design, x: Floats, seed: int, name: str, runner: Runner, pacer: Pacer
    ) -> tuple[Assessment, JobRecord]:
        given, model = self.settings.given, self.loaded.model.for_sample_size(design.n)
        options = {
            key: given[key] for key in (*options_of(ModelOptions), *TREE_OPTIONS) if key in given
        }
        if isinstance(given.get("candidate"), str):
            options |= {key: given[key] for key in ("candidate", "by_position") if key in given}
        else:
            pairs = by_name(model.names, x).items()
            options["candidate"] = {key: v for key, v in pairs if v != model.unnamed_value}
            # The command would repair what it reads, however slightly.
            x, _ = model.feasible(x)
        options |= design.options | {"seed": seed}
        run_settings = Settings(AssessOptions, options | {"out": self.journal.store_for(name)})
        loaded = ModelAndCandidate(model, x, [])
        (job,) = prepare_jobs(self.source, run_settings, study=False, truth=False, loaded=loaded)
        if not self._is_checked:
            with limited(soft=design.seconds):
                job.check_store()
            self._is_checked = True
        lock_stores(runner, [job])
        record, values = solve_job(runner, replace(job, pacer=pacer))
        result = summarise(record, values, options["estimators"], run_settings.estimator_settings)
        assert isinstance(result, Assessment)
        return result, record


def repeat_command(record: JobRecord, out: Path | None) -> list[str] | None:
    """Return the words of the `assess` command that repeats a run, if its model has a name."""
    if not record.source:
        return None
    options = {name: value for name, value in record.options.items() if name != "q"}
    if isinstance(candidate := options["candidate"], dict):
        is_long = len(as_flags({"candidate": candidate})[1]) > LONGEST_CANDIDATE
        options["candidate"] = (is_long and _saved(candidate, out)) or candidate
    return ["jackgap", "assess", *source_arguments(record.source), *as_flags(options)]


def _saved(candidate: dict[str, float], out: Path | None) -> str | None:
    """Write a candidate into the ``out`` folder, or else the cache, and return the file's path."""
    digest = hashlib.sha256(json.dumps(candidate).encode()).hexdigest()[:12]
    if folder := out or cache_folder():
        with suppress(JackgapError):
            save_candidate(path := folder.resolve() / f"candidate-{digest}.json", candidate)
            return str(path)
    return None
