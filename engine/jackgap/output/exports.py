"""Files for other programs: candidates, tables and the values themselves."""

import csv
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jackgap.errors import InputError
from jackgap.output.document import Row
from jackgap.output.plain import inert, printable
from jackgap.replication.plan import OPTIMA, Plan
from jackgap.store.value_files import RowLayout, Rows

ROWS_AT_ONCE = 20_000


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None


def check_candidate_path(path: Path) -> None:
    if path.suffix.lower() == ".xls" or path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"cannot save to {path}. Name a .csv, .json or .xlsx file in a folder that exists."
        )


def save_candidate(path: Path, solution: Mapping[str, float]) -> None:
    with _writing(path):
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
    return None if isinstance(value, float) and not math.isfinite(value) else inert(value)


def write_records(path: Path, records: Sequence[Row]) -> None:
    header = list(dict.fromkeys(key for record in records for key in record))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(inert, header))
        writer.writerows([_cell(record.get(key)) for key in header] for record in records)


def export_values(path: Path, plan: Plan, layout: RowLayout, rows: Rows) -> None:
    """Every row that is present, at full precision. Unsolved levels stay empty."""
    numbers, columns = np.flatnonzero(rows.present), list(layout.columns)
    if not plan.summaries:
        usual = [] if plan.search else [*OPTIMA, "candidate"]
        has_slack = rows.array[numbers, columns.index("slack")].any()
        own = [*plan.value_columns, *plan.tail_columns, *["slack"] * bool(has_slack)]
        columns = list(dict.fromkeys([*usual, *own]))
    with _writing(path), path.open("w", newline="") as file:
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
