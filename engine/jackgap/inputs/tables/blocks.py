"""Find the blocks of data in a grid, among its titles, notes and empty rows.

Each block gets its heading rows and its date column. A grid whose dates run across is transposed.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import zip_longest

import numpy as np

from jackgap.arrays import Indices
from jackgap.errors import InputError
from jackgap.inputs.names import tidy
from jackgap.inputs.tables.cells import Cell
from jackgap.inputs.tables.dates import (
    are_regular_dates,
    are_short_dates,
    is_in_order,
    is_written_date,
    month_named,
    numeric_date,
    with_slashes,
)
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.tables.numbers import is_missing, is_number

#: A heading that suggests a column of dates. An empty one does too.
DATE_HEADING = re.compile(
    r"|index|unnamed: 0|fy|yr|\w*caldt|(.*[\W_])?(dates?|datum|data|fecha|datetime|time|timestamp|"
    r"day|week|month|monat|mes|mois|quarter|year|jahr|a[n\u00f1]n?o|ann\u00e9e|period\w*|yyyy\w*)"
    r"([\W_].*)?",
    re.IGNORECASE,
)
#: The label of a row that summarises the rows above it.
SUMMARY = re.compile(
    r"\W*(grand |sub)?(totals?|sum|summe|gesamt|averages?|avg|mean|median|mittelwert|m[e\u00e9]dia|"
    r"min|max|std|st\.? ?dev|standard deviation|volatility|variance|sharpe|ytd)\b.*",
    re.IGNORECASE,
)
YEAR = re.compile(r"(19|20)\d\d\W?")
SAMPLED_ROWS = 60
#: The types of cell.
MISSING, NUMBER, DATE, TEXT = range(4)


@dataclass
class DataBlock:
    """One table in a grid: its data rows, the text rows above them, and its date column if any."""

    grid: Grid
    #: The type of each cell of the grid.
    cell_types: np.ndarray
    above: list[int]
    rows: list[int] = field(default_factory=list)
    #: Rows of text among or below the data, and rows that sum it up.
    ignored: list[int] = field(default_factory=list)
    date_column: int | None = None
    #: Where the year has a column of its own: those of the month, and perhaps of the day.
    date_parts: tuple[int, ...] = ()
    #: Whether its dates are six digits with a day, such as 230301.
    has_short_dates: bool = False

    @property
    def title(self) -> str:
        """The nearest line above the headings."""
        rows = [non_missing(self.grid.rows[row]) for row in self.above[:-1]]
        return " ".join(map(str, rows[-1])) if rows else ""

    @cached_property
    def body(self) -> Indices:
        """The data rows as an array. Use it only once the block is finished, since it is cached."""
        return np.array(self.rows)

    @property
    def sampled_rows(self) -> list[int]:
        return self.rows[:: max(1, len(self.rows) // SAMPLED_ROWS)]

    def sample(self, column: int) -> list[Cell]:
        """Return a column's non-missing cells in a few evenly spaced rows."""
        return non_missing([self.grid.cell(row, column) for row in self.sampled_rows])

    def dates(self, rows: Indices) -> tuple[list[Cell], Indices]:
        """Return the distinct date cells of some rows, and each row's index in them."""
        assert self.date_column is not None
        cells, which = self.grid.distinct(rows, self.date_column)
        cells = list(map(with_slashes, cells)) if self.has_short_dates else cells
        for column in self.date_parts:
            parts, index = self.grid.distinct(rows, column)
            pairs, which = np.unique(np.column_stack([which, index]), axis=0, return_inverse=True)
            cells = [f"{tidy(cells[i])}-{tidy(parts[j])}" for i, j in pairs.tolist()]
        return cells, which.ravel()


def non_missing(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if not is_missing(cell)]


def filled_rows(grid: Grid, first: int = 0) -> Iterator[int]:
    """Yield the rows, from ``first`` on, that hold anything."""
    return (row for row in range(first, len(grid.rows)) if non_missing(grid.rows[row]))


@lru_cache(maxsize=2**16)
def _cell_type(cell: Cell) -> int:
    if is_missing(cell):
        return MISSING
    return NUMBER if is_number(cell) else DATE if is_written_date(cell) else TEXT


def _row_of_dates(grid: Grid) -> int | None:
    """Return the row that holds the dates, if they run across and each asset has a row."""
    for index, row in zip(range(30), grid.rows, strict=False):
        cells = non_missing(row[:100])[:30]
        are_dates = list(map(is_written_date, cells))
        dates = sum(are_dates)
        if dates >= len(cells) - 1 >= 3 or (dates >= 5 and all(are_dates[-dates:])):
            return index
    return None


def _transpose_assets(grid: Grid, dates: int) -> Grid:
    """Transpose a grid whose dates run across, and keep one column of labels as the names.

    Of several columns before the dates, the first that tells the rows apart names them.
    """
    turned, first = grid.transpose(dates), list(map(is_written_date, grid.rows[dates])).index(True)
    labels = [k for k in range(first) if non_missing(turned.rows[k][dates + 1 :])]
    if len(labels) < 2:
        return turned
    names = max(labels, key=lambda k: len(set(non_missing(turned.rows[k][dates + 1 :]))))
    for k in (k for k in labels if k != names):
        turned.notes.append(
            f"Dropped column {tidy(turned.cell(k, dates)) or k + 1!r}: it holds labels."
        )
        turned.rows[k].clear()
        turned.cells.codes[k], turned.cells.numbers[k] = 0, np.nan
    return turned


def _refuse_calendar(grid: Grid) -> None:
    """Refuse a factsheet's table of years by months, which would pass for twelve assets."""
    corner = [row[:30] for _, row in zip(range(40), grid.rows, strict=False)]
    down = list(zip_longest(*corner, fillvalue=""))
    for lines, across in ((corner, down), (down, corner)):
        for k, line in enumerate(lines):
            months = [month for month in map(month_named, line) if month]
            if 6 <= len(months) == len(set(months)) and any(
                sum(bool(YEAR.fullmatch(tidy(cell))) for cell in crossing[k + 1 :]) >= 2
                and len(set(crossing[k + 1 :])) > 1
                for crossing in across[: line.index(next(filter(month_named, line)))]
            ):
                raise InputError(
                    f"{grid.source} is a calendar of years by months, which holds one asset's "
                    "returns. Give it a row for each month, with a date such as 2020-01."
                )


def find_blocks(grid: Grid) -> list[DataBlock]:
    """Split a grid into blocks of data rows, each with the text rows above it."""
    _refuse_calendar(grid)
    if (across := _row_of_dates(grid)) is not None:
        grid = _transpose_assets(grid, across)
    types = np.array(list(map(_cell_type, grid.cells.words)), dtype=np.int8)[grid.cells.codes]
    numbers, count = np.count_nonzero(types == NUMBER, axis=1), np.count_nonzero(types, axis=1)
    has_numbers = (numbers > 0) & ((2 * numbers >= count) | (types == DATE).any(axis=1))
    has_numbers[: grid.heading_rows] = False
    blocks: list[DataBlock] = []
    text: list[int] = []
    # Rows of numbers that follow one another are taken together.
    starts = np.flatnonzero(~(has_numbers & np.append(False, has_numbers[:-1]))).tolist()
    for index, end in zip(starts, [*starts[1:], len(types)], strict=False):
        is_open = blocks and not text
        if not count[index]:
            # In a table without dates, a row of gaps is still a period.
            if is_open and grid.cells.codes[index].any():
                blocks[-1].rows.append(index)
        elif count[index] == 1 and is_open and DATE in types[index]:
            blocks[-1].rows.append(index)
        elif index < grid.heading_rows or not (has_numbers[index] or _is_dated(grid.rows[index])):
            text.append(index)
        else:
            if not blocks or (text and not _continues(blocks[-1], text, index)):
                blocks.append(_begin_block(DataBlock(grid, types, text), index))
            blocks[-1].rows += range(index, end)
            text = []
    if blocks:
        blocks[-1].ignored += text
    # A line such as "Year, 2024" above the headings is no table.
    return [_finish(block) for block in [b for b in blocks if len(b.rows) >= 3] or blocks[-1:]]


def _begin_block(block: DataBlock, first: int) -> DataBlock:
    """Take the empty periods and titles between the headings and row ``first`` out of ``above``."""
    rows, above = block.grid.rows, block.above
    while len(above) > 1 and len(cells := non_missing(rows[above[-1]])) == 1:
        if is_written_date(cells[0]) and len(rows[above[-1]]) > 1:
            block.rows.insert(0, above.pop())
        elif _is_long_format(block, first) and not DATE_HEADING.fullmatch(tidy(cells[0])):
            block.ignored.append(above.pop())
        else:
            break
    return block


def _is_long_format(block: DataBlock, row: int) -> bool:
    """Whether the row has both a name and a date, as in long format. It then needs no title."""
    return DATE in block.cell_types[row] and TEXT in block.cell_types[row]


def _is_dated(row: list[Cell]) -> bool:
    """Whether the row begins with a date, and holds something else too."""
    cells = non_missing(row)
    return len(cells) > 1 and bool(is_written_date(cells[0]) or numeric_date(cells[0]))


def _continues(block: DataBlock, text: list[int], following: int) -> bool:
    """Whether data after some rows of text belong to the same table."""
    grid = block.grid
    has_headings = block.above and len(non_missing(grid.rows[block.above[-1]])) > 1
    if len(block.rows) < 3 and not has_headings:
        return False
    repeats_heading = all(
        grid.rows[row] in map(grid.rows.__getitem__, block.above[-3:]) for row in text
    )
    are_titles = all(len(non_missing(grid.rows[row])) == 1 for row in text)
    are_titles &= _is_long_format(block, following) and _is_long_format(block, block.rows[-1])
    if repeats_heading or are_titles or all(str(grid.cell(k, 0)).startswith("#") for k in text):
        block.ignored += text
        return True
    is_heading = len(non_missing(grid.rows[text[-1]])) >= len(non_missing(grid.rows[following])) - 1
    is_set_apart = len(text) > 1 or text[0] > block.rows[-1] + 1
    if len(block.rows) < 3 or (is_set_apart and (is_heading or len(text) > 1)):
        return False
    if SUMMARY.fullmatch(str(non_missing(grid.rows[following])[0])):
        block.ignored += text
        return True
    shown = non_missing(grid.rows[text[0]])[0]
    raise InputError(
        f"{grid.place(text[0])}: a row of text ({str(shown)!r}) stands among the numbers. Remove "
        "it."
    )


def _finish(block: DataBlock) -> DataBlock:
    """Find a block's date column, and set aside headings and totals that looked like data."""
    grid = block.grid
    while block.rows and SUMMARY.fullmatch(str([*non_missing(grid.rows[block.rows[-1]]), ""][0])):
        # In a long table the first cell is a ticker, and MAX and SUM are tickers.
        if any(map(is_written_date, grid.rows[block.rows[-1]])):
            break
        block.ignored.append(block.rows.pop())
    block.date_column = _date_column(block)
    while len(block.rows) > 1 and _is_heading(block, grid.rows[block.rows[0]]):
        block.above = [*block.above, block.rows.pop(0)]
    if block.date_column is not None and block.above:
        headings = [tidy(cell).lower() for cell in grid.rows[block.above[-1]][block.date_column :]]
        for parts in (["year", "month"], ["year", "month", "day"]):
            if headings[: len(parts)] == parts:
                block.date_parts = tuple(block.date_column + k for k in range(1, len(parts)))
    return block


def _is_heading(block: DataBlock, cells: list[Cell]) -> bool:
    """Whether a block's first row of numbers is in fact its headings.

    Headings may be numbers: tickers in Tokyo, or the 0, 1, 2 that pandas writes.
    """
    if block.date_column is None:
        names = [tidy(cell) for cell in non_missing(cells)]
        return len(names) > 1 and names == [str(k) for k in range(len(names))]
    cell = cells[block.date_column] if block.date_column < len(cells) else ""
    if is_written_date(with_slashes(cell) if block.has_short_dates else cell) or numeric_date(cell):
        return False
    width = len(non_missing(block.grid.rows[block.rows[1]]))
    has_heading = block.above and len(non_missing(block.grid.rows[block.above[-1]])) >= width - 1
    return not has_heading and not any(map(str.isdigit, str(cell)))


def _date_column(block: DataBlock) -> int | None:
    """Find the column of dates: written ones first, then numbers that can only be dates."""
    if not block.rows:
        return None
    grid = block.grid
    width = Counter(len(grid.rows[row]) for row in block.sampled_rows).most_common(1)[0][0]
    columns = [k for k in range(width) if (k < 8 or k >= width - 3) and block.sample(k)]
    for column in columns:
        sample = block.sample(column)
        if 2 * sum(map(is_written_date, sample)) > len(sample):
            return column
    for column in columns:
        sample = block.sample(column)
        heading = tidy(grid.cell(block.above[-1], column)) if block.above else ""
        # Whole-number prices may look like years or serial numbers, but not under such a heading
        # and not with eight digits.
        is_named = DATE_HEADING.fullmatch(heading) and (heading or column == columns[0])
        is_code = column == columns[0] and re.fullmatch(r"\d{6}(\d\d)?", tidy(sample[-1]))
        is_plain = is_code and is_in_order(list(map(tidy, sample[1:])))
        is_shifted = block.above and len(grid.rows[block.above[-1]]) == width - 1 and column == 0
        may_be_dates = is_named or is_plain or is_shifted
        if heading and is_named and are_short_dates(sample):
            block.has_short_dates = True
            return column
        if may_be_dates and sum(map(bool, map(numeric_date, sample))) >= 0.8 * len(sample):
            return column
    # Whatever its heading. The first row may be that heading.
    rows = np.array(block.rows[1:2000], dtype=np.int64)
    coded = (k for k in columns if len(columns) > 1 and numeric_date(block.sample(k)[-1]))
    return next(
        (k for k in coded if are_regular_dates(non_missing(grid.distinct(rows, k)[0]))), None
    )
