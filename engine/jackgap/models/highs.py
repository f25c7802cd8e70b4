"""HiGHS, with the status of every call checked."""

import threading
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import SolveError
from jackgap.models.highs_threads import ONE_THREAD, forget_other_threads
from jackgap.precision import INTEGER_TOLERANCES, allowance

Status = highspy.HighsModelStatus
#: HiGHS drops matrix entries up to the first, or if told to, only up to the second. It rejects
#: those from the third on.
SMALL_ENTRY, SMALLEST_ENTRY, LARGEST_ENTRY = 1e-9, 1e-12, 1e15
#: A linear program with more entries than this may take long enough to be worth interrupting.
LONG_SOLVE_ENTRIES = 100_000
STOPPING_SECONDS = 1.5


class Highs:
    """Has the methods of `highspy.Highs`. A warning, too, means that it took another problem."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.silent()
        self.setOptionValue("threads", ONE_THREAD["threads"])
        #: Whether a solve may take long enough to be worth interrupting.
        self.is_slow = False

    def __getattr__(self, name: str) -> Any:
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
        """Solve, and return the model's status."""
        hears_signals = self.is_slow and threading.current_thread() is threading.main_thread()
        outcome = self._run_aside() if hears_signals else self._highs.run()
        if outcome == highspy.HighsStatus.kError and self.getModelStatus() == Status.kNotset:
            forget_other_threads()
            outcome = self._highs.run()
        failed = outcome in (highspy.HighsStatus.kError, None)
        return Status.kSolveError if failed else self._highs.getModelStatus()

    def _run_aside(self) -> Any:
        """HiGHS is deaf to signals, and seldom calls back. It does watch its time limit."""
        outcome, ended = [None], threading.Event()

        def run() -> None:
            try:
                outcome[0] = self._highs.run()
            finally:
                ended.set()

        threading.Thread(target=run, daemon=True).start()
        try:
            ended.wait()
        except BaseException:
            self._highs.setOptionValue("time_limit", 0.0)
            ended.wait(STOPPING_SECONDS)
            raise
        return outcome[0]

    def subscribe(self, listener: Callable[[Any], None]) -> None:
        """It is called now and then during an integer solve."""
        self._highs.cbMipInterrupt.subscribe(listener)

    def prepare_entries(self, entries: Floats) -> Floats:
        """Get ready for these entries. `units` has made sure that those left out do not matter."""
        sizes = np.abs(entries)
        if not ((sizes > 0) & (sizes <= SMALL_ENTRY)).any():
            return entries
        self.setOptionValue("small_matrix_value", SMALLEST_ENTRY)
        return np.where(sizes > SMALLEST_ENTRY, entries, 0.0)

    def add_rows(self, lower: Floats, upper: Floats, matrix: Any) -> None:
        """From a dense or sparse matrix."""
        from scipy.sparse import csr_array

        rows = csr_array(matrix)
        starts, columns = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        self.addRows(
            len(lower), lower, upper, rows.nnz, starts, columns, self.prepare_entries(rows.data)
        )

    def set_entry(self, row: int, column: int, value: float) -> None:
        # HiGHS warns of a 0 where there already is one.
        (self if value else self._highs).changeCoeff(row, column, value)

    def solve_linear(self) -> tuple[Any, int]:
        """The status, if need be from a fresh start by another method, and the retries."""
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

    def solve_integer(self, start: Floats | None = None) -> tuple[Any, int]:
        """The same for an integer program, with a solution that holds once it is rounded.

        HiGHS takes a number within its tolerance of 0 for 0, which a "big M" makes much of.
        """
        for retries, tolerance in enumerate(INTEGER_TOLERANCES):
            self.clearSolver()
            self.setOptionValue("mip_feasibility_tolerance", tolerance)
            if start is not None:
                self.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
            status = self.run()
            if status != Status.kSolveError and not (entry := self._abused_entry()):
                return status, min(retries, 1)
        if status == Status.kSolveError:
            return status, 1
        raise SolveError(
            f"HiGHS cannot tell 0 from a fraction of an integer whose entry is {entry:g}. Make "
            'that "big M" no larger than it has to be.'
        )

    def _abused_entry(self) -> float | None:
        """The largest entry of an integer in a row that breaks when the integers are rounded."""
        if self.getInfo().max_integrality_violation in (0, np.inf):
            return None
        from scipy.sparse import csc_array, csr_array

        lp, x = self.getLp(), np.array(self.getSolution().col_value)
        own, is_integer = lp.a_matrix_, np.array(list(map(int, lp.integrality_)), dtype=bool)
        kind = csc_array if own.format_ == highspy.MatrixFormat.kColwise else csr_array
        matrix = kind((own.value_, own.index_, own.start_), shape=(lp.num_row_, lp.num_col_))
        x = np.where(is_integer, x.round(), x)
        excess = np.maximum(lp.row_lower_ - matrix @ x, matrix @ x - lp.row_upper_)
        broken = np.flatnonzero(excess > allowance(INTEGER_TOLERANCES[0], abs(matrix) @ abs(x)))
        return float(abs(matrix.tocsr()[broken] * is_integer).max()) if len(broken) else None


def no_optimum(status: Any) -> SolveError:
    advice = {
        Status.kInfeasible: "No first-stage decision suits all of its scenarios.",
        Status.kUnbounded: "Check the bounds, and the sense (--sense).",
        Status.kTimeLimit: "It found no solution and bound in time; raise --time-limit.",
    }.get(status, "Check the model's bounds and scaling.")
    verdict = highspy.Highs().modelStatusToString(status)
    return SolveError(f"HiGHS ends a problem as '{verdict}'. {advice}")
