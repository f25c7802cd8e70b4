"""`Grid`, the common form of a text file, a worksheet or a DataFrame: rows of cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import zip_longest

import numpy as np

from jackgap.arrays import Indices
from jackgap.inputs.tables.cells import FLOAT, FORMS, WHOLE, Cell, Cells


class LazyRows:
    """A sequence of rows that are built on demand, since few of a large table's are ever needed."""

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
    """Rows of cells, with what is needed to name a cell's file, line and column in a message."""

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
        """Return a column's distinct cells in order of appearance, and each row's index in them."""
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
        """Describe where a row or a cell is in the source, as in "prices.csv, line 4, column 2"."""
        if self.transposed:
            if column is None:
                return f"{self.source}, column {row + 1}"
            row, column = column, row
        line = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.source}, {line}" + ("" if column is None else f", column {column + 1}")

    def without_cells(self) -> "Grid":
        """Return a copy that holds no data, but can still name places for messages."""
        return replace(self, rows=[], given_cells=None)

    def transpose(self, first: int = 0) -> "Grid":
        """Return the grid with its columns as rows, blanking what is above row ``first``."""
        kept = (row if k >= first else [] for k, row in enumerate(self.rows))
        rows = [list(column) for column in zip_longest(*kept, fillvalue="")]
        codes = self.cells.codes.T[: len(rows)].copy()
        numbers = self.cells.numbers.T[: len(rows)].copy()
        codes[:, :first], numbers[:, :first] = 0, np.nan
        cells = Cells(codes, numbers, self.cells.words)
        return replace(
            self, rows=rows, heading_rows=0, transposed=not self.transposed, given_cells=cells
        )
