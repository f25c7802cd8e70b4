"""`MarketTable`, a block of prices or returns with its dates parsed and its columns typed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError
from jackgap.inputs.choices import TableChoices
from jackgap.inputs.markets.calendar import infer_calendar
from jackgap.inputs.markets.column_statistics import ColumnStatistics
from jackgap.inputs.markets.headings import CRSP_PRICES, heading_key, heading_rows
from jackgap.inputs.markets.quote_detection import QuoteDetector, QuoteVerdict
from jackgap.inputs.tables.blocks import DATE, NUMBER, TEXT, DataBlock
from jackgap.inputs.tables.dates import read_dates, seconds_of, time_of_day, utc_offset
from jackgap.inputs.tables.numbers import read_numbers

#: The number of latest cells from which column statistics are computed.
EXAMINED_CELLS = 60_000
#: The minimum number of latest rows for those statistics, however wide the table.
MIN_EXAMINED_ROWS = 120
#: The advice with which a refusal ends, if it is in doubt which column holds a price.
FIELD_FIX = "Give the column of prices with --field, by its heading or its number"


def _times_of_day(
    block: DataBlock, rows: Indices, dates: Indices
) -> tuple[int | None, Indices | int]:
    """Find a column of times that tells a day's rows apart, and return it with its seconds."""
    grid, days = block.grid, len(np.unique(dates))
    for column in range(len(grid.rows[rows[0]])) if days < len(rows) else ():
        heading = heading_key(str(grid.cell(block.above[-1], column))) if block.above else ""
        read = partial(time_of_day, may_be_digits=heading == "time")
        if column != block.date_column and read(grid.cell(rows[0], column)) is not None:
            cells, which = grid.distinct(rows, column)
            if None not in (seconds := list(map(read, cells))):
                times = np.array(seconds, dtype=np.int64)[which]
                if len(np.unique(dates + times)) > days:
                    return column, times
    return None, 0


@dataclass(frozen=True)
class MarketTable:
    """A block of data rows with its dates, its headings and the content of each column."""

    block: DataBlock
    choices: TableChoices
    #: The rows that are periods, and where they have dates, the local time and its offset from UTC.
    rows: Indices
    dates: Indices | None = None
    offsets: Indices | None = None
    #: The column of the times of day, if they stand apart from the dates.
    time_column: int | None = None

    @classmethod
    def of(cls, block: DataBlock, choices: TableChoices) -> "MarketTable":
        """Parse a block's dates and times of day."""
        grid, column = block.grid, block.date_column
        if column is None:
            reason = f"needs dates, and {grid.source} has none"
            choices.refuse(["start", "end", "date_order"], reason)
            return cls(block, choices, block.body)
        rows = block.body[block.cell_types[block.body].any(axis=1)]
        cells, which = block.dates(rows)

        def place(k: int) -> str:
            return grid.place(rows[np.argmax(which == k)], column)

        dates = seconds_of(read_dates(cells, place, choices.date_order))
        offsets = np.array(list(map(utc_offset, cells)), dtype=np.int64)
        time_column, times = _times_of_day(block, rows, dates[which])
        return cls(block, choices, rows, dates[which] + times, offsets[which], time_column)

    @cached_property
    def contents(self) -> dict[int, str]:
        """What each column but the dates holds: "numbers", "text", "dates" or "no values"."""
        block, contents = self.block, {}
        sample = block.cell_types[block.sampled_rows]
        width = max(len(block.grid.rows[row]) for row in block.sampled_rows)
        width = max([width, *(1 + np.flatnonzero(block.cell_types[block.body].any(axis=0)))])
        dates = {block.date_column, self.time_column, *block.date_parts}
        for column in sorted(set(range(width)) - dates):
            if not (types := sample[:, column]).any():
                types = block.cell_types[block.body, column]
            # One number among the text makes a column of numbers with faults, not one to drop.
            names = ((NUMBER, "numbers"), (TEXT, "text"), (DATE, "dates"))
            contents[column] = next((name for code, name in names if code in types), "no values")
        return contents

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
        """Name a column for a message, by its heading or its number."""
        return repr(self.headings[column]) if self.headings[column] else f"column {column + 1}"

    def read_leniently(self, rows: Indices, columns: Sequence[int]) -> Floats:
        """Read numbers with NaN for a faulty cell, which matters only in a column that is used."""
        at = rows[:, None], np.array(columns)
        return read_numbers(self.block.grid, at, self.choices.decimal, lenient=True).values

    def detect_quote(
        self,
        columns: Sequence[int],
        headings: Sequence[str],
        named: int | None,
        fix: str = FIELD_FIX,
        among: Indices | None = None,
    ) -> QuoteVerdict:
        """Decide whether some columns are one security's quote, and if so which is its price.

        ``named`` is the column that the headings call the price, ``fix`` ends a refusal, and
        ``among`` restricts the positions in `rows`. The verdict gives columns of the grid.
        """
        among, periods_per_year = np.arange(len(self.rows)) if among is None else among, None
        if self.dates is not None:
            among = among[np.argsort(self.dates[among], kind="stable")]
        among = among[-max(EXAMINED_CELLS // len(columns), MIN_EXAMINED_ROWS) :]
        if len(among) < 3 or len(columns) < 2 or self.choices.values not in (None, "prices"):
            return QuoteVerdict(named)
        if self.dates is not None:
            periods_per_year = infer_calendar(self.dates[among]).periods_per_year
        values = self.read_leniently(self.rows[among], columns)
        if named is not None and heading_key(headings[columns.index(named)]) in CRSP_PRICES:
            values = abs(values)
        stats = ColumnStatistics(values, self.dates is not None, periods_per_year)
        detector = QuoteDetector(stats, headings, list(map(self.label, columns)))
        try:
            verdict = (
                detector.classify() if named is None else detector.confirm(columns.index(named))
            )
        except InputError as doubt:
            raise InputError(f"{self.block.grid.source}: {doubt}. {fix}.") from None
        price = None if verdict.price is None else columns[verdict.price]
        return verdict._replace(price=price, volumes=[columns[k] for k in verdict.volumes])

    def field(self, columns: Sequence[int], headings: Sequence[str]) -> int | None:
        """Return the one of some columns that --field names, by its heading or its number."""
        if (wanted := self.choices.field) is None:
            return None
        pairs = list(zip(columns, headings, strict=True))
        named = [k for k, heading in pairs if heading.casefold() == wanted.strip().casefold()]
        return next(iter(named or [k for k in columns if str(k + 1) == wanted.strip()]), None)
