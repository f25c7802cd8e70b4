"""The pool of second-stage bases that all scenarios share, grown by dual simplex pivots."""

import math

from jackgap.kernel.jit import compiled, inlined, shifted
from jackgap.kernel.lshaped.layout import FAILED, INFEASIBLE, UNKNOWN, Recourse
from jackgap.kernel.records import FloatPointer

SMALLEST_PIVOT = 1e-9
#: The relative error that a basis may show against the original data.
DRIFT = 1e-10


@inlined
def tableau_row(recourse: Recourse, basis: int, row: int) -> FloatPointer:
    return shifted(recourse.tableaus, (basis * recourse.rows + row) * recourse.width)


@inlined
def inverse_row(recourse: Recourse, basis: int, row: int) -> FloatPointer:
    """Return a row of the basis's inverse, which the tableau holds in the slacks' columns."""
    return shifted(tableau_row(recourse, basis, row), recourse.width - recourse.rows)


@inlined
def negated_duals(recourse: Recourse, basis: int) -> FloatPointer:
    """Return the slacks' reduced costs, which are minus the duals."""
    return shifted(recourse.reduced, (basis + 1) * recourse.width - recourse.rows)


@compiled
def finish_basis(recourse: Recourse, basis: int) -> bool:
    """Derive a basis's reduced costs and feasible range. Return whether it is accurate."""
    rows, width = recourse.rows, recourse.width
    values = shifted(recourse.values, basis * width)
    reduced = shifted(recourse.reduced, basis * width)
    for column in range(width):
        reduced[column] = recourse.cost[column]
    for row in range(rows):
        at, entries, taken = basis * rows + row, tableau_row(recourse, basis, row), 0.0
        basic = recourse.basics[at]
        for column in range(width):
            reduced[column] -= recourse.cost[basic] * entries[column]
            taken += entries[column] * values[column]
        recourse.lows[at] = recourse.lower[basic] + taken
        recourse.highs[at] = recourse.upper[basic] + taken
        recourse.links[2 * at] = recourse.links[2 * at + 1] = UNKNOWN
    recourse.constants[basis] = 0.0
    for column in range(width):
        recourse.constants[basis] += reduced[column] * values[column]
    return _is_accurate(recourse, basis)


@inlined
def _is_accurate(recourse: Recourse, basis: int) -> bool:
    """Whether the basis times its tableau is the matrix, and the basis is dual feasible."""
    rows, width = recourse.rows, recourse.width
    values = shifted(recourse.values, basis * width)
    reduced = shifted(recourse.reduced, basis * width)
    scale = 1.0
    for column in range(width):
        scale = max(scale, abs(reduced[column]))
    for column in range(width):
        rises = reduced[column] < -DRIFT * scale and values[column] < recourse.upper[column]
        falls = reduced[column] > DRIFT * scale and values[column] > recourse.lower[column]
        if rises or falls:
            return False
    for row in range(rows):
        # One fixed combination of the columns stands for them all.
        residual, size = 0.0, 1.0
        for column in range(width):
            residual += recourse.matrix[row * width + column] * (1.0 + column / width)
        for k in range(rows):
            coefficient = recourse.matrix[row * width + recourse.basics[basis * rows + k]]
            for column in range(width if coefficient else 0):
                entry = tableau_row(recourse, basis, k)[column]
                term = coefficient * entry * (1.0 + column / width)
                residual -= term
                size += abs(term)
        if not abs(residual) <= DRIFT * size:
            return False
    return True


@inlined
def _entering(recourse: Recourse, basis: int, row: int, side: int) -> int:
    """Return the entering column by the dual ratio test, or -1 if there is none.

    The basic variable of ``row`` is too low (side 0) or too high (side 1).
    """
    entries, start = tableau_row(recourse, basis, row), basis * recourse.width
    leaving = recourse.basics[basis * recourse.rows + row]
    best, least, pivot = -1, math.inf, 0.0
    for column in range(recourse.width):
        entry = entries[column] if side else -entries[column]
        value = recourse.values[start + column]
        can_move = value < recourse.upper[column] if entry > 0 else value > recourse.lower[column]
        if column != leaving and abs(entry) > SMALLEST_PIVOT and can_move:
            ratio = max(recourse.reduced[start + column] / entry, 0.0)
            # Among ties, the largest pivot is the safest.
            if ratio < least * (1 - 1e-12) or (ratio <= least * (1 + 1e-12) and abs(entry) > pivot):
                best, least, pivot = column, ratio, abs(entry)
    return best


@inlined
def _key(recourse: Recourse, basis: int) -> int:
    """Hash a basis: its basic columns in any order, and those at their upper bounds."""
    key = 0
    for row in range(recourse.rows):
        key += _scramble(2 * recourse.basics[basis * recourse.rows + row])
    for column in range(recourse.width):
        if recourse.values[basis * recourse.width + column] == recourse.upper[column] != 0:
            key += _scramble(2 * column + 1)
    return key


@inlined
def _scramble(number: int) -> int:
    word = (number + 1) * 0x2545F4914F6CDD1D
    return (word ^ (word >> 29)) * 0x5851F42D4C957F2D


@compiled
def clear(recourse: Recourse) -> bool:
    """Empty the pool but for basis 0. Return whether that one is accurate."""
    recourse.size[0], recourse.keys[0] = 1, _key(recourse, 0)
    return finish_basis(recourse, 0)


@compiled
def pivot(recourse: Recourse, basis: int, row: int, side: int) -> int:
    """Return the basis after a dual simplex pivot on ``row``, or `INFEASIBLE` or `FAILED`.

    The row's variable leaves, at the bound that it violated. The pool must have a free slot.
    """
    rows, width, new = recourse.rows, recourse.width, recourse.size[0]
    entering = _entering(recourse, basis, row, side)
    if entering < 0:
        return INFEASIBLE
    leaving = recourse.basics[basis * rows + row]
    for k in range(rows):
        recourse.basics[new * rows + k] = recourse.basics[basis * rows + k]
    recourse.basics[new * rows + row] = entering
    for column in range(width):
        recourse.values[new * width + column] = recourse.values[basis * width + column]
    recourse.values[new * width + entering] = 0.0
    bounds = recourse.upper if side else recourse.lower
    recourse.values[new * width + leaving] = bounds[leaving]
    recourse.keys[new] = _key(recourse, new)
    for known in range(new):
        if recourse.keys[known] == recourse.keys[new]:
            return known
    source = tableau_row(recourse, basis, row)
    for k in range(rows):
        old, fresh = tableau_row(recourse, basis, k), tableau_row(recourse, new, k)
        factor = old[entering] / source[entering]
        for column in range(width):
            entry = source[column]
            fresh[column] = entry / source[entering] if k == row else old[column] - factor * entry
        fresh[entering] = k == row
    recourse.size[0] += 1
    return new if finish_basis(recourse, new) else FAILED
