"""Evaluate first-stage points, and keep the optimality and feasibility cuts that they give."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.decomposition.cuts import CutPool
from jackgap.models.two_stage.decomposition.scenario_solver import ScenarioSolver
from jackgap.models.two_stage.decomposition.subproblems import UndecidedError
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


class Oracle(ABC):
    """Gives the objective at first-stage points, and keeps the cuts that a master needs."""

    def __init__(self, solver: ScenarioSolver, width: int) -> None:
        self.solver = solver
        #: The optimality cuts, and the feasibility cuts.
        self.cuts, self.feasibility_cuts = CutPool(width), CutPool(width)
        #: The share of the scenarios last solved that gave a new cut of either kind.
        self.new_cut_share = 1.0
        #: How far a trust region reaches in each variable, as a multiple of its radius.
        self.widths = np.ones(width)

    @abstractmethod
    def new_point(self, x: Floats) -> TrialPoint: ...

    @abstractmethod
    def value(self, point: TrialPoint, weights: Floats) -> float:
        """Return the weighted objective at a point, or infinity. Solve what is not yet known.

        Any integer recourse is relaxed.
        """

    def with_costs(self, point: TrialPoint, costs: Floats, weights: Floats) -> TrialPoint:
        """Return the `improved` point, if the scenario solver had found these objectives."""
        return TrialPoint(point.x, costs)

    def objectives(self, x: Floats, costs: Floats) -> Floats:
        """Return the scenarios' objectives at ``x``, given those of the scenario solver."""
        return costs

    def costs(self, point: TrialPoint) -> Floats:
        """Return the objectives that the scenario solver has found at a point."""
        return point.values

    def improved(self, point: TrialPoint, weights: Floats) -> TrialPoint:
        """Return a point that is at least as good, and that needs no further solve."""
        return point

    def decisions(self, x: Floats) -> Floats:
        """Return the entries of ``x`` that the scenario solver sees."""
        return x

    def _mark_active(self, point: TrialPoint, feasible: Indices) -> Floats:
        """Mark the cuts that meet these scenarios' objectives, and return the levels for that."""
        values, levels = point.values[feasible], np.full(len(point.values), np.inf)
        levels[feasible] = values - solver_error(1e-3 * TOLERANCE, values)
        self.cuts.mark_active(point.x, levels)
        return levels


class MeanOracle(Oracle):
    """The oracle of a risk-neutral program. It keeps those of the solver's cuts that are new."""

    def __init__(self, program: Program, scenarios: Floats) -> None:
        super().__init__(ScenarioSolver(program, scenarios), program.first_columns)

    def new_point(self, x: Floats) -> TrialPoint:
        return TrialPoint(x, np.full(self.solver.count, np.nan))

    def value(self, point: TrialPoint, weights: Floats) -> float:
        members = np.flatnonzero(weights)
        if len(unknown := members[np.isnan(point.values[members])]):
            self._solve(point, unknown)
        return float(weights[members] @ point.values[members])

    def _solve(self, point: TrialPoint, members: Indices) -> None:
        """Solve these scenarios at the point, and add a cut for each that its cuts underrate."""
        point.values[members], slopes, constants = self.solver.cuts(point.x, members)
        values, is_feasible = point.values[members], np.isfinite(point.values[members])
        expected = self.cuts.highest(point.x, self.solver.count)[members]
        if (expected - values > solver_error(FALSE_CUT, values)).any():
            raise UndecidedError
        is_new = is_feasible & (expected < self._mark_active(point, members[is_feasible])[members])
        for pool, is_added in ((self.cuts, is_new), (self.feasibility_cuts, ~is_feasible)):
            pool.add(members[is_added], slopes[is_added], constants[is_added])
        self.new_cut_share = float((is_new | ~is_feasible).mean())
