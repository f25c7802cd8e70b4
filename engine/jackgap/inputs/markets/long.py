"""A table with a row for each date and asset."""

import re
from collections import Counter
from functools import cache

import numpy as np

from jackgap.arrays import Indices
from jackgap.errors import InputError
from jackgap.inputs.markets.fields import Finding
from jackgap.inputs.markets.headings import (
    ADJUSTED_FIELDS,
    CLOSE_FIELDS,
    CRSP_PRICES,
    PERCENT_HEADING,
    PRICE_FIELDS,
    key,
)
from jackgap.inputs.markets.labels import contents_of
from jackgap.inputs.markets.layout import Layout
from jackgap.inputs.markets.table import Table
from jackgap.inputs.markets.wide import FIELD_FIX
from jackgap.inputs.names import tidy
from jackgap.inputs.tables.cells import Cell

#: The headings of a long table's values and of its assets, best first.
VALUE_HEADINGS = [
    *ADJUSTED_FIELDS,
    *["ret", "return", "returns", "totalreturn", "mthret", "dlyret"],
    *CLOSE_FIELDS,
    *["altprc", "value"],
]
ASSET_HEADINGS = """
    ticker symbol tic asset permno isin cusip id code security stock fund instrument name
    variable
""".split()
#: How CRSP marks a missing return.
CRSP_CODES = ("A", "B", "C", "D", "E", "-66", "-77", "-88", "-99")
#: The quotes of so many assets are looked at, those with the most rows first.
EXAMINED_ASSETS = 12


def asset_column(table: Table) -> int | None:
    """The column that says whose row it is, if the table is a long one."""
    if table.dates is None or table.offsets is None:
        return None
    contents, headings, rows, dates = table.contents, table.headings, table.rows, table.dates

    @cache
    def owners(column: int) -> Indices:
        return table.block.grid.distinct(rows, column)[1]

    def count(column: int, beside: Indices | None = None) -> int:
        """Of different cells, or of different pairs."""
        size = owners(column).max() + 1
        return size if beside is None else len(np.unique(beside * size + owners(column)))

    named = [k for k in contents if key(headings[k]) in ASSET_HEADINGS]
    named.sort(key=lambda k: ASSET_HEADINGS.index(key(headings[k])))
    instants = dates - table.offsets
    if len(np.unique(instants)) > 0.75 * len(rows):
        # One asset alone, or several that hardly overlap.
        has_value = any(key(heading) in VALUE_HEADINGS for heading in headings)
        is_name = (k for k in named if contents[k] == "text" or key(headings[k]) == "permno")
        return next(is_name, None) if has_value else None
    # A ticker may change, or pass to another company; CRSP's permanent number does neither.
    for permanent in (k for k in named if key(headings[k]) == "permno"):
        if not count(permanent) == count(named[0]) == count(permanent, owners(named[0])):
            return permanent
    texts = [column for column in contents if contents[column] == "text"]
    # In Shanghai, Tokyo and Seoul a ticker is a number.
    codes = (k for k in list(contents)[:4] if 3 * count(k) <= count(k, instants) == len(rows))
    found = next((k for k in [*named, *texts] if 1 < count(k) < len(rows)), None)
    return next(codes, None) if found is None else found


def long_layout(table: Table, assets: int) -> Layout:
    grid, keys = table.block.grid, list(map(key, table.headings))
    cells, which = grid.distinct(table.rows, assets)
    if "" in (written := list(map(tidy, cells))):
        row = table.rows[np.argmax(which == written.index(""))]
        raise InputError(f"{grid.place(row, assets)}: the asset's name is missing.")
    names, numbers = np.unique(written, return_inverse=True)
    owners, contents = numbers[which], contents_of(table, set())
    numeric = [k for k in contents if contents[k] == "numbers" and k != assets]
    numeric = [column for column in numeric if keys[column] not in ASSET_HEADINGS] or numeric
    if len(numeric) > 1 and not table.choices.field:
        # A number that stays the same for each asset is its code.
        sampled = slice(None, None, 1 + len(owners) // 2000)
        seen, own = table.glimpse(table.rows[sampled], numeric), owners[sampled]
        firsts, which = np.unique(own, return_index=True, return_inverse=True)[1:]
        varies = (seen != seen[firsts[which]]).any(axis=0)
        numeric = np.compress(varies, numeric).tolist() or numeric
    if not numeric:
        raise InputError(f"{grid.place(table.rows[0])}: this long table has no column of values.")
    given = table.field(numeric, [table.headings[k] for k in numeric])
    column, is_price = (given, False) if given is not None else _values(table, numeric, owners)
    heading = table.headings[column]
    layout = Layout(names.tolist(), [column] * len(names), owners, headings=[heading])
    layout.has_field, layout.is_signed = given is not None, keys[column] in CRSP_PRICES
    layout.kind = "prices" if is_price or keys[column] in (*PRICE_FIELDS, *CRSP_PRICES) else None
    layout.kind = "percent" if PERCENT_HEADING.search(heading) else layout.kind
    layout.notes.append(f"A long table, with its values in column {heading or column + 1!r}.")
    if "permno" in keys:
        values, own = grid.distinct(table.rows, column)
        owners[np.array(list(map(_is_crsp_code, values)))[own] & (not layout.is_signed)] = -1
    if layout.is_signed:
        layout.warnings.append(
            f"CRSP's {heading} omits dividends, and takes a split for a loss. Its RET has both."
        )
    return layout


def _is_crsp_code(cell: Cell) -> bool:
    return re.sub(r"\.0+$", "", tidy(cell)) in CRSP_CODES


def _values(table: Table, numeric: list[int], owners: Indices) -> tuple[int, bool]:
    """The column to use, and whether its numbers showed it to be a price."""
    headings = [table.headings[column] for column in numeric]
    keys = dict(zip(numeric, map(key, headings), strict=True))
    named = next((k for name in VALUE_HEADINGS for k in numeric if keys[k] == name), None)
    if len(numeric) == 1 or (named is not None and keys[named] not in PRICE_FIELDS):
        return numeric[0] if named is None else named, False
    findings: list[Finding] = []
    doubts: list[InputError] = []
    is_signed = named is not None and keys[named] in CRSP_PRICES
    for asset in np.argsort(-np.bincount(owners))[:EXAMINED_ASSETS]:
        own = np.flatnonzero(owners == asset)
        try:
            fix = f"{FIELD_FIX}."
            findings.append(
                table.finding(numeric, headings, named, fix, among=own, is_signed=is_signed)
            )
        except InputError as doubt:
            doubts.append(doubt)
    findings = [own for own in findings if own.price is not None]
    if len(doubts) > len(findings):
        raise doubts[0]
    if not findings:
        raise InputError(
            f"{table.block.grid.place(table.rows[0])}: this long table has {len(numeric)} columns "
            "of numbers. Give the one to use with --field, by its heading or its number."
        )
    # Only an asset that paid a dividend shows which close is adjusted.
    votes = Counter(own.price for own in [own for own in findings if own.is_adjusted] or findings)
    return int(votes.most_common(1)[0][0] or 0), True
