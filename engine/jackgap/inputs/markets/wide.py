"""A table with a column for each asset, or with the quotes of each in several columns."""

from jackgap.errors import listed
from jackgap.inputs.markets.fields import Finding
from jackgap.inputs.markets.headings import ADJUSTED_FIELDS, CRSP_PRICES, PERCENT_HEADING, key
from jackgap.inputs.markets.labels import contents_of, refuse_formulas, set_aside
from jackgap.inputs.markets.layout import Layout
from jackgap.inputs.markets.quotes import Quotes, best_prices, known_quotes, possible_quotes
from jackgap.inputs.markets.table import Table
from jackgap.inputs.names import Names

FIELD_FIX = "Give the column of prices with --field, by its heading or its number"
ASSETS_FIX = f"{FIELD_FIX}; or name the columns that are assets with --assets."
#: Where headings name the fields of many assets, so many of them are checked.
CHECKED_ASSETS = 5


def wide_layout(table: Table, alone: str, wanted: object) -> Layout:
    """Columns that are ``wanted`` by name are assets, whatever their numbers look like."""
    layout, named = Layout(), set(Names(table.headings, "asset").among(wanted))
    contents = contents_of(table, named)
    for column, content in contents.items():
        if content == "text" and (wanted is None or column in named):
            refuse_formulas(table, column)
        set_aside(layout, table, column, content)
    numeric = [column for column, content in contents.items() if content == "numbers"]
    if quotes := known_quotes(table.levels, numeric, alone):
        return _quoted(layout, table, _priced_by_headings(table, quotes), len(numeric))
    names = [table.headings[k] if table.levels else f"asset_{j + 1}" for j, k in enumerate(numeric)]
    volumes: list[int] = []
    if table.choices.field or not Names(names, "asset").among(wanted):
        for quotes in possible_quotes(table.levels, numeric):
            if prices := _priced_by_numbers(table, quotes):
                return _quoted(layout, table, prices, len(numeric))
        headings = [table.headings[column] for column in numeric]
        found = Finding(table.field(numeric, headings))
        if found.price is None:
            found = table.finding(numeric, headings, None, ASSETS_FIX)
        if volumes := list(found.volumes):
            layout.warnings.append(
                f"Dropped {listed(list(map(table.label, volumes)), 5)}, whose numbers move like a "
                "volume or a market value, and not like a price. --assets keeps a column."
            )
        if found.are_alike:
            layout.warnings.append(
                "The columns all move as one, but were taken for different assets. If they are the "
                "prices of one, choose with --field."
            )
        if found.price is not None:
            return _quoted(
                layout, table, [(alone, headings[numeric.index(found.price)], found)], len(numeric)
            )
    kept = [(name, k) for name, k in zip(names, numeric, strict=True) if k not in volumes]
    layout.names, layout.columns = map(list, zip(*kept, strict=True))
    layout.headings = layout.names
    if any(all(PERCENT_HEADING.search(own[k]) for k in numeric) for own in table.levels):
        layout.kind = "percent"
    if not table.levels:
        layout.notes.append("The table has no headings, so the assets are numbered.")
    return layout


#: An asset, the heading of its price's field, and where that price is.
Priced = list[tuple[str, str, Finding]]


def _priced_by_headings(table: Table, quotes: Quotes) -> Priced:
    prices: Priced = []
    for asset, fields in quotes.items():
        columns, headings = list(fields), list(fields.values())
        given = table.field(columns, headings)
        for column in best_prices(fields) if given is None else [given]:
            found = Finding(column, key(fields[column]) in ADJUSTED_FIELDS)
            is_usual = len(prices) >= CHECKED_ASSETS and (
                found.is_adjusted or not _any_adjusted(prices)
            )
            if given is None and not is_usual:
                is_signed = key(fields[column]) in CRSP_PRICES
                found = table.finding(
                    columns, headings, column, f"{FIELD_FIX}.", is_signed=is_signed
                )
            prices.append((asset, fields[int(found.price or 0)], found))
    return prices


def _any_adjusted(prices: Priced) -> bool:
    return any(found.is_adjusted for _, _, found in prices)


def _priced_by_numbers(table: Table, quotes: Quotes) -> Priced:
    """Empty unless the first asset's columns are a quote."""
    prices: Priced = []
    for asset, fields in quotes.items():
        columns, headings = list(fields), list(fields.values())
        found = Finding(table.field(columns, headings))
        if found.price is None and (prices or not table.choices.field):
            found = table.finding(columns, headings, None, f"{FIELD_FIX}.")
        if found.price is None:
            if not prices:
                return []
            found = Finding(columns[headings.index(prices[0][1])])
        prices.append((asset, fields[int(found.price or 0)], found))
    return prices


def _quoted(layout: Layout, table: Table, prices: Priced, columns: int) -> Layout:
    layout.names = [asset for asset, _, _ in prices]
    layout.columns = [int(found.price or 0) for _, _, found in prices]
    layout.headings = list(dict.fromkeys(field for _, field, _ in prices))
    layout.has_field = table.field(layout.columns, [field for _, field, _ in prices]) is not None
    layout.kind = None if layout.has_field else "prices"
    layout.is_signed = all(key(field) in CRSP_PRICES for field in layout.headings)
    if len(prices) < columns:
        what = "the adjusted close" if _any_adjusted(prices) else "the close"
        which = " or ".join(map(repr, layout.headings))
        which = which if all(layout.headings) else table.label(layout.columns[0])
        used = which if layout.has_field else f"{which} as {what}"
        layout.notes.append(f"Used {used}, and dropped the other fields.")
    return layout
