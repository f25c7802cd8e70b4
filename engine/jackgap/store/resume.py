"""Decide whether a job resumes the one in a folder, and refuse it if their inputs differ."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.legacy.fingerprints import former_fingerprints
from jackgap.models.fingerprint import fingerprint_of
from jackgap.models.interface import StochasticProgram
from jackgap.precision import allowance
from jackgap.replication.plan import OPTIMA
from jackgap.store.folder import manifest_of_kind, read_manifest, write_manifest
from jackgap.store.record import JobRecord, version_changes


def stored_record(folder: Path) -> JobRecord | None:
    manifest = manifest_of_kind(folder, "values")
    return JobRecord.from_dict(manifest["record"]) if manifest else None


def stored_records(folder: Path | None) -> list[JobRecord]:
    """Return the record of the assessment or study in a folder, or those of a sweep's studies."""
    manifest = read_manifest(folder) if folder else None
    if not (folder and manifest and manifest["kind"] in ("values", "sweep")):
        return []
    records = (stored_record(folder / part) for part in manifest.get("parts", ["."]))
    return [record for record in records if record]


def _job_in(manifest: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return what a manifest says of its job: a record, the inputs of `certify`, or nothing."""
    return manifest.get("record") or manifest.get("inputs") or {}


def fingerprint_for(folder: Path, model: StochasticProgram) -> str:
    """Return the model's fingerprint, or the folder's if an earlier release gave it that one."""
    job, current = _job_in(read_manifest(folder) or {}), fingerprint_of(model)
    stored = job.get("fingerprint", current)
    # Only this release and later ones keep the influences of scenarios.
    if stored == current or job.get("plan", {}).get("influences"):
        return current
    return stored if stored in former_fingerprints(model, job.get("names", ())) else current


def stored_candidate(folder: Path | None) -> tuple[Floats | None, str | None]:
    """Return the candidate of the job in this folder, if any, and the file that it came from."""
    manifest = (read_manifest(folder) if folder else None) or {}
    if folder and manifest.get("parts"):
        return stored_candidate(folder / manifest["parts"][0])
    job = _job_in(manifest)
    file = job.get("options", {}).get("candidate")
    x = np.array(job["candidate"]) if job.get("candidate") else None
    return x, file if isinstance(file, str) and Path(file).is_file() else None


def save_record(folder: Path, record: JobRecord) -> None:
    """Write a job's manifest. A smaller ``--runs`` must not hide the rest of the store."""
    stored = stored_record(folder)
    if stored:
        kept = replace(record, runs=max(stored.runs, record.runs), writers=stored.writers)
        record = kept.written_by(*record.writers)
    write_manifest(folder, "values", columns=record.layout.columns, record=record.to_dict())


def differences(stored: JobRecord, wanted: JobRecord) -> list[str]:
    """List, in words, how the stored job differs from the wanted one."""
    changes = []
    if stored.command != wanted.command:
        changes.append(f"it was written by `{stored.command}`")
    if stored.stream_version != wanted.stream_version:
        changes.append(f"it uses version {stored.stream_version} of the random streams")
    if stored.fingerprint != wanted.fingerprint:
        changes.append("the model, its data or its options have changed")
    before, now = stored.plan, wanted.plan
    for name in ("n", "r", "seed", "sampling"):
        if getattr(before, name) != getattr(now, name):
            changes.append(f"its {name} is {getattr(before, name)}")
    if before.absolute_gap != now.absolute_gap:
        changes.append(f"its --absolute-gap is {before.absolute_gap:g}")
    if (before.parts, before.fixed_data) != (now.parts, now.fixed_data):
        changes.append("--estimators differs")
    if before.summaries != now.summaries:
        changes.append(f"it has --keep {'summaries' if before.summaries else 'values'}")
    old, new = ({step.label: vars(step) for step in plan.steps} for plan in (before, now))
    changes += ["--estimators differs"] * (old.keys() != new.keys())
    for label in (label for label in old if label in new):
        changed = (name for name, value in old[label].items() if value != new[label][name])
        changes += [f"it has {name.replace('_', ' ')} = {old[label][name]}" for name in changed]
    if not changes and not _same_candidate(stored, wanted):
        solved = f", which solves a sample of {stored.candidate_sample:,}"
        changes.append(f"it has another candidate{solved if stored.candidate_sample else ''}")
    return list(dict.fromkeys(changes))


def _same_candidate(stored: JobRecord, wanted: JobRecord) -> bool:
    # A solved candidate may differ in its last digits on another processor.
    if stored.candidate_sample and stored.candidate_sample == wanted.candidate_sample:
        return True
    return np.allclose(stored.candidate or [], wanted.candidate or [], rtol=1e-12, atol=1e-15)


def refuse_other_inputs(folder: Path, changes: list[str]) -> None:
    if changes:
        raise InputError(
            f"{folder} holds a job with other inputs: {'; '.join(changes)}. Nothing was changed. "
            "Repeat the first command to resume it, or give --out a new folder."
        )


def continued(folder: Path, wanted: JobRecord) -> JobRecord:
    """Return the record under which a job goes on in a folder. Other inputs are refused."""
    stored = stored_record(folder)
    if stored is None:
        return wanted
    earlier = {step.label: step for step in stored.plan.steps}
    steps = tuple(step.continuing(earlier.get(step.label, step)) for step in wanted.plan.steps)
    starts, influences = stored.plan.starts, stored.plan.influences
    plan = replace(wanted.plan, steps=steps, starts=starts, influences=influences)
    wanted = replace(wanted, plan=plan)
    refuse_other_inputs(folder, differences(stored, wanted))
    return replace(wanted, names=stored.names, candidate=stored.candidate, writers=stored.writers)


def check_repeated(
    folder: Path, record: JobRecord, place: str, old: Mapping[str, float], new: Mapping[str, float]
) -> None:
    """Refuse to go on unless a stored row, solved again, came out as it did before."""
    steps = record.plan.steps
    repeatable = [*OPTIMA, "candidate", "mean_full", "mean_candidate"]
    repeatable += [name for step in steps for name in step.repeatable]
    names = [name for name in repeatable if name in old and not np.isnan(old[name])]
    slack = sum(row.get("slack", row.get("max_slack", 0.0)) for row in (old, new))
    slack += sum(step.leeway(old) for step in steps)
    allowed = allowance(record.tolerance, *(old[name] for name in names), slack=slack)
    for name in (name for name in names if not abs(old[name] - new[name]) <= allowed):
        changes = version_changes([*record.writers, record.versions])
        raise InputError(
            f"{folder} cannot be resumed: {place} was stored with {name} = {old[name]:.10g}, and "
            f"now gives {new[name]:.10g}. Something that the model reads has changed"
            f"{changes and f', or a version matters ({changes})'}. Nothing was changed. Restore "
            "what wrote the store, or give --out a new folder."
        )
