"""Parse dates and times of day in the formats of many countries, vendors and spreadsheets.

One order of day, month and year holds for a whole column. It is inferred unless it is given.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise, takewhile
from statistics import median
from typing import Any

import numpy as np

from jackgap.arrays import Indices
from jackgap.errors import InputError
from jackgap.inputs.names import tidy
from jackgap.inputs.tables.cells import Cell

#: How the months begin in the larger languages of Europe, without accents.
MONTH_STEMS = [
    "jan ene gen sty oca \u044f\u043d\u0432",
    "feb fev lut sub \u0444\u0435\u0432",
    "mar mrz mrt maa \u043c\u0430\u0440",
    "apr avr abr kwi nis \u0430\u043f\u0440",
    "may mai mag mei maj \u043c\u0430\u0438 \u043c\u0430\u044f",
    "jun juin giu cze haz \u0438\u044e\u043d",
    "jul juil lug lip tem \u0438\u044e\u043b",
    "aug aou ago sie agu \u0430\u0432\u0433",
    "sep set wrz eyl \u0441\u0435\u043d",
    "oct okt out ott paz eki \u043e\u043a\u0442",
    "nov lis kas \u043d\u043e\u044f",
    "dec dez dic des gru ara \u0434\u0435\u043a",
]
MONTHS = {stem: k + 1 for k, stems in enumerate(MONTH_STEMS) for stem in stems.split()}
WEEKDAY = re.compile(
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|[a-z]{2,10}\.?,?\s+(?=\d+[./]\d+[./]\d))"
)
CLOCK = re.compile(
    r"(?:,?\s+|t)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([ap]m)?\s*(?:[a-z]{1,4})?\s*(?:[-+]\d\d:?\d*)?$"
)
QUARTER = re.compile(r"(?P<y>\d{4})[-: ]?q(?P<q>[1-4])|q(?P<q2>[1-4])[-/ ]?(?P<y2>\d{4})")
NUMERIC = re.compile(
    r"(\d{1,4})(?:[-/.m\u5e74]| +)\s?(\d{1,4})(?:(?:[-/.\u6708]| +)\s?(\d{1,4}))?[.\u65e5\u6708]?"
)
NAMED = re.compile(
    r"(\d{1,4})?(?:st|nd|rd|th)?[-/. ]*(?:de )?([^\W\d_]{3,12})"
    r"[-/., ]*(?:de )?(\d{1,4})(?:st|nd|rd|th)?(?:[-/., ]+(\d{2,4}))?"
)
#: Korean writes a year, a month and a day as Chinese does, with its own signs.
KOREAN = str.maketrans("\ub144\uc6d4\uc77c", "\u5e74\u6708\u65e5")
ISO_DAY = re.compile(r"(1[7-9]|2[01])\d\d-\d\d-\d\d", re.ASCII)
ZONE = re.compile(r":\d\d(?:[.,]\d+)?\s*(?:[a-z]{1,4})?\s*([-+])(\d\d):?(\d\d)?$", re.IGNORECASE)
ORDERS = ("dmy", "mdy", "ymd")
#: Two-digit years up to this one are in our century.
LAST_SHORT_YEAR = 49
#: Day 0 of a spreadsheet's serial dates.
SPREADSHEET_EPOCH = datetime(1899, 12, 30)
UNIX_EPOCH = datetime(1970, 1, 1)


def _without_accents(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def _day(year: str, month: int | str, day: int | str = 1) -> datetime:
    """Build a date from a year of two or four digits. Raise ValueError if it is implausible."""
    if len(year) not in (2, 4):
        raise ValueError(year)
    century = 0 if len(year) == 4 else 2000 if int(year) <= LAST_SHORT_YEAR else 1900
    if not 1700 <= century + int(year) <= 2200:
        raise ValueError(year)
    return datetime(century + int(year), int(month), int(day))


def _calendar_date(text: str, order: str) -> datetime:
    """Parse a quarter, an ISO week, a month or a day, without a time. Raise ValueError if none."""
    if match := QUARTER.fullmatch(text):
        return _day(match["y"] or match["y2"], 3 * int(match["q"] or match["q2"]))
    if match := re.fullmatch(r"(\d{4})-?w(\d\d?)", text):
        return datetime.fromisocalendar(_day(match[1], 1).year, int(match[2]), 5)
    if match := NUMERIC.fullmatch(text):
        a, b, c = match.groups()
        if c is None:
            # 2020.1 is a number, and so is 10.2020.
            if "." in text or 4 not in (len(a), len(b)):
                raise ValueError(text)
            return _day(a, b) if len(a) == 4 else _day(b, a)
        # Taiwan counts its years from 1912.
        if len(a) == 3 and a[0] == "1" and len(b) == len(c) == 2 and "." not in text:
            return _day(str(1911 + int(a)), b, c)
        if len(a) == 4 or (order == "ymd" and len(c) < 4):
            return _day(a, b, c)
        return _day(c, a, b) if order == "mdy" else _day(c, b, a)
    match = NAMED.fullmatch(text)
    if match and (month := MONTHS.get(match[2][:4], MONTHS.get(match[2][:3]))):
        before, _, after, last = match.groups()
        if before is None:
            return _day(last, month, after) if last else _day(after, month)
        return _day(before, month, after) if len(before) == 4 else _day(after, month, before)
    raise ValueError(text)


def parse_date(cell: Cell, order: str = "dmy") -> datetime | None:
    """Parse a date that cannot be taken for a number. Its time zone is dropped, not converted."""
    if isinstance(cell, date):
        return datetime(*cell.timetuple()[:6])
    return _text_date(cell, order) if isinstance(cell, str) and 5 <= len(cell) <= 60 else None


@lru_cache(maxsize=2**16)
def _text_date(text: str, order: str) -> datetime | None:
    """Parse a date with an optional time. Cached, as a portfolio's files share most dates."""
    if ISO_DAY.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    text = text.lower().lstrip("'")
    if not text.isascii():
        text = _without_accents(text.translate(KOREAN).removesuffix(" \u0433."))
    text, clock = WEEKDAY.sub("", text), timedelta()
    if match := CLOCK.search(text):
        hour = int(match[1]) % 12 + 12 * (match[4] == "pm") if match[4] else int(match[1])
        text = text[: match.start()]
        clock = timedelta(hours=hour, minutes=int(match[2]), seconds=int(match[3] or 0))
    try:
        return _calendar_date(text, order) + clock
    except ValueError:
        return None


def with_slashes(cell: Cell) -> Cell:
    """Rewrite 230301 as 23/03/01, restoring the leading zeros that a number has lost."""
    is_digits = re.fullmatch(r"\d{3,6}", text := tidy(cell))
    return "/".join(re.findall("..", text.zfill(6))) if is_digits else cell


def are_short_dates(cells: Sequence[Cell]) -> bool:
    """Whether the cells are dates like 230301, and make no past calendar as numeric dates."""
    if not all(is_written_date(with_slashes(cell)) for cell in cells):
        return False
    years = sorted(day.year for day in map(numeric_date, cells) if day)
    if len(years) < 0.8 * len(cells):
        return True
    # 191201 and 200101 are a month apart, and not 89 years.
    return years[-1] > date.today().year + 1 or bool(np.diff(years).max(initial=0) > 80)


def month_named(cell: Cell) -> int | None:
    """Return the month's number, if the cell is a month's name alone."""
    word = _without_accents(str(cell).lower().rstrip("."))
    return MONTHS.get(word[:4], MONTHS.get(word[:3])) if word.isalpha() and len(word) < 12 else None


def time_of_day(cell: Cell, *, may_be_digits: bool) -> int | None:
    """Parse 09:30, 9:30:00 pm, or if ``may_be_digits`` 093000, as seconds since midnight."""
    text = tidy(cell).lower()
    if may_be_digits and text.isdecimal():
        text = ":".join(re.findall("..", text.zfill(6 if len(text) > 4 else 4)))
    moment = _text_date(f"1970-01-01 {text}", "ymd") if ":" in text else None
    return None if moment is None else int((moment - UNIX_EPOCH).total_seconds())


def utc_offset(cell: Cell) -> float:
    """Return the seconds by which a date's time zone is ahead of UTC, or 0 if it states none."""
    if isinstance(cell, datetime):
        return (cell.utcoffset() or timedelta()).total_seconds()
    if isinstance(cell, str) and len(cell) > 12 and (match := ZONE.search(cell)):
        return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return 0


def is_written_date(cell: Cell) -> bool:
    return any(parse_date(cell, order) for order in ORDERS)


def numeric_date(cell: Cell) -> datetime | None:
    """Parse a date written as a number: 2020, 202001, 20200131, a spreadsheet serial, Unix time."""
    text = f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell)
    text = re.sub(r"[.,]0+$", "", text)
    try:
        # Shiller's 2015.01, in which 2015.1 is October; the German 01.2015; a serial with a time.
        if match := re.fullmatch(r"(\d{4})\.(0\d|1[0-2]?)", text):
            return _day(match[1], match[2].ljust(2, "0"))
        if match := re.fullmatch(r"(\d\d)\.(\d{4})", text):
            return _day(match[2], match[1])
        if re.fullmatch(r"\d{5}(\.\d+)?", text) and 15_000 < float(text) < 75_000:
            return SPREADSHEET_EPOCH + timedelta(days=float(text))
        if not (text.isascii() and text.isdigit()):
            return None
        if len(text) in (4, 6, 8):
            return _day(text[:4], text[4:6] or 12, text[6:] or 1)
        # Seconds, or their thousandths, millionths or billionths.
        if len(text) in (9, 10, 12, 13, 15, 16, 18, 19):
            return UNIX_EPOCH + timedelta(seconds=int(text) / 1000 ** (len(text) // 3 - 3))
    except ValueError:
        pass
    return None


def are_regular_dates(cells: Sequence[Cell]) -> bool:
    """Whether some distinct numbers are numeric dates, in order and mostly evenly spaced."""
    dates = list(takewhile(bool, map(numeric_date, cells)))
    if len(dates) < max(len(cells), 5):
        return False
    steps = np.diff(seconds_of(dates))
    usual = np.median(steps)
    is_even = np.abs(steps - usual) <= 0.12 * abs(usual)
    return bool(usual and np.mean(steps * usual > 0) >= 0.95 and np.mean(is_even) >= 0.6)


def seconds_of(dates: Sequence[Any]) -> Indices:
    """Convert dates to whole seconds since 1970."""
    return np.array([(day - UNIX_EPOCH).total_seconds() for day in dates]).round().astype(np.int64)


def _irregularity(dates: Sequence[datetime]) -> float:
    """Return the ratio of the longest step between dates to the median step."""
    steps = [later - earlier for earlier, later in pairwise(sorted(set(dates)))]
    return max(steps) / median(steps) if steps else 1.0  # type: ignore[type-var]


def is_in_order(items: Sequence[Any]) -> bool:
    """Whether the items are sorted, in either direction."""
    return list(items) in (sorted(items), sorted(items, reverse=True))


def read_dates(
    cells: Sequence[Cell], place: Callable[[int], str], order: str | None
) -> list[datetime]:
    """Parse a column's distinct dates, inferring the order of day, month and year if need be.

    Where 01/02/03 has several readings, the right one makes an orderly, evenly spaced calendar.
    """
    has_one_reading = all(not isinstance(cell, str) or cell[:4].isdecimal() for cell in cells)
    orders = [order] if order else ORDERS[: 1 if has_one_reading else None]
    readings = [[parse_date(cell, each) or numeric_date(cell) for cell in cells] for each in orders]
    complete = list(dict.fromkeys(tuple(filter(None, dates)) for dates in readings if all(dates)))
    if not complete:
        k = min(readings, key=lambda dates: dates.count(None)).index(None)
        raise InputError(
            f"{place(k)}: {tidy(cells[k])!r} is not a date like the others. Correct it, or "
            "give --date-order."
        )
    if len(complete) == 1:
        return list(complete[0])
    likely = sorted(list(filter(is_in_order, complete)) or complete, key=_irregularity)
    if len(likely) > 1 and _irregularity(likely[1]) < 3 * _irregularity(likely[0]):
        k = next(k for k in range(len(cells)) if likely[0][k] != likely[1][k])
        raise InputError(
            f"{place(k)}: {cells[k]!r} could be {likely[0][k]:%d %B %Y} or "
            f"{likely[1][k]:%d %B %Y}. Say which with --date-order dmy, mdy or ymd."
        )
    return list(likely[0])
