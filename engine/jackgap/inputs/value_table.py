"""Read replications that were solved elsewhere, in the columns that `report --csv` writes."""

import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError, suggestion
from jackgap.inputs.names import tidy
from jackgap.inputs.tables.blocks import filled_rows
from jackgap.inputs.tables.formats import read_grids
from jackgap.inputs.tables.grid import Grid
from jackgap.inputs.tables.numbers import read_numbers
from jackgap.precision import last_digit
from jackgap.procedures.jackknife import Splits
from jackgap.reducer.values import Values
from jackgap.replication.gaps import first_disorder, gap_steps
from jackgap.replication.plan import OPTIMA, SPLIT_COLUMNS, Plan
from jackgap.replication.tail import TAIL_COLUMNS
from jackgap.store.record import JobRecord, TrueGap

COLUMNS = ("run", "replication", *OPTIMA, "candidate", *SPLIT_COLUMNS, "slack")
INFLUENCE = re.compile(r"influence_\d+")
#: The relative difference that counts as nothing, since we do not know the solver.
TOLERANCE = 1e-8
#: The relative size from which a breach of the values' theoretical order is believed.
ORDER_TOLERANCE = 2e-7


def read_value_table(
    source: Any, sense: str | None, true_gap: float | None
) -> tuple[JobRecord, Values]:
    """Read and check a table of optimal and candidate values, as if it were a stored job."""
    if isinstance(source, str | os.PathLike):
        source = Path(source)
        if not source.exists():
            raise InputError(
                f"there is no folder or file {source}. Name an --out folder, or a table."
            )
    grid = next(read_grids(source))
    lines, table, notes = _read_columns(grid)
    parts = 4 if "quarter_1" in table else 2 if "half_1" in table else 1
    run = table.get("run", np.zeros(len(lines)))
    sizes = Counter(run.tolist())
    steps = (Splits(1),) if SPLIT_COLUMNS[0] in table else ()
    influences = sum(bool(INFLUENCE.fullmatch(name)) for name in table)
    plan = Plan(n=0, r=max(sizes.values()), parts=parts, steps=steps, influences=influences)
    needed = {*plan.value_columns, *(plan.tail_columns if plan.r > 1 else ())}
    for name in sorted(needed ^ (table.keys() - {"run", "replication", "slack"})):
        raise InputError(
            f"{grid.source}: the columns do not fit together at {name!r}. Give full and candidate; "
            "for the jackknife also half_1 and half_2; for adaptive also quarter_1 to quarter_4."
        )
    if min(sizes.values()) < max(plan.r, 2):
        raise InputError(
            f"{grid.source}: run {min(sizes, key=sizes.__getitem__):g} has {min(sizes.values())} "
            f"replications. Every run needs the same number, and at least 2."
        )
    order = np.lexsort((table.get("replication", np.arange(len(lines))), run))
    if "replication" in table:
        same = (np.diff(run[order]) == 0) & (np.diff(table["replication"][order]) == 0)
        for k in np.flatnonzero(same)[:1]:
            raise InputError(f"{grid.place(lines[order[k + 1]])}: this replication is repeated.")
    rows = np.column_stack([table.get(name, np.zeros(len(lines))) for name in plan.columns])[order]
    maximise = gap_steps(plan.columns, rows, True).sum() >= 0
    maximise = sense == "max" if sense else bool(maximise)
    if disorder := first_disorder(plan.columns, rows, maximise, _order_tolerance(table["full"])):
        raise InputError(
            f"{grid.place(lines[order[disorder[0]]])}: {disorder[1]} when "
            f"{'maximising' if maximise else 'minimising'} on one sample. Check the values and "
            "--sense."
        )
    if len(sizes) > 1 and true_gap is None:
        raise InputError(
            f"{grid.source} holds {len(sizes):,} runs. A study of them needs --true-gap."
        )
    aim = ("maximised" if maximise else "minimised") + ("" if sense else ", as its values show")
    summary = f"Read {len(lines):,} replications from {grid.source}. The problem is {aim}."
    record = JobRecord(
        command="study" if len(sizes) > 1 else "assess",
        model=grid.source,
        plan=plan,
        runs=len(sizes),
        maximise=maximise,
        tolerance=TOLERANCE,
        truth=None if true_gap is None else TrueGap(true_gap, "given"),
        notes=[summary, *notes],
    )
    return record, Values(plan, rows.reshape(len(sizes), plan.r, -1), maximise, TOLERANCE)


def _order_tolerance(values: Floats) -> float:
    """Widen `ORDER_TOLERANCE` for values that were rounded for printing."""
    return max(ORDER_TOLERANCE, 0.1 * last_digit(values) / max(1.0, float(np.abs(values).min())))


def _read_columns(grid: Grid) -> tuple[list[int], dict[str, Floats], list[str]]:
    """Return the rows of data, the numeric columns by name, and notes on the dropped columns."""
    rows = list(filled_rows(grid))
    for top in rows[:20]:
        names = [
            re.sub(r"[ -]?(\d+)$|[ -]", r"_\1", tidy(c).lower()).replace("__", "_")
            for c in grid.rows[top]
        ]
        if {"full", "candidate"} <= set(names):
            break
        if {"mean_full", "hash"} <= set(names):
            raise InputError(
                f"{grid.source} holds summaries. Name the --out folder that kept them."
            )
    else:
        raise InputError(
            f"{grid.source} needs a row of headings with full and candidate, and optionally "
            "half_1, half_2, quarter_1 to quarter_4, and run."
        )
    lines, notes = [row for row in rows if row > top], []
    known = {*COLUMNS, *filter(INFLUENCE.fullmatch, names)}
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"{grid.place(top)}: the column {name!r} stands twice.")
        if name in TAIL_COLUMNS or name.endswith(("_sd", "_se", "_gap")):
            notes.append(f"Dropped the column {name!r}: single-sample estimators need the store.")
        elif name not in known:
            notes.append(f"Dropped the column {name!r}. {suggestion(name, COLUMNS)}")
    wanted = [column for column, name in enumerate(names) if name in known]
    numbers = read_numbers(grid, np.ix_(lines, wanted)).values
    table = {}
    for column, values in zip(wanted, numbers.T, strict=True):
        if not np.isnan(values).all():
            for k in np.flatnonzero(np.isnan(values))[:1]:
                raise InputError(
                    f"{grid.place(lines[k], column)}: a value is missing. Solve it: leaving a "
                    "replication out would bias the estimate."
                )
            table[names[column]] = values
    if not table:
        raise InputError(f"{grid.source} holds no values.")
    return lines, table, notes
