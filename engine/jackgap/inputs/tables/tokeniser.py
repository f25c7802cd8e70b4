"""A vectorised tokeniser for long delimited texts.

NumPy finds the cells and classifies how each number is written. Arrow converts the numbers,
rounding as `float` does, and dictionary-encodes the other cells. Data pass to Arrow as buffers,
since its converters would import pandas.

Arrow's CSV reader cannot replace this. It wants rows of one length, which titles, footnotes and
ragged rows are not, and it does not give a row's line in the file. With typed columns it forgets
whether 1.500 could have been a thousand, and reads the ticker 000001 as 1. With text columns it
still needs the classification here, and is then slower on the usual table with a column for each
asset. It gains only on tables of few columns and very many rows.
"""

import os
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jackgap.arrays import Floats, Indices
from jackgap.inputs.tables.cells import COMMA, EMPTY, POINT, WHOLE, Cell, Cells

#: The number of characters tokenised at a time, so that they stay in the processor's cache.
CHUNK_LENGTH = 2**19
#: The maximum number of threads that tokenise chunks.
MAX_THREADS = 4
#: The maximum number of digits before the decimal mark of a plain number.
MAX_DIGITS = 40
ZERO, MINUS, PLUS, DOT, COMMA_SIGN, LETTER_E, LINE_FEED = b"0-+.,e\n"


class TokenisedChunk(NamedTuple):
    """The cells of some whole lines, in reading order."""

    #: The number of characters in each line.
    lengths: Indices
    #: The number of cells in each line.
    widths: Indices
    #: For each cell, its form if it is empty or a plain number, and else -1 - its index in
    #: ``words``.
    codes: np.ndarray
    numbers: Floats
    words: list[str]


def tokenise(
    text: str, separator: str, word: Callable[[str], str], source: str
) -> tuple[Cells, Indices]:
    """Return the cells of an unquoted text, and the offset at which each line begins.

    ``word`` makes a cell of what stands between two separators.
    """
    with ThreadPoolExecutor(min(os.cpu_count() or 1, MAX_THREADS)) as pool:
        chunks = list(pool.map(partial(_tokenise_chunk, text, separator.encode()), _spans(text)))
    starts = np.concatenate([[0], *(chunk.lengths for chunk in chunks)]).cumsum()
    widths = np.concatenate([chunk.widths for chunk in chunks])
    cells, first = Cells.blank(len(widths), int(widths.max()), source), 0
    known: dict[Cell, int] = {}
    while chunks:
        _, widths, codes, numbers, words = chunks.pop(0)
        if words:
            at = np.flatnonzero(codes < 0)
            codes[at] = np.array(cells.encode(map(word, words), known)[0])[-1 - codes[at]]
        rows, first = slice(first, first + len(widths)), first + len(widths)
        is_full = widths.min() == cells.codes.shape[1]
        exists = (
            slice(None) if is_full else (np.arange(cells.codes.shape[1]) < widths[:, None]).ravel()
        )
        cells.codes[rows].ravel()[exists], cells.numbers[rows].ravel()[exists] = codes, numbers
    return cells, starts


def _spans(text: str) -> Iterator[slice]:
    """Cut the text into chunks of whole lines."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + CHUNK_LENGTH) + 1 or len(text)
        yield slice(start, start := end)


def _tokenise_chunk(whole: str, separator: bytes, span: slice) -> TokenisedChunk:
    """Split one chunk into cells, convert its plain numbers, and encode its other cells."""
    lines = whole[span] + "\n" * (whole[span.stop - 1] != "\n")
    text = lines.encode(errors="replace")
    one_byte_each = np.frombuffer(
        text if lines.isascii() else lines.encode("ascii", "replace"), np.uint8
    )
    lengths = np.diff(np.flatnonzero(one_byte_each == LINE_FEED), prepend=-1)
    has_spaces = separator != b" " and b" " in text
    if has_spaces and (separator + b" " in text or b" " + separator in text):
        text = re.sub(b" *(%s|\n) *" % re.escape(separator), rb"\1", text)
    characters = np.frombuffer(text, dtype=np.uint8)
    at = np.flatnonzero(characters - ZERO > 9)
    signs = characters[at]
    last = np.flatnonzero((signs == separator[0]) | (signs == LINE_FEED))
    ends = at[last]
    starts = np.append(0, ends[:-1] + 1)
    codes = _number_forms(characters, at, signs, last, starts, ends)
    is_plain, numbers = codes != EMPTY, np.full(len(codes), np.nan)
    with_points = text if separator == b"," else text.replace(b",", b".")
    parsed = _substrings(with_points, starts[is_plain], ends[is_plain]).cast(pa.float64())
    numbers[is_plain] = np.frombuffer(parsed.buffers()[1], count=len(parsed))[::2]
    others = np.flatnonzero(~is_plain & (ends > starts))
    encoded = pc.drop_null(_substrings(text, starts[others], ends[others])).dictionary_encode()
    codes[others] = -1 - np.from_dlpack(encoded.indices).astype(np.int32)
    widths = np.diff(np.flatnonzero(signs[last] == LINE_FEED), prepend=-1)
    return TokenisedChunk(lengths, widths, codes, numbers, encoded.dictionary.to_pylist())


def _number_forms(
    characters: np.ndarray,
    at: Indices,
    signs: np.ndarray,
    last: Indices,
    starts: Indices,
    ends: Indices,
) -> np.ndarray:
    """Classify each cell that is a plain number as one of `cells.FORMS`, and any other as `EMPTY`.

    ``signs`` are the characters that are no digits, ``at`` their positions, and ``last`` those
    among them that end a cell. A number written in any other way is left to `numbers.split_number`.
    """
    is_negative = characters[starts] == MINUS
    first, count, stop = starts + is_negative, np.diff(last, prepend=-1) - 1 - is_negative, ends
    mark, has_exponent = last - 1, np.zeros(len(last), dtype=bool)
    if (signs == LETTER_E).any():
        letter, sign = (characters.take(ends - back, mode="clip") for back in (4, 3))
        has_exponent = (
            (letter == LETTER_E) & ((sign == MINUS) | (sign == PLUS)) & (ends - first > 4)
        )
        has_exponent &= at[mark] == ends - 3
        mark = mark - 2 * has_exponent
        count = count - 2 * has_exponent
        stop = ends - 4 * has_exponent
    sign, is_whole = signs[mark], count == 0
    digits = np.where(is_whole, stop, at[mark]) - first
    decimals = stop - first - digits - 1
    is_plain = is_whole | ((count == 1) & ((sign == DOT) | (sign == COMMA_SIGN)) & (decimals > 0))
    has_zero = characters[first] == ZERO
    is_plain &= (digits > 0) & (digits <= MAX_DIGITS) & ~(has_zero & (digits > 1))
    may_be_thousands = (decimals == 3) & (digits <= 3) & ~has_zero & ~has_exponent
    marked = np.where(sign == DOT, np.int32(POINT), np.int32(COMMA)) + may_be_thousands
    return np.where(is_whole, np.int32(WHOLE), marked) * is_plain


def _substrings(text: bytes, starts: Indices, ends: Indices) -> Any:
    """View parts of the text as an Arrow string array, without a copy. The gaps are nulls."""
    offsets = np.zeros(2 * len(starts) + 1, dtype=np.int32)
    offsets[:-1:2], offsets[1::2], offsets[-1] = starts, ends, len(text)
    alternate = b"\x55" * (len(starts) // 4 + 1)
    buffers = map(pa.py_buffer, (offsets, text, alternate))
    return pa.StringArray.from_buffers(2 * len(starts), *buffers)
