"""Headings that give each column an asset and a field: open, high, low, close and so on."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

from jackgap.inputs.markets.headings import FIELDS, PRICE_FIELDS, key

#: For each asset, its columns with the headings of their fields.
Quotes: TypeAlias = dict[str, dict[int, str]]
GAP = re.compile(r"[\s._,:'()|/-]+")


def _splits(heading: str) -> list[tuple[str, str]]:
    heading = heading.strip("()' ")
    return [(heading[: gap.start()], heading[gap.end() :]) for gap in GAP.finditer(heading)]


def _split(heading: str) -> tuple[str, str] | None:
    """(asset, field) from AAPL.Close, Close_AAPL or ('Adj Close', 'AAPL')."""
    pairs = (pair for split in _splits(heading) for pair in (split, split[::-1]))
    known = [(name, field) for name, field in pairs if key(field) in FIELDS]
    return max(known, key=lambda pair: len(key(pair[1])), default=None)


def _are_fields(headings: list[str]) -> bool:
    keys = list(map(key, headings))
    known = [name for name in keys if name in FIELDS]
    has_close = any("close" in name for name in known)
    # LOW, OPEN and LAST are tickers too.
    if not has_close and all(heading.isupper() and len(heading) <= 5 for heading in headings):
        return False
    is_sure = len(known) >= 0.7 * len(keys) or len(set(known)) >= (2 if has_close else 3)
    return is_sure and any(name in PRICE_FIELDS for name in known)


def _spread(levels: list[list[str]], numeric: list[int]) -> list[list[str]]:
    """A merged heading stands only above its first column."""
    spread: list[list[str]] = []
    for level in levels[-2:]:
        spread.append([])
        for column in numeric:
            spread[-1].append(level[column] or (spread[-1] or [""])[-1])
    return spread


def _grouped(numeric: list[int], pairs: list[tuple[str, str]]) -> Quotes:
    quotes: Quotes = defaultdict(dict)
    for column, (asset, field) in zip(numeric, pairs, strict=True):
        quotes[asset][column] = field
    return dict(quotes)


def known_quotes(levels: list[list[str]], numeric: list[int], alone: str) -> Quotes:
    """Empty unless the headings are fields that we know. A single asset is called ``alone``."""
    spread = _spread(levels, numeric)
    for k in reversed(range(len(spread))):
        if _are_fields(spread[k]):
            assets = spread[1 - k] if len(spread) == 2 else [alone] * len(numeric)
            fields = spread[k] if len(spread) == 2 else [levels[-1][own] for own in numeric]
            return _grouped(numeric, list(zip(assets, fields, strict=True)))
    pairs = []
    for column in numeric if levels else ():
        if not (pair := _split(levels[-1][column])):
            return {}
        pairs.append(pair)
    return _grouped(numeric, pairs) if any(key(own) in PRICE_FIELDS for _, own in pairs) else {}


def possible_quotes(levels: list[list[str]], numeric: list[int]) -> Iterator[Quotes]:
    """The ways in which headings of any language cross several assets with several fields."""
    spread, pairings = _spread(levels, numeric), []
    if len(spread) == 2:
        pairings.append(list(zip(*spread, strict=True)))
    if spread and all(splits := list(map(_splits, spread[-1]))):
        pairings += [[own[k] for own in splits] for k in (0, -1)]
    for pairs in pairings:
        first, second = (len(set(part)) for part in zip(*pairs, strict=True))
        if min(first, second) > 1 and first * second == len(set(pairs)) == len(pairs):
            yield _grouped(numeric, pairs)
            yield _grouped(numeric, [pair[::-1] for pair in pairs])


def best_prices(fields: dict[int, str]) -> list[int]:
    """The columns whose heading is the best of those for a price."""
    ranks = {
        k: PRICE_FIELDS.index(key(own)) for k, own in fields.items() if key(own) in PRICE_FIELDS
    }
    return [column for column, rank in ranks.items() if rank == min(ranks.values())]
