"""A whole statement, held to one rule.

Each row is accounted for, the holdings add up to the file's own totals or percentages, and what was
set aside is named with its amount. What cannot be reconciled is refused.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from jackgap.errors import InputError, listed
from jackgap.inputs.assets import Assets
from jackgap.inputs.names import Entry, tidy
from jackgap.inputs.statements.rows import agree
from jackgap.inputs.statements.table import SHARES, StatementTable, money
from jackgap.inputs.statements.words import (
    ACCOUNT_VALUE,
    CASH_BALANCE,
    TOTAL,
    TRADE_HEADINGS,
    role_of,
)
from jackgap.inputs.tables.blocks import filled
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.tables.numbers import is_number, read_numbers

#: With more tables in doubt than this, too many sums would fit a total by chance.
MOST_IN_DOUBT = 6


class Part(NamedTuple):
    """Holdings that stand outside the main table, and may or may not add to it."""

    label: str
    #: Its worth. A row of cash may offer several, such as last month's and today's.
    amounts: list[float]
    #: None for a row of cash.
    table: StatementTable | None
    place: str
    #: Whether it is added where no total decides. If not, the file is refused then.
    is_plain: bool


def statement_entries(grid: Grid, assets: Assets) -> list[Entry] | None:
    """None if it is no statement, but a list of weights."""
    tables = [StatementTable(grid, assets, *own) for own in _tables(grid, assets) if own[1]]
    positions = [own for own in tables if own.names_assets and not own.lists_trades]
    if not positions and any(own.names_assets for own in tables):
        raise InputError(f"{grid.source} lists trades, and not holdings. Export the positions.")
    if not (usable := [own for own in positions if own.chosen]):
        return None
    main = min(usable, key=lambda own: (own.is_all_cash, own.kind == SHARES))
    worth, said, aside = main.worth(), [main.origin()], main.set_aside()
    outside = sorted(set(range(len(grid.rows))) - {*main.rows})
    parts = list(_cash_outside(grid, outside, tables, worth.get(assets.cash, 0)))
    for table in (own for own in tables if own is not main):
        if part := _as_part(table, main, worth, parts):
            parts = [own for own in parts if own.place not in map(grid.place, table.rows)] + [part]
        elif any(own.place in map(grid.place, table.rows) for own in parts):
            aside += [f"the rest of the summary from {table.beginning} on"] * (len(table.rows) > 1)
        elif table.names_assets or table.has_values:
            aside.append(table.summary())
    # Percentages, and shares at another day's prices, add up to no sum of money.
    totals = _account_values(grid, outside, tables) if main.is_money else []
    for part, amount in _reconciled(main, parts, totals):
        if amount is None:
            aside.append(f"{part.label} ({money(part.amounts[-1])})")
        else:
            more = part.table.worth() if part.table else {assets.index("Cash", part.place): amount}
            worth |= {k: worth.get(k, 0.0) + own for k, own in more.items()}
            said.append(f"{part.label[0].upper()}{part.label[1:]} ({money(amount)}) was added.")
    if not (whole := sum(worth.values())) > 0:
        raise InputError(f"{grid.source}: the holdings are worth {whole:g}, and need more.")
    said += [f"The holdings come to {money(whole)}."] * (main.is_money or main.kind == SHARES)
    said += [f"Set aside: {listed(aside, 8)}."] * bool(aside)
    assets.said.append(" ".join(said))
    return [Entry(assets.names[k], own / whole, grid.source) for k, own in worth.items()]


def _tables(grid: Grid, assets: Assets) -> Iterator[tuple[int, list[int]]]:
    """The row of each one's headings, or -1, and its other rows. The same headings may recur."""
    top, rows = -1, list[int]()
    for k, row in enumerate(grid.rows):
        is_named = any(assets.find(cell) not in (None, assets.cash) for cell in filled(row))
        roles = sum(bool(role_of(str(cell))) for cell in row)
        # A holding that has no numbers yet is no row of headings, nor is a title.
        is_set_apart = k > 0 and not filled(grid.rows[k - 1])
        is_marked = "Header" in row or TRADE_HEADINGS.search(str(row))
        is_headings = top < 0 or not rows or roles > 1 or is_set_apart or is_marked
        if any(map(is_number, row)) or (is_named and roles < 2):
            rows.append(k)
        elif len(filled(row)) > 1 and is_headings and (top < 0 or row != grid.rows[top]):
            yield top, rows
            top, rows = k, []
        elif is_named:
            rows.append(k)
    yield top, rows


def _label_and_numbers(grid: Grid, row: int) -> tuple[str, dict[int, float]]:
    """The last word before a row's numbers, and those that are not 0, by their columns."""
    cells = grid.rows[row]
    if not (columns := [j for j, cell in enumerate(cells) if is_number(cell)]):
        return "", {}
    decimal = "point" if grid.separator == "," else None
    numbers = read_numbers(grid, ([row] * len(columns), columns), decimal, lenient=True)
    pairs = zip(columns, numbers.values.tolist(), numbers.percent, strict=True)
    label = tidy(["", *filled(cells[: columns[0]])][-1])
    return label, {j: value for j, value, is_percent in pairs if abs(value) > 0 and not is_percent}


def _headings_of(row: int, tables: list[StatementTable]) -> list[str]:
    return next((own.headings for own in tables if row in own.rows), [])


def _cash_outside(
    grid: Grid, rows: list[int], tables: list[StatementTable], held: float
) -> Iterator[Part]:
    """Each balance once, unless it is the cash that the main table already holds."""
    seen = [held]
    for row in rows:
        label, numbers = _label_and_numbers(grid, row)
        headings = dict(enumerate(_headings_of(row, tables)))
        # A summary may have a column for the cash, and not a row.
        amounts = [
            value
            for j, value in numbers.items()
            if any(map(CASH_BALANCE.fullmatch, (label, headings.get(j, ""))))
            if role_of(headings.get(j, "")) not in ("other", "percent")
        ]
        if amounts and not any(agree(new, old) for new in amounts for old in seen):
            seen += amounts
            place, amounts = grid.place(row), list(dict.fromkeys(amounts))
            is_plain = len(amounts) == 1 and not held
            yield Part(f"the cash in {place.rpartition(', ')[2]}", amounts, None, place, is_plain)


def _account_values(grid: Grid, rows: list[int], tables: list[StatementTable]) -> list[list[float]]:
    """For each row that states what a whole account is worth, the numbers that may be that."""
    found = []
    for row in rows:
        label, numbers = _label_and_numbers(grid, row)
        headings = dict(enumerate(_headings_of(row, tables)))
        has_title = any(ACCOUNT_VALUE.fullmatch(str(cell)) for cell in grid.rows[row])
        is_total = ACCOUNT_VALUE.fullmatch(label) or (has_title and TOTAL.fullmatch(label))
        is_summary = not any(row in own.rows and own.names_holdings for own in tables)
        amounts = [
            value
            for j, value in numbers.items()
            if is_total or (is_summary and ACCOUNT_VALUE.fullmatch(headings.get(j, "")))
            if role_of(headings.get(j, "")) not in ("other", "percent")
        ]
        found += [amounts] * bool(amounts)
    return found


def _as_part(
    table: StatementTable, main: StatementTable, worth: dict[int, float], cash: list[Part]
) -> Part | None:
    """None if the table holds no holdings, or only shows the main one's in another way."""
    if table.lists_trades or not table.chosen or not (table.names_holdings or table.has_values):
        return None
    named = table.assets_named() - {main.assets.cash}
    if table.kind != main.kind and (named <= worth.keys() if named else not table.has_values):
        return None
    whole, total = sum(worth.values()), table.total()
    balances = [0.0, *(amount for part in cash for amount in part.amounts)]
    if not named:
        # A summary by account or by class of asset adds up to what is already known.
        amounts = [total, *(row.amount for row in table.accounting.holdings)]
        is_known = any(agree(own, whole + extra) for own in amounts for extra in balances)
        if is_known or table.is_all_cash or any(agree(total, own) for own in worth.values()):
            return None
    elif named <= worth.keys():
        theirs = table.worth()
        if all(agree(theirs.get(k, 0.0), worth[k]) for k in named):
            return None
    is_plain = bool(named) and table.kind == main.kind and named.isdisjoint(worth)
    return Part(f"the table from {table.beginning} on", [total], table, table.place, is_plain)


def _reconciled(
    main: StatementTable, parts: list[Part], totals: list[list[float]]
) -> list[tuple[Part, float | None]]:
    """The amount of each part that is added, or None. The file's totals decide, if it has any."""
    whole, implied = main.total(), main.implied_total()
    stated = [amount for row in totals for amount in row]
    # Each account may have a total of its own.
    stated += [sum(row[-1] for row in totals)] * (len(totals) > 1)
    if not (stated or implied):
        for part in (own for own in parts if not own.is_plain):
            raise InputError(
                f"{part.place}: {part.label} ({money(part.amounts[-1])}) may or may not add to the "
                f"holdings from {main.beginning} on ({money(whole)}), and no total in the file "
                "tells. Put all holdings in one table, or remove one of the two."
            )
        return [(part, part.amounts[0]) for part in parts]
    options = [[*part.amounts, None] for part in parts] if len(parts) <= MOST_IN_DOUBT else []
    sums = {
        chosen: whole + sum(filter(None, chosen))
        for chosen in product(*options)
        if options or not parts
    }
    # Percentages may be of one class of assets, so an account's own value counts first.
    targets = np.array(stated or [implied or 0.0])
    fitting = [chosen for chosen, own in sums.items() if any(agree(own, t) for t in targets)]
    if not stated and implied and agree(whole, implied) and all(own.is_plain for own in parts):
        fitting = [tuple(part.amounts[0] for part in parts)]
    if not fitting:
        target = float(targets[np.abs(targets - whole).argmin()])
        how = "states a total of" if stated else "has percentages that imply a total of"
        raise InputError(
            f"{main.grid.source} {how} {money(target)}, but the holdings that were read come to "
            f"{money(whole)}. Add a row for the difference of {money(target - whole)}, or remove "
            f"the {'total' if stated else 'percentages'}."
        )
    # A total of the securities alone fits too, so the largest that fits is the account's.
    best = max(fitting, key=lambda chosen: sum(abs(own or 0) for own in chosen))
    return list(zip(parts, best, strict=True))
