"""Find the assets of a wide table, in which each has one column or several columns of quotes."""

from jackgap.errors import listed
from jackgap.inputs.markets.asset_layout import AssetLayout
from jackgap.inputs.markets.headings import (
    ADJUSTED_FIELDS,
    CRSP_PRICES,
    PERCENT_HEADING,
    heading_key,
)
from jackgap.inputs.markets.label_columns import classify_columns, drop_column, refuse_formulas
from jackgap.inputs.markets.quote_detection import QuoteVerdict
from jackgap.inputs.markets.quote_headings import (
    QuoteColumns,
    best_prices,
    known_quotes,
    possible_quotes,
)
from jackgap.inputs.markets.table import FIELD_FIX, MarketTable
from jackgap.inputs.names import NameIndex

ASSETS_FIX = f"{FIELD_FIX}; or name the columns that are assets with --assets"
#: Where headings name the fields of many assets, so many of them are checked.
CHECKED_ASSETS = 5


def wide_layout(table: MarketTable, default_name: str, wanted: object) -> AssetLayout:
    """Decide which columns of a wide table are assets, and which is the price in a quote.

    Columns that are ``wanted`` by name are assets, whatever their numbers look like. The quotes of
    a single security get the ``default_name``.
    """
    layout, named = AssetLayout(), set(NameIndex(table.headings, "asset").among(wanted))
    contents = classify_columns(table, named)
    for column, content in contents.items():
        if content == "text" and (wanted is None or column in named):
            refuse_formulas(table, column)
        drop_column(layout, table, column, content)
    numeric = [column for column, content in contents.items() if content == "numbers"]
    if quotes := known_quotes(table.levels, numeric, default_name):
        return _use_prices(layout, table, _prices_by_headings(table, quotes), len(numeric))
    names = [table.headings[k] if table.levels else f"asset_{j + 1}" for j, k in enumerate(numeric)]
    volumes: list[int] = []
    if table.choices.field or not NameIndex(names, "asset").among(wanted):
        for quotes in possible_quotes(table.levels, numeric):
            if prices := _prices_by_numbers(table, quotes):
                return _use_prices(layout, table, prices, len(numeric))
        headings = [table.headings[column] for column in numeric]
        verdict = QuoteVerdict(table.field(numeric, headings))
        if verdict.price is None:
            verdict = table.detect_quote(numeric, headings, None, ASSETS_FIX)
        if volumes := list(verdict.volumes):
            layout.warnings.append(
                f"Dropped {listed(list(map(table.label, volumes)), 5)}, whose numbers move like a "
                "volume or a market value, and not like a price. --assets keeps a column."
            )
        if verdict.are_alike:
            layout.warnings.append(
                "The columns all move as one, but were taken for different assets. If they are the "
                "prices of one, choose with --field."
            )
        if verdict.price is not None:
            prices = [(default_name, table.headings[verdict.price], verdict)]
            return _use_prices(layout, table, prices, len(numeric))
    kept = [(name, k) for name, k in zip(names, numeric, strict=True) if k not in volumes]
    layout.names, layout.columns = map(list, zip(*kept, strict=True))
    layout.headings = layout.names
    if any(all(PERCENT_HEADING.search(level[k]) for k in numeric) for level in table.levels):
        layout.kind = "percent"
    if not table.levels:
        layout.notes.append("The table has no headings, so the assets are numbered.")
    return layout


#: For each asset: its name, the heading of its price's field, and where that price is.
Prices = list[tuple[str, str, QuoteVerdict]]


def _prices_by_headings(table: MarketTable, quotes: QuoteColumns) -> Prices:
    """Choose each asset's price column by its heading, and check some against their numbers."""
    prices: Prices = []
    for asset, fields in quotes.items():
        columns, headings = list(fields), list(fields.values())
        given = table.field(columns, headings)
        for column in best_prices(fields) if given is None else [given]:
            verdict = QuoteVerdict(column, heading_key(fields[column]) in ADJUSTED_FIELDS)
            is_usual = len(prices) >= CHECKED_ASSETS and (
                verdict.is_adjusted or not _any_adjusted(prices)
            )
            if given is None and not is_usual:
                verdict = table.detect_quote(columns, headings, column)
            prices.append((asset, fields[int(verdict.price or 0)], verdict))
    return prices


def _any_adjusted(prices: Prices) -> bool:
    return any(verdict.is_adjusted for _, _, verdict in prices)


def _prices_by_numbers(table: MarketTable, quotes: QuoteColumns) -> Prices:
    """Choose each asset's price column by its numbers. Empty unless the first asset is a quote."""
    prices: Prices = []
    for asset, fields in quotes.items():
        columns, headings = list(fields), list(fields.values())
        verdict = QuoteVerdict(table.field(columns, headings))
        if verdict.price is None and (prices or not table.choices.field):
            verdict = table.detect_quote(columns, headings, None)
        if verdict.price is None:
            if not prices:
                return []
            verdict = QuoteVerdict(columns[headings.index(prices[0][1])])
        prices.append((asset, fields[int(verdict.price or 0)], verdict))
    return prices


def _use_prices(
    layout: AssetLayout, table: MarketTable, prices: Prices, columns: int
) -> AssetLayout:
    """Fill in the layout with the chosen price columns, and note that the others were dropped."""
    layout.names = [asset for asset, _, _ in prices]
    layout.columns = [int(verdict.price or 0) for _, _, verdict in prices]
    layout.headings = list(dict.fromkeys(field for _, field, _ in prices))
    layout.is_chosen_field = (
        table.field(layout.columns, [field for _, field, _ in prices]) is not None
    )
    layout.kind = None if layout.is_chosen_field else "prices"
    layout.has_crsp_prices = all(heading_key(field) in CRSP_PRICES for field in layout.headings)
    if len(prices) < columns:
        what = "the adjusted close" if _any_adjusted(prices) else "the close"
        which = " or ".join(map(repr, layout.headings))
        which = which if all(layout.headings) else table.label(layout.columns[0])
        used = which if layout.is_chosen_field else f"{which} as {what}"
        layout.notes.append(f"Used {used}, and dropped the other fields.")
    return layout
