"""The subproblems of the L-shaped method when each is large, such as a year of dispatch.

Most rows of such a problem limit one variable by a decision: output by capacity. Once the decisions
are given, those rows are bounds. HiGHS's presolve would see that, but it is skipped in a solve that
starts from a basis. So that one reduction is made here, and undone in the duals.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from jackgap.arrays import Floats, Indices
from jackgap.models.highs import SMALLEST_ENTRY, Highs, Status
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.decomposition.subproblems import (
    DEFAULT_TOLERANCE,
    UndecidedError,
    farkas_cut,
)


class ReducedSecondStage:
    """One scenario's second stage, without the decisions and the rows of at most one variable."""

    def __init__(self, program: Program, scenario: Floats) -> None:
        p, n1, later = program, program.first_columns, slice(program.first_entries, None)
        self._program, self._scenario = p, scenario
        entries = p.entry.realise(scenario)[0, later]
        entries[np.abs(entries) <= SMALLEST_ENTRY] = 0.0
        places = p.entry_rows[later] - p.first_rows, p.entry_columns[later]
        self._matrix = csr_array((entries, places), (p.recourse_shape[0], len(p.column_names)))
        self._matrix.eliminate_zeros()
        self._technology, recourse = self._matrix[:, :n1], self._matrix[:, n1:]
        lengths = np.diff(recourse.indptr)
        self._empty, self._single = np.flatnonzero(lengths == 0), np.flatnonzero(lengths == 1)
        self._kept = np.flatnonzero(lengths > 1)
        #: The variable of each row that has a single one, and its coefficient.
        firsts = recourse.indptr[self._single]
        self._variables, self._factors = recourse.indices[firsts], recourse.data[firsts]
        self._recourse = recourse[self._kept]
        self._sides = np.vstack(p.blocks[1].row_bounds(scenario))
        self._own_bounds = np.vstack(p.blocks[1].column_bounds(scenario))
        self._first_costs, costs = np.split(p.sign * p.cost.realise(scenario)[0], [n1])
        self._offset = p.sign * p.offset.realise(scenario)[0, 0]
        self.highs = Highs()
        self.highs.add_columns(costs, *self._own_bounds)
        least, most = self._sides[:, self._kept]
        self.highs.add_rows(least, most, self._recourse)
        self.highs.setOptionValue("presolve", "off")
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)

    def solve(self, x: Floats) -> tuple[float, Floats, float]:
        """Return the objective at ``x``, and the slope and the constant of its cut."""
        sides = self._sides - self._technology @ x
        implied = np.sort(sides[:, self._single] / self._factors, axis=0)
        lower, upper = self._own_bounds.copy()
        np.maximum.at(lower, self._variables, implied[0])
        np.minimum.at(upper, self._variables, implied[1])
        #: For each variable, the place among the single rows that gives each bound; -1 for none.
        self._givers = np.full((2, len(lower)), -1)
        for givers, bounds, candidates in zip(self._givers, (lower, upper), implied, strict=True):
            rows = np.flatnonzero((candidates == bounds[self._variables]) & np.isfinite(candidates))
            np.maximum.at(givers, self._variables[rows], rows)
        if (ray := self._plain_conflict(sides, lower - upper)) is not None:
            return self._infeasible(x, ray)
        columns, rows = (np.arange(k, dtype=np.int32) for k in self._recourse.shape[::-1])
        self.highs.changeColsBounds(len(columns), columns, np.minimum(lower, upper), upper)
        self.highs.changeRowsBounds(len(rows), rows, *sides[:, self._kept])
        if (status := self.highs.run()) not in (Status.kOptimal, Status.kInfeasible):
            status, _ = self.highs.solve_linear()
        if status == Status.kInfeasible:
            _, has_ray, ray = self.highs.getDualRay()
            return self._infeasible(x, self._all_duals(ray, -(ray @ self._recourse)) * has_ray)
        if status != Status.kOptimal:
            raise UndecidedError(status if status == Status.kUnbounded else None)
        solution = self.highs.getSolution()
        duals = self._all_duals(np.array(solution.row_dual), np.array(solution.col_dual))
        value = self.highs.getObjectiveValue() + self._first_costs @ x - self._offset
        slope = self._first_costs - duals @ self._technology
        return value, slope, value - slope @ x

    def _plain_conflict(self, sides: Floats, crossings: Floats) -> Floats | None:
        """Return a dual ray if a row of no variable is broken, or some variable's bounds cross."""
        excess = np.append(sides[0, self._empty], -sides[1, self._empty])
        if excess.max(initial=0) > DEFAULT_TOLERANCE:
            side, place = divmod(int(excess.argmax()), len(self._empty))
            return np.where(np.arange(sides.shape[1]) == self._empty[place], 1.0 - 2 * side, 0.0)
        if crossings.max() > DEFAULT_TOLERANCE:
            unit, none = 1.0 * (crossings == crossings.max()), np.zeros(len(self._kept))
            return self._all_duals(none, unit) + self._all_duals(none, -unit)
        return None

    def _all_duals(self, of_kept: Floats, reduced_costs: Floats) -> Floats:
        """Return every row's dual. A bound's reduced cost goes to the row that gave that bound."""
        duals, givers = np.zeros(self._sides.shape[1]), np.where(reduced_costs > 0, *self._givers)
        duals[self._kept], rows = of_kept, givers[givers >= 0]
        duals[self._single[rows]] = reduced_costs[givers >= 0] / self._factors[rows]
        return duals

    def _infeasible(self, x: Floats, ray: Floats) -> tuple[float, Floats, float]:
        cut = farkas_cut(self._program, self._scenario, x, ray, lambda ray: ray @ self._matrix)
        if cut is None:
            raise UndecidedError
        return np.inf, *cut


class LargeSubproblems:
    """Solves large second stages. It keeps each one's basis, and the model of the latest."""

    def __init__(self, program: Program, scenarios: Floats) -> None:
        self._program, self._scenarios = program, scenarios
        self._bases: dict[int, Any] = {}
        self._latest: tuple[int, ReducedSecondStage] | None = None

    def objectives(self, x: Floats, members: Indices) -> Floats:
        return self.cuts(x, members)[0]

    def cuts(self, x: Floats, members: Indices) -> tuple[Floats, Floats, Floats]:
        """Do what `Subproblems.cuts` does."""
        solved = [self._second_stage(member).solve(x) for member in members.tolist()]
        values, slopes, constants = map(np.array, zip(*solved, strict=True))
        return values, slopes, constants

    def _second_stage(self, member: int) -> ReducedSecondStage:
        if self._latest and self._latest[0] == member:
            return self._latest[1]
        if self._latest and (basis := self._latest[1].highs.getBasis()).valid:
            self._bases[self._latest[0]] = basis
        self._latest = member, ReducedSecondStage(self._program, self._scenarios[[member]])
        if member in self._bases:
            self._latest[1].highs.setBasis(self._bases[member])
        return self._latest[1]
