"""Read one or several tables of prices or returns into a `Market`.

This is the top of the pipeline: each table is read (`single_table`), the assets are put on common
dates (`alignment`), and gross returns are formed (`gross_returns`). Notes say what was read.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jackgap.errors import InputError, counted, listed
from jackgap.inputs.choices import TableChoices
from jackgap.inputs.markets.alignment import align_panels
from jackgap.inputs.markets.files import list_tables, name_from_path
from jackgap.inputs.markets.gross_returns import KIND_NAMES, historical_market
from jackgap.inputs.markets.market import Market, check_asset_count
from jackgap.inputs.markets.moments import read_json_moments
from jackgap.inputs.markets.panel import Panel
from jackgap.inputs.markets.single_table import TableContents, read_blocks, read_table
from jackgap.inputs.names import NameIndex

#: The maximum number of assets, or of notes on single tables, that are listed.
MAX_LISTED = 15


def read_market(
    source: Any, choices: TableChoices, assets: object, periods_per_year: float | None
) -> Market:
    """Read market data from a file, a folder, a list of files, a table or a mapping of tables."""
    notes: list[str] = []
    # It is gone through more than once.
    assets = list(assets) if isinstance(assets, Iterator) else assets
    if (sources := list_tables(source, notes)) is not None:
        readings = list(_read_each(sources, choices, assets, periods_per_year))
        label = str(source) if isinstance(source, Path) else counted(len(sources), "table")
    else:
        is_file = isinstance(source, Path)
        is_json = is_file and source.suffix.lower() == ".json"
        content = read_json_moments(source) if is_json else read_blocks(source, choices)
        if isinstance(content, Market):
            choices.refuse(["excess_over", "field"], "is for a table of prices or returns")
            return content.only(assets)
        name = name_from_path(source) if is_file else "the table"
        readings = [read_table(content, choices, assets, periods_per_year, name)]
        label = readings[0].source
        del content
    names = NameIndex([name for reading in readings for name in reading.names], "asset")
    chosen = [names.names[k] for k in names.select(assets, "--assets")]
    if choices.field and not any(reading.is_chosen_field for reading in readings):
        raise InputError(f"--field: no table has a column of numbers {choices.field!r}.")
    unopened = len(sources or readings) - len(readings)
    if dropped := unopened + len(names.names) - len(chosen):
        notes.append(f"Dropped {counted(dropped, 'asset')} not in --assets.")
    readings = [reading for reading in readings if reading.panel]
    _check_distinct(readings)
    kind, panels = _common_kind(readings), [each.panel for each in readings if each.panel]
    panel = align_panels(panels, notes) if choices.aligns_dates else panels[0]
    if choices.excess_over is not None:
        riskless = names.names[names.index(choices.excess_over, "--excess-over")]
        panel = _add_riskless_return(panel, riskless, kind, is_asset=riskless in chosen)
        notes.append(f"Added {riskless!r} back to the return of every other asset.")
    check_asset_count(len(panel.assets), label)
    history = historical_market(panel, kind, label, periods_per_year, choices.usable_returns)
    summary, *remarks = history.notes
    listing = f"Assets: {listed(panel.assets, MAX_LISTED)}."
    notes = [summary, listing, *_merge_messages(readings, "notes"), *notes, *remarks]
    warnings = [*_merge_messages(readings, "warnings"), *history.warnings]
    return replace(history, notes=notes, warnings=warnings)


def _read_each(
    sources: list[tuple[str, Any]],
    choices: TableChoices,
    assets: object,
    periods_per_year: float | None,
) -> Iterator[TableContents]:
    """Read each of several tables. A file that --assets leaves out is not opened."""
    names = NameIndex([name for name, _ in sources], "asset")
    riskless = [choices.excess_over] if choices.excess_over else []
    if assets is not None and names.has_all(assets) and names.has_all(riskless):
        sources = [sources[k] for k in sorted({*names.among(assets), *names.among(riskless)})]
    for name, source in sources:
        content, label = read_blocks(source, choices), source if isinstance(source, Path) else name
        if isinstance(content, Market) or all(block.date_column is None for block in content):
            raise InputError(
                f"{label} has no dates, so it cannot be lined up with other tables. If it is no "
                "asset's, move it, or name the others with --assets."
            )
        if not isinstance(source, Path):
            for block in content:
                block.grid = replace(block.grid, source=f"the table {name!r}")
        yield read_table(content, choices, assets, periods_per_year, name, is_part=True)


def _check_distinct(readings: list[TableContents]) -> None:
    """Refuse an asset that is in two tables."""
    seen: dict[str, TableContents] = {}
    for reading in readings:
        for name in reading.panel.assets if reading.panel else ():
            if seen.setdefault(name, reading) is not reading:
                raise InputError(
                    f"the asset {name!r} is in both {seen[name].source} and {reading.source}. "
                    "Rename or remove one, or leave both out of --assets."
                )


def _common_kind(readings: list[TableContents]) -> str:
    """Return the kind of values that all the tables hold, or refuse if that is in doubt."""
    kinds = {reading.kind: reading for reading in reversed(readings) if reading.kind}
    if len(kinds) > 1:
        both = " and ".join(
            f"{reading.source} {KIND_NAMES[kind]}" for kind, reading in kinds.items()
        )
        raise InputError(
            f"the tables seem to hold different kinds of numbers: {both}. Make them alike, or if "
            "they are, say which with --values."
        )
    for reading in readings:
        assert reading.panel
        # Beside others, a fund whose price stays near 1 is a price too.
        is_like = "prices" in kinds and not (reading.panel.values <= 0).any()
        if not (reading.kind or is_like):
            known = reading.panel.values[~np.isnan(reading.panel.values)]
            extent = f", from {known.min():g} to {known.max():g}," if known.size else ""
            raise InputError(
                f"the numbers in {reading.source}{extent} could be of more than one kind. Say "
                "which with --values prices, returns (0.05), percent (5), gross (1.05) or log."
            )
        if reading.unparsed_dates and "prices" in kinds:
            raise InputError(
                f"{reading.unparsed_dates} as a date, and the order of prices matters. Write dates "
                "like 2020-01-31, or remove the column and put the oldest row first."
            )
    return str(next(iter(kinds)))


def _add_riskless_return(panel: Panel, riskless: str, kind: str, *, is_asset: bool) -> Panel:
    """Turn excess into total returns, and drop the riskless column unless it is an asset."""
    if kind in ("prices", "gross"):
        raise InputError(
            f"--excess-over adds one return to others, but the values are {KIND_NAMES[kind]}. "
            "Leave it out, or give --values."
        )
    column = panel.assets.index(riskless)
    values = panel.values + panel.values[:, [column]]
    values[:, column] = panel.values[:, column]
    kept = [k for k in range(len(panel.assets)) if is_asset or k != column]
    assets, origins = [panel.assets[k] for k in kept], [panel.origins[k] for k in kept]
    return replace(
        panel, assets=assets, values=values[:, kept], rows=panel.rows[:, kept], origins=origins
    )


def _merge_messages(readings: list[TableContents], what: str) -> list[str]:
    """Merge the tables' notes or warnings, giving a sentence that several share only once."""
    if len(readings) == 1:
        return list(getattr(readings[0], what))
    whose = defaultdict(list)
    for reading in readings:
        for sentence in getattr(reading, what):
            whose[sentence].append(Path(reading.source).name)
    merged = [
        f"{'Every table' if len(tables) == len(readings) else listed(tables, 3)}: {sentence}"
        for sentence, tables in whose.items()
    ]
    more = [f"{len(merged) - MAX_LISTED} more such sentences are left out."]
    return merged if len(merged) <= MAX_LISTED else merged[:MAX_LISTED] + more
