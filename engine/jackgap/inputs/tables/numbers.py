"""Parse numbers with thousands marks, decimal commas, currency signs and percent signs.

One decimal mark holds for a whole table. It is inferred from the numbers unless it is given.
"""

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

#: The texts that mean a missing value, in lower case.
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
#: A number with any of a sign, accounting brackets, a currency, an exponent and a percent sign.
FORMATTED = re.compile(
    rf"(?P<open>\(?)\s*(?P<sign>[-+]?)\s*{CURRENCY}(?P<inner>[-(]?)\s*"
    r"(?P<digits>\d(?:[\d.,]|[\s'\u2019](?=\d{3}(?!\d)))*|[.,]\d+)(?P<exponent>[eE][-+]?\d+)?"
    rf"\s*(?P<percent>%?)\s*{CURRENCY}(?P<close>[-)]?)\s*(?P<late>%?)"
)
#: A number such as 1,234 or 1.234, whose mark may be a decimal or a thousands mark.
AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
MARKS = {"point": ".", "comma": ","}
#: For each decimal mark, the pattern of digits that are validly grouped by the other mark.
GROUPED = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}


class NumberParts(NamedTuple):
    """A written number taken apart. Its ``digits`` keep their points and commas."""

    negative: bool
    digits: str
    exponent: str
    percent: bool


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and (cell.casefold() in MISSING or cell.startswith(VENDOR_ERRORS))


def split_number(text: str) -> NumberParts | None:
    """Take a written number apart, or return None if the text is no number."""
    if PLAIN.fullmatch(text):
        return NumberParts(text[0] == "-", text.lstrip("-"), "", False)
    text = unicodedata.normalize("NFKC", text)
    text = re.sub(r"^'|^=\"(.*)\"$", r"\1", text).replace("\u2212", "-").replace("\u2013", "-")
    if len(text) > 400 or not (match := FORMATTED.fullmatch(text)):
        return None
    signs = match["open"] + match["sign"] + match["inner"] + match["close"]
    digits = re.sub(r"[\s'\u2019]", "", match["digits"])
    if signs not in ("", "+", "-", "()") or not any(p.fullmatch(digits) for p in GROUPED.values()):
        return None
    percent = bool(match["percent"] or match["late"])
    return NumberParts(signs in ("-", "()"), digits, match["exponent"] or "", percent)


def is_number(cell: Cell) -> bool:
    if isinstance(cell, str):
        return bool(PLAIN.fullmatch(cell)) or split_number(cell) is not None
    return isinstance(cell, float)


@dataclass(frozen=True)
class ParsedNumbers:
    """The values of some cells, and which of them were written as percentages.

    Missing cells are NaN. Where ``percent`` is set, the value is already divided by 100.
    """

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
) -> ParsedNumbers:
    """Parse the cells in the rows and columns ``at``, which broadcast as NumPy's indices do.

    ``small`` says that the numbers are known to lie below a thousand. With ``lenient``, a cell that
    cannot be read gives NaN and no error.
    """
    words, (rows, columns) = grid.cells.words, (np.asarray(index, dtype=np.int64) for index in at)
    codes = _take(grid.cells.codes, rows, columns)
    values = _take(grid.cells.numbers, rows, columns)
    counts = np.zeros(len(words), dtype=np.int64)
    for part in np.array_split(codes.ravel(), 1 + codes.size // max(2**16, len(words))):
        counts += np.bincount(part, minlength=len(words))

    def first(wanted: Iterable[int]) -> tuple[str, str]:
        """The place and the text of the first cell with one of these codes."""
        k = np.unravel_index(np.isin(codes, list(wanted)).argmax(), codes.shape)
        cell = [int(np.broadcast_to(index, codes.shape)[k]) for index in (rows, columns)]
        return grid.place(*cell), str(grid.cell(*cell))

    used = [code for code in np.flatnonzero(counts).tolist() if code not in (FLOAT, PERCENTAGE)]
    split = {
        code: split_number(word) if isinstance(word := words[code], str) else None for code in used
    }
    written = {code: parts for code, parts in split.items() if parts}
    faults = [code for code in split.keys() - written.keys() if not is_missing(words[code])]
    if faults and not lenient:
        place, text = first(faults)
        fix = "Correct it, or empty it"
        if text.startswith("="):
            fix = "Open and save the workbook, to calculate it"
        raise InputError(f"{place}: {text!r} is not a number. {fix}.")
    mark, undecided = (MARKS[decimal], []) if decimal else _infer_mark(grid, written, counts, small)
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
            f"{place}: {text!r} is not a number in a table whose decimal mark is {mark!r}. "
            "Correct it, or give --decimal."
        )
    # A form that means thousands, or nothing, tells that of all the numbers which it stands for.
    for form in (code for code in written if code < len(FORMS) and not meaning[code] < 2):
        scale = np.nan if form in misfits else 1000
        values[codes == form] = np.round(values[codes == form] * scale)
    if max(written, default=0) >= len(FORMS):
        values = np.where(codes < len(FORMS), values, meaning[codes])
    in_percent = percent[codes] if counts[percent].any() else np.zeros(codes.shape, dtype=bool)
    return ParsedNumbers(values, in_percent, np.isin(codes, undecided) if undecided else None)


def _take(table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Index a matrix, by a slice for neighbouring columns, which is many times faster."""
    if rows.ndim == 2 and rows.size and columns.size and (np.diff(columns) == 1).all():
        return table[rows[:, 0], columns.min() : columns.max() + 1]
    return table[rows, columns]


def _value(parts: NumberParts, mark: str) -> float:
    """Return a number's value under a decimal mark, or NaN if it does not fit that mark."""
    digits, other = parts.digits, "," if mark == "." else "."
    if not ((other not in digits and digits.count(mark) < 2) or GROUPED[mark].fullmatch(digits)):
        return math.nan
    number = float(digits.replace(other, "").replace(mark, ".") + parts.exponent)
    number = (-number if parts.negative else number) / (100 if parts.percent else 1)
    return math.nan if math.isinf(number) else number


def _infer_mark(
    grid: Grid, written: dict[int, NumberParts], counts: np.ndarray, small: bool
) -> tuple[str, list[int]]:
    """Return the decimal mark, and if that is a guess, the codes of the words that depend on it."""
    votes, undecided, whole = {".": 0, ",": 0}, [], False
    for code, (_, digits, exponent, _) in written.items():
        if digits.isdigit():
            whole = True
        elif AMBIGUOUS.fullmatch(digits) and not (exponent or small):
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
