"""Numbers as people write them. One decimal mark holds for a whole table."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jackgap.arrays import Floats
from jackgap.errors import InputError
from jackgap.inputs.tables.cells import FLOAT, FORMS, PERCENTAGE, Cell
from jackgap.inputs.tables.grid import Grid

MISSING = {
    *("", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "#na", "<na>", "nan", "null", "none", "nd"),
    *("-", "--", ".", "\u2013", "\u2014", "#nv", "\\n"),
}
#: Datastream and Bloomberg put their reason for a missing series in its first cell.
VENDOR_ERRORS = ("$$ER", "#N/A ")
PLAIN = re.compile(r"-?\d+(?:\.\d+)?", re.ASCII)
CURRENCY = (
    r"(?:[A-Z]{0,2}[$\u00a3\u00a5\u20a0-\u20bf\u0e3f\u5143\u5186\uc6d0]|kr\.?|z\u0142|K\u010d|"
    r"(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|NZD|HKD|SGD|CNY|INR|BRL|SEK|NOK|DKK|PLN|ZAR)\b)?\s*"
)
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
    return isinstance(cell, str) and (cell.casefold() in MISSING or cell.startswith(VENDOR_ERRORS))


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
    #: In a lenient reading, the cells whose value rests on a guess of the decimal mark.
    is_guess: np.ndarray | None = None


def read_numbers(
    grid: Grid,
    at: tuple[Any, ...],
    decimal: str | None = None,
    *,
    small: bool = False,
    lenient: bool = False,
) -> Numbers:
    """The numbers in the rows and columns ``at``, which broadcast as NumPy's indices do.

    ``small`` says that they are known to lie below a thousand. With ``lenient``, a fault is NaN.
    """
    words, (rows, columns) = grid.cells.words, (np.asarray(own, dtype=np.int64) for own in at)
    codes, values = (_taken(own, rows, columns) for own in (grid.cells.codes, grid.cells.numbers))
    counts = np.zeros(len(words), dtype=np.int64)
    for part in np.array_split(codes.ravel(), 1 + codes.size // max(2**16, len(words))):
        counts += np.bincount(part, minlength=len(words))

    def first(wanted: Iterable[int]) -> tuple[str, str]:
        """The place and the text of the first cell with one of these codes."""
        k = np.unravel_index(np.isin(codes, list(wanted)).argmax(), codes.shape)
        cell = [int(np.broadcast_to(own, codes.shape)[k]) for own in (rows, columns)]
        return grid.place(*cell), str(grid.cell(*cell))

    used = [code for code in np.flatnonzero(counts).tolist() if code not in (FLOAT, PERCENTAGE)]
    spelt = {code: spelling(own) if isinstance(own := words[code], str) else None for code in used}
    written = {code: parts for code, parts in spelt.items() if parts}
    faults = [code for code in spelt.keys() - written.keys() if not is_missing(words[code])]
    if faults and not lenient:
        place, text = first(faults)
        is_formula = text.startswith("=")
        fix = (
            "Open and save the workbook, to calculate it" if is_formula else "Mend it, or empty it"
        )
        raise InputError(f"{place}: {text!r} is not a number. {fix}.")
    mark, undecided = (MARKS[decimal], []) if decimal else _mark(grid, written, counts, small)
    if undecided and not lenient:
        place, text = first(undecided)
        raise InputError(
            f"{place}: {text!r} could have a decimal mark or a thousands mark. Say which with "
            "--decimal point or --decimal comma."
        )
    meaning, percent = np.full(len(words), np.nan), np.arange(len(words)) == PERCENTAGE
    for code, parts in written.items():
        meaning[code], percent[code] = _value(parts, mark), parts.percent
    if (misfits := [code for code in written if math.isnan(meaning[code])]) and not lenient:
        place, text = first(misfits)
        raise InputError(
            f"{place}: {text!r} is not a number in a table whose decimal mark is {mark!r}. Mend "
            "it, or give --decimal."
        )
    # A form that means thousands, or nothing, tells that of all the numbers which it stands for.
    for form in (code for code in written if code < len(FORMS) and not meaning[code] < 2):
        scale = np.nan if form in misfits else 1000
        values[codes == form] = np.round(values[codes == form] * scale)
    if max(written, default=0) >= len(FORMS):
        values = np.where(codes < len(FORMS), values, meaning[codes])
    in_percent = percent[codes] if counts[percent].any() else np.zeros(codes.shape, dtype=bool)
    return Numbers(values, in_percent, np.isin(codes, undecided) if undecided else None)


def _taken(table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Neighbouring columns are copied many times faster as a slice."""
    if rows.ndim == 2 and rows.size and columns.size and (np.diff(columns) == 1).all():
        return table[rows[:, 0], columns.min() : columns.max() + 1]
    return table[rows, columns]


def _value(parts: Spelling, mark: str) -> float:
    """NaN if it does not fit the decimal mark."""
    digits, other = parts.digits, "," if mark == "." else "."
    if not ((other not in digits and digits.count(mark) < 2) or GROUPED[mark].fullmatch(digits)):
        return math.nan
    number = float(digits.replace(other, "").replace(mark, ".") + parts.exponent)
    number = (-number if parts.negative else number) / (100 if parts.percent else 1)
    return math.nan if math.isinf(number) else number


def _mark(
    grid: Grid, written: dict[int, Spelling], counts: np.ndarray, small: bool
) -> tuple[str, list[int]]:
    """The decimal mark, and if that is a guess, the codes of the words that it decides."""
    votes, undecided, whole = {".": 0, ",": 0}, [], False
    for code, (_, digits, exponent, _) in written.items():
        if digits.isdigit():
            whole = True
        elif EITHER.fullmatch(digits) and not (exponent or small):
            undecided.append(code)
        else:
            last = "." if digits.rfind(".") > digits.rfind(",") else ","
            votes[last if digits.count(last) == 1 else ".,".replace(last, "")] += counts[code]
    if any(votes.values()) or not undecided:
        return "," if votes[","] > votes["."] else ".", []
    marks = {written[code].digits[-4] for code in undecided}
    # If every number has the mark, reading it as thousands would only change the unit.
    if len(marks) == 1 and (not whole or (marks == {"."} and grid.separator == ",")):
        return marks.pop(), []
    return ".", undecided
