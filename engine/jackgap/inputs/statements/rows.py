"""Classify the rows of a statement's table as holdings, totals, or sums of tax lots."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from jackgap.inputs.assets import CASH_ROW
from jackgap.inputs.statements.words import LOT, TOTAL
from jackgap.inputs.tables.blocks import SUMMARY
from jackgap.inputs.tables.dates import is_written_date
from jackgap.inputs.tables.numbers import is_number

#: Amounts that are rounded, or priced moments apart, agree within this share.
AGREEMENT = 0.005
#: The forms of a cell.
EMPTY, WORD, NUMBER, LOT_MARK = range(4)


def agree(one: float, other: float) -> bool:
    return abs(one - other) <= AGREEMENT * abs(other)


class StatementRow(NamedTuple):
    """One row of a statement's table, with its amount and how it is written."""

    #: Its place among the table's rows.
    number: int
    name: str
    #: NaN if it has none in the column that is read.
    amount: float
    is_asset: bool
    #: For each of its cells, whether it is empty, a word, a number or the mark of a lot.
    form: tuple[int, ...]
    #: How many of the table's columns of numbers it leaves empty.
    blanks: int

    @property
    def is_called_total(self) -> bool:
        is_total = not self.name or TOTAL.search(self.name) or SUMMARY.fullmatch(self.name)
        return bool(is_total) and not (self.is_asset or CASH_ROW.fullmatch(self.name))

    def is_written_unlike(self, lot: "StatementRow") -> bool:
        """Whether its cells differ in form from a lot's by more than a missing number.

        A lot may merely lack a number, such as the price that was paid.
        """
        pairs = zip(self.form, lot.form, strict=True)
        return any(form != other and (form, other) != (EMPTY, NUMBER) for form, other in pairs)


def cell_form(cell: str) -> int:
    if LOT.fullmatch(cell) or is_written_date(cell):
        return LOT_MARK
    return NUMBER if is_number(cell) else WORD if cell else EMPTY


class ClassifiedRows(NamedTuple):
    """A table's rows, divided into holdings and the rows that only sum holdings up."""

    holdings: list[StatementRow]
    #: The rows that sum others up: totals, and positions that stand beside their own lots.
    totals: list[StatementRow]
    positions: list[StatementRow]
    #: Whether another reading of the lots is possible, and nothing in the table decides.
    is_in_doubt: bool = False

    @property
    def total(self) -> float:
        return float(np.nansum([row.amount for row in self.holdings]))

    @property
    def is_balanced(self) -> bool:
        """Whether it has totals, and each of them is the sum of rows."""
        return bool(self.totals) and not any(row.is_called_total for row in self.holdings)


def classify_rows(rows: list[StatementRow], percentages: np.ndarray | None) -> ClassifiedRows:
    """Separate holdings from totals, and from positions that repeat the sum of their lots.

    A row that equals the sum of its asset's other rows may be a position, or one more lot. The
    table's totals decide, or else its ``percentages``, or else the way the rows are written.
    """
    sums, has_plain_lots = _sums_of_lots(rows)
    unlike = [row for row, lots in sums if all(map(row.is_written_unlike, lots))]
    # A lot that only lacks a date is written unlike the others too.
    likely = [] if has_plain_lots else unlike
    choices = [likely, [], unlike, [row for row, _ in sums]]
    readings = [_separate_totals(rows, positions) for positions in choices]
    for reading in readings:
        if reading.is_balanced:
            return reading
    for reading in readings if sums and percentages is not None else ():
        whole = np.nansum(np.asarray(percentages)[[row.number for row in reading.holdings]])
        if np.isclose(whole, [1, 100], rtol=AGREEMENT).any():
            return reading
    is_pattern = sum(len(lots) > 1 for _, lots in sums) > 1 and not has_plain_lots
    return readings[0]._replace(is_in_doubt=is_pattern and not likely)


def _sums_of_lots(
    rows: list[StatementRow],
) -> tuple[list[tuple[StatementRow, list[StatementRow]]], bool]:
    """Find each row that is the sum of its neighbours of one name, and whether some have none."""
    positions, has_plain_lots = [], False
    for _, group in groupby((row for row in rows if row.is_asset), lambda row: row.name):
        if len(run := list(group)) > 1:
            ends = [(run[0], run[1:]), (run[-1], run[:-1])]
            sums = [(a, b) for a, b in ends if np.isclose(a.amount, sum(r.amount for r in b), 1e-4)]
            positions += sums[:1]
            has_plain_lots |= not sums
    return positions, has_plain_lots


def _separate_totals(rows: list[StatementRow], positions: list[StatementRow]) -> ClassifiedRows:
    """Separate the totals: each sums the rows since the last total, all above it, or all."""
    rows = [row for row in rows if row not in positions and (row.is_asset or abs(row.amount) > 0)]
    everything = np.nansum([row.amount for row in rows if not row.is_called_total])
    most_blanks = max((row.blanks for row in rows if row.is_asset), default=np.inf)
    holdings, totals, since = list[StatementRow](), [], 0
    for row in rows:
        amounts = [holding.amount for holding in holdings]
        sums = np.nansum(amounts[since:]), np.nansum(amounts), everything
        # A total has no price and no quantity, whatever it is called.
        is_bare = (
            row.blanks > most_blanks and len(holdings) > 1 and not CASH_ROW.fullmatch(row.name)
        )
        cash = [holding.amount for holding in holdings if CASH_ROW.fullmatch(holding.name)]
        if TOTAL.search(row.name) and CASH_ROW.fullmatch(row.name) and not row.is_asset:
            is_total = any(agree(row.amount, sum(cash[k:])) for k in range(len(cash)))
        else:
            is_total = (row.is_called_total or is_bare) and any(agree(row.amount, s) for s in sums)
        if is_total:
            totals.append(row)
            since = len(holdings)
        else:
            holdings.append(row)
    return ClassifiedRows(holdings, totals, positions)
