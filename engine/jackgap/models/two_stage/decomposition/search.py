"""The search: a trust region around the best point, started from ever larger subsamples.

A cut bounds one scenario's objective from below, so it holds in every problem with that scenario.
"""

import math
from contextlib import suppress

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import SolveError
from jackgap.models.base import Optimum, SampleMean
from jackgap.models.highs import Status, no_optimum
from jackgap.models.solver_progress import SolverProgress, report
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.decomposition.master import Master
from jackgap.models.two_stage.decomposition.oracle import Oracle, Visit
from jackgap.models.two_stage.decomposition.pool import UndecidedError
from jackgap.models.two_stage.decomposition.region import TrustRegion
from jackgap.models.two_stage.extensive import WarmExtensiveForms
from jackgap.models.two_stage.first_stage import nearest_feasible
from jackgap.models.two_stage.program import Program

#: Each subsample is this many times the last, from about this size on.
GROWTH, SMALLEST_SUBSAMPLE = 4, 16


class Decomposition:
    """Problems on one set of scenarios. The first one's solution starts the others."""

    def __init__(self, program: Program, scenarios: Floats) -> None:
        self._program, self._scenarios = program, scenarios
        self.oracle = Oracle(program, scenarios)
        self._start: Visit | None = None
        #: The first problem's radius, times the root of the number of its scenarios.
        self._spread = 0.0

    def start_from(self, x: Floats) -> Floats:
        """Each scenario's objective at ``x``. It is not finite where that is in any doubt."""
        start = self.oracle.unvisited(x)
        with suppress(UndecidedError):
            self.oracle.value(start, np.ones(len(self._scenarios)))
            self._start = start
        return self._program.sign * start.values

    def solve(self, weights: Floats, *, at_vertex: bool = False) -> Optimum | None:
        """None if it can prove neither an optimum nor that there is none."""
        root = math.sqrt(np.count_nonzero(weights))
        try:
            if self._start and self._spread:
                start, radius = self._start, self._spread / root
            else:
                start, radius = self._approach(weights)
            region = self._region(weights, start, radius)
            region.prove()
            if at_vertex:
                region.move_to_vertex()
        except (UndecidedError, SolveError) as error:
            if status := getattr(error, "status", None):
                raise no_optimum(status) from None
            return None
        if not self._spread:
            self._start, self._spread = region.centre, radius * root
        value, terms = self._program.sign * region.value, self._program.sign * region.centre.values
        return Optimum(SampleMean(value, terms) if weights.all() else value, region.centre.x)

    def _region(self, weights: Floats, start: Visit, radius: float) -> TrustRegion:
        master = Master(self._program, weights, self.oracle.cuts, self.oracle.walls)
        return TrustRegion(self.oracle, master, start, radius)

    def _approach(self, weights: Floats) -> tuple[Visit, float]:
        """A start and a radius, from rough solutions of subsamples that are drawn by priority."""
        priorities = weights / (1 - stream(0, Purpose.AUXILIARY).random(len(weights)))
        order, sizes = np.argsort(-priorities), [int(np.count_nonzero(weights))]
        while sizes[0] >= 2 * SMALLEST_SUBSAMPLE:
            sizes.insert(0, sizes[0] // GROWTH)
        start = self._start or self.oracle.unvisited(self._first_guess(order[: min(2, sizes[0])]))
        radius = 0.3 * max(np.abs(start.x).mean(), 1e-3)
        for size in sizes[:-1]:
            report(SolverProgress(f"finding a start from {size:,} of {sizes[-1]:,} scenarios"))
            own = np.zeros(len(weights))
            own[order[:size]] = weights[order[:size]].clip(priorities[order[size]])
            region = self._region(own / own.sum(), start, radius)
            # So few scenarios may be unbounded where more are not.
            if not region.approach():
                continue
            moved = math.sqrt(np.mean((region.centre.x - start.x) ** 2))
            start, radius = region.centre, min(region.radius, max(moved / 2, radius / 8))
        return start, radius

    def _first_guess(self, members: Indices) -> Floats:
        p = self._program
        with suppress(SolveError):
            return WarmExtensiveForms(p, self._scenarios[members]).solve(np.ones(len(members))).x
        if (x := nearest_feasible(p, np.zeros(p.first_columns))) is None:
            raise UndecidedError(Status.kInfeasible)
        return x
