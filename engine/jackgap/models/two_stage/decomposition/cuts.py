"""A pool of optimality cuts or of feasibility cuts, each of which belongs to one scenario."""

import numpy as np

from jackgap.arrays import Floats, Indices


class CutPool:
    """The affine functions ``constants + slopes x``, each of the scenario that ``owners`` gives."""

    def __init__(self, width: int) -> None:
        self.owners: Indices = np.empty(0, np.int64)
        self.constants: Floats = np.empty(0)
        #: The slopes, with room for more.
        self._slopes: Floats = np.empty((0, width))
        #: The points evaluated so far, and for each cut the last at which it was active.
        self.evaluations = 0
        self.last_active: Indices = np.empty(0, np.int64)

    @property
    def slopes(self) -> Floats:
        return self._slopes[: len(self.owners)]

    def add(self, owners: Indices, slopes: Floats, constants: Floats) -> None:
        old, new = len(self.owners), len(self.owners) + len(owners)
        if new > len(self._slopes):
            larger = np.empty((new + old // 2, slopes.shape[1]))
            larger[:old], self._slopes = self.slopes, larger
        self._slopes[old:new] = slopes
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
