"""Compare the rows and columns of linear programs whatever their names and order.

This is colour refinement (the Weisfeiler-Leman test) on the graph of the matrix. A row or a column
starts with a hash of its own numbers, its *colour*, and in each round takes in the colours of its
neighbours. At the end it takes in those of its whole *block*: all that it is connected to once the
first-stage variables are removed. Two programs with the same colours have the same blocks.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from jackgap.arrays import Floats, Indices
from jackgap.models.scenarios.matrices import Matrices
from jackgap.precision import INFINITE

Hashes: TypeAlias = NDArray[np.uint64]
#: The rounds of refinement.
ROUNDS = 4
#: Two numbers count as equal within this share of their size, plus this amount.
RELATIVE_ROUNDING, ABSOLUTE_ROUNDING = 1e-10, 1e-14


class Graph(NamedTuple):
    """A linear program as arrays. Each entry of its matrix is there once, and none is 0."""

    source: Matrices
    #: Each column's position among the decisions, or -1 for recourse.
    decision: Indices
    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    entry: Floats
    rows: Indices
    columns: Indices

    @classmethod
    def of(cls, program: Matrices, decisions: Mapping[str, int]) -> "Graph":
        rows, columns, entry = program.nonzeros()
        given = program.cost, program.lower, program.upper, program.row_lower, program.row_upper
        numbers = (np.clip(np.asarray(array, dtype=float), -INFINITE, INFINITE) for array in given)
        positions = np.array([decisions.get(name, -1) for name in program.columns], np.int64)
        return cls(program, positions, *numbers, entry, rows, columns)  # type: ignore[call-arg]

    @property
    def numbers(self) -> tuple[Floats, ...]:
        return self.cost, self.lower, self.upper, self.row_lower, self.row_upper, self.entry

    @property
    def is_later_row(self) -> NDArray[np.bool_]:
        """Whether each row holds a recourse variable."""
        counts = np.bincount(self.rows[self.decision[self.columns] < 0], None, len(self.row_lower))
        return counts > 0

    @property
    def is_recourse(self) -> NDArray[np.bool_]:
        """Whether each column is a recourse variable that the objective or some row uses."""
        is_used = (np.bincount(self.columns, None, len(self.cost)) > 0) | (self.cost != 0)
        return np.asarray(is_used & (self.decision < 0))

    def times(self, factor: float) -> "Graph":
        """Return the program with all its costs multiplied."""
        return self._replace(cost=factor * self.cost)


class Colours(NamedTuple):
    """The colours of a program's columns and rows."""

    columns: Hashes
    rows: Hashes


def _mix(*parts: Any) -> Hashes:
    """Hash arrays of whole numbers together, element by element, with the mixer of SplitMix64."""
    mixed = np.zeros(len(parts[0]), np.uint64)
    for part in parts:
        mixed = mixed + np.asarray(part).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
    return mixed


def _sums(groups: Indices, hashes: Hashes, count: int) -> Hashes:
    sums = np.zeros(count, np.uint64)
    np.add.at(sums, groups, hashes)
    return sums


def _ranks(arrays: Sequence[Floats]) -> list[Indices]:
    """Replace numbers by their ranks among all, with one rank for those that are all but equal."""
    values, which = np.unique(np.concatenate(arrays), return_inverse=True)
    is_apart = np.diff(values) > RELATIVE_ROUNDING * np.abs(values[1:]) + ABSOLUTE_ROUNDING
    ranks = np.append(0, is_apart.cumsum())[which]
    return np.split(ranks, np.cumsum([len(array) for array in arrays])[:-1])


def colour(graphs: Sequence[Graph], *, refines: bool = True) -> list[Colours]:
    """Colour several programs alike. Unless it ``refines``, a colour shows only its own numbers.

    A decision's cost is left out, since an extensive form holds only its mean over the scenarios.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # The programs are laid side by side, as one graph.
    column_ends, row_ends = np.cumsum([(len(g.cost), len(g.row_lower)) for g in graphs], axis=0).T
    width, height = column_ends[-1], row_ends[-1]
    i = np.concatenate([g.rows + k for g, k in zip(graphs, [0, *row_ends], strict=False)])
    j = np.concatenate([g.columns + k for g, k in zip(graphs, [0, *column_ends], strict=False)])
    numbers = [np.concatenate(arrays) for arrays in zip(*(g.numbers for g in graphs), strict=True)]
    cost, lower, upper, row_lower, row_upper, entry = _ranks(numbers)
    decision = np.concatenate([g.decision for g in graphs])
    integer = np.concatenate([np.asarray(g.source.integer, dtype=bool) for g in graphs])
    is_later = decision < 0
    columns = _mix(decision + 1, cost * is_later, lower, upper, integer)
    rows = _mix(row_lower, row_upper, _sums(i, _mix(entry, decision[j] + 1), height))
    for _ in range(ROUNDS if refines else 0):
        rows = _mix(rows, _sums(i, _mix(entry, columns[j]), height))
        columns = _mix(columns, _sums(j, _mix(entry, rows[i]), width) * is_later)
    if refines:
        edges, size = (j[is_later[j]], width + i[is_later[j]]), width + height
        links = coo_array((np.ones(len(edges[0])), edges), shape=(size, size))
        count, block = connected_components(links, directed=False)
        both = np.append(columns, rows)
        columns, rows = np.split(_mix(both, _sums(block, both, count)[block]), [width])
    parts = np.split(columns, column_ends[:-1]), np.split(rows, row_ends[:-1])
    return list(map(Colours, *parts))
