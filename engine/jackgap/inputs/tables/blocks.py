"""Find the tables in a grid, among its titles, notes and empty rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from jackgap.errors import InputError
from jackgap.inputs.names import tidy
from jackgap.inputs.tables.dates import coded_date, is_written_date
from jackgap.inputs.tables.grid import Cell, Grid
from jackgap.inputs.tables.numbers import is_missing, is_number

DATE_HEADING = re.compile(
    r"|index|unnamed: 0|fy|yr|\w*caldt|(.*[\W_])?(dates?|datum|data|fecha|datetime|time|timestamp|"
    r"day|week|month|monat|mes|mois|quarter|year|jahr|a[n\u00f1]n?o|ann\u00e9e|period\w*|yyyy\w*)"
    r"([\W_].*)?",
    re.IGNORECASE,
)
SUMMARY = re.compile(
    r"\W*(grand |sub)?(totals?|sum|summe|gesamt|averages?|avg|mean|median|mittelwert|m[e\u00e9]dia|"
    r"min|max|std|st\.? ?dev|standard deviation|volatility|variance|sharpe|ytd)\b.*",
    re.IGNORECASE,
)
SAMPLED_ROWS = 60


@dataclass
class Block:
    """Rows of data, the text rows above them, and the column of their dates if there is one."""

    grid: Grid
    above: list[int]
    rows: list[int] = field(default_factory=list)
    #: Rows of text among or below the data, and rows that sum it up.
    ignored: list[int] = field(default_factory=list)
    date_column: int | None = None
    #: Where the year has a column of its own: those of the month, and perhaps of the day.
    date_parts: tuple[int, ...] = ()

    @property
    def title(self) -> str:
        """The nearest line above the headings."""
        rows = [filled(self.grid.rows[row]) for row in self.above[:-1]]
        return " ".join(map(str, rows[-1])) if rows else ""

    def date(self, row: int) -> Cell:
        assert self.date_column is not None
        cells = [self.grid.cell(row, column) for column in (self.date_column, *self.date_parts)]
        return "-".join(map(tidy, cells)) if self.date_parts else cells[0]

    def sample(self, column: int) -> list[Cell]:
        step = max(1, len(self.rows) // SAMPLED_ROWS)
        return filled([self.grid.cell(row, column) for row in self.rows[::step]])


def filled(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if not is_missing(cell)]


def _is_data(cells: list[Cell]) -> bool:
    if len(cells) > 1 and (is_written_date(cells[0]) or coded_date(cells[0])):
        return True
    sample = cells if len(cells) <= 12 else cells[:6] + cells[-6:]
    numbers = sum(map(is_number, sample))
    return 2 * numbers >= len(sample) or (numbers > 0 and any(map(is_written_date, sample)))


def _dates_run_across(grid: Grid) -> int | None:
    """The row that holds the dates, if each asset has a row of its own."""
    for index, row in enumerate(grid.rows[:30]):
        cells = filled(row)[:30]
        if len(cells) >= 4 and sum(map(is_written_date, cells)) >= len(cells) - 1:
            return index
    return None


def find_blocks(grid: Grid) -> list[Block]:
    if (across := _dates_run_across(grid)) is not None:
        grid = replace(grid, rows=[[] for _ in range(across)] + grid.rows[across:]).turned()
    blocks: list[Block] = []
    text: list[int] = []
    for index, row in enumerate(grid.rows):
        cells = filled(row)
        if not cells:
            # In a table without dates, a row of gaps is still a period.
            if blocks and not text and any(cell != "" for cell in row):
                blocks[-1].rows.append(index)
        elif len(cells) == 1 and blocks and not text and is_written_date(cells[0]):
            blocks[-1].rows.append(index)
        elif index < grid.heading_rows or not _is_data(cells):
            text.append(index)
        else:
            if not blocks or (text and not _continues(blocks[-1], text, index)):
                blocks.append(Block(grid, text))
            blocks[-1].rows.append(index)
            text = []
    if blocks:
        blocks[-1].ignored += text
    # A line such as "Year, 2024" above the headings is no table.
    return [_settled(block) for block in [b for b in blocks if len(b.rows) >= 3] or blocks[-1:]]


def _continues(block: Block, text: list[int], following: int) -> bool:
    """Whether data after some rows of text belong to the same table."""
    grid = block.grid
    if len(block.rows) < 3 and not (block.above and len(filled(grid.rows[block.above[-1]])) > 1):
        return False
    repeats_heading = all(
        grid.rows[row] in map(grid.rows.__getitem__, block.above[-3:]) for row in text
    )
    if repeats_heading or all(str(grid.cell(row, 0)).startswith("#") for row in text):
        block.ignored += text
        return True
    is_heading = len(filled(grid.rows[text[-1]])) >= len(filled(grid.rows[following])) - 1
    is_set_apart = len(text) > 1 or text[0] > block.rows[-1] + 1
    if len(block.rows) < 3 or (is_set_apart and (is_heading or len(text) > 1)):
        return False
    if SUMMARY.fullmatch(str(filled(grid.rows[following])[0])):
        block.ignored += text
        return True
    shown = filled(grid.rows[text[0]])[0]
    raise InputError(
        f"{grid.place(text[0])}: a row of text ({str(shown)!r}) stands among the numbers. Remove "
        "it."
    )


def _settled(block: Block) -> Block:
    """Find the dates, and set aside headings and totals that looked like data."""
    grid = block.grid
    while block.rows and SUMMARY.fullmatch(str([*filled(grid.rows[block.rows[-1]]), ""][0])):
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


def _is_heading(block: Block, cells: list[Cell]) -> bool:
    """Headings may be numbers: tickers in Tokyo, or the 0, 1, 2 that pandas writes."""
    if block.date_column is None:
        names = [tidy(cell) for cell in filled(cells)]
        return len(names) > 1 and names == [str(k) for k in range(len(names))]
    cell = cells[block.date_column] if block.date_column < len(cells) else ""
    if is_written_date(cell) or coded_date(cell):
        return False
    width = len(filled(block.grid.rows[block.rows[1]]))
    has_heading = block.above and len(filled(block.grid.rows[block.above[-1]])) >= width - 1
    return not has_heading and not any(map(str.isdigit, str(cell)))


def _date_column(block: Block) -> int | None:
    if not block.rows:
        return None
    grid = block.grid
    width = Counter(len(grid.rows[row]) for row in block.rows).most_common(1)[0][0]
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
        is_plain = is_code and _is_sorted(sample[1:])
        is_shifted = block.above and len(grid.rows[block.above[-1]]) == width - 1 and column == 0
        may_be_dates = is_named or is_plain or is_shifted
        if may_be_dates and sum(map(bool, map(coded_date, sample))) >= 0.8 * len(sample):
            return column
    return None


def _is_sorted(cells: list[Cell]) -> bool:
    texts = list(map(tidy, cells))
    return texts in (sorted(texts), sorted(texts, reverse=True))
