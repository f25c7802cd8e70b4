"""The data of one stage of a linear program, some of whose numbers are random."""

from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import SolveError


@dataclass(frozen=True)
class RandomArray:
    """An array of costs, bounds or other coefficients, of which some depend on the scenario.

    The numbers in a scenario's ``columns`` replace those of ``base`` at ``positions``.
    """

    base: Floats
    positions: Indices
    columns: Indices

    @property
    def is_random(self) -> bool:
        return bool(len(self.positions))

    def realise(self, scenarios: Floats) -> Floats:
        """Return the array in each scenario, one a row."""
        values = self.base[None].repeat(len(scenarios), axis=0)
        if len(self.positions):
            values[:, self.positions] = scenarios[:, self.columns]
        return values

    def select(self, is_kept: np.ndarray) -> "RandomArray":
        """Return the part of the array that a mask keeps."""
        if not len(self.positions):
            return RandomArray(self.base[is_kept], self.positions, self.columns)
        stays = is_kept[self.positions]
        positions = is_kept.cumsum()[self.positions[stays]] - 1
        return RandomArray(self.base[is_kept], positions, self.columns[stays])


def row_bounds(rhs: Floats, below: Floats, above: Floats) -> tuple[Floats, Floats]:
    """Return ``rhs + below`` and ``rhs + above``. An infinite ``rhs`` leaves its row free."""
    is_free = np.isinf(rhs)
    if not is_free.any():
        return rhs + below, rhs + above
    return np.where(is_free, -np.inf, rhs) + below, np.where(is_free, np.inf, rhs) + above


@dataclass(frozen=True)
class StageBlock:
    """The columns and rows that each node of one stage adds to an extensive form.

    The fields mean what those of a `Program` do.
    """

    column_names: list[str]
    #: What one unit of each column is worth, in the units that were written.
    column_units: Floats
    cost: RandomArray
    lower: RandomArray
    upper: RandomArray
    integer: np.ndarray
    rhs: RandomArray
    below: Floats
    above: Floats
    entry: RandomArray
    #: For each entry: its row in this block, its column's stage, and that column's place there.
    entry_rows: Indices
    entry_stages: Indices
    entry_places: Indices

    @property
    def size(self) -> int:
        """The number of its columns, rows and entries together."""
        return len(self.column_names) + len(self.below) + len(self.entry_rows)

    def row_bounds(self, scenarios: Floats) -> tuple[Floats, Floats]:
        return row_bounds(self.rhs.realise(scenarios), self.below, self.above)

    def column_bounds(self, scenarios: Floats) -> tuple[Floats, Floats]:
        """Return the lower and upper bounds in each scenario, and refuse any that cross."""
        lower, upper = self.lower.realise(scenarios), self.upper.realise(scenarios)
        if (crosses := lower > upper).any():
            scenario, k = np.argwhere(crosses)[0]
            unit = self.column_units[k]
            raise SolveError(
                f"in one scenario, no value of {self.column_names[k]!r} lies within its "
                f"bounds of {lower[scenario, k] * unit:g} and {upper[scenario, k] * unit:g}."
            )
        return lower, upper
