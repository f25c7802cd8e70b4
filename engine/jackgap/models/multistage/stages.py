"""One path's program, cut into its stages."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError, listed
from jackgap.models.two_stage.program import Part, Program

MOST_NAMED = 4


def _within(part: Part, places: Indices) -> Part:
    is_own = np.isin(part.positions, places)
    positions = np.searchsorted(places, part.positions[is_own])
    return Part(part.base[places], positions, part.columns[is_own])


@dataclass(frozen=True)
class Layer:
    """What each node of one stage adds to a tree's problem."""

    columns: Indices
    mass: float
    cost: Part
    lower: Part
    upper: Part
    rhs: Part
    below: Floats
    above: Floats
    entry: Part
    #: For each entry: its row here, its column's stage, and that column's place in its stage.
    entry_rows: Indices
    entry_stages: Indices
    entry_places: Indices

    @property
    def numbers(self) -> int:
        return len(self.columns) + len(self.below) + len(self.entry_rows)


@dataclass(frozen=True)
class Stages:
    """The stage of each of a program's columns, and the one in which each number becomes known."""

    program: Program
    count: int
    columns: Indices
    revealed: Indices
    #: When a user's rule may see each, if that is later.
    shown: Indices | None = None
    #: A factor on each stage's costs, where its probabilities do not quite sum to 1.
    masses: Floats | None = None

    def __post_init__(self) -> None:
        p = self.program
        for part in (p.lower, p.upper):
            for k in part.positions[self.revealed[part.columns] > self.columns[part.positions]]:
                raise InputError(
                    f"a bound on {p.column_names[k]!r} is not yet known in stage "
                    f"{self.columns[k] + 1}, where that variable is decided."
                )

    @cached_property
    def rows(self) -> Indices:
        """The first stage at which all of a row's columns are decided, and its numbers known."""
        p = self.program
        rows = (np.arange(len(p.row_names)) >= p.first_rows).astype(np.int64)
        np.maximum.at(rows, p.entry_rows, self.columns[p.entry_columns])
        np.maximum.at(rows, p.rhs.positions, self.revealed[p.rhs.columns])
        np.maximum.at(rows, p.entry_rows[p.entry.positions], self.revealed[p.entry.columns])
        return rows

    @cached_property
    def layers(self) -> list[Layer]:
        p, places = self.program, np.empty_like(self.columns)
        own_columns = [np.flatnonzero(self.columns == stage) for stage in range(self.count)]
        for columns in own_columns:
            places[columns] = np.arange(len(columns))
        layers = []
        for stage, columns in enumerate(own_columns):
            rows = np.flatnonzero(self.rows == stage)
            entries = np.flatnonzero(self.rows[p.entry_rows] == stage)
            layer = Layer(
                columns,
                1.0 if self.masses is None else float(self.masses[stage]),
                _within(p.cost, columns),
                _within(p.lower, columns),
                _within(p.upper, columns),
                _within(p.rhs, rows),
                p.below[rows],
                p.above[rows],
                _within(p.entry, entries),
                np.searchsorted(rows, p.entry_rows[entries]),
                self.columns[p.entry_columns[entries]],
                places[p.entry_columns[entries]],
            )
            layers.append(layer)
        return layers

    @cached_property
    def order(self) -> Indices:
        """The columns, stage by stage. A node's past decisions stand in this order."""
        return np.argsort(self.columns, kind="stable")

    @cached_property
    def firsts(self) -> Indices:
        """Where each stage begins in that order."""
        return np.searchsorted(self.columns[self.order], np.arange(self.count + 1))

    def told(self, path: Floats, stage: int) -> str:
        """The node at ``stage`` on a path, for a message."""
        p, steps = self.program, []
        written = path * p.units.scenario
        for earlier in range(1, stage + 1):
            own = np.flatnonzero(self.revealed == earlier)
            if setting := [f"{p.random_names[k]} = {written[k]:g}" for k in own]:
                steps.append(f"in stage {earlier + 1}, {listed(setting, MOST_NAMED)}")
        return f"stage {stage + 1}" + f" of this path: {'; '.join(steps)}" * bool(steps)
