"""All that is known about a job apart from its values: enough to reduce them with no model."""

import platform
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from typing import Any

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.legacy.records import upgrade_record
from jackgap.legacy.sequential import FORMER_STEPS
from jackgap.models.streams import STREAM_VERSION
from jackgap.notes import Note
from jackgap.procedures.registry import FAMILIES
from jackgap.reducer.summaries import Summaries, summary_columns
from jackgap.reducer.values import Values
from jackgap.replication.plan import Plan
from jackgap.store.value_files import RowLayout
from jackgap_cluster import __version__

LIBRARIES = ("numpy", "scipy", "numba", "cvxpy", "clarabel", "highspy", "dask", "distributed")


def installed_versions() -> dict[str, str]:
    return dict(_versions())


@cache
def _versions() -> dict[str, str]:
    from importlib.metadata import PackageNotFoundError, version

    versions = {"jackgap": __version__, "python": platform.python_version()}
    for library in LIBRARIES:
        try:
            versions[library] = version(library)
        except PackageNotFoundError:
            versions[library] = "absent"
    return versions


def version_changes(writers: list[dict[str, str]]) -> str:
    """The packages of which there is more than one version, or "" if there are none."""
    seen = {name: dict.fromkeys(w[name] for w in writers if name in w) for name in _versions()}
    return "; ".join(f"{name} {' and '.join(own)}" for name, own in seen.items() if len(own) > 1)


@dataclass(frozen=True)
class TrueGap:
    """The candidate's true gap. ``source`` is "exact", "given", "reference" or "reference tree"."""

    gap: float | None
    source: str
    standard_error: float = 0.0
    optimal_value: float | None = None
    candidate_value: float | None = None


@dataclass(frozen=True)
class JobRecord:
    command: str
    model: str
    plan: Plan
    runs: int
    maximise: bool
    tolerance: float
    names: list[str] = field(default_factory=list)
    candidate: list[float] | None = None
    #: The size of the sample that was solved for the candidate; 0 if the user gave it.
    candidate_sample: int = 0
    truth: TrueGap | None = None
    #: The model's terms for turning a gap into basis points.
    certainty_equivalent: dict[str, Any] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: The options as they were given, and the model's argument if it was text, for a replay.
    options: dict[str, Any] = field(default_factory=dict)
    source: str | list[str] | None = None
    fingerprint: str = ""
    stream_version: int = STREAM_VERSION
    versions: dict[str, str] = field(default_factory=installed_versions)
    #: The versions of each client, or kind of worker, that has added values, earliest first.
    writers: list[dict[str, str]] = field(default_factory=list)

    @property
    def total(self) -> int:
        return self.runs * self.plan.r

    @property
    def layout(self) -> RowLayout:
        """Of what is kept: a row for each replication, or a summary of each run."""
        plan = self.plan
        return (
            RowLayout(summary_columns(plan), 1)
            if plan.summaries
            else RowLayout(plan.columns, plan.r)
        )

    @property
    def row_count(self) -> int:
        return self.runs * self.layout.per_run

    def as_values(self, array: Floats) -> Values:
        """From an array of runs by rows by the layout's columns."""
        kind = Summaries if self.plan.summaries else Values
        return kind(self.plan, array, self.maximise, self.tolerance)

    def written_by(self, *writers: dict[str, str]) -> "JobRecord":
        return replace(
            self, writers=[*self.writers, *(w for w in writers if w not in self.writers)]
        )

    def to_dict(self) -> dict[str, Any]:
        stored = asdict(self)
        stored["plan"]["steps"] = {step.label: dict(vars(step)) for step in self.plan.steps}
        notes = [*self.notes, *self.warnings]
        return stored | {"codes": {note: note.code for note in notes if isinstance(note, Note)}}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "JobRecord":
        stored = dict(upgrade_record(stored))
        kinds = {kind.label: kind for family in FAMILIES for kind in family.steps}
        for label in stored["plan"]["steps"].keys() - kinds.keys():
            raise InputError(
                f"the store needs the procedure {label!r}, which this jackgap lacks. Open it with "
                f"the one that wrote it (version {stored['versions']['jackgap']})."
            )
        steps = tuple(
            FORMER_STEPS.get((label, fields.get("version")), kinds[label])(**fields)
            for label, fields in stored["plan"]["steps"].items()
        )
        codes = stored.pop("codes", {})
        for key in ("notes", "warnings"):
            stored[key] = [Note(codes[s], s) if s in codes else s for s in stored[key]]
        truth = stored["truth"] and TrueGap(**stored["truth"])
        plan = Plan(**stored["plan"] | {"steps": steps})
        return replace(cls(**stored), plan=plan, truth=truth)
