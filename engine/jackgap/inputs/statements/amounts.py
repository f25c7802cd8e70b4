"""Choose the column of a statement's table that holds the amounts of its holdings.

Market values are preferred, then percentages, then numbers of shares. Headings suggest which column
is which, and arithmetic checks them: a value is a quantity times a price, and weights sum to 1.
"""

import re
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from jackgap.errors import InputError, listed
from jackgap.inputs.names import tidy
from jackgap.inputs.statements.row_names import RowNames
from jackgap.inputs.statements.rows import (
    AGREEMENT,
    ClassifiedRows,
    StatementRow,
    cell_form,
    classify_rows,
)
from jackgap.inputs.statements.words import (
    CURRENCY_SIGN,
    IN_A_CURRENCY,
    PRICE_PAID,
    SHORT,
    SIDE,
    column_role,
)
from jackgap.inputs.tables.numbers import GROUPED, is_missing, is_number, read_numbers, split_number
from jackgap.models.interface import LastPrices

#: Under the bare heading "value", numbers that sum to less than this are weights.
LEAST_MONEY = 150
#: The kinds of amount, as messages name them.
VALUES, PERCENTAGES, SHARES = "market values", "percentages", "numbers of shares"


class AmountColumns:
    """The numeric columns of a table. An index ``j`` counts among `columns`, the grid's."""

    def __init__(self, names: RowNames, last_prices: LastPrices | None) -> None:
        grid, top, rows = names.grid, names.section.top, names.asset_rows or names.rows
        self._grid, self._names, self._last_prices = grid, names, last_prices
        self.columns = [
            j
            for j in range(grid.cells.codes.shape[1])
            if j != names.column and 2 * sum(is_number(grid.cell(k, j)) for k in rows) >= len(rows)
        ]
        self._headings = [tidy(grid.cell(top, j)) if top >= 0 else "" for j in self.columns]
        self.roles = list(map(column_role, self._headings))
        at = np.ix_(names.rows, self.columns)
        self.numbers = read_numbers(grid, at, self._decimal_mark(), lenient=True)
        self.values = self.numbers.values
        self.is_short = self._short_positions()
        signed = np.ix_(self.is_short, np.isin(self.roles, ["value", "shares", "percent"]))
        self.values[signed] = -np.abs(self.values[signed])
        #: The rows as holdings and totals, if a given column holds the amounts.
        self.rows_by = cache(self._classify_rows)

    def _decimal_mark(self) -> str | None:
        """Take a point for the decimal mark where it fits: between commas, 5,000 is thousands."""
        cells = (self._grid.cell(k, j) for k in self._names.rows for j in self.columns)
        numbers = filter(None, (split_number(cell) for cell in cells if isinstance(cell, str)))
        fits = all(GROUPED["."].fullmatch(number.digits) for number in numbers)
        return "point" if fits and self._grid.separator in (",", None) else None

    def _short_positions(self) -> np.ndarray:
        """Mark short rows by their title, side or quantity, since their values may have no sign."""
        is_called = [
            any(map(SHORT.fullmatch, [title, *self._names.cells_under(SIDE, row)]))
            for row, title in self._names.section.titles.items()
        ]
        is_negative = (self.values[:, np.isin(self.roles, ["shares"])] < 0).any(axis=1)
        return np.logical_or(is_negative, is_called) & self._names.is_asset

    def texts(self, j: int) -> list[str]:
        return [str(self._grid.cell(row, self.columns[j])) for row in self._names.rows]

    def label(self, j: int) -> str:
        """Name a column for a message, by its heading or its number."""
        return repr(self._headings[j]) if self._headings[j] else f"column {self.columns[j] + 1}"

    def _classify_rows(self, j: int) -> ClassifiedRows:
        """Separate holdings from totals, supposing that column ``j`` holds the amounts."""
        blanks, rows, names = np.isnan(self.values).sum(axis=1).tolist(), [], self._names
        for k, row in enumerate(names.rows):
            cells = (self._grid.cell(row, i) for i in range(self._grid.cells.codes.shape[1]))
            form = tuple(cell_form("" if is_missing(cell) else str(cell)) for cell in cells)
            amount, is_asset = float(self.values[k, j]), bool(names.is_asset[k])
            amount = -abs(amount) if self.is_short[k] else amount
            rows.append(StatementRow(k, names.name(k), amount, is_asset, form, blanks[k]))
        percent = (k for k, role in enumerate(self.roles) if role == "percent")
        return classify_rows(rows, next((self.values[:, k] for k in percent), None))

    def _sum(self, j: int) -> float:
        return self.rows_by(j).total

    def _is_weights(self, j: int) -> bool:
        """Whether a column's holdings sum to about 1, or in percent to 100."""
        is_percent = self.numbers.percent[:, j].any() or self.roles[j] == "percent"
        return bool(np.isclose(self._sum(j), [1, 100][: 1 + is_percent], rtol=0.02).any())

    def _is_money(self, j: int) -> bool:
        """Whether a column's heading, or its currency signs, say that it holds market values."""
        has_sign = any(map(CURRENCY_SIGN.search, self.texts(j)))
        is_called = self.roles[j] == "value" and not self._is_weights(j)
        if self._headings[j].lower() in ("value", "values"):
            is_grouped = all(re.fullmatch(r"\d+[.,]000", text) for text in self.texts(j))
            return is_called and (has_sign or self._sum(j) > LEAST_MONEY or is_grouped)
        return is_called or (has_sign and len(self.columns) == 1 and not self.roles[j])

    @cached_property
    def products(self) -> dict[int, tuple[int, int]]:
        """The columns that are a quantity times a price, each with those two columns."""
        held = self.values[self._names.is_asset]
        factors: dict[int, tuple[int, int]] = {}
        for a, b in combinations(range(len(self.columns)), 2) if len(held) else ():
            fits = np.isclose(held, held[:, [a]] * held[:, [b]], rtol=AGREEMENT, atol=0).all(axis=0)
            factors |= {j: (a, b) for j in np.flatnonzero(fits).tolist() if j not in (a, b)}
        return factors

    def _agree(self, i: int, j: int) -> bool:
        """Whether two columns give the same weights, but for rounding."""
        both = self.values[self._names.is_asset][:, [i, j]]
        both = both[~np.isnan(both).any(axis=1)]
        first, second = (both / np.abs(both).sum(axis=0).clip(1e-300)).T
        return bool(len(both)) and bool(np.allclose(first, second, rtol=0, atol=0.006))

    def _at_last_prices(self, products: list[int]) -> list[int]:
        """Keep the products whose price is nearest the last one, since a cost is a product too."""
        if len(products) < 2 or not (last := self._last_prices):
            return products
        names = self._names
        with np.errstate(all="ignore"):
            logs = np.log(self.values[names.is_asset] / last.prices[names.positions, None])
        distances = [np.abs(logs[:, self.products[j]]).mean(axis=0).min() for j in products]
        return [j for j, gap in zip(products, distances, strict=True) if gap <= 3 * min(distances)]

    def _money_columns(self) -> list[int]:
        """List the columns that may be the market values: by heading, then by their factors."""
        called = [j for j in range(len(self.columns)) if self._is_money(j) and self._sum(j)]
        products = [j for j in self.products if self._sum(j) > 0]
        if not called:
            paid = {j for j, heading in enumerate(self._headings) if PRICE_PAID.search(heading)}
            products = [j for j in products if paid.isdisjoint(self.products[j])]
            return self._at_last_prices([j for j in products if not self.roles[j]])
        # A value in each holding's own currency is a quantity times a price, and no sum.
        if any(IN_A_CURRENCY.search(self._headings[j]) for j in called):
            return called
        return self._at_last_prices([j for j in called if j in products]) or called

    @cached_property
    def chosen(self) -> tuple[int, str] | None:
        """The column to use and its kind of amount, or None if no column is clearly one."""
        every, values = range(len(self.columns)), self._money_columns()
        if not self._names.securities and values:
            return values[-1], VALUES
        shares = [j for j in every if self.roles[j] == "shares" and not self._is_weights(j)]
        percent = [j for j in every if self.roles[j] in ("percent", "") and self._is_weights(j)]
        if len(percent) == 1 and (values or shares or self.roles[percent[0]]) and len(every) > 1:
            # Values in several currencies do not add up, and their percentages do.
            values = [j for j in values if self._agree(j, percent[0])]
            return (values[0], VALUES) if values else (percent[0], PERCENTAGES)
        if not all(self._agree(values[0], j) for j in values):
            raise InputError(
                f"{self._grid.source}: {listed([self.label(j) for j in values], 4)} could each be "
                "the market values. Keep one, or head only that 'market value'."
            )
        if values:
            return values[0], VALUES
        # "Quantity" is the whole beside "pledged quantity".
        shares = [j for j in shares if self._headings[j].isalpha()] or shares
        return (shares[0], SHARES) if len(shares) == 1 else None
