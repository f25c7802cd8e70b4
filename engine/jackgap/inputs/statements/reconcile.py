"""A whole statement, held to one rule.

Each row is accounted for, the holdings add up to the file's own totals or percentages, and what was
set aside is named with its amount. What cannot be reconciled is refused.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from jackgap.errors import InputError, listed
from jackgap.inputs.assets import Assets
from jackgap.inputs.names import Entry, tidy
from jackgap.inputs.statements.layout import blocks_of, with_amounts_apart
from jackgap.inputs.statements.rows import agree
from jackgap.inputs.statements.table import SHARES, StatementTable, money
from jackgap.inputs.statements.words import (
    ACCOUNT_VALUE,
    CASH_BALANCE,
    CURRENCIES,
    TOTAL,
    role_of,
)
from jackgap.inputs.tables.blocks import execute_job
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.tables.numbers import is_number, read_numbers

#: With more tables in doubt than this, too many sums would fit a total by chance.
MOST_IN_DOUBT = 6
LONGEST_SHEET = 1000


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


def statement_entries(grid: Grid, assets: Assets, sheets: Sequence[Grid]) -> list[Entry] | None:
    """None if it is no statement, but a list of weights. ``sheets`` are a workbook's others."""
    grid = with_amounts_apart(grid)
    tables = _tables_of(grid, assets)
    positions = [own for own in tables if own.names_assets and own.is_held]
    if not positions and any(own.names_assets for own in tables):
        raise InputError(f"{grid.source} lists trades, and not holdings. Export the positions.")
    if not (usable := [own for own in positions if own.chosen]):
        return None
    main = min(usable, key=lambda own: (not own.names_holdings, own.kind == SHARES))
    worth, said, aside = main.worth(), [main.origin()], main.set_aside()
    outside = sorted(set(range(len(grid.rows))) - {*main.rows})
    parts = _other_parts(grid, tables, main, [], aside)
    for sheet in sheets:
        # A long sheet is a history of prices.
        own = with_amounts_apart(sheet) if len(sheet.rows) <= LONGEST_SHEET else sheet.emptied()
        name, rest = f"the {sheet.source.rpartition(', ')[2]}", list[str]()
        found = _other_parts(own, _tables_of(own, assets), main, parts, rest)
        parts += [part._replace(label=f"{part.label} of {name}") for part in found]
        aside += [f"{text} of {name}" for text in rest] or [name] * (not found)
    # Several balances may be one, in each currency and in all.
    if sum(part.table is None for part in parts) > 1:
        parts = [part._replace(is_plain=part.is_plain and bool(part.table)) for part in parts]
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
    said += [f"Set aside: {listed(aside, 12)}."] * bool(aside)
    assets.said.append(" ".join(said))
    return [Entry(assets.names[k], own / whole, grid.source) for k, own in worth.items()]


def _tables_of(grid: Grid, assets: Assets) -> list[StatementTable]:
    return [StatementTable(grid, assets, block) for block in blocks_of(grid, assets)]


def _other_parts(
    grid: Grid,
    tables: list[StatementTable],
    main: StatementTable,
    known: list[Part],
    aside: list[str],
) -> list[Part]:
    """What a sheet may add to the main table and the ``known`` parts. The rest goes ``aside``."""
    others, worth = [own for own in tables if own is not main], main.worth()
    rows = sorted(row for own in others for row in own.rows)
    seen = [amount for part in known for amount in part.amounts]
    parts = list(_cash_outside(grid, rows, tables, worth.get(main.assets.cash, 0), seen))
    for table in others:
        places = {*map(grid.place, table.rows)}
        if part := _as_part(table, main, worth, known + parts):
            parts = [own for own in parts if own.place not in places] + [part]
        elif table.names_holdings or table.has_values or not table.is_held:
            aside.append(table.summary())
        elif rest := [k for k in table.rows if grid.place(k) not in (own.place for own in parts)]:
            aside += _described(grid, rest, table)
    return parts


def _described(grid: Grid, rows: list[int], table: StatementTable) -> list[str]:
    """Each row that has an amount, if they are few and plain."""
    found = [own for own in (_labels_and_numbers(grid, row) for row in rows) if own[1]]
    if len(found) > 3 or any(len(numbers) > 1 or not labels for labels, numbers in found):
        return [f"the summary from {table.beginning} on"]
    return [f"{labels[-1]!r} ({money(*numbers.values())})" for labels, numbers in found]


def _labels_and_numbers(grid: Grid, row: int) -> tuple[list[str], dict[int, float]]:
    """The last two words before a row's numbers, and those that are not 0, by their columns."""
    cells = grid.rows[row]
    if not (columns := [j for j, cell in enumerate(cells) if is_number(cell)]):
        return [], {}
    decimal = "point" if grid.separator == "," else None
    numbers = read_numbers(grid, ([row] * len(columns), columns), decimal, lenient=True)
    pairs = zip(columns, numbers.values.tolist(), numbers.percent, strict=True)
    labels = [tidy(cell) for cell in execute_job(cells[: columns[0]]) if cell not in CURRENCIES][
        -2:
    ]
    return labels, {j: value for j, value, is_percent in pairs if abs(value) > 0 and not is_percent}


def _headings_of(row: int, tables: list[StatementTable]) -> list[str]:
    """None for a row that is wider than they are."""
    found = ((own.headings, own.grid.rows[row]) for own in tables if row in own.rows)
    return next(
        (headings for headings, cells in found if not execute_job(cells[len(headings) :])), []
    )


def _cash_outside(
    grid: Grid, rows: list[int], tables: list[StatementTable], held: float, known: list[float]
) -> Iterator[Part]:
    """Each balance once, unless it is the cash that the main table already holds."""
    seen = [held, *known]
    for row in rows:
        labels, numbers = _labels_and_numbers(grid, row)
        headings = dict(enumerate(_headings_of(row, tables)))
        # A summary may have a column for the cash, and not a row.
        amounts = [
            value
            for j, value in numbers.items()
            if any(map(CASH_BALANCE.fullmatch, [*labels, headings.get(j, "")]))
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
        labels, numbers = _labels_and_numbers(grid, row)
        label = "".join(labels[-1:])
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
    if not table.is_held or not table.chosen or not (table.names_holdings or table.has_values):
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
