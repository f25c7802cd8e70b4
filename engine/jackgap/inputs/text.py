"""Read a user's file as bytes, text or JSON. All unpacking and detection of encodings is here."""

import codecs
import gzip
import json
import re
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

from jackgap.errors import InputError

MAX_BYTES = 1_000_000_000

#: A line of headings is too little to detect a code page by, unless it has a word like these.
CODE_PAGE_WORDS = {
    "gb18030": "日期|收盘|开盘|净值",
    "cp950": "日期|收盤|開盤",
    "cp932": "日付|年月日|終値|基準",
    "cp949": "날짜|일자|종가",
    "cp1251": "Дата|Цена|Закр",
    "cp1250": "Zamknięcie",
    "cp1254": "Kapanış|Açılış",
}


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is a .gz or a .zip of one file."""
    try:
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive:
                if len(members := archive.namelist()) != 1:
                    raise InputError(
                        f"{path} holds {len(members)} files. Unpack it, and name the folder or the "
                        "file you mean."
                    )
                with archive.open(members[0]) as member:
                    return _read_capped(member, path, archive.infolist()[0].file_size)
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            return _read_capped(file, path, path.stat().st_size)
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from None


def _read_capped(file: Any, path: Path, stated: int) -> bytes:
    """Read at most `MAX_BYTES`. A packed file or a pipe may hold more than its ``stated`` size."""
    parts: list[bytes] = []
    count = 0
    while max(stated, count) <= MAX_BYTES:
        if not (part := file.read(max(stated - count, 2**20))):
            return b"".join(parts)
        parts.append(part)
        count += len(part)
    raise InputError(f"{path} exceeds the maximum of {MAX_BYTES // 10**6:,} MB. Use a part of it.")


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)[0]


def decode(content: bytes, path: Path, encoding: str | None = None) -> tuple[str, str | None]:
    """Decode a file's content in the given encoding, or else in the one that is detected.

    Return the text, with line feeds only, and the encoding if that was guessed.
    """
    guess = None
    try:
        try:
            text = content.decode(encoding or _unicode_encoding(content))
        except UnicodeDecodeError:
            if encoding or _unicode_encoding(content) != "utf-8":
                raise
            guess = _legacy_encoding(content)
            text = content.decode(guess, "replace")
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        raise InputError(f"{path} is not in its encoding ({error}). Give --encoding.") from None
    # Old editors end a file with Ctrl-Z, and some programs pad it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. Save it as CSV or xlsx.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text, guess


def _unicode_encoding(content: bytes) -> str:
    """Detect UTF-16 or UTF-32 by a byte-order mark or by zero bytes, and else assume UTF-8."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in the zero half of every digit and comma.
    head = content[:2000]
    for zeros, other, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) / 4 > 4 * head[other::2].count(0):
            return encoding
    return "utf-8"


def _legacy_encoding(content: bytes) -> str:
    """Guess the code page of a text that is not UTF-8.

    It is Western European, unless whole words are of other letters. Digits read the same in all.
    """
    lines = b"\n".join([line for line in content.splitlines() if not line.isascii()][:200])
    for encoding, words in CODE_PAGE_WORDS.items():
        if re.search(words, lines[:10_000].decode(encoding, "replace")):
            return encoding
    if not re.search(rb"[\x80-\xff]{3}", lines[:10_001]):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(lines, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be", "utf_32"]).best()
    return best.encoding if best else "cp1252"


def parse_json(text: str, path: Path) -> Any:
    """Parse JSON, refusing repeated keys and naming the line of a syntax error."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, times in Counter(key for key, _ in pairs).items():
            if times > 1:
                raise InputError(f"{path}: the key {key!r} stands twice. Keep one of them.")
        return dict(pairs)

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON. {error.msg}.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. Give names and numbers.") from None
