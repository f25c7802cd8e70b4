"""A result in a notebook: its report's tables and figures, and its tables as DataFrames."""

from typing import Any

from jackgap.errors import InputError
from jackgap.output.drawing import chart_image
from jackgap.output.html import execute_job
from jackgap.output.pages import page_of
from jackgap.results import Result


def as_html(result: Result) -> str:
    page = page_of(result)
    return execute_job("page.html", page, list(map(chart_image, page.charts)), is_cell=True)


def as_dataframe(result: Result, name: str | None) -> Any:
    import pandas as pd

    tables = {table.name: table for table in page_of(result).tables}
    if name is not None and name not in tables:
        raise InputError(f"this result has no table {name!r}. It has {', '.join(tables)}.")
    return pd.DataFrame(list(tables[name or next(iter(tables))].records))
