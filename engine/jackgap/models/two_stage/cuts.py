"""The multi-cut L-shaped method in a trust region, with the cuts shared between problems.

A cut bounds one scenario's objective from below, so it holds in every problem with that scenario.
"""

from collections import defaultdict, deque
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.models.base import Optimum
from jackgap.models.two_stage.extensive import WarmForms
from jackgap.models.two_stage.highs import SMALL_ENTRY, Highs, Status
from jackgap.models.two_stage.program import Program
from jackgap.models.two_stage.recourse import SecondStage

#: The relative distance between the bounds at which a solve ends.
TOLERANCE = 1e-8
MAX_ITERATIONS, CUTS_KEPT = 300, 60


class SharedCuts:
    def __init__(self, program: Program, scenarios: Floats) -> None:
        self._program, self._second = program, SecondStage(program, scenarios)
        #: For each scenario, rows (slope, constant) of planes below its objective.
        self._cuts: dict[int, deque[Floats]] = defaultdict(lambda: deque(maxlen=CUTS_KEPT))
        self._mean_scenario = scenarios.mean(axis=0, keepdims=True)
        self._start: Floats | None = None

    def solve(self, weights: Floats) -> Optimum | None:
        """None if some recourse is infeasible or progress stalls: the extensive form can cope."""
        p, members = self._program, np.flatnonzero(weights)
        if self._start is None:
            self._start = WarmForms(p, self._mean_scenario).solve(np.ones(1)).x
        n1, shares, centre = p.first_columns, weights[members] * len(members), self._start
        master, first = self._master(shares), np.arange(n1, dtype=np.int32)
        for k, member in enumerate(members.tolist()):
            known = np.array(self._cuts[member]).reshape(-1, n1 + 1)
            _add_cuts(master, np.full(len(known), k), known)
        best, radius = np.inf, 0.1 * max(np.abs(centre).mean(), 1e-3)
        point, estimates, bound = centre, np.full(len(members), -np.inf), -np.inf
        for _ in range(MAX_ITERATIONS):
            values = self._cut_at(point, members, estimates, master)
            if values is None:
                return None
            # The share of the promised gain that came true decides the trust region's next size.
            success = (best - shares @ values) / (best - bound) if np.isfinite(best) else 0.1
            if success > 1e-4:
                radius *= 2 if success > 0.5 and np.abs(point - centre).max() > 0.99 * radius else 1
                centre, best = point, float(shares @ values)
            elif success < -1:
                radius /= 2
            while True:
                lower = np.maximum(p.lower.base[:n1], centre - radius)
                upper = np.minimum(p.upper.base[:n1], centre + radius)
                master.changeColsBounds(n1, first, lower, upper)
                if master.run() != Status.kOptimal:
                    return None
                solution, bound = master.getSolution(), master.getObjectiveValue()
                point, estimates = np.split(np.array(solution.col_value), [n1])
                if best - bound > TOLERANCE * max(len(members), abs(best)):
                    break
                # The bound holds everywhere only if the trust region is not what stops the master.
                pull = np.array(solution.col_dual[:n1])
                is_inside = np.where(pull > 0, lower > p.lower.base[:n1], upper < p.upper.base[:n1])
                held = (np.abs(pull) > 1e-9) & is_inside
                if not held.any():
                    self._start = centre
                    return Optimum(p.sign * best / len(members), centre)
                radius *= 4
        return None

    def _master(self, shares: Floats) -> Any:
        """The first stage, and a variable for each scenario's whole objective."""
        p, master = self._program, Highs()
        n1, m1, e1 = p.first_columns, p.first_rows, p.first_entries
        free = np.full(n1 + len(shares), np.inf)
        master.addVars(len(free), -free, free)
        master.changeColsCost(len(shares), np.arange(n1, len(free), dtype=np.int32), shares)
        starts = np.searchsorted(p.entry_rows[:e1], np.arange(m1)).astype(np.int32)
        columns, entries = p.entry_columns[:e1].astype(np.int32), master.taking(p.entry.base[:e1])
        master.addRows(m1, *p.first_limits, e1, starts, columns, entries)
        return master

    def _cut_at(self, x: Floats, members: Indices, estimates: Floats, master: Any) -> Floats | None:
        """Each member's objective at ``x``. Those that the master underestimates get a cut."""
        second, values, cuts = self._second, np.empty(len(members)), {}
        second.fix(x)
        for k, member in enumerate(members.tolist()):
            if (value := second.solve(member)) is None:
                return None
            second.keep_basis(member)
            values[k] = value
            if value > estimates[k] + 1e-10 * max(1.0, abs(value)):
                # The reduced costs of the fixed columns are the objective's slopes in them.
                slope = np.array(second.highs.getSolution().col_dual[: len(x)])
                cuts[k] = np.append(slope, value - slope @ x)
                self._cuts[member].append(cuts[k])
        _add_cuts(master, np.array(list(cuts)), np.reshape(list(cuts.values()), (-1, len(x) + 1)))
        return values


def _add_cuts(master: Any, owners: Indices, cuts: Floats) -> None:
    """For each cut, the row  owner's variable - slope . x >= constant."""
    count, n1 = len(cuts), cuts.shape[1] - 1
    values = np.column_stack([-cuts[:, :-1], np.ones(count)])
    columns = np.column_stack([np.tile(np.arange(n1), (count, 1)), n1 + owners])
    # Smaller slopes are the rounding errors of reduced costs.
    kept = np.abs(values) > SMALL_ENTRY
    starts = (kept.sum(axis=1).cumsum() - kept.sum(axis=1)).astype(np.int32)
    master.addRows(
        *(count, cuts[:, -1].copy(), np.full(count, np.inf)),
        *(int(kept.sum()), starts, columns[kept].astype(np.int32), values[kept]),
    )
