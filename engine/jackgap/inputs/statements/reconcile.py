"""Turn a whole broker's statement into weights, reconciled with the file's own totals.

One table is the main one. Other tables and cash balances are added if the totals or percentages
call for them, and what is set aside is named with its amount. What cannot be reconciled is refused.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from jackgap.errors import InputError, listed
from jackgap.inputs.assets import CASH_ROW, AssetNames
from jackgap.inputs.names import NamedValue, tidy
from jackgap.inputs.statements.amounts import SHARES
from jackgap.inputs.statements.rows import agree
from jackgap.inputs.statements.sections import find_sections, split_labelled_amounts
from jackgap.inputs.statements.table import StatementTable, money
from jackgap.inputs.statements.words import (
    ACCOUNT_VALUE,
    CASH_BALANCE,
    CURRENCIES,
    TOTAL,
    column_role,
)
from jackgap.inputs.tables.blocks import non_missing
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.tables.numbers import is_number, read_numbers

#: With more tables in doubt than this, too many sums would fit a total by chance.
MAX_EXTRAS = 6
#: The maximum number of rows in a further sheet that is searched for holdings.
LONGEST_SHEET = 1000


class ExtraHoldings(NamedTuple):
    """Holdings that stand outside the main table, and may or may not add to it."""

    label: str
    #: Its worth. A row of cash may offer several, such as last month's and today's.
    amounts: list[float]
    #: None for a row of cash.
    table: StatementTable | None
    place: str
    #: Whether it is added where no total decides. If not, the file is refused then.
    is_plain: bool


def read_statement(
    grid: Grid, assets: AssetNames, sheets: Sequence[Grid]
) -> list[NamedValue] | None:
    """Read a statement as weights, or return None if the grid is a plain list of weights.

    ``sheets`` are the other sheets of its workbook.
    """
    grid = split_labelled_amounts(grid)
    tables = _tables_of(grid, assets)
    positions = [table for table in tables if table.names.asset_rows and table.is_held]
    if not positions and any(table.names.asset_rows for table in tables):
        raise InputError(f"{grid.source} lists trades, and not holdings. Export the positions.")
    if not (usable := [table for table in positions if table.kind]):
        return None
    main = min(usable, key=lambda table: (not table.names.securities, table.kind == SHARES))
    worth, sentences, aside = dict(main.worth), [main.describe_source()], main.describe_skipped()
    outside = sorted(set(range(len(grid.rows))) - {*main.rows})
    extras = _find_extras(grid, tables, main, [], aside)
    for sheet in sheets:
        # A long sheet is a history of prices.
        is_long = len(sheet.rows) > LONGEST_SHEET
        other = sheet.without_cells() if is_long else split_labelled_amounts(sheet)
        name, rest = f"the {sheet.source.rpartition(', ')[2]}", list[str]()
        sheet_extras = _find_extras(other, _tables_of(other, assets), main, extras, rest)
        extras += [extra._replace(label=f"{extra.label} of {name}") for extra in sheet_extras]
        aside += [f"{text} of {name}" for text in rest] or [name] * (not sheet_extras)
    # Several balances may be one, in each currency and in all.
    if sum(extra.table is None for extra in extras) > 1:
        extras = [extra._replace(is_plain=extra.is_plain and bool(extra.table)) for extra in extras]
    # Percentages, and shares at another day's prices, add up to no sum of money.
    totals = _account_values(grid, outside, tables) if main.is_money else []
    for extra, amount in _reconcile(main, extras, totals):
        if amount is None:
            aside.append(f"{extra.label} ({money(extra.amounts[-1])})")
        else:
            more = extra.table.worth if extra.table else {assets.index("Cash", extra.place): amount}
            worth |= {k: worth.get(k, 0.0) + value for k, value in more.items()}
            sentences.append(
                f"{extra.label[0].upper()}{extra.label[1:]} ({money(amount)}) was added."
            )
    if not (whole := sum(worth.values())) > 0:
        raise InputError(f"{grid.source}: the holdings are worth {whole:g}, and need more.")
    sentences += [f"The holdings come to {money(whole)}."] * (main.is_money or main.kind == SHARES)
    sentences += [f"Set aside: {listed(aside, 12)}."] * bool(aside)
    assets.warnings.append(" ".join(sentences))
    return [NamedValue(assets.names[k], value / whole, grid.source) for k, value in worth.items()]


def _tables_of(grid: Grid, assets: AssetNames) -> list[StatementTable]:
    return [StatementTable(grid, assets, section) for section in find_sections(grid, assets)]


def _find_extras(
    grid: Grid,
    tables: list[StatementTable],
    main: StatementTable,
    known: list[ExtraHoldings],
    aside: list[str],
) -> list[ExtraHoldings]:
    """Find what a sheet may add to the main table and the ``known`` extras.

    The rest is described in ``aside``.
    """
    others = [table for table in tables if table is not main]
    rows = sorted(row for table in others for row in table.rows)
    seen = [amount for extra in known for amount in extra.amounts]
    extras = list(_cash_outside(grid, rows, tables, main.worth.get(main.assets.cash, 0), seen))
    for table in others:
        places = {*map(grid.place, table.rows)}
        if extra := _as_extra(table, main, known + extras):
            extras = [cash for cash in extras if cash.place not in places] + [extra]
        elif table.names.securities or table.has_values or not table.is_held:
            aside.append(table.describe())
        elif rest := [
            k for k in table.rows if grid.place(k) not in (extra.place for extra in extras)
        ]:
            aside += _describe_rows(grid, rest, table)
    return extras


def _describe_rows(grid: Grid, rows: list[int], table: StatementTable) -> list[str]:
    """Describe each row that has an amount, if they are few and plain, or else their table."""
    amounts = [pair for pair in (_labels_and_numbers(grid, row) for row in rows) if pair[1]]
    if len(amounts) > 3 or any(len(numbers) > 1 or not labels for labels, numbers in amounts):
        return [f"the summary from {table.beginning} on"]
    return [f"{labels[-1]!r} ({money(*numbers.values())})" for labels, numbers in amounts]


def _labels_and_numbers(grid: Grid, row: int) -> tuple[list[str], dict[int, float]]:
    """Return the last two words before a row's numbers, and its non-zero amounts by column."""
    cells = grid.rows[row]
    if not (columns := [j for j, cell in enumerate(cells) if is_number(cell)]):
        return [], {}
    decimal = "point" if grid.separator == "," else None
    numbers = read_numbers(grid, ([row] * len(columns), columns), decimal, lenient=True)
    pairs = zip(columns, numbers.values.tolist(), numbers.percent, strict=True)
    words = [tidy(cell) for cell in non_missing(cells[: columns[0]]) if cell not in CURRENCIES]
    return words[-2:], {j: value for j, value, percent in pairs if abs(value) > 0 and not percent}


def _headed_amounts(
    grid: Grid, row: int, tables: list[StatementTable]
) -> tuple[list[str], list[tuple[str, float]]]:
    """Return a row's labels, and those of its amounts that may be balances, with their headings.

    A row that is wider than its table's headings is not under them.
    """
    labels, numbers = _labels_and_numbers(grid, row)
    above = next((table.names.headings for table in tables if row in table.rows), [])
    headings = {} if non_missing(grid.rows[row][len(above) :]) else dict(enumerate(above))
    amounts = [(headings.get(j, ""), value) for j, value in numbers.items()]
    return labels, [pair for pair in amounts if column_role(pair[0]) not in ("other", "percent")]


def _cash_outside(
    grid: Grid, rows: list[int], tables: list[StatementTable], held: float, known: list[float]
) -> Iterator[ExtraHoldings]:
    """Yield each cash balance once, unless it is the cash that the main table already holds."""
    seen = [held, *known]
    for row in rows:
        labels, headed = _headed_amounts(grid, row, tables)
        # A summary may have a column for the cash, and not a row.
        is_cash = any(map(CASH_BALANCE.fullmatch, labels))
        amounts = [value for title, value in headed if is_cash or CASH_BALANCE.fullmatch(title)]
        if amounts and not any(agree(new, old) for new in amounts for old in seen):
            seen += amounts
            place, amounts = grid.place(row), list(dict.fromkeys(amounts))
            is_plain = len(amounts) == 1 and not held
            yield ExtraHoldings(
                f"the cash in {place.rpartition(', ')[2]}", amounts, None, place, is_plain
            )


def _account_values(grid: Grid, rows: list[int], tables: list[StatementTable]) -> list[list[float]]:
    """For each row that states what a whole account is worth, list the numbers that may be that."""
    totals = []
    for row in rows:
        labels, headed = _headed_amounts(grid, row, tables)
        label = "".join(labels[-1:])
        has_title = any(ACCOUNT_VALUE.fullmatch(str(cell)) for cell in grid.rows[row])
        is_total = ACCOUNT_VALUE.fullmatch(label) or (has_title and TOTAL.fullmatch(label))
        is_summary = not any(row in table.rows and table.names.securities for table in tables)
        amounts = [
            value
            for heading, value in headed
            if is_total or (is_summary and ACCOUNT_VALUE.fullmatch(heading))
        ]
        totals += [amounts] * bool(amounts)
    return totals


def _as_extra(
    table: StatementTable, main: StatementTable, cash: list[ExtraHoldings]
) -> ExtraHoldings | None:
    """Return a table as extra holdings, or None if it has none or only restates the main table."""
    if not table.is_held or not table.kind or not (table.names.securities or table.has_values):
        return None
    worth, named = main.worth, table.names.securities
    if table.kind != main.kind and (named <= worth.keys() if named else not table.has_values):
        return None
    whole, total = sum(worth.values()), table.total()
    balances = [0.0, *(amount for extra in cash for amount in extra.amounts)]
    if not named:
        # A summary by account or by class of asset adds up to what is already known.
        amounts = [total, *(row.amount for row in table.classified.holdings)]
        is_known = any(agree(amount, whole + extra) for amount in amounts for extra in balances)
        is_all_cash = all(CASH_ROW.fullmatch(row.name) for row in table.classified.holdings)
        if is_known or is_all_cash or any(agree(total, amount) for amount in worth.values()):
            return None
    elif named <= worth.keys() and all(agree(table.worth.get(k, 0.0), worth[k]) for k in named):
        return None
    is_plain = bool(named) and table.kind == main.kind and named.isdisjoint(worth)
    return ExtraHoldings(
        f"the table from {table.beginning} on", [total], table, table.place, is_plain
    )


def _reconcile(
    main: StatementTable, extras: list[ExtraHoldings], totals: list[list[float]]
) -> list[tuple[ExtraHoldings, float | None]]:
    """Decide the amount that each extra adds, or None, so as to match the file's totals if any."""
    whole, implied = main.total(), main.implied_total()
    stated = [amount for row in totals for amount in row]
    # Each account may have a total of its own.
    stated += [sum(row[-1] for row in totals)] * (len(totals) > 1)
    if not (stated or implied):
        for extra in (extra for extra in extras if not extra.is_plain):
            raise InputError(
                f"{extra.place}: {extra.label} ({money(extra.amounts[-1])}) may or may not add "
                f"to the holdings from {main.beginning} on ({money(whole)}), and no total in the "
                "file tells. Put all holdings in one table, or remove one of the two."
            )
        return [(extra, extra.amounts[0]) for extra in extras]
    options = [[*extra.amounts, None] for extra in extras]
    choices = product(*options) if len(extras) <= MAX_EXTRAS else ()
    sums = {chosen: whole + sum(filter(None, chosen)) for chosen in choices}
    # Percentages may be of one class of assets, so an account's own value counts first.
    targets = np.array(stated or [implied or 0.0])
    fitting = [chosen for chosen, total in sums.items() if any(agree(total, t) for t in targets)]
    if not stated and implied and agree(whole, implied) and all(extra.is_plain for extra in extras):
        fitting = [tuple(extra.amounts[0] for extra in extras)]
    if not fitting:
        target = float(targets[np.abs(targets - whole).argmin()])
        how = "states a total of" if stated else "has percentages that imply a total of"
        raise InputError(
            f"{main.grid.source} {how} {money(target)}, but the holdings that were read come to "
            f"{money(whole)}. Add a row for the difference of {money(target - whole)}, or remove "
            f"the {'total' if stated else 'percentages'}."
        )
    # A total of the securities alone fits too, so the largest that fits is the account's.
    best = max(fitting, key=lambda chosen: sum(abs(amount or 0) for amount in chosen))
    return list(zip(extras, best, strict=True))
