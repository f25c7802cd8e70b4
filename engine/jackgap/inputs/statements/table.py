"""One table of a statement: which column names the holdings, and which holds their amounts."""

import re
from collections import Counter, defaultdict
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from jackgap.errors import InputError, counted, listed
from jackgap.inputs.assets import CASH_ROW, SWEEP, AssetNames
from jackgap.inputs.names import tidy
from jackgap.inputs.statements.rows import (
    AGREEMENT,
    ClassifiedRows,
    StatementRow,
    cell_form,
    classify_rows,
)
from jackgap.inputs.statements.sections import StatementSection
from jackgap.inputs.statements.words import (
    CURRENCIES,
    CURRENCY_SIGN,
    DAY,
    IN_A_CURRENCY,
    PRICE_PAID,
    PURCHASE,
    SHORT,
    SIDE,
    TOTAL,
    TRADE,
    TRADE_HEADINGS,
    VALUED_NOW,
    column_role,
)
from jackgap.inputs.tables.blocks import non_missing
from jackgap.inputs.tables.dates import is_written_date, parse_numeric_date
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.tables.numbers import GROUPED, is_missing, is_number, read_numbers, split_number

#: Under the bare heading "value", numbers that sum to less are weights.
LEAST_MONEY = 150
VALUES, PERCENTAGES, SHARES = "market values", "percentages", "numbers of shares"


def money(amount: float) -> str:
    return f"{amount:,.2f}".removesuffix(".00")


class StatementTable:
    """A block of a grid, as holdings."""

    def __init__(self, grid: Grid, assets: AssetNames, block: StatementSection) -> None:
        top, rows = block.top, list(block.titles)
        self.grid, self.assets, self.rows, self._block = grid, assets, rows, block
        self.place = grid.place(rows[0])
        self.beginning = self.place.rpartition(", ")[2]
        self.headings = list(map(tidy, grid.rows[top])) if top >= 0 else []
        found = [
            (k, j, asset)
            for k in rows
            for j, cell in enumerate(grid.rows[k])
            if cell != "" and (asset := assets.find(cell)) is not None
        ]
        self._column = self._name_column(found)
        self._is_ours = np.isin(rows, [k for k, j, _ in found if j == self._column])
        self._lots = self._unnamed_lots()
        self._is_ours[list(self._lots)] = True
        ours = np.compress(self._is_ours, rows).tolist() or rows
        self._columns = [
            j
            for j in range(grid.cells.codes.shape[1])
            if j != self._column and 2 * sum(is_number(grid.cell(k, j)) for k in ours) >= len(ours)
        ]
        self._headings = [tidy(grid.cell(top, j)) if top >= 0 else "" for j in self._columns]
        self._roles = list(map(column_role, self._headings))
        at = np.ix_(rows, self._columns)
        self._numbers = read_numbers(grid, at, self._decimal, lenient=True)
        self._values = self._numbers.values
        self._is_short = self._short_positions()
        signed = np.ix_(self._is_short, np.isin(self._roles, ["value", "shares", "percent"]))
        self._values[signed] = -np.abs(self._values[signed])
        self._accounting_by = cache(self._account_for)

    def _name_column(self, found: list[tuple[int, int, int]]) -> int:
        """The one with the most different assets. "Cash" may be an account's type on every row."""
        assets: dict[int, set[int]] = defaultdict(set)
        for _, column, asset in found:
            assets[column] |= {asset} - {self.assets.cash}
        counts = Counter(column for _, column, _ in found)
        return max(counts, key=lambda j: (len(assets[j]), counts[j]), default=-1)

    def _unnamed_lots(self) -> dict[int, str]:
        """The rows below an asset that have a date in place of its name, or beside no name."""
        lots, above = dict[int, str](), ""
        for k, row in enumerate(self.rows):
            name = tidy(self.grid.cell(row, self._column))
            dates = [cell for cell in self.grid.rows[row] if is_written_date(tidy(cell))]
            is_total = any(TOTAL.search(str(cell)) for cell in self.grid.rows[row])
            if above and dates and not is_total and name in ("", tidy(dates[0])):
                lots[k] = above
            else:
                above = name if self._is_ours[k] else ""
        return lots

    def _cells_under(self, heading: re.Pattern[str], row: int) -> list[str]:
        columns = (j for j, own in enumerate(self.headings) if heading.fullmatch(own))
        return [tidy(self.grid.cell(row, j)) for j in columns]

    def _short_positions(self) -> np.ndarray:
        """By their title, their side or their quantity, since their values may have no sign."""
        is_called = [
            any(map(SHORT.fullmatch, [title, *self._cells_under(SIDE, row)]))
            for row, title in self._block.titles.items()
        ]
        is_negative = (self._values[:, np.isin(self._roles, ["shares"])] < 0).any(axis=1)
        return np.logical_or(is_negative, is_called) & self._is_ours

    @property
    def is_held(self) -> bool:
        return self._block.is_held and not self.lists_trades

    @property
    def names_assets(self) -> bool:
        return bool(self._is_ours.any())

    @property
    def names_holdings(self) -> bool:
        """Whether it names an asset other than cash."""
        return bool(self.assets_named() - {self.assets.cash})

    @cached_property
    def _assets_of_rows(self) -> list[int]:
        """For each row that names an asset, that asset's position."""
        rows = np.flatnonzero(self._is_ours).tolist()
        return [self.assets.index(self._name(k), "") for k in rows]

    def assets_named(self) -> set[int]:
        return set(self._assets_of_rows)

    @property
    def is_all_cash(self) -> bool:
        return all(CASH_ROW.fullmatch(row.name) for row in self.accounting.holdings)

    @cached_property
    def lists_trades(self) -> bool:
        """A rating may be Buy too, and a lot has a trade date."""
        rows = [self.grid.rows[k] for k in np.compress(self._is_ours, self.rows)] or [
            self.grid.rows[k] for k in self.rows
        ]
        words = [str(cell) for row in rows for cell in row if self.assets.find(cell) is None]
        # Purchases alone, at today's prices, are lots.
        if VALUED_NOW.search(str(self.headings)):
            words = [word for word in words if not PURCHASE.fullmatch(word)]
        is_dated = any(map(is_written_date, rows[0])) or TRADE_HEADINGS.search(str(self.headings))
        is_titled = all(str(row[0]).lower() in ("trades", "transactions") for row in rows)
        return is_titled or bool(is_dated and any(map(TRADE.fullmatch, words)))

    @property
    def _decimal(self) -> str | None:
        """Between commas, 5,000 is five thousand."""
        cells = (self.grid.cell(k, j) for k in self.rows for j in self._columns)
        spellings = filter(None, (split_number(cell) for cell in cells if isinstance(cell, str)))
        fits = all(GROUPED["."].fullmatch(own.digits) for own in spellings)
        return "point" if fits and self.grid.separator in (",", None) else None

    def _texts(self, j: int) -> list[str]:
        return [str(self.grid.cell(k, self._columns[j])) for k in self.rows]

    def _name(self, k: int) -> str:
        cells = self.grid.rows[self.rows[k]]
        if k in self._lots:
            return self._lots[k]
        if self._column >= 0 and (own := non_missing(cells[self._column : self._column + 1])):
            sweeps = (tidy(c) for c in cells if not self._is_ours[k] and SWEEP.fullmatch(str(c)))
            is_plain = CASH_ROW.fullmatch(tidy(own[0])) or TOTAL.search(tidy(own[0]))
            return tidy(own[0]) if is_plain else next(sweeps, tidy(own[0]))
        # Without a name of its own, a row is known by a word that the holdings do not share.
        words = [tidy(cell) for cell in non_missing(cells) if not is_number(cell)]
        words = [word for word in words if word not in self._words_of_holdings] or words
        telling = (word for word in words if TOTAL.search(word) or CASH_ROW.fullmatch(word))
        return next(telling, words[0] if words else "")

    @cached_property
    def _words_of_holdings(self) -> set[str]:
        return {tidy(c) for k in np.compress(self._is_ours, self.rows) for c in self.grid.rows[k]}

    def _account_for(self, j: int) -> ClassifiedRows:
        blanks, rows = np.isnan(self._values).sum(axis=1).tolist(), []
        for k, row in enumerate(self.rows):
            cells = (self.grid.cell(row, own) for own in range(self.grid.cells.codes.shape[1]))
            form = tuple(cell_form("" if is_missing(cell) else str(cell)) for cell in cells)
            amount, is_asset = float(self._values[k, j]), bool(self._is_ours[k])
            amount = -abs(amount) if self._is_short[k] else amount
            rows.append(StatementRow(k, self._name(k), amount, is_asset, form, blanks[k]))
        percent = (k for k, role in enumerate(self._roles) if role == "percent")
        return classify_rows(rows, next((self._values[:, k] for k in percent), None))

    def _sum(self, j: int) -> float:
        return self._accounting_by(j).total

    def _is_weights(self, j: int) -> bool:
        is_percent = self._numbers.percent[:, j].any() or self._roles[j] == "percent"
        return bool(np.isclose(self._sum(j), [1, 100][: 1 + is_percent], rtol=0.02).any())

    def _is_money(self, j: int) -> bool:
        has_sign = any(map(CURRENCY_SIGN.search, self._texts(j)))
        is_called = self._roles[j] == "value" and not self._is_weights(j)
        if self._headings[j].lower() in ("value", "values"):
            is_grouped = all(re.fullmatch(r"\d+[.,]000", own) for own in self._texts(j))
            return is_called and (has_sign or self._sum(j) > LEAST_MONEY or is_grouped)
        return is_called or (has_sign and len(self._columns) == 1 and not self._roles[j])

    @cached_property
    def _products(self) -> dict[int, tuple[int, int]]:
        """The columns that are a quantity times a price, with those two."""
        own = self._values[self._is_ours]
        found: dict[int, tuple[int, int]] = {}
        for a, b in combinations(range(len(self._columns)), 2) if len(own) else ():
            fits = np.isclose(own, own[:, [a]] * own[:, [b]], rtol=AGREEMENT, atol=0).all(axis=0)
            found |= {j: (a, b) for j in np.flatnonzero(fits).tolist() if j not in (a, b)}
        return found

    def _agree(self, i: int, j: int) -> bool:
        """Whether two columns give the same weights, but for rounding."""
        both = self._values[self._is_ours][:, [i, j]]
        both = both[~np.isnan(both).any(axis=1)]
        first, second = (both / np.abs(both).sum(axis=0).clip(1e-300)).T
        return bool(len(both)) and bool(np.allclose(first, second, rtol=0, atol=0.006))

    def _at_the_last_prices(self, products: list[int]) -> list[int]:
        """A cost is a quantity times a price too, but not the last price."""
        if len(products) < 2 or not (last := self.assets.last_prices):
            return products
        with np.errstate(all="ignore"):
            logs = np.log(self._values[self._is_ours] / last.prices[self._assets_of_rows, None])
        distances = [np.abs(logs[:, self._products[j]]).mean(axis=0).min() for j in products]
        return [j for j, own in zip(products, distances, strict=True) if own <= 3 * min(distances)]

    def _money_columns(self) -> list[int]:
        """Those that are called values, or of several or of none, those that are worth that."""
        called = [j for j in range(len(self._columns)) if self._is_money(j) and self._sum(j)]
        products = [j for j in self._products if self._sum(j) > 0]
        if not called:
            paid = {j for j, heading in enumerate(self._headings) if PRICE_PAID.search(heading)}
            products = [j for j in products if paid.isdisjoint(self._products[j])]
            return self._at_the_last_prices([j for j in products if not self._roles[j]])
        # A value in each holding's own currency is a quantity times a price, and no sum.
        if any(IN_A_CURRENCY.search(self._headings[j]) for j in called):
            return called
        return self._at_the_last_prices([j for j in called if j in products]) or called

    @cached_property
    def chosen(self) -> tuple[int, str] | None:
        """The column to use, and what it holds."""
        every, values = range(len(self._columns)), self._money_columns()
        if not self.names_holdings and values:
            return values[-1], VALUES
        shares = [j for j in every if self._roles[j] == "shares" and not self._is_weights(j)]
        percent = [j for j in every if self._roles[j] in ("percent", "") and self._is_weights(j)]
        if len(percent) == 1 and (values or shares or self._roles[percent[0]]) and len(every) > 1:
            # Values in several currencies do not add up, and their percentages do.
            values = [j for j in values if self._agree(j, percent[0])]
            return (values[0], VALUES) if values else (percent[0], PERCENTAGES)
        if not all(self._agree(values[0], j) for j in values):
            raise InputError(
                f"{self.grid.source}: {listed([self._label(j) for j in values], 4)} could each be "
                "the market values. Keep one, or head only that 'market value'."
            )
        if values:
            return values[0], VALUES
        # "Quantity" is the whole beside "pledged quantity".
        shares = [j for j in shares if self._headings[j].isalpha()] or shares
        return (shares[0], SHARES) if len(shares) == 1 else None

    @property
    def kind(self) -> str | None:
        return self.chosen[1] if self.chosen else None

    @property
    def is_money(self) -> bool:
        return self.kind == VALUES

    @property
    def has_values(self) -> bool:
        return self.is_held and self.is_money and "value" in self._roles

    @property
    def _amounts(self) -> int:
        assert self.chosen
        return self.chosen[0]

    @property
    def accounting(self) -> ClassifiedRows:
        return self._accounting_by(self._amounts)

    def total(self) -> float:
        return sum(self.worth().values()) if self.kind == SHARES else self.accounting.total

    def implied_total(self) -> float | None:
        """What the account is worth, by a column that gives each holding's share in it."""
        rows = [row.number for row in self.accounting.holdings]
        for j in range(len(self._columns)) if self.is_money and len(rows) > 1 else ():
            shares, values = self._values[rows, j], self._values[rows, self._amounts]
            is_given = ~np.isnan(shares)
            if self._roles[j] != "percent" or is_given.sum() < 2 or not np.nansum(shares) > 0:
                continue
            shares, values = shares[is_given], values[is_given]
            shares = shares / (1 if self._numbers.percent[:, j].any() or shares.sum() < 2 else 100)
            # Each account may have percentages of its own, and each is rounded.
            is_whole = abs(shares.sum() - max(1, round(shares.sum()))) <= 0.02
            if np.allclose(shares, values / values.sum() * shares.sum(), 0.05, 0.001):
                return self.total() if is_whole else float(values.sum() / shares.sum())
        return None

    def _label(self, j: int) -> str:
        return repr(self._headings[j]) if self._headings[j] else f"column {self._columns[j] + 1}"

    def _check_one_currency(self, held: list[StatementRow]) -> None:
        """Beside a column of currencies, a value that is not quantity times price was converted."""
        grid, j = self.grid, self._amounts
        texts = self._texts(j)
        found = {sign for row in held for sign in CURRENCY_SIGN.findall(texts[row.number])}
        for column in range(grid.cells.codes.shape[1]) if j in self._products else ():
            own = {str(grid.cell(self.rows[row.number], column)) for row in held}
            if column != self._column and CURRENCIES & own:
                found = own - {""} if len(own - {""}) > len(found) else found
        if len(found) > 1:
            raise InputError(
                f"{grid.source}: the values under {self._label(j)} are in "
                f"{' and '.join(sorted(found))}. Give them in one currency."
            )

    def _check_one_day(self, held: list[StatementRow]) -> None:
        """The same assets under two dates may be lots, or the holdings of two days."""
        days = defaultdict(set)
        for row in (row for row in held if row.is_asset):
            title = self._block.titles[self.rows[row.number]]
            words = [*title.split(), *self._cells_under(DAY, self.rows[row.number])]
            words += re.findall(r"\w+ \d\d?, \d{4}|\d\d? \w+ \d{4}", title)
            days[" ".join(w for w in words if is_written_date(w) or parse_numeric_date(w))].add(
                row.name
            )
        for (one, its), (other, own) in combinations(days.items(), 2):
            if one and other and len(its & own) > 1:
                raise InputError(
                    f"{self.grid.source} lists the same assets for {one} and for {other}. Keep "
                    "one day's holdings. If they are lots, head their dates 'acquired'."
                )

    def _check_names(self, held: list[StatementRow]) -> None:
        strangers = [row for row in held if not (row.is_asset or CASH_ROW.fullmatch(row.name))]
        lacking = list(dict.fromkeys(row.name for row in strangers if not row.is_called_total))
        for row in [row for row in strangers if not row.is_called_total][:1] or strangers[:1]:
            place = self.grid.place(self.rows[row.number])
            try:
                self.assets.index(row.name, place)
            except InputError as error:
                if not lacking:
                    others = sum(own.amount for own in held if own not in strangers)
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
        is_blank = np.isnan(self._values[:, self._amounts]) & ~self._is_ours
        return [k for k in np.flatnonzero(is_blank).tolist() if self._numbers_in(k)]

    def _numbers_in(self, k: int) -> list[str]:
        cells = (str(cell) for cell in self.grid.rows[self.rows[k]] if is_number(cell))
        return [cell for cell in cells if re.search("[1-9]", cell)]

    def worth(self) -> dict[int, float]:
        """Of each asset, by its position."""
        grid, j, accounting = self.grid, self._amounts, self.accounting
        self._check_names(accounting.holdings)
        self._check_one_currency(accounting.holdings)
        self._check_one_day(accounting.holdings)
        if accounting.is_in_doubt:
            raise InputError(
                f"{grid.source}: for each asset that has several rows, one is the sum of the "
                "others. It may be a position above its lots, or a lot, and no total tells. Add a "
                "total, or keep one row for each asset."
            )
        quantities = [own for own, role in enumerate(self._roles) if role == "shares"]
        for k in self._without_amounts:
            if (np.abs(self._values[k, quantities]) > 0).any() and not TOTAL.search(self._name(k)):
                raise InputError(
                    f"{grid.place(self.rows[k])}: {self._name(k)!r} has a quantity, but no amount "
                    f"under {self._label(j)}. Give it one, or remove the row."
                )
        worth: dict[int, float] = defaultdict(float)
        for k, name, amount, *_ in accounting.holdings:
            is_guess = self._numbers.is_guess is not None and self._numbers.is_guess[k, j]
            if is_guess or np.isnan(amount):
                problem = (
                    "may have a thousands mark. Leave that out" if is_guess else "is no amount"
                )
                place = grid.place(self.rows[k], self._columns[j])
                raise InputError(f"{place}: {self._texts(j)[k]!r} {problem}.")
            asset = self.assets.index(name, grid.place(self.rows[k]))
            worth[asset] += amount * self._price(asset)
        return dict(worth)

    def _price(self, asset: int) -> float:
        if self.kind != SHARES:
            return 1.0
        if not (last := self.assets.last_prices):
            raise InputError(
                f"{self.grid.source} gives numbers of shares under {self._label(self._amounts)}, "
                "and the model has no prices to value them. Give market values or weights."
            )
        return float(last.prices[asset])

    def origin(self) -> str:
        """A sentence on where the weights come from."""
        last, names = self.assets.last_prices, [row.name for row in self.accounting.holdings]
        kind = (
            f"{SHARES} at the prices of {last.day}" if last and self.kind == SHARES else self.kind
        )
        column = self._label(self._amounts)
        said = f"The weights in {self.grid.source} come from {column}, taken as {kind}."
        if shorts := list(dict.fromkeys(map(self._name, np.flatnonzero(self._is_short).tolist()))):
            said += f" Held short: {listed(shorts, 5)}."
        return said + " Rows of one asset were added up." * (len(set(names)) < len(names))

    def set_aside(self) -> list[str]:
        """Each row that is no holding, with its amount."""
        own = self.accounting
        return [
            *(f"the total {row.name or 'row'!r} ({money(row.amount)})" for row in own.totals),
            *(
                f"{row.name!r} as the sum of its lots ({money(row.amount)})"
                for row in own.positions
            ),
            *(
                f"{self._name(k)!r}, which has no amount under {self._label(self._amounts)} "
                f"({listed(self._numbers_in(k), 2)})"
                for k in self._without_amounts
            ),
        ]

    def summary(self) -> str:
        """What the table is, for a sentence that sets it aside."""
        if self.lists_trades:
            return f"{counted(len(self.rows), 'trade')} from {self.beginning} on"
        size = money(self.accounting.total) if self.is_money else counted(len(self.rows), "row")
        return f"the table from {self.beginning} on ({size})"
