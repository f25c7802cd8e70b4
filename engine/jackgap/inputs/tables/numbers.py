"""Numbers as people write them. One decimal mark holds for a whole table."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.inputs.tables.grid import Cell, Grid, Percentage

MISSING = {
    *("", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "#na", "<na>", "nan", "null", "none", "nd"),
    *("-", "--", ".", "\u2013", "\u2014", "#nv", "\\n"),
}
PLAIN = re.compile(r"-?\d+(?:\.\d+)?", re.ASCII)
CURRENCY = r"(?:[A-Z]{0,2}[$\u20ac\u00a3\u00a5\u20b9]|(?:USD|EUR|GBP|CHF|JPY)\b)?\s*"
DRESSED = re.compile(
    rf"(?P<open>\(?)\s*(?P<sign>[-+]?)\s*{CURRENCY}(?P<inner>[-(]?)\s*"
    r"(?P<digits>\d(?:[\d.,]|[\s'\u2019](?=\d{3}(?!\d)))*|[.,]\d+)(?P<exponent>[eE][-+]?\d+)?"
    rf"\s*(?P<percent>%?)\s*{CURRENCY}(?P<close>[-)]?)\s*(?P<late>%?)"
)
#: 1,234 and 1.234: a thousand and more, or one and a bit.
EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
MARKS = {"point": ".", "comma": ","}
GROUPED = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}


class Spelling(NamedTuple):
    negative: bool
    digits: str
    exponent: str
    percent: bool


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in MISSING


def spelling(text: str) -> Spelling | None:
    if PLAIN.fullmatch(text):
        return Spelling(text[0] == "-", text.lstrip("-"), "", False)
    text = unicodedata.normalize("NFKC", text)
    text = re.sub(r"^'|^=\"(.*)\"$", r"\1", text).replace("\u2212", "-").replace("\u2013", "-")
    if len(text) > 400 or not (found := DRESSED.fullmatch(text)):
        return None
    signs = found["open"] + found["sign"] + found["inner"] + found["close"]
    digits = re.sub(r"[\s'\u2019]", "", found["digits"])
    if signs not in ("", "+", "-", "()") or not any(p.fullmatch(digits) for p in GROUPED.values()):
        return None
    percent = bool(found["percent"] or found["late"])
    return Spelling(signs in ("-", "()"), digits, found["exponent"] or "", percent)


def is_number(cell: Cell) -> bool:
    if isinstance(cell, str):
        return bool(PLAIN.fullmatch(cell)) or spelling(cell) is not None
    return isinstance(cell, float)


@dataclass(frozen=True)
class Numbers:
    """Missing cells are NaN. Where ``percent`` is set, the value is already divided by 100."""

    values: Floats
    percent: np.ndarray


def read_numbers(
    grid: Grid, cells: Sequence[tuple[int, int]], decimal: str | None = None, *, small: bool = False
) -> Numbers:
    """The numbers in some cells. ``small`` says that they are known to lie below a thousand."""
    values, percent = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=bool)
    written: dict[int, Spelling] = {}
    for k, (row, column) in enumerate(cells):
        cell = grid.cell(row, column)
        if isinstance(cell, float) and math.isfinite(cell):
            values[k], percent[k] = cell, isinstance(cell, Percentage)
        elif isinstance(cell, str) and (parts := spelling(cell)):
            written[k] = parts
        elif not is_missing(cell):
            formula = str(cell).startswith("=")
            fix = (
                "Open and save the workbook, to calculate it" if formula else "Mend it, or empty it"
            )
            raise InputError(f"{grid.place(row, column)}: {str(cell)!r} is not a number. {fix}.")
    mark = MARKS[decimal] if decimal else _decimal_mark(grid, cells, written, small)
    other = "," if mark == "." else "."
    for k, (negative, digits, exponent, in_percent) in written.items():
        fits = (other not in digits and digits.count(mark) < 2) or GROUPED[mark].fullmatch(digits)
        plain = digits.replace(other, "").replace(mark, ".")
        number = float(plain + exponent) if fits else math.inf
        if math.isinf(number):
            raise InputError(
                f"{grid.place(*cells[k])}: {grid.cell(*cells[k])!r} is not a number in a table "
                f"whose decimal mark is {mark!r}. Mend it, or give --decimal."
            )
        values[k] = (-number if negative else number) / (100 if in_percent else 1)
        percent[k] = in_percent
    return Numbers(values, percent)


def _decimal_mark(
    grid: Grid, cells: Sequence[tuple[int, int]], written: dict[int, Spelling], small: bool
) -> str:
    votes, undecided, whole = {".": 0, ",": 0}, [], False
    for k, (_, digits, exponent, _) in written.items():
        if digits.isdigit():
            whole = True
        elif EITHER.fullmatch(digits) and not (exponent or small):
            undecided.append(k)
        else:
            last = "." if digits.rfind(".") > digits.rfind(",") else ","
            votes[last if digits.count(last) == 1 else ".,".replace(last, "")] += 1
        if votes["."] + votes[","] > 1000:
            break
    if any(votes.values()) or not undecided:
        return "," if votes[","] > votes["."] else "."
    marks = {written[k].digits[-4] for k in undecided}
    # If every number has the mark, reading it as thousands would only change the unit.
    if len(marks) == 1 and (not whole or (marks == {"."} and grid.separator == ",")):
        return marks.pop()
    place = cells[undecided[0]]
    raise InputError(
        f"{grid.place(*place)}: {grid.cell(*place)!r} could have a decimal mark or a thousands "
        "mark. Say which with --decimal point or --decimal comma."
    )
