"""Results as text, tables, figures and a web page."""

from jackgap.results import Result


def as_text(result: Result, *, with_warnings: bool = True) -> str:
    from jackgap.output.pages import page_of
    from jackgap.output.text import render

    return render(page_of(result), with_warnings=with_warnings)


Result.as_text = as_text
