"""Read CSV and other delimited text into a `Grid`.

The separator is detected, and quoted lines are unquoted with the standard `csv` module. A short
text is then split in Python, and a long one by the `tokeniser` module, whose docstring says why
Arrow's CSV reader is not used.
"""

import csv
import re
from collections import Counter
from itertools import chain, islice

import numpy as np

from jackgap.arrays import Indices
from jackgap.errors import InputError
from jackgap.inputs.names import INVISIBLE
from jackgap.inputs.tables.cells import Cell
from jackgap.inputs.tables.grid import Grid, LazyRows

#: The separators, in order of preference: a comma may be a decimal mark, and the others cannot.
SEPARATORS = ("\t", ";", "|", ",")
#: The placeholder for a separator that was inside quotation marks.
QUOTED_SEPARATOR = "\x1f"
#: The placeholder for a line feed that was inside quotation marks.
QUOTED_NEWLINE = "\x1e"
#: The length from which the tokeniser is used. A shorter text is read before Arrow would be
#: imported.
LONG_TEXT = 40_000
#: The number of leading characters from which the separator is detected.
HEAD = 2**19
COMMENT = re.compile(r'"?#(\s|$)')


def _detect_separator(lines: list[str]) -> str:
    """Return the first of `SEPARATORS` that occurs in most of the lines that hold a digit."""
    content = [line[:2000] for line in lines if line.strip() and not line.lstrip().startswith("#")]
    sample = (
        list(islice((line for line in content if re.search(r"\d", line)), 300)) or content[:300]
    )
    sample = [re.sub(r'"[^"]*("|$)', "q", line) for line in sample]
    # A tab beside another separator only pads.
    padded = re.compile(r"[ \t]*([;|])[ \t]*|(,)\t+|\t+(,)")
    lines = [padded.sub(r"\1\2\3", line) if "\t" in line else line for line in sample]
    shares = {mark: sum(mark in line for line in lines) / max(1, len(lines)) for mark in SEPARATORS}
    best = max(shares.values())
    if best < 0.3:
        widths = Counter(len(line.split()) for line in sample)
        return " " if widths and widths.most_common(1)[0][0] > 1 else ","
    return next(separator for separator in SEPARATORS if shares[separator] >= 0.7 * best)


def _quote_spaced_headings(lines: list[str]) -> list[str]:
    """Put quotation marks around the headings of a table that is lined up with spaces.

    A heading such as Lo 30 holds one space, and ends at two.
    """
    width = Counter(len(line.split()) for line in lines if line).most_common(1)
    for k, line in enumerate(lines):
        if line[:1].isalpha() and len(line.split()) > width[0][0] and '"' not in line:
            cells = re.split(" {2,}", line)
            if len(cells) > 1 and width[0][0] - len(cells) in (0, 1):
                lines[k] = " ".join(f'"{cell}"' for cell in cells)
    return lines


def _holds_records(cells: list[str], separator: str) -> bool:
    """Whether the lines inside quotation marks are rows of a table, and no long note."""
    lines = [line for line in max(cells, key=lambda cell: cell.count("\n")).split("\n") if line]
    beside_a_number = re.compile(rf"{re.escape(separator)}\W{{0,2}}\d|\d{re.escape(separator)}\S")
    return 2 * sum(bool(beside_a_number.search(line)) for line in lines) >= len(lines)


def _unquote(text: str, separator: str, source: str) -> tuple[str, Indices]:
    """Remove quotation marks and comments, leaving one line of bare cells for each row.

    Also return the file's line number at which each row began, and that of the line after them.
    """
    lines = text.split("\n")
    if separator == " ":
        lines = _quote_spaced_headings([line.strip() for line in lines])
    records: list[str] = []
    spans = np.ones(len(lines) + 1, dtype=np.int64)
    unread = iter(lines)
    for line in unread:
        if "#" in line[:2] and COMMENT.match(line):
            line = ""
        elif '"' in line:
            remaining = (f"{each}\n" for each in chain([line], unread))
            reader = csv.reader(remaining, delimiter=separator, skipinitialspace=True)
            try:
                cells = next(reader)
                if reader.line_num > 4 and _holds_records(cells, separator):
                    raise csv.Error("a quotation mark is never closed")
            except csv.Error as error:
                first = spans[: len(records) + 1].sum()
                raise InputError(f"{source}, line {first}: {error}. Correct the line.") from None
            spans[len(records) + 1] = reader.line_num
            if (line := separator.join(cells)).count(separator) >= len(cells):
                line = separator.join([cell.replace(separator, QUOTED_SEPARATOR) for cell in cells])
            line = line.replace("\n", QUOTED_NEWLINE)
        elif separator == " ":
            line = " ".join(filter(None, line.split(" ")))
        records.append(line)
    return "\n".join(records), spans[: len(records) + 1].cumsum()


def text_grid(text: str, source: str, separator: str | None = None) -> Grid:
    """Split delimited text into a grid, detecting the separator unless it is declared or given."""
    text = text if text.isascii() else INVISIBLE.sub("", text)
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n|$)', text, re.IGNORECASE):
        text = text[declared.end() :]
    mark = (
        declared[1] if declared else separator or _detect_separator(text[:HEAD].split("\n")[:2000])
    )
    # Mostly, only the headings have quotation marks.
    last = len(text) if mark == " " else max(text.rfind('"'), text.rfind("#"), 0)
    # A quotation mark that is never closed shows within five more lines.
    split = last + len("\n".join(text[last : last + HEAD].split("\n")[:6]))
    split = text.find("\n", split) % (len(text) + 1)
    head, lines = _unquote(text[:split], mark, source)
    text = text if head == text[:split] else head + text[split:]

    def restore_cell(piece: str) -> str:
        return piece.replace(QUOTED_SEPARATOR, mark).replace(QUOTED_NEWLINE, "\n").strip()

    def row(record: str) -> list[Cell]:
        pieces = record.split(mark) if record else []
        has_placeholder = QUOTED_SEPARATOR in record or QUOTED_NEWLINE in record
        return list(map(restore_cell if has_placeholder else str.strip, pieces))

    if len(text) < LONG_TEXT or not mark.isascii():
        rows = list(map(row, text.split("\n")))
        return Grid(source, rows, _line_numbers(lines, len(rows)), mark)
    from jackgap.inputs.tables.tokeniser import tokenise

    cells, starts = tokenise(text, mark, restore_cell, source)
    lazy = LazyRows(len(cells.codes), lambda k: row(text[starts[k] : starts[k + 1] - 1]))
    return Grid(source, lazy, _line_numbers(lines, len(lazy)), mark, given_cells=cells)


def _line_numbers(first: Indices, count: int) -> Indices:
    """Extend the ``first`` rows' line numbers to ``count`` rows, each later row taking one line."""
    return np.append(first[:-1], first[-1] + np.arange(count - len(first) + 1))
