"""Hand a small linear program with fixed recourse to the compiled L-shaped method.

The method itself is in `kernel.lshaped`. HiGHS finds the basis that it starts from.
"""

import highspy
import numpy as np

from jackgap.arrays import Floats
from jackgap.kernel.lshaped.ctypes_solver import DenseStage, LShapedKernel, Technology
from jackgap.models.base import Optimum
from jackgap.models.highs import Status
from jackgap.models.linear.program import Program
from jackgap.models.two_stage.extensive import extensive_form

#: The largest first stage. Past it, single cuts lose to HiGHS on the extensive form.
MAX_DECISIONS, MAX_FIRST_ROWS = 20, 100
#: The largest second stage. Past it, dense tableaus lose.
MAX_ROWS, MAX_COLUMNS = 24, 100


def is_compilable(program: Program) -> bool:
    """Whether the program is linear, small and of fixed recourse, as the compiled method needs."""
    p, (rows, columns) = program, program.recourse_shape
    is_small = p.first_columns <= MAX_DECISIONS and p.first_rows <= MAX_FIRST_ROWS
    is_small = is_small and 0 < rows <= MAX_ROWS and columns <= MAX_COLUMNS
    return is_small and p.has_fixed_recourse and not p.integer.any()


class CompiledLShaped:
    """The compiled L-shaped method, set up for one program."""

    def __init__(self, program: Program, solver: LShapedKernel) -> None:
        self._program, self._solver = program, solver

    @classmethod
    def of(cls, program: Program, typical: Floats) -> "CompiledLShaped | None":
        """Set it up from an optimal basis of a ``typical`` scenario; None if that has none."""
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

        def stage(rows: slice, columns: slice, rhs: Floats | float) -> DenseStage:
            cost, lower, upper = (array.base[columns] for array in (p.cost, p.lower, p.upper))
            sides = rhs + p.below[rows], rhs + p.above[rows]
            return DenseStage(p.sign * cost, lower, upper, p.dense(rows, columns), *sides)

        first = stage(slice(m1), slice(n1), p.rhs.base[:m1])
        second = stage(slice(m1, None), slice(n1, None), 0.0)
        random = p.entry_rows[p.entry.positions] - m1, p.entry_columns[p.entry.positions]
        technology = Technology(p.dense(slice(m1, None), slice(n1)), *random)
        return cls(p, LShapedKernel(first, second, technology, basic, np.array(at_upper)))

    def _random_data(self, scenarios: Floats) -> tuple[Floats, Floats]:
        """Return each scenario's right-hand sides, and its entries of the technology matrix."""
        p = self._program
        return p.blocks[1].rhs.realise(scenarios), scenarios[:, p.entry.columns]

    def solve(self, scenarios: Floats, weights: Floats) -> list[Optimum | None]:
        """Return the optimum for each row of ``weights``, or None where it is not certified."""
        p = self._program
        values, solutions = self._solver.solve(*self._random_data(scenarios), weights)
        pairs = zip((p.sign * values - p.offset.base[0]).tolist(), solutions, strict=True)
        return [Optimum(value, x) if value == value else None for value, x in pairs]

    def evaluate(self, x: Floats, scenarios: Floats) -> Floats:
        """Return each scenario's objective; NaN from the first that is infeasible or in doubt."""
        p = self._program
        first_stage_cost = p.cost.base[: p.first_columns] @ x - p.offset.base[0]
        return first_stage_cost + p.sign * self._solver.evaluate(*self._random_data(scenarios), x)
