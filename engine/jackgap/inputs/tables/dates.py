"""Dates as people write them. One order of day, month and year holds for a whole column."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise
from statistics import median

from jackgap.errors import InputError
from jackgap.inputs.tables.grid import Cell

#: How the months begin in English, German, French, Spanish, Portuguese, Italian and Dutch.
MONTH_STEMS = [
    "jan ene gen",
    "feb fev",
    "mar mrz mrt maa",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt out ott",
    "nov",
    "dec dez dic",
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
    r"(\d{1,4})?(?:st|nd|rd|th)?[-/. ]*(?:de )?([a-z]{3,9})"
    r"[-/., ]*(?:de )?(\d{1,4})(?:st|nd|rd|th)?(?:[-/., ]+(\d{2,4}))?"
)
ORDERS = ("dmy", "mdy", "ymd")
#: Two-digit years up to this one are in our century.
LAST_SHORT_YEAR = 49
SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def _day(year: str, month: int | str, day: int | str = 1) -> datetime:
    if len(year) not in (2, 4):
        raise ValueError(year)
    century = 0 if len(year) == 4 else 2000 if int(year) <= LAST_SHORT_YEAR else 1900
    if not 1700 <= century + int(year) <= 2200:
        raise ValueError(year)
    return datetime(century + int(year), int(month), int(day))


def _calendar_date(text: str, order: str) -> datetime:
    if found := QUARTER.fullmatch(text):
        return _day(found["y"] or found["y2"], 3 * int(found["q"] or found["q2"]))
    if found := re.fullmatch(r"(\d{4})-?w(\d\d?)", text):
        return datetime.fromisocalendar(_day(found[1], 1).year, int(found[2]), 5)
    if found := NUMERIC.fullmatch(text):
        a, b, c = found.groups()
        if c is None:
            # 2020.1 is a number, and so is 10.2020.
            if "." in text or 4 not in (len(a), len(b)):
                raise ValueError(text)
            return _day(a, b) if len(a) == 4 else _day(b, a)
        if len(a) == 4 or (order == "ymd" and len(c) < 4):
            return _day(a, b, c)
        return _day(c, a, b) if order == "mdy" else _day(c, b, a)
    found = NAMED.fullmatch(text)
    if found and (month := MONTHS.get(found[2][:4], MONTHS.get(found[2][:3]))):
        before, _, after, last = found.groups()
        if before is None:
            return _day(last, month, after) if last else _day(after, month)
        return _day(before, month, after) if len(before) == 4 else _day(after, month, before)
    raise ValueError(text)


def written_date(cell: Cell, order: str = "dmy") -> datetime | None:
    """A date that no one would take for a number. Its time zone is dropped, not converted."""
    if isinstance(cell, date):
        return datetime(*cell.timetuple()[:6])
    if not isinstance(cell, str) or not 5 <= len(cell) <= 60:
        return None
    text = cell.lower().lstrip("'")
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
        )
    text, clock = WEEKDAY.sub("", text), timedelta()
    if found := CLOCK.search(text):
        hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
        text = text[: found.start()]
        clock = timedelta(hours=hour, minutes=int(found[2]), seconds=int(found[3] or 0))
    try:
        return _calendar_date(text, order) + clock
    except ValueError:
        return None


def is_written_date(cell: Cell) -> bool:
    return any(written_date(cell, order) for order in ORDERS)


def coded_date(cell: Cell) -> datetime | None:
    """A date written as one number: 2020, 202001, 20200131, a spreadsheet's serial, Unix time."""
    text = f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell)
    text = re.sub(r"[.,]0+$", "", text)
    try:
        # Shiller's 2015.01, in which 2015.1 is October; the German 01.2015; a serial with a time.
        if found := re.fullmatch(r"(\d{4})\.(0\d|1[0-2]?)", text):
            return _day(found[1], found[2].ljust(2, "0"))
        if found := re.fullmatch(r"(\d\d)\.(\d{4})", text):
            return _day(found[2], found[1])
        if re.fullmatch(r"\d{5}(\.\d+)?", text) and 15_000 < float(text) < 75_000:
            return SPREADSHEET_EPOCH + timedelta(days=float(text))
        if not (text.isascii() and text.isdigit()):
            return None
        if len(text) in (4, 6, 8):
            return _day(text[:4], text[4:6] or 12, text[6:] or 1)
        if len(text) in (9, 10, 12, 13):
            return datetime(1970, 1, 1) + timedelta(
                seconds=int(text) / (1000 if len(text) > 10 else 1)
            )
    except ValueError:
        pass
    return None


def _irregularity(dates: Sequence[datetime]) -> float:
    steps = [later - earlier for earlier, later in pairwise(sorted(set(dates)))]
    return max(steps) / median(steps) if steps else 1.0  # type: ignore[type-var]


def _is_in_order(dates: Sequence[datetime]) -> bool:
    return list(dates) in (sorted(dates), sorted(dates, reverse=True))


def read_dates(
    cells: Sequence[Cell], place: Callable[[int], str], order: str | None
) -> list[datetime]:
    """Where 01/02/03 has several readings, the right one makes an orderly, even calendar."""
    distinct = list(dict.fromkeys(cells))
    readings = {
        name: [written_date(cell, name) or coded_date(cell) for cell in distinct]
        for name in ([order] if order else ORDERS)
    }
    whole = {tuple(filter(None, dates)): name for name, dates in readings.items() if all(dates)}
    if not whole:
        nearest = min(readings.values(), key=lambda dates: dates.count(None))
        cell = distinct[nearest.index(None)]
        raise InputError(
            f"{place(cells.index(cell))}: {str(cell)!r} is not a date like the others. Mend it, "
            "or give --date-order."
        )
    likely = sorted([dates for dates in whole if _is_in_order(dates)] or whole, key=_irregularity)
    if len(likely) > 1 and _irregularity(likely[1]) < 3 * _irregularity(likely[0]):
        first = next(k for k in range(len(distinct)) if likely[0][k] != likely[1][k])
        raise InputError(
            f"{place(cells.index(distinct[first]))}: {distinct[first]!r} could be "
            f"{likely[0][first]:%d %B %Y} or {likely[1][first]:%d %B %Y}. Say which with "
            "--date-order dmy, mdy or ymd."
        )
    meaning = dict(zip(distinct, likely[0], strict=True))
    return [meaning[cell] for cell in cells]
