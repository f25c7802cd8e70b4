"""A wrapper of the HiGHS solver that checks the status of every call, and retries failed solves."""

import math
import threading
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import SolveError
from jackgap.models.highs_threads import ONE_THREAD, reset_thread_pool
from jackgap.models.limits import SHORTEST_ATTEMPT, OutOfTimeError, current_limits
from jackgap.precision import INTEGER_TOLERANCES, allowance

Status = highspy.HighsModelStatus
#: By default, HiGHS drops matrix entries up to this size.
SMALL_ENTRY = 1e-9
#: It can be told to drop only those up to this size.
SMALLEST_ENTRY = 1e-12
#: It rejects entries from this size on.
LARGEST_ENTRY = 1e15
#: A linear program with more entries than this may take long enough to be worth interrupting.
LONG_SOLVE_ENTRIES = 100_000
#: How long to wait for an interrupted solve to stop.
STOPPING_SECONDS = 1.5
#: How long to wait for HiGHS to notice the hard deadline.
NOTICING_SECONDS = 0.1


class Highs:
    """A silent `highspy.Highs` on one thread, whose methods raise `SolveError` if they fail.

    A warning counts as a failure, since it means that HiGHS has changed the problem.
    """

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.silent()
        self.setOptionValue("threads", ONE_THREAD["threads"])
        #: Whether a solve may take long enough to be worth interrupting.
        self.is_slow = False
        #: No attempt at branch and bound gets less time. It grows when one proves nothing.
        self._enough_seconds = SHORTEST_ATTEMPT

    def __getattr__(self, name: str) -> Any:
        """Return the method of `highspy.Highs` with this name, with its status checked."""
        method = getattr(self._highs, name)

        def checked(*arguments: Any) -> Any:
            result = method(*arguments)
            if type(result) is highspy.HighsStatus and result != highspy.HighsStatus.kOk:
                raise SolveError(
                    f"HiGHS does not take a problem as it is given ({name}: {result.name[1:]}). "
                    "Rescale the model so that its numbers are nearer to 1."
                )
            return result

        setattr(self, name, checked)
        return checked

    def run(self) -> Any:
        """Solve a linear program, and return its status.

        The simplex method proves no bound before it ends, so only the hard deadline stops it.
        """
        if (seconds := current_limits().seconds_left()) < math.inf:
            # For a linear program, HiGHS counts the time of all the runs of this instance.
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + seconds)
        if (status := self._run()) == Status.kTimeLimit:
            raise OutOfTimeError("the time ran out.")
        return status

    def _run(self) -> Any:
        is_interruptible = self.is_slow and threading.current_thread() is threading.main_thread()
        outcome = self._run_in_thread() if is_interruptible else self._highs.run()
        if outcome == highspy.HighsStatus.kError and self.getModelStatus() == Status.kNotset:
            reset_thread_pool()
            outcome = self._highs.run()
        failed = outcome in (highspy.HighsStatus.kError, None)
        return Status.kSolveError if failed else self._highs.getModelStatus()

    def _run_in_thread(self) -> Any:
        """Solve in another thread, so that this one can be interrupted.

        HiGHS ignores signals, and seldom calls back. It does watch its time limit.
        """
        outcome, ended = [None], threading.Event()

        def run() -> None:
            try:
                outcome[0] = self._highs.run()
            finally:
                ended.set()

        seconds = min(current_limits().seconds_left() + NOTICING_SECONDS, threading.TIMEOUT_MAX)
        threading.Thread(target=run, daemon=True).start()
        try:
            is_in_time = ended.wait(seconds)
        except BaseException:
            self._highs.setOptionValue("time_limit", 0.0)
            ended.wait(STOPPING_SECONDS)
            raise
        if not is_in_time:
            raise OutOfTimeError("the time ran out.")
        return outcome[0]

    def subscribe(self, callback: Callable[[Any], None]) -> None:
        """Have ``callback`` called now and then during an integer solve."""
        self._highs.cbMipInterrupt.subscribe(callback)

    def prepare_entries(self, entries: Floats) -> Floats:
        """Let HiGHS keep tiny matrix entries, and return the entries without those it cannot keep.

        `linear.scaling` has made sure that those left out do not matter.
        """
        sizes = np.abs(entries)
        if not ((sizes > 0) & (sizes <= SMALL_ENTRY)).any():
            return entries
        self.setOptionValue("small_matrix_value", SMALLEST_ENTRY)
        return np.where(sizes > SMALLEST_ENTRY, entries, 0.0)

    def add_columns(self, costs: Floats, lower: Floats, upper: Floats) -> None:
        """Add variables that are in no constraint yet."""
        first, count = self.getNumCol(), len(costs)
        self.addVars(count, lower, upper)
        self.changeColsCost(count, np.arange(first, first + count, dtype=np.int32), costs)

    def add_rows(self, lower: Floats, upper: Floats, matrix: Any) -> None:
        """Add the constraints ``lower <= matrix x <= upper``. The matrix may be sparse."""
        from scipy.sparse import csr_array

        rows = csr_array(matrix)
        starts, columns = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        values = self.prepare_entries(rows.data)
        self.addRows(len(lower), lower, upper, rows.nnz, starts, columns, values)

    def set_entry(self, row: int, column: int, value: float) -> None:
        # HiGHS warns of a 0 where there already is one.
        (self if value else self._highs).changeCoeff(row, column, value)

    def solve_linear(self) -> tuple[Any, int]:
        """Solve a linear program, and return its status and the number of retries.

        If the first attempt fails, start afresh without presolve, and then by interior points.
        """
        if (status := self.run()) == Status.kOptimal:
            return status, 0
        for name, value in (("presolve", "off"), ("solver", "ipm")):
            self.clearSolver()
            self.setOptionValue(name, value)
            if (status := self.run()) in (Status.kOptimal, Status.kInfeasible, Status.kUnbounded):
                break
        for name in ("presolve", "solver"):
            self.setOptionValue(name, "choose")
        return status, 1

    def solve_integer(
        self, start: Floats | None = None, time_limit: float | None = None
    ) -> tuple[Any, int]:
        """Solve an integer program, and return its status and the number of retries.

        HiGHS takes a number within its tolerance of 0 for 0, which a "big M" magnifies. So the
        tolerance is tightened until the solution is feasible once it is rounded.
        """
        for retries, tolerance in enumerate(INTEGER_TOLERANCES):
            self.setOptionValue("mip_feasibility_tolerance", tolerance)
            status = self._branch_and_bound(start, time_limit or math.inf)
            if status != Status.kSolveError and not (entry := self._big_m_violation()):
                return status, min(retries, 1)
        if status == Status.kSolveError:
            return status, 1
        raise SolveError(
            f"HiGHS cannot tell 0 from a fraction of an integer whose entry is {entry:g}. Make "
            'that "big M" no larger than it has to be.'
        )

    @property
    def slack(self) -> float:
        """The distance from an integer solution's value to the bound; infinite without either."""
        info = self.getInfo()
        slack = abs(info.objective_function_value - info.mip_dual_bound)
        return float(slack) if slack < math.inf else math.inf

    def _branch_and_bound(self, start: Floats | None, time_limit: float) -> Any:
        """Run until the end, the user's ``time_limit``, or the soft deadline with a result."""
        limits = current_limits()
        for seconds in limits.attempts(self._enough_seconds):
            self.clearSolver()
            self.setOptionValue("time_limit", min(seconds, time_limit))
            if start is not None:
                self.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
            if (status := self._run()) != Status.kTimeLimit:
                break
            if self.slack < math.inf or time_limit <= seconds:
                limits.log.was_stopped = True
                break
            self._enough_seconds = 2 * seconds
        return status

    def _big_m_violation(self) -> float | None:
        """Return the largest coefficient of an integer in a row that rounding breaks, if any."""
        if self.getInfo().max_integrality_violation in (0, np.inf):
            return None
        from scipy.sparse import csc_array, csr_array

        lp, x = self.getLp(), np.array(self.getSolution().col_value)
        a, is_integer = lp.a_matrix_, np.array(list(map(int, lp.integrality_)), dtype=bool)
        kind = csc_array if a.format_ == highspy.MatrixFormat.kColwise else csr_array
        matrix = kind((a.value_, a.index_, a.start_), shape=(lp.num_row_, lp.num_col_))
        x = np.where(is_integer, x.round(), x)
        excess = np.maximum(lp.row_lower_ - matrix @ x, matrix @ x - lp.row_upper_)
        broken = np.flatnonzero(excess > allowance(INTEGER_TOLERANCES[0], abs(matrix) @ abs(x)))
        return float(abs(matrix.tocsr()[broken] * is_integer).max()) if len(broken) else None


def solve_lp(
    costs: Floats, upper: Floats, *constraints: tuple[Floats, Floats, Any]
) -> tuple[Floats, Floats] | None:
    """Minimise over ``0 <= x <= upper`` and some constraints, given as for `Highs.add_rows`.

    Returns the solution and the rows' duals, or None if the program is infeasible.
    """
    highs = Highs()
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    highs.add_columns(costs, np.zeros(len(costs)), upper)
    for rows in constraints:
        highs.add_rows(*rows)
    if (status := highs.solve_linear()[0]) == Status.kInfeasible:
        return None
    if status != Status.kOptimal:
        raise no_optimum(status)
    solution = highs.getSolution()
    return np.array(solution.col_value), np.array(solution.row_dual)


def no_optimum(status: Any) -> SolveError:
    """Return the error, with advice, for a problem on which HiGHS ends with this status."""
    advice = {
        Status.kInfeasible: "No first-stage decision suits all of its scenarios.",
        Status.kUnbounded: "Check the bounds, and the sense (--sense).",
        Status.kTimeLimit: "It found no solution and bound in time; raise --time-limit.",
    }.get(status, "Check the model's bounds and scaling.")
    verdict = highspy.Highs().modelStatusToString(status)
    return SolveError(f"HiGHS ends a problem as '{verdict}'. {advice}")
