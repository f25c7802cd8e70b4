"""Read the sheets of an xlsx, xlsb, xls or ods workbook as grids.

calamine is the usual reader. xlrd takes the old xls files that it rejects, and openpyxl the xlsx
files with percent formats, errors or uncalculated formulas, which calamine hides.
"""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from jackgap.errors import InputError, suggestion
from jackgap.inputs.tables.cells import Cell, Percentage, cell_of, check_size
from jackgap.inputs.tables.grid import Grid

#: A workbook takes about this much for a cell, once it is unpacked.
BYTES_OF_A_CELL = 40
#: The XML of a percent format, which calamine does not report.
PERCENT_STYLE = re.compile(rb'<xf [^>]*numFmtId="(9|10)"|formatCode="[^"]*%')
#: The XML of a cell with an error or a formula never calculated, which calamine does not report.
ERROR_OR_UNCALCULATED = re.compile(rb' t="e"|(</f>|<f [^>]*/>)\s*(<v ?/>|<v></v>|</c>)')
RECALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')


class Workbook(NamedTuple):
    """An open workbook: the names of all and of the visible sheets, and a reader of their rows."""

    sheets: list[str]
    visible: list[str]
    rows_of: Callable[[str], list[list[Cell]]]


def worksheets(content: bytes, path: Path, wanted: str | None) -> Iterator[Grid]:
    """Yield the ``wanted`` sheet as a grid, or else each visible sheet in turn."""
    try:
        sheets, names, rows_of = _open_workbook(content, path)
        for name in [_sheet_named(wanted, sheets, path)] if wanted else names:
            rows = rows_of(name)
            others = ", ".join(repr(other) for other in names if other != name)
            notes = [f"Other sheets, for --sheet: {others}."] if others and not wanted else []
            yield Grid(f"{path}, sheet {name!r}", rows, notes=notes)
    except InputError:
        raise
    except PasswordError:
        raise InputError(f"{path} is locked with a password. Save it without one.") from None
    except Exception as error:
        # The libraries let through whatever their XML and zip readers raise.
        raise InputError(f"{path} is not a sound workbook ({error}). Save it again.") from error


def _open_workbook(content: bytes, path: Path) -> Workbook:
    """Open a workbook with the fastest library that reads it correctly."""
    if content.startswith(b"PK"):
        needs_formats, book = _needs_openpyxl(content, path), _open_with_calamine(content, path)
        return (
            book._replace(rows_of=partial(_openpyxl_rows, content, path)) if needs_formats else book
        )
    try:
        return _open_with_calamine(content, path)
    except (PasswordError, KeyboardInterrupt):
        raise
    # On some old files it panics, which is no `Exception`.
    except BaseException:
        return _open_with_xlrd(content)


def _open_with_calamine(content: bytes, path: Path) -> Workbook:
    """Open a workbook with calamine, the fastest reader."""
    book, usual = CalamineWorkbook.from_filelike(io.BytesIO(content)), SheetTypeEnum.WorkSheet
    visible = [
        sheet.name
        for sheet in book.sheets_metadata
        if (sheet.typ, sheet.visible) == (usual, SheetVisibleEnum.Visible)
    ]

    def rows_of(name: str) -> list[list[Cell]]:
        sheet = book.get_sheet_by_name(name)
        check_size((sheet.total_height + 1) * (sheet.total_width + 1), path)
        return [list(map(cell_of, row)) for row in sheet.to_python(skip_empty_area=False)]

    return Workbook(book.sheet_names, visible, rows_of)


def _open_with_xlrd(content: bytes) -> Workbook:
    """Open an xls file with xlrd, which reads Excel 2 to 4 and forgives many writers' faults."""
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), ignore_workbook_corruption=True
    )

    def cell(raw: Any) -> Cell:
        if raw.ctype == xlrd.XL_CELL_DATE:
            return cell_of(xlrd.xldate_as_datetime(raw.value, book.datemode))
        return cell_of(raw.value) if raw.ctype in (xlrd.XL_CELL_TEXT, xlrd.XL_CELL_NUMBER) else ""

    def rows_of(name: str) -> list[list[Cell]]:
        return [list(map(cell, row)) for row in book.sheet_by_name(name).get_rows()]

    return Workbook(
        book.sheet_names(), [sheet.name for sheet in book.sheets() if not sheet.visibility], rows_of
    )


def _needs_recalculation(content: bytes) -> bool:
    """Whether the writer left the formulas uncalculated. XlsxWriter then stores 0 for each."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        has_part = "xl/workbook.xml" in archive.namelist()
        return has_part and bool(RECALCULATE.search(archive.read("xl/workbook.xml")))


def _needs_openpyxl(content: bytes, path: Path) -> bool:
    """Whether an xlsx file has percent formats, errors or uncalculated formulas."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()) // BYTES_OF_A_CELL, path)
        for name in archive.namelist():
            if name == "xl/styles.xml":
                _, _, used = (styles := archive.read(name)).partition(b"<cellXfs")
                if PERCENT_STYLE.search(used + styles.partition(b"</numFmts>")[0]):
                    return True
            elif re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
                sheet = archive.read(name)
                if (b"<f" in sheet or b' t="e"' in sheet) and ERROR_OR_UNCALCULATED.search(sheet):
                    return True
                if b"</f><v>0</v>" in sheet and _needs_recalculation(content):
                    return True
    return False


def _sheet_named(wanted: str, names: list[str], path: Path) -> str:
    """Find a sheet by its name in any case, or by its number from 1."""
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"{path} has no sheet {wanted!r}. {suggestion(wanted, names)}")


def _openpyxl_rows(content: bytes, path: Path, name: str) -> list[list[Cell]]:
    """Read a sheet with openpyxl, which is many times slower but shows formats and formulas."""
    from openpyxl import load_workbook

    rows: list[list[Cell]] = []
    count, formulas_by_column = 0, defaultdict(list)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values, formulas = (
            load_workbook(io.BytesIO(content), True, data_only=only)[name] for only in (True, False)
        )
        # Some writers state a wrong size for the sheet.
        values.reset_dimensions()
        formulas.reset_dimensions()
        for cells, sources in zip(values.iter_rows(), formulas.iter_rows(), strict=False):
            check_size(count := count + len(cells) + 1, path)
            rows.append([])
            for cell, source in zip(cells, sources, strict=False):
                # A formula that was never calculated must not pass for an empty cell.
                is_formula = source.data_type == "f" and cell.data_type != "str"
                value = cell_of(source.value if is_formula and cell.value is None else cell.value)
                if is_formula:
                    formulas_by_column[len(rows[-1])].append((rows[-1], str(source.value)))
                shown = re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
                rows[-1].append(
                    Percentage(value) if type(value) is float and "%" in shown else value
                )
    for column, entries in formulas_by_column.items() if _needs_recalculation(content) else ():
        for row, formula in entries if all(row[column] == 0 for row, _ in entries) else ():
            row[column] = formula
    return rows
