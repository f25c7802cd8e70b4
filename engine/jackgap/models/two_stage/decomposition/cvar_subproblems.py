"""The subproblems of a mean-CVaR program, which are solved as those of the risk-neutral one.

A scenario's objective is the larger of two linear functions of its cost and the threshold. So its
own second stage gives its value, and each cut on its cost gives two cuts on its objective.
"""

from dataclasses import replace

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.decomposition.subproblems import Subproblems


class CvarSubproblems:
    """Does what `Subproblems` does, for a program from `linear.cvar`."""

    def __init__(self, program: Program, scenarios: Floats) -> None:
        assert program.risk_aversion
        neutral, measure = program.risk_aversion
        self._neutral = Subproblems(replace(neutral, integer=0 * neutral.integer > 0), scenarios)
        self._sign, self._tail_weight = program.sign, measure.tail_weight
        self._mean_weight = 1 - measure.weight
        #: The threshold's weight, and any tilt of the first stage.
        self._first_costs = program.sign * program.cost.base[: program.first_columns]
        #: Each scenario's cost and the threshold at its last solve, both times the sign.
        self._costs, self._thresholds = np.zeros((2, len(scenarios)))

    @property
    def feasibility_cuts(self) -> dict[int, tuple[Floats, float]]:
        cuts = self._neutral.feasibility_cuts.items()
        return {k: (np.append(slope, 0.0), constant) for k, (slope, constant) in cuts}

    def objectives(self, x: Floats, members: Indices) -> Floats:
        self._costs[members] = costs = self._neutral.objectives(x[:-1], members)
        self._thresholds[members], is_feasible = self._sign * x[-1], np.isfinite(costs)
        values = np.full(len(members), np.inf)
        values[is_feasible] = self._piece(
            x, members[is_feasible], self._is_beyond(members)[is_feasible]
        )
        return values

    def slopes(self, members: Indices) -> Floats:
        return self._slopes(self._neutral.slopes(members), self._is_beyond(members))

    def cuts(self, x: Floats, members: Indices) -> tuple[Indices, Floats, Floats]:
        owners, is_beyond = np.repeat(members, 2), np.tile([False, True], len(members))
        slopes = self._slopes(np.repeat(self._neutral.slopes(members), 2, axis=0), is_beyond)
        return owners, slopes, self._piece(x, owners, is_beyond) - slopes @ x

    def _is_beyond(self, members: Indices) -> np.ndarray:
        return self._costs[members] > self._thresholds[members]

    def _piece(self, x: Floats, members: Indices, is_beyond: np.ndarray) -> Floats:
        """Return the objective's linear piece within the threshold, or that beyond it."""
        costs = self._costs[members]
        excess = is_beyond * (costs - self._thresholds[members])
        return np.asarray(
            self._first_costs @ x + self._mean_weight * costs + self._tail_weight * excess
        )

    def _slopes(self, of_costs: Floats, is_beyond: np.ndarray) -> Floats:
        """Return the slopes of those pieces, from the slopes of the costs."""
        tail = self._tail_weight * is_beyond[:, None]
        slopes = np.hstack([(self._mean_weight + tail) * of_costs, -self._sign * tail])
        return self._first_costs + slopes
