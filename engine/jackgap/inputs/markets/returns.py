"""Read a table of prices or returns, and say what was read."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, listed
from jackgap.inputs.choices import TableChoices
from jackgap.inputs.markets.calendar import Calendar, calendar_of
from jackgap.inputs.markets.columns import Layout, layout_of
from jackgap.inputs.markets.kinds import inferred_kind
from jackgap.inputs.markets.market import Market
from jackgap.inputs.markets.moments import moments_in, read_json_moments
from jackgap.inputs.markets.panel import Panel, counted, panel_of
from jackgap.inputs.tables.blocks import Block, filled, find_blocks
from jackgap.inputs.tables.grid import grids_of

#: How Kenneth French's library writes a missing return, and how its files begin.
SENTINELS = (-99.99, -999.0)
FRENCH_PREAMBLE = ("this file was created", "missing data are indicated")
KIND_NAMES = {
    "prices": "prices",
    "returns": "returns as fractions",
    "percent": "returns in percent",
    "gross": "gross returns",
}
MOST_NAMED = 15
#: A gain in one period that is more likely a split or a wrong unit.
SUSPECT_GROSS = 5.0


def read_market(
    source: Any, choices: TableChoices, assets: object, periods_per_year: float | None
) -> Market:
    if isinstance(source, Path) and source.suffix.lower() == ".json":
        return read_json_moments(source).only(assets)
    small: list[list[Block]] = []
    for grid in grids_of(source, choices.sheet, choices.encoding):
        if moments := moments_in(grid, choices.decimal):
            return moments.only(assets)
        blocks = [block for block in find_blocks(grid) if block.rows]
        # A cover sheet may hold a few numbers.
        if any(len(block.rows) >= 3 and block.date_column is not None for block in blocks):
            return _market(blocks, choices, assets, periods_per_year)
        small += [blocks] if blocks else []
    if not small:
        name = source if isinstance(source, Path) else "the data"
        raise InputError(
            f"{name} holds no table of numbers. It needs a row of asset names, then a row for each "
            "period."
        )
    longest = max(small, key=lambda blocks: len(blocks[0].rows))
    return _market(longest, choices, assets, periods_per_year)


def _market(
    blocks: list[Block], choices: TableChoices, assets: object, periods_per_year: float | None
) -> Market:
    block, notes = _chosen_block(blocks, choices.table)
    layout = layout_of(block)
    panel = panel_of(block, layout, choices, assets, notes)
    calendar = calendar_of(panel.dates) if panel.dates else Calendar("", None, np.zeros(1, bool))
    periods_per_year = periods_per_year or calendar.periods_per_year
    kind = _kind(panel, blocks[0], layout, choices.values, periods_per_year, notes)
    gross, dates = _gross_returns(panel, kind), panel.dates
    usable = np.isnan(gross).sum(axis=1) == 0
    if kind == "prices" and layout.unread_dates is not None:
        cell = block.rows[0], layout.unread_dates
        raise InputError(
            f"{block.grid.place(*cell)}: cannot read {str(block.grid.cell(*cell))!r} as a date, "
            "and the order of prices matters. Write dates like 2020-01-31, or remove the column "
            "and put the oldest row first."
        )
    if kind == "prices":
        dates = dates and dates[1:]
        if gaps := int((usable & calendar.after_gap).sum()):
            notes.append(f"Dropped {counted(gaps, 'return')} that would span a gap in the dates.")
        usable &= ~calendar.after_gap
    notes += _incomplete(panel, gross)
    if usable.sum() < 2:
        raise InputError(
            f"{block.grid.source} has {counted(int(usable.sum()), 'period')} in which every asset "
            f"has a return, and needs 2. {' '.join(_incomplete(panel, gross))} Change --assets, "
            "--start or --end."
        )
    span = "with no dates, taken as oldest first" if kind == "prices" else "with no dates"
    if dates:
        first, last = (dates[k] for k in np.flatnonzero(usable)[[0, -1]])
        is_monthly = first.day == last.day == 1 and (periods_per_year or 99) <= 12
        form = "%Y-%m" if is_monthly else "%Y-%m-%d"
        span = f"from {first:{form}} to {last:{form}}"
    frequency = calendar.frequency or "frequency unknown; see --periods-per-year"
    summary = (
        f"Read {block.grid.source} as {KIND_NAMES[kind]}: {counted(len(panel.assets), 'asset')} "
        f"and {usable.sum()} periods ({frequency}) {span}."
    )
    names = listed(panel.assets, MOST_NAMED)
    notes = [summary, f"Assets: {names}.", *block.grid.notes, *layout.notes, *notes]
    warnings = _suspect(panel, gross, usable, kind)
    return Market(panel.assets, gross[usable], None, None, periods_per_year, notes, warnings)


def _chosen_block(blocks: list[Block], wanted: str | None) -> tuple[Block, list[str]]:
    titles = [block.title for block in blocks]
    index = next((k for k, block in enumerate(blocks) if block.date_column is not None), 0)
    if wanted:
        words = wanted.casefold().split()
        matches = [k for k, title in enumerate(titles) if all(w in title.casefold() for w in words)]
        if wanted.isdecimal():
            matches = [int(wanted) - 1] if 1 <= int(wanted) <= len(blocks) else []
        if len(matches) != 1:
            listing = "; ".join(f"{k + 1}: {title or 'untitled'}" for k, title in enumerate(titles))
            raise InputError(
                f"--table {wanted} fits {len(matches)} tables of {blocks[0].grid.source}. Give one "
                f"number or title from {listing}."
            )
        index = matches[0]
    block, notes = blocks[index], []
    if len(blocks) > 1:
        title = f" ({block.title})" if block.title else ""
        notes.append(f"This is table {index + 1} of {len(blocks)}{title}; --table picks another.")
    if block.ignored:
        first = str(filled(block.grid.rows[min(block.ignored)])[0])[:40]
        notes.append(
            f"Dropped {counted(len(block.ignored), 'row')} of text or totals, from {first!r}."
        )
    return block, notes


def _kind(
    panel: Panel,
    first: Block,
    layout: Layout,
    given: str | None,
    periods_per_year: float | None,
    notes: list[str],
) -> str:
    """The kind of the values. Leaves NaN for sentinels, and percent in percent."""
    values = panel.values
    if panel.percent.any():
        bare = ~panel.percent & ~np.isnan(values) & (values != 0) & ~np.isin(values, SENTINELS)
        if given is None or given == "prices":
            odd = panel.percent if given or bare.sum() > panel.percent.sum() else bare
            panel.refuse(
                odd, "unlike the rest in its percent sign. Make them alike, or give --values."
            )
        if given in (None, "percent"):
            values[panel.percent] *= 100
        given = given or ("gross" if np.nanmedian(values) > 50 else "percent")
        if given == "gross" and np.nanmedian(values) > 50:
            values /= 100
    sentinels = np.isin(values.round(6), SENTINELS)
    if sentinels.any():
        values[sentinels] = np.nan
        notes.append(f"Took {counted(int(sentinels.sum()), 'value')} of -99.99 or -999 as missing.")
    if given:
        return given
    preamble = " ".join(str(cell) for row in first.above for cell in first.grid.rows[row]).lower()
    if any(phrase in preamble for phrase in FRENCH_PREAMBLE) and (values < 0).any():
        return "percent"
    kind = inferred_kind(values, periods_per_year)
    # Returns that were computed from quotes keep the quotes' headings.
    if layout.kind == "prices" and kind is None and not _are_signed(values):
        return "prices"
    if layout.kind == "percent" and (_are_signed(values) or np.nanmedian(values) < 50):
        return "percent"
    if kind and not (layout.kind and kind == "gross") and layout.kind != "percent":
        return kind
    known = values[~np.isnan(values)]
    extent = f", from {known.min():g} to {known.max():g}," if known.size else ""
    raise InputError(
        f"the numbers in {panel.grid.source}{extent} could be of more than one kind. Say which "
        "with --values prices, returns (0.05), percent (5) or gross (1.05)."
    )


def _are_signed(values: Floats) -> bool:
    return bool((values < 0).sum() > 0.1 * (values > 0).sum())


def _gross_returns(panel: Panel, kind: str) -> Floats:
    values = panel.values
    if kind == "prices":
        panel.refuse(
            values <= 0, "and a price must be above 0. Mend it, empty it, or give --values."
        )
        return values[1:] / values[:-1]
    gross = {"returns": 1 + values, "percent": 1 + values / 100, "gross": values}[kind]
    panel.refuse(
        gross < 0, f"a loss of more than everything as {KIND_NAMES[kind]}. Check --values."
    )
    return gross


def _incomplete(panel: Panel, gross: Floats) -> list[str]:
    missing = np.isnan(gross)
    if not missing.any():
        return []
    counts: Sequence[int] = missing.sum(axis=0).tolist()
    worst = sorted((k for k in range(len(counts)) if counts[k]), key=lambda k: -counts[k])[:3]
    culprits = ", ".join(f"{panel.assets[k]} lacks {counts[k]}" for k in worst)
    dropped = counted(int(missing.any(axis=1).sum()), "period")
    return [f"Dropped {dropped} in which some asset has no return ({culprits})."]


def _suspect(panel: Panel, gross: Floats, usable: np.ndarray, kind: str) -> list[str]:
    extreme = usable[:, None] & ((gross > SUSPECT_GROSS) | (gross < 1 / SUSPECT_GROSS))
    if not extreme.any():
        return []
    period, asset = np.argwhere(extreme)[0]
    place = panel.grid.place(
        int(panel.rows[period + (kind == "prices"), asset]), panel.columns[asset]
    )
    return [
        f"{place}: {panel.assets[asset]!r} returns {gross[period, asset] - 1:+.0%} in one period "
        f"({extreme.sum()} such in all). Check for a split, a slip, or the wrong --values."
    ]
