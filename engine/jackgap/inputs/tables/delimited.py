"""Delimited text as a grid: find the separator, and take the quotation marks off."""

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

#: In order of preference: a comma may be a decimal mark, and the others cannot.
SEPARATORS = ("\t", ";", "|", ",")
#: These stand for a separator and a line feed that were inside quotation marks.
SHIELDED, SHIELDED_LINE = "\x1f", "\x1e"
#: A shorter text is read before Arrow would be imported.
LONG_TEXT = 40_000
#: So many characters tell the separator.
HEAD = 2**19
COMMENT = re.compile(r'"?#(\s|$)')


def _separator(lines: list[str]) -> str:
    """The first separator that stands in most of the lines that hold a digit."""
    execute_job = [
        line[:2000] for line in lines if line.strip() and not line.lstrip().startswith("#")
    ]
    sample = (
        list(islice((line for line in execute_job if re.search(r"\d", line)), 300))
        or execute_job[:300]
    )
    sample = [re.sub(r'"[^"]*("|$)', "q", line) for line in sample]
    # A tab beside another separator only pads.
    padded = re.compile(r"[ \t]*([;|])[ \t]*|(,)\t+|\t+(,)")
    lines = [padded.sub(r"\1\2\3", line) if "\t" in line else line for line in sample]
    shares = {own: sum(own in line for line in lines) / max(1, len(lines)) for own in SEPARATORS}
    best = max(shares.values())
    if best < 0.3:
        widths = Counter(len(line.split()) for line in sample)
        return " " if widths and widths.most_common(1)[0][0] > 1 else ","
    return next(separator for separator in SEPARATORS if shares[separator] >= 0.7 * best)


def _with_names_quoted(lines: list[str]) -> list[str]:
    """In columns lined up with spaces, a heading such as Lo 30 holds one space and ends at two."""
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


def _unquoted(text: str, separator: str, source: str) -> tuple[str, Indices]:
    """A line of bare cells for each row, and the file's line where each began, and the next."""
    lines = text.split("\n")
    if separator == " ":
        lines = _with_names_quoted([line.strip() for line in lines])
    records: list[str] = []
    spans = np.ones(len(lines) + 1, dtype=np.int64)
    unread = iter(lines)
    for line in unread:
        if "#" in line[:2] and COMMENT.match(line):
            line = ""
        elif '"' in line:
            own = (f"{each}\n" for each in chain([line], unread))
            reader = csv.reader(own, delimiter=separator, skipinitialspace=True)
            try:
                cells = next(reader)
                if reader.line_num > 4 and _holds_records(cells, separator):
                    raise csv.Error("a quotation mark is never closed")
            except csv.Error as error:
                first = spans[: len(records) + 1].sum()
                raise InputError(f"{source}, line {first}: {error}. Mend the line.") from None
            spans[len(records) + 1] = reader.line_num
            if (line := separator.join(cells)).count(separator) >= len(cells):
                line = separator.join([cell.replace(separator, SHIELDED) for cell in cells])
            line = line.replace("\n", SHIELDED_LINE)
        elif separator == " ":
            line = " ".join(filter(None, line.split(" ")))
        records.append(line)
    return "\n".join(records), spans[: len(records) + 1].cumsum()


def text_grid(text: str, source: str, separator: str | None = None) -> Grid:
    text = text if text.isascii() else INVISIBLE.sub("", text)
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n|$)', text, re.IGNORECASE):
        text = text[declared.end() :]
    mark = declared[1] if declared else separator or _separator(text[:HEAD].split("\n")[:2000])
    # Mostly, only the headings have quotation marks.
    last = len(text) if mark == " " else max(text.rfind('"'), text.rfind("#"), 0)
    # A quotation mark that is never closed shows within five more lines.
    split = last + len("\n".join(text[last : last + HEAD].split("\n")[:6]))
    split = text.find("\n", split) % (len(text) + 1)
    head, lines = _unquoted(text[:split], mark, source)
    text = text if head == text[:split] else head + text[split:]

    def word(piece: str) -> str:
        return piece.replace(SHIELDED, mark).replace(SHIELDED_LINE, "\n").strip()

    def row(record: str) -> list[Cell]:
        pieces = record.split(mark) if record else []
        is_shielded = SHIELDED in record or SHIELDED_LINE in record
        return list(map(word if is_shielded else str.strip, pieces))

    if len(text) < LONG_TEXT or not mark.isascii():
        rows = list(map(row, text.split("\n")))
        return Grid(source, rows, _all_lines(lines, len(rows)), mark)
    from jackgap.inputs.tables.long_text import cells_of_text

    cells, starts = cells_of_text(text, mark, word, source)
    lazy = LazyRows(len(cells.codes), lambda k: row(text[starts[k] : starts[k + 1] - 1]))
    return Grid(source, lazy, _all_lines(lines, len(lazy)), mark, given_cells=cells)


def _all_lines(first: Indices, count: int) -> Indices:
    """After the ``first`` rows, each takes one line."""
    return np.append(first[:-1], first[-1] + np.arange(count - len(first) + 1))
