"""Visits to first-stage points, and the cuts and walls that they leave."""

from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.models.two_stage.decomposition.planes import Planes
from jackgap.models.two_stage.decomposition.pool import Pool, UndecidedError
from jackgap.models.two_stage.program import Program
from jackgap.precision import solver_error

#: The distance between the bounds at which a solve ends, relative to max(1, |value|).
TOLERANCE = 1e-8
#: A cut that lies this far above its scenario shows duals that no proof can rest on.
FALSE_CUT = 1e-5


@dataclass(frozen=True)
class Visit:
    x: Floats
    #: Each scenario's objective there, times `Program.sign`; NaN until it is solved.
    values: Floats


class Oracle:
    def __init__(self, program: Program, scenarios: Floats) -> None:
        self.pool, self._count = Pool(program, scenarios), len(scenarios)
        self.cuts, self.walls = (Planes(program.first_columns) for _ in range(2))
        #: The share of the scenarios last solved that gave a new cut or wall.
        self.news = 1.0

    def unvisited(self, x: Floats) -> Visit:
        return Visit(x, np.full(self._count, np.nan))

    def value(self, at: Visit, weights: Floats) -> float:
        """The weighted objective, or infinity. What is not yet known there is solved."""
        members = np.flatnonzero(weights)
        if len(unknown := members[np.isnan(at.values[members])]):
            self._solve(at, unknown)
        return float(weights[members] @ at.values[members])

    def _solve(self, at: Visit, members: Indices) -> None:
        at.values[members] = self.pool.objectives(at.x, members)
        feasible = members[np.isfinite(at.values[members])]
        values, expected = at.values[feasible], self.cuts.highest(at.x, self._count)[feasible]
        if (expected - values > solver_error(FALSE_CUT, values)).any():
            raise UndecidedError
        levels = np.full(self._count, np.inf)
        levels[feasible] = values - solver_error(1e-3 * TOLERANCE, values)
        self.cuts.touch(at.x, levels)
        owners = feasible[expected < levels[feasible]]
        slopes = self.pool.slopes(owners)
        self.cuts.add(owners, slopes, at.values[owners] - slopes @ at.x)
        if walls := self.pool.walls:
            self.walls.add(np.array(list(walls)), *map(np.array, zip(*walls.values(), strict=True)))
        self.news = (len(owners) + len(walls)) / len(members)
