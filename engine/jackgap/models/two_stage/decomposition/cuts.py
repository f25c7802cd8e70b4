"""A pool of optimality cuts or of feasibility cuts, each of which belongs to one scenario."""

import numpy as np

from jackgap.arrays import Floats, Indices


class CutPool:
    """The affine functions ``constants + slopes x``, each of the scenario that ``owners`` gives."""

    def __init__(self, width: int) -> None:
        self.owners: Indices = np.empty(0, np.int64)
        self.slopes: Floats = np.empty((0, width))
        self.constants: Floats = np.empty(0)
        #: The points evaluated so far, and for each cut the last at which it was active.
        self.evaluations = 0
        self.last_active: Indices = np.empty(0, np.int64)

    def add(self, owners: Indices, slopes: Floats, constants: Floats) -> None:
        self.owners, self.slopes = np.append(self.owners, owners), np.vstack([self.slopes, slopes])
        self.constants = np.append(self.constants, constants)
        self.last_active = np.append(self.last_active, np.full(len(owners), self.evaluations))

    def at(self, x: Floats) -> Floats:
        """Return each cut's value at ``x``."""
        return self.constants + self.slopes @ x

    def highest(self, x: Floats, scenarios: int) -> Floats:
        """Return each scenario's highest cut at ``x``; minus infinity if it has none."""
        highest = np.full(scenarios, -np.inf)
        np.maximum.at(highest, self.owners, self.at(x))
        return highest

    def mark_active(self, x: Floats, levels: Floats) -> None:
        """Count an evaluation at ``x``, and mark the cuts that reach their scenario's level."""
        self.evaluations += 1
        self.last_active[self.at(x) >= levels[self.owners]] = self.evaluations
