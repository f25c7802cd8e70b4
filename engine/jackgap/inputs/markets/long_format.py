"""Find the assets and the values of a long table, which has a row for each date and asset."""

import re
from collections import Counter
from functools import cache

import numpy as np

from jackgap.arrays import Indices
from jackgap.errors import InputError
from jackgap.inputs.markets.asset_layout import AssetLayout
from jackgap.inputs.markets.headings import (
    ADJUSTED_FIELDS,
    CLOSE_FIELDS,
    CRSP_PRICES,
    PERCENT_HEADING,
    PRICE_FIELDS,
    heading_key,
)
from jackgap.inputs.markets.label_columns import classify_columns
from jackgap.inputs.markets.quote_detection import QuoteVerdict
from jackgap.inputs.markets.table import MarketTable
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


def asset_column(table: MarketTable) -> int | None:
    """Return the column that names each row's asset, or None if the table is not long."""
    if table.dates is None or table.offsets is None:
        return None
    contents, headings, rows, dates = table.contents, table.headings, table.rows, table.dates

    @cache
    def owners(column: int) -> Indices:
        return table.block.grid.distinct(rows, column)[1]

    def count(column: int, beside: Indices | None = None) -> int:
        """Count a column's distinct cells, or its distinct pairs with the values ``beside``."""
        size = owners(column).max() + 1
        return size if beside is None else len(np.unique(beside * size + owners(column)))

    named = [k for k in contents if heading_key(headings[k]) in ASSET_HEADINGS]
    named.sort(key=lambda k: ASSET_HEADINGS.index(heading_key(headings[k])))
    instants = dates - table.offsets
    if len(np.unique(instants)) > 0.75 * len(rows):
        # One asset alone, or several that hardly overlap.
        has_value = any(heading_key(heading) in VALUE_HEADINGS for heading in headings)
        is_name = (
            k for k in named if contents[k] == "text" or heading_key(headings[k]) == "permno"
        )
        return next(is_name, None) if has_value else None
    # A ticker may change, or pass to another company; CRSP's permanent number does neither.
    for permanent in (k for k in named if heading_key(headings[k]) == "permno"):
        if not count(permanent) == count(named[0]) == count(permanent, owners(named[0])):
            return permanent
    texts = [column for column in contents if contents[column] == "text"]
    # In Shanghai, Tokyo and Seoul a ticker is a number.
    codes = (k for k in list(contents)[:4] if 3 * count(k) <= count(k, instants) == len(rows))
    column = next((k for k in [*named, *texts] if 1 < count(k) < len(rows)), None)
    return next(codes, None) if column is None else column


def long_layout(table: MarketTable, assets: int) -> AssetLayout:
    """Find a long table's assets, the rows of each, and the column of values."""
    grid, keys = table.block.grid, list(map(heading_key, table.headings))
    cells, which = grid.distinct(table.rows, assets)
    if "" in (written := list(map(tidy, cells))):
        row = table.rows[np.argmax(which == written.index(""))]
        raise InputError(f"{grid.place(row, assets)}: the asset's name is missing.")
    names, numbers = np.unique(written, return_inverse=True)
    owners, contents = numbers[which], classify_columns(table, set())
    numeric = [k for k in contents if contents[k] == "numbers" and k != assets]
    numeric = [column for column in numeric if keys[column] not in ASSET_HEADINGS] or numeric
    if len(numeric) > 1 and not table.choices.field:
        # A number that stays the same for each asset is its code.
        sampled = slice(None, None, 1 + len(owners) // 2000)
        seen, sampled_owners = table.read_leniently(table.rows[sampled], numeric), owners[sampled]
        firsts, which = np.unique(sampled_owners, return_index=True, return_inverse=True)[1:]
        varies = (seen != seen[firsts[which]]).any(axis=0)
        numeric = np.compress(varies, numeric).tolist() or numeric
    if not numeric:
        raise InputError(f"{grid.place(table.rows[0])}: this long table has no column of values.")
    given = table.field(numeric, [table.headings[k] for k in numeric])
    column, is_price = _value_column(table, numeric, owners) if given is None else (given, False)
    heading = table.headings[column]
    layout = AssetLayout(names.tolist(), [column] * len(names), owners, headings=[heading])
    layout.is_chosen_field, layout.has_crsp_prices = given is not None, keys[column] in CRSP_PRICES
    layout.kind = "prices" if is_price or keys[column] in (*PRICE_FIELDS, *CRSP_PRICES) else None
    layout.kind = "percent" if PERCENT_HEADING.search(heading) else layout.kind
    layout.notes.append(f"A long table, with its values in column {heading or column + 1!r}.")
    if "permno" in keys:
        values, which = grid.distinct(table.rows, column)
        owners[
            np.array(list(map(_is_crsp_code, values)))[which] & (not layout.has_crsp_prices)
        ] = -1
    if layout.has_crsp_prices:
        layout.warnings.append(
            f"CRSP's {heading} omits dividends, and takes a split for a loss. Its RET has both."
        )
    return layout


def _is_crsp_code(cell: Cell) -> bool:
    return re.sub(r"\.0+$", "", tidy(cell)) in CRSP_CODES


def _value_column(table: MarketTable, numeric: list[int], owners: Indices) -> tuple[int, bool]:
    """Return the column of values, and whether its numbers showed it to be a price."""
    headings = [table.headings[column] for column in numeric]
    keys = dict(zip(numeric, map(heading_key, headings), strict=True))
    named = next((k for name in VALUE_HEADINGS for k in numeric if keys[k] == name), None)
    if len(numeric) == 1 or (named is not None and keys[named] not in PRICE_FIELDS):
        return numeric[0] if named is None else named, False
    verdicts: list[QuoteVerdict] = []
    doubts: list[InputError] = []
    for asset in np.argsort(-np.bincount(owners))[:EXAMINED_ASSETS]:
        places = np.flatnonzero(owners == asset)
        try:
            verdicts.append(table.detect_quote(numeric, headings, named, among=places))
        except InputError as doubt:
            doubts.append(doubt)
    verdicts = [verdict for verdict in verdicts if verdict.price is not None]
    if len(doubts) > len(verdicts):
        raise doubts[0]
    if not verdicts:
        raise InputError(
            f"{table.block.grid.place(table.rows[0])}: this long table has {len(numeric)} columns "
            "of numbers. Give the one to use with --field, by its heading or its number."
        )
    # Only an asset that paid a dividend shows which close is adjusted.
    adjusted = [verdict for verdict in verdicts if verdict.is_adjusted]
    votes = Counter(verdict.price for verdict in adjusted or verdicts)
    return int(votes.most_common(1)[0][0] or 0), True
