"""Evaluate first-stage points, and keep the optimality and feasibility cuts that they give."""

from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.decomposition.cuts import CutPool
from jackgap.models.two_stage.decomposition.subproblems import Subproblems, UndecidedError
from jackgap.precision import solver_error

#: The distance between the bounds at which a solve ends, relative to max(1, |value|).
TOLERANCE = 1e-8
#: If a cut exceeds its scenario's objective by this share, the duals are unreliable.
FALSE_CUT = 1e-5


@dataclass(frozen=True)
class TrialPoint:
    """A first-stage point, with the objectives of the scenarios that have been solved there."""

    x: Floats
    #: Each scenario's objective there, times `Program.sign`; NaN until it is solved.
    values: Floats


class CutOracle:
    """Solves the subproblems at trial points, and adds the cuts that are new to its pools."""

    def __init__(self, program: Program, scenarios: Floats) -> None:
        self.subproblems, self._count = Subproblems(program, scenarios), len(scenarios)
        #: The optimality cuts, and the feasibility cuts.
        self.cuts, self.feasibility_cuts = (CutPool(program.first_columns) for _ in range(2))
        #: The share of the scenarios last solved that gave a new cut of either kind.
        self.new_cut_share = 1.0
        #: How far a trust region reaches in each variable, as a multiple of its radius.
        self.widths = np.ones(program.first_columns)

    def new_point(self, x: Floats) -> TrialPoint:
        return TrialPoint(x, np.full(self._count, np.nan))

    def value(self, point: TrialPoint, weights: Floats) -> float:
        """Return the weighted objective at a point, or infinity. Solve what is not yet known."""
        members = np.flatnonzero(weights)
        if len(unknown := members[np.isnan(point.values[members])]):
            self._solve(point, unknown)
        return float(weights[members] @ point.values[members])

    def improved(self, point: TrialPoint, weights: Floats) -> TrialPoint:
        """Return a point that is at least as good, and that needs no further solve."""
        return point

    def decisions(self, x: Floats) -> Floats:
        """Return the entries of ``x`` that are on the scale of a trust region's radius."""
        return x

    def _mark_active(self, point: TrialPoint, feasible: Indices) -> Floats:
        """Mark the cuts that meet these scenarios' objectives, and return the levels for that."""
        values, levels = point.values[feasible], np.full(len(point.values), np.inf)
        levels[feasible] = values - solver_error(1e-3 * TOLERANCE, values)
        self.cuts.mark_active(point.x, levels)
        return levels

    def _solve(self, point: TrialPoint, members: Indices) -> None:
        """Solve these scenarios at the point, and add a cut for each that its cuts underrate."""
        point.values[members] = self.subproblems.objectives(point.x, members)
        feasible = members[np.isfinite(point.values[members])]
        values, expected = point.values[feasible], self.cuts.highest(point.x, self._count)[feasible]
        if (expected - values > solver_error(FALSE_CUT, values)).any():
            raise UndecidedError
        levels = self._mark_active(point, feasible)
        owners = feasible[expected < levels[feasible]]
        slopes = self.subproblems.slopes(owners)
        self.cuts.add(owners, slopes, point.values[owners] - slopes @ point.x)
        if new := self.subproblems.feasibility_cuts:
            slopes, constants = map(np.array, zip(*new.values(), strict=True))
            self.feasibility_cuts.add(np.array(list(new)), slopes, constants)
        self.new_cut_share = (len(owners) + len(new)) / len(members)
