"""Solve a basis's linear system for the basic variables, by sparse elimination.

Bases are nearly triangular. Row singletons are solved first, and column singletons last. Dense
elimination does the core between them. The caller checks the result, so nothing here must.
"""

from jackgap.kernel.bases.layout import LARGEST_CORE, SparseProgram, Workspace
from jackgap.kernel.jit import compiled, inlined, shifted


@inlined
def activity(lp: SparseProgram, work: Workspace, row: int) -> float:
    """Return the value of a row at the current point."""
    total = 0.0
    for at in range(lp.row_starts[row], lp.row_starts[row + 1]):
        total += lp.entries[at] * work.values[lp.entry_columns[at]]
    return total


@inlined
def _is_unknown(lp: SparseProgram, work: Workspace, at: int) -> bool:
    return bool(work.is_unknown[lp.entry_columns[at]]) and lp.entries[at] != 0.0


@inlined
def _solve_for(lp: SparseProgram, work: Workspace, at: int) -> None:
    """Solve the row of entry ``at`` for that entry's column."""
    row = lp.entry_rows[at]
    missing = work.targets[row] - activity(lp, work, row)
    work.values[lp.entry_columns[at]] = missing / lp.entries[at]


@compiled
def _solve_row_singletons(lp: SparseProgram, work: Workspace) -> None:
    """Solve each row that has one unknown, until none is left."""
    waiting = 0
    for row in range(lp.rows):
        if work.unknowns[row] == 0:
            for at in range(lp.row_starts[row], lp.row_starts[row + 1]):
                work.unknowns[row] += _is_unknown(lp, work, at)
        work.queue[waiting] = row
        waiting += work.unknowns[row] == 1
    while waiting:
        waiting -= 1
        row = work.queue[waiting]
        if work.unknowns[row] != 1:
            continue
        at = lp.row_starts[row]
        while not _is_unknown(lp, work, at):
            at += 1
        _solve_for(lp, work, at)
        column = lp.entry_columns[at]
        work.is_unknown[column], work.unknowns[row] = 0, -1
        for k in range(lp.column_starts[column], lp.column_starts[column + 1]):
            other = lp.entry_rows[lp.by_column[k]]
            if work.unknowns[other] > 0 and lp.entries[lp.by_column[k]] != 0.0:
                work.unknowns[other] -= 1
                work.queue[waiting] = other
                waiting += work.unknowns[other] == 1


@compiled
def _defer_column_singletons(lp: SparseProgram, work: Workspace) -> tuple[int, int]:
    """Set aside each unknown that occurs in only one row, with that row.

    Returns how many entries are now in ``deferred``, and how many columns are ``left``.
    """
    deferred, left, before = 0, 0, -1
    for column in range(lp.columns):
        work.left[left] = column
        left += work.is_unknown[column]
    while left != before:
        before, left = left, 0
        for position in range(before):
            column, uses = work.left[position], 0
            for k in range(lp.column_starts[column], lp.column_starts[column + 1]):
                at = lp.by_column[k]
                if work.unknowns[lp.entry_rows[at]] > 0 and lp.entries[at] != 0.0:
                    work.deferred[deferred] = at
                    uses += 1
            if uses == 1:
                work.unknowns[lp.entry_rows[work.deferred[deferred]]] = -1
                work.is_unknown[column] = 0
                deferred += 1
            else:
                work.left[left] = column
                left += 1
    return deferred, left


@compiled
def _solve_core(lp: SparseProgram, work: Workspace, size: int) -> None:
    """Solve for the columns that are left, by Gauss-Jordan elimination with row pivoting."""
    for position in range(size):
        work.is_unknown[work.left[position]] = position + 1
    equations = 0
    for row in range(lp.rows):
        if work.unknowns[row] > 0 and equations < size:
            equation = shifted(work.core, equations * (size + 1))
            for k in range(size + 1):
                equation[k] = 0.0
            for at in range(lp.row_starts[row], lp.row_starts[row + 1]):
                equation[work.is_unknown[lp.entry_columns[at]]] = lp.entries[at]
            equation[0] = work.targets[row] - activity(lp, work, row)
            equations += 1
    for i in range(equations):
        equation, pivot = shifted(work.core, i * (size + 1)), 1
        for k in range(2, size + 1):
            pivot = k if abs(equation[k]) > abs(equation[pivot]) else pivot
        work.queue[i] = pivot
        for j in range(equations):
            other = shifted(work.core, j * (size + 1))
            if j != i and other[pivot] != 0.0:
                factor = other[pivot] / equation[pivot]
                for k in range(size + 1):
                    other[k] -= factor * equation[k]
                other[pivot] = 0.0
    for i in range(equations):
        equation = shifted(work.core, i * (size + 1))
        work.values[work.left[work.queue[i] - 1]] = equation[0] / equation[work.queue[i]]


@inlined
def eliminate(lp: SparseProgram, work: Workspace) -> None:
    """Find the unknown columns' values that put each active row on its target.

    The active rows start with 0 ``unknowns``, and the unknown columns with a value of 0.
    """
    _solve_row_singletons(lp, work)
    deferred, left = _defer_column_singletons(lp, work)
    if left <= LARGEST_CORE:
        _solve_core(lp, work, left)
    for k in range(deferred - 1, -1, -1):
        _solve_for(lp, work, work.deferred[k])
