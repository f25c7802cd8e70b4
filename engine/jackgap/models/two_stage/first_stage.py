"""Check a user's candidate against the first stage's constraints."""

from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.models.highs import Highs, Status, no_optimum
from jackgap.models.two_stage.program import Program
from jackgap.precision import ROUNDING, ROUNDING_ERROR, repair_note


class Region(NamedTuple):
    """The points with ``lower <= matrix x <= upper``. The matrix may be sparse."""

    matrix: Any
    lower: Floats
    upper: Floats


def first_rows(program: Program) -> Region:
    from scipy.sparse import csr_array

    p, own = program, slice(program.first_entries)
    entries = p.entry.base[own], (p.entry_rows[own], p.entry_columns[own])
    return Region(csr_array(entries, shape=(p.first_rows, p.first_columns)), *p.first_row_bounds)


def admitted(program: Program, x: Floats) -> tuple[Floats, list[str]]:
    p, n1, m1, e1 = program, program.first_columns, program.first_rows, program.first_entries
    whole = np.where(p.integer[:n1], x.round(), x)
    for k in np.flatnonzero(np.abs(whole - x) > ROUNDING)[:1]:
        raise InputError(
            f"the candidate gives the integer {p.column_names[k]!r} the value {x[k]:g}."
        )
    terms = p.entry.base[:e1] * whole[p.entry_columns[:e1]]
    values = np.append(whole, np.bincount(p.entry_rows[:e1], terms, m1))
    sizes = np.append(np.abs(whole), np.bincount(p.entry_rows[:e1], np.abs(terms), m1))
    lower = np.append(p.lower.base[:n1], p.first_row_bounds[0])
    upper = np.append(p.upper.base[:n1], p.first_row_bounds[1])
    excess = np.maximum(lower - values, values - upper) / np.maximum(1.0, sizes)
    if excess[worst := int(excess.argmax())] <= ROUNDING_ERROR:
        moved = np.abs(whole - x).max()
        return whole, [repair_note("an integer's condition", moved)] * bool(moved > ROUNDING_ERROR)
    kind, names = ("bound on", p.column_names) if worst < n1 else ("constraint", p.row_names)
    what = f"the {kind} {names[worst if worst < n1 else worst - n1]!r}"
    unit = np.append(p.units.columns[:n1], p.units.rows[:m1])[worst]
    side, limit = ("least", lower) if values[worst] < lower[worst] else ("most", upper)
    mended = nearest_feasible(p, whole) if excess[worst] <= ROUNDING else None
    if mended is None:
        raise InputError(
            f"the candidate breaks {what}: it comes to {values[worst] * unit:.10g}, and must be "
            f"at {side} {limit[worst] * unit:.10g}."
        )
    moved = np.abs((mended - x) * p.units.columns[:n1]).max()
    return mended, [repair_note(what, moved)]


def nearest_feasible(program: Program, x: Floats, *more: Region) -> Floats | None:
    """The feasible point at the least sum of distances, with the integers left alone."""
    from scipy.sparse import csr_array, eye_array, hstack

    p, highs, n1 = program, Highs(), len(x)
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    room = np.where(p.integer[:n1], 0.0, np.inf)
    # The variables are the moves up, then the moves down.
    highs.addVars(2 * n1, np.zeros(2 * n1), np.tile(room, 2))
    highs.changeColsCost(2 * n1, np.arange(2 * n1, dtype=np.int32), np.ones(2 * n1))
    bounds = Region(eye_array(n1), p.lower.base[:n1], p.upper.base[:n1])
    for matrix, lower, upper in (bounds, first_rows(p), *more):
        rows = csr_array(matrix)
        highs.add_rows(lower - rows @ x, upper - rows @ x, hstack([rows, -rows]))
    if (status := highs.solve_linear()[0]) == Status.kInfeasible:
        return None
    if status != Status.kOptimal:
        raise no_optimum(status)
    up, down = np.reshape(highs.getSolution().col_value, (2, n1))
    return np.asarray(x + up - down)
