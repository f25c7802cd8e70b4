"""Read an SMPS time file, which assigns each row and column to a stage."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from jackgap.errors import InputError
from jackgap.inputs.smps.core import Core
from jackgap.inputs.smps.lines import MpsLine, read_lines

SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


@dataclass(frozen=True)
class Periods:
    """The names of the stages, and the stage of each row and column, counted from 0."""

    path: Path
    names: list[str]
    rows: dict[str, int]
    columns: dict[str, int]


def read_periods(path: Path, core: Core) -> Periods:
    """Read a time file in the implicit or the explicit format."""
    sections: dict[str, list[MpsLine]] = {name: [] for name in SECTIONS}
    section = ""
    for line in read_lines(path, SECTIONS, core.warnings):
        section = line.header or section
        if not line.header:
            sections[section].append(line)
    periods = sections["PERIODS"] or sections["TIME"] or sections["NAME"]
    if len(periods) < 2:
        raise InputError(
            f"{path} names {len(periods)} periods under PERIODS. It needs two or more."
        )
    if sections["ROWS"] or sections["COLUMNS"]:
        return _read_explicit(path, periods, sections, core)
    return _read_implicit(path, periods, core)


def _read_implicit(path: Path, periods: list[MpsLine], core: Core) -> Periods:
    """Read the implicit format, which gives each period by its first column and its first row."""
    rows, columns, starts, names = list(core.rows), list(core.columns), [], []
    for line in periods:
        if len(words := line.words(fixed=core.fixed)) < 2:
            raise line.error("expected the period's first column, its first row, and its name.")
        starts.append(
            (columns.index(core.column(line, words[0])), rows.index(core.row(line, words[1])))
        )
        names.append(" ".join(words[2:]))
    for line, ((column_before, row_before), (column, row)) in zip(
        periods[1:], pairwise(starts), strict=True
    ):
        is_objective = line is periods[1] and core.rows[rows[row_before]] == "N"
        if column <= column_before or (row < row_before and not is_objective):
            raise line.error("this period must begin after the one before it in the core file.")
    column_stages, row_stages = (
        dict(zip(items, np.searchsorted(firsts, range(len(items)), "right").tolist(), strict=True))
        for items, firsts in zip((columns, rows), np.transpose(starts[1:]), strict=True)
    )
    return Periods(path, names, row_stages, column_stages)


def _read_explicit(
    path: Path, periods: list[MpsLine], sections: dict[str, list[MpsLine]], core: Core
) -> Periods:
    """Read the explicit format, whose ROWS and COLUMNS sections list each one's period."""
    names = [" ".join(line.words()) for line in periods]
    rows = {row: 0 for row, kind in core.rows.items() if kind == "N"}
    columns: dict[str, int] = {}
    for section, stages, needed, check in (
        ("ROWS", rows, core.rows.keys(), core.row),
        ("COLUMNS", columns, core.columns.keys(), core.column),
    ):
        for line in sections[section]:
            name, *rest = line.words(fixed=core.fixed)
            if (period := " ".join(rest)) not in names:
                raise line.error(f"there is no period {period[:40]!r} under PERIODS.")
            stages[check(line, name)] = names.index(period)
        if missing := needed - stages.keys():
            raise InputError(
                f"{path} gives no period for {min(missing)!r}. List every row and column."
            )
    return Periods(path, names, rows, columns)
