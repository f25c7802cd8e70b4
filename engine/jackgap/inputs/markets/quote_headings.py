"""Group a table's columns by asset and quote field (open, high, low, close) from their headings."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

from jackgap.inputs.markets.headings import FIELDS, PRICE_FIELDS, heading_key

#: For each asset, its columns with the headings of their fields.
QuoteColumns: TypeAlias = dict[str, dict[int, str]]
GAP = re.compile(r"[\s._,:'()|/-]+")


def _splits(heading: str) -> list[tuple[str, str]]:
    """List the ways to cut a heading in two at a space or a punctuation mark."""
    heading = heading.strip("()' ")
    return [(heading[: gap.start()], heading[gap.end() :]) for gap in GAP.finditer(heading)]


def _split(heading: str) -> tuple[str, str] | None:
    """Return (asset, field) from AAPL.Close, Close_AAPL or ('Adj Close', 'AAPL')."""
    pairs = (pair for split in _splits(heading) for pair in (split, split[::-1]))
    known = [(name, field) for name, field in pairs if heading_key(field) in FIELDS]
    return max(known, key=lambda pair: len(heading_key(pair[1])), default=None)


def _are_fields(headings: list[str]) -> bool:
    """Whether the headings are the fields of a quote, and not tickers."""
    keys = list(map(heading_key, headings))
    known = [name for name in keys if name in FIELDS]
    has_close = any("close" in name for name in known)
    # LOW, OPEN and LAST are tickers too.
    if not has_close and all(heading.isupper() and len(heading) <= 5 for heading in headings):
        return False
    is_sure = len(known) >= 0.7 * len(keys) or len(set(known)) >= (2 if has_close else 3)
    return is_sure and any(name in PRICE_FIELDS for name in known)


def _fill_merged(levels: list[list[str]], numeric: list[int]) -> list[list[str]]:
    """Repeat each merged heading, which stands only above its first column, over the others."""
    spread: list[list[str]] = []
    for level in levels[-2:]:
        spread.append([])
        for column in numeric:
            spread[-1].append(level[column] or (spread[-1] or [""])[-1])
    return spread


def _group_by_asset(numeric: list[int], pairs: list[tuple[str, str]]) -> QuoteColumns:
    quotes: QuoteColumns = defaultdict(dict)
    for column, (asset, field) in zip(numeric, pairs, strict=True):
        quotes[asset][column] = field
    return dict(quotes)


def known_quotes(levels: list[list[str]], numeric: list[int], default_name: str) -> QuoteColumns:
    """Group the columns by asset, if the headings are known fields. Otherwise return nothing.

    A single asset is called ``default_name``.
    """
    spread = _fill_merged(levels, numeric)
    for k in reversed(range(len(spread))):
        if _are_fields(spread[k]):
            assets = spread[1 - k] if len(spread) == 2 else [default_name] * len(numeric)
            fields = spread[k] if len(spread) == 2 else [levels[-1][column] for column in numeric]
            return _group_by_asset(numeric, list(zip(assets, fields, strict=True)))
    pairs = []
    for column in numeric if levels else ():
        if not (pair := _split(levels[-1][column])):
            return {}
        pairs.append(pair)
    has_price = any(heading_key(field) in PRICE_FIELDS for _, field in pairs)
    return _group_by_asset(numeric, pairs) if has_price else {}


def possible_quotes(levels: list[list[str]], numeric: list[int]) -> Iterator[QuoteColumns]:
    """Yield each way in which headings of any language cross several assets with several fields."""
    spread, pairings = _fill_merged(levels, numeric), []
    if len(spread) == 2:
        pairings.append(list(zip(*spread, strict=True)))
    if spread and all(splits := list(map(_splits, spread[-1]))):
        pairings += [[cuts[k] for cuts in splits] for k in (0, -1)]
    for pairs in pairings:
        first, second = (len(set(part)) for part in zip(*pairs, strict=True))
        if min(first, second) > 1 and first * second == len(set(pairs)) == len(pairs):
            yield _group_by_asset(numeric, pairs)
            yield _group_by_asset(numeric, [pair[::-1] for pair in pairs])


def best_prices(fields: dict[int, str]) -> list[int]:
    """Return the columns whose heading ranks first among those for a price."""
    keys = {column: heading_key(heading) for column, heading in fields.items()}
    best = next((field for field in PRICE_FIELDS if field in keys.values()), None)
    return [column for column, key in keys.items() if key == best]
