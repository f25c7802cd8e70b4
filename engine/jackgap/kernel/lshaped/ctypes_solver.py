"""Call the compiled L-shaped method with NumPy arrays."""

from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.kernel.loader import entry_point
from jackgap.kernel.lshaped.layout import MAX_CUTS, DenseMaster, Recourse, SaaProblems, SampleData
from jackgap.kernel.records import Packed, contiguous

#: The most numbers in the tableaus of the pool.
POOL_NUMBERS = 4_000_000
#: The most bases in the pool.
MAX_BASES = 4096
#: Stands in for an infinite bound on a first-stage variable.
LARGE_BOUND = 1e9
#: Stands in for an infinite bound on the recourse cost.
LARGE_COST = 1e30


@dataclass(frozen=True)
class DenseStage:
    """One stage's linear program, with a dense matrix.

    It minimises ``cost . v`` with ``lower <= v <= upper`` and ``below <= matrix v - h <= above``.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: Floats
    below: Floats
    above: Floats


@dataclass(frozen=True)
class Technology:
    """The technology matrix T in h = rhs - T x, and the places of its random entries."""

    matrix: Floats
    rows: Indices
    columns: Indices


def _integers(*shape: int) -> Indices:
    return np.zeros(shape, dtype=np.int64)


def _recourse(stage: DenseStage, basic: Indices, at_upper: np.ndarray) -> Recourse:
    """Allocate the pool of bases, and put an optimal one first.

    ``basic`` and ``at_upper`` describe that basis: the columns, then the slacks.
    """
    rows = len(stage.matrix)
    matrix = np.hstack([stage.matrix, np.eye(rows)])
    lower, upper = np.append(stage.lower, -stage.above), np.append(stage.upper, -stage.below)
    width, capacity = len(lower), min(MAX_BASES, POOL_NUMBERS // matrix.size)
    tableaus, basics = np.empty((capacity, rows, width)), _integers(capacity, rows)
    values, reduced = np.empty((2, capacity, width))
    tableaus[0], basics[0] = np.linalg.solve(matrix[:, basic], matrix), basic
    values[0] = np.nan_to_num(np.where(at_upper, upper, lower), posinf=0.0, neginf=0.0)
    tableaus[0][:, basic], values[0, basic] = np.eye(rows), 0.0
    lows, highs = np.empty((2, capacity, rows))
    return Recourse(
        rows=rows,
        width=width,
        matrix=matrix,
        cost=np.append(stage.cost, np.zeros(rows)),
        lower=lower,
        upper=upper,
        capacity=capacity,
        size=_integers(1),
        tableaus=tableaus,
        basics=basics,
        values=values,
        reduced=reduced,
        lows=lows,
        highs=highs,
        constants=np.empty(capacity),
        keys=_integers(capacity),
        links=_integers(capacity, rows, 2),
    )


def _master(stage: DenseStage) -> DenseMaster:
    """Allocate the master problem, with the first stage's constraints and room for the cuts."""
    size = len(stage.cost) + 1
    lower, upper = np.append(stage.lower, -np.inf), np.append(stage.upper, np.inf)
    bounds = np.column_stack([lower, -upper]).ravel()
    stand_ins = np.repeat([*[-LARGE_BOUND] * (size - 1), -LARGE_COST], 2)
    rows = np.hstack([stage.matrix, np.zeros((len(stage.matrix), 1))])
    rhs = np.concatenate([np.where(np.isinf(bounds), stand_ins, bounds), stage.below, -stage.above])
    normals = np.vstack([np.kron(np.eye(size), [[1.0], [-1.0]]), rows, -rows])[np.isfinite(rhs)]
    return DenseMaster(
        *(size, len(normals), np.append(stage.cost, 1.0)),
        np.vstack([normals, np.empty((MAX_CUTS, size))]),
        np.append(rhs[np.isfinite(rhs)], np.empty(MAX_CUTS)),
        *(np.isinf(bounds).astype(np.int64), _integers(size), np.empty((size, size))),
        *np.empty((3, size)),
    )


class LShapedKernel:
    """The compiled solver for one program, with its working memory. Use one in each thread."""

    def __init__(
        self,
        first: DenseStage,
        second: DenseStage,
        technology: Technology,
        basic: Indices,
        at_upper: np.ndarray,
    ) -> None:
        self._master = Packed(_master(first))
        self._recourse = Packed(_recourse(second, basic, at_upper))
        self._random, self._technology = technology, contiguous(technology.matrix.copy())
        self._technology[technology.rows, technology.columns] = 0.0

    def _scenarios(self, rhs: Floats, entries: Floats) -> Packed:
        """Pack a sample's right-hand sides and random entries for the compiled code."""
        technology, (rows, decisions) = self._random, self._technology.shape
        if rhs.shape[1] != rows or entries.shape != (len(rhs), len(technology.rows)):
            raise ValueError("the scenarios do not fit the program")
        return Packed(
            SampleData(
                *(len(rhs), decisions, contiguous(rhs), self._technology),
                *(len(technology.rows), technology.rows, technology.columns, contiguous(entries)),
                *(_integers(len(rhs)), *np.empty((3, rows))),
            )
        )

    def solve(self, rhs: Floats, entries: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """For each row of ``weights``, return the optimal value (NaN if unproven) and solution."""
        values = np.full(len(weights), np.nan)
        solutions = np.zeros((len(weights), self._technology.shape[1]))
        scenarios = self._scenarios(rhs, entries)
        problems = Packed(SaaProblems(len(weights), contiguous(weights), solutions, values))
        records = (self._recourse, scenarios, self._master, problems)
        entry_point("lshaped", "solve", 4)(*(record.bytes for record in records))
        return values, solutions

    def evaluate(self, rhs: Floats, entries: Floats, x: Floats) -> Floats:
        """Return each scenario's recourse cost; NaN from the first that has none."""
        values, scenarios = np.full(len(rhs), np.nan), self._scenarios(rhs, entries)
        problems = Packed(SaaProblems(1, 0, contiguous(x), values))
        entry_point("lshaped", "evaluate", 3)(self._recourse.bytes, scenarios.bytes, problems.bytes)
        return values
