"""`Panel`, a matrix of prices or returns by period and asset, and its extraction from a table."""

from dataclasses import dataclass

import numpy as np

from jackgap.arrays import Floats, Indices
from jackgap.errors import InputError, counted
from jackgap.inputs.markets.asset_layout import AssetLayout
from jackgap.inputs.markets.calendar import parse_period, to_datetime
from jackgap.inputs.markets.market import check_asset_count
from jackgap.inputs.markets.table import MarketTable
from jackgap.inputs.tables.cells import check_size
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.tables.numbers import read_numbers


@dataclass
class Panel:
    """Values by period (oldest first) and asset, with their places. A missing value is NaN."""

    assets: list[str]
    values: Floats
    #: Local times, and their offsets from UTC.
    dates: Indices | None
    offsets: Indices | None
    #: Where each value stands: its row, and its asset's grid and column.
    rows: np.ndarray
    origins: list[tuple[Grid, int]]

    def place(self, period: int, asset: int) -> str:
        grid, column = self.origins[asset]
        return grid.place(int(self.rows[period, asset]), column)

    def refuse(self, bad: np.ndarray, problem: str, unit: str = "") -> None:
        """Raise an error that names the first value marked ``bad``, if there is one."""
        if bad.any():
            period, asset = np.argwhere(bad)[0]
            value = self.values[period, asset] * (100 if unit == "%" else 1)
            raise InputError(
                f"{self.place(period, asset)}: {self.assets[asset]!r} has {value:.10g}{unit}, "
                f"{problem}"
            )


def _within_range(table: MarketTable, notes: list[str]) -> np.ndarray:
    """Mark the table's rows that lie between --start and --end."""
    choices, dates, kept = table.choices, table.dates, np.ones(len(table.rows), dtype=bool)
    if dates is None:
        return kept
    if dates[0] > dates[-1]:
        notes.append("The rows were put in order, oldest first.")
    if choices.start:
        kept &= dates >= parse_period(choices.start, "--start")[0]
    if choices.end:
        kept &= dates < parse_period(choices.end, "--end")[1]
    if not kept.any():
        raise InputError(
            f"{table.block.grid.source} runs from {to_datetime(dates.min()):%Y-%m-%d} to "
            f"{to_datetime(dates.max()):%Y-%m-%d}, and no date lies between --start and --end."
        )
    if not kept.all():
        notes.append(
            f"Dropped {counted(np.count_nonzero(~kept), 'row')} outside --start and --end."
        )
    return kept


def _check_names(table: MarketTable, layout: AssetLayout, chosen: list[int]) -> None:
    """Refuse a chosen asset whose name is empty or repeated."""
    block = table.block
    seen: dict[str, int] = {}
    for name, column in ((layout.names[k], layout.columns[k]) for k in chosen):
        if not name:
            row = table.rows[block.cell_types[table.rows, column].astype(bool).argmax()]
            raise InputError(
                f"{block.grid.place(row, column)}: this number has no heading above it. Name the "
                "column, or look for a stray separator in the line."
            )
        if name in seen:
            raise InputError(
                f"{block.grid.place(block.above[-1], column)}: the asset {name!r} is already in "
                f"column {seen[name] + 1}. Rename or remove one, or leave both out of --assets."
            )
        seen[name] = column


def _check_dates_differ(
    table: MarketTable, places: Indices, cells: Indices, names: list[str]
) -> None:
    """Refuse a date that is repeated for one asset.

    ``cells`` numbers the period and the asset of each of these ``places`` in the table's rows.
    """
    order = np.argsort(cells, kind="stable")
    for k in np.flatnonzero(np.diff(cells[order]) == 0)[:1]:
        assert table.dates is not None
        first, second = places[order[k : k + 2]]
        whose = f" for {names[cells[order[k]] % len(names)]!r}" if names else ""
        grid, day = table.block.grid, to_datetime(table.dates[second])
        raise InputError(
            f"{grid.place(table.rows[second])}: the date {day:%Y-%m-%d} is "
            f"repeated{whose}; it is also in {grid.place(table.rows[first]).rpartition(', ')[2]}. "
            "Remove one of them."
        )


def extract_panel(
    table: MarketTable, layout: AssetLayout, chosen: list[int], notes: list[str]
) -> tuple[Panel, np.ndarray]:
    """Read the ``chosen`` assets' values into a panel, and mark those written as percentages."""
    grid, assets = table.block.grid, [layout.names[k] for k in chosen]
    check_asset_count(len(assets), grid.source)
    _check_names(table, layout, chosen)
    kept, columns = _within_range(table, notes), [layout.columns[k] for k in chosen]
    if layout.row_assets is not None:
        position = np.full(len(layout.names) + 1, -1)
        position[chosen] = range(len(chosen))
        owners = position[layout.row_assets]
        kept &= owners >= 0
    places, dates, offsets = np.flatnonzero(kept), table.dates, table.offsets
    instants = places if dates is None or offsets is None else (dates - offsets)[places]
    _, firsts, periods = np.unique(instants, return_index=True, return_inverse=True)
    shape = len(firsts), len(assets)
    check_size(shape[0] * shape[1], grid.source)
    if layout.row_assets is None:
        _check_dates_differ(table, places, periods, [])
        period_rows = table.rows[places[firsts]][:, None]
        rows = np.broadcast_to(period_rows, shape)
        read = read_numbers(grid, (period_rows, columns), table.choices.decimal)
        values, percent = read.values, read.percent
    else:
        at = periods, owners[places]
        _check_dates_differ(table, places, np.ravel_multi_index(at, shape), assets)
        read = read_numbers(grid, (table.rows[places], columns[0]), table.choices.decimal)
        rows, values, percent = np.zeros(shape, int), np.full(shape, np.nan), np.zeros(shape, bool)
        rows[at], values[at], percent[at] = table.rows[places], read.values, read.percent
    if layout.has_crsp_prices and table.choices.values in (None, "prices"):
        if count := np.count_nonzero(values < 0):
            notes.append(f"Took the minus sign off {counted(count, 'price')}: it marks a quote.")
        values = np.where(values == 0, np.nan, np.abs(values))
    if dates is not None and offsets is not None:
        dates, offsets = dates[places[firsts]], offsets[places[firsts]]
    origin = grid.without_cells()
    return Panel(assets, values, dates, offsets, rows, [(origin, k) for k in columns]), percent
