"""A pool of optimality cuts or of feasibility cuts, each of which belongs to one scenario."""

import numpy as np
from scipy.sparse import csr_array

from jackgap.arrays import Floats, Indices
from jackgap.models.two_stage.decomposition.matrices import Matrix, is_wide, stacked


class DenseSlopes:
    """The slopes of cuts, one a row, in an array with room for more."""

    def __init__(self, width: int) -> None:
        self._array, self._count = np.empty((0, width)), 0

    def add(self, _owners: Indices, slopes: Floats) -> None:
        old, self._count = self._count, self._count + len(slopes)
        if self._count > len(self._array):
            larger = np.empty((self._count + old // 2, slopes.shape[1]))
            larger[:old], self._array = self._array[:old], larger
        self._array[old : self._count] = slopes

    def __getitem__(self, cuts: Indices | slice) -> Floats:
        return self._array[: self._count][cuts]

    def __matmul__(self, x: Floats) -> Floats:
        return self._array[: self._count] @ x

    def differences(self, cuts: Indices, others: Indices) -> Matrix:
        """Return each cut's slope less that of another cut of the same scenario."""
        return self[cuts] - self[others]


class SparseSlopes:
    """The same, as each scenario's first slope and the sparse departures from it."""

    def __init__(self, width: int) -> None:
        self._firsts, self._departures = DenseSlopes(width), csr_array((0, width))
        #: The row among the first slopes: of each scenario, and of each cut.
        self._row_of: dict[int, int] = {}
        self._rows: Indices = np.empty(0, np.int64)

    def add(self, owners: Indices, slopes: Floats) -> None:
        known = len(self._row_of)
        rows = [self._row_of.setdefault(owner, len(self._row_of)) for owner in owners.tolist()]
        distinct, places = np.unique(np.array(rows, np.int64), return_index=True)
        self._firsts.add(owners, slopes[places[distinct >= known]])
        self._rows = np.append(self._rows, np.array(rows, np.int64))
        new = csr_array(slopes - self._firsts[self._rows[len(self._rows) - len(rows) :]])
        self._departures = stacked([self._departures, new])

    def __getitem__(self, cuts: Indices | slice) -> Floats:
        return self._firsts[self._rows[cuts]] + self._departures[cuts].toarray()

    def __matmul__(self, x: Floats) -> Floats:
        return (self._firsts @ x)[self._rows] + self._departures @ x

    def differences(self, cuts: Indices, others: Indices) -> Matrix:
        return self._departures[cuts] - self._departures[others]


class CutPool:
    """The affine functions ``constants + slopes x``, each of the scenario that ``owners`` gives."""

    def __init__(self, width: int) -> None:
        self.owners: Indices = np.empty(0, np.int64)
        self.constants: Floats = np.empty(0)
        self.slopes = SparseSlopes(width) if is_wide(width) else DenseSlopes(width)
        #: The points evaluated so far, and for each cut the last at which it was active.
        self.evaluations = 0
        self.last_active: Indices = np.empty(0, np.int64)

    def add(self, owners: Indices, slopes: Floats, constants: Floats) -> None:
        self.slopes.add(owners, slopes)
        self.owners = np.append(self.owners, owners)
        self.constants = np.append(self.constants, constants)
        self.last_active = np.append(self.last_active, np.full(len(owners), self.evaluations))

    def at(self, x: Floats) -> Floats:
        """Return each cut's value at ``x``."""
        return self.constants + self.slopes @ x

    def highest(self, x: Floats, scenarios: int) -> Floats:
        """Return each scenario's highest cut at ``x``; minus infinity if it has none."""
        return self._highest_of(self.at(x), scenarios)

    def tops(self, x: Floats, scenarios: int) -> Indices:
        """Return the index of each scenario's highest cut at ``x``; -1 if it has none."""
        levels, tops = self.at(x), np.full(scenarios, -1)
        reaching = np.flatnonzero(levels == self._highest_of(levels, scenarios)[self.owners])
        np.maximum.at(tops, self.owners[reaching], reaching)
        return tops

    def _highest_of(self, levels: Floats, scenarios: int) -> Floats:
        highest = np.full(scenarios, -np.inf)
        np.maximum.at(highest, self.owners, levels)
        return highest

    def mark_active(self, x: Floats, levels: Floats) -> None:
        """Count an evaluation at ``x``, and mark the cuts that reach their scenario's level."""
        self.evaluations += 1
        self.last_active[self.at(x) >= levels[self.owners]] = self.evaluations
