"""Results as text, tables, figures and a web page."""

from typing import Any

from jackgap.results import Result


def as_text(result: Result, *, with_warnings: bool = True) -> str:
    from jackgap.output.pages import page_of
    from jackgap.output.text import render

    return render(page_of(result), with_warnings=with_warnings)


def _as_html(result: Result) -> str:
    from jackgap.output.notebook import as_html

    return as_html(result)


def _as_dataframe(result: Result, table: str | None) -> Any:
    from jackgap.output.notebook import as_dataframe

    return as_dataframe(result, table)


Result.as_text, Result.as_html, Result.as_dataframe = as_text, _as_html, _as_dataframe
