"""Infer the frequency of a series of dates and the gaps in it, and parse --start and --end.

A date is a number of seconds since 1970.
"""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from jackgap.arrays import Indices
from jackgap.errors import InputError
from jackgap.inputs.tables.dates import UNIX_EPOCH, seconds_of

#: The seconds in a day.
DAY = 86_400
#: Sunday, as `weekdays` numbers it.
SUNDAY = 6
#: Friday, as `weekdays` numbers it.
FRIDAY = 4
#: Name, the range of the usual step in days, periods in a year, and the longest step that is no
#: gap. Exchanges close for up to eleven days around a holiday.
FREQUENCIES = (
    ("daily", 0.9, 4.5, 252, 12),
    ("weekly", 5, 9, 52, 13),
    ("monthly", 26, 35, 12, 45),
    ("quarterly", 85, 97, 4, 135),
    ("half-yearly", 175, 190, 2, 270),
    ("annual", 350, 380, 1, 540),
)


@dataclass(frozen=True)
class Calendar:
    """The frequency of a series of dates ("" if it is unknown), and its gaps."""

    frequency: str
    periods_per_year: float | None
    #: For each date but the first: does it follow a gap?
    after_gap: np.ndarray


def to_datetime(date: int) -> datetime:
    return UNIX_EPOCH + timedelta(seconds=int(date))


def weekdays(dates: Indices) -> Indices:
    """Return each date's day of the week, with Monday as 0."""
    return (dates // DAY + 3) % 7


def _trading_days(dates: Indices) -> int:
    """Count the days of the week on which the market trades."""
    traded = np.bincount(weekdays(dates), minlength=7)
    if dates[-1] - dates[0] < 14 * DAY:
        return 7 if traded[5:].all() else 5
    return int(np.count_nonzero(traded > 0.4 * traded.max()))


def infer_calendar(dates: Indices) -> Calendar:
    """Infer the frequency from the median step between sorted dates, and mark the gaps."""
    steps = np.diff(dates) / DAY
    usual = float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0.0
    for name, shortest, longest, periods, gap in FREQUENCIES:
        if shortest <= usual <= longest:
            if name == "daily":
                week = _trading_days(dates)
                # A market that never closes has no holidays.
                gap = 1 if week == 7 and usual < 1.5 else gap
                periods = round((365 / round(usual)) if week == 7 else periods * week / 5)
            return Calendar(name, periods, steps > gap + 0.5)
    return Calendar("", None, steps > 2.5 * usual)


def parse_period(text: str, flag: str) -> Indices:
    """Return the first second of a written year, month or day, and the first second after it."""
    match = re.fullmatch(r"(\d{4})(?:-?(\d\d)(?:-?(\d\d))?)?(?:[ T]00:00:00.*)?", text.strip())
    try:
        if match:
            first = datetime(int(match[1]), int(match[2] or 1), int(match[3] or 1))
            after = first + timedelta(days=1 if match[3] else 31 if match[2] else 366)
            return seconds_of([first, after if match[3] else after.replace(day=1)])
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{flag} cannot be {text}. Write a date as 2020, 2020-03 or 2020-03-31.")
