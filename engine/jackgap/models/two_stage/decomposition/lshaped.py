"""The L-shaped method (Benders decomposition) on all the SAA problems of one sample.

The first is started from rough solutions of ever larger subsamples. A cut bounds one scenario's
objective from below, so it holds in every problem with that scenario, and all problems share the
cuts.
"""

import math
from contextlib import suppress

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import SolveError
from jackgap.models.base import Optimum, SampleMean
from jackgap.models.highs import no_optimum
from jackgap.models.linear.program import Program
from jackgap.models.solver_progress import SolverProgress, report
from jackgap.models.streams import Purpose, stream
from jackgap.models.two_stage.decomposition.cvar_oracle import CvarOracle
from jackgap.models.two_stage.decomposition.first_guess import (
    first_guess,
    guess_for_many_decisions,
    units_of_equal_cost,
)
from jackgap.models.two_stage.decomposition.master import MasterProblem
from jackgap.models.two_stage.decomposition.matrices import is_wide
from jackgap.models.two_stage.decomposition.oracle import MeanOracle, TrialPoint
from jackgap.models.two_stage.decomposition.subproblems import UndecidedError
from jackgap.models.two_stage.decomposition.trust_region import TrustRegion

#: Each subsample is this many times as large as the last.
GROWTH = 4
#: Where a radius is measured in cost, the first is at least this share of the objective.
FIRST_SPENDING = 0.003
#: The first subsample has about this many scenarios.
SMALLEST_SUBSAMPLE = 16


class Decomposition:
    """Solves SAA problems on one set of scenarios. The first one's solution starts the others."""

    def __init__(self, program: Program, scenarios: Floats) -> None:
        self._program, self._scenarios = program.relaxed, scenarios
        self.oracle = (CvarOracle if program.risk_aversion else MeanOracle)(program, scenarios)
        if program.has_large_scenarios:
            neutral = program.risk_neutral
            self.oracle.widths[: neutral.first_columns] = units_of_equal_cost(neutral)
        self._start: TrialPoint | None = None
        #: The first problem's radius, times the root of the number of its scenarios.
        self._unit_radius = 0.0

    def start_from(self, x: Floats) -> Floats:
        """Start from ``x``, and return its objectives, which are not finite where in any doubt."""
        start = self.oracle.new_point(x)
        with suppress(UndecidedError):
            self.oracle.value(start, np.ones(len(self._scenarios)))
            self._start = start
        return self._program.sign * start.values

    def solve(self, weights: Floats, *, at_vertex: bool = False) -> Optimum | None:
        """Solve one problem. Return None if neither a bound nor the lack of one is proven."""
        root = math.sqrt(np.count_nonzero(weights))
        try:
            if self._start and self._unit_radius:
                start, radius = self._start, self._unit_radius / root
            else:
                start, radius = self._find_start(weights)
            region = self._region(weights, start, radius)
            slack = region.solve()
            if at_vertex and not slack:
                region.move_to_vertex()
        except (UndecidedError, SolveError) as error:
            if status := getattr(error, "status", None):
                raise no_optimum(status) from None
            return None
        if not self._unit_radius:
            self._start, self._unit_radius = region.centre, radius * root
        sign = self._program.sign
        value, terms = sign * (region.value - slack), sign * region.centre.values
        return Optimum(SampleMean(value, terms) if weights.all() else value, region.centre.x, slack)

    def rough_solution(self, weights: Floats) -> Floats:
        """Come near a problem's optimum, which leaves cuts there for all its scenarios."""
        region = self._region(weights, *self._find_start(weights))
        region.solve_roughly()
        return region.centre.x

    def _region(self, weights: Floats, start: TrialPoint, radius: float) -> TrustRegion:
        cuts = self.oracle.cuts, self.oracle.feasibility_cuts
        master = MasterProblem(self._program, weights, *cuts, self.oracle.widths)
        return TrustRegion(self.oracle, master, start, radius)

    def _find_start(self, weights: Floats) -> tuple[TrialPoint, float]:
        """Return a start and a radius, from rough solutions of subsamples.

        The subsamples are drawn by priority sampling, since the weights may differ.
        """
        priorities = weights / (1 - stream(0, Purpose.AUXILIARY).random(len(weights)))
        order, sizes = np.argsort(-priorities), [int(np.count_nonzero(weights))]
        while sizes[0] >= 2 * SMALLEST_SUBSAMPLE:
            sizes.insert(0, sizes[0] // GROWTH)
        start, radius, seen = self._first_start(weights, order[: sizes[-1]])
        sizes = [size for size in sizes[:-1] if size > seen] + sizes[-1:]
        for size in sizes[:-1]:
            report(SolverProgress(f"finding a start from {size:,} of {sizes[-1]:,} scenarios"))
            subsample = np.zeros(len(weights))
            subsample[order[:size]] = weights[order[:size]].clip(priorities[order[size]])
            region = self._region(subsample / subsample.sum(), start, radius)
            # So few scenarios may be unbounded where more are not.
            if not region.solve_roughly():
                continue
            moves = self.oracle.decisions((region.centre.x - start.x) / self.oracle.widths)
            moved = math.sqrt(np.mean(moves**2))
            start, radius = region.centre, min(region.radius, max(moved / 2, radius / 8))
        return start, radius

    def _first_start(self, weights: Floats, members: Indices) -> tuple[TrialPoint, float, int]:
        """Return a start, a radius, and the size of subsample that could not improve on them."""
        p, oracle = self._program, self.oracle
        if is_wide(p.first_columns) and not p.has_large_scenarios:
            with suppress(SolveError):
                x, widths, radius, size = guess_for_many_decisions(p, self._scenarios[members])
                oracle.widths[: len(widths)] = widths
                return oracle.new_point(x), radius, GROWTH * size
        start = self._start or oracle.new_point(first_guess(p, self._scenarios[members[:2]]))
        radius = 0.3 * max(np.abs(oracle.decisions(start.x / oracle.widths)).mean(), 1e-3)
        if p.has_large_scenarios:
            region = self._region(weights, start, radius)
            start, radius = region.centre, max(radius, FIRST_SPENDING * abs(region.value))
        return start, radius, 0
