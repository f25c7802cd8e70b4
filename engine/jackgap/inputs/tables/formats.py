"""Detect a table's file format from its first bytes, and call the reader for that format."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jackgap.errors import InputError
from jackgap.inputs.tables.delimited import text_grid
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.text import decode, read_bytes

#: How an xls file begins if it is a bare run of records, as before Excel 5.
BARE_XLS = (b"\t\0\4\0", b"\t\2\6\0", b"\t\4\6\0", b"\t\x08\x08\0", b"\t\x08\x10\0")
#: The first bytes of a workbook: a zip archive (xlsx, xlsb, ods), a compound file or a bare xls.
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", *BARE_XLS)
#: The first bytes of a Parquet and of a Feather file.
COLUMNAR = (b"PAR1", b"ARROW1")
MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table|head|meta|div)\b", re.IGNORECASE)


def read_grids(
    source: Any, sheet: str | None = None, encoding: str | None = None, content: bytes | None = None
) -> Iterator[Grid]:
    """Read a file or an in-memory table as grids: one, or one for each visible or named sheet.

    ``content`` is the file's, if the caller has already read it.
    """
    if content is None and isinstance(source, Path):
        content = read_bytes(source)
    if content and content.startswith(WORKBOOKS):
        from jackgap.inputs.tables.workbooks import worksheets

        return worksheets(content, source, sheet)
    if content is None:
        from jackgap.inputs.tables.frames import frame_grid

        return iter([frame_grid(source)])
    if sheet:
        raise InputError(f"{source} is not a workbook, so it has no sheets. Leave --sheet out.")
    if content.startswith(COLUMNAR):
        from jackgap.inputs.tables.frames import columnar_grid

        return iter([columnar_grid(content, source)])
    text, guess = decode(content, source, encoding)
    del content
    if MARKUP.match(text):
        raise InputError(
            f"{source} is a web page or XML, whatever its name says. Open it in a spreadsheet, and "
            "save it as xlsx or CSV."
        )
    grid = text_grid(text, str(source))
    if guess:
        grid.notes.append(f"Names were read as {guess}; if they look wrong, give --encoding.")
    return iter([grid])
