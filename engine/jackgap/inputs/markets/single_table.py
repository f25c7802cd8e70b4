"""Read one file or DataFrame of prices or returns: its table, its assets and its kind of values."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jackgap.errors import InputError, counted, suggestion
from jackgap.inputs.choices import TableChoices
from jackgap.inputs.markets.asset_layout import AssetLayout
from jackgap.inputs.markets.calendar import infer_calendar
from jackgap.inputs.markets.long_format import asset_column, long_layout
from jackgap.inputs.markets.market import Market
from jackgap.inputs.markets.moments import read_moments
from jackgap.inputs.markets.panel import Panel, extract_panel
from jackgap.inputs.markets.table import MarketTable
from jackgap.inputs.markets.value_kinds import are_signed, infer_value_kind
from jackgap.inputs.markets.wide_format import wide_layout
from jackgap.inputs.names import NameIndex
from jackgap.inputs.tables.blocks import DataBlock, find_blocks, non_missing
from jackgap.inputs.tables.formats import read_grids

#: How Kenneth French's data library writes a missing return.
SENTINELS = (-99.99, -999.0)
#: How the files of that library begin. Its returns are in percent.
FRENCH_PREAMBLE = ("this file was created", "missing data are indicated")
#: Words that suggest logarithmic returns.
LOG_WORD = re.compile(
    r"(?<![a-z])(?:(?:log|ln)[\W_]*(?:ret|rend|r\b|diff|price|close)|lo?g?ret(?![a-z])|logarithm)|"
    r"ret(?:urn)?s?[\W_]*(?:log|ln)(?![a-z])|continuously compounded|\u5bf9\u6570|\u5bfe\u6570",
    re.IGNORECASE,
)
#: Words that suggest returns in excess of a riskless one.
EXCESS_WORD = re.compile(
    r"excess|(?<![a-z])(?:ex|xs?)[\W_]?ret|(?:-|_|minus ?|mkt\.?)rf(?![a-z])|\u00fcberrendite|"
    r"\u8d85[\u989d\u904e]",
    re.IGNORECASE,
)


#: The names of a column of riskless returns.
RISKLESS_NAME = re.compile(r"rf|r_f|risk.?free.*", re.IGNORECASE)


@dataclass
class TableContents:
    """The assets and values that were read from one table, with notes and warnings."""

    source: str
    #: All its assets, and the numbers of those that were wanted, if any were.
    names: list[str]
    panel: Panel | None = None
    #: None if the numbers could be of more than one kind.
    kind: str | None = None
    is_chosen_field: bool = False
    #: What to say of its order if it has prices, and dates that we cannot read.
    unparsed_dates: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_blocks(source: Any, choices: TableChoices) -> list[DataBlock] | Market:
    """Return the data blocks of the first sheet that has a dated one, or the moments it holds."""
    small: list[list[DataBlock]] = []
    for grid in read_grids(source, choices.sheet, choices.encoding):
        if moments := read_moments(grid, choices.decimal):
            return moments
        blocks = [block for block in find_blocks(grid) if block.rows]
        # A cover sheet may hold a few numbers.
        if any(len(block.rows) >= 3 and block.date_column is not None for block in blocks):
            return blocks
        small += [blocks] if blocks else []
    if not small:
        raise InputError(
            f"{source if isinstance(source, Path) else 'the data'} holds no table of numbers. It "
            "needs a row of asset names, then a row for each period."
        )
    return max(small, key=lambda blocks: len(blocks[0].rows))


def read_table(
    blocks: list[DataBlock],
    choices: TableChoices,
    wanted: object,
    periods_per_year: float | None,
    name: str,
    *,
    is_part: bool = False,
) -> TableContents:
    """Read the ``wanted`` assets from the block that --table picks, and infer the kind of values.

    One security's quotes get this ``name``. If the table ``is_part`` of several, any lone asset
    does.
    """
    block, notes = _choose_block(blocks, choices.table)
    grid, table = block.grid, MarketTable.of(block, choices)
    column = asset_column(table)
    is_named = is_part and NameIndex([name], "asset").among(wanted)
    if column is None:
        layout = wide_layout(table, name, None if is_named else wanted)
    else:
        layout = long_layout(table, column)
    if is_part and len(layout.names) == 1:
        layout.names = [name]
    numeric = [table.headings[k] for k, content in table.contents.items() if content == "numbers"]
    if (
        choices.field
        and is_part
        and not layout.is_chosen_field
        and len(numeric) > len(layout.names)
    ):
        layout.warnings.append(f"It has no --field {choices.field}, and was read without that.")
    if choices.field and not (layout.is_chosen_field or is_part):
        hint = suggestion(choices.field, filter(None, numeric)) if table.levels else ""
        raise InputError(
            f"--field: {grid.source} has no column of numbers {choices.field!r}. {hint}"
        )
    names = NameIndex(layout.names, "asset")
    chosen = names.among(wanted) if wanted is not None else list(range(len(layout.names)))
    if choices.excess_over is not None:
        chosen = sorted({*chosen, *names.among([choices.excess_over])})
    reading = TableContents(grid.source, layout.names, is_chosen_field=layout.is_chosen_field)
    if not chosen:
        return reading
    reading.notes = notes = [*grid.notes, *layout.notes, *notes]
    reading.warnings = layout.warnings
    panel, percent = extract_panel(table, layout, chosen, notes)
    if not periods_per_year and panel.dates is not None:
        periods_per_year = infer_calendar(_priced_dates(panel)).periods_per_year
    given = _apply_percent_signs(panel, percent, choices.values, notes)
    reading.panel = panel
    reading.kind = given or _infer_kind(panel, blocks[0], layout, periods_per_year)
    headings = panel.assets if layout.headings is layout.names else layout.headings
    _check_log_and_excess(reading, headings, [block.title, name.replace("_", " ")], choices)
    if layout.unparsed_dates is not None:
        cell = block.rows[0], layout.unparsed_dates
        reading.unparsed_dates = f"{grid.place(*cell)}: cannot read {str(grid.cell(*cell))!r}"
    return reading


def _priced_dates(panel: Panel) -> np.ndarray:
    """Return the dates of the asset that has the most values."""
    is_known = ~np.isnan(panel.values)
    return np.asarray(panel.dates)[is_known[:, is_known.sum(axis=0).argmax()]]


def _choose_block(blocks: list[DataBlock], wanted: str | None) -> tuple[DataBlock, list[str]]:
    """Pick the block that --table names, or else the first with dates, with notes on the rest."""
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
        first = str(non_missing(block.grid.rows[min(block.ignored)])[0])[:40]
        notes.append(
            f"Dropped {counted(len(block.ignored), 'row')} of text or totals, from {first!r}."
        )
    return block, notes


def _apply_percent_signs(
    panel: Panel, percent: np.ndarray, given: str | None, notes: list[str]
) -> str | None:
    """Rescale values with percent signs and blank the `SENTINELS`, in place.

    Return the kind of values that is ``given``, or that the signs show.
    """
    values = panel.values
    if percent.any():
        bare = ~percent & ~np.isnan(values) & (values != 0) & ~np.isin(values, SENTINELS)
        if given is None or given == "prices":
            has_crsp_prices = bool(given or bare.sum() > percent.sum())
            problem = "unlike the rest in its percent sign. Make them alike, or give --values."
            panel.refuse(percent if has_crsp_prices else bare, problem, "%" * has_crsp_prices)
        if given in (None, "percent", "log-percent"):
            values[percent] *= 100
        given = given or ("gross" if np.nanmedian(values) > 50 else "percent")
        if given == "gross" and np.nanmedian(values) > 50:
            values /= 100
    if (values < -99).any() and (sentinels := np.isin(values.round(6), SENTINELS)).any():
        values[sentinels] = np.nan
        notes.append(f"Took {counted(sentinels.sum(), 'value')} of -99.99 or -999 as missing.")
    return given


def _infer_kind(
    panel: Panel, first: DataBlock, layout: AssetLayout, periods_per_year: float | None
) -> str | None:
    """Infer the kind of values from the numbers, the headings and the file's preamble."""
    values = panel.values
    preamble = " ".join(str(cell) for row in first.above for cell in first.grid.rows[row]).lower()
    if any(phrase in preamble for phrase in FRENCH_PREAMBLE) and (values < 0).any():
        return "percent"
    kind = infer_value_kind(values, periods_per_year)
    # Returns that were computed from quotes keep the quotes' headings.
    if layout.kind == "prices" and kind is None and not are_signed(values):
        return "prices"
    if layout.kind == "percent" and (are_signed(values) or np.nanmedian(values) < 50):
        return "percent"
    return kind if not (layout.kind and kind == "gross") and layout.kind != "percent" else None


def _check_log_and_excess(
    reading: TableContents, headings: list[str], titles: list[str], choices: TableChoices
) -> None:
    """Act on headings that suggest logarithmic or excess returns, which no number can show."""
    words = [*headings, *titles]
    logs = list(filter(LOG_WORD.search, words))
    excesses = list(filter(EXCESS_WORD.search, words))
    if logs and choices.values is None:
        if reading.kind in ("returns", "percent") and logs[: len(headings)] == headings:
            plain = reading.kind
            reading.kind = "log" if plain == "returns" else "log-percent"
            advice = f"and were read so. Confirm that with --values {reading.kind}, or give {plain}"
        elif reading.kind == "prices":
            advice = "but were read as prices. If they are, undo the logarithm first"
        else:
            advice = "but were not read so. If they all are, give --values log"
        reading.warnings.append(f"{logs[0]!r} suggests that the values are logarithms, {advice}.")
    if excesses and choices.excess_over is None and reading.kind != "prices":
        riskless = next(filter(RISKLESS_NAME.fullmatch, reading.names), "COLUMN")
        reading.warnings.append(
            f"{excesses[0]!r} suggests returns in excess of a riskless one, but they were taken as "
            f"total returns. To add that back, give --excess-over {riskless}."
        )
