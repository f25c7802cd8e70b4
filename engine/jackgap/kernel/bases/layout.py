"""The records and constants that Python and the compiled code share."""

from typing import NamedTuple

from jackgap.kernel.records import FloatPointer, IntPointer

#: The most unknowns that are left to dense elimination.
LARGEST_CORE = 120


class SparseProgram(NamedTuple):
    """A linear program with a sparse matrix.

    It minimises ``sign cost . z`` with z within bounds and ``below <= matrix z - rhs <= above``.
    """

    rows: int
    columns: int
    sign: float
    cost: FloatPointer
    lower: FloatPointer
    upper: FloatPointer
    rhs: FloatPointer
    entries: FloatPointer
    below: FloatPointer
    above: FloatPointer
    #: The entries lie row by row. ``by_column`` lists them column by column.
    entry_rows: IntPointer
    entry_columns: IntPointer
    row_starts: IntPointer
    column_starts: IntPointer
    by_column: IntPointer


class Workspace(NamedTuple):
    """The working memory of one test."""

    #: For each column: its value, its reduced cost, and whether the value is still unknown.
    values: FloatPointer
    reduced: FloatPointer
    is_unknown: IntPointer
    #: For each row: the bound that it rests on, and its unknowns, or -1 if it has no more use.
    targets: FloatPointer
    unknowns: IntPointer
    #: Lists of at most a number for each row.
    queue: IntPointer
    left: IntPointer
    deferred: IntPointer
    core: FloatPointer


class BasisTrials(NamedTuple):
    """The tests to make: scenario ``members[k]`` tries the basis of ``neighbours[k]``.

    ``values[k]`` becomes its optimal value, or NaN if that basis is not optimal.
    """

    trials: int
    members: IntPointer
    neighbours: IntPointer
    values: FloatPointer
    #: A scenario's numbers go to these places, which count from the start of `SparseProgram.cost`.
    width: int
    scenarios: FloatPointer
    places: IntPointer
    #: For each scenario: the basic columns, with -1 - i for the slack of row i, and the duals.
    basics: IntPointer
    duals: FloatPointer
