"""Read names with numbers (a candidate, a target, or bounds on weights) from a file or table.

Tables and JSON are read here. Solvers' files go to `solver_files`, and brokers' to `statements`.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from jackgap.errors import InputError
from jackgap.inputs.assets import CASH_ROW, AssetNames
from jackgap.inputs.decisions import DecisionNames
from jackgap.inputs.names import NamedValue, tidy
from jackgap.inputs.solver_files import read_numpy_file, read_solver_file
from jackgap.inputs.statements.reconcile import read_statement
from jackgap.inputs.statements.words import TOTAL
from jackgap.inputs.tables.blocks import SUMMARY, non_missing
from jackgap.inputs.tables.dates import is_written_date, numeric_date
from jackgap.inputs.tables.delimited import text_grid
from jackgap.inputs.tables.formats import COLUMNAR, WORKBOOKS, read_grids
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.tables.numbers import is_missing, is_number, read_numbers
from jackgap.inputs.text import decode, parse_json, read_bytes

#: Headings of the numbers that we want, best first.
VALUE_HEADINGS = """
    weight allocation gewicht anteil poids peso solution value candidate
""".split()
HEADING = r"\W*(portfolio )?({})(s|ung)?\W*"
#: An entry of a printed Python dictionary, as PyPortfolioOpt writes to a .txt file.
PRINTED_ENTRY = re.compile(r"""(['"])(.+?)\1\s*[:,]\s*(?:np\.float\d+\()?([^\s,)}]+)""")


def read_named_values(source: Any, known: DecisionNames) -> list[NamedValue]:
    """Read the names and values in a file or a DataFrame, using the ``known`` names as a guide."""
    if not isinstance(source, Path):
        return _best_grid_entries(list(read_grids(source)), known, "the table")
    if not source.exists():
        raise InputError(f"there is no file {source}. Name a file, or write NAME=VALUE,NAME=VALUE.")
    if (content := read_bytes(source)).startswith(b"\x93NUMPY"):
        return read_numpy_file(content, source, known)
    if content.startswith((*WORKBOOKS, *COLUMNAR)):
        return _best_grid_entries(list(read_grids(source, content=content)), known, source)
    text, _ = decode(content, source)
    if (entries := read_solver_file(text, source, known)) is not None:
        return entries
    if source.suffix.lower() == ".json":
        return _json_entries(parse_json(text, source), known, str(source))
    if text.lstrip().startswith(("{", "OrderedDict(")):
        return [
            NamedValue(key, value, str(source)) for _, key, value in PRINTED_ENTRY.findall(text)
        ]
    grids = list(read_grids(source, content=content))
    # A few short lines say little about their separator, but the names settle it.
    for mark in ";\t,:= ":
        # Under a wrong one, sound quotation marks may seem never to close.
        with suppress(InputError):
            grids.append(text_grid(text, str(source), mark))
    return _best_grid_entries(grids, known, source)


def _best_grid_entries(grids: list[Grid], known: DecisionNames, label: object) -> list[NamedValue]:
    """Read the sheet, or the splitting of a text, that shows the most known names."""
    best = max(grids, key=lambda grid: len(_known_cells(grid, known)), default=None)
    if best is None or not any(is_number(cell) for row in best.rows for cell in row):
        raise InputError(f"{label} holds no numbers.")
    sheets = [grid for grid in grids if grid is not best and grid.lines is None]
    return _grid_entries(best, known, sheets)


def _cells(grid: Grid, is_wanted: Callable[[Any], bool]) -> list[tuple[int, int]]:
    """Return the row and column of each cell that ``is_wanted``."""
    return [(i, j) for i, row in enumerate(grid.rows) for j, c in enumerate(row) if is_wanted(c)]


def _known_cells(grid: Grid, known: DecisionNames) -> list[tuple[int, int]]:
    return _cells(grid, lambda cell: cell != "" and known.find(cell) is not None)


def _grid_entries(
    grid: Grid, known: DecisionNames, sheets: Sequence[Grid] = ()
) -> list[NamedValue]:
    """Find the names and their values in a grid, whether they run down or across."""
    name_cells = _known_cells(grid, known)
    words = _cells(grid, lambda cell: not (is_missing(cell) or is_number(cell)))
    if not (name_cells or words):
        raise InputError(
            f"{grid.source} holds numbers but no names. Candidates are matched by name; to read a "
            "bare list in the model's order, add --by-position."
        )
    # A name that is repeated down a column, as an account's type may be, counts once.
    anchors = list({(known.find(grid.cell(r, c)), c): (r, c) for r, c in name_cells[::-1]}.values())
    anchors = sorted(anchors) or words
    (row, across), (column, down) = (
        Counter(axis).most_common(1)[0] for axis in zip(*anchors, strict=True)
    )
    if across == down:
        row, column = anchors[-1]
        beside = [*grid.rows[row][column + 1 :], grid.cell(row, 0)]
        across += not any(map(is_number, beside))
    if across > down:
        grid, column, name_cells = grid.transpose(), row, [(c, r) for r, c in name_cells]
    named = [r for r, c in name_cells if c == column] or list(range(len(grid.rows)))
    if name_cells and isinstance(known, AssetNames):
        is_weights = _has_weights(grid, named[0])
        if not is_weights and (entries := read_statement(grid, known, sheets)):
            return entries
    values = _value_column(grid, column, named)
    among = range(named[0], named[-1] + 1) if name_cells else range(0)
    rows = [k for k in range(len(grid.rows)) if _is_entry(grid, known, k, column, values, among)]
    numbers = read_numbers(grid, (rows, values), small=known.noun == "asset")
    signed = numbers.percent[~(numbers.values == 0) & (numbers.values == numbers.values)]
    if signed.any() and not signed.all():
        raise InputError(
            f"{grid.source}: some numbers have a percent sign and some none. Make them alike."
        )
    # An empty cell or a dash is how a spreadsheet shows nothing; NaN and n/a are faults.
    at = column if grid.transposed else None
    return [
        NamedValue(tidy(grid.cell(row, column)), value, grid.place(row, at))
        for row, value in zip(rows, numbers.values.tolist(), strict=True)
        if grid.cell(row, values) not in ("", "-")
    ]


def _has_weights(grid: Grid, first: int) -> bool:
    """Whether a column is headed as weights above row ``first``, and is not all 0.

    A "value" may be money, and weights that leave out a row of cash are not the whole.
    """
    heading = HEADING.format("|".join(word for word in VALUE_HEADINGS if word != "value"))
    cells = (pair for row in range(first) for pair in enumerate(grid.rows[row]))
    columns = [j for j, cell in cells if re.fullmatch(heading, str(cell).lower())]
    for row in range(first, len(grid.rows)):
        is_cash = any(CASH_ROW.fullmatch(str(cell)) for cell in non_missing(grid.rows[row])[:1])
        has_amount = any(is_number(c) and re.search("[1-9]", str(c)) for c in grid.rows[row])
        if is_cash and has_amount and not any(is_number(grid.cell(row, j)) for j in columns):
            return False
    below = (str(grid.cell(row, j)) for j in columns for row in range(first, len(grid.rows)))
    return any(re.search("[1-9]", cell) for cell in below)


def _is_entry(
    grid: Grid, known: DecisionNames, row: int, column: int, values: int, among: range
) -> bool:
    """Whether a row gives a name and its value, and is no heading or total."""
    name, value, among_names = grid.cell(row, column), grid.cell(row, values), row in among
    if known.find(name) is not None:
        return True
    # The 0 that pandas puts above a Series, a row's label, and a total are no entries.
    if name == "" and is_number(value) and among_names:
        raise InputError(f"{grid.place(row)}: the number {value} has no name.")
    is_dated = (is_written_date(value) or numeric_date(value)) and "date" in str(name).lower()
    is_heading = not among_names and (tidy(value) == "0" or is_dated)
    is_total = SUMMARY.fullmatch(str(name)) or (
        not among_names and TOTAL.fullmatch(tidy(name).rpartition(" ")[2])
    )
    return is_number(value) and not (name == "" or is_total or is_heading)


def _value_column(grid: Grid, name_column: int, named: list[int]) -> int:
    """Choose the column of values: the only numeric one, or else the best by its heading."""
    width = max(len(grid.rows[row]) for row in named)
    columns = [
        column
        for column in range(width)
        if column != name_column and any(is_number(grid.cell(row, column)) for row in named)
    ]
    # A counter or a rank stands before the names.
    columns = [column for column in columns if column > name_column] or columns
    if len(columns) == 1:
        return columns[0]
    above = named[0] - 1
    headings = {j: str(grid.cell(above, j)).lower() if above >= 0 else "" for j in columns}
    for word in VALUE_HEADINGS:
        pattern = HEADING.format(word)
        matches = [column for column in columns if re.fullmatch(pattern, headings[column])]
        if len(matches) == 1:
            return matches[0]
        if matches:
            break
    if not columns:
        cells = non_missing(grid.rows[named[0]])
        raise InputError(
            f"{grid.place(named[0])}: no number stands beside {str(cells[0]) if cells else ''!r}."
        )
    raise InputError(
        f"{grid.source} gives {len(columns)} numbers for a name. Keep one, or head it 'weight' or "
        "'value'; in a statement, 'market value' or 'shares'."
    )


def _json_entries(data: Any, known: DecisionNames, place: str) -> list[NamedValue]:
    """Read names and values from a JSON object, a list of records or a list of rows."""
    if isinstance(data, dict):
        return _object_entries(data, known, place)
    is_one_record = isinstance(data, list) and len(data) == 1 and isinstance(data[0], dict)
    if is_one_record and any(known.find(key) is not None for key in data[0]):
        return _object_entries(data[0], known, place)
    if not isinstance(data, list) or not all(isinstance(item, dict | list) for item in data):
        raise InputError(
            f"{place} holds no names. Give an object of names and numbers, or add --by-position."
        )
    if all(isinstance(item, dict) for item in data):
        keys = list(dict.fromkeys(key for item in data for key in item))
        data = [keys, *([item.get(key) for key in keys] for item in data)]
    return _table_entries(data, known, place)


def _table_entries(rows: list[Any], known: DecisionNames, place: str) -> list[NamedValue]:
    cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
    return _grid_entries(Grid(place, list(map(list, cells))), known)


def _object_entries(data: dict[str, Any], known: DecisionNames, place: str) -> list[NamedValue]:
    """Read names and values from a JSON object: flat, nested, or in one of pandas' forms."""
    nested = {key: value for key, value in data.items() if isinstance(value, dict | list)}
    if not nested or any(map(known.has, data)):
        return [
            entry
            for key, value in data.items()
            for entry in (
                known.entries(key, value, place)
                if known.has(key) and known.find(key) is None
                else [NamedValue(key, _json_number(value), place)]
            )
        ]
    # pandas' "split" form, and parallel lists of names and numbers.
    if isinstance(data.get("data"), list) and ("index" in data or "columns" in data):
        body = [row if isinstance(row, list) else [row] for row in data["data"]]
        labelled = zip(data.get("index") or [""] * len(body), body, strict=False)
        return _table_entries(
            [["", *data.get("columns", [])], *([k, *row] for k, row in labelled)], known, place
        )
    if len(nested) > 1 and all(isinstance(value, list) for value in nested.values()):
        columns = ([name, *values] for name, values in nested.items())
        return _table_entries(list(zip(*columns, strict=False)), known, place)
    wanted = [key for word in VALUE_HEADINGS for key in nested if word in key.lower()]
    inner = nested[wanted[0]] if wanted else next(iter(nested.values()))
    keys = [value.keys() if isinstance(value, dict) else None for value in nested.values()]
    if isinstance(inner, dict) and all(labels == inner.keys() for labels in keys):
        rows = [[label, *(value[label] for value in nested.values())] for label in inner]
        return _table_entries([["", *nested], *rows], known, place)
    if not wanted and len(nested) > 1:
        raise InputError(
            f"{place} has several parts. Put the numbers under 'weights' or 'solution'."
        )
    return _json_entries(inner, known, place)


def _json_number(value: Any) -> Any:
    """Unwrap a one-row table's cell."""
    if isinstance(value, dict | list) and len(value) == 1:
        value = next(iter(value.values() if isinstance(value, dict) else value))
    return value
