"""From a model and options to jobs that are ready to run. All validation happens here."""

import json
import math
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from jackgap.arrays import Floats
from jackgap.candidates import candidate_vector
from jackgap.errors import JackgapError
from jackgap.fingerprint import fingerprint_of, first_release_fingerprint
from jackgap.models.base import Model, Optimum
from jackgap.models.catalog import absolute_source, build_model, label_of
from jackgap.models.proof import Proof
from jackgap.models.transport import Parcel
from jackgap.models.user_errors import explained
from jackgap.options import (
    ALL_OPTIONS,
    ReplicationOptions,
    Settings,
    flag_of,
    options_of,
)
from jackgap.plan import Plan
from jackgap.planning import chosen_estimators, chosen_q, make_plan
from jackgap.record import Record
from jackgap.replication import Replicator
from jackgap.sampling import check_sample_fits
from jackgap.store.pieces import last_row
from jackgap.store.resume import check_repeated, continued, stored_record
from jackgap.streams import Purpose, stream
from jackgap.truth import truth_for_study, truth_if_cheap

#: The default candidate solves a sample this many times n.
CANDIDATE_FACTOR = 4


@dataclass(frozen=True)
class Job:
    model: Model
    record: Record
    out: Path | None

    @property
    def replicator(self) -> Replicator:
        record = self.record
        candidate = None if record.candidate is None else np.array(record.candidate)
        optimal_value = record.truth.optimal_value if record.truth else None
        return Replicator(self.model, record.plan, candidate, optimal_value)

    def for_workers(self) -> Any:
        """What unpickles as `replicator`. A user's model takes along its proof."""
        with explained(JackgapError):
            proof = Proof.of(self.model) if self.model.evidence else None
        return Parcel(replace(self.replicator, proof=proof))

    def check_store(self) -> None:
        """Today's code and libraries must repeat a stored replication."""
        if self.out and (stored := last_row(self.out, self.record.plan)):
            number, before = stored
            with threadpool_limits(1):
                (now,) = self.replicator(range(number, number + 1))
            check_repeated(self.out, self.record, number, before, now)

    def replay_command(self, number: int) -> str:
        run, replication = divmod(number, self.record.plan.r)
        if self.record.source is None:
            return f"jackgap.replay(model, run={run}, replication={replication}, <same options>)"
        words = [str(self.out)] if self.out else [self.record.source, *self._flags()]
        place = ["--run", str(run), "--replication", str(replication)]
        return shlex.join(["jackgap", "replay", *words, *place])

    def _flags(self) -> list[str]:
        record, words = self.record, []
        options = record.options | ({"runs": record.runs} if record.command == "study" else {})
        # In a sweep, the default candidate comes from the largest n.
        if record.candidate and record.candidate_sample > CANDIDATE_FACTOR * record.plan.n:
            options["candidate"] = dict(zip(record.names, record.candidate, strict=True))
        for name, value in options.items():
            if isinstance(value, dict):
                value = [f"{key}={number!r}" for key, number in value.items()]
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            if value is not False:
                words += [flag_of(name)] if value is True else [flag_of(name), text]
        return words


def prepare(source: Any, settings: Settings, *, study: bool, truth: bool = True) -> list[Job]:
    """One job, or for a sweep one for each n and r. They share the model and the candidate."""
    if not study:
        settings.single("n"), settings.single("r")
    model = build_model(source, settings)
    runs = settings.runs if study else None
    sizes = [(n, r) for r in settings.r for n in settings.n]
    plans = [make_plan(model, settings, n, r, runs=runs) for n, r in sizes]
    folders = [settings.out] if len(plans) == 1 else [_part(settings.out, plan) for plan in plans]

    first = _first_record(source, model, settings, plans, "study" if study else "assess")
    records = [
        replace(first, plan=plan, options=first.options | _sizes(settings, plan)) for plan in plans
    ]
    records = [_continued(f, r, model) if f else r for f, r in zip(folders, records, strict=True)]

    x = None if records[0].candidate is None else np.array(records[0].candidate)
    known = None
    if truth and study:
        known = truth_for_study(model, x, settings)
    elif truth and not plans[0].fixed_data:
        known = truth_if_cheap(model, x)
    return [Job(model, replace(r, truth=known), f) for f, r in zip(folders, records, strict=True)]


def _continued(folder: Path, wanted: Record, model: Model) -> Record:
    stored = stored_record(folder)
    is_old = stored and stored.writers and stored.writers[0]["jackgap"] == "1.0.0"
    if is_old and stored and model.evidence and stored.fingerprint != wanted.fingerprint:
        wanted = replace(wanted, fingerprint=first_release_fingerprint(model))
    return continued(folder, wanted)


def _part(out: Path | None, plan: Plan) -> Path | None:
    return out and out / f"n{plan.n}-r{plan.r}"


def _sizes(settings: Settings, plan: Plan) -> dict[str, Any]:
    return {name: getattr(plan, name) for name in ("n", "r") if name in settings.given}


def _first_record(
    source: Any, model: Model, settings: Settings, plans: list[Plan], command: str
) -> Record:
    notes, warnings = list(model.description), list(model.warnings)
    candidate: Floats | None = None
    sample_size = 0
    if settings.candidate is not None:
        candidate, mends = candidate_vector(model, settings)
        warnings += mends
    elif not plans[0].stopping:
        settings.refuse(["by_position"], "needs a --candidate")
        sample_size = CANDIDATE_FACTOR * max(plan.n for plan in plans)
        candidate, _ = model.feasible(sample_optimum(model, sample_size, settings.seed).x)
        notes.append(
            f"No candidate was given, so this one solves an independent sample of {sample_size:,}."
        )
    return Record(
        command=command,
        model=label_of(source),
        plan=plans[0],
        runs=settings.runs if command == "study" else 1,
        maximise=model.maximise,
        tolerance=model.tolerance,
        names=list(model.names),
        candidate=None if candidate is None else candidate.tolist(),
        candidate_sample=sample_size,
        certainty_equivalent=model.certainty_equivalent,
        notes=notes,
        warnings=warnings,
        options=_storable(settings),
        source=absolute_source(source),
        fingerprint=fingerprint_of(model) if settings.out else "",
    )


def sample_optimum(
    model: Model, n: int, seed: int, purpose: Purpose = Purpose.CANDIDATE
) -> Optimum:
    """Solve one sample that no assessment shares."""
    check_sample_fits(model, n)
    return model.solve(model.sample(stream(seed, purpose), n))


def _storable(settings: Settings) -> dict[str, Any]:
    """The options that decide values or estimates, as plain JSON that means the same anywhere."""
    wanted = options_of(ReplicationOptions)
    options = {name: value for name, value in settings.given.items() if name in wanted}
    options |= {"estimators": chosen_estimators(settings), "q": chosen_q(settings)}
    for name, value in options.items():
        if ALL_OPTIONS[name].may_be_path and isinstance(value, str | Path):
            options[name] = absolute_source(value)
        elif isinstance(value, float) and math.isinf(value):
            options[name] = str(value)
        elif isinstance(value, Mapping) or hasattr(value, "items"):
            options[name] = {str(key): entry for key, entry in value.items()}
    text = json.dumps(options, default=lambda value: np.asarray(value).tolist())
    return dict(json.loads(text, parse_constant=str))
