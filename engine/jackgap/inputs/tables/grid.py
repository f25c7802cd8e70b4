"""A text file, a worksheet or a DataFrame as rows of cells that know where they came from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import zip_longest

import numpy as np

from jackgap.arrays import Indices
from jackgap.inputs.tables.cells import FLOAT, FORMS, WHOLE, Cell, Cells


class LazyRows:
    """Of a large table, only a few rows are ever looked at one by one."""

    def __init__(self, count: int, row: Callable[[int], list[Cell]]) -> None:
        self._count, self._row = count, lru_cache(maxsize=128)(row)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> list[Cell]:
        return self._row(index)

    def __iter__(self) -> Iterator[list[Cell]]:
        return map(self._row, range(self._count))


@dataclass(frozen=True)
class Grid:
    source: str
    rows: list[list[Cell]] | LazyRows
    #: The line of the file on which each row begins, if it is a text file.
    lines: Indices | None = None
    separator: str | None = None
    transposed: bool = False
    #: How many rows are known to be headings, even if they hold numbers.
    heading_rows: int = 0
    notes: list[str] = field(default_factory=list)
    #: `cells`, where the reader had a quicker way to them than through the rows.
    given_cells: Cells | None = None

    @cached_property
    def cells(self) -> Cells:
        return self.given_cells or Cells.of_rows(list(self.rows), self.source)

    def cell(self, row: int, column: int) -> Cell:
        cells = self.rows[row]
        return cells[column] if 0 <= column < len(cells) else ""

    def distinct(self, rows: Indices, column: int) -> tuple[list[Cell], Indices]:
        """The different cells of a column as they first appear, and which of them each row has."""
        codes, numbers = self.cells.codes[rows, column], self.cells.numbers[rows, column]
        # No number has the bits of a small positive integer.
        keys = np.where(np.isnan(numbers), codes + 1, numbers.view(np.int64))
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(firsts)

        def cell(k: int) -> Cell:
            if codes[k] >= len(FORMS) or not codes[k]:
                return self.cells.words[codes[k]]
            is_lossless = codes[k] in (FLOAT, WHOLE)
            return float(numbers[k]) if is_lossless else self.cell(rows[k], column)

        return list(map(cell, firsts[order].tolist())), np.argsort(order)[which]

    def place(self, row: int, column: int | None = None) -> str:
        if self.transposed:
            if column is None:
                return f"{self.source}, column {row + 1}"
            row, column = column, row
        line = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.source}, {line}" + ("" if column is None else f", column {column + 1}")

    def emptied(self) -> "Grid":
        """It still knows its places."""
        return replace(self, rows=[], given_cells=None)

    def turned(self, first: int = 0) -> "Grid":
        """Its columns as rows, without what stands above the row ``first``."""
        kept = (row if k >= first else [] for k, row in enumerate(self.rows))
        rows = [list(column) for column in zip_longest(*kept, fillvalue="")]
        codes, numbers = (
            own.T[: len(rows)].copy() for own in (self.cells.codes, self.cells.numbers)
        )
        codes[:, :first], numbers[:, :first] = 0, np.nan
        cells = Cells(codes, numbers, self.cells.words)
        return replace(
            self, rows=rows, heading_rows=0, transposed=not self.transposed, given_cells=cells
        )
