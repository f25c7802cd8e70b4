"""Find which asset, or which label, each row of a statement's table stands for."""

import re
from collections import Counter, defaultdict
from functools import cached_property

import numpy as np

from jackgap.inputs.assets import CASH_ROW, SWEEP, AssetNames
from jackgap.inputs.names import tidy
from jackgap.inputs.statements.sections import StatementSection
from jackgap.inputs.statements.words import PURCHASE, TOTAL, TRADE, TRADE_HEADINGS, VALUED_NOW
from jackgap.inputs.tables.blocks import non_missing
from jackgap.inputs.tables.dates import is_written_date
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.tables.numbers import is_number


class RowNames:
    """The names of a section's rows. An index ``k`` counts among `rows`, which are the grid's."""

    def __init__(self, grid: Grid, assets: AssetNames, section: StatementSection) -> None:
        self.grid, self._assets, self.section = grid, assets, section
        self.rows = list(section.titles)
        self.headings = list(map(tidy, grid.rows[section.top])) if section.top >= 0 else []
        cells = [
            (row, column, asset)
            for row in self.rows
            for column, cell in enumerate(grid.rows[row])
            if cell != "" and (asset := assets.find(cell)) is not None
        ]
        #: The column of the names, or -1 if no cell names an asset.
        self.column = self._name_column(cells)
        #: Which rows are an asset of the portfolio, or one of its tax lots.
        self.is_asset = np.isin(self.rows, [row for row, j, _ in cells if j == self.column])
        self._lots = self._unnamed_lots()
        self.is_asset[list(self._lots)] = True
        self.asset_rows: list[int] = np.compress(self.is_asset, self.rows).tolist()

    def _name_column(self, cells: list[tuple[int, int, int]]) -> int:
        """Choose the column with the most different assets.

        Cash does not count, since it may be an account's type on every row.
        """
        assets: dict[int, set[int]] = defaultdict(set)
        for _, column, asset in cells:
            assets[column] |= {asset} - {self._assets.cash}
        counts = Counter(column for _, column, _ in cells)
        return max(counts, key=lambda j: (len(assets[j]), counts[j]), default=-1)

    def _unnamed_lots(self) -> dict[int, str]:
        """Name the tax lots: rows below an asset that have a date, and no name of their own."""
        lots, above = dict[int, str](), ""
        for k, row in enumerate(self.rows):
            name = tidy(self.grid.cell(row, self.column))
            dates = [cell for cell in self.grid.rows[row] if is_written_date(tidy(cell))]
            is_total = any(TOTAL.search(str(cell)) for cell in self.grid.rows[row])
            if above and dates and not is_total and name in ("", tidy(dates[0])):
                lots[k] = above
            else:
                above = name if self.is_asset[k] else ""
        return lots

    def name(self, k: int) -> str:
        """Return a row's asset, or else the word that best tells what the row is."""
        cells = self.grid.rows[self.rows[k]]
        if k in self._lots:
            return self._lots[k]
        if self.column >= 0 and non_missing(cells[self.column : self.column + 1]):
            name = tidy(cells[self.column])
            sweeps = (tidy(c) for c in cells if not self.is_asset[k] and SWEEP.fullmatch(str(c)))
            return name if CASH_ROW.fullmatch(name) or TOTAL.search(name) else next(sweeps, name)
        # Without a name of its own, a row is known by a word that the holdings do not share.
        words = [tidy(cell) for cell in non_missing(cells) if not is_number(cell)]
        words = [word for word in words if word not in self._words_of_holdings] or words
        telling = (word for word in words if TOTAL.search(word) or CASH_ROW.fullmatch(word))
        return next(telling, words[0] if words else "")

    @cached_property
    def _words_of_holdings(self) -> set[str]:
        return {tidy(cell) for row in self.asset_rows for cell in self.grid.rows[row]}

    def cells_under(self, pattern: re.Pattern[str], row: int) -> list[str]:
        """Return a grid row's cells in the columns whose heading matches."""
        columns = (j for j, heading in enumerate(self.headings) if pattern.fullmatch(heading))
        return [tidy(self.grid.cell(row, j)) for j in columns]

    @cached_property
    def positions(self) -> list[int]:
        """For each of `asset_rows`, the position of its asset in the portfolio."""
        return [
            self._assets.index(self.name(k), "") for k in np.flatnonzero(self.is_asset).tolist()
        ]

    @cached_property
    def securities(self) -> set[int]:
        """The positions of the assets that are named, other than cash."""
        return set(self.positions) - {self._assets.cash}

    @cached_property
    def are_trades(self) -> bool:
        """Whether the rows are trades, and not holdings.

        It takes both a date and a side: a rating may be Buy too, and a lot has a trade date.
        """
        rows = [self.grid.rows[row] for row in self.asset_rows or self.rows]
        words = [str(cell) for row in rows for cell in row if self._assets.find(cell) is None]
        # Purchases alone, at today's prices, are lots.
        if VALUED_NOW.search(str(self.headings)):
            words = [word for word in words if not PURCHASE.fullmatch(word)]
        is_dated = any(map(is_written_date, rows[0])) or TRADE_HEADINGS.search(str(self.headings))
        is_titled = all(str(row[0]).lower() in ("trades", "transactions") for row in rows)
        return is_titled or bool(is_dated and any(map(TRADE.fullmatch, words)))
