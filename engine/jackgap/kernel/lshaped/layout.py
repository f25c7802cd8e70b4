"""The records and constants that Python and the compiled code share. Everything is minimised."""

from typing import NamedTuple

from jackgap.kernel.records import FloatPointer, IntPointer

#: A solve ends when its upper and lower bounds are this close, relative to max(1, |value|).
TOLERANCE = 1e-9
#: A solve gives up after so many cuts.
MAX_CUTS = 1000
#: What a link holds before it is followed, when no pivot exists, and when the pivot went wrong.
UNKNOWN, INFEASIBLE, FAILED = -1, -2, -3


class Recourse(NamedTuple):
    """The second stage with fixed recourse, and the pool of its bases.

    It minimises ``cost . y`` with ``matrix y = h`` and y within bounds; the last columns are
    slacks.

    Only h depends on the scenario and the first stage, so a basis that is optimal once stays dual
    feasible for all. The pool keeps each basis met, and links it to where each pivot leads.
    """

    rows: int
    width: int
    matrix: FloatPointer
    cost: FloatPointer
    lower: FloatPointer
    upper: FloatPointer
    capacity: int
    #: One number: how many bases the pool holds. Basis 0 comes from Python.
    size: IntPointer
    #: For each basis: the tableau, the basic columns, and the nonbasic columns' values.
    tableaus: FloatPointer
    basics: IntPointer
    values: FloatPointer
    #: For each basis: the reduced costs; the bounds within which inverse(basis) h is feasible;
    #: the constant in cost = duals . h + constant; a hash; and two links for each row.
    reduced: FloatPointer
    lows: FloatPointer
    highs: FloatPointer
    constants: FloatPointer
    keys: IntPointer
    links: IntPointer


class SampleData(NamedTuple):
    """Each scenario's data for the right-hand side h = rhs - technology x.

    ``entries`` counts the random entries of the technology matrix.
    """

    scenarios: int
    decisions: int
    rhs: FloatPointer
    #: With zeros at the random entries.
    technology: FloatPointer
    entries: int
    entry_rows: IntPointer
    entry_columns: IntPointer
    entry_values: FloatPointer
    #: For each scenario, the basis that it last ended on.
    bases: IntPointer
    #: For each row: technology x, h, and a weighted sum of duals.
    shift: FloatPointer
    h: FloatPointer
    duals: FloatPointer


class DenseMaster(NamedTuple):
    """The master problem, and the state of its dual simplex method.

    It minimises ``cost . z`` with ``normals z >= rhs``, where z is x and then the recourse cost.

    Constraints 2j and 2j + 1 bound z_j from below and above. The first stage's rows follow, up to
    ``fixed``, and then the cuts.
    """

    size: int
    fixed: int
    cost: FloatPointer
    normals: FloatPointer
    rhs: FloatPointer
    #: Marks a bound that stands in for an infinite one, and so may not decide the optimum.
    artificial: IntPointer
    #: The constraints that meet at the current vertex, and the inverse of their matrix.
    active: IntPointer
    inverse: FloatPointer
    point: FloatPointer
    multipliers: FloatPointer
    column: FloatPointer


class SaaProblems(NamedTuple):
    """A row of ``weights`` over the scenarios for each problem, and where the answers go."""

    problems: int
    weights: FloatPointer
    solutions: FloatPointer
    values: FloatPointer
