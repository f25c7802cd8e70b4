"""The cells of a long text, split and parsed by Arrow, which rounds as Python's `float` does.

Arrow's own CSV reader wants rows of one length and columns of one type, which titles, notes and
several rows of headings are not. Data pass as buffers, since its converters would import pandas.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jackgap.arrays import Floats
from jackgap.inputs.tables.cells import COMMA, POINT, WHOLE, Cell, Cells

#: Any other way to write a number is left to `numbers.spelling`.
PLAIN = r"^-?(?:0|[1-9][0-9]{0,29})(?:[.,][0-9]+)?(?:[eE][-+][0-9][0-9])?$"
CELLS_AT_ONCE = 100_000


def cells_of_records(
    records: list[str], separator: str, word: Callable[[str], str], source: str
) -> Cells:
    """``word`` makes a cell of what stands between two separators."""
    widths = np.array([record.count(separator) for record in records]) + 1
    cells = Cells.blank(len(records), widths.max(), source)
    step = max(1, CELLS_AT_ONCE // widths.max())
    known: dict[Cell, int] = {}
    for first in range(0, len(records), step):
        rows = slice(first, first + step)
        text = separator.join(records[rows])
        pieces = pc.split_pattern(_one_string(text), separator).flatten()
        if " " in text:
            pieces = pc.ascii_trim_whitespace(pieces)
        plain = pc.match_substring_regex(pieces, PLAIN)
        is_plain = _array(plain.cast(pa.uint8())).view(bool)
        codes, numbers = np.empty(len(pieces), dtype=np.int32), np.full(len(pieces), np.nan)
        marks = ".," if separator != "," and "," in text else "."
        codes[is_plain], numbers[is_plain] = _plain_numbers(pieces.filter(plain), marks)
        others = pieces.filter(pc.invert(plain)).dictionary_encode()
        own, _ = cells.coded(map(word, others.dictionary.to_pylist()), known)
        codes[~is_plain] = np.array(own)[_array(others.indices)]
        exists = np.arange(cells.codes.shape[1]) < widths[rows, None]
        cells.codes[rows][exists], cells.numbers[rows][exists] = codes, numbers
    return cells


def _array(numbers: Any) -> Any:
    return np.from_dlpack(numbers)


def _one_string(text: str) -> Any:
    content = text.encode(errors="replace")
    ends = np.array([0, len(content)], dtype=np.int32)
    return pa.StringArray.from_buffers(1, pa.py_buffer(ends), pa.py_buffer(content))


def _plain_numbers(pieces: Any, marks: str) -> tuple[np.ndarray, Floats]:
    """The form and the value of each."""
    with_points = pc.replace_substring(pieces, ",", ".") if "," in marks else pieces
    numbers = _array(with_points.cast(pa.float64()))
    lengths, forms = _array(pc.binary_length(pieces)), np.full(len(pieces), WHOLE)
    could_be_thousands = (np.abs(numbers) >= 1) & (np.abs(numbers) < 1000)
    for mark, form in zip(marks, (POINT, COMMA), strict=False):
        at = _array(pc.find_substring(pieces, mark))
        forms = np.where(at < 0, forms, form + (could_be_thousands & (lengths - at == 4)))
    return forms, numbers
