"""Call the compiled L-shaped method with NumPy arrays."""

from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.kernel.loader import entry_point
from jackgap.kernel.lshaped.layout import MAX_CUTS, Master, Problems, Recourse, Scenarios
from jackgap.kernel.records import Packed, contiguous

POOL_NUMBERS, MOST_BASES = 4_000_000, 4096
#: Stand-ins for infinite bounds on the first stage and on the recourse cost.
FAR, VERY_FAR = 1e9, 1e30


@dataclass(frozen=True)
class Stage:
    """min ``cost . v`` with ``lower <= v <= upper`` and ``below <= matrix v - h <= above``."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: Floats
    below: Floats
    above: Floats


@dataclass(frozen=True)
class Linking:
    """h = rhs - technology x in the second stage; the entries at these places are random."""

    technology: Floats
    rows: Indices
    columns: Indices


def _integers(*shape: int) -> Indices:
    return np.zeros(shape, dtype=np.int64)


def _recourse(stage: Stage, basic: Indices, at_upper: np.ndarray) -> Recourse:
    """``basic`` and ``at_upper`` describe an optimal basis: the columns, then the slacks."""
    rows = len(stage.matrix)
    matrix = np.hstack([stage.matrix, np.eye(rows)])
    lower, upper = np.append(stage.lower, -stage.above), np.append(stage.upper, -stage.below)
    width, capacity = len(lower), min(MOST_BASES, POOL_NUMBERS // matrix.size)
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


def _master(stage: Stage) -> Master:
    size = len(stage.cost) + 1
    lower, upper = np.append(stage.lower, -np.inf), np.append(stage.upper, np.inf)
    bounds = np.column_stack([lower, -upper]).ravel()
    stand_ins = np.repeat([*[-FAR] * (size - 1), -VERY_FAR], 2)
    rows = np.hstack([stage.matrix, np.zeros((len(stage.matrix), 1))])
    limits = np.concatenate(
        [np.where(np.isinf(bounds), stand_ins, bounds), stage.below, -stage.above]
    )
    normals = np.vstack([np.kron(np.eye(size), [[1.0], [-1.0]]), rows, -rows])[np.isfinite(limits)]
    return Master(
        *(size, len(normals), np.append(stage.cost, 1.0)),
        np.vstack([normals, np.empty((MAX_CUTS, size))]),
        np.append(limits[np.isfinite(limits)], np.empty(MAX_CUTS)),
        *(np.isinf(bounds).astype(np.int64), _integers(size), np.empty((size, size))),
        *np.empty((3, size)),
    )


class Solver:
    """The compiled solver for one program, with its working memory. Use one in each thread."""

    def __init__(
        self, first: Stage, second: Stage, linking: Linking, basic: Indices, at_upper: np.ndarray
    ) -> None:
        self._master = Packed(_master(first))
        self._recourse = Packed(_recourse(second, basic, at_upper))
        self._linking, self._technology = linking, contiguous(linking.technology.copy())
        self._technology[linking.rows, linking.columns] = 0.0

    def _scenarios(self, rhs: Floats, entries: Floats) -> Packed:
        linking, (rows, decisions) = self._linking, self._technology.shape
        if rhs.shape[1] != rows or entries.shape != (len(rhs), len(linking.rows)):
            raise ValueError("the scenarios do not fit the program")
        return Packed(
            Scenarios(
                *(len(rhs), decisions, contiguous(rhs), self._technology),
                *(len(linking.rows), linking.rows, linking.columns, contiguous(entries)),
                *(_integers(len(rhs)), *np.empty((3, rows))),
            )
        )

    def solve(self, rhs: Floats, entries: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """For each row of ``weights``, the optimal value (NaN if it is not proven) and solution."""
        values = np.full(len(weights), np.nan)
        solutions = np.zeros((len(weights), self._technology.shape[1]))
        scenarios = self._scenarios(rhs, entries)
        problems = Packed(Problems(len(weights), contiguous(weights), solutions, values))
        records = (self._recourse, scenarios, self._master, problems)
        entry_point("lshaped", "solve", 4)(*(record.bytes for record in records))
        return values, solutions

    def evaluate(self, rhs: Floats, entries: Floats, x: Floats) -> Floats:
        """Each scenario's recourse cost. From the first that has none, they are NaN."""
        values, scenarios = np.full(len(rhs), np.nan), self._scenarios(rhs, entries)
        problems = Packed(Problems(1, 0, contiguous(x), values))
        entry_point("lshaped", "evaluate", 3)(self._recourse.bytes, scenarios.bytes, problems.bytes)
        return values
