"""Find the values of the open columns that put each row in use on its target.

Bases are nearly triangular. Rows with one unknown are solved first, and unknowns in one row last.
Dense elimination does the core between them. The caller checks the result, so nothing here must.
"""

from jackgap.kernel.bases.layout import LARGEST_CORE, Linear, Work
from jackgap.kernel.jit import compiled, inlined, shifted


@inlined
def activity(linear: Linear, work: Work, row: int) -> float:
    total = 0.0
    for at in range(linear.row_starts[row], linear.row_starts[row + 1]):
        total += linear.entries[at] * work.values[linear.entry_columns[at]]
    return total


@inlined
def _is_unknown(linear: Linear, work: Work, at: int) -> bool:
    return bool(work.is_open[linear.entry_columns[at]]) and linear.entries[at] != 0.0


@inlined
def _solve_for(linear: Linear, work: Work, at: int) -> None:
    row = linear.entry_rows[at]
    missing = work.targets[row] - activity(linear, work, row)
    work.values[linear.entry_columns[at]] = missing / linear.entries[at]


@compiled
def _solve_lone_unknowns(linear: Linear, work: Work) -> None:
    waiting = 0
    for row in range(linear.rows):
        if work.unknowns[row] == 0:
            for at in range(linear.row_starts[row], linear.row_starts[row + 1]):
                work.unknowns[row] += _is_unknown(linear, work, at)
        work.queue[waiting] = row
        waiting += work.unknowns[row] == 1
    while waiting:
        waiting -= 1
        row = work.queue[waiting]
        if work.unknowns[row] != 1:
            continue
        at = linear.row_starts[row]
        while not _is_unknown(linear, work, at):
            at += 1
        _solve_for(linear, work, at)
        column = linear.entry_columns[at]
        work.is_open[column], work.unknowns[row] = 0, -1
        for k in range(linear.column_starts[column], linear.column_starts[column + 1]):
            other = linear.entry_rows[linear.by_column[k]]
            if work.unknowns[other] > 0 and linear.entries[linear.by_column[k]] != 0.0:
                work.unknowns[other] -= 1
                work.queue[waiting] = other
                waiting += work.unknowns[other] == 1


@compiled
def _defer_lone_rows(linear: Linear, work: Work) -> tuple[int, int]:
    """How many entries are now in ``deferred``, and how many columns are ``left``."""
    deferred, left, before = 0, 0, -1
    for column in range(linear.columns):
        work.left[left] = column
        left += work.is_open[column]
    while left != before:
        before, left = left, 0
        for position in range(before):
            column, uses = work.left[position], 0
            for k in range(linear.column_starts[column], linear.column_starts[column + 1]):
                at = linear.by_column[k]
                if work.unknowns[linear.entry_rows[at]] > 0 and linear.entries[at] != 0.0:
                    work.deferred[deferred] = at
                    uses += 1
            if uses == 1:
                work.unknowns[linear.entry_rows[work.deferred[deferred]]] = -1
                work.is_open[column] = 0
                deferred += 1
            else:
                work.left[left] = column
                left += 1
    return deferred, left


@compiled
def _solve_core(linear: Linear, work: Work, size: int) -> None:
    """Gauss and Jordan's elimination, on the largest entry of each row."""
    for position in range(size):
        work.is_open[work.left[position]] = position + 1
    execute_job = 0
    for row in range(linear.rows):
        if work.unknowns[row] > 0 and execute_job < size:
            own = shifted(work.core, execute_job * (size + 1))
            for k in range(size + 1):
                own[k] = 0.0
            for at in range(linear.row_starts[row], linear.row_starts[row + 1]):
                own[work.is_open[linear.entry_columns[at]]] = linear.entries[at]
            own[0] = work.targets[row] - activity(linear, work, row)
            execute_job += 1
    for i in range(execute_job):
        own, pivot = shifted(work.core, i * (size + 1)), 1
        for k in range(2, size + 1):
            pivot = k if abs(own[k]) > abs(own[pivot]) else pivot
        work.queue[i] = pivot
        for j in range(execute_job):
            other = shifted(work.core, j * (size + 1))
            if j != i and other[pivot] != 0.0:
                factor = other[pivot] / own[pivot]
                for k in range(size + 1):
                    other[k] -= factor * own[k]
                other[pivot] = 0.0
    for i in range(execute_job):
        own = shifted(work.core, i * (size + 1))
        work.values[work.left[work.queue[i] - 1]] = own[0] / own[work.queue[i]]


@inlined
def eliminate(linear: Linear, work: Work) -> None:
    """The rows in use start with 0 ``unknowns``, and the open columns with a value of 0."""
    _solve_lone_unknowns(linear, work)
    deferred, left = _defer_lone_rows(linear, work)
    if left <= LARGEST_CORE:
        _solve_core(linear, work, left)
    for k in range(deferred - 1, -1, -1):
        _solve_for(linear, work, work.deferred[k])
