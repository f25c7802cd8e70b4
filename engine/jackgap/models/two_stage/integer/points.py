"""What is known of the first stages that a search tree has met, for all problems of one sample."""

import math

import numpy as np

from jackgap.arrays import Floats
from jackgap.models.limits import note_evaluation_slack
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.decomposition.oracle import Oracle, TrialPoint


class IntegerPoints:
    """Evaluates first stages, with the recourse relaxed or not, and solves nothing twice."""

    def __init__(self, program: Program, oracle: Oracle) -> None:
        self._has_integer_recourse, self.oracle = program.has_integer_recourse, oracle
        self._relaxed: dict[bytes, TrialPoint] = {}
        #: Each scenario's lower and upper bound under its integer recourse; NaN until it is solved.
        self._bounds: dict[bytes, Floats] = {}

    def _point(self, x: Floats) -> TrialPoint:
        if (key := self.oracle.decisions(x).tobytes()) not in self._relaxed:
            self._relaxed[key] = self.oracle.new_point(x)
        return self._relaxed[key]

    def relaxed_value(self, x: Floats, weights: Floats) -> tuple[TrialPoint, float]:
        """Return the point, and its objective with the recourse relaxed."""
        self.oracle.value(point := self._point(x), weights)
        return self._valued(point, self.oracle.costs(point), weights)

    def true_value(
        self, x: Floats, weights: Floats, cutoff: float = math.inf
    ) -> tuple[float, TrialPoint, float]:
        """Return a lower bound on the objective, the point, and the value of its best recourse.

        The value is infinite if the bound has reached the ``cutoff`` before all were solved.
        """
        point, bound = self.relaxed_value(x, weights)
        relaxed = self.oracle.costs(point)
        if not self._has_integer_recourse or bound == math.inf:
            return bound, point, bound
        key, unknown = self.oracle.decisions(x).tobytes(), np.full((2, len(weights)), np.nan)
        lower, upper = self._bounds.setdefault(key, unknown)
        members = np.flatnonzero((weights > 0) & np.isnan(upper))
        rounds = self.oracle.solver.integer_bounds(self.oracle.decisions(x), members)
        while (bound := self._valued(point, np.fmax(lower, relaxed), weights)[1]) < cutoff:
            if (solved := next(rounds, None)) is None:
                return bound, *self._valued(point, upper, weights)
            lower[solved[0]], upper[solved[0]] = solved[1:]
        return bound, point, math.inf

    def objectives(self, x: Floats) -> Floats:
        """Return every scenario's objective at ``x``; infinite if any lacks a recourse."""
        count = self.oracle.solver.count
        if self.true_value(x, np.full(count, 1 / count))[2] == math.inf:
            return np.full(count, np.inf)
        if not self._has_integer_recourse:
            return self.oracle.objectives(x, self.oracle.costs(self._point(x)))
        bounds = self._bounds[self.oracle.decisions(x).tobytes()]
        lower, upper = (self.oracle.objectives(x, costs) for costs in bounds)
        note_evaluation_slack(float((upper - lower).max()))
        return upper

    def _valued(
        self, point: TrialPoint, costs: Floats, weights: Floats
    ) -> tuple[TrialPoint, float]:
        point, members = self.oracle.with_costs(point, costs, weights), np.flatnonzero(weights)
        return point, float(weights[members] @ point.values[members])
