"""Split a broker's statement into sections: a row of headings, and the rows under it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from jackgap.inputs.assets import AssetNames
from jackgap.inputs.names import tidy
from jackgap.inputs.statements.words import (
    ACCOUNT_VALUE,
    CASH_BALANCE,
    NOT_HELD,
    TRADE_HEADINGS,
    column_role,
)
from jackgap.inputs.tables.blocks import non_missing
from jackgap.inputs.tables.cells import Cell
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.tables.numbers import is_number


class StatementSection(NamedTuple):
    """The rows of a statement that share their headings, and are all held or all not."""

    #: The row of its headings, or -1.
    top: int
    #: Its other rows, each with the title that it stands under.
    titles: dict[int, str]
    #: False for orders, closed positions and the like.
    is_held: bool = True


def split_labelled_amounts(grid: Grid) -> Grid:
    """Split each line such as "Cash: $5,432.10" into a label and a number."""
    rows: list[list[Cell]] = []
    for row in grid.rows:
        label, _, amount = ",".join(map(str, non_missing(row))).partition(":")
        is_pair = CASH_BALANCE.fullmatch(label) or ACCOUNT_VALUE.fullmatch(label)
        is_joined = is_pair and len(non_missing(row)) == 1 and is_number(amount.strip())
        rows.append([label, amount.strip()] if is_joined else row)
    return grid if rows == list(grid.rows) else replace(grid, rows=rows, given_cells=None)


def find_sections(grid: Grid, assets: AssetNames) -> Iterator[StatementSection]:
    """Yield the statement's sections, with a table's closed positions apart from its open ones."""
    titles = _titles(grid, assets)
    for top, rows in _split_at_headings(grid, assets):
        status = [j for j, cell in enumerate(grid.rows[top]) if re.search("(?i)status", str(cell))]
        remarks = {k: [titles[k], *(str(grid.cell(k, j)) for j in status)] for k in rows}
        closed = [k for k in rows if any(map(NOT_HELD.match, remarks[k]))]
        for part in filter(None, ([k for k in rows if k not in closed], closed)):
            yield StatementSection(top, {k: titles[k] for k in part}, part is not closed)


def _titles(grid: Grid, assets: AssetNames) -> list[str]:
    """Give each row the last line of text above it. An empty line after numbers ends its reach."""
    titles, title, has_numbers = [], "", False
    for row in grid.rows:
        cells = non_missing(row)
        if len(cells) == 1 and not is_number(cells[0]) and assets.find(cells[0]) is None:
            title, has_numbers = tidy(cells[0]), False
        elif has_numbers and not cells:
            title = ""
        has_numbers |= any(map(is_number, cells))
        titles.append(title)
    return titles


def _split_at_headings(grid: Grid, assets: AssetNames) -> Iterator[tuple[int, list[int]]]:
    """Yield each table's heading row, or -1, and its other rows. The same headings may recur."""
    top, rows = -1, list[int]()
    for k, row in enumerate(grid.rows):
        is_named = any(assets.find(cell) not in (None, assets.cash) for cell in non_missing(row))
        roles = sum(bool(column_role(str(cell))) for cell in row)
        # A holding that has no numbers yet is no row of headings, nor is a title.
        is_set_apart = k > 0 and not non_missing(grid.rows[k - 1])
        heads_cash = roles and any(CASH_BALANCE.fullmatch(str(cell)) for cell in row[1:])
        is_marked = "Header" in row or TRADE_HEADINGS.search(str(row)) or heads_cash
        is_headings = top < 0 or not rows or roles > 1 or is_set_apart or is_marked
        if top >= 0 and len(non_missing(grid.rows[k - 1])) < 2 and _begins_a_summary(grid, k, top):
            yield top, rows
            top, rows = -1, [k]
        elif any(map(is_number, row)) or (is_named and roles < 2):
            rows.append(k)
        elif len(non_missing(row)) > 1 and is_headings and (top < 0 or row != grid.rows[top]):
            yield top, rows
            top, rows = k, []
        elif is_named:
            rows.append(k)
    yield top, rows


def _begins_a_summary(grid: Grid, row: int, top: int) -> bool:
    """Whether a row is a balance or an account's value that does not keep to the columns above."""
    cells = non_missing(grid.rows[row])
    if not (1 < len(cells) < len(non_missing(grid.rows[top])) and is_number(cells[-1])):
        return False
    is_known = CASH_BALANCE.fullmatch(str(cells[0])) or ACCOUNT_VALUE.fullmatch(str(cells[0]))
    heading = str(grid.cell(top, len(cells) - 1))
    return (
        bool(is_known) and grid.rows[row][: len(cells)] == cells and column_role(heading) != "value"
    )
