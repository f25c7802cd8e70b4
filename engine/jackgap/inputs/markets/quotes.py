"""Tables of quotes, which have several fields for an asset: open, high, low, close and so on."""

import re
from collections import defaultdict
from pathlib import PurePath

from jackgap.inputs.markets.headings import ADJUSTED_FIELDS, FIELDS, PRICE_FIELDS, key


def _split(heading: str) -> tuple[str, str] | None:
    """(asset, field) from AAPL.Close, Close_AAPL or ('Adj Close', 'AAPL')."""
    splits = []
    for gap in re.finditer(r"[\s._,:'()|/-]+", heading := heading.strip("()' ")):
        left, right = heading[: gap.start()], heading[gap.end() :]
        splits += [(name, key(f)) for name, f in ((left, right), (right, left)) if key(f) in FIELDS]
    return max(splits, key=lambda split: len(split[1]), default=None)


def _are_fields(headings: list[str]) -> bool:
    keys = list(map(key, headings))
    known = [name for name in keys if name in FIELDS]
    has_close = any("close" in name for name in known)
    # LOW, OPEN and LAST are tickers too.
    if not has_close and all(heading.isupper() and len(heading) <= 5 for heading in headings):
        return False
    is_sure = len(known) >= 0.7 * len(keys) or len(set(known)) >= (2 if has_close else 3)
    return is_sure and any(name in PRICE_FIELDS for name in known)


def _quotes(levels: list[list[str]], numeric: list[int], source: str) -> list[tuple[str, str]]:
    """Each column's asset and field; nothing if the table has one column for an asset."""
    spread = []
    for level in levels[-2:]:
        # A merged heading stands only above its first column.
        names: list[str] = []
        for column in numeric:
            names.append(level[column] or (names[-1] if names else ""))
        spread.append(names)
    for k in reversed(range(len(spread))):
        if _are_fields(spread[k]):
            keys = list(map(key, spread[k]))
            alone = [PurePath(source.partition(", sheet")[0]).stem] * len(keys)
            return list(zip(spread[1 - k] if len(spread) == 2 else alone, keys, strict=True))
    splits = [_split(levels[-1][column]) for column in numeric] if levels else [None]
    return [] if None in splits else list(filter(None, splits))


def price_columns(
    levels: list[list[str]], numeric: list[int], source: str
) -> tuple[list[tuple[str, int]], str]:
    """Each asset with the column of its best price, and a name for the fields that were taken."""
    ranked = defaultdict(list)
    for column, (asset, field) in zip(numeric, _quotes(levels, numeric, source), strict=False):
        if field in PRICE_FIELDS:
            ranked[asset].append((PRICE_FIELDS.index(field), column))
    chosen = [
        (asset, *own) for asset, all_ in ranked.items() for own in all_ if own[0] == min(all_)[0]
    ]
    used = {"adjusted close" if rank < len(ADJUSTED_FIELDS) else "close" for _, rank, _ in chosen}
    return [(asset, column) for asset, _, column in chosen], " or ".join(sorted(used))
