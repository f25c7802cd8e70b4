"""Many scenarios' matrices as one table: the numbers that they share, and those that differ.

Rows and columns are matched by name, so scenarios need not have the same ones, or the same zeros.
A missing column is fixed at 0, and a missing row is free.
"""

import copy
from collections.abc import Iterable, Sequence
from itertools import count

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError
from jackgap.models.scenarios.matrices import Matrices
from jackgap.precision import INFINITE

#: A number's key holds its kind, its row and its column, in this order from the top bits down.
KINDS = OFFSET, COST, LOWER, UPPER, ROW_LOWER, ROW_UPPER, ENTRY = range(7)
#: The bits of a row's number, and of a column's.
BITS = 28
#: What a number of each kind is where a scenario does not give it.
ABSENT = np.array([0, 0, 0, 0, -np.inf, np.inf, 0])
#: The infinite value that a number of each kind may have, or 0 for none.
NO_BOUND = np.array([0, 0, -np.inf, np.inf, -np.inf, np.inf, 0])


def encode_key(kind: int, rows: object = 0, columns: object = 0) -> Indices:
    """Return the keys of the numbers of one kind in these rows and columns."""
    place = np.asarray(rows, dtype=np.int64) << BITS | np.asarray(columns, dtype=np.int64)
    return np.atleast_1d(kind << 2 * BITS | place)


def decode_keys(keys: Indices) -> tuple[Indices, Indices, Indices]:
    """Return the kind, the row and the column of each key."""
    return keys >> 2 * BITS, (keys >> BITS) % 2**BITS, keys % 2**BITS


def _look_up(keys: Indices, known: Indices, values: Floats) -> Floats:
    """Return the numbers with ``keys``, in a scenario with ``values`` at the sorted ``known``."""
    places = np.searchsorted(known, keys).clip(0, len(known) - 1)
    return np.where(known[places] == keys, values[places], ABSENT[keys >> 2 * BITS])


def _union(*keys: Indices) -> Indices:
    """Merge sorted keys. `np.union1d` would hash them, which takes ten times as long."""
    merged = np.sort(np.concatenate(keys), kind="stable")
    return merged[np.diff(merged, prepend=-1) > 0]


def _number_names(names: Sequence[str], known: dict[str, int]) -> Indices:
    """Return each name's number, adding new ones to ``known``. A repeated name gets a suffix."""
    if list(known) == names:
        return np.arange(len(names))
    if len(set(names)) < len(names):
        copies = {name: count(1) for name in names}
        names = [name + f" ({(k := next(copies[name]))})" * (k > 1) for name in names]
    return np.array([known.setdefault(name, len(known)) for name in names], dtype=np.int64)


class ScenarioTable:
    """The coefficients of many scenarios: those of the first, and a row of those that vary.

    Only each scenario's differences from the first are kept while it is read.
    """

    def __init__(self, scenarios: Iterable[Matrices], decisions: Sequence[str]) -> None:
        self._columns = {name: k for k, name in enumerate(decisions)}
        self._rows: dict[str, int] = {}
        self._integer: dict[int, bool] = {}
        #: How many of the first columns are decisions.
        self.decisions = len(decisions)
        changes: list[tuple[Indices, Floats]] = []
        for scenario in scenarios:
            keys, values = self._encode(scenario)
            if not changes:
                self.maximise, first = bool(scenario.maximise), (keys, values)
            elif scenario.maximise != self.maximise:
                raise InputError("one scenario is maximised, and another minimised.")
            both = keys if np.array_equal(keys, first[0]) else _union(keys, first[0])
            numbers = _look_up(both, keys, values)
            differs = numbers != _look_up(both, *first)
            changes.append((both[differs], numbers[differs]))
        #: The keys of the numbers that differ, and a row of them for each scenario.
        self.varying = _union(*(keys for keys, _ in changes))
        self.values = np.tile(_look_up(self.varying, *first), (len(changes), 1))
        for row, (keys, values) in zip(self.values, changes, strict=True):
            row[np.searchsorted(self.varying, keys)] = values
        self._first, self.keys = first, _union(first[0], self.varying)
        self.columns, self.rows = list(self._columns), list(self._rows)
        self.integer = [self._integer[k] for k in range(len(self.columns))]

    def first(self, keys: Indices) -> Floats:
        """Return the numbers with these keys in the first scenario."""
        return _look_up(keys, *self._first)

    def with_values(self, values: Floats) -> "ScenarioTable":
        """Return the table of other scenarios, in which the same numbers vary."""
        other = copy.copy(self)
        other.values = values
        return other

    def numbers_of(self, scenario: Matrices) -> tuple[Indices, Indices]:
        """Return the number that the table gives to each of a scenario's columns, and rows."""
        columns = _number_names(scenario.columns, self._columns)
        return columns, _number_names(scenario.rows, self._rows)

    def _encode(self, scenario: Matrices) -> tuple[Indices, Floats]:
        """Return a scenario's sorted keys and their values, and refuse what is not valid."""
        columns, rows = self.numbers_of(scenario)
        if np.count_nonzero(columns < self.decisions) < self.decisions:
            k = np.setdiff1d(np.arange(self.decisions), columns)[0]
            raise InputError(f"the decision {list(self._columns)[k]!r} is missing in a scenario.")
        are_integers = np.asarray(scenario.integer, dtype=bool).tolist()
        for k, is_integer in zip(columns.tolist(), are_integers, strict=True):
            if self._integer.setdefault(k, is_integer) != is_integer:
                name = list(self._columns)[k]
                raise InputError(f"{name!r} is an integer in one scenario, and not in another.")
        i, j = (np.asarray(part, dtype=np.int64) for part in scenario.entries[:2])
        rows <<= BITS
        places = np.zeros(1, np.int64), columns, columns, columns, rows, rows, rows[i] | columns[j]
        keys = np.concatenate(places) | np.repeat(KINDS, list(map(len, places))) << 2 * BITS
        bounds = scenario.lower, scenario.upper, scenario.row_lower, scenario.row_upper
        parts = [-scenario.constant], scenario.cost, *bounds, scenario.entries[2]
        keys, which = np.unique(keys, return_inverse=True)
        values = np.bincount(which, np.concatenate(parts, dtype=float))
        kinds = keys >> 2 * BITS
        values = np.where(np.abs(values) >= INFINITE, np.copysign(np.inf, values), values)
        for k in np.flatnonzero(~np.isfinite(values) & (values != NO_BOUND[kinds]))[:1]:
            raise InputError(f"in a scenario, {self.name_of(keys[k])} is {values[k]}.")
        is_given = (values != ABSENT[kinds]) | (kinds == OFFSET)
        return keys[is_given], values[is_given]

    def name_of(self, key: int) -> str:
        """Name the number with this key, for a message."""
        kind, row, column = (int(part) for part in decode_keys(np.array(key)))
        rows, columns = [*self._rows, ""], list(self._columns)
        return [
            "the objective's constant",
            f"the cost of {columns[column]!r}",
            f"the lower bound of {columns[column]!r}",
            f"the upper bound of {columns[column]!r}",
            *[f"the right-hand side of the constraint {rows[row]!r}"] * 2,
            f"the coefficient of {columns[column]!r} in the constraint {rows[row]!r}",
        ][kind]
