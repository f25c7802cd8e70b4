"""Dictionary-encoded storage of a table's cells, so that each distinct word is parsed only once."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from jackgap.errors import InputError
from jackgap.inputs.names import INVISIBLE

#: Trimmed text ("" if empty), or the number or date that a workbook or a DataFrame holds.
Cell: TypeAlias = str | float | date
MAX_CELLS = 100_000_000


class Percentage(float):
    """A number that a spreadsheet shows as a percentage. Its value is the fraction."""


#: One example of each way to write a plain number. Such a number is not kept as a word: its code is
#: the index of the example that is written like it.
FORMS: tuple[Cell, ...] = ("", 0.5, Percentage(0.5), "1", "0.5", "1.500", "0,5", "1,500")
#: The codes of the `FORMS`. In 1.500 and 1,500 the mark may be a decimal or a thousands mark.
EMPTY, FLOAT, PERCENTAGE, WHOLE, POINT, POINT_OR_GROUP, COMMA, COMMA_OR_GROUP = range(len(FORMS))


def check_size(count: int, source: object) -> None:
    if count > MAX_CELLS:
        raise InputError(f"{source} exceeds the maximum of {MAX_CELLS:,} cells. Use a part of it.")


def cell_of(value: Any) -> Cell:
    """Convert a value from a workbook or a DataFrame into a cell."""
    if type(value) is float and value == value:
        return value
    if isinstance(value, str):
        return INVISIBLE.sub("", value).strip()
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return "" if math.isnan(value) else float(value)
    if value is None or str(value) in ("NaT", "<NA>"):
        return ""
    return value if isinstance(value, date) else str(value)


@dataclass(frozen=True)
class Cells:
    """The cells of a table, as a matrix of integer codes and a matrix of numeric values."""

    #: Each cell's index in ``words``, which begin with the `FORMS`.
    codes: np.ndarray
    #: The value of each cell that has one of the forms, with any mark taken as the decimal one.
    numbers: np.ndarray
    words: list[Cell]

    @classmethod
    def blank(cls, height: int, width: int, source: object) -> "Cells":
        check_size(height * width, source)
        shape = height, width
        return cls(np.zeros(shape, dtype=np.int32), np.full(shape, np.nan), list(FORMS))

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[Cell]], source: object) -> "Cells":
        cells = cls.blank(len(rows), max(map(len, rows), default=0), source)
        known: dict[Cell, int] = {}
        for k, row in enumerate(rows):
            cells.codes[k, : len(row)], cells.numbers[k, : len(row)] = cells.encode(row, known)
        return cells

    def encode(
        self, cells: Iterable[Cell], known: dict[Cell, int]
    ) -> tuple[list[int], list[float]]:
        """Return the codes and values of some cells, adding any word that is not yet ``known``."""
        codes, numbers = [], []
        for cell in cells:
            number = math.nan
            if isinstance(cell, float) and math.isfinite(cell):
                code, number = PERCENTAGE if isinstance(cell, Percentage) else FLOAT, cell
            elif cell == "":
                code = EMPTY
            elif (code := known.setdefault(cell, len(self.words))) == len(self.words):
                self.words.append(cell)
            codes.append(code)
            numbers.append(number)
        return codes, numbers
