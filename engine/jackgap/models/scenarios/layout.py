"""Read each scenario's numbers straight from an extensive form, by where its rows and columns lie.

A builder makes its variables and constraints in loops. So the columns of one scenario's model fall
into *runs*, and an extensive form repeats each run once for every scenario, unless it is of the
first stage. The same holds for the rows. The runs are learnt from one extensive form whose colours
show which scenario each part belongs to.

Every other extensive form is then checked number by number: no row may reach into another
scenario, and only those numbers may vary that varied before. What fails is not read here.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.models.scenarios.colours import Colours, Hashes
from jackgap.models.scenarios.matrices import Matrices
from jackgap.models.scenarios.table import (
    ABSENT,
    COST,
    ENTRY,
    LOWER,
    OFFSET,
    ROW_LOWER,
    ROW_UPPER,
    UPPER,
    ScenarioTable,
    decode_keys,
    encode_key,
)
from jackgap.precision import INFINITE

#: The scenario of a row or a column that belongs to the first stage.
SHARED = -1
#: The relative error that dividing a cost by n, and multiplying it again, may leave.
ROUNDING = 1e-13


class Runs(NamedTuple):
    """The runs of one scenario's columns, or of its rows."""

    lengths: Indices
    is_shared: Any
    #: The number in the `ScenarioTable` of each of the scenario's columns, or rows.
    numbers: Indices

    @classmethod
    def learnt(
        cls, whole: Hashes, alone: Sequence[Hashes], is_first: Any, numbers: Indices
    ) -> "Runs | None":
        """Find the runs from the colours of an extensive form and of its scenarios."""
        scenarios, n, places = np.array(alone), len(alone), defaultdict(list)
        for place, colour in enumerate(whole.tolist()):
            places[colour].append(place)
        runs, done, place = list[tuple[int, bool]](), 0, 0
        while done < len(numbers):
            if is_first[done]:
                runs.append((1, True))
                done, place = done + 1, place + 1
                continue
            # A run ends where the second scenario's copy of it begins.
            seconds = places[int(scenarios[1, done])]
            for second in seconds[bisect_right(seconds, place) :][: len(numbers)]:
                length, found = second - place, whole[place : place + n * (second - place)]
                if np.array_equal(found, scenarios[:, done : done + length].ravel()):
                    break
            else:
                return None
            runs.append((length, False))
            done, place = done + length, place + n * length
        lengths, is_shared = np.array(runs, dtype=np.int64).reshape(-1, 2).T
        return cls(lengths, is_shared == 1, numbers)

    def spread(self, n: int) -> tuple[Indices, Indices]:
        """Return the scenario and the number of each column, or row, of an extensive form."""
        sizes = self.lengths * np.where(self.is_shared, 1, n)
        run = np.repeat(np.arange(len(sizes)), sizes)
        scenario, step = np.divmod(
            np.arange(len(run)) - (sizes.cumsum() - sizes)[run], self.lengths[run]
        )
        first = self.lengths.cumsum() - self.lengths
        return np.where(self.is_shared[run], SHARED, scenario), self.numbers[first[run] + step]


@dataclass(frozen=True)
class Layout:
    """Where the scenarios lie in a builder's extensive forms, and the ``table`` of some of them."""

    table: ScenarioTable
    columns: Runs
    rows: Runs

    @classmethod
    def learnt(
        cls, table: ScenarioTable, whole: Matrices, alone: Matrices, colours: Sequence[Colours]
    ) -> "Layout | None":
        """Learn it from the extensive form of a table's scenarios, the first of which is ``alone``.

        Returns None unless it reads that table back from the extensive form.
        """
        if len({(len(each.columns), len(each.rows)) for each in colours[1:]}) > 1:
            return None
        (columns, rows), (i, j, _) = table.numbers_of(alone), alone.nonzeros()
        is_decision = columns < table.decisions
        is_first_row = np.bincount(i[~is_decision[j]], None, len(rows)) == 0
        runs = (
            Runs.learnt(colours[0][k], [each[k] for each in colours[1:]], *known)
            for k, known in enumerate([(is_decision, columns), (is_first_row, rows)])
        )
        column_runs, row_runs = runs
        if not (column_runs and row_runs):
            return None
        layout = cls(table, column_runs, row_runs)
        values = layout.read(whole, len(table.values))
        is_right = values is not None and np.allclose(values, table.values, 1e3 * ROUNDING, 0)
        return layout if is_right else None

    def read(self, whole: Matrices, n: int) -> Floats | None:
        """Return the numbers that vary in the table, for each of an extensive form's scenarios."""
        table = self.table
        (owner, column), (row_owner, row) = self.columns.spread(n), self.rows.spread(n)
        if (len(whole.columns), len(whole.rows)) != (len(column), len(row)):
            return None
        i, j, entries = whole.nonzeros()
        is_alike = np.array_equal(np.array(table.integer)[column], np.asarray(whole.integer, bool))
        is_tied = ((owner[j] != SHARED) & (owner[j] != row_owner[i])).any()
        if is_tied or not is_alike or bool(whole.maximise) != table.maximise:
            return None
        cost = np.asarray(whole.cost, dtype=float) * np.where(owner == SHARED, 1, n)
        parts = [
            (encode_key(OFFSET), np.array([SHARED]), [-whole.constant]),
            (encode_key(COST, 0, column), owner, cost),
            (encode_key(LOWER, 0, column), owner, whole.lower),
            (encode_key(UPPER, 0, column), owner, whole.upper),
            (encode_key(ROW_LOWER, row), row_owner, whole.row_lower),
            (encode_key(ROW_UPPER, row), row_owner, whole.row_upper),
            (encode_key(ENTRY, row[i], column[j]), row_owner[i], entries),
        ]
        keys, owners, values = map(np.concatenate, zip(*parts, strict=True))
        values = np.where(np.abs(values) >= INFINITE, np.copysign(np.inf, values), values)
        return self._varying(keys, owners, values, n)

    def _varying(self, keys: Indices, owners: Indices, values: Floats, n: int) -> Floats | None:
        """Tabulate some numbers, each with its key and scenario, unless a new one varies."""
        table = self.table
        places = np.searchsorted(table.keys, keys).clip(0, len(table.keys) - 1)
        is_known = table.keys[places] == keys
        if (values != ABSENT[decode_keys(keys)[0]])[~is_known].any():
            return None
        places, owners, values = places[is_known], owners[is_known], values[is_known]
        numbers, is_shared = np.tile(ABSENT[decode_keys(table.keys)[0]], (n, 1)), owners == SHARED
        numbers[:, places[is_shared]] = values[is_shared]
        numbers[owners[~is_shared], places[~is_shared]] = values[~is_shared]
        varies = np.isin(table.keys, table.varying)
        if not np.isclose(numbers[:, ~varies], table.first(table.keys[~varies]), ROUNDING, 0).all():
            return None
        # A mean, such as that of a decision's cost, says nothing of each scenario.
        is_readable = np.isfinite(numbers[:, varies]).all() and not varies[places[is_shared]].any()
        return np.ascontiguousarray(numbers[:, varies]) if is_readable else None
