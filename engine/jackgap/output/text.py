"""Lay out a page as plain text, for the terminal."""

import io

from jackgap.output.document import Page, ReportTable
from jackgap.output.escaping import printable


def render_text(page: Page, *, with_warnings: bool) -> str:
    """Return a page's answer, its short tables and its remarks as text."""
    remarks = [*page.remarks, *(f"Warning: {text}" for text in page.warnings if with_warnings)]
    blocks = [
        printable(page.answer),
        *(_table_text(table) for table in page.tables if table.is_shown),
        "\n".join(map(printable, remarks)),
    ]
    return "\n\n".join(block for block in blocks if block)


def _table_text(table: ReportTable) -> str:
    """Return a table with its title, in aligned columns."""
    import rich.table
    from rich.console import Console
    from rich.text import Text

    grid = rich.table.Table(box=None, padding=(0, 0, 0, 2))
    for position, heading in enumerate(table.header):
        grid.add_column(Text(printable(heading)), justify="right" if position else "left")
    for row in table.rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    lines = io.StringIO()
    Console(file=lines, width=10_000, color_system=None, force_jupyter=False).print(grid)
    return "\n".join([printable(table.title), *map(str.rstrip, lines.getvalue().splitlines())])
