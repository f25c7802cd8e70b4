"""The time file: which rows and columns belong to the second stage."""

from dataclasses import dataclass
from pathlib import Path

from jackgap.errors import InputError
from jackgap.inputs.smps.core import Core
from jackgap.inputs.smps.lines import Line, read_lines

SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


@dataclass(frozen=True)
class SecondStage:
    rows: set[str]
    columns: set[str]


def read_periods(path: Path, core: Core) -> SecondStage:
    sections: dict[str, list[Line]] = {name: [] for name in SECTIONS}
    section = ""
    for line in read_lines(path, SECTIONS, core.warnings):
        section = line.header or section
        if not line.header:
            sections[section].append(line)
    periods = sections["PERIODS"] or sections["TIME"] or sections["NAME"]
    if len(periods) > 2:
        raise periods[2].error(
            f"the problem has {len(periods)} stages, and more than two stages are not supported."
        )
    if len(periods) < 2:
        raise InputError(f"{path} names {len(periods)} periods under PERIODS. It needs two.")
    if sections["ROWS"] or sections["COLUMNS"]:
        names = [" ".join(line.words()) for line in periods]
        constraints = {row for row, kind in core.rows.items() if kind != "N"}
        return SecondStage(
            _listed(path, sections["ROWS"], names, core, constraints, is_row=True),
            _listed(path, sections["COLUMNS"], names, core, set(core.columns), is_row=False),
        )
    return _implicit(periods, core)


def _implicit(periods: list[Line], core: Core) -> SecondStage:
    """Each period is given by its first column and its first row."""
    rows, columns, starts = list(core.rows), list(core.columns), []
    for line in periods:
        if len(words := line.words(fixed=core.fixed)) < 2:
            raise line.error("expected the period's first column, its first row, and its name.")
        starts.append(
            (columns.index(core.column(line, words[0])), rows.index(core.row(line, words[1])))
        )
    (column_before, row_before), (column, row) = starts
    if column <= column_before or (row < row_before and core.rows[rows[row_before]] != "N"):
        raise periods[1].error("the second period must begin after the first in the core file.")
    return SecondStage(set(rows[row:]), set(columns[column:]))


def _listed(
    path: Path, lines: list[Line], periods: list[str], core: Core, needed: set[str], *, is_row: bool
) -> set[str]:
    stage_of = {}
    for line in lines:
        name, *rest = line.words(fixed=core.fixed)
        if (period := " ".join(rest)) not in periods:
            raise line.error(f"there is no period {period[:40]!r} under PERIODS.")
        stage_of[(core.row if is_row else core.column)(line, name)] = periods.index(period)
    if missing := needed - stage_of.keys():
        raise InputError(f"{path} gives no period for {min(missing)!r}. List every row and column.")
    return {name for name, stage in stage_of.items() if stage}
