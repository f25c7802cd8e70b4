"""The oracle of a mean-CVaR program, which solves only the risk-neutral program's subproblems.

A scenario's objective is the larger of two linear functions of its cost and the threshold. So each
cut on its cost gives two cuts on its objective, and the threshold can move without any solve.
"""

from dataclasses import dataclass, replace

import numpy as np

from jackgap.arrays import Floats
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.decomposition.oracle import MeanOracle, Oracle, TrialPoint

#: The threshold's least width in a trust region, as a share of the size of the costs' slopes.
LEAST_WIDTH = 0.05


class CvarObjective:
    """A scenario's objective in a program from `linear.cvar`, as a function of its cost.

    Both are times `Program.sign`. The threshold is the last entry of a first-stage point.
    """

    def __init__(self, program: Program) -> None:
        assert program.risk_aversion
        self.neutral, self._measure = program.risk_aversion
        self._sign, last = program.sign, program.first_columns - 1
        #: The threshold's weight, and any tilt of the first stage.
        self._first_costs = program.sign * program.cost.base[: last + 1]
        self._range = program.lower.base[last], program.upper.base[last]

    def values(self, x: Floats, costs: Floats) -> Floats:
        excess = np.maximum(costs - self._sign * x[-1], 0.0)
        mean = (1 - self._measure.weight) * np.where(np.isinf(costs), 0.0, costs)
        return np.asarray(self._first_costs @ x + mean + self._measure.tail_weight * excess)

    def subgradients(self, x: Floats, costs: Floats, slopes: Floats) -> Floats:
        return self.piece(slopes, costs, costs > self._sign * x[-1])[0]

    def piece(
        self, slopes: Floats, constants: Floats, is_beyond: np.ndarray
    ) -> tuple[Floats, Floats]:
        """Turn cuts on the costs into cuts on the objective, within the threshold or beyond it."""
        tail = self._measure.tail_weight * is_beyond
        factor = 1 - self._measure.weight + tail
        slopes = np.column_stack([factor[:, None] * slopes, -self._sign * tail])
        return self._first_costs + slopes, factor * constants

    def best_threshold(self, costs: Floats, weights: Floats) -> float:
        """Return the value at risk, at the level that any tilt leaves and within its bounds."""
        beyond = self._sign * self._first_costs[-1] / self._measure.tail_weight
        measure = replace(self._measure, level=float(np.clip(1 - beyond, 0, 1)), sign=1)
        return float(np.clip(self._sign * measure.value_at_risk(costs, weights), *self._range))


@dataclass(frozen=True)
class CvarPoint(TrialPoint):
    """A trial point with its ``neutral`` part, which all thresholds share."""

    neutral: TrialPoint


class CvarOracle(Oracle):
    """The oracle of a mean-CVaR program, which works through that of the risk-neutral one."""

    def __init__(self, program: Program, scenarios: Floats) -> None:
        self._objective = CvarObjective(program)
        self._neutral = MeanOracle(self._objective.neutral, scenarios)
        super().__init__(self._neutral.solver, program.first_columns)

    def new_point(self, x: Floats) -> CvarPoint:
        neutral = self._neutral.new_point(x[:-1])
        return CvarPoint(x, neutral.values.copy(), neutral)

    def value(self, point: TrialPoint, weights: Floats) -> float:
        assert isinstance(point, CvarPoint)
        members = np.flatnonzero(weights)
        if np.isnan(point.values[members]).any():
            self._neutral.value(point.neutral, weights)
            point.values[:] = self._objective.values(point.x, point.neutral.values)
            self._mark_active(point, np.flatnonzero(np.isfinite(point.values)))
            self._take_new_cuts()
        return float(weights[members] @ point.values[members])

    def costs(self, point: TrialPoint) -> Floats:
        assert isinstance(point, CvarPoint)
        return point.neutral.values

    def with_costs(self, point: TrialPoint, costs: Floats, weights: Floats) -> TrialPoint:
        assert isinstance(point, CvarPoint)
        x = point.x
        if np.isfinite(costs[members := np.flatnonzero(weights)]).all():
            x = np.append(x[:-1], self._objective.best_threshold(costs[members], weights[members]))
        return CvarPoint(x, self._objective.values(x, costs), point.neutral)

    def objectives(self, x: Floats, costs: Floats) -> Floats:
        return self._objective.values(x, costs)

    def improved(self, point: TrialPoint, weights: Floats) -> TrialPoint:
        """Return the point with its threshold at its best."""
        self.value(point, weights)
        return self.with_costs(point, self.costs(point), weights)

    def decisions(self, x: Floats) -> Floats:
        return x[:-1]

    def _take_new_cuts(self) -> None:
        cuts, new = self._neutral.cuts, slice(len(self.cuts.owners) // 2, None)
        owners, constants = cuts.owners[new].repeat(2), cuts.constants[new].repeat(2)
        slopes = cuts.slopes[new].repeat(2, axis=0)
        self.cuts.add(owners, *self._objective.piece(slopes, constants, np.arange(len(owners)) % 2))
        if slopes.any():
            # The threshold must follow a step as far as the scenarios' costs move apart. A move of
            # all together needs little room, since `improved` makes up for it.
            spread, size = (
                np.linalg.norm(s * self.widths[:-1], axis=1).mean()
                for s in (slopes - slopes.mean(0), slopes)
            )
            self.widths[-1] = max(spread, LEAST_WIDTH * size)
        cuts, new = self._neutral.feasibility_cuts, slice(len(self.feasibility_cuts.owners), None)
        slopes = np.pad(cuts.slopes[new], ((0, 0), (0, 1)))
        self.feasibility_cuts.add(cuts.owners[new], slopes, cuts.constants[new])
        self.new_cut_share = self._neutral.new_cut_share
