"""The first stage's feasible set: check a candidate against it, and project a point on it."""

from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.models.highs import solve_lp
from jackgap.models.linear.program import Program
from jackgap.precision import REPAIRABLE_ERROR, ROUNDING_ERROR, repair_note


class Polyhedron(NamedTuple):
    """The points with ``lower <= matrix x <= upper``. The matrix may be sparse."""

    matrix: Any
    lower: Floats
    upper: Floats

    def contains(self, x: Floats) -> bool:
        """Whether ``x`` lies in it, but for rounding error."""
        excess = np.maximum(self.lower - self.matrix @ x, self.matrix @ x - self.upper)
        return bool((excess <= ROUNDING_ERROR * (abs(self.matrix) @ abs(x)).clip(1)).all())


def first_stage_rows(program: Program) -> Polyhedron:
    """Return the first stage's constraints, without the bounds on its variables."""
    from scipy.sparse import csr_array

    p, first = program, slice(program.first_entries)
    entries = p.entry.base[first], (p.entry_rows[first], p.entry_columns[first])
    return Polyhedron(csr_array(entries, (p.first_rows, p.first_columns)), *p.first_row_bounds)


def check_first_stage(program: Program, x: Floats) -> tuple[Floats, list[str]]:
    """Return ``x`` made feasible, and a note on any repair. Refuse a breach beyond rounding."""
    p, n1, m1, e1 = program, program.first_columns, program.first_rows, program.first_entries
    rounded = np.where(p.integer[:n1], x.round(), x)
    for k in np.flatnonzero(np.abs(rounded - x) > REPAIRABLE_ERROR)[:1]:
        raise InputError(
            f"the candidate gives the integer {p.column_names[k]!r} the value {x[k]:g}."
        )
    terms = p.entry.base[:e1] * rounded[p.entry_columns[:e1]]
    values = np.append(rounded, np.bincount(p.entry_rows[:e1], terms, m1))
    sizes = np.append(np.abs(rounded), np.bincount(p.entry_rows[:e1], np.abs(terms), m1))
    lower = np.append(p.lower.base[:n1], p.first_row_bounds[0])
    upper = np.append(p.upper.base[:n1], p.first_row_bounds[1])
    excess = np.maximum(lower - values, values - upper) / np.maximum(1.0, sizes)
    if excess[worst := int(excess.argmax())] <= ROUNDING_ERROR:
        moved = np.abs(rounded - x).max()
        notes = [repair_note("an integer's condition", moved)]
        return rounded, notes if moved > ROUNDING_ERROR else []
    kind, names = ("bound on", p.column_names) if worst < n1 else ("constraint", p.row_names)
    what = f"the {kind} {names[worst if worst < n1 else worst - n1]!r}"
    unit = np.append(p.units.columns[:n1], p.units.rows[:m1])[worst]
    side, bounds = ("least", lower) if values[worst] < lower[worst] else ("most", upper)
    repaired = nearest_feasible(p, rounded) if excess[worst] <= REPAIRABLE_ERROR else None
    if repaired is None:
        raise InputError(
            f"the candidate breaks {what}: it comes to {values[worst] * unit:.10g}, and must be "
            f"at {side} {bounds[worst] * unit:.10g}."
        )
    moved = np.abs((repaired - x) * p.units.columns[:n1]).max()
    return repaired, [repair_note(what, moved)]


def nearest_feasible(program: Program, x: Floats, *more: Polyhedron) -> Floats | None:
    """Project ``x``, in the 1-norm, on the first stage's feasible set and any ``more`` constraints.

    The integers are left alone. Returns None if the set is empty.
    """
    from scipy.sparse import csr_array, eye_array, hstack

    p, n1, constraints = program, len(x), []
    bounds = Polyhedron(eye_array(n1), p.lower.base[:n1], p.upper.base[:n1])
    # The variables are the moves up, then the moves down.
    for matrix, lower, upper in (bounds, first_stage_rows(p), *more):
        rows = csr_array(matrix)
        constraints.append((lower - rows @ x, upper - rows @ x, hstack([rows, -rows])))
    room = np.tile(np.where(p.integer[:n1], 0.0, np.inf), 2)
    solution = solve_lp(np.ones(2 * n1), room, *constraints)
    return x + solution[0][:n1] - solution[0][n1:] if solution else None
