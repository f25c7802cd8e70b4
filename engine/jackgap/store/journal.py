"""The journal of `certify`: the decisions that it took by the clock, kept so that it can resume.

Each step is taken once, and read back when the job is run again.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jackgap.errors import flag_of
from jackgap.store.folder import manifest_of_kind, sole_writer, write_manifest
from jackgap.store.resume import refuse_other_inputs

KIND = "certify"


@dataclass
class Journal:
    """The steps that a certification has taken, and the stores of its runs (``parts``).

    With no folder, it lasts only as long as the job.
    """

    folder: Path | None = None
    inputs: dict[str, Any] = field(default_factory=dict)
    steps: dict[str, Any] = field(default_factory=dict)
    parts: list[str] = field(default_factory=list)
    #: The layout of the steps, which the certifier sets.
    version: int = 1

    def write(self) -> None:
        if self.folder:
            content = {"inputs": self.inputs, "steps": self.steps, "parts": self.parts}
            write_manifest(self.folder, KIND, **content, steps_version=self.version)

    def discard(self) -> None:
        """Forget the steps, and delete their runs' values."""
        for part in self.parts if self.folder else ():
            shutil.rmtree(Path(str(self.folder), part), ignore_errors=True)
        self.steps, self.parts = {}, []
        self.write()

    def lead_with(self, name: str) -> None:
        """Put first the run that the answer rests on, which is the one that `report` reads."""
        self.parts.sort(key=lambda part: part != name)

    def store_for(self, name: str) -> Path | None:
        """Return the folder for a run's values."""
        if name not in self.parts:
            self.parts.append(name)
            self.write()
        return self.folder and self.folder / name


def _differences(stored: dict[str, Any], wanted: dict[str, Any]) -> Iterator[str]:
    """Yield, in words, how the stored job's inputs differ from the wanted ones."""
    for name, before in stored.items():
        now = wanted[name]
        if name == "candidate":
            if np.shape(before) != np.shape(now) or not np.allclose(before, now, 1e-12, 1e-15):
                yield "it has another candidate" if before else "it has no --candidate"
        elif name == "fingerprint" and before != now:
            yield "the model, its data or its options have changed"
        elif name == "stream_version" and before != now:
            yield f"it uses version {before} of the random streams"
        elif before != now and (before is None or before is False):
            yield f"it has no {flag_of(name)}"
        elif before != now:
            yield f"it has {flag_of(name)}" + f" {before}" * (before is not True)


@contextmanager
def journal_in(folder: Path | None, inputs: dict[str, Any]) -> Iterator[Journal]:
    """Open and lock a folder's journal. One that holds steps for other ``inputs`` is refused."""
    if folder is None:
        yield Journal()
        return
    manifest_of_kind(folder, KIND)
    with sole_writer(folder):
        journal, stored = Journal(folder, inputs), manifest_of_kind(folder, KIND)
        if stored and stored["steps"]:
            refuse_other_inputs(folder, list(_differences(stored["inputs"], inputs)))
            journal.steps, journal.parts = stored["steps"], stored["parts"]
            journal.version = stored.get("steps_version", 1)
        journal.write()
        yield journal
