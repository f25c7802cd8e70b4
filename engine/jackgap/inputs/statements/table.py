"""The holdings in one table of a statement: their worth, checks on them, and their description.

`row_names` says what each row is, and `amounts` which column to read.
"""

import re
from collections import defaultdict
from functools import cached_property
from itertools import combinations

import numpy as np

from jackgap.errors import InputError, counted, listed
from jackgap.inputs.assets import CASH_ROW, AssetNames
from jackgap.inputs.statements.amounts import SHARES, VALUES, AmountColumns
from jackgap.inputs.statements.row_names import RowNames
from jackgap.inputs.statements.rows import ClassifiedRows, StatementRow
from jackgap.inputs.statements.sections import StatementSection
from jackgap.inputs.statements.words import CURRENCIES, CURRENCY_SIGN, DAY, TOTAL
from jackgap.inputs.tables.dates import is_written_date, numeric_date
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.tables.numbers import is_number


def money(amount: float) -> str:
    """Format an amount of money for a message."""
    return f"{amount:,.2f}".removesuffix(".00")


class StatementTable:
    """One section of a statement, read as holdings."""

    def __init__(self, grid: Grid, assets: AssetNames, section: StatementSection) -> None:
        self.names = RowNames(grid, assets, section)
        self._amounts = AmountColumns(self.names, assets.last_prices)
        self.grid, self.assets, self.rows = grid, assets, self.names.rows
        self.place = grid.place(self.rows[0])
        #: Its first line, as in "line 12".
        self.beginning = self.place.rpartition(", ")[2]

    @property
    def is_held(self) -> bool:
        """Whether the rows are open positions, and not orders, closed positions or trades."""
        return self.names.section.is_held and not self.names.are_trades

    @property
    def kind(self) -> str | None:
        """The kind of amount that the table gives, or None if it gives none."""
        return self._amounts.chosen[1] if self._amounts.chosen else None

    @property
    def is_money(self) -> bool:
        return self.kind == VALUES

    @property
    def has_values(self) -> bool:
        """Whether it holds open positions under a heading for market values."""
        return self.is_held and self.is_money and "value" in self._amounts.roles

    @property
    def _column(self) -> int:
        """The chosen column of amounts, as `AmountColumns` counts it."""
        assert self._amounts.chosen
        return self._amounts.chosen[0]

    @property
    def _label(self) -> str:
        return self._amounts.label(self._column)

    @property
    def classified(self) -> ClassifiedRows:
        """The rows, as holdings and totals."""
        return self._amounts.rows_by(self._column)

    def total(self) -> float:
        """Sum the holdings, with numbers of shares valued at the last prices."""
        return sum(self.worth.values()) if self.kind == SHARES else self.classified.total

    def implied_total(self) -> float | None:
        """Infer the account's worth from a column of each holding's percentage of it, if any."""
        rows = [row.number for row in self.classified.holdings]
        amounts = self._amounts
        for j in range(len(amounts.columns)) if self.is_money and len(rows) > 1 else ():
            shares, values = amounts.values[rows, j], amounts.values[rows, self._column]
            is_given = ~np.isnan(shares)
            if amounts.roles[j] != "percent" or is_given.sum() < 2 or not np.nansum(shares) > 0:
                continue
            shares, values = shares[is_given], values[is_given]
            shares /= 1 if amounts.numbers.percent[:, j].any() or shares.sum() < 2 else 100
            # Each account may have percentages of its own, and each is rounded.
            is_whole = abs(shares.sum() - max(1, round(shares.sum()))) <= 0.02
            if np.allclose(shares, values / values.sum() * shares.sum(), 0.05, 0.001):
                return self.total() if is_whole else float(values.sum() / shares.sum())
        return None

    def _check_one_currency(self, held: list[StatementRow]) -> None:
        """Refuse values in several currencies.

        Beside a column of currencies, a value that is not quantity times price was converted.
        """
        grid, j = self.grid, self._column
        texts = self._amounts.texts(j)
        currencies = {sign for row in held for sign in CURRENCY_SIGN.findall(texts[row.number])}
        for column in range(grid.cells.codes.shape[1]) if j in self._amounts.products else ():
            words = {str(grid.cell(self.rows[row.number], column)) for row in held}
            if column != self.names.column and CURRENCIES & words:
                currencies = words - {""} if len(words - {""}) > len(currencies) else currencies
        if len(currencies) > 1:
            raise InputError(
                f"{grid.source}: the values under {self._label} are in "
                f"{' and '.join(sorted(currencies))}. Give them in one currency."
            )

    def _check_one_day(self, held: list[StatementRow]) -> None:
        """Refuse the same assets under two dates, which may be lots or two days' holdings."""
        days = defaultdict(set)
        for row in (row for row in held if row.is_asset):
            title = self.names.section.titles[self.rows[row.number]]
            words = [*title.split(), *self.names.cells_under(DAY, self.rows[row.number])]
            words += re.findall(r"\w+ \d\d?, \d{4}|\d\d? \w+ \d{4}", title)
            day = " ".join(w for w in words if is_written_date(w) or numeric_date(w))
            days[day].add(row.name)
        for (one, names), (other, other_names) in combinations(days.items(), 2):
            if one and other and len(names & other_names) > 1:
                raise InputError(
                    f"{self.grid.source} lists the same assets for {one} and for {other}. Keep "
                    "one day's holdings. If they are lots, head their dates 'acquired'."
                )

    def _check_names(self, held: list[StatementRow]) -> None:
        """Refuse a holding that is no asset, or a total that is not the sum of the holdings."""
        unknown = [row for row in held if not (row.is_asset or CASH_ROW.fullmatch(row.name))]
        lacking = list(dict.fromkeys(row.name for row in unknown if not row.is_called_total))
        for row in [row for row in unknown if not row.is_called_total][:1] or unknown[:1]:
            place = self.grid.place(self.rows[row.number])
            try:
                self.assets.index(row.name, place)
            except InputError as error:
                if not lacking:
                    others = sum(holding.amount for holding in held if holding not in unknown)
                    raise InputError(
                        f"{place}: {money(row.amount)} is not the total of the holdings, which "
                        f"come to {money(others)}, and there is no asset {row.name!r}. Add what is "
                        "missing, or remove the row."
                    ) from None
                raise InputError(
                    f"{error} The statement holds {listed(list(map(repr, lacking)), 12)}, which "
                    "the portfolio lacks. Add their prices, or remove their rows and the totals."
                ) from None

    @cached_property
    def _without_amounts(self) -> list[int]:
        """The rows that have some number, but none in the column that is read."""
        is_blank = np.isnan(self._amounts.values[:, self._column]) & ~self.names.is_asset
        return [k for k in np.flatnonzero(is_blank).tolist() if self._numbers_in(k)]

    def _numbers_in(self, k: int) -> list[str]:
        """Return a row's non-zero numbers, as they are written."""
        cells = (str(cell) for cell in self.grid.rows[self.rows[k]] if is_number(cell))
        return [cell for cell in cells if re.search("[1-9]", cell)]

    @cached_property
    def worth(self) -> dict[int, float]:
        """The amount held of each asset, by its position, once the holdings pass every check."""
        grid, j, classified = self.grid, self._column, self.classified
        self._check_names(classified.holdings)
        self._check_one_currency(classified.holdings)
        self._check_one_day(classified.holdings)
        if classified.is_in_doubt:
            raise InputError(
                f"{grid.source}: for each asset that has several rows, one is the sum of the "
                "others. It may be a position above its lots, or a lot, and no total tells. Add a "
                "total, or keep one row for each asset."
            )
        quantities = [i for i, role in enumerate(self._amounts.roles) if role == "shares"]
        for k in self._without_amounts:
            name = self.names.name(k)
            if (np.abs(self._amounts.values[k, quantities]) > 0).any() and not TOTAL.search(name):
                raise InputError(
                    f"{grid.place(self.rows[k])}: {name!r} has a quantity, but no amount "
                    f"under {self._label}. Give it one, or remove the row."
                )
        worth: dict[int, float] = defaultdict(float)
        guesses = self._amounts.numbers.is_guess
        for k, name, amount, *_ in classified.holdings:
            is_guess = guesses is not None and guesses[k, j]
            if is_guess or np.isnan(amount):
                fault = "may have a thousands mark. Leave that out" if is_guess else "is no amount"
                place = grid.place(self.rows[k], self._amounts.columns[j])
                raise InputError(f"{place}: {self._amounts.texts(j)[k]!r} {fault}.")
            asset = self.assets.index(name, grid.place(self.rows[k]))
            worth[asset] += amount * self._price(asset)
        return dict(worth)

    def _price(self, asset: int) -> float:
        """Return what one unit of an amount is worth: the last price for shares, and else 1."""
        if self.kind != SHARES:
            return 1.0
        if not (last := self.assets.last_prices):
            raise InputError(
                f"{self.grid.source} gives numbers of shares under {self._label}, "
                "and the model has no prices to value them. Give market values or weights."
            )
        return float(last.prices[asset])

    def describe_source(self) -> str:
        """Say which column the weights come from, and which assets are held short."""
        last, names = self.assets.last_prices, [row.name for row in self.classified.holdings]
        kind = (
            f"{SHARES} at the prices of {last.day}" if last and self.kind == SHARES else self.kind
        )
        text = f"The weights in {self.grid.source} come from {self._label}, taken as {kind}."
        short_rows = np.flatnonzero(self._amounts.is_short).tolist()
        if shorts := list(dict.fromkeys(map(self.names.name, short_rows))):
            text += f" Held short: {listed(shorts, 5)}."
        return text + " Rows of one asset were added up." * (len(set(names)) < len(names))

    def describe_skipped(self) -> list[str]:
        """Describe each row that is no holding, with its amount."""
        rows = self.classified
        return [
            *(f"the total {row.name or 'row'!r} ({money(row.amount)})" for row in rows.totals),
            *(
                f"{row.name!r} as the sum of its lots ({money(row.amount)})"
                for row in rows.positions
            ),
            *(
                f"{self.names.name(k)!r}, which has no amount under {self._label} "
                f"({listed(self._numbers_in(k), 2)})"
                for k in self._without_amounts
            ),
        ]

    def describe(self) -> str:
        """Describe the table in a phrase, for a sentence that sets it aside."""
        if self.names.are_trades:
            return f"{counted(len(self.rows), 'trade')} from {self.beginning} on"
        size = money(self.classified.total) if self.is_money else counted(len(self.rows), "row")
        return f"the table from {self.beginning} on ({size})"
