"""The subproblems of the L-shaped method: the second stages of many scenarios, with bunching.

A basis that is optimal for one scenario often is for others. So each scenario first tries its own
last basis, and then that of a *neighbour*, a similar scenario. HiGHS solves it only if both fail.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from jackgap.arrays import Floats, Indices
from jackgap.kernel.bases.ctypes_solver import ORDER, BasisChecker
from jackgap.kernel.loader import why_unavailable
from jackgap.models.highs import Status
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.recourse import SecondStage

#: How many of the latest solves share their bases.
SHARED_BASES = 512
#: The scenarios choose among those in groups, whose size doubles from the first to the largest.
FIRST_GROUP, LARGEST_GROUP = 8, 2048
#: A sum of terms counts as 0 below this share of the largest multiplier.
CANCELLED = 1e-9
#: HiGHS's primal tolerance here. Interior points lie very near kinks, which a looser one misses.
TIGHT_TOLERANCE = 1e-9
#: HiGHS's default, for a subproblem that fails under the tight one.
DEFAULT_TOLERANCE = 1e-7


class UndecidedError(Exception):
    """The decomposition cannot go on. ``status`` is set if it proves that there is no optimum."""

    def __init__(self, status: Any = None) -> None:
        self.status = status


def _basis_checker(p: Program) -> BasisChecker:
    """Set up the compiled test of bases for the program's second stage."""
    firsts = dict.fromkeys(ORDER, 0) | {"rhs": p.first_rows, "entry": p.first_entries}
    arrays = {name: getattr(p, name) for name in ORDER}
    later = slice(p.first_entries, None)
    return BasisChecker(
        p.sign,
        {name: array.base[firsts[name] :] for name, array in arrays.items()},
        {name: (array.positions - firsts[name], array.columns) for name, array in arrays.items()},
        (p.below[p.first_rows :], p.above[p.first_rows :]),
        (p.entry_rows[later] - p.first_rows, p.entry_columns[later]),
    )


class Subproblems:
    """Solves scenarios' second stages, and keeps the latest basis and duals of each.

    Objectives include the first stage's cost, and are times `Program.sign`.
    """

    def __init__(self, program: Program, scenarios: Floats) -> None:
        p, count, rows = program, len(scenarios), program.recourse_shape[0]
        self._program, self._scenarios = p, np.ascontiguousarray(scenarios)
        self._second_stage = SecondStage(p, scenarios)
        self._second_stage.highs.setOptionValue("primal_feasibility_tolerance", TIGHT_TOLERANCE)
        self._checker = None if why_unavailable("bases") else _basis_checker(p)
        self._offsets = p.sign * p.offset.realise(scenarios)[:, 0]
        self._bases: list[Any] = [None] * count
        self._basics, self._duals = np.zeros((count, rows), np.int64), np.zeros((count, rows))
        self._values, self._has_basis = np.zeros(count), np.zeros(count, dtype=bool)
        entries, later = p.entry.base.copy(), slice(p.first_entries, None)
        entries[p.entry.positions] = 0.0
        places = p.entry_rows[later] - p.first_rows, p.entry_columns[later]
        self._matrix = csr_array((entries[later], places), shape=(rows, len(p.column_names)))
        at = p.entry.positions
        self._random_entries = p.entry_rows[at] - p.first_rows, p.entry_columns[at]
        #: For each scenario that was infeasible in the last pass: (slope, constant) of a cut, at
        #: most 0 wherever it is feasible.
        self._feasibility_cuts: dict[int, tuple[Floats, float]] = {}
        #: How many second stages HiGHS has solved.
        self.solves = 0

    def objectives(self, x: Floats, members: Indices) -> Floats:
        """Return each member's objective at ``x``; infinite where it has no feasible recourse."""
        self._second_stage.fix(x)
        if self._checker:
            self._checker.fix(x)
        self._feasibility_cuts, self._values[members] = {}, np.nan
        known = members[self._has_basis[members]]
        self._try_bases(known, known)
        left, size, neighbours = members[np.isnan(self._values[members])], FIRST_GROUP, members[:0]
        while len(left):
            group, left, size = left[:size], left[size:], min(2 * size, LARGEST_GROUP)
            starts = group
            if len(neighbours):
                chosen = self._most_similar(x, group, neighbours)
                self._try_bases(group, chosen)
                starts = np.where(self._has_basis[group], group, chosen)
            is_open = np.isnan(self._values[group])
            for member, start in np.column_stack([group, starts])[is_open].tolist():
                self._solve(x, member, self._bases[start])
            solved = group[is_open & np.isfinite(self._values[group])]
            neighbours = np.append(neighbours, solved)[-SHARED_BASES:]
        return self._values[members]

    def cuts(self, x: Floats, members: Indices) -> tuple[Floats, Floats, Floats]:
        """Return the `objectives`, and the slope and the constant of each member's cut."""
        values, slopes = self.objectives(x, members), self._slopes(members)
        constants = values - slopes @ x
        for k in np.flatnonzero(np.isinf(values)):
            slopes[k], constants[k] = self._feasibility_cuts[members[k]]
        return values, slopes, constants

    def _slopes(self, members: Indices) -> Floats:
        """Return a subgradient in x of each member's objective, at the point of its last solve."""
        p, n1 = self._program, self._program.first_columns
        costs, is_first = np.tile(p.cost.base[:n1], (len(members), 1)), p.cost.positions < n1
        random_costs = self._scenarios[np.ix_(members, p.cost.columns[is_first])]
        costs[:, p.cost.positions[is_first]] = random_costs
        return p.sign * costs - self._combine_rows(self._duals[members], members, n1)

    def _combine_rows(self, multipliers: Floats, members: Indices, width: int) -> Floats:
        """Sum each member's rows times its multipliers, in the first ``width`` columns."""
        sums, (rows, columns) = multipliers @ self._matrix[:, :width], self._random_entries
        inside = columns < width
        entries = self._scenarios[np.ix_(members, self._program.entry.columns[inside])]
        np.add.at(sums.T, columns[inside], (multipliers[:, rows[inside]] * entries).T)
        return np.asarray(sums)

    def _try_bases(self, members: Indices, neighbours: Indices) -> None:
        """Give each member the basis of its neighbour, and a value, if that basis is optimal."""
        if not self._checker:
            return
        values = self._checker.values(
            self._scenarios, members, neighbours, self._basics, self._duals
        )
        is_optimal = ~np.isnan(values)
        self._values[members] = values - self._offsets[members]
        is_shared = is_optimal & (members != neighbours)
        members, neighbours = members[is_shared], neighbours[is_shared]
        self._basics[members] = self._basics[neighbours]
        self._duals[members] = self._duals[neighbours]
        self._has_basis[members] = True
        for member, neighbour in zip(members.tolist(), neighbours.tolist(), strict=True):
            self._bases[member] = self._bases[neighbour]

    def _most_similar(self, x: Floats, group: Indices, neighbours: Indices) -> Indices:
        """For each member of the group, return the neighbour whose basis is likeliest to suit it.

        With fixed recourse, that is the one whose duals give the highest bound. Otherwise it is the
        nearest, in standardised distance.
        """
        p, (rows, columns) = self._program, self._random_entries
        wanted, solved = (
            np.nan_to_num(self._scenarios[k], posinf=0, neginf=0) for k in (group, neighbours)
        )
        if p.has_fixed_recourse:
            gradients, duals = np.zeros_like(solved), self._duals[neighbours]
            gradients[:, p.rhs.columns] = duals[:, p.rhs.positions - p.first_rows]
            gradients[:, p.entry.columns] = -duals[:, rows] * x[columns]
            levels = self._values[neighbours] - (gradients * solved).sum(axis=1)
        else:
            spread = solved.var(axis=0)
            gradients = np.divide(solved, spread, out=np.zeros_like(solved), where=spread > 0)
            levels = -(gradients * solved).sum(axis=1) / 2
        return neighbours[(wanted @ gradients.T + levels).argmax(axis=1)]

    def _solve(self, x: Floats, member: int, start: Any) -> None:
        """Solve one subproblem by HiGHS, from the basis ``start`` if there is one."""
        highs, self.solves = self._second_stage.highs, self.solves + 1
        self._second_stage.load(member)
        if start is not None:
            highs.setBasis(start)
        status = highs.run()
        if status == Status.kInfeasible and (cut := self._feasibility_cut(x, member)):
            self._values[member], self._feasibility_cuts[member] = np.inf, cut
            return
        if status != Status.kOptimal:
            highs.setOptionValue("primal_feasibility_tolerance", DEFAULT_TOLERANCE)
            status, _ = highs.solve_linear()
            highs.setOptionValue("primal_feasibility_tolerance", TIGHT_TOLERANCE)
            if status != Status.kOptimal:
                raise UndecidedError(status if status == Status.kUnbounded else None)
        self._values[member], self._bases[member] = highs.getObjectiveValue(), highs.getBasis()
        self._duals[member], self._has_basis[member] = highs.getSolution().row_dual, True
        basics = highs.getBasicVariables()[1]
        self._basics[member] = basics if len(basics) == self._basics.shape[1] else -1

    def _feasibility_cut(self, x: Floats, member: int) -> tuple[Floats, float] | None:
        """Return a cut from HiGHS's dual ray, if that does prove infeasibility at ``x``."""
        _, has_ray, ray = self._second_stage.highs.getDualRay()

        def combine(ray: Floats) -> Floats:
            width = len(self._program.column_names)
            return self._combine_rows(ray[None], np.array([member]), width)[0]

        scenario = self._scenarios[[member]]
        return farkas_cut(self._program, scenario, x, ray, combine) if has_ray else None


def farkas_cut(
    p: Program, scenario: Floats, x: Floats, ray: Floats, combine: Callable[[Floats], Floats]
) -> tuple[Floats, float] | None:
    """Return the slope and constant of a dual ray's feasibility cut, if ``x`` does break it.

    ``combine`` sums the scenario's rows, each times its multiplier.
    """
    if not (largest := np.abs(ray).max()):
        return None
    ray = np.where(np.abs(ray) > CANCELLED * largest, ray / largest, 0.0)
    sums = combine(ray)
    slope, rest = np.split(-np.where(np.abs(sums) > CANCELLED, sums, 0.0), [len(x)])
    constant = _minimum(ray, *p.blocks[1].row_bounds(scenario))
    constant += _minimum(rest, *p.blocks[1].column_bounds(scenario))
    if not constant + slope @ x > TIGHT_TOLERANCE:
        return None
    size = np.abs(slope).max() or 1.0
    return slope / size, constant / size


def _minimum(weights: Floats, lower: Floats, upper: Floats) -> float:
    """Return the minimum of a weighted sum of terms that lie within these bounds."""
    used = weights != 0
    return float(weights[used] @ np.where(weights > 0, lower[0], upper[0])[used])
