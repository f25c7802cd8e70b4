"""Write a result to an output folder: a self-contained web page, and its data as files."""

import json
import re
from pathlib import Path

from jackgap.errors import InputError, JackgapError
from jackgap.output.exports import write_records
from jackgap.results import Result
from jackgap.store.folder import MANIFESTS

#: The names of the files that a store and its report use.
RESERVED_NAME = re.compile(
    r"(manifest|manifest.copy|result)\.json|report\.html|"
    r"(estimators|candidate|coverage|sweep|orders|comparison|table3|figure\d|limits|changes"
    r"|out_of_sample|scenarios)\.csv"
)


def check_not_reserved(path: Path, out: Path | None, flag: str) -> None:
    """Refuse a path, given by ``flag``, that would replace a file of a store or its report."""
    home = path.absolute().parent
    is_ours = (home / MANIFESTS[1]).exists() or (out and out.absolute() == home)
    if is_ours and RESERVED_NAME.fullmatch(path.name):
        raise InputError(f"{flag} {path} is one of jackgap's own files. Give it another name.")


def write_report(folder: Path, result: Result) -> None:
    """Write result.json, each table as CSV, each figure as PNG and PDF, and report.html."""
    from jackgap.output.drawing import save_chart
    from jackgap.output.html import render_html
    from jackgap.output.pages import page_of

    page, data = page_of(result), result.to_dict()
    try:
        (folder / "result.json").write_text(json.dumps(data, indent=1, allow_nan=False) + "\n")
        for table in page.tables:
            write_records(folder / f"{table.name}.csv", table.records)
        images = [save_chart(chart, folder).read_bytes() for chart in page.charts]
        html = render_html("report.html", page, images, data=data)
        (folder / "report.html").write_text(html, encoding="utf-8")
    except OSError as error:
        raise JackgapError(f"cannot write the report in {folder}: {error.strerror}.") from error
