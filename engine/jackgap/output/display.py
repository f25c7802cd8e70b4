"""Show a result as text, as a notebook's cell, or as a DataFrame.

Jinja and pandas are imported on use, so that printing a result does not wait for them.
"""

from typing import TYPE_CHECKING

from jackgap.errors import InputError
from jackgap.output.drawing import chart_image
from jackgap.output.pages import page_of
from jackgap.output.text import render_text
from jackgap.results import Result

if TYPE_CHECKING:
    import pandas


def as_text(result: Result, *, with_warnings: bool = True) -> str:
    """Return the report that a result prints as."""
    return render_text(page_of(result), with_warnings=with_warnings)


def as_html(result: Result) -> str:
    """Return a result's report for a notebook's cell, with its figures embedded."""
    from jackgap.output.html import render_html

    page = page_of(result)
    return render_html("page.html", page, list(map(chart_image, page.charts)), is_cell=True)


def as_dataframe(result: Result, name: str | None) -> "pandas.DataFrame":
    """Return the table of this name from a result's report, or else its first table."""
    import pandas

    tables = {table.name: table for table in page_of(result).tables}
    if name is not None and name not in tables:
        raise InputError(f"this result has no table {name!r}. It has {', '.join(tables)}.")
    return pandas.DataFrame(list(tables[name or next(iter(tables))].records))
