"""Write files for other programs: solutions, tables and solved values."""

import csv
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jackgap.errors import InputError
from jackgap.output.document import TableRecord
from jackgap.output.escaping import escape_formula, printable
from jackgap.replication.plan import OPTIMA, Plan
from jackgap.store.value_files import RowLayout, Rows

#: The rows of values that are converted to text at one time.
ROWS_AT_ONCE = 20_000


@contextmanager
def _explain_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None


def check_candidate_path(path: Path) -> None:
    """Refuse, before any solving, a path to which a solution could not be saved."""
    if path.suffix.lower() == ".xls" or path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"cannot save to {path}. Name a .csv, .json or .xlsx file in a folder that exists."
        )


def save_candidate(path: Path, solution: Mapping[str, float]) -> None:
    """Write a solution as JSON, a workbook or CSV, as the path's suffix says."""
    with _explain_write_errors(path):
        if path.suffix.lower() == ".json":
            path.write_text(json.dumps(solution, indent=1) + "\n")
        elif path.suffix.lower() == ".xlsx":
            _save_workbook(path, solution)
        else:
            write_records(
                path, [{"name": name, "value": value} for name, value in solution.items()]
            )


def _save_workbook(path: Path, solution: Mapping[str, float]) -> None:
    from openpyxl import Workbook

    workbook = Workbook()
    sheet = workbook.active
    sheet.append(["name", "value"])
    for name, value in solution.items():
        sheet.append([printable(name), value])
        # openpyxl would store a name that begins with "=" as a formula.
        sheet.cell(sheet.max_row, 1).data_type = "s"
    workbook.save(path)


def _cell(value: object) -> object:
    """Return a CSV cell, which is empty for an undefined number and is never a formula."""
    return None if isinstance(value, float) and not math.isfinite(value) else escape_formula(value)


def write_records(path: Path, records: Sequence[TableRecord]) -> None:
    """Write records as CSV, with a column for every key that any of them has."""
    header = list(dict.fromkeys(key for record in records for key in record))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(escape_formula, header))
        writer.writerows([_cell(record.get(key)) for key in header] for record in records)


def export_values(path: Path, plan: Plan, layout: RowLayout, rows: Rows) -> None:
    """Write a store's rows as CSV, at full precision. An unsolved problem is left empty."""
    numbers, columns = np.flatnonzero(rows.present), list(layout.columns)
    if not plan.summaries:
        usual = [] if plan.sequential else [*OPTIMA, "candidate"]
        has_slack = rows.array[numbers, columns.index("slack")].any()
        solved = [*plan.value_columns, *plan.tail_columns, *["slack"] * bool(has_slack)]
        columns = list(dict.fromkeys([*usual, *solved]))
    with _explain_write_errors(path), path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["run", "replication", *columns])
        for first in range(0, len(numbers), ROWS_AT_ONCE):
            chunk = numbers[first : first + ROWS_AT_ONCE]
            cells: list[Any] = [part.tolist() for part in np.divmod(chunk, layout.per_run)]
            for name in columns:
                if name in layout.columns:
                    cells.append(map(_cell, rows.array[chunk, layout.columns.index(name)].tolist()))
                else:
                    cells.append([None] * len(chunk))
            writer.writerows(zip(*cells, strict=True))
