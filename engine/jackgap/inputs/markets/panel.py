"""The numbers of a table, arranged by period and asset."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError
from jackgap.inputs.choices import TableChoices
from jackgap.inputs.markets.calendar import span_of
from jackgap.inputs.markets.columns import Layout
from jackgap.inputs.markets.market import check_asset_count
from jackgap.inputs.names import Names
from jackgap.inputs.tables.blocks import Block, filled
from jackgap.inputs.tables.dates import read_dates
from jackgap.inputs.tables.grid import MAX_CELLS, Grid
from jackgap.inputs.tables.numbers import read_numbers


@dataclass
class Panel:
    """Periods by assets, oldest first, with the grid row behind each number."""

    grid: Grid
    assets: list[str]
    columns: list[int]
    dates: list[datetime] | None
    rows: Indices
    values: Floats
    percent: np.ndarray

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        if bad.any():
            period, asset = np.argwhere(bad)[0]
            cell = int(self.rows[period, asset]), self.columns[asset]
            raise InputError(
                f"{self.grid.place(*cell)}: {self.assets[asset]!r} has {self.grid.cell(*cell)}, "
                f"{problem}"
            )


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _periods(block: Block, choices: TableChoices, notes: list[str]) -> dict[int, Any]:
    """The date of each row within the range asked for, or without dates the row itself."""
    grid, column = block.grid, block.date_column
    if column is None:
        choices.refuse(["start", "end", "date_order"], f"needs dates, and {grid.source} has none")
        return {row: row for row in block.rows}
    rows = [row for row in block.rows if filled(grid.rows[row])]
    cells = list(map(block.date, rows))
    dates = read_dates(cells, lambda k: grid.place(rows[k], column), choices.date_order)
    if dates[0] > dates[-1]:
        notes.append("The rows were put in order, oldest first.")
    first = span_of(choices.start, "--start")[0] if choices.start else datetime.min
    beyond = span_of(choices.end, "--end")[1] if choices.end else datetime.max
    kept = {row: date for row, date in zip(rows, dates, strict=True) if first <= date < beyond}
    if not kept:
        raise InputError(
            f"{grid.source} runs from {min(dates):%Y-%m-%d} to {max(dates):%Y-%m-%d}, and no date "
            "lies between --start and --end."
        )
    if len(kept) < len(rows):
        notes.append(f"Dropped {counted(len(rows) - len(kept), 'row')} outside --start and --end.")
    return kept


def panel_of(
    block: Block, layout: Layout, choices: TableChoices, wanted: object, notes: list[str]
) -> Panel:
    grid, names = block.grid, list(layout.assets)
    assets = [names[k] for k in Names(names, "asset").chosen(wanted, "--assets")]
    check_asset_count(len(assets), grid.source)
    if len(assets) < len(names):
        notes.append(f"Dropped {counted(len(names) - len(assets), 'asset')} not in --assets.")
    period_of = _periods(block, choices, notes)
    own_rows = [[row for row in layout.assets[name][1] if row in period_of] for name in assets]
    periods = sorted({period_of[row] for rows in own_rows for row in rows})
    if len(periods) * len(assets) > MAX_CELLS:
        raise InputError(f"{grid.source} spreads over more than {MAX_CELLS:,} cells. Use --assets.")
    position = {period: k for k, period in enumerate(periods)}
    rows = np.full((len(periods), len(assets)), -1)
    for asset, own in enumerate(own_rows):
        positions = [position[period_of[row]] for row in own]
        rows[positions[::-1], asset] = own[::-1]
        for k in np.flatnonzero(rows[positions, asset] != own)[:1]:
            whose = f" for {assets[asset]!r}" if len(own) < len(period_of) else ""
            earlier = grid.place(int(rows[positions[k], asset])).rpartition(", ")[2]
            raise InputError(
                f"{grid.place(own[k])}: the date {period_of[own[k]]:%Y-%m-%d} is repeated{whose}; "
                f"it is also in {earlier}. Remove one of them."
            )
    columns, present = [layout.assets[name][0] for name in assets], rows >= 0
    own_columns = np.broadcast_to(columns, rows.shape)[present]
    cells = list(zip(rows[present].tolist(), own_columns.tolist(), strict=True))
    numbers = read_numbers(grid, cells, choices.decimal)
    values, percent = np.full(rows.shape, np.nan), np.zeros(rows.shape, dtype=bool)
    values[present], percent[present] = numbers.values, numbers.percent
    dates = None if block.date_column is None else periods
    return Panel(grid, assets, columns, dates, rows, values, percent)
