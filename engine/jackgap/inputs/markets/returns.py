"""From one table of prices or returns, or from several, to a market. It says what was read."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jackgap.errors import InputError, counted, listed
from jackgap.inputs.choices import TableChoices
from jackgap.inputs.markets.alignment import aligned
from jackgap.inputs.markets.files import Part, name_of, parts_of
from jackgap.inputs.markets.market import Market, check_asset_count
from jackgap.inputs.markets.moments import read_json_moments
from jackgap.inputs.markets.panel import Panel
from jackgap.inputs.markets.periods import KIND_NAMES, history_of
from jackgap.inputs.markets.reading import Reading, blocks_in, reading_of
from jackgap.inputs.names import Names

MOST_NAMED = 15


def read_market(
    source: Any, choices: TableChoices, assets: object, periods_per_year: float | None
) -> Market:
    notes: list[str] = []
    # It is gone through more than once.
    assets = list(assets) if isinstance(assets, Iterator) else assets
    if (parts := parts_of(source, notes)) is not None:
        readings = list(_readings(parts, choices, assets, periods_per_year))
        label = str(source) if isinstance(source, Path) else counted(len(parts), "table")
    else:
        is_file = isinstance(source, Path)
        is_json = is_file and source.suffix.lower() == ".json"
        found = read_json_moments(source) if is_json else blocks_in(source, choices)
        if isinstance(found, Market):
            choices.refuse(["excess_over", "field"], "is for a table of prices or returns")
            return found.only(assets)
        name = name_of(source) if is_file else "the table"
        readings = [reading_of(found, choices, assets, periods_per_year, name)]
        label = readings[0].source
        del found
    names = Names([name for reading in readings for name in reading.names], "asset")
    chosen = [names.names[k] for k in names.chosen(assets, "--assets")]
    if choices.field and not any(reading.has_field for reading in readings):
        raise InputError(f"--field: no table has a column of numbers {choices.field!r}.")
    unopened = len(parts or readings) - len(readings)
    if dropped := unopened + len(names.names) - len(chosen):
        notes.append(f"Dropped {counted(dropped, 'asset')} not in --assets.")
    readings = [reading for reading in readings if reading.panel]
    _check_distinct(readings)
    kind, panels = _common_kind(readings), [own.panel for own in readings if own.panel]
    panel = aligned(panels, notes) if choices.aligns_dates else panels[0]
    if choices.excess_over is not None:
        riskless = names.names[names.index(choices.excess_over, "--excess-over")]
        panel = _added_back(panel, riskless, kind, is_asset=riskless in chosen)
        notes.append(f"Added {riskless!r} back to the return of every other asset.")
    check_asset_count(len(panel.assets), label)
    history = history_of(panel, kind, label, periods_per_year, choices.usable_returns)
    return replace(
        history,
        notes=[
            history.notes[0],
            f"Assets: {listed(panel.assets, MOST_NAMED)}.",
            *_gathered(readings, "notes"),
            *notes,
            *history.notes[1:],
        ],
        warnings=[*_gathered(readings, "warnings"), *history.warnings],
    )


def _readings(
    parts: list[Part], choices: TableChoices, assets: object, periods_per_year: float | None
) -> Iterator[Reading]:
    """A file that --assets leaves out is not opened."""
    names = Names([part.name for part in parts], "asset")
    if assets is not None and names.has_all(assets):
        riskless = [choices.excess_over] if choices.excess_over else []
        if names.has_all(riskless):
            parts = [parts[k] for k in sorted({*names.among(assets), *names.among(riskless)})]
    for name, source in parts:
        found, label = blocks_in(source, choices), source if isinstance(source, Path) else name
        if isinstance(found, Market) or all(block.date_column is None for block in found):
            raise InputError(
                f"{label} has no dates, so it cannot be lined up with other tables. If it is no "
                "asset's, move it, or name the others with --assets."
            )
        if not isinstance(source, Path):
            for block in found:
                block.grid = replace(block.grid, source=f"the table {name!r}")
        yield reading_of(found, choices, assets, periods_per_year, name, is_part=True)


def _check_distinct(readings: list[Reading]) -> None:
    seen: dict[str, Reading] = {}
    for reading in readings:
        for name in reading.panel.assets if reading.panel else ():
            if seen.setdefault(name, reading) is not reading:
                raise InputError(
                    f"the asset {name!r} is in both {seen[name].source} and {reading.source}. "
                    "Rename or remove one, or leave both out of --assets."
                )


def _common_kind(readings: list[Reading]) -> str:
    kinds = {reading.kind: reading for reading in reversed(readings) if reading.kind}
    if len(kinds) > 1:
        both = " and ".join(f"{own.source} {KIND_NAMES[kind]}" for kind, own in kinds.items())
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
        if reading.unread_dates and "prices" in kinds:
            raise InputError(
                f"{reading.unread_dates} as a date, and the order of prices matters. Write dates "
                "like 2020-01-31, or remove the column and put the oldest row first."
            )
    return str(next(iter(kinds)))


def _added_back(panel: Panel, riskless: str, kind: str, *, is_asset: bool) -> Panel:
    if kind in ("prices", "gross"):
        raise InputError(
            f"--excess-over adds one return to others, but the values are {KIND_NAMES[kind]}. "
            "Leave it out, or give --values."
        )
    own = panel.assets.index(riskless)
    values = panel.values + panel.values[:, [own]]
    values[:, own] = panel.values[:, own]
    kept = [k for k in range(len(panel.assets)) if is_asset or k != own]
    assets, origins = [panel.assets[k] for k in kept], [panel.origins[k] for k in kept]
    return replace(
        panel, assets=assets, values=values[:, kept], rows=panel.rows[:, kept], origins=origins
    )


def _gathered(readings: list[Reading], what: str) -> list[str]:
    """A sentence that several tables share is said once."""
    if len(readings) == 1:
        return list(getattr(readings[0], what))
    whose = defaultdict(list)
    for reading in readings:
        for sentence in getattr(reading, what):
            whose[sentence].append(Path(reading.source).name)
    said = [
        f"{'Every table' if len(own) == len(readings) else listed(own, 3)}: {sentence}"
        for sentence, own in whose.items()
    ]
    more = [f"{len(said) - MOST_NAMED} more such sentences are left out."]
    return said if len(said) <= MOST_NAMED else said[:MOST_NAMED] + more
