"""The master problem for an integer first stage, as the linear program of a search tree's node.

It is solved again at each node, so it must stay small. The scenarios are therefore put in groups,
and a row is the mean of one cut from each scenario of a group.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from jackgap.arrays import Floats
from jackgap.models.highs import SMALL_ENTRY, Highs, Status
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.decomposition.oracle import Oracle
from jackgap.models.two_stage.decomposition.subproblems import UndecidedError
from jackgap.models.two_stage.first_stage import first_stage_rows
from jackgap.precision import solver_error

#: The most groups.
GROUPS = 16
#: Past this many rows for each variable, the cuts that do not bind are dropped.
ROWS_PER_VARIABLE = 10
#: A cut is added if it is broken by this share of the objective.
VIOLATION = 1e-9
#: HiGHS's primal tolerance, which must be tighter than what a solve is to prove.
TIGHT_TOLERANCE = 1e-9
#: An unbounded master is confined to a box, which grows by this factor each time, up to a radius.
BOX_GROWTH, LARGEST_BOX = 4, 1e12


class NodeSolution(NamedTuple):
    """A solution of the master problem, and a lower bound on the objective within the node."""

    x: Floats
    bound: float
    #: Each group's objective there, by the master's rows.
    levels: Floats

    def equals(self, other: "NodeSolution") -> bool:
        return np.array_equal(self.x, other.x) and np.array_equal(self.levels, other.levels)


class IntegerMaster:
    """The linear relaxation of one SAA problem's master, which draws its rows from an oracle."""

    def __init__(self, program: Program, weights: Floats, oracle: Oracle, start: Floats) -> None:
        """Every scenario must have a cut. Those that are highest at ``start`` come first."""
        self._oracle, self._weights, self._width = oracle, weights, len(start)
        self._program = program
        self._members = members = np.flatnonzero(weights)
        count = min(len(members), GROUPS)
        groups = np.arange(len(members)) % count
        self._group_weights = np.bincount(groups, weights[members])
        shares = weights[members] / self._group_weights[groups]
        self._mixing = csr_array((shares, (groups, np.arange(len(members)))))
        self._highs, free = Highs(), np.full(len(start) + count, np.inf)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("primal_feasibility_tolerance", TIGHT_TOLERANCE)
        costs = np.append(np.zeros(len(start)), count * self._group_weights).astype(float)
        self._highs.add_columns(costs, -free, free)
        matrix, lower, upper = self._rows = first_stage_rows(program)
        self._highs.add_rows(lower, upper, matrix)
        #: For each row, whether it is an optimality cut, which the oracle can give again.
        self._is_cut, self._induced = np.zeros(len(lower), bool), 0
        self._columns = np.arange(len(start), dtype=np.int32)
        self._start, self._box = start, max(1.0, np.abs(start).max())
        self._most_rows = ROWS_PER_VARIABLE * len(free)
        self.separate(NodeSolution(start, -np.inf, np.full(count, -np.inf)))

    def solve(self, lower: Floats, upper: Floats) -> NodeSolution | None:
        """Minimise within these bounds on the first stage. Return None if nothing lies there.

        If the cuts leave that unbounded, the solution is one from a box, and proves no bound.
        """
        status = self._run(lower, upper)
        is_bounded = status in (Status.kOptimal, Status.kInfeasible)
        while not is_bounded and status != Status.kOptimal:
            self._box = box = self._box * BOX_GROWTH
            if box > LARGEST_BOX:
                raise UndecidedError
            centre = self._start.clip(lower, upper)
            status = self._run(lower.clip(centre - box), upper.clip(None, centre + box))
        if status == Status.kInfeasible:
            return None
        solution = np.array(self._highs.getSolution().col_value)
        x, levels = solution[: self._width].clip(lower, upper), solution[self._width :]
        self._drop_slack_cuts()
        return NodeSolution(x, self._group_weights @ levels if is_bounded else -np.inf, levels)

    def _run(self, lower: Floats, upper: Floats) -> object:
        self._highs.changeColsBounds(self._width, self._columns, lower, upper)
        if (status := self._highs.run()) not in (Status.kOptimal, Status.kInfeasible):
            self._highs.clearSolver()
            status = self._highs.run()
        return status

    def separate(self, solution: NodeSolution, share: float = VIOLATION) -> bool:
        """Add the oracle's cuts that a solution breaks by this share, and tell if there are any."""
        x, cuts = solution.x, self._oracle.cuts
        best = cuts.tops(x, len(self._weights))[self._members]
        slopes, constants = self._mixing @ cuts.slopes[best], self._mixing @ cuts.constants[best]
        levels = constants + slopes @ x
        broken = np.flatnonzero(levels - solution.levels > solver_error(share, levels))
        if len(broken):
            rows = np.hstack([-slopes[broken], np.eye(len(levels))[broken]])
            self._add(constants[broken], rows, is_cut=True)
        cuts, new = self._oracle.feasibility_cuts, self._induced
        used = new + np.flatnonzero(self._weights[cuts.owners[new:]])
        self._induced = len(cuts.owners)
        if len(used):
            # Many scenarios give the same slope, and only the tightest of those counts.
            slopes, which = np.unique(cuts.slopes[used], axis=0, return_inverse=True)
            constants = np.full(len(slopes), -np.inf)
            np.maximum.at(constants, which.ravel(), cuts.constants[used])
            self._add(constants, -slopes, is_cut=False)
        return bool(len(broken) or len(used))

    def is_feasible(self, x: Floats) -> bool:
        """Whether ``x`` meets the first stage's constraints."""
        return self._rows.contains(x)

    def exclude(self, x: Floats) -> None:
        """Require that some binary variable differs from its value in ``x``: a no-good cut."""
        (lower, upper), is_integer = self._program.first_bounds, self._program.integer[: len(x)]
        signs = np.where(x > lower, -1.0, 1.0) * (is_integer & (upper > lower))
        self._add(np.array([1 + signs @ x]), signs[None], is_cut=False)

    def _add(self, lower: Floats, rows: Floats, *, is_cut: bool) -> None:
        # Smaller slopes are the rounding errors of reduced costs.
        rows = np.where(np.abs(rows) > SMALL_ENTRY, rows, 0.0)
        self._highs.add_rows(lower, np.full(len(lower), np.inf), rows)
        self._is_cut = np.append(self._is_cut, np.full(len(lower), is_cut))

    def _drop_slack_cuts(self) -> None:
        if self._is_cut.sum() <= self._most_rows:
            return
        basics = self._highs.getBasicVariables()[1]
        slack = np.sort(-1 - basics[basics < 0])
        # The latest of them are the likeliest to bind again.
        slack = slack[self._is_cut[slack]][: self._most_rows // 2]
        self._highs.deleteRows(len(slack), slack.astype(np.int32))
        self._is_cut = np.delete(self._is_cut, slack)
