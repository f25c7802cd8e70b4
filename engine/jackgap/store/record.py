"""A job's record: all that is known about it apart from its values, as its manifest stores it.

That is enough to reduce the values again with no model.
"""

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
    """Return the versions of Python, jackgap and the libraries that could change a value."""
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
    """Name the packages of which the writers had more than one version, if any."""
    seen = {name: dict.fromkeys(w[name] for w in writers if name in w) for name in _versions()}
    return "; ".join(
        f"{name} {' and '.join(versions)}" for name, versions in seen.items() if len(versions) > 1
    )


@dataclass(frozen=True)
class TrueGap:
    """A true gap, and its ``source``: "exact", "given", "reference" or "reference tree"."""

    gap: float | None
    source: str
    standard_error: float = 0.0
    optimal_value: float | None = None
    candidate_value: float | None = None


@dataclass(frozen=True)
class JobRecord:
    """The description of an assessment or a study. Its fields are stored under their names."""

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
    def begun_by(self) -> str | None:
        """The release of jackgap that wrote the first values."""
        return self.writers[0]["jackgap"] if self.writers else None

    @property
    def total(self) -> int:
        """The number of replications."""
        return self.runs * self.plan.r

    @property
    def layout(self) -> RowLayout:
        """The layout of what is kept: a row for each replication, or a summary of each run."""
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
        """Wrap an array of runs by rows by the layout's columns."""
        kind = Summaries if self.plan.summaries else Values
        return kind(self.plan, array, self.maximise, self.tolerance)

    def written_by(self, *writers: dict[str, str]) -> "JobRecord":
        """Return the record with these writers' versions added."""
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
        """Read a record of any store format."""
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
