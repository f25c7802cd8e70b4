"""The second stages of many scenarios. HiGHS solves only those that no known basis settles."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from jackgap.arrays import Floats, Indices
from jackgap.kernel.bases.binding import ORDER, Settler
from jackgap.kernel.loader import obstacle
from jackgap.models.highs import Status
from jackgap.models.two_stage.program import Program
from jackgap.models.two_stage.recourse import SecondStage

#: The latest solves lend their bases. The next scenarios choose among them, some at a time.
LENDERS, FIRST_GROUP, LARGEST_GROUP = 512, 8, 2048
#: A sum of terms counts as 0 below this share of the largest multiplier.
CANCELLED = 1e-9
#: Interior points lie a hair from kinks, which HiGHS's usual tolerance would pass over.
TIGHT, USUAL = 1e-9, 1e-7


class UndecidedError(Exception):
    """The search cannot go on. ``status`` is set if that proves that there is no optimum."""

    def __init__(self, status: Any = None) -> None:
        self.status = status


def _settler(p: Program) -> Settler:
    firsts = dict.fromkeys(ORDER, 0) | {"rhs": p.first_rows, "entry": p.first_entries}
    parts = {name: getattr(p, name) for name in ORDER}
    later = slice(p.first_entries, None)
    return Settler(
        p.sign,
        {name: part.base[firsts[name] :] for name, part in parts.items()},
        {name: (part.positions - firsts[name], part.columns) for name, part in parts.items()},
        (p.below[p.first_rows :], p.above[p.first_rows :]),
        (p.entry_rows[later] - p.first_rows, p.entry_columns[later]),
    )


class Pool:
    """Keeps each scenario's latest basis and duals. Objectives are times `Program.sign`."""

    def __init__(self, program: Program, scenarios: Floats) -> None:
        p, count, rows = program, len(scenarios), program.recourse_shape[0]
        self._program, self._scenarios = p, np.ascontiguousarray(scenarios)
        self._second = SecondStage(p, scenarios)
        self._second.highs.setOptionValue("primal_feasibility_tolerance", TIGHT)
        self._settler = None if obstacle("bases") else _settler(p)
        self._offsets = p.sign * p.offset.realise(scenarios)[:, 0]
        self._bases: list[Any] = [None] * count
        self._basics, self._duals = np.zeros((count, rows), np.int64), np.zeros((count, rows))
        self._values, self._is_known = np.zeros(count), np.zeros(count, dtype=bool)
        entries, later = p.entry.base.copy(), slice(p.first_entries, None)
        entries[p.entry.positions] = 0.0
        places = p.entry_rows[later] - p.first_rows, p.entry_columns[later]
        self._matrix = csr_array((entries[later], places), shape=(rows, len(p.column_names)))
        at = p.entry.positions
        self._random_entries = p.entry_rows[at] - p.first_rows, p.entry_columns[at]
        #: Of the last pass: for each infeasible scenario, (slope, constant) of a plane that is at
        #: most 0 wherever it is feasible.
        self.walls: dict[int, tuple[Floats, float]] = {}
        #: How many second stages HiGHS has solved.
        self.solves = 0

    def objectives(self, x: Floats, members: Indices) -> Floats:
        """Each member's objective at ``x``; infinite where it has no feasible recourse."""
        self._second.fix(x)
        if self._settler:
            self._settler.fix(x)
        self.walls, self._values[members] = {}, np.nan
        known = members[self._is_known[members]]
        self._settle(known, known)
        left, size, lenders = members[np.isnan(self._values[members])], FIRST_GROUP, members[:0]
        while len(left):
            group, left, size = left[:size], left[size:], min(2 * size, LARGEST_GROUP)
            starts = group
            if len(lenders):
                chosen = self._likest(x, group, lenders)
                self._settle(group, chosen)
                starts = np.where(self._is_known[group], group, chosen)
            is_open = np.isnan(self._values[group])
            for member, start in zip(
                group[is_open].tolist(), starts[is_open].tolist(), strict=True
            ):
                self._solve(x, member, self._bases[start])
            solved = group[is_open & np.isfinite(self._values[group])]
            lenders = np.append(lenders, solved)[-LENDERS:]
        return self._values[members]

    def slopes(self, members: Indices) -> Floats:
        """Of their objectives in x, where they were last found."""
        p, n1 = self._program, self._program.first_columns
        costs, is_first = np.tile(p.cost.base[:n1], (len(members), 1)), p.cost.positions < n1
        own = self._scenarios[np.ix_(members, p.cost.columns[is_first])]
        costs[:, p.cost.positions[is_first]] = own
        return p.sign * costs - self._weighed(self._duals[members], members, n1)

    def _weighed(self, multipliers: Floats, members: Indices, width: int) -> Floats:
        """The sum of each member's rows times its multipliers, in the first columns."""
        sums, (rows, columns) = multipliers @ self._matrix[:, :width], self._random_entries
        inside = columns < width
        entries = self._scenarios[np.ix_(members, self._program.entry.columns[inside])]
        np.add.at(sums.T, columns[inside], (multipliers[:, rows[inside]] * entries).T)
        return np.asarray(sums)

    def _settle(self, members: Indices, lenders: Indices) -> None:
        if not self._settler:
            return
        values = self._settler.values(self._scenarios, members, lenders, self._basics, self._duals)
        is_settled = ~np.isnan(values)
        self._values[members] = values - self._offsets[members]
        borrowers, lenders = (own[is_settled & (members != lenders)] for own in (members, lenders))
        self._basics[borrowers], self._duals[borrowers] = (
            self._basics[lenders],
            self._duals[lenders],
        )
        self._is_known[borrowers] = True
        for borrower, lender in zip(borrowers.tolist(), lenders.tolist(), strict=True):
            self._bases[borrower] = self._bases[lender]

    def _likest(self, x: Floats, group: Indices, lenders: Indices) -> Indices:
        """The lender whose duals promise each member most, or failing that the nearest."""
        p, (rows, columns) = self._program, self._random_entries
        own, theirs = (
            np.nan_to_num(self._scenarios[k], posinf=0, neginf=0) for k in (group, lenders)
        )
        if p.has_fixed_recourse:
            pulls, duals = np.zeros_like(theirs), self._duals[lenders]
            pulls[:, p.rhs.columns] = duals[:, p.rhs.positions - p.first_rows]
            pulls[:, p.entry.columns] = -duals[:, rows] * x[columns]
            levels = self._values[lenders] - (pulls * theirs).sum(axis=1)
        else:
            spread = theirs.var(axis=0)
            pulls = np.divide(theirs, spread, out=np.zeros_like(theirs), where=spread > 0)
            levels = -(pulls * theirs).sum(axis=1) / 2
        return lenders[(own @ pulls.T + levels).argmax(axis=1)]

    def _solve(self, x: Floats, member: int, start: Any) -> None:
        highs, self.solves = self._second.highs, self.solves + 1
        self._second.load(member)
        if start is not None:
            highs.setBasis(start)
        if (status := highs.run()) == Status.kInfeasible and (wall := self._wall(x, member)):
            self._values[member], self.walls[member] = np.inf, wall
            return
        if status != Status.kOptimal:
            highs.setOptionValue("primal_feasibility_tolerance", USUAL)
            status, _ = highs.solve_linear()
            highs.setOptionValue("primal_feasibility_tolerance", TIGHT)
            if status != Status.kOptimal:
                raise UndecidedError(status if status == Status.kUnbounded else None)
        self._values[member], self._bases[member] = highs.getObjectiveValue(), highs.getBasis()
        self._duals[member], self._is_known[member] = highs.getSolution().row_dual, True
        basics = highs.getBasicVariables()[1]
        self._basics[member] = basics if len(basics) == self._basics.shape[1] else -1

    def _wall(self, x: Floats, member: int) -> tuple[Floats, float] | None:
        """From HiGHS's ray, if that does show that the rows cannot be met at ``x``."""
        p, scenario = self._program, self._scenarios[member : member + 1]
        _, has_ray, ray = self._second.highs.getDualRay()
        if not (has_ray and (largest := np.abs(ray).max())):
            return None
        ray = np.where(np.abs(ray) > CANCELLED * largest, ray / largest, 0.0)
        (sums,) = self._weighed(ray[None], np.array([member]), len(p.column_names))
        slope, rest = np.split(-np.where(np.abs(sums) > CANCELLED, sums, 0.0), [len(x)])
        constant = _least(ray, *p.blocks[1].row_bounds(scenario))
        constant += _least(rest, *p.blocks[1].column_bounds(scenario))
        if not constant + slope @ x > TIGHT:
            return None
        size = np.abs(slope).max() or 1.0
        return slope / size, constant / size


def _least(weights: Floats, lower: Floats, upper: Floats) -> float:
    """The least that a weighted sum can be within these limits."""
    used = weights != 0
    return float(weights[used] @ np.where(weights > 0, lower[0], upper[0])[used])


def evaluate_by_bunching(program: Program, scenarios: Floats, x: Floats) -> Floats:
    """In the program's own sense. They are not finite where they are in any doubt."""
    try:
        return program.sign * Pool(program, scenarios).objectives(x, np.arange(len(scenarios)))
    except UndecidedError:
        return np.full(len(scenarios), np.nan)
