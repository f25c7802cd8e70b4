"""Affine functions of the first stage, each of which belongs to a scenario."""

import numpy as np

from jackgap.arrays import Floats, Indices


class Planes:
    def __init__(self, width: int) -> None:
        self.owners: Indices = np.empty(0, np.int64)
        self.slopes: Floats = np.empty((0, width))
        self.constants: Floats = np.empty(0)
        #: The visits so far, and for each plane the last at which it was its scenario's highest.
        self.visits = 0
        self.touched: Indices = np.empty(0, np.int64)

    def add(self, owners: Indices, slopes: Floats, constants: Floats) -> None:
        self.owners, self.slopes = np.append(self.owners, owners), np.vstack([self.slopes, slopes])
        self.constants = np.append(self.constants, constants)
        self.touched = np.append(self.touched, np.full(len(owners), self.visits))

    def at(self, x: Floats) -> Floats:
        return self.constants + self.slopes @ x

    def highest(self, x: Floats, scenarios: int) -> Floats:
        found = np.full(scenarios, -np.inf)
        np.maximum.at(found, self.owners, self.at(x))
        return found

    def touch(self, x: Floats, levels: Floats) -> None:
        """Count a visit, and note the planes that reach their scenario's level there."""
        self.visits += 1
        self.touched[self.at(x) >= levels[self.owners]] = self.visits
