"""Small linear programs whose recourse matrix and costs are fixed go to the compiled solver."""

import highspy
import numpy as np

from jackgap.arrays import Floats
from jackgap.kernel.lshaped.binding import Linking, Solver, Stage
from jackgap.models.base import Optimum
from jackgap.models.highs import Status
from jackgap.models.two_stage.extensive import extensive_form
from jackgap.models.two_stage.program import Program

#: Past these, dense tableaus and single cuts lose to HiGHS on the extensive form.
MOST_DECISIONS, MOST_FIRST_ROWS, MOST_ROWS, MOST_COLUMNS = 20, 100, 24, 100


def is_compilable(program: Program) -> bool:
    p, (rows, columns) = program, program.recourse_shape
    is_small = p.first_columns <= MOST_DECISIONS and p.first_rows <= MOST_FIRST_ROWS
    is_small = is_small and 0 < rows <= MOST_ROWS and columns <= MOST_COLUMNS
    return is_small and p.has_fixed_recourse and not p.integer.any()


class CompiledLShaped:
    def __init__(self, program: Program, solver: Solver) -> None:
        self._program, self._solver = program, solver

    @classmethod
    def of(cls, program: Program, typical: Floats) -> "CompiledProgram | None":
        """HiGHS finds the first basis, on a ``typical`` scenario; None if that has no optimum."""
        p, n1, m1 = program, program.first_columns, program.first_rows
        highs = extensive_form(p, typical, np.ones(1))
        if highs.run() != Status.kOptimal:
            return None
        x = np.array(highs.getSolution().col_value[:n1])
        highs.changeColsBounds(n1, np.arange(n1, dtype=np.int32), x, x)
        highs.deleteRows(m1, np.arange(m1, dtype=np.int32))
        highs.clearSolver()
        highs.setOptionValue("presolve", "off")
        outcome, basis, kind = highs.run(), highs.getBasis(), highspy.HighsBasisStatus
        statuses = basis.col_status[n1:] + basis.row_status
        basic = np.flatnonzero([status == kind.kBasic for status in statuses])
        if outcome != Status.kOptimal or len(basic) != p.recourse_shape[0]:
            return None
        # A slack is at its upper bound when its row is at its lower one.
        at_upper = [status == kind.kUpper for status in basis.col_status[n1:]]
        at_upper += [status == kind.kLower for status in basis.row_status]

        def stage(rows: slice, columns: slice, rhs: Floats | float) -> Stage:
            bounds = p.lower.base[columns], p.upper.base[columns]
            limits = rhs + p.below[rows], rhs + p.above[rows]
            return Stage(p.sign * p.cost.base[columns], *bounds, p.dense(rows, columns), *limits)

        first = stage(slice(m1), slice(n1), p.rhs.base[:m1])
        second = stage(slice(m1, None), slice(n1, None), 0.0)
        random = p.entry_rows[p.entry.positions] - m1, p.entry_columns[p.entry.positions]
        linking = Linking(p.dense(slice(m1, None), slice(n1)), *random)
        return cls(p, Solver(first, second, linking, basic, np.array(at_upper)))

    def _data(self, scenarios: Floats) -> tuple[Floats, Floats]:
        p = self._program
        return p.blocks[1].rhs.realise(scenarios), scenarios[:, p.entry.columns]

    def solve(self, scenarios: Floats, weights: Floats) -> list[Optimum | None]:
        p = self._program
        values, solutions = self._solver.solve(*self._data(scenarios), weights)
        pairs = zip((p.sign * values - p.offset.base[0]).tolist(), solutions, strict=True)
        return [Optimum(value, x) if value == value else None for value, x in pairs]

    def evaluate(self, x: Floats, scenarios: Floats) -> Floats:
        """Each scenario's objective; NaN from the first that is infeasible or in doubt."""
        p = self._program
        own = p.cost.base[: p.first_columns] @ x - p.offset.base[0]
        return own + p.sign * self._solver.evaluate(*self._data(scenarios), x)
