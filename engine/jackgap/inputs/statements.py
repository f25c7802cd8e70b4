"""A broker's statement as weights: from market values, or from shares at the last prices."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import combinations, groupby

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, listed
from jackgap.inputs.assets import CASH_ROW, Assets
from jackgap.inputs.names import Entry, tidy
from jackgap.inputs.tables.blocks import SUMMARY, filled
from jackgap.inputs.tables.cells import Cell
from jackgap.inputs.tables.dates import is_written_date
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.tables.numbers import GROUPED, is_number, read_numbers, spelling

#: What a heading suggests. The first that fits holds.
ROLES = {
    "other": r"cost|book|basis|gain|loss|p\W?[ln&]+l?\b|profit|ch(a)?ng|purchase|paid|price|"
    r"invested|yield|"
    r"\bpar\b|face|unreal|benchmark|target|einstand|kauf|gewinn|revient|損益|盈亏|成本|取得|매입",
    "percent": r"%|percent|\bpct|weight",
    "value": r"valu|\bval\b|\bmv\b|wert\b|valeur|valor|waarde|värde|verdi|wartość|市值|評価額|"
    r"평가금액|стоимость",
    "shares": r"shares|quanti|\bqty|units|^position$|stück|\bstk|anzahl|anteile|nominal|bestand|"
    r"cantidad|aantal|antal|ilość|adet|数量|股数|株数|수량|кол-?(во|ичество)",
}
TOTAL = re.compile(
    r"total|\bsum(me|ma)?\b|gesamt|totaal|razem|合计|合計|总计|합계|итого", re.IGNORECASE
)
TRADE = re.compile(
    r"(you )?(buy|sell|bought|sold|(ver)?kauf|achat|vente|compra|venta|venda)", re.IGNORECASE
)
TRADE_HEADINGS = re.compile(r"trade date|transaction", re.IGNORECASE)
CURRENCY_SIGN = re.compile("[$\u00a3\u00a5\u20a0-\u20bf]|\\b[A-Z]{3}\\b")
#: Amounts that are rounded, or priced moments apart, agree within this share.
AGREEMENT = 0.005
#: Under the bare heading "value", numbers that sum to less are weights.
LEAST_MONEY = 150
SHARES = "numbers of shares"


def _role(heading: str) -> str:
    return next((role for role, words in ROLES.items() if re.search(words, heading, re.I)), "")


def _is_headings(cells: list[Cell]) -> bool:
    return len(own := filled(cells)) > 1 and not any(map(is_number, own))


def statement_entries(grid: Grid, assets: Assets) -> list[Entry] | None:
    """None if it is no statement, but a list of weights.

    Of several tables, the first with market values is read, or else the first with shares.
    """
    statements, has_trades = [], False
    for top, rows in _tables(grid, assets):
        found = [
            (k, j)
            for k in rows
            for j, c in enumerate(grid.rows[k])
            if c != "" and assets.find(c) is not None
        ]
        cells = (cell for k, _ in found for cell in grid.rows[k] if assets.find(cell) is None)
        # A rating may be Buy too.
        is_called = top >= 0 and TRADE_HEADINGS.search(str(grid.rows[top]))
        is_dated = any(is_written_date(cell) for k, _ in found[:1] for cell in grid.rows[k])
        if (is_called or is_dated) and any(TRADE.fullmatch(str(cell)) for cell in cells):
            has_trades = True
        elif found:
            column = Counter(j for _, j in found).most_common(1)[0][0]
            named = [k for k, j in found if j == column]
            statements.append(Statement(grid, assets, top, rows, column, named))
    usable = [own for own in statements if own.chosen]
    if has_trades and not statements:
        raise InputError(f"{grid.source} lists trades, and not holdings. Export the positions.")
    if not usable:
        return None
    best = min(usable, key=lambda own: own.chosen is not None and own.chosen[1] == SHARES)
    entries = best.entries()
    if len(statements) + has_trades > 1:
        assets.said[-1] += f" Of its tables, only that from {best.beginning} on was read."
    return entries


def _tables(grid: Grid, assets: Assets) -> Iterator[tuple[int, list[int]]]:
    """The row of each one's headings, or -1, and its other rows. The same headings may recur."""
    top, rows = -1, list[int]()
    for k, row in enumerate(grid.rows):
        is_ours = any(cell != "" and assets.find(cell) is not None for cell in row)
        # A holding that has no numbers yet is no row of headings.
        is_wide = (
            top < 0
            or not rows
            or sum(bool(_role(str(cell))) for cell in row) > 1
            or TRADE_HEADINGS.search(str(row))
        )
        if is_ours or any(map(is_number, row)):
            rows.append(k)
        elif _is_headings(row) and is_wide and (top < 0 or row != grid.rows[top]):
            yield top, rows
            top, rows = k, []
    yield top, rows


class Statement:
    """Some ``rows`` under the headings in ``top``. Those ``named`` have an asset in ``column``."""

    def __init__(
        self, grid: Grid, assets: Assets, top: int, rows: list[int], column: int, named: list[int]
    ) -> None:
        self._grid, self._assets, self._column, self._rows = grid, assets, column, rows
        self.beginning = grid.place(rows[0]).rpartition(", ")[2]
        self._is_ours = np.isin(self._rows, named)
        ours = [k for k in self._rows if k in named]
        self._columns = [
            j
            for j in range(grid.cells.codes.shape[1])
            if j != column and 2 * sum(is_number(grid.cell(k, j)) for k in ours) >= len(ours)
        ]
        self._headings = [tidy(grid.cell(top, j)) if top >= 0 else "" for j in self._columns]
        self._roles = list(map(_role, self._headings))
        at = np.ix_(self._rows, self._columns)
        self._numbers = read_numbers(grid, at, self._decimal, lenient=True)
        self._values = self._numbers.values
        self._held = cache(self._holdings_by)

    @property
    def _decimal(self) -> str | None:
        """Between commas, 5,000 is five thousand."""
        cells = (self._grid.cell(k, j) for k in self._rows for j in self._columns)
        spellings = filter(None, (spelling(cell) for cell in cells if isinstance(cell, str)))
        fits = all(GROUPED["."].fullmatch(own.digits) for own in spellings)
        return "point" if fits and self._grid.separator in (",", None) else None

    def _texts(self, j: int) -> list[str]:
        return [str(self._grid.cell(k, self._columns[j])) for k in self._rows]

    def _name(self, k: int) -> str:
        cells = self._grid.rows[self._rows[k]]
        words = [cell for cell in filled(cells) if not is_number(cell)]
        return tidy(next(iter(filled(cells[self._column : self._column + 1]) or words), ""))

    def _holdings_by(self, j: int) -> list[int]:
        """The rows that are holdings by a column of amounts, and not their totals."""
        amounts, blanks = self._values[:, j], np.isnan(self._values).sum(axis=1)
        held: list[int] = []
        since = 0
        rows = np.flatnonzero(self._is_ours | (np.abs(amounts) > 0)).tolist()
        is_called = [k for k in rows if not self._is_ours[k] and self._is_called_total(k)]
        everything = np.nansum(amounts[[k for k in rows if k not in is_called]])
        for k in rows:
            parts = np.nansum(amounts[held[since:]]), np.nansum(amounts[held]), everything
            is_sum = np.isclose(amounts[k], parts, rtol=AGREEMENT).any()
            # A total has no price and no quantity, whatever it is called.
            is_bare = blanks[k] > blanks[self._is_ours].max() and len(held) > 1
            if is_sum and (k in is_called or (is_bare and not CASH_ROW.fullmatch(self._name(k)))):
                since = len(held)
            else:
                held.append(k)
        return self._without_lots(j, held)

    def _is_called_total(self, k: int) -> bool:
        name = self._name(k)
        is_total = not name or TOTAL.search(name) or SUMMARY.fullmatch(name)
        return bool(is_total) and not CASH_ROW.fullmatch(name)

    def _sum(self, j: int) -> float:
        return float(np.nansum(self._values[self._held(j), j]))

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
        for a, b in combinations(range(len(self._columns)), 2):
            fits = np.isclose(own, own[:, [a]] * own[:, [b]], rtol=AGREEMENT, atol=0).all(axis=0)
            found |= {j: (a, b) for j in np.flatnonzero(fits).tolist() if j not in (a, b)}
        return found

    def _agree(self, i: int, j: int) -> bool:
        """Whether two columns give the same weights, but for rounding."""
        first, second = (self._values[self._is_ours, k] / self._sum(k) for k in (i, j))
        return bool(np.allclose(first, second, rtol=0, atol=0.006, equal_nan=True))

    def _by_numbers(self) -> list[int]:
        """A cost is a quantity times a price too, but not the last price."""
        found = [j for j in self._products if not self._roles[j] and self._sum(j) > 0]
        if len(found) < 2 or not (last := self._assets.last_prices):
            return found
        ours = [
            self._assets.index(self._name(k), "") for k in np.flatnonzero(self._is_ours).tolist()
        ]
        with np.errstate(all="ignore"):
            logs = np.log(self._values[self._is_ours] / last.prices[ours, None])
        distances = [np.abs(logs[:, self._products[j]]).mean(axis=0).min() for j in found]
        return [j for j, own in zip(found, distances, strict=True) if own <= 3 * min(distances)]

    @cached_property
    def chosen(self) -> tuple[int, str] | None:
        """The column to use, and what it holds."""
        every = range(len(self._columns))
        money = [j for j in every if self._is_money(j) and self._sum(j)] or self._by_numbers()
        shares = [j for j in every if self._roles[j] == "shares" and not self._is_weights(j)]
        percent = [j for j in every if self._roles[j] in ("percent", "") and self._is_weights(j)]
        if len(percent) == 1 and (money or shares or self._roles[percent[0]]) and len(every) > 1:
            # Values in several currencies do not add up, and their percentages do.
            money = [j for j in money if self._agree(j, percent[0])]
            return (money[0], "market values") if money else (percent[0], "percentages")
        if not all(self._agree(money[0], j) for j in money):
            raise InputError(
                f"{self._grid.source}: {listed([self._label(j) for j in money], 4)} could each be "
                "the market values. Keep one, or head only that 'market value'."
            )
        if money:
            return money[0], "market values"
        return (shares[0], SHARES) if len(shares) == 1 else None

    def _label(self, j: int) -> str:
        return repr(self._headings[j]) if self._headings[j] else f"column {self._columns[j] + 1}"

    def _check_one_currency(self, j: int, held: list[int]) -> None:
        """Beside a column of currencies, a value that is not quantity times price was converted."""
        grid, texts = self._grid, self._texts(j)
        found = {sign for k in held for sign in CURRENCY_SIGN.findall(texts[k])}
        for column in range(grid.cells.codes.shape[1]) if j in self._products else ():
            own = {str(grid.cell(self._rows[k], column)) for k in held}
            if column != self._column and {"USD", "EUR", "GBP", "CHF", "JPY", "CAD"} & own:
                found = own - {""} if len(own - {""}) > len(found) else found
        if len(found) > 1:
            raise InputError(
                f"{grid.source}: the values under {self._label(j)} are in "
                f"{' and '.join(sorted(found))}. Give them in one currency."
            )

    def _check_names(self, held: list[int]) -> None:
        names = {self._name(k): k for k in reversed(held)}
        lacking = [name for name in names if self._assets.find(name) is None]
        lacking = [name for name in lacking[::-1] if not CASH_ROW.fullmatch(name)]
        for name in lacking[:1]:
            place = self._grid.place(self._rows[names[name]])
            if not name:
                raise InputError(f"{place}: this amount has no name, and is not the total.")
            try:
                self._assets.index(name, place)
            except InputError as error:
                raise InputError(
                    f"{error} The statement holds {listed(list(map(repr, lacking)), 12)}, which "
                    "the portfolio lacks. Add their prices, or remove their rows."
                ) from None

    def _without_lots(self, j: int, held: list[int]) -> list[int]:
        """A position may be followed by the lots of which it is the sum."""
        kept: list[int] = []
        for _, own in groupby(held, self._name):
            first, *lots = own
            is_sum = np.isclose(self._values[first, j], self._values[lots, j].sum(), rtol=1e-4)
            # Two equal rows that are written alike are two accounts.
            widths = {len(filled(self._grid.rows[self._rows[k]])) for k in (first, *lots)}
            kept += [first] if is_sum and (len(lots) > 1 or len(widths) > 1) else [first, *lots]
        return kept

    def entries(self) -> list[Entry]:
        assert self.chosen
        (j, what), grid, assets = self.chosen, self._grid, self._assets
        held = self._held(j)
        self._check_names(held)
        self._check_one_currency(j, held)
        amounts: dict[int, float] = defaultdict(float)
        for k in held:
            place = grid.place(self._rows[k], self._columns[j])
            is_guess = self._numbers.is_guess is not None and self._numbers.is_guess[k, j]
            if is_guess or np.isnan(self._values[k, j]):
                problem = (
                    "may have a thousands mark. Leave that out" if is_guess else "is no amount"
                )
                raise InputError(f"{place}: {self._texts(j)[k]!r} {problem}.")
            amounts[assets.index(self._name(k), grid.place(self._rows[k]))] += self._values[k, j]
        worth = np.array(list(amounts.values()))
        if what == SHARES:
            worth, what = self._priced(worth, list(amounts), j)
        if not worth.sum() > 0:
            raise InputError(
                f"{grid.source}: the holdings are worth {worth.sum():g}, and need more."
            )
        said = f"The weights in {grid.source} come from {self._label(j)}, taken as {what}."
        if len(held) > len(amounts):
            said += " Rows of one asset were added up."
        assets.said.append(said)
        weights = (worth / worth.sum()).tolist()
        return [
            Entry(assets.names[k], w, grid.source) for k, w in zip(amounts, weights, strict=True)
        ]

    def _priced(self, shares: Floats, assets: list[int], j: int) -> tuple[Floats, str]:
        if not (last := self._assets.last_prices):
            raise InputError(
                f"{self._grid.source} gives numbers of shares under {self._label(j)}, and the "
                "model has no prices to value them. Give market values or weights."
            )
        return shares * last.prices[assets], f"numbers of shares at the prices of {last.day}"
