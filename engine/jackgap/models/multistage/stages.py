"""The linear program of one scenario, with each of its columns, rows and numbers in a stage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError, listed
from jackgap.models.linear.blocks import StageBlock
from jackgap.models.linear.program import Program

#: The most random numbers of one stage that a message names.
MAX_NAMED = 4


@dataclass(frozen=True)
class StagedProgram:
    """A multistage linear program: one scenario's `Program`, divided into ``count`` stages."""

    program: Program
    count: int
    column_stages: Indices
    #: The stage in which each random number becomes known.
    revealed: Indices
    #: The stage from which a user's decision rule may see each, if that is later.
    shown: Indices | None = None
    #: A factor on each stage's costs, where its probabilities do not quite sum to 1.
    masses: Floats | None = None

    def __post_init__(self) -> None:
        for bound in (self.program.lower, self.program.upper):
            is_late = self.revealed[bound.columns] > self.column_stages[bound.positions]
            for k in bound.positions[is_late]:
                raise InputError(
                    f"a bound on {self.program.column_names[k]!r} is not yet known in stage "
                    f"{self.column_stages[k] + 1}, where that variable is decided."
                )

    @cached_property
    def blocks(self) -> list[StageBlock]:
        """Each stage's data. A row is in the first stage that knows all its columns and numbers."""
        p = self.program
        row_stages = (np.arange(len(p.row_names)) >= p.first_rows).astype(np.int64)
        np.maximum.at(row_stages, p.entry_rows, self.column_stages[p.entry_columns])
        np.maximum.at(row_stages, p.rhs.positions, self.revealed[p.rhs.columns])
        np.maximum.at(row_stages, p.entry_rows[p.entry.positions], self.revealed[p.entry.columns])
        return p.split(self.count, self.column_stages, row_stages)

    @cached_property
    def column_order(self) -> Indices:
        """The columns, stage by stage. A node's past decisions stand in this order."""
        return np.argsort(self.column_stages, kind="stable")

    @cached_property
    def stage_starts(self) -> Indices:
        """Where each stage begins in `column_order`."""
        return np.searchsorted(self.column_stages[self.column_order], np.arange(self.count + 1))

    def describe_node(self, path: Floats, stage: int) -> str:
        """Describe the node at ``stage`` on a path by the outcomes so far, for a message."""
        names, steps = self.program.random_names, []
        written = path * self.program.units.scenario
        for earlier in range(1, stage + 1):
            observed = np.flatnonzero(self.revealed == earlier)
            if outcomes := [f"{names[k]} = {written[k]:g}" for k in observed]:
                steps.append(f"in stage {earlier + 1}, {listed(outcomes, MAX_NAMED)}")
        return f"stage {stage + 1}" + f" of this path: {'; '.join(steps)}" * bool(steps)
