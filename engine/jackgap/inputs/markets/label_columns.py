"""Recognise the columns that label rows and are no assets: counters, times, second dates, text."""

import re

import numpy as np

from jackgap.errors import InputError
from jackgap.inputs.markets.asset_layout import AssetLayout
from jackgap.inputs.markets.calendar import DAY
from jackgap.inputs.markets.headings import CALENDAR_WORDS, heading_key
from jackgap.inputs.markets.table import MarketTable
from jackgap.inputs.tables.blocks import DATE_HEADING, NUMBER, DataBlock
from jackgap.inputs.tables.dates import are_regular_dates

COUNTER_HEADING = re.compile(r"|#|n|no\.?|nr\.?|id|row|obs|t|x|scenario", re.IGNORECASE)
#: The number of values from which even spacing is no longer taken for chance.
MIN_TICKS = 8
CLOCK = "evenly spaced numbers, like a clock"


def classify_columns(table: MarketTable, kept: set[int]) -> dict[int, str]:
    """Refine `MarketTable.contents`: numbers that count rows or time are no longer "numbers".

    The ``kept`` columns are never taken for a clock.
    """
    contents = dict(table.contents)
    numeric = [column for column, content in contents.items() if content == "numbers"]
    if len(numeric) == 1:
        return contents
    steps = np.diff(table.read_leniently(table.rows[:MIN_TICKS], numeric), axis=0)
    is_monotone = np.abs(np.sign(steps).sum(axis=0)) == len(steps)
    for column, may_tick in zip(numeric, is_monotone, strict=True):
        label = _counter_or_times(table, column, is_first=column == numeric[0])
        if not label and may_tick and column not in kept:
            label = _evenly_spaced(table, column, is_first=column == numeric[0])
        contents[column] = label or "numbers"
    return contents if "numbers" in contents.values() else table.contents


def _counter_or_times(table: MarketTable, column: int, *, is_first: bool) -> str | None:
    """Classify a numeric column as a counter or as times, if its heading or place suggests so."""
    heading = table.headings[column]
    is_calendar = heading_key(heading) in CALENDAR_WORDS and heading.isalpha()
    if not (is_first or is_calendar or heading_key(heading) == "unnamed"):
        return None
    given = table.read_leniently(table.rows, [column])[:, 0]
    if not ((given >= 0) & (given % 1 == 0)).all():
        # DAY and YEAR are tickers too, but not in the place of a table's dates.
        return "times" if is_calendar and table.dates is None and is_first else None
    ordered = np.sort(given)
    is_labelled = COUNTER_HEADING.fullmatch(heading) or DATE_HEADING.fullmatch(heading)
    counts_rows = ordered[0] <= 1 and (np.diff(ordered) == 1).all()
    is_in_order = (given == ordered).all() or (given == ordered[::-1]).all()
    if counts_rows or (is_labelled and is_in_order and (table.levels or table.dates is None)):
        return "a counter"
    return "times" if is_calendar else None


def _evenly_spaced(table: MarketTable, column: int, *, is_first: bool) -> str | None:
    """Classify a monotone column as a clock or as times, or return None if it may be an asset.

    An account at simple interest is evenly spaced too, so a clock must look like one.
    """
    given = table.read_leniently(table.rows, [column])[:, 0]
    steps = np.diff(given)
    if len(given) < 5 or not ((steps > 0).all() or (steps < 0).all()):
        return None
    usual, is_whole = np.median(steps), (given % 1 == 0).all()
    is_even = len(given) >= MIN_TICKS and (np.abs(steps - usual) <= 0.15 * abs(usual)).mean() > 0.6
    if is_whole:
        is_even &= np.mean(steps == usual) >= 0.6
    else:
        is_year = given.min() > 1700 and given.max() < 2200 and abs(usual) <= 0.5
        is_even &= (is_first and table.dates is None) or (
            is_year and _keeps_time(table, steps, 365.25)
        )
    keeps_time = any(_keeps_time(table, steps, unit) for unit in (1, 1 / DAY, 1e-3 / DAY))
    if not (is_even or (is_whole and keeps_time) or are_regular_dates(given[:500].tolist())):
        return None
    return "times" if table.dates is None and usual < 0 else CLOCK


def _keeps_time(table: MarketTable, steps: np.ndarray, days: float) -> bool:
    """Whether a column advances by 1 in so many ``days`` of the table's dates."""
    if table.dates is None:
        return False
    return bool(np.allclose(steps * days, np.diff(table.dates) / DAY, rtol=0.15, atol=0))


def refuse_formulas(table: MarketTable, column: int) -> None:
    """Refuse a column of uncalculated formulas, which may be an asset's and is no text."""
    grid, cells = table.block.grid, table.block.sample(column)
    if grid.lines is None and all(str(cell).startswith("=") for cell in cells):
        raise InputError(
            f"{grid.place(table.rows[0], column)}: the formulas of {table.label(column)} were not "
            "calculated. Open and save the workbook, or leave that column out of --assets."
        )


def drop_column(layout: AssetLayout, table: MarketTable, column: int, content: str) -> None:
    """Note a column that is dropped, or refuse one that cannot be."""
    block, heading = table.block, table.headings[column]
    if content == "numbers" and heading_key(heading) in ("probability", "prob"):
        raise InputError(
            f"{block.grid.place(block.above[-1], column)}: rows are equally likely, so a column of "
            "probabilities cannot be used. Repeat rows in proportion, and remove it."
        )
    if content == "dates" and block.date_column is not None:
        _check_same_dates(block, column, block.date_column)
    has_digits = content == "text" and all(re.search(r"\d", str(c)) for c in block.sample(column))
    if block.date_column is None and (content == "times" or has_digits):
        layout.unparsed_dates = column
    if content != "numbers" and (heading or content != "no values"):
        name = repr(heading) if heading else column + 1
        layout.notes.append(f"Dropped column {name}: it holds {content}.")


def _check_same_dates(block: DataBlock, column: int, first: int) -> None:
    """Refuse a second column of dates that differs from the first.

    Dates between two columns of numbers belong to the numbers on their right.
    """
    has_numbers = (block.cell_types[block.sampled_rows] == NUMBER).any(axis=0)
    if not (has_numbers[first:column].any() and has_numbers[column + 1 : column + 2].any()):
        return
    codes, firsts = (block.grid.cells.codes[block.body, k] for k in (column, first))
    for row in block.body[(codes != firsts) & (codes != 0)].tolist():
        if block.grid.cell(row, column) != block.grid.cell(row, first):
            raise InputError(
                f"{block.grid.place(row, column)}: this date differs from the row's first, so the "
                "assets do not line up. Give one column of dates, a long table, or a file for each."
            )
