"""A block of rows with its dates read, from which columns can be looked at in the order of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError
from jackgap.inputs.choices import TableChoices
from jackgap.inputs.markets.calendar import calendar_of
from jackgap.inputs.markets.fields import DoubtError, Fields, Finding
from jackgap.inputs.markets.headings import heading_rows, key
from jackgap.inputs.markets.motion import Motion
from jackgap.inputs.tables.blocks import DATE, NUMBER, TEXT, Block
from jackgap.inputs.tables.dates import read_dates, seconds_of, time_of_day, utc_offset
from jackgap.inputs.tables.numbers import read_numbers

#: How columns move is judged from so many of their latest cells, but from no fewer rows.
EXAMINED_CELLS, LEAST_EXAMINED_ROWS = 60_000, 120


def _times_of_day(block: Block, rows: Indices, dates: Indices) -> tuple[int | None, Indices | int]:
    """The column that tells a day's rows apart by the clock, if there is one, and its seconds."""
    grid, days = block.grid, len(np.unique(dates))
    for column in range(len(grid.rows[rows[0]])) if days < len(rows) else ():
        heading = key(str(grid.cell(block.above[-1], column))) if block.above else ""
        read = partial(time_of_day, may_be_digits=heading == "time")
        if column != block.date_column and read(grid.cell(rows[0], column)) is not None:
            cells, which = grid.distinct(rows, column)
            if None not in (seconds := list(map(read, cells))):
                times = np.array(seconds, dtype=np.int64)[which]
                if len(np.unique(dates + times)) > days:
                    return column, times
    return None, 0


@dataclass(frozen=True)
class Table:
    block: Block
    choices: TableChoices
    #: The rows that are periods, and where they have dates, the local time and its offset from UTC.
    rows: Indices
    dates: Indices | None = None
    offsets: Indices | None = None
    #: The column of the times of day, if they stand apart from the dates.
    time_column: int | None = None

    @classmethod
    def of(cls, block: Block, choices: TableChoices) -> "Table":
        grid, column = block.grid, block.date_column
        if column is None:
            reason = f"needs dates, and {grid.source} has none"
            choices.refuse(["start", "end", "date_order"], reason)
            return cls(block, choices, block.body)
        rows = block.body[block.sorts[block.body].any(axis=1)]
        cells, which = block.dates(rows)

        def place(k: int) -> str:
            return grid.place(rows[np.argmax(which == k)], column)

        dates = seconds_of(read_dates(cells, place, choices.date_order))
        offsets = np.array(list(map(utc_offset, cells)), dtype=np.int64)
        time_column, times = _times_of_day(block, rows, dates[which])
        return cls(block, choices, rows, dates[which] + times, offsets[which], time_column)

    @cached_property
    def contents(self) -> dict[int, str]:
        """What each column holds, but for those of the dates."""
        block, found = self.block, {}
        sample = block.sorts[block.sampled_rows]
        width = max(len(block.grid.rows[row]) for row in block.sampled_rows)
        width = max([width, *(1 + np.flatnonzero(block.sorts[block.body].any(axis=0)))])
        for column in sorted(
            set(range(width)) - {block.date_column, self.time_column, *block.date_parts}
        ):
            own = sample[:, column] if sample[:, column].any() else block.sorts[block.body, column]
            # One number among the text makes a column of numbers with faults, not one to drop.
            sorts = ((NUMBER, "numbers"), (TEXT, "text"), (DATE, "dates"))
            found[column] = next((name for sort, name in sorts if sort in own), "no values")
        return found

    @cached_property
    def levels(self) -> list[list[str]]:
        """The rows of headings."""
        numeric = [column for column, content in self.contents.items() if content == "numbers"]
        if not numeric:
            place = self.block.grid.place(self.block.rows[0])
            raise InputError(f"{place}: the table has no column of numbers.")
        return heading_rows(self.block, numeric, self._width)

    @property
    def _width(self) -> int:
        dates = self.block.date_column or 0, self.time_column or 0, *self.block.date_parts
        return 1 + max(*self.contents, *dates)

    @cached_property
    def headings(self) -> list[str]:
        return self.levels[-1] if self.levels else [""] * self._width

    def label(self, column: int) -> str:
        """How a message names a column."""
        return repr(self.headings[column]) if self.headings[column] else f"column {column + 1}"

    def glimpse(self, rows: Indices, columns: Sequence[int]) -> Floats:
        """With NaN for a fault, which matters only in a column that is used."""
        at = rows[:, None], np.array(columns)
        return read_numbers(self.block.grid, at, self.choices.decimal, lenient=True).values

    def finding(
        self,
        columns: Sequence[int],
        headings: Sequence[str],
        named: int | None,
        fix: str,
        *,
        among: Indices | None = None,
        is_signed: bool = False,
    ) -> Finding:
        """What some columns are, ``among`` some places in `rows`. It gives columns of the grid.

        ``named`` is the column that the headings call the price, and ``fix`` ends a refusal.
        """
        among, periods_per_year = np.arange(len(self.rows)) if among is None else among, None
        if self.dates is not None:
            among = among[np.argsort(self.dates[among], kind="stable")]
        among = among[-max(EXAMINED_CELLS // len(columns), LEAST_EXAMINED_ROWS) :]
        if len(among) < 3 or len(columns) < 2 or self.choices.values not in (None, "prices"):
            return Finding(named)
        if self.dates is not None:
            periods_per_year = calendar_of(self.dates[among]).periods_per_year
        values = self.glimpse(self.rows[among], columns)
        motion = Motion(
            abs(values) if is_signed else values, self.dates is not None, periods_per_year
        )
        fields = Fields(motion, headings, list(map(self.label, columns)))
        try:
            found = fields.found() if named is None else fields.confirmed(columns.index(named))
        except DoubtError as doubt:
            raise DoubtError(f"{self.block.grid.source}: {doubt}. {fix}") from None
        price = None if found.price is None else columns[found.price]
        return found._replace(price=price, volumes=[columns[k] for k in found.volumes])

    def field(self, columns: Sequence[int], headings: Sequence[str]) -> int | None:
        """The one of some columns that --field names, by its heading or its place in the table."""
        if (wanted := self.choices.field) is None:
            return None
        pairs = list(zip(columns, headings, strict=True))
        named = [k for k, heading in pairs if heading.casefold() == wanted.strip().casefold()]
        return next(iter(named or [k for k in columns if str(k + 1) == wanted.strip()]), None)
