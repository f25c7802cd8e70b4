"""Which cells of a block hold which asset, in a wide table or a long one."""

import re
from dataclasses import dataclass, field

from jackgap.errors import InputError
from jackgap.inputs.markets.headings import (
    ADJUSTED_FIELDS,
    CALENDAR_WORDS,
    CLOSE_FIELDS,
    PRICE_FIELDS,
    heading_rows,
    key,
)
from jackgap.inputs.markets.quotes import price_columns
from jackgap.inputs.names import tidy
from jackgap.inputs.tables.blocks import DATE_HEADING, Block, filled
from jackgap.inputs.tables.dates import is_written_date
from jackgap.inputs.tables.numbers import is_missing, is_number

#: The headings of a long table's values and of its assets, best first.
VALUE_HEADINGS = [
    *ADJUSTED_FIELDS,
    *["ret", "return", "returns", "totalreturn", "mthret", "dlyret"],
    *CLOSE_FIELDS,
    "value",
]
ASSET_HEADINGS = """
    ticker symbol tic asset permno isin cusip id code security stock fund instrument name
    variable
""".split()
#: How CRSP marks a missing return.
CRSP_CODES = ("A", "B", "C", "D", "E")
COUNTER_HEADING = re.compile(r"|#|n|no\.?|nr\.?|id|row|obs|t|x|scenario", re.IGNORECASE)
PERCENT_HEADING = re.compile(
    r"[(\[](in )?(%|percent|pct)[)\]]|(?<![\d ]) ?%$|[_ ](pct|percent)$", re.IGNORECASE
)


@dataclass
class Layout:
    """For each asset, its column and the rows that are its own."""

    assets: dict[str, tuple[int, list[int]]] = field(default_factory=dict)
    #: What the headings call the numbers: "prices", "percent" or nothing.
    kind: str | None = None
    #: A column that may hold dates in a form that we cannot read.
    unread_dates: int | None = None
    notes: list[str] = field(default_factory=list)


def layout_of(block: Block) -> Layout:
    width = max(len(block.grid.rows[row]) for row in block.rows)
    columns = [k for k in range(width) if k not in (block.date_column, *block.date_parts)]
    kinds = {column: _content(block, column) for column in columns}
    numeric = [column for column in columns if kinds[column] == "numbers"]
    if not numeric:
        raise InputError(f"{block.grid.place(block.rows[0])}: the table has no column of numbers.")
    levels = heading_rows(block, numeric, width)
    headings = levels[-1] if levels else [""] * width
    asset_column = _asset_column(block, headings, kinds)
    others = [column for column in numeric if column != asset_column]
    for column in others:
        kinds[column] = _label_kind(block, column, headings[column], numeric) or kinds[column]
    numeric = [column for column in others if kinds[column] == "numbers"]
    if asset_column is not None:
        return _long_layout(block, headings, asset_column, numeric)
    layout = Layout()
    for column in columns:
        _set_aside(layout, block, column, headings[column], kinds[column])
    named, fields = price_columns(levels, numeric, block.grid.source)
    if named:
        layout.kind = "prices"
        if len(named) < len(numeric):
            layout.notes.append(f"Used the {fields}, and dropped the other fields.")
    elif levels:
        named = [(headings[column], column) for column in numeric]
        in_percent = any(all(PERCENT_HEADING.search(own[k]) for k in numeric) for own in levels)
        layout.kind = "percent" if in_percent else None
    else:
        named = [(f"asset_{k + 1}", column) for k, column in enumerate(numeric)]
        layout.notes.append("The table has no headings, so the assets are numbered.")
    for name, column in named:
        _add(layout, block, name, column)
    return layout


def _content(block: Block, column: int) -> str:
    cells = block.sample(column) or filled([block.grid.cell(row, column) for row in block.rows])
    # One number among the text makes a column of numbers with faults, not a column to drop.
    if any(map(is_number, cells)):
        return "numbers"
    return "no values" if not cells else "dates" if is_written_date(cells[0]) else "text"


def _label_kind(block: Block, column: int, heading: str, numeric: list[int]) -> str | None:
    """What a column of numbers holds, if it is no asset."""
    is_calendar = key(heading) in CALENDAR_WORDS and heading.isalpha()
    if len(numeric) == 1 or not (column == numeric[0] or is_calendar or key(heading) == "unnamed"):
        return None
    cells = [tidy(block.grid.cell(row, column)) for row in block.rows]
    if not all(cell.isdecimal() for cell in cells):
        # DAY and YEAR are tickers too, but not in the place of a table's dates.
        return (
            "times" if is_calendar and block.date_column is None and column == numeric[0] else None
        )
    given = list(map(int, cells))
    ordered = sorted(given)
    is_labelled = COUNTER_HEADING.fullmatch(heading) or DATE_HEADING.fullmatch(heading)
    counts_rows = ordered[0] <= 1 and ordered == list(range(ordered[0], ordered[0] + len(given)))
    if counts_rows or (is_labelled and given in (ordered, ordered[::-1])):
        return "a counter"
    return "times" if is_calendar else None


def _set_aside(layout: Layout, block: Block, column: int, heading: str, kind: str) -> None:
    grid = block.grid
    if kind == "numbers" and key(heading) in ("probability", "prob"):
        raise InputError(
            f"{grid.place(block.above[-1], column)}: rows are equally likely, so a column of "
            "probabilities cannot be used. Repeat rows in proportion, and remove it."
        )
    if kind == "dates" and block.date_column is not None:
        _check_same_dates(block, column, block.date_column)
    has_digits = kind == "text" and all(
        re.search(r"\d", str(cell)) for cell in block.sample(column)
    )
    if block.date_column is None and (kind == "times" or has_digits):
        layout.unread_dates = column
    if kind != "numbers" and (heading or kind != "no values"):
        layout.notes.append(
            f"Dropped column {repr(heading) if heading else column + 1}: it holds {kind}."
        )


def _check_same_dates(block: Block, column: int, first: int) -> None:
    """Dates between two columns of numbers belong to the numbers on their right."""
    if not (column > first + 1 and any(map(is_number, block.sample(column + 1)))):
        return
    for row in block.rows:
        if block.grid.cell(row, column) not in ("", block.grid.cell(row, first)):
            raise InputError(
                f"{block.grid.place(row, column)}: this date differs from the row's first, so the "
                "assets do not line up. Give one column of dates, or a long table."
            )


def _add(layout: Layout, block: Block, name: str, column: int) -> None:
    grid = block.grid
    if not name:
        row = next(row for row in block.rows if not is_missing(grid.cell(row, column)))
        raise InputError(
            f"{grid.place(row, column)}: this number has no heading above it. Name the column, or "
            "look for a stray separator in the line."
        )
    if name in layout.assets:
        raise InputError(
            f"{grid.place(block.above[-1], column)}: the asset {name!r} is already in column "
            f"{layout.assets[name][0] + 1}. Rename or remove one of them."
        )
    layout.assets[name] = (column, block.rows)


def _asset_column(block: Block, headings: list[str], kinds: dict[int, str]) -> int | None:
    """In a long table, the column that says whose row it is."""
    if block.date_column is None:
        return None

    def distinct(*columns: int) -> int:
        return len({tuple(block.grid.cell(row, k) for k in columns) for row in block.rows})

    named = [k for name in ASSET_HEADINGS for k in kinds if key(headings[k]) == name]
    if distinct(block.date_column) > 0.75 * len(block.rows):
        # One asset alone, or several that hardly overlap.
        has_value = any(key(heading) in VALUE_HEADINGS for heading in headings)
        return next((k for k in named if kinds[k] == "text" and has_value), None)
    # A ticker may change, or pass to another company; CRSP's permanent number does neither.
    for permanent in (k for k in named if key(headings[k]) == "permno"):
        if not distinct(permanent) == distinct(named[0]) == distinct(permanent, named[0]):
            return permanent
    texts = [column for column in kinds if kinds[column] == "text"]
    return next((k for k in [*named, *texts] if 1 < distinct(k) < len(block.rows)), None)


def _long_layout(
    block: Block, headings: list[str], asset_column: int, numeric: list[int]
) -> Layout:
    grid, keys = block.grid, list(map(key, headings))
    numeric = [column for column in numeric if keys[column] not in ASSET_HEADINGS]
    known = [column for name in VALUE_HEADINGS for column in numeric if keys[column] == name]
    if not known and len(numeric) != 1:
        raise InputError(
            f"{grid.place(block.rows[0])}: this long table has {len(numeric)} columns of numbers. "
            "Head the one to use 'price' or 'return'."
        )
    column, layout = (known or numeric)[0], Layout()
    for row in block.rows:
        if not (name := tidy(grid.cell(row, asset_column))):
            raise InputError(f"{grid.place(row, asset_column)}: the asset's name is missing.")
        if not ("permno" in keys and grid.cell(row, column) in CRSP_CODES):
            layout.assets.setdefault(name, (column, []))[1].append(row)
    layout.assets = dict(sorted(layout.assets.items()))
    layout.kind = "prices" if keys[column] in PRICE_FIELDS else None
    layout.kind = "percent" if PERCENT_HEADING.search(headings[column]) else layout.kind
    layout.notes.append(
        f"A long table, with its values in column {headings[column] or column + 1!r}."
    )
    return layout
