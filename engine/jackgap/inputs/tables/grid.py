"""A text file, a worksheet or a DataFrame as rows of cells that know where they came from."""

import csv
import io
import math
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import zip_longest
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from jackgap.errors import InputError, suggestion
from jackgap.inputs.names import INVISIBLE
from jackgap.inputs.text import decode, read_bytes

#: Trimmed text ("" if empty), or the number or date that a workbook or a DataFrame holds.
Cell: TypeAlias = str | float | date
MAX_CELLS = 20_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
#: In order of preference: a comma may be a decimal mark, and the others cannot.
SEPARATORS = ("\t", ";", "|", ",")


class Percentage(float):
    """A number that a spreadsheet shows as a percentage. Its value is the fraction."""


@dataclass(frozen=True)
class Grid:
    source: str
    rows: list[list[Cell]]
    #: The line of the file on which each row begins, if it is a text file.
    lines: list[int] | None = None
    separator: str | None = None
    transposed: bool = False
    #: How many rows are known to be headings, even if they hold numbers.
    heading_rows: int = 0
    notes: list[str] = field(default_factory=list)

    def cell(self, row: int, column: int) -> Cell:
        cells = self.rows[row]
        return cells[column] if 0 <= column < len(cells) else ""

    def place(self, row: int, column: int | None = None) -> str:
        if self.transposed:
            if column is None:
                return f"{self.source}, column {row + 1}"
            row, column = column, row
        line = f"line {self.lines[row]}" if self.lines else f"row {row + 1}"
        return f"{self.source}, {line}" + ("" if column is None else f", column {column + 1}")

    def turned(self) -> "Grid":
        rows = [list(column) for column in zip_longest(*self.rows, fillvalue="")]
        return replace(self, rows=rows, heading_rows=0, transposed=not self.transposed)


def grids_of(source: Any, sheet: str | None = None, encoding: str | None = None) -> Iterator[Grid]:
    """One grid, or for a workbook each visible sheet in turn unless one is named."""
    if not isinstance(source, Path):
        yield _frame_grid(source)
        return
    content = read_bytes(source)
    if content.startswith(b"PK\x03\x04"):
        yield from _worksheets(content, source, sheet)
        return
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or a locked Excel file. Save it as xlsx or CSV.")
    if sheet:
        raise InputError(f"{source} is not a workbook, so it has no sheets. Leave --sheet out.")
    text = decode(content, source, encoding)
    grid = text_grid(text.text, str(source))
    if text.guess:
        grid.notes.append(f"Names were read as {text.guess}; if they look wrong, give --encoding.")
    yield grid


def _too_large(source: object) -> InputError:
    return InputError(f"{source} is past the limit of {MAX_CELLS:,} cells. Use a part of it.")


def _separator(lines: list[str]) -> str:
    """The first separator that stands in most of the lines that hold a digit."""
    filled = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    sample = [line for line in filled if any(map(str.isdigit, line))][:300] or filled[:300]
    sample = [re.sub(r'"[^"]*"', "q", line) for line in sample]
    shares = {}
    for separator in SEPARATORS:
        # A tab beside another separator only pads.
        padded = r"[ \t]*([;|])[ \t]*|(,)\t+|\t+(,)"
        lines = [re.sub(padded, r"\1\2\3", line) for line in sample]
        shares[separator] = sum(separator in line for line in lines) / max(1, len(sample))
    best = max(shares.values())
    if best < 0.3:
        widths = Counter(len(line.split()) for line in sample)
        return " " if widths and widths.most_common(1)[0][0] > 1 else ","
    return next(separator for separator in SEPARATORS if shares[separator] >= 0.7 * best)


def _with_names_quoted(lines: list[str]) -> list[str]:
    """In columns lined up with spaces, a heading such as Lo 30 holds one space and ends at two."""
    width = Counter(len(line.split()) for line in lines if line).most_common(1)
    for k, line in enumerate(lines):
        cells = re.split(" {2,}", line)
        is_heading = line[:1].isalpha() and len(line.split()) > width[0][0] and '"' not in line
        if is_heading and len(cells) > 1 and width[0][0] - len(cells) in (0, 1):
            lines[k] = " ".join(f'"{cell}"' for cell in cells)
    return lines


def text_grid(text: str, source: str, separator: str | None = None) -> Grid:
    lines = INVISIBLE.sub("", text).split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        lines[0] = ""
    separator = declared[1] if declared else separator or _separator(lines[:2000])
    if separator == " ":
        lines = _with_names_quoted([line.strip() for line in lines])
    elif text.count(separator) > MAX_CELLS:
        raise _too_large(source)
    lines = ["" if re.match(r'"?#(\s|$)', line) else line for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows: list[list[Cell]] = []
    starts = [1]
    try:
        for cells in reader:
            if reader.line_num - starts[-1] > 3:
                raise csv.Error("a quotation mark is never closed")
            rows.append([cell.strip() for cell in cells])
            starts.append(reader.line_num + 1)
    except csv.Error as error:
        raise InputError(f"{source}, line {starts[-1]}: {error}. Mend the line.") from None
    return Grid(source, rows, starts, separator)


def _native(value: Any) -> Cell:
    if isinstance(value, str):
        return INVISIBLE.sub("", value).strip()
    if isinstance(value, Real) and not isinstance(value, bool):
        return "" if math.isnan(value) else float(value)
    if value is None or str(value) in ("NaT", "<NA>"):
        return ""
    return value if isinstance(value, date) else str(value)


def _worksheets(content: bytes, path: Path, wanted: str | None) -> Iterator[Grid]:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise _too_large(path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            books = [
                load_workbook(io.BytesIO(content), True, data_only=only) for only in (True, False)
            ]
            names = [sheet.title for sheet in books[0].worksheets if sheet.sheet_state == "visible"]
            for name in [_sheet_named(wanted, books[0].sheetnames, path)] if wanted else names:
                rows = _sheet_rows(books[0][name], books[1][name], path)
                others = ", ".join(repr(other) for other in names if other != name)
                notes = [f"Other sheets, for --sheet: {others}."] if others and not wanted else []
                yield Grid(f"{path}, sheet {name!r}", rows, notes=notes)
    except InputError:
        raise
    except Exception as error:
        # openpyxl lets through whatever its XML and zip readers raise.
        raise InputError(
            f"{path} is not a sound xlsx workbook ({error}). Save it again."
        ) from error


def _sheet_named(wanted: str, names: list[str], path: Path) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"{path} has no sheet {wanted!r}. {suggestion(wanted, names)}")


def _sheet_rows(values: Any, formulas: Any, path: Path) -> list[list[Cell]]:
    rows: list[list[Cell]] = []
    count = 0
    # Some writers state a wrong size for the sheet.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for cells, sources in zip(values.iter_rows(), formulas.iter_rows(), strict=False):
        if (count := count + len(cells) + 1) > MAX_CELLS:
            raise _too_large(path)
        row = []
        for cell, source in zip(cells, sources, strict=False):
            # A formula that was never calculated must not pass for an empty cell.
            is_formula = source.data_type == "f" and cell.data_type != "str"
            uncalculated = is_formula and cell.value is None
            value = _native(source.value if uncalculated else cell.value)
            if isinstance(value, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
                value = Percentage(value)
            row.append(value)
        rows.append(row)
    return rows


def _frame_grid(data: Any) -> Grid:
    import pandas as pd

    try:
        is_labelled = isinstance(data, pd.DataFrame | pd.Series | Mapping)
        frame = pd.DataFrame(data if is_labelled else np.asarray(data))
    except (TypeError, ValueError):
        raise InputError(
            f"cannot make a table of this {type(data).__name__}. Give a file, a DataFrame, or an "
            "array with a row for each period."
        ) from None
    if frame.size > MAX_CELLS:
        raise _too_large("the table")
    if list(frame.columns) == list(range(frame.shape[1])):
        frame = frame.set_axis([f"asset_{k + 1}" for k in range(frame.shape[1])], axis=1)
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    # An unnamed index of small whole numbers is pandas' own counter.
    levels = [v for v in levels if v.name or v.dtype.kind != "i" or (len(v) and v.min() > 1500)]
    rows: list[list[Any]] = [
        [*("" for _ in levels), *map(str, frame.columns.get_level_values(k))]
        for k in range(frame.columns.nlevels)
    ]
    rows[-1][: len(levels)] = [level.name or "" for level in levels]
    cells = frame.to_numpy(dtype=object).tolist()
    rows += [[*labels, *row] for *labels, row in zip(*levels, cells, strict=True)]
    cells = [[_native(value) for value in row] for row in rows]
    return Grid("the table", cells, heading_rows=frame.columns.nlevels)
