"""Call the compiled test of bases with NumPy arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.kernel.bases.layout import LARGEST_CORE, BasisTrials, SparseProgram, Workspace
from jackgap.kernel.loader import entry_point
from jackgap.kernel.records import Packed, contiguous

#: The numbers that a scenario may change, as they lie in memory. The last is the caller's affair.
ORDER = ("cost", "lower", "upper", "rhs", "entry", "offset")


class BasisChecker:
    """Tests bases of one linear program under many scenarios. Use one in each thread.

    ``numbers`` has an array for each name in `ORDER`. ``random`` says for each which of its
    positions take which of a scenario's numbers.
    """

    def __init__(
        self,
        sign: float,
        numbers: Mapping[str, Floats],
        random: Mapping[str, tuple[Indices, Indices]],
        ranges: tuple[Floats, Floats],
        entry_places: tuple[Indices, Indices],
    ) -> None:
        starts = np.cumsum([0, *(len(numbers[name]) for name in ORDER)])
        views = np.split(np.concatenate([numbers[name] for name in ORDER]), starts[1:-1])
        self._places = np.zeros(sum(len(columns) for _, columns in random.values()), np.int64)
        for name, start in zip(ORDER, starts, strict=False):
            self._places[random[name][1]] = start + random[name][0]
        m, n, (rows, columns) = len(numbers["rhs"]), len(numbers["cost"]), entry_places
        by_column = np.argsort(columns, kind="stable")
        indices = [rows, columns, np.searchsorted(rows, np.arange(m + 1))]
        indices += [np.searchsorted(columns[by_column], np.arange(n + 1)), by_column]
        floats = [*views[:-1], *map(contiguous, ranges)]
        integers = [array.astype(np.int64) for array in indices]
        self._lp = Packed(SparseProgram(m, n, sign, *floats, *integers))
        # The lists are written one past their end.
        work: list[Any] = [np.empty(n), np.empty(n), np.zeros(n, np.int64), np.empty(m)]
        work += [*np.zeros((4, m + 1), np.int64), np.empty(LARGEST_CORE * (LARGEST_CORE + 1))]
        self._work = Packed(Workspace(*work))

    def fix(self, x: Floats) -> None:
        """Give the first columns these values."""
        self._lp.record.lower[: len(x)] = self._lp.record.upper[: len(x)] = x

    def values(
        self,
        scenarios: Floats,
        members: Indices,
        neighbours: Indices,
        basics: Indices,
        duals: Floats,
    ) -> Floats:
        """Return each member's optimal value if its neighbour's basis proves one, or else NaN."""
        if scenarios.shape[1] != len(self._places) or len(members) != len(neighbours):
            raise ValueError("the scenarios do not fit the program")
        values = np.empty(len(members))
        members, neighbours = (np.ascontiguousarray(k, np.int64) for k in (members, neighbours))
        sample = len(self._places), contiguous(scenarios), self._places
        record = BasisTrials(len(members), members, neighbours, values, *sample, basics, duals)
        trials = Packed(record)
        entry_point("bases", "try_bases", 3)(self._lp.bytes, self._work.bytes, trials.bytes)
        return values
