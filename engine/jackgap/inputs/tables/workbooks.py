"""The sheets of an xlsx, xlsb, xls or ods workbook as grids."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from jackgap.errors import InputError, suggestion
from jackgap.inputs.tables.cells import Cell, Percentage, cell_of, check_size
from jackgap.inputs.tables.grid import Grid

#: A workbook takes about this much for a cell, once it is unpacked.
BYTES_OF_A_CELL = 40
#: What calamine does not tell: a percent format, an error, and a formula never calculated.
PERCENT_STYLE = re.compile(rb'<xf [^>]*numFmtId="(9|10)"|formatCode="[^"]*%')
UNTOLD_CELL = re.compile(rb' t="e"|(</f>|<f [^>]*/>)\s*(<v ?/>|<v></v>|</c>)')


def worksheets(content: bytes, path: Path, wanted: str | None) -> Iterator[Grid]:
    """Each visible sheet in turn, unless one is named."""
    try:
        needs_formats = _needs_formats(content, path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if (sheet.typ, sheet.visible) == (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
        ]
        for name in [_sheet_named(wanted, book.sheet_names, path)] if wanted else names:
            rows = (
                _formatted_rows(content, name, path) if needs_formats else _rows(book, name, path)
            )
            others = ", ".join(repr(other) for other in names if other != name)
            notes = [f"Other sheets, for --sheet: {others}."] if others and not wanted else []
            yield Grid(f"{path}, sheet {name!r}", rows, notes=notes)
    except InputError:
        raise
    except PasswordError:
        raise InputError(f"{path} is locked with a password. Save it without one.") from None
    except Exception as error:
        # Both libraries let through whatever their XML and zip readers raise.
        raise InputError(f"{path} is not a sound workbook ({error}). Save it again.") from error


def _needs_formats(content: bytes, path: Path) -> bool:
    if not content.startswith(b"PK"):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(own.file_size for own in archive.infolist()) // BYTES_OF_A_CELL, path)
        for name in archive.namelist():
            if name == "xl/styles.xml":
                _, _, used = (styles := archive.read(name)).partition(b"<cellXfs")
                if PERCENT_STYLE.search(used + styles.partition(b"</numFmts>")[0]):
                    return True
            elif re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
                sheet = archive.read(name)
                if (b"<f" in sheet or b' t="e"' in sheet) and UNTOLD_CELL.search(sheet):
                    return True
    return False


def _sheet_named(wanted: str, names: list[str], path: Path) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"{path} has no sheet {wanted!r}. {suggestion(wanted, names)}")


def _rows(book: CalamineWorkbook, name: str, path: Path) -> list[list[Cell]]:
    sheet = book.get_sheet_by_name(name)
    check_size((sheet.total_height + 1) * (sheet.total_width + 1), path)
    return [list(map(cell_of, row)) for row in sheet.to_python(skip_empty_area=False)]


def _formatted_rows(content: bytes, name: str, path: Path) -> list[list[Cell]]:
    """Through openpyxl, which is many times slower."""
    from openpyxl import load_workbook

    rows: list[list[Cell]] = []
    count = 0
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
                shown = re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
                rows[-1].append(
                    Percentage(value) if type(value) is float and "%" in shown else value
                )
    return rows
